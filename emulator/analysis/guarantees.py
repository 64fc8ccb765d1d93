"""What is known, before any round is run, to keep a method from the optimum."""

from collections.abc import Sequence

from emulator.algorithms.base import HAZARDS, BaseAlgorithm
from emulator.algorithms.open_options import relaxation_name
from emulator.analysis.needs import liars_withstood
from emulator.errors import name_some
from emulator.network.active import ActiveNetwork
from emulator.options import Options


def broken_guarantees(
    algorithm: BaseAlgorithm, options: Options, hazards: Sequence[str]
) -> list[str]:
    """Those of `hazards` under which the method is not exact."""
    claimed = algorithm.exact_under | ({"corruption"} if liars_withstood(algorithm) else set())
    survived = claimed.difference(*(option.hazards for option in options))
    return [hazard for hazard in hazards if hazard not in survived]


def subject_of(algorithm: BaseAlgorithm, options: Options) -> str:
    """The method's name, with the options that narrow its guarantees."""
    return " with ".join([algorithm.name, *(option.key for option in options if option.hazards)])


def bias(algorithm: BaseAlgorithm, options: Options) -> str | None:
    """What keeps the method from the optimum even on a perfect network."""
    if "alike-data" in algorithm.needs:
        return (
            f"{algorithm.name} is not exact where the agents' data differ: it stops near the "
            "optimum, and the more they differ, the further off."
        )
    if "vanishing-step" in algorithm.needs and all(option.last_step for option in options):
        return (
            f"{algorithm.name} is not exact with a step that does not tend to zero: it stops at a "
            "distance that shrinks with the step. Use schedules.Power, or pg-extrapush."
        )
    return None


def inexactness(
    algorithm: BaseAlgorithm, options: Options, active: ActiveNetwork, further: Sequence[str] = ()
) -> str | None:
    """`further` are hazards that the network's settings do not show."""
    met = list(dict.fromkeys([*further, *active.hazards]))
    if not (hazards := broken_guarantees(algorithm, options, met)):
        return None
    subject = subject_of(algorithm, options)
    if "corruption" in hazards:
        liars = name_some(active.labels[place] for place in active.attacks)
        return (
            f"{subject} has no defence against corrupt agents ({liars}): it may diverge or settle "
            "on a wrong point, even after they recover. BRIDGE (bridge) withstands liars."
        )
    remedy = "ProxPushDIGing (prox-push-diging) is exact there"
    if keys := " and ".join(option.key for option in options if option.hazards):
        is_enough = set(hazards) <= algorithm.exact_under
        remedy = f"Leave {keys} out" if is_enough else f"Without {keys}, {remedy}"
    if "drop" in hazards:
        remedy = (
            'Use on_loss = "resend", or ProxPushDIGing (prox-push-diging) with on_loss = "carry". '
            "On two-way links, ADMM (admm) is exact even when messages vanish"
        )
    elif "noise" in hazards:
        remedy = "No method is exact there, since the noise builds up in the sums that it keeps"
    where = " or ".join(HAZARDS[hazard] for hazard in hazards)
    return f"{subject} is not exact {where}: it may diverge, or settle on a wrong point. {remedy}."


def instability(
    algorithm: BaseAlgorithm, options: Options, weights: str, active: ActiveNetwork
) -> str | None:
    name = relaxation_name(algorithm)
    if name is None or active.hazards:
        return None
    modes, theta = active.spectrum(weights).damped(options.mixing_share), getattr(algorithm, name)
    radius = modes.radius(theta)
    if radius <= 1 + 1e-9:
        return None
    about = "" if modes.exact else "about "
    return (
        f"The network radius is {about}{radius:.4g} at {name} = {theta:g}. Above 1, small "
        f"steps diverge, and larger ones usually do. Set {name} = {modes.advised_theta():.8g}, or "
        f"leave step and {name} out to have them chosen."
    )
