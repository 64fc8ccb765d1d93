"""Everything that agents and links hold between two rounds, in a form that all engines share."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, under
from emulator.engines.packing import floats_in, packed, unpacked
from emulator.network.active import ActiveNetwork
from emulator.network.arcs import positions

# Under a `PeerAlgorithm`, this field has each agent's whole `State`, and a row of `Messages` is one
# whole message. Both are arrays of objects.
PEER_STATES = "_states"


def as_objects(values: Sequence[Any]) -> Any:
    return np.fromiter(values, object, len(values))


@dataclass(frozen=True)
class Messages:
    """Flat messages, each at an agent or an arc. Those at one place are in order of sending."""

    place: Integers
    rows: Floats

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, Floats]], width: int) -> "Messages":
        pairs = list(pairs)
        place = np.array([place for place, _ in pairs], dtype=np.int64)
        return cls(place, np.array([row for _, row in pairs]).reshape(len(pairs), width))

    @classmethod
    def joined(cls, parts: Sequence["Messages"]) -> "Messages":
        place = np.concatenate([part.place for part in parts])
        return cls(place, np.concatenate([part.rows for part in parts]))

    def moved(self, new_place: Integers) -> "Messages":
        """Each message at the new place of its old one; −1 leaves it out."""
        place = new_place[self.place]
        return Messages(place[place >= 0], self.rows[place >= 0])

    def totals(self, places: int) -> Floats:
        totals = np.zeros((places, self.rows.shape[1]))
        np.add.at(totals, self.place, self.rows)
        return totals


@dataclass(frozen=True)
class Snapshot:
    state: dict[str, Floats]  # each field, with a row or a number per agent
    owed: Messages  # by arc: lost, and to be carried by the next message
    flight: Messages  # by arc: sent, and not yet read
    returned: Messages  # by agent: taken back from arcs that closed, for its next step

    @property
    def messages(self) -> dict[str, Messages]:
        return {"owed": self.owed, "flight": self.flight, "returned": self.returned}

    def rewired(self, old: ActiveNetwork, new: ActiveNetwork) -> "Snapshot":
        """For the same agents on other arcs. A closed arc's mass goes back to its sender."""
        arc = positions(old.arcs.keys, new.arcs.keys)
        sender = np.where(arc < 0, old.digraph.source, -1)
        returned = [self.returned, self.owed.moved(sender), self.flight.moved(sender)]
        owed, flight = self.owed.moved(arc), self.flight.moved(arc)
        return Snapshot(self.state, owed, flight, Messages.joined(returned))

    def without(self, prefixes: tuple[str, ...]) -> "Snapshot":
        """With zeros in the fields whose names begin so."""
        zeros = {k: np.zeros_like(rows) for k, rows in self.state.items() if k.startswith(prefixes)}
        return replace(self, state=self.state | zeros)

    def mass(self, weight_slot: int, gamma: float) -> float:
        """The sum of the weights w, in agents and on links. `gamma` of a message is mixed in."""
        on_links = sum(held.rows[:, weight_slot].sum() for held in self.messages.values())
        return float(self.state["w"].sum() + gamma * on_links)

    def inexact_minimizers(self) -> list[int]:
        """The places of the peers whose `local.minimize` has ever run out of steps."""
        states = enumerate(self.state.get(PEER_STATES, ()))
        return [place for place, state in states if hasattr(state, "_fell_short")]

    def numbers(self) -> dict[str, Floats]:
        """The state, with the floats of a peer's in one flat array."""
        if PEER_STATES not in self.state:
            return self.state
        return self.state | {PEER_STATES: np.concatenate([*floats_in([*self.state[PEER_STATES]])])}

    def save(self, labels: Sequence[Hashable]) -> dict[str, Any]:
        arrays: dict[str, Any] = {f"state.{name}": rows for name, rows in self.state.items()}
        for kind, messages in self.messages.items():
            arrays |= {f"{kind}.place": messages.place, f"{kind}.rows": messages.rows}
        if PEER_STATES in self.state:
            for name in (f"state.{PEER_STATES}", "flight.rows"):
                arrays[name] = packed(arrays[name].ravel(), labels)
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, Any], labels: Sequence[Hashable]) -> "Snapshot":
        if (name := f"state.{PEER_STATES}") in arrays:
            states, flight = (
                as_objects(unpacked(arrays[k], labels)) for k in (name, "flight.rows")
            )
            arrays = arrays | {name: states, "flight.rows": flight[:, None]}
        kinds = ("owed", "flight", "returned")
        messages = (Messages(arrays[f"{kind}.place"], arrays[f"{kind}.rows"]) for kind in kinds)
        return cls(under("state.", arrays), *messages)
