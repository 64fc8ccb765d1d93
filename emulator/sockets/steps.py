"""One agent's steps under either protocol, with no I/O.

To carry lost shares, a sender sends its running sum for each link, and a receiver mixes in the
difference from the last sum that it saw. What a sum rounds away goes into the next, so no mass is
lost; but after k steps a share is off by about k times the machine's precision.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.algorithms import Message, PeerAlgorithm, State
from emulator.algorithms.transforms import renew
from emulator.engines.base import Setup
from emulator.engines.peer import Neighbourhood, Peer
from emulator.objectives import Objective, bind
from emulator.objectives.minimizer import Minimizer
from emulator.sockets.role import Role

Inbox = dict[int, list[Message]]  # by sender, in the order of the agents; the oldest first


def steps_of(role: Role, objective: Objective) -> "SummingSteps | PeerSteps":
    kind = PeerSteps if isinstance(role.setup.algorithm, PeerAlgorithm) else SummingSteps
    return kind(role, role.setup, objective)


@dataclass
class SummingSteps:
    role: Role
    setup: Setup
    objective: Objective

    def __post_init__(self) -> None:
        program = self.setup.program(bind(self.objective), self.role.place, [self.objective])
        self._method, self._local, self._draws = program

    def start(self) -> State:
        state = self._method.start(self.role.start.copy(), self._local)
        own: Any = {name: np.array(value, dtype=float)[()] for name, value in vars(state).items()}
        return State(**own, _sent={}, _unsent={}, _seen={})

    def carry_on(self, state: State, has_new_costs: bool) -> None:
        self._state = state
        if has_new_costs:
            renew(self._method, state)

    def send(self, round_: int, step: int) -> dict[int, Message]:
        self._local.round, self._draws.step, self._draws.calls = round_, step, 0
        state, message = self._state, np.empty(self.setup.layout.width)
        parts = self._method.send(state, self._local)
        for slot, part in zip(self.setup.layout.slots, parts, strict=True):
            message[slot] = part
        mixing, sent = self.setup.mixings[round_ % len(self.setup.mixings)], {}
        self._kept = mixing.keep[self.role.place] * message
        for receiver, arc in self.role.in_turn(self.role.outlets, round_).items():
            share = mixing.share[arc] * message
            if self.role.on_loss == "carry":
                owed, before = share + state._unsent.get(receiver, 0), state._sent.get(receiver, 0)
                share = state._sent[receiver] = before + owed
                state._unsent[receiver] = owed - (share - before)
            sent[receiver] = (share,)
        return sent

    def fits(self, message: Message) -> bool:
        return len(message) == 1 and np.shape(message[0]) == (self.setup.layout.width,)

    def update(self, inbox: Inbox) -> int:
        """End the step, and give its count of gradient calls."""
        state, mixed, layout = self._state, self._kept, self.setup.layout
        for sender, messages in inbox.items():
            for (share,) in messages:
                if self.role.on_loss == "carry":
                    share, state._seen[sender] = share - state._seen.get(sender, 0), share
                mixed += share
        self._method.update(state, layout.unpack(mixed), self._local)
        return layout.calls[self._local.round % len(layout.calls)]


@dataclass
class PeerSteps:
    role: Role
    setup: Setup
    objective: Objective

    def __post_init__(self) -> None:
        role, objective, labels = self.role, self.objective, self.role.labels
        self._places: dict[Hashable, int] = {labels[place]: place for place in role.outlets}
        both_ways = tuple(labels[place] for place in role.outlets if place in role.inlets)

        def names(links: dict[int, int], turn: int) -> tuple[Hashable, ...]:
            return tuple(labels[place] for place in role.in_turn(links, turn))

        turns = [
            Neighbourhood(names(role.inlets, turn), names(role.outlets, turn), both_ways)
            for turn in range(len(role.turns))
        ]
        minimizer = Minimizer(objective, self.setup.layout.dim)
        self._peer = Peer(self.setup, role.place, objective, bind(objective), minimizer, turns)
        self.carry_on = self._peer.carry_on

    def start(self) -> State:
        self._peer.start(self.role.start.copy())
        return self._peer.state

    def send(self, round_: int, step: int) -> dict[int, Message]:
        return {self._places[name]: one for name, (one, _) in self._peer.send(round_, step).items()}

    def fits(self, message: Message) -> bool:
        return True

    def update(self, inbox: Inbox) -> int:
        labels = self.role.labels
        return self._peer.update({labels[sender]: got[-1] for sender, got in inbox.items() if got})
