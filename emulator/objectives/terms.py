"""What all terms have in common.

A term holds its defining data and no state. Its public methods check their arguments. Engines
call none of them: `_bound` and `_stacked` give bare functions for one agent and for many.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError, check_number

Gradient = Callable[[Floats], Floats]
Prox = Callable[[Floats, Any], Floats]


class Term:
    #: The count of coordinates, or None for a term that fits any.
    dim: int | None = None
    #: The attributes that define the term. Fingerprints rest on them: never rename or reorder.
    _fields: ClassVar[tuple[str, ...]] = ()
    #: Whether a batch calls it one agent at a time, for want of a stacked form.
    _is_looped: ClassVar[bool] = False

    def _hold(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def _with(self, **fields: Any) -> Self:
        """The same term with other data, which is neither checked nor copied."""
        kind = type(self)
        twin = object.__new__(kind)
        for name, value in vars(self).items():
            if not isinstance(getattr(kind, name, None), cached_property):
                vars(twin)[name] = value
        twin._hold(**fields)
        return twin

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A term cannot be changed. Make a new {type(self).__name__}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._hold(**state)

    def __repr__(self) -> str:
        def brief(value: Any) -> str:
            shape = getattr(value, "shape", ())
            return f"<{' × '.join(map(str, shape))}>" if shape else f"{value!r:.40}"

        shown = ", ".join(f"{name}={brief(getattr(self, name))}" for name in self._fields)
        return f"{type(self).__name__}({shown})"

    def _point(self, x: Any) -> Floats:
        point = np.asarray(x, dtype=float)
        if point.ndim != 1 or self.dim not in (None, len(point)):
            raise InputError(f"x has shape {point.shape}, but {self!r} takes ({self.dim or 'p'},).")
        self._check_fits(len(point))
        return point

    def _value(self, x: Floats) -> Any:
        raise NotImplementedError

    def _check_fits(self, dim: int) -> None:
        """Refuse a dimension that does not suit, for a reason other than `self.dim`."""

    def _kind(self) -> Any:
        """Terms of one kind can be stacked."""
        return type(self)


class Nonsmooth(Term):
    """A term that is reached through its proximal operator.

    `_make_prox` and `_make_subgradient` take the term's `_parameters`: those of one agent, or
    those of many of its kind, stacked as rows.
    """

    _make_prox: Callable[..., Prox]
    #: None for a term that has no subgradient to follow.
    _make_subgradient: Any = None

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`, which is infinite outside a constraint."""
        return float(self._value(self._point(x)))

    def prox(self, x: ArrayLike, tau: float) -> Floats:
        """Take a proximal step.

        Args:
            x: A point, of shape (p,).
            tau: The length of the step, above 0.

        Returns:
            The u that minimizes τ r(u) + ½‖u − x‖².

        Raises:
            InputError: If `x` has the wrong shape, or `tau` is not positive.
        """
        return self._bound()(self._point(x), check_number("tau", tau, above=0))

    def __add__(self, other: Any) -> Any:
        raise InputError(
            "Nonsmooth terms do not add, since a sum has no prox in general. Give them to "
            "different agents, or give a function (x, tau) that is the prox of the sum."
        )

    __radd__ = __add__

    def _parameters(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self._fields)

    def _bound(self) -> Prox:
        return self._make_prox(*self._parameters())


def stack_rows(values: Sequence[Any]) -> Any:
    """Numbers or vectors, one per agent, in the smallest form that broadcasts over (n, p)."""
    first = values[0]
    if all(value is first for value in values):
        return first
    width = max(len(value) if isinstance(value, np.ndarray) else 1 for value in values)
    rows = np.empty((len(values), width))
    for place, value in enumerate(values):
        rows[place] = value
    if (rows == rows[0]).all():
        return rows[0].copy() if isinstance(first, np.ndarray) or width > 1 else first
    return rows


def dots(x: Floats, y: Floats) -> Any:
    """Row by row, as a column. For one agent it is a number, which is quicker to work with."""
    return np.vecdot(x, y) if x.ndim == 1 else np.vecdot(x, y)[:, None]


def norms(x: Floats) -> Any:
    return np.sqrt(dots(x, x))


def at_least(values: Any, least: float) -> Any:
    """`np.maximum`, which is slow for a single number."""
    return max(values, least) if isinstance(values, float) else np.maximum(values, least)
