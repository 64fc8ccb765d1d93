"""From a file's ids and labels to the names of agents."""

import itertools
import math
import re
from typing import Any

from emulator.errors import InputError
from emulator.readers.cells import plain_name, plain_text, to_number
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import quote
from emulator.text import count

Agent = int | str

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,39}")
_WHOLE_WITH_POINT = re.compile(r"-?[0-9]{1,15}\.0+|-?[0-9](\.[0-9]{1,20}[eE]\+?|[eE]\+)[0-9]{1,2}")
_POSITIONS = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"), ("pos",)]


def agent_name(label: str) -> Agent:
    """Only the plain spelling becomes an int, so "7", "07" and "7.0" stay three agents."""
    if not label.isascii() and re.search("[\ud800-\udfff]", label):
        raise InputError(f"The name {quote(label)} holds half a Unicode character. Mend it.")
    return int(label) if _WHOLE.fullmatch(label) else plain_text(label)


def without_points(labels: list[str]) -> list[str]:
    """A column of ids that was saved as floats throughout ("3.0", "3.0e+00"), as integers."""
    if not all(map(_WHOLE_WITH_POINT.fullmatch, labels)):
        return labels
    numbers = {label: float(label) for label in set(labels)}
    exact = all(number.is_integer() and abs(number) < 2**53 for number in numbers.values())
    if not exact or len(set(numbers.values())) < len(numbers):
        return labels
    return [str(int(numbers[label])) for label in labels]


def name_agents(listing: Listing, names: str | None, notes: list[str]) -> dict[str, Agent]:
    """Each id's agent: declared nodes in the file's order, others sorted if they are numbers."""
    ends = itertools.chain.from_iterable(zip(listing.sources, listing.targets, strict=True))
    agents = {node: agent_name(node) for node in dict.fromkeys([*listing.nodes, *ends])}
    if not listing.nodes and all(isinstance(agent, int) for agent in agents.values()):
        agents = dict(sorted(agents.items(), key=lambda item: item[1]))
    if names == "label" or (names is None and listing.prefers_labels):
        labels = {node: label_of(listing.nodes.get(node, {})) for node in agents}
        by_label = {node: agent_name(label) for node, label in labels.items() if label}
        if len(set(by_label.values())) == len(agents):
            if by_label != agents:
                notes.append('Agents are named by their labels; names = "id" takes the ids.')
            agents = by_label
        elif names == "label":
            raise InputError('Some labels are missing or repeated. Set names = "id".')
        elif by_label:
            notes.append("Agents are named by their ids, as some labels are missing or repeated.")
    if -1 in agents.values():
        notes.append("One agent is called -1. If that stands for none, remove its rows.")
    _note_lookalikes(list(dict.fromkeys(agents.values())), notes)
    return agents


def label_of(attributes: dict[str, str]) -> str:
    lowered = {name.lower(): cell for name, cell in attributes.items()}
    return lowered.get("label") or lowered.get("name") or ""


def positions(nodes: dict[str, dict[str, str]]) -> dict[str, tuple[float, float]]:
    """Places on a map if any node has one, or else in a drawing; never some of each."""
    lowered = {node: {k.lower(): v for k, v in own.items()} for node, own in nodes.items() if own}
    for keys in _POSITIONS:
        found = {}
        for node, fields in lowered.items():
            cells = [cell for key in keys if key in fields for cell in fields[key].split(",")]
            if len(cells) in (2, 3):
                x, y = (to_number(cell.strip("!()[] ")) for cell in cells[:2])
                if x is not None and y is not None and math.isfinite(x + y):
                    found[node] = x, y
        if found:
            return found
    return {}


def _note_lookalikes(agents: list[Agent], notes: list[str]) -> None:
    if all(isinstance(agent, int) for agent in agents):
        return
    seen: dict[Any, Agent] = {}
    pairs = []
    for agent in agents:
        label = str(agent)
        number = to_number(label)
        # Punctuation between digits tells addresses such as 10.1.11.1 and 10.11.1.1 apart.
        key = (plain_name(label), *re.findall(r"\d+", label)) if number is None else number
        if key != ("",) and seen.setdefault(key, agent) != agent:
            pairs.append((seen[key], agent))
    if pairs:
        first, second = map(quote, pairs[0])
        notes.append(
            f"{first} and {second} differ only in case, punctuation or spelling, and are kept as "
            f"two agents ({count(len(pairs), 'such pair')}). If they are one, mend the file."
        )
