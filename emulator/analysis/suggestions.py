"""The few new arcs that speed up a strongly connected network most.

One arc can change the spectrum beyond what any derivative foretells, so arcs are tried. They are
added one at a time:

1. Two quick scores rank the candidates: how much an arc shortens the paths between some landmark
   agents, and how far apart its ends lie in the slowest modes.
2. The best by each, and a few at random, are judged by the eigenvalues and the weights that the
   network would then have.
3. Once all are chosen, each is taken out and chosen again, in view of the others.

A model of the work, and not the clock, bounds the trials, so the result is repeatable. Where it
allows none, the first score decides.
"""

import math

import numpy as np

from emulator.analysis.arc_sets import from_keys, joined, picked, reverse, without
from emulator.analysis.bottleneck import two_way_modes
from emulator.analysis.distances import hops
from emulator.arrays import Floats, Integers
from emulator.network.chains import Chain
from emulator.network.digraph import Digraph
from emulator.network.krylov import outer_eigenvalues
from emulator.network.spectrum import spectrum_of
from emulator.network.weights import mix

_SECONDS = 8.0  # for all trials, by `_seconds_per_trial`
_MOST_TRIALS = 60  # for one choice
_LANDMARKS = 32
_POOL = 2000
_MOST_FOR_DENSE = 200


def best_arcs(digraph: Digraph, count: int, candidates: Digraph | None, rule: str) -> Digraph:
    """`count` of the candidates, or of all missing arcs, for a network with the weights `rule`."""
    chosen = picked(digraph, [])
    if digraph.agents == 1 or count == 0:
        return chosen
    rng = np.random.default_rng(0)
    # Ranking the candidates costs about two trials.
    affordable = int(_SECONDS / _seconds_per_trial(digraph) / count) - 2
    again = count > 1 and affordable >= 24
    trials = min(affordable // 2 if again else affordable, _MOST_TRIALS)
    paths, slowness = _Paths(digraph), math.inf
    for _ in range(count):
        network = joined(digraph, chosen)
        pool = _pool(network, candidates, paths, rng)
        if not len(pool.source):
            return chosen
        if trials < 2:
            arc = picked(pool, [int(paths.savings(pool).argmax())])
        else:
            slowness, arc = _best(network, _shortlist(network, pool, paths, trials, rng), rule)
        chosen = joined(chosen, arc)
        paths.add(arc, network)
    for _ in range(count if again else 0):
        arc, others = picked(chosen, [0]), picked(chosen, slice(1, None))
        network = joined(digraph, others)
        paths = _Paths(network)
        pool = _pool(network, candidates, paths, rng)
        rival = _best(network, _shortlist(network, pool, paths, trials, rng), rule)
        if rival[0] < slowness:
            slowness, arc = rival
        chosen = joined(others, arc)
    return chosen


class _Paths:
    """The hops from and to landmarks that lie far apart, with a row for each landmark."""

    def __init__(self, digraph: Digraph) -> None:
        forward, backward = digraph.adjacency(), reverse(digraph).adjacency()
        self.landmarks: list[int] = []
        out, back, nearest = [], [], np.full(digraph.agents, np.inf)
        for _ in range(min(_LANDMARKS, digraph.agents)):
            self.landmarks.append(landmark := int(nearest.argmax()))
            out.append(hops(forward, landmark))
            back.append(hops(backward, landmark))
            nearest = np.minimum(nearest, np.minimum(out[-1], back[-1]))
        self.out, self.back = np.array(out), np.array(back)

    def add(self, arc: Digraph, network: Digraph) -> None:
        (sender,), (receiver,) = arc.source, arc.target
        onward = hops(network.adjacency(), receiver)
        before = hops(reverse(network).adjacency(), sender)
        self.out = np.minimum(self.out, self.out[:, sender, None] + 1 + onward)
        self.back = np.minimum(self.back, self.back[:, receiver, None] + 1 + before)

    def skipped(self, arcs: Digraph) -> Floats:
        """The most hops that each arc saves from any landmark."""
        most = np.zeros(len(arcs.source))
        for out in self.out:
            most = np.maximum(most, out[arcs.target] - out[arcs.source])
        return most

    def savings(self, arcs: Digraph) -> Floats:
        """By how much each arc lessens the sum of the squared hops between landmarks."""
        total, onward = np.zeros(len(arcs.source)), self.back[:, arcs.target]
        for out in self.out:
            now = out[self.landmarks, None]
            total += (now**2 - np.minimum(now, out[arcs.source] + 1 + onward) ** 2).sum(axis=0)
        return total


def _pool(
    network: Digraph, candidates: Digraph | None, paths: _Paths, rng: np.random.Generator
) -> Digraph:
    """At most `_POOL` candidates that the network lacks, in random order."""
    agents = network.agents
    if candidates is None and agents**2 <= 4 * len(network.source) + _POOL:
        candidates = from_keys(agents, np.arange(agents**2))
    elif candidates is None:
        hubs = np.argsort(-network.out_degrees - network.in_degrees, kind="stable")[:4]
        ends = np.union1d(paths.landmarks, hubs)
        drawn = rng.integers(agents**2, size=_POOL // 2)
        candidates = from_keys(agents, np.append(ends[:, None] * agents + ends, drawn))
    pool = without(candidates, network)
    pool = picked(pool, rng.permutation(len(pool.source)))
    if len(pool.source) <= _POOL:
        return pool
    longest = np.argsort(-paths.skipped(pool), kind="stable")[: _POOL // 2]
    return picked(pool, np.union1d(longest, np.arange(_POOL // 2)))


def _shortlist(
    network: Digraph, pool: Digraph, paths: _Paths, size: int, rng: np.random.Generator
) -> Digraph:
    modes = two_way_modes(network)
    apart = ((modes[:, pool.source] - modes[:, pool.target]) ** 2).sum(axis=0)
    scores = paths.savings(pool), apart
    places = len(pool.source)
    # The best by one score are much alike, so ever more of them are passed over.
    ranks = np.geomspace(1, places, size).astype(np.int64) - 1
    ranks = np.minimum(np.maximum(ranks, np.arange(size)), places - 1)
    orders = [np.argsort(-score, kind="stable")[ranks] for score in scores]
    in_turn: Integers = np.column_stack([*orders, rng.choice(places, size)]).ravel()
    if places <= size:
        in_turn = np.append(in_turn, np.arange(places))
    return picked(pool, list(dict.fromkeys(in_turn.tolist()))[:size])


def _best(network: Digraph, shortlist: Digraph, rule: str) -> tuple[float, Digraph]:
    arcs = [picked(shortlist, [place]) for place in range(len(shortlist.source))]
    tried = ((_slowness(joined(network, arc), rule), arc) for arc in arcs)
    return min(tried, key=lambda trial: trial[0])


def _slowness(digraph: Digraph, rule: str) -> float:
    """Grows as the rounds do: with the root of the mixing time, and as the least weight falls.

    Unlike the forecast, it counts every slow mode, so that mending one of two equals is progress.
    """
    chain = Chain.of(mix(digraph, rule))
    dense = digraph.agents <= _MOST_FOR_DENSE
    values = spectrum_of(chain).eigenvalues if dense else outer_eigenvalues(chain)
    times = 1 / np.maximum(1 - np.sort(abs(values))[-8:], 1e-15)
    return math.hypot(math.sqrt(np.linalg.norm(times, 4)), 0.5 / chain.settled[0].min())


def _seconds_per_trial(digraph: Digraph) -> float:
    """Roughly, on an ordinary core."""
    agents, arcs = digraph.agents, len(digraph.source)
    spectrum = 6e-7 * agents**2 if agents <= _MOST_FOR_DENSE else 0.04 + 1.2e-5 * agents
    return 0.003 + spectrum + 1.5e-6 * arcs
