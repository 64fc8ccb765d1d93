"""The links in a square matrix: which entries count, and their direction."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers.cells import as_cell
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import check_limit, quote

ENTRIES = "entries"


def matrix_listing(
    matrix: Any, labels: Sequence[str], format: str, value: str | None, notes: list[str]
) -> Listing:
    """The links of a square array, dense or sparse."""
    check_labels(labels, "row")
    entries = matrix.tocoo() if sparse.issparse(matrix) else None
    values = matrix if entries is None else entries.data
    check_limit(int((kept := is_link(values, value)).sum()), limits.MAX_ARCS, "arcs")
    rows, places = np.nonzero(kept) if entries is None else (entries.row[kept], entries.col[kept])
    listing = empty_matrix(labels, format)
    listing.sources = [labels[row] for row in rows.tolist()]
    listing.targets = [labels[place] for place in places.tolist()]
    listing.columns[ENTRIES] = list(map(as_cell, values[kept].astype(float).tolist()))
    return finish(listing, value, notes)


def empty_matrix(labels: Sequence[str], format: str, name: str = ENTRIES) -> Listing:
    nodes: dict[str, dict[str, str]] = {label: {} for label in labels if label}
    return Listing(format, nodes, columns={name: []}, main_column=name, is_matrix=True)


def is_link(numbers: np.ndarray, value: str | None) -> np.ndarray:
    present = np.isfinite(numbers)
    if value == "loss":
        return present
    # Tables of measured latencies mark a failed measurement with -1.
    return present & (numbers > 0 if value in ("latency", "round trip") else numbers != 0)


def finish(listing: Listing, value: str | None, notes: list[str]) -> Listing:
    listing.one_way = [True] * len(listing.sources)
    order = {label: index for index, label in enumerate(listing.nodes)}
    links = zip(listing.sources, listing.targets, strict=True)
    if len({order[source] < order[target] for source, target in links if source != target}) == 1:
        listing.one_way = [None] * len(listing.sources)
        notes.append("Only one triangle is filled. For two-way links set directed = false.")
    absent = {"loss": "", "latency": "zero, negative, "}.get(value or "", "zero, ")
    notes.append(f"An entry that is {absent}empty or infinite is no link.")
    if value is None and set(listing.columns.get(ENTRIES, "0")) <= {"1"}:
        listing.columns, listing.main_column = {}, None
    return listing


def check_labels(labels: Sequence[str], side: str) -> None:
    if "" in labels:
        raise InputError(f"A {side} of the matrix has no label. Give it one, or remove it.")
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"Two {side}s have the label {quote(repeated[0])}. Give each its own.")
