"""`read_dataset`: features and targets, with every choice stated."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError, check_choice
from emulator.readers.cells import find_name
from emulator.readers.data import features as prepare
from emulator.readers.data.classes import AS_WRITTEN, two_classes
from emulator.readers.data.columns import Columns
from emulator.readers.data.features import Choice
from emulator.readers.data.sources import FileOptions, load, naming_source
from emulator.readers.data.weights import row_weights, weight_column
from emulator.readers.files import FilePath
from emulator.readers.reporting import check_optional_flag, log, quote, quote_some
from emulator.text import count


class Dataset(tuple[Any, Floats]):
    """A (features, targets) pair that also knows how it was read.

    `notes` are sentences for the user, `columns` the features' names, `groups` each row's value
    in the column `by` (or None), `weights` each row's `sample_weight` (or None), and `intercept`
    says that the last feature is a column of ones.
    """

    notes: list[str]
    columns: list[str]
    groups: np.ndarray | None
    weights: Floats | None = None
    intercept: bool
    # The rows and columns of the features that missing="mean" filled in.
    _filled: tuple[Integers, Integers] = (np.zeros(0, np.int64), np.zeros(0, np.int64))

    def __new__(
        cls,
        features: Any,
        targets: Floats,
        *,
        notes: Sequence[str] = (),
        columns: Sequence[str] = (),
        groups: np.ndarray | None = None,
        weights: Floats | None = None,
        intercept: bool = False,
    ) -> Self:
        self = super().__new__(cls, (features, targets))
        self.notes, self.intercept = list(notes), intercept
        self.groups, self.weights = groups, weights
        self.columns = list(columns) or [str(i) for i in range(features.shape[1])]
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self[0], self[1]

    def __repr__(self) -> str:
        kind = "sparse" if sparse.issparse(self.features) else "dense"
        return f"<Dataset of {self.features.shape[0]:,} × {len(self.columns):,}, {kind}>"

    @property
    def features(self) -> Any:
        return self[0]

    @property
    def targets(self) -> Floats:
        return self[1]


def read_dataset(
    source: FilePath | ArrayLike | sparse.sparray | sparse.spmatrix | tuple[object, object],
    *,
    target: str | int | None = None,
    features: list[str | int] | None = None,
    exclude: list[str | int] | None = None,
    by: str | int | None = None,
    sample_weight: str | int | ArrayLike | None = None,
    missing: Literal["refuse", "drop", "mean"] = "refuse",
    text: Literal["refuse", "drop", "one-hot"] = "refuse",
    positive: str | float | bool | None = None,
    standardize: bool = False,
    intercept: bool = False,
    format: Literal["table", "libsvm"] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    width: int | None = None,
    zero_based: bool | None = None,
) -> Dataset:
    """Read features and targets. Sparse data stays sparse, except from ARFF.

    Columns and sheets are given by name, or by position from 0. Titles, comments, units, totals and
    the row names of R and pandas are skipped. A column in one currency, in percent, or with
    negatives written as (5) or 5- is read as numbers, so 50% is 0.5.

    In a .mat or .npz file, the features are the only matrix or the one with a usual name, such as
    X. The targets have a usual name, such as y, or are the only variable with a value for each row.
    A cell array of matrices is joined, and a problem gives each cell to one agent unless you set
    `deal`.

    Every reader takes a file that is packed with gzip, bzip2 or xz, or is the one data file in a
    zip or tar archive. It opens only local files, unpickles nothing and expands no XML entities. It
    refuses more than 1 GiB when unpacked, 100 million cells, 10 million features, or 500 million
    numbers in a dense array.

    Args:
        source: A LIBSVM, CSV, TSV, Excel, ARFF, Parquet, .npy, .npz or .mat file; a data frame; a
            2-D array; (features, targets); or one of scikit-learn's "breast_cancer", "diabetes",
            "digits", "iris" and "wine". Parquet needs the extra `parquet`, and MATLAB 7.3 the extra
            `matlab`.
        target: The column, or the file's variable, to predict. By default the last column.
        features: The columns to use. By default all the others.
        exclude: Columns not to use.
        by: A column that says which agent holds a row. If its values are the agents' names, in any
            letter case, a problem gives each agent its own rows. Otherwise the k-th value to appear
            goes to the k-th agent, and with more values than agents, whole groups are spread to
            even out the rows.
        sample_weight: A column, or a number for each row of the source, that says how much the row
            counts. It goes to `.weights`.
        missing: Refuse rows with missing values, drop them, or fill in the column's mean. A target
            is never filled in.
        text: Refuse columns of text, drop them, or make a 0/1 column for each value. A column that
            ARFF or a data frame declares as categories counts as text, even if its values are
            numbers. With only two such values it stays a number, unless this is "one-hot".
        positive: The class that becomes +1; all others become -1. Two classes, in any spelling,
            need no option.
        standardize: Give each feature mean 0 and deviation 1. Sparse data is only scaled.
        intercept: Append a column of ones, which the ready-made problems do not penalize.
        format: The kind of a text file, if the reader cannot tell or is wrong.
        encoding: The text's encoding, such as "cp1251". UTF-8, UTF-16 and an encoding that the file
            declares are recognized, and other Western text is read as Windows-1252.
        separator: The character between cells. Commas, semicolons, tabs, bars and spaces are
            recognized.
        decimal: The decimal mark. By default it is the one that some cell proves. If none does, a
            number such as 1,234 is refused.
        header: Whether a table's first row names its columns. By default the reader finds out.
        sheet: The sheet of a workbook, if it has several tables.
        variable: The matrix to read from a .mat or .npz file, if several fit.
        width: The number of features of a LIBSVM file, if its last ones are never used.
        zero_based: Whether a LIBSVM file's indices start at 0. By default as its comments say, or
            else if some index is 0.

    Returns:
        A pair (features, targets) of finite numbers. Its `notes` say how it was read, `columns`
        names the features, `groups` holds the column `by`, and `weights` the rows' weights.

    Raises:
        InputError: If the source cannot be read, is ambiguous, or has text or gaps that no option
            deals with. The message names the line, and the option that settles it.

    Example:
        >>> import emulator as em
        >>> features, targets = em.read_dataset("iris", positive=0, standardize=True)
        >>> features.shape, int((targets == 1).sum())
        ((150, 4), 50)
    """
    check_choice("missing", missing, ("refuse", "drop", "mean"))
    check_choice("text", text, ("refuse", "drop", "one-hot"))
    check_optional_flag("standardize", standardize)
    check_optional_flag("intercept", intercept)
    options = FileOptions(
        format, encoding, separator, decimal, header, sheet, variable, width, zero_based
    )
    earlier = source if isinstance(source, Dataset) else None
    if earlier is not None and sample_weight is None:
        sample_weight = earlier.weights
    notes: list[str] = []
    with naming_source(source):
        columns = load(source, options, target, notes)
        group = None if by is None else find_name("by", by, columns.names)
        weight = weight_column(sample_weight, columns)
        goal = _choose_target(columns, target, {group: "`by`", weight: "`sample_weight`"}, notes)
        if goal == weight:
            cause = f"{quote(columns.names[goal])} is the target, so it holds no weights."
            raise InputError(f"{cause} Choose another column.", key="sample_weight")
        needed = [position for position in (goal, group, weight) if position is not None]
        chosen = _choose_features(columns, features, exclude, needed, notes)
        chosen = _with_text_settled(columns, chosen, needed, text, notes)
        # An earlier intercept is set aside, so that it is not standardized and stays last.
        if earlier is not None and earlier.intercept:
            chosen, intercept = [p for p in chosen if p != len(earlier.columns) - 1], True
        kept = prepare.choose_rows(columns, chosen, needed, missing, notes)
        if not chosen:
            cause = f"No features are left beside the target {quote(columns.names[goal])}."
            raise InputError(f"{cause} Check `features`, `exclude`, `text` and `separator`.")
        targets = _targets(columns, goal, kept, positive, notes)
        weights = row_weights(sample_weight, columns, kept)
        matrix, names, filled = prepare.feature_matrix(columns, chosen, kept, notes)
        if standardize:
            matrix = prepare.standardized(matrix, notes)
    if intercept:
        matrix, names = prepare.with_ones(matrix), [*names, "intercept"]
        if earlier is None or not earlier.intercept:
            notes.append("Appended a column of ones as the intercept.")
    groups = columns.groups if group is None else columns.values(group)
    groups = None if groups is None else as_labels(groups[kept])
    if earlier is None or notes:
        rows = count(len(targets), "row")
        notes.append(f"The data has {rows} and {count(len(names), 'feature')}.")
    log(notes)
    notes = notes if earlier is None else earlier.notes + notes
    data = Dataset(matrix, targets, notes=notes, columns=names, groups=groups, intercept=intercept)
    data.weights, data._filled = weights, filled
    return data


def _choose_target(
    columns: Columns, target: str | int | None, taken: dict[int | None, str], notes: list[str]
) -> int:
    if target is not None:
        return find_name("target", target, columns.names)
    if columns.target is not None:
        return columns.target
    position, passed = len(columns.names) - 1, []
    while position in taken and position > 0:
        passed.append(taken[position])
        position -= 1
    which = f" but {' and '.join(passed)}" if passed else ""
    name = quote(columns.names[position])
    notes.append(f"The target is the last column{which}, {name}. Set `target` for another.")
    return position


def _choose_features(
    columns: Columns, features: Choice, exclude: Choice, needed: list[int], notes: list[str]
) -> list[int]:
    names = columns.names
    left_out = {*needed, *prepare.positions("exclude", exclude, names)}
    if features is not None:
        chosen = prepare.positions("features", features, names)
        if clash := [names[p] for p in chosen if p in needed]:
            roles = "`target`, `by` or `sample_weight`"
            raise InputError(f"{quote(clash[0])} is the {roles}, so it is no feature.")
    else:
        chosen = list(range(len(names)))
        if 0 not in left_out and prepare.is_row_names(columns):
            left_out.add(0)
            notes.append("Left out the first column, which has no name and labels the rows.")
        elif 0 not in left_out and (prepare.is_id(columns) or prepare.counts_rows(columns)):
            notes.append(f"{quote(names[0])} looks like a row's id. If so, `exclude` it.")
        if columns.target is not None and columns.target not in left_out:
            left_out.add(columns.target)
            notes.append("The source's own targets are not used, not even as a feature.")
        if blank := [p for p, name in enumerate(names) if not name and columns.missing(p).all()]:
            left_out.update(blank)
            notes.append(f"Left out {count(len(blank), 'empty column')}.")
    return [position for position in chosen if position not in left_out]


def _with_text_settled(
    columns: Columns, chosen: list[int], needed: list[int], text: str, notes: list[str]
) -> list[int]:
    names = columns.names
    prepare.recode_nominals(columns, chosen, text)
    prepare.recode_truth(columns, chosen, notes)
    wordy = [position for position in chosen if position in columns.words]
    if text == "refuse" and wordy:
        fix = 'set text = "drop" or "one-hot", or choose `features`'
        refusal = prepare.text_refusal(columns, chosen, fix)
        gaps = prepare.find_gaps(columns, chosen + needed)[1]
        raise InputError(f"{refusal}" + (f" There are also {gaps} (see `missing`)." * bool(gaps)))
    for position in wordy:
        if (words := columns.words[position]).mostly_numbers:
            notes.append(
                f"{quote(names[position])} is mostly numbers, but counts as text because of "
                f"{quote(words.cells[words.example])} in {columns.where(words.example)}."
            )
    if text == "drop" and wordy:
        notes.append(f"Dropped the text in {quote_some(names[p] for p in wordy)}.")
        return [position for position in chosen if position not in columns.words]
    return chosen


def _targets(
    columns: Columns, position: int, kept: Mask, positive: Any, notes: list[str]
) -> Floats:
    values = columns.values(position)[kept]
    words = columns.words.get(position)
    if words is None and positive is None:
        return values
    names_class = positive is not None and positive is not AS_WRITTEN
    if words is not None and words.mostly_numbers and not names_class and len(set(values)) > 2:
        raise InputError(prepare.text_refusal(columns, [position], "choose another `target`"))
    if positive is AS_WRITTEN:
        return values
    labels, note = two_classes(values, positive)
    notes.extend([note] if note else [])
    return labels


def as_labels(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OUS":
        return values.astype(str)
    whole = np.array_equal(values, np.round(values)) and abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values
