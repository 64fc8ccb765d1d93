"""Checks that an engine has conserved what it must. A failure is a fault of the emulator.

What each link holds is compared with what the schedule says, and the push-sum weights of a built-in
method must sum to the number of agents.
"""

import numpy as np

from emulator.clock.scheduler import OWE, SEND, Schedule
from emulator.engines.base import Setup
from emulator.engines.snapshot import Snapshot
from emulator.errors import ConservationError

_MASS_TOLERANCE = 1e-7  # relative; round-off stays far below it


class Audit:
    """Follows the schedules of one setup, and so knows what each link should hold.

    `gamma` is the share of a message that counts once it is mixed in. It is None in a run that
    drops messages, and so may lose mass.
    """

    def __init__(self, setup: Setup, origin: Snapshot | None, gamma: float | None) -> None:
        arcs, self._slot = len(setup.digraph.source), setup.layout.weight_slot
        self._gamma = gamma if setup.is_push_sum else None
        self._owing, self._flying = np.zeros(arcs, dtype=bool), np.zeros(arcs, dtype=np.int64)
        self._agents = len(setup.ids)
        if origin is not None:
            self._owing[origin.owed.place] = True
            self._flying += np.bincount(origin.flight.place, minlength=arcs)

    def follow(self, schedule: Schedule) -> None:
        if schedule.fate is None:
            self._owing[:] = False
        elif len(schedule.fate):
            used = schedule.fate != 0
            last = len(used) - 1 - used[::-1].argmax(axis=0)
            owes = schedule.fate[last, np.arange(used.shape[1])] == OWE
            self._owing = np.where(used.any(axis=0), owes, self._owing)
            if schedule.take is not None:
                self._flying += (schedule.fate == SEND).sum(axis=0) - schedule.take.sum(axis=0)

    def check(self, snapshot: Snapshot, round_: int) -> None:
        flying = np.bincount(snapshot.flight.place, minlength=len(self._flying))
        is_finite = np.isfinite(snapshot.owed.rows).all(axis=1)
        fault = None
        if stuck := np.count_nonzero(~self._owing[snapshot.owed.place[is_finite]]):
            fault = f"{stuck:,} links still hold lost mass that a later message should have carried"
        elif (flying != self._flying).any():
            fault = f"{flying.sum():,} messages are in flight, not {self._flying.sum():,}"
        elif self._gamma is not None and self._slot is not None:
            mass = snapshot.mass(self._slot, self._gamma)
            if abs(mass / self._agents - 1) > _MASS_TOLERANCE:
                fault = f"the push-sum weights sum to {mass:.10g}, not {self._agents:,}"
        if fault:
            raise ConservationError(
                f"The emulator has failed to conserve mass: after round {round_:,}, {fault}. The "
                "results cannot be trusted. This is no fault of the scenario: please report it, "
                "and try another engine meanwhile."
            )
