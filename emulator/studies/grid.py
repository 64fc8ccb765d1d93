"""The points of a sweep's grid, and how its table shows them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from itertools import product
from typing import Any

import networkx as nx
import numpy as np

from emulator.algorithms.base import BaseAlgorithm
from emulator.config.changes import place_of
from emulator.config.syntax import fold
from emulator.errors import InputError
from emulator.readers.reporting import quote
from emulator.studies.runs import MAX_RUNS


@dataclass(frozen=True)
class Point:
    """The values of one run, and their cells, both by dotted key."""

    values: dict[str, Any]
    cells: dict[str, Any]


def points_of(grid: Any) -> list[Point]:
    """Every combination, with the last key changing fastest."""
    if not isinstance(grid, Mapping):
        raise InputError('grid must map dotted keys to lists, as in {"algorithm.step": [0.1, 1]}.')
    axes = [_axis(keys, values) for keys, values in grid.items()]
    named = [tuple(map(fold, place_of(key))) for axis in axes for key in axis[0].values]
    if len(set(named)) < len(named):
        raise InputError("The grid has a key twice. Give each key one list of values.")
    if (runs := math.prod(map(len, axes))) > MAX_RUNS:
        raise InputError(
            f"The grid has {runs:,} runs. The limit is {MAX_RUNS:,}: use fewer values."
        )
    return [
        Point(
            {key: value for part in parts for key, value in part.values.items()},
            {key: cell for part in parts for key, cell in part.cells.items()},
        )
        for parts in product(*axes)
    ]


def _axis(keys: Any, given: Any) -> list[Point]:
    """`given` lists the values, or maps labels to them. Keys in a tuple change together."""
    if isinstance(given, str | bytes | nx.Graph) or not isinstance(given, Iterable):
        raise InputError(f"The values of {quote(keys)} must be a list, not {quote(given)}.")
    labelled = isinstance(given, Mapping)
    source = given.values() if isinstance(given, Mapping) else given
    rows = [row for _, row in zip(range(MAX_RUNS + 1), source, strict=False)]
    if not rows:
        raise InputError(f"The grid has no values for {quote(keys)}. Give at least one.")
    if not isinstance(keys, tuple):
        keys, rows = (keys,), [(row,) for row in rows]
    if not keys or not all(isinstance(row, tuple | list) and len(row) == len(keys) for row in rows):
        raise InputError(f"Each value of {quote(keys)} must be a tuple with one entry per key.")
    columns = [list(given) if labelled else _cells(column) for column in zip(*rows, strict=True)]
    return [
        Point(dict(zip(keys, row, strict=True)), dict(zip(keys, cells, strict=True)))
        for row, cells in zip(rows, zip(*columns, strict=True), strict=True)
    ]


def _cells(values: Iterable[Any]) -> list[Any]:
    """Objects that differ but would read alike are numbered, in the order of the list."""
    values = list(values)
    cells = [_cell(value) for value in values]
    seen: dict[Any, dict[int, int]] = {}
    for value, cell in zip(values, cells, strict=True):
        if isinstance(cell, str) and not isinstance(value, str):
            alike = seen.setdefault(cell, {})
            alike.setdefault(id(value), len(alike) + 1)
    return [
        f"{cell} #{alike[id(value)]}"
        if len(alike := seen.get(cell, {})) > 1 and id(value) in alike
        else cell
        for value, cell in zip(values, cells, strict=True)
    ]


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    text = _words(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _words(value: Any) -> str:
    if isinstance(value, nx.Graph):
        arcs = value.number_of_edges() * (1 if value.is_directed() else 2)
        return f"{value.name or 'graph'} ({len(value):,} agents, {arcs:,} arcs)"
    if isinstance(value, np.ndarray):
        return f"array of {' × '.join(map(str, value.shape))}"
    if isinstance(value, dict):
        return ", ".join(f"{key}={_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_words, value[:40]))}]"
    if is_dataclass(value) and not isinstance(value, type):
        name = value.name if isinstance(value, BaseAlgorithm) else type(value).__name__
        options = {
            field.name: _words(getattr(value, field.name))
            for field in fields(value)
            if field.init and _words(getattr(value, field.name)) != _words(field.default)
        }
        return f"{name}({_words(options)})" if options else name
    return getattr(value, "__name__", None) or str(value).strip("<>")
