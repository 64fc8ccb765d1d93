"""What links do to transmissions: lose them, queue them and delay them.

Loss is a two-state Markov chain on each link (Gilbert's model), which moves on with each
transmission. Its two probabilities give the stated rate of loss and mean length of a run.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask, distinct_rows, repeated
from emulator.draws import Purpose, Streams
from emulator.network.arcs import Arcs

_MOST_DOUBLINGS = 9  # Linux's timer stops at 120 s, which is about so many from its 200 ms


@dataclass(frozen=True)
class Transmissions:
    """What becomes of some messages, with a row a tick and a column an arc."""

    used: Mask
    messages: Any  # how many transmissions each took
    lost: Any  # how many of those were lost
    missing: Mask  # those that never arrive
    airtime: Floats  # by arc, of one transmission
    delay: Floats  # from the end of its transmissions to its arrival; −∞ where none is sent


class LinkModel:
    """The state of every open link. `size` is a message's length in bytes."""

    def __init__(self, arcs: Arcs, on_loss: str, size: int, seed: int, timeout: Any = 0.0) -> None:
        self._resend, self._timeout = on_loss == "resend", timeout
        self._latency, self._jitter = arcs.setting("latency"), arcs.setting("jitter")
        self._seed, self._keys = seed, arcs.keys
        # Where all links are alike these are computed once, and take no memory per arc.
        loss, burst, bandwidth = (
            distinct_rows(arcs.setting(name)) for name in ("loss", "burst", "bandwidth")
        )
        stay_bad = np.maximum(loss, 1 - 1 / burst) * (loss > 0)
        turn_bad = np.where(stay_bad > loss, (1 - stay_bad) / (1 - loss), 1) * loss
        self._bursty = bool((stay_bad > loss).any())
        self._bandwidth, self._airtime, self._stay_bad, self._turn_bad, loss = (
            np.broadcast_to(values, len(arcs.keys))
            for values in (bandwidth, size / bandwidth, stay_bad, turn_bad, loss)
        )
        self._lossy, self._queues = bool(loss.any()), bool(self._airtime.any())
        self._jitters = bool(self._jitter.any())
        self.takes_time = self._queues or self._jitters or bool(self._latency.any())
        self.takes_time |= bool(timeout) and self._lossy and self._resend

        self.free = np.zeros(len(loss))  # when the transmitter is next idle
        self._last_arrival = np.zeros(len(loss))
        self._risk = loss  # that the next transmission is lost

    @cached_property
    def _loss_draws(self) -> Streams:
        return Streams(self._seed, Purpose.LOSS, self._keys)

    @cached_property
    def _jitter_draws(self) -> Streams:
        return Streams(self._seed, Purpose.JITTER, self._keys)

    def inherit(self, earlier: "LinkModel", was: Integers) -> None:
        """Take over the state of the links that stay open: link i was link `was[i]`."""
        state = self.save()
        for name, values in earlier.save().items():
            state[name][was >= 0] = values[was[was >= 0]]
        self.restore(state)
        # A rewiring may have changed the link's rate of loss.
        self._risk = np.clip(self._risk, self._turn_bad, self._stay_bad)

    def save(self) -> dict[str, Any]:
        state = {"free": self.free, "last_arrival": self._last_arrival, "risk": self._risk}
        return {name: values.copy() for name, values in state.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.free, self._last_arrival = saved["free"], saved["last_arrival"]
        self._risk = saved["risk"]

    def transmit(self, used: Mask, counts: Integers, sizes: Any = None) -> Transmissions:
        """Send a message wherever `used` says. `counts` numbers the senders' steps.

        `sizes` has the bytes by arc, for one tick whose messages are not of the usual length.
        """
        missing = repeated(np.zeros(used.shape[1], dtype=bool), len(used))
        messages: Any = used
        lost: Any = missing
        if self._lossy and self._resend:
            lost = self._failed_tries(used, self._loss_draws.uniform(counts))
            messages = used + lost
        elif self._lossy:
            lost = missing = self._losses(used, self._loss_draws.uniform(counts))

        delay = np.broadcast_to(self._latency, used.shape)
        if self.takes_time:
            if self._lossy and self._resend:
                # The sender learns of a loss when a round trip brings no acknowledgement.
                delay = self._latency * (1 + 2 * lost)
                if self._timeout:
                    delay = self._latency + self._recovery(lost)
            if self._jitters:
                delay = delay + self._jitter * self._jitter_draws.uniform(counts)
        if not distinct_rows(used).all():
            delay = np.where(used, delay, -np.inf)
        airtime = self._airtime if sizes is None else sizes / self._bandwidth
        return Transmissions(used, messages, lost, missing, airtime, delay)

    def arrivals(self, sending: Transmissions, row: int, sent_at: Floats) -> Floats:
        """When the messages of one tick arrive, or would if they were not lost."""
        if self._queues:
            sent_at = np.maximum(sent_at, self.free) + sending.messages[row] * sending.airtime
            self.free = np.where(sending.used[row], sent_at, self.free)
        # Links keep order, so no message overtakes the one before it.
        self._last_arrival = np.maximum(self._last_arrival, sent_at + sending.delay[row])
        return self._last_arrival

    def _recovery(self, lost: Integers) -> Floats:
        """The time that TCP takes over so many losses of one message.

        It notices the first when the next message, about one latency later, is acknowledged. For
        the others it has only its timer, which doubles each time.
        """
        further = np.maximum(lost - 1, 0)
        doubled = np.minimum(further, _MOST_DOUBLINGS)
        timers = 2.0**doubled * (1 + further - doubled) - 1
        return 3 * self._latency * (lost > 0) + (2 * self._latency + self._timeout) * timers

    def _losses(self, used: Mask, draws: Floats) -> Mask:
        if not self._bursty:
            return used & (draws < self._risk)
        lost = np.empty(used.shape, dtype=bool)
        for row in range(len(used)):
            lost[row] = used[row] & (draws[row] < self._risk)
            risk = np.where(lost[row], self._stay_bad, self._turn_bad)
            self._risk = np.where(used[row], risk, self._risk)
        return lost

    def _failed_tries(self, used: Mask, draws: Floats) -> Integers:
        """Each message follows a delivery, so it meets either no loss or one whole run of them."""
        failed = np.zeros(used.size, dtype=np.int64)
        hit = np.flatnonzero(used & (draws < self._turn_bad))
        arc = hit % used.shape[1]
        # Given a first loss the draw is uniform again, and gives the run's geometric length.
        rest = np.log(draws.ravel()[hit] / self._turn_bad[arc]) / np.log(self._stay_bad[arc])
        failed[hit] = 1 + rest.astype(np.int64)
        return failed.reshape(used.shape)
