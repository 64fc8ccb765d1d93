"""Matrices in text and sheets, and the rules that tell one from an edge list.

A square table is a matrix. Up to 4 × 4 it could as well be a few links, so its values decide.
"""

import numpy as np

from emulator import limits
from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import FRACTION, is_number, is_text, plain_name, split_unit, to_amounts
from emulator.readers.networks.edge_header import count_titles, find_named_header
from emulator.readers.networks.edge_list import stated_direction
from emulator.readers.networks.listing import Listing, TableOptions
from emulator.readers.networks.matrix import ENTRIES, check_labels, empty_matrix, finish, is_link
from emulator.readers.networks.quantities import is_unit, recognize
from emulator.readers.reporting import check_limit, quote, quote_some
from emulator.readers.tables import Row, Table, names_totals
from emulator.text import count

# The labels above the columns if there are any, and whether each row starts with a label.
Layout = tuple[Row | None, bool]


def matrix_in_table(table: Table, options: TableOptions, notes: list[str]) -> Listing | None:
    """The table as a matrix; None if it is an edge list."""
    forced = options.format == "matrix"
    says_links = (options.format, options.source, options.target) != (None, None, None)
    if not forced and (says_links or find_named_header(table, options) is not None):
        return None
    titles = count_titles(table)
    # A row with gaps, below the titles, may name groups of columns.
    has_gaps = "" in table.rows[titles][1:] and len(table.rows) > titles + 2
    for start in (titles, titles + 1) if has_gaps else (titles,):
        rows = table.rows[start:]
        layout = _labelled(rows, options) or _labelled_top(rows, options) or _labelled_left(rows)
        if layout is None and start == titles and _is_plain_matrix(table, rows, options, notes):
            layout = None, False
        if layout is not None:
            table.skip_top(start, notes)
            return _read(table, *layout, options.value, notes)
    if forced:
        tables.check_widths(table, table.usual_width(), table.usual_width())
        raise InputError(
            f"A matrix must be square, with the same labels on both sides if any; this table has "
            f"{count(len(table.rows), 'row')} and {count(table.usual_width(), 'column')}."
        )
    return None


def _is_entry(cell: str) -> bool:
    return not is_text(split_unit(cell)[0]) or bool(FRACTION.fullmatch(cell))


def _is_name(cell: str) -> bool:
    return is_text(cell) and not FRACTION.fullmatch(cell)


def _key(label: str) -> str:
    return label if is_number(label) else plain_name(label) or label


def _labelled(rows: list[Row], options: TableOptions) -> Layout | None:
    """Whether most rows start with a name from the top row."""
    top, body = rows[0], rows[1:]
    width = max(map(len, rows))
    if options.header is False or width < 3 or not 1 < len(body) < 4 * width:
        return None
    names, sides = top[len(top) == width :], {_key(row[0]) for row in body}
    # The edge list "a,b,1 / b,a,1" also repeats its top row's names, but its corner too.
    corner = top[0] if len(top) == width else ""
    is_edge = is_number(corner) or FRACTION.fullmatch(corner) or (corner and _key(corner) in sides)
    entries = [cell for row in body[:5] for cell in row[1:20]]
    if is_edge or len(names) != width - 1 or 2 * sum(map(_is_entry, entries)) <= len(entries):
        return None
    shared = len(sides.intersection(map(_key, names)))
    is_named = all(map(_is_name, names)) or not top[0] or options.format == "matrix"
    if (is_named and 2 * shared > len(sides)) or shared == len(sides) == len(names) == len(body):
        return names, True
    return None


def _labelled_top(rows: list[Row], options: TableOptions) -> Layout | None:
    top, body, width = rows[0], rows[1:], len(rows[0])
    if options.header is not False and len(body) == width > 1:
        counting = [[str(i + first) for i in range(width)] for first in (0, 1)]
        is_named = all(map(_is_name, top)) or top in counting or options.header
        if is_named and all(len(row) == width and all(map(_is_entry, row[:9])) for row in body):
            is_hollow = not any(row[i].strip("0.,-eE+") for i, row in enumerate(body))
            if options.format == "matrix" or (width > 2 and is_hollow) or width > 4:
                return top, False
    return None


def _labelled_left(rows: list[Row]) -> Layout | None:
    width = len(rows[0])
    labelled = (len(r) == width and _is_name(r[0]) and all(map(_is_entry, r[1:9])) for r in rows)
    is_square = len(rows) == width - 1 > 1 and rows[0][0] != rows[1][0]
    return (None, True) if is_square and all(labelled) else None


def _is_plain_matrix(
    table: Table, rows: list[Row], options: TableOptions, notes: list[str]
) -> bool:
    size = len(rows)
    if any(len(row) != size for row in rows):
        return False
    if options.format == "matrix":
        return True
    if stated_direction(table.comments) is not None or options.header:
        return False
    if sum(not _is_entry(cell) for row in rows[:10] for cell in row[:2]) >= min(size, 2):
        return False
    if size > 4 or size == 1:
        return True
    numbers = np.array([to_amounts(row, table.decimal)[0] for row in rows])
    if np.isnan(numbers).all():
        return False
    is_matrix = _is_small_matrix(numbers, options.value)
    taken, other = ("a matrix", "edges") if is_matrix else ("an edge list", "matrix")
    notes.append(f'Took the small square table for {taken}; format = "{other}" changes that.')
    return is_matrix


def _is_small_matrix(numbers: np.ndarray, value: str | None) -> bool:
    size, ends = len(numbers), numbers[:, :2]
    if not np.array_equal(ends, np.round(ends)):
        return True
    if size == 2:
        return value not in (None, "ignore")
    if not numbers.diagonal().any() or np.isin(numbers, (0, 1)).all():
        return True
    is_links = (ends[:, 0] != ends[:, 1]).all() and np.unique(ends).size <= size + 1
    if not is_links and not np.array_equal(numbers, numbers.T):
        fix = 'Set format = "matrix" or format = "edges".'
        raise InputError(f"This {size} × {size} table may be a matrix or an edge list. {fix}")
    return not is_links


def _match_labels(top: Row, sides: Row, notes: list[str]) -> Row:
    """The columns' labels as the rows spell them, and "" for a column of totals."""
    check_labels(top, "column")
    check_labels(sides, "row")
    exact, above = set(sides), set(top)
    by_key = {_key(label): label for label in sides if label not in above}
    matched = [
        name if name in exact else by_key.pop(_key(name), "" if names_totals(name) else name)
        for name in top
    ]
    if "" in matched:
        notes.append(f"Skipped the column {quote(top[matched.index('')])}.")
    if lonely := sorted(exact.symmetric_difference(matched) - {""}):
        notes.append(f"Only a row or only a column is labelled {quote_some(lonely)}.")
    if matched != sides:
        notes.append("Matched the columns to the rows by their labels.")
    return matched


def _read(
    table: Table, top: Row | None, has_sides: bool, value: str | None, notes: list[str]
) -> Listing:
    header = table.take(0) if top else []
    if top and has_sides and table.rows[-1][0] not in top[:-1]:
        tables.skip_totals(table, notes)
    kind, name = _meaning(header[0] if len(header) > len(top or header) else "")
    sides = table.column(0) if has_sides else top or list(map(str, range(len(table.rows))))
    top = _match_labels(top or sides, sides, notes)
    # Between spaces an empty cell leaves no trace, so a short row cannot be placed.
    width = len(top) + has_sides
    tables.check_widths(table, width if table.separator == " " else 0, width)

    listing = empty_matrix(sides + top, "a labelled matrix" if has_sides else "a matrix", name)
    listing.decimal, listing.lines = table.decimal, []
    for label, line, row in zip(sides, table.lines, table.rows, strict=True):
        cells = row[has_sides:width]
        numbers = _entries(cells, table.decimal, line, top, label if has_sides else None)
        places = [p for p in np.flatnonzero(is_link(numbers, value or kind)).tolist() if top[p]]
        listing.sources += [label] * len(places)
        listing.targets += [top[place] for place in places]
        listing.columns[name] += [cells[place] for place in places]
        listing.lines += [line] * len(places)
        check_limit(len(listing.sources), limits.MAX_ARCS, "arcs")
    return finish(listing, value or kind, notes)


def _meaning(corner: str) -> tuple[str | None, str]:
    """The entries' kind and name. A corner such as "latency (ms)" may give them."""
    kind, unit = recognize(corner)
    return kind, corner if kind else f"{ENTRIES} ({unit})" if unit else ENTRIES


def _entries(cells: Row, decimal: str, line: int, top: Row, own: str | None) -> np.ndarray:
    """A row's numbers, without their units. Its `own` column may hold any mark."""
    numbers, is_unread = to_amounts(cells, decimal)
    for place in np.flatnonzero(is_unread):
        bare, unit = split_unit(cells[place])
        if not is_unit(unit) and top[place] != own:
            raise InputError(f"line {line}: {quote(cells[place])} is not a number. Mend it.")
        numbers[place] = to_amounts([bare], decimal)[0][0]
    return numbers
