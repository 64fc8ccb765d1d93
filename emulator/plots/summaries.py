"""Traces and comparisons in a few lines of HTML, for Jupyter and for the page of `report`."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emulator.memory import size_text
from emulator.options import KINDS
from emulator.plots import style
from emulator.plots.quantities import COSTS, title_of
from emulator.studies import tables
from emulator.studies.comparison import Comparison
from emulator.text import count, printable
from emulator.trace.records import time_name, weights_text
from emulator.trace.trace import Trace, verdict

_LONGEST_TEXT = 2000


def trace_html(trace: Trace) -> str:
    parts = element("h4", verdict(trace)), _small_curve(trace), facts_table(facts(trace))
    return _for_jupyter(*parts, _folded(trace.notes))


def comparison_html(comparison: Comparison) -> str:
    return _for_jupyter(grid_table(tables.cells(comparison.summary)), _folded(comparison.notes))


def facts(trace: Trace) -> dict[str, str]:
    settings: Mapping[str, Any] = trace.settings
    last = trace.last
    criterion, tolerance = settings["criterion"], settings["tolerance"]
    method = [settings["algorithm"]]
    method += [f"{key} {settings[key]:.6g}" for key in ("step", "theta") if settings.get(key)]
    method += [weights_text(settings)]
    method += filter(None, (kind.label(settings) for kind in KINDS))
    network = [count(settings["agents"], "agent"), count(settings["arcs"], "arc")]
    size = f"{last['bytes'] / 1e3:,.1f} kB" if last["bytes"] < 1e7 else size_text(last["bytes"])
    lost = f", {last['lost']:,.0f} lost" if last["lost"] else ""
    told = (*COSTS, criterion, "error", "consensus")
    rows = {
        "network": ", ".join(network + [count(len(trace.events), "event")] * bool(trace.events)),
        "method": ", ".join(method),
        title_of(criterion): f"{last[criterion]:.3g}"
        + ("" if tolerance is None else f" (tolerance {tolerance:g})"),
        "traffic": f"{last['messages']:,.0f} messages, {size}{lost}",
        time_name(settings): f"{last['time']:,.4g} s" if last["time"] else "",
    }
    for name, value in last.items():
        if name not in told and math.isfinite(value):
            rows.setdefault(title_of(name), f"{value:.6g}")
    return {name: text for name, text in rows.items() if text}


def element(tag: str, text: object) -> str:
    """Whatever `text` holds is shown letter for letter."""
    shown = html.escape(printable(style.shortened(str(text), _LONGEST_TEXT)))
    return f'<{tag} style="text-align: left">{shown}</{tag}>'


def facts_table(rows: dict[str, str]) -> str:
    return _table(element("th", name) + element("td", text) for name, text in rows.items())


def grid_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading."""
    return _table(
        "".join(element("td" if at else "th", cell) for cell in row) for at, row in enumerate(rows)
    )


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', line) for line in lines)}</ul>"


def _table(rows: Iterable[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _folded(notes: Sequence[str]) -> str:
    summary = element("summary", count(len(notes), "note"))
    return f"<details>{summary}{bullets(notes)}</details>" if notes else ""


def _for_jupyter(*parts: str) -> str:
    # The classes keep MathJax from typesetting a label that has dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _small_curve(trace: Trace) -> str:
    """The error on a log scale, with no axes."""
    errors = trace.metrics[trace.settings["criterion"]]
    errors = errors[np.isfinite(errors) & (errors > 0)]
    if errors.nunique() < 2:
        return ""
    errors = errors.iloc[style.evenly(errors.index.to_numpy(), 120)]
    heights = np.log(errors.to_numpy())
    xs = 2 + 236 * errors.index.to_numpy() / trace.rounds
    ys = 2 + 46 * (heights.max() - heights) / (np.ptp(heights) or 1)
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return (
        '<svg width="240" height="50" role="img" aria-label="The error by round, on a log scale">'
        f'<polyline points="{points}" fill="none" stroke="{style.COLOURS[0]}" stroke-width="1.5"/>'
        "</svg>"
    )
