"""Whether a round ends the run as converged.

With a reference optimum, the relative error decides. Without one, every round has a cheap lower
bound on its residual, and only a round whose full residual meets the tolerance has converged. That
takes a centralized solve, so it is tried only in rounds that are fixed in advance. Nothing is
carried from round to round, so neither the length of blocks nor a resumption moves the verdict.
"""

from dataclasses import dataclass

import numpy as np

from emulator.arrays import Integers, Mask
from emulator.scenario.phases import Phase

# The full residual is tried in 2⁴ = 16 rounds of each doubling, so a stop is under 1/16 late.
_TRIED_BITS = 5


@dataclass(frozen=True)
class Stop:
    """When to call a run converged: in `phase`, at `tolerance`."""

    tolerance: float
    phase: Phase


def are_tried(rounds: Integers) -> Mask:
    return np.asarray(rounds % (1 << np.maximum(np.frexp(rounds)[1] - _TRIED_BITS, 0)) == 0)
