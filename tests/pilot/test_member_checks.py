"""Requests that a member must refuse, handed to it as a faulty coordinator would."""

import re
from inspect import getsource

import numpy as np
import pytest

from commonwatt.coordinator import admm, stages
from commonwatt.pilot.enrolment import read_key
from commonwatt.pilot.member.link import Link
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.member.worker import MemberWorker
from commonwatt.pilot.operator.coordinating import public_parameters
from commonwatt.pilot.protocol.masks import Masks
from commonwatt.pilot.protocol.messages import Invitation, Request
from commonwatt.pilot.protocol.operations import ANSWERS, call_of
from support.pilot import IMPORT_PRICE, Pilot, village

ROW = np.zeros((1, 24))
BEGIN = call_of(
    "begin",
    {
        "import_price": ROW + IMPORT_PRICE,
        "export_price": ROW + 0.04,
        "buy": ROW,
        "sell": ROW,
        "trading": False,
        "price": ROW[0],
    },
)
PRICES = np.ones((2, 24))
RESPOND = {"offers": PRICES, "penalties": PRICES, "prices": PRICES, "penalty": 1.0, "growth": 1.0, "keep": False}


@pytest.fixture(scope="module")
def participant(tmp_path_factory):
    pilot = Pilot(tmp_path_factory.mktemp("members"), community := village(7))
    pilot.listener.close()
    links = [Link(pilot.roster, *read_key(home, pilot.roster), 1.0) for home in pilot.homes.values()]

    def make(k, run=bytes(32)):
        worker = MemberWorker(community.buildings.part(k, k + 1), community.parameters(), "auto")
        return Participant(links[k], Invitation(run=run, params=public_parameters(community)), worker)

    return make


@pytest.fixture
def member(participant):
    """h0, with the signed keys of all seven."""
    everyone = [participant(k) for k in range(7)]
    everyone[0].pool = tuple(each.join.signed for each in everyone)
    return everyone[0]


def begin(member, pool, search=1):
    return member.answer(Request(turn=(search, 0), pool=pool, calls=(BEGIN,)))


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
        member.answer(Request(turn=turn, pool=None if turn[1] else member.pool, calls=(BEGIN,)))


@pytest.mark.parametrize(
    ("operation", "arguments", "words"),
    [
        ("hand_over", {}, "not an operation"),
        ("polish", {}, "not an operation"),
        ("__init__", {}, "not an operation"),
        ("resume", {}, "out of order"),
        ("relax", {}, "no answer"),
        ("respond", RESPOND, "takes offers"),
        ("respond", RESPOND | {"sweeps": 10**9}, "at most"),
        ("respond", RESPOND | {"sweeps": 1, "offers": PRICES[:, :5]}, "in the shape"),
        ("respond", RESPOND | {"sweeps": 1, "offers": np.nan * PRICES}, "finite"),
        ("respond", RESPOND | {"sweeps": 1, "offers": 1.0}, "wrong kind"),
        ("respond", RESPOND | {"sweeps": PRICES}, "wrong kind"),
    ],
)
def test_only_listed_operations_with_sound_arguments_are_performed(member, operation, arguments, words):
    begin(member, member.pool)
    with pytest.raises(ValueError, match=words):
        member.answer(Request(turn=(1, 1), pool=None, calls=(call_of(operation, arguments),)))


def test_every_operation_that_the_search_sums_is_listed():
    asked = set(re.findall(r'\.(?:total|ask)\(\s*"(\w+)"', getsource(admm) + getsource(stages)))
    assert {"begin", "respond"} <= asked <= ANSWERS.keys()
