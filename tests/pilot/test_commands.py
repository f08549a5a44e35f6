import json
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

import commonwatt
from commonwatt import CommonwattWarning, InputError, NoPlanError
from commonwatt.cli import piloting
from commonwatt.cli.main import app
from commonwatt.pilot.operator.service import listen
from commonwatt.pilot.rehearsal.gathering import gather
from support import SHARED, needs_shared
from support.pilot import HORIZON, IMPORT_PRICE, assert_valid, before_answers, village, without

# The command line, noting every file that its process opens.
WATCHED = """
import sys
log = open(sys.argv.pop(1), "a", buffering=1)
sys.addaudithook(lambda event, arguments: event == "open" and print(arguments[0], file=log))
from commonwatt.cli.main import run
run()
"""


def pilot(*arguments):
    app(["pilot", *map(str, arguments)], standalone_mode=False)


def write_village(folder, size=3, **keys):
    """A scenario in which each building has its own file, in its own folder."""
    files = []
    for building in village(size).buildings:
        (folder / building.id).mkdir()
        own = {"id": building.id, "load": list(map(float, building.load)), "pv": list(map(float, building.pv))}
        own["batteries"] = [{"capacity_kwh": 5, "charge_kw": 2, "charge_efficiency": 0.9}]
        files.append(f"{building.id}/building.yaml")
        (folder / files[-1]).write_text(yaml.safe_dump(own))
    tariff = {"import_price": IMPORT_PRICE.tolist(), "export_price": 0.04}
    scenario = {"horizon": HORIZON, "tariff": tariff, "sharing": {"fee": 0.02}, "buildings": files} | keys
    (folder / "community.yaml").write_text(yaml.safe_dump(scenario))
    return folder / "community.yaml"


def enrol(folder, *options, size=3):
    homes = [folder / f"h{k}" for k in range(size)]
    for home in homes:
        pilot("keygen", home.name, "-o", home)
    pilot("init", *(home / "card.json" for home in homes), "-o", folder / "operator", *options)
    return homes


def join(home):
    roster = home.parent / "operator" / "roster.json"
    options = "--roster", roster, "--key", home / "member.key", "-o", home / "plan", "--wait", 120
    pilot("member", home / "building.yaml", *options)
    return commonwatt.read_result(home / "plan")


def test_the_coordinator_opens_no_members_file_and_survives_being_killed(tmp_path):
    scenario, opened = write_village(tmp_path), tmp_path / "opened.txt"
    with listen("127.0.0.1", 0) as free:
        port = free.getsockname()[1]
    homes = enrol(tmp_path, "--url", f"https://127.0.0.1:{port}")
    line = [sys.executable, "-P", "-c", WATCHED, opened, "pilot", "coordinator", scenario]
    line += ["--pilot", tmp_path / "operator", "-o", tmp_path / "sums"]
    started = [subprocess.Popen(line)]

    def restart(participant, request):
        if request.turn == (1, 3):
            started[0].kill()
            started[0].wait()
            started.append(subprocess.Popen(line))

    try:
        with before_answers("h0", restart), ThreadPoolExecutor(3) as threads:
            plans = dict(zip(("h0", "h1", "h2"), threads.map(join, homes), strict=True))
        assert started[1].wait(120) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    community = commonwatt.load(scenario)
    result = gather(community, commonwatt.read_result(tmp_path / "sums"), plans)
    assert_valid(community, result)
    assert (result.status, result.summary["pilot"]["searches"]) == ("optimal", 2)
    paths = opened.read_text().splitlines()
    assert str(scenario) in paths
    assert not [path for path in paths if path.startswith(tuple(map(str, homes)))]


@needs_shared
@pytest.mark.parametrize("case", ["campus", "street", "feeder"])
def test_measured_cases_rehearse_to_the_optimum(tmp_path, case):
    scenario = SHARED / "cases" / case / "community.yaml"
    pilot("rehearse", scenario, "-o", tmp_path)
    result, optimum = (
        commonwatt.read_result(tmp_path),
        json.loads(scenario.with_name("expected.json").read_text())["cost"],
    )
    assert_valid(scenario, tmp_path)
    assert result.status == "optimal" and result.lower_bound <= optimum + 1e-5
    assert result.cost == pytest.approx(optimum, rel=1e-3)
    assert result.summary["pilot"]["trips"] <= 60


def test_a_rehearsal_goes_on_when_a_process_dies(tmp_path):
    scenario, output = write_village(tmp_path, 7), tmp_path / "out"
    with pytest.warns(CommonwattWarning) as caught:
        pilot("rehearse", scenario, "-o", output, "--drop", "h2", "--timeout", 5, "--format", "csv")
    assert "h2 dropped out" in str(caught[0].message)
    assert_valid(without(commonwatt.load(scenario), "h2"), output)
    events = {json.loads(line)["event"] for line in (output / "transcript.jsonl").read_text().splitlines()}
    assert events == {"join", "answer", "sum", "dropout"}
    assert commonwatt.report(output).exists()
    assert not multiprocessing.active_children()


def test_a_rehearsal_names_an_impossible_request_and_leaves_nothing_behind(tmp_path):
    scenario = write_village(tmp_path)
    visit = {"id": "van", "arrival": "2025-06-02 08:00", "departure": "2025-06-02 09:00", "energy_kwh": 50}
    (tmp_path / "h1/building.yaml").write_text(yaml.safe_dump({"id": "h1", "evs": [visit | {"charge_kw": 7}]}))
    with pytest.raises(NoPlanError, match="building h1, van"):
        pilot("rehearse", scenario, "-o", tmp_path / "out")
    assert not multiprocessing.active_children() and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"sharing": {"rule": "shapley"}}, (), "shapley needs each member's own series"),
        ({"sharing": {"rule": "contribution"}}, (), "contribution needs each member's own series"),
        ({}, ("--minimum", 4), "3 member.s. are under the minimum of 4"),
        ({}, ("--minimum", 1), "minimum"),
        ({}, ("--after-dropout", "ignore"), "'protect' or 'replan'"),
        ({}, ("--drop", "h9"), "no building 'h9'"),
        ({}, ("--timeout", 0), "timeout"),
    ],
)
def test_bad_rehearsals_are_refused(tmp_path, keys, options, words):
    with pytest.raises(InputError, match=words):
        pilot("rehearse", write_village(tmp_path, **keys), "-o", tmp_path / "out", *options)


def test_keys_are_private_never_replaced_and_never_in_the_roster(tmp_path):
    home, *_ = enrol(tmp_path)
    keys = [home / "member.key", tmp_path / "operator/coordinator.key"]
    assert [key.stat().st_mode & 0o077 for key in keys] == [0, 0]
    assert "PRIVATE" not in (tmp_path / "operator/roster.json").read_text()
    with pytest.raises(InputError, match="never replaced"):
        pilot("keygen", "h0", "-o", home)


def test_mistakes_in_setting_up_are_named(tmp_path):
    write_village(tmp_path, 4)
    homes, other = enrol(tmp_path), ("-o", tmp_path / "other")
    (homes[0] / "card.json").write_text((homes[0] / "card.json").read_text(), encoding="utf-16")
    with pytest.raises(InputError, match="duplicate member id 'h0'"):
        pilot("init", *homes, homes[0], *other)
    with pytest.raises(InputError, match=r"member\.key.*give the card"):
        pilot("init", homes[0] / "member.key", *other)
    with pytest.raises(InputError, match="HTTPS"):
        pilot("init", *homes, "--url", "http://127.0.0.1:8443", *other)
    pilot("keygen", "h3", "-o", tmp_path / "h3")
    with pytest.raises(InputError, match="not on the roster"):
        join(tmp_path / "h3")


def test_without_the_extra_the_command_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(piloting, "find_spec", lambda name: None if name == "uvicorn" else name)
    with pytest.raises(InputError, match=r"needs uvicorn.*pip install .*\[pilot\]"):
        pilot("keygen", "h0", "-o", tmp_path)
