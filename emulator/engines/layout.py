"""The shapes of an algorithm's state and message, and its gradient calls, found by a dry run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, cast

import numpy as np

from emulator.algorithms import Algorithm, State
from emulator.algorithms.base import BaseAlgorithm, Message
from emulator.algorithms.open_options import as_published
from emulator.algorithms.transforms import Method, Wrapper, innermost
from emulator.arrays import Floats, Mask
from emulator.draws import AgentDraws
from emulator.errors import InputError
from emulator.objectives import Local

_MARKED_WEIGHT = 0.8125  # no message is likely to hold this number, unless it is w
# A method that asks for the round is watched for so many rounds, or numbers, to find its pattern.
_WATCHED_ROUNDS, _WATCHED_NUMBERS = 512, 2**24


class _NoObjective:
    """Stands in for `Local`, and notes what is asked of it."""

    index = 0

    def __init__(self, agents: int) -> None:
        self.agents, self._draws = agents, AgentDraws(0, 0)
        self.calls = self.done = 0
        self.round_was_read = self.has_drawn = False

    @property
    def round(self) -> int:
        self.round_was_read = True
        return self.done

    def random(self, *arguments: Any, **keywords: Any) -> Floats:
        self.has_drawn = True
        return self._draws.random(*arguments, **keywords)

    def gradient(self, x: Floats) -> Floats:
        self.calls += 1
        return np.zeros_like(x)

    subgradient = gradient

    def prox(self, x: Floats, tau: Any) -> Floats:
        return x.copy()

    def take_calls(self) -> int:
        calls, self.calls = self.calls, 0
        return calls


@dataclass(frozen=True)
class Layout:
    """A message travels as one flat array, in which each part has a slot."""

    fields: dict[str, tuple[int, ...]]  # the shape of each field of one agent's state
    slots: tuple[int | slice, ...]  # an index for a number, a slice for a vector
    width: int
    weight_slot: int | None
    calls_at_start: int  # of the gradient
    calls: tuple[int, ...]  # in each round of a pattern that repeats
    draws: bool  # whether it calls `local.random`

    @property
    def dim(self) -> int:
        return self.fields["x"][0]

    @property
    def has_weight(self) -> bool:
        return self.fields.get("w") in ((), (1,))

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(1 if isinstance(slot, int) else slot.stop - slot.start for slot in self.slots)

    @cached_property
    def is_vector(self) -> tuple[bool, ...]:
        return tuple(isinstance(slot, slice) for slot in self.slots)

    @property
    def in_vectors(self) -> Mask:
        return np.repeat(self.is_vector, self.sizes)

    @cached_property
    def unpack(self) -> Callable[[Floats], Message]:
        """From a flat array to the parts of a message."""
        return itemgetter(*self.slots) if len(self.slots) > 1 else partial(_alone, self.slots[0])

    def message_bytes(self, vector_bytes: Callable[[int], int] | None = None) -> int:
        """`vector_bytes` gives the size of a coded vector from its length."""
        parts = zip(self.sizes, self.is_vector, strict=True)
        return sum(vector_bytes(n) if coded and vector_bytes else 8 * n for n, coded in parts)

    @classmethod
    def of(cls, algorithm: BaseAlgorithm, dim: int, agents: int) -> "Layout":
        if not isinstance(algorithm, Algorithm):
            # A peer's shapes and calls are known only as it runs. Plans assume one of each.
            return cls({"x": (dim,)}, (slice(0, dim),), dim, None, 0, (1,), True)
        name, watcher = type(algorithm).__name__, _NoObjective(agents)
        local = cast(Local, watcher)
        algorithm = cast(Algorithm, replace(as_published(algorithm), step=algorithm.step or 1.0))
        state = algorithm.start(np.ones(dim), local)
        if not isinstance(state, State) or np.shape(getattr(state, "x", ())) != (dim,):
            raise InputError(f"{name}.start must return a State whose field x is the iterate.")
        fields, at_start = _shapes(f"{name}'s state", vars(state), 2), watcher.take_calls()
        if "w" in fields:
            state.w = state.w * 0 + _MARKED_WEIGHT
        message = algorithm.send(state, local)
        if not isinstance(message, tuple) or all(getattr(p, "size", 1) == 0 for p in message):
            raise InputError(
                f"{name}.send must return a tuple that holds some numbers, such as (state.z,)."
            )

        slots: list[int | slice] = []
        width, weight_slot = 0, None
        shapes = _shapes(f"{name}'s message", dict(enumerate(message)), 1)
        for part, shape in zip(message, shapes.values(), strict=True):
            if np.size(part) == 1 and part == _MARKED_WEIGHT:
                weight_slot = width
            slots.append(slice(width, width + shape[0]) if shape else width)
            width += shape[0] if shape else 1

        returned = cast(Any, algorithm).update(state, message, local)
        if returned is not None and returned is not state:
            raise InputError(f"{name}.update must change the state that it is given, in place.")
        if _shapes(f"{name}'s state", vars(state), 2) != fields:
            raise InputError(
                f"{name} adds or reshapes a field of its state during a round. Make every field in "
                "start, so that a checkpoint can hold it."
            )
        calls = _call_pattern(algorithm, state, watcher)
        return cls(fields, tuple(slots), width, weight_slot, at_start, calls, watcher.has_drawn)


class _Checked(Wrapper):
    def __init__(self, inner: Method, layout: Layout, rows: tuple[int, ...]) -> None:
        self.inner, self._sizes, self._rows = inner, list(layout.sizes), rows

    def send(self, state: State, local: Local) -> Message:
        parts = self.inner.send(state, local)
        sizes = list(map(self._size, parts)) if isinstance(parts, tuple | list) else None
        if sizes != self._sizes:
            now = f"is {parts!r:.30}, not a tuple" if sizes is None else f"has {sizes}"
            raise InputError(
                f"The algorithm's message had parts of {self._sizes} numbers in its first round, "
                f"and now {now}. Send the same parts in every round, padding with zeros if need "
                "be. To send fewer bytes, use Scenario(compression=...)."
            )
        return parts

    def _size(self, part: Any) -> int | str:
        """An agent's count of numbers in it, or else what it is."""
        if not isinstance(part, np.ndarray | np.generic):
            return 1 if isinstance(part, float | int) else type(part).__name__
        if part.dtype.kind not in "fiub":
            return part.dtype.name
        shape = part.shape or (*self._rows, 1)
        return shape[-1] if shape[:-1] == self._rows else f"shape {shape}"


def checking(method: Method, layout: Layout, rows: tuple[int, ...]) -> Method:
    """`method`, refusing a message that does not fit before any wrapper reads it."""
    return innermost(method, lambda algorithm: _Checked(algorithm, layout, rows))


def _call_pattern(algorithm: Algorithm, state: State, watcher: _NoObjective) -> tuple[int, ...]:
    """Carry the dry run on. With several mixings per iteration, only some rounds take gradients."""
    calls, local = [watcher.take_calls()], cast(Local, watcher)
    rounds = min(_WATCHED_ROUNDS, max(16, _WATCHED_NUMBERS // len(state.x)))
    # A fault of a later round is the real run's to report, with its agent and round.
    with suppress(Exception), np.errstate(all="ignore"):
        while watcher.round_was_read and len(calls) < rounds:
            watcher.done = len(calls)
            algorithm.update(state, algorithm.send(state, local), local)
            calls.append(watcher.take_calls())
    period = next(k for k in range(1, len(calls) + 1) if calls[k:] == calls[:-k])
    return tuple(calls[:period])


def _alone(slot: int | slice, flat: Floats) -> Message:
    return (flat[slot],)


def _shapes(whose: str, parts: dict[Any, Any], most_axes: int) -> dict[Any, tuple[int, ...]]:
    for name, part in parts.items():
        is_array = isinstance(part, np.ndarray) and part.dtype == np.float64
        if not ((is_array and 1 <= part.ndim <= most_axes) or isinstance(part, float | int)):
            more = ", or a matrix of them" if most_axes > 1 else ""
            raise InputError(f"In {whose}, {name!r} must be a number or a vector of floats{more}.")
    return {name: np.shape(part) for name, part in parts.items()}
