"""What an agent with the cost f and the uses U decides, given a price λ of the resources.

Its `best` response maximizes λᵀUx − f(x). Where that is not unique, it takes an augmented
Lagrangian `step` from a point v: x minimizes f(x) + ‖v − τUx‖²/2τ, and its `price` becomes v − τUx.
If the total is only a limit, the price is cut off at 0 in both places.
"""

from collections.abc import Hashable

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.limits import MAX_NUMBERS
from emulator.objectives.central.pooled import pool
from emulator.objectives.exact_response import Exact
from emulator.objectives.iterative_response import Iterative
from emulator.objectives.objective import Objective
from emulator.objectives.penalties import ElasticNet
from emulator.objectives.piecewise import Piecewise
from emulator.objectives.quadratics import Ridge
from emulator.objectives.smooth import Smooth

Response = Exact | Iterative

_DEFINITE = 2.0**-26  # an eigenvalue below this share of the largest has lost half of its digits


def response_of(cost: Objective, uses: Floats, at_most: bool, label: Hashable) -> Response:
    """In closed form where there is one, and smooth where the cost is known to allow it."""
    dim, parts, r = uses.shape[1], cost._smooth_parts, cost._nonsmooth
    if not dim:
        return Exact(Piecewise(np.zeros((0, 1)), 0, 0, 0), uses, at_most)
    fits = dim**2 <= MAX_NUMBERS
    quadratic = [part for part in parts if isinstance(part, Ridge) or (part._is_quadratic and fits)]
    H, zero = _hessian(quadratic, dim), np.zeros(dim)
    c = sum((part._gradient(zero) for part in quadratic), zero)
    constant = float(sum(part._value(zero) for part in quadratic))
    is_quadratic = len(quadratic) == len(parts)
    if is_quadratic and H.ndim == 1 and (pieces := Piecewise.separable(H, c, constant, r)):
        exact = Exact(pieces, uses, at_most)
        is_enough = exact.is_smooth or len(uses) == 1
        return exact if is_enough else Iterative(cost, uses, at_most, exact=exact)
    if not pool([cost], dim, [label]).convex:
        raise InputError(
            f"The cost of agent {label!r} is not convex, so no price need lead to its best "
            "decision. Give a convex cost."
        )
    l2 = zero + (r.l2 if isinstance(r, ElasticNet) else 0.0)
    q, basis = (H + l2, None) if H.ndim == 1 else np.linalg.eigh(H + np.diag(l2))
    if not q.min() > _DEFINITE * q.max():
        return Iterative(cost, uses, at_most)
    # The quadratic part is separable along its eigenvectors, and the rest only adds curvature.
    c, turned = (c, uses) if basis is None else (c @ basis, uses @ basis)
    pieces = Piecewise(q[:, None], c[:, None], -np.inf, np.inf, constant)
    exact = Exact(pieces, turned, at_most, basis)
    if is_quadratic and r is None:
        return exact
    return Iterative(cost, uses, at_most, q.min(), exact.lipschitz)


def _hessian(parts: list[Smooth], dim: int) -> Floats:
    """Of their sum: a matrix, or its diagonal if that is all of it."""
    zero = np.zeros(dim)
    diagonal = sum((part.weight for part in parts if isinstance(part, Ridge)), zero)
    others = [part._curvature(zero) for part in parts if not isinstance(part, Ridge)]
    if not others:
        return diagonal
    H = sum((other.times(np.eye(dim)) for other in others if other), np.diag(diagonal))
    return H if (np.diag(H.diagonal()) != H).any() else H.diagonal()
