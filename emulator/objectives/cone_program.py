"""A convex function as the matrices to which CVXPY compiles it, and its solution by Clarabel.

    r(x) = min ½zᵀPz + qᵀz + offset, over the z that begin with x and have b − Az in the cones

Callers add their own quadratic to these matrices, so CVXPY runs only once. Each solve has a new
solver, so an answer depends on its arguments alone, and threads share nothing that changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives.checks import Matrix

_USUAL = 1e-8  # Clarabel's own tolerances, which an answer must meet even if the solver stalls
# The gap, the infeasibility and the share of the way to a cone's edge that a step may go. An answer
# may be off by the root of the gap, so the first attempt goes on for as long as it gains. Round-off
# can spoil that near a curved edge, from which shorter steps keep away.
_ATTEMPTS = ((1e-15, 1e-12, 0.99), (1e-10, _USUAL, 0.7), (_USUAL, _USUAL, 0.7))


class Unsolved(InputError):
    """The message holds Clarabel's status."""

    @property
    def is_infeasible(self) -> bool:
        return "PrimalInfeasible" in str(self)

    @property
    def is_unbounded(self) -> bool:
        return "DualInfeasible" in str(self)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    dim: int
    P: Matrix
    q: Floats
    offset: float
    A: Matrix
    b: Floats
    cones: tuple[
        tuple[Any, ...], ...
    ]  # the name of each one's class in Clarabel, and its arguments

    @property
    def numbers(self) -> tuple[Any, ...]:
        """All that defines it, for a fingerprint."""
        cones = np.frombuffer(repr(self.cones).encode(), np.uint8)
        return self.P, self.q, self.offset, self.A, self.b, cones

    def times(self, weight: float) -> "ConeProgram":
        return replace(self, P=weight * self.P, q=weight * self.q, offset=weight * self.offset)

    def prox(self, x: Floats, tau: float) -> Floats:
        identity = sparse.eye_array(self.dim, format="csc")
        # The solver's tolerances are absolute below 1, so neither part may have a smaller weight.
        return self.minimize(x, np.zeros(self.dim), identity / tau, max(tau, 1.0))

    def minimize(self, x: Floats, slope: Floats, bend: Matrix, weight: float = 1.0) -> Floats:
        """The u that minimizes r(u) + slope · (u − x) + ½ (u − x)ᵀ bend (u − x).

        The solver is given `weight` times that objective, or enough to reach a coefficient of 1.
        """
        unit = max(1.0, np.abs(x).max())
        try:
            return self._in_units(x, slope, bend, unit, weight)
        except Unsolved:  # large data can look infeasible, so all of it is brought down to 1
            unit = np.abs(self.b).max(initial=unit, where=np.isfinite(self.b))
            return self._in_units(x, slope, bend, unit, 0.0)

    @np.errstate(all="ignore")
    def _in_units(
        self, x: Floats, slope: Floats, bend: Matrix, unit: float, weight: float
    ) -> Floats:
        """It solves for (u − x)/unit, so that a far x swamps no tolerance."""
        z = np.zeros(len(self.q))
        z[: self.dim] = x / unit
        P, q = sparse.csc_array(bend, copy=True), self.q / unit + self.P @ z
        P.resize(self.P.shape)
        P, q[: self.dim] = P + self.P, q[: self.dim] + slope / unit
        largest = np.abs(np.concatenate([P.data, q])).max()
        if not np.isfinite(largest + z.sum()):
            return np.full(self.dim, np.nan)  # the run has diverged, and will say so
        weight = max(weight, 1 / (largest or 1.0))
        found = _solve(weight * P, weight * q, self.A, self.b / unit - self.A @ z, self.cones)
        return x + unit * np.array(found.x[: self.dim])

    def at(self, x: Floats) -> tuple[float, Floats]:
        """The value and a subgradient. They are infinite and NaN where the solver finds none."""
        A = sparse.vstack([sparse.eye_array(self.dim, len(self.q)), self.A], format="csc")
        cones = (("ZeroConeT", self.dim), *self.cones)
        try:
            found = _solve(self.P, self.q, A, np.concatenate([x, self.b]), cones)
        except Unsolved:
            return np.inf, np.full(self.dim, np.nan)
        return found.obj_val + self.offset, -np.array(found.z[: self.dim])


def compiled(problem: Any, x: Any) -> ConeProgram:
    """The optimal value of a CVXPY problem, as a function of its variable `x`."""
    import cvxpy as cp

    # CVXPY does not say where it puts x among its own variables, but a marked slope shows it.
    marks = cp.Parameter(x.size, value=np.zeros(x.size))
    marked = cp.Problem(cp.Minimize(problem.objective.expr + marks @ x), problem.constraints)
    data, _, inverse = marked.get_problem_data(cp.CLARABEL)
    marks.value = -np.arange(x.size, 0.0, -1)
    order = np.argsort(marked.get_problem_data(cp.CLARABEL)[0]["c"] - data["c"], kind="stable")

    dims = data["dims"]
    cones: list[tuple[Any, ...]] = [("ZeroConeT", dims.zero), ("NonnegativeConeT", dims.nonneg)]
    cones += [("SecondOrderConeT", size) for size in dims.soc]
    cones += [("PSDTriangleConeT", size) for size in dims.psd]
    cones += [("ExponentialConeT",)] * dims.exp
    cones += [("PowerConeT", power) for power in dims.p3d]
    cones += [("GenPowerConeT", powers, 1) for powers in getattr(dims, "pnd", ())]
    P = sparse.csc_array(data.get("P", (len(order), len(order))))[order][:, order]
    A, offset = sparse.csc_array(data["A"])[:, order], float(inverse[-1]["offset"])
    return ConeProgram(x.size, P, data["c"][order], offset, A, data["b"], tuple(cones))


def summed(programs: Sequence[ConeProgram]) -> ConeProgram:
    """They share x, and each keeps its other variables."""
    dim = programs[0].dim
    is_own = np.concatenate([np.arange(len(one.q)) >= dim for one in programs])
    columns = np.cumsum(is_own) + dim - 1
    columns[~is_own] = np.tile(np.arange(dim), len(programs))
    spread = sparse.csc_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))
    return ConeProgram(
        dim,
        sparse.csc_array(spread.T @ sparse.block_diag([one.P for one in programs]) @ spread),
        np.concatenate([one.q for one in programs]) @ spread,
        sum(one.offset for one in programs),
        sparse.csc_array(sparse.block_diag([one.A for one in programs]) @ spread).sorted_indices(),
        np.concatenate([one.b for one in programs]),
        tuple(cone for one in programs for cone in one.cones),
    )


def _solve(P: Matrix, q: Floats, A: Matrix, b: Floats, cones: Sequence[tuple[Any, ...]]) -> Any:
    import clarabel

    settings, upper = clarabel.DefaultSettings(), sparse.triu(P, format="csc")
    settings.verbose, settings.max_threads = False, 1
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = _USUAL
    made = [getattr(clarabel, name)(*arguments) for name, *arguments in cones]
    for gap, infeasibility, share in _ATTEMPTS:
        settings.tol_gap_abs = settings.tol_gap_rel = gap
        settings.tol_feas, settings.max_step_fraction = infeasibility, share
        found = clarabel.DefaultSolver(upper, q, A, b, made, settings).solve()
        if str(found.status) in ("Solved", "AlmostSolved"):
            return found
    raise Unsolved(
        f"The solver Clarabel ended with {found.status} on a prox.Model. Check that its "
        "constraints can be met, and scale its data to sizes near 1."
    )
