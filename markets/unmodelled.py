"""What a community may declare but no market's model holds. To plan without it would be a silent error."""

from collections.abc import Iterable

from commonwatt.community.building import Building
from commonwatt.community.connection import Connection
from commonwatt.community.devices.pack import Pack


def refuse_in_building(building: Building) -> None:
    for key in ("heat_pumps", "appliances", "inverter_limit_kw"):
        if getattr(building, key):
            raise ValueError(
                f"building {building.id}: this market does not model {key}; remove the key, and count any "
                "electricity that it stands for as load"
            )
    refuse_in_connection(building.connection, f"building {building.id}")
    refuse_in_packs((*building.batteries, *building.vehicles))


def refuse_in_connection(connection: Connection, owner: str) -> None:
    for key in ("peak_price", "standing_charge_per_day"):
        if getattr(connection, key):
            raise ValueError(f"{owner}: this market does not model connection.{key}; remove it")


def refuse_in_packs(packs: Iterable[Pack]) -> None:
    for pack in packs:
        if not isinstance(pack.min_soc, float):
            raise ValueError(f"{pack.id}: this market takes min_soc only as one number, not as a series")
