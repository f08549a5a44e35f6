"""A spreadsheet's rows of totals among the buildings, which would otherwise count every load twice."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from commonwatt.community.spec import Array, Mask
from commonwatt.io.reader.readings import warn
from commonwatt.io.reader.words import TOTAL, Vocabulary, plain, words
from commonwatt.io.scenario.tables import ROW, Table

_MEAN = Vocabulary("average avg mean mittelwert durchschnitt gemiddeld* moyenne promedio")
_ALL = Vocabulary("all alle tous todos tutti overall")
# Longer words that start like a total, such as Gesamtschule, are names.
_LONGER_WORD = Vocabulary("gesamt(?!summe$).+ total(?!(s|e|t|es|en)$).+")
# What pivot tables call their totals.
_PIVOT_TOTAL = Vocabulary(
    plain(
        "gesamtergebnis teilergebnis ergebnis totalsumma totalsum hovedtotal součet súčet végösszeg sveukupno "
        "итог підсумок άθροισμα σύνολο 総計 总计 總計 총합계 합계"
    )
)
_BESIDE_TOTAL = Vocabulary(
    plain(
        r"grand sub general buildings \d+ geral generale complessivo genel kaikki końcowa celkový result "
        "общий загальний γενικό"
    )
)
# A longer table comes from a program, and only its last rows are looked at.
_SPREADSHEET_ROWS = 20_000
_NUMERIC_TYPES = ("int", "uint", "float", "double", "decimal", "string", "large_string")
_ROUNDING = 0.005


def _total_words(name: str | None) -> list[bool]:
    """For each word that tells something, whether it is one for a total."""
    tokens = [word for word in words(re.sub(r"(?i)^i alt\b", "ialt", name or "")) if not _BESIDE_TOTAL.has(word)]
    return [
        _PIVOT_TOTAL.has(word) or (any(each.has(word) for each in (TOTAL, _MEAN, _ALL)) and not _LONGER_WORD.has(word))
        for word in tokens
    ]


def names_a_total(name: str | None) -> bool:
    """Whether the name says nothing else, unlike "Total garage"."""
    return set(_total_words(name)) == {True}


def total_rows(table: Table, ids: Sequence[str]) -> set[str]:
    """The ids that say so, where the numbers bear it out. A row with only one of the two signs draws a warning."""
    is_long = len(ids) > _SPREADSHEET_ROWS
    named = {name for name in (ids[-3:] if is_long else ids) if any(_total_words(name))}
    if not all(ids) or len(ids) < 2 or not (named or (table.is_text and not is_long)):
        return set()
    rows = table.rows(list(dict.fromkeys(ids))).sort_by(ROW)
    own_ids, numbers = rows[table.key].to_pylist(), _numbers(rows, table.key)
    # Limits and prices may add up by chance, so loads decide where there are any.
    flows = _numbers(rows.select([name for name in ("load", "pv") if name in rows.column_names]), table.key)
    ordinary = np.array([name not in named for name in own_ids])
    totals, notes = set(), []
    for at in np.flatnonzero(~ordinary).tolist():
        name, place = own_ids[at], table.place(rows[ROW][at].as_py())
        telling = flows if (np.abs(flows[at]) > 0).any() else numbers
        if any(_columns_summed(telling, at, group, name) for group in _groups(ordinary, at)):
            totals.add(name)
            notes.append(f"{place}: {name!r} holds the totals of other rows, and is left out")
        elif names_a_total(name):
            notes.append(f"{place}: {name!r} is read as a building; if it is a row of totals, remove it")
    others = ordinary & (np.arange(len(ordinary)) < len(ordinary) - 1)
    if ordinary[-1] and _columns_summed(numbers, len(ordinary) - 1, others, "", fewest=2) >= (
        1 if others.sum() > 4 else 2
    ):
        place = table.place(rows[ROW][-1].as_py())
        notes.append(f"{place}: {own_ids[-1]!r} is the sum of the other rows, yet is read as a building; is it one?")
    warn(notes)
    return totals


def _numbers(rows: pa.Table, key: str) -> Array:
    """A row for each of the table's, with NaN for a cell that is no number."""
    kept = [
        name for name in rows.column_names if name not in (key, ROW) and str(rows[name].type).startswith(_NUMERIC_TYPES)
    ]
    columns = [pd.to_numeric(rows[name].cast(pa.string()).to_pandas(), errors="coerce") for name in kept]
    numbers = np.array([each.to_numpy(np.float64, na_value=np.nan) for each in columns]).reshape(len(kept), len(rows))
    return np.asarray(np.where(np.isfinite(numbers), numbers, np.nan).T)


def _groups(ordinary: Mask, at: int) -> list[Mask]:
    """The rows that a total may be of: all buildings, or those between it and the next total above or below."""
    section = np.cumsum(~ordinary)
    return [ordinary, ordinary & (section == section[at] - 1), ordinary & (section == section[at])]


def _columns_summed(numbers: Array, at: int, group: Mask, name: str, fewest: int = 1) -> int:
    """In how many columns the row is the group's sum, or its mean if the name says so."""
    counts, sums = (np.abs(numbers[group]) > 0).sum(axis=0), np.nansum(numbers[group], axis=0)
    # A name such as "Total garage" may equal one neighbour by chance.
    fewest = max(fewest, 1 if names_a_total(name) or "subtotal" in words(name) else 2)
    if _MEAN.found_in(name) and names_a_total(name):
        sums = sums / np.maximum((~np.isnan(numbers[group])).sum(axis=0), 1)
    return int(((counts >= fewest) & np.isclose(numbers[at], sums, rtol=_ROUNDING if name else 1e-9, atol=0)).sum())
