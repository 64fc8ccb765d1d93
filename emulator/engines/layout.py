"""The shapes of an algorithm's state and message, found by a dry run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, cast

import numpy as np

from emulator.algorithms import Algorithm, State
from emulator.algorithms.base import Message
from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives import Local

_MARKED_WEIGHT = 0.8125  # no message is likely to hold this number, unless it is w


class _NoObjective:
    def gradient(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    subgradient = gradient

    def prox(self, x: Floats, tau: Any) -> Floats:
        return x.copy()


@dataclass(frozen=True)
class Layout:
    """A message travels as one flat array, in which each part has a slot."""

    fields: dict[str, tuple[int, ...]]  # the shape of each field of one agent's state
    slots: tuple[int | slice, ...]  # an index for a number, a slice for a vector
    width: int
    weight_slot: int | None

    @property
    def dim(self) -> int:
        return self.fields["x"][0]

    @property
    def message_bytes(self) -> int:
        return 8 * self.width

    @property
    def has_weight(self) -> bool:
        return self.fields.get("w") in ((), (1,))

    @cached_property
    def unpack(self) -> Callable[[Floats], Message]:
        """From a flat array to the parts of a message."""
        return itemgetter(*self.slots) if len(self.slots) > 1 else partial(_alone, self.slots[0])

    @classmethod
    def of(cls, algorithm: Algorithm, dim: int) -> "Layout":
        name, local = type(algorithm).__name__, cast(Local, _NoObjective())
        try:
            algorithm = replace(algorithm, step=algorithm.step or 1.0)
        except TypeError:
            raise InputError(
                f"{name} must be a @dataclass(frozen=True), with its options as fields."
            ) from None
        state = algorithm.start(np.ones(dim), local)
        if not isinstance(state, State) or np.shape(getattr(state, "x", ())) != (dim,):
            raise InputError(f"{name}.start must return a State whose field x is the iterate.")
        fields = _shapes(f"{name}'s state", vars(state))
        if "w" in fields:
            state.w = state.w * 0 + _MARKED_WEIGHT
        message = algorithm.send(state, local)
        if not isinstance(message, tuple) or not message:
            raise InputError(f"{name}.send must return a tuple, such as (state.z, state.w).")

        slots: list[int | slice] = []
        width, weight_slot = 0, None
        shapes = _shapes(f"{name}'s message", dict(enumerate(message)))
        for part, shape in zip(message, shapes.values(), strict=True):
            if np.size(part) == 1 and part == _MARKED_WEIGHT:
                weight_slot = width
            slots.append(slice(width, width + shape[0]) if shape else width)
            width += shape[0] if shape else 1

        returned = cast(Any, algorithm).update(state, message, local)
        if returned is not None and returned is not state:
            raise InputError(f"{name}.update must change the state that it is given, in place.")
        if _shapes(f"{name}'s state", vars(state)) != fields:
            raise InputError(
                f"{name} adds or reshapes a field of its state during a round. Make every field in "
                "start, so that a checkpoint can hold it."
            )
        return cls(fields, tuple(slots), width, weight_slot)


def _alone(slot: int | slice, flat: Floats) -> Message:
    return (flat[slot],)


def _shapes(whose: str, parts: dict[Any, Any]) -> dict[Any, tuple[int, ...]]:
    for name, part in parts.items():
        is_vector = isinstance(part, np.ndarray) and part.ndim == 1 and part.dtype == np.float64
        if not (is_vector or isinstance(part, float | int)):
            raise InputError(f"In {whose}, {name!r} must be a number or a vector of floats.")
    return {name: np.shape(part) for name, part in parts.items()}
