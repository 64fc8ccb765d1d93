"""The free-form states and messages of a `PeerAlgorithm` as JSON, so that no pickle is stored.

A value is a JSON number, text, truth value or null; or a list that begins with the name of its
kind. An object that can change in place is written once, so two names for it stay one object.
Stored checkpoints hold this form, so it may only grow.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from emulator.algorithms import State
from emulator.errors import InputError

_PLAIN = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MUTABLE = ("array", "dict", "State", "list", "set")


def packed(values: Sequence[Any], labels: Sequence[Hashable]) -> Any:
    """As an array of bytes. `labels` are those of the agents, which may be any objects."""
    places = {id(label): place for place, label in enumerate(labels)}
    seen: dict[int, int] = {}

    def pack(value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if id(value) in places:
            return ["agent", places[id(value)]]
        if id(value) in seen:
            return ["same", seen[id(value)]]
        tree = describe(value)
        if tree[0] in _MUTABLE:
            seen[id(value)] = len(seen)
        return tree

    def describe(value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiubc":
            order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
            data = b64encode(value.tobytes(order)).decode()
            name = "array" if isinstance(value, np.ndarray) else "number"
            return [name, value.dtype.str, value.shape, order, data]
        if kind in (dict, State):
            items = (value if kind is dict else vars(value)).items()
            return [kind.__name__, *map(pack, chain.from_iterable(items))]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(pack, value)]
        raise InputError(
            f"A checkpoint cannot hold the {kind.__name__} in an agent's state. Keep only numbers, "
            "text, arrays and agents' labels there, and plain dictionaries, lists, tuples and "
            "sets of those. For random draws, use local.random.",
            key="algorithm",
        )

    return np.frombuffer(json.dumps(list(map(pack, values))).encode(), np.uint8)


def unpacked(text: Any, labels: Sequence[Hashable]) -> list[Any]:
    seen: list[Any] = []

    def unpack(tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        value: Any
        kind, *rest = tree
        if kind in ("agent", "same"):
            return (labels if kind == "agent" else seen)[rest[0]]
        if kind in ("array", "number"):
            dtype, shape, order, data = rest
            value = np.frombuffer(b64decode(data), dtype).reshape(shape, order=order).copy(order)
            value = value if kind == "array" else value[()]
        elif kind in _COLLECTIONS:
            value = _COLLECTIONS[kind](map(unpack, rest))
        else:
            items = list(map(unpack, rest))
            value = dict(zip(items[::2], items[1::2], strict=True))
            value = value if kind == "dict" else State(**value)
        if kind in _MUTABLE:
            seen.append(value)
        return value

    return list(map(unpack, json.loads(text.tobytes())))


def floats_in(value: Any) -> Iterator[Any]:
    """Every float and array of floats within a value. Integers only count or name things."""
    if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f":
        yield np.ravel(value)
    elif isinstance(value, State | dict | list | tuple):
        value = vars(value) if isinstance(value, State) else value
        for item in value.values() if isinstance(value, dict) else value:
            yield from floats_in(item)
