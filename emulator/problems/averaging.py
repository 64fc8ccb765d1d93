"""The problem of average consensus."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any

from scipy import sparse

from emulator.errors import refusing
from emulator.objectives import Objective, Problem, checks
from emulator.problems import local_data
from emulator.smooth import LeastSquares


class Average(Problem):
    def __init__(self, values: Any, reading: dict[str, Any]) -> None:
        self._by_node = dict(values) if isinstance(values, Mapping) else None
        values = values if self._by_node is None else list(self._by_node.values())
        notes: tuple[str, ...] = ()
        with refusing("values"):
            if reading or isinstance(values, str | PathLike) or hasattr(values, "columns"):
                from emulator.readers import read_points

                local_data.check_options(reading, read_points)
                found = read_points(values, **reading)
                values, notes = found.points, tuple(found.notes)
            values = checks.real_array("values", values)
            points = checks.matrix("values", values[:, None] if values.ndim == 1 else values)
        identity = sparse.eye_array(points.shape[1], format="csr")
        terms = [Objective(LeastSquares(identity, point)) for point in points]
        given = terms if self._by_node is None else dict(zip(self._by_node, terms, strict=True))
        super().__init__(given, start=points)
        self._noting(notes)

    def _for_agents(self, labels: Sequence[Hashable]) -> Problem:
        """The start has a row per agent, so values by node must come in the network's order."""
        if self._by_node is None:
            return self
        self.ordered(labels)
        return Average([self._by_node[label] for label in labels], {})
