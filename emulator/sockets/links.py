"""A node's links: finding the others, and taking in each of their messages once.

Nodes flood hellos, each with the times at which all the nodes that it knows of first started. A
node begins when it knows them all. Those times then name the run, and data is signed with them, so
nothing from another run is accepted. A frame must also be newer than the last from its sender, and
than the receiver's socket. Nothing is acknowledged: a sender keeps what may be needed again.
"""

import socket
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping

import numpy as np
import trio

from emulator.algorithms import Message, State
from emulator.sockets import wire
from emulator.sockets.addresses import Address
from emulator.sockets.role import Role
from emulator.sockets.transports import Datagrams, Streams
from emulator.sockets.wire import DATA, HELLO, Frame, Ignored
from emulator.trace.node_log import MALFORMED, REASONS, STALE


def new_books(role: Role) -> State:
    """What the links must remember through a restart. `read` counts each sender's messages."""
    out = {name: dict.fromkeys(role.outlets, 0) for name in ("numbered", "messages", "bytes")}
    into = {name: dict.fromkeys(role.inlets, 0) for name in ("read", "lost")}
    starts = np.zeros(len(role.setup.ids), "<i8")
    starts[role.place], kept = time.time_ns(), dict.fromkeys(role.outlets, ())
    return State(**out, **into, starts=starts, kept=kept, ignored=dict.fromkeys(REASONS, 0))


class Links:
    fits: Callable[[Message], bool]

    def __init__(
        self,
        role: Role,
        books: State,
        place: tuple[socket.socket, int],
        receivers: Mapping[int, Address],
        key: bytes,
    ) -> None:
        """`place` is the socket that it listens on, and the time at which that was opened."""
        self._role, self._books, self._key = role, books, key
        listener, since = place
        kind = Streams if role.is_reliable else Datagrams
        self.transport = kind(listener, receivers, self._receive, self._seal, self._backlog)
        self.starts = books.starts.copy()
        self.arrived = {sender: deque[tuple[int, Message | None]]() for sender in role.inlets}
        self.latest_clock, self.news = 0, trio.Event()
        #: Why the run cannot begin, as far as a hello has shown.
        self.obstacle = ""
        self._next, self._serial = Counter(books.read), 0
        self._serials: dict[int, int] = defaultdict(lambda: since)
        self._identity = bytes.fromhex("".join(role.identity.values()))

    def send(self, receiver: int, message: Message | None, clock: int, keep: int) -> None:
        """`keep` is how many of the last messages may have to be sent again."""
        books, payload = self._books, wire.payload_of(message, self._role.is_reliable)
        latest = books.numbered[receiver], clock, np.frombuffer(payload, np.uint8)
        books.kept[receiver] = [*books.kept[receiver], latest][-keep:]
        books.numbered[receiver] += 1
        self._post(receiver, self._data(*latest))

    def take(self, sender: int, count: int) -> list[Message]:
        taken = [self.arrived[sender].popleft() for _ in range(count)]
        if taken:
            self._books.lost[sender] += taken[-1][0] + 1 - self._books.read[sender] - count
            self._books.read[sender] = taken[-1][0] + 1
        return [message for _, message in taken if message is not None]

    def greet(self, *, repeat: bool = False) -> None:
        for receiver in self._role.outlets:
            for frame in self._backlog(receiver)[: None if repeat else 1]:
                self._post(receiver, frame)

    def _post(self, receiver: int, frame: Frame) -> None:
        self._books.messages[receiver] += frame.kind == DATA
        self._books.bytes[receiver] += wire.OVERHEAD + len(frame.payload)
        self.transport.send(receiver, frame)

    def _backlog(self, receiver: int) -> list[Frame]:
        hello = Frame(HELLO, self._role.place, 0, 0, 0, self._identity + self.starts.tobytes())
        return [hello, *(self._data(*one) for one in self._books.kept[receiver])]

    def _data(self, number: int, clock: int, payload: np.ndarray) -> Frame:
        return Frame(DATA, self._role.place, 0, number, clock, payload.tobytes())

    def _context(self, receiver: int) -> bytes | None:
        return self.starts.tobytes() + receiver.to_bytes(2) if self.starts.all() else None

    def _seal(self, receiver: int, frame: Frame) -> bytes:
        self._serial = max(self._serial + 1, time.time_ns())
        context = self._context(receiver) or b""
        return wire.sealed(frame._replace(serial=self._serial), self._key, context)

    def _receive(self, data: bytes) -> bool:
        try:
            frame = wire.opened(data, self._key, self._context(self._role.place))
            if frame.serial <= self._serials[frame.sender]:
                raise Ignored(STALE)
            (self._hear_hello if frame.kind == HELLO else self._hear_data)(frame)
        except Ignored as error:
            self._books.ignored[error.args[0]] += 1
            return False
        self._serials[frame.sender] = frame.serial
        self.news.set()
        return True

    def _hear_hello(self, frame: Frame) -> None:
        role, size = self._role, len(self._identity)
        theirs = frame.payload[:size].hex(" ", size // len(role.identity)).split()
        parts = [
            k for (k, v), hashed in zip(role.identity.items(), theirs, strict=False) if v != hashed
        ]
        if parts and len(frame.payload) > size:
            who = (
                "A peer"
                if frame.sender not in role.inlets
                else f"Agent {role.labels[frame.sender]!r}"
            )
            self.obstacle = f"{who} has another scenario, with other {' and '.join(parts)}."
            return
        if frame.sender not in role.inlets or len(frame.payload) != size + self.starts.nbytes:
            raise Ignored(MALFORMED)
        starts = np.frombuffer(frame.payload[size:], "<i8")
        if starts.all() and starts[role.place] != self.starts[role.place]:
            self.obstacle = (
                "The others began their run with an earlier start of this agent, and this folder "
                "does not hold its checkpoint."
            )
        elif not self.starts.all() and (newer := starts > self.starts).any():
            newer[role.place] = False
            if newer.any():
                self.starts[newer] = starts[newer]
                self.greet()

    def _hear_data(self, frame: Frame) -> None:
        message, sender = wire.message_of(frame.payload), frame.sender
        if sender not in self.arrived or not (message is None or self.fits(message)):
            raise Ignored(MALFORMED)
        if self._role.is_reliable and frame.number > self._next[sender]:
            self.obstacle = "This checkpoint is older than any message that its senders still keep."
        elif frame.number >= self._next[sender]:  # otherwise its sender has repeated it
            self._next[sender] = frame.number + 1
            self.latest_clock = max(self.latest_clock, frame.clock)
            self.arrived[sender].append((frame.number, message))
