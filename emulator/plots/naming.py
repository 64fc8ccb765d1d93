"""What a legend calls each trace."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from emulator.errors import InputError
from emulator.options import KINDS, remarks
from emulator.plots.style import check_trace
from emulator.studies.standings import Entrant
from emulator.trace.trace import Trace

#: One trace, several, or a mapping from labels to traces.
Traces: TypeAlias = Trace | Iterable[Trace] | Mapping[Hashable, Trace]

_NUMBERS = ("step", "theta", "weights", "gamma", "agents", "arcs", "seed")


def named(traces: Traces) -> list[tuple[object, Trace]]:
    if isinstance(traces, Mapping):
        names, listed = list(traces), list(traces.values())
    elif isinstance(traces, Iterable) and not isinstance(traces, str):
        names, listed = [], list(traces)
    else:
        names, listed = [], [traces]
    if not listed:
        raise InputError("There is nothing to plot. Give at least one trace.", key="traces")
    for trace in listed:
        check_trace(trace)
    return list(zip(names or _default_names(listed), listed, strict=True))


def remarks_on(name: object, traces: Sequence[Trace]) -> list[str]:
    """What a reader must know of these runs, whatever they are called."""
    counts = Counter(remark for trace in traces for remark in remarks(trace.settings))
    shown = [(remark, n) for remark, n in counts.items() if remark != str(name)]
    return [f"{n} of {len(traces)} {remark}" if n < len(traces) else remark for remark, n in shown]


def remarks_on_trials(entrant: Entrant) -> list[str]:
    """Those of `remarks_on`, and how many trials went wrong in each way."""
    return remarks_on(entrant.name, entrant.traces) + [
        word if number == entrant.trials else f"{number} of {entrant.trials} {word}"
        for word, number in entrant.mishaps.items()
        if number
    ]


def with_remarks(name: str, remarks: Sequence[str]) -> str:
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _default_names(traces: Sequence[Trace]) -> list[str]:
    """The method, its options, and the settings in which its runs still differ."""
    all_settings = [trace.settings for trace in traces]
    kinds = [(_kind(own, all_settings), tuple(remarks(own))) for own in all_settings]
    names = []
    for own, kind in zip(all_settings, kinds, strict=True):
        peers = [other for other, its in zip(all_settings, kinds, strict=True) if its == kind]
        parts = [kind[0]]
        for key in _NUMBERS:
            value = own.get(key)
            if any(other.get(key) != value for other in peers):
                parts.append(f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}")
        names.append((", ".join(parts), kind[1]))
    counts = Counter(names)
    return [name[0] + (f", run {i}" if counts[name] > 1 else "") for i, name in enumerate(names, 1)]


def _kind(own: Mapping[str, Any], all_settings: Sequence[Mapping[str, Any]]) -> str:
    peers = [other for other in all_settings if other["algorithm"] == own["algorithm"]]
    used = [kind for kind in KINDS if kind.absence and any(map(kind.label, peers))]
    labels = [label for kind in used if (label := kind.label(own))]
    options = labels or [str(kind.absence) for kind in used]
    return ", ".join([own["algorithm"], *options])
