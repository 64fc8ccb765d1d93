"""The changes that might mend a run, the likeliest first. `advice` rehearses them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.algorithms import PeerAlgorithm, PGExtraPush, ProxPushDIGing
from emulator.algorithms.base import HAZARDS, BaseAlgorithm
from emulator.algorithms.open_options import relaxation_name
from emulator.analysis.guarantees import broken_guarantees, instability, subject_of
from emulator.engines.layout import Layout
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings

# Below this, the smallest push-sum weight holds the step down enough to be worth a rehearsal.
_SMALL_WEIGHT = 0.25

_WITHOUT = {
    "carry": 'on_loss = "resend"',
    "drop": 'on_loss = "resend"',
    "sequence": "the union of the graphs in every round",
    "asynchrony": "synchronous rounds",
    "noise": "no noise",
    "corruption": "every agent honest",
}


@dataclass(frozen=True)
class Variant:
    """A run as it was, or with a change. Where `settings` is None, they are to be chosen."""

    scenario: ResolvedScenario
    phases: Sequence[Phase]
    settings: MethodSettings | None


@dataclass(frozen=True)
class Remedy:
    change: str  # reads well after "with"
    cause: str  # what it would show, if it helps
    variant: Variant


def for_the_faults(run: Variant, settings: MethodSettings, *, guaranteed: bool) -> Iterator[Remedy]:
    """Taking away the faults under which the method is exact, or those under which it is not."""
    algorithm, options = settings.algorithm, settings.options
    present = dict.fromkeys(hazard for phase in run.phases for hazard in phase.active.hazards)
    broken = broken_guarantees(algorithm, options, list(present))
    hazards = [hazard for hazard in present if (hazard not in broken) == guaranteed]
    if not hazards:
        return
    subject = subject_of(algorithm, options)
    # Each alone, so as to name the one that matters, and then all together.
    groups = [[hazard] for hazard in hazards] if guaranteed and len(hazards) > 1 else []
    for group in [*groups, hazards]:
        where = " and ".join(HAZARDS[hazard] for hazard in group)
        fails = "does not cope, at these settings," if guaranteed else "is not exact"
        change = " and ".join(_WITHOUT[hazard] for hazard in group)
        phases = [replace(phase, network=phase.network.without(group)) for phase in run.phases]
        yield Remedy(change, f"{subject} {fails} {where}.", replace(run, phases=phases))


def for_the_options(run: Variant, settings: MethodSettings, *, tuned: bool) -> Iterator[Remedy]:
    """Those that need their settings chosen anew, or those that do not."""
    for option in settings.options.all:
        for change in option.remedies(settings.algorithm):
            scenario = replace(run.scenario, options=run.scenario.options.replacing(change.option))
            kept = replace(settings, options=settings.options.replacing(change.option))
            if tuned:
                scenario = replace(scenario, algorithm=replace(scenario.algorithm, step=None))
            if change.needs_a_new_step == tuned:
                variant = Variant(scenario, run.phases, None if tuned else kept)
                yield Remedy(change.words, change.cause, variant)


def for_the_mixing(run: Variant, settings: MethodSettings) -> Iterator[Remedy]:
    algorithm, active = settings.algorithm, run.phases[-1].active
    name = relaxation_name(algorithm)
    if name and instability(algorithm, settings.options, settings.weights, active):
        modes = active.spectrum(settings.weights)
        theta, radius = modes.advised_theta(), modes.radius(getattr(algorithm, name))
        stable = replace(settings, algorithm=replace(algorithm, **{name: theta}))
        cause = f"The network radius is {radius:.4g}, and above 1 errors grow."
        yield Remedy(f"{name} = {theta:.8g}", cause, replace(run, settings=stable))
    if active.own_weights is not None or isinstance(algorithm, PeerAlgorithm):
        return
    if active.hazards and not settings.weights.startswith("lazy"):
        cause = "agents give away their weight faster than late or lost messages bring it back."
        lazy = replace(run, settings=replace(settings, weights="lazy"))
        yield Remedy('weights = "lazy"', cause, lazy)
    if "sequence" in active.hazards:
        return
    weights = active.settled(settings.weights)
    lightest = f"agent {active.labels[int(weights.argmin())]!r} has a push-sum weight of only"
    rules = {}
    if weights.min() < _SMALL_WEIGHT:
        rules["balanced"] = f"{lightest} {weights.min():.2g}."
    if not active.digraph.one_way().any() and np.ptp(weights) > 1e-9:
        rules["metropolis"] = f"{algorithm.name} does badly unless the weights are symmetric."
    for rule, cause in rules.items():
        if rule != settings.weights:
            changed = replace(run, settings=replace(settings, weights=rule))
            yield Remedy(f'weights = "{rule}"', cause, changed)


def with_step(run: Variant, settings: MethodSettings, step: float) -> Remedy:
    step, old = float(f"{step:.2g}"), settings.algorithm.step
    whose = "the chosen step" if run.scenario.algorithm.step is None else "the step"
    cause = f"{whose}, {old:g}, is too {'large' if step < old else 'small'}."
    return Remedy(f"step = {step:g}", cause, replace(run, settings=settings.with_step(step)))


def by_tuning(run: Variant, settings: MethodSettings) -> Iterator[Remedy]:
    """The costliest to rehearse, since each has its settings chosen first."""
    scenario, algorithm = run.scenario, run.scenario.algorithm
    hazards = {hazard for phase in run.phases for hazard in phase.active.hazards}
    if algorithm.nonsmooth == "subgradient":
        cause = "a subgradient method gains ever more slowly."
    else:
        cause = f"{algorithm.name} does badly here."
        if algorithm.step is not None:
            left_out = replace(algorithm, **dict.fromkeys(algorithm.tunable))
            variant = Variant(replace(scenario, algorithm=left_out), run.phases, None)
            yield Remedy("the settings left to be chosen", "the given settings.", variant)
    yield from for_the_options(run, settings, tuned=True)
    sturdier: BaseAlgorithm = ProxPushDIGing() if hazards else PGExtraPush()
    if sturdier.name != algorithm.name and hazards <= sturdier.exact_under:
        layout = Layout.of(sturdier, scenario.layout.dim, len(scenario.start))
        rule = None if isinstance(algorithm, PeerAlgorithm) else scenario.weights
        changed = replace(scenario, algorithm=sturdier, layout=layout, weights=rule)
        yield Remedy(f"{sturdier.name} in its place", cause, Variant(changed, run.phases, None))
