"""The largest step at which a method settles: the paper's "critical value"."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from emulator.analysis.guarantees import inexactness, instability
from emulator.errors import InputError, check_integer, check_number
from emulator.limits import MAX_ROUNDS
from emulator.progress import Reporter
from emulator.running import diagnosis, planning
from emulator.running.thread import TrioThread
from emulator.scenario.phases import Phase, phases_of
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import Scenario, resolved
from emulator.scenario.settings import MethodSettings
from emulator.tuning.trial import Trial

_OCTAVES = 24  # searched on either side of the first step
_COMBED_OCTAVES, _TEETH = 8, 8  # below the first step, and the steps tried in each
_ARRIVED = 1e-9  # a relative error
_AT_REST = 1e-12  # a round's move, relative to the iterates


def critical_step(
    scenario: Scenario, *, precision: float = 1e-3, rounds: int = 4000, progress: bool | None = None
) -> float:
    """The largest step at which the scenario's method converges, found by bisection.

    This is the paper's "critical value". Each trial is the scenario with a numeric step, on the
    batched engine, so θ and the weights are the published ones unless the scenario gives them.

    The answer is a measurement from the scenario's start, and no guarantee. On some networks only
    a window of steps converges. Its upper edge is then given, and a window narrower than 9% may be
    missed.

    Args:
        scenario: The method, network and problem. Its own step and rounds are ignored.
        precision: The relative width at which bisection stops.
        rounds: The length of a trial, after the last event. The edge is sharp to about 1/rounds.
        progress: False prints nothing. Otherwise notes go to standard error.

    Returns:
        The step. It is 0.0 if no step converges, as on a directed ring of 10 at θ = 1/2, and
        infinity if even the largest does. A note says why.

    Raises:
        InputError: If the method cannot take the problem.

    Example:
        >>> import emulator as em
        >>> problem = em.Problem([em.Objective(em.smooth.LeastSquares([[1.0]], [3.0]))])
        >>> alone = em.Scenario(em.topologies.complete(1), problem)  # gradient descent, with L = 1
        >>> round(em.critical_step(alone, precision=0.01, rounds=400, progress=False), 1)
        2.0
    """
    given = resolved(scenario)
    if given.problem._changes:
        raise InputError("Costs that change never let a run settle. Give one stretch's problem.")
    if given.reference is None:
        given = replace(given, reference=True)
    precision = check_number("precision", precision, least=1e-12, below=1)
    rounds = check_integer("rounds", rounds, 100, MAX_ROUNDS)
    reporter = Reporter(progress)
    return TrioThread(lambda: _search(given, precision, rounds, reporter)).run()


async def _search(
    scenario: ResolvedScenario, precision: float, rounds: int, reporter: Reporter
) -> float:
    phases = phases_of(scenario)
    planning.check_problems(scenario.algorithm, phases)
    planning.describe_phases(scenario, phases, reporter)
    published = MethodSettings.published(scenario)

    async def settles(step: float) -> bool:
        settings = published.with_step(step)
        with np.errstate(all="ignore"):
            return await _settles(scenario, phases, settings, rounds)

    if phases[-1].active.components > 1:
        reporter.say(f"No step converges: {diagnosis.fault(published, phases[-1])}")
        return 0.0
    # Come from above, since on some networks small steps diverge where larger ones do not.
    lipschitz = max(objective.lipschitz or 0 for objective in phases[-1].goal.objectives)
    first = low = high = 8 / (lipschitz or 1)
    if await settles(first):
        while await settles(high := 4 * low):
            if (low := high) >= first * 2**_OCTAVES:
                reporter.say(f"No step diverges: the largest that was tried is {low:.3g}.")
                return math.inf
    else:
        for low, high in _brackets(first):  # noqa: B007
            if await settles(low):
                break
        else:
            cause = diagnosis.fault(published, phases[-1]) or instability(
                published.algorithm, published.options, published.weights, phases[-1].active
            )
            span = f"from {first / 2**_OCTAVES:.3g} to {first:.3g}"
            reporter.say(f"None of the steps tried, {span}, converges. {cause or ''}".strip())
            return 0.0
    while high > low * (1 + precision):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if await settles(middle) else (low, middle)
    return low


def _brackets(first: float) -> Iterator[tuple[float, float]]:
    """Steps to try, each with a larger one that has failed by then.

    Halving can jump over the narrow window that an unstable network leaves, so a comb follows.
    """
    for octave in range(_OCTAVES):
        yield first / 2 ** (octave + 1), first / 2**octave
    for tooth in range(_COMBED_OCTAVES * _TEETH):
        yield first / 2 ** ((tooth + 1) / _TEETH), first / 2 ** (tooth / _TEETH)


async def _settles(
    scenario: ResolvedScenario, phases: Sequence[Phase], settings: MethodSettings, rounds: int
) -> bool:
    """Whether the iterates come to rest.

    Near the edge the error is a poor witness: a slow mode that shrinks can hide a swing that grows,
    and a prox can cap the swing so that it never blows up. A round's move shows both at once. So a
    trial fails if it blows up, or if at its end the iterates swing and the swings do not shrink.
    """
    trial, quarter = Trial(scenario, phases, settings, scenario.start, _ARRIVED), rounds // 4
    await trial.play(1 + 3 * quarter)
    anchor = trial.x
    if await trial.play(1 + 4 * quarter) != "undecided":
        return trial.verdict == "converged"
    if inexactness(settings.algorithm, settings.options, phases[-1].active):
        return False  # it may well come to rest, but only arrival shows that the point is right
    earlier, later = trial.moves[1:].reshape(4, quarter)[2:]
    swings = later.sum() > 2 * np.linalg.norm(trial.x - anchor)
    at_rest = later.max() <= _AT_REST * np.linalg.norm(trial.x)
    return bool(at_rest or not swings or later.max() < 0.9 * earlier.max())
