"""What it costs a network to pool a measurement: up an in-tree to a root, and down an out-tree.

These messages use the network's own links, with their latency, jitter, bandwidth and loss. A lost
one is sent again, whatever the method does about its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emulator.arrays import Floats, Integers
from emulator.clock.link_model import LinkModel
from emulator.network.active import ActiveNetwork
from emulator.network.arcs import arc_key

_ROOTS_TRIED = 64
_ROOT_WORK = 1_000_000  # arcs searched for the best root
# Draws are keyed by a count, and these lie beyond the count of any round.
_FIRST_DRAW, _DRAWS_A_ROUND = 2**50, 64


class Trip(NamedTuple):
    """The numbers in each message on the way up, and on the way down."""

    up: int
    down: int


@dataclass(frozen=True)
class Cost:
    """The arrays run over the open arcs."""

    messages: Integers
    lost: Integers
    bytes: Integers
    seconds: float


class Trees:
    """The two trees of quickest paths, to and from a central agent of a connected network."""

    def __init__(self, active: ActiveNetwork) -> None:
        self._active, digraph, arcs = active, active.digraph, active.arcs
        # A hop takes a round, and more if it must wait for its turn or be sent again.
        hop = len(arcs.turns) / arcs.turns.sum(axis=0)
        if active.links.on_loss != "resend":
            hop = hop / (1 - arcs.setting("loss"))
        if active.timing.asynchronous:  # where a round does not wait for its messages
            hop += (arcs.setting("latency") + arcs.setting("jitter") / 2) / active.compute.max()
        ends = digraph.source.astype(np.int32), digraph.target.astype(np.int32)
        graph = sparse.csr_array((hop, ends), shape=(digraph.agents, digraph.agents))
        tried = int(np.clip(_ROOT_WORK // max(len(hop), 1), 1, min(_ROOTS_TRIED, digraph.agents)))
        roots = np.linspace(0, digraph.agents - 1, tried).astype(int)
        to_root, onward = dijkstra(graph.T, indices=roots, return_predecessors=True)
        from_root, parent = dijkstra(graph, indices=roots, return_predecessors=True)
        best = np.argmin(to_root.max(axis=1) + from_root.max(axis=1))

        # Each tree lists its arcs in an order in which they can send.
        senders = np.argsort(-to_root[best], kind="stable")[:-1]
        receivers = np.argsort(from_root[best], kind="stable")[1:]
        self._up = self._arcs(senders, onward[best, senders])
        self._down = self._arcs(parent[best, receivers], receivers)
        #: How many rounds go by during one trip.
        self.rounds = round(to_root[best].max() + from_root[best].max())

    def cost(self, trips: Sequence[Trip], seed: int, round_: int, *, is_awaited: bool) -> Cost:
        """Where the agents run on meanwhile, the rounds cover the latency, but not the airtime."""
        active = self._active
        messages, lost, sizes = np.zeros((3, len(active.arcs.keys)), dtype=np.int64)
        legs = [leg for trip in trips for leg in zip((self._up, self._down), trip, strict=True)]
        seconds = 0.0
        for count, (tree, numbers) in enumerate(legs, _FIRST_DRAW + _DRAWS_A_ROUND * round_):
            size = 8 * numbers + active.links.header
            links = LinkModel(active.arcs.select(tree), "resend", size, seed, active.links.timeout)
            sending = links.transmit(np.ones((1, len(tree)), dtype=bool), np.array([[count]]))
            messages[tree] += sending.messages[0]
            lost[tree] += sending.lost[0]
            sizes[tree] += size * sending.messages[0]
            if links.takes_time:
                arrivals = links.arrivals(sending, 0, np.zeros(len(tree)))
                seconds += self._longest_path(tree, arrivals if is_awaited else links.free)
        return Cost(messages, lost, sizes, seconds)

    def _arcs(self, senders: Integers, receivers: Integers) -> Integers:
        ids = self._active.ids
        return np.searchsorted(self._active.arcs.keys, arc_key(ids[senders], ids[receivers]))

    def _longest_path(self, tree: Integers, seconds: Floats) -> float:
        digraph = self._active.digraph
        ready = [0.0] * digraph.agents
        hops = digraph.source[tree].tolist(), digraph.target[tree].tolist(), seconds.tolist()
        for sender, receiver, taken in zip(*hops, strict=True):
            ready[receiver] = max(ready[receiver], ready[sender] + taken)
        return max(ready)
