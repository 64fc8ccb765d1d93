"""`emulator compare`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import options, outputs, ranks, terminal
from emulator.errors import InputError, check_choice

if TYPE_CHECKING:
    from emulator.studies.comparison import Comparison

_EXAMPLE = "'small={algorithm.step=0.01}'"
_METHOD = typer.Option(
    metavar="METHOD",
    help=f"Methods' names between commas, or a label and changes: {_EXAMPLE}. Repeatable.",
)
_OUT = typer.Option(metavar="FILE", help="Write the summary as .csv, .md or .tex. Repeatable.")
_RUNS = typer.Option(metavar="FILE", help="Write a row per run to a new CSV file.")
_PLOT = typer.Option(metavar="FILE", help="Draw each method's median and band: PNG, SVG or PDF.")
_X = typer.Option(metavar="NAME", help="round, epochs, bytes, messages or time.")
_Y = typer.Option(metavar="NAME", help="A metric. By default, what the tolerance applies to.")
_REPORT = typer.Option(metavar="FILE", help="Write it all as one HTML page.")


def compare(
    scenario: options.Source,
    method: Annotated[list[str], _METHOD],
    trials: Annotated[int, typer.Option(metavar="N", help="The runs of each method.")] = 5,
    settings: options.Settings = None,
    out: Annotated[list[str] | None, _OUT] = None,
    runs: Annotated[str | None, _RUNS] = None,
    plot: Annotated[str | None, _PLOT] = None,
    x: Annotated[str, _X] = "round",
    y: Annotated[str | None, _Y] = None,
    report: Annotated[str | None, _REPORT] = None,
    engine: options.StudyEngine = "batched",
    workers: options.Workers = None,
    json: options.Json = False,
) -> None:
    """Compare methods over several trials, on equal terms."""
    ranks.refuse_company("Leave mpiexec out: a comparison uses all cores by itself.")
    from emulator.scenario.scenario import resolved
    from emulator.studies import comparison
    from emulator.trace.contents import METRICS

    pairs = [pair for text in method for pair in _methods(text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--method has a label twice. Give each method its own.")
    for name in out or ():
        if Path(name).suffix.lower() not in (".csv", ".md", ".tex"):
            raise InputError(f"Cannot tell the format of {name}. End it in .csv, .md or .tex.")
    if plot is not None:
        outputs.check_picture(plot)
    outputs.check_all_new([*(out or ()), runs, plot, report])
    loaded, code = options.load(scenario, settings), 0
    # A misspelt axis should not cost the whole comparison.
    known = ["round", *METRICS, *resolved(loaded).metrics]
    for axis, metric in (("x", x), ("y", y or "gap")):
        check_choice(axis, metric, known)
    try:
        result = comparison.compare(loaded, dict(pairs), trials, engine=engine, workers=workers)
    except KeyboardInterrupt as interrupt:
        partial, code = getattr(interrupt, "comparison", None), terminal.INTERRUPTED
        terminal.tell(f"Interrupted after {0 if partial is None else len(partial.table):,} runs.")
        if partial is None or partial.table.empty:
            raise typer.Exit(code) from None
        result = partial
    _show(result, json)
    _write_tables(result, out or (), runs)
    has_runs = any(result.traces.values())
    if plot is not None and has_runs:
        outputs.write_picture(plot, lambda figure: result.plot(figure.add_subplot(), x=x, y=y))
    if report is not None:
        from emulator.plots.page import writing

        writing.report(result, report)
        terminal.tell(f"Wrote {report}.")
    raise typer.Exit(code or (0 if has_runs else terminal.FAILED))


def _methods(text: str) -> list[tuple[Any, dict[str, Any]]]:
    """A name stands for the whole `[algorithm]` table, so that method is tuned."""
    from emulator.config.syntax import flattened, parse_value

    if labelled := re.fullmatch(r"(.+?)=\s*(\{.*)", text, re.DOTALL):
        table = parse_value(labelled[2])
        if isinstance(table, dict):
            # TOML reads dotted keys as nested tables, and has no value for unset.
            changes = {key: None if one == "none" else one for key, one in flattened(table)}
            return [(labelled[1].strip(), changes)]
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names or "=" in text:
        raise InputError(f"--method needs a name, or changes as in {_EXAMPLE}, not {text!r:.80}.")
    return [(name, {"algorithm": {"name": name}}) for name in names]


def _show(result: "Comparison", json: bool) -> None:
    from emulator.studies import tables

    if json:
        summary, runs = result.summary.reset_index(), result.table
        shown = {"summary": summary.to_dict("records"), "runs": runs.to_dict("records")}
        terminal.show_json({**shown, "notes": result.notes, "verdict": result.verdict})
    else:
        terminal.show(result.verdict, "", *tables.plain(tables.cells(result.summary)))


def _write_tables(result: "Comparison", summaries: Sequence[str], runs: str | None) -> None:
    texts = {".md": result.to_markdown, ".tex": result.to_latex}
    for name in summaries:
        if text := texts.get(Path(name).suffix.lower()):
            outputs.write_new(name, text().encode())
        else:
            result.to_csv(name)
        terminal.tell(f"Wrote {name}.")
    if runs is not None:
        result.to_csv(runs, "runs")
        terminal.tell(f"Wrote {runs}.")
