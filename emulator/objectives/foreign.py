"""Users' own terms and PyProximal's, behind the interface of the built-in ones.

They get a copy of each point, and their answers are checked and copied.
"""

import copy
import inspect
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError, check_integer
from emulator.limits import MAX_DIM
from emulator.objectives.terms import Gradient, Nonsmooth, Prox, Term

# So short a prox step that its slope is a subgradient at a point next to x.
_SUBGRADIENT_STEP = 1e-7


class Foreign(Term):
    _is_looped = True
    term: Any
    _method: str | None  # None for a plain function

    def __init__(self, term: Any, method: str | None) -> None:
        dim = getattr(term, "dim", None)
        # To PyProximal, `dim` is the shape of a matrix that x stands for.
        if dim is not None and not is_pyproximal(term):
            self._hold(dim=check_integer(f"The dim of {name_of(term)}", dim, 1, MAX_DIM))
        self._hold(term=term, _method=method)

    def __repr__(self) -> str:
        return name_of(self.term)

    def _own(self) -> Any:
        """PyProximal's operators count calls and keep warm starts, so each user gets a copy."""
        return copy.deepcopy(self.term) if is_pyproximal(self.term) else self.term

    def _function(self) -> Any:
        return self.term if self._method is None else getattr(self._own(), self._method)

    @property
    def _has_value(self) -> bool:
        return self._method is not None and callable(self.term)

    def _raw_value(self, x: Floats) -> Any:
        if not self._has_value:
            return math.nan
        try:
            return self.term(x.copy())
        except NotImplementedError:
            return math.nan

    def _number(self, value: Any) -> float:
        array = np.asarray(math.nan if value is None else value)
        if array.size != 1 or array.dtype.kind not in "fiub":
            raise InputError(f"Calling {self!r} must give its value, a number, not {value!r:.60}.")
        return float(array.item())

    def _checked(self, what: str, answer: Any, x: Floats) -> Floats:
        array = np.asarray(answer)
        if array.shape != x.shape or array.dtype.kind not in "fiu":
            found = "None" if answer is None else f"{array.dtype} of shape {array.shape}"
            raise InputError(
                f"The {what} of {self!r} returned {found}. "
                f"It must return real numbers in the shape of x, {x.shape}."
            )
        return array.astype(float)


class ForeignNonsmooth(Foreign, Nonsmooth):
    def _value(self, x: Floats) -> float:
        value = self._raw_value(x)
        if isinstance(value, bool | np.bool_):
            return 0.0 if value else math.inf
        return self._number(value)

    def _bound(self) -> Prox:
        function, checked = self._function(), self._checked
        return lambda x, tau: checked("prox", function(x.copy(), tau), x)

    def _bound_subgradient(self) -> Gradient:
        if self._offers_subgradient:
            return lambda x: self._checked("subgradient", self.term.subgradient(x.copy()), x)
        prox = self._bound()
        return lambda x: (x - prox(x, _SUBGRADIENT_STEP)) / _SUBGRADIENT_STEP

    @property
    def _offers_subgradient(self) -> bool:
        return callable(getattr(self.term, "subgradient", None))


def as_nonsmooth(term: Any) -> Nonsmooth:
    if isinstance(term, Nonsmooth):
        return term
    refuse_class(term)
    if callable(getattr(term, "prox", None)):
        return ForeignNonsmooth(term, "prox")
    if hasattr(term, "gradient"):
        raise InputError(f"{name_of(term)} has a gradient and no prox. Give it as smooth=.")
    if not takes_arguments(term, 2):
        raise InputError(
            f"{name_of(term)} is no nonsmooth term. Give one of emulator.prox, an object with "
            "prox(x, tau), or a function of (x, tau) that returns the prox."
        )
    return ForeignNonsmooth(term, None)


@contextmanager
def blaming(label: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"Raised by agent {label!r}")
        raise


def refuse_class(term: Any) -> None:
    if isinstance(term, type):
        raise InputError(f"{term.__name__} is a class. Give an instance: {term.__name__}(...).")


def takes_arguments(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


def is_pyproximal(term: Any) -> bool:
    return any(kind.__module__.startswith("pyproximal.") for kind in type(term).__mro__)


def name_of(term: Any) -> str:
    return str(getattr(term, "__name__", type(term).__name__))


def is_from_a_users_term(error: Exception) -> bool:
    """The probe may only have left its domain. If the term is at fault, the run will say so."""
    return any(note.startswith("Raised by agent") for note in getattr(error, "__notes__", ()))
