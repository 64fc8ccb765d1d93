"""Plain words on why a run may fail, or did."""

import math

import numpy as np

from emulator.algorithms import Algorithm, PGExtraPush
from emulator.algorithms.base import HAZARDS
from emulator.errors import name_some
from emulator.experiment.emulation import Setting
from emulator.experiment.timeline import Phase
from emulator.network.circuit import Circuit
from emulator.trace.rate import FLOOR
from emulator.trace.trace import Trace

# A trend over fewer rounds than this says little.
_TREND_ROUNDS = 50
# Below this, the smallest push-sum weight holds the step down enough to be worth a word.
_SMALL_WEIGHT = 0.1


def inexactness(algorithm: Algorithm, circuit: Circuit) -> str | None:
    hazards = [hazard for hazard in circuit.hazards if hazard not in algorithm.exact_under]
    if not hazards:
        return None
    remedy = "ProxPushDIGing (prox-push-diging) is exact there"
    if "drop" in hazards:
        remedy = (
            'No method is exact once messages vanish. Use on_loss = "resend", or ProxPushDIGing '
            '(prox-push-diging) with on_loss = "carry"'
        )
    where = " or ".join(HAZARDS[hazard] for hazard in hazards)
    risk = "it may diverge, or settle on a wrong point"
    return f"{algorithm.name} is not exact {where}: {risk}. {remedy}."


def instability(setting: Setting, circuit: Circuit) -> str | None:
    algorithm = setting.algorithm
    if not isinstance(algorithm, PGExtraPush) or algorithm.theta is None or circuit.hazards:
        return None
    modes = circuit.spectrum(setting.weights)
    radius = modes.radius(algorithm.theta)
    if radius <= 1 + 1e-9:
        return None
    about = "" if modes.exact else "about "
    return (
        f"The network radius is {about}{radius:.4g} at theta = {algorithm.theta:g}. Above 1, small "
        f"steps diverge, and larger ones usually do. Set theta = {modes.advised_theta():.8g}, or "
        "leave step and theta out to have them chosen."
    )


def has_run_away(trace: Trace) -> bool:
    """Whether a run whose rounds ran out was plainly diverging, if too slowly to be stopped."""
    return (
        _has_trend(trace)
        and trace.last["relative_error"] > 100 * _first_error(trace)
        and trace.rate > 1
    )


def findings(trace: Trace, setting: Setting, phase: Phase) -> list[str]:
    """How a run that did not converge was doing at its end, and the likely cause."""
    if trace.status == "diverged":
        cause = fault(setting, phase) or instability(setting, phase.circuit)
        cause = cause or _step_too_large(trace, setting, phase)
        return [f"Diverged at round {trace.rounds:,}. Likely cause: {cause}"]
    tolerance, criterion = trace.settings["tolerance"], trace.settings["criterion"]
    value = trace.last[criterion]
    if trace.status != "finished" or (tolerance is None and value <= FLOOR):
        return []
    rate = trace.rate if _has_trend(trace) else math.nan
    # Stalled: another run of this length would not take a hundredth off the error.
    stalled = rate > 0.99 ** (1 / max(trace.rounds, 1))
    if tolerance is None and not stalled:
        return []
    report = f"The {criterion.replace('_', ' ')} is {value:.2g} after {trace.rounds:,} rounds"
    report += "" if tolerance is None else f", against a tolerance of {tolerance:g}"
    cause = fault(setting, phase)
    if value <= FLOOR:
        report += ". At that size round-off decides, so a larger tolerance is advised"
    elif setting.algorithm.nonsmooth == "subgradient" and not stalled:
        cause = cause or "a subgradient method gains ever more slowly. pg-extrapush does not."
    elif stalled:
        report += ", and has stopped falling"
        cause = (
            cause or instability(setting, phase.circuit) or _step_too_large(trace, setting, phase)
        )
    elif rate < 1 and tolerance:
        more = math.log(tolerance / value) / math.log(rate)
        report += f". If its rate holds it needs about {float(f'{more:.2g}'):,.0f} more"
        cause = cause or _imbalance(trace, setting)
    return [f"{report}. Likely cause: {cause}" if cause else f"{report}."]


def _has_trend(trace: Trace) -> bool:
    since = trace.events[-1]["round"] if trace.events else 0
    return trace.rounds - since >= _TREND_ROUNDS


def _first_error(trace: Trace) -> float:
    return max(1.0, float(trace._whole("metrics")[0, 1]))


def fault(setting: Setting, phase: Phase) -> str | None:
    circuit = phase.circuit
    if down := [circuit.labels[place] for place in np.flatnonzero(~circuit.alive).tolist()]:
        return (
            f"agents that are down ({name_some(down)}) still count towards the optimum. "
            "Let them recover, or leave."
        )
    if circuit.components > 1:
        return (
            f"the network is in {circuit.components} parts that do not reach each other both ways. "
            "Heal or repair it."
        )
    return inexactness(setting.algorithm, circuit)


def _imbalance(trace: Trace, setting: Setting) -> str | None:
    weights = trace._head.w[trace._head.present]
    if not weights.min() < _SMALL_WEIGHT or setting.weights.startswith("balanced"):
        return None
    return (
        f"agent {trace.agents[int(weights.argmin())]!r} has a push-sum weight of only "
        f"{weights.min():.2g}, which multiplies its step. "
        'Set weights = "balanced", or leave the step out to have it chosen.'
    )


def _step_too_large(trace: Trace, setting: Setting, phase: Phase) -> str:
    if imbalance := _imbalance(trace, setting):
        return imbalance
    remedy = "Give a smaller one" + (
        "." if trace.settings["chosen"] else ", or leave it out to have it chosen."
    )
    if not phase.goal.team.pooled.convex:
        remedy += " The problem is not convex, so iterates may also cycle."
    return f"the step, {setting.algorithm.step:g}, is too large. {remedy}"
