"""What a round costs, by a model and never by the clock, so that no machine changes a choice."""

import math

from emulator.algorithms import PeerAlgorithm
from emulator.objectives.agents import AgentObjectives
from emulator.options import Options
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario

# A user's term may take a microsecond or many milliseconds, and only its calls can be counted.
# At this price, no fixed allowance pays for many more of them than a short run makes.
_CALL = 100e-6
_PRODUCT = 0.0002  # µs to multiply and add two numbers of a matrix


def round_seconds(scenario: ResolvedScenario, phase: Phase, options: Options) -> float:
    """On the batched engine. The factors were fitted to profiles on an ordinary core."""
    active, objectives, layout = phase.active, phase.goal.objectives, scenario.layout
    agents, arcs, local = len(active.ids), len(active.arcs.keys), objectives.stacked
    work = local.work * math.prod(option.share_of_rows(objectives) for option in options)
    micro = 30 + _PRODUCT * work + (0.012 * agents + 0.001 * arcs) * layout.width
    micro += sum(option.microseconds(objectives, layout) for option in options)
    if isinstance(scenario.algorithm, PeerAlgorithm):  # a loop over the agents and their messages
        micro += 100 + 25 * agents + 8 * arcs
        if "full-gradients" in scenario.algorithm.needs and not _has_direct_minimizers(objectives):
            micro += agents * (200 + 0.05 * layout.dim**2)  # Newton's method, for each agent
    elif active.hazards:  # each arc then has a message of its own
        micro += 20 + 0.006 * arcs * layout.width
    if changes := scenario.problem._changes:  # the objectives are made, pooled and entered anew
        micro += (500 + 100 * agents) / changes.every
    ticks = 1.0
    if active.timing.asynchronous:  # agents step in turn, and the quickest most often
        ticks, micro = 2 * active.compute.max() / active.compute.min(), micro + 100
    inexact = objectives.pooled.inexact_term
    calls = _looped_seconds(objectives) * (inexact.stops_after if inexact else 1)
    return float(ticks * (1e-6 * micro + calls))


def _looped_seconds(objectives: AgentObjectives) -> float:
    """Of one call of each agent's terms that are not stacked. A term may state its own price."""
    if not (looped := objectives.stacked.looped):
        return 0.0
    terms = (one._nonsmooth for one in objectives.examples())
    return _CALL * looped + sum(getattr(term, "_call_seconds", _CALL) - _CALL for term in terms)


def _has_direct_minimizers(objectives: AgentObjectives) -> bool:
    """Whether `local.minimize` is only a prox, or a solve with a kept factor."""
    parts = [part for one in objectives.examples() for part in one._smooth_parts]
    is_quadratic = all(part._is_quadratic for part in parts) and not objectives.pooled.has_nonsmooth
    return is_quadratic or not parts


def measuring_seconds(phase: Phase) -> float:
    """Of one round: the objective's value, and with no optimum its gradient too."""
    local, passes = phase.goal.objectives.stacked, 1 + (phase.goal.optimum is None)
    return passes * (1e-6 * _PRODUCT * local.work / 2 + _CALL * local.looped)
