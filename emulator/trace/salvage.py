"""The sound rounds of a damaged trace. The folder is left as it is."""

import json
from collections.abc import Hashable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.text import count
from emulator.trace import commit
from emulator.trace.checksums import DamageError, file_fault
from emulator.trace.contents import SERIES, Contents, Head
from emulator.trace.format import COMMIT_FILE, COORDINATES, LABELS_FILE
from emulator.trace.series import StoredSeries
from emulator.trace.trace import Trace


def salvaged(path: str | PathLike[str]) -> Trace:
    try:
        folder = commit.trace_folder(path)
        metadata, faults = commit.read_metadata(folder), []
    except DamageError as damage:
        folder = damage.folder
        metadata, faults = _from_copies(damage), [f"{COMMIT_FILE} was replaced by its copies"]
    attributes = metadata[".zattrs"]
    faults += commit.file_faults(folder, attributes)
    series = {name: StoredSeries(folder, name, metadata) for name in SERIES}
    losses = []
    for index, what in (("round", "iterates"), ("sample", "metrics")):
        together = [series[name] for name, dims in SERIES.items() if dims[0] == index]
        sound = np.ones(len(series[index]), dtype=bool)
        for one in together:
            rows, found = one.soundness()
            sound, faults = sound & rows, faults + found
        for one in together:
            one.keep(sound)
        if lost := int((~sound).sum()):
            losses.append(f"the {what} of {count(lost, 'round')}")
    try:
        head = commit.read_head(folder, attributes)
    except DamageError as damage:  # an .npz file has checksums of its own
        head = _head_from_rows(folder, attributes, series)
        faults.append(damage.fault)
        losses.append(f"the optimum, the counts by arc, and all after round {head.rounds:,}")
    if (labels := _labels(folder, attributes)) is None:
        labels = list(range(len(head.x)))
        faults.append(f"{LABELS_FILE} cannot be used")
        losses.append("the agents' names, which are numbers here")
    if faults:
        by_file = list({fault.split()[0]: fault for fault in reversed(faults)}.values())[::-1]
        more = f", and {count(len(by_file) - 5, 'more file')}" if len(by_file) > 5 else ""
        finding = (
            f"Salvaged from a damaged trace: {'; '.join(by_file[:5])}{more}. "
            f"Left out: {'; '.join(losses) or 'nothing'}."
        )
        head = replace(head, findings=[*head.findings, finding])
    return Trace(Contents(head, labels, series, {name: len(series[name]) for name in SERIES}))


def _from_copies(damage: DamageError) -> dict[str, Any]:
    arrays = [f"{name}/{key}" for name in (*COORDINATES, *SERIES) for key in (".zattrs", ".zarray")]
    try:
        with commit.reading(damage.folder, COMMIT_FILE):
            keys = ".zgroup", *arrays, ".zattrs"
            copies = {key: json.loads((damage.folder / key).read_bytes()) for key in keys}
            return commit.checked_metadata(damage.folder, copies)
    except DamageError:
        raise _nothing_sound(damage.folder, f"{damage.fault}, and its copies fail too") from None


def _labels(folder: Path, attributes: dict[str, Any]) -> list[Hashable] | None:
    expected = attributes.get("checksums", {}).get(LABELS_FILE)
    if expected and file_fault(folder, LABELS_FILE, expected):
        return None
    try:
        return commit.read_labels(folder)
    except DamageError:
        return None


def _head_from_rows(
    folder: Path, attributes: dict[str, Any], series: dict[str, StoredSeries]
) -> Head:
    """That of the last round with sound iterates and metrics, at which the series are cut."""
    indices = {index: series[index][:] for index in ("round", "sample")}
    whole = np.intersect1d(*indices.values())
    if not len(whole):
        raise _nothing_sound(folder, "no round has both sound iterates and sound metrics")
    last = int(whole[-1])
    for name, dims in SERIES.items():
        series[name].keep(indices[dims[0]] <= last)
    x = series["x"][-1]
    columns = 3 if "metric_names" in attributes else 2
    values = {
        "status": "interrupted",
        "rounds": last,
        "findings": [],
        "events": [event for event in attributes["events"] if event["round"] < last],
        **{name: series[name][-1] for name in ("x", "w", "metrics")},
        "present": np.flatnonzero(~np.isnan(x).all(axis=1)),
        "optima": np.full((1, x.shape[1]), np.nan),
        "optima_from": np.zeros(1, dtype=np.int64),
        "link_ends": np.zeros((0, 2), dtype=np.int64),
        "link_counts": np.zeros((0, columns), dtype=np.int64),
        "open_arcs": np.zeros((0, 0), dtype=bool),
        "open_from": np.zeros(0, dtype=np.int64),
    }
    return commit.head_of(attributes | values)


def _nothing_sound(folder: Path, why: str) -> InputError:
    return InputError(
        f"Nothing in {folder} can be shown to be sound: {why}. Copy the whole folder again, hidden "
        "files included, or repeat the run."
    )
