"""Changes to a running network, to schedule in a scenario or to inject live."""

from emulator.network.events import (
    Corrupt,
    Crash,
    Cut,
    Event,
    Heal,
    Join,
    Leave,
    Partition,
    Recover,
    Repair,
    Rewire,
    Update,
)

__all__ = [
    "Corrupt",
    "Crash",
    "Cut",
    "Event",
    "Heal",
    "Join",
    "Leave",
    "Partition",
    "Recover",
    "Repair",
    "Rewire",
    "Update",
]
