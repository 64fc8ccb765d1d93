"""How the error of a trial went, and what that says of its later rounds."""

import math
from dataclasses import dataclass
from typing import Literal

from emulator.arrays import Floats

GOAL = 1e-8  # an error that is smaller than most users ask for, and still far above round-off
_REBOUND = math.log(5)  # a stable error swings by less, once it is averaged over a quarter

Verdict = Literal["converged", "diverged", "undecided"]


@dataclass(eq=False)
class Course:
    logs: Floats  # of the error, by round
    verdict: Verdict = "undecided"
    is_calm: bool = True  # whether the iterates' moves did not grow in a phase that was cut short

    @property
    def rounds(self) -> int:
        return len(self.logs) - 1

    @property
    def first_log(self) -> float:
        return float(self.logs[0])

    @property
    def has_failed(self) -> bool:
        """Whether it blew up, lost its calm, or has an error that rose again or above its start."""
        if self.verdict != "undecided" or not self.is_calm:
            return self.verdict == "diverged" or not self.is_calm
        *earlier, last = self._quarters(self.rounds)
        return not last <= min(earlier) + _REBOUND or last > max(earlier[-1], self.first_log)

    @property
    def makes_progress(self) -> bool:
        """Whether it has not failed, and has halved its error or is on its way to."""
        is_moving = self._quarters(self.rounds)[-1] < self.first_log + math.log(0.5)
        return not self.has_failed and (is_moving or math.isfinite(self.forecast(GOAL)))

    def level(self, seen: int) -> float:
        """The mean log error in the last quarter of its first `seen` rounds."""
        return self._quarters(seen)[-1]

    def outlook(self, seen: int, at: float) -> float:
        """The log error in round `at`, if the rate shown by the first `seen` rounds holds.

        It goes by the means of their last two quarters, as the error may swing or be noisy.
        """
        *_, earlier, last = self._quarters(seen)
        return last + (last - earlier) * (4 * at / max(seen, 1) - 3.5)

    def forecast(self, error: float) -> float:
        """The round in which it reaches `error`, or would if its last rate held."""
        if self.is_calm and (reached := self.logs <= math.log(error)).any():
            return float(reached.argmax())
        *_, earlier, last = self._quarters(self.rounds)
        if self.has_failed or not last < earlier:
            return math.inf if self.has_failed or self.verdict == "undecided" else self.rounds
        return self.rounds * max(1, (3.5 + (last - math.log(error)) / (earlier - last)) / 4)

    def _quarters(self, rounds: int) -> list[float]:
        logs = self.logs[: rounds + 1]
        count = len(logs)
        return [float(logs[k * count // 4 : -(-(k + 1) * count // 4)].mean()) for k in range(4)]
