"""LIBSVM (SVMlight) files: a label, then index:value pairs."""

import io
import re
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers.data.columns import Columns, parse_column
from emulator.readers.data.from_arrays import with_target
from emulator.readers.reporting import check_limit, quote

_ROW = re.compile(r"[ \t]*[^\s:#]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[^\s:]+(?:[ \t]+\d+:|[ \t]*(?:#|$))")
# Rows, features and perhaps labels, as the Extreme Classification Repository states them.
_COUNTS = re.compile(r"\s*([0-9]{1,12})\s+([0-9]{1,12})(?:\s+[0-9]{1,12})?\s*")
# As scikit-learn's dump_svmlight_file states it.
_BASE = re.compile(r"^#.*\b(zero|0|one|1)[- ](?:based|indexed)", re.IGNORECASE | re.MULTILINE)


def is_libsvm(text: str) -> bool:
    """Whether the first row with more than a label goes on with index:value pairs."""
    lines = (line for line in text[:100_000].split("\n") if not line.lstrip().startswith("#"))
    rows = (line for line in lines if len(line.split(None, 1)) > 1)
    row = next(rows, "")
    row = next(rows, "") if _COUNTS.fullmatch(row) else row
    # "2020-01-01 12:30,5" is a row of a CSV file.
    return bool(_ROW.match(row)) and not re.search(r":\S*[,;]", row[:1000].partition("#")[0])


def libsvm_columns(
    text: str, width: int | None, zero_based: bool | None, notes: list[str]
) -> Columns:
    lines, labels, pairs, stated_width = _rows(text, notes)
    check_limit(width := width or stated_width, limits.MAX_DIM, "features")
    if zero_based is None and (stated := _BASE.search(text[:2000])):
        zero_based = stated[1].lower() in ("zero", "0")
    try:
        matrix = _load(pairs)
    except (ValueError, OverflowError):
        # scikit-learn names no line, and refuses indices that are out of order.
        matrix = _load([_sorted_pairs(*row) for row in zip(pairs, lines, strict=True)])
    first = int(not ((matrix.indices == 0).any() if zero_based is None else zero_based))
    widest = matrix.shape[1] - first
    outside = (matrix.indices < first) | (matrix.indices - first >= (width or limits.MAX_DIM))
    if outside.any():
        line = lines[np.searchsorted(matrix.indptr, outside.argmax(), side="right") - 1]
        bound = f"width = {width:,}" if width else f"the limit of {limits.MAX_DIM:,} features"
        raise InputError(
            f"line {line}: The index {matrix.indices[outside][0]:,} does not fit {bound} with "
            f"indices from {first}. Mend it, or check `width` and `zero_based`."
        )
    shape = (len(lines), width or widest)
    features = sparse.csr_array((matrix.data, matrix.indices - first, matrix.indptr), shape=shape)
    how = "" if width else "; the largest index sets the number of features (see `width`)"
    notes.append(f"Read as LIBSVM with indices from {first} (see `zero_based`){how}.")
    names = [str(index + first) for index in range(shape[1])]
    targets = parse_column(labels, ".")
    return with_target(Columns(names, features, lines=lines), getattr(targets, "cells", targets))


def _rows(text: str, notes: list[str]) -> tuple[list[int], list[str], list[str], int]:
    """Each row's line, label and pairs, and the count of features that the file states, or 0."""
    labels: list[str] = []
    pairs, lines, counts = [], [], None
    for number, line in enumerate(io.StringIO(text), 1):
        if not labels and not counts and (counts := _COUNTS.fullmatch(line)):
            notes.append(f"Line {number} counts the rows and the features.")
        elif words := line.partition("#")[0].split(None, 1):
            if ":" in words[0] or "," in words[0]:
                raise InputError(f"line {number}: A row has one label, not {quote(words[0])}.")
            labels.append(words[0])
            pairs.append(words[1].strip() if len(words) > 1 else "")
            lines.append(number)
    if counts and int(counts[1]) != len(lines):
        cause = f"The file counts {int(counts[1]):,} rows at its top, but has {len(lines):,}."
        raise InputError(f"{cause} Check that it is complete, or mend the count.")
    return lines, labels, pairs, int(counts[2]) if counts else 0


def _load(pairs: list[str]) -> Any:
    from sklearn.datasets import load_svmlight_file

    content = "".join(f"0 {row}\n" for row in pairs).encode(errors="replace")
    return load_svmlight_file(io.BytesIO(content), zero_based=True)[0]


def _sorted_pairs(pairs: str, line: int) -> str:
    values: dict[int, float] = {}
    for pair in pairs.split():
        index, _, value = pair.partition(":")
        if index == "qid":
            continue
        try:
            position, number = int(index), float(value)
        except ValueError:
            raise InputError(f"line {line}: Expected index:value, not {quote(pair)}.") from None
        if not 0 <= position <= limits.MAX_DIM:
            span = f"from 0 to {limits.MAX_DIM:,}, the limit"
            raise InputError(f"line {line}: The index in {quote(pair)} is not {span}.")
        if position in values:
            raise InputError(f"line {line}: The index {position} appears twice. Keep one.")
        values[position] = number
    return " ".join(f"{index}:{value!r}" for index, value in sorted(values.items()))
