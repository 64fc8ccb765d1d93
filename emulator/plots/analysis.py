"""The two figures of an analysis: the network, and its eigenvalues."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import FancyArrowPatch

from emulator.analysis.analysis import Analysis, arcs_in
from emulator.analysis.measurements import Arc, details_of
from emulator.analysis.report import near_one
from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.network.connectivity import largest
from emulator.network.digraph import Digraph
from emulator.network.krylov import Complexes
from emulator.network.spectrum import margins
from emulator.plots import style
from emulator.plots.positions import points_of

_BLUE, _RED, _GREEN, _PINK, _, _ORANGE, _ = style.COLOURS
_MOST_LINES = 30_000
_MOST_ARROWS = 600
_MOST_NAMES = 30
_MOST_BOLD_MARKS = 40


def two_axes(axes: Any) -> tuple[Axes, Axes]:
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.figure(figsize=(11, 4.8), layout="constrained").subplots(1, 2)
    pair = list(axes) if np.iterable(axes) else []
    if len(pair) != 2 or not all(isinstance(ax, Axes) for ax in pair):
        raise InputError(
            "axes must be two matplotlib Axes, as from plt.subplots(1, 2). "
            "For one, use plot_network(ax) or plot_eigenvalues(ax)."
        )
    return pair[0], pair[1]


def network(analysis: Analysis, suggested: Digraph, ax: Axes | None) -> Axes:
    ax, digraph = style.axes_for(ax), details_of(analysis).digraph
    points, core = points_of(digraph, details_of(analysis).positions), largest(digraph)
    x, y = points.T
    weights = digraph.agents * analysis.stationary[core]
    area = float(np.clip(5000 / digraph.agents, 3, 170))
    remarks = _draw_arcs(ax, digraph, points)
    low, high = float(np.clip(weights.min(), 1e-30, 0.5)), max(weights.max(), 2)
    norm = LogNorm(low, high, clip=True)
    dots = ax.scatter(x[core], y[core], s=area, c=weights, cmap="viridis", norm=norm, zorder=3)
    dots.set(edgecolor="0.15", linewidth=min(area / 80, 0.6))
    if not core.all():
        ax.scatter(x[~core], y[~core], 0.6 * area + 6, c=_RED, marker="X", linewidths=0, zorder=3)
        remarks.append("crosses: outside the largest component")
    _mark_weak_points(ax, analysis, points, area)
    _mark_new_arcs(ax, suggested, points, area)
    if ax.get_legend_handles_labels()[0]:
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.05), "ncols": 3}
        scale = min(1, 6 / np.sqrt(area))
        ax.legend(fontsize="small", frameon=False, markerscale=scale, **below)
    ends = np.union1d(suggested.source, suggested.target)
    named = np.arange(digraph.agents) if digraph.agents <= _MOST_NAMES else ends
    for at in named.tolist() if len(named) <= _MOST_NAMES else ():
        name = style.label(analysis.agents[at], 18)
        label = ax.annotate(name, points[at], (6, 8), textcoords="offset points", size=8, zorder=5)
        if len(named) < digraph.agents:  # in a crowd, it would lie on other agents
            label.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1})
    bar = ax.figure.colorbar(dots, ax=ax, label="weight w (mean 1)", location="left", shrink=0.8)
    style.plain_ticks(bar.ax.yaxis)
    ax.set(xticks=[], yticks=[], frame_on=False, title=f"Agents by weight ({analysis.weights})")
    ax.set_xlabel("; ".join(remarks), size="small", color=style.GREY)
    # Fixed limits, since those that follow the box's shape cut agents off once a legend takes room.
    middle, reach = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    reach = 0.56 * (np.maximum(reach, reach.max() / 1.5) if reach.any() else 1)
    xlim, ylim = zip(middle - reach, middle + reach, strict=True)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    return ax


def eigenvalues(analysis: Analysis, ax: Axes | None) -> Axes:
    ax, values = style.axes_for(ax), analysis.eigenvalues
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 721))
    (disc,) = ax.fill(circle.real, circle.imag, fill=False, color="0.7", linewidth=0.8)
    rim, name = _rim(0.5, circle), "stable at θ = 1/2"
    regions = [*ax.fill(rim.real, rim.imag, color=_BLUE, alpha=0.18, linewidth=0, label=name)]
    if analysis.theta != 0.5:
        rim = _rim(analysis.theta, circle)
        name = f"stable at θ = {analysis.theta}"
        regions += ax.fill(rim.real, rim.imag, fill=False, color=_GREEN, linestyle="--", label=name)
    for region in regions:  # no eigenvalue lies outside the unit disc
        region.set_clip_path(disc)
    unstable = margins(values, 0.5) < -1e-14
    advised = details_of(analysis).advised_eigenvalues
    if analysis.advised_weights == analysis.weights:
        advised = advised[:0]
    groups = [
        (values[~unstable], "o", _BLUE, "eigenvalues"),
        (values[unstable], "X", _RED, "unstable at θ = 1/2"),
        (advised, "+", _GREEN, f"when {analysis.advised_weights}"),
    ]
    area = float(np.clip(1500 / max(len(values), 1), 9, 36))
    for order, (some, marker, colour, name) in enumerate(groups):
        if len(some):
            dots = ax.scatter(some.real, some.imag, area, colour, marker=marker, label=name)
            dots.set(linewidth=0.7 if marker == "+" else 0, zorder=5 - order)
    title = f"Eigenvalues: radius {near_one(analysis.radius)}"
    if not analysis.exact:
        title = f"Estimated outer eigenvalues: radius about {near_one(analysis.radius)}"
    elif not len(values):
        title = "No eigenvalues: no two agents reach each other"
    ax.set(xlabel="real part", ylabel="imaginary part", title=title, aspect="equal")
    ticks = np.linspace(-1, 1, 5)
    ax.set(xticks=ticks, yticks=ticks, xlim=(-1.08, 1.08), ylim=(-1.08, 1.08))
    style.add_grid(ax)
    ax.legend(loc="upper left", fontsize="small", framealpha=0.9)
    return ax


def _rim(theta: float, circle: Complexes) -> Complexes:
    """The edge of the stable region: the λ that have a mode μ on the unit circle."""
    return 1 - (1 - circle) ** 2 / (theta - circle)


def _draw_arcs(ax: Axes, digraph: Digraph, points: Floats) -> list[str]:
    """A line a link, and an arrowhead on those that go one way. Returns remarks for a caption."""
    one_way = digraph.one_way()
    links = digraph.select(one_way | (digraph.source < digraph.target))
    if len(links.source) > _MOST_LINES:
        return ["too many arcs to draw"]
    width = float(np.clip(9 / np.sqrt(len(links.source) + 1), 0.15, 0.9))
    ends = _segments(links, points)
    shade = "0.6" if len(ends) < 1000 else "0.8"
    ax.add_collection(LineCollection(ends, colors=shade, linewidths=width, zorder=1))
    if not 0 < one_way.sum() <= _MOST_ARROWS:
        return ["directions not drawn"] if one_way.any() else []
    tails, heads = points[digraph.source[one_way]], points[digraph.target[one_way]]
    angle = np.arctan2(*(heads - tails).T[::-1])
    size = 0.04 + 0.07 * width  # inches
    where, way = (0.35 * tails + 0.65 * heads).T, (np.cos(angle), np.sin(angle))
    sizes: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 1 / size}
    ax.quiver(*where, *way, width=size / 5, pivot="middle", color="0.4", zorder=2, **sizes)
    return [] if one_way.all() else ["plain lines go both ways"]


def _mark_weak_points(ax: Axes, analysis: Analysis, points: Floats, area: float) -> None:
    place = {agent: index for index, agent in enumerate(analysis.agents)}

    def halo(agents: list[Hashable], extra: float, **look: Any) -> None:
        if agents:
            x, y = points[[place[agent] for agent in agents]].T
            ax.plot(x, y, "o", markersize=np.sqrt(area) * (1 + extra / 12) + extra / 3, **look)

    def stroke(arcs: list[Arc], width: float, **look: Any) -> None:
        if arcs:
            width *= 1 if len(arcs) <= _MOST_BOLD_MARKS else 0.5
            segments = _segments(arcs_in(analysis, arcs), points)
            ax.add_collection(LineCollection(segments, linewidths=width, **look))

    stroke(analysis.weak_arcs, 1.8, colors=_RED, zorder=1.6, label="weak arcs")
    edge = min(area / 40 + 0.3, 1.3)
    halo(analysis.weak_agents, 3.5, mfc="none", mec=_RED, mew=edge, zorder=2.8, label="weak agents")
    if narrow := analysis.bottleneck:
        stroke(narrow.arcs, 6, colors=_ORANGE, alpha=0.7, zorder=1.3, label="bottleneck")
        halo(narrow.agents, 8, color="#FAE6B8", mew=0, zorder=0.5, label="group behind it")


def _mark_new_arcs(ax: Axes, arcs: Digraph, points: Floats, area: float) -> None:
    segments = _segments(arcs, points)
    if len(segments) > _MOST_BOLD_MARKS:
        ax.add_collection(LineCollection(segments, colors=_PINK, linewidths=0.4, zorder=1.2))
    else:
        gap = np.sqrt(area) / 2 + 1
        for tail, head in segments:
            arrow = FancyArrowPatch(tail, head, shrinkA=gap, shrinkB=gap, arrowstyle="-|>")
            arrow.set(connectionstyle="arc3,rad=0.15", mutation_scale=14)
            arrow.set(color=_PINK, linewidth=2, zorder=4)
            ax.add_patch(arrow)
    if segments:
        ax.plot([], [], color=_PINK, linewidth=2, label="arcs to add")


def _segments(arcs: Digraph, points: Floats) -> list[Floats]:
    return list(np.stack([points[arcs.source], points[arcs.target]], axis=1))
