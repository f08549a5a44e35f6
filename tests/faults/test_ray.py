"""Ray's start fails closed and is tried again, and an evicted actor is replaced. No test here starts a real Ray."""

import ntpath
import os
import tomllib
from types import SimpleNamespace

import pytest
import ray
from ray._private import ray_constants
from ray._private.node import Node

from commonwatt import CommonwattWarning, SolverError
from commonwatt.coordinator.runtimes import ray_internals, ray_start
from commonwatt.coordinator.runtimes.ray_runtime import RayRuntime
from commonwatt.coordinator.runtimes.ray_start import ray_session
from commonwatt.coordinator.runtimes.runtime import despite_losses
from support import ROOT


@pytest.fixture(autouse=True)
def starts(monkeypatch):
    """Stands in for `ray.init`, whose first `slow` calls run out of time."""
    seen = SimpleNamespace(slow=0, homes=[], ended=[])

    def init(**options):
        seen.options = options
        seen.homes.append(ntpath.expanduser("~"))
        assert os.path.exists(f"{seen.homes[-1]}/ray_bootstrap_config.yaml") and options["resources"] == {"TPU": 0}
        Node.start_head_processes(SimpleNamespace(kill_all_processes=lambda **_: seen.ended.append(len(seen.homes))))
        if len(seen.homes) <= seen.slow:
            raise Exception("The current node timed out during startup. This could happen because ...")

    monkeypatch.setattr(ray, "init", init)
    monkeypatch.setattr(ray, "shutdown", lambda **options: None)
    monkeypatch.setattr(Node, "start_head_processes", lambda node: None)
    return seen


def test_a_slow_start_is_ended_and_tried_again_in_a_home_that_windows_reads(starts):
    starts.slow = 2
    with pytest.warns(CommonwattWarning, match="trying again"), pytest.raises(ZeroDivisionError), ray_session():
        raise ZeroDivisionError("the caller's own errors are not retried")
    assert len(set(starts.homes)) == 3 and starts.ended == [1, 2]


@pytest.mark.filterwarnings("ignore:Ray did not start")
def test_a_ray_that_never_starts_ends_in_a_plain_message(starts):
    starts.slow, before = 99, dict(os.environ)
    with pytest.raises(SolverError, match=r"3 tries \(The current node timed out during startup\).*--runtime local"):
        ray_session().__enter__()
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda patch: patch.delattr(Node, "start_api_server"), "lacks Node.start_api_server"),
        (lambda patch: patch.delattr(ray_constants, "ENABLE_RAY_CLUSTER"), "lacks ENABLE_RAY_CLUSTER"),
        (lambda patch: patch.setattr(ray, "__version__", "2.610.0"), "has not been tested"),
        (lambda patch: patch.setattr(os.path, "expanduser", lambda path: path.replace("~", "/home/a")), "private home"),
    ],
)
def test_a_ray_that_cannot_be_kept_to_this_machine_is_not_started(starts, monkeypatch, change, message):
    change(monkeypatch)
    with pytest.raises(SolverError, match=message):
        ray_session().__enter__()
    assert not starts.homes


def test_the_object_store_fits_a_limit_on_the_address_space(starts, monkeypatch):
    monkeypatch.setattr(ray_start, "process_bytes", lambda: 3e9)
    with ray_session():
        assert starts.options["object_store_memory"] < 1e9


def test_pip_installs_only_the_versions_tested():
    first, last = ray_internals.TESTED_VERSIONS[0], ray_internals.TESTED_VERSIONS[-1].split(".")
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"ray>={first},<{last[0]}.{int(last[1]) + 1}" in required


class Evicting:
    """Ray's calls as the runtime uses them. The first `evictions` requests end as they do under its memory monitor."""

    def __init__(self, patch, evictions):
        self.evictions, self.killed = evictions, []
        node = {"NodeID": ray.NodeID.from_random().hex(), "Alive": True, "Resources": {"CPU": 1}}
        patch.setattr(ray, "nodes", lambda: [node])
        patch.setattr(ray, "cluster_resources", lambda: node["Resources"])
        patch.setattr(ray, "get_runtime_context", lambda: SimpleNamespace(get_node_id=lambda: node["NodeID"]))
        patch.setattr(ray, "remote", lambda **_: lambda host: SimpleNamespace(options=lambda **_: self.actor(host())))
        patch.setattr(ray, "get", lambda call: call())
        patch.setattr(ray, "kill", self.killed.append)

    def actor(self, host):
        def answer(request):
            self.evictions -= 1
            if self.evictions >= 0:
                raise ray.exceptions.OutOfMemoryError("1 worker(s) were killed due to the node running low on memory.")
            return host.answer(request)

        def later(method):
            return SimpleNamespace(remote=lambda argument: lambda: method(argument))

        return SimpleNamespace(remote=lambda: SimpleNamespace(load=later(host.load), answer=later(answer)))


def doubled(runtime, losses):
    runtime.load([lambda: SimpleNamespace(answer=lambda number: 2 * number)] * 2)
    return despite_losses(lambda: runtime.each(21), losses.append)


def test_an_evicted_actor_is_replaced(monkeypatch):
    fake, losses = Evicting(monkeypatch, 1), []
    assert doubled(RayRuntime(), losses) == [42, 42] and len(fake.killed) == 1
    assert [str(loss) for loss in losses] == ["1 Ray actor(s) died and were replaced (a node ran out of memory)"]


def test_actors_that_are_always_evicted_end_in_a_plain_message(monkeypatch):
    Evicting(monkeypatch, 99)
    with pytest.raises(SolverError, match=r"gave up after 6 losses.*out of memory.*fewer --actors"):
        doubled(RayRuntime(), [])
