"""Shares designed so that a network mixes quickly and its push-sum weights stay even.

Each sender's shares are a softmax of bounded logits, so they are positive and sum to 1 whatever
the logits are. From out-degree weights, L-BFGS minimizes, over a horizon of k rounds::

    log ‖Aᵏ − 11ᵀ/n‖²  +  log mean(w⁻²),    w = Aᵏ1

The norm is Frobenius's. On all but small networks it is estimated from a few probe vectors, so
that an evaluation takes 2k sparse products. The second term guards the least w, which the norm
hardly sees and which limits the step. Each component has its own two terms.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emulator.arrays import Floats
from emulator.network.digraph import Digraph

MAX_HORIZON = 1024

_PROBES = 16
_LOGIT_BOUND = 3.0
_MIXED = 1e-6  # a squared norm below this is no further gain
_EVALUATIONS = 150
_LEAST_EVALUATIONS = 15
_MOST_MICROSECONDS = 20e6
_MOST_HISTORY = 2e7  # numbers kept from the forward pass
_DENSE_AGENTS = 64  # up to here a dense product is quicker than SciPy's dispatch


def designed_shares(digraph: Digraph, horizon: int) -> Floats:
    """The share of each arc. No arc may join two strongly connected components."""
    arcs = len(digraph.source)
    loss = _MixingLoss(digraph, horizon)
    logits = np.zeros(arcs + digraph.agents)
    if arcs:
        from scipy.optimize import Bounds, minimize

        evaluations = _evaluations(digraph, horizon)
        limits = {"maxfun": evaluations, "maxiter": evaluations, "ftol": 1e-5, "gtol": 0}
        bounds = Bounds(-_LOGIT_BOUND, _LOGIT_BOUND)
        found = minimize(loss, logits, jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
        logits = found.x
    return loss.shares(logits)[:arcs]


def advised_horizon(digraph: Digraph) -> int:
    """A power of 2 near twice the diameter. One below the diameter can do harm."""
    wanted = 2 ** round(math.log2(2.2 * max(_diameter(digraph), 1)))
    return min(wanted, 256)


def design_microseconds(digraph: Digraph, horizon: int) -> float:
    """What a design costs at most on an ordinary core, by a model and not by the clock."""
    return _evaluations(digraph, horizon) * _evaluation_microseconds(digraph, horizon)


def _evaluation_microseconds(digraph: Digraph, horizon: int) -> float:
    entries = len(digraph.source) + digraph.agents
    return 300 + 0.4 * entries + horizon * (10 + 0.003 * entries * _probe_count(digraph, horizon))


def _evaluations(digraph: Digraph, horizon: int) -> int:
    affordable = _MOST_MICROSECONDS / _evaluation_microseconds(digraph, horizon)
    return int(np.clip(affordable, _LEAST_EVALUATIONS, _EVALUATIONS))


def _probe_count(digraph: Digraph, horizon: int) -> int:
    if digraph.agents <= _DENSE_AGENTS:
        return digraph.agents
    return int(np.clip(_MOST_HISTORY / (horizon * digraph.agents), 1, _PROBES))


def _diameter(digraph: Digraph) -> int:
    """An estimate from below: the longest way back to the agents farthest from some others."""
    adjacency = digraph.adjacency()
    starts = np.unique(digraph.components(), return_index=True)[1]
    longest = 0.0
    for graph in (adjacency, adjacency.T, adjacency):
        hops = dijkstra(graph, indices=starts, unweighted=True, min_only=True)
        hops[np.isinf(hops)] = 0
        starts, longest = hops.argmax(keepdims=True), max(longest, hops.max())
    return int(longest)


class _MixingLoss:
    """The objective and its gradient. Entries run over the arcs, and then what each agent keeps."""

    def __init__(self, digraph: Digraph, horizon: int) -> None:
        agents, own = digraph.agents, np.arange(digraph.agents)
        self._agents, self._horizon = agents, horizon
        self._sender = np.concatenate([digraph.source, own])
        self._receiver = np.concatenate([digraph.target, own])
        self._component = digraph.components()
        self._sizes = np.bincount(self._component)
        count = _probe_count(digraph, horizon)
        probes = np.eye(agents)
        if count < agents:
            probes = np.random.default_rng(0).standard_normal((agents, count)) / math.sqrt(count)
        self._start = np.column_stack([probes, np.ones(agents)])
        means = np.column_stack([self._means(column) for column in probes.T])
        self._limit = means[self._component]

    def shares(self, logits: Floats) -> Floats:
        powers = np.exp(logits)
        return powers / np.bincount(self._sender, powers)[self._sender]

    def __call__(self, logits: Floats) -> tuple[float, Floats]:
        shares = self.shares(logits)
        matrix = self._matrix(shares)
        history = [self._start]
        for _ in range(self._horizon):
            history.append(matrix @ history[-1])
        loss, adjoint = self._judge(history.pop())
        slopes = self._slopes(matrix.T, history, adjoint)
        mean_slopes = np.bincount(self._sender, shares * slopes)[self._sender]
        return loss, shares * (slopes - mean_slopes)

    def _matrix(self, shares: Floats) -> Floats | sparse.csr_array:
        shape = self._agents, self._agents
        if self._agents > _DENSE_AGENTS:
            return sparse.csr_array((shares, (self._receiver, self._sender)), shape)
        matrix = np.zeros(shape)
        matrix[self._receiver, self._sender] = shares
        return matrix

    def _judge(self, mixed: Floats) -> tuple[float, Floats]:
        """The loss for these mixed probes and w, and its gradient with respect to them."""
        unmixed, w = mixed[:, :-1] - self._limit, np.maximum(mixed[:, -1], 1e-100)
        norms = np.bincount(self._component, np.vecdot(unmixed, unmixed)) + _MIXED
        unevenness = self._means(w**-2)
        loss = self._sizes @ np.log(norms * unevenness) / self._agents
        by_probes = (self._sizes / norms)[self._component, None] * unmixed
        by_w = -(w**-3) / unevenness[self._component]
        return float(loss), 2 / self._agents * np.column_stack([by_probes, by_w])

    def _slopes(
        self, transposed: Floats | sparse.sparray, history: list[Floats], adjoint: Floats
    ) -> Floats:
        """The gradient with respect to each share, by going back through the rounds."""
        is_dense = isinstance(transposed, np.ndarray)
        total = np.zeros(transposed.shape if is_dense else len(self._sender))
        for held in reversed(history):
            if is_dense:
                total += adjoint @ held.T
            else:
                total += np.einsum(
                    "ij,ij->i", adjoint.take(self._receiver, 0), held.take(self._sender, 0)
                )
            adjoint = transposed @ adjoint
        return total[self._receiver, self._sender] if is_dense else total

    def _means(self, values: Floats) -> Floats:
        return np.bincount(self._component, values) / self._sizes
