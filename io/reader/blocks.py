"""Finds the tables in a sheet of cells, among titles, export details, totals and footers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.io.reader.numbers import is_number
from commonwatt.io.reader.reshaping import slots_in
from commonwatt.io.reader.table import BrokenRow, Column, Part, Table, require_few
from commonwatt.io.reader.time_forms import numeric_time_kind, time_kind
from commonwatt.io.reader.units import is_bare_unit
from commonwatt.io.reader.words import TOTAL, VALUE_KIND


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    part: Part
    rows: list[Row]  # without the empty ones
    form: str
    separator: str
    broken: list[BrokenRow] = field(default_factory=list)  # lines that could not be split


@dataclass
class _Block:
    """A run of data rows. `anchors` are the positions that say when each row is."""

    anchors: list[int]
    above: list[Row]
    header: list[Row]
    rows: list[Row]
    below: list[Row] = field(default_factory=list)


_Test = Callable[[list[str], int], object]


def _written_time(cells: list[str], at: int) -> object:
    return time_kind(cells[at])


def _numeric_time(cells: list[str], at: int) -> object:
    return numeric_time_kind(cells[at]) or re.fullmatch(
        r"20\d\d \d\d? \d\d?|\d\d? \d\d? 20\d\d", " ".join(cells[at : at + 3])
    )


def _label_of_a_day(cells: list[str], at: int) -> object:
    return at == 0 and cells[0] and not is_number(cells[0]) and sum(map(is_number, cells)) > 20


def tables_in(sheet: Sheet) -> list[Table]:
    blocks: list[_Block] = []
    for test in (_written_time, _numeric_time, _label_of_a_day):
        if _data_rows(blocks) < len(sheet.rows) / 2:
            blocks = max(blocks, _without_details(_blocks(sheet.rows, test)), key=_data_rows)
    if sheet.broken and not (blocks and blocks[0].rows[0].line < sheet.broken[0].line):
        raise InputError(str(sheet.broken[0]))
    overfull = {row.line: row for block in blocks for row in _overfull(sheet, block)}
    require_few(list(overfull.values()), sum(len(block.rows) for block in blocks))
    blocks = [replace(block, rows=[row for row in block.rows if row.line not in overfull]) for block in blocks]
    tables = [_table(sheet, block) for block in blocks if block.rows]
    for table in tables:
        table.broken.extend([*sheet.broken, *overfull.values()])
    return tables


def _overfull(sheet: Sheet, block: _Block) -> list[BrokenRow]:
    width = len(_names(block))
    cause = "is a decimal comma not in quotation marks? " if sheet.separator == "," else ""
    remedy = f"but the header has {width}; {cause}give each field a column name"
    rows = [row for row in block.rows if width and any(row.cells[width:])]
    return [BrokenRow(sheet.part, row.line, f"the row has {len(row.cells)} fields {remedy}") for row in rows]


def _data_rows(blocks: list[_Block]) -> int:
    return sum(len(block.rows) for block in blocks if _has_numbers(block))


def _has_numbers(block: _Block) -> bool:
    return any(is_number(cell) for row in block.rows for cell in row.cells)


def _blocks(rows: list[Row], test: _Test) -> list[_Block]:
    blocks: list[_Block] = []
    loose: list[Row] = []
    for row in rows:
        cells, last = row.cells, blocks[-1] if blocks else None
        continues = last is not None and any(at < len(cells) and test(cells, at) for at in last.anchors)
        if last and continues and not loose and (test is not _label_of_a_day or not slots_in(cells)):
            last.rows.append(row)
            continue
        anchors = [] if _heads_columns_with_times(cells) else [at for at in range(len(cells)) if test(cells, at)]
        if not anchors:
            loose.append(row)
            continue
        header = _header(loose, row, anchors, last.header if last and continues else None)
        above = [each for each in loose if all(each.line != own.line for own in header)]
        if last:
            last.below = above
        blocks.append(_Block(anchors, above, header or (last.header if last and continues else []), [row]))
        loose = []
    if blocks:
        blocks[-1].below = loose
    return blocks


def _heads_columns_with_times(cells: list[str]) -> bool:
    """A header with a column for each time of day, or for each date."""
    rest = [cell for cell in cells[1:] if cell]
    dates = len(rest) > 1 and not time_kind(cells[0]) and all(time_kind(cell) == "date" for cell in rest)
    return dates or bool(slots_in(cells))


def _header(loose: list[Row], first: Row, anchors: list[int], earlier: list[Row] | None) -> list[Row]:
    """The rows that name the columns: one, or two with a row of units or of group names."""
    filled = sum(map(bool, first.cells))
    for index in reversed(range(len(loose))):
        cells = loose[index].cells
        if not any(cells[1:]) or (sum(map(bool, cells)) < filled / 2 and not any(map(is_bare_unit, cells))):
            continue
        is_new = earlier is not None and all(cells != row.cells for row in earlier) and not slots_in(cells)
        if _is_damaged(cells, anchors) or (is_new and any(map(is_number, cells))):
            continue
        upper = loose[index - 1] if index and loose[index - 1].line == loose[index].line - 1 else None
        names = [cell for at, cell in enumerate(cells) if cell and at not in anchors]
        if upper and any(upper.cells[1:]):
            named_above = all(above for above, cell in zip_longest(upper.cells[1:], cells[1:]) if cell)
            unnamed_time = anchors[0] >= len(cells) or not cells[anchors[0]]
            if named_above and (sum(map(is_bare_unit, names)) >= len(names) / 2 or unnamed_time):
                return [_with_channel_names(loose[:index], upper), loose[index]]
            if len(set(names)) < len(names) and not slots_in(cells):
                return [upper, loose[index]]
        return [loose[index]]
    return []


def _with_channel_names(above: list[Row], lowest: Row) -> Row:
    """Loggers stack device, serial number, channel and kind of value above the units. The channel is the name."""
    named = [at for at, cell in enumerate(lowest.cells) if cell and at]
    kinds = [lowest.cells[at] for at in named]
    if len(set(kinds)) == len(kinds) and not all(map(VALUE_KIND.has, map(str.lower, kinds))):
        return lowest
    stack = [row for back, row in enumerate(reversed(above[-5:-1]), 1) if row.line == lowest.line - back]
    stack = [row for row in stack if [at for at, cell in enumerate(row.cells) if cell and at] == named]
    cells = list(lowest.cells)
    for count, row in enumerate(stack):
        if not count or len({(row.cells[at], cells[at]) for at in named}) > len({cells[at] for at in named}):
            for at in named:
                cells[at] = f"{row.cells[at]} {cells[at]}"
    return Row(lowest.line, cells)


def _is_damaged(cells: list[str], anchors: list[int]) -> bool:
    """A data row whose time cannot be read."""
    has_digits = any(at < len(cells) and re.match(r"\d+\W+\d", cells[at]) for at in anchors)
    return has_digits and any(map(is_number, cells)) and not slots_in(cells)


def _without_details(blocks: list[_Block]) -> list[_Block]:
    """Export details hold dates too. They go back to the text above the next real table."""
    if not blocks:
        return []
    main = max(blocks, key=lambda block: (_has_numbers(block), len(block.rows)))
    kept: list[_Block] = []
    details: list[Row] = []
    for block in blocks:
        alike = block.anchors[0] in main.anchors and _names(block) == _names(main)
        if block is main or (alike and block.header) or (_has_numbers(block) and (alike or len(block.rows) > 2)):
            block.above = details + block.above
            kept.append(block)
            details = []
        else:
            details += block.above + block.header + block.rows
    return kept


def _names(block: _Block) -> list[str]:
    if len(block.header) < 2:
        return [" ".join(cell.split()) for row in block.header for cell in row.cells]
    names, group = [], ""
    for upper, lower in zip_longest(*(row.cells for row in block.header), fillvalue=""):
        group = upper or (group if lower else "")
        bracketed = group and is_bare_unit(lower)
        names.append(f"{group} ({lower.strip('[]()')})" if bracketed else f"{group} {lower}".strip())
    return names


def _table(sheet: Sheet, block: _Block) -> Table:
    names, part = _names(block), sheet.part
    cells = zip_longest(*(row.cells for row in block.rows), fillvalue="")
    counts = Counter(names)
    columns = [
        Column(
            f"{name} (column {number})" if name and counts[name] > 1 else name or f"column {number}",
            content or ("",) * len(block.rows),
        )
        for number, (name, content) in enumerate(zip_longest(names, cells), 1)
        if name or (content and any(content))
    ]
    preamble = [" ".join(filter(None, row.cells)) for row in block.above if len(list(filter(None, row.cells))) == 2]
    preamble += [cell for row in block.above for cell in row.cells if cell]
    titles = [row.cells[0] for row in block.above if not any(row.cells[1:]) and re.search(r"\w", row.cells[0])]
    return Table(
        columns,
        np.array([row.line for row in block.rows]),
        np.zeros(len(block.rows), np.int64),
        [replace(part, title=" ".join([part.title, *titles[-1:]]).strip())],
        sheet.form,
        sheet.separator,
        preamble,
        *_passed_over(part, block),
    )


def _passed_over(part: Part, block: _Block) -> tuple[list[str], list[BrokenRow]]:
    """Warnings for the rows beside a block that hold values but no time, and the rows whose time is damaged."""
    warnings, broken = [], []
    valued = [at for at, cell in enumerate(block.rows[0].cells) if is_number(cell) and at not in block.anchors]
    under_header = [row for row in block.above if block.header and row.line > block.header[-1].line]
    for row in under_header + block.below:
        place = f"{part.file}, {part.row_word} {row.line}"
        when = " ".join(row.cells[at] for at in block.anchors if at < len(row.cells))
        if TOTAL.found_in(" ".join(row.cells)):
            continue
        if _is_damaged(row.cells, block.anchors) and len(block.anchors) == 1:
            broken.append(BrokenRow(part, row.line, f"{when!r} is not a date and time; write it like 2024-03-12 08:30"))
        elif any(is_number(row.cells[at]) for at in valued if at < len(row.cells)):
            warnings.append(f"{place}: left out, since {when!r} is not a date and time")
    return warnings, broken
