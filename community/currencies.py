"""Prices are never converted, so all that name a currency must name the same one."""

import re
import warnings
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import combinations

from pydantic import BaseModel

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import SeriesSource

_CODE = re.compile(
    r"(?<![a-z])(aud|bgn|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|huf|inr|isk|jpy|krw|mxn|nok|nzd|pln|ron|rsd|sek|sgd|uah|usd"
    r"|zar)(?![a-z])"
)
# Each sign or word, and the currencies that it may stand for.
_SIGNS = {
    r"€|\beuros?\b|\beurocents?\b": "EUR",
    r"£|\bpence\b|\bp ?/ ?kwh": "GBP",
    r"\$": "USD AUD BRL CAD HKD MXN NZD SGD",
    r"\bkr\b|\b[øöo]re\b": "DKK NOK SEK ISK",
    r"\bz[łl]\b": "PLN",
    r"\bk[čc]\b": "CZK",
    r"\bft\b": "HUF",
    r"\brp\b|\brappen\b": "CHF",
    r"¥": "JPY CNY",
    r"₩": "KRW",
}
# A series is a price if its key, or a key above it, has one of these words.
_PRICE_KEY = re.compile(r"price|cost|fee\b|penalty|upkeep|markets|parking")


@lru_cache(maxsize=4096)
def currencies_in(text: str) -> frozenset[str]:
    """Those that a header, a unit or a scenario's `currency` may mean. A code settles what a sign leaves open."""
    plain = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", text).lower()
    if codes := _CODE.findall(plain):
        return frozenset(map(str.upper, codes))
    return frozenset(code for sign, codes in _SIGNS.items() if re.search(sign, plain) for code in str.split(codes))


def _listed(label: str) -> str:
    return " or ".join(sorted(currencies_in(label)))


def require_currency(spec: BaseModel, horizon: Horizon, currency: str, whose: str = "the scenario") -> str:
    """Refuses a price in `spec` that names another currency. What `currency` leaves open, the first such price sets."""
    for key, source in _prices(spec, ""):
        try:
            labels = source.price_labels(horizon)
        except InputError:
            continue  # The read that needs the values will say what is wrong, and where.
        for one, other in combinations(filter(currencies_in, labels), 2):
            if currencies_in(one).isdisjoint(currencies_in(other)):
                raise InputError(
                    f"{key}: {other!r} is in {_listed(other)}, but {one!r} is in {_listed(one)}. Nothing is "
                    "converted: make its `unit` agree with its column's header"
                )
        for label in labels:
            named, wanted = currencies_in(label), currencies_in(currency)
            if named and (not wanted or named < wanted):
                currency, whose = _listed(label), key
            elif named and named.isdisjoint(wanted):
                raise InputError(
                    f"{key}: {label!r} is in {_listed(label)}, but {whose} is in {currency}. Nothing is "
                    f"converted: give prices in one currency, and name it with the scenario's key `currency`"
                )
    return currency


def currency_of(scenario: BaseModel, horizon: Horizon) -> str:
    """The one currency of a scenario's prices. Where it names none, its prices need only agree with each other."""
    label = str(dict(scenario)["currency"])
    if "currency" in scenario.model_fields_set:
        return require_currency(scenario, horizon, label)
    found = require_currency(scenario, horizon, "") or label
    if currencies_in(label).isdisjoint(currencies_in(found)):
        message = f"the prices are in {found}, but results are labelled {label}; set the scenario's `currency`"
        warnings.warn(message, CommonwattWarning, stacklevel=2)
    return found


def _prices(spec: BaseModel, place: str) -> Iterator[tuple[str, SeriesSource]]:
    for name in filter(spec.model_fields_set.__contains__, _keys_to_search(type(spec))):
        value = getattr(spec, name)
        for entry in value if isinstance(value, tuple) else (value,):
            if isinstance(entry, SeriesSource) and _PRICE_KEY.search(place + name):
                yield place + name, entry
            if isinstance(entry, BaseModel):
                if not _keys_to_search(type(entry)):
                    break
                yield from _prices(entry, f"{place}{name}.")


@cache
def _keys_to_search(model: type[BaseModel]) -> tuple[str, ...]:
    """Those that may hold a series or a section. A visit has none, which keeps a long list of them quick."""
    fields = model.model_fields.items()
    return tuple(
        name for name, field in fields if re.search(r"\bAny\b|commonwatt\.(?!community\.spec)", str(field.annotation))
    )
