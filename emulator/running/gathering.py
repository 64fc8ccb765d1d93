"""Joining the logs of the nodes of one run into a trace."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from emulator.config.document import Document
from emulator.errors import InputError, name_some
from emulator.objectives import Objective, Problem
from emulator.objectives.fingerprint import fingerprint
from emulator.progress import Reporter
from emulator.running.description import RunOptions
from emulator.running.loop import Run
from emulator.running.thread import TrioThread
from emulator.scenario.replay import Replay
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import Scenario, resolved
from emulator.scenario.settings import MethodSettings
from emulator.sockets.role import differences, fit_for_sockets, identity_of
from emulator.trace.node_log import Log
from emulator.trace.trace import Trace


def gather(
    folders: Iterable[str | PathLike[str]],
    scenario: Scenario | None = None,
    *,
    progress: bool | None = None,
) -> Trace:
    """Join the logs of a run's nodes, as far as all of them reach.

    Args:
        folders: Each node's `out`, in any order.
        scenario: Needed if it was built in Python, or if its files lie elsewhere on this host.
            Errors are measured only if it holds the very data that the nodes had.
        progress: As for `run`.

    Returns:
        The trace. Its `time` is the wall clock's.

    Raises:
        InputError: If a log is missing or damaged, or they are not all of one run and scenario.
    """
    if isinstance(folders, str | PathLike) or not (folders := list(folders)):
        raise InputError("Give a list of the nodes' folders.")
    logs = [Log.open(Path(folder).expanduser()) for folder in folders]
    logs, reporter = sorted(logs, key=lambda log: log.header["place"]), Reporter(progress)
    header = logs[0].header
    if idle := [str(log.folder) for log in logs if log.rounds < 0]:
        raise InputError(f"The run never began in {name_some(idle)}. Start the nodes again.")
    if len({log.at(range(1))["run"].item() for log in logs}) > 1:
        raise InputError("These folders are from different runs. Give those of one.")
    agents = header["agents"]
    if (places := [log.header["place"] for log in logs]) != list(range(len(agents))):
        lacking = [name for place, name in enumerate(agents) if places.count(place) != 1]
        raise InputError(
            f"Give exactly one folder for each agent, and so for {name_some(lacking)}."
        )
    simulation = _measuring(scenario or _scenario_in(header), logs, reporter)
    reporter.notes += dict.fromkeys(text for log in logs for text in log.header["warnings"])
    for note in [*simulation.scenario.notes, *simulation.phase.goal.notes]:
        reporter.note(note)
    rounds, tolerance = min(log.rounds for log in logs), simulation.scenario.tolerance

    async def measure() -> Trace:
        run = Run(simulation, RunOptions("sockets", header["rounds"], tolerance), reporter)
        run.begin()
        await run.advance(min(rounds, header["rounds"]))
        reporter.close()
        if run.status == "finished" and tolerance is not None and run.recorder.meets(tolerance):
            run.status = "converged"
        elif run.status == "finished" and rounds < header["rounds"]:
            run.status = "interrupted"
        await run.conclude()
        return run.reported()

    return TrioThread(measure).run()


def _scenario_in(header: dict[str, Any]) -> Scenario:
    if header["scenario"] is None:
        raise InputError("The scenario was built in Python. Pass it: gather(folders, scenario).")
    with suppress(InputError):
        return Document(header["scenario"]).build()
    try:
        return Document(header["scenario"] | {"problem": _unknown_problem(header)}).build()
    except InputError as error:
        raise InputError(f"Cannot build the nodes' scenario: {error} Give --scenario.") from None


def _measuring(scenario: Scenario, logs: list[Log], reporter: Reporter) -> Replay:
    """With the nodes' settings; and with their problem, if the scenario has it."""

    def replay(given: ResolvedScenario) -> Replay:
        simulation = Replay(fit_for_sockets(given, Reporter(False, warns=False)))
        simulation.logs, stored = logs, header["settings"]
        with suppress(KeyError):  # another method, as the check below then says
            simulation.settings = MethodSettings.stored(simulation.scenario, stored)
        return simulation

    header = logs[0].header
    simulation = replay(resolved(scenario))
    changed = differences(header["identity"], identity_of(simulation))
    if changed := [part for part in changed if part != "problem"]:
        raise InputError(f"The nodes had other {' and '.join(changed)}. Give their own scenario.")
    objectives = simulation.phase.goal.objectives
    with suppress(OSError, InputError):
        data = (fingerprint([objective], objectives.dim) for objective in objectives)
        if all(own == log.header["data"] for own, log in zip(data, logs, strict=True)):
            return simulation
    reporter.note(
        "The nodes' data is not all here, so errors and the objective are not measured. The "
        "residual shows only whether the agents agree and have come to rest."
    )
    unmeasured: Any = {"tolerance": None, "reference": False, "advice": False}
    return replay(resolved(replace(scenario, problem=_unknown_problem(header), **unmeasured)))


def _unknown_problem(header: dict[str, Any]) -> Problem:
    """A gradient alone has no value, so no objective is reported."""
    return Problem([Objective(np.zeros_like)] * len(header["agents"]), dim=header["dim"])
