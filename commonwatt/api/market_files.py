"""Opens a market's scenario file, which may take its buildings from a community's."""

from os import PathLike
from os.path import exists
from pathlib import Path
from typing import Any

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.io.scenario.loading import load, load_spec
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.markets import KINDS, market_module
from commonwatt.markets.borrowing import borrowed
from commonwatt.markets.declaration import MarketScenario
from commonwatt.markets.logs import since
from commonwatt.markets.notes import warn


def load_market(kind: str, path: str | PathLike[str]) -> Any:
    """Reads a market's scenario file, as the `Scenario` of that market's package.

    Args:
        kind: `two-settlement`, `parking-lot`, `realtime` or `aggregator`.
        path: The scenario file, or a folder that holds `scenario.yaml`.
    """
    with noted_warnings() as notes:
        scenario = _read(kind, path, None)
    # Only now is it known how far back its visits are needed.
    if scenario.log_days:
        return _read(kind, path, since(scenario.horizon, scenario.log_days))
    for note in notes:
        warn(note)
    return scenario


def market_in(path: str | PathLike[str]) -> MarketScenario | None:
    """The scenario in a file, if its keys are a market's."""
    scenario: MarketScenario | None = load_market(kind, path) if (kind := _kind_of(path)) else None
    return scenario


def _kind_of(path: str | PathLike[str]) -> str | None:
    """The market whose own required keys a scenario file has most of; None for a community's."""
    folder = Path(path).expanduser()
    is_market_folder = exists(folder / "scenario.yaml") and not exists(folder / "community.yaml")
    try:
        keys = set(YamlOrigin.at(path, in_folder="scenario.yaml" if is_market_folder else "community.yaml").read())
    except InputError:
        return None  # Read as a community's, it gets the same message.
    if not (keys := keys - set(Community.model_fields)):
        return None
    fields = {kind: market_module(kind, "scenario").Scenario.model_fields for kind in KINDS}
    # Beside a community, a market may need no key of its own.
    borrows = "community" in keys
    counts = {kind: sum(borrows or own[key].is_required() for key in keys & set(own)) for kind, own in fields.items()}
    best, second = sorted(counts, key=lambda kind: -counts[kind])[:2]
    if borrows and counts[best] == counts[second]:
        raise InputError(f"{path}: its keys do not tell which market it is for; add that market's own keys")
    return best if counts[best] else None


def _read(kind: str, path: str | PathLike[str], period: Horizon | None) -> MarketScenario:
    """`period` is that for which the buildings' tables of visits are read."""
    module = market_module(kind, "scenario")

    def with_community(keys: dict[str, Any], origin: YamlOrigin) -> dict[str, Any]:
        if "community" not in keys:
            return keys
        if not isinstance(name := keys.pop("community"), str):
            raise origin.refusal(("community",), "give the name of a community's scenario file")
        community = load(origin.beside(name))
        if isinstance(given := keys.get("horizon", {}), dict):
            given = community.horizon.model_dump() | given
        horizon = origin.validate(Horizon, given, ("horizon",))
        if "currency" in keys and "currency" in community.model_fields_set and keys["currency"] != community.currency:
            raise origin.refusal(("currency",), f"the community is in {community.currency}; leave this key out")
        read_for = period or since(horizon, module.Scenario.lent_log_days)
        community = load(origin.beside(name), {"horizon": read_for})
        own: dict[str, Any] = borrowed(keys | {"horizon": horizon}, community, module.borrow)
        return own

    scenario: MarketScenario = load_spec(Path(path), module.Scenario, period, with_community)
    return scenario
