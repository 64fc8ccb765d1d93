"""Which rows of a data set go to which agent."""

import heapq
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, name_some

DEALS = ("even", "sorted", "dirichlet")
# A target with more values than this is cut into as many ranges, which then count as classes.
_MOST_CLASSES = 10


def owners(
    targets: Floats, agents: int, deal: str, concentration: float, seed: int, classes: int
) -> Integers:
    """Each row's agent. `classes` is 1 unless the targets are known to be that many classes."""
    count = len(targets)
    if deal == "even":
        # In turn, so that a file that is ordered by class does not skew the shares.
        return np.arange(count) % agents
    owner, order = np.empty(count, dtype=np.int64), np.argsort(targets, kind="stable")
    if deal == "sorted":
        owner[order] = np.arange(count) * min(agents, count) // count
        return owner
    values, first = np.unique(targets[order], return_index=True)
    random = np.random.default_rng(seed)
    few = len(values) <= max(classes, _MOST_CLASSES)
    for rows in np.split(order, first[1:]) if few else np.array_split(order, _MOST_CLASSES):
        shares = random.dirichlet(np.full(agents, concentration))
        owner[rows] = random.choice(agents, len(rows), p=shares)
    return owner


def owners_by_group(groups: Any, agents: int) -> tuple[Integers, list[Any]]:
    """Each row's agent, and the groups in the order in which they first appear.

    Group k goes to agent k. If there are too few agents, the largest group that is left goes
    each time to the agent that has the fewest rows.
    """
    numbers: dict[Any, int] = {}
    values = np.asarray(groups).tolist()
    group = np.array([numbers.setdefault(value, len(numbers)) for value in values])
    home = np.arange(len(numbers))
    if len(numbers) > agents:
        sizes, loads = np.bincount(group), [(0, agent) for agent in range(agents)]
        for each in np.argsort(-sizes, kind="stable"):
            load, agent = loads[0]
            home[each] = agent
            heapq.heapreplace(loads, (load + sizes[each], agent))
    return home[group], list(numbers)


def places_by_name(groups: Sequence[Any], labels: Sequence[Hashable]) -> Integers | None:
    """For each agent, the place of the group with its name, or else a place past the groups.

    None if the groups are not named after the agents.
    """
    agents = _namesakes(groups, labels)
    strangers = [group for group, agent in zip(groups, agents, strict=True) if agent is None]
    if len(strangers) == len(groups) or (strangers and _only_count(groups, labels)):
        return None
    if strangers:
        raise InputError(
            f"Some values of `by` are names of agents, but no agent is called "
            f"{name_some(strangers)}. The agents are {name_some(labels)}. Mend those values or "
            "remove their rows. To deal the groups out in order, give none an agent's name.",
            key="by",
        )
    if len(set(map(repr, labels))) < len(labels):
        raise InputError("An agent that comes back has its own rows. Leave its objective out.")
    named = np.array(agents)
    if (times := np.bincount(named)).max() > 1:
        twice = int(times.argmax())
        spellings = name_some(groups[k] for k, agent in enumerate(agents) if agent == twice)
        raise InputError(
            f"The values {spellings} of `by` all name the agent {labels[twice]!r}. "
            "Spell them alike.",
            key="by",
        )
    return np.argsort(np.r_[named, np.setdiff1d(np.arange(len(labels)), named)])


def _namesakes(groups: Sequence[Any], labels: Sequence[Hashable]) -> list[int | None]:
    """For each group, the agent with its name: letter for letter, or else in another spelling."""
    exact = {str(label): agent for agent, label in enumerate(labels)}
    alike: dict[Any, list[int]] = defaultdict(list)
    for agent, label in enumerate(labels):
        alike[_plain(label)].append(agent)
    agents: list[int | None] = []
    for group in groups:
        found = alike[_plain(group)]
        # A column of numbers has lost their spelling: 7 may have been written 07.
        if len(found) > 1 and not (isinstance(group, str) and group in exact):
            raise InputError(
                f"The value {group!r} of `by` may name any of the agents "
                f"{name_some(labels[agent] for agent in found)}. Rename all but one of them.",
                key="by",
            )
        agents.append(exact.get(str(group), found[0] if found else None))
    return agents


def _plain(name: object) -> float | str:
    """One spelling for "New York" and "new_york", and for 7 and "07"."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    if text.removeprefix("-").replace(".", "", 1).isdecimal():
        return float(text)
    return "".join(text.replace("_", " ").split())


def _only_count(groups: Sequence[Any], labels: Sequence[Hashable]) -> bool:
    """Whether groups and agents share numbers just because each were counted on their own.

    Generated networks count their agents from 0. Data may count from 1, or have more groups.
    """
    counts_from_one = set(groups) == set(range(1, len(labels) + 1))
    is_generated = list(labels) == list(range(len(labels)))
    return is_generated and (counts_from_one or len(groups) > len(labels))
