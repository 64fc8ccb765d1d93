"""Which Python function each table of a scenario file calls. A file can reach no other."""

import inspect
import re
from collections.abc import Callable
from types import ModuleType
from typing import Annotated, Any

from pydantic import Field

from emulator import (
    algorithms,
    compression,
    events,
    gradients,
    problems,
    prox,
    schedules,
    smooth,
    topologies,
)
from emulator.algorithms.base import BaseAlgorithm
from emulator.config import graphs
from emulator.config.forms import Form
from emulator.config.sections import PythonOnly, Section, Several
from emulator.errors import InputError
from emulator.network.links import Links, Timing
from emulator.objectives import Objective, Problem
from emulator.objectives.losses import RowLoss
from emulator.readers import read_contacts, read_dataset, read_points, read_topology
from emulator.readers.data.positions import read_positions
from emulator.scenario.scenario import Scenario

# In place of a joining agent's objective: the next of the problem's own.
SHARE = "share"

Agent = int | str
Arc = Annotated[
    list[Agent], Field(min_length=2, max_length=2, description="a pair [sender, receiver]")
]
Arcs = Annotated[list[Arc], Field(description="a list of pairs [sender, receiver]")]
Agents = Annotated[list[Agent], Field(description="a list of agents")]
Groups = Annotated[list[list[Agent]], Field(description="a list of lists of agents")]
Vector = list[float]
Matrix = list[list[float]]
Weights = str | int | Vector
Positions = Annotated[
    Matrix | list[Matrix] | dict[str, Vector | Matrix],
    Field(description="a list of points, a list of such lists or a table by agent"),
]
Radii = Annotated[Vector | dict[str, float], Field(description="one for each agent")]


def _kinds(module: ModuleType, form: Callable[[Any], Form], *but: str) -> dict[str, Form]:
    """A module's public functions, or classes, under names such as "least-squares"."""
    return {
        re.sub(r"_|(?<=[a-z])(?=[A-Z])", "-", name).lower(): form(getattr(module, name))
        for name in module.__all__
        if name not in but
    }


# It lends the keys of `read_dataset`, but for those that would differ from file to file.
def _read_rows(source: str, **reading: Any) -> None: ...


_POOLED = ("by", "sample_weight", "standardize", "text")
_ROW_KEYS = inspect.signature(read_dataset).parameters
vars(_read_rows)["__signature__"] = inspect.Signature(
    [one for name, one in _ROW_KEYS.items() if name not in _POOLED]
)
_read_rows.__doc__, _read_rows.__name__ = read_dataset.__doc__, read_dataset.__name__
_OWN_ROWS = {"data": "A file or bundled data set with this agent's rows, in place of the arrays."}


def _term(make: Any) -> Form:
    parameters = list(inspect.signature(make).parameters.values())
    arrays = [one.name for one in parameters if one.annotation not in (int, float)]
    types: dict[str, Any] = dict.fromkeys(arrays, float | Vector | Matrix)
    if not issubclass(make, RowLoss):
        return Form(make, types)
    rows, names = [one.name for one in parameters[:2]], {one.name for one in parameters}

    def from_rows(data: str | None = None, **given: Any) -> Any:
        reading = {key: given.pop(key) for key in given.keys() - names}
        if data is not None and given.keys().isdisjoint(rows):
            return make(*read_dataset(data, **reading), **given)
        if data is not None or reading or set(rows) - given.keys():
            raise InputError(f"Give either {' and '.join(rows)}, or data and how to read it.")
        return make(**given)

    optional = [one.replace(default=None) if one.name in rows else one for one in parameters]
    keys = [*optional, inspect.signature(from_rows).parameters["data"]]
    signature = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in keys])
    vars(from_rows)["__signature__"], from_rows.__doc__ = signature, make.__doc__
    return Form(from_rows, types | {"data": str}, _read_rows, _OWN_ROWS)


def _topology(make: Any) -> Form:
    if make is topologies.from_positions:
        types = {"positions": str | Positions, "radius": float | str | Radii}
        return Form(make, types, read_positions)
    return Form(make, _OF_GRAPHS)


def _problem(make: Any) -> Form:
    if make is problems.average:
        return Form(make, {"values": str | Vector | Matrix}, read_points)
    of_points = make in (problems.geometric_median, problems.tracking)
    reader: Any = read_points if of_points else read_dataset
    reads = "data" in inspect.signature(make).parameters
    types = {"data": str | Matrix, "test": float | str | Matrix, "sample_weight": Weights}
    types |= {"case": str, "model": list[int], "loss": str}
    count = "The count of agents. Leave it out, and it follows the topology."
    return Form(make, types, reader if reads else None, {"agents": count})


_ARC = Section("link", "arc = [0, 1]", default=Form(graphs.arc_settings, {"arc": Arc}))
_AGENT = Section("timing", "agent = 0", default=Form(graphs.agent_settings, {"agent": Agent}))
_OF_GRAPHS: dict[str, Section] = {}
GRAPH = Section(
    "topology",
    'kind = "ring"',
    kinds=_kinds(topologies, _topology),
    keyed={
        "file": Form(graphs.from_file, reader=read_topology),
        "contacts": Form(graphs.from_contacts, reader=read_contacts),
        "backbone": Form(graphs.from_backbone),
        "arcs": Form(graphs.from_arcs, {"arcs": Arcs}),
    },
    common=Form(graphs.with_settings, {"links": Several(_ARC), "timing": Several(_AGENT)}),
)
_OF_GRAPHS["graph"] = GRAPH  # a kind may be made from another topology
TOPOLOGY = Several(GRAPH, or_one=True)

_TERMS = {
    "smooth": Section("smooth term", 'kind = "least-squares"', kinds=_kinds(smooth, _term)),
    "nonsmooth": Section("nonsmooth term", 'kind = "l1"', kinds=_kinds(prox, _term, "Model")),
}
_OF_TERMS = {"smooth": "The agent's smooth term s.", "nonsmooth": "Its nonsmooth term r."}
_OBJECTIVE = Section(
    "objective", "smooth and nonsmooth", default=Form(Objective, _TERMS, meanings=_OF_TERMS)
)
_BRINGS = f'smooth and nonsmooth, or the text "{SHARE}"'
_BROUGHT = Section("joining objective", _BRINGS, default=_OBJECTIVE.default, words=(SHARE,))
_LISTED = {"objectives": Several(_OBJECTIVE), "optimum": Vector, "start": Vector | Matrix}
_OWN_PROBLEM = {"objectives": Form(Problem, _LISTED)}
_SHARED = {"uses": list[float | Vector | Matrix], "total": float | Vector}
_PROBLEMS = _kinds(problems, _problem)
_PROBLEMS["coupled"] = Form(Problem.coupled, {"objectives": Several(_OBJECTIVE), **_SHARED})
PROBLEM = Section("problem", 'kind = "lasso"', kinds=_PROBLEMS, keyed=_OWN_PROBLEM)

METHODS = {
    method.name: method
    for method in (getattr(algorithms, name) for name in algorithms.__all__)
    if isinstance(method, type) and issubclass(method, BaseAlgorithm)
    if not inspect.isabstract(method)
}
_STEP = Section(
    "step schedule", 'kind = "power"', kinds=_kinds(schedules, Form, "StepSchedule"), or_value=float
)
_METHODS = {name: Form(method, {"step": _STEP}) for name, method in METHODS.items()}
_USUAL = _METHODS[algorithms.PGExtraPush.name]
ALGORITHM = Section(
    "algorithm", 'name = "pg-extrapush"', kinds=_METHODS, selector="name", default=_USUAL
)

_OF_EVENTS = {"agent": Agent, "arc": Arc, "groups": Groups, "topology": TOPOLOGY, "attack": str}
_OF_EVENTS |= {"objective": _BROUGHT, "sends_to": Agents, "receives_from": Agents}
_EVENTS = _kinds(events, lambda kind: Form(kind, _OF_EVENTS), "Event")
_JOINS_WITH = (
    f'Its own terms, which a new agent must have. With "{SHARE}", the problem is dealt out to one '
    "more agent, who brings that share along. Where `by` names the agents, those are its own rows."
)
_EVENTS["join"] = Form(events.Join, _OF_EVENTS, meanings={"objective": _JOINS_WITH})
EVENT = Section("event", 'kind = "cut"', kinds=_EVENTS)

PARTS: dict[str, Section | Several] = {
    "topology": TOPOLOGY,
    "problem": PROBLEM,
    "algorithm": ALGORITHM,
    "links": Section("links", 'latency = "20 ms"', default=Form(Links)),
    "timing": Section("timing of all agents", 'compute = "5 ms"', default=Form(Timing)),
    "events": Several(EVENT),
    "gradients": Section("gradient estimate", 'kind = "saga"', kinds=_kinds(gradients, Form)),
    "compression": Section(
        "compression", 'kind = "quantize"', kinds=_kinds(compression, Form, "Compressor")
    ),
}
_METRICS = PythonOnly(
    "metrics are functions, and a scenario file runs no code. The built-in ones need no key. "
    'Add your own in Python: load_scenario(path, {"metrics": {"norm": np.linalg.norm}}).'
)
SCENARIO_FORM = Form(
    Scenario,
    {**PARTS, "weights": str | Matrix, "start": Vector | Matrix, "metrics": _METRICS},
    meanings={"topology": "Who sends to whom. Several tables are used in turn, one per round."},
)
SCENARIO = Section("scenario", "[topology] and [problem]", default=SCENARIO_FORM)
