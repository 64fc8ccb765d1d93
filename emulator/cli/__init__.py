"""The command. Its modules import the library inside their functions, so that --help is quick."""

from collections.abc import Sequence
from typing import Annotated

import typer

from emulator.cli import (
    analyzing,
    comparing,
    examples,
    nodes,
    ranks,
    running,
    stressing,
    sweeping,
    terminal,
    traces,
)
from emulator.errors import InputError

__all__ = ["main"]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="\n\n".join(
        [
            *(f"Exit code {code}: {meaning}" for code, meaning in terminal.EXIT_CODES.items()),
            "Begin with: emulator run lasso",
        ]
    ),
)
for command in (
    running.run,
    running.resume,
    sweeping.sweep,
    comparing.compare,
    stressing.stress,
    analyzing.analyze,
    nodes.node,
    nodes.gather,
    traces.plot,
    traces.report,
    traces.export,
    examples.examples,
    examples.schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        try:
            terminal.show(metadata.version("extrapush-emulator"))
        except metadata.PackageNotFoundError:
            terminal.show("unknown: the package is not installed")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Emulate decentralized optimization over directed networks.

    Results go to standard output. Notes, warnings and the progress bar go to standard error. No
    file is ever overwritten.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    with ranks.only_the_first_prints(), terminal.plain_streams():
        try:
            app(arguments, prog_name="emulator")
        except SystemExit as end:
            return int(end.code or 0)
        except KeyboardInterrupt:
            return terminal.INTERRUPTED
        except Exception as error:
            terminal.tell_of(error)
            return terminal.REFUSED if isinstance(error, InputError | OSError) else terminal.FAILED
    return 0
