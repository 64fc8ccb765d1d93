"""A node's folder: what it runs, a record of each step, and a checkpoint."""

import json
import os
import zlib
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emulator.algorithms import State
from emulator.engines.packing import packed, unpacked
from emulator.errors import InputError

HEADER, _RECORDS, _CHECKPOINT, _FORMAT = "node.json", "steps.bin", "checkpoint.bin", 1
#: Why a node may ignore a message.
REASONS = MALFORMED, FORGED, STALE = "malformed", "forged", "replayed or overtaken"


def ignored_text(counts: Iterable[int]) -> str:
    parts = [f"{count:,} {reason}" for reason, count in zip(REASONS, counts, strict=True) if count]
    return f"Messages ignored: {', '.join(parts)}." if parts else ""


def record_type(width: int, outlets: int, inlets: int) -> np.dtype:
    """Counts are totals so far. A step is part of `round`, and after it `done` rounds are over."""
    steps = [("run", "<i8"), ("round", "<i8"), ("done", "<i8"), ("time", "<f8"), ("rows", "<f8")]
    state = [("x", "<f8", (width,)), ("w", "<f8")]
    sent = [("messages", "<i8", (outlets,)), ("bytes", "<i8", (outlets,))]
    heard = [("lost", "<i8", (inlets,)), ("ignored", "<i8", (len(REASONS),))]
    return np.dtype([*steps, *state, *sent, *heard, ("crc", "<u4")])


@dataclass
class Log:
    folder: Path
    header: dict[str, Any]

    def __post_init__(self) -> None:
        self._type, self._records = record_type(*self.header["shape"]), self.folder / _RECORDS

    @classmethod
    def create(cls, folder: Path, **about: Any) -> "Log":
        about["format"] = _FORMAT
        folder.mkdir(exist_ok=True)
        replace_file(folder / HEADER, json.dumps(about, default=str).encode())
        (folder / _RECORDS).touch()
        return cls(folder, about)

    @classmethod
    def open(cls, folder: Path) -> "Log":
        with suppress(OSError, ValueError, LookupError, TypeError):
            if (header := json.loads((folder / HEADER).read_bytes()))["format"] <= _FORMAT:
                return cls(folder, header)
        raise InputError(
            f"{folder} is no node's --out folder, or is damaged or of a newer release."
        )

    def forget(self) -> None:
        (self.folder / _CHECKPOINT).unlink(missing_ok=True)

    def __len__(self) -> int:
        return self._records.stat().st_size // self._type.itemsize

    def append(self, *values: Any) -> None:
        record = np.array((*values, 0), self._type).tobytes()[:-4]
        with self._records.open("ab") as file:
            file.write(_with_crc(record))

    def save(self, memory: State, labels: Sequence[Hashable]) -> None:
        text = packed([memory], labels).tobytes()
        replace_file(self.folder / _CHECKPOINT, _with_crc(text))

    def restore(self, labels: Sequence[Hashable]) -> State | None:
        """What was last saved, if anything was. Later records are dropped, to be made again."""
        path = self.folder / _CHECKPOINT
        if not (data := path.read_bytes() if path.exists() else b"") and not len(self):
            return None
        text = np.frombuffer(data[:-4], np.uint8)
        memory = unpacked(text, labels)[0] if _with_crc(data[:-4]) == data else None
        if memory is None or len(self) < memory.records:
            raise InputError(
                f"The node cannot carry on, as the checkpoint or the log in {self.folder} is "
                "damaged. Start all nodes again, with new folders."
            )
        os.truncate(self._records, memory.records * self._type.itemsize)
        return memory

    @property
    def rounds(self) -> int:
        """Those that are over; −1 before the run has begun."""
        return int(self._checked(self._all()[-1:])["done"][0]) if len(self) else -1

    def at(self, rounds: range) -> Any:
        """The record that stands at the end of each of these rounds."""
        records = self._all()
        column = records["round"]
        low, high = (bisect_right(column, round_) for round_ in (rounds[0], rounds[-1]))
        some = self._checked(records[max(low - 1, 0) : high + 1])
        return some[np.searchsorted(some["round"], rounds, "right") - 1]

    def _all(self) -> Any:
        return np.asarray(np.memmap(self._records, self._type, "r", shape=len(self)))

    def _checked(self, records: Any) -> Any:
        if any(zlib.crc32(one.tobytes()[:-4]) != one["crc"] for one in records):
            raise InputError(f"{self._records} is damaged. Copy it from its host again.")
        return records


def _with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4, "little")


def replace_file(path: Path, data: bytes) -> None:
    """So that a kill leaves the old file or the new one."""
    (new := path.with_suffix(f".{os.getpid()}")).write_bytes(data)
    new.replace(path)
