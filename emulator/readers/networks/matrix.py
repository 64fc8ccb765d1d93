"""Adjacency and latency matrices, and the rule that tells one from an edge list."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import is_number, is_text, split_unit, to_numbers
from emulator.readers.networks.edge_header import count_titles, find_named_header
from emulator.readers.networks.edge_list import stated_direction
from emulator.readers.networks.listing import Listing, TableOptions, as_cell
from emulator.readers.networks.quantities import recognize
from emulator.readers.reporting import check_limit, count, quote, quote_some
from emulator.readers.tables import Row, Table

ENTRIES = "entries"


def matrix_in_table(table: Table, options: TableOptions, notes: list[str]) -> Listing | None:
    """The table as a matrix; None if it is an edge list."""
    forced = options.format == "matrix"
    if not forced and (
        options.format is not None
        or (options.source, options.target) != (None, None)
        or find_named_header(table, options) is not None
    ):
        return None
    # A title can be told from a row of labels only by trying both.
    for titles in dict.fromkeys([count_titles(table), max(count_titles(table) - 1, 0)]):
        rows = table.rows[titles:]
        layout = _find_labels(rows, options) or _find_plain(table, rows, options, notes)
        if layout is not None:
            table.skip_top(titles, notes)
            return _read(table, *layout, options.value, notes)
    if forced:
        tables.check_widths(table, table.usual_width(), table.usual_width())
        raise InputError(
            f"A matrix must be square, with the same labels on both sides if any; this table has "
            f"{count(len(table.rows), 'row')} and {count(table.usual_width(), 'column')}."
        )
    return None


def _is_entry(cell: str) -> bool:
    return not is_text(split_unit(cell)[0])


def _find_labels(rows: list[Row], options: TableOptions) -> tuple[Row | None, bool] | None:
    """The column labels, and whether the rows start with labels."""
    top, body = rows[0], rows[1:]
    width = max(map(len, rows))
    if options.header is not False and len(body) > 1 and width > 2 and len(body) < 4 * width:
        names = top[1:] if len(top) == width else top
        sides = {row[0] for row in body}
        shared = len(sides.intersection(names))
        has_corner = len(top) < width or not is_number(top[0])
        # In the edge list "a,b,1 / b,a,1" the top row's names return as well.
        entries = [cell for row in body[:5] for cell in row[1:20]]
        is_numeric = 2 * sum(map(_is_entry, entries)) > len(entries)
        is_plain = has_corner and top[0] not in sides if len(top) == width else len(top) > 1
        if is_plain and is_numeric and len(names) == width - 1:
            is_named = all(map(is_text, names)) or not top[0] or options.format == "matrix"
            if (is_named and 2 * shared > len(sides)) or shared == len(sides) == len(names):
                return names, True
    if options.header is not False and len(body) == width == len(top) > 1:
        counting = [[str(i + first) for i in range(width)] for first in (0, 1)]
        is_named = all(map(is_text, top)) or top in counting or bool(options.header)
        if is_named and all(len(row) == width and all(map(_is_entry, row)) for row in body):
            hollow = all(_is_zero(row[i]) for i, row in enumerate(body))
            if options.format == "matrix" or (width > 2 and hollow) or width > 4:
                return top, False
    labelled = (len(r) == width and is_text(r[0]) and all(map(_is_entry, r[1:])) for r in rows)
    return (None, True) if len(rows) == width - 1 > 1 and all(labelled) else None


def _is_zero(cell: str) -> bool:
    return not cell.strip("0.,-eE+")


def _find_plain(
    table: Table, rows: list[Row], options: TableOptions, notes: list[str]
) -> tuple[None, bool] | None:
    size = len(rows)
    if any(len(row) != size for row in rows):
        return None
    if options.format == "matrix":
        return None, False
    if stated_direction(table.comments) is not None or options.header:
        return None
    if sum(is_text(split_unit(cell)[0]) for row in rows[:10] for cell in row[:2]) > 1:
        return None
    if size > 4:
        return None, False
    numbers = np.array([to_numbers(row, table.decimal or ".")[0] for row in rows])
    ends = numbers[:, :2]
    if size == 1 or not np.array_equal(ends, np.round(ends)):
        return None, False
    if size == 2:
        is_matrix = options.value not in (None, "ignore")
    else:
        is_matrix = bool(
            not numbers.diagonal().any()
            or np.isin(numbers, (0, 1)).all()
            or np.array_equal(numbers, numbers.T)
        )
        if not is_matrix and ((ends[:, 0] == ends[:, 1]).any() or np.unique(ends).size > size + 1):
            raise InputError(
                f"This {size} × {size} table may be a matrix or an edge list. "
                'Set format = "matrix" or format = "edges".'
            )
    taken, other = ("a matrix", "edges") if is_matrix else ("an edge list", "matrix")
    notes.append(f'Took the small square table for {taken}; format = "{other}" changes that.')
    return (None, False) if is_matrix else None


def _read(
    table: Table, top: Row | None, has_sides: bool, value: str | None, notes: list[str]
) -> Listing:
    corner = ""
    if top is not None:
        header = table.take(0)
        corner = header[0] if len(header) > len(top) else ""
    sides = [row[0] for row in table.rows] if has_sides else top
    sides = sides or [str(index) for index in range(len(table.rows))]
    top = top or sides
    for labels, side in ((top, "column"), (sides, "row")):
        _check_labels(labels, side)
    if lonely := [label for label in [*sides, *top] if (label in top) != (label in sides)]:
        notes.append(f"{quote_some(lonely)}: only a row or only a column has this label.")
    elif top != sides:
        notes.append("Matched the columns to the rows by their labels.")
    tables.check_widths(table, 0 if has_sides else len(top), len(top) + has_sides)
    if table.separator == " ":
        tables.check_widths(table, len(top) + has_sides, len(top) + has_sides)

    listing = _empty([*sides, *top], "a labelled matrix" if has_sides else "a matrix")
    listing.decimal, listing.lines = table.decimal, []
    # A corner such as "latency (ms)" says what the entries are.
    kind, unit = recognize(corner)
    name = corner if kind else f"{ENTRIES} ({unit})" if unit else ENTRIES
    listing.main_column, listing.columns[name] = name, []
    meant = value or kind
    for label, line, row in zip(sides, table.lines, table.rows, strict=True):
        cells = row[has_sides:]
        numbers, is_unread = to_numbers(cells, table.decimal)
        for place in np.flatnonzero(is_unread):
            amount, unread = to_numbers([split_unit(cells[place])[0]], table.decimal)
            if unread[0] and top[place] != label:
                raise InputError(f"line {line}: {quote(cells[place])} is not a number. Mend it.")
            numbers[place] = amount[0]
        places = np.flatnonzero(_is_link(numbers, meant)).tolist()
        listing.sources += [label] * len(places)
        listing.targets += [top[place] for place in places]
        listing.columns[name] += [cells[place] for place in places]
        listing.lines += [line] * len(places)
        check_limit(len(listing.sources), limits.MAX_ARCS, "arcs")
    return _finish(listing, meant, notes)


def matrix_listing(
    matrix: Any, labels: Sequence[str], format: str, value: str | None, notes: list[str]
) -> Listing:
    """The links of a square array, dense or sparse."""
    _check_labels(labels, "row")
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        kept = _is_link(entries.data, value)
        rows, places, numbers = entries.row[kept], entries.col[kept], entries.data[kept]
    else:
        kept = _is_link(matrix, value)
        check_limit(int(kept.sum()), limits.MAX_ARCS, "arcs")
        (rows, places), numbers = np.nonzero(kept), matrix[kept]
    check_limit(len(rows), limits.MAX_ARCS, "arcs")
    listing = _empty(labels, format)
    listing.sources = [labels[row] for row in rows.tolist()]
    listing.targets = [labels[place] for place in places.tolist()]
    listing.main_column = ENTRIES
    listing.columns[ENTRIES] = list(map(as_cell, numbers.astype(float).tolist()))
    return _finish(listing, value, notes)


def _empty(labels: Sequence[str], format: str) -> Listing:
    return Listing(format, {label: {} for label in labels}, is_matrix=True)


def _is_link(numbers: np.ndarray, value: str | None) -> np.ndarray:
    present = np.isfinite(numbers)
    if value == "loss":
        return present
    # Tables of measured latencies mark a failed measurement with -1.
    return present & (numbers > 0 if value in ("latency", "round trip") else numbers != 0)


def _finish(listing: Listing, value: str | None, notes: list[str]) -> Listing:
    listing.one_way = [True] * len(listing.sources)
    pairs = [
        pair for pair in zip(listing.sources, listing.targets, strict=True) if pair[0] != pair[1]
    ]
    order = {label: index for index, label in enumerate(listing.nodes)}
    if len({order[source] < order[target] for source, target in pairs}) == 1:
        listing.one_way = [None] * len(listing.sources)
        notes.append("Only one triangle is filled. For two-way links set directed = false.")
    absent = {"loss": "", "latency": "zero, negative, "}.get(value or "", "zero, ")
    notes.append(f"An entry that is {absent}empty or infinite is no link.")
    if value is None and set(listing.columns.get(ENTRIES, "0")) <= {"1"}:
        listing.columns, listing.main_column = {}, None
    return listing


def _check_labels(labels: Sequence[str], side: str) -> None:
    if "" in labels:
        raise InputError(f"A {side} of the matrix has no label. Give it one, or remove it.")
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"Two {side}s have the label {quote(repeated[0])}. Give each its own.")
