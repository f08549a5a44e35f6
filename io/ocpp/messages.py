"""The payload of a `SetChargingProfile` request in OCPP 1.6, 2.0.1 and 2.1."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from commonwatt.community.spec import Positive, Spec
from commonwatt.io.ocpp.periods import Period


class Dialect(Spec):
    """What the chargers take. `voltage` is from phase to neutral, and counts with `phases` only for amperes."""

    version: Literal["1.6", "2.0.1", "2.1"]
    unit: Literal["W", "A"]
    voltage: Positive
    phases: Literal[1, 2, 3]
    # The schemas of 2.0.1 and 2.1 allow no more.
    max_periods: Annotated[int, Field(ge=1, le=1024)]

    @property
    def level_kw(self) -> float:
        """The power of the smallest amount that a message states: 1 W, or 0.1 A."""
        return 0.001 if self.unit == "W" else 0.1 * self.voltage * self.phases / 1000


class Connector(NamedTuple):
    """Where a car is plugged in, and the transaction if one is under way."""

    number: int = 1
    transaction: str = ""


def payload(
    number: int, start: int, periods: Sequence[Period], connector: Connector, dialect: Dialect
) -> dict[str, Any]:
    """`start` is in seconds since 1970. Without a transaction, it is the connector's default for the stay's times."""
    *offsets, duration = accumulate((period.seconds for period in periods), initial=0)
    discharges = any(period.level < 0 for period in periods)
    schedule = {
        "startSchedule": _time(start),
        "duration": duration,
        "chargingRateUnit": dialect.unit,
        "chargingSchedulePeriod": [
            _period(offset, round(period.level), discharges, dialect)
            for offset, period in zip(offsets, periods, strict=True)
        ],
    }
    profile: dict[str, Any] = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxProfile" if connector.transaction else "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
    }
    if connector.transaction:
        profile["transactionId"] = int(connector.transaction) if dialect.version == "1.6" else connector.transaction
    else:
        profile |= {"validFrom": _time(start), "validTo": _time(start + duration)}
    if dialect.version == "1.6":
        whole = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": connector.number, "csChargingProfiles": whole}
    whole = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": connector.number, "chargingProfile": whole}


def _period(offset: int, level: int, discharges: bool, dialect: Dialect) -> dict[str, Any]:
    """A limit only holds a car back, so a stay that discharges has set points."""
    amount = level if dialect.unit == "W" else level / 10
    rate = {"operationMode": "CentralSetpoint", "setpoint": amount} if discharges else {"limit": amount}
    return {"startPeriod": offset, **rate, **({"numberPhases": dialect.phases} if dialect.unit == "A" else {})}


def _time(epoch: int) -> str:
    return f"{datetime.fromtimestamp(epoch, UTC):%Y-%m-%dT%H:%M:%SZ}"
