"""The loss of a neural network over an agent's rows, as a smooth term.

Such a term is *trained*, not solved: it has no optimum, its passes are costly, and its curvature
at one point says little. It is pooled as a user's term. `training.py` has what else follows.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.probing import Probe
from emulator.objectives.smooth import ForeignSmooth
from emulator.objectives.terms import Gradient

_PASS_ROWS = 2048  # in one backward pass, whose activations are all held
_FEW_ROWS = 256  # they give a mean loss to within about a tenth
_PROBE_MOVE = 0.05  # of the largest weight: far above the round-off of single precision


class Examples(NamedTuple):
    B: Any  # dense or sparse
    b: Any  # integers for classes
    weights: Floats

    def at(self, rows: Any) -> "Examples":
        return Examples(self.B[rows], self.b[rows], self.weights[rows])

    def in_passes(self) -> Iterator["Examples"]:
        count = -(-len(self.b) // _PASS_ROWS)
        ends = [len(self.b) * part // count for part in range(count + 1)]
        return (self.at(slice(*pair)) for pair in pairwise(ends))


class ModuleLoss(ForeignSmooth):
    """The weighted sum of the rows' losses under a `TorchModule`."""

    convex = False
    _method = "gradient"
    _is_looped, _is_trained = False, True

    module: Any
    examples: Examples
    #: It gives the seed of an agent's step. The observer's term has none, and is in eval mode.
    _seed: Callable[[], int | None]

    def __init__(self, module: Any, examples: Examples) -> None:
        self._hold(module=module, examples=examples, dim=len(module.start), _seed=_no_seed)

    def __repr__(self) -> str:
        return f"a network's loss over {self._row_count:,} rows"

    @property
    def term(self) -> Self:
        return self

    def _answer(self) -> Floats:
        """For a fingerprint. It depends on the data, the module, its dropout and the loss."""
        return self.module.gradient(self.module.start, self.examples, 0)

    @cached_property
    def lipschitz(self) -> float:
        """None holds everywhere. This is about the largest curvature at the start."""
        gradient = self._sketch._gradient
        probe = Probe(lambda x: gradient(x[0])[None], self.module.start[None])
        return float(probe.largest(_PROBE_MOVE)[0])

    @cached_property
    def _sketch(self) -> Self:
        """About the same term, from a few of its rows."""
        rows = np.linspace(0, self._row_count - 1, min(self._row_count, _FEW_ROWS)).astype(int)
        few = self.examples.at(rows)
        return self._with(examples=few._replace(weights=few.weights * self._row_count / len(rows)))

    @cached_property
    def _row_count(self) -> int:
        return len(self.examples.b)

    def _check_rows(self, dim: int) -> None:
        pass

    def _work(self, dim: int) -> int:
        return self._row_count * self.module.row_work

    def _value(self, x: Floats) -> float:
        return float(self.module.scores(x, self.examples)[0] @ self.examples.weights)

    def _gradient(self, x: Floats) -> Floats:
        return self.module.gradient(x, self.examples, self._seed())

    def _bound(self) -> Gradient:
        return self._gradient

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        return lambda x: gradients(terms, [term.examples for term in terms], x)


def gradients(terms: Sequence[ModuleLoss], batches: Sequence[Examples], x: Floats) -> Floats:
    """Of each agent's term over its batch. Those of one size share a pass, as far as they fit."""
    found = np.empty(x.shape)
    alike: dict[tuple[Any, int], list[int]] = {}
    for place, (term, batch) in enumerate(zip(terms, batches, strict=True)):
        alike.setdefault((term.module, len(batch.b)), []).append(place)
    for (module, rows), places in alike.items():
        most = max(1, _PASS_ROWS // rows)
        for some in (places[first : first + most] for first in range(0, len(places), most)):
            own, seeds = [batches[at] for at in some], [terms[at]._seed() for at in some]
            if len(some) == len(x):
                return module.gradients(x, own, seeds)
            found[some] = module.gradients(x[some], own, seeds)
    return found


def _no_seed() -> None:
    return None
