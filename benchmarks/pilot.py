"""A pilot of 30 synthetic members, each its own process over TLS: rounds, bytes, and the time that masking adds."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from measuring import heading, row, verdicts
from towns import write_town

import commonwatt
from commonwatt.community.community import BuildingSource, ListedBuildings
from commonwatt.coordinator.settings import Settings
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.rehearsal.run import member_main, rehearse

MOST_TRIPS, MOST_OVERHEAD, GAP = 60, 0.2, 1e-3
# Beside its rounds, a run takes two trips to begin and three to settle.
OTHER_TRIPS = 5
RETAILER_TRIPS, RETAILER_GAP = 100, 5e-3


def unmasked_member(building: BuildingSource, pilot: Path, own: Path, wait: float) -> None:
    """The same member with no key agreement and no masks. The product has no such switch."""
    Masks.agree = lambda *_: None
    Masks._mask = lambda *_: 0
    member_main(building, pilot, own, wait)


def measure(members: int, parking: bool, repeats: int) -> list[tuple[str, str, bool]]:
    """Prints a row, and returns its targets."""
    seconds = {member_main: [], unmasked_member: []}
    options = Options(Settings(max_iterations=MOST_TRIPS - OTHER_TRIPS))
    with tempfile.TemporaryDirectory() as scratch:
        scenario = commonwatt.generate(Path(scratch, "scenario"), members, seed=1, parking=parking)
        for party in [unmasked_member, member_main] * repeats:
            result = rehearse(scenario, Path(scratch, "result"), options, main=party)
            seconds[party].append(result.summary["seconds"]["solve"])
        passed = commonwatt.check(scenario, result).passed
    masked, plain = (median(each) for each in seconds.values())
    about, overhead = result.summary["pilot"], masked / plain - 1
    sent, received = (max(each[way] for each in about["bytes"].values()) / 1e3 for way in ("sent", "received"))
    name, trips = f"{members} synthetic buildings{', paid parking' * parking}", about["trips"]
    row(name, result.summary["iterations"], trips, f"{sent:.0f}", f"{received:.0f}", f"{masked:.2f}", f"{plain:.2f}")
    proven = result.gap <= GAP and trips <= MOST_TRIPS
    return [
        (f"{name}: gap of {GAP:.1%} within {MOST_TRIPS} trips", f"{result.gap:.3%} in {trips}", proven),
        (f"{name}: masking adds under {MOST_OVERHEAD:.0%}", f"{overhead:.1%}", overhead < MOST_OVERHEAD),
        (f"{name}: passes the audit", "yes" if passed else "no", passed),
    ]


def measure_retailers(members: int, each: int) -> tuple[str, str, bool]:
    """Unlike homes and shops, with so many on each tariff."""
    with tempfile.TemporaryDirectory() as scratch:
        town = commonwatt.load(write_town(Path(scratch, "town"), members, members, minimum_kw=0.0, feeder=False))
        own = list(town.buildings)
        grouped = [building.model_copy(update={"tariff": own[k - k % each].tariff}) for k, building in enumerate(own)]
        town = town.model_copy(update={"buildings": ListedBuildings(grouped)})
        result = rehearse(town, Path(scratch, "result"), Options(Settings(gap=RETAILER_GAP)))
        passed, about = commonwatt.check(town, result).passed, result.summary["pilot"]
    met = (
        passed and len(about["sharing"]) == members and result.gap <= RETAILER_GAP and about["trips"] <= RETAILER_TRIPS
    )
    target = f"{members} on {members // each} tariffs: gap of {RETAILER_GAP:.1%} within {RETAILER_TRIPS} trips"
    return target, f"{result.gap:.3%} in {about['trips']}", met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke run with 4 members")
    quick = parser.parse_args().quick
    runs, towns = ([(4, False, 1)], [(6, 3)]) if quick else ([(30, False, 2), (30, True, 1)], [(30, 3), (30, 5)])
    heading("Community", "Rounds", "Trips", "kB sent per member", "kB received", "Search, s", "Unmasked, s")
    verdicts([target for run in runs for target in measure(*run)] + [measure_retailers(*town) for town in towns])


if __name__ == "__main__":
    main()
