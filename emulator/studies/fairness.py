"""What the runs of a comparison have in common, and what its trials redraw."""

import inspect
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from emulator.config.document import Document
from emulator.config.forms import Call
from emulator.config.syntax import dotted
from emulator.errors import InputError
from emulator.network.active import NO_WEIGHTS
from emulator.options import KINDS
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import resolved


def common_settings(documents: Sequence[Document]) -> tuple[list[dict[str, Any]], str]:
    """For each method, the changes that settle what it leaves open; and a note on them.

    Tuning would otherwise give each method its own weights, and an automatic option to only some.
    """
    given = [document.check().arguments for document in documents]
    scenarios = []
    for document, arguments in zip(documents, given, strict=True):
        if "weights" not in arguments:
            with suppress(InputError):  # its runs will fail, and say why
                scenario = resolved(document.build())
                if scenario.weights == NO_WEIGHTS:
                    arguments["weights"] = None
                elif scenario.network.own_weights is None:
                    scenarios.append(scenario)
                else:  # its network was read from a mixing matrix
                    arguments["weights"] = scenario.network.own_weights
    off = {kind.key: False for kind in KINDS if kind.is_automatic}
    common = {"weights": _weights_for(scenarios), **off}
    changes = [{key: common[key] for key in common if key not in own} for own in given]
    used = [
        f"{key} = {json.dumps(common[key])}" for key in common if any(key in own for own in changes)
    ]
    note = f"Unless it has its own, each method has {' and '.join(used)}."
    return changes, note if used else "Each method has the settings that were given."


def _weights_for(scenarios: Sequence[ResolvedScenario]) -> str:
    """A rule that suits every method, and depends on none of their results."""
    networks = [scenario.network.active for scenario in scenarios]
    needed = {scenario.weights for scenario in scenarios}
    if "metropolis" in needed and not any(one.digraph.one_way().any() for one in networks):
        return "metropolis"
    if needed := needed - {None, "metropolis"}:
        return str(needed.pop())
    # A given step is meant for the published weights. Balancing needs cycles, which one graph of a
    # sequence may lack.
    has_step = any(scenario.algorithm.step is not None for scenario in scenarios)
    has_sequence = any("sequence" in network.hazards for network in networks)
    return "out-degree" if has_step or has_sequence else "balanced"


def seeds_of(document: Document) -> dict[str, int]:
    """Every seed that the document can change, by dotted key."""
    return dict(_seeds(document.check()))


def _seeds(value: Any) -> Iterator[tuple[str, int]]:
    if isinstance(value, Call):
        if seed := inspect.signature(value.make).parameters.get("seed"):
            yield dotted((*value.place, "seed")), value.arguments.get("seed", seed.default)
        value = list(value.arguments.values())
    if isinstance(value, list):
        for item in value:
            yield from _seeds(item)
