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
from emulator.readers.reporting import quote

_ROW = re.compile(r"[ \t]*[^\s:#]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[^\s:]+(?:[ \t]+\d+:|[ \t]*(?:#|$))")


def is_libsvm(text: str) -> bool:
    """Whether the first row with more than a label goes on with index:value pairs."""
    lines = (line for line in text[:100_000].split("\n") if not line.lstrip().startswith("#"))
    row = next((line for line in lines if len(line.split(None, 1)) > 1), "")
    # "2020-01-01 12:30,5" is a row of a CSV file.
    return bool(_ROW.match(row)) and not re.search(r":\S*[,;]", row[:1000].partition("#")[0])


def libsvm_columns(text: str, width: int | None, notes: list[str]) -> Columns:
    labels, pairs, lines = [], [], []
    for number, line in enumerate(io.StringIO(text), 1):
        if words := line.partition("#")[0].split(None, 1):
            if ":" in words[0] or "," in words[0]:
                raise InputError(
                    f"line {number}: The row must start with one label, not {quote(words[0])}."
                )
            labels.append(words[0])
            pairs.append(words[1].strip() if len(words) > 1 else "")
            lines.append(number)
    try:
        matrix = _load(pairs)
    except (ValueError, OverflowError):
        # scikit-learn names no line, and refuses indices that are out of order.
        matrix = _load([_sorted_pairs(*row) for row in zip(pairs, lines, strict=True)])
    first = 0 if (matrix.indices == 0).any() else 1
    widest = matrix.shape[1] - first
    if widest > (width or limits.MAX_DIM):
        line = lines[np.searchsorted(matrix.indptr, matrix.indices.argmax(), side="right") - 1]
        bound = f"width = {width:,}" if width else f"the limit of {limits.MAX_DIM:,} features"
        raise InputError(f"line {line}: The index {matrix.indices.max():,} is beyond {bound}.")
    shape = (len(lines), width or widest)
    features = sparse.csr_array((matrix.data, matrix.indices - first, matrix.indptr), shape=shape)
    notes.append(
        f"Read as LIBSVM with indices from {first}"
        + ("." if width else "; the largest index sets the number of features (see `width`).")
    )
    names = [str(index + first) for index in range(shape[1])]
    targets = parse_column(labels, ".")
    return with_target(Columns(names, features, lines=lines), getattr(targets, "cells", targets))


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
            raise InputError(
                f"line {line}: The index in {quote(pair)} is not from 0 to {limits.MAX_DIM:,}, "
                "the limit."
            )
        if position in values:
            raise InputError(f"line {line}: The index {position} appears twice. Keep one.")
        values[position] = number
    return " ".join(f"{index}:{value!r}" for index, value in sorted(values.items()))
