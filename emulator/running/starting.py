"""Making a run ready for its next round: a new run, or a stored one."""

import math
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from emulator.arrays import Floats
from emulator.engines import engine_for
from emulator.engines.base import UserCode
from emulator.errors import InputError, name_some
from emulator.progress import Reporter
from emulator.running.description import RunOptions
from emulator.running.fingerprint import arithmetic, fingerprints
from emulator.running.footprint import fitting_in_memory
from emulator.running.loop import Run
from emulator.running.mistakes import mixed_rows
from emulator.running.planning import Chooser, plan, showing_set_up
from emulator.running.recognition import check_same_scenario
from emulator.scenario.goal import Goal
from emulator.scenario.phases import phases_of
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation
from emulator.trace.commit import read_commit
from emulator.trace.contents import Head
from emulator.trace.store import StoreWriter, check_unused, lock_folder
from emulator.tuning.tuner import choose


@asynccontextmanager
async def open_simulation(scenario: ResolvedScenario, engine: str) -> AsyncIterator[Simulation]:
    kind = engine_for(scenario.algorithm, engine)
    phases = phases_of(scenario, keep_objectives=not kind.is_distributed)
    code = UserCode(scenario.algorithm, phases[0].table, list(phases[-1].network.roster))
    async with kind.open(code) as opened:
        goals: dict[Goal, Goal] = {}
        for at, phase in enumerate(phases if kind.is_distributed else ()):
            if (goal := phase.goal) not in goals:
                shared = opened.share_out(goal.objectives, phase.active.ids, phase.active.digraph)
                goals[goal] = replace(goal, objectives=shared)
            phases[at] = replace(phase, goal=goals[goal], origin=goals[phase.origin])
        yield Simulation(scenario, opened, phases, MethodSettings.published(scenario))


@asynccontextmanager
async def new_run(
    simulation: Simulation,
    options: RunOptions,
    reporter: Reporter,
    out: str | PathLike[str] | None = None,
    chooser: Chooser = choose,
) -> AsyncIterator[Run]:
    """A run at round 0, with its settings chosen. It holds the folder `out` for the block."""
    scenario, store, recipe = simulation.scenario, None, None
    folder = None if out is None else check_unused(out)
    with ExitStack() as stack:
        stack.enter_context(fitting_in_memory(scenario, options, is_stored=folder is not None))
        set_up = stack.enter_context(ExitStack())
        set_up.enter_context(showing_set_up(simulation.phases, reporter))
        if (simulation.engine.is_batched or scenario.is_open) and (warning := mixed_rows(scenario)):
            reporter.warn(warning)
        simulation.settings = await plan(scenario, simulation.phases, reporter, chooser)
        if folder is not None:
            recipe, labels = _recipe(simulation), list(simulation.phases[-1].network.roster)
            designed, metrics = _designed_weights(simulation), scenario.metric_names
            store = StoreWriter.create(folder, labels, scenario.layout.dim, metrics)
            stack.callback(store.close)
            if designed:
                store.keep_designed_weights(designed)
        run = Run(simulation, options, reporter, store)
        run.begin(recipe)
        set_up.close()
        yield run


@asynccontextmanager
async def stored_run(
    simulation: Simulation, options: RunOptions, reporter: Reporter, folder: Path
) -> AsyncIterator[Run | None]:
    """The run in `folder` at its last round, or None if it has nothing left to do."""
    with ExitStack() as stack:
        stack.callback(lock_folder(folder).release)
        commit = read_commit(folder)
        commit.trace(check_bytes=math.inf)
        stack.enter_context(fitting_in_memory(simulation.scenario, options, is_resumed=True))
        with showing_set_up(simulation.phases, reporter):
            head, recipe = commit.head, _recipe(simulation)
        note = await check_same_scenario(simulation, recipe, commit)
        if head.status == "diverged":
            raise InputError(f"The run in {folder} diverged. Mend the cause and run it anew.")
        if options.rounds < head.rounds:
            raise InputError(f"{folder} already has {head.rounds:,} rounds. Ask for more.")
        if _has_nothing_left(head, simulation.scenario, options):
            reporter.say(
                f"The run has already {head.status}. To extend it, give more rounds, and a smaller "
                "tolerance if it met its own."
            )
            yield None
            return

        reporter.notes = list(head.notes)
        earlier = engine_for(simulation.scenario.algorithm, head.settings["engine"])
        if earlier.is_batched != simulation.engine.is_batched:
            reporter.note(f"The engine changed at round {head.rounds:,}, and so its round-off.")
        if note:
            reporter.note(note)
        if copies := commit.damaged_copies():
            reporter.note(f"Damaged copies of the metadata were written anew: {name_some(copies)}.")
        simulation.settings = MethodSettings.stored(simulation.scenario, head.settings)
        designed = commit.designed_weights()
        for index, shares in designed.items():
            simulation.phases[int(index)].active.adopt_shares(simulation.settings.weights, shares)
        run = Run(simulation, options, reporter, StoreWriter.reopen(folder, commit.metadata))
        await run.carry_on(commit, recipe)
        yield run


def _has_nothing_left(head: Head, scenario: ResolvedScenario, options: RunOptions) -> bool:
    if head.status != "converged":
        return head.status == "finished" and options.rounds == head.rounds
    to_come = any(head.rounds <= event.round < options.rounds for event in scenario.events)
    if changes := scenario.problem._changes:
        to_come |= changes.stretch_of(head.rounds) < changes.stretch_of(options.rounds)
    reached = head.last[head.settings["criterion"]]
    return options.tolerance is not None and reached <= options.tolerance and not to_come


def _recipe(simulation: Simulation) -> dict[str, Any]:
    """What a resumption needs in order to find the scenario and to know it again."""
    scenario = simulation.scenario
    return {
        "origin": scenario.origin,
        "rounds": scenario.rounds,
        "tolerance": scenario.tolerance,
        "arithmetic": arithmetic(),
        **fingerprints(scenario, simulation.phases),
    }


def _designed_weights(simulation: Simulation) -> dict[str, Floats]:
    """By phase. Designing them again on another processor could give quite different ones."""
    rule = simulation.settings.weights
    shares = (phase.active.designed_shares(rule) for phase in simulation.phases)
    return {str(index): found for index, found in enumerate(shares) if found is not None}
