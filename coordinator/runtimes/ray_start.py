"""Starts or joins Ray so that it binds loopback only and contacts nothing outside."""

import ipaddress
import logging
import os
import secrets
import site
import socket
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

import psutil

from commonwatt.community.errors import CommonwattWarning, InputError, SolverError
from commonwatt.coordinator.interrupts import first_interrupt
from commonwatt.coordinator.runtimes.capacity import process_bytes
from commonwatt.coordinator.runtimes.ray_internals import bare_node, forget_token, require_tested_ray, switches

_NO_SHARING = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would ship the working folder, members' data included, to its workers.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_BOOTSTRAP = "ray_bootstrap_config.yaml"
_STARTS = 3
# Every process maps the whole object store. Ray's own choice, a third of the machine, may not fit in `ulimit -v`.
_SMALL_STORE_BYTES = 1 << 28


def private_environment(folder: Path) -> dict[str, str]:
    """What every Ray process on this machine needs. `folder` must outlive those processes.

    Ray asks cloud metadata addresses who its provider is, unless its home holds a bootstrap file.
    """
    (folder / _BOOTSTRAP).write_text("{}\n")
    return {
        **_NO_SHARING,
        **_LOOPBACK_ONLY,
        "HOME": str(folder),
        # Windows reads this one instead.
        "USERPROFILE": str(folder),
        # Packages and compiled kernels in the real home must stay reachable.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    }


def is_embedded(address: str | None) -> bool:
    """Whether `ray_session` would start a Ray of its own."""
    return address is None and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())


@contextmanager
def ray_session(address: str | None = None, meanwhile: Callable[[], object] | None = None) -> Iterator[None]:
    """Ray for the length of the block: the caller's own if it runs, else the cluster at `address`, else embedded.

    `meanwhile` is called while embedded Ray comes up. It sees Ray's private home, so it must not read the user's.
    """
    loopback = address is None or _is_loopback(address)
    with _environment(_NO_SHARING | (_LOOPBACK_ONLY if loopback else {})):
        import ray

    if ray.is_initialized():
        yield
        return
    require_tested_ray()
    with switches(loopback), _embedded(meanwhile) if address is None else _joined(address, loopback):
        yield


@contextmanager
def _embedded(meanwhile: Callable[[], object] | None) -> Iterator[None]:
    """Ray gives its processes a fixed time to come up, which a busy machine can miss."""
    with ExitStack() as running:
        for attempt in range(1, _STARTS + 1):
            try:
                running.enter_context(_started_once(meanwhile))
                break
            except SolverError:
                raise
            # Ray raises plain Exception when the time is up.
            except Exception as error:
                cause = str(error).strip().partition("\n")[0].partition(". ")[0] or type(error).__name__
                if attempt == _STARTS:
                    raise SolverError(
                        f"Ray did not start in {_STARTS} tries ({cause}); "
                        "try again when the machine is less busy, or pass --runtime local"
                    ) from error
                warnings.warn(f"Ray did not start ({cause}); trying again", CommonwattWarning, stacklevel=1)
        yield


@contextmanager
def _started_once(meanwhile: Callable[[], object] | None) -> Iterator[None]:
    import ray

    with tempfile.TemporaryDirectory(prefix="cw-", dir=_socket_folder(), ignore_cleanup_errors=True) as folder:
        variables = private_environment(Path(folder)) | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        earlier, own = set(psutil.Process().children()), set()
        try:
            # A Ray that is interrupted while it starts may hang.
            with (
                first_interrupt("Stopping soon") as interrupted,
                _environment(variables),
                bare_node(meanwhile),
            ):
                if Path(os.path.expanduser(f"~/{_BOOTSTRAP}")) != Path(folder, _BOOTSTRAP):
                    raise SolverError("Ray cannot be given a private home on this system; pass --runtime local")
                forget_token()
                ray.init(
                    address="local",
                    num_gpus=0,
                    # Where Ray sees a device that may be a TPU, it asks a cloud's metadata address for its type.
                    resources={"TPU": 0},
                    object_store_memory=None if process_bytes() == inf else _SMALL_STORE_BYTES,
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    _temp_dir=folder,
                )
                own = set(psutil.Process().children()) - earlier
            if interrupted():
                raise KeyboardInterrupt
            yield
        finally:
            # An agent that is still starting does not notice that its node has gone.
            agents = _descendants(own)
            ray.shutdown(wait_for_processes=True)
            for process in agents:
                with suppress(psutil.Error):
                    process.kill()
            forget_token()


def _descendants(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += process.children(recursive=True)
    return found


@contextmanager
def _joined(address: str, loopback: bool) -> Iterator[None]:
    import ray

    try:
        if (parts := _parts(address)).port is not None:
            # Ray would try a wrong address for many minutes.
            socket.create_connection((parts.hostname, parts.port), timeout=10).close()
        with _environment(_NO_SHARING | (_LOOPBACK_ONLY if loopback else {})):
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, ValueError, ray.exceptions.AuthenticationError) as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _socket_folder() -> str:
    # Ray puts sockets about 70 characters below its folder, and a socket's path holds about 100.
    usual = tempfile.gettempdir()
    return usual if len(usual) <= 20 or not os.access("/tmp", os.W_OK) else "/tmp"


def _parts(address: str) -> SplitResult:
    return urlsplit(address if "://" in address else f"//{address}")


def _is_loopback(address: str) -> bool:
    host = _parts(address).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
