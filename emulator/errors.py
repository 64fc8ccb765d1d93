"""Refusals and warnings, and the small checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """A refusal of the user's input. The message names the cause and the fix.

    Args:
        *message: The cause and the fix.
        key: The argument that was refused, and the place within it, such as `("events", 2)`. The
            attribute `key` holds it as a tuple, which is empty where no one argument is at fault.
    """

    def __init__(self, *message: object, key: str | tuple[str | int, ...] = ()) -> None:
        super().__init__(*message)
        self.key = (key,) if isinstance(key, str) else key


class ConservationError(RuntimeError):
    """The emulator itself has lost or made mass."""


class GuaranteeWarning(UserWarning):
    """The run goes ahead, but the method is not known to reach the optimum there.

    Its text names the cause and a remedy, and is kept in the trace's `notes`.
    """


@contextmanager
def refusing(*key: str | int) -> Iterator[None]:
    """Give `key` to any refusal from the block."""
    try:
        yield
    except InputError as error:
        error.key = key
        raise


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that names the known word nearest to `word`, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def check_choice(name: str, value: Any, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, known)}", key=name)
    return value


def check_type(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        given = name_some([value])[:80]
        raise InputError(
            f"{name} must be made like emulator.{example}, but it is {given}.", key=name
        )


def check_flag(name: str, value: Any) -> bool:
    # NumPy's kind goes by its name, as `--help` imports this file and must not wait for NumPy.
    if type(value).__name__ not in ("bool", "bool_"):
        raise InputError(f"{name} must be true or false, not {value!r:.60}.", key=name)
    return bool(value)


def check_integer(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least or (most is not None and value > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.", key=name)
    return int(value)


def check_number(
    name: str,
    value: Any,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real and abs(value) < 1e308 else math.nan
    if (
        math.isnan(number)
        or (least is not None and number < least)
        or (above is not None and number <= above)
        or (most is not None and number > most)
        or (below is not None and number >= below)
    ):
        bounds = {"at least": least, "above": above, "at most": most, "below": below}
        span = " and ".join(f"{word} {end:g}" for word, end in bounds.items() if end is not None)
        raise InputError(
            f"{name} must be a finite number{span and ', ' + span}, not {value!r}.", key=name
        )
    return number


def name_some(items: Iterable[object], most: int = 8, show: Callable[[object], str] = repr) -> str:
    """The first few of `items`, by default quoted as Python would, and the count of the rest."""
    items = list(items)
    shown = ", ".join(map(show, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
