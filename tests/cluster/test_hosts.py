"""The start commands of cluster.yaml, on three hosts that are network namespaces. `make hosts` runs these, as root."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest

import commonwatt
from support.cluster import wait_for
from support.hosts import ADDRESSES, HEAD, start_ray, three_hosts

pytestmark = pytest.mark.skipif("COMMONWATT_HOSTS" not in os.environ, reason="takes minutes and root: `make hosts`")
COMMAND = "python -m commonwatt"
STUDY = "generate: {buildings: 4}\nstart: 2025-05-05\nend: 2025-05-25\nlook_ahead: 6h\nseed: [1, 2, 3]\n"


@pytest.fixture(scope="module")
def shared():
    """All hosts see this folder, but each has its own disk at `own` in it."""
    with TemporaryDirectory(prefix="cw-", dir="/tmp") as name:
        commonwatt.generate(Path(name, "large"), 600, form="tabular")
        Path(name, "study.yaml").write_text(STUDY)
        yield Path(name)


@pytest.fixture(scope="module")
def hosts(shared):
    with three_hosts(shared) as running:
        for host in running.values():
            start_ray(host)
        yield running


@pytest.fixture
def run(hosts, shared):
    return lambda words, **options: hosts["head"].run(f"cd {shared} && {COMMAND} {words}", **options)


def cut_off(hosts, name, shared, words, is_under_way):
    """What the command printed, though a host lost its link while it ran."""
    log = shared / f"{name}.log"
    with log.open("w") as stream:
        running = hosts["head"].popen(f"cd {shared} && {COMMAND} {words}", stdout=stream, stderr=subprocess.STDOUT)
    wait_for(lambda: is_under_way(log.read_text()) or running.poll() is not None, "the run to be under way")
    hosts[name].set_link("down")
    assert running.wait(600) == 0, log.read_text()
    print(log.read_text())
    return log.read_text()


@pytest.mark.parametrize("address", [HEAD, "auto"])
def test_every_host_writes_its_part_of_a_plan(run, shared, address):
    run(f"solve large/community.yaml -o plan --address {address} --actors 3")
    assert len(list((shared / "plan/flows.parquet").iterdir())) == 3
    assert commonwatt.read_result(shared / "plan").status == "optimal"
    assert commonwatt.check(shared / "large/community.yaml", shared / "plan").passed


def test_a_wrong_token_is_refused(run):
    said = run(f"solve large/community.yaml -o no --address {HEAD}", variables={"RAY_AUTH_TOKEN": "0" * 64}, status=2)
    assert "cannot join the Ray cluster" in said and "Traceback" not in said


def test_an_output_folder_need_not_be_shared(run, hosts, shared):
    run(f"solve large/community.yaml -o own/plan --address {HEAD} --actors 3")
    assert "passes the audit" in run("check large/community.yaml own/plan")
    assert hosts["first"].run(f"ls -A {shared}/own") == ""


def test_files_that_a_host_cannot_read_are_refused_with_its_address(run):
    run("generate -o own/small --buildings 3 --form tabular")
    assert "every node needs the same files" in run(f"solve own/small/community.yaml -o no --address {HEAD}", status=2)
    said = run(f"study study.yaml -o own/year --address {HEAD}", status=2)
    assert f"cannot be read on {ADDRESSES['first']}, {ADDRESSES['second']}" in said


def test_a_host_with_another_version_is_refused(run, hosts, shared):
    installed = Path(commonwatt.__file__).resolve()
    (shared / "older.py").write_text('__version__ = "0.0.1"\n')
    hosts["first"].run(f"mount --bind {shared}/older.py {installed}")
    try:
        said = run(f"solve large/community.yaml -o no --address {HEAD}", status=2)
    finally:
        hosts["first"].run(f"umount {installed}")
    assert f"node {ADDRESSES['first']} has commonwatt 0.0.1" in said


def test_a_plan_survives_a_cut_link(hosts, shared):
    hard = commonwatt.generate(shared / "hard", 30, seed=1, parking=True, mixed_tariffs=True, form="tabular")
    words = f"solve {hard} -o cut --address {HEAD} --actors 6 --gap 0 --max-iterations 200"
    said = cut_off(hosts, "second", shared, words, lambda log: "admm: round" in log)
    assert "died and were replaced" in said
    assert commonwatt.read_result(shared / "cut").gap < 0.01 and commonwatt.check(hard, shared / "cut").passed


def test_a_study_survives_a_cut_link(hosts, shared):
    words = f"study study.yaml -o year --address {HEAD}"
    said = cut_off(hosts, "first", shared, words, lambda log: len(list(shared.glob("year/checkpoints/case-*n"))) == 3)
    table, expected = (
        pd.read_parquet(shared / "year/study.parquet"),
        commonwatt.study(shared / "study.yaml", runtime="local"),
    )
    assert "died and were replaced" in said and set(table.status) == {"optimal"}
    assert table.cost.tolist() == pytest.approx(expected.cost.tolist(), rel=1e-6)
