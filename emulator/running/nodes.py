"""Running one agent on its own host."""

import time
from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np

from emulator.algorithms.open_options import tunable_values
from emulator.analysis.guarantees import bias, inexactness
from emulator.arrays import Floats
from emulator.config.forms import plain
from emulator.errors import InputError, check_number, suggestion
from emulator.objectives.fingerprint import fingerprint
from emulator.progress import Reporter
from emulator.running import planning
from emulator.running.thread import TrioThread
from emulator.scenario.goal import Goal
from emulator.scenario.replay import Replay
from emulator.scenario.scenario import Scenario, resolved
from emulator.sockets.addresses import addresses_of, checked_key, listener_at, resolved_address
from emulator.sockets.links import Links
from emulator.sockets.node import Node
from emulator.sockets.role import Role, differences, fit_for_sockets, role_of
from emulator.trace.node_log import HEADER, Log
from emulator.trace.store import check_unused, lock_folder

Folder = str | PathLike[str]
_Agent = TypeVar("_Agent", bound=Hashable)


def run_node(
    scenario: Scenario,
    agent: Hashable,
    peers: Folder | Mapping[_Agent, str],
    out: Folder,
    *,
    key: str | bytes | None = None,
    listen: str | None = None,
    patience: float = 60,
    progress: bool | None = None,
) -> Floats:
    """Run one agent over the real network, for all of the scenario's rounds.

    Args:
        scenario: The same for all nodes. With its settings given, only this agent's objective is
            used, so `Problem.per_agent` need make no other.
        agent: Its label.
        peers: Each agent's "host:port", as a mapping or a file with a line for each.
        out: The folder for its log. If a run was stopped there, it carries on.
        key: The secret that all nodes share. By default it is the environment's `EMULATOR_KEY`.
            Only loopback can do without one.
        listen: The "host:port" to listen at, if that is not its address among `peers`.
        patience: The seconds for which it waits for a silent agent.
        progress: As for `run`.

    Returns:
        The agent's last iterate.

    Raises:
        InputError: If the scenario needs what sockets cannot do, a peer stays silent or has another
            scenario, or `out` holds something else.
    """
    reporter, patience = Reporter(progress), check_number("patience", patience, above=0)
    simulation = Replay(fit_for_sockets(resolved(scenario), reporter))
    active = simulation.phase.active
    names = [str(label) for label in active.labels]
    if str(agent) not in names:
        raise InputError(f"There is no agent {agent!r}. {suggestion(str(agent), names)}")
    place, digraph = names.index(str(agent)), active.digraph
    needed = [place] * (listen is None) + digraph.target[digraph.source == place].tolist()
    receivers = addresses_of(peers, names, needed)
    own = receivers.pop(place) if listen is None else resolved_address(listen)
    secret = checked_key(key, [own, *receivers.values()])
    folder = Path(out).expanduser()
    folder = folder if (folder / HEADER).exists() else check_unused(out)

    async def live() -> Floats:
        role = await _planned(simulation, place, reporter)
        with ExitStack() as stack:
            since = time.time_ns()
            listener = stack.enter_context(listener_at(own, role.is_reliable))
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(lock_folder(folder).release)
            stack.callback(reporter.close)
            log = _log_in(folder, role, simulation, reporter.warnings)
            links = partial(Links, role, place=(listener, since), receivers=receivers, key=secret)
            reporter.say(f"Agent {role.name!r} listens at {own[0]}, port {own[1]}.")
            return np.array((await Node(role, log, links, patience, reporter).run()).x)

    return TrioThread(live).run()


async def _planned(simulation: Replay, place: int, reporter: Reporter) -> Role:
    scenario, phase = simulation.scenario, simulation.phase
    known = phase.goal.objectives
    if scenario.is_open:  # every node makes the same choice, from all the data
        simulation.settings = await planning.plan(scenario, [phase], reporter)
    else:
        own = known.part(np.array([place]))
        known = own if own.row_counts.any() else known
        alone = replace(phase, goal=Goal(own, is_solved=False))
        planning.check_problems(scenario.algorithm, [alone])
        method = scenario.algorithm, scenario.options
        of_options = (option.warning(*method) for option in scenario.options)
        for warning in filter(
            None, [bias(*method), inexactness(*method, phase.active), *of_options]
        ):
            reporter.warn(warning)
        planning.warn_of_instability(simulation.settings, [phase], reporter)
    if scenario.tolerance is not None:
        reporter.say(f"No node can know the error, so each runs all {scenario.rounds:,} rounds.")
    return role_of(simulation, place, known)


def _log_in(folder: Path, role: Role, simulation: Replay, warnings: list[str]) -> Log:
    settings, document = simulation.settings, simulation.scenario.document
    origin = simulation.scenario.origin  # None unless JSON can hold the scenario
    data = fingerprint([role.cost(0)], role.setup.layout.dim)
    if (folder / HEADER).exists():
        log = Log.open(folder)
        changed = differences(log.header["identity"], role.identity)
        changed += ["agent"] * (log.header["place"] != role.place)
        if (changed := changed or ["data"] * (log.header["data"] != data)) and len(log):
            raise InputError(
                f"The node cannot carry on from {folder}, whose run had other "
                f"{' and '.join(changed)}. Undo that change, or give all nodes new folders."
            )
        if changed:
            log.forget()
    chosen = tunable_values(settings.algorithm) | settings.options.stored()
    about = {"settings": chosen | {"weights": settings.weights}, "warnings": warnings}
    return Log.create(
        folder, **role.header(), data=data, scenario=origin and plain(document.values), **about
    )
