"""Whether a method fails under some faults, or only its settings do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from emulator.arrays import Floats
from emulator.running.starting import open_simulation
from emulator.running.thread import TrioThread
from emulator.scenario.phases import phases_of
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.tuning.trial import Trial
from emulator.tuning.tuner import choose

_STRIDE = 50
_SECONDS = 1.5  # to choose settings: a search chooses often, and needs sound ones, not the best
_AT_REST = 1e-12
_SURELY_WRONG = 1e-5  # an error that round-off cannot explain
# A run is not called stalled before so many rounds: at a first look, and for good.
_FIRST_PATIENCE, _PATIENCE = 400, 2000


@dataclass(frozen=True)
class Verdict:
    status: str  # "converged", "slow", "stalled", "diverged", "settled" or "raised"
    words: str

    @property
    def is_bad(self) -> bool:
        return self.status not in ("converged", "slow")

    @property
    def is_sure(self) -> bool:
        """Whether no other settings could excuse it."""
        return self.status in ("settled", "raised")


@dataclass(frozen=True)
class Judge:
    engine: str
    tolerance: float
    settings: MethodSettings  # those of the scenario without faults

    def first_look(self, scenario: ResolvedScenario) -> Verdict:
        return self._verdict(scenario, self.settings, _FIRST_PATIENCE)

    def confirm(self, scenario: ResolvedScenario, first: Verdict) -> Verdict:
        """A claim of exactness is about the limit. So settings that suit the faults may be used."""
        if first.is_sure:
            return first
        left_out = replace(scenario.algorithm, **dict.fromkeys(scenario.algorithm.tunable))
        phases = phases_of(untuned := replace(scenario, algorithm=left_out))
        if not untuned.is_open:
            return self._verdict(scenario, self.settings, _PATIENCE)
        chosen = TrioThread(lambda: choose(untuned, phases, None, _SECONDS)).run().settings
        verdict = self._verdict(scenario, chosen, _PATIENCE)
        if verdict.is_sure or not verdict.is_bad:
            return verdict
        cautious = self._verdict(scenario, chosen.with_step(chosen.algorithm.step / 4), _PATIENCE)
        return verdict if cautious.is_bad else cautious

    def _verdict(
        self, scenario: ResolvedScenario, settings: MethodSettings, patience: int
    ) -> Verdict:
        try:
            return TrioThread(lambda: self._play(scenario, settings, patience)).run()
        except Exception as error:
            notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
            return Verdict("raised", f"raised {type(error).__name__}: {error}{notes}")

    async def _play(
        self, scenario: ResolvedScenario, settings: MethodSettings, patience: int
    ) -> Verdict:
        async with open_simulation(scenario, self.engine) as opened:
            phases, start = opened.phases, scenario.start
            trial = Trial(
                scenario, phases, settings, start, self.tolerance, opened.engine, math.inf
            )
            criterion = phases[-1].goal.criterion.replace("_", " ")
            history: list[tuple[float, float]] = []
            state: dict[str, Floats] = {}
            for since in range(_STRIDE, max(scenario.rounds, 2 * patience) + _STRIDE, _STRIDE):
                verdict = await trial.play(since)
                earlier, state = state, trial.state()
                error, at = trial.error, f"round {trial.played:,}"
                if verdict != "undecided":
                    return Verdict(verdict, f"{verdict} at {at}")
                off = f"with a {criterion} of {error:.2g} at {at}"
                motion = _motion(earlier, state) if earlier else math.inf
                if motion <= _AT_REST and error > _SURELY_WRONG:
                    return Verdict("settled", f"came to rest at a wrong point, {off}")
                history.append((error, motion))
                if since >= patience and not _is_falling(history):
                    return Verdict("stalled", f"stalled, {off}")
        return Verdict("slow", "was still on its way when the rounds ran out")


def _is_falling(history: list[tuple[float, float]]) -> bool:
    """Whether the error or the motion peaks clearly lower than in the stretch before.

    The stretches double, so that a subgradient method's 1/√t counts too.
    """
    half = len(history) // 2
    return bool((np.max(history[half:], 0) < 0.8 * np.max(history[half // 2 : half], 0)).any())


def _motion(earlier: dict[str, Floats], state: dict[str, Floats]) -> float:
    """Relative, and of all the state: x alone may stand still while a correction builds up."""
    if any(rows.shape != earlier[name].shape for name, rows in state.items()):
        return math.inf  # a peer's state may grow
    size = np.abs(state["x"]).max() or 1.0
    moves = {name: np.abs(rows - earlier[name]).max(initial=0) for name, rows in state.items()}
    return max(move / np.abs(state[name]).max(initial=size) for name, move in moves.items())
