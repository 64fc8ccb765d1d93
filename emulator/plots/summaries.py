"""Traces and comparisons in a few lines of HTML, for Jupyter and for the page of `report`."""

import html
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emulator.errors import name_some
from emulator.memory import size_text
from emulator.options import KINDS
from emulator.plots import style
from emulator.plots.quantities import COSTS, title_of
from emulator.studies import tables
from emulator.studies.comparison import Comparison, entrants_of
from emulator.studies.standings import result_of
from emulator.text import count, printable, vector_text
from emulator.trace.records import time_name, weights_text
from emulator.trace.trace import Trace, contents_of, verdict

_LONGEST_TEXT = 2000


def trace_html(trace: Trace) -> str:
    parts = element("h4", verdict(trace)), _small_curve(trace), facts_table(facts(trace))
    return _for_jupyter(*parts, _folded(trace.notes))


def comparison_html(comparison: Comparison) -> str:
    sentence, winners = result_of(entrants_of(comparison))
    table = grid_table(tables.cells(comparison.summary), winners)
    return _for_jupyter(element("h4", sentence), table, _folded(comparison.notes))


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
        **answer(trace),
        "liars": _liars(trace),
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


def answer(trace: Trace) -> dict[str, str]:
    """What the run found. The solution of a coupled problem is a price."""
    if trace.status == "diverged":
        return {}
    solution = vector_text(trace.solution, trace.optimum)
    if decisions := list(trace.decisions.values()):
        return {"price": solution, "decisions": vector_text(np.hstack(decisions))}
    return {"solution": solution}


def _liars(trace: Trace) -> str:
    """Every agent that ever lied, and when."""
    contents = contents_of(trace)
    spells = [
        f"{contents.labels[agent]} (rounds {first:,} to {min(last, trace.rounds):,})"
        for agent, first, last in contents.head.lies.tolist()
        if first <= min(last, trace.rounds)
    ]
    return name_some(spells, show=str)


def element(tag: str, text: object, attributes: str = "") -> str:
    """Whatever `text` holds is shown letter for letter."""
    shown = html.escape(printable(style.shortened(str(text), _LONGEST_TEXT)))
    return f'<{tag} style="text-align: left"{attributes}>{shown}</{tag}>'


def facts_table(rows: dict[str, str]) -> str:
    return _table(element("th", name) + element("td", text) for name, text in rows.items())


def grid_table(rows: Sequence[Sequence[str]], winners: Collection[int] = ()) -> str:
    """The first row is the heading. Each cell repeats its own, for screens too narrow for a row."""
    headings, *body = rows
    lines = ["".join(element("th", heading) for heading in headings)]
    for at, (name, *cells) in enumerate(body):
        line = element("th", f"★ {name}") if at in winners else element("td", name)
        for heading, cell in zip(headings[1:], cells, strict=True):
            is_void = cell in ("0", "-")
            line += element("td", cell, "" if is_void else f' title="{html.escape(heading)}"')
        lines.append(line)
    return _table(lines)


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
