"""Virtual time: when each agent steps, and what becomes of each message.

Under the summing protocol none of this depends on the iterates, so it is worked out ahead of them,
for all links at once, and handed to an engine as a `Schedule`. Every engine thus sees the same
faults and the same clock, and no result depends on the wall clock or on the order of tasks.

A schedule is a series of ticks. In a tick each agent that is awake sends, then takes a stated
number of messages from each link, then updates.

A synchronous round is one tick. Every agent has a clock, which moves on to the arrival of its last
message and then by its compute time; the round's time is the latest clock.

Asynchronous agents wake by their own clocks, and read what has arrived by then. A tick holds the
wakes that come before any agent's next but one, so none of them needs another's update. A round is
then a stretch of virtual time: the slowest agent's mean step.

Every draw is keyed by its link or agent and a count, and the clocks and links are all the state
that there is. So a schedule is the same however the rounds are cut into blocks.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask, repeated
from emulator.clock.link_model import LinkModel, Transmissions
from emulator.clock.workload import Workload
from emulator.draws import Purpose, Streams, normals
from emulator.errors import InputError
from emulator.network.active import ActiveNetwork
from emulator.network.arcs import positions

# What a sender does with an arc's share: nothing (out of turn, asleep or dropped), send it with
# whatever it owes, or owe it because the message was lost and will be carried.
SKIP, SEND, OWE = 0, 1, 2

MAX_IN_FLIGHT = 100_000  # messages on one link
MAX_STEPS_A_ROUND = 1_000  # of the fastest asynchronous agent


@dataclass(frozen=True)
class Schedule:
    """What happens in the rounds after `first`. Each array has a row a tick."""

    first: int
    rounds: int
    row: Integers  # the tick's round, counted from 0 within the schedule
    fate: Any = None  # by arc; None when every arc delivers at once in every tick
    take: Any = None  # by arc, how many messages its receiver reads; None when it reads those sent
    awake: Mask | None = None  # by agent; None when all that are alive are awake
    steps: Integers | None = None  # each agent's steps before the first tick; None for `first`
    noise: Floats | None = None  # by agent and number of the message: the sum over what it reads

    def ticks_of(self, place: int) -> slice | Integers:
        """Those in which the agent steps, if it is alive."""
        return slice(None) if self.awake is None else np.flatnonzero(self.awake[:, place])


@dataclass(frozen=True)
class Traffic:
    """What the rounds of a schedule cost. Each array has a row a round."""

    time: Floats  # at the round's end
    messages: Any  # by arc, resent ones included
    lost: Any
    epochs: Floats
    message_bytes: int
    bytes: Any = None  # by arc, where messages differ in size

    def add(self, row: int, sending: Transmissions, sizes: Integers | None) -> None:
        """Count the transmissions of one tick."""
        self.messages[row] += sending.messages[0]
        self.lost[row] += sending.lost[0]
        if sizes is not None:
            self.bytes[row] += sending.messages[0] * sizes


def round_length(active: ActiveNetwork, size: int, for_rows: Floats | float = 0) -> float:
    """The virtual seconds of an asynchronous round: the slowest agent's mean step."""
    pace = active.compute + for_rows
    np.maximum.at(pace, active.digraph.source, size / active.arcs.setting("bandwidth"))
    if not active.compute.all():
        raise InputError(
            "Asynchronous agents wake when their step ends, so each needs a compute time above 0. "
            'Set one, such as compute = "10 ms".'
        )
    if (ratio := float(pace.max()) / float(pace.min())) > MAX_STEPS_A_ROUND:
        raise InputError(
            f"The slowest agent takes {ratio:,.0f} times as long over a step as "
            f"the fastest; asynchronous runs allow {MAX_STEPS_A_ROUND:,}. Even out compute and "
            "bandwidth, or crash the slow agent for a while."
        )
    return float(pace.max())


class Scheduler:
    """The clocks and links of one active network."""

    def __init__(
        self, active: ActiveNetwork, workload: Workload, seed: int, first: int, now: float = 0
    ) -> None:
        self._active, self._workload, self._seed = active, workload, seed
        size = workload.message_bytes
        self._links = LinkModel(active.arcs, active.links.on_loss, size, seed, active.links.timeout)
        self._compute_draws = Streams(seed, Purpose.COMPUTE, active.ids)
        self.round = first
        self.now = now
        # An agent's clock stands at its next send.
        self._clock = np.full(len(active.ids), float(now))
        self._steps = np.zeros(len(active.ids), dtype=np.int64)
        self._flight_arc: Integers = np.zeros(0, dtype=np.int64)
        self._flight_arrival: Floats = np.zeros(0)
        if active.timing.asynchronous:
            per_row = float(active.timing.per_row)
            for_rows = per_row and per_row * workload.mean_rows()
            self._round_length = round_length(active, size, for_rows)
            offset = Streams(seed, Purpose.FIRST_WAKE, active.ids).uniform(np.array([first]))
            self._clock += offset * active.compute

    def inherit(self, earlier: "Scheduler", *, keep_flight: bool) -> None:
        """Carry on the clocks and links that outlast an event."""
        was = positions(self._active.ids, earlier._active.ids)
        running = (was >= 0) & earlier._active.alive[was]
        self._clock[running] = earlier._clock[was[running]]
        self._steps[was >= 0] = earlier._steps[was[was >= 0]]
        keys, earlier_keys = self._active.arcs.keys, earlier._active.arcs.keys
        self._links.inherit(earlier._links, positions(keys, earlier_keys))
        arc = positions(earlier_keys[earlier._flight_arc], keys)
        kept = (arc >= 0) & keep_flight
        self._flight_arc, self._flight_arrival = arc[kept], earlier._flight_arrival[kept]

    def save(self) -> dict[str, Any]:
        return {
            "now": np.array(self.now),
            "clock": self._clock.copy(),
            "steps": self._steps.copy(),
            "flight_arc": self._flight_arc,
            "flight_arrival": self._flight_arrival,
            **self._links.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.now, self._clock, self._steps = float(saved["now"]), saved["clock"], saved["steps"]
        self._flight_arc, self._flight_arrival = saved["flight_arc"], saved["flight_arrival"]
        self._links.restore(saved)

    def pause(self, seconds: float) -> None:
        """Let time pass in which no agent steps."""
        self.now += seconds
        self._clock += seconds

    def advance(self, rounds: int) -> tuple[Schedule, Traffic]:
        write = self._asynchronous if self._active.timing.asynchronous else self._synchronous
        schedule, traffic = write(rounds)
        if self._active.links.noise:
            schedule = replace(schedule, noise=self._noise(schedule))
        self.round += rounds
        self.now = float(traffic.time[-1])
        return schedule, traffic

    def _synchronous(self, rounds: int) -> tuple[Schedule, Traffic]:
        """An agent waits for each message, or until a lost one would have come, then computes."""
        active, links = self._active, self._links
        source, target = active.digraph.source, active.digraph.target
        counts = self.round + np.arange(rounds)
        turns = active.arcs.turns
        used = repeated(turns[0], rounds) if len(turns) == 1 else turns[counts % len(turns)]
        sending = links.transmit(used, counts[:, None])
        time = np.full(rounds, self.now)
        if links.takes_time or active.compute.any() or active.timing.per_row:
            rows = active.timing.per_row and self._workload.rows(counts[:, None], counts[:, None])
            durations = self._durations(rows, counts[:, None]) * active.alive
            clocks, clock = np.empty((rounds, len(self._clock))), self._clock
            for row in range(rounds):
                if links.takes_time:
                    np.maximum.at(clock, target, links.arrivals(sending, row, clock[source]))
                clock += durations[row]
                clocks[row] = clock
            time = np.maximum(time, clocks.max(axis=1))
        fate = self._fate(used, sending.missing) if active.hazards else None
        schedule = Schedule(self.round, rounds, np.arange(rounds), fate)
        workload = self._workload
        epochs: Any = workload.calls_in(counts)
        if workload.estimator is not None or not active.alive.all():
            epochs = workload.epochs(workload.rows(counts[:, None], counts[:, None]) * active.alive)
        traffic = Traffic(time, sending.messages, sending.lost, epochs, workload.message_bytes)
        return schedule, traffic

    def _asynchronous(self, rounds: int) -> tuple[Schedule, Traffic]:
        active = self._active
        shape = (rounds, len(active.arcs.keys))
        workload, steps = self._workload, self._steps.copy()
        messages, lost = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        time, epochs = np.empty(rounds), np.zeros(rounds)
        traffic = Traffic(time, messages, lost, epochs, workload.message_bytes)
        rows, fates, takes, wakes = [], [], [], []
        end = self.now
        for row in range(rounds):
            traffic.time[row] = end = end + self._round_length
            turn = active.arcs.turns[(self.round + row) % len(active.arcs.turns)]
            this_round, used = np.array(self.round + row), np.zeros(len(steps))
            while (due := active.alive & (self._clock < end)).any():
                of_step = workload.rows(this_round, self._steps)
                next_wake = self._clock + self._durations(of_step, self._steps)
                awake = due & (self._clock <= next_wake[due].min())
                fates.append(self._send(turn & awake[active.digraph.source], traffic, row))
                takes.append(self._take(awake))
                rows.append(row)
                wakes.append(awake)
                self._move_on(awake, next_wake)
                used += of_step * awake
            traffic.epochs[row] = workload.epochs(used)
        by_arc = (len(rows), shape[1])
        fate = np.array(fates, dtype=np.int8).reshape(by_arc)
        take = np.array(takes, dtype=np.int32).reshape(by_arc)
        wake = np.array(wakes, dtype=bool).reshape(len(rows), len(active.ids))
        schedule = Schedule(self.round, rounds, np.array(rows, np.int64), fate, take, wake, steps)
        return schedule, traffic

    def _move_on(self, awake: Mask, next_wake: Floats) -> None:
        # A sender waits for its transmitter, so that no queue grows without end.
        np.maximum.at(next_wake, self._active.digraph.source, self._links.free)
        self._clock = np.where(awake, next_wake, self._clock)
        self._steps += awake

    def _send(self, used: Mask, traffic: Traffic, row: int, sizes: Integers | None = None) -> Any:
        source = self._active.digraph.source
        sending = self._links.transmit(used[None], self._steps[source][None], sizes)
        traffic.add(row, sending, sizes)
        arrivals = self._links.arrivals(sending, 0, self._clock[source])
        fate = self._fate(sending.used, sending.missing)[0]
        sent = np.flatnonzero(fate == SEND)
        self._flight_arc = np.concatenate([self._flight_arc, sent])
        self._flight_arrival = np.concatenate([self._flight_arrival, arrivals[sent]])
        if len(self._flight_arc) >= MAX_IN_FLIGHT <= np.bincount(self._flight_arc).max():
            raise InputError(
                f"A link holds {MAX_IN_FLIGHT:,} messages in flight, which is the limit. "
                "Lower the latency, or raise the compute time."
            )
        return fate

    def _take(self, awake: Mask) -> Integers:
        target = self._active.digraph.target
        receiver = target[self._flight_arc]
        arrived = awake[receiver] & (self._flight_arrival <= self._clock[receiver])
        take = np.bincount(self._flight_arc[arrived], minlength=len(target))
        self._flight_arc = self._flight_arc[~arrived]
        self._flight_arrival = self._flight_arrival[~arrived]
        return take

    def _fate(self, used: Mask, missing: Mask) -> Any:
        fate = (used & ~missing).view(np.int8)
        if self._active.links.on_loss == "carry":
            fate += missing.view(np.int8) * OWE
        return fate

    def _durations(self, rows: Any, steps: Integers) -> Floats:
        """Of steps that take the gradients of so many rows."""
        compute, timing = self._active.compute, self._active.timing
        if timing.per_row:
            compute = compute + float(timing.per_row) * rows
        if not timing.spread:
            return np.broadcast_to(compute, (*steps.shape[:-1], len(self._clock)))
        variance = np.log1p(timing.spread**2)
        normal = normals(self._compute_draws.uniform(steps))
        return np.asarray(compute * np.exp(np.sqrt(variance) * normal - variance / 2))

    def _noise(self, schedule: Schedule) -> Floats:
        """The noise of k messages is that of one, times √k."""
        active, in_vectors = self._active, self._workload.in_vectors
        target, ticks = active.digraph.target, len(schedule.row)
        take = schedule.take
        if take is None:
            take = np.ones((ticks, len(target))) if schedule.fate is None else schedule.fate == SEND
        read = np.zeros((ticks, len(active.ids)))
        np.add.at(read.T, target, take.T)
        steps = (schedule.first + schedule.row)[:, None]
        if schedule.awake is not None and schedule.steps is not None:
            steps = schedule.steps + np.cumsum(schedule.awake, axis=0) - schedule.awake
        streams = Streams(self._seed, Purpose.NOISE, active.ids)
        normal = streams.vectors(steps, len(in_vectors), normal=True)
        return np.asarray(normal * (active.links.noise * np.sqrt(read))[..., None] * in_vectors)
