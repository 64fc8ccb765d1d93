"""`emulator stress`."""

from typing import Annotated

import typer

import emulator as em
from emulator.cli import options, ranks, terminal


def stress(
    scenario: options.Source,
    trials: Annotated[int, typer.Option(metavar="N", help="How many schedules to try.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="For the schedules.")] = 0,
    engine: options.StudyEngine = "actors",
    settings: options.Settings = None,
    json: options.Json = False,
) -> None:
    """Run a scenario's method through random faults, and shrink any that break it.

    If it finds a failure, it prints a command that replays it, and exits with 1.
    """
    ranks.refuse_company("Run it without mpiexec.")
    given = [*(settings or ()), "events=[]"]
    loaded = options.load(scenario, given)
    result = em.testing.stress(loaded, trials=trials, seed=seed, engine=engine)
    failures = []
    for failure in result.failures:
        changes = [*given[:-1], f"tolerance={failure.scenario.tolerance}", *failure.settings]
        flags = [word for change in changes for word in ("--set", change)]
        words = ["emulator", "run", scenario, "--engine", engine, *flags]
        replay = " ".join(map(terminal.argument, words))
        failures.append({"reason": failure.reason, "replay": replay})
    if json:
        terminal.show_json(vars(result) | {"failures": failures})
    else:
        terminal.show(repr(result).splitlines()[0])
        for one in failures:
            terminal.show(one["reason"], "To replay it:", one["replay"])
    raise typer.Exit(terminal.FAILED if failures else 0)
