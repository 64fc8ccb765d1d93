"""Rows that no agent sees: reading them as the training rows are read, and judging a fit on them.

Whatever is learnt from data, such as the means that fill gaps and the scales that standardize, is
learnt from the training rows alone.
"""

import os
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError, name_some, refusing
from emulator.objectives.checks import Matrix
from emulator.readers import read_dataset
from emulator.readers.data import features as prepare
from emulator.readers.data.classes import AS_WRITTEN
from emulator.readers.data.dataset import Dataset
from emulator.readers.data.sources import FileOptions
from emulator.readers.data.weights import names_column, some_positive
from emulator.readers.reporting import check_optional_flag
from emulator.text import count

_OF_FILES = {option.name for option in fields(FileOptions)}
_OF_TABLES = {"target", "by", "features", "exclude"}


@dataclass(frozen=True, eq=False)
class Table:
    """Rows as they were read: not scaled, with no intercept, and with targets as written."""

    features: Matrix
    targets: Any
    columns: list[str]
    groups: Any
    weights: Floats | None
    filled: Matrix  # sparse, with 1 where the reader filled a gap

    def rows(self, kept: Mask) -> "Table":
        features, targets = self.features[kept], self.targets[kept]
        groups = None if self.groups is None else self.groups[kept]
        weights = None if self.weights is None else self.weights[kept]
        return Table(features, targets, self.columns, groups, weights, self.filled[kept])


def read_apart(
    data: Any, test: Any, reading: dict[str, Any], seed: int, by_class: bool
) -> tuple[Dataset, Dataset]:
    """The training rows and the held-out rows. Targets stay as written."""
    for flag in ("standardize", "intercept"):
        check_optional_flag(flag, reading.get(flag, False))
    first, read = _read(data, reading)
    notes = read.notes
    if isinstance(test, float):
        held = _choose(first.targets, test, seed, by_class)
        training, testing = first.rows(~held), first.rows(held)
        how = "at random" + ", in proportion from each class" * by_class
        notes.append(f"Held out {count(int(held.sum()), 'row')} {how} (see `seed`).")
    else:
        with refusing("test"):
            training, testing = first, _second_set(first, data, test, reading, notes)
    for table, row in ((training, "training row"), (testing, "held-out row")):
        if table.weights is not None:
            some_positive(table.weights, row)
    features, held_features = _refilled(training, testing)
    if reading.get("standardize"):
        features, held_features = _standardized(features, held_features, notes)
    columns, intercept = training.columns, bool(reading.get("intercept") or read.intercept)
    if intercept:
        features, held_features = prepare.with_ones(features), prepare.with_ones(held_features)
        columns = [*columns, "intercept"]
        notes += [] if read.intercept else ["Appended a column of ones as the intercept."]
    about: Any = {"columns": columns, "groups": training.groups, "intercept": intercept}
    dataset = Dataset(features, training.targets, notes=notes, weights=training.weights, **about)
    return dataset, Dataset(held_features, testing.targets, weights=testing.weights)


def _read(source: Any, reading: dict[str, Any]) -> tuple[Table, Dataset]:
    plain = {"standardize": False, "intercept": False, "positive": AS_WRITTEN}
    read = read_dataset(source, **(reading | plain))
    features, columns = read.features, read.columns
    if read.intercept:
        features, columns = features[:, :-1], columns[:-1]
    filled = sparse.csr_array((np.ones(len(read._filled[0])), read._filled), features.shape)
    return Table(features, read.targets, columns, read.groups, read.weights, filled), read


def _choose(targets: Any, share: float, seed: int, by_class: bool) -> Mask:
    """Which rows to hold out. Every class keeps a row for training."""
    total = len(targets)
    order: Integers = np.random.default_rng([seed, 1]).permutation(total)
    spare = order[1:]
    if by_class:
        order = order[np.argsort(targets[order], kind="stable")]
        spare = np.delete(order, np.unique(targets[order], return_index=True)[1])
    wanted = round(share * total)
    if not 0 < wanted <= len(spare):
        raise InputError(
            f"test = {share:g} holds out {wanted:,} of {count(total, 'row')}. It must hold out at "
            f"least one, and leave a row{' of each class' * by_class} for training.",
            key="test",
        )
    held = np.zeros(total, bool)
    held[spare[((np.arange(wanted) + 0.5) * len(spare) / wanted).astype(int)]] = True
    return held


def _second_set(
    first: Table, data: Any, test: Any, reading: dict[str, Any], notes: list[str]
) -> Table:
    files = [isinstance(source, str | os.PathLike) for source in (data, test)]
    # `width` is left out, since held-out rows may use features that the training rows never do.
    idle = {"width"} if files[1] else _OF_FILES | (_OF_TABLES if isinstance(test, tuple) else set())
    # An array of weights is the data's alone, and a pair lacks the other columns of a table.
    is_bare = isinstance(test, Dataset) or (isinstance(test, tuple) and not isinstance(data, tuple))
    if is_bare or not names_column(reading.get("sample_weight")):
        idle = idle | {"sample_weight"}
    second, read = _read(test, {key: reading[key] for key in reading.keys() - idle})
    notes += [f"Held-out rows: {note}" for note in read.notes]
    if first.weights is not None and second.weights is None:
        notes.append("Held-out rows: They have no weights, so they count equally.")
    if isinstance(data, Dataset):
        notes.append("The data came already read, so the held-out rows must be prepared likewise.")
    # A LIBSVM file names only the features that it uses.
    by_index = all(files) and all(sparse.issparse(table.features) for table in (first, second))
    if not by_index and (_is_unnamed(first) or _is_unnamed(second)):
        if len(first.columns) != len(second.columns):
            raise InputError(
                f"test has {count(len(second.columns), 'feature')}, but the data has "
                f"{len(first.columns):,}. Give it the same columns."
            )
        return second
    return _by_name(second, first.columns, by_index, reading.get("text") == "one-hot", notes)


def _is_unnamed(table: Table) -> bool:
    return table.columns == [str(place) for place in range(len(table.columns))]


def _by_name(
    table: Table, names: list[str], by_index: bool, one_hot: bool, notes: list[str]
) -> Table:
    """`table` with exactly the columns `names`. Only those that may go unused can differ."""
    if table.columns == names:
        return table
    places, known = {name: place for place, name in enumerate(table.columns)}, set(names)
    lacking = [name for name in names if name not in places]
    extra = [name for name in table.columns if name not in known]
    encoded = [{name.partition("=")[0] for name in side if "=" in name} for side in (known, places)]
    optional = encoded[0] & encoded[1] if one_hot else set()
    differing = [name for name in lacking + extra if name.partition("=")[0] not in optional]
    if not by_index and (differing or len(known) < len(names)):
        raise InputError(
            f"test and the data must have the same columns, but {name_some(differing or names)} "
            "do not match one to one. Mend that, or set `features` and `target`."
        )
    if extra:
        notes.append(f"Held-out rows: Left out {name_some(extra)}, which the training rows lack.")
    pairs = [(places[name], place) for place, name in enumerate(names) if name in places]
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    move = sparse.csr_array((np.ones(len(pairs)), tuple(ends)), (len(table.columns), len(names)))
    return replace(table, features=table.features @ move, filled=table.filled @ move, columns=names)


def _refilled(training: Table, testing: Table) -> list[Matrix]:
    """The features of both, with the training rows' means in their gaps."""
    tables = training, testing
    if not any(table.filled.nnz for table in tables):
        return [table.features for table in tables]
    known = [table.features - table.filled.multiply(table.features) for table in tables]
    present = len(training.targets) - training.filled.sum(axis=0)
    if not present.all():
        name = training.columns[present.argmin()]
        raise InputError(f"No training row has a value in {name!r}; `exclude` it.", key="test")
    means = sparse.diags_array(known[0].sum(axis=0) / present)
    return [part + table.filled @ means for part, table in zip(known, tables, strict=True)]


def _standardized(features: Matrix, held: Matrix, notes: list[str]) -> tuple[Matrix, Matrix]:
    from sklearn.preprocessing import StandardScaler

    scaled, centered = prepare.standardized(features, notes), not sparse.issparse(features)
    held = held.toarray() if centered and sparse.issparse(held) else held
    return scaled, StandardScaler(with_mean=centered).fit(features).transform(held)
