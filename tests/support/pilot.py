"""A small community, and a pilot for it whose parties are threads that talk over real TLS on loopback."""

import copy
import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from commonwatt import Battery, Building, CommonwattWarning, Community, Horizon, Tariff, check, read_result
from commonwatt.community.community import ListedBuildings
from commonwatt.coordinator.settings import Settings
from commonwatt.pilot.enrolment import make_key, make_roster
from commonwatt.pilot.member.membership import take_part
from commonwatt.pilot.member.participant import Participant
from commonwatt.pilot.operator.coordinating import coordinate
from commonwatt.pilot.operator.options import Options
from commonwatt.pilot.operator.service import listen
from commonwatt.pilot.protocol.identity import address_of
from commonwatt.pilot.protocol.terms import allowances_from
from commonwatt.pilot.rehearsal.gathering import gather
from commonwatt.pilot.rehearsal.run import excuse

HORIZON = {"start": "2025-06-02 00:00", "end": "2025-06-03 00:00", "step": "1h", "timezone": "Europe/Lisbon"}
HOURS = np.arange(24)
IMPORT_PRICE = np.where((HOURS >= 17) & (HOURS < 22), 0.3, 0.18)


class Killed(Exception):
    pass


def village(size=4, power=1.0, price=1.0, own_tariffs=(), **keys):
    """Synthetic homes with a battery each and PV on every other. Those in `own_tariffs` have another retailer."""
    random, sun = np.random.default_rng(7), np.maximum(np.sin((HOURS - 6) * np.pi / 13), 0.0)
    battery = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_cost": 0.01 * price}
    buildings = [
        Building(
            id=f"h{k}",
            load=list(power * random.uniform(0.3, 3.0, 24)),
            pv=list(power * 7 * sun * (k % 2)),
            batteries=[Battery(capacity_kwh=power * (4 + k), charge_kw=power * 2, **battery)],
            tariff=Tariff(import_price=0.25 * price) if k in own_tariffs else Tariff(),
        )
        for k in range(size)
    ]
    tariff = Tariff(import_price=list(price * IMPORT_PRICE), export_price=0.04 * price)
    keys = {"sharing": {"fee": 0.02 * price}} | keys
    return Community(horizon=Horizon(**HORIZON), tariff=tariff, buildings=buildings, **keys)


def without(community, *ids):
    rest = ListedBuildings([building for building in community.buildings if building.id not in ids])
    return community.model_copy(update={"buildings": rest})


class Pilot:
    def __init__(self, folder, community, minimum=3, after_dropout="protect"):
        self.community, self.folder, self.listener = community, folder / "operator", listen("127.0.0.1", 0)
        self.homes = {building.id: folder / building.id for building in community.buildings}
        url = f"https://127.0.0.1:{self.listener.getsockname()[1]}"
        cards = [make_key(member, home) for member, home in self.homes.items()]
        self.roster = make_roster(cards, self.folder, url, minimum, after_dropout)

    def copied_to(self, folder):
        """Goes on from the same files, and leaves these as they are."""
        shutil.copytree(self.folder.parent, folder)
        other = copy.copy(self)
        other.folder, other.homes = folder / "operator", {member: folder / member for member in self.homes}
        return other

    def listening(self):
        """The same port for each run."""
        is_closed = self.listener.fileno() < 0
        return listen("127.0.0.1", address_of(self.roster.url)[1]) if is_closed else self.listener

    def run(self, absent=(), wait=60.0, timeout=60.0, allowances=(), **settings):
        """The gathered result. `members` then holds how each member's run ended."""
        options = Options(Settings(**settings), wait, timeout, allowances=allowances_from(allowances))
        listener = self.listening()
        with warnings.catch_warnings(), ThreadPoolExecutor(len(self.homes)) as threads:
            warnings.simplefilter("ignore", CommonwattWarning)
            self.members = {
                building.id: threads.submit(self.take_part, building)
                for building in self.community.buildings
                if building.id not in absent
            }
            for member in absent:
                threads.submit(excuse, self.folder, self.homes[member], 2.0)
            own = coordinate(self.folder, self.community, listener, self.folder / "result", options)
        planned = [member for member, run in self.members.items() if run.exception() is None]
        if not planned:
            return own
        return gather(self.community, own, {member: read_result(self.homes[member] / "result") for member in planned})

    def take_part(self, building):
        home = self.homes[building.id]
        roster = home if (home / "roster.json").exists() else self.folder
        return take_part(lambda horizon: ListedBuildings([building]), roster, home, home / "result", wait=2.0)

    def transcript(self, event):
        lines = (self.folder / "result" / "transcript.jsonl").read_text().splitlines()
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]


@contextmanager
def before_answers(member, hook):
    """Calls `hook(participant, request)` whenever that member is about to answer."""
    answer = Participant.answer

    def hooked(self, request):
        if self.join.signed.hello.member == member:
            hook(self, request)
        return answer(self, request)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Participant, "answer", hooked)
        yield


def killed(member, when=lambda request: request.turn == (1, 5)):
    def die(participant, request):
        if when(request):
            raise Killed

    return before_answers(member, die)


def assert_valid(community, result):
    assert check(community, result).faults == []
