"""Services as threads on a clock that the test sets: members come and go, meters are late, the coordinator is away."""

import errno
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
from typer.testing import CliRunner

from commonwatt import Building, Community, Horizon, InputError, SolverError, Tariff, check, read_result, report
from commonwatt.cli.main import app
from commonwatt.community.community import ListedBuildings
from commonwatt.coordinator.settings import Settings
from commonwatt.pilot.enrolment import certificate_expiry, read_roster
from commonwatt.pilot.member import billing
from commonwatt.pilot.member.home import Home
from commonwatt.pilot.member.party import Party
from commonwatt.pilot.member.service import MemberOptions, serve
from commonwatt.pilot.member.shelf import Shelf
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.scheduling import coordinate_periods
from commonwatt.pilot.periods import Calendar
from commonwatt.pilot.protocol.terms import Schedule
from commonwatt.pilot.running import Clock, Status
from commonwatt.pilot.statements import statement_table
from support.pilot import Pilot, village

WHOLE = Horizon(start="2025-06-28", end="2025-07-02", step="6h", timezone="UTC")
CALENDAR = Calendar(WHOLE, timedelta(days=1))
DAYS = [CALENDAR.name(period) for period in CALENDAR]
LOADS = {"h0": [1, 2, 1, 2], "h1": [1, -4, -3, 1], "h2": [2, 1, 1, 3], "h3": [1, 1, 2, 1], "h4": [3, 1, 1, 1]}


def printed(*arguments):
    return CliRunner().invoke(app, ["pilot", *map(str, arguments)], catch_exceptions=False).stdout


class SetClock(Clock):
    """A party whose thread is in `stopped` is told to stop when it next looks at the time, as by SIGTERM."""

    longest_pause = 0.1

    def __init__(self):
        self.seconds, self.stopped = 0.0, set()

    def now(self):
        if threading.current_thread().name in self.stopped:
            raise SystemExit(1)
        return self.seconds


def until(done):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """Day 1: h0 to h3. Day 2: h3 has left, and the certificate is new. Day 3: no coordinator. Day 4: h4 has joined.

    h0 has a meter file, which shows 0.5 kW more than planned and comes only at the end.
    """
    buildings = {name: Building(id=name, load=load) for name, load in LOADS.items()}
    tariff = Tariff(import_price=[0.2] * 8 + [0.3] * 8, export_price=0.05)
    community = Community(horizon=WHOLE, tariff=tariff, buildings=list(buildings.values())[:4])
    folder, clock, seen = tmp_path_factory.mktemp("month"), SetClock(), SimpleNamespace()
    pilot, out = Pilot(folder, community), {name: folder / name / "out" for name in (*LOADS, "operator")}
    printed("keygen", "h4", "-o", folder / "h4")

    def coordinator():
        threading.current_thread().name = "operator"
        schedule, options = Schedule.of(CALENDAR, timedelta(hours=1)), Options(Settings(max_iterations=3), wait=20)
        coordinate_periods(pilot.folder, community, schedule, pilot.listening(), out["operator"], options, clock)

    def member(name, day=0):
        threading.current_thread().name = name
        party = Party(folder / name, folder / name, Home(folder / name), wait=0.5)
        options = MemberOptions(start=CALENDAR[day].time_at(0), meter=folder / "meter.csv" if name == "h0" else None)
        serve(party, lambda horizon: ListedBuildings([buildings[name]]), out[name], options, clock)

    def install_roster(*names):
        for name in names:
            (folder / name / "new.json").write_bytes((pilot.folder / "roster.json").read_bytes())
            (folder / name / "new.json").replace(folder / name / "roster.json")

    def live(day, names, early=3600):
        clock.seconds = CALENDAR[day].start_epoch - early
        until(lambda: all((out[name] / DAYS[day]).exists() for name in names))

    def stop(name, run):
        clock.stopped.add(name)
        run.result(60)
        clock.stopped.remove(name)

    install_roster("h0", "h1", "h2", "h3")
    with ThreadPoolExecutor(8) as threads:
        try:
            runs = {"operator": threads.submit(coordinator)} | {
                name: threads.submit(member, name) for name in pilot.homes
            }
            live(0, pilot.homes)
            seen.expiry = certificate_expiry(pilot.folder)
            printed("amend", "--pilot", pilot.folder, "--remove", "h3")
            printed("renew", "--pilot", pilot.folder)
            stop("h3", runs["h3"])
            live(1, ["h0", "h1", "h2"])
            seen.status, seen.statement = printed("status", out["h1"]), statement_table(out["h1"])
            stop("operator", runs["operator"])
            seen.stopped = printed("status", out["operator"])
            live(2, ["h0", "h1", "h2"], early=0)
            printed("amend", "--pilot", pilot.folder, "--add", folder / "h4")
            install_roster("h0", "h1", "h2", "h4")
            clock.seconds = CALENDAR[3].start_epoch - 3600
            runs |= {"operator": threads.submit(coordinator), "h3": threads.submit(member, "h3")}
            runs["h4"] = threads.submit(member, "h4", 3)
            live(3, ["h0", "h1", "h2", "h4"])
            pd.DataFrame({"time": WHOLE.times, "net_kw": [kw + 0.5 for kw in LOADS["h0"] * 4]}).to_csv(
                folder / "draft.csv", index=False
            )
            (folder / "draft.csv").replace(folder / "meter.csv")
            clock.seconds = WHOLE.epoch(WHOLE.end)
            for name in ("h0", "h1", "h2", "h4", "operator"):
                runs[name].result(60)
        finally:
            clock.stopped.update(out)
    seen.pilot, seen.out, seen.folder = pilot, out, folder
    return seen


def test_members_leave_and_join_and_the_certificate_is_renewed_with_no_new_keys(month):
    sharing = [read_result(month.out["operator"] / day).summary["pilot"]["sharing"] for day in DAYS]
    assert sharing == [["h0", "h1", "h2", "h3"], ["h0", "h1", "h2"], [], ["h0", "h1", "h2", "h4"]]
    assert (month.pilot.folder / "coordinator.crt").read_text() != read_roster(month.pilot.folder).certificate


def test_a_member_that_has_left_still_gets_the_final_bill_of_its_last_shared_day(month):
    final = read_result(month.out["h3"] / DAYS[0] / "metered")
    assert final.summary["sharing"] and final.summary["actuals"]


def test_without_a_coordinator_a_member_plans_on_the_last_prices_and_is_billed_on_the_true_ones(month):
    planned, final = (read_result(month.out["h2"] / DAYS[2] / inner) for inner in ("", "metered"))
    assert "no coordinator" in planned.summary["warnings"][-1]
    assert (planned.cost, final.cost) == pytest.approx((6 * 7 * 0.2, 6 * 7 * 0.3))


def test_a_bill_follows_the_meter_and_stays_planned_until_all_are_in(month):
    assert set(month.statement["bill"]) == {"planned", "provisional"}
    final = read_result(month.out["h0"] / DAYS[0] / "metered")
    assert final.flows["net_kw"].tolist() == [1.5, 2.5, 1.5, 2.5]
    # In the middle steps, h1's 4 and 3 kW meet deficits of 4.5 kW each, at the mid price of 0.125.
    shared_kw = 2.5 * 4 / 4.5 + 1.5 * 3 / 4.5
    assert final.cost == pytest.approx(6 * (0.2 * (8 - shared_kw) + 0.125 * shared_kw))
    assert [check(month.out[name] / day).faults for name in ("h0", "h1") for day in DAYS] == [[]] * 8


def test_check_takes_all_periods_of_a_service_and_names_the_faulty_one(month, tmp_path):
    said = CliRunner().invoke(app, ["check", str(month.out["h1"])], catch_exceptions=False).stdout
    assert "passes the audit: 4 period(s) of h1" in said
    shutil.copytree(month.out["h1"], plans := tmp_path / "plans")
    (tmp_path / "h1.yaml").write_text(f"id: h1\nload: {LOADS['h1']}")
    assert check(tmp_path / "h1.yaml", plans).passed
    summary = plans / DAYS[1] / "metered/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"cost": 99.0}))
    (fault,) = check(plans).faults
    assert fault.startswith(f"{DAYS[1]}: metered") and "99" in fault


@pytest.mark.parametrize("day", [DAYS[0], DAYS[2]])
def test_check_and_report_say_that_the_coordinator_holds_sums_only(month, day):
    sums = month.out["operator"]
    for attempt in (
        partial(check, sums),
        partial(check, village(), sums / day),
        partial(report, sums / day),
    ):
        with pytest.raises(InputError, match="holds sums only"):
            attempt()


def test_monthly_statements_add_up(month):
    own = pd.concat([statement_table(month.out[name]) for name in LOADS])
    billed = statement_table(month.out["operator"]).query("period == 'total'").set_index("month")["billed"]
    assert own[own["sharing"].eq(True)].groupby("month")["cost"].sum().to_dict() == pytest.approx(billed.to_dict())
    june = statement_table(month.out["h1"], "2025-06")
    assert june["bill"].tolist() == ["metered"] * 3 + ["final"]
    assert june["cost"].iloc[-1] == pytest.approx(
        sum(read_result(month.out["h1"] / day / "metered").cost for day in DAYS[:3])
    )
    assert "total" in printed("statement", month.out["h1"], "--month", "2025-07")


def test_status_says_what_a_service_does_and_that_it_stopped_cleanly(month):
    assert month.status.startswith("h1: running") and f"without a final bill: {DAYS[0]}" in month.status
    assert month.stopped.startswith("coordinator: not running; last: stopped")
    assert not list((month.folder / "h1/runs").iterdir())


def test_a_meter_file_that_cannot_be_read_is_named_in_the_log_and_the_status(tmp_path, capsys):
    day, clock = CALENDAR[0], SetClock()
    clock.seconds = day.start_epoch + 30 * 86400
    buildings = [Building(id=name, load=LOADS[name]) for name in ("h0", "h1", "h2")]
    community = Community(horizon=day, tariff=Tariff(import_price=0.2, export_price=0.05), buildings=buildings)
    pilot, schedule = Pilot(tmp_path, community), Schedule.of(Calendar(day, timedelta(days=1)), timedelta())

    def member(building):
        home = pilot.homes[building.id]
        options = MemberOptions(start=day.time_at(0), meter=tmp_path / "typo.csv" if building.id == "h0" else None)
        party = Party(pilot.folder, home, Home(home), wait=20)
        serve(party, lambda horizon: ListedBuildings([building]), home / "out", options, clock)

    with ThreadPoolExecutor(3) as threads:
        runs = threads.map(member, buildings)
        options = Options(Settings(max_iterations=3), wait=20)
        coordinate_periods(pilot.folder, community, schedule, pilot.listening(), tmp_path / "sums", options, clock)
        list(runs)
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "is estimated" in line]
    assert line.startswith(f"h0: {DAYS[0]}: warning") and "typo.csv" in line
    assert "typo.csv" in printed("status", tmp_path / "h0/out")
    assert "estimated" not in printed("status", tmp_path / "h1/out")


def test_a_full_disk_costs_the_reserve_and_then_only_time(month, tmp_path, monkeypatch):
    folder = month.out["h1"] / DAYS[0]
    own, shelf = (
        billing.OwnResult(read_result(folder), billing.read_evidence(folder)),
        Shelf(tmp_path, "csv", Status("h1", tmp_path)),
    )
    write, room = billing.write_result, [1]

    def write_if_room(*arguments):
        if (tmp_path / ".reserve").exists() or not room[0]:
            raise OSError(errno.ENOSPC, "No space left on device")
        room[0] -= 1
        write(*arguments)

    monkeypatch.setattr(billing, "write_result", write_if_room)
    assert shelf.put("first", own) and not shelf.put("second", own)
    assert shelf.result("second").cost == own.result.cost and not shelf.has("second")
    room[0] = 1
    assert shelf.flush() and check(tmp_path / "second").passed


def test_a_member_is_told_that_the_coordinator_is_older(month, monkeypatch):
    party = Party(month.folder / "h1", month.folder / "h1", Home(month.folder / "h1"), 0.1)
    monkeypatch.setattr(party.link, "send", lambda *_: json.dumps({"run": "", "terms": {}}).encode())
    with pytest.raises(SolverError, match="ask the operator to upgrade"):
        party.greet()
