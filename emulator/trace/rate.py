"""The linear rate of a falling, or rising, error."""

import numpy as np

from emulator.arrays import Floats, Integers

# Relative errors below this owe more to round-off and to the reference than to the method.
FLOOR = 1e-10


def linear_rate(rounds: Integers, errors: Floats) -> float:
    """The factor a round, by least squares on the logarithms of the later half above the floor."""
    above = np.flatnonzero(np.isfinite(errors) & (errors > FLOOR))
    if len(above) < 2:
        return np.nan
    later = above[rounds[above] >= (rounds[above[0]] + rounds[above[-1]]) // 2]
    later = later if len(later) > 1 else above[-2:]
    centred = rounds[later] - rounds[later].mean()
    return float(np.exp(centred @ np.log(errors[later]) / (centred @ centred)))
