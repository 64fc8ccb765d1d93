"""Choosing what a scenario leaves open: the step, θ and the weights."""

from collections.abc import Sequence
from dataclasses import replace

from emulator.algorithms import PGExtraPush
from emulator.experiment.emulation import OWN_WEIGHTS, Setting
from emulator.experiment.scenario import Scenario
from emulator.experiment.timeline import Phase
from emulator.network.spectrum import stationary


async def choose(scenario: Scenario, phases: Sequence[Phase]) -> Setting:
    """A setting that serves in every one of `phases`."""
    own = scenario._network.own_weights is not None
    weights = OWN_WEIGHTS if own else scenario.weights or "balanced"
    circuits = [phase.circuit for phase in phases]
    weight = min(len(c.ids) * stationary(c.mixings(weights)[0]).min() for c in circuits)
    lipschitz = max(objective.lipschitz or 0 for phase in phases for objective in phase.goal.team)
    algorithm = replace(scenario.algorithm, step=0.5 * weight / (lipschitz or 1))
    if isinstance(algorithm, PGExtraPush) and algorithm.theta is None:
        theta = max(circuit.spectrum(weights).advised_theta() for circuit in circuits)
        algorithm = replace(algorithm, theta=theta)
    return Setting(algorithm, weights)


async def holds(scenario: Scenario, phases: Sequence[Phase], setting: Setting) -> bool:
    """Whether a setting chosen earlier still serves in `phases`."""
    return await choose(scenario, phases) == setting
