"""How each method fared over its trials, and the result of them all in one sentence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.errors import name_some
from emulator.studies.tables import median_text
from emulator.text import count
from emulator.trace.trace import Trace

# Errors below this differ only by round-off, so they tie.
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Entrant:
    """A method and its trials. Those that it refused, or that failed otherwise, left no trace."""

    name: str
    traces: Sequence[Trace]
    refused: int = 0
    failed: int = 0

    @property
    def trials(self) -> int:
        return len(self.traces) + self.refused + self.failed

    @property
    def mishaps(self) -> dict[str, int]:
        diverged = len(self.having("diverged"))
        return {"diverged": diverged, "refused": self.refused, "failed": self.failed}

    def having(self, *statuses: str) -> list[Trace]:
        return [trace for trace in self.traces if trace.status in statuses]

    def cost(self, name: str) -> float:
        """The median cost of reaching the tolerance, or with none, of finishing."""
        has_tolerance = any(trace.settings["tolerance"] is not None for trace in self.traces)
        return self.median(name, self.having("converged" if has_tolerance else "finished"))

    def median(self, name: str, counted: Sequence[Trace]) -> float:
        """Over all trials, of which the uncounted are infinite. NaN if that makes it infinite."""
        values = np.full(max(self.trials, 1), math.inf)
        ends = [{**trace.last, "rounds": trace.rounds} for trace in counted]
        values[: len(ends)] = [end.get(name, math.nan) for end in ends]
        median = float(np.median(np.where(np.isnan(values), math.inf, values)))
        return median if math.isfinite(median) else math.nan


class Result(NamedTuple):
    sentence: str
    winners: Sequence[int] = ()  # places among the entrants


def result_of(entrants: Sequence[Entrant], noun: str = "method") -> Result:
    """The fewest rounds to the tolerance win. Without a tolerance, the lowest last error wins."""
    traces = [trace for entrant in entrants for trace in entrant.traces]
    goals = {(trace.settings["criterion"], trace.settings["tolerance"]) for trace in traces}
    if not goals:
        return Result(f"{_mishaps(entrants)}.")
    if len(goals) > 1:
        arrived = sum(trace.status == "converged" for trace in traces)
        return Result(
            f"{arrived:,} of {len(traces):,} runs converged, but they differ in their tolerance "
            "or in what it measures, so none is ranked."
        )
    ((criterion, tolerance),) = goals
    measure, is_alone = criterion.replace("_", " "), len(entrants) == 1
    has_trials = any(entrant.trials > 1 for entrant in entrants)
    medians = " (median over the trials)" * has_trials
    errors = [
        entrant.median(criterion, entrant.having("converged", "finished", "interrupted"))
        for entrant in entrants
    ]
    closest, lowest = _by_error(entrants, errors, measure, medians)
    if tolerance is None:
        return Result(f"{closest}.", () if is_alone else lowest)
    goal, mostly = f"to a {measure} of {tolerance:g}", " in most trials" * has_trials
    if all(math.isnan(entrant.cost("rounds")) for entrant in entrants):
        if not lowest:
            return Result(f"{closest}.")
        if is_alone:
            name = entrants[0].name
            ending = f"ended at {errors[0]:.3g}{medians}"
            return Result(f"{name} did not converge {goal}{mostly}, and {ending}.")
        return Result(f"No {noun} converged {goal}{mostly}; {closest}.")
    return _by_rounds(entrants, goal, mostly, medians)


def _by_rounds(entrants: Sequence[Entrant], goal: str, mostly: str, medians: str) -> Result:
    rounds = [entrant.cost("rounds") for entrant in entrants]
    best, *others = _ranks(rounds)
    names, least = _names(entrants, best), median_text(rounds[best[0]])
    taken = f"in {least} round{'s' * (least != '1')}{medians}"
    if len(entrants) == 1:
        return Result(f"{names} converged {goal} {taken}.")
    if len(best) > 1:
        words = f"{names} tied for the fewest rounds {goal}: {least}{medians}"
    elif others:
        second = f"{median_text(rounds[others[0][0]])} for {_names(entrants, others[0])}"
        words = f"{names} converged {goal} in the fewest rounds: {least} against {second}{medians}"
    else:
        words = f"Only {names} converged {goal}{mostly}, {taken}"
    # A round costs some methods more than others, so say if another measure has another winner.
    thriftiest = _ranks([entrant.cost("bytes") for entrant in entrants])[0]
    if not set(best) & set(thriftiest):
        words += f", but {_names(entrants, thriftiest)} got there with the fewest bytes"
    return Result(f"{words}.", best)


def _by_error(
    entrants: Sequence[Entrant], errors: Sequence[float], measure: str, medians: str
) -> tuple[str, list[int]]:
    """A clause on those that ended lowest, and their places."""
    shown = [float(f"{np.maximum(error, _ROUND_OFF):.3g}") for error in errors]
    if not (ranks := _ranks(shown)):
        return _mishaps(entrants), []
    best, *others = ranks
    names, least = _names(entrants, best), f"{errors[best[0]]:.3g}"
    if len(entrants) == 1:
        return f"{names} ended with a {measure} of {least}{medians}", best
    if len(best) > 1:
        least = f"{_ROUND_OFF:g} or less" if shown[best[0]] == _ROUND_OFF else least
        return f"{names} tied for the lowest {measure} at the end: {least}{medians}", best
    if others:
        least += f" against {errors[others[0][0]]:.3g} for {_names(entrants, others[0])}"
    return f"{names} ended with the lowest {measure}: {least}{medians}", best


def _mishaps(entrants: Sequence[Entrant]) -> str:
    """What happened, where no method has an error to be ranked by."""
    runs = sum(entrant.trials for entrant in entrants)
    words = {"diverged": "diverged", "refused": "refused to run", "failed": "failed"}
    counts = {word: sum(entrant.mishaps[word] for entrant in entrants) for word in words}
    if not any(counts.values()):
        return "No run has a result"
    for word, number in counts.items():
        if number == runs:
            names = _names(entrants, [at for at, one in enumerate(entrants) if one.trials])
            return f"{names} {words[word]}"
    listed = " and ".join(f"{number:,} {word}" for word, number in counts.items() if number)
    return f"Of {count(runs, 'run')}, {listed}"


def _ranks(scores: Sequence[float]) -> list[list[int]]:
    """The places of equal scores together, lowest first. NaN has no rank."""
    levels = sorted({score for score in scores if not math.isnan(score)})
    return [[at for at, score in enumerate(scores) if score == level] for level in levels]


def _names(entrants: Sequence[Entrant], places: Sequence[int]) -> str:
    *first, last = names = [entrants[at].name for at in places]
    return f"{', '.join(first)} and {last}" if 1 < len(names) <= 4 else name_some(names, 3, str)
