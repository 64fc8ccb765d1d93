"""The runs of a sweep or a comparison, from their documents to the rows of a table."""

import math
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from uuid import uuid4

from emulator.algorithms import PGExtraPush
from emulator.config.document import Document
from emulator.config.forms import made
from emulator.errors import InputError, check_choice, check_integer
from emulator.progress import Reporter
from emulator.running.loop import Run
from emulator.running.planning import check_problems
from emulator.running.runner import run_resolved
from emulator.running.starting import new_run
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved
from emulator.studies.pool import call_each
from emulator.studies.shared_settings import choose_once
from emulator.trace.reading import open_trace
from emulator.trace.trace import Trace, contents_of

if TYPE_CHECKING:
    import pandas as pd

MAX_RUNS = 100_000

Row = dict[str, Any]

_MEASURES = ("relative_error", "error", "residual", "consensus", "objective")
_COSTS = ("time", "messages", "bytes", "lost")
_SETTINGS = ("algorithm", *PGExtraPush.tunable, "weights", "agents", "arcs")
# Every table has these. Further metrics and settings follow, where a run has them.
_COLUMNS = ("status", "rounds", *_MEASURES, "rate", *_COSTS, *_SETTINGS, "note", "refused")
_COUNTS = ("rounds", "messages", "bytes", "lost", "agents", "arcs")
NUMBERS = (*_COUNTS, *_MEASURES, "rate", "time", "gap", "epochs", *PGExtraPush.tunable)

# For the iterates of a run whose trace is not kept, and of one whose metrics are.
_RECORD_BYTES, _KEPT_BYTES = 32 * 2**20, 2**20


@dataclass(frozen=True)
class PlannedRun:
    """`keep` says how much of the trace comes back from the worker."""

    document: Document
    changes: dict[str, Any]
    engine: str
    keep: Literal["nothing", "metrics", "all"] = "nothing"
    out: Path | None = None


def check_options(engine: str, executor: Executor | None, workers: int | None) -> int | None:
    """Refuse a bad choice of where to run, and give the count of workers."""
    check_choice("engine", engine, ("batched", "actors"))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor. Or give workers=K.", key="executor"
        )
    if workers is not None and executor is not None:
        raise InputError(
            "An executor has its own count of workers. Leave workers out.", key="workers"
        )
    return None if workers is None else check_integer("workers", workers, 1)


def run_each(
    runs: Sequence[PlannedRun], executor: Executor | None, workers: int | None, reporter: Reporter
) -> Iterator[tuple[int, Row]]:
    """Each run's position and row, as they end. Closing the iterator cancels the rest."""
    outcomes: Any = call_each(partial(_run, uuid4().hex), runs, executor, workers)
    with closing(reporter), closing(outcomes):
        reporter.show("run", 0, len(runs))
        for done, (at, outcome) in enumerate(outcomes, 1):
            row = _failure(outcome) if isinstance(outcome, BaseException) else outcome
            if (out := runs[at].out) and row["status"] != "failed":
                row["trace"] = open_trace(out)
            yield at, row
            reporter.show("run", done, len(runs))


def table_of(
    keys: Mapping[str, Sequence[Any]], rows: Mapping[int, Row], traces: bool = False
) -> "pd.DataFrame":
    """The rows that have ended, after the columns `keys`, which have a cell for every run."""
    import pandas as pd

    index = pd.Index(sorted(rows), dtype="int64")
    columns = {key: pd.Series([cells[at] for at in index], index) for key, cells in keys.items()}
    names = dict.fromkeys([*_COLUMNS, *(name for at in index for name in rows[at])])
    names.pop("trace", None)
    for name in (*names, "trace") if traces else names:
        dtype = "Int64" if name in _COUNTS else "float64" if name in NUMBERS else None
        column = pd.Series([rows[at].get(name) for at in index], index, dtype)
        columns[f"{name}_used" if name in columns else name] = column
    return pd.DataFrame(columns)


def endings(table: "pd.DataFrame") -> "pd.Series":
    """Each run's status as people read it, which tells "refused" from "failed"."""
    is_refused = (table["status"] == "failed") & table.get("refused", False)
    return table["status"].astype(object).mask(is_refused, "refused")


def _run(study: str, run: PlannedRun) -> Row:
    """All that a worker does."""
    reporter = Reporter(progress=False, warns=False)  # a worker has nobody to warn
    begin, has_begun = partial(new_run, chooser=partial(choose_once, study)), False

    @asynccontextmanager
    async def start(*arguments: Any) -> AsyncIterator[Run]:
        nonlocal has_begun
        async with begin(*arguments) as begun:
            has_begun = True
            yield begun

    try:
        scenario = resolved(run.document.changed(run.changes).build())
        if run.keep == "nothing" and scenario.record_every is None:
            every = math.ceil(8 * scenario.start.size * scenario.rounds / _RECORD_BYTES)
            scenario = replace(scenario, record_every=max(1, min(every, scenario.rounds)))
        trace = run_resolved(scenario, run.engine, reporter, run.out, start)
    except Exception as error:
        is_refusal = isinstance(error, InputError) and not has_begun and _is_sound(run)
        return _failure(error, is_refusal)
    findings = " ".join(contents_of(trace).head.findings)
    warnings = [warning for warning in reporter.warnings if warning not in findings]
    settings: Mapping[str, Any] = trace.settings
    tunable = scenario.algorithm.tunable
    options = scenario.options.stored()
    taken = {*_COLUMNS, *options, *tunable, "trace", "label", "trial"} - {*_MEASURES, *_COSTS}
    row = {
        # A user's metric may be named as a column that means something else.
        **{f"{name}_metric" if name in taken else name: last for name, last in trace.last.items()},
        **{name: settings.get(name) for name in (*_SETTINGS, *tunable)},
        **{name: settings[name] for name in options if settings[name] is not None},
        "status": trace.status,
        "rounds": trace.rounds,
        "rate": trace.rate,
        "note": " ".join([findings, *warnings]).strip(),
        "refused": False,
    }
    if run.keep != "nothing" and run.out is None:
        row["trace"] = trace if run.keep == "all" else _with_few_iterates(trace)
    return row


def _is_sound(run: PlannedRun) -> bool:
    """Whether the method and the rest of the scenario are each valid, if not together.

    The default method takes every problem and network, so what it cannot take is plain bad input.
    """
    try:
        document = run.document.changed(run.changes)
        made(document.check().arguments.get("algorithm"))
        scenario = resolved(document.changed({"algorithm": PGExtraPush()}).build())
        check_problems(scenario.algorithm, phases_of(scenario))
    except Exception:
        return False
    return True


def _with_few_iterates(trace: Trace) -> Trace:
    """`record_every` would thin the metrics too, which a figure needs."""
    contents = contents_of(trace)
    series, counts = dict(contents.series), dict(contents.counts)
    every = math.ceil(series["x"].nbytes / _KEPT_BYTES)
    for name in ("round", "x", "w"):
        series[name] = series[name][: counts[name] : every].copy()
        counts[name] = len(series[name])
    return Trace(replace(contents, series=series, counts=counts))


def _failure(error: BaseException, is_refusal: bool = False) -> Row:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    note = " ".join([f"{kind}{error}", *map(str, getattr(error, "__notes__", []))])
    return {"status": "failed", "note": note, "refused": is_refusal}
