"""A plain descent over the grid, by rehearsal.

The leader is the best setting so far. Each of its neighbours is played in turn, and is dropped as
soon as it lags. The first that does better takes the lead. That goes on until none does, or the
allowance is spent. Settings that reach the goal are compared by their rounds, and all others by
their error in the same round.
"""

import math
from collections.abc import Callable

from emulator.progress import Reporter
from emulator.tuning.grid import Grid, Place, moved
from emulator.tuning.trial import Trial

ORDINARY_ROUNDS = 10_000  # a scenario's default
# Most runs are over by this round, and comparing slow ones here costs a sixth as much.
FIRST_HORIZON = 1_500
MOST_SECONDS = 15.0  # for all rivals together, and as much again for playing the winner on

_FREE_SECONDS = 0.1  # which nobody minds, however short the run
_RUNS = 4  # beyond that, rivals of a leader that has arrived may cost so many of its runs
_LEAST_LOOK = 24  # rounds; before, the error shows only how the run began
_LEAST_GAIN = 1.03  # in rounds, or in digits gained; a smaller one is chance
_RADIUS_GAIN = 1.4  # for a radius above 1, which draws a warning when the settings are given back


class Descent:
    """For runs of up to `longest` rounds, each of which takes `seconds`."""

    def __init__(
        self,
        grid: Grid,
        longest: int,
        seconds: float,
        allowance: float,
        reporter: Reporter,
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
        # A costly run is first judged early enough to leave room for some rivals.
        affordable = max(self._allowance / self._seconds, _LEAST_LOOK)
        horizon = int(max(min(FIRST_HORIZON, affordable / 6), _LEAST_LOOK))
        await self._play(self._leader, horizon)
        await self._descend(horizon, enough)
        if not _has_arrived(self._leader) and horizon < self._longest:
            horizon = int(min(self._longest, affordable))
            await self._play(self._leader, horizon)
            if not _has_arrived(self._leader):
                await self._descend(horizon, enough)
        self._leader.end()
        return self._place, self._leader

    async def _descend(self, horizon: int, enough: float) -> None:
        tried, runs = [self._leader.settings], 0.0
        last_gain: list[dict[int, int]] = []
        while True:
            has_arrived = _has_arrived(self._leader)
            if has_arrived and self._leader.rounds <= enough:
                return
            for move in [*last_gain, *self._grid.moves(is_slow=not has_arrived)]:
                place = moved(self._place, move)
                if not self._grid.has(place) or (settings := self._grid.at(place)) in tried:
                    continue
                if self.spent > self._limit or (runs > _RUNS and self.spent > _FREE_SECONDS):
                    return
                tried.append(settings)
                rival = self._rehearse(place)
                is_better = await self._beats_leader(place, rival, horizon)
                runs += has_arrived * rival.played / self._leader.played
                if is_better:
                    self._place, self._leader, last_gain = place, rival, [move]
                    break
            else:
                return

    async def _beats_leader(self, place: Place, rival: Trial, horizon: int) -> bool:
        leader, grid, gain = self._leader, self._grid, _LEAST_GAIN
        if grid.exceeds_radius(place) and not grid.exceeds_radius(self._place):
            gain = _RADIUS_GAIN
        end = leader.rounds / gain if _has_arrived(leader) else horizon
        for share in () if leader.has_failed else (1 / 4, 1 / 2):
            seen = max(int(share * end), _LEAST_LOOK)
            if await self._play(rival, min(seen, end)) != "undecided":
                break
            if rival.outlook(seen, end) > leader.outlook(seen, end):
                return False
        await self._play(rival, end)
        if _has_arrived(rival) or _has_arrived(leader) or grid.exceeds_radius(place):
            return _has_arrived(rival)
        if leader.verdict == "diverged" or rival.verdict == "diverged":
            return rival.verdict != "diverged" or (
                leader.verdict == "diverged" and rival.played > gain * leader.played
            )
        if leader.has_failed != rival.has_failed:
            return leader.has_failed
        ours, theirs = (one.outlook(horizon, horizon) - one.first_log for one in (rival, leader))
        return ours < theirs - (gain - 1) * abs(theirs)

    async def _play(self, trial: Trial, rounds: float) -> str:
        played = trial.played
        verdict = await trial.play(rounds)
        self.spent += (trial.played - played) * self._seconds
        if self.spent > 5 * _FREE_SECONDS:
            done = min(math.floor(100 * self.spent / self._limit), 99)
            self._reporter.show("choosing settings", done, 100, "rehearsing")
        return verdict


def _has_arrived(trial: Trial) -> bool:
    return trial.verdict == "converged" and trial.is_calm
