"""The names and encodings that the writer and the reader of a stored trace share."""

import json
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import Any

FORMAT_VERSION = 3

COMMIT_FILE = ".zmetadata"
LOCK_FILE = ".lock"
LABELS_FILE = "agents.json"
STATE_FOLDER = "state"  # the head's arrays, the checkpoint, and the rows' checksums
COORDINATES = ("agent", "coordinate", "metric")  # the arrays that do not grow


def chunk_name(array: str, chunk: int, further_axes: int) -> str:
    return f"{array}/{chunk}" + ".0" * further_axes


def checksums_name(array: str) -> str:
    return f"{STATE_FOLDER}/{array}.crc"


def encode_labels(labels: Sequence[Hashable]) -> str:
    return json.dumps([_plain(label) for label in labels])


def decode_labels(text: str) -> list[Hashable]:
    return [_hashable(label) for label in json.loads(text)]


def _plain(label: Hashable) -> Any:
    """Numbers, text and tuples of them are stored as they are; other objects by their repr."""
    if label is None or isinstance(label, str | bool):
        return label
    if isinstance(label, Real):
        return int(label) if isinstance(label, Integral) else float(label)
    return [_plain(part) for part in label] if isinstance(label, tuple) else repr(label)


def _hashable(label: Any) -> Hashable:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
