"""Finding out by rehearsal what would have helped a run that ended badly.

The run is played again on the batched engine, briefly, with its phases shortened to fit. That is
the control. Then it is played with one remedy after another, until one does clearly better. Only
that one is named as the cause and the cure. If none does, the advice lists what was tried.

It may spend twice the run's own work, and a little more. Like tuning, it counts that by a model of
costs and not by the clock, so its words never vary.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from emulator.algorithms.tunable import Penalty
from emulator.running import remedies
from emulator.running.remedies import Remedy, Variant
from emulator.scenario.phases import Phase
from emulator.scenario.settings import MethodSettings
from emulator.tuning.cost import round_seconds
from emulator.tuning.training import is_training, trial_kind
from emulator.tuning.tuner import choose

_RUNS, _FREE_SECONDS = 2, 0.5  # what it may spend: so many times the run, and a little more
_REHEARSALS = 10  # that this should pay for, if they are not to be shorter than the least below
_LEAST_ROUNDS, _USUAL_ROUNDS, _MOST_ROUNDS = 50, 400, 2000
_ARRIVED = 1e-9
_SOLVER_WORK = 1e7  # for a full residual, where there is no optimum: a hundredth of a second
_CLEAR_GAIN = 10
_MOST_STEPS = 12  # that are tried in either direction


class _Spent(Exception):
    pass


@dataclass(frozen=True)
class _Outcome:
    """Errors at the start, halfway and at the end; infinite after a blow-up."""

    first: float
    middle: float
    last: float
    rounds: int
    unit: str = ""

    def beats(self, control: "_Outcome", reached: float) -> bool:
        """`reached` is the error of the run itself, which may have gone on for longer."""
        goes_on = self.last < 0.8 * self.middle or self.last < reached / _CLEAR_GAIN
        is_lower = self.last < min(control.last / _CLEAR_GAIN, self.first / 2)
        return is_lower and (goes_on or self.last <= _ARRIVED)

    def __str__(self) -> str:
        if math.isinf(self.last):
            return "diverged"
        return f"reached {self.last:.2g}{self.unit} in {self.rounds:,} rounds"


class Advisor:
    """For a run of `rounds` that ended at the error `reached`, infinite if it diverged.

    A run that neither diverged nor had a tolerance did as it was asked, and gets only free advice.
    """

    def __init__(self, run: Variant, rounds: int, reached: float, had_tolerance: bool) -> None:
        self._may_tune = had_tolerance or math.isinf(reached)
        self._run, self._reached = run, reached
        seconds = _round_seconds(run, run.settings)
        self._left = _FREE_SECONDS + self._may_tune * _RUNS * rounds * seconds
        affordable = self._left / _REHEARSALS / seconds
        wanted = min(max(2 * rounds, _USUAL_ROUNDS), _MOST_ROUNDS)
        self._rounds = int(max(min(wanted, affordable), _LEAST_ROUNDS))
        self._tried: list[str] = []

    async def advice(self, repaired: Remedy | None) -> str:
        """`repaired` makes the network whole, if it is not. Other remedies then build on that."""
        opening = "No cause was found."
        try:
            if found := await self._cause(repaired):
                return found
        except _Spent:
            if not self._tried:
                return "Remedies were not rehearsed, as that would outweigh the run."
            opening = "No cause was found in a few trial runs."
        return (
            f"{opening} None of these did clearly better in a rehearsal of {self._rounds:,} "
            f"rounds: {'; '.join(self._tried)}."
        )

    async def _cause(self, repaired: Remedy | None) -> str | None:
        self._control = await self._rehearse(self._run)
        # The run's own residual may have had more of the solver's work, and so be larger.
        optimum = self._run.phases[-1].honest_goal.optimum
        is_comparable = optimum is not None or math.isinf(self._reached)
        reached = min(self._reached, self._control.first)
        if is_comparable and self._control.last < reached / _CLEAR_GAIN**2:
            return (
                f"Played again in brief, it {self._control}, so the trouble comes late or rarely, "
                "and no remedy could be tried against it."
            )
        if repaired and (found := await self._first_of([repaired])):
            return found
        found = await self._search(repaired.variant if repaired else self._run)
        if found and repaired:
            return f"{found} That rehearsal also had {repaired.change}."
        return found

    async def _search(self, run: Variant) -> str | None:
        settings = run.settings
        assert settings is not None
        plain = [
            *remedies.for_the_faults(run, settings, guaranteed=False),
            *remedies.for_the_mixing(run, settings),
            *remedies.for_the_options(run, settings, tuned=False),
        ]
        found = await self._first_of(plain)
        faults = list(remedies.for_the_faults(run, settings, guaranteed=True))
        # A chosen step is the lesser suspect.
        if run.scenario.algorithm.step is None:
            found, faults = found or await self._first_of(faults), []
        is_falling = self._control.last < self._control.first
        is_suspect = settings.algorithm.nonsmooth != "subgradient" or not is_falling
        if is_suspect and "step" in settings.algorithm.tunable:
            found = found or await self._other_step(run, settings)
        found = found or await self._first_of(faults)
        if self._may_tune:
            found = found or await self._first_of(remedies.by_tuning(run, settings))
        return found

    async def _first_of(self, candidates: Iterable[Remedy]) -> str | None:
        for remedy in candidates:
            outcome = await self._rehearse(remedy.variant)
            if outcome.beats(self._control, self._reached):
                return self._words(remedy, outcome)
            self._tried.append(remedy.change)
        return None

    async def _other_step(self, run: Variant, settings: MethodSettings) -> str | None:
        """Walk down and then up from the step, for as long as that is no worse."""
        given = settings.algorithm.step
        steps: list[float] = []
        # A step that is absurdly large has a long way to come down.
        curvature = max(one.lipschitz or 0 for one in run.phases[-1].goal.objectives)
        is_plain = not any(option.controller for option in settings.options)
        is_plain &= not isinstance(settings.algorithm.tunable["step"], Penalty)
        top = 1e3 / curvature if curvature and is_plain else math.inf
        for factor in (1 / 3, 3):
            step, best, outcome = min(given, top), None, self._control
            for _ in range(_MOST_STEPS):
                step *= factor
                remedy = remedies.with_step(run, settings, step)
                if steps and not self._affords(run):
                    break
                earlier, outcome = outcome, await self._rehearse(remedy.variant)
                steps.append(step)
                if outcome.beats(self._control, self._reached) and outcome.last < earlier.last:
                    best = remedy, outcome
                still_diverges = factor < 1 and not earlier.last < earlier.first
                if outcome.last <= _ARRIVED or not (outcome.last < earlier.last or still_diverges):
                    break
            if best:
                return self._words(*best)
        self._tried.append(f"steps from {min(steps):.2g} to {max(steps):.2g}")
        return None

    def _words(self, remedy: Remedy, outcome: _Outcome) -> str:
        return (
            f"Likely cause: {remedy.cause} With {remedy.change}, a rehearsal {outcome}; without, "
            f"it {self._control}."
        )

    def _affords(self, variant: Variant) -> bool:
        return self._rounds * _round_seconds(variant, variant.settings) <= self._left

    async def _rehearse(self, variant: Variant) -> _Outcome:
        scenario, settings = variant.scenario, variant.settings
        if not self._affords(variant):
            raise _Spent
        try:
            if settings is None:
                choice = await choose(scenario, variant.phases, allowance=self._left / 4)
                settings, self._left = choice.settings, self._left - choice.seconds
            phases = _scaled(variant.phases, self._rounds // 2)
            kind = trial_kind(phases[-1])
            trial = kind(scenario, phases, settings, scenario.start, _ARRIVED, None, _SOLVER_WORK)
            errors = [math.exp(trial.first_log)]
            for rounds in ((self._rounds - phases[-1].start) // 2, self._rounds - phases[-1].start):
                await trial.play(rounds)
                errors.append(trial.error)
        except Exception:  # a user's term may fail where the run never went; the run itself stands
            return _Outcome(1, math.inf, math.inf, 0)
        self._left -= trial.played * _round_seconds(variant, settings)
        unit = " times its first objective" if is_training(phases[-1]) else ""
        return _Outcome(errors[0], errors[1], errors[2], phases[-1].start + trial.rounds, unit)


def _round_seconds(variant: Variant, settings: MethodSettings | None) -> float:
    options = (settings or variant.scenario).options
    return round_seconds(variant.scenario, variant.phases[-1], options)


def _scaled(phases: Sequence[Phase], last_start: int) -> list[Phase]:
    scale = min(1.0, last_start / (phases[-1].start or 1))
    return [replace(phase, start=int(scale * phase.start)) for phase in phases]
