"""Whether the network, the problem and the step give a method what it needs."""

from collections.abc import Hashable, Sequence

import numpy as np

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.base import BaseAlgorithm
from emulator.errors import InputError
from emulator.network.active import NO_WEIGHTS, ActiveNetwork
from emulator.network.digraph import Digraph
from emulator.network.state import Network
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.constraints import Constraint
from emulator.objectives.fingerprint import fingerprint
from emulator.objectives.foreign import Foreign
from emulator.objectives.linear import probe
from emulator.objectives.model import Model

_TOLERANCE = 1e-9


def needed_rule(
    algorithm: BaseAlgorithm, digraph: Digraph, labels: Sequence[Hashable]
) -> str | None:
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


def check_network(algorithm: BaseAlgorithm, network: Network) -> None:
    """Refuse a start on which the method cannot work. What events bring gets only a warning."""
    if "two-way" in algorithm.needs and len(one_way := np.flatnonzero(network.digraph.one_way())):
        labels, digraph = list(network.roster), network.digraph
        sender, receiver = labels[digraph.source[one_way[0]]], labels[digraph.target[one_way[0]]]
        raise InputError(
            f"{algorithm.name} needs every link to go both ways, but {sender!r} → {receiver!r} is "
            "one-way. Keep those that do with graph.to_undirected(reciprocal=True), or use "
            "pg-extrapush."
        )
    if liars_withstood(algorithm) and (refusal := _too_few_senders(algorithm, network.active)):
        raise InputError(refusal)


def liars_withstood(algorithm: BaseAlgorithm) -> int:
    """Among each agent's senders."""
    return algorithm.faulty if isinstance(algorithm, PeerAlgorithm) else 0


def _too_few_senders(algorithm: BaseAlgorithm, active: ActiveNetwork) -> str | None:
    """Over a sequence, one graph in which an agent has enough will do."""
    most = np.max([active.digraph.select(turn).in_degrees for turn in active.arcs.turns], axis=0)
    faulty, senders = liars_withstood(algorithm), np.where(active.alive, most, np.inf)
    if senders.min() > 2 * faulty:
        return None
    return (
        f"{algorithm.name} with faulty = {faulty} needs more than {2 * faulty} senders for each "
        f"agent, but agent {active.labels[int(senders.argmin())]!r} has {senders.min():.0f}, and "
        "so would ignore all that it hears. Add links, or lower faulty."
    )


def _too_many_liars(algorithm: BaseAlgorithm, active: ActiveNetwork) -> str | None:
    liars, digraph = list(active.attacks), active.digraph
    heard = digraph.select(np.isin(digraph.source, liars)).in_degrees
    heard[liars] = 0
    if heard.max() <= (faulty := liars_withstood(algorithm)):
        return None
    return (
        f"{algorithm.name} with faulty = {faulty} has no defence here: agent "
        f"{active.labels[int(heard.argmax())]!r} hears {heard.max()} liars. Raise faulty."
    )


def unmet_need(algorithm: BaseAlgorithm, weights: str, active: ActiveNetwork) -> str | None:
    if "two-way" in algorithm.needs:
        two_way = active.digraph.select(~active.digraph.one_way())
        if (parts := two_way.components().max() + 1) > active.components:
            return (
                f"{algorithm.name} uses only links that go both ways, and those leave the network "
                f"in {parts} parts: it will settle on a wrong point. Use pg-extrapush."
            )
    if liars_withstood(algorithm):
        return _too_many_liars(algorithm, active) or _too_few_senders(algorithm, active)
    if weights == NO_WEIGHTS:
        return None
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
    algorithm: BaseAlgorithm, objectives: AgentObjectives, has_optimum: bool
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


def is_an_average(objectives: AgentObjectives) -> bool:
    """Whether each agent's gradient is x less a value of its own."""
    zeros, gradient = np.zeros((len(objectives), objectives.dim)), objectives.stacked.gradient
    at_zero = gradient(zeros)
    x = zeros + probe(objectives.dim) * (np.abs(at_zero).max() or 1)
    return bool(np.abs(gradient(x) - at_zero - x).max() <= _TOLERANCE * np.abs(x).max())


def _share_one_r(objectives: AgentObjectives) -> bool:
    first = objectives[0].nonsmooth
    others = (one.nonsmooth for one in objectives.examples() if one.nonsmooth is not first)
    common = fingerprint([Objective(None, first)], objectives.dim)
    return all(fingerprint([Objective(None, r)], objectives.dim) == common for r in others)


def _has_penalty(objectives: AgentObjectives) -> bool:
    """Users' own terms count as constraints if a probe has shown any constraint at all."""
    allowed = (Constraint, Foreign, Model) if objectives.pooled.has_constraint else ()
    terms = (one._nonsmooth for one in objectives.examples())
    return any(term and not isinstance(term, allowed) for term in terms)
