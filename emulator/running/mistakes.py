"""Two common mistakes in a user's own `Algorithm`, found by dry runs of two agents.

Each agent hears only itself. So the first agent's iterate must not depend on the second's start,
and it must depend on the prox.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.algorithms import Algorithm
from emulator.algorithms.base import BaseAlgorithm, is_built_in
from emulator.algorithms.open_options import as_published
from emulator.arrays import Floats
from emulator.draws import AgentDraws
from emulator.objectives import Local
from emulator.scenario.resolved import ResolvedScenario

_ROUNDS = 8


def mixed_rows(scenario: ResolvedScenario) -> str | None:
    """A warning, if the method would let agents see each other's rows on a batched engine."""
    if _matters(scenario, other_start=-30.0) is not True:
        return None
    return (
        f"{scenario.algorithm.name} lets one agent's numbers affect another's when it is given a "
        "row for each agent. The batched engines and all rehearsals do that, so their results "
        "are wrong. Give each sum, norm or maximum `axis=-1, keepdims=True`."
    )


def ignored_prox(scenario: ResolvedScenario) -> str | None:
    """A clause, if the method takes nonsmooth terms by default but seems never to use them."""
    if scenario.algorithm.nonsmooth != "prox":
        return None
    if _matters(scenario, prox=lambda x, tau: x / 2) is not False:
        return None
    return (
        f"{scenario.algorithm.name} made no use of local.prox in its first {_ROUNDS} rounds, and "
        "the problem has a nonsmooth term. A method for smooth problems sets `nonsmooth = None`."
    )


def _matters(scenario: ResolvedScenario, **change: Any) -> bool | None:
    """Whether a change to the dry run moves the first agent. None if that cannot be told."""
    algorithm, shape = scenario.algorithm, scenario.start.shape
    if isinstance(algorithm, Algorithm) and not is_built_in(algorithm):
        # A fault is the real run's to report, with its agent and round.
        with suppress(Exception), np.errstate(all="ignore"):
            plain, changed = _dry_run(algorithm, *shape), _dry_run(algorithm, *shape, **change)
            # A method that draws numbers in its own way differs even from itself.
            if np.array_equal(plain, _dry_run(algorithm, *shape)):
                return not np.allclose(plain, changed, atol=0)
    return None


def _dry_run(
    algorithm: BaseAlgorithm,
    agents: int,
    dim: int,
    other_start: float = 2.0,
    prox: Callable[[Floats, Any], Floats] = lambda x, tau: x.copy(),
) -> Floats:
    """The first agent's last iterate, where each agent's cost is ½‖x‖²."""
    method: Any = replace(as_published(algorithm), step=algorithm.step or 0.1)
    draws, places = AgentDraws(0, np.arange(2)), np.arange(2)[:, None]
    local = Local(np.copy, prox, np.copy, index=places, agents=agents, random=draws.random)
    state = method.start(np.outer([1, other_start], np.linspace(1, 2, dim)), local)
    for round_ in range(_ROUNDS):
        local.round = round_
        method.update(state, tuple(np.ones((2, 1)) * p for p in method.send(state, local)), local)
    return np.array(state.x[0])
