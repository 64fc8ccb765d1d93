"""Plain words on how a run ended, if it ended badly."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.analysis.guarantees import bias, inexactness
from emulator.errors import name_some
from emulator.network.active import ActiveNetwork
from emulator.objectives.central.reference import OFFSET
from emulator.objectives.central.separation import NO_MINIMIZER
from emulator.running.advice import Advisor
from emulator.running.mistakes import ignored_prox
from emulator.running.remedies import Remedy, Variant
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation
from emulator.trace.rate import FLOOR
from emulator.trace.trace import Trace, contents_of
from emulator.tuning.cost import measuring_seconds, round_seconds
from emulator.tuning.training import is_training

# A trend over fewer rounds than this says little.
_TREND_ROUNDS = 50
# A run that lacks fewer rounds than this, or than it has had, just needs more.
_PATIENCE = 2000
# Rehearsals take every agent's data, which an MPI rank holds only for a small run.
_SMALL_RUN = 10_000
_NOTICED_SECONDS = 1.0


def has_run_away(trace: Trace) -> bool:
    """Whether a run whose rounds ran out was plainly diverging, if too slowly to be stopped."""
    first_error = max(1.0, float(contents_of(trace).whole("metrics")[0, 1]))
    return _has_trend(trace) and trace.last["relative_error"] > 100 * first_error and trace.rate > 1


async def findings(trace: Trace, simulation: Simulation, phase: Phase) -> list[str]:
    """How a run that did not converge was doing in its last `phase`, and what would help."""
    if phase.honest_goal.at(trace.rounds).has_no_minimizer(phase.honest(trace.final)):
        return [f"No run of this problem can converge: {NO_MINIMIZER}"]
    report, needs_advice = _report(trace, simulation.scenario)
    if trace.status == "finished" and is_training(phase):
        report, needs_advice = _report_on_training(trace)
    if report is None:
        return []
    at = simulation.phases.index(phase)
    phases, later = simulation.phases[: at + 1], simulation.phases[at + 1 :]
    run = Variant(simulation.scenario, phases, simulation.settings)
    words, repaired = [report], None
    if phase.goal.objectives.pooled.smooth.has_offset:
        words.append(f"Besides, {OFFSET}")
    if phase.goal.objectives.pooled.has_nonsmooth and (unused := ignored_prox(simulation.scenario)):
        words.append(f"Besides, {unused}")
    if places := simulation.snapshot().inexact_minimizers():
        agents = name_some(simulation.phase.active.labels[place] for place in places)
        words.append(f"Besides, local.minimize stopped short of its answer for agents {agents}.")
    if broken := split_up(phase.active, later):
        words.append(f"At the end, {broken}")
        repaired = _repaired(run, later)
        needs_advice = repaired is not None
    is_spread = simulation.engine.is_distributed and simulation.scenario.start.size > _SMALL_RUN
    if needs_advice and simulation.scenario.advice and not is_spread:
        error = trace.last[trace.settings["criterion"]]
        reached = math.inf if trace.status == "diverged" else error
        advisor = Advisor(run, trace.rounds, reached, trace.settings["tolerance"] is not None)
        words.append(await advisor.advice(repaired))
    return [" ".join(words)]


def cost_of_measuring(simulation: Simulation, rounds: int) -> list[str]:
    """A finding, where a thinner trace would have made the run much quicker."""
    scenario, phase = simulation.scenario, simulation.phase
    if scenario.record_every or simulation.engine.is_distributed:
        return []
    seconds = measuring_seconds(phase)
    is_costly = seconds > round_seconds(scenario, phase, simulation.settings.options)
    if not is_costly or rounds * seconds < _NOTICED_SECONDS:
        return []
    return ["Measuring every round cost more than playing it. Set record_every to measure less."]


def fault(settings: MethodSettings, phase: Phase, later: Sequence[Phase] = ()) -> str | None:
    """What is known, with no rehearsal, to keep the method from the optimum in `phase`."""
    inexact = inexactness(settings.algorithm, settings.options, phase.active)
    return split_up(phase.active, later) or inexact or bias(settings.algorithm, settings.options)


def split_up(active: ActiveNetwork, later: Sequence[Phase] = ()) -> str | None:
    """The facts, where a network is in no state to reach the optimum."""
    whole = next((phase for phase in later if phase.active.components == 1), None)
    mended = f" That is scheduled to end after round {whole.start:,}." if whole else ""
    if down := [active.labels[place] for place in np.flatnonzero(~active.alive).tolist()]:
        return f"agents that are down ({name_some(down)}) still count towards the optimum.{mended}"
    if active.components > 1:
        parts = f"{active.components} parts that do not reach each other both ways"
        return f"the network is in {parts}.{mended}"
    return None


def _repaired(run: Variant, later: Sequence[Phase]) -> Remedy | None:
    last = run.phases[-1]
    for count, phase in enumerate(later, 1):
        if phase.active.components == 1:
            variant = replace(run, phases=[*run.phases, *later[:count]])
            return Remedy("those events played too", "the rounds ran out too early.", variant)
    network = replace(last.network, crashed=frozenset(), cut=frozenset(), group=None)
    if network.active.components > 1:
        return None
    variant = replace(run, phases=[*run.phases, replace(last, events=(), network=network)])
    return Remedy("every agent recovered and every arc open", "the broken network.", variant)


def _report(trace: Trace, scenario: ResolvedScenario) -> tuple[str | None, bool]:
    """The facts, and whether they call for more than further rounds."""
    if trace.status == "diverged":
        return f"Diverged at round {trace.rounds:,}.", True
    tolerance, criterion = trace.settings["tolerance"], trace.settings["criterion"]
    value = trace.last[criterion]
    if (changes := scenario.problem._changes) and trace.status == "finished" and trace.rounds:
        end = min(trace.rounds, changes.last_round)
        later, name = trace.metrics[criterion].loc[end / 2 : end], criterion.replace("_", " ")
        whole = "run" if end == trace.rounds else f"track, which ended in round {end:,}"
        mean = f"In the later half of the {whole}, the mean {name} was {later.mean():.2g}."
        return mean if len(later) else None, False
    if trace.status != "finished" or (tolerance is None and value <= FLOOR):
        return None, False
    rate = trace.rate if _has_trend(trace) else math.nan
    # Stalled: another run of this length would not take a hundredth off the error.
    stalled = rate > 0.99 ** (1 / max(trace.rounds, 1)) or _is_at_noise_floor(trace, scenario)
    if tolerance is None and not stalled:
        return None, False
    report = f"The {criterion.replace('_', ' ')} is {value:.2g} after {trace.rounds:,} rounds"
    report += "" if tolerance is None else f", against a tolerance of {tolerance:g}"
    if tolerance and value <= tolerance:  # so it is a coupled problem
        return (
            f"{report}, but the decisions miss the total by {trace.last['violation']:.2g}.",
            False,
        )
    if value <= FLOOR:
        return f"{report}. At that size round-off decides, so a larger tolerance is advised.", False
    source = scenario.options.noise_floor
    if cause := bias(scenario.algorithm, scenario.options):
        return f"{report}, and {'has stopped' if stalled else 'is still'} falling. {cause}", False
    if stalled:
        # A thinned run with no tolerance has asked for no more than its rounds.
        floor = f" There is a noise floor, of {source}." if source else ""
        needs_advice = bool(tolerance or not scenario.record_every)
        return f"{report}, and has stopped falling.{floor}", needs_advice
    if scenario.algorithm.nonsmooth == "subgradient":
        return f"{report}.", _has_trend(trace)
    if source:
        return f"{report}. It is still falling, towards the noise floor of {source}.", False
    if rate < 1 and tolerance:
        more = math.log(tolerance / value) / math.log(rate)
        needs = f"If its rate holds it needs about {float(f'{more:.2g}'):,.0f} more"
        return f"{report}. {needs}.", more > max(trace.rounds, _PATIENCE)
    return f"{report}.", False


def _report_on_training(trace: Trace) -> tuple[str | None, bool]:
    """A network's residual need not fall while it learns, so its objective is judged."""
    contents, last = contents_of(trace), trace.last["objective"]
    first = contents.whole("metrics")[0, contents.head.metric_names.index("objective")]
    way = f"from {first:.3g} to {last:.3g} in {trace.rounds:,} rounds"
    if not last <= first:
        return f"The objective rose {way}.", True
    if (tolerance := trace.settings["tolerance"]) is None:
        return None, False
    residual = f"The residual is {trace.last['residual']:.2g}, against a tolerance of {tolerance:g}"
    return f"{residual}. The objective went {way}.", False


def _is_at_noise_floor(trace: Trace, scenario: ResolvedScenario) -> bool:
    """Noise can feign a slow fall, so compare the last two quarters of the run as wholes."""
    if not (any(option.draws for option in scenario.options) or scenario.network.links.noise):
        return False
    contents = contents_of(trace)
    column = contents.head.metric_names.index(trace.settings["criterion"])
    errors = contents.whole("metrics")[:, column]
    if not _has_trend(trace) or len(errors) < 8:
        return False
    earlier, later = np.array_split(errors, 4)[2:]
    return bool(np.median(later) > 0.8 * np.median(earlier) and (np.diff(later) > 0).mean() > 0.25)


def _has_trend(trace: Trace) -> bool:
    since = trace.events[-1]["round"] if trace.events else 0
    return trace.rounds - since >= _TREND_ROUNDS
