"""Before a run: refuse what cannot work, warn of what may not, and settle what is left open."""

import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import trio

from emulator.algorithms.base import BaseAlgorithm
from emulator.analysis.guarantees import bias, inexactness, instability
from emulator.analysis.needs import is_an_average, unmet_need, unmet_problem_need
from emulator.errors import InputError
from emulator.objectives.central.separation import NO_MINIMIZER
from emulator.objectives.training import is_trained
from emulator.progress import Reporter
from emulator.running.collapse import collapse
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.tuning.descent import ORDINARY_ROUNDS
from emulator.tuning.training import is_training
from emulator.tuning.tuner import Choice, choose, is_plain, is_too_large_to_rehearse

_ANNOUNCED_AGENTS = 100_000

Chooser = Callable[[ResolvedScenario, Sequence[Phase], Reporter], Awaitable[Choice]]


@contextmanager
def showing_set_up(phases: Sequence[Phase], reporter: Reporter) -> Iterator[None]:
    """Show the progress of long passes over the agents' data."""

    def show(doing: str, done: int, total: int) -> None:
        reporter.show("agent", done, total, doing)

    if (agents := len(phases[0].active.ids)) >= _ANNOUNCED_AGENTS:
        reporter.say(f"Setting up {agents:,} agents.")
    watchers = [goal.objectives.watchers for goal in dict.fromkeys(one.goal for one in phases)]
    for some in watchers:
        some.append(show)
    try:
        yield
    finally:
        reporter.close()
        for some in watchers:
            some.remove(show)


async def plan(
    scenario: ResolvedScenario,
    phases: Sequence[Phase],
    reporter: Reporter,
    chooser: Chooser = choose,
) -> MethodSettings:
    scenario = await prepared(scenario, phases, reporter)
    settings, is_rehearsed = MethodSettings.published(scenario), False
    if scenario.is_open:
        choice = await chooser(scenario, phases, reporter)
        settings = choice.settings
        reporter.note(f"Chosen: {settings}.")
        # The radius speaks of a vanishing step. A θ that was rehearsed with its step is safe.
        is_rehearsed = _is_borne_out(scenario, phases, choice, reporter)
        is_rehearsed &= scenario.algorithm.step is None and len(phases) == 1
        is_rehearsed &= bool(choice.course and choice.course.verdict == "converged")
    warn_of_instability(settings, phases, reporter, is_rehearsed)
    # The weights behave much alike in all phases, unless the links themselves are replaced.
    for phase in {id(phase.network.arcs): phase for phase in phases[::-1]}.values():
        is_exact = not inexactness(settings.algorithm, settings.options, phase.active)
        if is_exact and (warning := await collapse(scenario, settings, phase)):
            reporter.warn(warning)
            break
    return settings


async def prepared(
    scenario: ResolvedScenario, phases: Sequence[Phase], reporter: Reporter
) -> ResolvedScenario:
    """Checked and described, and without the options that its problem does not allow."""
    for note in scenario.notes:
        reporter.note(note)
    check_problems(scenario.algorithm, phases)
    await trio.lowlevel.checkpoint()
    describe_phases(scenario, phases, reporter)
    first = phases[0].goal.objectives
    if len(first) >= _ANNOUNCED_AGENTS:
        reporter.show("agent", 0, len(first), "studying the network")
    for option in scenario.options:
        is_expected = option.noise_floor and _need_not_be_exact(scenario, phases)
        if not is_expected and (warning := option.warning(scenario.algorithm, scenario.options)):
            reporter.warn(warning)
        for goal in dict.fromkeys(phase.goal for phase in phases):
            option.check(goal.objectives)  # refuse now, not at an event
        updated = dict.fromkeys(one.goal.objectives for one in phases if one.goal is not one.origin)
        obstacles = (option.obstacle(one, scenario.start) for one in [first, *updated])
        if obstacle := next(filter(None, obstacles), None):
            reporter.note(obstacle)
            scenario = replace(scenario, options=scenario.options.replacing(type(option)(False)))
    return scenario


def _need_not_be_exact(scenario: ResolvedScenario, phases: Sequence[Phase]) -> bool:
    """Nobody trains a network to its limit, so a floor to its error is no news."""
    return scenario.tolerance is None and is_training(phases[-1])


def _is_borne_out(
    scenario: ResolvedScenario, phases: Sequence[Phase], choice: Choice, reporter: Reporter
) -> bool:
    """Whether its rehearsal made lasting progress. Whatever it leaves in doubt is said."""
    trial, active, tolerance = choice.course, phases[-1].active, scenario.tolerance
    # Where the method cannot converge anyway, the user has been told why, or will be.
    is_told = active.components > 1 or inexactness(scenario.algorithm, scenario.options, active)
    if phases[-1].honest_goal.has_no_minimizer():
        return True  # there is nothing to forecast, as the user has been told
    if trial and scenario.problem._changes and trial.verdict != "diverged":
        return True  # the error is not meant to vanish
    if trial and is_training(phases[-1]) and not trial.has_failed:
        return True  # its objective says nothing of a tolerance
    if trial and trial.makes_progress:
        # A subgradient method is known to be slow, and one warning is enough.
        is_known = is_told or reporter.warnings or scenario.algorithm.nonsmooth == "subgradient"
        limit = max(scenario.rounds, ORDINARY_ROUNDS)
        # Noise and a vanishing step slow a run down, so its early rate says nothing of its end.
        fades = scenario.options.noise_floor or any(not one.last_step for one in scenario.options)
        latest = trial.rounds if fades else limit - phases[-1].start
        if tolerance and not is_known and trial.forecast(tolerance) > latest:
            reporter.warn(
                f"At the best settings that were found, a rehearsal reached only "
                f"{math.exp(trial.logs[-1]):.1g} in {trial.rounds:,} rounds. So the run may not "
                f"meet its tolerance, even in {limit:,} rounds."
            )
        return True
    words = "No rehearsal showed lasting progress, so that choice is only a cautious guess"
    if is_large := is_too_large_to_rehearse(phases):
        words = (
            "The network is too large to rehearse, so that choice rests only on its spectrum and "
            "the agents' curvature"
        )
    if is_told or (is_large and is_plain(scenario, phases)):
        reporter.note(f"{words}.")
    else:
        reporter.warn(f"{words}, and the run may diverge.")
    return False


def check_problems(algorithm: BaseAlgorithm, phases: Sequence[Phase]) -> None:
    """Refuse a problem that the method cannot take, or that has no solution."""
    for goal in dict.fromkeys(phase.goal for phase in phases):
        pooled, refusal = goal.objectives.pooled, None
        if algorithm.nonsmooth is None and pooled.has_nonsmooth:
            refusal = "is for smooth problems, and this one has a nonsmooth term"
        elif algorithm.nonsmooth == "subgradient" and pooled.has_constraint:
            refusal = "cannot take constraints, and this problem has some"
        elif algorithm.nonsmooth == "subgradient" and not pooled.has_subgradient:
            refusal = "needs subgradients, and a term of this problem offers none"
        if "average" in algorithm.needs and not (refusal or is_an_average(goal.objectives)):
            refusal = "only finds the mean of problems.average, and this is another problem"
        if "full-gradients" in algorithm.needs and is_trained(goal.objectives):
            refusal = "minimizes each agent's loss in every round, which a network does not allow"
        if refusal:
            raise InputError(f"{algorithm.name} {refusal}. Use pg-extrapush or prox-push-diging.")
        _ = goal.optimum


def describe_phases(
    scenario: ResolvedScenario, phases: Sequence[Phase], reporter: Reporter
) -> None:
    algorithm = scenario.algorithm
    if (warning := bias(algorithm, scenario.options)) and not _need_not_be_exact(scenario, phases):
        reporter.warn(warning)
    for phase in phases:
        for note in phase.honest_goal.notes:
            (reporter.warn if NO_MINIMIZER in note else reporter.note)(note)
        if warning := inexactness(algorithm, scenario.options, phase.active):
            reporter.warn(warning)
        goal = phase.goal
        if warning := unmet_problem_need(algorithm, goal.objectives, goal.optimum is not None):
            reporter.warn(warning)


def warn_of_instability(
    settings: MethodSettings,
    phases: Sequence[Phase],
    reporter: Reporter,
    is_rehearsed: bool = False,
) -> None:
    for phase in phases:
        algorithm, where = settings.algorithm, (settings.weights, phase.active)
        if warning := unmet_need(algorithm, *where) or (
            not is_rehearsed and instability(algorithm, settings.options, *where)
        ):
            reporter.warn(f"After round {phase.start:,}: {warning}" if phase.events else warning)
            return
