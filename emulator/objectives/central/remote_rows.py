"""A pooled problem whose rows of data stay in the processes that hold them.

Each process pools its own share. The small parts of those sums are merged here, and the rows are
reached through `Reduce`, which calls a function on every process's pooled share.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.central.hessian_sum import Allowance, HessianSum
from emulator.objectives.central.pooled import Pooled
from emulator.objectives.central.smooth_sum import Rows

# reduce(function, *arguments) gives function(share, *arguments) for each share, in order.
Reduce = Callable[..., list[Any]]

_AMPLE = 1e15  # an allowance that only counts: the caller's own decides


def pool_shares(reduce: Reduce) -> Pooled | None:
    """None where there are users' terms, which cannot be sent from one process to another."""
    summaries = reduce(_summary)
    if None in summaries:
        return None
    smooth, nonsmooth, *_ = copy.deepcopy(summaries[0])
    for other_smooth, other_nonsmooth, *_ in summaries[1:]:
        smooth.merge(other_smooth)
        nonsmooth.merge(other_nonsmooth)
    smooth.close()
    large = [summary[3] for summary in summaries]
    for key in dict.fromkeys(key for rows in large for key in rows):
        parts = [rows.get(key) for rows in large]
        smooth.rows[key, "spread"] = SpreadRows(reduce, key, parts)
    return Pooled(smooth, nonsmooth, any(summary[2] for summary in summaries))


@dataclass(frozen=True)
class _Outline:
    """Of one share's rows: all but the matrix."""

    loss: Any
    b: Floats
    squares: Floats
    work: int


class SpreadRows(Rows):
    def __init__(self, reduce: Reduce, key: Any, parts: list[_Outline | None]) -> None:
        held = [part for part in parts if part is not None]
        super().__init__(held[0].loss, None, np.concatenate([part.b for part in held]))
        self._reduce, self._key, self._held = reduce, key, held

    def _of_each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        results = self._reduce(_on_rows, self._key, function, *arguments)
        return [result for result in results if result is not None]

    @cached_property
    def squares(self) -> Floats:
        return np.sum([part.squares for part in self._held], axis=0)

    @property
    def work(self) -> int:
        return sum(part.work for part in self._held)

    def fits(self, x: Floats) -> Floats:
        return np.concatenate(self._of_each(Rows.fits, x))

    def gradient(self, x: Floats) -> Floats:
        return np.sum(self._of_each(Rows.gradient, x), axis=0)

    def values(self, points: Floats, gradients: Floats | None = None) -> Floats:
        if gradients is not None:
            gradients += [self.gradient(x) for x in points]
        return np.sum(self._of_each(Rows.values, points), axis=0)

    def bend(self, to: HessianSum, x: Floats) -> None:
        for matrix, spent in (shares := self._of_each(_bent, x)):
            to.allowance.spend(spent)
            if to.dense is not None:
                to.add_matrix(matrix)
        if to.dense is None:
            diagonal = np.sum([diagonal for diagonal, _ in shares], axis=0)
            to.add_product(lambda v: np.sum(self._of_each(_times, x, v), 0), diagonal, self.work)


def _summary(pooled: Pooled) -> Any:
    if pooled.has_user_terms:
        return None
    smooth, large = copy.copy(pooled.smooth), {}
    smooth.rows = {}
    for key, rows in pooled.smooth.rows.items():
        loss = rows.loss._with_rows(rows.loss.B[:0], rows.loss.b[:0])
        if rows.compresses:
            smooth.rows[key] = replace(rows, loss=loss)
        else:
            large[key] = _Outline(loss, rows.b, rows.squares, rows.work)
    return smooth, pooled.nonsmooth, pooled.has_smooth, large


def _on_rows(pooled: Pooled, key: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    rows = pooled.smooth.rows.get(key)
    return None if rows is None else function(rows, *arguments)


def _curvature(rows: Rows, x: Floats) -> HessianSum:
    curvature = HessianSum(len(x), Allowance(_AMPLE))
    rows.bend(curvature, x)
    return curvature


def _bent(rows: Rows, x: Floats) -> tuple[Floats, float]:
    """The Hessian, or only its diagonal if it is too large to form; and the work that it took."""
    curvature = _curvature(rows, x)
    matrix = curvature.diagonal if curvature.dense is None else curvature.dense
    return matrix, _AMPLE - curvature.allowance.left


def _times(rows: Rows, x: Floats, v: Floats) -> Floats:
    if not np.array_equal(vars(rows).get("bent_at"), x):  # type: ignore[arg-type]
        vars(rows).update(bent_at=x, bent=_curvature(rows, x))
    return vars(rows)["bent"].times(v)
