"""The last commit of a stored trace: its metadata, and the files that this names."""

import json
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.trace.checksums import DamageError, commit_checksum, file_fault, unreadable
from emulator.trace.contents import METRICS, SERIES, Contents, Head
from emulator.trace.format import (
    COMMIT_FILE,
    FORMAT_VERSION,
    LABELS_FILE,
    STATE_FOLDER,
    decode_labels,
)
from emulator.trace.series import StoredSeries
from emulator.trace.trace import Trace


@dataclass(frozen=True)
class Commit:
    folder: Path
    metadata: dict[str, Any]
    head: Head

    @property
    def attributes(self) -> dict[str, Any]:
        return self.metadata[".zattrs"]

    def checkpoint(self) -> dict[str, Any]:
        return load_arrays(self.folder, self.attributes["checkpoint"])

    def designed_weights(self) -> dict[str, Any]:
        name = self.attributes.get("designed_weights")
        return {} if name is None else load_arrays(self.folder, name)

    def series(self) -> dict[str, StoredSeries]:
        with reading(self.folder, COMMIT_FILE):
            return {name: StoredSeries(self.folder, name, self.metadata) for name in SERIES}

    def trace(self, check_bytes: float = 0) -> Trace:
        """Rows are checked when they are read, and the first `check_bytes` of each array now."""
        series = self.series()
        for one in series.values():
            one.check(check_bytes)
        return Trace(Contents(self.head, read_labels(self.folder), series, self.attributes["rows"]))

    def damaged_copies(self) -> list[str]:
        """The metadata has a copy in each array's folder, which only other Zarr readers use."""
        # The attributes are read first, so that no other copy is older, even during a run.
        keys = sorted(self.metadata, key=lambda key: key != ".zattrs")
        copies = {key: _json_or_none(self.folder / key) for key in keys}
        texts = {key: json.dumps(original) for key, original in self.metadata.items()}
        differing = [key for key, copy in copies.items() if json.dumps(copy) != texts[key]]
        if not differing:
            return []
        # They are replaced after the commit, the attributes last, so a kill may leave them behind.
        serial, attributes = self.attributes["commit"], copies[".zattrs"]
        is_behind = isinstance(attributes, dict) and attributes.get("commit", serial) != serial
        if is_behind or read_metadata(self.folder)[".zattrs"]["commit"] != serial:
            return [key for key in differing if copies[key] is None]
        return differing


def trace_folder(path: str | PathLike[str]) -> Path:
    folder = Path(path).expanduser().absolute()
    if (folder / COMMIT_FILE).is_file():
        return folder
    if (folder / LABELS_FILE).is_file():
        raise DamageError(folder, f"it holds no trace to open, as {COMMIT_FILE} is missing")
    problem = "holds no trace" if folder.exists() else "does not exist"
    raise InputError(f"{path} {problem}. Give the folder that a run wrote with out (--out).")


def read_commit(folder: Path) -> Commit:
    """Every file is checked here, but for the chunks of the growing arrays."""
    failed = None
    while True:
        metadata = read_metadata(folder)
        attributes = metadata[".zattrs"]
        try:
            if fault := next(file_faults(folder, attributes), None):
                raise DamageError(folder, fault)
            return Commit(folder, metadata, read_head(folder, attributes))
        except DamageError:
            # A run that is still going may just have committed again.
            if failed == (serial := attributes.get("commit")):
                raise
            failed = serial


def read_metadata(folder: Path) -> dict[str, Any]:
    with reading(folder, COMMIT_FILE):
        return checked_metadata(folder, json.loads((folder / COMMIT_FILE).read_bytes())["metadata"])


def checked_metadata(folder: Path, metadata: dict[str, Any]) -> dict[str, Any]:
    attributes = metadata[".zattrs"]
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{folder} has trace format {version} by its {COMMIT_FILE}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade extrapush-emulator."
        )
    is_sealed = version > 1 or "checksum" in attributes
    if is_sealed and attributes.get("checksum") != commit_checksum(metadata):
        raise DamageError(folder, f"{COMMIT_FILE} fails its checksum")
    return metadata


def file_faults(folder: Path, attributes: dict[str, Any]) -> Iterator[str]:
    for name, expected in attributes.get("checksums", {}).items():
        if fault := file_fault(folder, name, expected):
            yield fault


def read_head(folder: Path, attributes: dict[str, Any]) -> Head:
    with reading(folder, f"{STATE_FOLDER}/{attributes.get('head')}"):
        return head_of(attributes | load_arrays(folder, attributes["head"]))


def head_of(values: dict[str, Any]) -> Head:
    if "metric_names" not in values:
        values = values | _added_since_format_1(values)
    values = _added_since_format_2(values) | values
    return Head(**{field.name: values[field.name] for field in fields(Head)})


def read_labels(folder: Path) -> list[Hashable]:
    with reading(folder, LABELS_FILE):
        return decode_labels((folder / LABELS_FILE).read_text(encoding="utf-8"))


def load_arrays(folder: Path, name: str) -> dict[str, Any]:
    name = f"{STATE_FOLDER}/{Path(name).name}"
    with reading(folder, name), (folder / name).open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


@contextmanager
def reading(folder: Path, name: str) -> Iterator[None]:
    """Blame the file for any failure to make sense of it."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise DamageError(folder, unreadable(name, error)) from None


def _added_since_format_1(values: dict[str, Any]) -> dict[str, Any]:
    counts = values["link_counts"]
    return {
        "metric_names": list(METRICS[: len(values["metrics"])]),
        "link_counts": np.column_stack([counts, counts[:, 0] * values["message_bytes"]]),
        "open_arcs": np.zeros((0, len(counts)), dtype=bool),
        "open_from": np.zeros(0, dtype=np.int64),
    }


def _added_since_format_2(values: dict[str, Any]) -> dict[str, Any]:
    return {
        "first_losses": np.zeros(len(values["link_counts"]), dtype=np.int64),
        "lies": np.zeros((0, 3), dtype=np.int64),
        "decisions": np.zeros(0),
        "decision_sizes": np.zeros(0, dtype=np.int64),
    }


def _json_or_none(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
