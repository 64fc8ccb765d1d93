"""An analysis in words: for a terminal, for Jupyter and for JSON."""

import html
import math
import numbers
import sys
import textwrap
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from emulator.analysis.measurements import Arc, Measurements, details_of
from emulator.arrays import Integers
from emulator.network.chains import FLOOR
from emulator.text import count, printable

_WIDTH = 88
_LONGEST_LABEL = 40
_LISTED = 4
_SLOW = 2000  # rounds in a forecast
_IN_ASCII = str.maketrans({"θ": "theta", "→": "->", "…": "..."})
_SMALL_WEIGHT = 0.1


def as_text(analysis: Measurements) -> str:
    rows = [(for_stdout(name), value) for name, value in _rows(analysis)]
    indent = max(len(name) for name, _ in rows) + 2
    lines = [_title(analysis), ""]
    for name, value in rows:
        lines += _wrapped(value, initial_indent=name.ljust(indent), subsequent_indent=" " * indent)
    for paragraph in _paragraphs(analysis):
        lines += ["", *_wrapped(paragraph)]
    return "\n".join(lines)


def as_html(analysis: Measurements) -> str:
    def element(tag: str, text: str) -> str:
        return f'<{tag} style="text-align: left">{html.escape(printable(text))}</{tag}>'

    rows = (
        f"<tr>{element('th', name)}{element('td', text)}</tr>" for name, text in _rows(analysis)
    )
    # The classes keep MathJax from typesetting a label that has dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{element("h4", _title(analysis))}'
        f"<table>{''.join(rows)}</table>"
        f"{''.join(element('p', paragraph) for paragraph in _paragraphs(analysis))}</div>"
    )


def as_dict(analysis: Measurements) -> dict[str, Any]:
    plain = (
        *("arcs", "strongly_connected", "diameter", "weights", "smallest_weight", "mixing_rate"),
        *("assumption4", "radius", "theta", "advised_weights", "advised_radius"),
        *("exact", "forecast"),
    )
    arrays = ("diameter_bounds", "in_degrees", "out_degrees", "stationary")
    narrow = analysis.bottleneck
    return {
        **{name: getattr(analysis, name) for name in plain},
        "verdict": " ".join(verdict(analysis)),
        "agents": [_json_label(agent) for agent in analysis.agents],
        "components": [[_json_label(agent) for agent in part] for part in analysis.components],
        **{name: np.asarray(getattr(analysis, name)).tolist() for name in arrays},
        "eigenvalues": [[value.real, value.imag] for value in analysis.eigenvalues.tolist()],
        "weak_arcs": json_arcs(analysis.weak_arcs),
        "weak_agents": [_json_label(agent) for agent in analysis.weak_agents],
        "connecting_arcs": json_arcs(analysis.connecting_arcs),
        "bottleneck": narrow
        and {
            "agents": [_json_label(agent) for agent in narrow.agents],
            "arcs": json_arcs(narrow.arcs),
            "outward": narrow.outward,
        },
    }


def json_arcs(arcs: Sequence[Arc]) -> list[list[int | str]]:
    return [[_json_label(agent) for agent in arc] for arc in arcs]


def for_stdout(text: str) -> str:
    """`text` as `print` can write it. Redirected output on Windows, for one, has no θ."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_IN_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    return text


def verdict(analysis: Measurements) -> list[str]:
    """Paragraphs: what will happen, and what to do."""
    if details_of(analysis).disconnection:
        return [printable(details_of(analysis).disconnection)]
    if len(analysis.agents) == 1:
        return ["With one agent there is nothing to mix: a run is the proximal gradient method."]
    if details_of(analysis).turns > 1:
        return [
            "The graphs together are strongly connected. But PG-ExtraPush is not exact over a "
            "sequence of graphs, whatever the radius: it may diverge, or settle on a wrong point. "
            "Use ProxPushDIGing (prox-push-diging)."
        ]
    return [_finding(analysis), _advice(analysis)]


def near_one(value: float) -> str:
    """With enough digits to tell it from 1."""
    gap = abs(1 - value)
    decimals = 3 if gap < 1e-15 else max(3, 1 - math.floor(math.log10(gap)))
    return f"{value:.{min(decimals, 15)}f}"


def _paragraphs(analysis: Measurements) -> list[str]:
    return [*details_of(analysis).notes, *verdict(analysis)]


def _finding(analysis: Measurements) -> str:
    published = analysis.weights == "out-degree"
    method = "The published method" if published else "With these weights, PG-ExtraPush"
    radius = f"its radius is {'' if analysis.exact else 'about '}{near_one(analysis.radius)}"
    if analysis.radius > 1:
        finding = f"{method} (θ = 1/2) diverges here at small steps, and usually at any: {radius}."
    elif analysis.radius < 1:
        finding = f"{method} (θ = 1/2) is stable here at a small enough step: {radius}."
    else:
        finding = f"{method} (θ = 1/2) is on the edge of stability here: {radius}."
    if analysis.smallest_weight < _SMALL_WEIGHT:
        finding += (
            f" The network is unbalanced: the weight of agent {_lightest(analysis)} is "
            f"{_weight(analysis.smallest_weight)}, and the step must shrink in proportion."
        )
    return finding


def _advice(analysis: Measurements) -> str:
    changes = [] if analysis.theta == 0.5 else [f"theta = {analysis.theta}"]
    if analysis.advised_weights != analysis.weights:
        changes.append(f'weights = "{analysis.advised_weights}"')
    advice = "θ and the weights need no change."
    if changes:
        advice = f"Set {' and '.join(changes)}. Or better, give no step, and the run chooses."
    if analysis.advised_radius >= 1:
        return "No θ was found that makes it stable. Add arcs that shorten its longest paths."
    if analysis.forecast is None or analysis.forecast > _SLOW:
        advice += (
            " Expect a slow run all the same. A few more arcs can help: suggest_arcs(k) names "
            "them, as does --suggest K."
        )
    elif details_of(analysis).advised_weight < _SMALL_WEIGHT / 10:
        advice += " Expect a slow run all the same, as the smallest weight stays small."
    return advice


def _title(analysis: Measurements) -> str:
    size = f"{count(len(analysis.agents), 'agent')} and {count(analysis.arcs, 'arc')}"
    if details_of(analysis).turns > 1:
        return f"A sequence of {details_of(analysis).turns:,} graphs, with {size} in all"
    return f"A network of {size}"


def _rows(analysis: Measurements) -> list[tuple[str, str]]:
    details, (low, high) = details_of(analysis), analysis.diameter_bounds
    diameter = f"{low:,}" if low == high else f"between {low:,} and {high:,} (too large to search)"
    connected, weights = "yes", analysis.weights
    if details.turns > 1:
        weights += ", averaged over the graphs"
    if not analysis.strongly_connected:
        connected = (
            f"no: {len(analysis.components):,} components, of which the largest has "
            f"{count(len(analysis.components[0]), 'agent')}"
        )
        diameter += " in the largest component"
        weights += "; the figures below hold within components, with the arcs between them idle"
    estimated = "" if analysis.exact else " (estimate)"
    lightest = _weight(analysis.smallest_weight) + ("" if details.settled else " (estimate)")
    if analysis.smallest_weight < 0.995:
        lightest += f", at agent {_lightest(analysis)}; the mean is 1"
    advised, advised_radius = analysis.advised_weights, near_one(analysis.advised_radius)
    if advised != analysis.weights:
        advised += f", whose smallest is {_weight(details.advised_weight)}"
    assumption = {True: "holds", False: "fails", None: "needs a strongly connected network"}
    shape = [
        ("strongly connected", connected),
        ("out-degree", _span(analysis.out_degrees)),
        ("in-degree", _span(analysis.in_degrees)),
        ("diameter", diameter),
    ]
    if not analysis.strongly_connected:
        shape.insert(1, ("to connect it, add", _some(analysis.connecting_arcs, "arc", _arc)))
    rows = [
        ("weights", weights),
        ("smallest weight", lightest),
        ("mixing rate", f"{near_one(analysis.mixing_rate)} a round{estimated}"),
        ("paper's Assumption 4", assumption[analysis.assumption4]),
        ("radius at θ = 1/2", f"{near_one(analysis.radius)}{estimated}; below 1 is stable"),
        ("advised weights", advised),
        ("advised θ", f"{analysis.theta}, for a radius of {advised_radius}{estimated}"),
    ]
    if analysis.forecast is not None:
        rounds = f"about {analysis.forecast:,} rounds to 1e-8 on an easy problem"
        best = f"at the best step and θ, with {details.forecast_weights} weights"
        rows.append(("forecast", f"{rounds}, {best}"))
    if not len(analysis.eigenvalues):  # no two agents reach each other, so nothing mixes
        return shape
    # The rest is about PG-ExtraPush, which is not the method for a sequence.
    return shape + _weak_rows(analysis) + (rows[:3] if details.turns > 1 else rows)


def _weak_rows(analysis: Measurements) -> list[tuple[str, str]]:
    rows = [
        ("weak arcs", _some(analysis.weak_arcs, "arc", _arc)),
        ("weak agents", _some(analysis.weak_agents, "agent", _name)),
    ]
    if narrow := analysis.bottleneck:
        arcs = f"{count(len(narrow.arcs), 'arc')} {'out of' if narrow.outward else 'into'}"
        group = f"{count(len(narrow.agents), 'agent')} ({_listed(narrow.agents, _name)})"
        rows.append(("bottleneck", f"{arcs} {group}: {_listed(narrow.arcs, _arc)}"))
    return rows


def _listed(items: Sequence[Any], name: Callable[[Any], str]) -> str:
    shown = ", ".join(map(name, items[:_LISTED]))
    return shown if len(items) <= _LISTED else f"{shown}, …"


def _some(items: Sequence[Any], noun: str, name: Callable[[Any], str]) -> str:
    return f"{count(len(items), noun)}: {_listed(items, name)}" if items else "none"


def _arc(arc: Arc) -> str:
    return f"{_name(arc[0])} → {_name(arc[1])}"


def _wrapped(text: str, **indents: Any) -> list[str]:
    # A setting or an arc stays on one line, so that it can be copied.
    glued = for_stdout(printable(text).replace(" = ", "\0=\0").replace(" → ", "\0→\0"))
    lines = textwrap.wrap(glued, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)
    return [line.replace("\0", " ") for line in lines]


def _lightest(analysis: Measurements) -> str:
    return _name(analysis.agents[int(analysis.stationary.argmin())])


def _name(agent: Hashable) -> str:
    name = repr(agent)
    return printable(name if len(name) <= _LONGEST_LABEL else f"{name[:_LONGEST_LABEL]}…")


def _weight(value: float) -> str:
    return f"{value:.2g}" if value > 2 * FLOOR else f"below {FLOOR:g}"


def _span(degrees: Integers) -> str:
    if degrees.min() == degrees.max():
        return f"{degrees[0]:,}"
    return f"{degrees.min():,} to {degrees.max():,}, mean {degrees.mean():,.1f}"


def _json_label(agent: Hashable) -> int | str:
    return int(agent) if isinstance(agent, numbers.Integral) else str(agent)
