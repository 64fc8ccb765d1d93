"""Refusing a coupled problem that has no solution, as far as linear programming can tell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives.constraints import Ball, Box, Halfspace
from emulator.objectives.exact_response import Exact
from emulator.objectives.piecewise import Piecewise
from emulator.objectives.responses import Response

_ROUND_OFF = 1e-12  # of a sum over many agents
_INFEASIBLE, _UNBOUNDED = 2, 3  # as `linprog` reports them


def check_solvable(responses: Sequence[Response], total: Floats, at_most: bool) -> None:
    lower, upper = np.hstack([_bounds(response) for response in responses])
    uses = sparse.csr_array(np.hstack([response.uses for response in responses]))
    rising, falling = uses.maximum(0), uses.minimum(0)
    rising.eliminate_zeros()  # which would meet infinite bounds
    falling.eliminate_zeros()
    least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    for row, (low, high, wanted) in enumerate(zip(least, most, total, strict=True)):
        nearest = max(wanted, low) if at_most else np.clip(wanted, low, high)
        if abs(nearest - wanted) > _ROUND_OFF * abs(nearest):
            where = f" in row {row}" if len(total) > 1 else ""
            raise InputError(
                f"The total of {wanted:,.12g}{where} cannot be met: the agents' limits allow at "
                f"{'least' if nearest > wanted else 'most'} {nearest:,.12g}. Change the total, or "
                "widen the limits.",
                key="total",
            )
    normals, offsets = zip(*map(_halfspace, responses), strict=True)
    if len(lower) and (len(total) > 1 or any(map(len, offsets))):
        limits, free = (sparse.block_diag(normals), np.concatenate(offsets)), np.zeros(len(lower))
        if _status(free, uses, total, at_most, lower, upper, limits) == _INFEASIBLE:
            raise InputError(
                "The total cannot be met: no decisions within the agents' constraints give it. "
                "Change the total, or loosen the constraints.",
                key="total",
            )
    _check_bounded(responses, at_most)


def _check_bounded(responses: Sequence[Response], at_most: bool) -> None:
    """Look for a ray of linear pieces that lowers the cost and leaves the total met."""
    exact = [one if isinstance(one, Exact) else one.exact for one in responses]
    if not any(exact):
        return
    whole = Exact.joined([one for one in exact if one])
    cost = whole.cost
    endless = cost.is_linear & np.isinf(cost.upper - cost.lower)
    if not endless.any():
        return
    uses = sparse.csr_array(whole.uses[:, endless.nonzero()[0]])
    lower, upper = (np.where(np.isinf(end), end, 0)[endless] for end in (cost.lower, cost.upper))
    no_limits = sparse.csr_array((0, len(lower))), np.zeros(0)
    zero = np.zeros(len(whole.uses))
    if _status(cost.c[endless], uses, zero, at_most, lower, upper, no_limits) == _UNBOUNDED:
        raise InputError("The cost falls without bound. Give the decisions limits, with prox.Box.")


def _status(
    c: Floats, uses: Any, total: Floats, at_most: bool, lower: Floats, upper: Floats, limits: Any
) -> int:
    from scipy.optimize import linprog  # which would add a fifth to every start

    rows, ends = limits
    if at_most:
        rows, ends = sparse.vstack([rows, uses]), np.r_[ends, total]
    equal = (None, None) if at_most else (uses, total)
    return linprog(c, rows, ends, *equal, bounds=np.c_[lower, upper]).status


def _bounds(response: Response) -> Floats:
    """A box that holds all of the agent's possible decisions."""
    r = response.cost if isinstance(response, Exact) else response.cost._nonsmooth
    bounds = np.full((2, response.uses.shape[1]), [[-np.inf], [np.inf]])
    match r:
        case Piecewise():
            bounds[0], bounds[1] = r.lower.sum(-1), r.upper.sum(-1)
        case Box():
            bounds[0], bounds[1] = r.lower, r.upper
        case Ball():
            bounds[0], bounds[1] = r.center - r.radius, r.center + r.radius
    return bounds


def _halfspace(response: Response) -> tuple[Floats, Floats]:
    r = getattr(response.cost, "_nonsmooth", None)
    if isinstance(r, Halfspace):
        return r.a[None], np.array([r.b])
    return np.zeros((0, response.uses.shape[1])), np.zeros(0)
