"""Networks stored as arrays: Matrix Market, NumPy and MATLAB files."""

import io
import re
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers.networks.listing import Listing, TableOptions
from emulator.readers.networks.matrix import matrix_listing
from emulator.readers.reporting import check_limit, line_at, quote
from emulator.readers.sheets import table_of_values
from emulator.readers.tables import Table
from emulator.readers.variables import Variables, is_named, is_numeric
from emulator.text import printable

_ADJACENCY_NAMES = ("a", "adj", "adjacency", "cij", "network")
_USUAL_SPELLING = str.maketrans(",dD", ".ee")
_NUMBERS = re.compile(
    r"(?:\s*+-?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf|nan)(?!\S))*+\s*", re.I | re.A
)


def read_matrix_market(text: str, value: str | None, notes: list[str]) -> Listing:
    from scipy.io import mmread

    banner, _, body = text.lstrip().partition("\n")
    words = banner.lower().split()[1:]
    size = re.search(r"^[ \t]*([^%\s].*)", body, re.MULTILINE)
    numbers = re.findall(r"\S+", size[1]) if size else []
    is_size = re.fullmatch(r"[0-9]{1,18}( [0-9]{1,18})+", " ".join(numbers))
    if len(words) != 4 or not is_size:
        raise InputError("line 1: Expected a Matrix Market banner, and below it the matrix's size.")
    rows, columns, *entries = map(int, numbers)
    if rows != columns or words[2] == "complex":
        raise InputError(f"A network is a square real matrix, not {rows} × {columns} {words[2]}.")
    check_limit(rows, limits.MAX_AGENTS, "agents")
    check_limit(entries[0] if entries else rows * rows, 2 * limits.MAX_ARCS, "entries")
    if rows == 0 or (entries[0] if entries else rows * (rows - 1) // 2) > len(body):
        raise InputError("The file has fewer entries than its size line says. It is cut short.")
    body = body[: size.end() if size else 0] + _plain_entries(body, size.end() if size else 0)
    words[2] = "real" if words[2] == "integer" else words[2]
    # Network Repository writes the banner with a single percent sign.
    content = f"%%MatrixMarket {' '.join(words)}\n{body}\n".encode(errors="replace")
    try:
        matrix = mmread(io.BytesIO(content))
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        cause = printable(re.sub("^Line", "line", str(error)[:200]).rstrip("."))
        raise InputError(f"{cause}. Mend the file.") from None
    labels = [str(index) for index in range(1, rows + 1)]
    notes.append("Agents are numbered from 1, as in the file.")
    return matrix_listing(matrix, labels, "Matrix Market", value, notes)


def _plain_entries(body: str, start: int) -> str:
    """SciPy reads a number up to its first unusual character and ignores the rest, in silence."""
    entries = re.sub(r"(?m)^[ \t]*%.*", "", body[start:]).translate(_USUAL_SPELLING)
    entries = re.sub(r"(?<!\S)\+", "", entries) if "+" in entries else entries
    if (end := _NUMBERS.match(entries).end()) < len(entries):  # type: ignore[union-attr]
        line = line_at(body, start) + entries.count("\n", 0, end)
        row = body.split("\n", line)[line - 1]
        raise InputError(f"line {line + 1}: Expected numbers, not {quote(row)}. Mend the line.")
    return entries


def read_array(
    variables: Variables, variable: str | None, options: TableOptions, notes: list[str]
) -> Listing | Table:
    """A square variable as a matrix, or a narrow one as a table of links."""
    square = [name for name, a in variables.arrays.items() if _is_square(a) and a.shape[0] > 1]
    usual = [name for name in square if is_named(name, _ADJACENCY_NAMES)]
    name = variables.choose(variable, "the network's matrix", square, usual)
    array = variables.arrays[name]
    if len(variables.arrays) + len(variables.unread) > 1:
        notes.append(f"Read the variable {quote(name)}, of {variables}.")
    if _is_square(array) and options.format != "edges":
        check_limit(array.shape[0], limits.MAX_AGENTS, "agents")
        labels = _labels(variables.arrays, array.shape[0], notes)
        return matrix_listing(array, labels, "a matrix", options.value, notes)
    if not _is_narrow(array) or options.format == "matrix":
        raise InputError(
            f"{Variables({name: array}, [])} is neither a square matrix of real numbers nor a list "
            "of links with two or three columns."
        )
    if array.shape[0] == 2 and array.shape[1] > 3:
        array = array.T
    check_limit(len(array), limits.MAX_ARCS, "arcs")
    return table_of_values(array.tolist(), ".")


def _is_square(array: Any) -> bool:
    return is_numeric(array) and array.ndim == 2 and array.shape[0] == array.shape[1]


def _is_narrow(array: Any) -> bool:
    if sparse.issparse(array) or not is_numeric(array) or array.ndim != 2 or not array.size:
        return False
    return array.shape[1] in (2, 3) or array.shape[0] == 2


def _labels(variables: dict[str, Any], size: int, notes: list[str]) -> list[str]:
    """The one list of distinct names that fits the matrix, or else numbers."""
    lists = {
        name: [label.strip() for label in np.ravel(array).tolist()]
        for name, array in variables.items()
        if array.dtype.kind == "U" and array.size == size
    }
    fitting = [name for name, labels in lists.items() if len(set(labels) - {""}) == size]
    if len(fitting) == 1:
        notes.append(f"Agents are named by the variable {quote(fitting[0])}.")
        return lists[fitting[0]]
    notes.append("Agents are numbered from 0.")
    return [str(index) for index in range(size)]
