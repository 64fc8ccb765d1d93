"""What a trace says of the run that made it."""

import platform
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from typing import Any

from emulator.scenario.goal import Goal
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings


@dataclass(frozen=True)
class RunOptions:
    """What may differ between a run and its resumption."""

    engine: str
    rounds: int
    tolerance: float | None


def stored_settings(
    scenario: ResolvedScenario, settings: MethodSettings, options: RunOptions, goal: Goal
) -> dict[str, Any]:
    # A user's algorithm may have options that JSON cannot hold.
    given = vars(settings.algorithm)
    own = {name: value for name, value in given.items() if isinstance(value, str | float | int)}
    if "step" not in settings.algorithm.tunable:  # a method that takes none
        del own["step"]
    network = scenario.network
    return {
        "step": None,
        "theta": None,
        **own,
        "algorithm": settings.algorithm.name,
        "weights": settings.weights,
        "algorithm_options": own,  # whole, since the scenario's settings win a clash of names
        **settings.options.stored(),
        "chosen": scenario.algorithm.step is None,
        **asdict(options),
        "criterion": goal.criterion,
        "agents": len(network.roster),
        "arcs": len(network.arcs.keys),
        "dim": scenario.layout.dim,
        "seed": scenario.seed,
        "record_every": scenario.record_every,
        "links": asdict(network.links),
        "timing": asdict(network.timing),
    }


def standing_findings(
    scenario: ResolvedScenario, options: RunOptions, rounds: int, first_gap: int | None
) -> list[str]:
    """Those that hold however the run ends."""
    findings = []
    if first_gap is not None and rounds > first_gap:
        findings.append(
            f"From round {first_gap:,} on, ever fewer iterates are kept, to bound the trace's "
            "size. Set record_every to choose."
        )
    if late := sum(event.round >= options.rounds for event in scenario.events):
        findings.append(f"{late} of the events would happen after the last round.")
    return findings


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("extrapush-emulator", "numpy", "scipy", "networkx", "trio"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
