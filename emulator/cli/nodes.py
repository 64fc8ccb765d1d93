"""`emulator node` and `emulator gather`."""

from typing import Annotated

import typer

import emulator as em
from emulator.cli import options, summary, terminal
from emulator.text import vector_text

_PEERS = typer.Option(metavar="FILE", help="A line for each agent: its name and host:port.")
_LOG = typer.Option(metavar="DIR", help="The folder for its log. A stopped node carries on there.")
_KEY = typer.Option(metavar="FILE", help="The shared key. By default, $EMULATOR_KEY.")
_LISTEN = typer.Option(metavar="HOST:PORT", help="By default, its own address among the peers.")
_PATIENCE = typer.Option(metavar="SECONDS", help="How long to wait for a silent agent.")
_SCENARIO = typer.Option(metavar="FILE", help="Needed if its files lie elsewhere on this host.")


def node(
    scenario: options.Source,
    agent: Annotated[str, typer.Option(metavar="NAME", help="The agent to run.")],
    peers: Annotated[str, _PEERS],
    out: Annotated[str, _LOG],
    key_file: Annotated[str | None, _KEY] = None,
    listen: Annotated[str | None, _LISTEN] = None,
    patience: Annotated[float, _PATIENCE] = 60,
    settings: options.Settings = None,
) -> None:
    """Run one agent over the real network."""
    import numpy as np

    from emulator.config.document import Document
    from emulator.readers import read_text
    from emulator.scenario.scenario import resolved

    document = Document.read(scenario).changed(options.overrides(settings))
    loaded = document.build(only=agent)
    loaded = document.build() if resolved(loaded).is_open else loaded
    key = None if key_file is None else read_text(key_file)
    try:
        x = em.run_node(loaded, agent, peers, out, key=key, listen=listen, patience=patience)
    except KeyboardInterrupt:
        terminal.tell("Interrupted. The same command carries on.")
        raise typer.Exit(terminal.INTERRUPTED) from None
    if not np.isfinite(x).all():
        terminal.tell("The run diverged. `emulator gather` says why.")
        raise typer.Exit(terminal.FAILED)
    terminal.show(f"After {loaded.rounds:,} rounds: {vector_text(x)}")


def gather(
    folders: Annotated[list[str], typer.Argument(metavar="DIR...", help="Each node's --out.")],
    out: Annotated[str, typer.Option(metavar="TRACE", help="A new or empty folder.")],
    scenario: Annotated[str | None, _SCENARIO] = None,
    settings: options.Settings = None,
    json: options.Json = False,
) -> None:
    """Join the nodes' logs into one trace."""
    from emulator.trace.store import check_unused

    check_unused(out)
    if settings and scenario is None:
        raise em.InputError("--set changes the file that --scenario names. Give that too.")
    trace = em.gather(folders, None if scenario is None else options.load(scenario, settings))
    trace.save(out)
    if json:
        terminal.show_json(summary.fields(trace))
    else:
        terminal.show(*summary.lines(trace, out))
    raise typer.Exit(terminal.FAILED if trace.status == "diverged" else 0)
