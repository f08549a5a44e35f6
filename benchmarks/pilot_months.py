"""A month of a pilot with 12 members, each its own process over TLS on loopback, through seeded mishaps.

It checks what must hold, and times nothing. The data are synthetic, and the parties read the time from a shared clock
that this script sets. It needs Linux, for the file-size limit that stands for a full disk.
"""

import argparse
import hashlib
import json
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
from measuring import heading, row, verdicts

import commonwatt
from commonwatt.coordinator.settings import Settings
from commonwatt.io.scenario.writing import write_scenario
from commonwatt.pilot.enrolment import make_key, make_roster
from commonwatt.pilot.member.home import Home
from commonwatt.pilot.member.link import Link
from commonwatt.pilot.member.membership import building_in
from commonwatt.pilot.member.party import Party
from commonwatt.pilot.member.service import MemberOptions, serve
from commonwatt.pilot.operator.coordinating import heading_in
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.scheduling import coordinate_periods
from commonwatt.pilot.operator.service import listen
from commonwatt.pilot.periods import Calendar, end_epoch, on_period
from commonwatt.pilot.protocol.terms import Schedule, allowances_from
from commonwatt.pilot.rehearsal.gathering import gather
from commonwatt.pilot.running import Clock
from commonwatt.pilot.splitting import split_scenario
from commonwatt.pilot.statements import statement_table

MEMBERS, MINIMUM, ZONE, LEAD = [f"m{k:02d}" for k in range(12)], 3, "Europe/Berlin", timedelta(hours=1)
# This day has 25 hours.
CLOCK_CHANGE, PATIENCE_SECONDS = datetime(2025, 10, 26), 240
MISHAPS = ("member offline", "member killed", "coordinator killed", "power cut", "full disk", "clock set back")
MISHAPS += ("member killed for the day", "two members offline", "member stopped")


def write_street(folder: Path, start: datetime, days: int) -> pd.DataFrame:
    """Two retailers, batteries, cars that stay overnight, and a feeder. Returns what the meters will show."""
    rng = np.random.default_rng(0)
    times = pd.date_range(start - timedelta(days=14), start + timedelta(days=days), freq="1h", tz=ZONE)
    hour, day = times.hour.to_numpy(), (times.tz_localize(None) - times[0].tz_localize(None)).days.to_numpy()
    sun = np.maximum(np.sin((hour - 7) * np.pi / 11), 0.0) * rng.uniform(0.3, 1.0, day[-1] + 1)[day]
    series = {"price": (0.24 + 0.1 * (abs(hour - 19) < 3) + rng.normal(0, 0.01, len(times))).round(4)}
    buildings = []
    for k, name in enumerate(MEMBERS):
        routine = 0.3 + rng.uniform(0.5, 1.5) * np.exp(-(((hour - rng.uniform(17, 21)) / 2) ** 2))
        series[f"{name}_load_kw"] = (routine * rng.lognormal(0, 0.3, len(times))).round(3)
        series[f"{name}_pv_kw"] = (sun * rng.uniform(4, 8) * (k % 3 > 0)).round(3)
        filed = {
            key: {"file": "series.csv", "column": f"{name}_{key}_kw", "forecast": "typical"} for key in ("load", "pv")
        }
        building: dict[str, Any] = {"id": name, **filed} | ({"tariff": {"import_price": 0.29}} if k >= 7 else {})
        if k % 2:
            building["batteries"] = [{"capacity_kwh": 8, "charge_kw": 3, "charge_efficiency": 0.92, "wear_cost": 0.01}]
        if k % 4 == 0:
            nights = [
                start + timedelta(days=int(each), hours=19) for each in np.flatnonzero(rng.random(days - 1) < 0.15)
            ]
            visits = [
                {"arrival": at, "departure": at + timedelta(hours=12), "energy_kwh": 14, "charge_kw": 3.7}
                for at in nights
            ]
            building["evs"] = [{"id": f"visit{number}", **visit} for number, visit in enumerate(visits)]
        buildings.append(building)
    (table := pd.DataFrame(series, index=times.rename("time"))).to_csv(folder / "series.csv")
    keys = {
        "horizon": {"start": start, "end": start + timedelta(days=days), "step": "1h", "timezone": ZONE},
        "tariff": {"import_price": {"file": "series.csv", "column": "price"}, "export_price": 0.07},
        "sharing": {"fee": 0.02},
        "feeder": {"import_limit_kw": 45, "peak_price": 0.3},
        "buildings": buildings,
    }
    write_scenario(folder / "community.yaml", keys, "Synthetic data.")
    return table


class SharedClock(Clock):
    longest_pause = 0.5

    def __init__(self, seconds: Any) -> None:
        self.seconds = seconds

    def now(self) -> float:
        return float(self.seconds.value)


def as_the_command_does(log: Path) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)


def coordinator(folder: Path, port: int, clock: Clock) -> None:
    as_the_command_does(folder / "log.txt")
    community = heading_in(folder)
    schedule = Schedule.of(Calendar(community.horizon, timedelta(days=1)), LEAD)
    options = Options(Settings(gap=0.005, max_iterations=25), 15.0, 20.0, allowances=allowances_from(["4"]))
    coordinate_periods(folder, community, schedule, listen("127.0.0.1", port), folder / "out", options, clock)


def member(folder: Path, roster: Path, start: datetime, clock: Clock, printed: Any) -> None:
    as_the_command_does(folder / "log.txt")
    os.dup2(printed.fileno(), 1)
    post = Link._post

    def unless_offline(self: Link, purpose: str, body: bytes) -> tuple[int, bytes]:
        if (folder / "offline").exists():
            raise httpx.ConnectError("the line is down")
        return post(self, purpose, body)

    Link._post = unless_offline
    party = Party(roster, folder, Home(folder), wait=3.0)
    serve(party, building_in(folder / "building.yaml"), folder / "out", MemberOptions(start=start), clock)


class Month:
    """The parties' processes, and the days. It ends only processes that it has started."""

    def __init__(self, folder: Path, start: datetime) -> None:
        self.context, self.start = multiprocessing.get_context("forkserver"), start
        self.context.set_forkserver_preload(["commonwatt.pilot.rehearsal.preload"])
        self.homes = dict(zip(MEMBERS, split_scenario(folder / "community.yaml", folder / "parties"), strict=True))
        self.operator, self.clock = folder / "parties/operator", SharedClock(self.context.RawValue("d", 0.0))
        with listen("127.0.0.1", 0) as free:
            self.port = free.getsockname()[1]
        cards = [make_key(name, home) for name, home in self.homes.items()]
        make_roster(cards, self.operator, f"https://127.0.0.1:{self.port}", MINIMUM, "protect")
        self.calendar = Calendar(heading_in(self.operator).horizon, timedelta(days=1))
        self.names = [self.calendar.name(self.calendar[day]) for day in range(len(self.calendar))]
        self.printed, self.printing = self.context.Pipe(duplex=False)
        self.processes: dict[str | None, Any] = {}
        self.first_seen: dict[Path, str] = {}

    def launch(self, name: str | None) -> None:
        own = (
            (self.operator, self.port, self.clock)
            if name is None
            else (self.homes[name], self.operator, self.start, self.clock, self.printing)
        )
        self.processes[name] = self.context.Process(target=member if name else coordinator, args=own)
        self.processes[name].start()

    def kill(self, name: str | None) -> None:
        self.processes[name].kill()
        self.processes.pop(name).join()

    def until(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not done():
            failed = [name or "the coordinator" for name, process in self.processes.items() if process.exitcode]
            if failed or time.monotonic() > deadline:
                raise SystemExit(
                    f"{', '.join(failed) or 'time'} gave out while waiting for {what}; see log.txt with --keep"
                )
            time.sleep(0.02)

    def live(self, day: int, mishap: str | None, victims: list[str]) -> None:
        period, name, victim = self.calendar[day], self.names[day], victims[0]
        ended, transcript = self.operator / "out" / name / "summary.json", self.operator / "transcript.jsonl"
        offline = victims[: {"member offline": 1, "two members offline": 2}.get(mishap or "", 0)]
        for each in offline:
            (self.homes[each] / "offline").touch()
        if mishap == "full disk":
            resource.prlimit(self.processes[victim].pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        self.clock.seconds.value = period.start_epoch - LEAD.total_seconds()
        running = self.operator / "run.json"
        self.until(
            lambda: ended.exists() or (running.exists() and transcript.read_text().count('"sum"') >= 4), "a search"
        )
        struck = {"member killed": [victim], "coordinator killed": [None], "power cut": [None, *MEMBERS]}.get(
            mishap or "", []
        )
        for each in struck:
            self.kill(each)
        for each in struck:
            self.launch(each)
        if mishap == "member killed for the day":
            self.kill(victim)
        if mishap == "member stopped":
            self.processes[victim].terminate()
            self.until(lambda: self.processes[victim].exitcode == 0, "a clean stop")
            self.launch(victim)
        if mishap == "clock set back":
            self.clock.seconds.value -= 7200
        self.until(ended.exists, f"the coordinator's result of {name}")
        if victim not in self.processes:
            self.launch(victim)
        # Only now may those who are offline give up, since a day here passes in seconds.
        online = [
            home for each, home in self.homes.items() if each not in offline and (each, mishap) != (victim, "full disk")
        ]
        self.until(lambda: all((home / "out" / name).exists() for home in online), f"the plans of {name}")
        self.clock.seconds.value = period.start_epoch
        if mishap == "full disk":
            self.until(self.printed.poll, "the plan that cannot be stored")
            os.read(self.printed.fileno(), 1 << 16)
            resource.prlimit(self.processes[victim].pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        self.until(lambda: all((home / "out" / name).exists() for home in self.homes.values()), f"all plans of {name}")
        for each in offline:
            (self.homes[each] / "offline").unlink()
        self.first_seen = self.bills() | self.first_seen

    def finish(self) -> None:
        self.clock.seconds.value = end_epoch(self.calendar.whole)
        self.until(lambda: all(process.exitcode == 0 for process in self.processes.values()), "the last bills")

    def bills(self) -> dict[Path, str]:
        paths = [
            path
            for home in self.homes.values()
            for path in (home / "out").rglob("bills.parquet")
            if "/." not in str(path.relative_to(home))
        ]
        return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def plan_faults(month: Month) -> list[str]:
    """Each plan passes the audit with nothing unmet, and starts from where the one before ends."""
    faults = []
    for home in month.homes.values():
        plans = [commonwatt.read_result(home / "out" / name).summary for name in month.names]
        for name, plan, before in zip(month.names, plans, [{"state": {"end": {}}}, *plans], strict=False):
            found = commonwatt.check(home / "building.yaml", home / "out" / name).faults
            found += [each["reason"] for each in plan["shortfalls"] if each["amount"] > 1e-5]
            found += ["the state was not carried"] * (plan["state"]["start"] != before["state"]["end"])
            faults += [f"{home.name}, {name}: {fault}" for fault in found]
    return faults


def smallest_group(month: Month) -> tuple[int, int]:
    """The fewest members in any opened sum, or in any difference of two of one period; and the number of sums."""
    sizes, count = [], 0
    for name in month.names:
        lines = [line for path in (month.operator / "out" / name).rglob("transcript.jsonl") for line in path.open()]
        sums = [entry["members"] for entry in map(json.loads, lines) if entry["event"] == "sum"]
        groups = {frozenset(set(pool) & set(tariff)) for pool in sums for tariff in (MEMBERS[:7], MEMBERS[7:], MEMBERS)}
        sizes += [
            len(part) for one, other in combinations({frozenset(), *groups}, 2) for part in (one - other, other - one)
        ]
        count += len(sums)
    return min(filter(None, sizes)), count


def billing_error(month: Month, series: pd.DataFrame) -> tuple[float, int]:
    """The largest difference between a final bill and that of `settle` on the pool's data; and the bills compared."""
    errors = []
    for day, name in enumerate(month.names):
        folder, period = month.operator / "out" / name, month.calendar[day]
        if not (sharing := (coordinator := commonwatt.read_result(folder)).summary["pilot"]["sharing"]):
            continue
        plans = {each: commonwatt.read_result(month.homes[each] / "out" / name) for each in sharing}
        community = on_period(heading_in(month.operator), month.calendar.whole, period)
        pooled = gather(community, coordinator, plans, dict.fromkeys(sharing, np.zeros(period.steps)))
        pooled.tables["settlement"] = commonwatt.read_result(folder / "metered").tables["settlement"]
        meters = {}
        for each, plan in plans.items():
            devices_kw = plan.devices.eval("charge_kw - discharge_kw").groupby(plan.devices["time"]).sum()
            measured_kw = (series[f"{each}_load_kw"] - series[f"{each}_pv_kw"]).reindex(period.times)
            meters[each] = measured_kw + devices_kw.reindex(period.times, fill_value=0.0)
        for _, bill in commonwatt.settle(pooled, actuals=pd.DataFrame(meters)).bills.iterrows():
            errors.append(
                abs(
                    commonwatt.read_result(month.homes[bill["building"]] / "out" / name / "metered").cost - bill["cost"]
                )
            )
    return max(errors), len(errors)


def statement_error(month: Month) -> float:
    """By month, between what the coordinator has billed and the members' statements for the days that they shared."""
    own = pd.concat([statement_table(home / "out") for home in month.homes.values()])
    paid = own[own["sharing"].eq(True)].groupby("month")["cost"].sum()
    billed = statement_table(month.operator / "out").query("period == 'total'").set_index("month")["billed"]
    return float(paid.sub(billed, fill_value=0.0).abs().max())


def measure(folder: Path, start: datetime, days: int, mishaps: list[str | None]) -> None:
    rng, series = np.random.default_rng(1), write_street(folder, start, days)
    month, started = Month(folder, start), time.monotonic()
    heading("Period", "Mishap", "Share", "Searches")
    try:
        for name in (None, *MEMBERS):
            month.launch(name)
        month.until(lambda: all((home / "terms.json").exists() for home in month.homes.values()), "the terms")
        for day, mishap in enumerate(mishaps):
            month.live(day, mishap, rng.choice(MEMBERS, 2, replace=False).tolist())
            about = commonwatt.read_result(month.operator / "out" / month.names[day]).summary["pilot"]
            row(month.names[day], mishap or "", len(about["sharing"]), about["searches"])
        month.finish()
    finally:
        for name in list(month.processes):
            month.kill(name)
    print(f"\nThe days took {time.monotonic() - started:.0f} s.")
    faults, bills, due = plan_faults(month), month.bills(), days * len(MEMBERS)
    changed = sum(bills.get(path) != digest for path, digest in month.first_seen.items())
    kinds = Counter("final" if path.parent.name == "metered" else "planned" for path in bills)
    (fewest, sums), (error, compared), off = smallest_group(month), billing_error(month, series), statement_error(month)
    kept = f"{kinds['planned']} planned and {kinds['final']} final of {due}, {changed} changed"
    verdicts(
        [
            ("Every member has a valid plan in every period", f"{len(faults)} faults in {due} plans", not faults),
            ("No bill is lost or overwritten", kept, kinds == {"planned": due, "final": due} and not changed),
            (f"No sum or pair of sums covers under {MINIMUM}", f"{fewest} at least, in {sums} sums", fewest >= MINIMUM),
            ("Metered bills are those of settle", f"within {error:.0e} EUR in {compared} bills", error < 1e-6),
            ("Monthly statements add up", f"within {off:.0e} EUR", off < 1e-6),
        ]
    )
    print(*faults[:10], sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run of 4 periods")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the parties' files and logs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", commonwatt.CommonwattWarning)
    start, mishaps = CLOCK_CHANGE - timedelta(days=16), [*MISHAPS * 2, *[None] * (29 - 2 * len(MISHAPS))]
    np.random.default_rng(2).shuffle(mishaps)
    if options.quick:
        start, mishaps = CLOCK_CHANGE - timedelta(days=1), ["member offline", "power cut", "full disk"]
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch, "pilot")).mkdir()
        measure(folder.absolute(), start, len(mishaps) + 1, [None, *mishaps])


if __name__ == "__main__":
    main()
