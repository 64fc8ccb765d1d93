"""Columns from a table of text: which row is the header, and which rows are data."""

import itertools
import operator

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import is_number, is_text, ledger_numbers
from emulator.readers.data.columns import Columns, Words, gather, parse_column
from emulator.readers.reporting import check_limit, quote
from emulator.readers.tables import MOST_TITLE_ROWS, SAMPLE, Row, Table, filled, is_units


def table_columns(table: Table, header: bool | None, notes: list[str]) -> Columns:
    if header is None:
        _skip_counts(table, notes)
    names = take_header(table, header, notes)
    tables.skip_totals(table, notes)
    tables.check_widths(table, len(names), len(names))
    check_limit(len(names) * len(table.rows), tables.MAX_CELLS, "cells")
    parsed = [_column(table, position, name, notes) for position, name in enumerate(names)]
    columns = gather(names, parsed, len(table.rows))
    columns.lines = table.lines
    return columns


def _skip_counts(table: Table, notes: list[str]) -> None:
    """A first row like "506 13", too short to be data, must count the rows below."""
    first, width = [cell for cell in table.rows[0] if cell], table.usual_width()
    counts = [int(cell) for cell in first[:2] if cell.isdecimal() and len(cell) < 12]
    counts_columns = counts[1:] in ([width], [width - 1]) and len(first) == 2 < width - 1
    if len(counts) < len(first[:2]) or not (counts_columns or len(table.rows[0]) < width):
        return
    rows = len(table.rows) - 1
    if counts[0] == rows or (counts[0] == rows - 1 and all(map(is_text, table.rows[1]))):
        notes.append(f"Skipped {table.show(0)}, which counts the rows.")
        table.take(0)
    elif counts_columns or len(first) < width - 1:
        raise InputError(
            f"{table.show(0)}: This is too short for a row, and does not count the {rows:,} rows "
            "below. Check that the file is complete, and mend or remove the line."
        )


def _column(table: Table, position: int, name: str, notes: list[str]) -> Floats | Words:
    cells = table.column(position)
    column = parse_column(cells, table.decimal)
    if not isinstance(column, Words) or (numbers := ledger_numbers(cells, table.decimal)) is None:
        return column
    example = f"{quote(cells[column.example])} as {numbers[column.example]:.12g}"
    notes.append(f"Read {quote(name)} as numbers, such as {example}.")
    return numbers


def take_header(table: Table, header: bool | None, notes: list[str]) -> list[str]:
    """Remove the rows above the data, and give the column names."""
    width = table.usual_width()
    start = None if header is False else _find_header(table, width)
    if start is None:
        titles = itertools.takewhile(lambda row: _is_title(row, width), table.rows[:-1])
        table.skip_top(len(list(titles)), notes)
    if start is None and not header:
        commented = table.commented_header() if header is None else None
        # Any sentence splits at spaces, so a comment counts only with a real separator.
        if commented and table.separator != " " and all(map(is_text, commented)):
            notes.append("Took the column names from the comment above the rows.")
            return commented
        notes.append("Found no header, so columns are named by position from 0 (see `header`).")
        return [str(position) for position in range(width)]

    table.skip_top(start or 0, notes)
    if header is None and any(map(is_number, table.rows[0])):
        notes.append(f"Took {table.show(0)} as the header. If it is data, set header = false.")
    names = table.below_header(table.take(0), "no rows. If it is one, set header = false", notes)
    if len(table.rows) > 1 and _is_second_header(table.rows[0], table.rows[1]):
        notes.append(f"Skipped the units in {table.show(0)}.")
        table.take(0)
    return names


def _is_title(row: Row, width: int) -> bool:
    """A lone cell of text, or a few words that fall well short of the table's width."""
    return (filled(row) == 1 < width or len(row) < width - 1) and is_text(next(filter(None, row)))


def _is_second_header(row: Row, below: Row) -> bool:
    above = [cell for cell, under in zip(row, below, strict=False) if is_number(under)]
    if is_units(row):
        return any(above)
    return len(above) > 1 and not any(map(is_number, row)) and any(map(is_text, above))


def _find_header(table: Table, width: int) -> int | None:
    """The first full row with words above columns of numbers, or else the last such part row."""
    top, partial = table.rows[:SAMPLE], None
    numeric = _numeric_columns(top, width)
    for index, row in enumerate(top[:MOST_TITLE_ROWS]):
        if _is_title(row, width) or len(row) < width - 1:
            continue
        cells, below = [""] * (width - len(row)) + row, top[index + 1 :]
        if _numbers_its_columns(cells, below):
            return index
        if not numeric:
            # With words alone, a header is known by names that are no column's values.
            repeats = (any(map(operator.eq, row, other)) for other in below)
            return None if any(repeats) or not any(map(is_text, row)) else index
        if partial is not None and is_units(row):
            break
        above = [cells[i] for i in numeric]
        has_words = any(map(is_text, above))
        if has_words and len(row) == width and all(row[1:]):
            return index
        if any(map(is_number, above)) and (partial is not None or not has_words):
            break
        partial = index if has_words else partial
    return partial


def _numeric_columns(top: list[Row], width: int) -> list[int]:
    body = [row for row in top[len(top) // 2 :] if len(row) == width][: 1 + 3000 // width]
    columns = enumerate(zip(*body, strict=True))
    return [i for i, cells in columns if sum(map(is_number, cells)) > sum(map(is_text, cells))]


def _numbers_its_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row is like pandas' "0,1,2,3" or like "country,2019,2020", unlike those below."""
    if not _counts_up(row[1:]) or not below or any(_counts_up(other[1:]) for other in below[:5]):
        return False
    if is_number(row[0]):
        return row[:2] == ["0", "1"] and (len(row) > 3 or not all(map(str.isdecimal, below[0])))
    return not row[0] or len(row) > 4 or 1800 < int(row[1]) < 2200


def _counts_up(cells: Row) -> bool:
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    return all(int(b) == int(a) + 1 for a, b in itertools.pairwise(cells))
