"""The option that sends coded differences. `emulator.compression` has its equations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from emulator.algorithms import PeerAlgorithm, Positive
from emulator.algorithms.base import HAZARDS, BaseAlgorithm, Message, State
from emulator.algorithms.transforms import Host, Method, Transform, Wrapper
from emulator.arrays import Floats
from emulator.clock.workload import Workload
from emulator.compression import Compressor
from emulator.draws import AgentDraws
from emulator.engines.layout import Layout
from emulator.errors import InputError, check_integer, check_type
from emulator.objectives import Local
from emulator.objectives.agents import AgentObjectives
from emulator.options.option import Change, Inner, Option, Options

_LEAST_GAMMA = 1e-3  # that tuning tries; agents then all but ignore each other


@dataclass(frozen=True)
class Compression(Option):
    gamma: float = 1.0
    distortion: float = 0.0

    key, heading, absence = "compression", "compressed", "uncompressed"
    hazards = frozenset(HAZARDS)  # coded differences need every message, on time, on the same arcs
    draws = True

    @classmethod
    def given(cls, value: Any, layout: Layout) -> Self:
        """With the user's γ, or else a cautious one for a code of this distortion."""
        if value is None:
            return cls()
        check_type(cls.key, value, Compressor, "compression.Quantize(4)")
        lost = _distortion(value, layout.dim)
        cautious = 1.0 if lost < 0.03 else float(f"{0.7 * (1 - lost**0.5):.2g}")
        return cls(value, value.gamma or cautious, lost)

    @classmethod
    def refusal(cls, algorithm: BaseAlgorithm) -> str | None:
        is_peer = isinstance(algorithm, PeerAlgorithm)
        return "which decides for itself what to send" if is_peer else None

    def transform(self, objectives: AgentObjectives, layout: Layout, inner: Inner) -> Transform:
        return _Coding(self.value, self.gamma, layout, tuple(inner))

    def warning(self, algorithm: BaseAlgorithm, options: Options) -> str | None:
        if "uncompressed" not in algorithm.needs:
            return None
        return (
            f"{algorithm.name} is not exact with compression: it may settle on a wrong point. "
            "Leave compression out, or use push-pull."
        )

    @property
    def mixing_share(self) -> float:
        return self.gamma

    @property
    def lag(self) -> float:
        return self.distortion / (1 - self.distortion)

    def charged(self, workload: Workload, layout: Layout) -> Workload:
        return replace(workload, message_bytes=layout.message_bytes(self.value.size))

    def microseconds(self, objectives: AgentObjectives, layout: Layout) -> float:
        return 60 + 0.03 * len(objectives) * layout.width

    @property
    def tunable(self) -> Mapping[str, Positive]:
        kind = Positive(self.gamma, min(self.gamma, _LEAST_GAMMA), 1)
        return {"gamma": kind} if self.value.gamma is None else {}

    def remedies(self, algorithm: BaseAlgorithm) -> Iterator[Change]:
        if self.value:
            cause, smaller = f"gamma = {self.gamma:g} is too large", self.gamma / 4
            cause += " for so coarse a code."
            yield Change(f"gamma = {smaller:g}", cause, replace(self, gamma=smaller))
            cause = "the code is too coarse for these settings."
            yield Change("no compression", cause, Compression())

    def stored(self) -> dict[str, Any]:
        if (code := self.value) is None:
            return {self.key: None, "gamma": None}
        own = (f"{one.name}={getattr(code, one.name)!r}" for one in fields(code)[1:])
        return {self.key: f"{type(code).__name__}({', '.join(own)})", "gamma": self.gamma}

    def restored(self, stored: Mapping[str, Any]) -> Self:
        return replace(self, gamma=stored.get("gamma") or 1.0)

    @classmethod
    def summary(cls, stored: Mapping[str, Any], last: Mapping[str, float]) -> str | None:
        return cls.label(stored) and f"{cls.label(stored)}, gamma {stored['gamma']:g}"

    def chosen(self) -> str:
        return f"gamma = {self.gamma:g}"


@dataclass(frozen=True)
class _Coding(Transform):
    compressor: Compressor
    gamma: float
    layout: Layout
    inner: tuple[Transform, ...]

    zeroed_by_events = ("_coding",)

    def wrap(self, inner: Method, host: Host) -> Method:
        return _Coded(inner, self)

    def compress(self, vector: Floats, random: Callable[[int], Floats]) -> Floats:
        """In the data's own coordinates, an error that looks small can be vast in a metric."""
        for transform in self.inner if vector.shape[-1] == self.layout.dim else ():
            if transform.whitening:
                whiten, restore = transform.whitening
                return restore(self.compressor.compress(whiten(vector), random))
        return self.compressor.compress(vector, random)


class _Coded(Wrapper):
    def __init__(self, inner: Method, coding: _Coding) -> None:
        super().__init__(inner)
        self._compress, self._gamma = coding.compress, coding.gamma
        vectors = compress(enumerate(coding.layout.sizes), coding.layout.is_vector)
        # By part of the message, its length and the fields that hold its h and its d.
        self._vectors = {at: (size, f"_coding_h{at}", f"_coding_d{at}") for at, size in vectors}

    def memory(self, x: Floats) -> dict[str, Floats]:
        vectors = self._vectors.values()
        return {name: np.zeros((*x.shape[:-1], size)) for size, *names in vectors for name in names}

    def send(self, state: State, local: Local) -> Message:
        self._whole = super().send(state, local)
        self._coded, held = list(self._whole), vars(state)
        for part, (_, h, _) in self._vectors.items():
            self._coded[part] = self._compress(self._whole[part] - held[h], local.random)
            held[h] += self._coded[part]
        return tuple(self._coded)

    def update(self, state: State, mixed: Message, local: Local) -> None:
        decoded, held = [], vars(state)
        for part, received in enumerate(mixed):
            change = received - self._coded[part]
            if part in self._vectors:
                held[self._vectors[part][2]] += change
                change = held[self._vectors[part][2]]
            decoded.append(self._whole[part] + self._gamma * change)
        super().update(state, tuple(decoded), local)


def _distortion(compressor: Compressor, length: int) -> float:
    """‖Q(v) − v‖² / ‖v‖² for Gaussian vectors. A code that cannot serve is refused."""
    name, rows = type(compressor).__name__, int(np.clip(2**14 // length, 1, 256))
    check_integer(f"{name}'s size", compressor.size(length), 1)
    random = AgentDraws(0, np.arange(rows)).random
    vectors = random(length, normal=True)
    coded = compressor.compress(vectors.copy(), random)
    if not isinstance(coded, np.ndarray) or coded.shape != vectors.shape:
        raise InputError(
            f"{name}.compress must return an array in the shape of its vector, which may also "
            "hold a row per agent."
        )
    lost = float(np.square(coded - vectors).sum() / np.square(vectors).sum())
    if not lost < 1:
        raise InputError(
            f"{name} leaves a squared error of {lost:.3g} times the vector's own, so coded "
            "differences would grow. Scale its result down; for an unbiased code, by "
            f"{1 / (1 + lost):.2g}."
        )
    return lost
