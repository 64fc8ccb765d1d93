"""Which cells of a table are agents.

Agents both send and receive, so the right two columns hold much the same names, and seldom the same
name in one row. Times, ids of rows, weights and pieces of names do not. That one measure, the
overlap, weighs rival separators, rival pairs of columns, and rival kinds of rows.

The first two columns are the ends, unless another pair fits far better and the columns before it
look like ids, times or kinds. If two pairs fit, the file is refused.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal

from emulator import limits
from emulator.errors import InputError
from emulator.readers.cells import is_text, plain_name
from emulator.readers.networks.columns import Column, is_numbering
from emulator.readers.networks.edge_header import Pair, mirrored_pairs, named_ends
from emulator.readers.reporting import check_limit, quote
from emulator.readers.tables import Row, Table, split_table

# Two columns with this overlap draw on one set of names. With less than `_STRAY`, they do not.
_CLEAR, _STRAY = 0.5, 0.1
# In fewer rows, small weights may overlap with the agents' numbers by chance.
_FEW_ROWS = 30
_CHANCE_LOOPS = 0.05  # The share of rows in which two ratings from 1 to 20 agree.
_MOST_COLUMNS = 12


def split_links(text: str, separator: str | None, decimal: str | None, notes: list[str]) -> Table:
    """As `split_table`, but a mark may be part of the names, as in "Perth,+WA Darwin,+NT 7"."""
    check_limit(text.count("\n"), limits.MAX_ARCS, "rows")
    said: list[str] = []
    table = split_table(text, separator, decimal, said)
    rows, mark = table.rows[:5000], table.separator
    if separator is None and not any(map(named_ends, rows[:5])):
        if mark not in " \t" and '"' not in text and _spaces_split_better(text, table, rows):
            notes.append(f"Cells are separated by spaces, not {quote(mark)} (see `separator`).")
            return split_table(text, " ", decimal, notes)
        if 2 * sum(_is_broken_off(row[0]) for row in rows) > len(rows):
            raise InputError(
                f"{table.show(0)}: The first cells have brackets that are not closed. Remove the "
                "brackets, put quotes around each name, or set `separator`."
            )
    notes += said
    return table


def _spaces_split_better(text: str, table: Table, rows: list[Row]) -> bool:
    lines, mark = text.split("\n", table.lines[len(rows) - 1]), table.separator
    words = [lines[number - 1].split() for number in table.lines[: len(rows)]]
    has_spaces = 2 * sum(" " in "".join(row[:2]) for row in rows) > len(rows)
    if not has_spaces or 2 * sum(row[0].endswith(mark) for row in words) > len(rows):
        return False
    by_mark, by_spaces = _best_overlap(rows), _best_overlap(words)
    is_even = len(set(map(len, words))) == 1
    if is_even and by_spaces == by_mark and len(rows) > 1:
        cause = f"{table.show(0)}: The rows split alike at {quote(mark)} and at spaces."
        raise InputError(f'{cause} Set separator = "{mark}" or separator = " ".')
    return by_spaces > max(by_mark, 0 if is_even else 0.25)


def _is_broken_off(cell: str) -> bool:
    return cell.count("(") + cell.count("[") > cell.count(")") + cell.count("]")


def _best_overlap(rows: list[Row]) -> float:
    columns = [Column(Table(rows, []), position) for position in range(4)]
    return max(itertools.starmap(Column.overlap, itertools.pairwise(columns)))


def skip_rows_of_nodes(table: Table, notes: list[str]) -> None:
    """Where a word gives each row's kind, as in "gain 1 2 -70" and "noise 1 -105 4", keep links."""
    tags = dict.fromkeys(table.column(0))
    if not 1 < len(tags) < _MOST_COLUMNS or not all(map(is_text, tags)):
        return
    kinds = {tag: replace(table, rows=[r for r in table.rows if r[0] == tag]) for tag in tags}
    pairs = {tag: (Column(kind, 1), Column(kind, 2)) for tag, kind in kinds.items()}
    links = {tag: a.names | b.names for tag, (a, b) in pairs.items() if a.overlap(b) >= _CLEAR}
    agents = set().union(*links.values())
    for tag, (first, second) in pairs.items():
        lists_agents = first.names >= agents and len(first.names) == len(first.cells)
        if agents and tag not in links and (lists_agents or second.is_measured()):
            rows = [index for index, row in enumerate(table.rows) if row[0] == tag]
            table.skip(rows, f"of the kind {quote(tag)}, which links no agents", notes)


def choose_ends(
    table: Table, names: Row, free: list[int], usual: Pair, may_refuse: bool, notes: list[str]
) -> Pair:
    """The ends among the `free` columns: the named or the `usual` pair, or one that beats it."""
    column = cache(lambda position: Column(table, position))
    names = [name if position in free else "" for position, name in enumerate(names)]
    ends, *rivals = _readings(names, free[:_MOST_COLUMNS], usual, column)
    first, second = map(column, ends)
    for rival in rivals if len(table.rows) > 1 else ():
        others = [column(position) for position in ends if position not in rival]
        verdict = _weigh((first, second), (column(rival[0]), column(rival[1])), others)
        if verdict == "wins" and abs(rival[1] - rival[0]) == 1:
            notes.append(f"Took the columns {rival} for the agents (see `source` and `target`).")
            return rival
        if verdict != "loses" and may_refuse:
            ways = ", or ".join(f"source = {a} and target = {b}" for a, b in (rival, ends))
            cause = f"{table.show(0)}: Two pairs of columns may hold the agents."
            raise InputError(f"{cause} Set `source` and `target`: {ways}.")
    if first.names.isdisjoint(second.names) and min(len(first.names), len(second.names)) > 1:
        notes.append("No agent is in both columns of agents. Check `source` and `target`.")
    return ends


def _readings(
    names: Row, free: list[int], usual: Pair, column: Callable[[int], Column]
) -> list[Pair]:
    """The pair to beat, and then its rivals, the best first."""
    fit = cache(lambda pair: column(pair[0]).overlap(column(pair[1])))
    named, hinted = named_ends(names), mirrored_pairs(names)
    # "source" may say where a row came from, if "from" and "to" stand beside it.
    if named and "start" not in plain_name(names[named[0]]):
        return [named, *(pair for pair in hinted if len({*pair, *named}) == 3 and not fit(named))]
    # "start" and "end" may be times, and "score1" and "score2" may follow the ends.
    for hint in [named] if named else hinted[:1]:
        first, second = map(column, usual)
        is_chance = first.counts_rows() or first.loops(second) > _CHANCE_LOOPS
        if is_chance or {*hint} & {*usual} or fit(usual) <= max(_STRAY, fit(hint) / 3):
            return [hint, *(pair for pair in hinted if fit(pair) >= max(_CLEAR, 3 * fit(hint)))]
    apart = zip(free, free[2:], strict=False) if fit(usual) < 1 / 3 else ()
    pairs = {*itertools.pairwise(free), *(pair for pair in apart if fit(pair) >= _CLEAR)} - {usual}
    return [usual, *sorted(pairs, key=lambda p: (-min(fit(p), _CLEAR), p[1] - p[0], p))]


def _weigh(
    ends: tuple[Column, Column], rival: tuple[Column, Column], others: list[Column]
) -> Literal["wins", "ties", "loses"]:
    """How a rival fares. If it wins, the columns `others` of the present ends hold no agents."""
    (first, second), agents = ends, rival[0].names | rival[1].names
    fit, rival_fit = first.overlap(second), rival[0].overlap(rival[1])
    is_star = len(first.names) == 1 and len(second.names) == len(second.cells)
    is_star &= first.is_words() == second.is_words() and not rival[0].is_words()
    # Unrelated columns of small numbers are often equal in a row.
    more_loops = rival_fit and rival[0].loops(rival[1]) - first.loops(second)
    if is_star or more_loops > _CHANCE_LOOPS:
        return "loses"
    # The numbers of rows overlap with those of agents by their nature.
    is_counted = first in others and first.counts_rows()
    is_chance = len(first.cells) < _FEW_ROWS and is_numbering(first.names | second.names)
    is_chance &= not is_counted
    if rival_fit >= max(_CLEAR, 3 * fit) or (is_counted and rival_fit > max(fit, 0.8)):
        is_explained = all(column.may_be_other(len(agents)) for column in others)
        return "wins" if is_explained and not is_chance else "ties"
    is_close = rival_fit > max(0.9 * fit if is_counted else fit, _STRAY)
    is_close &= len(others) == 1 or more_loops < -_CHANCE_LOOPS
    return "ties" if is_close and not is_chance else "loses"
