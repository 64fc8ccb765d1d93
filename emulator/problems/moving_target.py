"""Sensors that follow a moving target."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.draws import Purpose, Streams
from emulator.errors import check_integer, check_number, name_some
from emulator.limits import MAX_AGENTS, MAX_ROUNDS
from emulator.objectives import Objective, Problem
from emulator.objectives.problem import Changes
from emulator.problems import local_data
from emulator.smooth import LeastSquares
from emulator.text import count


def tracking(
    agents: int = 10,
    *,
    every: int = 1,
    period: float = 200,
    noise: float = 0.01,
    seed: int = 0,
    data: object = None,
    **reading: object,
) -> Problem:
    """A moving target, of which sensor i measures only aᵢᵀx: it holds ½(aᵢᵀx − its reading)².

    Args:
        agents: The count of sensors. If they are fewer than the coordinates, each has several aᵢ.
        every: The rounds between readings.
        period: The readings in which the target runs once through a figure of eight, 2 wide.
        noise: The standard deviation of a reading's error.
        seed: It decides the directions aᵢ and the errors.
        data: The target's own track, in place of that figure: a file or an array with a row for
            each reading. After the last, the target stays where it is. A column with a name such
            as "time" is no coordinate, unless it is listed in `features`.
        **reading: Options of `read_dataset`, such as `features` and `missing`.

    Returns:
        A problem whose costs change, as from `Problem.varying`.

    Raises:
        InputError: If an option is out of range, or the track cannot be read.
    """
    agents, seed = check_integer("agents", agents, 1, MAX_AGENTS), check_integer("seed", seed)
    period, noise = check_number("period", period, above=0), check_number("noise", noise, least=0)
    track, notes = None, tuple[str, ...]()
    if data is None:
        local_data.check_no_reading(reading)
    else:
        track, notes = _track_in(data, reading)
    every = check_integer("every", every, 1, MAX_ROUNDS)
    changes = Changes(_Readings(agents, period, noise, seed, track), every)
    if track is not None:
        changes = replace(changes, last_round=len(track) * every)
        lasts = count(changes.last_round, "round")
        notes += (f"The track lasts {lasts}. In a longer run, the target then stands still.",)
    return Problem.per_agent(changes, agents)._noting(notes)


def _track_in(data: object, reading: dict[str, Any]) -> tuple[Floats, tuple[str, ...]]:
    from emulator.readers import read_points
    from emulator.readers.data.positions import names_a_time

    local_data.check_options(reading, read_points)
    found = read_points(data, **reading)
    axes = [at for at, name in enumerate(found.columns) if not names_a_time(name)]
    if reading.get("features") is not None or len(axes) in (0, len(found.columns)):
        return found.points, tuple(found.notes)
    times = name_some(name for name in found.columns if names_a_time(name))
    note = f"Took {times} for a time, and not a coordinate. The rows are used in their order."
    return found.points[:, axes], (*found.notes, note)


@dataclass(frozen=True, eq=False)
class _Readings:
    agents: int
    period: float
    noise: float
    seed: int
    track: Floats | None

    @cached_property
    def _directions(self) -> Floats:
        """By sensor. Together they are orthonormal columns, scaled, so no direction goes unseen."""
        dim = len(self._target(0))
        rows = -(-dim // self.agents)
        drawn = np.random.default_rng(self.seed).standard_normal((self.agents * rows, dim))
        return np.sqrt(self.agents / dim) * np.linalg.qr(drawn)[0].reshape(-1, rows, dim)

    @cached_property
    def _errors(self) -> Streams:
        return Streams(self.seed, Purpose.NOISE, np.zeros(1, np.int64))

    def _target(self, reading: int) -> Floats:
        if self.track is not None:
            return self.track[min(reading, len(self.track) - 1)]
        angle = 2 * np.pi * reading / self.period
        return np.array([2 + np.sin(angle), 2 + np.sin(2 * angle) / 2])

    def __call__(self, sensor: int, reading: int) -> Objective:
        A, draw = self._directions[sensor], np.array([reading * self.agents + sensor])
        errors = self.noise * self._errors.vectors(draw, len(A), normal=True)[0]
        return Objective(LeastSquares(A, A @ self._target(reading) + errors))
