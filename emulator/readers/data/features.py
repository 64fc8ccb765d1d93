"""From chosen columns to a matrix of finite numbers, by the user's rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.arrays import Integers, Mask
from emulator.errors import InputError
from emulator.readers.cells import as_cell, find_name, plain_name
from emulator.readers.data.columns import Columns, Words
from emulator.readers.reporting import check_limit, quote, quote_some
from emulator.text import count

Choice = Sequence[str | int] | str | None

_ID_NAMES = {"id", "index", "idx", "no", "nr", "row", "rowid", "rownames", "node", "nodeid"}


def positions(option: str, choice: Choice, names: list[str]) -> list[int]:
    if choice is None:
        return []
    wanted = [choice] if isinstance(choice, str) or not np.iterable(choice) else list(choice)
    return list(dict.fromkeys(find_name(option, name, names) for name in wanted))


def counts_rows(columns: Columns) -> bool:
    """Whether the first column is 0, 1, 2, ... or 1, 2, 3, ..."""
    values, rows = columns.values(0), np.arange(columns.numbers.shape[0])
    return len(rows) > 2 and any(np.array_equal(values, rows + first) for first in (0, 1))


def is_row_names(columns: Columns) -> bool:
    """Whether the first column is the index that pandas and R write without a name."""
    if columns.names[0] not in ("", "Unnamed: 0", "rownames") or len(columns.names) < 2:
        return False
    values = columns.values(0)
    whole = 0 in columns.words or np.array_equal(values, np.round(values))
    return whole and len(set(values)) == len(values)


def is_id(columns: Columns) -> bool:
    return plain_name(columns.names[0]) in _ID_NAMES


def recode_truth(columns: Columns, chosen: list[int], notes: list[str]) -> None:
    for position in [p for p in chosen if p in columns.words]:
        cells = [cell.lower() for cell in columns.words[position].cells]
        if set(cells) <= {"true", "false", ""}:
            columns.numbers[:, position] = [cell == "true" if cell else np.nan for cell in cells]
            del columns.words[position]
            notes.append(f"Read true as 1 and false as 0 in {quote(columns.names[position])}.")


def recode_nominals(columns: Columns, chosen: list[int], text: str) -> None:
    """Categories that are written as numbers become words. Two are as good as a number."""
    for position in [p for p in chosen if p in columns.nominal and p not in columns.words]:
        if columns.nominal[position] > 2 and text == "refuse":
            raise InputError(
                f"The column {quote(columns.names[position])} is declared to hold categories, so "
                'its numbers are no amounts. Set text = "one-hot" or "drop", or `exclude` it.'
            )
        if columns.nominal[position] > 2 or text == "one-hot":
            words = ["" if np.isnan(n) else as_cell(n) for n in columns.values(position).tolist()]
            columns.words[position] = Words(np.array(words, dtype=object), 0, False)


def text_refusal(columns: Columns, chosen: list[int], fix: str) -> str | None:
    wordy = [position for position in chosen if position in columns.words]
    if not wordy:
        return None
    position = max(wordy, key=lambda p: columns.words[p].mostly_numbers)
    words, name = columns.words[position], quote(columns.names[position])
    found = f"{columns.where(words.example)}: {quote(words.cells[words.example])} in column {name}"
    if words.mostly_numbers:
        return f"{found} is not a number, unlike most of that column. Mend it, or {fix}."
    names = quote_some(columns.names[p] for p in wordy)
    return f"{found} is not a number. For the text in {names}, {fix}."


def find_gaps(columns: Columns, chosen: list[int]) -> tuple[Mask, str]:
    """Which rows lack a value in the chosen columns, and that in words. Refuses infinities."""
    part = columns.numbers[:, chosen]
    if sparse.issparse(part):
        entries = part.tocoo()
        odd = ~np.isfinite(entries.data)
        rows, places, values = entries.row[odd], entries.col[odd], entries.data[odd]
    else:
        rows, places = np.nonzero(~np.isfinite(part))
        values = part[rows, places]
    if np.isinf(values).any():
        first = np.isinf(values).argmax()
        row, name = columns.where(rows[first]), quote(columns.names[chosen[places[first]]])
        raise InputError(f"{row}: The value in column {name} is infinite. Mend or remove it.")
    incomplete = np.zeros(part.shape[0], bool)
    incomplete[rows] = True
    gappy = {chosen[place] for place in np.unique(places)}
    for position in columns.words.keys() & chosen:
        if (missing := columns.missing(position)).any():
            incomplete |= missing
            gappy.add(position)
    names = quote_some(columns.names[position] for position in sorted(gappy))
    gaps = f"{int(incomplete.sum()):,} of {count(len(incomplete), 'row')} with no value in {names}"
    return incomplete, gaps if gappy else ""


def choose_rows(
    columns: Columns, chosen: list[int], needed: list[int], missing: str, notes: list[str]
) -> Mask:
    incomplete, gaps = find_gaps(columns, chosen + needed)
    if missing == "mean":  # A target, a group or a weight is never made up.
        incomplete, gaps = find_gaps(columns, needed)
    if gaps:
        row = columns.where(int(incomplete.argmax()))
        if incomplete.all():
            raise InputError(f"No row is complete: {gaps}. Use `exclude` for an empty column.")
        if missing == "refuse":
            raise InputError(f'{row}: A value is missing ({gaps}). Set missing = "drop" or "mean".')
        notes.append(f"Dropped {gaps}, from {row}.")
    return ~incomplete


def feature_matrix(
    columns: Columns, chosen: list[int], kept: Mask, notes: list[str]
) -> tuple[Any, list[str], tuple[Integers, Integers]]:
    """The kept rows of the chosen columns, words as one-hot columns and gaps as means.

    With it come the columns' names, and the rows and columns of the gaps.
    """
    matrix = columns.numbers[:, chosen][kept]
    names = [columns.names[position] for position in chosen]
    if columns.words.keys() & chosen:
        matrix, names = _one_hot(columns, chosen, kept, matrix, notes)
    values = matrix.data if sparse.issparse(matrix) else matrix
    gaps = np.isnan(values)
    if sparse.issparse(matrix):
        rows = np.searchsorted(matrix.indptr, np.flatnonzero(gaps), side="right") - 1
        places = matrix.indices[gaps]
    else:
        rows, places = np.nonzero(gaps)
    if gaps.any():
        present = matrix.shape[0] - np.bincount(places, minlength=len(names))
        if not present.all():
            raise InputError(f"The column {quote(names[present.argmin()])} is empty; `exclude` it.")
        values[gaps] = 0
        values[gaps] = (matrix.sum(axis=0) / present)[places]
        filled = quote_some(names[place] for place in np.unique(places))
        notes.append(f"Filled {count(len(places), 'missing value')} with the mean, in {filled}.")
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix), names, (rows, places)
    # Several of scikit-learn's solvers take only 32-bit indices.
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix, names, (rows, places)


def _one_hot(
    columns: Columns, chosen: list[int], kept: Mask, matrix: Any, notes: list[str]
) -> tuple[Any, list[str]]:
    blocks: list[np.ndarray] = []
    names: list[str] = []
    for place, position in enumerate(chosen):
        name = columns.names[position]
        if position not in columns.words:
            blocks.append(matrix[:, [place]])
            names.append(name)
            continue
        cells = columns.words[position].cells[kept]
        kinds = {kind: code for code, kind in enumerate(sorted(set(cells) - {""}))}
        what = f"numbers with a column for each value of {quote(name)}"
        check_limit(len(cells) * (len(names) + len(kinds)), limits.MAX_NUMBERS, what)
        codes = np.array([kinds.get(cell, -1) for cell in cells])[:, None]
        blocks.append(np.where(codes < 0, np.nan, codes == np.arange(len(kinds))))
        names += [f"{name}={kind}" for kind in kinds]
        notes.append(f"Made a 0/1 column for each value of {quote(name)}: {quote_some(kinds)}.")
    return np.hstack(blocks), names


def standardized(matrix: Any, notes: list[str]) -> Any:
    """Columns with standard deviation 1. Constant columns are not scaled."""
    from sklearn.preprocessing import StandardScaler

    is_sparse = sparse.issparse(matrix)
    if abs(matrix).max() > 1e150:
        raise InputError("Values beyond 1e150 are too large to standardize. Scale them first.")
    scaled = StandardScaler(with_mean=not is_sparse).fit_transform(matrix)
    if is_sparse:
        notes.append("Scaled each feature to deviation 1, but did not centre it, to stay sparse.")
        return sparse.csr_array(scaled)
    notes.append("Standardized each feature to mean 0 and deviation 1.")
    return scaled


def with_ones(matrix: Any) -> Any:
    ones = np.ones((matrix.shape[0], 1))
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, sparse.csr_array(ones)], format="csr")
    return np.hstack([matrix, ones])
