"""What a stored run remembers of its scenario and its machine, to know them again."""

import hashlib
import platform
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import scipy

from emulator.algorithms.open_options import open_options
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.fingerprint import add_objective, new_digest, records
from emulator.objectives.linear import probe
from emulator.running.projections import Projections, pieces
from emulator.running.thread import blas_libraries
from emulator.scenario.goal import Goal
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario

PROBLEM = "problem or its data"
_PROTOCOL = "the links' header or timeout"
OF_FAULTS = ("links", "timing", "the links' noise", "the time per row", _PROTOCOL)
LEFT_OPEN = "the algorithm's options that are left open"


def fingerprints(scenario: ResolvedScenario, phases: Sequence[Phase]) -> dict[str, Any]:
    """A hash and a sketch of each part that shapes a run. `rounds` and `tolerance` only end it."""
    parts = {name: _digest(values) for name, values in _parts(scenario, phases).items()}
    return {
        "fingerprints": {name: digest for name, (digest, _) in parts.items()},
        "sketches": {name: sketch.stored() for name, (_, sketch) in parts.items()},
    }


def arithmetic() -> dict[str, str]:
    """All that decides how this process rounds."""
    features = np.show_config("dicts").get("SIMD Extensions", {})
    kernels = {
        " ".join(str(info.get(key)) for key in ("internal_api", "version", "architecture"))
        for info in (library.info() for library in blas_libraries())
    }
    return {
        "processor": " ".join([platform.machine(), *features.get("found", [])]),
        "blas": ", ".join(sorted(kernels)),
        "libraries": f"numpy {np.__version__}, scipy {scipy.__version__}",
        "system": " ".join([platform.system(), *platform.libc_ver()]),
    }


def _parts(scenario: ResolvedScenario, phases: Sequence[Phase]) -> dict[str, Iterable[Any]]:
    """Stored runs hold the hashes of these, so a part must never change. New ones may be added."""
    algorithm, first, timing = scenario.algorithm, phases[0], scenario.network.timing
    # An option that became tunable used to have its default, where it now has None.
    defaults = {name: kind.default for name, kind in open_options(algorithm).items()}
    options = [defaults.get(one.name, getattr(algorithm, one.name)) for one in fields(algorithm)]
    own_weights = first.active.own_weights
    parts: dict[str, Iterable[Any]] = {
        "topology": [first.active.ids, first.active.arcs.keys, first.active.arcs.turns],
        "links": [first.active.arcs.settings, scenario.network.links.on_loss],
        "timing": [first.active.compute, timing.spread, timing.asynchronous],
        PROBLEM: [first.goal, first.goal.given_optimum],
        "algorithm": [algorithm.name, *options],
        "weights": [scenario.weights if own_weights is None else own_weights.share],
        "start": [scenario.start],
        "seed": [scenario.seed],
        "record_every": [scenario.record_every],
        "events": [part for phase in phases[1:] for part in _later(phase, first)],
    }
    # These count only where they are set, so a run from before they existed still matches.
    for option in scenario.options.all:
        parts |= option.fingerprint()
    if defaults and algorithm.step is None:
        parts[LEFT_OPEN] = list(defaults)
    if noise := scenario.network.links.noise:
        parts["the links' noise"] = [noise]
    if any(protocol := [scenario.network.links.header, scenario.network.links.timeout]):
        parts[_PROTOCOL] = protocol
    if changes := scenario.problem._changes:
        parts["the changes of the costs"] = [
            changes.every,
            _second_stretch(first.goal, changes.every),
        ]
    if timing.per_row:
        parts["the time per row"] = [timing.per_row]
    # Users' own metrics count by name alone, since they may well read a clock.
    if scenario.metrics:
        parts["metrics"] = list(scenario.metrics)
    if scores := scenario.problem._metrics.values():
        points = (probe(scenario.layout.dim, index) for index in range(2))
        parts["the held-out rows"] = [float(score(x)) for x in points for score in scores]
    return parts


def _second_stretch(goal: Goal, every: int) -> Goal | None:
    """It stands for all later ones."""
    try:
        list((second := goal.at(every + 1)).objectives)
    except Exception:  # a run of one stretch need have no second; any other will report it
        return None
    return second


def _later(phase: Phase, first: Phase) -> list[Any]:
    active = phase.active
    agents = [active.ids, active.alive, active.compute]
    arcs = [active.arcs.keys, active.arcs.turns, active.arcs.settings]
    problem = [] if phase.goal is first.goal else [phase.goal, phase.goal.given_optimum]
    attacks = [part for pair in active.attacks.items() for part in pair]
    return [phase.start, *agents, *arcs, *problem, *attacks]


def _digest(values: Iterable[Any]) -> tuple[str, Projections]:
    digest, sketch, problems = hashlib.sha256(), Projections(), {}
    for value in values:
        if isinstance(value, Goal):
            if value not in problems:
                problems[value] = _hash_objectives(value.objectives, sketch)
            digest.update(repr(problems[value]).encode())
        elif isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode())
            digest.update(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).tobytes())
            sketch.add(value)
        else:
            # A function's repr holds its address, which differs from one process to the next.
            value = getattr(value, "__qualname__", value)
            digest.update(repr(value).encode())
            sketch.add(value)
        digest.update(b";")
    return digest.hexdigest()[:32], sketch


def _hash_objectives(objectives: AgentObjectives, sketch: Projections) -> str:
    """Their `fingerprint`, taken from arrays where they have a family."""
    digest = new_digest(objectives.dim)
    for batch in objectives.each_batch("fingerprinting the data"):
        if by_agent := _from_arrays(batch):
            for record, piece in by_agent:
                digest.update(record)
                sketch.extend(piece)
            continue
        for objective in map(batch.family, batch.keys.tolist()) if batch.family else batch:
            add_objective(digest, objective, batch.dim, sketch.add)
    return digest.hexdigest()


def _from_arrays(batch: AgentObjectives) -> list[Any] | None:
    if batch.family is None:
        return None
    by_agent: list[Any] = [None] * len(batch)
    for count in np.unique(batch.row_counts):
        places = np.flatnonzero(batch.row_counts == count)
        if (definitions := batch.family.definitions(batch.keys[places])) is None:
            return None
        rows, seen = records(definitions)
        for place, *both in zip(places.tolist(), rows, pieces(seen), strict=True):
            by_agent[place] = both
    return by_agent
