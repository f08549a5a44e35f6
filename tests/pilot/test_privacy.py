"""What a curious coordinator can make of its transcript."""

import threading
from base64 import urlsafe_b64decode

import numpy as np
import pytest

from commonwatt.pilot.protocol import fixed_point
from commonwatt.pilot.protocol.masks import Masks
from support.pilot import Pilot, assert_valid, before_answers, killed, village, without

# Long enough for a member that is alive, on a busy machine too.
TIMEOUT = 4.0


def profiles_read_from(pilot, member):
    """The member's exchange with the community and the grid, as each of its answers with a plan gives it."""
    operations = {tuple(entry["turn"]): entry["operation"] for entry in pilot.transcript("sum")}
    for entry in pilot.transcript("answer"):
        if entry["member"] == member and operations[tuple(entry["turn"])] in ("respond", "recall"):
            values = fixed_point.decode(fixed_point.from_bytes(urlsafe_b64decode(entry["sealed"])))
            deficit_kw, surplus_kw = values[:48].reshape(2, 24)
            yield deficit_kw - surplus_kw


def net_kw(result, member):
    return result.flows.loc[result.flows["building"] == member, "net_kw"].to_numpy()


def likeness(pilot, result):
    """The correlation of every profile read with the true one."""
    pairs = [(read, net_kw(result, member)) for member in pilot.homes for read in profiles_read_from(pilot, member)]
    return np.array([np.corrcoef(*pair)[0, 1] for pair in pairs])


def test_an_unmasked_transcript_gives_each_profile_away(tmp_path, monkeypatch):
    monkeypatch.setattr(Masks, "_mask", lambda *_: 0)
    pilot = Pilot(tmp_path, village())
    result = pilot.run()
    for member in pilot.homes:
        assert list(profiles_read_from(pilot, member))[-1] == pytest.approx(net_kw(result, member), abs=1e-9)
    assert likeness(pilot, result).mean() > 0.9


def test_a_masked_transcript_is_no_better_than_chance(tmp_path):
    pilot = Pilot(tmp_path, village())
    found = likeness(pilot, pilot.run())
    # Noise has correlations with mean 0 and this spread; the margins are over five standard errors.
    chance = 1 / np.sqrt(23)
    assert len(found) >= 30
    assert abs(found.mean()) < 6 * chance / np.sqrt(len(found))
    assert found.std() < chance * (1 + 6 / np.sqrt(2 * len(found)))
    # A mask used twice would leave the small change between two rounds.
    changes = np.diff(list(profiles_read_from(pilot, "h0")), axis=0)
    assert (np.median(np.abs(changes), axis=1) > 1e9).all()


def first_sums(pilot, operation):
    """The first sum of that operation in each search."""
    found = {}
    for entry in pilot.transcript("sum"):
        if entry["operation"] == operation:
            found.setdefault(entry["turn"][0], {name: np.array(values) for name, values in entry["sums"].items()})
    return list(found.values())


def pools(pilot):
    return sorted({frozenset(entry["members"]) for entry in pilot.transcript("sum")}, key=len, reverse=True)


def test_a_killed_member_leaves_a_valid_plan_and_hides_among_three(tmp_path):
    pilot = Pilot(tmp_path, community := village(8))
    with killed("h3"):
        result = pilot.run(timeout=TIMEOUT)
    assert_valid(without(community, "h3"), result)
    before, after = pools(pilot)
    assert before - after == {"h3", *result.summary["pilot"]["alone"]} and len(before - after) == 3
    assert [1, 5] not in [entry["turn"] for entry in pilot.transcript("sum")]
    assert result.summary["shared_kwh"] > 0


def test_a_pool_too_small_to_hide_a_dropout_opens_no_further_sum(tmp_path):
    pilot = Pilot(tmp_path, community := village())
    with killed("h3"):
        result = pilot.run(timeout=TIMEOUT)
    assert_valid(without(community, "h3"), result)
    assert len(pools(pilot)) == 1
    assert result.cost == pytest.approx(result.bills["cost_alone"].sum())


def test_replanning_keeps_the_feeder_and_repeats_no_sum(tmp_path):
    community = village(feeder={"import_limit_kw": 6.5})
    pilot = Pilot(tmp_path / "replan", community, after_dropout="replan")
    with killed("h3"):
        result = pilot.run(timeout=TIMEOUT, allowances=["0"])
    assert_valid(without(community, "h3"), result)
    assert result.status == "optimal" and "estimate of their load" in result.summary["warnings"][0]
    # The same three on their own show what they would have repeated.
    plain = Pilot(tmp_path / "plain", without(community, "h3"))
    plain.run()
    (repeated,), (_, blurred) = first_sums(plain, "start_admm"), first_sums(pilot, "start_admm")
    assert blurred["size_kw"] != repeated["size_kw"]
    assert (blurred["low_kw"] <= repeated["low_kw"]).all() and (blurred["high_kw"] >= repeated["high_kw"]).all()
    assert not np.allclose(first_sums(pilot, "respond")[1]["net_kw"], first_sums(plain, "respond")[0]["net_kw"])


def test_replanning_still_leaks_an_estimate_which_is_why_it_is_not_the_default(tmp_path):
    pilot = Pilot(tmp_path, community := village(), after_dropout="replan")
    with killed("h3"):
        pilot.run(timeout=TIMEOUT)
    sums = {tuple(entry["turn"]): entry["sums"] for entry in pilot.transcript("sum")}
    difference_kw = np.subtract(sums[1, 4]["net_kw"], sums[2, 4]["net_kw"])
    lost = community.buildings.members(community.parameters())[3]
    assert np.corrcoef(difference_kw, lost.base_kw)[0, 1] > 0.5


def test_once_base_loads_are_summed_even_replanning_protects(tmp_path):
    pilot = Pilot(tmp_path, community := village(sharing={"rule": "surplus_ratio"}), after_dropout="replan")
    with killed("h3", when=lambda request: request.calls[-1].operation == "draw_up_account"):
        result = pilot.run(timeout=TIMEOUT)
    assert_valid(without(community, "h3"), result)
    assert len(first_sums(pilot, "sum_base_loads")) == len(pools(pilot)) == 1


def test_a_late_answer_is_not_taken(tmp_path):
    pilot = Pilot(tmp_path, community := village(), after_dropout="replan")
    late = threading.Event()

    def stall(participant, request):
        if request.turn == (1, 5):
            late.wait(60)

    def release(participant, request):
        if request.turn == (2, 0):
            late.set()
            pilot.members["h3"].exception(60)

    with before_answers("h3", stall), before_answers("h0", release):
        result = pilot.run(timeout=TIMEOUT)
    assert_valid(community, result)
    assert "too late" in pilot.members["h3"].result().summary["warnings"][-1]
    assert max(entry["turn"] for entry in pilot.transcript("answer") if entry["member"] == "h3") == [1, 4]
