"""What every device states, what it may know of its building, and the checks that declarations share."""

from abc import abstractmethod
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Self

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Id, Spec
from commonwatt.community.store import Store

# Why a device has no part in a plan.
OUTSIDE = "lie wholly outside the horizon"
PUT_OFF = "start after the horizon's end, as their window allows, and are not in its cost"


@dataclass(frozen=True)
class ParkingRates:
    """What a driver pays per hour, with a value per step."""

    parked: Array
    idle: Array
    charging: Array
    discharging: Array


@dataclass(frozen=True)
class Site:
    """What a device may need to know of its building. It adds its warnings to `notes`."""

    horizon: Horizon
    load_kw: Array
    import_price: Array
    parking: ParkingRates | None = None
    notes: list[str] = field(default_factory=list)
    pv_kw: Array | float = 0.0


class Device(Spec):
    """States its rules twice, in methods that share no code: a slip in the model must not repeat in its check."""

    # Tells the audit what `Store.is_vehicle` tells the solvers.
    is_vehicle: ClassVar[bool] = False

    id: Id

    @property
    def is_installed(self) -> bool:
        """One that is not, such as a battery of 0 kWh, is no part of its building."""
        return True

    def why_absent(self, horizon: Horizon) -> str:
        """For a device that has no store on this horizon."""
        return OUTSIDE

    @abstractmethod
    def store(self, site: Site) -> Store | None:
        """The device on the site's horizon, or None if it is absent throughout."""

    @abstractmethod
    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        """Checks a plan's powers against the declaration, and works out their energy and their cost."""

    def _days_beyond(self, horizon: Horizon) -> float:
        """For how long after the horizon it has needs that this horizon's plan must allow for."""
        return 0.0

    def _later_store(self, site: Site) -> Store | None:
        """Those needs, at a site whose horizon starts at the end."""
        return self.store(site)

    def _after(self, horizon: Horizon) -> Self:
        """Its declaration for the days after the horizon."""
        return self

    def _require_at_most(self, key: str, limit: str, remedy: str) -> None:
        if getattr(self, key) > getattr(self, limit):
            raise ValueError(f"{key} {getattr(self, key):g} is above {limit} {getattr(self, limit):g}; {remedy}")


def _order_fault(early: str, start: datetime, late: str, end: datetime) -> str:
    return f"{late} {end:%Y-%m-%d %H:%M} is not after {early} {start:%Y-%m-%d %H:%M}; check both dates"


def require_order(early: str, start: datetime, late: str, end: datetime) -> None:
    # A time with an offset and one without can be compared only once the horizon's zone is known.
    if (start.tzinfo is None) == (end.tzinfo is None):
        in_order = start.timestamp() < end.timestamp() if start.tzinfo else start < end
        if not in_order:
            raise ValueError(_order_fault(early, start, late, end))


def span_on(horizon: Horizon, early: str, start: datetime, late: str, end: datetime) -> tuple[float, float]:
    span = horizon.position(start), horizon.position(end)
    if span[1] <= span[0]:
        raise InputError(_order_fault(early, start, late, end))
    return span
