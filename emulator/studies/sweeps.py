"""Many runs, one table."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import TYPE_CHECKING, Literal

from emulator.config.document import Document
from emulator.config.forms import UnknownKey
from emulator.errors import InputError
from emulator.progress import Reporter
from emulator.scenario.scenario import Scenario
from emulator.studies.grid import Point, points_of
from emulator.studies.runs import PlannedRun, Row, check_options, run_each, table_of
from emulator.trace.store import check_unused

if TYPE_CHECKING:
    import pandas as pd

Grid = Mapping[str, Iterable[object]] | Mapping[str | tuple[str, ...], Iterable[object]]


def sweep(
    scenario: Scenario,
    grid: Grid,
    executor: Executor | None = None,
    *,
    engine: str = "batched",
    workers: int | None = None,
    traces: bool | str | PathLike[str] = False,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run `scenario` with every combination of the values in `grid`.

    The last key changes fastest, and a grid may have 100,000 runs. The key `seed` draws only
    faults, sampled rows and compression. For other data or another network, vary `problem.seed` or
    `topology.seed`. In a scenario from a file, the problem follows the topology's count of agents.

    Every run keeps its row in the table, which has these columns:

    - The grid's keys hold their values. The key `rounds` has the column `max_rounds`.
    - `status` is that of the run's trace, or "failed" if there is no trace. `note` gives the cause
      and any warnings.
    - `refused` is true for a failed run whose method declined the problem or the network before
      the first round. Printed tables and figures call such a run "refused". It is false after an
      exception, or a value that no method could take.
    - `rounds`, `rate`, `relative_error`, `error`, `residual`, `consensus`, `objective`, `time`,
      `messages`, `bytes` and `lost` are the trace's values at its end.
    - `algorithm`, `step`, `theta`, `weights`, `agents` and `arcs` say what was used. A name that is
      also a key of the grid gains the ending `_used`.
    - Further metrics and settings follow, such as `gap`, `epochs` and a method's other options.

    The runs go to worker processes. A script needs no `__main__` guard for that, and lambdas and a
    notebook's classes reach the workers. A worker that dies fails only its own run.

    Args:
        scenario: What the runs have in common.
        grid: Lists of values by dotted key, such as {"algorithm.step": [0.1, 0.2]}. A value may be
            a whole object, a mapping in place of a list gives the values labels, and keys in a
            tuple change together. Keys within `topology` and `problem` need a scenario from
            `load_scenario`.
        executor: Any `concurrent.futures` executor, in place of processes of its own, such as
            mpi4py's `MPIPoolExecutor` or a Dask client's `get_executor()`. It is left open. Its
            workers need this package, and the scenario's files at the same paths.
        engine: "batched" or "actors", which agree up to round-off.
        workers: The count of processes. By default, one per core.
        traces: True adds the column `trace`. A folder does too, and stores the traces there as
            `run-0`, `run-1` and so on.
        progress: Whether to show a bar. By default, if standard error is a terminal.

    Returns:
        The table, with one row per run.

    Raises:
        InputError: If no run takes some key of the grid, or the grid has too many runs. Both
            are found before the first run.
        KeyboardInterrupt: On Ctrl-C. Its attribute `table` holds the runs that had ended.

    Example:
        >>> import emulator as em
        >>> scenario = em.load_scenario("lasso", {"problem.dim": 4, "problem.rows": 8})
        >>> em.sweep(scenario, {"algorithm.step": [0.1, 9]}, workers=1)["status"].tolist()
        ['converged', 'diverged']
    """
    workers = check_options(engine, executor, workers)
    document, points, reporter = Document.of(scenario), points_of(grid), Reporter(progress)
    _refuse_unknown_keys(document, points)
    folder = None if isinstance(traces, bool) else check_unused(traces)
    digits = len(str(len(points) - 1))
    outs = [folder and folder / f"run-{at:0{digits}}" for at in range(len(points))]
    keep: Literal["all", "nothing"] = "all" if traces else "nothing"
    runs = [
        PlannedRun(document, document.anchor(point.values), engine, keep, out)
        for point, out in zip(points, outs, strict=True)
    ]
    keys = {column_of(key): [point.cells[key] for point in points] for key in points[0].cells}
    rows: dict[int, Row] = {}
    try:
        rows.update(run_each(runs, executor, workers, reporter))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["table"] = table_of(keys, rows, bool(traces))
        raise
    return table_of(keys, rows, bool(traces))


def column_of(key: str) -> str:
    """The column that holds a key of the grid. `rounds` itself counts the rounds that were run."""
    return "max_rounds" if key == "rounds" else key


def _refuse_unknown_keys(document: Document, points: Sequence[Point]) -> None:
    """A key that only some runs take, such as θ among several methods, fails just the others."""
    unknown = None
    for point in points:
        try:
            document.changed(point.values).check()
        except UnknownKey as error:
            unknown = unknown or error
        except InputError:
            continue
        else:
            return
    if unknown is not None:
        raise unknown
