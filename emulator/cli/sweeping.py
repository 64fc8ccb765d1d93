"""`emulator sweep`."""

import math
import os
import re
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import options, outputs, ranks, terminal
from emulator.errors import InputError, check_choice

_EXAMPLE = "algorithm.step=0.1,0.2"
_VARY = typer.Option(
    metavar="KEY=VALUES", help=f"A key and its values, such as {_EXAMPLE} or seed=0..9. Repeatable."
)
_OUT = typer.Option(metavar="FILE", help="Write the whole table to a new CSV file.")
_PLOT = typer.Option(metavar="FILE", help="Draw the first two keys as a heat map: PNG, SVG or PDF.")
_VALUE = typer.Option(metavar="COLUMN", help="What the heat map shows.")
_TRACES = typer.Option(metavar="DIR", help="Store every run's trace in this new folder.")


def sweep(
    scenario: options.Source,
    vary: Annotated[list[str], _VARY],
    settings: options.Settings = None,
    out: Annotated[str | None, _OUT] = None,
    plot: Annotated[str | None, _PLOT] = None,
    value: Annotated[str, _VALUE] = "rounds",
    traces: Annotated[str | None, _TRACES] = None,
    engine: options.StudyEngine = "batched",
    workers: options.Workers = None,
    json: options.Json = False,
) -> None:
    """Run a scenario with every combination of some values."""
    ranks.refuse_company("Leave mpiexec out: a sweep uses all cores by itself.")
    from emulator.studies.runs import NUMBERS
    from emulator.studies.sweeps import column_of
    from emulator.trace.export import write_csv

    pairs = [options.split(one, "--vary", _EXAMPLE) for one in vary]
    grid = {key: _values(text) for key, text in pairs}
    if len(grid) < len(pairs):
        raise InputError("--vary has a key twice. Give each key one list of values.")
    check_choice("value", value, NUMBERS)
    if out is not None:
        outputs.check_new(out)
    if plot is not None:
        outputs.check_picture(plot)
    places = [os.path.abspath(place) for place in (out, plot, traces) if place]
    if len(set(places)) < len(places):
        raise InputError("--out, --plot and --traces each need a name of their own.")
    loaded, code = options.load(scenario, settings), 0
    try:
        table = em.sweep(loaded, grid, engine=engine, workers=workers, traces=traces or False)
    except KeyboardInterrupt as interrupt:
        table, code = getattr(interrupt, "table", None), terminal.INTERRUPTED
        terminal.tell(f"Interrupted after {0 if table is None else len(table):,} runs.")
        if table is None or table.empty:
            raise typer.Exit(code) from None
    table, keys = table.drop(columns="trace", errors="ignore"), list(map(column_of, grid))
    if json:
        terminal.show_json(table.to_dict("records"))
    else:
        terminal.show(*_lines(table, keys))
    if _seed_is_idle(table, keys):
        terminal.tell(
            "seed changed nothing: it draws only faults, sampled rows and compression. "
            "For other data or another network, vary problem.seed or topology.seed."
        )
    if out is not None:
        write_csv(table, out)
        terminal.tell(f"Wrote {out}.")
    if plot is not None:
        _draw(table, keys, value, plot)
    raise typer.Exit(code or (terminal.FAILED if (table["status"] == "failed").all() else 0))


def _draw(table: Any, keys: list[str], value: str, name: str) -> None:
    """A single key gives one strip, by way of a blank second one."""
    across, up = [*keys, " "][:2]
    table = table.assign(**{" ": " "})
    outputs.write_picture(
        name,
        lambda figure: em.plots.heatmap(table, across, up, value, ax=figure.add_subplot()),
        (7, 4.5 if len(keys) > 1 else 2.5),
    )


def _values(text: str) -> Any:
    """Values between commas, or the whole numbers of a range such as 0..9, both ends included."""
    from emulator.config.syntax import parse_value

    if ends := re.fullmatch(r"\s*(-?\d{1,12})\s*\.\.\s*(-?\d{1,12})\s*", text):
        return range(int(ends[1]), int(ends[2]) + 1)
    if re.fullmatch(r"\s*[-\d.e]*\d\s*\.\.\s*-?\d[-\d.e]*\s*", text):
        raise InputError(f"A range is of whole numbers, unlike {text}. List the values: 0.1,0.2.")
    if not any(mark in text for mark in "[{\"'"):
        return [parse_value(part) for part in text.split(",") if part.strip()]
    values = parse_value(f"[{text}]")
    # One list of plain values is the list of values itself.
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _seed_is_idle(table: Any, keys: list[str]) -> bool:
    ran = table[table["status"] != "failed"]
    if "seed" not in keys or ran["seed"].nunique() < 2:
        return False
    others = [key for key in keys if key != "seed"]
    outcomes = ran[[*others, "rounds", "consensus", "time", "messages"]]
    return bool(outcomes.duplicated(keep=False).all())


def _lines(table: Any, keys: list[str]) -> list[str]:
    from emulator.studies.runs import endings

    table = table.assign(status=endings(table))
    columns = [*keys, "status", "rounds"]
    columns += [name for name in ("relative_error", "residual") if table[name].notna().any()]
    columns += ["rate", *(["time"] if (table["time"] > 0).any() else [])]
    if "algorithm.step" not in keys:
        columns.append("step")
    rows = [["run", *columns]]
    for run, row in zip(table.index, table[columns].to_dict("records"), strict=True):
        rows.append([str(run), *(_cell(row[name], name in keys) for name in columns)])
    notes = [
        f"Run{'s' * (len(runs) > 1)} {', '.join(map(str, runs.index))}: {note}"
        for note, runs in table[table["note"] != ""].groupby("note", sort=False)
    ]
    return [*terminal.aligned(rows), *([""] if notes else []), *notes]


def _cell(value: Any, is_key: bool) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "unset" if is_key else "-"
    return f"{value:.{12 if is_key else 4}g}" if isinstance(value, float) else str(value)
