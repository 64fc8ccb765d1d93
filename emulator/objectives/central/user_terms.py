"""Users' own terms in the centralized problem, and what a few calls reveal about them."""

import copy
import math
import pickle
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.cone_program import ConeProgram, summed
from emulator.objectives.foreign import blaming, is_pyproximal
from emulator.objectives.linear import probe
from emulator.objectives.model import Model
from emulator.objectives.smooth import ForeignSmooth

# Probing costs calls, so only the first few terms of each class or function are probed.
PROBED_OF_A_KIND = 16
_REPEATS = 4
_FINEST_XTOL = 1e-17
_EXACT = 1e-9  # a prox with a larger error cannot give a reference optimum's ten digits


@dataclass(eq=False)
class UserTerm:
    """A term, the first agent that holds it, and the count of all that do."""

    term: Any
    label: Hashable
    dim: int
    count: int = 0

    @cached_property
    def _function(self) -> Any:
        if not self.is_rough:
            return self.term._bound()
        exact = copy.deepcopy(self.term.term)
        for part in _parts_with("xtol", exact):
            part.xtol, part.maxiter = _FINEST_XTOL, 200
        return type(self.term)(exact, self.term._method)._bound()

    @property
    def is_rough(self) -> bool:
        """Whether it stops a bisection early. The centralized problem lets that run to the end."""
        return any(part.xtol > 1e-12 for part in _parts_with("xtol", self.term.term))

    @cached_property
    def stops_after(self) -> int:
        """The iterations after which its prox stops short of the answer; 0 if it does not."""
        longer: Any = copy.deepcopy(self.term.term) if is_pyproximal(self.term.term) else None
        parts = [part for part in _parts_with("niter", longer) if isinstance(part.niter, int)]
        if not parts or self.is_smooth:
            return 0
        most, x = max(part.niter for part in parts), probe(self.dim)
        for part in parts:
            part.niter, part.rtol = 4 * part.niter, 0.0
        with suppress(Exception):  # the run will report it, with its round
            given, better = self.term._bound()(x, 1.0), longer.prox(x.copy(), 1.0)
            return most * int(np.linalg.norm(given - better) > _EXACT * np.linalg.norm(x))
        return 0

    def gradient(self, x: Floats) -> Floats:
        with blaming(self.label):
            return self.count * self._function(x)

    def prox(self, x: Floats, tau: float) -> Floats:
        with blaming(self.label):
            return self._function(x, float(self.count * tau))

    def values(self, points: Floats) -> Floats:
        with blaming(self.label):
            return self.count * np.array([self.term._value(x) for x in points], dtype=float)

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.term, ForeignSmooth)

    @property
    def kind(self) -> Any:
        return getattr(self.term.term, "__code__", type(self.term.term))

    @cached_property
    def is_constraint(self) -> bool:
        """Whether its value is a truth, or is infinite somewhere."""
        with suppress(Exception), np.errstate(all="ignore"):  # the run will report a fault
            for scale in (1.0, 1e6, -1e6):
                value = self.term._raw_value(scale * probe(self.dim))
                if isinstance(value, bool | np.bool_) or value == math.inf:
                    return True
                if value is math.nan:  # it has no value
                    break
        return False

    @property
    def is_indicator(self) -> bool:
        """Whether it adds nothing to the objective's value."""
        return self.is_constraint

    @cached_property
    def has_subgradient(self) -> bool:
        return self.term._offers_subgradient or (self.term._has_value and not self.is_constraint)

    @property
    def says_nonconvex(self) -> bool:
        return getattr(self.term.term, "convex", True) is False

    def is_random(self) -> bool:
        """Whether it answers differently at one point, by more than round-off."""
        smooth = self.is_smooth
        # A point may be outside its domain, or meet a fault that the run will report.
        with suppress(Exception), np.errstate(all="ignore"):
            for x in (probe(self.dim), np.abs(probe(self.dim, 1)) / 1000):
                # Bound anew each time, so that a PyProximal operator has no warm start.
                functions = [self.term._bound() for _ in range(_REPEATS)]
                answers = np.array([f(x) if smooth else f(x, 1.0) for f in functions])
                if np.ptp(answers, axis=0).max() > 1e-10 * np.abs(answers).max():
                    return True
        return False

    def shows_nonconvexity(self) -> bool:
        """Convex terms have monotone gradients, and proxes that are firmly nonexpansive."""
        smooth = self.is_smooth
        points = [1.7**power * probe(self.dim) for power in range(-9, 12)]
        points += [probe(self.dim, index) for index in range(1, 5)]
        try:
            function = self.term._bound()
            with np.errstate(all="ignore"):
                answers = [function(x) if smooth else function(x, 1.0) for x in points]
        except Exception:  # outside its domain, or a fault that the run will report
            return False
        for (x, at_x), (y, at_y) in pairwise(zip(points, answers, strict=True)):
            move, change = y - x, at_y - at_x
            size = np.linalg.norm(change)
            # The slack lets pass a prox that an inner iteration finds only roughly.
            rough = 1e-9 * np.linalg.norm(at_x) if smooth else 1e-3
            slack = (1e-6 * size + rough) * np.linalg.norm(move)
            if move @ change < (0 if smooth else size**2) - slack:
                return True
        return False


@dataclass(eq=False)
class ModelSum(UserTerm):
    """All agents' CVXPY models as one term. They need no probes, as CVXPY has vouched for them."""

    models: Counter[Model] = field(default_factory=Counter)

    kind = Model
    is_rough = is_indicator = says_nonconvex = False
    stops_after = 0

    @cached_property
    def program(self) -> ConeProgram:
        return summed([model._program.times(count) for model, count in self.models.items()])

    def prox(self, x: Floats, tau: float) -> Floats:
        return self.program.prox(x, tau)

    def values(self, points: Floats) -> Floats:
        held = self.models.items()
        return np.array([sum(count * model._cost(x) for model, count in held) for x in points])

    @cached_property
    def is_constraint(self) -> bool:
        return any(model._is_constrained for model in self.models)

    @cached_property
    def has_subgradient(self) -> bool:
        return not self.is_constraint

    def is_random(self) -> bool:
        return False

    def shows_nonconvexity(self) -> bool:
        return False


def admit(user_terms: dict[Hashable, UserTerm], term: Any, label: Hashable, dim: int) -> None:
    """Count `term` with an equal one, if there is one already."""
    if isinstance(term, Model):
        term._check(label)
        total: Any = user_terms.setdefault(Model, ModelSum(term, label, dim))
        total.models[term] += 1
        return
    key = _identity(term.term, isinstance(term, ForeignSmooth))
    user_terms.setdefault(key, UserTerm(term, label, dim)).count += 1


def _identity(given: Any, smooth: bool) -> Hashable:
    """Equal only for terms that must answer alike. `UserTerm` keeps the id in use."""
    if isinstance(given, MethodType):
        return given.__func__, id(given.__self__)
    # Functions made in a loop differ only in what they captured or were given as attributes.
    with suppress(ValueError):  # a captured name that has no value yet
        if isinstance(given, FunctionType) and not (vars(given) or given.__kwdefaults__):
            held = [cell.cell_contents for cell in given.__closure__ or ()]
            held += given.__defaults__ or ()
            values = (value.hex() if isinstance(value, float) else id(value) for value in held)
            return id(given.__code__), id(given.__globals__), *values
    with suppress(Exception):  # it holds a function, so its settings cannot be compared
        if is_pyproximal(given) and not smooth:
            return pickle.dumps(given)
    return id(given)


def _parts_with(setting: str, operator: Any, depth: int = 5) -> Iterator[Any]:
    """The parts of a PyProximal operator that have it."""
    if depth and is_pyproximal(operator):
        if hasattr(operator, setting):
            yield operator
        for part in vars(operator).values():
            yield from _parts_with(setting, part, depth - 1)
