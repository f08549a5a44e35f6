"""From a file to its tables, with text in any encoding and workbooks. The content decides, not the file's name."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from commonwatt.community.errors import InputError
from commonwatt.io.reader import archives
from commonwatt.io.reader.blocks import Row, Sheet, tables_in
from commonwatt.io.reader.green_button import green_button_tables, is_green_button
from commonwatt.io.reader.nem12 import is_nem12, nem12_tables
from commonwatt.io.reader.records import cell_text, json_table, parquet_table
from commonwatt.io.reader.table import BrokenRow, Part, Table
from commonwatt.io.reader.time_forms import numeric_time_kind, time_kind

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp932", "cp949", "gbk", "cp950"]
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_UNREADABLE = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_REMEDY = "export it as CSV, xlsx or Parquet"
_MOST_BROKEN_LINES = 20


class NoTable(InputError):
    """A file of another kind altogether."""


def tables_of(file: str) -> list[Table]:
    try:
        with open(file, "rb") as stream:
            if stream.read(4) == b"PAR1":
                return [parquet_table(file)]
        data = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror or error})") from None
    return _archive(file, data) if archives.is_archive(file, data) else _tables(file, data)


def _archive(file: str, data: bytes) -> list[Table]:
    """Portals pack style sheets, notes and account details beside the data. Those are passed over."""
    tables: list[Table] = []
    faults = []
    for name, content in archives.members(file, data):
        try:
            tables += _tables(name, content)
        except NoTable:
            continue
        except InputError as error:
            faults.append(str(error))
    if not tables:
        raise InputError(faults[0] if faults else f"{file}: the archive holds no table; {_REMEDY}")
    tables[0].warnings.extend(f"a file is left out: {fault}" for fault in faults)
    return tables


def _tables(file: str, data: bytes) -> list[Table]:
    if data.startswith((archives.ZIP, b"\xd0\xcf\x11\xe0")):
        return [table for sheet in _workbook(file, data) for table in _sheet_tables(sheet)]
    if what := next((what for start, what in _UNREADABLE.items() if data.startswith(start)), None):
        raise NoTable(f"{file}: this is {what}, not a table; {_REMEDY}")
    text, encoding = decoded(file, data, damaged_share=0.1)
    if not text.strip():
        raise InputError(f"{file}: the file is empty; export it again")
    if re.match(r"\s*<[?!a-zA-Z]", text):
        if not is_green_button(text):
            raise NoTable(f"{file}: this is a web page, or XML without Green Button readings; {_REMEDY}")
        return green_button_tables(file, text)
    if re.match(r'\s*(\[\s*[{\]]|\{\s*")', text):
        return [json_table(file, text)]
    return _sheet_tables(_delimited(file, text, encoding))


def _sheet_tables(sheet: Sheet) -> list[Table]:
    return nem12_tables(sheet) if is_nem12(sheet) else tables_in(sheet)


def decoded(file: str, data: bytes, damaged_share: float = 0.0) -> tuple[str, str]:
    """The text and its encoding. `damaged_share` of the lines may hold NULs, which a power cut leaves in a log."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{file}: the {encoding} text is damaged or cut short; export it again") from None
        encoding = _code_page(data)
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        damaged = ["\0" in line for line in text.splitlines()]
        if damaged[0] or sum(damaged) > damaged_share * len(damaged):
            raise InputError(f"{file}: this is not text; {_REMEDY}")
    text = re.sub("[\u00a0\u202f\u2009]", " ", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))
    return text, (encoding or "utf-8").removesuffix("-sig").upper()


def _code_page(data: bytes) -> str:
    """Western European where that spells words. Digits and separators are the same in all, so only names can suffer."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(islice(dict.fromkeys(line for line in data.splitlines() if not line.isascii()), 50))
    western = lines.decode("cp1252", "replace")
    if not re.search(r"[^\x00-\x7f]{3}|[\ufffd¹¼½¾¿¡¥¦¨¯\u201a-\u2021\u02c6\u2030\u2039ÈÌý]|³[a-z]|[ìò][a-z]", western):
        return "cp1252"
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _rows(part: Part, text: str, separator: str, broken: list[BrokenRow]) -> Iterator[Row]:
    """A line that cannot be split joins `broken`, and the reading goes on below it."""
    line = 1
    while True:
        skipped = line - 1
        lines = islice(io.StringIO(text, newline=None), skipped, None)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if '="' in (whole := "".join(cells)):
                    cells = [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]
                rests = whole.split("\n")[1:]
                if len(rests) > 20 or any(time_kind(rest.split(separator)[0]) for rest in rests):
                    raise csv.Error("a quotation mark is never closed")
                if "\0" in whole:
                    broken.append(BrokenRow(part, line, "it holds NUL bytes; mend the line"))
                elif whole:
                    yield Row(line, cells)
                line = skipped + reader.line_num + 1
            return
        except csv.Error as error:
            fault = "a quotation mark is never closed" if skipped + reader.line_num > line else error
            broken.append(BrokenRow(part, line, f"{fault}; mend the line"))
        if len(broken) > _MOST_BROKEN_LINES:
            raise InputError(str(broken[0]))
        line += 1


def _delimited(file: str, text: str, encoding: str) -> Sheet:
    lines = text[:200_000].splitlines()[:300]

    def fit(separator: str) -> tuple[int, int]:
        split = [
            re.split(rf"\s*{re.escape(separator)}\s*", line.replace('"', "").strip(" "), maxsplit=30) for line in lines
        ]
        rows = [cells for cells in split if len(cells) > 1]
        timed = sum(any(time_kind(cell) or numeric_time_kind(cell) for cell in cells) for cells in rows)
        return round(4 * timed / len(lines)), round(4 * len(rows) / len(lines))

    fits = {separator: fit(separator) for separator in _SEPARATORS if separator != " " and separator in text[:200_000]}
    separator = max(fits, key=fits.__getitem__) if any(map(any, fits.values())) else next(iter(fits), " ")
    broken: list[BrokenRow] = []
    rows = list(_rows(Part(file), text, separator, broken))
    if separator != " " and sum(len(row.cells) == 1 and separator in row.cells[0] for row in rows) > len(rows) / 2:
        # A spreadsheet that split nothing saves each whole line in quotation marks.
        rows = [Row(row.line, [cell.strip(' "') for cell in row.cells[0].split(separator)]) for row in rows]
    return Sheet(Part(file), rows, f"{encoding} text with {_SEPARATORS[separator]}", separator, broken)


def _workbook(file: str, data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    archives.require_unpackable(file, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{file}: not a workbook that can be read ({error}); unpack it, or {_REMEDY}") from None
    sheets = []
    for name, grid in grids.items():
        rows = [Row(line, [cell_text(value) for value in values]) for line, values in enumerate(grid, 1)]
        part = Part(file, name, f"sheet {name} row" if len(grids) > 1 else "row")
        sheets.append(Sheet(part, [row for row in rows if any(row.cells)], "workbook", ""))
    return sheets
