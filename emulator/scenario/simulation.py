"""An engine and a scheduler, taken together through the phases of a run."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import trio

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.transforms import Transform
from emulator.arrays import Floats, Integers, under
from emulator.clock.peer_scheduler import Peers, PeerScheduler
from emulator.clock.scheduler import Scheduler, Traffic
from emulator.engines.base import Engine, Setup
from emulator.engines.layout import Layout
from emulator.engines.snapshot import Snapshot
from emulator.network.active import ActiveNetwork
from emulator.network.arcs import positions
from emulator.objectives.agents import AgentObjectives
from emulator.options import Controller
from emulator.scenario import prox_calls
from emulator.scenario.audit import Audit
from emulator.scenario.goal import Goal
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings


@dataclass
class Overhead:
    """Costs outside the rounds themselves, which are charged to the round that follows them."""

    epochs: float = 0.0
    messages: Integers | int = 0  # by open arc
    lost: Integers | int = 0
    bytes: Integers | int = 0


@dataclass(frozen=True)
class Block:
    """The rounds after `first`, all in one phase and with the same costs, with a row for each."""

    first: int
    phase: Phase
    x: Floats
    w: Floats
    traffic: Traffic
    overhead: Overhead  # before the first of them
    observed: Floats  # x, with whatever `prox_calls` adds to it

    @property
    def goal(self) -> Goal:
        """What its errors are measured against."""
        return self.phase.honest_goal.at(self.first + 1)


class Simulation:
    """`phases` and `settings` may be replaced between blocks, as live events need.

    New settings take effect with the next phase, by a warm restart.
    """

    def __init__(
        self,
        scenario: ResolvedScenario,
        engine: Engine,
        phases: list[Phase],
        settings: MethodSettings,
    ) -> None:
        self.scenario, self.engine, self.phases, self.settings = scenario, engine, phases, settings
        self.index = 0
        self._costs_of = 0  # a round whose costs the agents hold: the last, or the next
        self.controller: Controller | None = None  # where an option has one
        # Only `advance` adds to this, and then hands it on. So no checkpoint has to hold it.
        self._overhead = Overhead()

    @property
    def phase(self) -> Phase:
        return self.phases[self.index]

    @property
    def round(self) -> int:
        return self._scheduler.round

    @property
    def _objectives(self) -> AgentObjectives:
        """Those of the round in `_costs_of`."""
        return self.phase.goal.at(self._costs_of).objectives

    def begin(self, start: Floats) -> None:
        self._scheduler = self._new_scheduler(self.phase.start, 0.0)
        self._tell_controller(start, is_new=True)
        self._enter(start)

    def snapshot(self) -> Snapshot:
        """All that the agents and links hold, once it has passed the audit."""
        snapshot = self.engine.snapshot()
        self._audit.check(snapshot, self.round)
        return snapshot

    def findings(self) -> list[str]:
        return [self.controller.describe()] if self.controller else []

    def checkpoint(self) -> dict[str, Any]:
        clocks = {f"time.{name}": values for name, values in self._scheduler.save().items()}
        position = {"round": np.array(self.round), "phase": np.array(self.index)}
        controlled = {} if self.controller is None else self.controller.save()
        return position | clocks | controlled | self.snapshot().save(self.phase.active.labels)

    def restore(self, saved: dict[str, Any]) -> None:
        self.index, self._costs_of = int(saved["phase"]), int(saved["round"])
        self._scheduler = self._new_scheduler(int(saved["round"]), 0.0)
        self._scheduler.restore(under("time.", saved))
        if kind := self._controller_kind:
            objectives, seed = self.phase.origin.objectives, self.scenario.seed
            self.controller = kind.restore(objectives, saved, seed)
            self._show_phase(self.controller)
        self._enter(Snapshot.restore(saved, self.phase.active.labels))

    async def advance(self, most: int) -> Block:
        """Run `most` rounds, or as many as remain before the next event or measurement.

        How a run is cut into blocks never changes its bits.
        """
        # Cancellation strikes here, where nothing is half done.
        await trio.lowlevel.checkpoint()
        if self.round == 0:
            self._charge_start()
        for phase in self.phases[self.index + 1 :]:
            if phase.start > self.round:
                most = min(most, phase.start - self.round)
                break
            self._next_phase()
        if changes := self.phase.goal.changes:
            most = min(most, changes.every - self.round % changes.every)
            if changes.stretch_of(self._costs_of) < changes.stretch_of(self.round + 1):
                snapshot, self._costs_of = self.snapshot(), self.round + 1
                self._carry_on(snapshot, has_new_costs=True)
        if self.controller is not None:
            while self.controller.due == self.round:
                self._serve(self.controller)
            most = min(most, self.controller.due - self.round)
        agents = len(self.phase.active.ids)
        x, w = np.empty((most, agents, self.setup.observed_width)), np.full((most, agents), np.nan)
        if isinstance(self._scheduler, PeerScheduler):
            schedule, traffic = await self._scheduler.play(cast(Peers, self.engine), x)
        else:
            schedule, traffic = self._scheduler.advance(most)
            await self.engine.play(schedule, x, w)
        self._audit.follow(schedule)
        overhead, self._overhead = self._overhead, Overhead()
        iterates = np.ascontiguousarray(x[..., : self.setup.layout.dim])
        return Block(schedule.first, self.phase, iterates, w, traffic, overhead, x)

    def _next_phase(self) -> None:
        old, snapshot = self.phase, self.snapshot()
        self.index += 1
        # A new problem or step breaks the balance among the agents' states; a restart mends it.
        is_new = self.phase.origin is not old.origin or self.settings is not self._running
        # A live update may bring the first cost whose decision is read from the prox.
        is_new |= self.phase.table.needs_prox_calls and self.setup.observed == "x"
        start = _warm_start(snapshot.state["x"], old.active, self.phase.active)
        self._tell_controller(start, is_new=is_new)
        is_rewired = self.phase.network is not old.network
        if is_new or (is_rewired and "fixed-network" in self.settings.algorithm.needs):
            self._restart(start)
        else:
            zeroed = tuple(name for one in self.setup.transforms for name in one.zeroed_by_events)
            snapshot = snapshot.rewired(old.active, self.phase.active).without(zeroed)
            self._carry_on(snapshot, has_new_costs=self.phase.goal is not old.goal)

    def _carry_on(self, snapshot: Snapshot, *, has_new_costs: bool) -> None:
        self._renew_scheduler(keep_flight=True)
        self._enter(snapshot, has_new_costs)
        if has_new_costs:  # what the options remember of the old ones is made anew
            self._overhead.epochs += self.scenario.workload(self._objectives).epochs_at_start(0)

    @property
    def _controller_kind(self) -> type[Controller] | None:
        return next(filter(None, (option.controller for option in self.settings.options)), None)

    def _tell_controller(self, x: Floats, *, is_new: bool) -> None:
        """Of the phase that begins. A new problem, or new settings, begin with a new one."""
        if not (kind := self._controller_kind):
            self.controller = None
            return
        if is_new or self.controller is None:
            objectives = self.phase.goal.objectives
            self.controller = kind(objectives, x, self.scenario.seed, self.controller)
        elif self.phase.goal is not self.phases[self.index - 1].goal:
            self.controller.forget_progress()
        self._show_phase(self.controller)
        self.controller.after_event(self.round, is_starting=is_new)

    def _show_phase(self, controller: Controller) -> None:
        goal = self.phase.goal
        steady = None if goal.changes else goal.objectives
        controller.watch(self.phase.active, self.settings.weights, steady)

    def _serve(self, controller: Controller) -> None:
        """Let it act, and charge what that costs."""
        snapshot = self.snapshot()
        cost, origin = controller.act(self.round, self.settings.algorithm, snapshot.state)
        if cost is not None:
            overhead = self._overhead
            overhead.epochs += 1
            overhead.messages += cost.messages
            overhead.lost += cost.lost
            overhead.bytes += cost.bytes
            self._scheduler.pause(cost.seconds)
        if isinstance(origin, dict):
            self._enter(replace(snapshot, state=origin))
        elif origin is not None:
            self._restart(origin)

    def _restart(self, x: Floats) -> None:
        self._renew_scheduler(keep_flight=False)
        self._enter(x)
        self._charge_start()

    def _renew_scheduler(self, *, keep_flight: bool) -> None:
        earlier = self._scheduler
        self._scheduler = self._new_scheduler(earlier.round, earlier.now)
        self._scheduler.inherit(earlier, keep_flight=keep_flight)

    def _new_scheduler(self, first: int, now: float) -> Scheduler:
        workload = self.scenario.workload(self._objectives)
        kind = PeerScheduler if isinstance(self.settings.algorithm, PeerAlgorithm) else Scheduler
        return kind(self.phase.active, workload, self.scenario.seed, first, now)

    def _charge_start(self) -> None:
        self._overhead.epochs += self.scenario.epochs_at_start(self._objectives)

    def _enter(self, origin: Snapshot | Floats, has_new_costs: bool = False) -> None:
        self._running, self.setup = self.settings, self.new_setup(self._objectives, has_new_costs)
        self.engine.enter(self.setup, origin)
        drops = any("drop" in phase.active.hazards for phase in self.phases[: self.index + 1])
        gamma = None if drops else self.settings.options.mixing_share
        self._audit = Audit(self.setup, origin if isinstance(origin, Snapshot) else None, gamma)

    def new_setup(self, known: AgentObjectives, has_new_costs: bool = False) -> Setup:
        """`known` are the objectives that the options may look at."""
        scenario, active, settings = self.scenario, self.phase.active, self.settings
        layout = scenario.layout_for(len(active.ids))
        method = settings.algorithm, self._transforms(known, layout), layout
        network = active.ids, active.alive, active.mixings(settings.weights)
        setup = Setup(
            *method,
            self._objectives,
            *network,
            scenario.seed,
            self.round,
            active.attacks,
            active.links.noise,
            has_new_costs,
        )
        if not self.phase.table.needs_prox_calls:
            return setup
        transforms = (*setup.transforms, prox_calls.ProxCalls())
        return replace(setup, transforms=transforms, observed=prox_calls.FIELD)

    def _transforms(self, objectives: AgentObjectives, layout: Layout) -> tuple[Transform, ...]:
        transforms: list[Transform] = []
        for option in self.settings.options:
            if not option.controller:
                transforms.append(option.transform(objectives, layout, transforms))
            elif self.controller and self.controller.transform:
                transforms.append(self.controller.transform)
        return tuple(transforms)


def _warm_start(x: Floats, old: ActiveNetwork, new: ActiveNetwork) -> Floats:
    """Each agent where it was, and a newcomer at the mean of those that send to it."""
    was = positions(new.ids, old.ids)
    start = x[was]
    for newcomer in np.flatnonzero(was < 0):
        senders = was[new.digraph.source[new.digraph.target == newcomer]]
        senders = senders[senders >= 0]
        start[newcomer] = x[senders].mean(axis=0) if len(senders) else 0
    return start
