"""What a scenario can add to any method. Each option has one file, and `option.py` its duties."""

from collections.abc import Mapping
from typing import Any

from emulator.options.compression import Compression
from emulator.options.option import Option, Options, Outlook
from emulator.options.preconditioning import Preconditioning
from emulator.options.sampling import Sampling
from emulator.options.schedule import Schedule
from emulator.preconditioning import Controller

#: Each wraps those before it.
KINDS: tuple[type[Option], ...] = (Schedule, Sampling, Preconditioning, Compression)

__all__ = ["KINDS", "Controller", "Option", "Options", "Outlook", "remarks"]


def remarks(stored: Mapping[str, Any]) -> list[str]:
    """The labels of a run's automatic options, which a reader cannot tell from its scenario."""
    return [label for kind in KINDS if kind.is_automatic and (label := kind.label(stored))]
