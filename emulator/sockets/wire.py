"""Messages as bytes. A frame is a header, a payload, and half of an HMAC-SHA256 of both."""

import hmac
import math
import struct
from typing import Any, NamedTuple

import numpy as np

from emulator.algorithms import Message
from emulator.errors import InputError
from emulator.trace.node_log import FORGED, MALFORMED, STALE

HELLO, DATA = 0xE1, 0xE2  # another version of the protocol must take other numbers
MAX_DATAGRAM, MAX_FRAME = 65_507, 2**28
_HEADER, _TAG = struct.Struct("<BHQQQ"), 16
OVERHEAD = _HEADER.size + _TAG
_DTYPES = [np.dtype(f"<{code}") for code in "dfebhiqBHIQ?"]
_PYTHON, _NUMPY, _ARRAY, _TRANSPOSED = range(4)  # kinds of part, kept since each rounds its own way


class Frame(NamedTuple):
    kind: int
    sender: int  # its place among the agents
    serial: int  # the nanosecond at which it was sent, and so never the same twice
    number: int  # among the messages of its link
    clock: int  # how far its sender is through the run
    payload: bytes


class Ignored(Exception):
    """A frame that has no effect. The argument is the reason."""


def sealed(frame: Frame, key: bytes, context: bytes) -> bytes:
    """`context` ties data to one run and one receiver. It is signed, but not sent."""
    body = _HEADER.pack(*frame[:-1]) + frame.payload
    return body + _tag(body, key, context)


def opened(data: bytes, key: bytes, context: bytes | None) -> Frame:
    """Without a context, as before a run has begun, only a hello can be checked."""
    if len(data) < OVERHEAD or data[0] not in (HELLO, DATA):
        raise Ignored(MALFORMED)
    if data[0] == DATA and context is None:
        raise Ignored(STALE)
    if not hmac.compare_digest(data[-_TAG:], _tag(data[:-_TAG], key, context or b"")):
        raise Ignored(FORGED)
    return Frame._make((*_HEADER.unpack_from(data), data[_HEADER.size : -_TAG]))


def _tag(body: bytes, key: bytes, context: bytes) -> bytes:
    return hmac.digest(key, body + context * (body[0] == DATA), "sha256")[:_TAG]


def payload_of(message: Message | None, is_reliable: bool) -> bytes:
    """A mark, then each part's kind, type, shape and numbers. Silence is no bytes at all."""
    pieces = [] if message is None else [b"("]
    for part in message or ():
        array, kind = np.asarray(part), _NUMPY if isinstance(part, np.generic) else _PYTHON
        if isinstance(part, np.ndarray):
            kind, array = (_TRANSPOSED, part.T) if np.isfortran(part) else (_ARRAY, part)
        if array.dtype not in _DTYPES:
            raise InputError(f"Sockets cannot carry numbers of type {array.dtype}. Send float64.")
        about = kind, _DTYPES.index(array.dtype), array.ndim, *array.shape
        pieces += [struct.pack(f"<3B{array.ndim}I", *about), array.tobytes()]
    if (size := OVERHEAD + sum(map(len, pieces))) > (MAX_FRAME if is_reliable else MAX_DATAGRAM):
        raise InputError(
            f"A message takes {size:,} bytes, and a datagram holds at most {MAX_DATAGRAM:,}. Send "
            f'less, or use on_loss = "resend", which allows {MAX_FRAME:,}.'
        )
    return b"".join(pieces)


def message_of(payload: bytes) -> Message | None:
    parts: list[Any] = []
    at = 1
    try:
        while at < len(payload):
            kind, code, axes = struct.unpack_from("<3B", payload, at)
            shape, at = struct.unpack_from(f"<{axes}I", payload, at + 3), at + 3 + 4 * axes
            array = np.frombuffer(payload, _DTYPES[code], math.prod(shape), at)
            array, at = array.reshape(shape).copy(), at + array.nbytes
            array.setflags(write=False)
            number = array.item() if kind == _PYTHON else None
            parts.append((number, array[()], array, array.T)[kind])
    except (struct.error, IndexError, ValueError, OverflowError):
        raise Ignored(MALFORMED) from None
    return tuple(parts) if payload else None
