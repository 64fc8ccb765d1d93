"""Before a run: refuse what cannot work, warn of what may not, and settle what is left open."""

from collections.abc import Sequence
from dataclasses import replace

import trio

from emulator.algorithms import Algorithm, PGExtraPush
from emulator.algorithms.pg_extrapush import PUBLISHED_THETA
from emulator.errors import InputError
from emulator.experiment import diagnosis, tuning
from emulator.experiment.emulation import OWN_WEIGHTS, Setting
from emulator.experiment.progress import Reporter
from emulator.experiment.scenario import Scenario
from emulator.experiment.timeline import Phase


async def plan(scenario: Scenario, phases: Sequence[Phase], reporter: Reporter) -> Setting:
    for note in scenario._notes:
        reporter.note(note)
    check_problems(scenario.algorithm, phases)
    await trio.lowlevel.checkpoint()
    describe_phases(scenario.algorithm, phases, reporter)
    if scenario.algorithm.step is None:
        setting, is_borne_out = await tuning.choose(scenario, phases)
        reporter.note(f"Chosen: {describe(setting)}.")
        if not is_borne_out:
            reporter.note("No rehearsal showed progress, so that choice is only a cautious guess.")
    else:
        setting = published(scenario)
    warn_of_instability(setting, phases, reporter)
    return setting


def published(scenario: Scenario) -> Setting:
    """The scenario's own settings, and the published ones where it has none."""
    algorithm = scenario.algorithm
    if isinstance(algorithm, PGExtraPush) and algorithm.theta is None:
        algorithm = replace(algorithm, theta=PUBLISHED_THETA)
    if scenario._network.own_weights is not None:
        return Setting(algorithm, OWN_WEIGHTS)
    return Setting(algorithm, scenario.weights or "out-degree")


def describe(setting: Setting) -> str:
    algorithm = setting.algorithm
    theta = f", theta = {algorithm.theta:.12g}" if isinstance(algorithm, PGExtraPush) else ""
    return f'step = {algorithm.step:.12g}{theta}, weights = "{setting.weights}"'


def check_problems(algorithm: Algorithm, phases: Sequence[Phase]) -> None:
    """Refuse a problem that the method cannot take, or that has no solution."""
    for goal in dict.fromkeys(phase.goal for phase in phases):
        pooled, refusal = goal.team.pooled, None
        if algorithm.nonsmooth is None and pooled.has_nonsmooth:
            refusal = "is for smooth problems, and this one has a nonsmooth term"
        elif algorithm.nonsmooth == "subgradient" and pooled.has_constraint:
            refusal = "cannot take constraints, and this problem has some"
        elif algorithm.nonsmooth == "subgradient" and not pooled.has_subgradient:
            refusal = "needs subgradients, and a term of this problem offers none"
        if refusal:
            raise InputError(f"{algorithm.name} {refusal}. Use pg-extrapush or prox-push-diging.")
        _ = goal.optimum


def describe_phases(algorithm: Algorithm, phases: Sequence[Phase], reporter: Reporter) -> None:
    for phase in phases:
        for note in phase.goal.notes:
            reporter.note(note)
        if warning := diagnosis.inexactness(algorithm, phase.circuit):
            reporter.warn(warning)


def warn_of_instability(setting: Setting, phases: Sequence[Phase], reporter: Reporter) -> None:
    for phase in phases:
        if warning := diagnosis.instability(setting, phase.circuit):
            reporter.warn(f"After round {phase.start:,}: {warning}" if phase.events else warning)
            return
