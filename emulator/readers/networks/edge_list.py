"""Tables with a row for each link, and adjacency lists with a row for each agent."""

import ast
import io
import re

from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.cells import TRUTH, as_cell, find_name, is_number, is_text, plain_name
from emulator.readers.networks.columns import Column, is_numbering
from emulator.readers.networks.edge_header import Pair, mirrored_pairs, named_ends, take_header
from emulator.readers.networks.ends import choose_ends, skip_rows_of_nodes
from emulator.readers.networks.listing import Listing, TableOptions
from emulator.readers.networks.quantities import recognize
from emulator.readers.reporting import check_limit, quote, quote_some
from emulator.readers.tables import Row, Table
from emulator.text import count

_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_ARROWS = {"->": True, "→": True, "--": False, "<->": False}
_COUNT = r"(?im)^nodes: *\d+,?\s+edges: *(\d{1,12})\b|\A(?:a?sym|bip) .*\n(\d{1,12}) \d+ \d+$"
_AS_LISTS = (
    'If each row lists an agent and its neighbours, set format = "adjacency-list"; if row k lists '
    'only the neighbours of agent k, format = "neighbours".'
)
_AS_LINKS = 'If each row does start with the two ends of a link, set format = "edges".'
_NOT_AGENTS = {"id", "time", "timestamp", "datetime", "date", "weight", "value", "index", ""}


def read_edge_list(table: Table, options: TableOptions, is_log: bool, notes: list[str]) -> Listing:
    """`is_log` marks a K7 radio log, in which a row may lack an end."""
    if header := take_header(table, options, notes) or []:
        header = table.below_header(header, "no links. If it is one, set header = false", notes)
    arrows = None if header else _take_arrows(table)
    if not header and {options.source, options.target} <= {None, 1, 2}:
        skip_rows_of_nodes(table, notes)
    check_limit(max(map(len, table.rows)) * len(table.rows), tables.MAX_CELLS, "cells")
    stated = True if is_log else stated_direction(table.comments)
    ends = _find_ends(table, header, options, bool(arrows) or stated is not None, notes)
    _check_stated_count(table, options, notes)
    if header:
        tables.check_widths(table, 0, len(header))
        header = _with_units(table, header, ends, notes)
        notes.append(f"Links go from {quote(header[ends[0]])} to {quote(header[ends[1]])}.")
    _skip_rows_without_ends(table, ends, is_log, notes)
    listing = _listing(table, header, ends)
    if options == TableOptions(header=options.header, value=options.value):
        _check_reading(table, listing, header, ends, stated is not None)
    listing.one_way = arrows or _take_directions(listing, stated)
    if table.comments and table.comments[0].startswith("bip "):
        # KONECT numbers each side of a bipartite network from 1.
        listing.sources = ["L" + node for node in listing.sources]
        listing.targets = ["R" + node for node in listing.targets]
        notes.append("The network is bipartite; its sides' agents are named L1, ... and R1, ...")
    return listing


def _find_ends(
    table: Table, header: Row, options: TableOptions, is_settled: bool, notes: list[str]
) -> Pair:
    """`is_settled` says that the file's format puts the ends first."""
    names = header or list(map(str, range(max(map(len, table.rows)))))
    free = [position for position, name in enumerate(names) if _may_name_agents(name)]
    ends = [*(named_ends(header) or (free[:2] if len(free) > 1 else (0, 1)))]
    given = {"source": options.source, "target": options.target}
    for side, (option, end) in enumerate(given.items()):
        ends[side] = ends[side] if end is None else find_name(option, end, names)
    guessed = [end for end, one in zip(ends, given.values(), strict=True) if one is None]
    if ends[0] == ends[1] or any(p >= len(names) or recognize(names[p])[0] for p in guessed):
        cause = f"Found no two columns of agents among {quote_some(names)}."
        raise InputError(f"{cause} Set `source` and `target`, or check `separator` and `format`.")
    if len(guessed) < 2 or len(free) < 3 or is_settled:
        return ends[0], ends[1]
    # Where `value` speaks of numbers, some column beside the ends must hold them.
    free = free[:2] if names == ["0", "1", "2"] and options.value not in (None, "ignore") else free
    return choose_ends(table, header, free, (free[0], free[1]), options.format is None, notes)


def _may_name_agents(name: str) -> bool:
    return plain_name(name) not in _NOT_AGENTS and not recognize(name)[0]


def _listing(table: Table, header: Row, ends: Pair) -> Listing:
    listing = Listing("an edge list", lines=table.lines, decimal=table.decimal, is_table=True)
    listing.sources, listing.targets = (Column(table, end).cells for end in ends)
    width = max(map(len, table.rows), default=0)
    for position, name in enumerate(header or [""] * width):
        name = name or f"column {position}"
        listing.header.append(name + f" (column {position})" * (name in listing.columns))
        if position not in ends and position < width:
            listing.columns[listing.header[-1]] = table.column(position)
    if not header:
        # What stands before the two ends is a time or a row's number.
        listing.main_column = next(iter(listing.header[max(ends) + 1 :] or listing.columns), None)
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
    stated = re.search(_COUNT, "\n".join(table.comments[:40]))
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
        words = {"type": _DIRECTIONS, "direction": _DIRECTIONS, "directed": TRUTH}
        known = words.get(plain_name(name), {})
        if known and any(cell.lower() in known for cell in cells):
            for link, cell in enumerate(cells):
                if cell and cell.lower() not in known:
                    cause = f"{listing.where(link)}: {quote(cell)} in {quote(name)} is no direction"
                    raise InputError(f"{cause}. Write one of: {', '.join(known)}.")
            del listing.columns[name]
            return [known.get(cell.lower(), stated) for cell in cells]
    return [stated] * len(listing.sources)


def _with_units(table: Table, names: Row, ends: Pair, notes: list[str]) -> Row:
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


def _skip_rows_without_ends(table: Table, ends: Pair, is_log: bool, notes: list[str]) -> None:
    if not all(is_text(table.column(end)[-1]) for end in ends):
        tables.skip_totals(table, notes)
    pairs = zip(*map(table.column, ends), strict=True)
    lacking = [index for index, pair in enumerate(pairs) if not all(pair)]
    if lacking and not is_log:
        cause = f"{table.show(lacking[0])}: The row lacks a source or a target."
        raise InputError(f"{cause} Mend or remove it. {_AS_LISTS}")
    table.skip(lacking, "without both ends", notes)


def _check_reading(table: Table, listing: Listing, header: Row, ends: Pair, is_known: bool) -> None:
    """Refuse other tables, whose columns would read as links just as well."""
    if named_ends(header):
        return
    _check_names(table, listing)
    if not listing.columns or is_known or ends in mirrored_pairs(header):
        return
    sources, targets = set(listing.sources), set(listing.targets)
    is_star = min(len(sources), len(targets)) == 1 and len(sources) + len(targets) > 2
    is_star &= bool(header) or is_text(listing.sources[0]) == is_text(listing.targets[0])
    is_apart = sources.isdisjoint(targets) and not is_star and len(table.rows) > 1
    if is_apart and (header or _has_rival(table, sources | targets)):
        cause = "The first two columns have no agent in common, so they may be no ends of links."
        raise InputError(f"{cause} Set `source` and `target`. {_AS_LINKS}")
    if not header and ends == (0, 1):
        _check_further_cells(table, listing, sources | targets)


def _has_rival(table: Table, agents: set[str]) -> bool:
    """Whether a further column could hold agents. A numbering without a gap is evidence enough."""
    others = (Column(table, position) for position in range(2, table.usual_width()))
    return not is_numbering(agents) and any(c.is_many() and not c.is_measured() for c in others)


def _check_names(table: Table, listing: Listing) -> None:
    ends, rows = listing.sources + listing.targets, len(table.rows)
    others = {label for label in set(ends) if not label.isdecimal()}
    fractions = {label for label in others if is_number(label) and re.search("[.,]", label)}
    if fractions and not fractions.intersection(listing.sources, listing.targets):
        link = min(i % rows for i, end in enumerate(ends) if end in fractions)
        raise InputError(
            f"{table.show(link)}: This looks like measurements or coordinates, not two agents. "
            f"Set `source` and `target` if other columns hold them. {_AS_LINKS}"
        )
    words = set(filter(is_text, others))
    places = [i for i, end in enumerate(ends) if end in words]
    # As in "EDGES 28" or "End of list" among numbered agents.
    if words and len(places) == len(words) and len(set(ends)) >= 2.5 * len(words):
        raise InputError(
            f"{table.show(places[0] % rows)}: The other agents are numbers, so this may be no "
            f"link. Remove the line, or start it with #. {_AS_LINKS}"
        )


def _check_further_cells(table: Table, listing: Listing, labels: set[str]) -> None:
    if len(listing.columns) > 1 and labels <= {"0", "1"} and len(table.rows) > 2:
        size = f"{count(len(table.rows), 'row')} and {len(listing.columns) + 2} columns"
        raise InputError(f"This looks like a matrix, but has {size}. Make it square. {_AS_LINKS}")
    further = {cell for cells in listing.columns.values() for cell in cells}
    if ("" in further or not any(map(is_number, further))) and further - {""} <= labels:
        raise InputError(f"The rows' further cells are agents too. {_AS_LISTS} {_AS_LINKS}")
    is_spaced = table.separator == " " and any(map(is_text, labels))
    if is_spaced and any(wordy := list(map(is_text, table.column(2)))):
        raise InputError(
            f"{table.show(wordy.index(True))}: The row has more than two names. Put quotes around "
            f"names with spaces, or set `source` and `target` to the agents' columns. {_AS_LINKS}"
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
    return bool(first and re.fullmatch(r"\S+[ \t]+\S+[ \t]+\{.*\}\s*", first[0]))


def read_with_dictionaries(text: str) -> Listing:
    listing = Listing("an edge list written by networkx")
    listing.lines = lines = []
    for number, line in enumerate(io.StringIO(text), 1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            source, target, written = line.split(None, 2)
            plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", written.strip()[:10_000])
            fields = {} if plain == "{}" else ast.literal_eval(plain)
            listing.add_link(source, target, None, {str(k): as_cell(v) for k, v in fields.items()})
        except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
            found = f"line {number}: Expected two agents and a dictionary of plain values"
            raise InputError(f"{found}, not {quote(line.strip())}.") from None
        lines.append(number)
    return listing
