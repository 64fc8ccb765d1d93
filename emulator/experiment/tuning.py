"""Choosing what a scenario leaves open: the step, θ and the weights.

The choice depends on the network, its faults and the problem. It does not depend on the engine,
the clock, `rounds`, `tolerance`, or on delays that leave the iterates as they are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.algorithms import Algorithm
from emulator.arrays import Floats
from emulator.experiment import diagnosis
from emulator.experiment.candidates import Candidates, Place
from emulator.experiment.emulation import Setting
from emulator.experiment.rehearsal import Rehearsal, survives
from emulator.experiment.scenario import Scenario
from emulator.experiment.search import ORDINARY_ROUNDS, Search
from emulator.experiment.timeline import Phase

_MOST_HALVINGS = 20
_PHASE_ROUNDS = 100, 400  # the least and the most of each phase that is rehearsed


async def choose(scenario: Scenario, phases: Sequence[Phase]) -> tuple[Setting, bool]:
    """A setting that serves in every one of `phases`, and whether a rehearsal bore it out."""
    phases = [_within_guarantees(phase, scenario.algorithm) for phase in phases]
    # The tolerance applies in the last phase, so that is the one to be quick in.
    whole = [phase for phase in phases if _can_converge(phase, scenario.algorithm)]
    phase = (whole or phases)[-1]
    start = _start(scenario, phase)
    candidates = Candidates(scenario, phases, phase, start)
    setting, promise = candidates.at(Place(step=-2)), math.inf
    if whole:
        setting, promise = await Search(scenario, phase, start, candidates).run()
    assert setting is not None
    if len(phases) == 1 or diagnosis.inexactness(scenario.algorithm, phases[0].circuit):
        return setting, math.isfinite(promise)
    rounds, smaller = int(np.clip(promise / 2, *_PHASE_ROUNDS)), setting
    for _ in range(_MOST_HALVINGS):
        if await survives(scenario, phases, smaller, _start(scenario, phases[0]), rounds):
            return smaller, math.isfinite(promise)
        step = float(f"{smaller.algorithm.step / 2:.2g}")
        smaller = replace(smaller, algorithm=replace(smaller.algorithm, step=step))
    return setting, False


async def holds(scenario: Scenario, phases: Sequence[Phase], setting: Setting) -> bool:
    """Whether a setting chosen earlier still serves in `phases`. The first is under way."""
    phases = [_within_guarantees(phase, scenario.algorithm) for phase in phases]
    if any(diagnosis.inexactness(scenario.algorithm, phase.circuit) for phase in phases):
        return True  # no other would do better
    if any(diagnosis.instability(setting, phase.circuit) for phase in phases[1:]):
        return False
    if not await survives(scenario, phases, setting, _start(scenario, phases[0]), _PHASE_ROUNDS[1]):
        return False
    last = phases[-1]
    if not _can_converge(last, scenario.algorithm):
        return True
    rehearsal = Rehearsal(scenario, last, setting, _start(scenario, last))
    while not rehearsal.is_over and rehearsal.rounds < _PHASE_ROUNDS[1]:
        await rehearsal.go_on()
    return rehearsal.forecast <= ORDINARY_ROUNDS


def _within_guarantees(phase: Phase, algorithm: Algorithm) -> Phase:
    """Without the faults that no setting could overcome, so that they show by their own effect."""
    network, hazards = phase.network, set(phase.circuit.hazards) - algorithm.exact_under
    if hazards & {"carry", "drop"}:
        network = replace(network, links=replace(network.links, on_loss="resend"))
    if "asynchrony" in hazards:
        network = replace(network, timing=replace(network.timing, asynchronous=False))
    return replace(phase, network=network)


def _can_converge(phase: Phase, algorithm: Algorithm) -> bool:
    circuit = phase.circuit
    is_whole = circuit.components == 1 and circuit.alive.all()
    return bool(is_whole) and not diagnosis.inexactness(algorithm, circuit)


def _start(scenario: Scenario, phase: Phase) -> Floats:
    """The scenario's own, unless that is too near the optimum to tell settings apart."""
    given, ids, optimum = scenario._start, phase.circuit.ids, phase.goal.optimum
    start = np.vstack([given, given.mean(axis=0)])[np.minimum(ids, len(given))]
    if optimum is None or phase.goal.distances(start[None]).relative_error[0] > 0.1:
        return start
    return np.zeros_like(start) if optimum.any() else np.ones_like(start) / math.sqrt(len(optimum))
