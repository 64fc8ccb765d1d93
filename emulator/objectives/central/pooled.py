"""The sum of all objectives, with like terms merged."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.objectives.central import blocks
from emulator.objectives.central.blocks import Distances
from emulator.objectives.central.conic import has_models
from emulator.objectives.central.conic_residual import ConicResidual
from emulator.objectives.central.residual import Residual, first_weights, model_about
from emulator.objectives.central.smooth_sum import SmoothSum
from emulator.objectives.central.solver import Composite, model_of
from emulator.objectives.central.user_terms import PROBED_OF_A_KIND, UserTerm, admit
from emulator.objectives.constraints import Ball, Box, Constraint, Halfspace
from emulator.objectives.duals import Dual
from emulator.objectives.lq import Lq, powers
from emulator.objectives.objective import Objective, check_fits
from emulator.objectives.penalties import L1, Distance, ElasticNet, GroupLasso
from emulator.objectives.terms import Nonsmooth, Term

# `values` takes points in batches whose temporary arrays hold about this many numbers.
_BATCH_NUMBERS = 100_000


def pool(objectives: Iterable[Objective], dim: int, labels: Sequence[Hashable]) -> "Pooled":
    """Made in one pass, so that objectives which are built on demand are never all held."""
    smooth, nonsmooth, has_smooth = SmoothSum(dim), _NonsmoothSum(dim), False
    duals: dict[Any, list[Dual]] = {smooth: [], nonsmooth: []}

    def add(to: Any, term: Term, label: Hashable) -> None:
        if isinstance(term, Dual) and not term._is_looped:
            duals[to].append(term)
        else:
            to.add(term, label)

    for objective, label in zip(objectives, labels, strict=True):
        check_fits(objective, dim, label)
        has_smooth |= objective._smooth is not None
        for part in objective._smooth_parts:
            add(smooth, part, label)
        if objective._nonsmooth is not None:
            add(nonsmooth, objective._nonsmooth, label)
    for to, terms in duals.items():
        if terms:
            to.add(terms[0].summed(terms), labels[0])
    smooth.ridge += nonsmooth.l2
    smooth.close()
    return Pooled(smooth, nonsmooth, has_smooth)


class Pooled:
    def __init__(self, smooth: SmoothSum, nonsmooth: "_NonsmoothSum", has_smooth: bool) -> None:
        self.dim, self.smooth, self.blocks = smooth.dim, smooth, nonsmooth.blocks()
        self.nonsmooth = nonsmooth
        self.has_smooth, self.has_nonsmooth = has_smooth, bool(nonsmooth.kinds)
        #: The summed weights of the ℓq terms, by q.
        self.lq = {q: weight for q, weight in nonsmooth.lq.items() if weight.any()}
        self._kinds, self._user_terms = nonsmooth.kinds, list(nonsmooth.user_terms.values())

    @property
    def has_user_terms(self) -> bool:
        """Whether any term is the user's own."""
        return bool(self._user_terms or self.smooth.user_terms)

    @property
    def has_rough_prox(self) -> bool:
        return any(user_term.is_rough for user_term in self._user_terms)

    @cached_property
    def has_constraint(self) -> bool:
        built_in = any(issubclass(kind, Constraint) for kind in self._kinds)
        return built_in or any(user_term.is_constraint for user_term in self._user_terms)

    @cached_property
    def has_subgradient(self) -> bool:
        lacking = any(issubclass(kind, Constraint | Lq) for kind in self._kinds)
        return not lacking and all(user_term.has_subgradient for user_term in self._user_terms)

    @cached_property
    def convex(self) -> bool:
        """Users' terms count as convex unless they say otherwise or a probe shows it."""
        user_terms = [*self.smooth.user_terms.values(), *self._user_terms]
        if self.lq or any(user_term.says_nonconvex for user_term in user_terms):
            return False
        exact = (term for term in self._probed if not term.stops_after)
        return not any(term.shows_nonconvexity() and not term.is_random() for term in exact)

    @cached_property
    def model(self) -> Composite:
        """The problem without its ℓq terms, scaled for the solver."""
        if (start := first_weights(self.smooth)) is not None:
            return model_about(start, self.smooth, self.blocks)
        return model_of(self.smooth, self.blocks)

    def values(self, points: Floats, gradients: Floats | None = None) -> Floats:
        """The objective at each row, less its indicators. A row's bits depend on no other row.

        Any `gradients` are filled with those of its smooth part.
        """
        points, total = np.ascontiguousarray(points, dtype=float), np.empty(len(points))
        with np.errstate(all="ignore"):
            for first in range(0, len(points), self._batch):
                some = points[rows := slice(first, first + self._batch)]
                value = self.smooth.values(some, None if gradients is None else gradients[rows])
                for block in self.blocks:
                    value += block.values(some)
                for q, weight in self.lq.items():
                    value += np.vecdot(powers(some, q), weight)
                total[rows] = value
        return total

    @cached_property
    def _batch(self) -> int:
        sizes = [self.dim, *(len(rows.b) * rows.scores for rows in self.smooth.rows.values())]
        sizes += [int(np.prod(block.shape)) for block in self.blocks]
        # Points share the reading of wide rows, and their fits then take less room than the rows.
        entries = [rows.work // rows.scores for rows in self.smooth.rows.values()]
        return max(1, max(_BATCH_NUMBERS, sum(entries) // 4) // max(sizes))

    def holds(self, x: Floats) -> Mask:
        """The coordinates of x that rest at the kink of an ℓ1 term, or at a bound."""
        terms = self.nonsmooth
        return ((x == 0) & (terms.l1 > 0)) | (x <= terms.lower) | (x >= terms.upper)

    @cached_property
    def residuals(self) -> Residual:
        kind = ConicResidual if has_models(self.blocks) else Residual
        return kind(self.model, self.lq, self.convex)

    @cached_property
    def random_term(self) -> UserTerm | None:
        """A term of the user's that does not answer alike twice."""
        return next((user_term for user_term in self._probed if user_term.is_random()), None)

    @cached_property
    def inexact_term(self) -> UserTerm | None:
        """One whose prox is an iteration that stops early."""
        return next((user_term for user_term in self._probed if user_term.stops_after), None)

    @property
    def has_user_prox(self) -> bool:
        return bool(self._user_terms)

    @cached_property
    def _probed(self) -> list[UserTerm]:
        seen: Counter[Hashable] = Counter()
        probed = []
        smooth = [one for one in self.smooth.user_terms.values() if not one.term._is_trained]
        for user_term in [*smooth, *self._user_terms]:
            seen[user_term.kind] += 1
            if seen[user_term.kind] <= PROBED_OF_A_KIND:
                probed.append(user_term)
        return probed


class _NonsmoothSum:
    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.kinds: set[type] = set()
        self.l1, self.l2 = np.zeros(dim), np.zeros(dim)
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        self.lq: dict[float, Floats] = {}
        self.user_terms: dict[Hashable, UserTerm] = {}
        self._groups: dict[Hashable, tuple[GroupLasso, Floats]] = {}
        self._halfspaces: list[tuple[Any, ...]] = []
        # Points and centers are keyed by their bytes, which merges those that coincide.
        self._distances: dict[bytes, float] = {}
        self._balls: dict[bytes, float] = {}
        # From terms that a `Family` has merged, which hold a row per agent.
        self._many_halfspaces: list[tuple[Floats, Floats]] = []
        self._many_distances: list[tuple[Floats, Floats]] = []

    def add(self, term: Nonsmooth, label: Hashable) -> None:
        self.kinds.add(type(term))
        match term:
            case L1():
                self.l1 += term.weight
            case ElasticNet():
                self.l1 += term.l1
                self.l2 += term.l2
            case Lq():
                self.lq[term.q] = self.lq.get(term.q, np.zeros(self.dim)) + term.weight
            case Box():
                self.lower = np.maximum(self.lower, term.lower)
                self.upper = np.minimum(self.upper, term.upper)
            case GroupLasso():
                _, weight = self._groups.setdefault(term._kind(), (term, np.zeros(len(term.sizes))))
                weight += term.weight
            case Halfspace() if term.a.ndim == 2:
                normals, offsets = term._normalized(term.a, np.asarray(term.b))
                self._many_halfspaces.append((normals, offsets[:, 0]))
            case Distance() if term.point.ndim == 2:
                weights = np.full(len(term.point), term.weight)
                self._many_distances.append((term.point + 0.0, weights))
            case Halfspace():
                self._halfspaces.append(term._parameters())
            case Distance():
                key = (term.point + 0.0).tobytes()
                if term.weight:
                    self._distances[key] = self._distances.get(key, 0.0) + term.weight
            case Ball():
                key = (term.center + np.zeros(self.dim)).tobytes()
                self._balls[key] = min(self._balls.get(key, np.inf), term.radius)
            case _:
                admit(self.user_terms, term, label, self.dim)

    def merge(self, other: "_NonsmoothSum") -> None:
        """Add a sum that has no users' terms."""
        self.kinds |= other.kinds
        self.l1, self.l2 = self.l1 + other.l1, self.l2 + other.l2
        self.lower = np.maximum(self.lower, other.lower)
        self.upper = np.minimum(self.upper, other.upper)
        self._halfspaces += other._halfspaces
        self._many_halfspaces += other._many_halfspaces
        self._many_distances += other._many_distances
        for q, weight in other.lq.items():
            self.lq[q] = self.lq.get(q, 0) + weight
        for key, (term, weight) in other._groups.items():
            self._groups[key] = term, weight + self._groups.get(key, (term, 0))[1]
        for point, size in other._distances.items():
            self._distances[point] = self._distances.get(point, 0.0) + size
        for center, radius in other._balls.items():
            self._balls[center] = min(self._balls.get(center, np.inf), radius)

    def blocks(self) -> list[blocks.Block]:
        found: list[blocks.Block] = [*map(blocks.Opaque, self.user_terms.values())]
        single = [tuple(map(np.array, zip(*self._halfspaces, strict=True)))]
        if halfspaces := self._many_halfspaces + (single if self._halfspaces else []):
            found.append(blocks.Halfspaces(*map(np.concatenate, zip(*halfspaces, strict=True))))
        if self._balls:
            found.append(blocks.Balls(*self._unpacked(self._balls)))
        if self._many_distances:
            found.append(self._distinct_distances())
        elif self._distances:
            found.append(Distances(*self._unpacked(self._distances)))
        if any(weight.any() for _, weight in self._groups.values()):
            parts = [(term.members, term.sizes, weight) for term, weight in self._groups.values()]
            members, sizes, weight = map(np.concatenate, zip(*parts, strict=True))
            used = weight > 0
            members = members[used.repeat(sizes)]
            found.append(blocks.Groups(self.dim, members, sizes[used], weight[used]))
        if self.l1.any() or np.isfinite([self.lower, self.upper]).any():
            found.append(blocks.Separable(self.l1, self.lower, self.upper))
        return found

    def _distinct_distances(self) -> Distances:
        parts = [*self._many_distances, self._unpacked(self._distances)]
        points, weights = map(np.concatenate, zip(*parts, strict=True))
        keys = points.view(f"V{8 * self.dim}")[:, 0]
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        return Distances(points[first], np.bincount(same, weights).astype(float))

    def _unpacked(self, by_point: dict[bytes, float]) -> tuple[Floats, Floats]:
        points = np.frombuffer(b"".join(by_point)).reshape(-1, self.dim).copy()
        return points, np.array(list(by_point.values()))
