"""Running a scenario, and carrying a stored run on."""

from os import PathLike

from emulator.errors import InputError, check_choice, check_integer, check_number
from emulator.experiment.job import ENGINES, Job
from emulator.experiment.progress import Reporter
from emulator.experiment.scenario import Scenario, check_scenario
from emulator.experiment.session import Terms
from emulator.experiment.worker import Worker
from emulator.limits import MAX_ROUNDS
from emulator.trace.reading import read_commit, trace_folder
from emulator.trace.trace import Trace


def run(
    scenario: Scenario,
    *,
    engine: str = "actors",
    out: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Trace:
    """Run `scenario` and give its trace. It blocks, and works under asyncio and trio too.

    engine: "actors", a trio task an agent; "batched", the same steps on stacked arrays; or "mpi",
        actors over the ranks of `mpiexec`, each of which makes this same call.
    out: a new or empty folder, where the trace and a checkpoint are committed as the run goes.
    progress: False prints nothing. Otherwise notes go to standard error, with a progress bar if
        this is True or that is a terminal.

    An agent's exception is raised as itself, with a note that names the agent and the round.
    Ctrl-C raises KeyboardInterrupt, whose attribute `trace` holds the rounds so far.
    """
    return _run_job(_new_job(scenario, engine, out, progress))


async def run_async(
    scenario: Scenario,
    *,
    engine: str = "actors",
    out: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Trace:
    """`run` for trio or asyncio. Cancelling it ends the actors, and commits the trace in `out`."""
    return await Worker(_new_job(scenario, engine, out, progress)).run_async()


def resume(
    path: str | PathLike[str],
    scenario: Scenario | None = None,
    *,
    rounds: int | None = None,
    tolerance: float | None = None,
    engine: str | None = None,
    progress: bool | None = None,
) -> Trace:
    """Carry on the run stored in `path`, to the very bits of an unbroken one.

    A scenario from a file is read again; one built in Python must be passed again. A changed one is
    refused, except for its `rounds` and `tolerance`. Those, or the arguments of the same names,
    extend a run: `rounds` is the new total.
    """
    folder = trace_folder(path)
    commit = read_commit(folder)
    if "recipe" not in commit.attributes:
        raise InputError(f"{path} is a saved copy with no checkpoint. Run with out to get one.")
    recipe, settings = commit.attributes["recipe"], commit.head.settings
    if scenario is None:
        if recipe["origin"] is None:
            raise InputError(
                f"The scenario of {path} was built in Python. Pass it: resume(path, scenario)."
            )
        from emulator.experiment.scenario_file import load_scenario

        scenario = load_scenario(**recipe["origin"])
    check_scenario(scenario)
    # An earlier extension stands until the scenario or the caller says otherwise.
    if rounds is None:
        rounds = settings["rounds"] if scenario.rounds == recipe["rounds"] else scenario.rounds
    if tolerance is None:
        unchanged = scenario.tolerance == recipe["tolerance"]
        tolerance = settings["tolerance"] if unchanged else scenario.tolerance
    terms = Terms(
        check_choice("engine", engine or settings["engine"], ENGINES),
        check_integer("rounds", rounds, 0, MAX_ROUNDS),
        None if tolerance is None else check_number("tolerance", tolerance, least=0),
    )
    return _run_job(Job(scenario, terms, Reporter(progress), folder, resuming=True))


def _new_job(scenario: Scenario, engine: str, out: object, progress: bool | None) -> Job:
    check_scenario(scenario)
    terms = Terms(check_choice("engine", engine, ENGINES), scenario.rounds, scenario.tolerance)
    return Job(scenario, terms, Reporter(progress), out)


def _run_job(job: Job) -> Trace:
    worker = Worker(job)
    try:
        return worker.run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["trace"] = job.session.trace() if job.session else None
        raise
