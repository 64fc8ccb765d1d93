"""`emulator plot` and `emulator export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import outputs, terminal
from emulator.errors import InputError, check_choice


def plot(
    traces: Annotated[
        list[str], typer.Argument(metavar="TRACE...", help="Folders that run --out wrote.")
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="A new .png, .svg or .pdf file.")],
    kind: Annotated[
        str, typer.Option(metavar="NAME", help="convergence, paths or weights.")
    ] = "convergence",
    x: Annotated[
        str | None, typer.Option("--x", metavar="NAME", help="round, time, bytes or messages.")
    ] = None,
    y: Annotated[
        str | None,
        typer.Option(
            "--y", metavar="NAME", help="relative_error, error, consensus, residual or objective."
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="One for each trace. By default, the folders' names."),
    ] = None,
) -> None:
    """Draw stored traces."""
    check_choice("kind", kind, ("convergence", "paths", "weights"))
    outputs.check_picture(out)
    if kind != "convergence" and (len(traces) > 1 or x or y or label):
        raise InputError(f"A plot of {kind} takes one trace, and no --x, --y or --label.")
    if label and not len(traces) == len(label) == len(set(label)):
        raise InputError(f"Give --label {len(traces)} times, with another text for each trace.")
    opened = [em.open_trace(trace) for trace in traces]
    names = [Path(trace).absolute().name for trace in traces]
    labels = label or (names if len(set(names)) == len(names) else traces)
    curves = dict(zip(labels, opened, strict=True)) if label or len(opened) > 1 else opened

    def draw(figure: Any) -> None:
        if kind == "convergence":
            em.plots.convergence(curves, x=x or "round", y=y, ax=figure.add_subplot())
        else:
            getattr(em.plots, kind)(opened[0], ax=figure.add_subplot())

    outputs.write_picture(out, draw)
    terminal.tell(f"Wrote {out}.")


def export(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="A folder that run --out wrote.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="A new CSV file.")],
    table: Annotated[
        str, typer.Option(metavar="NAME", help="metrics, solutions or links.")
    ] = "metrics",
) -> None:
    """Write a trace's metrics, solutions or links as CSV."""
    em.open_trace(trace).to_csv(out, table)
    terminal.tell(f"Wrote {out}.")
