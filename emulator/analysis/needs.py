"""Whether the network, the problem and the step give a method what it needs."""

from collections.abc import Hashable, Sequence

import numpy as np

from emulator.algorithms import Algorithm
from emulator.errors import InputError
from emulator.network.active import ActiveNetwork
from emulator.network.digraph import Digraph
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.constraints import Constraint
from emulator.objectives.fingerprint import fingerprint
from emulator.objectives.foreign import Foreign

_TOLERANCE = 1e-9


def needed_rule(algorithm: Algorithm, digraph: Digraph, labels: Sequence[Hashable]) -> str | None:
    """The weights that the method must have by default, or None if any will do."""
    if not algorithm.needs & {"symmetric", "doubly-stochastic"}:
        return None
    one_way = np.flatnonzero(digraph.one_way())
    if not len(one_way):
        return "metropolis"
    if "symmetric" not in algorithm.needs:
        return "balanced:10000"
    sender, receiver = labels[digraph.source[one_way[0]]], labels[digraph.target[one_way[0]]]
    raise InputError(
        f"{algorithm.name} needs symmetric weights, so every link must go both ways, but "
        f"{sender!r} → {receiver!r} is one-way. Use an undirected graph, or pg-extrapush."
    )


def unmet_need(algorithm: Algorithm, weights: str, active: ActiveNetwork) -> str | None:
    for need in sorted(algorithm.needs & {"symmetric", "doubly-stochastic"}):
        for mixing in active.mixings(weights):
            A = mixing.matrix()
            if abs(A - A.T if need == "symmetric" else A.sum(axis=1) - 1).max() > _TOLERANCE:
                one_way = active.digraph.one_way().any()
                remedy = "Use pg-extrapush" if one_way else 'Set weights = "metropolis"'
                return (
                    f"{algorithm.name} needs {need} weights, and these are not: it may diverge, "
                    f"or settle on a wrong point. {remedy}."
                )
    return None


def unmet_problem_need(
    algorithm: Algorithm, objectives: AgentObjectives, has_optimum: bool
) -> str | None:
    name, needs = algorithm.name, algorithm.needs
    if "common-nonsmooth" in needs and not _share_one_r(objectives):
        return (
            f"{name} needs one nonsmooth term that is common to all agents, and theirs differ: it "
            "may settle on a wrong point. Use pg-extrapush or prox-push-diging."
        )
    if "constraints" in needs and _has_penalty(objectives):
        return (
            f"{name} is made for constraints, and this problem has another nonsmooth term. Its "
            "prox stands in for the projection, which no proof covers. pg-extrapush takes any term."
        )
    # The search for the reference optimum has checked that the minimizer exists and is unique.
    if "strongly-convex" in needs and not has_optimum:
        return (
            f"{name} needs a strongly convex sum, and no unique optimum was found for this one: "
            "it may be slow, or diverge. Add a ridge term, or use push-diging."
        )
    return None


def _share_one_r(objectives: AgentObjectives) -> bool:
    first = objectives[0].nonsmooth
    others = (one.nonsmooth for one in objectives.examples() if one.nonsmooth is not first)
    common = fingerprint([Objective(None, first)], objectives.dim)
    return all(fingerprint([Objective(None, r)], objectives.dim) == common for r in others)


def _has_penalty(objectives: AgentObjectives) -> bool:
    """Users' own terms count as constraints if a probe has shown any constraint at all."""
    allowed = (Constraint, Foreign) if objectives.pooled.has_constraint else ()
    terms = (one._nonsmooth for one in objectives.examples())
    return any(term and not isinstance(term, allowed) for term in terms)
