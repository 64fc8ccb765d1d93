"""Links, timing and events as plain data, which give a scenario, its code and its flags."""

import json
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import networkx as nx

from emulator import events
from emulator.scenario.scenario import Scenario

Table = dict[str, Any]  # as in a scenario file


@dataclass(frozen=True)
class FaultSchedule:
    """Its `links` and `timing` hold only what differs from the scenario's."""

    seed: int
    links: Table
    timing: Table
    incidents: list[list[Table]]  # each an event, with any that belong to it

    @property
    def events(self) -> list[Table]:
        return sorted(chain(*self.incidents), key=lambda table: table["round"])

    def applied_to(self, scenario: Scenario) -> Scenario:
        links = replace(scenario.links, **self.links)
        timing = replace(scenario.timing, **self.timing)
        events = [event_of(table) for table in self.events]
        return replace(scenario, seed=self.seed, links=links, timing=timing, events=events)

    def as_python(self) -> str:
        lines = [f"seed={self.seed},"]
        for name, changes in (("links", self.links), ("timing", self.timing)):
            if arguments := ", ".join(f"{key}={value!r}" for key, value in changes.items()):
                lines.append(f"{name}=replace(scenario.{name}, {arguments}),")
        lines += ["events=[", *(f"    {_event_code(table)}," for table in self.events), "],"]
        return "\n    ".join(["replace(", "scenario,", *lines]) + "\n)"

    def as_settings(self) -> list[str]:
        """Each as `--set` takes it."""
        values: Table = {"seed": self.seed, "events": self.events}
        values |= {f"links.{name}": value for name, value in self.links.items()}
        values |= {f"timing.{name}": value for name, value in self.timing.items()}
        return [f"{key}={_toml(value)}" for key, value in values.items()]


def event_of(table: Table) -> events.Event:
    arguments = {name: value for name, value in table.items() if name != "kind"}
    if "topology" in arguments:
        arguments["topology"] = [nx.DiGraph(_edges(graph)) for graph in table["topology"]]
    return getattr(events, table["kind"].title())(**arguments)


def _edges(graph: Table) -> list[Any]:
    losses = {tuple(link["arc"]): {"loss": link["loss"]} for link in graph.get("links", ())}
    return [(*arc, losses[arc]) if arc in losses else arc for arc in graph["arcs"]]


def _event_code(table: Table) -> str:
    values = [repr(value) for name, value in table.items() if name not in ("kind", "topology")]
    if graphs := [f"nx.DiGraph({_edges(graph)!r})" for graph in table.get("topology", ())]:
        values.append(f"[{', '.join(graphs)}]")
    return f"em.events.{table['kind'].title()}({', '.join(values)})"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name} = {_toml(item)}' for name, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
