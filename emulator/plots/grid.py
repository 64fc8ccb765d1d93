"""A sweep's table as a heat map."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch, Rectangle

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, check_choice
from emulator.plots import style
from emulator.studies.runs import endings

# From the worst status down, with its word in the legend and its hatching.
_MARKS = {
    "failed": ("failed", ".."),
    "refused": ("refused", "--"),
    "diverged": ("diverged", "xx"),
    "interrupted": ("interrupted", "\\\\"),
    "finished": ("ran out of rounds", "//"),
}
_HATCH_COLOUR = "0.55"
_MOST_TICKS = 25
# Numbers fit into the cells of a grid with up to this many rows and columns.
_WRITABLE = (16, 10)


def heatmap(
    table: pd.DataFrame, x: str, y: str, value: str = "rounds", *, ax: Axes | None = None
) -> Axes:
    """One column of a sweep's table in colour, over two others.

    A cell with several runs, such as seeds, shows their median and their worst status. Hatching
    marks a cell in which a run ran out of rounds, was interrupted, diverged, was refused by its
    method or failed. In the last three cases the cell has no value.

    Args:
        table: The result of `sweep`.
        x: The column along the horizontal axis, such as "algorithm.step".
        y: The column along the vertical axis.
        value: The column that gives the colour.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the table is empty or lacks a column, or `value` holds no numbers.
    """
    _check(table, x, y, value)
    (columns, x_names), (rows, y_names) = _levels(table[x]), _levels(table[y])
    values = np.full((len(y_names), len(x_names)), np.nan)
    marked: dict[str, list[tuple[int, int]]] = {status: [] for status in _MARKS}
    runs = pd.DataFrame({"row": rows, "column": columns, "status": endings(table).to_numpy()})
    runs["value"] = table[value].to_numpy(float, na_value=np.nan)
    for (row, column), cell in runs.groupby(["row", "column"]):
        worst = next((status for status in _MARKS if (cell["status"] == status).any()), None)
        if worst:
            marked[worst].append((row, column))
        if worst not in ("failed", "refused", "diverged"):
            values[row, column] = np.median(cell["value"])
    values[~np.isfinite(values)] = np.nan

    ax = style.axes_for(ax)
    norm = _norm(values)
    edges = [np.arange(count + 1) - 0.5 for count in values.shape[::-1]]
    mesh = ax.pcolormesh(*edges, values, cmap="viridis_r", norm=norm, ec="white", lw=0.5)
    if not np.isnan(values).all():
        quantity = style.label(value.replace("_", " "))
        repeated = runs.duplicated(["row", "column"]).any()
        bar = ax.figure.colorbar(mesh, ax=ax, label=f"median {quantity}" if repeated else quantity)
        style.plain_ticks(bar.ax.yaxis)
    _hatch(ax, marked)
    if values.shape[0] <= _WRITABLE[0] and values.shape[1] <= _WRITABLE[1]:
        _write(ax, values, mesh)
    _tick(ax.xaxis, x_names, slanted=sum(map(len, x_names[:_MOST_TICKS])) > 45)
    _tick(ax.yaxis, y_names, slanted=False)
    ax.set(xlabel=style.label(x), ylabel=style.label(y))
    return ax


def _check(table: Any, x: str, y: str, value: str) -> None:
    if not isinstance(table, pd.DataFrame) or "status" not in table or table.empty:
        raise InputError("Give the table of a sweep: a data frame with rows and a column 'status'.")
    for name in (x, y, value):
        check_choice("column", name, [column for column in table if isinstance(column, str)])
    try:
        table[value].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The column {value!r} holds no numbers. Try value='rounds'.") from None


def _levels(column: pd.Series) -> tuple[Integers, list[str]]:
    """Each run's place along an axis, and the places' names. Numbers are sorted."""
    # Values such as lists cannot be hashed, and None is a level like any other.
    keys = [v if isinstance(v, Real) and v == v else _name(v) for v in column.tolist()]
    levels = list(dict.fromkeys(keys))
    numbers = sorted(level for level in levels if not isinstance(level, str))
    words = [level for level in levels if isinstance(level, str)]
    places = {level: place for place, level in enumerate([*numbers, *words])}
    for digits in range(3, 18):
        names = [f"{n:.{digits}g}" if isinstance(n, float) else str(n) for n in numbers]
        if len(set(names)) == len(names):
            break
    return np.array([places[key] for key in keys]), names + [style.label(w, 32) for w in words]


def _name(value: Any) -> str:
    return "unset" if value is None or value is pd.NA or isinstance(value, float) else str(value)


def _norm(values: Floats) -> Normalize:
    if np.isnan(values).all():
        return Normalize(0, 1)
    low, high = np.nanmin(values), np.nanmax(values)
    return LogNorm(low, high) if low > 0 and high > 10 * low else Normalize(low, high)


def _hatch(ax: Axes, marked: dict[str, list[tuple[int, int]]]) -> None:
    handles = []
    for status, (word, hatch) in _MARKS.items():
        if marked[status]:
            look: dict[str, Any] = {"facecolor": "none", "edgecolor": _HATCH_COLOUR, "hatch": hatch}
            cells = [Rectangle((column - 0.5, row - 0.5), 1, 1) for row, column in marked[status]]
            ax.add_collection(PatchCollection(cells, linewidth=0.5, gid=status, **look))
            handles.append(Patch(label=word, linewidth=0.5, **look))
    if handles:
        above: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": len(handles)}
        ax.legend(handles=handles, frameon=False, fontsize="small", handleheight=1.5, **above)


def _write(ax: Axes, values: Floats, mesh: Any) -> None:
    for row, column in np.argwhere(~np.isnan(values)).tolist():
        number = values[row, column]
        text = f"{number:,.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"
        fill = mesh.to_rgba(number)
        ink = "black" if np.dot(fill[:3], (0.3, 0.59, 0.11)) > 0.5 else "white"
        backing = {"facecolor": fill, "linewidth": 0, "pad": 1}  # keeps hatching off the digits
        ax.text(column, row, text, ha="center", va="center", size="small", c=ink, bbox=backing)


def _tick(axis: Any, names: list[str], slanted: bool) -> None:
    places = range(0, len(names), 1 + (len(names) - 1) // _MOST_TICKS)
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(places, [names[place] for place in places], **slant)
