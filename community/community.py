"""A community as its users declare it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import PlainValidator, TypeAdapter, ValidationInfo

from commonwatt.community.building import Building
from commonwatt.community.currencies import currency_of
from commonwatt.community.errors import InputError
from commonwatt.community.gathering import Placed
from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.network.declared import Network
from commonwatt.community.parameters import CO2, Feeder, Parameters, Sharing, Tariff
from commonwatt.community.spec import Spec, require_unique

_BUILDINGS_AT_ONCE, _STEPS_AT_ONCE = 10_000, 10_000_000


class BuildingSource(ABC):
    """Buildings that may still be in their files. A part is small to send, and reads only its own."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __iter__(self) -> Iterator[Building]: ...

    @abstractmethod
    def part(self, start: int, stop: int) -> "BuildingSource":
        """The buildings from `start` up to `stop`, still unread."""

    def members(self, params: Parameters) -> list[Member]:
        return [building.member(params) for building in self]

    def split(self, count: int) -> list["BuildingSource"]:
        edges = [len(self) * k // count for k in range(count + 1)]
        return [self.part(start, stop) for start, stop in pairwise(edges)]


@dataclass(frozen=True)
class ListedBuildings(BuildingSource):
    buildings: Sequence[Building]

    def __len__(self) -> int:
        return len(self.buildings)

    def __iter__(self) -> Iterator[Building]:
        return iter(self.buildings)

    def part(self, start: int, stop: int) -> BuildingSource:
        return ListedBuildings(self.buildings[start:stop])


def _parse_buildings(value: BuildingSource | Iterable[Any], info: ValidationInfo) -> BuildingSource:
    if not isinstance(value, BuildingSource):
        buildings = TypeAdapter(tuple[Building, ...]).validate_python(value, context=info.context)
        require_unique((building.id for building in buildings), "building")
        value = ListedBuildings(buildings)
    if not len(value):
        raise ValueError("a community needs at least one building")
    return value


if TYPE_CHECKING:
    Buildings = BuildingSource
else:
    Buildings = Annotated[Any, PlainValidator(_parse_buildings, json_schema_input_type=list[Building | str])]


class Community(Spec):
    """Buildings that may share energy over one horizon."""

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

    def filed(self, roster: BuildingSource, file: str) -> Self:
        """The community with the buildings of a scenario file, which its errors will name."""
        community = self.model_copy(update={"buildings": roster})
        community._file = file
        return community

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
