"""Checks of those parts of a scenario that may hold the user's own code."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from emulator.algorithms import Algorithm
from emulator.algorithms.base import NEEDS, StepSchedule
from emulator.arrays import Floats
from emulator.errors import InputError, check_choice
from emulator.trace.contents import METRICS


def split_schedule(algorithm: Algorithm) -> tuple[Algorithm, StepSchedule | None]:
    """The algorithm with a plain step, and the schedule that multiplies it."""
    name = type(algorithm).__name__
    if not isinstance(algorithm.needs, set | frozenset):
        raise InputError(f'{name}.needs must be a set, such as frozenset({{"symmetric"}}).')
    for need in algorithm.needs:
        check_choice(f"need of {name}", need, NEEDS)
    schedule = algorithm.step if isinstance(algorithm.step, StepSchedule) else None
    try:
        plain = replace(algorithm, step=algorithm.step if schedule is None else schedule.step)
    except TypeError:
        raise InputError(
            f"{name} must be a @dataclass(frozen=True), with its options as fields."
        ) from None
    return (algorithm if schedule is None else plain), schedule


def checked_metrics(
    given: Any, of_problem: Mapping[str, Callable[[Floats], float]]
) -> dict[str, Callable[[Floats], float]]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise InputError('metrics must map names to functions, as in {"norm": np.linalg.norm}.')
    for name in given:
        if not isinstance(name, str) or not name or name in (*METRICS, *of_problem, "round"):
            raise InputError(f"A metric cannot be named {name!r}. Give it a name of its own.")
    return {**of_problem, **given}
