"""Random data. What the agents share comes from one stream, and each agent's own from another.

Functions that take `agents` give arrays whose first axis runs over them. An agent's bits do not
depend on which others are drawn with it.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.problems.streams import streams

_NOISE = 0.1
_NUMBERS_AT_ONCE = 2**18


def _shared_stream(seed: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed))


def one_by_one(draw: Callable[[Integers], Floats], agents: int, size: int) -> Iterator[Floats]:
    """Each agent's array of `size` numbers, drawn some agents at a time."""
    count = max(1, _NUMBERS_AT_ONCE // size)
    for first in range(0, agents, count):
        yield from draw(np.arange(first, min(first + count, agents)))


def sparse_truth(seed: int, dim: int, nonzeros: int, least: float) -> Floats:
    """Its nonzero entries have either sign, and sizes from `least` to twice that."""
    random, truth, count = _shared_stream(seed), np.zeros(dim), max(1, nonzeros)
    sizes = random.uniform(least, 2 * least, count) * random.choice([-1, 1], count)
    truth[random.choice(dim, count, replace=False)] = sizes
    return truth


def measurements(
    seed: int, truth: Floats, rows: int, mixing: Floats | None, agents: Integers
) -> tuple[Floats, Floats]:
    """B and b = B truth + noise."""
    draws = gaussians(seed, (rows, len(truth) + 1), agents, 1 / math.sqrt(rows))
    B = _mixed(draws[..., 1:], mixing)
    return B, np.vecdot(B, truth) + _NOISE * draws[..., 0]


def classes(
    seed: int, truth: Floats, rows: int, mixing: Floats | None, agents: Integers
) -> tuple[Floats, Floats]:
    """B and labels that follow the model at `truth`: logistic for a vector, or else softmax."""
    B, shape = np.empty((len(agents), rows, len(truth))), (rows, *truth.shape[1:])
    noise = np.empty((len(agents), *shape))
    for place, random in enumerate(streams(seed, agents)):
        random.standard_normal(out=B[place])
        noise[place] = (random.logistic if truth.ndim == 1 else random.gumbel)(size=shape)
    B *= 1 / math.sqrt(rows)
    B = _mixed(B, mixing)
    if truth.ndim == 1:
        return B, np.where(np.vecdot(B, truth) > noise, 1.0, -1.0)
    return B, (B @ truth + noise).argmax(axis=-1).astype(float)


def conditioning(seed: int, matrices: Iterable[Floats], condition: float) -> Floats:
    """The T for which Σ (BT)ᵀ(BT), over the matrices B, has exactly this condition number.

    The eigenvalues fall geometrically from the mean of those of Σ BᵀB. The eigenvectors are random,
    so that scaling the columns does not undo it.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # or the count of cores would change the last bits
        values, vectors = np.linalg.eigh(sum(B.T @ B for B in matrices))
        spectrum = values.mean() * np.geomspace(1, 1 / condition, len(values))
        turn = np.linalg.qr(np.random.default_rng([seed, 2]).standard_normal(vectors.shape))[0]
        return (vectors / np.sqrt(values)) @ vectors.T @ (turn * np.sqrt(spectrum)) @ turn.T


def _mixed(B: Floats, mixing: Floats | None) -> Floats:
    return B if mixing is None else B @ mixing


def gaussians(seed: int, shape: tuple[int, ...], agents: Integers, scale: float = 1.0) -> Floats:
    draws = np.empty((len(agents), *shape))
    for own, random in zip(draws, streams(seed, agents), strict=True):
        random.standard_normal(out=own)
    draws *= scale
    return draws


def signs(seed: int, dim: int) -> Floats:
    return _shared_stream(seed).choice([-1.0, 1.0], dim)


def quadratic_roots(seed: int, dim: int, rows: int, agents: Integers) -> Floats:
    """The G of `constrained_quadratics`, before any mixing."""
    return gaussians(seed, (rows, dim), agents, 1 / math.sqrt(rows))


def constrained_quadratics(
    seed: int, target: Floats, rows: int, mixing: Floats | None, agents: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """Q and h of bowls that are lowest at `target`; a and b of half-spaces with zero inside."""
    draws, shares = np.empty((len(agents), rows + 1, len(target))), np.empty(len(agents))
    for place, random in enumerate(streams(seed, agents)):
        random.standard_normal(out=draws[place])
        shares[place] = random.uniform(0.5, 1.0)
    G, a = _mixed(draws[:, :-1] * (1 / math.sqrt(rows)), mixing), draws[:, -1].copy()
    Q, b = G.mT @ G, np.sqrt(np.vecdot(a, a)) * shares
    # At least one constraint must cut the target off.
    for place in np.flatnonzero(agents == 0).tolist():
        a[place] *= math.copysign(1, a[place] @ target)
        b[place] = min(b[place], a[place] @ target / 2)
    return Q, -np.vecdot(Q, target), a, b
