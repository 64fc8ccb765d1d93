"""The numbers among which the descent chooses, laid out on a grid around a first guess."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from emulator.algorithms.open_options import open_options, relaxation_name
from emulator.algorithms.tunable import Penalty, Positive, Step
from emulator.arrays import Floats
from emulator.network.active import NO_WEIGHTS
from emulator.network.spectrum import Spectrum
from emulator.options import Options
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings

#: Distances from the first guess, in factors of √2: of the step; of the slack 1 − θ, which the
#: step follows; of the laziness of the weights; and then of each further number.
Place = tuple[float, ...]
Move = dict[int, float]  # by axis
STEP, SLACK, LAZINESS, _FURTHER = range(4)

_STIFFEST = 0.8  # of w/L: near the limit of EXTRA's analysis, for the agent with the largest L
_MOST_LAZINESS = 12  # agents then send a 64th of their shares
_NARROW_SLACK = 0.05  # as on one-way rings of ten or more


class Grid:
    """Around `settings`, whose structure is settled. Where the step is given, it stays.

    The step is scaled to the agents' `lipschitz` constants in `main`, and θ suits all `phases`.
    """

    def __init__(
        self,
        scenario: ResolvedScenario,
        settings: MethodSettings,
        phases: Sequence[Phase],
        main: Phase,
        lipschitz: Floats,
        is_smooth: bool,
    ) -> None:
        algorithm, options = scenario.algorithm, settings.options
        self._algorithm, self._settings, self._is_open = algorithm, settings, algorithm.step is None
        self._networks = [phase.active for phase in phases]
        self._lipschitz, self._is_smooth = lipschitz, is_smooth
        self._degree = max(1.0, len(main.active.arcs.keys) / len(main.active.ids))
        self._settled = cache(main.active.settled)
        self._widest_slack = cache(self._find_widest_slack)
        # By owner and name. The algorithm is the owner None.
        self._further: dict[tuple[str | None, str], Positive] = {
            (option.key, name): kind for option in options for name, kind in option.tunable.items()
        }
        if self._is_open:
            self._further |= {(None, name): kind for name, kind in open_options(algorithm).items()}
        self.first: Place = (0,) * (_FURTHER + len(self._further))
        name = relaxation_name(algorithm) if self._is_open else None
        self._theta_name = name if name and getattr(algorithm, name) is None else None
        # An agent that hears nothing for a while keeps more of its w under lazy weights, and delays
        # on a cycle no longer make the iterates swing. No spectrum shows that, so it is rehearsed.
        self._may_be_lazy = has_open_weights(scenario) and any(
            active.hazards for active in self._networks
        )
        # The radius describes a vanishing step. Only a rehearsal that has a constant step, meets
        # no event and measures the true error can vouch for one above 1.
        is_constant = not any(option.draws or option.last_step != 1 for option in options)
        is_known = len(phases) == 1 and not main.start and main.goal.optimum is not None
        is_narrow = bool(self._theta_name) and self._slack(self.first) < _NARROW_SLACK
        self._may_exceed_radius = is_constant and is_known and is_narrow

    def has(self, place: Place) -> bool:
        is_stable = self._may_exceed_radius or not self.exceeds_radius(place)
        return is_stable and 0 <= place[LAZINESS] <= _MOST_LAZINESS

    def at(self, place: Place) -> MethodSettings:
        options, own = self._options(place), self._values(place, None)
        if not self._is_open:
            return replace(self._settings, options=options)
        if self._theta_name:
            own[self._theta_name] = self._theta(place)
        laziness = round(2 ** (place[LAZINESS] / 2))
        rule = f"lazy:{laziness}" if laziness > 1 else self._settings.weights
        return MethodSettings(
            replace(self._algorithm, step=self._step(place), **own), rule, options
        )

    def moves(self, are_long: bool) -> Iterator[Move]:
        """Those that gain most often come first. Long ones serve a run that does not arrive."""
        if self._may_exceed_radius:  # the good settings then lie far off, and have a larger step
            yield from ({STEP: 2, SLACK: by} for by in (8.0, 4.0))
        for by in (2, 4, 8, 1) if are_long else (1, 0.5):
            if self._is_open:
                yield from ({STEP: by}, {STEP: -by})
            if by < 1:
                break
            if self._theta_name:
                yield from ({SLACK: by}, {SLACK: -by})
            by = max(by, 2)  # the others have less effect
            if self._may_be_lazy:  # laziness gains by the step that it allows
                yield from ({LAZINESS: by}, {LAZINESS: by, STEP: by / 2}, {LAZINESS: -by})
            for axis, kind in enumerate(self._further.values(), _FURTHER):
                if are_long or not kind.last_resort:
                    yield from ({axis: by}, {axis: -by})

    def exceeds_radius(self, place: Place) -> bool:
        """Whether its θ is one at which small steps diverge. The right larger step may not."""
        if place[SLACK] <= 0:
            return False
        theta = self._theta(place)
        return any(modes.radius(theta) >= 1 for modes in self._modes(self._options(place)))

    def _values(self, place: Place, owner: str | None) -> dict[str, float]:
        return {
            name: float(np.clip(kind.default * 2 ** (distance / 2), kind.least, kind.most))
            for ((its, name), kind), distance in zip(
                self._further.items(), place[_FURTHER:], strict=True
            )
            if its == owner
        }

    def _options(self, place: Place) -> Options:
        given = self._settings.options.all
        return Options(tuple(replace(one, **self._values(place, one.key)) for one in given))

    def _modes(self, options: Options) -> list[Spectrum]:
        rule, share = self._settings.weights, options.mixing_share
        return [active.spectrum(rule).damped(share) for active in self._networks]

    def _slack(self, place: Place) -> float:
        widest = self._widest_slack(place[_FURTHER:])
        return min(widest * 2 ** (place[SLACK] / 2), 0.5)

    def _find_widest_slack(self, further: Place) -> float:
        options = self._options(self.first[:_FURTHER] + further)
        # The correction y must not run ahead of what agents have learnt of each other.
        lag = sum(option.lag for option in options)
        return min(0.5 / (1 + 3 * lag), *map(_widest_slack, self._modes(options)))

    def _theta(self, place: Place) -> float:
        """With the slack rounded down to two digits."""
        slack = self._slack(place)
        digits = 1 - math.floor(math.log10(slack))
        return round(1 - math.floor(slack * 10**digits + 1e-9) / 10**digits, digits)

    def _step(self, place: Place) -> float:
        step = self._first_step(place) * 2 ** (place[STEP] / 2)
        return float(np.clip(float(f"{step:.2g}"), 1e-300, 1e300))

    def _first_step(self, place: Place) -> float:
        """An agent's real step is α/w. Its own curvature limits that, and so does the mean one."""
        kind = self._algorithm.tunable["step"]
        own = kind.share if isinstance(kind, Step) else 1.0
        if self._algorithm.nonsmooth == "subgradient":  # which shrinks its own step
            own = 1.0
        if isinstance(kind, Penalty):  # which an agent pays once for each neighbour
            return own * self._lipschitz.mean() / self._degree
        caution = math.prod(option.caution for option in self._settings.options)
        if self._settings.weights == NO_WEIGHTS:  # so there is no spectrum to go by
            return own * caution / self._lipschitz.max()
        # The best step follows the slack, as both follow how fast the network mixes. The factors
        # are those at which sweeps over the benchmark's networks were quickest.
        share = own * min(1.0, (4.0 if self._is_smooth else 1.5) * self._slack(place))
        stiffest = _STIFFEST * math.sqrt(own) * caution
        curvature = np.maximum(self._lipschitz.mean() / share, self._lipschitz / stiffest)
        return (self._settled(self._settings.weights) / curvature).min()


def moved(place: Place, move: Move) -> Place:
    return tuple(distance + move.get(axis, 0) for axis, distance in enumerate(place))


def has_open_weights(scenario: ResolvedScenario) -> bool:
    is_given = scenario.weights or scenario.network.own_weights is not None
    return scenario.algorithm.step is None and not is_given


def _widest_slack(modes: Spectrum) -> float:
    """The largest 1 − θ, up to 1/2, that keeps a quarter of the best margin below radius 1.

    The radius describes a vanishing step. A real step damps the network's oscillations but slows
    the correction y, so real runs are fastest with more slack than minimizes the radius.
    """
    narrow, wide = 1 - modes.best_theta(), 0.5
    allowed = 1 - (1 - modes.radius(1 - narrow)) / 4
    if modes.radius(1 - wide) <= allowed:
        return wide
    while wide > 1.03 * narrow:  # θ keeps only two digits of it
        middle = math.sqrt(narrow * wide)
        narrow, wide = (middle, wide) if modes.radius(1 - middle) <= allowed else (narrow, middle)
    return narrow
