"""What the rows of a table without a header are: links alone, or also counts, nodes, neighbours.

Nearly any table of numbers parses as an edge list, so parsing proves nothing. Each layout is tried
on the whole table, and fits only if it accounts for every row and meets the counts that the file
states. Of those that fit, one that the file confirms wins; equals are refused, each with the option
that chooses it.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from emulator.errors import InputError
from emulator.readers.cells import is_text
from emulator.readers.networks.columns import is_numbering
from emulator.readers.networks.edge_header import count_titles
from emulator.readers.networks.listing import TableOptions
from emulator.readers.tables import Row, Table, filled
from emulator.text import count

_is_whole = re.compile("[0-9]{1,12}").fullmatch
_LISTS = ("adjacency-list", "neighbours")
_SET = {name: f'set format = "{name}"' for name in (*_LISTS, "edges")}


@dataclass
class Layout:
    """One way to read a table."""

    description: str
    # What the user does to choose it.
    option: str
    # How many rows at the top are no links.
    skipped: int = 0
    # None if the links do not meet the count of agents.
    agents: Row | None = field(default_factory=list)
    # For lists of neighbours: the rows, each with its agent in front.
    lists: list[Row] | None = None
    may_be_matrix: bool = False
    # Whether the file fits in a way that chance would not explain.
    is_confirmed: bool = False
    # The option that reads every row as a link instead, if that fits as well.
    plain_option: str | None = None


def find_layout(table: Table, options: TableOptions, notes: list[str]) -> Layout | None:
    """The best layout, with its top rows removed from the table. None if all rows are alike."""
    rows = table.rows
    titles = range(count_titles(table) + 1)
    start = next((i for i in titles if _is_whole(rows[i][0].partition(" ")[0])), 0)
    if options.format not in _LISTS and all(len(row) == len(rows) - start for row in rows[start:]):
        return None  # A matrix, or so small that only `matrix_table` can tell.
    fitting = _with_counts(table, start, options, notes) if options.header is None else []
    if not fitting:
        start, fitting = 0, list(_without_counts(rows, options))
    if not fitting and options.format == "neighbours":
        raise InputError(
            'With format = "neighbours", row k lists the neighbours of agent k by their numbers, '
            "from 0 or from 1. Check that there is a row per agent, or set another `format`."
        )
    if not fitting:
        return None
    best, *rivals = [layout for layout in fitting if layout.is_confirmed] or fitting
    if best.plain_option and not best.is_confirmed:
        rivals.append(Layout("a link in every row", best.plain_option))
    if rivals:
        ways = "; ".join(f"for {one.description}, {one.option}" for one in (best, *rivals))
        raise InputError(f"{table.show(start)}: More than one reading fits. Choose: {ways}.")
    table.skip_top(start, notes)
    notes.append(f"From line {table.lines[0]}, the file has {best.description}.")
    del table.rows[: best.skipped], table.lines[: best.skipped]
    return best


def _with_counts(table: Table, start: int, options: TableOptions, notes: list[str]) -> list[Layout]:
    """The layouts in which the row `start` holds counts. Refuses counts that nothing meets."""
    row, body = table.rows[start], table.rows[start + 1 :]
    # Counts may stand between spaces where the table has tabs, and a spreadsheet pads their row.
    first = row[0].split() if filled(row) == 1 else list(filter(None, row))
    if not body or not row[0] or not all(map(_is_whole, first[:2])):
        return []
    if fitting := list(_after_counts([first, *body], options)):
        return fitting
    remarks = sum(1 for _ in itertools.takewhile(lambda row: is_text(row[0]), reversed(body)))
    counted = [first, *body[:-remarks]]
    if 0 < remarks < len(body) and (fitting := list(_after_counts(counted, options))):
        notes.append(f"Skipped the text below the counted rows, from {table.show(-remarks)}.")
        del table.rows[-remarks:], table.lines[-remarks:]
    elif options.format not in _LISTS and _is_miscounted([first, *body], options):
        raise InputError(
            f"{table.show(start)}: This seems to count agents or links, but does not fit the "
            f"{count(len(body), 'row')} below. Check that the file is complete; then mend the "
            "counts, or remove the lines that are no links. If the row is a link or a title, set "
            "header = false."
        )
    return fitting


def _after_counts(rows: list[Row], options: TableOptions) -> Iterator[Layout]:
    """The layouts that fit if the first row holds counts."""
    agents, *others = _counts(rows[0])
    body = rows[1:]
    is_square = len(body) - agents in (0, 1) and len(body[-1]) - agents in (0, 1)
    if options.format not in _LISTS and is_square and len(rows[0]) < min(agents, 3):
        option = 'set format = "edges" or "matrix"'
        yield Layout("a count, then a table of that size", option, 1, may_be_matrix=True)
    elif options.format not in _LISTS:
        yield from sorted(_counted_links(rows, options), key=lambda one: one.skipped)[:1]
    if len(body) != agents or options.format not in (None, *_LISTS) or any(others[1:]):
        return
    for layout, is_two_way in _lists(body, options):
        entries = sum(map(len, layout.lists or ())) - agents
        if not others or (is_two_way and entries in (others[0], 2 * others[0])):
            layout.description, layout.skipped = f"counts, then {layout.description}", 1
            layout.is_confirmed = (is_two_way and agents > 3) or len(set(map(len, body))) > 1
            yield layout


def _without_counts(rows: list[Row], options: TableOptions) -> Iterator[Layout]:
    """With no count to confirm them, other layouts need a pattern that links would not have."""
    if options.format in _LISTS:
        yield from (one for one, _ in _lists(rows, options) if one.option == _SET[options.format])
    if options != TableOptions(value=options.value):
        return
    if (nodes := _node_rows(rows)) and not _are_all_links(rows):
        layout = Layout("the nodes, then the links", f"remove the first {nodes:,} rows", nodes)
        # A heading such as "EDGES 28" may stand among them.
        linked = _agents(rows[nodes:], options)
        layout.agents = [row[0] for row in rows[:nodes] if row[0] in linked or _is_whole(row[0])]
        layout.plain_option = _SET["edges"]
        layout.is_confirmed = not _look_alike(rows[0], rows[-1])
        yield layout
    elif len(rows) > 3 and options.value in (None, "ignore"):
        for layout, is_two_way in _lists(rows, options):
            # In a regular network each column names every agent once, as weights would not.
            is_regular = all(len(set(column)) == len(rows) for column in zip(*rows, strict=False))
            is_named = layout.option == _SET["adjacency-list"]
            if is_two_way or (is_named and is_regular and len(set(map(len, rows))) == 1):
                layout.is_confirmed = is_two_way and is_named
                layout.plain_option = _SET["edges"]
                yield layout


def _counted_links(rows: list[Row], options: TableOptions) -> Iterator[Layout]:
    """Counts, perhaps the nodes or a row that lists some of them, and then the links."""
    top = 2 if len(rows) > 2 and len(rows[0]) == len(rows[1]) == 1 else 1
    counts, body = [number for row in rows[:top] for number in _counts(row)], rows[top:]
    is_like_link = len(rows[0]) >= max(len(rows[-1]), 2)
    for agents, size, others in _meanings(counts, body, is_like_link):
        if not 0 < size <= len(body) or len(body) - size not in (0, 1, agents):
            continue
        named, between = _agents(body[-size:], options), body[:-size]
        is_exact = agents in (None, len(named))
        # Counts in an unusual order must be met exactly.
        if "" in named or not (is_exact or agents == counts[0]):
            continue
        declared = [] if is_exact else _numbering(named, agents or 0)
        layout = Layout("counts, then the links", _SET["edges"], top + len(between), declared)
        if between:
            is_doubtful = _weigh_nodes(layout, rows, between, named, [agents, *others])
        else:
            is_doubtful = len(named.intersection(rows[0][:2])) == 2 or (not is_exact and size < 10)
        if is_doubtful is not None and layout.agents is not None:
            yield from _against_plain(layout, rows, is_doubtful) if is_like_link else [layout]


def _weigh_nodes(
    layout: Layout, rows: list[Row], nodes: list[Row], named: set[str], counts: list[int | None]
) -> bool | None:
    """Whether the rows between counts and links might be links too. None if they are no nodes."""
    ids, (agents, *sizes) = [row[0] for row in nodes], counts
    if len(nodes) == 1 and len(nodes[0]) in sizes and named.issuperset(nodes[0]):
        layout.description = "counts, a list of some nodes, then the links"
        return len(nodes[0]) == len(rows[-1])
    if len(nodes) != agents:
        return None
    layout.description = "counts, the nodes, then the links"
    if all(named.issuperset(row[:2]) for row in nodes):
        return False if len(set(ids)) == agents and len(rows[0]) < max(len(rows[-1]), 2) else None
    if len(set(ids)) == agents and named.issubset(ids):
        layout.agents = ids
    return _look_alike(nodes[0], rows[-1])


def _against_plain(layout: Layout, rows: list[Row], is_doubtful: bool) -> Iterator[Layout]:
    """The layout, unless counts that are as wide as a link are better read as one."""
    links, counts = len(rows) - layout.skipped, _counts(rows[0])
    has_nodes = layout.skipped > 1
    is_link = _are_all_links(rows) if has_nodes else counts[1] not in (links, counts[0])
    if is_doubtful:
        layout.option = "remove the rows above them" if has_nodes else "set header = true"
        layout.plain_option = "set header = false"
    if not is_link and links >= 2 + is_doubtful:  # Two or three rows prove nothing.
        yield layout


def _meanings(
    counts: list[int], body: list[Row], is_like_link: bool
) -> Iterator[tuple[int | None, int, list[int]]]:
    """What the counts may count: the agents, the links, and other things."""
    if len(counts) == 1:
        if counts[0] == len(body):
            yield None, len(body), []
        yield counts[0], len(body) - _node_rows(body), []
    elif not is_like_link or (len(counts) <= 3 and len(counts) >= len(body[-1])):
        for pair in itertools.permutations(range(len(counts)), 2):
            others = [number for place, number in enumerate(counts) if place not in pair]
            if pair[0] == 0 or not is_like_link:
                yield counts[pair[0]], counts[pair[1]], others


def _is_miscounted(rows: list[Row], options: TableOptions) -> bool:
    """Whether a first row that fits as no counts is no link either."""
    first, (agents, *others) = rows[0], _counts(rows[0])
    is_short = len(first) < min(map(len, rows[1:][-3:]))
    if len(first) == 1:
        return any(len(row) > 1 for row in rows)
    links = others[-1] if others[0] == agents else others[0]
    if not is_short and not 2 < agents <= links + 1:
        return False
    named = _agents(rows[1:], options)
    highest = max((int(name) for name in named if _is_whole(name)), default=0)
    counts_agents = agents in (len(named), highest, highest + 1)
    if is_short:
        return counts_agents or not named.issuperset(first[:2])
    is_new_agent = first[0] in named and links == highest + 1
    return counts_agents and str(links) not in named and not is_new_agent


def _lists(rows: list[Row], options: TableOptions) -> Iterator[tuple[Layout, bool]]:
    """The rows as one list of neighbours per agent, and whether every link is then two-way."""
    rows = _without_degrees(rows)
    is_forced, widths = options.format == "neighbours", set(map(filled, rows))
    cells = {cell.removesuffix(":") for cell in set(itertools.chain.from_iterable(rows))} - {""}
    if len(cells) > len(rows) or (options.format is None and 2 * len(cells) < len(rows)):
        return
    # Rows of one agent and one neighbour are an edge list already.
    may_name = not is_forced and widths != {1} and (options.format or widths != {2})
    if may_name and len({row[0] for row in rows}) == len(rows) and _is_simple(rows):
        option = _SET["adjacency-list"]
        yield Layout("agents and their neighbours", option, lists=rows), _is_two_way(rows)
        if options.format:
            return
    first = 0 if "0" in cells else 1
    if all(_is_whole(cell) and int(cell) < first + len(rows) for cell in cells):
        lists = [[str(agent), *filter(None, row)] for agent, row in enumerate(rows, first)]
        if is_forced or _is_simple(lists):
            description = f"the neighbours of agent {first}, {first + 1} and so on"
            yield Layout(description, _SET["neighbours"], lists=lists), _is_two_way(lists)


def _without_degrees(rows: list[Row]) -> list[Row]:
    """Some programs write the count of an agent's neighbours before them."""
    for place in (0, 1):
        if len(rows) > 3 and all(row[place:][:1] == [str(filled(row) - place - 1)] for row in rows):
            return [row[:place] + row[place + 1 :] for row in rows]
    return rows


def _is_simple(lists: list[Row]) -> bool:
    return all(len(set(row) - {""}) == filled(row) for row in lists)


def _is_two_way(lists: list[Row]) -> bool:
    arcs = {(row[0].removesuffix(":"), other) for row in lists for other in row[1:] if other}
    return all((receiver, sender) in arcs for sender, receiver in arcs)


def _node_rows(rows: list[Row]) -> int:
    """How many rows at the top each declare a node, with a place or a name, for the links below."""
    ids: set[str] = set()
    for row in rows:
        if row[0] in ids:
            break
        ids.add(row[0])
    nodes, links = rows[: len(ids)], rows[len(ids) :]
    if len(ids) < 3 or not all(len(row) > 1 and ids.issuperset(row[:2]) for row in links):
        return 0
    are_used = 2 * len({cell for row in links for cell in row[:2]}) > len(ids)
    are_links = 2 * sum(len(row) > 1 and row[1] in ids for row in nodes) >= len(ids)
    return len(ids) if are_used and not are_links else 0


def _are_all_links(rows: list[Row]) -> bool:
    """Whether the rows, taken as links, number their agents without a gap, as places would not."""
    ends = {cell for row in rows for cell in row[:2]}
    return len(set(map(len, rows))) == 1 and is_numbering(ends)


def _look_alike(row: Row, link: Row) -> bool:
    return len(row) == len(link) > 1 and bool(_is_whole(row[1])) == bool(_is_whole(link[1]))


def _counts(row: Row) -> list[int]:
    return [int(cell) for cell in row[:8] if _is_whole(cell)]


def _agents(links: list[Row], options: TableOptions) -> set[str]:
    given = options.source, options.target
    ends = [end if isinstance(end, int) else usual for usual, end in enumerate(given)]
    return {row[end] if -len(row) <= end < len(row) else "" for row in links for end in ends}


def _numbering(named: set[str], agents: int) -> Row | None:
    """All agents, if those that have links are most of a numbering from 0 or from 1."""
    first = 0 if "0" in named else 1
    numbers = list(map(str, range(first, first + agents))) if agents < 2 * len(named) else []
    return numbers if named.issubset(numbers) else None
