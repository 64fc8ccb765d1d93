"""The geometric median and the quadratic program, for one agent or for a batch at once."""

from dataclasses import dataclass

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.objectives import Local, Objective
from emulator.objectives.constraints import Halfspace
from emulator.objectives.family import Definition, Family
from emulator.objectives.linear import affine_stack
from emulator.objectives.local import assemble
from emulator.objectives.penalties import Distance
from emulator.objectives.quadratics import Quadratic
from emulator.problems import generated


@dataclass(frozen=True, eq=False)
class Median(Family):
    points: Floats

    def __call__(self, agent: int) -> Objective:
        return Objective(nonsmooth=Distance(self.points[agent]))

    def stacked(self, agents: Integers) -> Local:
        points = self.points[agents]
        return assemble([], Distance(points[0]), (points, 1.0), points.shape, 0)

    def merged(self, agents: Integers) -> Objective:
        points = self.points[agents]
        return Objective(nonsmooth=Distance(points[0])._with(point=points))

    def definitions(self, agents: Integers) -> list[Definition]:
        return [("Distance", [self.points[agents], np.ones(len(agents))])]


@dataclass(frozen=True, eq=False)
class QuadraticProgram(Family):
    seed: int
    target: Floats
    rows: int
    mixing: Floats | None

    def __call__(self, agent: int) -> Objective:
        Q, h, a, b = (part[0] for part in self._draw(np.array([agent])))
        return Objective(Quadratic(Q, h), Halfspace(a, b))

    def stacked(self, agents: Integers) -> Local:
        Q, h, a, b = self._draw(agents)
        parameters = Halfspace._normalized(a, b)
        gradients = [(slice(0, len(agents)), affine_stack(Q, h))]
        return assemble(gradients, Halfspace(a[0], b[0]), parameters, h.shape, Q.size)

    def merged(self, agents: Integers) -> Objective:
        Q, h, a, b = self._draw(agents)
        halfspaces = Halfspace(a[0], b[0])._with(a=a, b=b)
        return Objective(Quadratic(Q.sum(axis=0), h.sum(axis=0)), halfspaces)

    def definitions(self, agents: Integers) -> list[Definition]:
        Q, h, a, b = self._draw(agents)
        return [("Quadratic", [Q / 2 + Q.mT / 2, h]), ("Halfspace", [a, b])]

    def _draw(self, agents: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        draw = generated.constrained_quadratics
        return draw(self.seed, self.target, self.rows, self.mixing, agents)
