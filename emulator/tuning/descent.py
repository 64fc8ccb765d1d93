"""A plain descent over the grid, by rehearsal.

The leader is the best setting so far. Each of its neighbours is played in turn, and is dropped as
soon as it lags. The first that does better takes the lead. That goes on until none does, or the
allowance is spent. Settings that reach the goal are compared by their rounds, and all others by
their error in the same round.
"""

import math
from collections.abc import Callable

from emulator.progress import Reporter
from emulator.tuning.course import GOAL
from emulator.tuning.grid import STEP, Grid, Move, Place, moved
from emulator.tuning.trial import Trial

ORDINARY_ROUNDS = 10_000  # a scenario's default
# Most runs are over by this round, and comparing slow ones here costs a sixth as much.
FIRST_HORIZON = 1_500
MOST_SECONDS = 8.0  # for all rivals together, and as much again for playing the winner on

_QUICK_ROUNDS = ORDINARY_ROUNDS / 4  # such a run ends in time, even at a tolerance of 1e-12
_FREE_SECONDS = 0.3  # for the rivals of one quick leader: they seldom gain more than a third
_LOOKS = (1 / 8, 1 / 4, 1 / 2)  # of the way; playing on to the next look doubles the cost
LEAST_LOOK = 24  # rounds; before, the error shows only how the run began
_LEAST_GAIN = 1.03  # in rounds, or in digits gained; a smaller one is chance


class Descent:
    """For runs of up to `longest` rounds, each of which takes `seconds`."""

    def __init__(
        self, grid: Grid, longest: int, seconds: float, allowance: float, reporter: Reporter
    ) -> None:
        self._grid, self._longest, self._seconds = grid, longest, seconds
        self._allowance, self._reporter = allowance, reporter
        self.spent = 0.0

    async def run(
        self, rehearse: Callable[[Place], Trial], first: Place, enough: float = 0
    ) -> tuple[Place, Trial]:
        """The best place, and its trial. One that arrives in `enough` rounds will do."""
        self._rehearse, self._place, self._leader = rehearse, first, rehearse(first)
        self._limit = self.spent + self._allowance
        affordable = max(self._allowance / self._seconds, LEAST_LOOK)
        # A costly run is first judged early enough to leave room for some rivals.
        near = int(max(min(FIRST_HORIZON, self._longest, affordable / 6), LEAST_LOOK))
        for horizon in sorted({near, int(min(self._longest, affordable))}):
            if not _has_arrived(self._leader):
                await self._play(self._leader, horizon)
                await self._descend(horizon, enough)
        self._leader.end()
        return self._place, self._leader

    async def _descend(self, horizon: int, enough: float) -> None:
        tried, moves, began = [self._leader.settings], self._moves(), self.spent
        while moves and self.spent < self._limit:
            rounds = self._leader.forecast(GOAL)
            is_enough = rounds <= enough and _has_arrived(self._leader)
            if is_enough or (rounds <= _QUICK_ROUNDS and self.spent > began + _FREE_SECONDS):
                return
            place = moved(self._place, move := moves.pop(0))
            if not self._grid.has(place) or (settings := self._grid.at(place)) in tried:
                continue
            tried.append(settings)
            if await self._beats_leader(rival := self._rehearse(place), horizon):
                self._place, self._leader = place, rival
                moves, began = [move, *self._moves()], self.spent
            elif rounds > _QUICK_ROUNDS and (again := _with_a_shorter_step(move)):
                moves.insert(0, again)

    def _moves(self) -> list[Move]:
        is_near = _has_arrived(self._leader) or self._leader.forecast(GOAL) <= _QUICK_ROUNDS
        return list(self._grid.moves(are_long=not is_near))

    async def _beats_leader(self, rival: Trial, horizon: int) -> bool:
        leader = self._leader
        end = int(leader.rounds / _LEAST_GAIN) if _has_arrived(leader) else horizon
        for share in () if leader.has_failed else _LOOKS:
            seen = max(int(share * end), LEAST_LOOK)
            if await self._play(rival, min(seen, end)) != "undecided":
                break
            if _lags(rival, leader, seen, end):
                return False
        await self._play(rival, end)
        if _has_arrived(rival) or _has_arrived(leader):
            return _has_arrived(rival)
        if leader.verdict == "diverged":
            return rival.verdict != "diverged" or rival.played > _LEAST_GAIN * leader.played
        if rival.verdict == "diverged" or leader.has_failed != rival.has_failed:
            return not rival.has_failed
        ours, theirs = (one.outlook(horizon, horizon) - one.first_log for one in (rival, leader))
        return ours < theirs - (_LEAST_GAIN - 1) * abs(theirs)

    async def _play(self, trial: Trial, rounds: int) -> str:
        played = trial.played
        verdict = await trial.play(rounds)
        self.spent += (trial.played - played) * self._seconds
        if self.spent > 2 * _FREE_SECONDS:
            done = min(math.floor(100 * self.spent / self._limit), 99)
            self._reporter.show("choosing settings", done, 100, "rehearsing")
        return verdict


def _has_arrived(trial: Trial) -> bool:
    return trial.verdict == "converged" and trial.is_calm


def _lags(rival: Trial, leader: Trial, seen: int, end: int) -> bool:
    """Both in its error and in its rate. A short step starts behind, and may pass later.

    A leader that slowed down afterwards is held to what it really reached.
    """
    to_beat = max(leader.outlook(seen, end), leader.outlook(end, end))
    return rival.level(seen) > leader.level(seen) and rival.outlook(seen, end) > to_beat


def _with_a_shorter_step(move: Move) -> Move | None:
    """Good settings often lie along a valley, where another number needs a shorter step."""
    length = max((abs(by) for axis, by in move.items() if axis != STEP), default=0)
    step = move.get(STEP, 0) - max(1, length / 2)
    return move | {STEP: step} if 0 > step >= -length else None
