"""What an operator meets on the days after the first: absences, reruns, changed terms and failures."""

import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import commonwatt
from commonwatt import EV, Horizon, InputError, Tariff, check, read_result
from commonwatt.community.community import ListedBuildings
from commonwatt.community.parameters import Sharing
from commonwatt.community.series import SpotPrice
from commonwatt.coordinator.settings import Settings
from commonwatt.pilot.member import billing, home
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.operator import planning
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.operator.coordinating import coordinate
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.protocol.messages import Numbers
from support.pilot import HORIZON, Killed, Pilot, assert_valid, before_answers, village, without

QUICK = {"gap": 0.02, "max_iterations": 8}


def changed(community, member, **keys):
    buildings = [each.model_copy(update=keys) if each.id == member else each for each in community.buildings]
    return community.model_copy(update={"buildings": ListedBuildings(buildings)})


def next_day(community):
    horizon = Horizon(**HORIZON | {"start": "2025-06-03 00:00", "end": "2025-06-04 00:00"})
    return community.model_copy(update={"horizon": horizon})


def own(pilot, member):
    return pilot.members[member].result().summary


def test_with_a_home_absent_and_no_allowance_nothing_is_claimed_about_the_feeder(tmp_path):
    pilot = Pilot(tmp_path, village(feeder={"import_limit_kw": 6}))
    pilot.run(absent=["h0"], gap=0.01)
    summary = read_result(pilot.folder / "result").summary
    assert (summary["status"], summary["feeder_overload_kw"]) == ("feasible", None)
    assert "no allowance is declared for h0" in str(summary["warnings"])


def test_an_allowance_is_reserved_and_the_member_outside_keeps_to_it(tmp_path):
    community = village(own_tariffs=(0,), feeder={"import_limit_kw": 8.5})
    pilot = Pilot(tmp_path, community)
    result = pilot.run(allowances=["h0=2.5"], gap=0.01)
    assert_valid(community, result)
    flows = result.flows.pivot(index="time", columns="building", values="net_kw")
    assert flows["h0"].max() <= 2.5 + 1e-6 < flows["h0"].max() + 0.1
    assert flows.drop(columns="h0").sum(axis=1).max() <= 6 + 1e-6
    assert result.summary["feeder_overload_kw"] == 0


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    """Four homes on two ways of writing one tariff; h1 has the only car. It keeps all that h0 was sent."""
    visit = EV(id="car", arrival="2025-06-02 08:00", departure="2025-06-02 13:00", energy_kwh=9, charge_kw=7.4)
    community = changed(
        village().model_copy(update={"tariff": Tariff(import_price=0.3, export_price=0.04)}), "h1", evs=(visit,)
    )
    community = changed(community, "h2", tariff=Tariff(import_price=SpotPrice(spot=0.1, margin=0.2)))
    pilot = Pilot(tmp_path_factory.mktemp("first"), community)
    pilot.sent = []
    with before_answers("h0", lambda participant, request: pilot.sent.append(request)):
        pilot.result = pilot.run(**QUICK)
    return pilot


@pytest.fixture
def pilot(first_day, tmp_path):
    """A copy of all parties' folders after the first day."""
    return first_day.copied_to(tmp_path / "copy")


def test_one_tariff_written_in_two_ways_is_one(first_day):
    assert first_day.result.summary["pilot"]["sharing"] == ["h0", "h1", "h2", "h3"]


def test_a_period_run_again_without_one_home_opens_no_sum(pilot):
    result = pilot.run(absent=["h3"], **QUICK)
    assert pilot.transcript("sum") == [] and result.summary["pilot"]["alone"] == ["h0", "h1", "h2"]


def test_members_refuse_that_by_themselves_if_the_coordinator_has_lost_its_ledger(pilot):
    shutil.rmtree(pilot.folder / "ledger")
    pilot.run(absent=["h3"], **QUICK)
    assert pilot.transcript("answer") == []
    assert all("earlier run of this period" in own(pilot, member)["warnings"][-1] for member in pilot.members)


def test_only_what_the_search_and_the_rule_need_is_opened(first_day):
    opened = {f"{entry['operation']}.{name}" for entry in first_day.transcript("sum") for name in entry["sums"]}
    assert not {name for name in opened if name.startswith("sum_base_loads") or name.endswith("exchange_kw")}
    assert {name for name in opened if name.startswith(("sum_alone", "draw_up"))} == {
        "sum_alone_costs.cost",
        "draw_up_account.losses",
        "draw_up_account.gains",
    }


def test_power_ranges_are_flat_and_show_no_car(first_day):
    (reach,) = (entry["sums"] for entry in first_day.transcript("sum") if entry["operation"] == "start_admm")
    members = first_day.community.buildings.members(first_day.community.parameters())
    low_kw, high_kw = np.sum([member.net_range_kw() for member in members], axis=0)
    assert np.ptp(reach["high_kw"]) == np.ptp(reach["low_kw"]) == 0
    assert reach["high_kw"][0] > 1.2 * high_kw.max() and reach["low_kw"][0] < low_kw.min()


def test_a_member_is_sent_no_sum_of_loads(first_day):
    arrays = [value for sent in first_day.sent for call in sent.calls for value in call.arguments.values()]
    arrays += [value for _, value in first_day.sent[-1].sheet.own]
    sent = np.vstack([np.frombuffer(each.data).reshape(-1, 24) for each in arrays if isinstance(each, Numbers)])
    sums = [entry["sums"] for entry in first_day.transcript("sum") if "deficit_kw" in entry["sums"]]
    loads = np.vstack([each[name] for each in sums for name in ("deficit_kw", "surplus_kw")])
    assert not (np.isclose(sent[:, None], loads[None], rtol=1e-9) & (loads > 0)).any()


def test_check_and_report_work_on_a_members_folder(pilot):
    folder = pilot.homes["h1"] / "result"
    assert check(folder).passed and check(pilot.community, folder).passed
    assert "worked out again from the signed terms" in commonwatt.report(folder).read_text(encoding="utf-8")
    assert "load_kw differs" in str(check(changed(pilot.community, "h1", load=1.0), folder).faults)


def test_check_finds_a_bill_or_an_ending_that_was_altered(pilot):
    folder = pilot.homes["h0"] / "result"
    bills = pd.read_parquet(folder / "bills.parquet")
    bills.assign(fees=bills["fees"] + 0.01, cost=bills["cost"] + 0.01).to_parquet(folder / "bills.parquet")
    assert "fees is" in check(folder).faults[0]
    signed = json.loads((folder / "signed.json").read_bytes())
    signed["ending"]["text"] = signed["ending"]["text"].replace('"metered":false', '"metered":true')
    (folder / "signed.json").write_text(json.dumps(signed))
    assert "signature on the ending does not hold" in check(folder).faults[0]


def test_a_changed_rule_is_refused_and_shown(pilot):
    pilot.community = next_day(pilot.community).model_copy(update={"sharing": Sharing(fee=0.02, rule="surplus_ratio")})
    pilot.community = changed(pilot.community, "h1", evs=())
    assert pilot.run(**QUICK).summary["pilot"]["sharing"] == []
    assert "rule from mid_market to surplus_ratio" in own(pilot, "h0")["warnings"][-1]
    assert (pilot.homes["h0"] / "offered-terms.json").exists()


def test_rates_that_do_not_follow_the_rule_are_refused(pilot, monkeypatch):
    rates_of = planning.rates_of

    def dearer(pricing):
        return [
            rates.model_copy(update={"buy_price": Numbers.of(pricing.buy_price + 0.01)}) for rates in rates_of(pricing)
        ]

    monkeypatch.setattr(planning, "rates_of", dearer)
    pilot.run(**QUICK)
    assert "do not follow the rule mid_market" in own(pilot, "h0")["warnings"][-1] and not own(pilot, "h0")["sharing"]


def test_the_next_day_keeps_yesterdays_bill_and_an_earlier_day_is_not_expected(pilot):
    folder, yesterday = pilot.homes["h0"] / "result", pilot.community
    bill = (folder / "bills.parquet").read_bytes()
    pilot.community = changed(next_day(yesterday), "h1", evs=())
    pilot.run(**QUICK)
    assert (folder / "2025-06-02/bills.parquet").read_bytes() == bill != (folder / "bills.parquet").read_bytes()
    assert check(folder / "2025-06-02").passed and (pilot.folder / "result/2025-06-02/summary.json").exists()
    pilot.community = yesterday
    pilot.run(**QUICK)
    assert isinstance(error := pilot.members["h0"].exception(), InputError) and "has gone past that" in str(error)


def test_one_absence_among_two_tariffs_of_three_leaves_everyone_a_plan(tmp_path):
    community = village(6, own_tariffs=(0, 1, 2))
    result = Pilot(tmp_path, community).run(absent=["h0"], **QUICK)
    assert_valid(without(community, "h0"), result)
    assert [result.summary["pilot"][key] for key in ("sharing", "alone")] == [["h3", "h4", "h5"], ["h1", "h2"]]


def test_after_a_power_cut_at_all_parties_the_same_pool_shares(tmp_path, monkeypatch):
    pilot, collect, answer = Pilot(tmp_path, community := village()), Board.collect, Participant.answer

    def coordinator_dies(self, envelopes, numbers, seconds):
        if envelopes["h0"].turn != (1, 3):
            return collect(self, envelopes, numbers, seconds)
        while not all(run.done() for run in pilot.members.values()):
            collect(self, envelopes, numbers, 0.05)
        raise Killed

    def member_dies(self, request):
        if request.turn == (1, 3):
            raise Killed
        return answer(self, request)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Board, "collect", coordinator_dies)
        patch.setattr(Participant, "answer", member_dies)
        pilot.run(**QUICK)
    assert all(isinstance(run.exception(), Killed) for run in pilot.members.values())
    result = pilot.run(**QUICK)
    assert_valid(community, result)
    assert (len(result.summary["pilot"]["sharing"]), result.summary["pilot"]["searches"]) == (4, 2)


def full_disk(folder, write):
    def failing(path, *arguments):
        if folder in (path, *path.parents):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, *arguments)

    return failing


def test_a_member_that_cannot_keep_its_ledger_goes_alone_and_the_rest_share(tmp_path, monkeypatch):
    pilot = Pilot(tmp_path, community := village())
    monkeypatch.setattr(home, "replace_file", full_disk(pilot.homes["h2"], home.replace_file))
    result = pilot.run(**QUICK)
    assert_valid(community, result)
    assert result.summary["pilot"]["sharing"] == ["h0", "h1", "h3"]
    assert "No space left" in own(pilot, "h2")["warnings"][-1]


def test_an_ending_that_could_not_be_written_is_fetched_again(tmp_path, monkeypatch):
    pilot = Pilot(tmp_path, community := village())
    with monkeypatch.context() as patch:
        patch.setattr(billing, "staged", full_disk(pilot.homes["h2"], billing.staged))
        with pytest.raises(AssertionError):
            assert_valid(community, pilot.run(timeout=3.0, **QUICK))
    assert isinstance(pilot.members["h2"].exception(), OSError)
    sums = read_result(pilot.folder / "result")
    with ThreadPoolExecutor() as threads:
        again = threads.submit(pilot.take_part, list(community.buildings)[2])
        coordinate(pilot.folder, community, pilot.listening(), pilot.folder / "result", Options(Settings()))
    bills = [read_result(own / "result").cost for own in pilot.homes.values()]
    assert again.result().summary["sharing"] and sum(bills) == pytest.approx(sums.cost, abs=1e-9)
