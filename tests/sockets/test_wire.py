"""The decoder, against whatever may come from a network."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra import numpy as arrays

from emulator.sockets import wire

KINDS = arrays.floating_dtypes(endianness="<") | arrays.integer_dtypes(endianness="<")
ARRAYS = arrays.arrays(KINDS | arrays.boolean_dtypes(), arrays.array_shapes(min_dims=0, min_side=0))
PARTS = st.floats() | st.integers(-(2**63), 2**63) | st.booleans() | ARRAYS
PARTS |= ARRAYS.map(np.asfortranarray) | st.floats(width=32).map(np.float32)
MESSAGE = (np.eye(2), 1.5, np.arange(3))
FRAME = wire.Frame(wire.DATA, 3, 10, 20, 30, wire.payload_of(MESSAGE, is_reliable=False))
SEALED = wire.sealed(FRAME, b"key", b"run")


@given(st.lists(PARTS, max_size=3).map(tuple))
def test_a_message_arrives_with_its_types_shapes_and_bits(message):
    found = wire.message_of(wire.payload_of(message, is_reliable=True))
    for sent, got in zip(message, found, strict=True):
        assert type(got) is type(sent)
        sent, got = np.asarray(sent), np.asarray(got)
        assert (got.dtype, got.shape, got.tobytes()) == (sent.dtype, sent.shape, sent.tobytes())
        assert np.isfortran(got) == np.isfortran(sent)


def test_silence_is_not_an_empty_message():
    assert [wire.message_of(wire.payload_of(one, True)) for one in (None, ())] == [None, ()]


@settings(max_examples=400)
@given(st.integers(0, len(FRAME.payload)), st.binary(max_size=12), st.integers(0, 12))
def test_any_payload_is_numbers_or_is_ignored(at, inserted, removed):
    payload = FRAME.payload[:at] + inserted + FRAME.payload[at + removed :]
    try:
        parts = [np.asarray(part) for part in wire.message_of(payload) or ()]
    except wire.Ignored as error:
        assert error.args == ("malformed",)
    else:
        assert all(part.dtype.kind in "fiub" and part.nbytes < len(payload) for part in parts)


def test_no_frame_opens_once_it_is_changed():
    assert wire.opened(SEALED, b"key", b"run") == FRAME
    cut = [SEALED[:length] for length in range(len(SEALED))]
    flipped = [
        SEALED[:at] + bytes([SEALED[at] ^ 1 << bit]) + SEALED[at + 1 :]
        for at in range(len(SEALED))
        for bit in range(8)
    ]
    as_hello = bytes([wire.HELLO]) + SEALED[1:]
    attempts = [(data, b"key", b"run") for data in [*cut, *flipped, SEALED + b"!", as_hello]]
    for attempt in [*attempts, (SEALED, b"other", b"run"), (SEALED, b"key", b"another run")]:
        with pytest.raises(wire.Ignored):
            wire.opened(*attempt)
