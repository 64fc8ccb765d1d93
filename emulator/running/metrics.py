"""The metrics that are functions of the mean iterate: the objective, its gap, and users' own."""

from collections.abc import Callable, Mapping

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.scenario.goal import Goal


def at_means(
    means: Floats, functions: Mapping[str, Callable[[Floats], float]]
) -> dict[str, Floats]:
    """A column for each."""
    rows = [[_value(*named, mean) for named in functions.items()] for mean in means]
    return dict(zip(functions, np.array(rows).T, strict=True))


def least_value(goal: Goal) -> float:
    if goal.optimum is None:
        return np.nan
    with np.errstate(all="ignore"):
        return float(goal.objectives.pooled.values(goal.optimum[None])[0])


def _value(name: str, function: Callable[[Floats], float], mean: Floats) -> float:
    if not np.isfinite(mean).all():
        return np.nan
    try:
        value = np.asarray(function(mean.copy()))
    except Exception as error:
        error.add_note(f"Raised by the metric {name!r}, given the mean iterate, of shape (p,)")
        raise
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise InputError(f"The metric {name!r} must return one number, not {value!r:.60}.")
    return float(value.item())
