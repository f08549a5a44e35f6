"""Requests that a member must refuse, handed to it as a faulty coordinator would."""

from dataclasses import replace
from pathlib import Path
from secrets import token_bytes

import numpy as np
import pytest

from commonwatt import Horizon, SolverError
from commonwatt.community.matching import TariffGroups
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.pilot.enrolment import read_key, read_service_key
from commonwatt.pilot.member import party
from commonwatt.pilot.member.home import Evidence, Home, Pending
from commonwatt.pilot.member.link import Link
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.operator.coordinating import public_parameters
from commonwatt.pilot.protocol.accounts import DrawUpAccount
from commonwatt.pilot.protocol.identity import signed_by_coordinator
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import Call, Envelope, Invitation
from commonwatt.pilot.protocol.terms import Terms
from commonwatt.pilot.protocol.wire import OPERATIONS, PROTOCOL, Wire, call_of
from support.pilot import HORIZON, IMPORT_PRICE, Pilot, village

ROW, ONES = np.zeros((1, 24)), np.ones(24)
TARIFF = TariffGroups(ROW + IMPORT_PRICE, ROW + 0.04)
BEGIN = tuple(
    map(call_of, (rq.CountOpenEnds(), rq.Begin(TARIFF), rq.StartAdmm(TariffGroups(ROW, ROW), ROW[0], False, ROW[0])))
)
SIGNAL = rq.Signal(ONES, ONES, ONES)
RESPOND = rq.Respond(SIGNAL, SIGNAL, fixed=False, tie_weight=0.0, settling=False, penalty=1.0, growth=1.0, sweeps=1)


@pytest.fixture(scope="module")
def participant(tmp_path_factory):
    pilot = Pilot(tmp_path_factory.mktemp("members"), community := village(7))
    pilot.listener.close()
    links = [Link(pilot.roster, *read_key(home, pilot.roster), 1.0) for home in pilot.homes.values()]

    key, terms = read_service_key(pilot.folder), Terms.of(community, {})

    def make(k, run=bytes(32), home=Path()):
        worker = MemberWorker.reading(community.buildings.part(k, k + 1), community.parameters())
        named = {"roster": pilot.roster.fingerprint, "terms": terms.digest(), "params": public_parameters(community)}
        invitation = signed_by_coordinator(key, Invitation(protocol=PROTOCOL, run=run, **named))
        pending = Pending(
            evidence=Evidence(roster=pilot.roster, invitation=invitation), exchange_secret=token_bytes(32)
        )
        return Participant(links[k], Home(home), pending, worker)

    return make


@pytest.fixture
def member(participant, tmp_path):
    """h0, with the signed keys of all seven."""
    everyone = [participant(k, home=tmp_path) for k in range(7)]
    everyone[0].pool = tuple(each.join.signed for each in everyone)
    return everyone[0]


def begin(member, pool, search=1):
    return member.answer(Envelope(turn=(search, 0), pool=pool, calls=BEGIN))


def test_a_swapped_key_is_refused(member, participant):
    *others, last = member.pool
    forged = last.hello.model_copy(update={"exchange_key": Masks("h6").public_key})
    with pytest.raises(ValueError, match="h6 is not signed"):
        begin(member, (*others, last.model_copy(update={"hello": forged})))
    with pytest.raises(ValueError, match="h6 is from another run"):
        begin(member, (*others, participant(6, run=b"x" * 32).join.signed))


def test_a_pool_that_would_expose_someone_is_refused(member):
    with pytest.raises(ValueError, match="half of the roster"):
        begin(member, member.pool[:2] * 3)
    begin(member, member.pool)
    with pytest.raises(ValueError, match="differs from the earlier sums by fewer than 3"):
        begin(member, member.pool[:6], search=2)
    assert begin(member, member.pool[:4], search=2).turn == (2, 0)


@pytest.mark.parametrize("turn", [(1, 0), (1, 2), (0, 1), (2, 1)])
def test_no_round_is_answered_twice_or_out_of_turn(member, turn):
    begin(member, member.pool)
    with pytest.raises(ValueError, match="does not follow"):
        member.answer(Envelope(turn=turn, pool=None if turn[1] else member.pool, calls=BEGIN))


def responding(**signal):
    return call_of(replace(RESPOND, net=replace(SIGNAL, **signal)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        *[(Call(operation=name, arguments={}), "not an operation") for name in ("hand_over", "polish", "__init__")],
        (call_of(rq.Recall()), "out of order"),
        (call_of(rq.Relax()), "no answer"),
        (call_of(rq.SumBaseLoads()), "mid_market needs no base loads"),
        (call_of(DrawUpAccount()), "without the rates"),
        (call_of(rq.Begin(TariffGroups(ROW, ROW))), "without this member's tariff"),
        (Call(operation="respond", arguments={"sweeps": 1}), "takes net.price"),
        (Call(operation="recall", arguments={"sweeps": 1}), "takes no arguments"),
        (call_of(replace(RESPOND, sweeps=10**9)), "at most"),
        (call_of(rq.LookBeyond(days=8, shortfall_price=0.0)), "at most"),
        (call_of(rq.Adopt(planned=True)), "out of order"),
        (call_of(rq.PlanAlone(Effort())), "at most"),
        (responding(offer=ONES[:5]), "in the shape"),
        (responding(offer=np.nan * ONES), "finite"),
        (responding(offer=1.0), "wrong kind"),
        (call_of(replace(RESPOND, sweeps=ONES)), "wrong kind"),
    ],
)
def test_only_listed_operations_with_sound_arguments_are_performed(member, call, words):
    begin(member, member.pool)
    with pytest.raises(ValueError, match=words):
        member.answer(Envelope(turn=(1, 1), pool=None, calls=(call,)))


def test_the_allow_list_changes_only_on_purpose():
    searching = {
        "begin",
        "start_admm",
        "respond",
        "accept",
        "recall",
        "repair",
        "relax",
        "fix_directions",
        "rethink",
        "price_overlap",
        "exact_bound",
    }
    preludes = {"count_open_ends", "plan_recovery", "look_beyond", "adopt", "propose_known"}
    assert OPERATIONS.keys() == searching | preludes | {
        "plan_alone",
        "sum_alone_costs",
        "sum_base_loads",
        "sum_by_bus",
        "draw_up_account",
    }


def test_a_request_crosses_the_wire_unchanged():
    sent = rq.ExactBound(ONES / 3, -ONES, Effort(absolute_gap=0.1, work=2.0))
    received = Wire(Horizon(**HORIZON), 1).request(Call.model_validate_json(call_of(sent).encoded()))
    assert received.effort == sent.effort
    assert (received.net_price == sent.net_price).all() and (received.exchange_price == sent.exchange_price).all()


def test_a_member_does_not_join_a_coordinator_of_another_protocol(tmp_path, monkeypatch):
    monkeypatch.setattr(party, "PROTOCOL", "another")
    pilot = Pilot(tmp_path, village())
    assert "0 of 4 members joined" in str(pilot.run(wait=1.0).summary["warnings"])
    for run in pilot.members.values():
        assert isinstance(run.exception(), SolverError) and "use the same version" in str(run.exception())
