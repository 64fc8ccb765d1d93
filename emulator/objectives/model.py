"""A nonsmooth term that is written in CVXPY."""

import copy
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError, check_integer
from emulator.limits import MAX_DIM
from emulator.objectives.cone_program import ConeProgram, Unsolved, compiled
from emulator.objectives.foreign import takes_arguments
from emulator.objectives.terms import Gradient, Nonsmooth, Prox

if TYPE_CHECKING:
    import cvxpy


class Model(Nonsmooth):
    """A convex term written in CVXPY: a cost, constraints, or both.

    Use it where no built-in term serves, as for the hinge loss of a support vector machine (SVM), a
    quantile loss, total variation or a polytope. Each agent solves a small problem in each round,
    and losses made of straight pieces need many rounds. Standardize your data, since
    preconditioning sees only the smooth terms.

    Both functions are called at once, so later changes to your data or to a `cp.Parameter` have no
    effect. They may use further variables, such as slacks, and the term is then the least cost over
    those. A model that breaks CVXPY's rules of convexity (DCP) or has no feasible point is refused
    before the first round of a run, which knows its agent's name.

    The reference optimum has about seven sure digits, so a smaller tolerance may never be met.
    There is none if another agent has a prox function of your own. Subgradient-Push refuses a model
    with constraints or a limited domain. A stored run resumes only if its models compile to the
    same numbers, which a new release of CVXPY may change. It needs the extra `cvxpy`.

    Args:
        cost: A function from the variable x to a scalar expression.
        constraints: A function from x to a list of constraints.
        dim: The count of coordinates of x.

    Raises:
        InputError: If CVXPY is not installed, or a function gives something else.

    Example:
        >>> from emulator import prox
        >>> simplex = prox.Model(constraints=lambda x: [x >= 0, x.sum() == 1], dim=2)
        >>> simplex.prox([1.0, 0.5], tau=1.0).round(6).tolist()
        [0.75, 0.25]
    """

    _is_looped = True
    dim: int
    _compiled: ConeProgram | str  # or why it is refused
    _formula: Any  # of the cost, or None where only a solve gives its value
    _is_constrained: bool  # by its constraints, or by the domain of its cost

    def __init__(
        self,
        cost: "Callable[[cvxpy.Variable], cvxpy.Expression] | None" = None,
        constraints: "Callable[[cvxpy.Variable], Iterable[cvxpy.Constraint]] | None" = None,
        *,
        dim: int,
    ) -> None:
        if not find_spec("cvxpy"):
            raise InputError('prox.Model needs CVXPY. Install it with pip install ".[cvxpy]".')
        import cvxpy as cp

        x = cp.Variable(check_integer("dim", dim, 1, MAX_DIM), name="x")
        problem = _problem(cost, constraints, x)
        limits = [*problem.constraints, *problem.objective.expr.domain]
        self._hold(dim=x.size, _is_constrained=any(limit.variables() for limit in limits))
        self._hold(_compiled=_fault(problem) or compiled(problem, x), _formula=None)
        if not isinstance(self._compiled, str):
            self._hold(_formula=_formula(problem.objective.expr, x))

    def __repr__(self) -> str:
        return f"Model(dim={self.dim})"

    @property
    def _program(self) -> ConeProgram:
        if isinstance(self._compiled, str):
            raise InputError(f"This prox.Model {self._compiled}")
        return self._compiled

    def _check(self, label: Hashable) -> None:
        if fault := self._compiled if isinstance(self._compiled, str) else self._solver_fault:
            raise InputError(f"The prox.Model of agent {label!r} {fault}")

    @cached_property
    def _solver_fault(self) -> str | None:
        try:
            self._program.prox(np.zeros(self.dim), 1.0)
        except Unsolved as error:
            if error.is_infeasible:
                return "has constraints that no point meets. Loosen them."
            if error.is_unbounded:
                return "falls without bound along a variable of its own. Constrain that variable."
            return f"cannot be solved. {error}"
        return None

    @property
    def _call_seconds(self) -> float:
        """Of one prox: Python's share, and a dozen factorizations. Fitted on an ordinary core."""
        A, P = self._program.A, self._program.P
        lengths = np.bincount(A.indices)  # of the rows, each of which joins all its variables
        return float(7e-4 + 1.5e-5 * len(lengths) + 1e-6 * P.nnz + 3e-8 * lengths @ lengths)

    def _cost(self, x: Floats) -> float:
        """The value without the constraints, as far as a formula gives it."""
        if not np.isfinite(x).all():  # some of CVXPY's functions would raise
            return np.nan
        if self._formula is None:
            return self._program.at(x)[0]
        return np.asarray(_evaluated(self._formula, x)).item()

    def _value(self, x: Floats) -> float:
        return self._program.at(x)[0] if self._is_constrained else self._cost(x)

    def _make_prox(self) -> Prox:
        return self._program.prox

    def _make_subgradient(self) -> Gradient:
        return lambda x: self._program.at(x)[1]


def _problem(cost: Any, constraints: Any, x: Any) -> Any:
    import cvxpy as cp

    for name, given in (("cost", cost), ("constraints", constraints)):
        if given is not None and not takes_arguments(given, 1):
            raise InputError(f"{name} must be a function of x, such as lambda x: ….", key=name)
    if cost is None and constraints is None:
        raise InputError("A prox.Model needs a cost, constraints or both.")
    value = cp.Constant(0.0) if cost is None else cost(x)
    if not isinstance(value, cp.Expression) or not value.is_scalar() or value.is_complex():
        raise InputError(
            f"cost must give one real CVXPY expression, as cp.sum(…) does, not {value!r:.60}.",
            key="cost",
        )
    limits = [] if constraints is None else constraints(x)
    limits = list(limits) if isinstance(limits, Iterable) else [limits]
    if not all(isinstance(limit, cp.Constraint) for limit in limits):
        raise InputError(
            f"constraints must give a list such as [x >= 0], not {limits!r:.60}.", key="constraints"
        )
    return cp.Problem(cp.Minimize(value), limits)


def _fault(problem: Any) -> str | None:
    parts = {"its cost": problem.objective}
    parts |= {f"its constraint {place}": one for place, one in enumerate(problem.constraints)}
    for name, part in parts.items():
        if not part.is_dcp():
            return f"is not convex: {name} breaks CVXPY's rules (DCP). Rewrite it to follow them."
    if problem.is_mixed_integer():
        return "is not convex: it has integer variables. Let them be real."
    if any(parameter.value is None for parameter in problem.parameters()):
        return "has a cp.Parameter with no value. Give it one before the model is made."
    return None


def _formula(node: Any, x: Any) -> Any:
    """An expression as nested (atom, arguments), or None if it has variables other than x.

    CVXPY's own evaluation would store each point in the variable, which threads may share.
    """
    if node is x:
        return ...
    if not node.variables():
        return copy.copy(node.value)
    arguments = [_formula(argument, x) for argument in node.args]
    is_known = hasattr(node, "numeric") and all(argument is not None for argument in arguments)
    return (node, arguments) if is_known else None


def _evaluated(formula: Any, x: Floats) -> Any:
    if isinstance(formula, tuple):
        atom, arguments = formula
        return atom.numeric([_evaluated(argument, x) for argument in arguments])
    return x if formula is ... else formula
