"""The weights and the θ that suit a network, whatever the problem."""

from dataclasses import dataclass
from functools import cached_property

from emulator.analysis.forecast import rounds_needed
from emulator.network.active import ActiveNetwork
from emulator.network.chains import Chain
from emulator.network.design import advised_horizon, design_microseconds
from emulator.network.spectrum import Spectrum, spectrum_of

# Balancing slows mixing. It is advised where it at least doubles a smallest weight below this.
_UNBALANCED = 0.25
# Weights are designed where the forecast is over this many rounds, and advised for this gain.
_QUICK, _GAIN = 200, 1.25
_MOST_MICROSECONDS = 5e6


@dataclass(frozen=True, eq=False)
class Weighting:
    """A network under one rule for its weights."""

    rule: str
    chain: Chain

    @classmethod
    def of(cls, active: ActiveNetwork, rule: str) -> "Weighting":
        return cls(rule, Chain.of(active.mean_mixing(rule)))

    @property
    def least_weight(self) -> float:
        return float(self.chain.settled[0].min())

    @cached_property
    def modes(self) -> Spectrum:
        return spectrum_of(self.chain)

    @cached_property
    def rounds(self) -> float:
        return rounds_needed(self.modes.eigenvalues, self.least_weight)


def advised_weighting(analysed: Weighting, active: ActiveNetwork) -> Weighting:
    advised = analysed
    if not active.arcs.turns.all():  # one graph of a sequence may have no cycle to balance
        return advised
    if analysed.least_weight < _UNBALANCED and analysed.rule != "balanced":
        balanced = Weighting.of(active, "balanced")
        if balanced.least_weight > 2 * analysed.least_weight:
            advised = balanced
    if advised.rounds > _QUICK and _is_cheap_to_design(analysed, active):
        optimized = Weighting.of(active, "optimized")
        if optimized.rounds < advised.rounds / _GAIN:
            advised = optimized
    return advised


def advised_theta(advised: Spectrum, analysed: Spectrum) -> float:
    """That of the advised weights, raised if it would fail someone who keeps the analysed ones."""
    theta = advised.advised_theta()
    return theta if analysed.radius(theta) < 1 else max(theta, analysed.advised_theta())


def _is_cheap_to_design(analysed: Weighting, active: ActiveNetwork) -> bool:
    digraph = active.digraph
    if analysed.rule.startswith("optimized") or not len(digraph.source):
        return False
    return design_microseconds(digraph, advised_horizon(digraph)) <= _MOST_MICROSECONDS
