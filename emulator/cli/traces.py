"""`emulator plot`, `emulator report` and `emulator export`."""

from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import outputs, terminal
from emulator.errors import InputError, check_choice

Folders = Annotated[
    list[str], typer.Argument(metavar="TRACE...", help="Folders that run --out wrote.")
]
_LABEL = typer.Option(metavar="TEXT", help="One for each trace. By default, the folders' names.")
Labels = Annotated[list[str] | None, _LABEL]
Salvage = Annotated[
    bool, typer.Option("--salvage", help="Use the sound rounds of a damaged trace.")
]
_KIND = typer.Option(metavar="NAME", help="convergence, paths or weights.")
_X = typer.Option("--x", metavar="NAME", help="round, or a metric such as time, bytes or epochs.")
_Y = typer.Option(
    "--y", metavar="NAME", help="A metric, such as gap. By default, what the tolerance applies to."
)
_TABLE = typer.Option(metavar="NAME", help="metrics, solutions, links or decisions.")


def plot(
    traces: Folders,
    out: Annotated[str, typer.Option(metavar="FILE", help="A new .png, .svg or .pdf file.")],
    kind: Annotated[str, _KIND] = "convergence",
    x: Annotated[str | None, _X] = None,
    y: Annotated[str | None, _Y] = None,
    label: Labels = None,
    salvage: Salvage = False,
) -> None:
    """Draw stored traces."""
    check_choice("kind", kind, ("convergence", "paths", "weights"))
    outputs.check_picture(out)
    if kind != "convergence" and (len(traces) > 1 or x or y or label):
        raise InputError(f"A plot of {kind} takes one trace, and no --x, --y or --label.")
    opened = _opened(traces, label, salvage)
    first = next(iter(opened.values()))
    curves = opened if label or len(traces) > 1 else first

    def draw(figure: Any) -> None:
        if kind == "convergence":
            em.plots.convergence(curves, x=x or "round", y=y, ax=figure.add_subplot())
        else:
            getattr(em.plots, kind)(first, ax=figure.add_subplot())

    outputs.write_picture(out, draw)


def report(
    traces: Folders,
    out: Annotated[str, typer.Option(metavar="FILE", help="A new .html file.")],
    label: Labels = None,
    salvage: Salvage = False,
) -> None:
    """Write a page that shows stored traces in a browser."""
    from emulator.plots.page.writing import report

    outputs.check_new(out)
    report(_opened(traces, label, salvage), out)
    terminal.tell(f"Wrote {out}.")


def _opened(
    traces: list[str], labels: list[str] | None, salvage: bool
) -> "dict[Hashable, em.Trace]":
    if labels and not len(traces) == len(labels) == len(set(labels)):
        raise InputError(f"Give --label {len(traces)} times, with another text for each trace.")
    names = [Path(trace).absolute().name for trace in traces]
    labels = labels or (names if len(set(names)) == len(names) else traces)
    return {label: _open(trace, salvage) for label, trace in zip(labels, traces, strict=True)}


def _open(folder: str, salvage: bool) -> "em.Trace":
    trace = em.open_trace(folder, salvage=salvage)
    terminal.tell(*(note for note in trace.notes if salvage and note.startswith("Salvaged")))
    return trace


def export(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="A folder that run --out wrote.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="A new CSV file.")],
    table: Annotated[str, _TABLE] = "metrics",
    salvage: Salvage = False,
) -> None:
    """Write a trace's metrics, solutions, links or decisions as CSV."""
    _open(trace, salvage).to_csv(out, table)
    terminal.tell(f"Wrote {out}.")
