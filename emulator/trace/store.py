"""Writing a trace to a Zarr store that survives a kill, a full disk or a loss of power.

Rows are written first, beyond the end that readers know of, and synced. Then one atomic rename
replaces the consolidated metadata, which holds every array's length, names the head and the
checkpoint, and has the checksums. Only once that rename is synced are older files deleted.

The files (Zarr format 2, uncompressed) are written directly. The zarr library lengthens an array
before it fills it, one array at a time, and rewrites a whole chunk to add a row.
"""

import math
import os
import shutil
import uuid
import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import filelock
import numpy as np

from emulator.errors import InputError
from emulator.trace import checksums
from emulator.trace.contents import SERIES, Head, label_array
from emulator.trace.disk import Disk, has_locks
from emulator.trace.format import (
    COMMIT_FILE,
    COORDINATES,
    FORMAT_VERSION,
    LABELS_FILE,
    LOCK_FILE,
    STATE_FOLDER,
    checksums_name,
    chunk_name,
    encode_labels,
)
from emulator.trace.series import StoredSeries

_CHUNK_BYTES = 2**20
_CHUNK_ROWS = 4096
# The attributes that name the files which a later commit replaces.
_PASSING = ("head", "checkpoint")


class WriteError(InputError, OSError):
    """The disk did not take the trace."""


def check_unused(out: str | PathLike[str]) -> Path:
    """The folder for a new trace, unless that would overwrite something."""
    if not isinstance(out, str | PathLike) or not str(out):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    try:
        folder = Path(out).expanduser().resolve()
        used = folder.exists() and (not folder.is_dir() or {*os.listdir(folder)} - {LOCK_FILE})
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot use {out} for the trace: {error}. Choose another folder."
        ) from None
    if used:
        carry_on = ", or resume the run in it" if (folder / COMMIT_FILE).exists() else ""
        raise InputError(f"{out} already holds something. Choose a new or empty folder{carry_on}.")
    return folder


def lock_folder(folder: Path) -> filelock.BaseFileLock:
    """The right to write there. The system takes it back from a process that dies."""
    lock = filelock.FileLock(folder / LOCK_FILE, thread_local=False)
    try:
        if has_locks(folder / LOCK_FILE):
            lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise WriteError(f"Cannot write to {folder}: {error.strerror}.") from None
    return lock


class StoreWriter:
    """`create` and `reopen` make one."""

    def __init__(self, folder: Path, metadata: dict[str, Any]) -> None:
        self.folder, self._metadata, self._disk = folder, metadata, Disk()
        self._lock: filelock.BaseFileLock | None = None
        self._destination: Path | None = None
        self._attributes = metadata.get(".zattrs", {})
        self._counts = dict(self._attributes.get("rows", dict.fromkeys(SERIES, 0)))
        self._last_kept = dict(self._attributes.get("last_kept", {}))
        self._has_copied = False
        # The size and checksum of each file that stays or only grows.
        self._lasting = {checksums_name(name): [0, 0] for name in SERIES}
        # The rows' running checksums: the last one that is written, and those that are not yet.
        self._entries = {name: [checksums.FIRST] for name in SERIES}

    @classmethod
    def create(
        cls, out: str | PathLike[str], labels: Sequence[Hashable], dim: int, metrics: Sequence[str]
    ) -> Self:
        folder = check_unused(out)
        # A new folder gets its name with the first commit, so it is never there and unreadable.
        is_new = not folder.exists()
        store = cls(folder.with_name(f".trace-{uuid.uuid4().hex}") if is_new else folder, {})
        if is_new:
            store._destination = folder
        else:
            store._lock = lock_folder(folder)
        try:
            check_unused(out)  # another writer may have come and gone before the lock was taken
            with store._writing():
                store._lay_out(labels, dim, metrics)
        except BaseException:
            store.close()
            raise
        return store

    @classmethod
    def reopen(cls, folder: Path, metadata: dict[str, Any]) -> Self:
        """Carry on after a commit that has been checked. The caller holds the folder's lock."""
        store, stored = cls(folder, metadata), metadata[".zattrs"].get("checksums")
        store._check_in_constants()
        for name in SERIES:
            series = StoredSeries(folder, name, metadata)
            if stored is None:  # format 1, whose rows get their checksums now
                for rows in series.pieces():
                    store._check_in_rows(name, rows)
            else:
                store._lasting[checksums_name(name)] = stored[checksums_name(name)]
                store._entries[name] = [series.last_entry]
        return store

    def close(self) -> None:
        if self._destination is not None:
            shutil.rmtree(self.folder, ignore_errors=True)
        if self._lock is not None:
            self._lock.release()

    def append(self, name: str, rows: Any) -> None:
        rows = np.ascontiguousarray(rows, dtype=self._metadata[f"{name}/.zarray"]["dtype"])
        with self._writing():
            self._write_rows(name, self._counts[name], rows)
        self._check_in_rows(name, rows)
        self._counts[name] += len(rows)
        if name in ("round", "sample") and len(rows):
            self._last_kept[name] = int(rows[-1])

    def keep_designed_weights(self, arrays: Mapping[str, Any]) -> None:
        """They are written once, and belong to every commit from the next on."""
        self._attributes = self._attributes | {"designed_weights": "weights.npz"}
        with self._writing():
            self._write_arrays("weights.npz", arrays)
        self._check_in_constants()

    def commit(
        self,
        head: Head,
        *,
        checkpoint: Mapping[str, Any] | None = None,
        recipe: Mapping[str, Any] | None = None,
        ended: bool = False,
    ) -> None:
        """Make `head` and the rows so far the trace. What is not given stays as it was.

        After a commit that has `ended`, rows may be added only once another has not.
        """
        serial = self._attributes.get("commit", 0) + 1
        fields = vars(head)
        arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
        attributes = {
            **self._attributes,
            **{name: value for name, value in fields.items() if name not in arrays},
            "format_version": FORMAT_VERSION,
            "commit": serial,
            "rows": dict(self._counts),
            "last_kept": dict(self._last_kept),
            "head": f"head-{serial}.npz",
        }
        if recipe is not None:
            attributes["recipe"] = recipe
        with self._writing():
            self._write_arrays(attributes["head"], arrays)
            if checkpoint is not None:
                attributes["checkpoint"] = f"checkpoint-{serial}.npz"
                self._write_arrays(attributes["checkpoint"], checkpoint)
            files = [f"{STATE_FOLDER}/{attributes[key]}" for key in _PASSING if key in attributes]
            for name in SERIES:
                self._write_entries(name)
                files += self._end_series(name, head, ended)
            # Those that a writer may replace come first, as a reader has least time for them.
            attributes["checksums"] = self._checksums(files) | self._lasting
            self._publish(attributes)
        for path in (self.folder / STATE_FOLDER).glob("*-*.npz"):
            if path.name not in map(attributes.get, _PASSING):
                with suppress(OSError):  # a reader may have it open; the next commit tries again
                    path.unlink()

    def _end_series(self, name: str, head: Head, ended: bool) -> list[str]:
        """Set the length that Zarr readers see. Give the last chunk, if it is not to grow."""
        layout, length = self._metadata[f"{name}/.zarray"], self._counts[name]
        # `open_trace` finds the last round in the head; xarray alone needs it as a row.
        if ended and self._last_kept.get(SERIES[name][0]) != head.rounds:
            # Once a commit vouches for that row, it must not change.
            if layout["shape"][0] <= length or self._attributes["rounds"] != head.rounds:
                self._write_rows(name, length, head.last_row(name)[None])
            length += 1
        layout["shape"][0] = length
        chunk_rows, *row_shape = layout["chunks"]
        return [chunk_name(name, (length - 1) // chunk_rows, len(row_shape))] if ended else []

    def _publish(self, attributes: dict[str, Any]) -> None:
        self._metadata[".zattrs"] = attributes
        attributes["checksum"] = None
        attributes["checksum"] = checksums.commit_checksum(self._metadata)
        self._disk.sync()
        commit = {"zarr_consolidated_format": 1, "metadata": self._metadata}
        self._disk.write_json(self.folder / COMMIT_FILE, commit)
        self._disk.sync()
        self._attributes = attributes
        # Copies, for readers that ignore consolidated metadata. The attributes come last, to show
        # that the others are up to date.
        arrays = [f"{name}/.zarray" for name in SERIES] if self._has_copied else self._metadata
        for keys in ([key for key in arrays if key != ".zattrs"], [".zattrs"]):
            for key in keys:
                self._disk.write_json(self.folder / key, self._metadata[key])
            self._disk.sync()
        self._has_copied = True
        if self._destination is not None:
            self._disk.rename(self.folder, check_unused(self._destination))
            self.folder, self._destination = self._destination, None
            self._disk.sync()
            self._lock = lock_folder(self.folder)

    def _lay_out(self, labels: Sequence[Hashable], dim: int, metrics: Sequence[str]) -> None:
        self._disk.make_folder(self.folder / STATE_FOLDER)
        with self._disk.editing(self.folder / LABELS_FILE) as file:
            file.write(encode_labels(labels).encode())
        self._metadata[".zgroup"] = {"zarr_format": 2}
        agents = label_array(labels)
        names = agents if agents.dtype != object else np.array([str(label) for label in labels])
        axes = names, np.arange(dim), np.array(metrics)
        coordinates: dict[str, Any] = dict(zip(COORDINATES, axes, strict=True))
        for name, values in coordinates.items():
            self._declare(name, (name,), values.shape, values.dtype, len(values))
            self._write_rows(name, 0, values)
        for name, dims in SERIES.items():
            row = [len(coordinates[dim]) for dim in dims[1:]]
            rows = int(np.clip(_CHUNK_BYTES // (8 * np.prod(row)), 1, _CHUNK_ROWS))
            self._declare(name, dims, (0, *row), np.dtype(float if row else np.int64), rows)
        self._check_in_constants()

    def _declare(
        self, name: str, dims: Sequence[str], shape: Sequence[int], dtype: Any, chunk_rows: int
    ) -> None:
        self._disk.make_folder(self.folder / name)
        self._metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": list(dims)}
        self._metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": list(shape),
            "chunks": [chunk_rows, *shape[1:]],
            "dtype": dtype.str,
            "order": "C",
            "compressor": None,
            "filters": None,
            "fill_value": None,
        }

    def _write_rows(self, name: str, start: int, rows: Any) -> None:
        layout = self._metadata[f"{name}/.zarray"]
        chunk_rows, *row_shape = layout["chunks"]
        rows = np.ascontiguousarray(rows, dtype=layout["dtype"])
        while len(rows):
            chunk, offset = divmod(start, chunk_rows)
            piece, rows = rows[: chunk_rows - offset], rows[chunk_rows - offset :]
            with self._disk.editing(self.folder / chunk_name(name, chunk, len(row_shape))) as file:
                file.truncate(chunk_rows * piece[:1].nbytes)
                file.seek(offset * piece[:1].nbytes)
                file.write(piece.data)
            start += len(piece)

    def _write_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        with self._disk.editing(self.folder / STATE_FOLDER / name, afresh=True) as file:
            np.savez(file, allow_pickle=False, **arrays)

    def _write_entries(self, name: str) -> None:
        size, checksum = self._lasting[checksums_name(name)]
        new = np.array(self._entries[name][1:], checksums.ENTRY).tobytes()
        with self._disk.editing(self.folder / checksums_name(name)) as file:
            file.seek(size)
            file.write(new)
        self._lasting[checksums_name(name)] = [size + len(new), zlib.crc32(new, checksum)]
        del self._entries[name][:-1]

    def _check_in_rows(self, name: str, rows: Any) -> None:
        flat = rows.reshape(len(rows), math.prod(rows.shape[1:]))
        self._entries[name] += checksums.running_checksums(flat, self._entries[name][-1])

    def _check_in_constants(self) -> None:
        files = [LABELS_FILE, *(chunk_name(name, 0, 0) for name in COORDINATES)]
        if weights := self._attributes.get("designed_weights"):
            files.append(f"{STATE_FOLDER}/{weights}")
        self._lasting |= self._checksums(files)

    def _checksums(self, files: Sequence[str]) -> dict[str, list[int]]:
        return {name: checksums.file_checksum(self.folder / name) for name in files}

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            fix = "Choose another folder."
            if "checkpoint" in self._attributes and self._destination is None:
                fix = f"It holds {self._attributes['rounds']:,} rounds. Make room, then resume it."
            folder = self._destination or self.folder
            reason = error.strerror or error
            raise WriteError(f"Cannot write the trace in {folder}: {reason}. {fix}") from None
