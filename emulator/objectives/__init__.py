"""Objectives: their terms, the functions that engines call, and the centralized problem."""

from emulator.objectives.central.pooled import Pooled, pool
from emulator.objectives.central.reference import reference
from emulator.objectives.local import Local, bind, stack
from emulator.objectives.objective import Objective
from emulator.objectives.problem import Problem

__all__ = ["Local", "Objective", "Pooled", "Problem", "bind", "pool", "reference", "stack"]
