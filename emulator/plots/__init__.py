"""Figures of traces and sweeps.

Each function but `animate` draws on the matplotlib axes `ax`, or on new ones, and returns them.
None changes `rcParams`. Curves differ in their dashes as well as in colour, and labels are shown
letter for letter, never as mathtext.
"""

from emulator.plots.agents import paths, weights
from emulator.plots.animation import animate
from emulator.plots.curves import convergence
from emulator.plots.grid import heatmap

__all__ = ["animate", "convergence", "heatmap", "paths", "weights"]
