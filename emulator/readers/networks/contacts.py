"""`read_contacts`: a log of who met whom and when, as one graph per window of time."""

import itertools
import re
from dataclasses import dataclass
from typing import Any, Literal

import networkx as nx
import numpy as np

from emulator import limits, units
from emulator.arrays import Floats, Integers
from emulator.errors import InputError, check_choice, check_number
from emulator.readers import tables
from emulator.readers.cells import find_name, is_number, plain_name
from emulator.readers.files import FilePath, read_bytes
from emulator.readers.formats import refuse_text_formats
from emulator.readers.networks.columns import Column
from emulator.readers.networks.components import largest_component
from emulator.readers.networks.edge_header import count_titles, named_ends
from emulator.readers.networks.ends import choose_ends
from emulator.readers.networks.labels import name_agents
from emulator.readers.networks.listing import Listing
from emulator.readers.networks.quantities import unit_scale
from emulator.readers.reporting import (
    check_choices,
    check_optional_flag,
    log,
    naming,
    quote,
    quote_some,
)
from emulator.readers.tables import Row, Table
from emulator.readers.text import decode
from emulator.text import count

# Every graph holds every agent, at about 300 bytes each.
MAX_AGENTS_IN_ALL_GRAPHS = 5_000_000

_TIME = r"t|ts|(contact|unix|sim)?(time|date).*|second.?|(start|begin|onset)(time)?.?.?"
_END = r"(end|stop|terminus|until)(time)?.?.?|t(ime)?_?end"
_DATE_THEN_HOUR = re.compile(r"\d{4}-\d\d-\d\d\|\d\d?:\d\d")
_STATES = {"up": True, "down": False}

# The column for each role, as the user gave it and as it was found.
Given = dict[str, str | int | None]
Found = dict[str, int]


@dataclass
class _Contacts:
    """Each contact's agents, and the seconds at which it starts and stops."""

    sources: list[Any]
    targets: list[Any]
    starts: Floats
    stops: Floats


def read_contacts(
    path: FilePath,
    *,
    window: float | str,
    directed: bool = False,
    empty: Literal["keep", "drop"] = "keep",
    component: Literal["largest"] | None = None,
    time: str | int | None = None,
    until: str | int | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    unit: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> list[nx.DiGraph]:
    """Read a log of timed contacts as a sequence of graphs, which a scenario uses in turn.

    A row is a contact, `time i j`, or an event, `time i j up` or `time i j down`, as in the ONE
    simulator's `CONN` lines. A header may name the columns in any order. Times are numbers or ISO
    dates. The first window starts with the first contact, and a link is in every window during
    which it is up at some moment.

    A link that never goes down lasts to the end of the log. All windows together may hold 5 million
    agents and 20 million arcs.

    Args:
        path: A text file, packed or not.
        window: The time that one graph covers: seconds, or text such as "10 min".
        directed: True makes a contact one arc, from i to j, instead of two.
        empty: Whether windows without a contact stay, as rounds in which nothing is sent.
        component: "largest" keeps the largest strongly connected component of all contacts.
        time: The column of times, by name or by position from 0. By default it is the one that the
            header names, or else the one with many values that are mostly in order.
        until: The column of the times at which contacts end, if they last.
        source: The column of the first agent.
        target: The column of the second agent.
        unit: The unit of the file's times, such as "ms". By default the header's, or else seconds.
        encoding, separator, decimal: As for `read_dataset`.

    Returns:
        One graph per window, each with all agents in the same order. `graph["start"]` is a window's
        start in seconds, and the first graph's `graph["notes"]` says how the file was read.

    Raises:
        InputError: If a row cannot be read, two readings fit, or there would be too many windows.

    Example:
        >>> import pathlib, tempfile
        >>> import emulator as em
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "contacts.txt")
        ...     _ = path.write_text("0 ann bob\\n40 bob eve\\n70 eve ann\\n")
        ...     graphs = em.read_contacts(path, window="1 min")
        >>> [graph.number_of_edges() for graph in graphs]
        [4, 2]
    """
    seconds = check_number("window", units.seconds("window", window), above=0)
    check_optional_flag("directed", directed)
    check_choice("empty", empty, ("keep", "drop"))
    check_choices(component=(component, ["largest"]), decimal=(decimal, [".", ","]))
    if unit is not None and not (isinstance(unit, str) and unit_scale("latency", unit)):
        raise InputError(f'Unknown unit {quote(unit)}. Write "s", "ms" or "min".', key="unit")
    notes: list[str] = []
    with naming(path):
        text = decode(read_bytes(path, notes)[0], encoding, notes)
        refuse_text_formats(text, "Save the log as CSV.")
        table = tables.split_table(text, separator, decimal, notes)
        given = {"time": time, "source": source, "target": target, "until": until}
        contacts = _read_log(table, given, unit, seconds, bool(directed), notes)
        union = _union(contacts, bool(directed), notes)
        union = largest_component(union) if component else union
        graphs = _by_window(contacts, union, seconds, bool(directed), empty)
    log(graphs[0].graph["notes"])
    return graphs


def _read_log(
    table: Table, given: Given, unit: str | None, window: float, directed: bool, notes: list[str]
) -> _Contacts:
    # The ONE simulator writes the events of messages between those of connections.
    if "CONN" in (kinds := table.column(1)):
        table.skip([i for i, kind in enumerate(kinds) if kind != "CONN"], "without CONN", notes)
    table.skip_top(count_titles(table), notes)
    names = _take_header(table, notes)
    tables.check_widths(table, 3, max(3, len(names)))
    # A date and its time of day may stand in two columns. The first then gets both.
    for place, pair in enumerate(itertools.pairwise(table.rows[0])):
        for row in table.rows if _DATE_THEN_HOUR.match("|".join(pair)) else ():
            row[place : place + 2] = " ".join(row[place : place + 2]), ""
    columns = _find_columns(table, names, given, window / _scale(unit or ""), notes)
    scale = _scale(unit or names[columns["time"]])
    sources, targets = (Column(table, columns[end]).cells for end in ("source", "target"))
    for ends in sources, targets:
        if "" in ends:
            raise InputError(f"{table.show(ends.index(''))}: The row lacks an agent. Mend it.")
    starts = _times(table, columns["time"], scale)
    stops = _times(table, columns["until"], scale) if "until" in columns else starts
    if (stops < starts).any():
        raise InputError(f"{table.show(int(np.argmax(stops < starts)))}: It ends before it starts.")
    contacts = _Contacts(sources, targets, starts, stops)
    states = [position for position, cell in enumerate(table.rows[0]) if cell.lower() in _STATES]
    return _pair_events(contacts, table, states[0], directed, notes) if states else contacts


def _scale(name: str) -> float:
    """The seconds in the unit that a name ends with."""
    return unit_scale("latency", re.split(r"[\W_]+", name.strip("()[] "))[-1]) or 1.0


def _take_header(table: Table, notes: list[str]) -> Row:
    """The columns' names; without a header, their positions."""
    if not any(re.match(r"[-+.]?\d", cell) for cell in table.rows[0]):
        return table.below_header(table.take(0), "no contacts. Check the file", notes)
    commented = table.commented_header() or []
    if named_ends(commented) or any(re.fullmatch(_TIME, plain_name(name)) for name in commented):
        return commented
    return [str(position) for position in range(max(map(len, table.rows)))]


def _find_columns(table: Table, names: Row, given: Given, window: float, notes: list[str]) -> Found:
    """The positions of the time, the two agents and perhaps the end: given, named or weighed."""
    found = {role: find_name(role, one, names) for role, one in given.items() if one is not None}
    marks = [p for p, cell in enumerate(table.rows[0]) if cell.lower() in (*_STATES, "conn")]
    free = [p for p in range(len(names)) if p not in marks and any(table.column(p))]

    def left(pattern: str = ".*") -> list[int]:
        named = [p for p in free if re.fullmatch(pattern, plain_name(names[p]))]
        return [position for position in named if position not in found.values()]

    for role, pattern in ("time", _TIME), ("until", _END):
        if role not in found and left(pattern):
            found[role] = _choose_time(table, left(pattern), len(names), window)
    rest = sorted(left(), key=left(_TIME).__contains__)  # A second time is the last resort.
    lacking = [role for role in ("time", "source", "target") if role not in found]
    if len(set(found.values())) < len(found) or len(rest) < len(lacking):
        fix = "Check `time`, `source`, `target` and `separator`."
        raise InputError(f"{table.show(0)}: Expected a time and two agents. {fix}")
    found |= _ends(table, names, rest, lacking, notes)
    if "time" in lacking:
        found["time"] = _choose_time(table, left(), found["source"], window)
    roles = ", ".join(f"{role} = {quote(names[found[role]])}" for role in given if role in found)
    notes.append(f"Read as a log of contacts, with the columns {roles}.")
    if left():
        notes.append(f"Did not use the columns {quote_some(names[p] for p in left())}.")
    return found


def _ends(table: Table, names: Row, free: list[int], roles: Row, notes: list[str]) -> Found:
    """Rows are "time i j", unless a clock comes later, or names or overlaps say otherwise."""
    timely = ((column := Column(table, p)).is_clock() or column.is_id() for p in free)
    is_first = "time" in roles and (next(timely) or not any(list(timely)[1:]))
    ends = free[1:] if is_first and not Column(table, free[0]).is_words() else free
    if "source" in roles and "target" in roles:
        ends = [*choose_ends(table, names, free, (ends[0], ends[1]), True, notes)]
    return dict(zip([role for role in roles if role != "time"], ends, strict=False))


def _choose_time(table: Table, positions: list[int], agents_from: int, window: float) -> int:
    """The column that runs like a clock, or spans windows. Of equals, one before the agents."""
    columns = {position: Column(table, position) for position in positions}

    def spans(column: Column) -> bool:
        return float(column.numbers.max()) - float(column.numbers.min()) >= window

    for test in (lambda c: not c.is_words(), lambda c: c.is_clock() and not c.counts_rows(), spans):
        columns = {position: one for position, one in columns.items() if test(one)} or columns
    (first, column), *others = columns.items()
    # After the agents, a few values that fill one window are weights or kinds.
    is_doubtful = others or not (column.is_many() or spans(column) or len(table.rows) < 3)
    if (is_doubtful and first > agents_from) or (others and column.counts_rows()):
        raise InputError(
            f"{table.show(0)}: It is not clear which column holds the times. Set `time` to "
            f"{' or '.join(map(str, columns))}, and `until` if another holds the ends of contacts."
        )
    return first


def _times(table: Table, position: int, scale: float) -> Floats:
    column = Column(table, position)
    with np.errstate(over="ignore"):
        times = column.numbers * (scale if is_number(column.cells[0]) else 1)
    if (wrong := ~(abs(times) < 1e30)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {quote(column.cells[row])} is no time. Write a number or a date "
            "like 2024-05-31T08:00:00, or set `time` to another column."
        )
    return times


def _pair_events(
    events: _Contacts, table: Table, state: int, directed: bool, notes: list[str]
) -> _Contacts:
    """Each "up" with the next "down" of its link."""
    words, stops = table.column(state), events.starts.copy()
    is_contact = np.zeros(len(words), bool)
    opened: dict[tuple[str, ...], int] = {}
    unpaired = []
    for row in np.argsort(events.starts, kind="stable").tolist():
        if (is_up := _STATES.get(words[row].lower())) is None:
            raise InputError(f'{table.where(row)}: Write "up" or "down", not {quote(words[row])}.')
        ends = events.sources[row], events.targets[row]
        link = ends if directed else tuple(sorted(ends))
        if is_up:
            is_contact[opened.setdefault(link, row)] = True
        elif link in opened:
            stops[opened.pop(link)] = events.starts[row]
        else:
            unpaired.append(row)
    table.skip(unpaired, "where a link is down already", notes)
    if opened:
        notes.append(f"Kept {count(len(opened), 'link')} with no 'down' up to the end of the log.")
        stops[list(opened.values())] = np.inf
    rows = np.flatnonzero(is_contact).tolist()
    sources, targets = [events.sources[i] for i in rows], [events.targets[i] for i in rows]
    return _Contacts(sources, targets, events.starts[rows], stops[rows])


def _union(contacts: _Contacts, directed: bool, notes: list[str]) -> nx.DiGraph:
    """All links in one graph. The contacts' ids become the names of its agents."""
    ids = contacts.sources, contacts.targets
    agent_of = name_agents(Listing("contacts", sources=ids[0], targets=ids[1]), None, notes)
    contacts.sources, contacts.targets = ([agent_of[node] for node in end] for end in ids)
    arcs = [(i, j) for i, j in zip(contacts.sources, contacts.targets, strict=True) if i != j]
    if not arcs:
        raise InputError("No two agents are ever in contact. Check `source` and `target`.")
    if loops := len(contacts.sources) - len(arcs):
        notes.append(f"Dropped {count(loops, 'contact')} of an agent with itself.")
    union = nx.DiGraph(notes=notes)
    union.add_nodes_from(agent_of.values())
    union.add_edges_from({*arcs} if directed else {*arcs, *((j, i) for i, j in arcs)})
    return union


def _by_window(
    contacts: _Contacts, union: nx.DiGraph, window: float, directed: bool, empty: str
) -> list[nx.DiGraph]:
    first, last = _windows(contacts, window)
    _check_size(first, last, len(union), directed, empty)
    spans = zip(contacts.sources, contacts.targets, first.tolist(), last.tolist(), strict=True)
    held: dict[int, list[tuple[object, object]]] = {}
    for i, j, begin, end in spans:
        for index in range(begin, end + 1) if union.has_edge(i, j) else ():
            held.setdefault(index, []).extend([(i, j)] if directed else [(i, j), (j, i)])
    graphs, origin, notes = [], float(contacts.starts.min()), union.graph["notes"]
    for index in range(last.max() + 1) if empty == "keep" else sorted(held) or [0]:
        graphs.append(graph := nx.DiGraph(start=origin + index * window))
        graph.add_nodes_from(list(union))
        graph.add_edges_from(dict.fromkeys(held.get(index, ())))
    if idle := int(last.max()) + 1 - len(held):
        done = "Kept" if empty == "keep" else "Dropped"
        notes.append(f"{done} {count(idle, 'window')} without a contact (see `empty`).")
    if not last.any() and (span := contacts.starts.max() - origin):
        notes.append(f"The log spans {span:g} s and fills one window. Check `time` and `unit`.")
    notes.append(
        f"That gives {count(len(graphs), 'graph')} of {window:g} s on "
        f"{count(len(union), 'agent')}, from {count(len(first), 'contact')}, each "
        f"{'one arc' if directed else 'two arcs'}."
    )
    graphs[0].graph["notes"] = notes
    return graphs


def _check_size(first: Integers, last: Integers, agents: int, directed: bool, empty: str) -> None:
    reached = np.maximum.accumulate(last[order := np.argsort(first)])
    idle = int(np.maximum(first[order][1:] - reached[:-1] - 1, 0).sum())
    windows = int(last.max()) + 1 - (idle if empty == "drop" else 0)
    arcs = (last - first + 1.0).sum() * (1 if directed else 2)
    if windows * agents > MAX_AGENTS_IN_ALL_GRAPHS or arcs > limits.MAX_ARCS:
        raise InputError(
            f"{windows:,} windows of {agents:,} agents pass the limit of "
            f"{MAX_AGENTS_IN_ALL_GRAPHS:,} agents or {limits.MAX_ARCS:,} arcs in all graphs. "
            'Set a longer `window` or empty = "drop", or `unit` if the times are not seconds.',
            key="window",
        )


def _windows(contacts: _Contacts, window: float) -> tuple[Integers, Integers]:
    """Each contact's first and last window. One that stops as a window starts is not in it."""
    origin, is_open = contacts.starts.min(), np.isinf(contacts.stops)
    stops = np.where(is_open, contacts.starts, contacts.stops)
    if float(stops.max() - origin) > 1e12 * window:
        raise InputError("The log spans too many windows. Set a longer `window`.", key="window")
    # 0.3 / 0.1 is just under 3, and must not fall into the window before.
    slack = min(4 * float(np.spacing(max(abs(origin), abs(stops).max()))) / window, 1e-3)
    first = np.floor((contacts.starts - origin) / window + slack).astype(np.int64)
    last = np.maximum(first, np.ceil((stops - origin) / window - slack).astype(np.int64) - 1)
    return first, np.where(is_open, last.max(), last)
