"""Figures of traces and sweeps. They draw on given axes or on new ones, and set no rcParams."""

from emulator.plots.agents import paths, weights
from emulator.plots.animation import animate
from emulator.plots.curves import convergence
from emulator.plots.grid import heatmap

__all__ = ["animate", "convergence", "heatmap", "paths", "weights"]
