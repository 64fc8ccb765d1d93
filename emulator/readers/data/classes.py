"""Class labels in any spelling, as -1 and +1."""

from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.readers.cells import plain_name, to_number
from emulator.readers.reporting import quote, quote_some

#: As `positive`: leave the targets as the source has them, words too.
AS_WRITTEN: Any = object()

_POSITIVE = {"yes", "y", "true", "t", "positive", "pos", "spam", "good", "success", "pass"}
_NEGATIVE = {"no", "n", "false", "negative", "neg"}


def two_classes(targets: Any, positive: str | float | None = None) -> tuple[Floats, str | None]:
    """The targets as -1 and +1, and a sentence on the recoding if there was one.

    `positive` names the class that becomes +1, against all others. Without it there must be two
    classes, and +1 goes to a word like "yes", or else to the one that sorts last.
    """
    values = np.asarray(targets)
    if values.ndim != 1:
        raise InputError(f"Targets must be a vector, not an array of shape {values.shape}.")
    if values.dtype.kind in "biuf":
        values = values.astype(float)
        if not np.isfinite(values).all():
            raise InputError("Some targets are missing or infinite. Remove those rows.")
        classes = [int(c) if c.is_integer() else c for c in np.unique(values).tolist()]
        if positive is None and set(classes) <= {-1, 1}:
            return values, None
    else:
        values = np.array([str(value) for value in values], dtype=object)
        classes = sorted(set(values))
    chosen = _usual_positive(classes) if positive is None else _find(positive, classes)
    others = quote_some(c for c in classes if c != chosen)
    note = f"Recoded the classes: {quote(chosen)} is +1, and {others} is -1 (see `positive`)."
    return np.where(values == chosen, 1.0, -1.0), note


def _usual_positive(classes: list[Any]) -> Any:
    if len(classes) != 2:
        raise InputError(
            f"The target must have two classes, but has {len(classes):,}: {quote_some(classes)}. "
            "Choose another `target`, or set `positive` to the class that stands against the rest.",
            key="target",
        )
    first, last = (str(c).lower() for c in classes)
    negates = last.startswith(("non", "not", "un")) and last.endswith(first)
    if first == "+" or negates or (first in _POSITIVE and last not in _POSITIVE):
        return classes[0]
    return classes[0] if last in _NEGATIVE else classes[1]


def _find(positive: Any, classes: list[Any]) -> Any:
    name = str(positive)
    number = float(positive) if isinstance(positive, bool) else to_number(name)
    alike = [c for c in classes if isinstance(c, str) and plain_name(c) == plain_name(name)]
    found, known = [c for c in classes if c in (name, number)] or alike, quote_some(classes)
    if len(found) != 1:
        raise InputError(f"positive = {quote(positive)} is not one of {known}.", key="positive")
    if len(classes) < 2:
        raise InputError(f"Every target is {known}. Choose another `target`.", key="target")
    return found[0]
