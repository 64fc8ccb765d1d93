"""All agents' nonsmooth terms, gathered by kind, as the method of multipliers needs them.

A block replaces each of its terms r by the smooth min_u r(u) + (σ/2)‖x + y/σ − u‖², where y is the
term's multiplier. The gradient of that is the block's force, and also gives the next multiplier.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers
from emulator.objectives.central.hessian_sum import CALL_WORK, Differences, HessianSum
from emulator.objectives.central.user_terms import UserTerm
from emulator.objectives.penalties import TINY

# A direction that leaves a constraint at a smaller angle than this runs along it.
_PARALLEL = 1e-10


def lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("...j,...j->...", rows, rows))


class Block:
    #: The shape of its multipliers.
    shape: tuple[int, ...]

    @property
    def work(self) -> int:
        return 15_000 + 6 * int(np.prod(self.shape))

    def stiffness(self, metric: Floats) -> Any:
        """The σ that matches a curvature of `metric` along each coordinate."""
        return 1 / (1 / metric).mean()

    def pull(self, x: Floats, y: Floats, sigma: Any) -> tuple[Floats, Floats]:
        """The force, and the next multipliers."""
        raise NotImplementedError

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: Any) -> None:
        """Add the derivative of the force."""
        raise NotImplementedError

    def magnitude(self, y: Floats) -> Floats:
        """How large the numbers are that sum to the force, which sets its round-off."""
        return np.abs(np.atleast_2d(y)).sum(axis=0)

    def grain(self, y: Floats, size: float) -> float:
        """The length against which it rounds an x of this size, in every direction."""
        return 0.0

    def settle(self, x: Floats, y: Floats, sigma: Any) -> Floats:
        """Put a solution exactly on the kinks that hold it."""
        return x

    def values(self, points: Floats) -> Any:
        """Without indicators."""
        return 0.0

    def recession(self, direction: Floats) -> float:
        """The slope far out along a unit `direction`; infinite unless it is known to be finite."""
        return np.inf

    def extent(self) -> float:
        """A length that is typical of its data, or 0."""
        return 0.0


@dataclass(eq=False)
class Separable(Block):
    """Σ weight_j |x_j| within a box."""

    weight: Floats
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        self.shape = self.weight.shape

    def stiffness(self, metric: Floats) -> Floats:
        return metric

    def prox(self, x: Floats, tau: Any) -> Floats:
        reach = tau * self.weight
        return np.clip(x - np.clip(x, -reach, reach), self.lower, self.upper)

    def _split(self, x: Floats, y: Floats, sigma: Floats) -> tuple[Floats, Any]:
        """The prox, and the coordinates that lie on no kink."""
        u = self.prox(x + y / sigma, 1 / sigma)
        return u, (self.lower < u) & (u < self.upper) & ((u != 0) | (self.weight == 0))

    def pull(self, x: Floats, y: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        u, free = self._split(x, y, sigma)
        force = np.where(free, self.weight * np.sign(u), y + sigma * (x - u))
        return force, force

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: Floats) -> None:
        to.add_diagonal(sigma * ~self._split(x, y, sigma)[1])

    def settle(self, x: Floats, y: Floats, sigma: Floats) -> Floats:
        u, free = self._split(x, y, sigma)
        return np.where(free, x, u)

    def values(self, points: Floats) -> Floats:
        return np.vecdot(np.abs(points), self.weight)

    def recession(self, direction: Floats) -> float:
        ahead = np.where(direction > 0, self.upper, self.lower)
        stopped = np.isfinite(ahead) & (np.abs(direction) > _PARALLEL)
        return np.inf if stopped.any() else float(self.weight @ np.abs(direction))

    def extent(self) -> float:
        bounds = np.abs(np.concatenate([self.lower, self.upper]))
        bounds = bounds[np.isfinite(bounds) & (bounds > 0)]
        return float(np.median(bounds)) if len(bounds) else 0.0


@dataclass(eq=False)
class Groups(Block):
    """Σ weight_g ‖x_g‖. Groups from different agents may overlap."""

    dim: int
    members: Integers
    sizes: Integers
    weight: Floats

    def __post_init__(self) -> None:
        self.shape = self.members.shape
        self._starts = self.sizes.cumsum() - self.sizes

    def _lengths(self, entries: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(entries**2, self._starts, axis=-1))

    def stiffness(self, metric: Floats) -> Floats:
        means = self.sizes / np.add.reduceat(1 / metric[self.members], self._starts)
        return means.repeat(self.sizes)

    def _split(self, x: Floats, y: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
        """The multipliers before they are cut to length, their lengths, and the share kept."""
        v = y + sigma * x[self.members]
        length = self._lengths(v)
        return v, length, self.weight / np.maximum(length, self.weight)

    def pull(self, x: Floats, y: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        v, _, kept = self._split(x, y, sigma)
        v *= kept.repeat(self.sizes)
        return np.bincount(self.members, v, self.dim).astype(float), v

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: Floats) -> None:
        v, length, kept = self._split(x, y, sigma)
        to.add_diagonal(np.bincount(self.members, sigma * kept.repeat(self.sizes), self.dim))
        unit = v / np.maximum(length, TINY).repeat(self.sizes)
        shape = (len(self.sizes), self.dim)
        rows = sparse.csr_array((unit, self.members.copy(), [*self._starts, len(v)]), shape)
        small = shape[0] * shape[1] <= 100_000
        to.add_rows(rows.toarray() if small else rows, -sigma[self._starts] * kept * (kept < 1))

    def magnitude(self, y: Floats) -> Floats:
        return np.bincount(self.members, np.abs(y), self.dim).astype(float)

    def settle(self, x: Floats, y: Floats, sigma: Floats) -> Floats:
        x, held = x.copy(), self._split(x, y, sigma)[2] == 1
        x[self.members[held.repeat(self.sizes)]] = 0
        return x

    def values(self, points: Floats) -> Floats:
        return np.array([self.weight @ self._lengths(x[self.members]) for x in points])

    def recession(self, direction: Floats) -> float:
        return float(self.values(direction[None])[0])


@dataclass(eq=False)
class Distances(Block):
    """Σ weight_i ‖x − point_i‖."""

    points: Floats
    weight: Floats

    def __post_init__(self) -> None:
        self.shape = self.points.shape
        self.middle = np.median(self.points, axis=0)

    @property
    def curvature(self) -> float:
        """About that of the sum amid the points."""
        spread = lengths(self.points - self.middle)
        spread = spread[spread > 0]
        return self.weight.sum() / (np.median(spread) if len(spread) else self.extent() or 1.0)

    def _split(self, x: Floats, y: Floats, sigma: float) -> tuple[Floats, Floats, Floats]:
        v = x - self.points
        v *= sigma
        v += y
        length = lengths(v)
        return v, length, self.weight / np.maximum(length, self.weight)

    def pull(self, x: Floats, y: Floats, sigma: float) -> tuple[Floats, Floats]:
        v, _, kept = self._split(x, y, sigma)
        v *= kept[:, None]
        return np.ones(len(v)) @ v, v

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: float) -> None:
        v, length, kept = self._split(x, y, sigma)
        to.add_diagonal(sigma * kept.sum())
        to.add_rows(v, -sigma * kept * (kept < 1) / np.maximum(length, self.weight) ** 2)

    def settle(self, x: Floats, y: Floats, sigma: float) -> Floats:
        held = np.flatnonzero(self._split(x, y, sigma)[2] == 1)
        return self.points[held[0]].copy() if len(held) else x

    def values(self, points: Floats) -> Floats:
        away = points[:, None] - self.points
        return np.vecdot(np.sqrt(np.vecdot(away, away)), self.weight)

    def recession(self, direction: Floats) -> float:
        return float(self.weight.sum())

    def extent(self) -> float:
        return float(np.median(lengths(self.points)))


@dataclass(eq=False)
class Halfspaces(Block):
    """normals · x ≤ offsets, for normals of length 1."""

    normals: Floats
    offsets: Floats

    def __post_init__(self) -> None:
        self.shape = self.offsets.shape

    @property
    def work(self) -> int:
        return super().work + self.normals.size

    def stiffness(self, metric: Floats) -> Floats:
        return 1 / (self.normals**2 @ (1 / metric))

    def pull(self, x: Floats, y: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        y = np.maximum(y + sigma * (self.normals @ x - self.offsets), 0)
        return y @ self.normals, y

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: Floats) -> None:
        to.add_rows(self.normals, sigma * (self.pull(x, y, sigma)[1] > 0))

    def magnitude(self, y: Floats) -> Floats:
        return y @ np.abs(self.normals)

    def recession(self, direction: Floats) -> float:
        return np.inf if (self.normals @ direction).max() > _PARALLEL else 0.0

    def extent(self) -> float:
        return float(np.median(np.abs(self.offsets)))


@dataclass(eq=False)
class Balls(Block):
    """‖x − center_i‖ ≤ radius_i."""

    centers: Floats
    radii: Floats

    def __post_init__(self) -> None:
        self.shape = self.centers.shape

    def _split(self, x: Floats, y: Floats, sigma: float) -> tuple[Floats, Floats, Floats]:
        """The shifted offsets from the centers, their lengths, and the share that is outside."""
        v = x - self.centers + y / sigma
        length = np.maximum(lengths(v), 1e-150)
        return v, length, np.maximum(length - self.radii, 0) / length

    def pull(self, x: Floats, y: Floats, sigma: float) -> tuple[Floats, Floats]:
        v, _, outside = self._split(x, y, sigma)
        v *= (sigma * outside)[:, None]
        return np.ones(len(v)) @ v, v

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: float) -> None:
        v, length, outside = self._split(x, y, sigma)
        to.add_diagonal(sigma * outside.sum())
        to.add_rows(v, sigma * (outside > 0) * (1 - outside) / length**2)

    def grain(self, y: Floats, size: float) -> float:
        return float(self.radii.max(initial=0, where=y.any(axis=1)))

    def extent(self) -> float:
        return float(np.median(self.radii))


class Opaque(Block):
    """A user's term, known only by its prox."""

    def __init__(self, user_term: UserTerm) -> None:
        self.user_term, self.shape = user_term, (user_term.dim,)

    @property
    def work(self) -> int:
        return super().work + CALL_WORK

    def stiffness(self, metric: Floats) -> float:
        # Soft, since the force is a difference, whose round-off σ magnifies in every direction.
        return metric.min() / 100

    def _force(self, v: Floats, sigma: float) -> Floats:
        return sigma * (v - self.user_term.prox(v, 1 / sigma))

    def pull(self, x: Floats, y: Floats, sigma: float) -> tuple[Floats, Floats]:
        force = self._force(x + y / sigma, sigma)
        return force, force

    def bend(self, to: HessianSum, x: Floats, y: Floats, sigma: float) -> None:
        v = x + y / sigma
        size, moved = np.abs(v).max() or 1.0, np.abs(self._force(v, sigma)).max() / sigma
        # The step must fit inside a kink's basin, which is about as wide as the prox moves.
        step = np.clip(1e-4 * moved, 1e-12 * size, 1e-7 * size)
        Differences(self.work).add(to, lambda u: self._force(u, sigma), v, step)

    def grain(self, y: Floats, size: float) -> float:
        return size

    def settle(self, x: Floats, y: Floats, sigma: float) -> Floats:
        return np.where(self.user_term.prox(x + y / sigma, 1 / sigma) == 0, 0.0, x)

    def values(self, points: Floats) -> Any:
        return 0.0 if self.user_term.is_indicator else self.user_term.values(points)
