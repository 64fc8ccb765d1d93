"""`emulator run` and `emulator resume`."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import options, ranks, summary, terminal
from emulator.errors import InputError
from emulator.launcher import launched_ranks

_ENGINES = "actors, batched or sockets; under mpiexec, mpi or mpi-batched."
_ON_RANKS = ("mpi", "mpi-batched")
_USE_MPI = "Add --engine mpi to share one run among them."
_OUT = typer.Option(metavar="DIR", help="Store the trace in this new or empty folder.")
_NEW_ENGINE = typer.Option(metavar="NAME", help=f"{_ENGINES} By default, the run's own.")


def run(
    scenario: options.Source,
    out: Annotated[str | None, _OUT] = None,
    engine: Annotated[str, typer.Option(metavar="NAME", help=_ENGINES)] = "actors",
    settings: options.Settings = None,
    json: options.Json = False,
) -> None:
    """Run a scenario and summarize the result.

    With --json it prints one object with status, rounds, agents, arcs, relative_error, solution,
    step, theta and the method's other tunable options. A number that does not exist or is not
    finite is null.
    """
    load = partial(options.load, scenario, settings)
    if engine not in _ON_RANKS:
        ranks.refuse_company(_USE_MPI)
    loaded = ranks.together(load, _identity) if engine in _ON_RANKS else load()
    _report(lambda: em.run(loaded, engine=engine, out=out), out, json, engine != "sockets")


def resume(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="The folder given to run --out.")],
    rounds: Annotated[int | None, typer.Option(metavar="N", help="A new total of rounds.")] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="A new tolerance.")] = None,
    engine: Annotated[str | None, _NEW_ENGINE] = None,
    json: options.Json = False,
) -> None:
    """Carry on a stopped run, or extend a finished one.

    The scenario file is read again from where it was, with the run's --set values. A changed
    scenario or data file is refused.
    """
    from emulator.trace.commit import read_commit, trace_folder

    def load() -> tuple[em.Scenario | None, str]:
        commit = read_commit(trace_folder(trace))
        recipe = commit.attributes.get("recipe")
        if recipe and recipe["origin"] is None:
            raise InputError(
                f"The scenario of {trace} was built in Python, so resume it there, with "
                "emulator.resume(path, scenario)."
            )
        scenario = em.load_scenario(**recipe["origin"]) if recipe else None
        return scenario, engine or commit.head.settings["engine"]

    if engine not in (None, *_ON_RANKS):
        ranks.refuse_company(_USE_MPI)
    shared = engine in _ON_RANKS or launched_ranks() > 1
    scenario, used = ranks.together(load, lambda pair: _identity(pair[0])) if shared else load()
    if used not in _ON_RANKS:
        ranks.refuse_company(_USE_MPI)
    job = partial(em.resume, trace, scenario, rounds=rounds, tolerance=tolerance, engine=used)
    _report(job, trace, json)


def _identity(scenario: Any) -> Any:
    """What ranks compare. Their paths may differ, but not what they read."""
    if scenario is None:
        return None
    from emulator.scenario.scenario import resolved

    return resolved(scenario).document.text, scenario.seed, scenario.rounds, repr(scenario)


def _report(
    job: Callable[[], "em.Trace"], out: str | None, json: bool, resumes: bool = True
) -> None:
    trace: em.Trace | None
    try:
        trace = job()
        code = terminal.FAILED if trace.status == "diverged" else 0
    except KeyboardInterrupt as interrupt:
        trace, code = getattr(interrupt, "trace", None), terminal.INTERRUPTED
    if trace is not None and json:
        terminal.show_json(summary.fields(trace))
    elif trace is not None:
        terminal.show(*summary.lines(trace, out))
    if code == terminal.INTERRUPTED:
        if trace is None:
            terminal.tell("Interrupted before any round had run.")
        elif resumes and out is None:
            terminal.tell("Nothing was stored. A run with --out DIR can be resumed.")
        elif resumes:
            launcher = f"mpiexec -n {launched_ranks()} " if launched_ranks() > 1 else ""
            terminal.tell(f"To carry on: {launcher}emulator resume {terminal.argument(out)}")
    raise typer.Exit(code)
