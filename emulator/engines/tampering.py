"""Altering the vectors of messages: a liar's attack, or the noise of one link.

Numbers, such as the weight w, and arrays of integers, such as indices, are left alone.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from emulator.algorithms import Message
from emulator.arrays import Floats
from emulator.draws import AgentDraws, Purpose
from emulator.engines.layout import Layout
from emulator.errors import InputError
from emulator.network.events import Attack


class Tampering:
    """It draws by the sender's step, so that every engine and a resumed run alter alike."""

    def __init__(self, alter: Callable[[Floats], Any], draws: AgentDraws) -> None:
        self._alter, self._draws = alter, draws

    @classmethod
    def attack(cls, attack: Attack, seed: int, agent: int) -> Self:
        draws = AgentDraws(seed, agent, purpose=Purpose.ATTACK)

        def add_noise(vector: Floats) -> Floats:
            size = max(1.0, np.linalg.norm(vector) / np.sqrt(vector.size))
            return vector + size * draws.random(vector.shape, normal=True)

        named: dict[str, Any] = {"flip": np.negative, "noise": add_noise}
        return cls(named[attack] if isinstance(attack, str) else attack, draws)

    @classmethod
    def noise(cls, deviation: float, seed: int, arc: int) -> Self:
        draws = AgentDraws(seed, arc, purpose=Purpose.NOISE)
        return cls(lambda v: v + deviation * draws.random(v.shape, normal=True), draws)

    def of_parts(self, message: Message, step: int) -> Message:
        self._draws.step, self._draws.calls = step, 0
        return tuple(self._altered(part) if _is_vector(part) else part for part in message)

    def of_flat(self, message: Floats, layout: Layout, step: int) -> Floats:
        altered = np.hstack(self.of_parts(layout.unpack(message), step))
        if layout.weight_slot is not None:  # a user's w may be a vector of one number
            altered[layout.weight_slot] = message[layout.weight_slot]
        return altered

    def _altered(self, vector: Floats) -> Floats:
        answer = self._alter(vector.copy())
        if np.shape(answer) != vector.shape or np.asarray(answer).dtype.kind not in "fiu":
            raise InputError(
                f"The attack of a Corrupt event returned {answer!r:.60}. It must return real "
                f"numbers in the shape of the vector that it is given, here {vector.shape}.",
                key="events",
            )
        altered = np.array(answer, dtype=vector.dtype)
        altered.setflags(write=False)
        return altered


def _is_vector(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.dtype.kind == "f" and part.ndim > 0 < part.size
