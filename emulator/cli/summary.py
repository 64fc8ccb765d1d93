"""What the command says of a run."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from emulator.cli.terminal import aligned
from emulator.text import count, vector_text

if TYPE_CHECKING:
    from emulator import Trace


def fields(trace: "Trace") -> dict[str, Any]:
    from emulator.algorithms import PGExtraPush

    settings = trace.settings
    return {
        "status": trace.status,
        "rounds": trace.rounds,
        "agents": settings["agents"],
        "arcs": settings["arcs"],
        "relative_error": trace.last["relative_error"],
        "solution": trace.solution,
        # The default method's options are always there, so that scripts can rely on them.
        **dict.fromkeys(PGExtraPush.tunable),
        **_tunable(settings),
    }


def _tunable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the options that the run's method declares tunable."""
    from emulator.config.catalogue import METHODS

    method = METHODS.get(settings["algorithm"])
    return {name: settings[name] for name in (method.tunable if method else ["step"])}


def lines(trace: "Trace", out: str | None) -> list[str]:
    import numpy as np

    from emulator.errors import name_some
    from emulator.options import KINDS
    from emulator.trace.records import time_name, weights_text
    from emulator.trace.trace import verdict

    settings, last = trace.settings, trace.last
    criterion, tolerance = settings["criterion"], settings["tolerance"]
    network = f"{count(settings['agents'], 'agent')}, {count(settings['arcs'], 'arc')}"
    if events := len(trace.events):
        network += f", {count(events, 'event')}"
    if len(trace.agents) != settings["agents"]:
        network += f", {count(len(trace.agents), 'agent')} at the end"
    options = [
        f"{name} {value:.6g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in _tunable(settings).items()
    ]
    method = ", ".join([settings["algorithm"], *options])
    rate = trace.rate
    further = ("regret", "violation", "test_loss", "test_accuracy")
    decisions = list(trace.decisions.values())
    rows = {
        "network": network,
        "method": f"{method}, {weights_text(settings)}",
        **{kind.heading: kind.summary(settings, last) for kind in KINDS},
        criterion.replace("_", " "): f"{last[criterion]:.3g}"
        + ("" if tolerance is None else f" (tolerance {tolerance:g})"),
        "rate": math.isfinite(rate) and f"{rate:.6g} per round",
        "objective": math.isfinite(last["objective"]) and f"{last['objective']:.10g}",
        "cost": "cost" in last and f"{last['cost']:.10g}",
        **{name.replace("_", " "): f"{last[name]:.4g}" for name in further if name in last},
        "solution": trace.status != "diverged" and vector_text(trace.solution, trace.optimum),
        "decisions": trace.status != "diverged" and decisions and vector_text(np.hstack(decisions)),
        "liars": name_some(trace.liars),
        "traffic": f"{last['messages']:,.0f} messages, {_size(last['bytes'])}"
        + (f", {last['lost']:,.0f} lost" if last["lost"] else ""),
        time_name(settings): last["time"] > 0 and _duration(last["time"]),
        "trace": out,
    }
    return [verdict(trace), *aligned([(f"  {name}", text) for name, text in rows.items() if text])]


def _size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _duration(seconds: float) -> str:
    unit, length = ("h", 3600) if seconds >= 7200 else ("s", 1) if seconds >= 1 else ("ms", 1e-3)
    return f"{seconds / length:.4g} {unit}"
