"""Embedded Ray: what it opens, and what a stopped run leaves."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import commonwatt
from support.cluster import beyond_loopback, family, kill, living, socket_ends, wait_for


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    """Several retailers make it non-convex, so a gap of zero is never proven."""
    return commonwatt.generate(tmp_path_factory.mktemp("hard"), 30, seed=1, parking=True, mixed_tariffs=True)


def test_ctrl_c_writes_the_best_plan_and_leaves_no_process(hard, tmp_path):
    log, output = tmp_path / "log", tmp_path / "result"
    line = [sys.executable, "-P", "-m", "commonwatt", "solve", hard, "-o", output, "--gap", "0", "--actors", "2"]
    processes, ends = set(), set()

    def watch():
        processes.update(family(run.pid))
        ends.update(socket_ends(living(processes)))
        return "admm: round" in log.read_text() or run.poll() is not None

    with log.open("w") as stream:
        run = subprocess.Popen(line, stderr=stream, stdout=stream, start_new_session=True)
    try:
        wait_for(watch, "the first round", pause=0.5)
        # A terminal signals the whole group.
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(240) == 0, log.read_text()
        assert len(processes) > 4
        wait_for(lambda: not living(processes), "Ray's processes to end", 20)
    finally:
        kill(processes)
    assert len(ends) > 5 and not beyond_loopback(ends)
    result = commonwatt.read_result(output)
    assert result.status == "feasible" and "an interrupt stopped the run" in " ".join(result.summary["warnings"])
    assert commonwatt.check(hard, result).passed


def test_a_time_limit_writes_the_best_plan_and_leaves_this_process_as_it_was(hard, tmp_path, monkeypatch):
    import ray

    environment, earlier, started = dict(os.environ), set(family(os.getpid())), set()
    shutdown = ray.shutdown

    def note_then_shut_down(**options):
        started.update(set(psutil.Process().children(recursive=True)) - earlier)
        shutdown(**options)

    monkeypatch.setattr(ray, "shutdown", note_then_shut_down)
    with pytest.warns(commonwatt.CommonwattWarning, match="the time limit of 0.5 s stopped the run"):
        result = commonwatt.solve(hard, output=tmp_path, gap=0, time_limit=0.5, actors=1)
    assert result.status == "feasible" and commonwatt.check(hard, result).passed
    assert len(started) > 2
    wait_for(lambda: not living(started), "Ray's processes to end", 20)
    assert dict(os.environ) == environment and not ray.is_initialized()


def test_ctrl_c_during_the_central_milp_ends_cleanly(hard, tmp_path):
    line = [
        sys.executable,
        "-P",
        "-m",
        "commonwatt",
        "solve",
        hard,
        "-o",
        tmp_path,
        "--method",
        "central",
        "--gap",
        "0",
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run:
        assert any("central: round 1" in said for said in run.stderr)
        time.sleep(2)
        run.send_signal(signal.SIGINT)
        assert run.wait(120) == 0, run.stderr.read()
    assert commonwatt.read_result(tmp_path).status == "feasible"
