"""What smooth terms have in common, their sums, and users' own."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, check_integer, check_number
from emulator.objectives import checks
from emulator.objectives.foreign import Foreign, name_of, refuse_class, takes_arguments
from emulator.objectives.linear import probe
from emulator.objectives.terms import Gradient, Term


class Hessian(NamedTuple):
    """A symmetric matrix H that is never formed."""

    diagonal: Floats
    times: Callable[[Floats], Floats]  # V ↦ VH, for one row (p,) or several (k, p)


class Smooth(Term):
    """A convex term with a Lipschitz gradient. Terms add with `+`."""

    # NumPy must not broadcast over a term on the right of an operator.
    __array_ufunc__ = None
    #: Whether the Hessian is the same at every x.
    _is_quadratic = False
    #: Whether it is a neural network's loss, as `module_loss` describes.
    _is_trained = False

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`."""
        return float(self._value(self._point(x)))

    def gradient(self, x: ArrayLike) -> Floats:
        """Compute the gradient.

        Args:
            x: A point, of shape (p,).

        Returns:
            A fresh array of that shape.

        Raises:
            InputError: If `x` has the wrong shape.
        """
        return self._gradient(self._point(x))

    @property
    def lipschitz(self) -> float | None:
        """A Lipschitz constant of the gradient, or None where none is known."""
        raise NotImplementedError

    def __add__(self, other: object) -> "Smooth":
        return Sum(self, other)

    def __radd__(self, other: object) -> "Smooth":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else Sum(other, self)

    @property
    def _parts(self) -> tuple["Smooth", ...]:
        return (self,)

    def _gradient(self, x: Floats) -> Floats:
        raise NotImplementedError

    @property
    def _row_count(self) -> int | None:
        """None unless the term is a sum over rows that can be sampled."""
        return None

    def _curvature(self, x: Floats, damping: float = 0.0) -> Hessian | None:
        """(1 − damping) times the Hessian at x, plus damping times a bound that holds at every x.

        It is None for users' terms, and for a sum, whose parts are asked one by one.
        """
        return None

    def _bound(self) -> Gradient:
        return self._gradient

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        raise NotImplementedError

    def _work(self, dim: int) -> int:
        """Roughly the multiply-adds in one gradient."""
        return dim


class ForeignSmooth(Foreign, Smooth):
    @property
    def lipschitz(self) -> float | None:
        given = getattr(self.term, "lipschitz", None)
        if given is None:
            return None
        name = f"The lipschitz of {self!r}"
        return check_number(name, given() if callable(given) else given, least=0)

    def _value(self, x: Floats) -> float:
        return self._number(self._raw_value(x))

    def _gradient(self, x: Floats) -> Floats:
        return self._bound()(x)

    def _bound(self) -> Gradient:
        function, checked = self._function(), self._checked
        return lambda x: checked("gradient", function(x.copy()), x)

    def _work(self, dim: int) -> int:
        return dim * dim if dim < 1000 else 1000 * dim

    @cached_property
    def _row_count(self) -> int | None:
        if not callable(getattr(self.term, "row_gradients", None)):
            return None
        return check_integer(f"The rows of {self!r}", getattr(self.term, "rows", None))

    def _row_gradients(self, x: Floats, indices: Integers) -> Floats:
        answer = np.asarray(self.term.row_gradients(x.copy(), indices.copy()))
        if answer.shape != (len(indices), len(x)) or answer.dtype.kind not in "fiu":
            raise InputError(
                f"The row_gradients of {self!r} returned {answer.dtype} of shape {answer.shape}. "
                f"It must return one gradient per index, here of shape {len(indices), len(x)}."
            )
        return answer.astype(float)

    def _check_rows(self, dim: int) -> None:
        """Rows that do not sum to the gradient would lead to another problem's optimum."""
        indices = np.arange(self._row_count or 0)
        chunks = np.array_split(indices, len(indices) * dim // 1_000_000 + 1)
        # Positive, to lie in most domains, and both near and far, to suit data of most sizes.
        for x in (1e-3 * np.abs(probe(dim)), np.abs(probe(dim, 1))):
            total, size = np.zeros(dim), np.zeros(dim)
            with np.errstate(all="ignore"):
                for rows in (self._row_gradients(x, chunk) for chunk in chunks if len(chunk)):
                    total, size = total + rows.sum(axis=0), size + np.abs(rows).sum(axis=0)
                # Loose enough for single precision.
                differs = np.abs(total - self._gradient(x)) > 1e-4 * size + 1e-7 * size.max()
            if differs.any():
                raise InputError(
                    f"The row_gradients of {self!r} do not sum to its gradient. If the term is a "
                    "mean, divide each row's gradient by the count of rows. Add a regularizer as "
                    "a term of its own, with +."
                )


class Sum(Smooth):
    """What `+` makes of smooth terms."""

    terms: tuple[Smooth, ...]

    def __init__(self, *terms: Any) -> None:
        parts = tuple(part for term in terms for part in as_smooth(term)._parts)
        self._hold(terms=parts, dim=checks.common_dim("The terms of a sum", parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    @property
    def lipschitz(self) -> float | None:
        constants: list[Any] = [term.lipschitz for term in self.terms]
        return None if None in constants else sum(constants)

    @property
    def _parts(self) -> tuple[Smooth, ...]:
        return self.terms

    def _value(self, x: Floats) -> Any:
        return sum(term._value(x) for term in self.terms)

    def _gradient(self, x: Floats) -> Floats:
        return np.sum([term._gradient(x) for term in self.terms], axis=0)

    def _bound(self) -> Gradient:
        first, *others = [term._bound() for term in self.terms]

        def gradient(x: Floats) -> Floats:
            total = first(x)
            for other in others:
                total += other(x)
            return total

        return gradient


def as_smooth(term: Any) -> Smooth:
    if isinstance(term, Smooth):
        return term
    refuse_class(term)
    # Without `hasgrad`, PyProximal's `grad` belongs to a smoothed stand-in for the term.
    if getattr(term, "hasgrad", True):
        for method in ("gradient", "grad"):
            if callable(getattr(term, method, None)):
                return ForeignSmooth(term, method)
    if hasattr(term, "prox"):
        raise InputError(f"{name_of(term)} has a prox and no gradient. Give it as nonsmooth=.")
    if not takes_arguments(term, 1):
        raise InputError(
            f"{name_of(term)} is no smooth term. Give one of emulator.smooth, an object with "
            "gradient(x), or a function of x that returns the gradient."
        )
    return ForeignSmooth(term, None)
