"""The agents and open arcs of a network between two events."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.network.arcs import Arcs
from emulator.network.chains import Chain
from emulator.network.digraph import Digraph
from emulator.network.events import Attack
from emulator.network.links import Links, Timing
from emulator.network.spectrum import Spectrum, spectrum_of
from emulator.network.weights import Mixing, is_designed, mix

# In place of a rule, for a method that hears each neighbour: every message arrives whole.
NO_WEIGHTS = "none"


@dataclass(frozen=True, eq=False)
class ActiveNetwork:
    """Arrays run over the agents that are present, crashed or not, and over the open arcs."""

    ids: Integers
    labels: Sequence[Hashable]
    alive: Mask
    compute: Floats
    digraph: Digraph  # between places in `ids`, sorted by sender
    arcs: Arcs
    components: int  # strongly connected ones; a crashed agent is one of its own
    links: Links
    timing: Timing
    own_weights: Mixing | None
    attacks: Mapping[int, Attack]  # by the place of each agent that lies
    _mixings: dict[str, list[Mixing]] = field(default_factory=dict, init=False)
    _spectra: dict[str, Spectrum] = field(default_factory=dict, init=False)
    _stationary: dict[str, Floats] = field(default_factory=dict, init=False)

    @property
    def is_whole(self) -> bool:
        return self.components == 1 and bool(self.alive.all())

    @property
    def hazards(self) -> list[str]:
        """What this network does to a method beyond delaying it, as `exact_under` names it."""
        present = {
            self.links.on_loss: self.links.on_loss != "resend" and self.arcs.setting("loss").any(),
            "sequence": not self.arcs.turns.all(),
            "asynchrony": self.timing.asynchronous,
            "noise": self.links.noise > 0,
            "corruption": bool(self.attacks),
        }
        return [hazard for hazard, is_present in present.items() if is_present]

    def mixings(self, rule: str) -> list[Mixing]:
        """The weights of each turn, all over the whole digraph: an arc out of turn has share 0."""
        if self.own_weights is not None:
            return [self.own_weights]
        if rule not in self._mixings:
            self._mixings[rule] = [self._mixing(rule, turn) for turn in self.arcs.turns]
        return self._mixings[rule]

    def designed_shares(self, rule: str) -> Floats | None:
        """What a stored run must keep of its weights: the shares by turn and arc.

        None for a rule that gives the same bits on any processor.
        """
        if self.own_weights is not None or not is_designed(rule):
            return None
        return np.array([mixing.share for mixing in self.mixings(rule)])

    def adopt_shares(self, rule: str, shares: Floats) -> None:
        """Use what `designed_shares` gave for this network, in place of designing again."""
        by_turn = np.reshape(shares, self.arcs.turns.shape)
        self._mixings[rule] = [Mixing.sending(self.digraph, share) for share in by_turn]
        self._spectra.pop(rule, None)
        self._stationary.pop(rule, None)

    def spectrum(self, rule: str) -> Spectrum:
        """That of the weights; for a sequence of graphs, that of their mean."""
        if rule not in self._spectra:
            chain = Chain.of(self.mean_mixing(rule))
            self._spectra[rule] = spectrum_of(chain)
            if not self._spectra[rule].exact:  # the estimate has found it, which takes long
                self._stationary[rule] = chain.settled[0] / len(self.ids)
        return self._spectra[rule]

    def settled(self, rule: str) -> Floats:
        """Where the push-sum weights w settle; for a sequence of graphs, under their mean."""
        if (stationary := self._stationary.get(rule)) is None:
            stationary = Chain.of(self.mean_mixing(rule)).settled[0] / len(self.ids)
        return len(self.ids) * stationary

    def mean_mixing(self, rule: str) -> Mixing:
        mixings = self.mixings(rule)
        share = np.mean([mixing.share for mixing in mixings], axis=0)
        return Mixing(self.digraph, share, np.mean([mixing.keep for mixing in mixings], axis=0))

    def _mixing(self, rule: str, used: Mask) -> Mixing:
        if rule == NO_WEIGHTS:
            return Mixing(self.digraph, used.astype(float), np.ones(len(self.ids)))
        mixing = mix(self.digraph.select(used), rule)
        share = np.zeros(len(used))
        share[used] = mixing.share
        return Mixing(self.digraph, share, mixing.keep)
