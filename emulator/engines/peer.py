"""One agent of a `PeerAlgorithm`, with no I/O: its steps, and the checks of what it sends."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, cast

import numpy as np

from emulator.algorithms import Message, PeerAlgorithm, PeerLocal, State
from emulator.algorithms.transforms import Method, Wrapper, innermost, renew
from emulator.arrays import Floats
from emulator.engines.base import Setup
from emulator.errors import InputError, name_some
from emulator.objectives import Local, Objective
from emulator.objectives.minimizer import Minimizer

_NUMBER_BYTES = 8


class Neighbourhood(NamedTuple):
    """As `PeerLocal` has it in one turn of a sequence of graphs."""

    senders: tuple[Hashable, ...]
    receivers: tuple[Hashable, ...]
    neighbours: tuple[Hashable, ...]


class Peer:
    """All that it must remember is in `state`, its own fields under names with an underscore."""

    state: State

    def __init__(
        self,
        setup: Setup,
        place: int,
        objective: Objective,
        plain: Local,
        minimizer: Minimizer,
        turns: Sequence[Neighbourhood],
    ) -> None:
        self._turns, self._minimizer, self._dim = turns, minimizer, setup.layout.dim
        self._name, self._liar = type(setup.algorithm).__name__, setup.liar(place)
        functions = {field.name: getattr(plain, field.name) for field in fields(plain)}
        own = PeerLocal(**functions, minimize=self._minimize, name=setup.objectives.labels[place])
        method, local, self._draws = setup.program(own, place, [objective])
        self._method: Any = innermost(method, lambda inner: _Informed(inner, self))
        self._local = cast(PeerLocal, local)
        self._has_full_gradients = local.gradient is plain.gradient
        local.gradient, local.subgradient = map(self._counted, (local.gradient, local.subgradient))
        self._turn_to(setup.round)

    def start(self, x: Floats) -> None:
        self.state = own = State(_calls=0, _around=tuple(self.around))
        state = self._method.start(x, self._local)
        vars(state).update(vars(own))
        self.state = state
        self._check_iterate()

    def carry_on(self, state: State, has_new_costs: bool) -> None:
        self.state = state
        if has_new_costs:
            renew(self._method, state)

    def send(self, round_: int, step: int) -> dict[Hashable, tuple[Message, int]]:
        """By receiver, a read-only copy of its message, and the bytes of that."""
        self._turn_to(round_)
        self._draws.step, self._draws.calls = step, 0
        sent, receivers = self._method.send(self.state, self._local), self.around.receivers
        if not isinstance(sent, Mapping):
            return {} if sent is None else dict.fromkeys(receivers, self._sealed(sent))
        if strangers := sent.keys() - receivers:
            raise InputError(
                f"{self._name}.send has a message for {name_some(sorted(strangers, key=repr))}, "
                f"but the agent's receivers are {name_some(receivers) or 'none'} in this round. "
                "Send only to those of local.receivers."
            )
        return {name: self._sealed(one) for name, one in sent.items() if one is not None}

    def update(self, inbox: dict[Hashable, Message]) -> int:
        """End the step, and give its count of gradient calls."""
        self._method.update(self.state, inbox, self._local)
        self._check_iterate()
        calls, self.state._calls = self.state._calls, 0
        return int(calls)

    def _turn_to(self, round_: int) -> None:
        local, self.around = self._local, self._turns[round_ % len(self._turns)]
        local.round, (local.senders, local.receivers, local.neighbours) = round_, self.around

    def _counted(self, gradient: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        def counted(x: Floats) -> Floats:
            self.state._calls += 1
            return gradient(x)

        return counted

    def _minimize(self, v: Floats, tau: float) -> Floats:
        if not self._has_full_gradients:
            raise InputError(
                f"{self._name} calls local.minimize, which needs all of an agent's rows. Leave "
                "gradients out.",
                key="gradients",
            )
        v, state = np.asarray(v, dtype=float), self.state
        if v.shape != (self._dim,) or not tau > 0:
            raise InputError(
                f"local.minimize takes a vector of shape ({self._dim},) and a tau above 0, not "
                f"shape {v.shape} and {tau!r}."
            )
        state._minimum, calls = self._minimizer(v, float(tau), getattr(state, "_minimum", v))
        state._calls += calls
        if self._minimizer.fell_short:
            state._fell_short = True
        return state._minimum.copy()

    def _sealed(self, message: Any) -> tuple[Message, int]:
        if not isinstance(message, tuple):
            raise InputError(
                f"{self._name}.send gave {message!r:.40} as a message. Return a tuple such as "
                "(state.x,), a dictionary of tuples by receiver, or None."
            )
        parts, size = [], 0
        for part in message:
            if type(part) is not float:
                array = self._as_numbers(part)
                part = array if array.ndim or isinstance(part, np.ndarray) else part
            parts.append(part)
            size += getattr(part, "nbytes", _NUMBER_BYTES)
        if self._liar is None:
            return tuple(parts), size
        return self._liar.of_parts(tuple(parts), self._draws.step), size

    def _as_numbers(self, part: Any) -> Any:
        try:
            array = np.array(part)
        except ValueError:  # a ragged list
            array = np.array(None)
        if array.dtype.kind not in "fiub":
            raise InputError(
                f"A message of {self._name} holds {part!r:.40}. Send only real numbers and arrays "
                "of them, since their bytes are counted."
            )
        array.setflags(write=False)
        return array

    def _check_iterate(self) -> None:
        x = getattr(self.state, "x", None)
        if not isinstance(x, np.ndarray) or x.shape != (self._dim,) or x.dtype.kind not in "fiu":
            raise InputError(
                f"The field x of {self._name}'s state must be the iterate, a real vector of shape "
                f"({self._dim},), not {x!r:.40}."
            )


class _Informed(Wrapper):
    """Tells the algorithm of new neighbours. It lies within any schedule, so the step is set."""

    def __init__(self, algorithm: Method, peer: Peer) -> None:
        self.inner, self._algorithm, self._peer = algorithm, cast(PeerAlgorithm, algorithm), peer

    def start(self, x: Floats, local: Any) -> State:
        if not isinstance(state := self._algorithm.start(x, local), State):
            name = type(self._algorithm).__name__
            raise InputError(f"{name}.start must return a State whose field x is the iterate.")
        return state

    def send(self, state: State, local: Any) -> Any:
        if state._around != self._peer.around:
            state._around = tuple(self._peer.around)
            self._algorithm.neighbours_changed(state, local)
        return self._algorithm.send(state, local)

    def update(self, state: State, mixed: Any, local: Any) -> None:
        returned = self.inner.update(state, mixed, local)  # type: ignore[func-returns-value]
        if returned is not None and returned is not state:
            name = type(self._algorithm).__name__
            raise InputError(f"{name}.update must change the state that it is given, in place.")
