"""`export_ocpp`: a plan's charging, as a `SetChargingProfile` message for each stay of a car."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError

from commonwatt.api.changes import as_planned
from commonwatt.community.community import Community
from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.io.ocpp.messages import Connector, Dialect, payload
from commonwatt.io.ocpp.periods import ROUNDING_SHARE, Period, fitted
from commonwatt.io.ocpp.stays import Car, Stay, cars_of, plugged_by_result, plugged_by_scenario, stays_of
from commonwatt.io.results import read_result
from commonwatt.io.scenario.faults import faults

# Less than this is a solver's rounding, and no discharging.
_NOISE_KW = 0.0005
# An energy that misses the plan's by less is not worth a warning.
_NOISE_KWH = 0.01
# In tenths of an ampere, the least current that an AC charger can signal to a car.
_LEAST_AC_LEVEL = 60
_DOUBTS = {
    "untimed": "are taken to be plugged in for whole steps, since the result lacks their times; one that comes or "
    "leaves within a step then gets too little, so name the scenario (--scenario)",
    "averaged": "needed more periods than allowed, so some are averaged; that keeps their energy but may pass a limit",
    "weak": "get less than 6 A at times, at which an AC charger pauses; plan them with a min_charge_kw of {:g}",
    "inexact": "get an energy that is over 0.5% off the plan's, since their powers are rounded; allow more periods "
    "(--max-periods), or export in watts",
}


def export_ocpp(
    result: Result | str | PathLike[str],
    version: str = "1.6",
    *,
    scenario: Community | str | PathLike[str] | None = None,
    unit: str = "W",
    voltage: float = 230.0,
    phases: int = 3,
    max_periods: int = 24,
    connectors: Mapping[tuple[str, str], int] | None = None,
    transactions: Mapping[tuple[str, str], str | int] | None = None,
) -> list[dict[str, Any]]:
    """A message for each stay: its `building`, `device`, `energy_kwh`, `action` and the request's `payload`.

    Args:
        result: A plan, or its folder.
        version: That of OCPP, the chargers' protocol: `1.6`, `2.0.1` or `2.1`.
        scenario: The plan's scenario, which has the exact times at which cars come and leave.
        unit: That of the limits: `W` or `A`.
        voltage: Volts of one phase, to turn power into current.
        phases: How many phases a charger uses.
        max_periods: The most periods in one profile.
        connectors: Each car's connector, by building and device. The default is 1.
        transactions: Each car's running transaction, by building and device.
    """
    dialect = _dialect(version=str(version), unit=unit, voltage=voltage, phases=phases, max_periods=max_periods)
    plan = result if isinstance(result, Result) else read_result(result)
    cars, plugged = dict(cars_of(plan)), plugged_by_result(plan)
    if scenario is not None:
        plugged = plugged_by_scenario(as_planned(scenario, plan))
        for building, device in sorted(cars.keys() - plugged.keys()):
            raise InputError(f"the scenario has no car {device} in building {building}; name the plan's own scenario")
    for unknown in sorted({*(connectors or ()), *(transactions or ())} - cars.keys(), key=str):
        raise InputError(f"the plan has no car {unknown!r}; name each by its building and its device")
    horizon, messages = Horizon.model_validate(plan.summary["horizon"]), list[dict[str, Any]]()
    doubts: dict[str, list[Car]] = {doubt: [] for doubt in _DOUBTS}
    doubts["untimed"] = [car for car in cars if car not in plugged]
    for car, rows in cars.items():
        connector = _connector(car, (connectors or {}).get(car, 1), (transactions or {}).get(car, ""), dialect)
        for stay in stays_of(car, rows, horizon, plugged.get(car)):
            periods, is_averaged = _periods(stay, dialect)
            doubts["averaged"] += [car] * is_averaged
            doubts["weak"] += [car] * (unit == "A" and any(0 < each.level < _LEAST_AC_LEVEL for each in periods))
            energy_kwh = sum(each.seconds * each.level for each in periods) * dialect.level_kw / 3600
            doubts["inexact"] += [car] * _is_off(energy_kwh, stay)
            messages.append(
                {
                    "building": car[0],
                    "device": car[1],
                    "energy_kwh": round(energy_kwh, 6),
                    "action": "SetChargingProfile",
                    "payload": payload(len(messages) + 1, stay.edges[0], periods, connector, dialect),
                }
            )
            # A transaction ends when the car leaves.
            connector = connector._replace(transaction="")
    least_kw = _LEAST_AC_LEVEL * dialect.level_kw
    notes = [_about(own, _DOUBTS[doubt].format(least_kw)) for doubt, own in doubts.items() if own]
    for note in notes if cars else ["the plan has no car, so there is no message"]:
        warnings.warn(note, CommonwattWarning, stacklevel=2)
    return messages


def _dialect(**keys: Any) -> Dialect:
    try:
        return Dialect.model_validate(keys)
    except ValidationError as error:
        found = faults(error, Dialect, keys)
        raise InputError("\n".join(f"{place[0]}: {fault}" for place, fault in found.items())) from None


def _connector(car: Car, number: int, transaction: str | int, dialect: Dialect) -> Connector:
    place, text = f"building {car[0]}, {car[1]}", str(transaction)
    if not (str(number).isdecimal() and int(number) >= 1):
        raise InputError(f"{place}: {number!r} is not a connector; they are numbered from 1")
    if text and not (text.removeprefix("-").isdecimal() if dialect.version == "1.6" else len(text) <= 36):
        kind = "a whole number" if dialect.version == "1.6" else "at most 36 characters"
        raise InputError(f"{place}: {text!r} is not a transaction; in OCPP {dialect.version} that is {kind}")
    return Connector(int(number), text)


def _periods(stay: Stay, dialect: Dialect) -> tuple[list[Period], bool]:
    place, discharges = f"building {stay.car[0]}, {stay.car[1]}", stay.power_kw < -_NOISE_KW
    if discharges.any() and dialect.version != "2.1":
        raise InputError(
            f"{place}: the plan discharges it, which OCPP {dialect.version} cannot ask for; export for 2.1 "
            "(--version 2.1), or set its discharge_kw to 0 and solve again"
        )
    levels = np.where(discharges, stay.power_kw, np.maximum(stay.power_kw, 0.0)) / dialect.level_kw
    by_step = [Period(*each) for each in zip(np.diff(stay.edges).tolist(), levels.tolist(), strict=True)]
    if (found := fitted(by_step, dialect.max_periods, stay.min_charge_kw / dialect.level_kw)) is None:
        raise InputError(
            f"{place}: its changes of direction or its pauses need more than {dialect.max_periods} period(s); "
            "allow more (--max-periods)"
        )
    return found


def _is_off(energy_kwh: float, stay: Stay) -> bool:
    planned_kwh = stay.power_kw * np.diff(stay.edges) / 3600
    return bool(abs(energy_kwh - planned_kwh.sum()) > max(ROUNDING_SHARE * np.abs(planned_kwh).sum(), _NOISE_KWH))


def _about(cars: Sequence[Car], doubt: str) -> str:
    return f"{len(set(cars))} car(s), first {cars[0][1]} in building {cars[0][0]}, {doubt}"
