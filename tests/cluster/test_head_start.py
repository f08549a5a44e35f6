"""The command starts Ray before it imports its libraries, and compiles before its actors are ready."""

import json
import signal
import subprocess
import sys

import psutil
import pytest

import commonwatt
from commonwatt.coordinator.runtimes.ray_start import ray_session
from commonwatt.local_solvers.kernel_loading import compiling_ahead
from support.cluster import wait_for

WATCHED = """
import atexit, psutil, sys
from commonwatt.cli.main import run
from commonwatt.coordinator.runtimes import head_start as module
usual = module.ray_session
def watched(meanwhile):
    print("before", sorted({"numba", "pandas"} & set(sys.modules)))
    return usual(meanwhile=lambda: (meanwhile(), print("during", sorted({"numba", "pandas"} & set(sys.modules)))))
module.ray_session = watched
atexit.register(lambda: print("left", [each for each in psutil.Process().children() if each.status() != "zombie"]))
run()
"""


def solve(*arguments):
    line = [sys.executable, "-P", "-c", WATCHED, "solve", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def test_the_libraries_are_imported_while_ray_comes_up(tmp_path):
    done = solve(commonwatt.generate(tmp_path, 1), "-o", tmp_path / "out", "--method", "uncontrolled")
    assert done.stdout.splitlines()[:2] == ["before []", "during ['numba', 'pandas']"], done.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text())["actors"] == 1


def test_a_bad_scenario_gets_its_message_and_leaves_no_process(tmp_path):
    (tmp_path / "community.yaml").write_text("horizn: 1\n")
    done = solve(tmp_path, "-o", tmp_path / "out")
    assert done.returncode == 2 and "did you mean 'horizon'" in done.stderr and "Traceback" not in done.stderr
    assert "during" in done.stdout and done.stdout.endswith("left []\n")


def test_a_run_that_needs_no_ray_starts_none(tmp_path):
    assert solve(tmp_path / "absent.yaml", "-o", tmp_path / "out").stdout == "left []\n"


def test_compiling_ahead_takes_the_lock_and_ends_with_a_run_that_fails(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    earlier = set(psutil.Process().children())
    with pytest.raises(ZeroDivisionError), compiling_ahead():
        (compiler,) = set(psutil.Process().children()) - earlier
        wait_for(lambda: list(tmp_path.glob("commonwatt/kernel-*/lock")), "the compiler to start")
        raise ZeroDivisionError
    assert not compiler.is_running()


def test_an_interrupt_during_the_start_waits_for_ray_and_leaves_no_process():
    started = []

    def interrupt():
        started.extend(psutil.Process().children(recursive=True))
        signal.raise_signal(signal.SIGINT)
        started.append(None)

    earlier = set(psutil.Process().children(recursive=True))
    with pytest.raises(KeyboardInterrupt), ray_session(meanwhile=interrupt):
        pytest.fail("the interrupt was lost")
    assert started.pop() is None and set(started) - earlier
    assert not psutil.wait_procs(set(started) - earlier, timeout=10)[1]
