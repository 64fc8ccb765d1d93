"""The metrics of the page's runs, thinned to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emulator.arrays import Integers
from emulator.plots import style
from emulator.plots.marks import event_places
from emulator.plots.page.packing import BYTES_PER_NUMBER, name_of, packed
from emulator.plots.quantities import COSTS, ceiling_of, is_logarithmic, title_of
from emulator.plots.view import view_end
from emulator.trace.trace import Trace

_BYTES = 1_500_000
_MOST_POINTS = 6000
_MOST_EVENTS = 5000  # of all runs together


def curves_of(methods: Sequence[Sequence[Trace]]) -> dict[str, Any]:
    """The quantities that the axes may show, and each run's columns and events."""
    traces = [trace for trials in methods for trace in trials]
    tables = [trace.metrics.reset_index() for trace in traces]
    criteria = [trace.settings["criterion"] for trace in traces]
    quantities: list[dict[str, Any]] = []
    for name in dict.fromkeys([*COSTS, *criteria, *(name for table in tables for name in table)]):
        columns = [np.asarray(table.get(name, [np.nan]), dtype=float) for table in tables]
        values = np.concatenate(columns)
        values = values[np.isfinite(values)]
        if name in ("round", *criteria) or (values.any() if name in COSTS else len(values)):
            logarithmic = is_logarithmic(name, columns)
            ceiling = min(ceiling_of(traces, columns, logarithmic), 1e300)
            title, is_cost = name_of(title_of(name, traces)), name in COSTS
            look = {"title": title, "log": logarithmic, "ceiling": ceiling}
            end = view_end(methods, name) if is_cost else None
            quantities.append({"name": name, "cost": is_cost, "viewEnd": end, **look})

    names = [quantity["name"] for quantity in quantities]
    points = int(np.clip(_BYTES / BYTES_PER_NUMBER / len(names) / len(traces), 12, _MOST_POINTS))
    runs = []
    for trace, table in zip(traces, tables, strict=True):
        rows = _rows(trace, points)
        kept = [name in table and packed(table[name].to_numpy(float)[rows]) for name in names]
        runs.append({"columns": kept, "events": _events(trace, names, len(traces))})
    return {"quantities": quantities, "runs": runs}


def _rows(trace: Trace, most: int) -> Integers:
    """All, or else an even spread, the early ones, and the peaks that those would miss."""
    rounds, errors = trace.metrics.index.to_numpy(), trace.metrics[trace.settings["criterion"]]
    if len(rounds) <= most:
        return np.arange(len(rounds))
    even = style.evenly(rounds, most // 3)
    early = style.early(len(rounds), most // 3)
    stretches = np.split(errors.fillna(0).to_numpy(), even[1:])
    peaks = even + [stretch.argmax() for stretch in stretches]
    return np.unique(np.concatenate([even, early, peaks]))


def _events(trace: Trace, names: Sequence[str], runs: int) -> list[dict[str, Any]]:
    """Each with its place on every axis of costs, which come first among `names`."""
    places = [event_places(trace, name) for name in names if name in COSTS]
    return [
        {"text": name_of(event["text"]), "at": [own[at][0] if own else None for own in places]}
        for at, event in enumerate(trace.events[: _MOST_EVENTS // runs])
    ]
