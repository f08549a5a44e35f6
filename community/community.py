"""A community as its users declare it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, overload

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, model_validator

from commonwatt.community.building import Building
from commonwatt.community.currencies import currency_of
from commonwatt.community.display import ROWS_SHOWN, brief, first_of, html_table
from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_name
from commonwatt.community.file_keys import without_file_keys
from commonwatt.community.gathering import Placed
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.network.declared import Network
from commonwatt.community.parameters import CO2, Feeder, Parameters, Sharing, Tariff
from commonwatt.community.spec import Spec, keys_of, require_unique

_BUILDINGS_AT_ONCE, _STEPS_AT_ONCE = 10_000, 10_000_000
_IDS_SHOWN = 5


class BuildingSource(ABC):
    """A community's buildings, which may still be in their files.

    `buildings["lab"]` is the building with that id, and `buildings[0]` the first. Iterating gives every building, and
    `keys()` their ids.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __iter__(self) -> Iterator[Building]: ...

    @abstractmethod
    def part(self, start: int, stop: int) -> "BuildingSource":
        """The buildings from `start` up to `stop`, still unread. A part is small to send, and reads only its own."""

    def members(self, params: Parameters) -> list[Member]:
        return [building.member(params) for building in self]

    def split(self, count: int) -> list["BuildingSource"]:
        edges = [len(self) * k // count for k in range(count + 1)]
        return [self.part(start, stop) for start, stop in pairwise(edges)]

    def for_horizon(self, horizon: Horizon) -> "BuildingSource":
        """The same buildings, with their tables of visits read for another horizon."""
        return self

    def keys(self) -> list[str]:
        """The ids, in order."""
        return [building.id for building in self]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.keys())}

    def __contains__(self, building: object) -> bool:
        return (building.id if isinstance(building, Building) else building) in self._positions

    @overload
    def __getitem__(self, key: str | int) -> Building: ...

    @overload
    def __getitem__(self, key: slice) -> list[Building]: ...

    def __getitem__(self, key: str | int | slice) -> Building | list[Building]:
        if isinstance(key, slice):
            wanted = range(len(self))[key]
            return list(self.part(min(wanted), max(wanted) + 1))[:: wanted.step] if wanted else []
        if isinstance(key, str):
            if key not in self._positions:
                raise KeyError(unknown_name("building", key, self._positions))
            key = self._positions[key]
        elif not -len(self) <= key < len(self):
            raise IndexError(f"there is no position {key} among {len(self):,} buildings; give an id as text")
        position = key % len(self)
        return next(iter(self.part(position, position + 1)))

    def __repr__(self) -> str:
        try:
            names = f": {first_of(self.part(0, min(len(self), _IDS_SHOWN)).keys(), len(self))}"
        except InputError:
            names = ""  # Whatever uses the buildings will say what is wrong with them.
        return f"<{len(self):,} building{'s' * (len(self) != 1)}{names}>"

    def _repr_html_(self) -> str:
        try:
            shown = [keys_of(building) for building in self[:ROWS_SHOWN]]
        except InputError as error:
            return html_table(repr(self), [[error]])
        columns = [key for key in Building.model_fields if any(key in keys for keys in shown)]
        rows = ([brief(keys[key]) if key in keys else "" for key in columns] for keys in shown)
        return html_table("Buildings", rows, columns, len(self) - len(shown))


@dataclass(frozen=True, repr=False)
class ListedBuildings(BuildingSource):
    buildings: Sequence[Building]

    def __len__(self) -> int:
        return len(self.buildings)

    def __iter__(self) -> Iterator[Building]:
        return iter(self.buildings)

    def part(self, start: int, stop: int) -> BuildingSource:
        return ListedBuildings(self.buildings[start:stop])


def _parse_buildings(value: BuildingSource | Iterable[Any], info: ValidationInfo) -> BuildingSource:
    if isinstance(value, BuildingSource):
        horizon = (info.data or {}).get("horizon")
        return value if horizon is None else value.for_horizon(horizon)
    buildings = TypeAdapter(tuple[Building, ...]).validate_python(value, context=info.context)
    require_unique((building.id for building in buildings), "building")
    if not buildings:
        raise ValueError("a community needs at least one building")
    return ListedBuildings(buildings)


if TYPE_CHECKING:
    Buildings = BuildingSource
else:
    Buildings = Annotated[Any, PlainValidator(_parse_buildings, json_schema_input_type=list[Building | str])]


class Community(Spec):
    """Buildings that may share energy over one horizon.

    Attributes:
        name: What reports call it.
        currency: The currency of every price and cost. Nothing is converted.
        horizon: The planned period and its step.
        tariff: The retail prices of every building that has none of its own.
        sharing: The fee on shared energy, and the rule that splits the money.
        feeder: The limits and the peak charge of the shared connection.
        network: The buses and branches between the buildings, if their voltages and loading count.
        co2: The emissions of imported energy, and any price on them.
        buildings: The members. Give a list of `Building`, or a DataFrame with a row for each.
    """

    name: str = "Community"
    currency: str = "EUR"
    horizon: Horizon
    tariff: Tariff = Tariff()
    sharing: Sharing = Sharing()
    feeder: Feeder = Feeder()
    network: Network | None = None
    co2: CO2 | None = None
    buildings: Buildings
    _file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _as_in_a_file(cls, data: Any) -> Any:
        return without_file_keys(data)

    def filed(self, roster: BuildingSource, file: str) -> Self:
        """The community with the buildings of a scenario file, which its errors will name."""
        community = self._trusted_copy({"buildings": roster})
        community._file = file
        return community

    # Both need files, which this layer knows nothing of, so each hands over to `io` when it is called.

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with some keys changed.

        Args:
            changes: New values by dotted key, as in a study's sweep: `{"sharing.fee": 0.02,
                "buildings.*.batteries.*.capacity_kwh": 10}`. In a list, a step is an id, a position from 0 or `*`,
                and None removes the entry.

        Raises:
            InputError: A key is unknown or matches nothing, or a value is not allowed.
        """
        changed: Self = import_module("commonwatt.io.scenario.changing").changed(self, changes)
        return changed

    def save(self, folder: str | PathLike[str]) -> Path:
        """Writes `community.yaml` into a folder, with all the data that it needs, and returns that file.

        Args:
            folder: Made if it is missing. An earlier save there is replaced, and no other file is touched.

        Raises:
            InputError: A file is in the way that commonwatt did not write, or that has been edited since.
        """
        file: Path = import_module("commonwatt.io.scenario.saving").save(self, Path(folder))
        return file

    def _repr_html_(self) -> str:
        rows = ((key, brief(value)) for key, value in self.__repr_args__() if key != "buildings")
        return html_table("Community", rows) + self.buildings._repr_html_()

    def parameters(self) -> Parameters:
        with Placed(lambda fault: f"{fault} (declared in {self._file})" if self._file else fault):
            params = Parameters.of(self.horizon, self.tariff, self.sharing, self.feeder)
            params = params.with_network(self.network).with_co2(self.co2)
            return replace(params, currency=currency_of(self, self.horizon))

    def terms(self) -> Parameters:
        """The name under which `parameters` was released."""
        return self.parameters()


def require_unique_ids(ids: Iterable[str]) -> None:
    try:
        require_unique(ids, "building")
    except ValueError as error:
        raise InputError(f"buildings: {error}") from None


def read_everything(community: Community) -> list[str]:
    """Reads every file, and raises InputError on bad input. Returns the buildings' notes."""
    params, source = community.parameters(), community.buildings
    at_once = min(_BUILDINGS_AT_ONCE, _STEPS_AT_ONCE // params.horizon.steps)
    parts = source.split(-(-len(source) // at_once))
    notes = [(member.id, member.notes) for part in parts for member in part.members(params)]
    require_unique_ids(name for name, _ in notes)
    return [note for _, own in notes for note in own]
