"""From whatever the user gives to named columns."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator import limits
from emulator.errors import InputError, check_integer, suggestion
from emulator.readers.data import from_arrays
from emulator.readers.data.columns import Columns
from emulator.readers.data.from_table import table_columns
from emulator.readers.data.libsvm import is_libsvm, libsvm_columns
from emulator.readers.files import FilePath, read_bytes
from emulator.readers.formats import refuse_text_formats
from emulator.readers.frames import is_arff, is_parquet, read_arff, read_parquet
from emulator.readers.reporting import check_choices, check_optional_flag, naming, refuse_options
from emulator.readers.sheets import is_workbook, read_sheet
from emulator.readers.tables import split_table
from emulator.readers.text import decode
from emulator.readers.variables import read_variables


@dataclass(frozen=True)
class FileOptions:
    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    variable: str | None = None
    width: int | None = None
    zero_based: bool | None = None

    def __post_init__(self) -> None:
        check_optional_flag("header", self.header)
        check_optional_flag("zero_based", self.zero_based)
        check_choices(format=(self.format, ["table", "libsvm"]), decimal=(self.decimal, [".", ","]))
        if self.width is not None:
            object.__setattr__(self, "width", check_integer("width", self.width, 1, limits.MAX_DIM))

    def allow(self, kind: str, *used: str) -> None:
        refuse_options(kind, **{name: v for name, v in vars(self).items() if name not in used})


def naming_source(source: Any) -> AbstractContextManager[None]:
    return naming(source) if isinstance(source, str | os.PathLike) else nullcontext()


def load(source: Any, options: FileOptions, target: str | int | None, notes: list[str]) -> Columns:
    columns = _load(source, options, target, notes)
    if 0 in columns.numbers.shape:
        raise InputError("The data is empty. It needs at least one row.", key="data")
    return columns


def _load(source: Any, options: FileOptions, target: str | int | None, notes: list[str]) -> Columns:
    if not isinstance(source, str | os.PathLike):
        options.allow("data that is not in a file")
        if not _is_pair(source):
            return from_arrays.array_columns(source)
        features = from_arrays.array_columns(source[0], as_column=True)
        features.names = list(getattr(source, "columns", features.names))
        features.groups = getattr(source, "groups", None)
        return from_arrays.with_target(features, source[1])
    if isinstance(source, str) and re.fullmatch(r"[\w -]+", source) and not os.path.isfile(source):
        name = re.sub("[ -]", "_", source.lower())
        if name not in from_arrays.BUNDLED:
            advice = suggestion(name, from_arrays.BUNDLED)
            raise InputError(f"There is no such file, and no such bundled data set. {advice}")
        options.allow("a bundled data set")
        return from_arrays.bundled_columns(name, notes)
    return _load_file(source, options, target, notes)


def _is_pair(source: Any) -> bool:
    """Any tuple of two is (features, targets); a list of two may be a table with two rows."""
    if not isinstance(source, tuple | list) or len(source) != 2:
        return False
    first = source[0]
    is_nested = isinstance(first, list) and bool(first) and isinstance(first[0], list | np.ndarray)
    return isinstance(source, tuple) or is_nested or getattr(first, "ndim", 0) == 2


def _load_file(
    path: FilePath, options: FileOptions, target: str | int | None, notes: list[str]
) -> Columns:
    data, suffix = read_bytes(path, notes)
    if (variables := read_variables(data, suffix)) is not None:
        options.allow("a NumPy or MATLAB file", "variable")
        return from_arrays.variable_columns(variables, options.variable, target, notes)
    if is_parquet(data):
        options.allow("a Parquet file")
        return from_arrays.array_columns(read_parquet(data, notes))
    if is_workbook(data):
        options.allow("a workbook", "sheet", "header", "decimal", "format")
        table = read_sheet(data, options.sheet, options.decimal, notes)
        return table_columns(table, options.header, notes)
    text = decode(data, options.encoding, notes)
    if is_arff(text):
        options.allow("an ARFF file", "encoding")
        return from_arrays.array_columns(read_arff(text, notes))
    if options.format == "libsvm" or (options.format is None and is_libsvm(text)):
        options.allow("a LIBSVM file", "format", "encoding", "width", "zero_based")
        return libsvm_columns(text, options.width, options.zero_based, notes)
    if options.format is None:
        refuse_text_formats(text, "Save the table as CSV.")
    options.allow("a table of text", "format", "encoding", "separator", "decimal", "header")
    table = split_table(text, options.separator, options.decimal, notes)
    return table_columns(table, options.header, notes)
