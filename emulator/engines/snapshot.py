"""Everything that agents and links hold between two rounds, in a form that all engines share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.network.arcs import positions
from emulator.network.circuit import Circuit


@dataclass(frozen=True)
class Parcels:
    """Flat messages, each at an agent or an arc. Those at one place are in order of sending."""

    place: Integers
    rows: Floats

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, Floats]], width: int) -> "Parcels":
        pairs = list(pairs)
        place = np.array([place for place, _ in pairs], dtype=np.int64)
        return cls(place, np.array([row for _, row in pairs]).reshape(len(pairs), width))

    @classmethod
    def joined(cls, parts: Sequence["Parcels"]) -> "Parcels":
        place = np.concatenate([part.place for part in parts])
        return cls(place, np.concatenate([part.rows for part in parts]))

    def moved(self, new_place: Integers) -> "Parcels":
        """Each parcel at the new place of its old one; −1 leaves it out."""
        place = new_place[self.place]
        return Parcels(place[place >= 0], self.rows[place >= 0])

    def totals(self, places: int) -> Floats:
        totals = np.zeros((places, self.rows.shape[1]))
        np.add.at(totals, self.place, self.rows)
        return totals


@dataclass(frozen=True)
class Snapshot:
    state: dict[str, Floats]  # each field, with a row or a number an agent
    owed: Parcels  # by arc: lost, and to be carried by the next message
    flight: Parcels  # by arc: sent, and not yet read
    returned: Parcels  # by agent: taken back from arcs that closed, for its next step

    @property
    def parcels(self) -> dict[str, Parcels]:
        return {"owed": self.owed, "flight": self.flight, "returned": self.returned}

    def rewired(self, old: Circuit, new: Circuit) -> "Snapshot":
        """For the same agents on other arcs. A closed arc's mass goes back to its sender."""
        arc = positions(old.arcs.keys, new.arcs.keys)
        sender = np.where(arc < 0, old.wiring.source, -1)
        returned = [self.returned, self.owed.moved(sender), self.flight.moved(sender)]
        return Snapshot(
            self.state, self.owed.moved(arc), self.flight.moved(arc), Parcels.joined(returned)
        )

    def save(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {f"state.{name}": rows for name, rows in self.state.items()}
        for kind, parcels in self.parcels.items():
            arrays |= {f"{kind}.place": parcels.place, f"{kind}.rows": parcels.rows}
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, Any], fields: Iterable[str]) -> "Snapshot":
        kinds = ("owed", "flight", "returned")
        parcels = (Parcels(arrays[f"{kind}.place"], arrays[f"{kind}.rows"]) for kind in kinds)
        return cls({name: arrays[f"state.{name}"] for name in fields}, *parcels)
