"""Reading and filling in the options that an algorithm declares tunable."""

from dataclasses import replace
from typing import Any

from emulator.algorithms.base import BaseAlgorithm
from emulator.algorithms.tunable import Default, Positive, Relaxation, Step


def tunable_values(algorithm: BaseAlgorithm) -> dict[str, Any]:
    return {name: getattr(algorithm, name) for name in algorithm.tunable}


def relaxation_name(algorithm: BaseAlgorithm) -> str | None:
    """The option that is the method's θ, if it has one."""
    kinds = algorithm.tunable.items()
    return next((name for name, kind in kinds if isinstance(kind, Relaxation)), None)


def open_options(algorithm: BaseAlgorithm) -> dict[str, Positive]:
    """The options beside the step and θ that are left to tuning."""
    return {
        name: kind
        for name, kind in algorithm.tunable.items()
        if isinstance(kind, Positive) and _is_open(getattr(algorithm, name))
    }


def as_published(algorithm: BaseAlgorithm) -> BaseAlgorithm:
    """With the published value of every option that is left open, the step aside."""
    values = {
        name: kind.published if isinstance(kind, Relaxation) else kind.default
        for name, kind in algorithm.tunable.items()
        if not isinstance(kind, Step) and _is_open(getattr(algorithm, name))
    }
    return replace(algorithm, **values) if values else algorithm


def _is_open(value: object) -> bool:
    return value is None or isinstance(value, Default)
