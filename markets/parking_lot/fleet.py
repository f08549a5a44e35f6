"""The lot as a building, with its listed and its drawn cars."""

from zlib import crc32

from commonwatt.community.building import Building
from commonwatt.community.errors import InputError
from commonwatt.community.spec import require_unique
from commonwatt.markets.cars import Car, CarSettings, most_kwh
from commonwatt.markets.fleets import cars_of
from commonwatt.markets.parking_lot.scenario import Lot, Scenario


class ParkedLot(Building):
    """`wanted_soc` holds each drawn car's target as asked. The car itself has the most that its stay allows."""

    cars: tuple[Car, ...]
    wanted_soc: dict[str, float]

    @property
    def short_stays(self) -> int:
        return sum(self.wanted_soc.get(car.id, 0.0) > car.wanted_soc + 1e-9 for car in self.cars)


def parked_lot(scenario: Scenario) -> ParkedLot:
    horizon, lot = scenario.horizon, scenario.lot
    tables = [lot.commuters.stays(horizon, scenario.seed)] if lot.commuters else []
    tables += [fleet.stays(horizon, scenario.random(crc32(fleet.id.encode()))) for fleet in lot.fleets]
    cars, wanted_soc = [_in_lot(car, lot) for car in lot.cars], {}
    for drawn in (car for stays in tables for car in cars_of(stays, horizon)):
        soc = min(max(drawn.soc, lot.min_soc or 0.0), 1.0 if lot.max_soc is None else lot.max_soc)
        car = _in_lot(drawn._trusted_copy({"initial_soc": soc}), lot)
        wanted_soc[car.id], reach = car.wanted_soc, most_kwh(car.visit(), horizon) / (car.capacity_kwh or 1.0)
        cars.append(car._trusted_copy({"target_soc": min(car.wanted_soc, soc + reach)}))
    try:
        require_unique((car.id for car in (*cars, *lot.evs)), "car")
    except ValueError as error:
        raise InputError(f"lot: {error}") from None
    return ParkedLot(id="lot", connection=lot.connection, evs=lot.evs, cars=tuple(cars), wanted_soc=wanted_soc)


def _in_lot(car: Car, lot: Lot) -> Car:
    """With the lot's settings where it has none of its own."""
    keys = {
        key: value for one in (lot, car) for key, value in one if key in CarSettings.model_fields and value is not None
    }
    if "charge_kw" not in keys:
        raise InputError(f"lot, car {car.id}: charge_kw is missing; give it for the lot or for the car")
    if car.capacity_kwh is None:
        keys.pop("target_soc", None)
    if keys.get("min_soc", 0.0) > (high := keys.get("max_soc", 1.0)) or keys.get("target_soc", 0.0) > max(
        high, car.soc
    ):
        raise InputError(f"lot, car {car.id}: min_soc and target_soc must not be above max_soc {high:g}; lower them")
    return car._trusted_copy({"discharge_kw": keys["charge_kw"]} | keys)
