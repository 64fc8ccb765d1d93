"""Virtual time: when each agent steps, and what becomes of each message.

None of this depends on the iterates, so it is worked out ahead of them, for all links at once, and
handed to an engine as a `Script`. Every engine thus sees the same faults and the same clock, and
no result depends on the wall clock or on the order of tasks.

A script is a series of ticks. In a tick each agent that is awake sends, then takes a stated number
of messages from each link, then updates. A synchronous round is one tick. An asynchronous tick
holds the wakes that come before any agent's next but one, so none of them needs another's update.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError
from emulator.network.arcs import positions
from emulator.network.circuit import Circuit
from emulator.network.draws import Purpose, Streams
from emulator.network.medium import Medium

# What a sender does with an arc's share: nothing (out of turn, asleep or dropped), send it with
# whatever it owes, or owe it because the message was lost and will be carried.
SKIP, SEND, OWE = 0, 1, 2

MAX_IN_FLIGHT = 100_000  # messages on one link
MAX_STEPS_A_ROUND = 1_000  # of the fastest asynchronous agent


@dataclass(frozen=True)
class Script:
    """What happens in the rounds after `first`. Each array has a row a tick."""

    first: int
    rounds: int
    row: Integers  # the tick's round, counted from 0 within the script
    fate: Any = None  # by arc; None when every arc delivers at once in every tick
    take: Any = None  # by arc, how many messages its receiver reads; None when it reads those sent
    awake: Mask | None = None  # by agent; None when all that are alive are awake


@dataclass(frozen=True)
class Traffic:
    """What the rounds of a script cost. Each array has a row a round."""

    time: Floats  # at the round's end
    messages: Any  # by arc, resent ones included
    lost: Any


def round_length(circuit: Circuit, size: int) -> float:
    """The virtual seconds of an asynchronous round: the slowest agent's mean step."""
    pace = circuit.compute.copy()
    np.maximum.at(pace, circuit.wiring.source, size / circuit.arcs.setting("bandwidth"))
    if not circuit.compute.all():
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


class Timetable:
    """The clocks and links of one circuit. `size` is a message's length in bytes."""

    def __init__(self, circuit: Circuit, size: int, seed: int, first: int, now: float = 0) -> None:
        self._circuit = circuit
        self._medium = Medium(circuit.arcs, circuit.links.on_loss, size, seed)
        self._compute_draws = Streams(seed, Purpose.COMPUTE, circuit.ids)
        self.round = first
        self.now = now
        # An agent's clock stands at its next send.
        self._clock = np.full(len(circuit.ids), float(now))
        self._steps = np.zeros(len(circuit.ids), dtype=np.int64)
        self._flight_arc: Integers = np.zeros(0, dtype=np.int64)
        self._flight_arrival: Floats = np.zeros(0)
        if circuit.timing.asynchronous:
            self._round_length = round_length(circuit, size)
            offset = Streams(seed, Purpose.FIRST_WAKE, circuit.ids).uniform(np.array([first]))
            self._clock += offset * circuit.compute

    def inherit(self, earlier: "Timetable", *, keep_flight: bool) -> None:
        """Carry on the clocks and links that outlast an event."""
        was = positions(self._circuit.ids, earlier._circuit.ids)
        running = (was >= 0) & earlier._circuit.alive[was]
        self._clock[running] = earlier._clock[was[running]]
        self._steps[was >= 0] = earlier._steps[was[was >= 0]]
        keys, earlier_keys = self._circuit.arcs.keys, earlier._circuit.arcs.keys
        self._medium.inherit(earlier._medium, positions(keys, earlier_keys))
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
            **self._medium.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.now, self._clock, self._steps = float(saved["now"]), saved["clock"], saved["steps"]
        self._flight_arc, self._flight_arrival = saved["flight_arc"], saved["flight_arrival"]
        self._medium.restore(saved)

    def advance(self, rounds: int) -> tuple[Script, Traffic]:
        write = self._asynchronous if self._circuit.timing.asynchronous else self._synchronous
        script, traffic = write(rounds)
        self.round += rounds
        self.now = float(traffic.time[-1])
        return script, traffic

    def _synchronous(self, rounds: int) -> tuple[Script, Traffic]:
        """An agent waits for each message, or until a lost one would have come, then computes."""
        circuit, medium = self._circuit, self._medium
        source, target = circuit.wiring.source, circuit.wiring.target
        counts = self.round + np.arange(rounds)
        used = circuit.arcs.turns[counts % len(circuit.arcs.turns)]
        sending = medium.transmit(used, counts[:, None])
        time = np.full(rounds, self.now)
        if medium.takes_time or circuit.compute.any():
            durations = self._durations(counts[:, None]) * circuit.alive
            clocks, clock = np.empty((rounds, len(self._clock))), self._clock
            for row in range(rounds):
                if medium.takes_time:
                    np.maximum.at(clock, target, medium.arrivals(sending, row, clock[source]))
                clock += durations[row]
                clocks[row] = clock
            time = np.maximum(time, clocks.max(axis=1))
        fate = self._fate(used, sending.missing) if circuit.hazards else None
        script = Script(self.round, rounds, np.arange(rounds), fate)
        return script, Traffic(time, sending.messages, sending.lost)

    def _asynchronous(self, rounds: int) -> tuple[Script, Traffic]:
        circuit = self._circuit
        shape = (rounds, len(circuit.arcs.keys))
        traffic = Traffic(np.empty(rounds), np.zeros(shape, np.int64), np.zeros(shape, np.int64))
        rows, fates, takes, wakes = [], [], [], []
        end = self.now
        for row in range(rounds):
            traffic.time[row] = end = end + self._round_length
            turn = circuit.arcs.turns[(self.round + row) % len(circuit.arcs.turns)]
            while (due := circuit.alive & (self._clock < end)).any():
                next_wake = self._clock + self._durations(self._steps)
                awake = due & (self._clock <= next_wake[due].min())
                fates.append(self._send(awake, turn, traffic, row))
                takes.append(self._take(awake))
                rows.append(row)
                wakes.append(awake)
                # A sender waits for its transmitter, so that no queue grows without end.
                np.maximum.at(next_wake, circuit.wiring.source, self._medium.free)
                self._clock = np.where(awake, next_wake, self._clock)
                self._steps += awake
        by_arc = (len(rows), shape[1])
        script = Script(
            self.round,
            rounds,
            np.array(rows, dtype=np.int64),
            np.array(fates, dtype=np.int8).reshape(by_arc),
            np.array(takes, dtype=np.int32).reshape(by_arc),
            np.array(wakes, dtype=bool).reshape(len(rows), len(circuit.ids)),
        )
        return script, traffic

    def _send(self, awake: Mask, turn: Mask, traffic: Traffic, row: int) -> Any:
        source = self._circuit.wiring.source
        used = (turn & awake[source])[None]
        sending = self._medium.transmit(used, self._steps[source][None])
        traffic.messages[row] += sending.messages[0]
        traffic.lost[row] += sending.lost[0]
        arrivals = self._medium.arrivals(sending, 0, self._clock[source])
        fate = self._fate(used, sending.missing)[0]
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
        target = self._circuit.wiring.target
        receiver = target[self._flight_arc]
        arrived = awake[receiver] & (self._flight_arrival <= self._clock[receiver])
        take = np.bincount(self._flight_arc[arrived], minlength=len(target))
        self._flight_arc = self._flight_arc[~arrived]
        self._flight_arrival = self._flight_arrival[~arrived]
        return take

    def _fate(self, used: Mask, missing: Mask) -> Any:
        fate = (used & ~missing).view(np.int8)
        if self._circuit.links.on_loss == "carry":
            fate += missing.view(np.int8) * OWE
        return fate

    def _durations(self, counts: Integers) -> Floats:
        compute, spread = self._circuit.compute, self._circuit.timing.spread
        if not spread:
            return np.broadcast_to(compute, (*counts.shape[:-1], len(compute)))
        from scipy.special import ndtri

        variance = np.log1p(spread**2)
        normal = ndtri(self._compute_draws.uniform(counts))
        return compute * np.exp(np.sqrt(variance) * normal - variance / 2)
