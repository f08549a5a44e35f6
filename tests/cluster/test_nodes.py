"""Plans on a real cluster of a head and two worker nodes. The tests share it, and the last kills a node."""

import os
import socket

import psutil
import pytest

import commonwatt
from commonwatt.coordinator.planner import Planner
from commonwatt.coordinator.progress import Watch
from commonwatt.coordinator.runtimes import open_runtime
from commonwatt.coordinator.runtimes.ray_start import ray_session
from commonwatt.coordinator.settings import Settings
from commonwatt.studies.checkpoints import Checkpoints
from support import command
from support.cluster import beyond_loopback, kill, loopback_cluster, socket_ends


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster() as running:
        yield running


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return commonwatt.generate(tmp_path_factory.mktemp("scenario"), 12, seed=3, form="tabular")


@pytest.fixture(scope="module")
def joined(cluster):
    """This process as a caller with a Ray of its own."""
    from ray._raylet import AuthenticationTokenLoader

    with pytest.MonkeyPatch.context() as patch:
        for name, value in cluster.variables.items():
            patch.setenv(name, value)
        AuthenticationTokenLoader.instance().reset_cache()
        with ray_session(cluster.address):
            yield
    AuthenticationTokenLoader.instance().reset_cache()


def actor_processes(cluster):
    def is_actor(process):
        try:
            return "".join(process.cmdline()).startswith("ray::_Host")
        except psutil.NoSuchProcess:
            return False

    return sorted(filter(is_actor, cluster.processes()), key=lambda process: process.create_time())


def test_the_command_joins_by_address(cluster, scenario, tmp_path):
    done = command(
        "solve",
        scenario,
        "-o",
        tmp_path,
        "--address",
        cluster.address,
        "--actors",
        1,
        env=os.environ | cluster.variables,
    )
    assert done.returncode == 0, done.stderr
    assert commonwatt.read_result(tmp_path).status == "optimal"
    assert commonwatt.check(scenario, tmp_path).passed


def test_an_address_where_nothing_listens_is_refused(scenario):
    with socket.socket() as silent, pytest.raises(commonwatt.InputError, match="cannot join the Ray cluster"):
        silent.bind(("127.0.0.1", 0))
        commonwatt.solve(scenario, address=f"127.0.0.1:{silent.getsockname()[1]}")


def test_a_wrong_token_is_refused_with_a_message(cluster, scenario, tmp_path):
    variables = os.environ | cluster.variables | {"RAY_AUTH_TOKEN": "0" * 64}
    done = command("solve", scenario, "-o", tmp_path / "out", "--address", cluster.address, env=variables)
    assert done.returncode == 2
    assert f"cannot join the Ray cluster at {cluster.address}" in done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("seeds", [[1, 2], [1]], ids=["by case", "by building"])
def test_a_study_survives_a_killed_actor(cluster, joined, tmp_path, monkeypatch, recwarn, seeds):
    import ray

    file = tmp_path / "study.yaml"
    file.write_text(f"generate: {{buildings: 4}}\nstart: 2025-05-05\nend: 2025-05-08\nlook_ahead: 6h\nseed: {seeds}")
    file.write_text(file.read_text() + "\nbills: false")
    expected = commonwatt.study(file, runtime="local")
    write, written = Checkpoints.write, []

    def write_then_kill(self, case, progress):
        write(self, case, progress)
        written.append((case, len(progress.rows)))
        if len(written) == 1:
            kill(actor_processes(cluster)[-1:])

    monkeypatch.setattr(Checkpoints, "write", write_then_kill)
    table = commonwatt.study(file, actors=2)
    assert set(table.status) == {"optimal"}
    assert table.groupby("case").cost.sum().tolist() == pytest.approx(
        expected.groupby("case").cost.sum().tolist(), rel=1e-3
    )
    assert sorted(written) == [(case, day) for case in range(1, len(seeds) + 1) for day in (1, 2, 3)]
    assert sum("died" in str(each.message) for each in recwarn) == 1
    assert ray.is_initialized(), "the caller's Ray is left running"


def test_a_killed_actor_and_a_killed_node_are_replaced(cluster, joined, scenario):
    community, settings = commonwatt.load(scenario), Settings(actors=3)

    def disturbed(blow):
        blows = [blow]
        watch = Watch(on_round=lambda row: blows.pop()() if row.round == 3 and blows else None)
        with pytest.warns(commonwatt.CommonwattWarning, match="died and were replaced"):
            return planner.plan("admm", watch=watch)

    def busy_nodes():
        return {cluster.node_of(actor) for actor in actor_processes(cluster)}

    with open_runtime("ray") as runtime:
        planner = Planner(community, runtime, settings)
        undisturbed = planner.plan("admm")
        assert busy_nodes() == {"head", "first", "second"}
        ends = socket_ends([psutil.Process(), *cluster.processes()])
        assert len(ends) > 10 and not beyond_loopback(ends)
        results = [disturbed(lambda: kill(actor_processes(cluster)[-1:]))]
        lost = min(busy_nodes() - {"head"})
        results.append(disturbed(lambda: cluster.kill_node(lost)))
        assert len(actor_processes(cluster)) == 3 and lost not in busy_nodes()
    for result in results:
        assert result.status == "optimal" and result.gap <= 1e-3
        assert result.cost == pytest.approx(undisturbed.cost, rel=1e-3)
        assert commonwatt.check(community, result).passed
