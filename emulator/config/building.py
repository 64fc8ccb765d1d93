"""From checked tables to a scenario."""

import inspect
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any

import networkx as nx

from emulator.config.catalogue import SHARE
from emulator.config.forms import Call, Refusal, made
from emulator.errors import InputError, refusing
from emulator.limits import MAX_ARCS
from emulator.network.arcs import graphs_of
from emulator.network.events import Join
from emulator.objectives import Objective, Problem
from emulator.scenario.scenario import Scenario


def build(call: Call, only: str | None = None) -> Scenario:
    """Of a list of objectives, all but that of the agent `only` may be left empty and unread."""
    arguments = call.arguments
    with call.blaming():
        topology = build_topology(arguments["topology"])
        roster = dict.fromkeys(agent for graph in graphs_of(topology) for agent in graph)
    agents, events = len(roster), made(arguments.get("events", []))
    sharing = [at for at, event in enumerate(events) if _takes_a_share(event)]
    table = arguments["problem"]
    if only is not None and isinstance(table, Call) and table.make is Problem:
        places = [place for place, agent in enumerate(roster) if str(agent) == only]
        listed = enumerate(table.arguments["objectives"])
        own = [one if [place] == places or not places else Objective() for place, one in listed]
        table = replace(table, arguments=table.arguments | {"objectives": own})
    problem = _problem(table, agents + len(sharing))
    if sharing and isinstance(problem, Problem):
        if problem._changes or problem._coupling:
            raise Refusal("This problem has no shares to join with.", ("events", sharing[0]))
        if len(problem) != agents + len(sharing) or not hasattr(problem.objectives, "index"):
            raise Refusal(
                f"The problem needs a list of {agents + len(sharing):,} objectives: {agents:,} for "
                f"the topology, and {len(sharing):,} for agents that join with a share.",
                ("problem", "agents"),
            )
        with call.blaming(), refusing("problem"):
            problem = problem._for_agents([*roster, *(events[at].agent for at in sharing)])
        for index, at in enumerate(sharing, agents):
            events[at] = replace(events[at], objective=problem.objectives[index])
        problem = _first_of(problem, agents)
    return call(topology=topology, problem=problem, events=events)


def build_topology(tables: Any) -> Any:
    if not isinstance(tables, list):
        return made(tables)
    graphs, size = [], 0
    for table in tables:
        own = made(table)
        for graph in own if isinstance(own, list) else [own]:
            graphs.append(graph)
            size += len(graph) + graph.number_of_edges() if isinstance(graph, nx.Graph) else 0
        if size > MAX_ARCS:
            raise InputError(
                f"topology has more than {MAX_ARCS:,} agents and arcs, the limit.", key="topology"
            )
    return graphs


def _takes_a_share(event: Any) -> bool:
    return isinstance(event, Join) and isinstance(event.objective, str) and event.objective == SHARE


def _problem(table: Any, agents: int) -> Any:
    counts = isinstance(table, Call) and "agents" in inspect.signature(table.make).parameters
    return table(agents=agents) if counts and "agents" not in table.arguments else made(table)


def _first_of(problem: Problem, agents: int) -> Problem:
    start = problem.start
    if start is not None and start.ndim == 2:
        start = start[:agents]
    make: Any = partial(getitem, problem.objectives)
    first = Problem.per_agent(make, agents, dim=problem.dim, start=start)._noting(problem.notes)
    first._metrics = problem._metrics
    return first
