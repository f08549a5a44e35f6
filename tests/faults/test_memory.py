"""A run that cannot fit is refused before it reads its buildings, and one that fits is not."""

import sys
import tracemalloc

import pytest

import commonwatt
from commonwatt.api import solve as solving
from commonwatt.api import study as studying
from commonwatt.coordinator import memory
from commonwatt.coordinator.runtimes import capacity
from commonwatt.local_solvers.kernel_loading import load_kernel
from support import command
from support.planning import battery, community
from support.studies import write_study

MINUTES = {"horizon": {"start": "2025-01-01", "end": "2026-01-01", "step": "1min", "timezone": "UTC"}}


def homes(count, **more):
    return [{"id": f"b{k}", "load": 1.0, **more} for k in range(count)]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_year_of_minutes_under_4_gb_is_refused_with_the_remedy(tmp_path):
    import resource

    write_study(tmp_path, homes(200), scenario=MINUTES)
    done = command(
        *("solve", tmp_path / "community.yaml", "-o", tmp_path / "out", "--runtime", "local"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr and not (tmp_path / "out").exists()
    assert "200 building(s) by 525,600 steps need at least" in done.stderr and "a longer step" in done.stderr


@pytest.mark.parametrize(
    ("verb", "batteries", "remedy"),
    [
        ("solve", 0, "use a study"),
        ("solve", 2, "use a longer"),
        ("compare", 0, "for central"),
        ("study", 2, "in a study"),
    ],
)
def test_it_is_refused_before_ray_starts_and_no_remedy_is_false(tmp_path, monkeypatch, verb, batteries, remedy):
    monkeypatch.setattr(memory, "machine_bytes", lambda processes=1: 4e9)
    for module in (solving, studying):
        monkeypatch.setattr(module, "open_runtime", lambda *arguments: pytest.fail("the work began"))
    file = write_study(tmp_path, homes(200, batteries=[battery(id=k) for k in range(batteries)]), scenario=MINUTES)
    with pytest.raises(commonwatt.InputError, match=remedy):
        getattr(commonwatt, verb)(file if verb == "study" else tmp_path / "community.yaml")


def test_the_estimate_is_a_little_under_what_a_run_takes():
    scenario = community(homes(20, batteries=[battery()]), hours=1500)
    load_kernel()
    commonwatt.solve(community(homes(1)), "uncontrolled", runtime="local")
    tracemalloc.start()
    try:
        commonwatt.solve(scenario, "uncontrolled", runtime="local")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    memory.require_memory(scenario, "uncontrolled", peak)
    with pytest.raises(commonwatt.InputError):
        memory.require_memory(scenario, "uncontrolled", peak / 2)


@pytest.mark.parametrize("limit", ["jobs/memory.max", "memory/jobs/7/memory.limit_in_bytes"])
def test_a_containers_limit_counts(tmp_path, monkeypatch, limit):
    for name, text in {"own": "0::/jobs/7\n", "jobs/7/memory.max": "max\n", limit: "1000000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(capacity, "_GROUPS", tmp_path)
    monkeypatch.setattr(capacity, "_OWN_GROUPS", tmp_path / "own")
    assert capacity.machine_bytes() == 1e6 + capacity.psutil.swap_memory().total
