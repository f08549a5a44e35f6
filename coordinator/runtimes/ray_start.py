"""Starts or joins Ray so that it binds loopback only and contacts nothing outside."""

import ipaddress
import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from commonwatt.community.errors import InputError

_NO_SHARING = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would ship the working folder, members' data included, to its workers.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_EXTRAS = ("start_monitor", "start_api_server", "start_log_monitor")


def private_environment(folder: Path) -> dict[str, str]:
    """What every Ray process on this machine needs. `folder` must outlive those processes.

    Ray asks cloud metadata addresses who its provider is, unless its home holds a bootstrap file.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        **_NO_SHARING,
        **_LOOPBACK_ONLY,
        "HOME": str(folder),
        # Packages and compiled kernels in the real home must stay reachable.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
    }


@contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Ray for the length of the block: the caller's own if it runs, else the cluster at `address`, else embedded."""
    loopback = address is None or _is_loopback(address)
    with _environment(_NO_SHARING | (_LOOPBACK_ONLY if loopback else {})):
        import ray

    if ray.is_initialized():
        yield
        return
    with _ray_switches(loopback), _embedded() if address is None else _joined(address, loopback):
        yield


@contextmanager
def _embedded() -> Iterator[None]:
    import ray
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    with tempfile.TemporaryDirectory(prefix="cw-", dir=_socket_folder(), ignore_cleanup_errors=True) as folder:
        variables = private_environment(Path(folder)) | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        try:
            with _environment(variables), _without_extras():
                # Ray remembers the first token that it saw in this process.
                AuthenticationTokenLoader.instance().reset_cache()
                ray.init(
                    address="local",
                    num_gpus=0,
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    _temp_dir=folder,
                )
            yield
        finally:
            ray.shutdown(wait_for_processes=True)
            AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _without_extras() -> Iterator[None]:
    """Leaves out the autoscaler, the dashboard's server and the log relay, for which `ray.init` has no switch.

    One machine needs none of them, and they take almost half of the start-up. If Ray renames one, it just starts.
    """
    from ray._private.node import Node

    starts = {name: getattr(Node, name) for name in _EXTRAS if hasattr(Node, name)}
    for name in starts:
        setattr(Node, name, lambda *arguments, **options: None)
    try:
        yield
    finally:
        for name, start in starts.items():
            setattr(Node, name, start)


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
def _ray_switches(loopback: bool) -> Iterator[None]:
    """Ray reads two of the variables once, on import, and the caller may have imported it first."""
    from ray._private import ray_constants

    before = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = not loopback, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before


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
