"""Measures each round, decides where a run stops, and passes the rows to keep to a sink.

With a reference optimum, the relative error decides. Without one, every round has a cheap lower
bound on its residual, and only a round whose full residual meets the tolerance has converged. That
takes a centralized solve, so it is tried only in rounds that are fixed in advance. Nothing is
carried from round to round, so neither the length of blocks nor a resumption moves the verdict.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.clock.scheduler import Traffic
from emulator.errors import InputError
from emulator.running.decisions import Decisions
from emulator.running.traffic import TrafficCounter
from emulator.scenario.goal import Goal
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario, further_metrics
from emulator.scenario.simulation import Block, Overhead
from emulator.trace.contents import ONGOING, Head, Sink
from emulator.trace.thinning import Thinning

_FREE_WORK = 1e8  # a tenth of a second
_ERRORS = ("error", "relative_error", "consensus")
# The full residual is tried in 2⁴ = 16 rounds of each doubling, so a stop is under 1/16 late.
_TRIED_BITS = 5


@dataclass(frozen=True)
class Stop:
    """When to call a run converged: in `phase`, at `tolerance`."""

    tolerance: float
    phase: Phase
    after: int = 0  # a round, until which the costs go on changing


class Recorder:
    goal: Goal  # that of the last round

    def __init__(
        self, scenario: ResolvedScenario, agents: int, thinning: Thinning, sink: Sink
    ) -> None:
        self.agents = agents  # all that ever take part
        self._thinning, self._sink = thinning, sink
        self._scenario = scenario
        self._phase: Phase | None = None
        self.rounds = -1
        self.events: list[dict[str, Any]] = []
        self._x = np.full((agents, scenario.layout.dim), np.nan)
        self._w = np.full(agents, np.nan)
        self._last = dict.fromkeys(scenario.metric_names, 0.0)
        self._has_regret = "regret" in further_metrics(scenario.problem, scenario.events)
        self._decisions = Decisions()
        # The iterates of the round before the last, if the last is yet to be measured.
        self._before: Floats | None = None
        #: The latest value of the criterion that was measured.
        self.error = np.nan
        self._is_bound = False  # whether the residual in them may be short of the full one
        self._optima: list[Floats] = []
        self._optima_from: list[int] = []
        self._lies: list[list[int]] = []
        self._traffic = TrafficCounter()

    @property
    def phase(self) -> Phase:
        """That of the last round."""
        assert self._phase is not None
        return self._phase

    @property
    def last(self) -> dict[str, float]:
        """The metrics of the last round. Unless it is kept, it is measured only when asked for."""
        if self._before is not None:
            x = np.stack([self._before, self._latest])
            with np.errstate(all="ignore"):
                errors, means = self._errors(x, np.array([1]), x[0])
                found = errors | self._at_means(means, errors)
            self._last |= {name: float(found[name][0]) for name in found if name in self._last}
            self._before = None
        return self._last

    @property
    def _latest(self) -> Floats:
        """The last iterates of the agents that are measured."""
        return self.phase.honest(self._x[self.phase.active.ids])

    def begin(self, phase: Phase) -> None:
        """Record round 0."""
        start, silence = self._scenario.start, np.zeros((1, len(phase.active.arcs.keys)), bool)
        w = np.full((1, len(start)), 1.0 if self._scenario.layout.has_weight else np.nan)
        traffic = Traffic(np.zeros(1), silence, silence, np.zeros(1), 0)
        x = start[None].copy()
        self.record(Block(-1, phase, x, w, traffic, Overhead(), x))

    def restore(self, head: Head, phase: Phase) -> None:
        self.rounds, self.events = head.rounds, list(head.events)
        # A trace of an older format keeps the metrics that it has.
        self._x, self._w, self._last = head.x, head.w, head.last
        self._optima, self._optima_from = list(head.optima), head.optima_from.tolist()
        self._phase = phase
        self._decisions.restore(head)
        self._watch(phase.honest_goal.at(head.rounds))
        if (optimum := self.goal.optimum) is not None and np.isnan(self._optima[-1]).all():
            # The run so far did without one, and its extension needs it.
            self._optima.append(optimum)
            self._optima_from.append(head.rounds)
            self._before = phase.honest(self._x[phase.active.ids])
        self._lies = head.lies.tolist()
        self._traffic.restore(head, phase.active.arcs.keys)

    def record(self, block: Block, stop: Stop | None = None) -> str | None:
        """Take in the block's rounds, up to one that ends the run; then give that status."""
        if block.phase is not self._phase:
            self._begin_phase(block.phase)
        if not self._optima or block.goal is not self.goal:
            self._begin_goal(block.goal)
        with np.errstate(all="ignore"):
            priced, missed = self._decisions.outcomes(block)
            count, status, measured, errors, means = self._measure(block, stop, missed)
            rounds = block.first + 1 + np.arange(count)
            iterates, sampled = self._thinning.keeps(rounds)
            valued = np.flatnonzero(np.isin(measured, np.flatnonzero(sampled)))
            found = {name: values[valued] for name, values in errors.items()}
            found |= self._at_means(means[valued], found) if len(valued) else {}
        columns = {name: np.full(count, np.nan) for name in found}
        for name, values in found.items():
            columns[name][sampled] = values
        columns |= priced
        self._decisions.keep(block, count - 1, missed)
        sums = self._traffic.count(block, count)
        if self._has_regret:
            sums["regret"] = (
                self._gaps(block.phase.honest(block.x[:count])) if rounds[0] else np.zeros(1)
            )
        for name, costs in sums.items():
            # Summed one by one from the last total, so that round-off ignores where blocks end.
            costs[0] += self._last.get(name, 0)
            columns[name] = np.cumsum(costs)
        columns["time"], unknown = block.traffic.time, np.full(count, np.nan)
        metrics = np.column_stack([columns.get(name, unknown)[:count] for name in self._last])
        x, w = self._for_all(block.x[:count]), self._for_all(block.w[:count])
        kept = slice(None) if iterates.all() else iterates
        for name, rows in (("round", rounds), ("x", x), ("w", w)):
            self._sink.append(name, rows[kept])
        self._sink.append("sample", rounds[sampled])
        self._sink.append("metrics", metrics[sampled])
        self.rounds = int(rounds[-1])
        self._last = dict(zip(self._last, metrics[-1].tolist(), strict=True))
        before = block.phase.honest(block.x[count - 2]) if count > 1 else self._latest
        self._before = None if sampled[-1] else before.copy()
        self._x, self._w = x[-1].copy(), w[-1].copy()
        self._is_bound = self.goal.optimum is None
        return status

    def meets(self, tolerance: float) -> bool:
        """Whether the last round has converged."""
        criterion = self.goal.criterion
        if self.last[criterion] <= tolerance:
            self._complete_residual(np.inf)
        return self.last[criterion] <= tolerance and self._decisions.missed <= tolerance

    def _complete_residual(self, work: float) -> None:
        """The rows keep the lower bound, so that they do not depend on where a run stopped."""
        if self._is_bound:
            x, bound = self._latest, self.last["residual"]
            self.last["residual"] = self.goal.full_residual(x, bound, work=work)
            self._is_bound = False

    def head(self, **description: Any) -> Head:
        if description["status"] != "interrupted":
            # Where no verdict rests on it, it gets few calls of a user's gradient.
            smooth = self.goal.objectives.pooled.smooth
            is_modest = smooth.user_terms and description["status"] != "converged"
            modest = _FREE_WORK + self.rounds * smooth.work / 4
            self._complete_residual(modest if is_modest else np.inf)
        return Head(
            rounds=self.rounds,
            events=list(self.events),
            metric_names=list(self.last),
            x=self._x,
            w=self._w,
            metrics=np.array(list(self.last.values())),
            present=self.phase.active.ids,
            optima=np.array(self._optima),
            optima_from=np.array(self._optima_from),
            lies=np.array(self._lies, dtype=np.int64).reshape(-1, 3),
            **self._traffic.fields(),
            **self._decisions.fields(),
            **description,
        )

    def _begin_phase(self, phase: Phase) -> None:
        last = self._last
        when = {"round": phase.start, "time": last["time"], "bytes": int(last["bytes"])}
        for event in phase.events:
            self.events.append(when | {"kind": type(event).__name__.lower(), "text": str(event)})
        self._note_liars(phase.active.ids[list(phase.active.attacks)].tolist())
        self.agents = max(self.agents, len(phase.network.roster))
        if more := self.agents - len(self._x):
            self._x = np.pad(self._x, ((0, more), (0, 0)), constant_values=np.nan)
        self._traffic.begin_phase(phase.active.arcs.keys, self.rounds + 1)
        self._phase = phase

    def _begin_goal(self, goal: Goal) -> None:
        if self._optima and self._scenario.problem._changes:  # only the kept rounds keep theirs
            rounds = np.arange(self._optima_from[-1], self.rounds + 1)
            if not self._thinning.keeps(rounds)[0].any():
                del self._optima[-1], self._optima_from[-1]
        self._optima.append(
            np.full(self._x.shape[1], np.nan) if goal.optimum is None else goal.optimum
        )
        self._optima_from.append(self.rounds + 1)
        self._watch(goal)

    def _note_liars(self, liars: list[int]) -> None:
        """Those that lie from the next round on."""
        ongoing = {lie[0]: lie for lie in self._lies if lie[2] == ONGOING}
        for agent in ongoing.keys() - liars:
            ongoing[agent][2] = self.rounds
        self._lies += [[agent, self.rounds + 1, ONGOING] for agent in liars if agent not in ongoing]

    def _watch(self, goal: Goal) -> None:
        self.goal, self._least, self._is_bound = goal, np.nan, goal.optimum is None
        if goal.optimum is not None:
            self._least = float(goal.objectives.pooled.values(goal.optimum[None])[0])

    def _gaps(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.goal.objectives.pooled.values(self.goal.distances(x).mean) - self._least

    def _measure(
        self, block: Block, stop: Stop | None, missed: Floats
    ) -> tuple[int, str | None, Integers, dict[str, Floats], Floats]:
        """The count of rows up to one that ends the run, and that status; and then the rows that
        were measured, with their errors by name and their mean iterates.
        """
        goal, x = self.goal, block.phase.honest(block.x)
        diverged = goal.blown_up(x, self._scenario.start)
        count = int(diverged.argmax()) + 1 if diverged.any() else len(x)
        status, rounds = "diverged" if diverged.any() else None, block.first + 1 + np.arange(count)
        tolerance = stop.tolerance if stop is not None and stop.phase is block.phase else -np.inf
        judged = ~diverged[:count] & (missed[:count] <= tolerance)
        judged &= rounds > (stop.after if stop else 0)
        if goal.optimum is None:
            judged &= _are_tried(rounds)
        rows = np.flatnonzero(judged | self._thinning.keeps(rounds)[1])
        errors, means = self._errors(x, rows, self._latest)
        values = errors[goal.criterion]
        for at in np.flatnonzero((values <= tolerance) & judged[rows]).tolist():
            if (
                goal.optimum is not None
                or goal.full_residual(x[rows[at]], values[at], tolerance) <= tolerance
            ):
                count, status = int(rows[at]) + 1, "converged"
                break
        self.error = values[-1] if len(rows) else self.error
        return count, status, rows, errors, means

    def _errors(
        self, x: Floats, rows: Integers, before: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        """Of some rows of consecutive iterates, which follow `before`; and their means."""
        goal, some = self.goal, x if len(rows) == len(x) else x[rows]
        distances = goal.distances(some)
        errors = {name: getattr(distances, name) for name in _ERRORS}
        if goal.optimum is None:
            earlier = [x[row - 1] if row else before for row in rows.tolist()]
            pooled, gradients = goal.objectives.pooled, None
            if pooled.residuals.is_direct:
                gradients = np.empty_like(distances.mean)
                errors["objective"] = pooled.values(distances.mean, gradients)
            errors["residual"] = goal.residuals(some, earlier, distances, 0.0, gradients)
        return errors, distances.mean

    def _at_means(self, means: Floats, known: dict[str, Floats]) -> dict[str, Floats]:
        if (objective := known.get("objective")) is None:
            objective = self.goal.objectives.pooled.values(means)
        functions = self._scenario.metrics
        rows = [[_own_metric(*named, mean) for named in functions.items()] for mean in means]
        own = dict(zip(functions, np.array(rows).T, strict=True))
        return {"objective": objective, "gap": objective - self._least, **own}

    def _for_all(self, rows: Floats) -> Floats:
        """Rows over the agents present, as rows over all that ever take part."""
        if rows.shape[1] == self.agents:
            return rows
        wide = np.full((len(rows), self.agents, *rows.shape[2:]), np.nan)
        wide[:, self.phase.active.ids] = rows
        return wide


def _own_metric(name: str, function: Callable[[Floats], float], mean: Floats) -> float:
    if not np.isfinite(mean).all():
        return np.nan
    try:
        value = np.asarray(function(mean.copy()))
    except Exception as error:
        error.add_note(f"Raised by the metric {name!r}, given the mean iterate, of shape (p,)")
        raise
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise InputError(f"The metric {name!r} must return one number, not {value!r:.60}.")
    return float(value.item())


def _are_tried(rounds: Integers) -> Mask:
    return np.asarray(rounds % (1 << np.maximum(np.frexp(rounds)[1] - _TRIED_BITS, 0)) == 0)
