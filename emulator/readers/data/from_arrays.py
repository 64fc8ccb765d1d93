"""Columns from arrays, data frames, the variables of a file and scikit-learn's bundled sets."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.readers.cells import decimal_mark
from emulator.readers.data.columns import Columns, Words, gather, parse_column
from emulator.readers.reporting import check_limit, quote
from emulator.readers.variables import Variables, is_named, is_numeric

BUNDLED = ("breast_cancer", "diabetes", "digits", "iris", "wine")

_FEATURE_NAMES = ("x", "a", "data", "features", "fea", "xtrain", "x_train", "inputs")
_TARGET_NAMES = ("y", "b", "target", "targets", "label", "labels", "gnd", "ytrain", "y_train")


def bundled_columns(name: str, notes: list[str]) -> Columns:
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    notes.append(f"Loaded scikit-learn's bundled set {name!r}.")
    features = Columns(list(map(str, bunch.feature_names)), bunch.data)
    return with_target(features, bunch.target)


def array_columns(source: Any, as_column: bool = False) -> Columns:
    """`as_column` lets a vector stand for a single column."""
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        parsed = [_column(source.iloc[:, i]) for i in range(source.shape[1])]
        types = enumerate(source.dtypes)
        nominal = {i: len(kind.categories) for i, kind in types if kind.name == "category"}
        return replace(gather(list(map(str, source.columns)), parsed, len(source)), nominal=nominal)
    array = source if sparse.issparse(source) else _as_array(source)
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return gather(names, [_column(array[name]) for name in names], len(array))
    if array.ndim == 1 and as_column:
        array = array.reshape(-1, 1)
    if array.ndim != 2:
        raise InputError(
            "Expected a path, a table with a row for each sample, or a (features, targets) pair; "
            f"got a {type(source).__name__} of shape {array.shape}."
        )
    check_limit(array.shape[1], limits.MAX_DIM, "columns")
    names = [str(position) for position in range(array.shape[1])]
    if sparse.issparse(array):
        _check_real(array)
        return Columns(names, sparse.csr_array(array, dtype=float))
    check_limit(array.size, limits.MAX_NUMBERS, "numbers")
    if is_numeric(array):
        return Columns(names, array.astype(float))
    return gather(names, [_column(column) for column in array.T], len(array))


def with_target(features: Columns, targets: Any, name: str = "target") -> Columns:
    """The features with the targets as a last column."""
    rows, width = features.numbers.shape
    if sparse.issparse(targets) and min(targets.shape) == 1:
        targets = targets.toarray()
    values = _as_array(targets)
    if values.shape not in ((rows,), (rows, 1), (1, rows)):
        cause = f"The features have {rows:,} rows, but the targets have the shape {values.shape}."
        raise InputError(f"{cause} Give one target for each row.")
    column = _column(targets if hasattr(targets, "isna") and values.ndim == 1 else values.ravel())
    last = gather(["target"], [column], rows)
    if sparse.issparse(features.numbers):
        numbers = sparse.hstack([features.numbers, sparse.csr_array(last.numbers)], format="csr")
    else:
        numbers = np.hstack([features.numbers, last.numbers])
    words = features.words | ({width: last.words[0]} if last.words else {})
    names = [*features.names, name]
    return replace(features, names=names, numbers=numbers, words=words, target=width)


def variable_columns(
    variables: Variables, variable: str | None, target: str | int | None, notes: list[str]
) -> Columns:
    """Features from one variable, and targets from another if there is one that fits."""
    others = [name for name in variables.arrays if name != target]
    matrices = [name for name in others if _is_matrix(variables.arrays[name])]
    usual = [name for name in matrices or others if is_named(name, _FEATURE_NAMES)]
    name = variables.choose(variable, "the matrix of features", others, matrices, usual)
    goal = _target_variable(variables, name, target)
    matrix, targets, groups = variables.arrays[name], variables.arrays.get(goal), None
    of_targets = f", targets from {quote(goal)}" if goal else ""
    notes.append(f"Of {variables}, read features from {quote(name)}{of_targets}.")
    if matrix.dtype == object:
        matrix, targets, sizes = _stacked(matrix, targets)
        groups = np.repeat([f"cell {cell + 1}" for cell in range(len(sizes))], sizes)
        notes.append(f"Joined the {len(sizes):,} cells of {quote(name)}, each as a group of rows.")
    elif _is_transposed(matrix, targets):
        notes.append(f"Transposed {quote(name)}, which has a column for each target.")
        matrix = matrix.T
    columns = replace(array_columns(matrix, as_column=True), groups=groups)
    return with_target(columns, targets, goal) if goal else columns


def _target_variable(variables: Variables, features: str, target: str | int | None) -> str:
    """The one that is given, or has a usual name, or has a value for each row."""
    names = [name for name in (*variables.arrays, *variables.unread) if name != features]
    if target is not None:
        return variables.check_read(str(target), "target") if target in names else ""
    usual = [name for name in names if is_named(name, _TARGET_NAMES)]
    readable = [name for name in usual if name in variables.arrays]
    found = readable or usual or _vectors(variables, features) or [""]
    if len(found) > 1:
        raise InputError(f"Set `target` to the targets' variable among {variables}.", key="target")
    return variables.check_read(found[0], "target")


def _vectors(variables: Variables, features: str) -> list[str]:
    """The variables with a number for each row, or else with a class: words that repeat."""
    rows = variables.arrays[features].shape[:1]
    shapes = rows, (*rows, 1), (1, *rows)
    vectors = [(n, a) for n, a in variables.arrays.items() if a.shape in shapes and n != features]
    numbers = [n for n, a in vectors if a.dtype.kind in "biufO" and not _is_matrix(a)]
    return numbers or [n for n, a in vectors if a.dtype.kind == "U" and len(set(a.flat)) < a.size]


def _is_matrix(array: Any) -> bool:
    if array.dtype == object:
        return any(map(_is_matrix, array))
    return array.ndim == 2 and min(array.shape) > 1


def _is_transposed(matrix: Any, targets: Any) -> bool:
    size = None if targets is None else max(targets.shape, default=0)
    return matrix.ndim == 2 and matrix.shape[0] != size == matrix.shape[1]


def _stacked(cells: Any, targets: Any) -> tuple[Any, Any, list[int]]:
    """The cells' rows one below another, their targets, and how many rows each cell has."""
    if targets is not None and targets.dtype == object:
        if any(map(_is_transposed, cells, targets)):
            cells = [cell.T for cell in cells]
        if [cell.shape[0] for cell in cells] != [np.prod(part.shape) for part in targets]:
            raise InputError("The cells of features and of targets differ in size. Mend them.")
        targets = np.concatenate([sparse.coo_array(part).toarray().ravel() for part in targets])
    filled = [cell for cell in cells if cell.shape[0]]
    if len({cell.shape[1] for cell in filled}) != 1:
        raise InputError("The cells of features differ in width. Give each the same columns.")
    is_sparse = any(map(sparse.issparse, filled))
    matrix = sparse.vstack(list(map(sparse.csr_array, filled))) if is_sparse else np.vstack(filled)
    return matrix, targets, [cell.shape[0] for cell in cells]


def _as_array(source: Any) -> np.ndarray:
    if np.ma.isMaskedArray(source):
        return np.where(np.ma.getmaskarray(source), np.nan, source.data)
    try:
        return np.asarray(source)
    except ValueError:
        raise InputError("The rows differ in length. Give every row the same columns.") from None


def _check_real(values: Any) -> None:
    if values.dtype.kind in "cV":
        raise InputError(f"Values of the type {values.dtype} are not data. Give real numbers.")


def _column(values: Any) -> Floats | Words:
    _check_real(values)
    if hasattr(values, "isna"):
        if is_numeric(values):
            return values.to_numpy(dtype=float, na_value=np.nan)
        values = np.where(values.isna(), None, values.astype(object))
    if values.ndim != 1:
        raise InputError("A column holds arrays. Give one value in each cell.")
    if is_numeric(values):
        return values.astype(float)
    cells = (v.decode("latin-1") if isinstance(v, bytes) else v for v in values)
    words = ["" if cell is None else str(cell).strip() for cell in cells]
    return parse_column(words, decimal_mark(zip(words), "row {}".format))
