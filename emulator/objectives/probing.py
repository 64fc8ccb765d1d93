"""Curvature from differences of gradients, for terms that do not state theirs."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats
from emulator.objectives.linear import probe
from emulator.objectives.terms import Gradient

_SHORT = 1e-5  # of the size of x: about the cube root of round-off, as central differences want
_POWER_STEPS = 8  # a step size needs the largest eigenvalue only to within a tenth or so
_SWEEPS, _DIRECTIONS, _LENGTHS_TRIED = 4, 4, 16
# A move should change the gradient by about this share: well above round-off, and still local.
_SHARE = 1e-3
# Its length where the gradient is zero, and so gives no scale.
_BLIND_LENGTH = 1e-2
_OUTSIDE_THE_DOMAIN = ArithmeticError, ValueError


class Probe:
    """The Hessian at x of the function that has this gradient, in as much detail as is asked."""

    def __init__(self, gradient: Gradient, x: Floats) -> None:
        self._gradient, self._x = gradient, x

    @cached_property
    def _here(self) -> Floats:
        return self._gradient(self._x.copy())

    def times(self, move: Floats) -> Floats:
        """The product with a short move, taken backwards if x is at the edge of a domain."""
        with suppress(*_OUTSIDE_THE_DOMAIN):
            if np.isfinite(there := self._gradient(self._x + move)).all():
                return there - self._here
        return self._here - self._gradient(self._x - move)

    def largest(self, share: float = _SHORT) -> Floats:
        """The largest eigenvalue for each row of x, by power iteration with moves of that share."""
        x = self._x
        reach = share * (max(x.max(), -x.min()) or 1.0)
        image = np.tile(np.cos(np.arange(x.shape[1]) ** 2), (len(x), 1))
        for _ in range(_POWER_STEPS):
            length = norm(image, axis=1, keepdims=True)
            image = self.times(reach * image / np.where(length > 0, length, 1))
            image[~np.isfinite(image)] = 0
        return np.asarray(norm(image, axis=1) / reach)

    def matrix(self) -> Floats:
        """All of it, by central differences. Preconditioned runs rest on these very bits."""
        gradient, x = self._gradient, self._x

        def differences(steps: Floats) -> Floats:
            changes = [gradient(x + step) - gradient(x - step) for step in np.diag(steps)]
            return np.array(changes) / (2 * steps[:, None])

        # A first look finds the columns' scales, so that the second can suit its steps to them.
        rough = differences(_SHORT * np.maximum(np.abs(x), 1)).diagonal()
        if not (is_curved := rough > 0).any():
            return np.diag(rough * 0)
        root = np.sqrt(np.where(is_curved, rough, rough[is_curved].min()))
        reach = max(np.abs(x * root).max(), np.abs(self._here / root).max()) or root.min()
        matrix = differences(_SHORT * reach / root)
        return (matrix + matrix.T) / 2

    def diagonal(self, magnitude: Floats) -> Floats:
        """A D for which the rows, scaled by 1/√D on both sides, have length 1.

        `magnitude` is the size of the numbers that sum to the gradient. It has each coordinate's
        units, so it is the first guess at √D. Each sweep then corrects D by the lengths of the
        rows, which a few products with random signs show. Where no curvature shows, D is zero.
        """
        dim, known = len(self._x), np.isfinite(magnitude) & (magnitude > 0)
        root = np.ones(dim)

        def change(move: Floats) -> Floats:
            """Only its size counts, so in the corner of a domain the signs may be dropped."""
            for way in (move, np.abs(move)):
                with suppress(*_OUTSIDE_THE_DOMAIN):
                    if np.isfinite(found := self.times(way)).all():
                        return found
            return np.full(dim, np.nan)

        if known.any():
            root = magnitude / np.exp(np.log(magnitude[known]).mean())
            root[~known] = 1.0
        for sweep in range(_SWEEPS):
            ways = [np.sign(probe(dim, _DIRECTIONS * sweep + k)) / root for k in range(_DIRECTIONS)]
            length, wanted = _BLIND_LENGTH * float(root.min()), _SHARE * norm(magnitude / root)
            if known.any():
                length = _length(lambda t: change(t * ways[0]) / root, wanted)  # noqa: B023
            changes = np.array([change(length * way) for way in ways]) / root
            rows = np.sqrt(np.mean(changes**2, axis=0)) / length
            # A coordinate along which the term is linear keeps its size relative to the others.
            seen = np.isfinite(rows) & (rows > 0)
            if not seen.any():
                return root**2 if sweep else np.zeros(dim)
            root *= np.sqrt(np.where(seen, rows, np.exp(np.log(rows[seen]).mean())))
        return root**2


def _length(change: Callable[[float], Floats], wanted: float) -> float:
    """About the length of move whose `change` has the size `wanted`."""
    length = found = float(wanted)
    for _ in range(_LENGTHS_TRIED):
        ratio = float(norm(change(length))) / wanted
        if 0 < ratio < np.inf:
            found = length
            if 0.03 < ratio < 30:
                break
            length /= ratio
        else:
            length *= 1e4 if ratio == 0 else 1e-4
    return found
