"""Tables with a row for each link, and adjacency lists with a row for each agent."""

import ast
import io
import re

from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import as_cell, is_number, is_text, plain_name
from emulator.readers.networks.edge_header import find_ends, named_ends, take_header
from emulator.readers.networks.ends import weigh_ends
from emulator.readers.networks.labels import without_points
from emulator.readers.networks.listing import Listing, TableOptions
from emulator.readers.networks.quantities import recognize
from emulator.readers.reporting import check_limit, quote
from emulator.readers.tables import Row, Table
from emulator.text import count

_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_ARROWS = {"->": True, "→": True, "--": False, "<->": False}
_STATED_COUNT = (
    r"(?im)^nodes: *\d+,?\s+edges: *(\d{1,12})\b|\A(?:a?sym|bip) .*\n(\d{1,12}) \d+ \d+$"
)
_AS_LISTS = (
    'If each row lists an agent and its neighbours, set format = "adjacency-list"; if row k lists '
    'only the neighbours of agent k, format = "neighbours".'
)
_WITH_DICTIONARY = re.compile(r"(\S+)[ \t]+(\S+)[ \t]+(\{.*\})")


def read_edge_list(table: Table, options: TableOptions, is_log: bool, notes: list[str]) -> Listing:
    """`is_log` marks a K7 radio log, in which a row may lack an end."""
    header = take_header(table, options, notes)
    if header is not None:
        tables.skip_repeated_header(table, header, notes)
    if not table.rows:
        raise InputError("There is a header but no links. If it is a link, set header = false.")
    arrows = _take_arrows(table) if header is None else None
    width = max(map(len, table.rows))
    check_limit(width * len(table.rows), tables.MAX_CELLS, "cells")
    names = [str(position) for position in range(width)] if header is None else header
    source, target = find_ends(names, header is not None, options)
    is_named = header is not None and named_ends(header) is not None
    is_open = not is_named and (options.source, options.target) == (None, None)
    if is_open and not arrows and stated_direction(table.comments) is None:
        spare = options.value not in (None, "ignore")
        source, target = weigh_ends(table, (source, target), spare, options.format is None, notes)
    _check_stated_count(table, options, notes)
    if header is not None:
        tables.check_widths(table, 0, len(header))
        names = _with_units(table, names, (source, target), notes)
    _skip_rows_without_ends(table, (source, target), is_log, notes)

    listing = Listing("an edge list", lines=table.lines, decimal=table.decimal, is_table=True)
    listing.sources = without_points(table.column(source))
    listing.targets = without_points(table.column(target))
    for position, name in enumerate(names):
        name = name if header and name else f"column {position}"
        listing.header.append(name + f" (column {position})" * (name in listing.columns))
        if position not in (source, target) and position < width:
            listing.columns[listing.header[-1]] = table.column(position)
    if header is None:
        # What stands before the two ends is a time or a row's number.
        after = listing.header[max(source, target) + 1 :]
        listing.main_column = next(iter(after or listing.columns), None)
    if is_open and options.format is None:
        _check_is_edge_list(table, listing, header is not None)
    if header is not None:
        notes.append(f"Links go from {quote(names[source])} to {quote(names[target])}.")
    stated = True if is_log else stated_direction(table.comments)
    listing.one_way = arrows or _take_directions(listing, stated)
    if table.comments and table.comments[0].startswith("bip "):
        # KONECT numbers each side of a bipartite network from 1.
        listing.sources = ["L" + node for node in listing.sources]
        listing.targets = ["R" + node for node in listing.targets]
        notes.append("The network is bipartite; its sides' agents are named L1, ... and R1, ...")
    return listing


def stated_direction(comments: list[str]) -> bool | None:
    """Whether links go one way, as the comments of KONECT and SNAP files state it."""
    for comment in comments:
        if konect := re.match(r"(asym|sym|bip)\s", comment + " "):
            return konect[1] == "asym"
        if snap := re.match(r"(un)?directed\b(?!\s*[:=])", comment, re.IGNORECASE):
            return not snap[1]
    return None


def _check_stated_count(table: Table, options: TableOptions, notes: list[str]) -> None:
    """The count of links in the comments of SNAP and KONECT files."""
    stated = re.search(_STATED_COUNT, "\n".join(table.comments[:40]))
    links, rows = int(stated[1] or stated[2]) if stated else 0, len(table.rows)
    if links and links != rows:
        fault = f"The comments count {count(links, 'link')}, but the file lists {rows:,}."
        if rows < links and options.format is None:
            raise InputError(f'{fault} If it is meant to be a part, set format = "edges".')
        notes.append(fault)


def _take_arrows(table: Table) -> list[bool | None] | None:
    """The directions in rows like "a -> b"."""
    if not all(len(row) > 2 and row[1] in _ARROWS for row in table.rows):
        return None
    return [_ARROWS[row.pop(1)] for row in table.rows]


def _take_directions(listing: Listing, stated: bool | None) -> list[bool | None]:
    """Each row's direction, from Gephi's column "Type" or a column "directed"."""
    for name, cells in listing.columns.items():
        words = {"type": _DIRECTIONS, "direction": _DIRECTIONS, "directed": _TRUTH}
        known = words.get(plain_name(name), {})
        if known and any(cell.lower() in known for cell in cells):
            for link, cell in enumerate(cells):
                if cell and cell.lower() not in known:
                    raise InputError(
                        f"{listing.where(link)}: {quote(cell)} in {quote(name)} is no direction. "
                        f"Write one of: {', '.join(known)}."
                    )
            del listing.columns[name]
            return [known.get(cell.lower(), stated) for cell in cells]
    return [stated] * len(listing.sources)


def _with_units(table: Table, names: Row, ends: tuple[int, int], notes: list[str]) -> Row:
    """The names, with the units from a row below the header."""
    row = table.rows[0] + [""] * (len(names) - len(table.rows[0]))
    if len(table.rows) < 2 or not tables.is_units(row) or any(row[e].strip("-–") for e in ends):
        return names
    notes.append(f"Took {table.show(0)} as units.")
    table.take(0)
    return [
        f"{name} ({unit.strip('()[]')})" if unit.strip("-–") and not recognize(name)[1] else name
        for name, unit in zip(names, row, strict=False)
    ]


def _skip_rows_without_ends(
    table: Table, ends: tuple[int, int], is_log: bool, notes: list[str]
) -> None:
    sources, targets = map(table.column, ends)
    lacking = [i for i, pair in enumerate(zip(sources, targets, strict=True)) if not all(pair)]
    if tables.is_totals(table) and not (is_text(sources[-1]) and is_text(targets[-1])):
        notes.append(f"Skipped the totals in {table.show(-1)}.")
        table.take(-1)
        lacking = [index for index in lacking if index < len(table.rows)]
    if lacking and not is_log:
        raise InputError(
            f"{table.show(lacking[0])}: The row lacks a source or a target. Mend or remove it. "
            + _AS_LISTS
        )
    if lacking:
        rows = count(len(lacking), "row")
        notes.append(f"Skipped {rows} without both ends, from line {table.lines[lacking[0]]}.")
        skipped = set(lacking)
        table.lines = [line for index, line in enumerate(table.lines) if index not in skipped]
        table.rows = [row for index, row in enumerate(table.rows) if index not in skipped]


def _check_is_edge_list(table: Table, listing: Listing, has_header: bool) -> None:
    """Refuse other tables, whose first two columns would read as links just as well."""
    sources, targets = set(listing.sources), set(listing.targets)
    labels = sources | targets
    force = 'If it is an edge list, set format = "edges".'
    fractions = {label for label in labels if not label.isdecimal() and is_number(label)}
    fractions = {label for label in fractions if "." in label or "," in label}
    if fractions and not fractions & sources & targets:
        pairs = zip(listing.sources, listing.targets, strict=True)
        link = next(i for i, ends in enumerate(pairs) if fractions.intersection(ends))
        raise InputError(
            f"{table.show(link)}: This looks like measurements or coordinates, not two agents. "
            f"Set `source` and `target` if other columns hold them. {force}"
        )
    words = {label for label in labels if not label.isdecimal() and is_text(label)}
    if words and len(labels) >= 2.5 * len(words):
        ends = listing.sources + listing.targets
        # As in "EDGES 28" or "End of list" among numbered agents.
        if len(places := [i for i, end in enumerate(ends) if end in words]) == len(words):
            raise InputError(
                f"{table.show(places[0] % len(table.rows))}: The other agents are numbers, so this "
                f"may be no link. Remove the line, or start it with #. {force}"
            )
    if not listing.columns or stated_direction(table.comments) is not None:
        return
    third = listing.columns[listing.main_column or next(iter(listing.columns))]
    # Stars and other bipartite networks without a header are let through.
    if has_header and min(len(sources), len(targets)) > 1 and sources.isdisjoint(targets):
        raise InputError(
            "The first two columns have no agent in common, so they may not be the ends of links. "
            f"Set `source` and `target`. {force}"
        )
    if has_header:
        return
    if len(listing.columns) > 1 and labels <= {"0", "1"} and len(table.rows) > 2:
        raise InputError(
            f"This looks like a matrix, but it has {count(len(table.rows), 'row')} and "
            f"{len(listing.columns) + 2} columns. Make it square. {force}"
        )
    further = {cell for cells in listing.columns.values() for cell in cells}
    if ("" in further or not any(map(is_number, further))) and further - {""} <= labels:
        raise InputError(f"The rows' further cells are agents too. {_AS_LISTS} {force}")
    if table.separator == " " and any(map(is_text, third)) and any(map(is_text, labels)):
        link = next(i for i, cell in enumerate(third) if is_text(cell))
        raise InputError(
            f"{table.show(link)}: The row has more than two names. Put quotes around names with "
            f"spaces, or set `source` and `target` to the agents' columns. {force}"
        )


def read_adjacency_list(table: Table) -> Listing:
    listing = Listing("an adjacency list")
    listing.lines = lines = []
    for line, row in zip(table.lines, table.rows, strict=True):
        agent, *neighbours = filter(None, row)
        agent = agent.removesuffix(":")
        listing.nodes[agent] = {}
        for neighbour in neighbours:
            listing.add_link(agent, neighbour, None, {})
            lines.append(line)
    return listing


def has_dictionaries(text: str) -> bool:
    """Whether rows are like "0 1 {'weight': 2}", as networkx writes them."""
    first = re.search(r"^[^#\s].*", text, re.MULTILINE)
    return bool(first and _WITH_DICTIONARY.fullmatch(first[0].strip()))


def read_with_dictionaries(text: str) -> Listing:
    listing = Listing("an edge list written by networkx")
    listing.lines = lines = []
    for number, line in enumerate(io.StringIO(text), 1):
        if not line.strip() or line.startswith("#"):
            continue
        match = _WITH_DICTIONARY.fullmatch(line.strip())
        attributes = _dictionary(match[3]) if match else None
        if match is None or attributes is None:
            raise InputError(
                f"line {number}: Expected two agents and a dictionary of plain values, not "
                f"{quote(line.strip())}."
            )
        listing.add_link(match[1], match[2], None, attributes)
        lines.append(number)
    return listing


def _dictionary(text: str) -> dict[str, str] | None:
    if text == "{}":
        return {}
    try:
        plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text[:10_000])
        return {str(name): as_cell(value) for name, value in ast.literal_eval(plain).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        return None
