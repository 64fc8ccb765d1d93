"""Moving frames along arcs: over TCP, or as datagrams with nothing sent back."""

import math
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import trio

from emulator.sockets.addresses import Address
from emulator.sockets.wire import MAX_DATAGRAM, MAX_FRAME, Frame

_REDIAL_SECONDS, _STRANGER_SECONDS = 0.1, 10.0
_BURST = 256  # datagrams that are read at a stretch, so that a flood leaves the agent its turn
_BROKEN = (OSError, trio.BrokenResourceError, trio.TooSlowError)


@dataclass
class Transport:
    listener: socket.socket
    receivers: Mapping[int, Address]
    receive: Callable[[bytes], bool]  # it says whether the frame was accepted
    seal: Callable[[int, Frame], bytes]
    backlog: Callable[[int], list[Frame]]  # what a receiver may have missed
    trouble: str = ""  # the system's last complaint


class Datagrams(Transport):
    def send(self, receiver: int, frame: Frame) -> None:
        try:
            self.listener.sendto(self.seal(receiver, frame), self.receivers[receiver])
        except OSError as error:  # which is a loss like any other
            self.trouble = str(error)

    async def serve(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self.listener)
            with suppress(OSError):
                for _ in range(_BURST):
                    self.receive(self.listener.recv(MAX_DATAGRAM + 1))


@dataclass
class Streams(Transport):
    """A frame follows its length. A receiver sends one byte back, once it needs nothing more."""

    _queues: dict[int, trio.MemorySendChannel[Frame]] = field(default_factory=dict)
    _ended: trio.Event = field(default_factory=trio.Event)
    _open: int = 0  # links that are not yet done with

    def send(self, receiver: int, frame: Frame) -> None:
        if queue := self._queues.get(receiver):  # otherwise it is in the next backlog
            queue.send_nowait(frame)

    async def serve(self) -> None:
        listener = trio.SocketListener(trio.socket.from_stdlib_socket(self.listener.dup()))
        async with trio.open_nursery() as nursery:
            for receiver in self.receivers:
                nursery.start_soon(self._dial, receiver)
            await trio.serve_listeners(self._hear, [listener])

    async def part(self) -> None:
        """Wait until every receiver has all that it needs, and every sender knows that of us."""
        self._ended.set()
        while self._open:
            await trio.sleep(_REDIAL_SECONDS / 10)

    async def _dial(self, receiver: int) -> None:
        self._open, answer = self._open + 1, b""
        while not answer:
            try:
                with trio.fail_after(_STRANGER_SECONDS):
                    stream = await trio.open_tcp_stream(*self.receivers[receiver][:2])
            except _BROKEN as error:
                self.trouble = str(error.__cause__ or error)
            else:
                async with stream, trio.open_nursery() as nursery:
                    nursery.start_soon(self._write, stream, receiver)
                    with suppress(*_BROKEN):
                        answer, self.trouble = await stream.receive_some(1), ""
                    nursery.cancel_scope.cancel()
                self._queues.pop(receiver, None)
            await trio.sleep(0 if answer else _REDIAL_SECONDS)
        self._open -= 1

    async def _write(self, stream: trio.SocketStream, receiver: int) -> None:
        self._queues[receiver], queue = trio.open_memory_channel[Frame](math.inf)
        for frame in self.backlog(receiver):
            self.send(receiver, frame)
        with suppress(*_BROKEN):
            async for frame in queue:
                data = self.seal(receiver, frame)
                await stream.send_all(len(data).to_bytes(4, "little") + data)

    async def _hear(self, stream: trio.SocketStream) -> None:
        """A stranger gets little time and memory. A frame that is ignored ends the connection."""
        buffer = bytearray()
        with trio.move_on_after(_STRANGER_SECONDS) as scope:
            is_known = await self._read_frame(stream, buffer, MAX_DATAGRAM)
        if scope.cancelled_caught or not is_known:
            return
        self._open += 1
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._release, stream)
            while await self._read_frame(stream, buffer, MAX_FRAME):
                pass
            nursery.cancel_scope.cancel()
        self._open -= 1

    async def _read_frame(self, stream: trio.SocketStream, buffer: bytearray, most: int) -> bool:
        with suppress(*_BROKEN):
            while len(buffer) < (end := 4 + int.from_bytes(buffer[:4], "little")):
                if end > 4 + most or not (more := await stream.receive_some()):
                    return bool(buffer) and self.receive(b"")  # so it counts as malformed
                buffer += more
            data = bytes(buffer[4:end])
            del buffer[:end]
            return self.receive(data)
        return False

    async def _release(self, stream: trio.SocketStream) -> None:
        await self._ended.wait()
        with suppress(*_BROKEN):
            await stream.send_all(b".")
