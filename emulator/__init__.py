"""Decentralized optimization over directed networks, emulated with trio actors.

The names in `__all__`, and those in the `__all__` of the modules among them, are public. They are
imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator import algorithms, events, plots, problems, prox, smooth, testing, topologies
    from emulator.errors import GuaranteeWarning, InputError
    from emulator.experiment.live import LiveNetwork, launch
    from emulator.experiment.runner import resume, run, run_async
    from emulator.experiment.scenario import Scenario
    from emulator.experiment.scenario_file import load_scenario
    from emulator.experiment.sweeps import critical_step, sweep
    from emulator.network.analysis import analyze
    from emulator.network.links import Links, Timing
    from emulator.objectives import Objective, Problem
    from emulator.readers import backbone, read_dataset, read_topology
    from emulator.trace.reading import open_trace
    from emulator.trace.trace import Trace

__all__ = [
    "GuaranteeWarning",
    "InputError",
    "Links",
    "LiveNetwork",
    "Objective",
    "Problem",
    "Scenario",
    "Timing",
    "Trace",
    "algorithms",
    "analyze",
    "backbone",
    "critical_step",
    "events",
    "launch",
    "load_scenario",
    "open_trace",
    "plots",
    "problems",
    "prox",
    "read_dataset",
    "read_topology",
    "resume",
    "run",
    "run_async",
    "smooth",
    "sweep",
    "testing",
    "topologies",
]

_HOMES = {
    "errors": ("GuaranteeWarning", "InputError"),
    "experiment.live": ("LiveNetwork", "launch"),
    "experiment.runner": ("resume", "run", "run_async"),
    "experiment.scenario": ("Scenario",),
    "experiment.scenario_file": ("load_scenario",),
    "experiment.sweeps": ("critical_step", "sweep"),
    "network.analysis": ("analyze",),
    "network.links": ("Links", "Timing"),
    "objectives": ("Objective", "Problem"),
    "readers": ("backbone", "read_dataset", "read_topology"),
    "trace.reading": ("open_trace",),
    "trace.trace": ("Trace",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return list(__all__)
