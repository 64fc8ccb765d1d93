"""Changes to a running network, to schedule in a scenario or to inject live.

After an event the weights are made anew by the run's rule. Under a matrix of your own, a closed
arc's share stays with its sender, and no arc can be added. What a closing arc still holds goes back
to its sender, so no mass is lost. While the network is not strongly connected, the arcs between its
components stay idle, since an agent that only sends would lose all its weight.

These reactions are instant, and use knowledge of the whole network. The emulator does not model how
agents would detect a fault.
"""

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
