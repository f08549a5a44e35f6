"""Short views of declarations and results, as text and as HTML."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from html import escape
from typing import Any

import numpy as np
from pydantic import BaseModel

ROWS_SHOWN = 10
_ENTRIES_SHOWN, _LONGEST_TEXT, _LONGEST_VALUE = 3, 60, 200


def brief(value: Any) -> str:
    """A value on part of a line. A long list shows its length and its start."""
    match value:
        case np.ndarray():
            return f"<{value.size:,} values{value_range(value)}>"
        case tuple() | list():
            return _entries(value)
        case datetime():
            return repr(value.isoformat(" ", "auto" if value.second else "minutes"))
        case timedelta():
            return repr(duration_text(value))
        case float():
            return f"{value:.12g}"
        case str() if len(value) > _LONGEST_TEXT:
            return repr(f"...{value[-_LONGEST_TEXT:]}")
    text = repr(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"{type(value).__name__}(...)" if isinstance(value, BaseModel) else f"{text[:_LONGEST_VALUE]}..."


def _entries(entries: Sequence[Any]) -> str:
    shown = [brief(entry) for entry in entries[:_ENTRIES_SHOWN]]
    if len(entries) <= _ENTRIES_SHOWN and sum(map(len, shown)) <= _LONGEST_VALUE:
        return f"[{', '.join(shown)}]"
    if all(hasattr(entry, "id") for entry in entries[:_ENTRIES_SHOWN]):
        return f"<{len(entries):,}: {first_of([entry.id for entry in entries[:_ENTRIES_SHOWN]], len(entries))}>"
    if isinstance(entries[0], BaseModel):
        return f"<{len(entries):,} of {type(entries[0]).__name__}>"
    return f"[{first_of(shown, len(entries))}]"


def first_of(shown: Sequence[str], count: int) -> str:
    return ", ".join([*shown, *["..."] * (count > len(shown))])


def value_range(values: Any) -> str:
    known = values[np.isfinite(values)]
    return f", {known.min():.4g} to {known.max():.4g}" if known.size else ""


def duration_text(length: timedelta) -> str:
    seconds = length.total_seconds()
    size, unit = next(((size, unit) for size, unit in ((3600, "h"), (60, "min")) if not seconds % size), (1, "s"))
    return f"{seconds / size:.12g}{unit}"


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = (), more: int = 0) -> str:
    """Every text is escaped, since ids and names come from other people's files."""

    def line(tag: str, cells: Sequence[object]) -> str:
        written = (f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(written)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    rest = f"<p>and {more:,} more</p>" if more > 0 else ""
    return f"<div><b>{escape(title)}</b><table>{head}<tbody>{body}</tbody></table>{rest}</div>"
