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

    Args:
        scenario: What the runs have in common.
        grid: Lists of values by dotted key, such as {"algorithm.step": [0.1, 0.2]}. A value may be
            a whole object, a mapping in place of a list gives the values labels, and keys in a
            tuple change together. Keys within `topology` and `problem` need a scenario from
            `load_scenario`.
        executor: Any `concurrent.futures` executor, in place of processes of its own.
        engine: "batched" or "actors", which agree up to round-off.
        workers: The count of processes. By default, one per core.
        traces: True adds the column `trace`. A folder does too, and stores the traces there.
        progress: Whether to show a bar. By default, if standard error is a terminal.

    Returns:
        One row per run. A run that diverged or failed has that `status`, and the cause in `note`.

    Raises:
        InputError: If no run takes some key of the grid, or the grid has too many runs.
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
