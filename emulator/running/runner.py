"""Running a scenario to its end, and carrying a stored run on."""

from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from emulator.engines import ENGINES
from emulator.errors import InputError, check_choice, check_integer, check_number
from emulator.limits import MAX_ROUNDS
from emulator.progress import Reporter
from emulator.running.description import RunOptions
from emulator.running.loop import Run
from emulator.running.starting import new_run, open_simulation, stored_run
from emulator.running.thread import TrioThread
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import Scenario, notes_of, resolved
from emulator.scenario.simulation import Simulation
from emulator.trace.commit import read_commit, trace_folder
from emulator.trace.reading import open_trace
from emulator.trace.trace import Trace

_SOCKETS = "sockets"

Start = Callable[..., AbstractAsyncContextManager[Run | None]]  # `new_run` or `stored_run`


def run(
    scenario: Scenario,
    *,
    engine: str = "actors",
    out: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Trace:
    """Run `scenario` to its end. It blocks, and works under asyncio and trio too.

    An agent's exception is raised as itself, with a note that names the agent and the round.

    While a run lasts, BLAS has one thread in the whole process, since its round-off would otherwise
    depend on the number of cores. A run that cannot fit in memory is refused before it starts. The
    estimate errs low, so a run near the limit can still end in a `MemoryError`.

    Under MPI every rank gets the same trace, and `out` must be a folder that all can read. With
    `Problem.per_agent` and large data, a rank keeps only its own agents' objectives. But rank 0
    needs all the data to precondition or to decide on it, and to rehearse sampled gradients. Give a
    step to avoid that. An exception on one rank is raised on all of them.

    Args:
        scenario: What to run.
        engine: "actors", one trio task per agent; "batched", the same steps on stacked arrays;
            "mpi" and "mpi-batched", those two over the ranks of `mpiexec`, each of which makes this
            same call; or "sockets", a process per agent on loopback, in real time. "batched" is
            much faster than "actors", and agrees with it up to round-off.
        out: A new or empty folder, where the trace and a checkpoint are committed as the run goes.
            That happens about twice a second, so `resume` can carry on after a kill or a loss of
            power.
        progress: False prints nothing. Otherwise notes go to standard error, with a progress bar if
            this is True or that is a terminal. Only the first run of a graph or a problem prints
            how it was read.

    Returns:
        The trace. Its `status` and `notes` say whether the run reached the optimum, and why not.

    Raises:
        InputError: If the method cannot take the problem, or `out` holds something.
        KeyboardInterrupt: On Ctrl-C. Its attribute `trace` holds the rounds so far.

    Example:
        >>> import emulator as em
        >>> problem = em.problems.lasso(agents=5, dim=4, rows=10)
        >>> scenario = em.Scenario(em.topologies.ring(5), problem, tolerance=1e-8)
        >>> em.run(scenario, progress=False).status
        'converged'
    """
    _prepare(engine)
    return run_resolved(resolved(scenario), engine, _reporter_for(scenario, progress), out)


async def run_async(
    scenario: Scenario,
    *,
    engine: str = "actors",
    out: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Trace:
    """`run` for trio or asyncio. Cancelling it ends the actors, and commits the trace in `out`.

    Args:
        scenario: What to run.
        engine: As for `run`.
        out: A new or empty folder for the trace and a checkpoint.
        progress: False prints nothing, and True shows a progress bar outside a terminal too.

    Returns:
        The trace.

    Raises:
        InputError: If the method cannot take the problem, or `out` holds something.
    """
    _prepare(engine)
    given = resolved(scenario)
    options = RunOptions(engine, given.rounds, given.tolerance)
    finish = partial(_finish, given, options, _reporter_for(scenario, progress), out, new_run, [])
    return await TrioThread(finish).run_async()


def resume(
    path: str | PathLike[str],
    scenario: Scenario | None = None,
    *,
    rounds: int | None = None,
    tolerance: float | None = None,
    engine: str | None = None,
    progress: bool | None = None,
) -> Trace:
    """Carry on a stored run, to the very bits of an unbroken one.

    It also resumes on another engine, number of ranks, processor or version of NumPy, and a note
    says if round-off will then differ. Your own terms are recognized by their answers at a few
    points, your own algorithm by its name and fields, and your own metrics by their names. Some
    cluster file systems have no locks, and there you must see to it that only one run writes the
    folder.

    Args:
        path: The folder that the run was given as `out`.
        scenario: Needed if it was built in Python; one from a file is read again. Only its `rounds`
            and `tolerance` may have changed.
        rounds: A new total of rounds.
        tolerance: A new tolerance.
        engine: By default, that of the stored run.
        progress: As for `run`.

    Returns:
        The whole trace, from round 0.

    Raises:
        InputError: If the scenario has changed, the run diverged, or the folder is damaged or is
            being written by another run.
    """
    if engine is not None:
        _prepare(engine)
    folder = trace_folder(path)
    commit = read_commit(folder)
    if "recipe" not in commit.attributes:
        raise InputError(f"{path} is a saved copy with no checkpoint. Run with out to get one.")
    recipe, settings = commit.attributes["recipe"], commit.head.settings
    if _SOCKETS in (engine, settings["engine"]):
        raise InputError(
            'The engine "sockets" keeps no checkpoint and reads none, so run the scenario anew. '
            "Agents that `emulator node` started can carry on."
        )
    engine = _prepare(engine or settings["engine"])
    if scenario is None and recipe["origin"] is None:
        raise InputError(
            f"The scenario of {path} was built in Python. Pass it: resume(path, scenario)."
        )
    from emulator.config.loading import load_scenario  # a tenth of the time to start

    given = resolved(load_scenario(**recipe["origin"]) if scenario is None else scenario)
    # An earlier extension stands until the scenario or the caller says otherwise.
    if rounds is None:
        rounds = settings["rounds"] if given.rounds == recipe["rounds"] else given.rounds
    if tolerance is None:
        unchanged = given.tolerance == recipe["tolerance"]
        tolerance = settings["tolerance"] if unchanged else given.tolerance
    options = RunOptions(
        engine,
        check_integer("rounds", rounds, 0, MAX_ROUNDS),
        None if tolerance is None else check_number("tolerance", tolerance, least=0),
    )
    # Whether a costly optimum is computed depends on the run, which this may have changed.
    if given.reference is None and (tolerance is not None or np.isfinite(commit.head.optima).any()):
        given = replace(given, reference=True)
    return _wait_for(given, options, Reporter(progress), folder, stored_run)


def run_resolved(
    scenario: ResolvedScenario, engine: str, reporter: Reporter, out: Any, start: Start = new_run
) -> Trace:
    options = RunOptions(engine, scenario.rounds, scenario.tolerance)
    return _wait_for(scenario, options, reporter, out, start)


def _reporter_for(scenario: Scenario, progress: bool | None) -> Reporter:
    reporter = Reporter(progress)
    first = scenario.topology[0] if isinstance(scenario.topology, Sequence) else scenario.topology
    reporter.only_once(first, notes_of(first))
    reporter.only_once(scenario.problem, scenario.problem.notes)
    return reporter


def _prepare(engine: str) -> str:
    if check_choice("engine", engine, [*ENGINES, _SOCKETS]) in ENGINES:
        ENGINES[engine].prepare()
    return engine


def _wait_for(
    scenario: ResolvedScenario, options: RunOptions, reporter: Reporter, out: Any, start: Start
) -> Trace:
    started: list[Run] = []
    try:
        return TrioThread(lambda: _finish(scenario, options, reporter, out, start, started)).run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["trace"] = started[0].trace() if started else None
        raise


async def _finish(
    scenario: ResolvedScenario,
    options: RunOptions,
    reporter: Reporter,
    out: Any,
    start: Start,
    started: list[Run],
) -> Trace:
    """`started` takes the run as soon as it has a trace to show."""

    async def work() -> Trace:
        async with start(simulation, options, reporter, out) as run:
            if run is None:
                return open_trace(out)
            started.append(run)
            return await run.finish()

    simulation: Simulation
    if options.engine == _SOCKETS:
        from emulator.running.loopback import Processes

        with Processes(scenario, reporter) as simulation:
            return await work()
    async with open_simulation(scenario, options.engine) as simulation:
        return await simulation.engine.lead(work)
