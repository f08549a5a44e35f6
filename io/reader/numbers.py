"""Numbers with decimal commas, grouped digits, other minus signs or a unit beside them."""

import re
import unicodedata
from collections.abc import Iterable
from math import isfinite, nan

_BLANK = re.compile(
    r"[-\u2013\u2014?./*]*|n[/.]?[aedc]\.?|nan|nat|null|none|k\.? ?a\.?|missing|no data|unavailable|unknown|#.*",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>[€$£¥]?) ?(?P<late_sign>-?)"
    r"(?P<digits>\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?)(?P<power>[eE][-+]?\d+)?(?P<minus>-?)"
    r" ?(?P<after>(?i:[kmg]?wh?)|° ?[CF]|[MG]J|[€$£¥]|[A-Z]{3}|[^\d\s]{1,4} ?/ ?(?i:[km]wh))?(?(open)\))"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{2,3}})*{re.escape(mark)}\d{{3}}") for mark in ".,"
}
# No meter gets near this. Loggers write such numbers for a missing value, and sums of them overflow.
TOO_LARGE = 1e18
_OTHER_MARK = {".": ",", ",": "."}


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    return _NUMBER.fullmatch(cell)


def is_blank(cell: str) -> bool:
    """Empty, or one of the marks that portals and spreadsheets write for "no value"."""
    return _BLANK.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def unit_beside(cell: str) -> str:
    found = _match(cell)
    return (found["after"] or found["before"]) if found else ""


def reads_either_way(cell: str) -> bool:
    """Whether the cell, like 1,234, is one number with a decimal point and another with a decimal comma."""
    found = _match(cell)
    return found is not None and not found["power"] and _EITHER_WAY.fullmatch(found["digits"]) is not None


def _proven_mark(found: re.Match[str]) -> str | None:
    digits = found["digits"]
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or (not found["power"] and _EITHER_WAY.fullmatch(digits)):
        return None
    mark = digits[last]
    if digits.count(mark) == 1:
        return mark
    return _OTHER_MARK[mark] if _GROUPED[mark].fullmatch(digits) else None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove: 0,5 and 1.234,5 prove a comma, but 1,234 proves nothing."""
    return {mark for cell in cells if (found := _match(cell)) and (mark := _proven_mark(found))}


def to_number(cell: str, mark: str) -> float:
    """The cell's value, or NaN. `mark` is the decimal mark wherever the cell does not prove its own."""
    if (found := _match(cell)) is None:
        return nan
    mark = _proven_mark(found) or mark
    whole, _, fraction = re.sub(r"[ '\u2019]", "", found["digits"]).partition(mark)
    if _GROUPED[_OTHER_MARK[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER_MARK[mark], "")
    try:
        value = float(f"{whole}.{fraction}{found['power'] or ''}")
    except ValueError:
        return nan
    negative = found["open"] or "-" in (found["sign"], found["late_sign"], found["minus"])
    return nan if not isfinite(value) else -value if negative else value


def spelled(number: float) -> str:
    """A number from a workbook or from JSON, as text that can be read in one way only."""
    if not isfinite(number):
        return ""
    text = str(int(number)) if number == int(number) else repr(number)
    return text + "0" if _EITHER_WAY.fullmatch(text.lstrip("-")) else text
