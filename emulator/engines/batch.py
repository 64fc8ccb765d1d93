"""Some agents as rows of arrays, for which the algorithm runs once per tick."""

from typing import Any

import numpy as np

from emulator.algorithms import State
from emulator.algorithms.transforms import renew
from emulator.arrays import Floats
from emulator.clock.scheduler import Schedule
from emulator.engines.base import Setup
from emulator.engines.inflow import Inflow
from emulator.engines.snapshot import Snapshot
from emulator.objectives.agents import AgentObjectives


class Batch:
    """The agents that `inflow` leads into. They have `rows` in the engine's arrays."""

    def __init__(
        self, setup: Setup, objectives: AgentObjectives, inflow: Inflow, origin: Snapshot | Floats
    ) -> None:
        places, self.rows = inflow.places, inflow.rows
        self.inflow, self._layout = inflow, setup.layout
        self._agents, self._turns = len(places), len(setup.mixings)
        self._places: Any = slice(None) if len(places) == len(setup.ids) else places
        program = setup.program(objectives.stacked, places, objectives)
        self._method, self._local, self._draws = program
        self._alive = None if setup.alive[places].all() else setup.alive[places]
        liars = np.flatnonzero(np.isin(places, list(setup.attacks))).tolist()
        self._liars: dict[int, Any] = {row: setup.liar(int(places[row])) for row in liars}
        slots = setup.layout.slots
        self._columns = [slice(slot, slot + 1) if isinstance(slot, int) else slot for slot in slots]
        if isinstance(origin, Snapshot):
            fields = {name: values[places] for name, values in origin.state.items()}
            fields |= {name: values[:, None] for name, values in fields.items() if values.ndim == 1}
        else:
            fields = vars(self._method.start(origin[places], self._local))
        self.state = State(**self._copied(fields))
        if setup.has_new_costs:
            renew(self._method, self.state)
        # Where all rows of A sum to exactly 1, w stays 1. As a plain number it gives the same bits,
        # and spares the method its products with a column.
        self._unit_part = None
        if setup.is_push_sum and inflow.keeps_ones and (self.state.w == 1).all():
            self._unit_part = slots.index(setup.layout.weight_slot)

    def fields(self) -> dict[str, Floats]:
        """A copy of the state, with a row or a number per agent."""
        shapes, fields = self._layout.fields, self._copied(vars(self.state))
        return fields | {name: fields[name].reshape(-1, *shapes[name]) for name in shapes}

    def begin(self, schedule: Schedule) -> None:
        self._schedule, self._awake = schedule, self._alive
        if self._alive is not None or not self.inflow.is_plain(schedule):
            self._unit_part = None
        if self._unit_part is not None:
            self.state.w = 1.0
        self._steps = None if schedule.steps is None else schedule.steps[self._places, None]

    def send(self, tick: int, round_: int) -> list[Floats]:
        self._local.round, self._draws.calls = round_, 0
        self._draws.step = round_ if self._steps is None else self._steps
        if self._schedule.awake is not None:
            self._awake = self._schedule.awake[tick, self._places]
        if self._awake is not None:
            self._before = self._copied(vars(self.state))
        parts = list(self._method.send(self.state, self._local))
        parts = parts if self._unit_part is not None else list(map(self._rows, parts))
        return self._with_lies(parts) if self._liars else parts

    def _with_lies(self, parts: list[Floats]) -> list[Floats]:
        self._truth = np.concatenate(parts, axis=1)
        sent, steps = self._truth.copy(), np.broadcast_to(self._draws.step, (self._agents, 1))
        for row, liar in self._liars.items():
            if self._awake is None or self._awake[row]:
                sent[row] = liar.of_flat(sent[row], self._layout, steps[row, 0])
        return [sent[:, column] for column in self._columns]

    def update(self, tick: int, round_: int, parts: list[Floats], flat: Floats | None) -> None:
        """Given the senders' messages by part, and side by side where links are faulty."""
        schedule, state, awake, turn = self._schedule, self.state, self._awake, round_ % self._turns
        if flat is None or self.inflow.is_plain(schedule):
            A, unit = self.inflow.matrix(turn), self._unit_part
            mixed = tuple([1.0 if at == unit else A @ part for at, part in enumerate(parts)])
        else:
            own = self._truth if self._liars else flat[self.rows]
            summed = self.inflow.mix_by_arc(flat, own, schedule, tick, turn, awake)
            mixed = tuple(np.ascontiguousarray(summed[:, column]) for column in self._columns)
        if schedule.noise is not None:
            for part, column in zip(mixed, self._columns, strict=True):
                part += schedule.noise[tick, self._places, column]
        self._method.update(state, mixed, self._local)
        if awake is not None:
            for name, rows in self._before.items():
                where = awake.reshape(-1, *[1] * (rows.ndim - 1))
                np.copyto(rows, getattr(state, name), where=where)
                setattr(state, name, rows)
            if self._steps is not None:
                self._steps = self._steps + awake[:, None]

    def _rows(self, value: Any) -> Floats:
        """An algorithm may give one number for all agents; this gives each its own."""
        if isinstance(value, np.ndarray) and value.ndim:
            return value
        return np.full((self._agents, 1), value, dtype=float)

    def _copied(self, fields: dict[str, Any]) -> dict[str, Floats]:
        """A field that is the same for all agents may have been given once."""
        copies = {name: self._rows(value).copy() for name, value in fields.items()}
        for name, shape in self._layout.fields.items():
            if shape and copies[name].shape == shape:
                copies[name] = np.repeat(copies[name][None], self._agents, axis=0)
        return copies
