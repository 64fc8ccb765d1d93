"""Choosing what a scenario leaves open, in two stages.

*Structure* can change the rounds tenfold, and is decided by measurement, with no rehearsal and no
budget: the `weights` from the network alone, and then each automatic option from the problem.

*Numbers*, such as the step and θ, change them about twofold, and no formula gives them on a
directed network. So a `descent` walks a `grid` around a first guess, playing a `trial` of each. It
does so in the last phase that can converge, since the tolerance applies there. With events, the
winner is then played through all phases, and the descent goes on if they upset it.

Faults that the method cannot overcome are left out of rehearsals, so that they show in the run by
their own effect. The choice does not depend on the engine or the clock, and on `rounds` and
`tolerance` only where they decide whether there is a reference optimum.

A neural network has no optimum to reach, so the least objective after a few hundred rounds wins.

On one-way rings of ten or more, the best θ may have a radius above 1, which describes only a
vanishing step. With events, θ must be stable in every phase, so such a ring is slower.

Some runs need over 10,000 rounds at every setting that is found, and are warned of beforehand: long
one-way rings with events, asynchronous ProxPushDIGing on sparse networks with late messages,
constraints that differ only in their fifth digit, and badly scaled data without preconditioning.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emulator.algorithms.tunable import Step
from emulator.analysis.guarantees import bias, broken_guarantees, instability
from emulator.arrays import Floats
from emulator.objectives.training import is_trained, trained_terms
from emulator.options import Outlook
from emulator.progress import Reporter
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.tuning.cost import round_seconds
from emulator.tuning.course import GOAL, Course
from emulator.tuning.descent import (
    FIRST_HORIZON,
    LEAST_LOOK,
    MOST_SECONDS,
    ORDINARY_ROUNDS,
    Descent,
)
from emulator.tuning.grid import STEP, Grid, Place, has_open_weights, moved
from emulator.tuning.training import is_training, trial_kind
from emulator.tuning.trial import LONGEST_PHASE, Trial, shortened
from emulator.tuning.weights import best_rule, network_rounds

# From here on, the allowance pays for too few rounds to tell settings apart, and a rehearsal would
# double the memory.
_UNREHEARSED_AGENTS = 50_000
_MOST_HALVINGS = 20  # a step a million times too long is no fault of the first guess
_SCATTER = 1e-3  # of the way to the optimum: too little to change the rounds
# In factors of √2. Classifiers did best with 8 to 64 times the step that their curvature suggests.
_TRAINING_LEAD = 5
_TRAINING_HORIZON = 200  # rounds, by which a network's objective has begun to level off
_TRAINING_RIVALS = 8  # that are played, however costly a round is


@dataclass(frozen=True)
class Choice:
    settings: MethodSettings
    course: Course | None = None  # of its rehearsal, unless none could converge or was affordable
    seconds: float = 0.0  # what the rehearsals cost, by the model


def is_too_large_to_rehearse(phases: Sequence[Phase]) -> bool:
    return any(len(phase.active.ids) >= _UNREHEARSED_AGENTS for phase in phases)


def is_plain(scenario: ResolvedScenario, phases: Sequence[Phase]) -> bool:
    """Whether curvature and the spectrum, which make the first guess, are all that matters."""
    is_noisy = any(option.draws for option in scenario.options)
    return not is_noisy and len(phases) == 1 and not phases[0].active.hazards


def meets_faults(scenario: ResolvedScenario, phases: Sequence[Phase]) -> bool:
    """Whether the links and the timing can change the choice."""
    rehearsed = (_within_guarantees(scenario, phase).active for phase in phases)
    return any(set(active.hazards) - {"sequence"} for active in rehearsed)


def uses_the_seed(scenario: ResolvedScenario, phases: Sequence[Phase]) -> bool:
    draws = scenario.layout.draws or any(option.draws for option in scenario.options)
    for objectives in {phase.goal.objectives for phase in phases}:
        if is_trained(objectives):
            draws |= any(term.module.draws for term in trained_terms(objectives))
    return draws or meets_faults(scenario, phases)


async def choose(
    scenario: ResolvedScenario,
    phases: Sequence[Phase],
    reporter: Reporter | None = None,
    allowance: float | None = None,
) -> Choice:
    """Settings that serve in all `phases`. Rehearsals take about `allowance` modelled seconds."""
    reporter = reporter or Reporter(progress=False)
    phases = [_within_guarantees(scenario, phase) for phase in phases]
    sound = [phase for phase in phases if _can_converge(scenario, phase)]
    main = (sound or phases)[-1]
    grid = _grid(scenario, phases, main, reporter)
    place, trial, descent = grid.first, None, _descent(scenario, main, grid, allowance, reporter)
    if is_too_large_to_rehearse(phases) or not sound:  # err on the small side
        place = moved(place, {STEP: -1 if is_plain(scenario, phases) and sound else -2})
    else:
        place = moved(place, {STEP: _TRAINING_LEAD * is_training(main)})
        place, trial = await descent.run(partial(_rehearsal, scenario, [main], grid), place)
    if len(phases) > 1 and not is_too_large_to_rehearse(phases):
        if trial and main is phases[-1] and not _broken(scenario, phases[0]):
            # Events may cost rounds at any setting. Twice as many suggest that it is the setting.
            enough = 2 * trial.forecast(GOAL)
            place, trial = await descent.run(
                partial(_rehearsal, scenario, phases, grid), place, enough
            )
        elif not _broken(scenario, phases[0]):
            place = await _calm_place(scenario, phases, grid, place)
    reporter.close()
    return Choice(grid.at(place), trial and trial.course(), descent.spent)


async def holds(
    scenario: ResolvedScenario, phases: Sequence[Phase], settings: MethodSettings
) -> bool:
    """Whether settings chosen earlier still serve in `phases`. The first is under way."""
    phases = [_within_guarantees(scenario, phase) for phase in phases]
    if any(_broken(scenario, phase) for phase in phases):
        return True  # no other would do better
    algorithm, weights, options = settings.algorithm, settings.weights, settings.options
    if any(instability(algorithm, options, weights, phase.active) for phase in phases[1:]):
        return False
    if is_too_large_to_rehearse(phases):
        return True
    if not await _stays_calm(scenario, phases, settings):
        return False
    if scenario.problem._changes or not _can_converge(scenario, phases[-1]):
        return True
    trial = _trial(scenario, phases[-1:], settings)
    await trial.play(LONGEST_PHASE)
    if is_training(phases[-1]):
        return not trial.has_failed
    return trial.forecast(GOAL) <= ORDINARY_ROUNDS


def _grid(
    scenario: ResolvedScenario, phases: Sequence[Phase], main: Phase, reporter: Reporter
) -> Grid:
    """With the structure decided."""
    settings, goal, start = MethodSettings.published(scenario), main.goal, _start(scenario, main)
    if has_open_weights(scenario):
        rule = best_rule([phase.active for phase in phases], main.active, reporter)
        settings = replace(settings, weights=rule)
    lipschitz, is_smooth = goal.curvatures(start)
    kind = scenario.algorithm.tunable["step"]
    is_automatic = isinstance(kind, Step) and kind.tries_preconditioning
    if is_automatic and scenario.algorithm.step is None and not is_too_large_to_rehearse(phases):
        others = dict.fromkeys(phase.goal.objectives for phase in phases if phase.goal is not goal)
        rounds = partial(network_rounds, main.active, settings.weights)
        outlook = Outlook(goal.objectives, start, goal.optimum, list(others), lipschitz, rounds)
        for option in settings.options.all:
            if option.is_automatic and option.value is None:
                options = settings.options.replacing(option.decided(outlook))
                settings = replace(settings, options=options)
    for option in settings.options:
        if (own := option.lipschitz(goal.objectives, start)) is not None:
            lipschitz, is_smooth = own, True
    if is_smooth:  # the stand-in for a flat s has it already
        lipschitz = lipschitz + goal.bend_of_models(start)
    return Grid(scenario, settings, phases, main, lipschitz, is_smooth)


def _descent(
    scenario: ResolvedScenario, main: Phase, grid: Grid, allowance: float | None, reporter: Reporter
) -> Descent:
    options = grid.at(grid.first).options
    # These have no steady rate, and never reach the goal. The least error at the horizon wins.
    is_subgradient = scenario.algorithm.nonsmooth == "subgradient"
    has_no_rate = options.noise_floor or is_subgradient or bias(scenario.algorithm, options)
    longest = FIRST_HORIZON if has_no_rate else ORDINARY_ROUNDS
    if changes := scenario.problem._changes:
        longest = min(max(LONGEST_PHASE, 2 * changes.every), FIRST_HORIZON, scenario.rounds)
    seconds, most = round_seconds(scenario, main, options), MOST_SECONDS
    if is_training(main):
        longest = int(np.clip(most / seconds / _TRAINING_RIVALS, LEAST_LOOK, _TRAINING_HORIZON))
        most = max(most, _TRAINING_RIVALS * longest * seconds)
    return Descent(grid, longest, seconds, most if allowance is None else allowance, reporter)


def _rehearsal(
    scenario: ResolvedScenario, phases: Sequence[Phase], grid: Grid, place: Place
) -> Trial:
    return _trial(scenario, phases, grid.at(place), is_scattered=grid.exceeds_radius(place))


async def _calm_place(
    scenario: ResolvedScenario, phases: Sequence[Phase], grid: Grid, place: Place
) -> Place:
    """Where the last phase has no optimum to reach: the step is halved until all stay calm."""
    for halvings in range(_MOST_HALVINGS):
        shorter = moved(place, {STEP: -2 * halvings})
        if await _stays_calm(scenario, phases, grid.at(shorter)):
            return shorter
    return place


async def _stays_calm(
    scenario: ResolvedScenario, phases: Sequence[Phase], settings: MethodSettings
) -> bool:
    trial = _trial(scenario, phases, settings)
    verdict = await trial.play(LONGEST_PHASE)
    return verdict != "diverged" and trial.is_calm and not trial.moves_grow


def _trial(
    scenario: ResolvedScenario,
    phases: Sequence[Phase],
    settings: MethodSettings,
    is_scattered: bool = False,
) -> Trial:
    start, optimum = _start(scenario, phases[0]), phases[0].goal.optimum
    # Agents that are alike may hide a growing mode, until round-off wakes it.
    if is_scattered and optimum is not None:
        size = _SCATTER * abs(start - optimum).mean()
        start = start + size * np.random.default_rng(0).standard_normal(start.shape)
    return trial_kind(phases[-1])(scenario, shortened(phases), settings, start)


def _broken(scenario: ResolvedScenario, phase: Phase) -> list[str]:
    return broken_guarantees(scenario.algorithm, scenario.options, phase.active.hazards)


def _within_guarantees(scenario: ResolvedScenario, phase: Phase) -> Phase:
    """A sequence of graphs stays, since no one graph could stand in for it."""
    hazards = [hazard for hazard in _broken(scenario, phase) if hazard != "sequence"]
    return replace(phase, network=phase.network.without(hazards)) if hazards else phase


def _can_converge(scenario: ResolvedScenario, phase: Phase) -> bool:
    return phase.active.is_whole and not _broken(scenario, phase)


def _start(scenario: ResolvedScenario, phase: Phase) -> Floats:
    """The scenario's own, unless that is too near the optimum to tell settings apart."""
    given, ids, optimum = scenario.start, phase.active.ids, phase.goal.optimum
    start = np.vstack([given, given.mean(axis=0)])[np.minimum(ids, len(given))]
    if optimum is None or phase.goal.distances(start[None]).relative_error[0] > 0.1:
        return start
    return np.zeros_like(start) if optimum.any() else np.ones_like(start) / math.sqrt(len(optimum))
