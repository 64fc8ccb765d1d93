"""Several methods over several trials, on equal terms."""

from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from emulator.algorithms import Algorithm, PeerAlgorithm
from emulator.algorithms.base import BaseAlgorithm
from emulator.config.document import Document
from emulator.errors import InputError, check_choice, check_integer, name_some
from emulator.progress import Reporter
from emulator.readers.reporting import quote
from emulator.scenario.scenario import Scenario
from emulator.studies import tables
from emulator.studies.fairness import common_settings, seeds_of
from emulator.studies.runs import (
    MAX_RUNS,
    PlannedRun,
    Row,
    check_options,
    endings,
    run_each,
    table_of,
)
from emulator.studies.standings import Entrant, result_of
from emulator.text import printable
from emulator.trace.export import write_csv
from emulator.trace.trace import Trace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COSTS = ("rounds", "epochs", "bytes", "time")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Printing it shows the verdict, the summary and the notes.

    In Jupyter, it shows the same as a compact table.

    Args:
        table: One row per run: its `label` and `trial`, and then the columns of a `sweep`.
        traces: By label, the trace of each trial that did not fail. They have the metrics of every
            round, but only about 1 MiB of iterates each.
        notes: What the methods had in common, what the trials redrew, and what went wrong.
    """

    table: "pd.DataFrame"
    traces: dict[Hashable, list[Trace]]
    notes: list[str]

    @property
    def verdict(self) -> str:
        """The result in one sentence, which names the winner and the measure by which it won.

        The winner needs the fewest rounds to reach the tolerance, as a median over the trials. If
        another method gets there with fewer bytes, the sentence says so. Without a tolerance, the
        winner has the lowest error at the end. Methods whose tolerances differ are not ranked.
        """
        return printable(result_of(entrants_of(self)).sentence)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row per method, indexed by label.

        `trials`, `converged`, `diverged` and `failed` count runs. `refused` counts those of the
        failed runs that the method refused. The tables for people to read list the two apart.

        `rounds`, `epochs`, `bytes` and `time` are the median costs of reaching the tolerance, or of
        a whole run if there is none. A trial that did not get there counts as endless, so the
        median is NaN unless most did. `relative_error`, or `residual` where there is no optimum,
        is the median at the end.
        """
        import pandas as pd

        criteria = dict.fromkeys(
            trace.settings["criterion"] for traces in self.traces.values() for trace in traces
        )
        rows = [_summarize(entrant, list(criteria)) for entrant in entrants_of(self)]
        labels = pd.Index(list(self.traces), dtype=object, name="label", tupleize_cols=False)
        return pd.DataFrame(rows, labels)

    def plot(self, ax: "Axes | None" = None, *, x: str = "round", y: str | None = None) -> "Axes":
        """One median curve per method, in a band from its best trial to its worst.

        A diverged trial is a thin line that ends in a cross, and the legend counts them. If one
        method takes far longer than the rest, the view ends early, as in `plots.convergence`.

        Args:
            ax: Where to draw. By default, in a new figure.
            x: "round", or a metric such as "epochs", "bytes" or "time".
            y: A metric, such as "gap". By default, the one to which the tolerance applies.

        Returns:
            The axes.

        Raises:
            InputError: If the runs have no such metric, or no method ran.
        """
        from emulator.plots.comparison import draw_comparison

        return draw_comparison(entrants_of(self), x, y, ax)

    def to_csv(self, path: str | PathLike[str], table: str = "summary") -> None:
        """Write a table to a new CSV file, in which no label can act as a formula.

        Args:
            path: The new file.
            table: "summary", or "runs" for `table`.

        Raises:
            InputError: If the file exists or cannot be written.
        """
        is_summary = check_choice("table", table, ("summary", "runs")) == "summary"
        write_csv(self.summary.reset_index() if is_summary else self.table, path)

    def to_markdown(self) -> str:
        """The summary as a Markdown table.

        Returns:
            Its text, in which labels are escaped.
        """
        return tables.markdown(tables.cells(self.summary))

    def to_latex(self) -> str:
        """The summary as a LaTeX `tabular`, which needs no package.

        Returns:
            Its text, in which labels are escaped.
        """
        return tables.latex(tables.cells(self.summary))

    def __repr__(self) -> str:
        lines = [self.verdict, "", *tables.plain(tables.cells(self.summary)), "", *self.notes]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        from emulator.plots.summaries import comparison_html

        return comparison_html(self)


def entrants_of(comparison: Comparison) -> list[Entrant]:
    runs = list(zip(comparison.table["label"], endings(comparison.table), strict=True))
    return [
        Entrant(str(label), traces, runs.count((label, "refused")), runs.count((label, "failed")))
        for label, traces in comparison.traces.items()
    ]


def _summarize(entrant: Entrant, criteria: list[str]) -> dict[str, float]:
    return {
        "trials": entrant.trials,
        **{status: len(entrant.having(status)) for status in ("converged", "diverged")},
        "failed": entrant.failed + entrant.refused,
        **{name: entrant.cost(name) for name in _COSTS},
        **{name: entrant.median(name, entrant.traces) for name in criteria},
        "refused": entrant.refused,
    }


def compare(
    scenario: Scenario,
    methods: Mapping[Hashable, Algorithm | PeerAlgorithm | Mapping[str, object]],
    trials: int = 5,
    *,
    executor: Executor | None = None,
    engine: str = "batched",
    workers: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run several methods on one scenario, several times each and on all cores.

    The methods meet on equal terms. One with no step is tuned in each trial, by the same search as
    every other, and trials that cannot change the choice share it. Tuning does not choose the
    weights or the preconditioning here. A method's own changes come first, then the scenario's
    value, and then these rules, whose outcome the result's `notes` name:

    - Preconditioning is off. Turn it on in the scenario if the data are badly scaled.
    - The weights are "metropolis" if some method needs them and every link goes both ways.
      Otherwise they are "out-degree" if some method has a given step or the graph changes every
      round, and else "balanced".

    Trial k adds k to the scenario's `seed`, which draws losses, jitter, noise, compute times,
    sampled rows and compression. For a scenario from `load_scenario`, it also adds k to
    `problem.seed`, which draws generated data, Dirichlet shares and held-out rows, and to
    `topology.seed`, which draws a random network. So in one trial every method meets the same
    draws. If a method's trials come out identical, a note says that nothing is random.

    The runs are shared out among processes as in `sweep`.

    Args:
        scenario: What the methods have in common.
        methods: By label, an algorithm, or changes by dotted key such as
            {"algorithm.name": "nids", "weights": "metropolis"}.
        trials: The runs of each method.
        executor: Any `concurrent.futures` executor, in place of processes of its own.
        engine: "batched" or "actors", which agree up to round-off.
        workers: The count of processes. By default, one per core.
        progress: False prints nothing. Otherwise notes go to standard error, with a progress bar if
            this is True or that is a terminal.

    Returns:
        The tables and the figure. A run that diverged, or that its method refused, keeps its row.

    Raises:
        InputError: If a method's changes have an unknown key or a value of the wrong type.
        KeyboardInterrupt: On Ctrl-C. Its attribute `comparison` holds the runs that had ended.

    Example:
        >>> import emulator as em
        >>> scenario = em.load_scenario("lasso", {"problem.dim": 4, "problem.rows": 8})
        >>> methods = {"small step": {"algorithm.step": 0.1}, "huge step": {"algorithm.step": 9}}
        >>> result = em.compare(scenario, methods, trials=2, workers=1, progress=False)
        >>> result.summary["diverged"].to_dict()
        {'small step': 0, 'huge step': 2}
    """
    workers = check_options(engine, executor, workers)
    document, reporter = Document.of(scenario), Reporter(progress)
    documents = _documents(document, methods)
    trials = check_integer("trials", trials, 1, MAX_RUNS // len(documents))
    common, note = common_settings(list(documents.values()))
    reporter.note(note)
    runs = []
    for own, shared in zip(documents.values(), common, strict=True):
        seeds = seeds_of(own)
        for trial in range(trials):
            redrawn = {key: seed + trial for key, seed in seeds.items()}
            runs.append(PlannedRun(own, shared | redrawn, engine, "metrics"))
    rows: dict[int, Row] = {}
    try:
        rows.update(run_each(runs, executor, workers, reporter))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["comparison"] = _comparison(list(documents), trials, rows, reporter)
        raise
    return _comparison(list(documents), trials, rows, reporter)


def _documents(document: Document, methods: Any) -> dict[Hashable, Document]:
    if not isinstance(methods, Mapping) or not methods:
        raise InputError(
            'methods must map labels to methods, as in {"ours": algorithms.PGExtraPush()}.',
            key="methods",
        )
    documents = {}
    for label, given in methods.items():
        changes = {"algorithm": given} if isinstance(given, BaseAlgorithm) else given
        try:
            if not isinstance(changes, Mapping):
                raise InputError(
                    "Give an algorithm, such as algorithms.PGExtraPush(), or changes such as "
                    f'{{"algorithm.name": "nids"}}, not {quote(given)}.'
                )
            documents[label] = document.changed(changes)
            documents[label].check()
        except InputError as error:
            raise InputError(f"Method {quote(label)}: {error}", key="methods") from None
    return documents


def _comparison(
    labels: list[Hashable], trials: int, rows: dict[int, Row], reporter: Reporter
) -> Comparison:
    import pandas as pd

    traces: dict[Hashable, list[Trace]] = {label: [] for label in labels}
    troubles: dict[tuple[Hashable, str], tuple[list[int], str]] = {}
    for at, row in sorted(rows.items()):
        label = labels[at // trials]
        if "trace" in row:
            traces[label].append(row["trace"])
        if row["note"]:
            ending = "refused to run" if row["refused"] else row["status"]
            troubles.setdefault((label, ending), ([], row["note"]))[0].append(at % trials)
    if alike := [label for label, own in traces.items() if _are_identical(own)]:
        reporter.note(
            f"Nothing is random for {name_some(alike)}: the trials are identical, and one would "
            "do. A trial redraws faults, samples and compression; and, for a scenario from a file, "
            "generated data and a random topology."
        )
    if aimless := [label for label, own in traces.items() if own and _has_no_tolerance(own[0])]:
        reporter.note(f"With no tolerance, the costs of {name_some(aimless)} are of whole runs.")
    for (label, status), (where, note) in troubles.items():
        ending = "used all its rounds" if status == "finished" else status
        count = f"{len(where)} of {trials}"
        reporter.note(f"{quote(label)} {ending} in {count}. Trial {where[0]}: {note}")
    table = table_of({"trial": list(range(trials)) * len(labels)}, rows)
    # As objects, since pandas would turn a label None into NaN.
    column = pd.Series([labels[at // trials] for at in table.index], table.index, object)
    table.insert(0, "label", column)
    return Comparison(table, traces, reporter.notes)


def _are_identical(traces: list[Trace]) -> bool:
    """Judged by the outcome, since a user's method may draw numbers too."""
    return len(traces) > 1 and all(trace.metrics.equals(traces[0].metrics) for trace in traces[1:])


def _has_no_tolerance(trace: Trace) -> bool:
    return trace.settings["tolerance"] is None
