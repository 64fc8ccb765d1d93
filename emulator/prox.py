"""Nonsmooth terms r, which algorithms reach through their proximal operators.

Calling a term gives its value, and `prox(x, tau)` the u that minimizes τ r(u) + ½‖u − x‖².
"""

from emulator.objectives.constraints import Ball, Box, Halfspace, NonNegative
from emulator.objectives.lq import Lq
from emulator.objectives.model import Model
from emulator.objectives.penalties import L1, Distance, ElasticNet, GroupLasso

__all__ = [
    "L1",
    "Ball",
    "Box",
    "Distance",
    "ElasticNet",
    "GroupLasso",
    "Halfspace",
    "Lq",
    "Model",
    "NonNegative",
]
