"""Foreseeing that push-sum weights will collapse under a method that cannot bear it.

An agent that hears nothing for a while keeps sending, so its weight w shrinks geometrically. A
method that divides its gradient step by w then takes huge steps. The weights do not depend on the
data, so they can be played ahead on their own.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from emulator.algorithms import Algorithm, Local, Message, State
from emulator.arrays import Floats
from emulator.clock.scheduler import Scheduler
from emulator.engines.base import Setup
from emulator.engines.batched import BatchedEngine
from emulator.engines.layout import Layout, checking
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings

_COLLAPSED = 0.02  # of where an agent's weight would settle on perfect links
_ROUNDS = 50, 600  # the least and the most that are played
_ARC_ROUNDS = 1_000_000
_BLOCK_ROUNDS = 50


@dataclass(frozen=True)
class _WeightsAlone(Algorithm):
    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, w=1.0)

    def send(self, state: State, local: Local) -> Message:
        return (state.w,)

    def update(self, state: State, mixed: Message, local: Local) -> None:
        (state.w,) = mixed


async def collapse(
    scenario: ResolvedScenario, settings: MethodSettings, phase: Phase
) -> str | None:
    active, algorithm = phase.active, settings.algorithm
    if not (active.hazards and scenario.layout.has_weight and isinstance(algorithm, Algorithm)):
        return None
    if not _divides_step_by_weight(algorithm, scenario.layout, len(active.ids)):
        return None
    lowest, rounds = await _lowest_weights(scenario, settings.weights, phase)
    if (lowest / active.settled(settings.weights)).min() >= _COLLAPSED:
        return None
    return (
        f"The push-sum weights collapse here: within {rounds} rounds, that of agent "
        f"{active.labels[int(lowest.argmin())]!r} falls to {lowest.min():.1g}. {algorithm.name} "
        "divides its step by that weight, so it may diverge or crawl, whatever the step. "
        "ProxPushDIGing (prox-push-diging) does not."
    )


def _divides_step_by_weight(algorithm: Algorithm, layout: Layout, agents: int) -> bool:
    """Whether a plain quadratic moves a lone agent much further when its weight is small."""
    slope: Any = partial(np.add, 1.0)
    local, moves = Local(slope, lambda x, tau: x.copy(), slope, agents=agents), []
    for weight in (1.0, 1e-6):
        state = algorithm.start(np.zeros(layout.dim), local)
        state.w = state.w * weight
        with np.errstate(all="ignore"):
            for _ in range(3):
                algorithm.update(state, checking(algorithm, layout, ()).send(state, local), local)
        moves.append(np.abs(state.x).max())
    return bool(moves[1] > 1e3 * moves[0])


async def _lowest_weights(
    scenario: ResolvedScenario, rule: str, phase: Phase
) -> tuple[Floats, int]:
    active, method, relay = phase.active, _WeightsAlone(1.0), Objective()
    agents, engine = len(active.ids), BatchedEngine()
    nobody = AgentObjectives(lambda key: relay, active.ids, active.labels, 1)
    layout, mixings = Layout.of(method, 1, agents), active.mixings(rule)
    setup = Setup(method, (), layout, nobody, active.ids, active.alive, mixings, scenario.seed, 0)
    engine.enter(setup, np.zeros((agents, 1)))
    scheduler = Scheduler(active, scenario.workload(phase.goal.objectives), scenario.seed, 0)
    x, w = np.empty((_BLOCK_ROUNDS, agents, 1)), np.empty((_BLOCK_ROUNDS, agents))
    lowest = np.ones(agents)
    while scheduler.round < np.clip(_ARC_ROUNDS / max(1, len(active.arcs.keys)), *_ROUNDS):
        schedule, _ = scheduler.advance(_BLOCK_ROUNDS)
        await engine.play(replace(schedule, noise=None), x, w)
        lowest = np.minimum(lowest, w.min(axis=0))
    return lowest, scheduler.round
