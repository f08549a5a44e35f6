"""What the coordinator keeps of each run: enough to take it up, to tell its ending again, and to bill it on meters."""

from http import HTTPStatus
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.pilot.archive import replace_file
from commonwatt.pilot.protocol.groups import Tariffs
from commonwatt.pilot.protocol.messages import Ending, Invitation, Join, Message, Numbers, Rates

_OPEN, _CLOSED = "runs/open", "runs/closed"


class Refusal(Exception):
    """A message is turned away, and changes nothing."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Outcome(Message):
    """How a plan, or its metered bill, came out. Without `rates` nobody shares, and `note` says why."""

    note: str | None = None
    failed: bool = False
    rates: tuple[Rates, ...] = ()
    levied: float = 0.0
    refunded: float = 0.0
    peak_kw: float = 0.0
    peak_so_far_kw: float = 0.0
    device_cost: float = 0.0
    # The summed deficit and surplus before flexibility, if the rule needs them.
    base_kw: Numbers | None = None


class State(Message):
    """`pool` is None while members may still join. `folder` is the dated one of a service's run, which is metered."""

    format: Literal[2] = 2
    invitation: Invitation
    folder: str | None = None
    # The scenario's own peak so far, in its first month.
    declared_peak_kw: float = 0.0
    joins: dict[str, Join] = Field(default_factory=dict)
    retired_keys: tuple[bytes, ...] = ()
    search: int = 0
    pool: tuple[str, ...] | None = None
    dropped: tuple[str, ...] = ()
    closing: bool = False
    outcome: Outcome | None = None
    loads: dict[str, bytes] = Field(default_factory=dict)
    savings: dict[str, bytes] = Field(default_factory=dict)
    metered: Outcome | None = None
    is_final: bool = False
    receipts: tuple[str, ...] = ()

    @property
    def horizon(self) -> Horizon:
        return Horizon.model_validate(self.invitation.params.horizon)

    @property
    def present(self) -> list[str]:
        return sorted(self.joins.keys() - set(self.dropped))

    @property
    def sharing(self) -> tuple[str, ...]:
        return (self.pool or ()) if self.outcome is not None and self.outcome.rates else ()

    @property
    def untold(self) -> list[str]:
        """Those who have not said that they hold their last bill."""
        return sorted(set(self.present) - set(self.receipts))

    @property
    def awaits_meters(self) -> bool:
        return self.folder is not None and bool(self.sharing) and not self.is_final

    def tariffs_of(self, members: tuple[str, ...] | list[str]) -> Tariffs:
        return {member: self.joins[member].signed.hello.tariff for member in members}

    def groups_of(self, members: tuple[str, ...] | list[str]) -> Tariffs:
        return {member: self.joins[member].signed.hello.group for member in members}

    def pool_tariffs(self) -> TariffGroups:
        steps = self.horizon.steps
        return TariffGroups.of(self.joins[member].prices.tariff(steps) for member in self.pool or ())

    def is_for(self, other: "State") -> bool:
        """Whether it may stand for the other. A service's peak so far moves as meters come in."""
        ignored = {"run": True, "params": {"peak_so_far_kw": True} if self.folder else {}}
        mine, theirs = (each.invitation.model_dump(exclude=ignored) for each in (self, other))  # type: ignore[arg-type]
        return (mine, self.folder) == (theirs, other.folder)

    def ending(self, member: str, metered: bool = False) -> Ending:
        outcome = self.metered if metered else self.outcome
        assert outcome is not None
        tariff = self.joins[member].signed.hello.tariff if member in self.sharing else None
        return Ending(
            run=self.invitation.run,
            metered=metered,
            note=outcome.note,
            sharing=self.sharing if outcome.rates else (),
            rates=next((rates for rates in outcome.rates if rates.tariff == tariff), None),
            levied=outcome.levied,
            refunded=outcome.refunded,
        )


def read_state(path: Path) -> State:
    try:
        return State.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(f"{path}: not the state of a run of this version; delete it to start a new run") from None


class Runs:
    """The runs that have ended. One stays open while a meter or a receipt is missing."""

    def __init__(self, pilot: Path) -> None:
        self._pilot = pilot

    def save(self, state: State) -> None:
        name = f"{state.horizon.start_epoch:.0f}_{state.invitation.run.hex()[:16]}.json"
        is_open = state.awaits_meters or bool(state.untold)
        replace_file(self._pilot / _OPEN / name, state.encoded())
        if not is_open:
            (self._pilot / _CLOSED).mkdir(exist_ok=True)
            (self._pilot / _OPEN / name).replace(self._pilot / _CLOSED / name)

    def find(self, run: bytes) -> State | None:
        states = map(read_state, self._paths(f"*_{run.hex()[:16]}.json"))
        return next((state for state in states if state.invitation.run == run), None)

    def open(self) -> list[State]:
        return [read_state(path) for path in sorted((self._pilot / _OPEN).glob("[0-9]*.json"))]

    def served(self, first: float, last: float) -> list[State]:
        """A service's runs that start between two times, both included."""
        paths = [path for path in self._paths("[0-9]*.json") if first <= float(path.name.split("_")[0]) <= last]
        return [state for state in map(read_state, paths) if state.folder is not None]

    def _paths(self, pattern: str) -> list[Path]:
        paths = {path.name: path for place in (_CLOSED, _OPEN) for path in (self._pilot / place).glob(pattern)}
        return [paths[name] for name in sorted(paths)]

    def month_so_far(self, period: Horizon) -> list[State]:
        """The service's other runs that start in the same calendar month."""
        month = period.time_at(0).replace(day=1, hour=0, minute=0, second=0, fold=0)
        after = month.replace(year=month.year + month.month // 12, month=month.month % 12 + 1)
        states = self.served(month.timestamp(), after.timestamp() - 1)
        return [state for state in states if state.horizon.start_epoch != period.start_epoch]
