"""The private parts of Ray that keep it to this machine. If they are not as tested, Ray is not started."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from importlib import import_module
from typing import Any

from commonwatt.community.errors import SolverError

# pyproject.toml allows the same. Before adding one, read its source for calls to addresses outside.
TESTED_VERSIONS = ("2.61",)
_EXTRAS = ("start_monitor", "start_api_server", "start_log_monitor")
_STEPS = ("start_head_processes", "start_ray_processes")
_USED = {
    "ray._private.node": [f"Node.{name}" for name in (*_EXTRAS, *_STEPS, "kill_all_processes")],
    "ray._private.ray_constants": ["ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"],
    "ray._raylet": ["AuthenticationTokenLoader.reset_cache"],
}


def require_tested_ray() -> None:
    import ray

    missing = [name for module, names in _USED.items() for name in names if not _exists(module, name)]
    if missing or ".".join(ray.__version__.split(".")[:2]) not in TESTED_VERSIONS:
        raise SolverError(
            f"Ray {ray.__version__} {f'lacks {missing[0]}' if missing else 'has not been tested'}, so it may contact "
            f"addresses outside; run `pip install 'ray=={TESTED_VERSIONS[-1]}.*'`, or pass --runtime local"
        )


def _exists(module: str, name: str) -> bool:
    try:
        reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError):
        return False
    return True


def forget_token() -> None:
    """Ray remembers the first token that it saw in this process."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def bare_node(meanwhile: Callable[[], object] | None = None) -> Iterator[None]:
    """Leaves out the autoscaler, the dashboard's server and the log relay, and ends the processes of a failed start.

    `ray.init` can do neither. It is the dashboard's server that asks cloud metadata addresses who its provider is.
    `meanwhile` is called once the processes are launched, where Ray would only wait for them.
    """
    from ray._private.node import Node

    usual, begun = {name: getattr(Node, name) for name in (*_EXTRAS, *_STEPS)}, []

    def start_head_processes(node: Any) -> None:
        begun.append(node)
        usual["start_head_processes"](node)

    def start_ray_processes(node: Any) -> None:
        usual["start_ray_processes"](node)
        if meanwhile is not None:
            meanwhile()

    own = {"start_head_processes": start_head_processes, "start_ray_processes": start_ray_processes}
    for name in usual:
        setattr(Node, name, own.get(name, lambda *arguments, **options: None))
    try:
        yield
    except BaseException:
        for node in begun:
            node.kill_all_processes(check_alive=False, wait=True)
        raise
    finally:
        for name, start in usual.items():
            setattr(Node, name, start)


@contextmanager
def switches(loopback: bool) -> Iterator[None]:
    """Ray reads two of the variables once, on import, and the caller may have imported it first."""
    from ray._private import ray_constants

    before = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = not loopback, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before
