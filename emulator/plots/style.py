"""What the figures share: axes, line styles, labels and legends."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from emulator.arrays import Integers
from emulator.errors import InputError
from emulator.text import plot_text
from emulator.trace.trace import Trace

# Okabe and Ito's colours, less the yellow that vanishes on white. The three cycles have no common
# factor, so neighbouring lines differ in each of them, and in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "D", "p", "h")
GREY = "0.4"
LIAR = "#D00000"

_LONGEST_LABEL = 60
_LEGEND_ROWS_INSIDE = 8


def axes_for(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(6.4, 4.2), layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def check_trace(trace: Any) -> None:
    if not isinstance(trace, Trace):
        raise InputError(
            f"Cannot plot a {type(trace).__name__}. Give a trace, from run() or open_trace()."
        )


def line_style(index: int, marked: bool = True) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marked else "",
        "markersize": 4,
        "markerfacecolor": "white",
        "linewidth": 1.4,
    }


def shortened(text: str, longest: int) -> str:
    """Without its middle, as paths and numbered names differ at their ends."""
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-longest // 2 + 1 :]}"


def label(value: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's label as matplotlib will show it letter for letter, in a legend too."""
    text = plot_text(shortened(str(value), longest))
    # Legends skip a label that is empty or begins with an underscore.
    return text if text and not text.startswith("_") else f"\N{ZERO WIDTH SPACE}{text}"


def legend(ax: Axes) -> None:
    rows = len(ax.get_legend_handles_labels()[0])
    place: dict[str, Any] = {"loc": "best"}
    if rows > _LEGEND_ROWS_INSIDE:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + (rows - 1) // 18}
    if rows:
        ax.legend(fontsize="small", handlelength=3, framealpha=0.9, **place)


def add_grid(ax: Axes) -> None:
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def plain_ticks(axis: Axis) -> None:
    """On a short log axis, 200 and 500 read better than multiples of powers of ten."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high < 100 * low:
        multiples = (1, 2, 5) if high > 5 * low else (1, 1.4, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())


def early(length: int, most: int) -> Integers:
    """Places from first to last that crowd towards the start. Some may repeat."""
    return np.geomspace(1, length, most).astype(np.int64) - 1


def evenly(values: Any, most: int) -> Integers:
    """The places of at most `most` of the rising `values`, evenly spread from first to last."""
    if len(values) <= most:
        return np.arange(len(values))
    return np.unique(np.searchsorted(values, np.linspace(values[0], values[-1], most)))
