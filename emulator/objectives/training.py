"""The agents' objectives as engines and tuning need them, where terms are trained."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from emulator.draws import AgentDraws
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.module_loss import ModuleLoss
from emulator.objectives.objective import Objective
from emulator.objectives.smooth import Sum


def is_trained(objectives: AgentObjectives) -> bool:
    return any(one.term._is_trained for one in objectives.pooled.smooth.user_terms.values())


def trained_terms(objectives: Sequence[Objective]) -> list[ModuleLoss]:
    return [
        part for one in objectives for part in one._smooth_parts if isinstance(part, ModuleLoss)
    ]


def sketched(objectives: AgentObjectives) -> AgentObjectives:
    """With few rows in each trained term, so that their values are cheap."""
    return _changed(objectives, lambda term, _: term._sketch)


def in_training(objectives: Sequence[Objective], draws: AgentDraws) -> Any:
    """In training mode, where each agent's dropout draws from the step that `draws` is in."""

    # It uses up no call of `draws`, as engines differ in how often they take SVRG's full gradient.
    def seed(place: int) -> int:
        return int(draws._streams.uniform(np.ravel(draws.step))[place] * 2**52)

    def change(term: ModuleLoss, place: int) -> ModuleLoss:
        return term._with(_seed=partial(seed, place) if term.module.draws else lambda: 0)

    return _changed(objectives, change)


def _changed(given: Sequence[Objective], change: Callable[[ModuleLoss, int], ModuleLoss]) -> Any:
    found = list(given)
    for place, one in enumerate(found):
        if parts := [
            change(t, place) if isinstance(t, ModuleLoss) else t for t in one._smooth_parts
        ]:
            found[place] = Objective(Sum(*parts), one._nonsmooth)
    if isinstance(given, AgentObjectives):
        return AgentObjectives(found.__getitem__, np.arange(len(found)), given.labels, given.dim)
    return found
