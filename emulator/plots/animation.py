"""The error as it spreads over the network, round by round."""

import base64
import io
from collections.abc import Hashable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError, check_integer, check_number, name_some
from emulator.network.arcs import Topology, graphs_of
from emulator.plots import style
from emulator.plots.curves import convergence
from emulator.plots.frames import agent_errors, open_arcs
from emulator.plots.positions import given_points
from emulator.scenario.scenario import Scenario, resolved
from emulator.trace.trace import Trace, contents_of

_MOST_FRAMES = 1_000
_MOST_ARCS = 5_000  # more would be one grey patch
_NAMED_AGENTS = 30
_DECADES = 16
_GIF_DPI = 80


def animate(
    trace: Trace,
    network: Scenario | Topology | Mapping[Hashable, ArrayLike] | None = None,
    *,
    frames: int = 50,
    fps: float = 8,
) -> "Animation":
    """The network with each agent coloured by its error, beside the convergence curve.

    An agent's error is its distance from the optimum, or from the final mean if there is no
    optimum. A red cross marks an agent while it is corrupt. Arcs vanish while they are closed. A
    trace of format 1 needs its scenario for that.

    Args:
        trace: The run.
        network: The run's scenario, its graph, or a mapping from agents to points. Agents stand at
            their nodes' `pos`, or else in a circle.
        frames: At most this many of the kept rounds are shown, evenly spread.
        fps: Frames per second.

    Returns:
        A matplotlib animation, which shows in Jupyter and has `save("errors.gif")`. That never
        replaces a file. A GIF needs nothing more installed, and other formats use matplotlib's
        writers, such as ffmpeg.

    Raises:
        InputError: If `network` does not fit the trace, or a number is out of range.
    """
    style.check_trace(trace)
    frames = check_integer("frames", frames, 2, _MOST_FRAMES)
    fps = check_number("fps", fps, least=0.1, most=50)
    return Animation(_Scene(trace, network, frames), fps)


class Animation(FuncAnimation):
    def __init__(self, scene: "_Scene", fps: float) -> None:
        self._scene, self._milliseconds = scene, 1000 / fps
        super().__init__(scene.figure, scene.show, len(scene.rounds), interval=self._milliseconds)

    @property
    def figure(self) -> Figure:
        return self._scene.figure

    def save(self, filename: str | PathLike[str], *args: Any, **options: Any) -> None:
        """Write a new file. A GIF needs only Pillow; the rest is left to matplotlib's writers."""
        path = Path(filename)
        if path.exists():
            raise InputError(f"{path} exists already. Remove it, or choose another name.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent}. Make it first.")
        if args or options or path.suffix.lower() != ".gif":
            super().save(path, *args, **options)
        else:
            path.write_bytes(self._gif())

    def _repr_html_(self) -> str:
        import matplotlib.pyplot as plt

        data = base64.b64encode(self._gif()).decode()
        plt.close(self.figure)  # or a notebook would show a still of it too
        return f'<img alt="The error of each agent, by round" src="data:image/gif;base64,{data}">'

    def _gif(self) -> bytes:
        self._draw_was_started = True  # or matplotlib warns of an animation that was never shown
        images: list[Image.Image] = []
        for image in self._stills():
            # With one palette, a frame stores only the pixels that changed.
            palette = images[0] if images else image.quantize(255, Image.Quantize.MAXCOVERAGE)
            images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
        # Quantizing tints the background, which would show against a white page.
        colours = np.reshape(images[0].getpalette() or [], (-1, 3))
        colours[np.asarray(images[0])[0, 0]] = 255
        for image in images:
            image.putpalette(colours.ravel().tolist())
        gif = io.BytesIO()
        images[0].save(
            gif, "GIF", save_all=True, append_images=images[1:], duration=self._milliseconds, loop=0
        )
        return gif.getvalue()

    def _stills(self) -> Iterator[Image.Image]:
        """The frames. What stays is drawn once, since the axes cost far more than the agents."""
        figure, moving = self.figure, self._scene.moving
        own_canvas, own_dpi = figure.canvas, figure.dpi
        try:
            canvas = FigureCanvasAgg(figure)
            figure.set_dpi(_GIF_DPI)
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
            for frame in range(len(self._scene.rounds)):
                self._scene.show(frame)
                canvas.restore_region(background)
                for artist in moving:
                    figure.draw_artist(artist)
                yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        finally:
            for artist in moving:
                artist.set_animated(False)
            figure.set_dpi(own_dpi)
            figure.set_canvas(own_canvas)


class _Scene:
    """The figure, and what changes in it from frame to frame."""

    def __init__(self, trace: Trace, network: Any, frames: int) -> None:
        import matplotlib.pyplot as plt

        kept, agents = trace.x["round"].to_numpy(), trace.x["agent"].to_numpy().tolist()
        rows = style.evenly(kept, frames)
        self.rounds, self._events = kept[rows], trace.events
        self._times = trace.metrics["time"].loc[self.rounds].to_numpy()
        self._errors, quantity = agent_errors(trace, rows)
        self._lying = contents_of(trace).head.lying(self.rounds)
        arcs = list(zip(trace.links["source"], trace.links["target"], strict=True))
        scenario = network if isinstance(network, Scenario) else None
        points = _points(agents, scenario.topology if scenario else network)
        place = {agent: index for index, agent in enumerate(agents)}
        shown = arcs if len(arcs) <= _MOST_ARCS else []
        self._ends = np.array([(place[u], place[v]) for u, v in shown], dtype=int).reshape(-1, 2)
        self._open = np.ones((len(rows), len(shown)), dtype=bool)
        if scenario:
            self._open = _replayed_arcs(scenario, trace, shown, self.rounds)
        elif (stored := open_arcs(trace, self.rounds)) is not None:
            self._open = stored[:, : len(shown)]

        self.figure = plt.figure(figsize=(9, 4), layout="constrained", facecolor="white")
        self._network, curve = self.figure.subplots(1, 2, width_ratios=(1.2, 1))
        self._draw_network(agents, points, _norm(self._errors, trace.status))
        self.figure.colorbar(self._dots, ax=self._network, label=quantity, extend="both")
        convergence(trace, ax=curve)
        self._cursor = curve.axvline(0, color="black", linewidth=1)
        self._title = self._network.set_title("", loc="left", fontsize="medium")
        parts = (self._arrows, self._dots, self._crosses, *self._names, self._cursor, self._title)
        self.moving: list[Artist] = [part for part in parts if part is not None]
        self.show(0)
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # or the frames would shift as the title changes

    def show(self, frame: int) -> tuple[()]:
        errors, now = self._errors[frame], self.rounds[frame]
        norm = self._dots.norm
        self._dots.set_array(np.clip(errors, norm.vmin, norm.vmax))
        present = ~np.isnan(errors)
        self._dots.set_edgecolor(np.where(present, "0.2", "0.8").tolist())
        self._crosses.set_data(np.asarray(self._dots.get_offsets())[self._lying[frame]].T)
        if self._arrows is not None:
            self._arrows.set_alpha(0.7 * (self._open[frame] & present[self._ends].all(axis=1)))
        for name, here in zip(self._names, present, strict=False):
            name.set_alpha(1 if here else 0.3)
        self._cursor.set_xdata([now, now])
        clock = f", {self._times[frame]:,.4g} s" if self._times[-1] else ""
        past = [event for event in self._events if event["round"] < now]
        news = " "
        if past:
            news = f"{style.label(past[-1]['text'], 30)} after round {past[-1]['round']:,}"
        self._title.set_text(f"round {now:,}{clock}\n{news}")
        return ()

    def _draw_network(self, agents: list[Hashable], points: Floats, norm: LogNorm) -> None:
        ax, self._arrows = self._network, None
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        ax.margins(0.08)
        diameter = float(np.clip(75 / np.sqrt(len(agents)), 2, 16))  # in points
        if len(self._ends):
            tails, heads = points[self._ends.T]
            length = np.linalg.norm(heads - tails, axis=1, keepdims=True)
            # The heads stop short of the dots. The drawing is about 200 points wide.
            gap = np.minimum(np.ptp(points, axis=0).max() * diameter / 330, length / 2)
            spans = (heads - tails) * (1 - gap / np.where(length > 0, length, 1))
            in_data: Any = {"angles": "xy", "scale_units": "xy", "scale": 1}
            tip: Any = {"headwidth": 6, "headlength": 8, "headaxislength": 7, "color": "0.55"}
            width = 0.003 if len(self._ends) < 200 else 0.0012
            self._arrows = ax.quiver(*tails.T, *spans.T, width=width, **in_data, **tip)
        shades = np.full(len(agents), norm.vmax)
        self._dots = ax.scatter(*points.T, c=shades, s=diameter**2, cmap="viridis", norm=norm)
        self._dots.set(linewidth=diameter / 25, zorder=2)
        (self._crosses,) = ax.plot([], [], "x", ms=1.3 * diameter, mew=2, color=style.LIAR)
        if self._lying.any():  # the key also puts its colour into a GIF's first frame and palette
            self.figure.legend([self._crosses], ["corrupt"], loc="lower left", frameon=False)
        self._names = [
            ax.annotate(style.label(agent, 16), point, (7, 7), textcoords="offset points", size=8)
            for agent, point in zip(agents, points, strict=True)
            if len(agents) <= _NAMED_AGENTS
        ]


def _replayed_arcs(scenario: Scenario, trace: Trace, arcs: list[Any], rounds: Integers) -> Mask:
    """Which of `arcs` were open in each of `rounds`, found by playing the events again."""
    events = sorted(scenario.events, key=lambda event: event.round)[: len(trace.events)]
    if [(e.round, str(e)) for e in events] != [(e["round"], e["text"]) for e in trace.events]:
        raise InputError(
            "The scenario's events are not those of the trace. Give the run's own scenario, "
            "with any injected events added, or only its graph."
        )
    network, rows = resolved(scenario).network, []
    for now in rounds:
        while events and events[0].round < now:
            network = network.after(events.pop(0))
        labels, digraph = network.active.labels, network.active.digraph
        ends = zip(digraph.source, digraph.target, strict=True)
        opened = {(labels[u], labels[v]) for u, v in ends}
        rows.append([arc in opened for arc in arcs])
    return np.array(rows, dtype=bool)


def _norm(errors: Floats, status: str) -> LogNorm:
    seen = errors[np.isfinite(errors) & (errors > 0)]
    if not len(seen):
        return LogNorm(1e-16, 1)
    low, high = seen.min(), seen.max()
    if status == "diverged":
        return LogNorm(low, np.clip(high, 10 * low, 10.0**_DECADES * low))
    return LogNorm(np.clip(low, high / 10.0**_DECADES, high / 10), high)


def _points(agents: list[Hashable], topology: Any) -> Floats:
    if isinstance(topology, Mapping):
        return given_points(agents, topology)
    graph = nx.empty_graph(agents)
    given = graphs_of(topology)[0] if topology is not None else nx.DiGraph()
    if strangers := [node for node in given if node not in graph]:
        raise InputError(
            f"The topology has agents that the trace lacks: {name_some(strangers)}. "
            "Give the scenario's own graph, or none."
        )
    graph.add_nodes_from(given.nodes(data=True))
    return given_points(agents, nx.get_node_attributes(graph, "pos") or nx.circular_layout(graph))
