"""How a coordinator runs, checked once."""

from dataclasses import dataclass, field

from commonwatt.community.errors import InputError
from commonwatt.coordinator.settings import Settings
from commonwatt.io.results import result_names
from commonwatt.pilot.protocol.terms import Allowance


@dataclass(frozen=True)
class Options:
    """`wait` is the seconds that members have to join, and `timeout` those that they have for an answer."""

    settings: Settings
    wait: float = 600.0
    timeout: float = 60.0
    format: str = "parquet"
    allowances: dict[str, Allowance] = field(default_factory=dict)

    def __post_init__(self) -> None:
        result_names(self.format)
        for name in ("wait", "timeout"):
            require_seconds(name, getattr(self, name))


def require_seconds(name: str, seconds: float) -> None:
    if not 0 < seconds <= 1e6:
        raise InputError(f"{name}: {seconds!r} is not a number of seconds above 0 and up to a million")
