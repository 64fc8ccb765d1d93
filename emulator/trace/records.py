"""The types of the plain dictionaries that a trace hands out."""

from collections.abc import Mapping
from typing import Any, TypedDict

from emulator.network.active import NO_WEIGHTS


class Settings(TypedDict):
    """What a run used, chosen or given. Each plain option of the algorithm has a key here too.

    A trace of format 1 lacks the keys from `algorithm_options` on.
    """

    algorithm: str
    step: float
    theta: float | None
    weights: str
    chosen: bool
    engine: str
    rounds: int
    tolerance: float | None
    criterion: str
    agents: int
    arcs: int
    dim: int
    seed: int
    record_every: int | None
    links: dict[str, float | str | None]
    timing: dict[str, float | bool]
    algorithm_options: dict[str, float | str]
    precondition: bool
    schedule: str | None
    gradients: str | None
    compression: str | None
    gamma: float | None


def time_name(settings: Mapping[str, Any]) -> str:
    return "real time" if settings["engine"] == "sockets" else "virtual time"


def weights_text(settings: Mapping[str, Any]) -> str:
    """It ends a list of the method's settings, and so also says whether those were chosen."""
    rule = "no" if settings["weights"] == NO_WEIGHTS else settings["weights"]
    return f"{rule} weights{' (chosen)' * settings['chosen']}"


class EventRecord(TypedDict):
    """An event that took place, with the time and the bytes that had been spent by then."""

    round: int
    time: float
    bytes: int
    kind: str
    text: str
