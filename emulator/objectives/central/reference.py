"""The minimizer of the centralized problem, or the reason why none is given.

The solver's answer is accepted only if its estimated relative error is below `ACCURACY`. Unless the
smooth part is strictly convex and all terms are built in, the solver must also come back to it from
two opposite sides. Its work is capped by count, and not by the clock.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives.central.centring import centred
from emulator.objectives.central.conic import ConicSolver, has_models, program_of
from emulator.objectives.central.hessian_sum import DENSE_DIM, Allowance, HessianSum, OutOfWork
from emulator.objectives.central.pooled import Pooled
from emulator.objectives.central.residual import first_weights
from emulator.objectives.central.separation import NO_MINIMIZER, can_be_separated, separates
from emulator.objectives.central.solver import Solver
from emulator.objectives.cone_program import Unsolved
from emulator.objectives.linear import probe

ACCURACY = 1e-10
# The solver gives up after about 15 s, or after the passes over the data of a long run if more.
_WORK, _PASSES = 1.5e10, 5000
_NONE = "There is no reference optimum: "
_NONCONVEX = "the problem is not convex."
_NONCONVEX_TERM = " A term of your own says so, or answers as no convex one can."
_RANDOM = "a gradient is random. If you know the optimum, give Problem(..., optimum=x)."
_NOT_UNIQUE = (
    "the minimizer is not unique, or too nearly so. Dependent columns, such as one-hot ones "
    "beside an intercept, do that. So do too few rows, or a median of points on one line. A ridge "
    "term makes it unique. For a lasso with a ridge, use the problem `regression`."
)
_INEXACT = (
    f"round-off leaves the minimizer less certain than a relative {ACCURACY:g}. "
    "Standardizing the data or a small ridge term may help."
)
OFFSET = (
    "a column, such as one of Unix times, varies so little for its size that round-off blurs its "
    "effect. Standardize the data, or subtract that column's first value."
)
_UNSOLVED = f"the centralized solver did not reach a relative {ACCURACY:g}, and there may be none."
_INEXACT_TERM = " A term of your own may be inexact or not convex."
_ROUGH = (
    "A PyProximal operator finds its prox only to within its xtol, and the reference optimum is "
    "that of the exact one. The error may level off near xtol unless you lower it."
)
_BESIDE_A_PROX = (
    "CVXPY models cannot be solved together with a prox of your own. So the residual shows only "
    "that the agents agree and have come to rest. Write that prox as a prox.Model too, or give "
    "Problem(..., optimum=x)."
)
_CONIC = (
    "The reference optimum comes from CVXPY's solver Clarabel, and is good to about a relative "
    "{:.0e}. The error may level off there."
)
_CONIC_UNSOLVED = "CVXPY's solver Clarabel did not find it, and there may be none."
# A pull of this share of the forces is far above Clarabel's gap, so it crosses a set of minimizers.
# It moves a lone minimizer by less than this share of its size, up to a condition number of 1e5.
_CONIC_PULL, _CONIC_APART = 1e-9, 1e-4
_CONIC_ACCURACY = 1e-7  # the root of Clarabel's gap, by which even solves that agree may be off
_TOO_LARGE = "finding it would take too long. If you know it, give Problem(..., optimum=x)."
_COSTLY = "finding it would cost more than the run. To have it all the same, set reference = true."
_INFEASIBLE = "No point meets the constraints of all agents at once. Loosen them."
_UNBOUNDED = "The objective falls without bound. Add a constraint or a ridge term."


@dataclass(frozen=True, eq=False)
class Reference:
    x: Floats | None
    note: str | None = None
    exists: bool = True  # False only where it is known not to


class _Refusal(InputError):
    """Tells the solver's own refusals from those that users' terms cause."""


def least_work(pooled: Pooled) -> float:
    """A guess from below at what a solve takes, so that a hopeless one need not be begun."""
    # Newton's method takes some dozens of steps. Conjugate gradients take dozens for each of those.
    passes = 50 if pooled.dim <= DENSE_DIM else 1000
    return (passes + pooled.dim * bool(pooled.smooth.user_terms)) * pooled.smooth.work


def reference(pooled: Pooled, work: float = np.inf) -> Reference:
    """The unique minimizer to a relative 1e-10, or else None and a note that says why not.

    With CVXPY models a note gives its accuracy. `work` may lower the solver's own limit.
    """
    if (empty := pooled.nonsmooth.lower > pooled.nonsmooth.upper).any():
        raise InputError(f"{_INFEASIBLE} The boxes clash at coordinate {empty.argmax()}.")
    try:
        with np.errstate(all="ignore"):
            solved, restored = centred(pooled) or (pooled, np.asarray)
            solve = _conic_minimizer if has_models(pooled.blocks) else _minimizer
            found = _obstacle(pooled, work) or solve(solved, work)
    except OutOfWork:
        found = _TOO_LARGE if np.isinf(work) else _COSTLY
    except _Refusal as refusal:
        raise InputError(str(refusal)) from None
    except Exception as error:
        blame = [note for note in getattr(error, "__notes__", ()) if note.startswith("Raised by")]
        if not blame or isinstance(error, InputError):
            raise
        # The term may only have been outside its domain. If it is at fault, the run will say so.
        found = f"the search for it met {type(error).__name__}. {blame[0]}."
    if isinstance(found, str):
        if found == NO_MINIMIZER or (found != _COSTLY and can_be_separated(solved)):
            return Reference(None, _NONE + NO_MINIMIZER, exists=False)
        is_offset = pooled.smooth.has_offset and found in (_NOT_UNIQUE, _INEXACT, _UNSOLVED)
        return Reference(None, _NONE + (OFFSET if is_offset else found))
    if isinstance(found, Reference):
        return found
    found = restored(found)
    found.flags.writeable = False
    return Reference(found, _ROUGH if pooled.has_rough_prox else None)


def _obstacle(pooled: Pooled, work: float) -> str | None:
    if pooled.random_term and pooled.random_term.is_smooth:
        return _RANDOM
    if not pooled.convex:
        is_known = pooled.lq or first_weights(pooled.smooth) is not None
        return _NONCONVEX + ("" if is_known else _NONCONVEX_TERM)
    if inexact := pooled.inexact_term:
        return (
            f"the prox of {inexact.term!r} is inexact, as it stops within {inexact.stops_after} "
            "iterations. The agents will settle near the optimum, but not on it. Raise its niter, "
            "and lower any rtol."
        )
    return None if work else _COSTLY


def _minimizer(pooled: Pooled, work: float) -> Floats | str:
    model, doubt = pooled.model, _INEXACT_TERM if pooled.has_user_terms else ""
    one_pass = sum(rows.work for rows in pooled.smooth.rows.values())
    solver = Solver(model, Allowance(min(work, max(_WORK, _PASSES * one_pass))))
    # Softmax bends far less than its bound, so usual stiffness would cost a step for each kink.
    has_softmax = any(rows.scores > 1 for rows in pooled.smooth.rows.values())
    solved = solver.run(model.start, 1e-5 if has_softmax else 10.0)
    _refuse_if_unsolvable(pooled, solver)
    if not solved:
        return NO_MINIMIZER if separates(pooled, solver.x) else _UNSOLVED + doubt
    x, error = solver.settled(), solver.error()
    definite = solver.is_strictly_convex()
    if pooled.has_user_terms or not definite:
        # From either side, the solver returns to x only if no other minimizer is nearer. Other
        # stiffnesses also expose a prox that is inexact.
        aside = probe(pooled.dim, 3) / np.sqrt(model.metric)
        aside *= 0.1 * model.size(x) / norm(aside)
        for side, sigma in ((aside, 3.0), (-aside, 5.0)):
            if not solver.run(x + side, sigma):
                return _UNSOLVED + doubt
            apart = float(norm(solver.settled() - x))
            if apart > 1e-6 * model.size(x) and not definite:
                return NO_MINIMIZER if separates(pooled, x) else _NOT_UNIQUE
            error = max(error, 2 * apart)
    if error <= ACCURACY * norm(x):
        return x
    if norm(x) + error <= 1e-13 * model.length:
        return np.zeros(pooled.dim)
    return _INEXACT + doubt


def _conic_minimizer(pooled: Pooled, work: float) -> Reference | str:
    model, program = pooled.model, program_of(pooled.blocks, pooled.dim)
    if program is None:
        return _BESIDE_A_PROX
    solver = ConicSolver(model, program, Allowance(min(work, _WORK)))
    try:
        rough = solver.run(model.start)
        # From near the answer, the solver's tolerances are relative to the right sizes.
        if rough is None or (x := solver.run(rough)) is None:
            return _CONIC_UNSOLVED
        if norm(x) <= _CONIC_ACCURACY * min(model.length, 1.0):
            x = np.zeros(pooled.dim)
        firm, size = HessianSum(pooled.dim, solver.allowance), float(norm(x)) or model.length
        model.smooth.bend_firmly(firm, x)
        definite = firm.is_definite(ACCURACY * model.metric)
        apart = solver.spread(x, size, 0.0 if definite else _CONIC_PULL) / size
    except Unsolved as error:
        if error.is_infeasible or (error.is_unbounded and solver.is_quadratic):
            raise _Refusal(_INFEASIBLE if error.is_infeasible else _UNBOUNDED) from None
        return _CONIC_UNSOLVED
    if not apart <= _CONIC_APART:
        return _CONIC_UNSOLVED if definite else _NOT_UNIQUE
    x.flags.writeable = False
    return Reference(x, _CONIC.format(10 ** np.ceil(np.log10(max(3 * apart, _CONIC_ACCURACY)))))


def _refuse_if_unsolvable(pooled: Pooled, solver: Solver) -> None:
    # A small clash among users' terms may be due to an inexact prox.
    clear = not pooled.has_user_terms or solver.gap > 1e-3 * pooled.model.size(solver.x)
    if solver.is_torn and pooled.has_constraint and clear:
        raise _Refusal(_INFEASIBLE)
    # Only a linear term can fall for ever, and then the solver has run off along it.
    for way in (solver.x, solver.steps[-1]):
        if pooled.smooth.h.any() and way.any():
            ray = way / norm(way)
            slope = pooled.smooth.recession(ray) + sum(b.recession(ray) for b in pooled.blocks)
            if slope < -1e-9 * norm(pooled.smooth.h):
                raise _Refusal(_UNBOUNDED)
