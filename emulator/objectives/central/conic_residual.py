"""The residual of a problem with CVXPY models, in a few solves where differences take thousands."""

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from emulator.arrays import Floats
from emulator.objectives.central.conic import ConicSolver, program_of
from emulator.objectives.central.hessian_sum import Allowance, OutOfWork
from emulator.objectives.central.residual import _PULLS, _WORK, Residual
from emulator.objectives.central.solver import Composite
from emulator.objectives.cone_program import Unsolved


class ConicResidual(Residual):
    """Both measures are 0 where the solver cannot tell, as beside a user's prox or ℓq."""

    def __init__(self, model: Composite, lq: dict[float, Floats], convex: bool) -> None:
        super().__init__(model, lq, convex)
        self.is_direct = False  # a step costs as much as a round
        self._program = None if lq else program_of(model.blocks, len(model.metric))

    def distance(self, x: Floats, enough: float = np.inf, work: float = np.inf) -> float:
        if self._program is None or not work or not self._convex:
            return 0.0
        solver = ConicSolver(self._model, self._program, Allowance(min(work, _WORK)))
        try:
            # The weaker pull is lost in this solver's noise.
            end = solver.pulled(x, max(_PULLS) * self._model.metric)
        except (OutOfWork, Unsolved):
            return 0.0
        return 0.0 if end is None else float(norm(self.root * (end - x)))

    def _move(self, x: Floats, known: Floats | None = None) -> Floats:
        if self._program is None:
            return np.zeros(len(x))
        gradient, bend = self._model.smooth.gradient(x), sparse.diags_array(self._model.metric)
        try:
            return x - self._program.minimize(x, gradient, bend)
        except Unsolved:
            return np.full(len(x), np.inf)
