"""The sentence that sums up a comparison."""

from types import SimpleNamespace

import pytest

from emulator.studies.standings import Entrant, result_of

GOAL = "to a relative error of 1e-06"


def ended(status, rounds=100, error=1e-6, size=None, tolerance=1e-6):
    settings = {"criterion": "relative_error", "tolerance": tolerance}
    last = {"relative_error": error, "bytes": size or rounds}
    return SimpleNamespace(status=status, rounds=rounds, settings=settings, last=last)


def aimless(error):
    return ended("finished", error=error, tolerance=None)


QUICK, SLOW = ended("converged", 10), ended("converged", 2000)
STUCK, WILD = ended("finished", error=0.5), ended("diverged", 3, 1e30)
CASES = [
    ([[SLOW], [QUICK]], [1], f"b converged {GOAL} in the fewest rounds: 10 against 2,000 for a."),
    ([[QUICK], [QUICK], [SLOW]], [0, 1], f"a and b tied for the fewest rounds {GOAL}: 10."),
    ([[QUICK], [WILD], []], [0], f"Only a converged {GOAL}, in 10 rounds."),
    (
        [[QUICK], [ended("converged", 20, size=5)]],
        [0],
        f"a converged {GOAL} in the fewest rounds: 10 against 20 for b, but b got there with the "
        "fewest bytes.",
    ),
    (
        [[SLOW, SLOW, WILD], [QUICK, WILD, STUCK]],
        [0],
        f"Only a converged {GOAL} in most trials, in 2,000 rounds (median over the trials).",
    ),
    (
        [[WILD], [STUCK]],
        [],
        f"No method converged {GOAL}; b ended with the lowest relative error: 0.5.",
    ),
    (
        [[aimless(0.1)], [aimless(0.01)]],
        [1],
        "b ended with the lowest relative error: 0.01 against 0.1 for a.",
    ),
    (
        [[aimless(0)], [aimless(3e-16)]],
        [0, 1],
        "a and b tied for the lowest relative error at the end: 1e-14 or less.",
    ),
    (
        [[QUICK], [aimless(0.1)]],
        [],
        "1 of 2 runs converged, but they differ in their tolerance or in what it measures, so "
        "none is ranked.",
    ),
    ([[], []], [], "a and b refused to run."),
    ([[WILD], []], [], "Of 2 runs, 1 diverged and 1 refused."),
    ([[QUICK]], [], f"a converged {GOAL} in 10 rounds."),
    ([[STUCK]], [], f"a did not converge {GOAL}, and ended at 0.5."),
    ([[aimless(0.1)]], [], "a ended with a relative error of 0.1."),
    ([[WILD]], [], "a diverged."),
]


@pytest.mark.parametrize(("methods", "winners", "sentence"), CASES)
def test_the_sentence_fits_the_outcome(methods, winners, sentence):
    pairs = zip("abc", methods, strict=False)
    result = result_of([Entrant(name, trials, refused=int(not trials)) for name, trials in pairs])
    assert (result.sentence, list(result.winners)) == (sentence, winners)
