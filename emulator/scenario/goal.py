"""What a set of agents should reach, and how far their iterates are from it."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.objectives import reference
from emulator.objectives.agents import KEYS_A_STRETCH, AgentObjectives
from emulator.objectives.central.conic import has_models
from emulator.objectives.central.reference import Reference, least_work
from emulator.objectives.central.residual import relative
from emulator.objectives.central.separation import can_be_separated, separates
from emulator.objectives.coupling import Coupling
from emulator.objectives.probing import Probe
from emulator.objectives.problem import Changes

_PIECE_NUMBERS = 2**15
_KEPT_OPTIMA = 1_500  # of the first stretches, which every rehearsal meets again
# Where nothing needs an optimum, its search may still take about three seconds, or half the run.
_FREE_WORK, _SHARE_OF_THE_RUN = 3e9, 1 / 2
# A thinned trace promises few calls of a user's gradient, and probing the term takes some too.
_SHARE_OF_THE_CALLS = 1 / 8
# A run has diverged when its iterates are this many times larger than both its start and its
# optimum. Without an optimum to give the scale, more room is left.
_BLOW_UP, _BLIND_BLOW_UP = 1e8, 1e12


@dataclass(frozen=True)
class Distances:
    """One entry per round."""

    mean: Floats
    consensus: Floats
    error: Floats
    relative_error: Floats
    size: Floats  # ‖x‖


@dataclass(frozen=True, eq=False)
class Goal:
    """The observer's knowledge of the whole problem. No agent has any of it."""

    objectives: AgentObjectives
    given_optimum: Floats | None = None
    is_solved: bool = True  # False if the user wants no reference optimum
    rounds: int | None = None  # of the run that solving must not outweigh; None if it is needed
    is_thinned: bool = False
    coupling: Coupling | None = None  # that the objectives price
    changes: Changes | None = None  # where the objectives are those of a problem's first stretch
    moving: Mask | None = None  # then, which of them change
    _latest: dict[int, "Goal"] = field(default_factory=dict, init=False)
    _references: dict[int, Reference] = field(default_factory=dict, init=False)
    _parts: dict[tuple[int, ...], "Goal"] = field(default_factory=dict, init=False)

    def without(self, places: tuple[int, ...]) -> "Goal":
        """That of the other agents. It is the same object each time, so it is solved once."""
        if places and places not in self._parts:
            kept = np.delete(np.arange(len(self.objectives)), places)
            others, moving = self.objectives.part(kept), self.moving
            moving = None if moving is None else moving[kept]
            self._parts[places] = replace(
                self, objectives=others, given_optimum=None, moving=moving
            )
        return self._parts.get(places, self)

    def at(self, round_: int) -> "Goal":
        """That of one round, where costs change. It is the same object throughout a stretch."""
        stretch = self.changes.stretch_of(round_) if self.changes else 0
        if stretch and stretch not in self._latest:
            for earlier, goal in self._latest.items():
                if earlier < _KEPT_OPTIMA and "_reference" in vars(goal):
                    self._references[earlier] = goal._reference
            first = self.objectives
            keys = first.keys + KEYS_A_STRETCH * stretch * np.asarray(self.moving)
            objectives = AgentObjectives(first.lookup, keys, first.labels, first.dim)
            self._latest.clear()
            goal = self._latest[stretch] = replace(self, objectives=objectives, changes=None)
            if stretch in self._references:
                vars(goal)["_reference"] = self._references[stretch]
        return self._latest.get(stretch, self)

    @cached_property
    def _work(self) -> float:
        """What one centralized solve may spend: nothing, a share, or all that it ever does."""
        if self.rounds is None:
            return np.inf
        pooled = self.objectives.pooled
        run, least = self.rounds * pooled.smooth.work, least_work(pooled)
        if self.is_thinned and pooled.smooth.user_terms:
            return _SHARE_OF_THE_CALLS * run if least <= _SHARE_OF_THE_CALLS * run else 0.0
        is_cheap = self.is_solved and least <= max(_FREE_WORK, _SHARE_OF_THE_RUN * run)
        return np.inf if is_cheap else 0.0

    @cached_property
    def _reference(self) -> Reference:
        if self.given_optimum is not None:
            note = "Errors are measured from the optimum given with the problem."
            return Reference(self.given_optimum, note)
        return reference(self.objectives.pooled, self._work) if self.is_solved else Reference(None)

    @property
    def optimum(self) -> Floats | None:
        return self._reference.x

    def has_no_minimizer(self, x: Floats | None = None) -> bool:
        """As far as is known. Where the reference was not sought, the iterates `x` may show it."""
        if x is None or self.optimum is not None or not self._reference.exists:
            return not self._reference.exists
        return separates(self.objectives.pooled, x.mean(axis=0)) or self._is_separable

    @cached_property
    def _is_separable(self) -> bool:
        return can_be_separated(self.objectives.pooled)

    @property
    def criterion(self) -> str:
        """The metric to which a tolerance applies."""
        return "residual" if self.optimum is None else "relative_error"

    @property
    def notes(self) -> list[str]:
        optimum, note = self.optimum, self._reference.note
        notes = [note] if note else []
        if optimum is None:
            notes.append("With no reference optimum, a tolerance applies to the residual.")
        elif not optimum.any():
            notes.append("The optimum is zero, so the relative error is the plain one, over √n.")
        # Probing moves a term's own generator on, which is harmless only after the solver has.
        return notes + (self.notes_on_randomness if self.given_optimum is None else [])

    @property
    def notes_on_randomness(self) -> list[str]:
        if not (term := self.objectives.pooled.random_term):
            return []
        return [
            f"The term {term.term!r} of agent {term.label!r} is random, or keeps a state: it "
            "answers differently at the same point. So runs will differ from each other and "
            "from a resumed one, whatever the seed. To sample rows, give the term `rows` and "
            "`row_gradients(x, indices)`, and set gradients to Minibatch or SAGA. For other "
            "noise, draw with `local.random` in an algorithm."
        ]

    def distances(self, x: Floats) -> Distances:
        """For iterates by round, agent and coordinate. A round's bits depend on no other round."""
        rounds, agents, dim = x.shape
        mean, spread = np.ones(agents) @ x / agents, np.zeros(rounds)
        # In pieces that stay in the cache: several rounds, or some agents of one.
        most_agents = max(1, _PIECE_NUMBERS // dim)
        most_rounds = max(1, most_agents // agents)
        for first, low in product(range(0, rounds, most_rounds), range(0, agents, most_agents)):
            some = slice(first, first + most_rounds)
            piece = x[some, low : low + most_agents]
            # Quicker than broadcasting, whose inner loop is only as long as one agent's vector.
            scatter = mean[some].repeat(piece.shape[1], axis=0).reshape(len(piece), -1)
            scatter -= piece.reshape(len(piece), -1)
            spread[some] += np.vecdot(scatter, scatter)
        size = np.sqrt(spread + agents * np.vecdot(mean, mean))
        if self.optimum is None:
            unknown = np.full(rounds, np.nan)
            return Distances(mean, np.sqrt(spread), unknown, unknown, size)
        offset = mean - self.optimum
        error = np.sqrt(spread + agents * np.vecdot(offset, offset))
        unit = np.sqrt(agents) * (np.linalg.norm(self.optimum) or 1.0)
        return Distances(mean, np.sqrt(spread), error, error / unit, size)

    def blown_up(self, x: Floats, start: Floats) -> Mask:
        """For iterates by round, agent and coordinate."""
        rows = x.reshape(len(x), -1)
        sizes = np.sqrt(np.vecdot(rows, rows))
        if self.optimum is not None:
            size = float(np.sqrt(x.shape[1]) * np.linalg.norm(self.optimum))
            return ~(sizes <= _BLOW_UP * max(float(np.linalg.norm(start)), 1.0, size))
        residual = self.objectives.pooled.residuals
        limit = sys.float_info.max  # where nothing says what is large, only overflow does
        if residual.natural_size:
            limit = _BLIND_BLOW_UP * max(self.lengths(start[None])[0], residual.natural_size)
        # This bound nearly always settles it, and spares a pass over the iterates.
        is_sure = (sizes * residual.root.max() <= limit).all()
        return np.zeros(len(x), dtype=bool) if is_sure else ~(self.lengths(x) <= limit)

    def curvatures(self, start: Floats) -> tuple[Floats, bool]:
        """Each agent's Lipschitz constant, and True; or where s is flat, a stand-in and False."""
        objectives, has_user_terms = self.objectives, self.objectives.pooled.smooth.user_terms
        stated = [one.lipschitz for one in objectives] if has_user_terms else []
        with np.errstate(all="ignore"):
            if stated and None not in stated:
                found = np.array(stated, dtype=float)
            else:
                points = [start] if self.optimum is None else [start, self.optimum]
                found = np.max([self._probed(np.broadcast_to(x, start.shape)) for x in points], 0)
            if found.any():
                return found, True
            return np.full(len(start), self._slope_over_distance(start)), False

    def _probed(self, x: Floats) -> Floats:
        """A batch at a time, so that the many passes stay in the cache."""
        found, done = np.empty(len(x)), 0
        for batch in self.objectives.each_batch("measuring curvature"):
            rows = slice(done, done := done + len(batch))
            found[rows] = Probe(batch.stacked.gradient, x[rows].copy()).largest()
        return found

    def _way(self, start: Floats) -> tuple[Floats, float]:
        """Where the agents are bound, as far as is known, and how far that is."""
        centre = start.mean(axis=0) if self.optimum is None else self.optimum
        centre = np.tile(centre, (len(start), 1))
        return centre, float(np.median(np.linalg.norm(start - centre, axis=1))) or 1.0

    def bend_of_models(self, start: Floats) -> float:
        """A CVXPY model may hold the loss itself, beside which a ridge says little of the step."""
        if not has_models(self.objectives.pooled.blocks):
            return 0.0
        centre, distance = self._way(start)
        prox, tau = self.objectives.stacked.prox, 1e-6 * distance
        inside = prox(centre, tau)  # of the constraints, outside which no slope is finite
        moves = inside - prox(inside, tau)
        return float(np.linalg.norm(moves, axis=1).mean()) / tau / distance

    def _slope_over_distance(self, start: Floats) -> float:
        """The inverse of the step that would cover the way to the optimum in one round."""
        centre, distance = self._way(start)
        local, tau = self.objectives.stacked, 1e-6 * distance
        moves = (centre - local.prox(centre.copy(), tau)) / tau + local.gradient(centre.copy())
        slope = float(np.median(np.linalg.norm(moves, axis=1)))
        # A constraint has no finite slope, and its prox is the same for any step.
        has_slope = 0 < slope < np.inf and not self.objectives.pooled.has_constraint
        return (slope if has_slope else 1) / distance

    def residuals(
        self,
        x: Floats,
        before: Sequence[Floats],
        distances: Distances,
        small: float,
        gradients: Floats | None = None,
    ) -> Floats:
        """For each round, with the iterates `before` it, a cheap lower bound on `full_residual`.

        It is the largest of the agents' disagreement, their movement and a centralized step from
        their mean. Movement matters for ℓq, where zero is stationary and yet the agents may leave
        it. Where no formula gives the step, it waits until the other two are at most `small`.
        The `gradients` at the means may be known.
        """
        residual = self.objectives.pooled.residuals
        lengths, most = np.empty(len(x)), max(1, _PIECE_NUMBERS // math.prod(x.shape[1:]))
        for some in (slice(first, first + most) for first in range(0, len(x), most)):
            moves, scatter = x[some] - before[some], x[some] - distances.mean[some, None]
            lengths[some] = np.maximum(self.lengths(moves), self.lengths(scatter))
        sizes, rows = np.empty(len(x)), np.arange(len(x))
        if not residual.is_direct:
            sizes = np.maximum(self.lengths(x), residual.least_size)
            rows = np.flatnonzero(relative(lengths, sizes) <= small)
        for row in rows.tolist():
            known = None if gradients is None else gradients[row]
            step, size = residual.step_and_size(distances.mean[row], known)
            lengths[row], sizes[row] = np.maximum(lengths[row], step), size
        return np.asarray(relative(lengths, sizes))

    def full_residual(
        self, x: Floats, bound: float, enough: float = np.inf, work: float = np.inf
    ) -> float:
        """About the relative distance from one round's iterates to the nearest solution.

        `bound` is that round's entry in `residuals`. The solver stops once it is beyond `enough`,
        or has done `work`.
        """
        pooled, mean, work = self.objectives.pooled, x.mean(axis=0), min(work, self._work)
        with np.errstate(all="ignore"):
            if self.has_no_minimizer(x):
                return max(bound, 1.0)
            step, size = pooled.residuals.step_and_size(mean)
            length = max(step, self.lengths((x - mean)[None])[0])
            is_exact = not (pooled.random_term or pooled.inexact_term)
            if length <= min(enough, 1) * size and bound < 1 and is_exact:
                length = max(length, pooled.residuals.distance(mean, enough * size, work))
            return float(np.maximum(bound, relative(length, size)))

    def lengths(self, x: Floats) -> Floats:
        """For each round, the root mean square over the agents, in a norm that has no units."""
        scaled = (x * self.objectives.pooled.residuals.root).reshape(-1, x.shape[1] * x.shape[2])
        return np.asarray(np.sqrt(np.vecdot(scaled, scaled) / x.shape[1]))
