"""A sheet of an Excel workbook as a table."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import as_cell, decimal_mark, find_name
from emulator.readers.files import zip_members
from emulator.readers.reporting import check_limit, library_reading, quote, quote_some
from emulator.readers.tables import Table, drop_empty_columns, filled

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Sheets = dict[str, Iterable[Iterable[Any]]]


def is_workbook(data: bytes) -> bool:
    members = zip_members(data)
    if "mimetype" in members:
        raise InputError("OpenDocument files are not read. Save the sheet as .xlsx or CSV.")
    return data.startswith(_OLD_EXCEL) or "[Content_Types].xml" in members


def read_sheet(
    data: bytes, sheet: str | int | None, decimal: str | None, notes: list[str]
) -> Table:
    with library_reading("an Excel workbook"):
        sheets = _old_sheets(data) if data.startswith(_OLD_EXCEL) else _new_sheets(data)
        names = list(sheets)
        chosen = names if sheet is None else [names[find_name("sheet", sheet, names)]]
        found = {name: table_of_values(sheets[name], decimal) for name in chosen}
    found = {name: table for name, table in found.items() if table.rows}
    if not found:
        raise InputError("The sheet is empty. Check the file and the option `sheet`.", key="sheet")
    # A cover sheet or a sheet of remarks has no two rows with two cells.
    wide = [name for name, t in found.items() if sum(filled(row) > 1 for row in t.rows) > 1]
    name, *others = wide or found
    if others:
        raise InputError(f"The sheets {quote_some([name, *others])} hold tables. Set `sheet`.")
    notes.append(f"Read the sheet {quote(name)}.")
    drop_empty_columns(found[name])
    return found[name]


def _new_sheets(data: bytes) -> Sheets:
    # openpyxl parses with defusedxml, which refuses entities.
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def _old_sheets(data: bytes) -> Sheets:
    import xlrd

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield ["#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value for cell in row]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    return {sheet.name: rows(sheet) for sheet in book.sheets()}


def table_of_values(rows: Iterable[Iterable[Any]], decimal: str | None) -> Table:
    """Cells become text, so that a sheet and its CSV export are read by the same rules."""
    table = Table([], [])
    kept: list[list[Any]] = []
    cells = width = 0
    for line, values in enumerate(rows, 1):
        row = ["" if value is None else value for value in values]
        cells, width = cells + len(row) + 1, max(width, len(row))
        check_limit(max(cells, width * len(kept)), tables.MAX_CELLS, "cells")
        if any(str(value).strip() for value in row):
            kept.append(row)
            table.lines.append(line)
    typed = ([value.strip() for value in row if isinstance(value, str)] for row in kept)
    table.decimal = decimal or decimal_mark(typed, table.where)
    for row in kept:
        marked = [as_cell(v).replace(".", table.decimal) if type(v) is float else v for v in row]
        table.rows.append([*map(as_cell, marked), *[""] * (width - len(row))])
    return table
