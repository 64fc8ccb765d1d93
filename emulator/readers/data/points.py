"""`read_points`: the rows of a table as points, for a geometric median."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.arrays import Floats
from emulator.errors import InputError, check_choice
from emulator.readers.data import features as prepare
from emulator.readers.data.columns import Columns
from emulator.readers.data.sources import FileOptions, load, naming_source
from emulator.readers.reporting import check_limit, log, quote, quote_some
from emulator.text import count


@dataclass(frozen=True, eq=False)
class Points:
    """A row of `points` for each point, the names of its `columns`, and how it was read."""

    points: Floats
    columns: list[str]
    notes: list[str]


def read_points(
    source: Any,
    *,
    features: list[str | int] | None = None,
    exclude: list[str | int] | None = None,
    missing: Literal["refuse", "drop", "mean"] = "refuse",
    format: Literal["table", "libsvm"] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> Points:
    """Read points from any source that `read_dataset` takes, with the same options.

    Args:
        features: The columns that hold coordinates. By default they are all but the source's own
            targets and, in a file or data frame, a first column of ids or names.
        exclude, missing, format: As for `read_dataset`.
        encoding, separator, decimal, header, sheet, variable: As for `read_dataset`.
    """
    check_choice("missing", missing, ("refuse", "drop", "mean"))
    if isinstance(source, Points):
        source = source.points
    options = FileOptions(format, encoding, separator, decimal, header, sheet, variable)
    notes: list[str] = []
    with naming_source(source):
        columns = load(source, options, None, notes)
        left_out = set(prepare.positions("exclude", exclude, columns.names))
        chosen = prepare.positions("features", features, columns.names)
        if features is None:
            chosen = [p for p in range(len(columns.names)) if p != columns.target]
            is_table = columns.lines is not None or hasattr(source, "iloc")
            if is_table and len(chosen) > 1 and 0 not in left_out and _starts_with_ids(columns):
                left_out.add(0)
                notes.append(
                    f"Left out the first column, {quote(columns.names[0])}, which labels the "
                    "points. If it is a coordinate, list it in `features`."
                )
        chosen = [position for position in chosen if position not in left_out]
        if not chosen:
            raise InputError("No coordinates are left. Check `features` and `exclude`.")
        if refusal := prepare.text_refusal(columns, chosen, "choose the coordinates by `features`"):
            raise InputError(refusal)
        kept = prepare.choose_rows(columns, chosen, [], missing, notes)
        check_limit(len(kept) * len(chosen), limits.MAX_NUMBERS, "coordinates")
        points, names, _ = prepare.feature_matrix(columns, chosen, kept, notes)
    notes.append(f"Read {count(points.shape[0], 'point')} from the columns {quote_some(names)}.")
    log(notes)
    return Points(points.toarray() if sparse.issparse(points) else points, names, notes)


def _starts_with_ids(columns: Columns) -> bool:
    if 0 in columns.words:
        return not columns.words[0].mostly_numbers
    if prepare.is_id(columns) or prepare.is_row_names(columns):
        return True
    if columns.names[0].lower() in ("x", "x0", "x1"):
        return False
    if prepare.counts_rows(columns):
        return True
    values = columns.values(0)
    rising = np.array_equal(values, np.round(values)) and (values[1:] > values[:-1]).all()
    if rising and len(values) > 4 and columns.names[0] == "0":
        raise InputError(
            "The first column holds rising whole numbers, which may be ids or a coordinate. "
            "Set exclude = [0] for ids, or list the coordinates in `features`."
        )
    return False
