"""When the curvature is measured again, and when the metric is replaced.

A quadratic loss has one metric for good. Any other is measured every 20 rounds, and more rarely
while nothing changes. A measurement makes trips to a root and back. The first pools the Hessians
and the mean iterate; the last pools the objective there, and the largest Lipschitz constant in the
new metric. Meanwhile the agents run on. If the new metric differs enough from the old, they take it
up when the last trip ends.

The step stays as it is. Each metric is scaled so that the stiffest agent is as stiff as it was in
the first, and so a step that suited the first suits them all.

Two things guard against a stale metric. The Hessians are damped by their bound, less so with each
measurement. And a run that has lost its way falls back: to the best point that was measured and
the metric there, to more damping, and for good to a shorter step.

Costs that keep changing keep the first metric, since no progress could vouch for another.
Measuring needs every agent, so none happens while one is down or the network is split.

When a metric is replaced, a method that can do so carries its state over, and any other restarts
where it stands. A problem that is measured once has no fallback, so too long a step diverges as
usual. The time to factor a metric is not charged to the agents.
"""

import math
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np

from emulator.algorithms.base import BaseAlgorithm
from emulator.arrays import Floats, under
from emulator.network.active import ActiveNetwork
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.foreign import is_from_a_users_term
from emulator.preconditioning.curvature import Curvature, NoCurvature, largest_ratios
from emulator.preconditioning.first_metric import First, first_metric, is_steady
from emulator.preconditioning.metric import metric_from
from emulator.preconditioning.preconditioner import Preconditioner
from emulator.preconditioning.trees import Cost, Trees, Trip

_PERIOD = 20
_MOST_DOUBLINGS = 4  # of the period
# A metric is replaced when the curvature in some direction has grown, or shrunk, by this factor.
_GROWN, _SHRUNK = 1.5, 1.3
# A change may cost progress. So past this many, each one widens those factors by a tenth.
_FREE_CHANGES = 30
_UNDAMPING, _LEAST_DAMPING = 8.0, 1e-8
_SHORTER, _MOST_FALLBACKS = 0.7, 8
_ROUND_OFF = 1e-16  # of a squared spread, against the iterates' squared size
_LAST_TRIP = Trip(4, 2)  # the objective, the spread and Lipschitz constants; the gain, the verdict
_NEVER = 2**62
_STORED = "metric."  # in front of its names in a checkpoint
_SETBACKS_ALLOWED = 1  # in a row
_OUTBURST = 10.0  # times the widest spread of any good measurement


@dataclass
class _Memory:
    due: int = _NEVER  # the round after which to measure, or to take up the pending metric
    has_measured: bool = False
    damping: float = 1.0
    goes_back: bool = False  # whether the pending restart is from the safe point
    kept: int = 0  # measurements in a row that changed nothing
    measurements: int = 0
    changes: int = 0
    earlier_changes: int = 0  # those of earlier problems
    fallbacks: int = 0


@dataclass
class Safeguard:
    """Tells from the measurements that a run has lost its way.

    The objective at the mean iterate is not enough. It rises on the way to a constraint and after a
    restart, and a user's term may have no value. So the spread of the agents counts too.
    """

    least_objective: float = math.inf
    last_spread: float = math.inf
    widest_spread: float = 0.0
    setbacks: int = 0

    def judge(self, objective: float, spread: float) -> Literal["best", "fair", "setback", "lost"]:
        """`spread` is Σ ‖x_i − x̄‖² in the metric, and 0 where that is only round-off."""
        is_lower = objective < self.least_objective - 1e-12 * abs(objective)
        is_closer = spread <= 0.9 * self.last_spread
        is_steady = is_lower and spread <= 4 * self.last_spread
        self.setbacks = 0 if is_closer or is_steady else self.setbacks + 1
        self.last_spread = spread
        has_burst = not (is_closer or is_lower or spread <= _OUTBURST * self.widest_spread)
        if has_burst or self.setbacks > _SETBACKS_ALLOWED:
            self.setbacks, self.last_spread = 0, math.inf
            return "lost"
        if self.setbacks:
            return "setback"
        if objective > self.least_objective:
            return "fair"
        self.least_objective = min(self.least_objective, objective)
        self.widest_spread = max(self.widest_spread, spread)
        return "best"


class Controller:
    """It follows one problem. `transform` is None until there is a metric, if there can be one."""

    def __init__(
        self, objectives: AgentObjectives, start: Floats, seed: int, earlier: Self | None = None
    ) -> None:
        self._objectives, self._start, self._seed = objectives, start, seed
        self._first = first_metric(objectives, start)
        self._is_steady = is_steady(objectives)
        self._memory = _Memory()
        if earlier is not None:
            self._memory.measurements = earlier._memory.measurements
            self._memory.changes = self._memory.earlier_changes = earlier._memory.changes
        self._pending: Preconditioner | None = None
        self.transform: Preconditioner | None = None
        self._safeguard = Safeguard()
        # The best mean iterate that was measured, and the metric that was taken on from there.
        self._safe_point = start[0]
        self._safe: Preconditioner | None = None

    @property
    def due(self) -> int:
        """The round after which `act` must be called."""
        return self._memory.due

    def watch(
        self, active: ActiveNetwork, weights: str, objectives: AgentObjectives | None
    ) -> None:
        """Use this network from now on, and measure these costs; None if they keep changing."""
        self._network = _Network(active, weights)
        if objectives is not self._objectives:
            self._objectives, self._is_steady = objectives or self._objectives, objectives is None

    def forget_progress(self) -> None:
        """An agent has a new cost, so the best point so far is no longer one to fall back to."""
        self._safeguard, self._safe = Safeguard(), None

    def after_event(self, round_: int, *, is_starting: bool) -> None:
        """Call it at the start too. A measurement that was under way is lost.

        A method that is about to start gets the first metric at once, and `act` then charges it.
        """
        memory, self._pending = self._memory, None
        memory.due, memory.kept, memory.goes_back = _NEVER, 0, False
        # An event is a setback that says nothing of the metric.
        self._safeguard.last_spread, self._safeguard.setbacks = np.inf, 0
        if self._network.active.is_whole and isinstance(self._first, First):
            if is_starting:
                self.transform = Preconditioner(self._first.metric, self._first.gain)
            if not memory.has_measured:
                memory.due = round_
            elif not self._is_steady:
                memory.due = round_ + self._network.period

    def act(
        self, round_: int, algorithm: BaseAlgorithm, state: dict[str, Floats]
    ) -> tuple[Cost | None, dict[str, Floats] | Floats | None]:
        """What it cost; and under a new metric, the state to go on with or where to restart."""
        x, before, goes_back = state["x"], self.transform, self._memory.goes_back
        cost = self._advance(round_, x)
        if (transform := self.transform) is before or transform is None:
            return cost, None
        if goes_back:
            return cost, np.tile(self._safe_point, (len(x), 1))
        return cost, (before and transform.carried(algorithm, state, before)) or x

    def _advance(self, round_: int, x: Floats) -> Cost | None:
        """Take up the pending metric, or else measure with the agents at `x`, at a cost."""
        first, memory, network = self._first, self._memory, self._network
        assert isinstance(first, First)
        if self._pending is not None:
            self.transform, self._pending = self._pending, None
            memory.changes, memory.goes_back = memory.changes + 1, False
            memory.due = round_ + network.period // 2
            return None
        memory.measurements += 1
        if self.transform is None or not memory.has_measured:
            self.transform = self.transform or Preconditioner(first.metric, first.gain)
            memory.has_measured = True
            memory.due = _NEVER if self._is_steady else round_ + network.period
            return network.trees.cost(first.trips, self._seed, round_, is_awaited=True)
        with np.errstate(all="ignore"):
            trips = self._measure(x, self.transform, first)
        delay = len(trips) * network.trees.rounds
        wait = network.period << int(np.clip(memory.kept - 2, 0, _MOST_DOUBLINGS))
        memory.due = round_ + (max(wait, delay) if self._pending is None else delay)
        return network.trees.cost(trips, self._seed, round_, is_awaited=False)

    def describe(self) -> str:
        """What it has done so far."""
        memory = self._memory
        if isinstance(self._first, str):
            return f"Not preconditioned: {self._first}."
        if self.transform is None:
            return "Not preconditioned for now: measuring needs all agents, and a whole network."
        text = f"Preconditioned: the curvature was measured {_times(memory.measurements)}"
        if memory.changes:
            text += f", and the metric changed {_times(memory.changes)}"
        if memory.fallbacks:
            text += (
                f". The safeguard fell back {_times(memory.fallbacks)}, to "
                f"{_SHORTER**memory.fallbacks:.0%} of the step"
            )
        return f"{text}."

    def save(self) -> dict[str, Any]:
        numbers = asdict(self._memory) | asdict(self._safeguard)
        saved = {name: np.array(value) for name, value in numbers.items()}
        options = {"option": self.transform, "pending": self._pending, "safe": self._safe}
        for name, option in options.items():
            if option is not None:
                saved[f"{name}_gain"] = np.array(option.gain)
                saved |= {f"{name}.{part}": rows for part, rows in option.metric.arrays.items()}
        saved |= {"start": self._start, "safe_point": self._safe_point}
        return {_STORED + name: values for name, values in saved.items()}

    @classmethod
    def restore(cls, objectives: AgentObjectives, saved: dict[str, Any], seed: int) -> "Controller":
        saved = under(_STORED, saved)

        def option(name: str) -> Preconditioner | None:
            if f"{name}_gain" not in saved:
                return None
            arrays = under(f"{name}.", saved)
            return Preconditioner(metric_from(arrays), float(saved[f"{name}_gain"]))

        controller = cls(objectives, saved["start"], seed)
        controller._memory, controller._safeguard = (
            cast(Any, kind(*(saved[field.name].item() for field in fields(kind))))
            for kind in (_Memory, Safeguard)
        )
        controller._safe, controller._safe_point = option("safe"), saved["safe_point"]
        controller.transform, controller._pending = option("option"), option("pending")
        return controller

    def _measure(self, x: Floats, option: Preconditioner, first: First) -> list[Trip]:
        """Decide what the agents take up when the trips are over, and give those trips."""
        memory, old, dim = self._memory, option.metric, x.shape[1]
        mean = x.mean(axis=0)
        objective = float(self._objectives.pooled.values(mean[None])[0])
        spread, size = (float(np.vdot(rows, old.times(rows))) for rows in (x - mean, x))
        verdict = self._safeguard.judge(objective, 0.0 if spread < _ROUND_OFF * size else spread)
        if verdict in ("best", "fair"):
            memory.damping = max(_LEAST_DAMPING, memory.damping / _UNDAMPING)
        try:
            curvature = Curvature(self._objectives, x, memory.damping, self._start)
            new, trips = curvature.pooled(old)
        except Exception as error:
            if not (isinstance(error, NoCurvature) or is_from_a_users_term(error)):
                raise
            new, trips = old, [Trip(old.numbers, 0)]
        patience = 1.1 ** max(0, memory.changes - memory.earlier_changes - _FREE_CHANGES)
        is_new = False
        if verdict == "lost" and self._safe is not None and memory.fallbacks < _MOST_FALLBACKS:
            memory.fallbacks, memory.goes_back = memory.fallbacks + 1, True
            memory.damping = min(1.0, memory.damping * _UNDAMPING**2)
            self._pending = self._safe = replace(self._safe, gain=_SHORTER * self._safe.gain)
        elif is_new := new is not old and (
            largest_ratios(old.times, new)[0] > patience * _SHRUNK
            or largest_ratios(new.times, old)[0] > patience * _GROWN
        ):
            stiffness = self._network.stiffness
            gain = stiffness(first.lipschitz) / stiffness(curvature.lipschitz(new))
            self._pending = Preconditioner(new, gain * _SHORTER**memory.fallbacks)
        if verdict == "best":
            self._safe, self._safe_point = self._pending or option, mean
        memory.kept = memory.kept + 1 if self._pending is None and verdict != "setback" else 0
        # The iterates are pooled on the first trip, and the metric comes down only if it is new.
        trips[-1] = Trip(trips[-1].up, trips[-1].down * is_new)
        trips[0] = Trip(trips[0].up + dim, trips[0].down + dim)
        return [*trips, _LAST_TRIP]


@dataclass(frozen=True)
class _Network:
    active: ActiveNetwork
    weights: str

    @cached_property
    def trees(self) -> Trees:
        return Trees(self.active)

    @property
    def period(self) -> int:
        return max(_PERIOD, 2 * self.trees.rounds)

    @cached_property
    def _settled(self) -> Floats:
        return self.active.settled(self.weights)

    def stiffness(self, lipschitz: Floats) -> float:
        """What limits the step. An agent's real step is α/w, and it passes on others' gradients."""
        return float((np.maximum(lipschitz, lipschitz.mean()) / self._settled).max())


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")
