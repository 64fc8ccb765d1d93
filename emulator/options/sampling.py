"""The option of gradients from some rows. `emulator.gradients` has the estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from emulator.algorithms.base import BaseAlgorithm
from emulator.algorithms.transforms import Estimator, Transform
from emulator.clock.workload import Workload
from emulator.engines.layout import Layout
from emulator.errors import check_type
from emulator.objectives.agents import AgentObjectives
from emulator.options.option import Change, Inner, Option, Options


class Sampling(Option):
    value: Estimator

    key, heading, absence = "gradients", "sampled", "full gradients"
    draws = True
    caution = 0.25  # a few rows are stiffer than all together

    @classmethod
    def given(cls, value: Any, layout: Layout) -> Self:
        if value is not None:
            check_type(cls.key, value, Estimator, "gradients.SAGA(4)")
        return cls(value)

    @classmethod
    def refusal(cls, algorithm: BaseAlgorithm) -> str | None:
        return "which needs all of an agent's rows" if "full-gradients" in algorithm.needs else None

    def transform(self, objectives: AgentObjectives, layout: Layout, inner: Inner) -> Transform:
        return self.value.option(objectives, objectives.labels)

    def check(self, objectives: AgentObjectives) -> None:
        self.value.option(objectives, objectives.labels)

    def warning(self, algorithm: BaseAlgorithm, options: Options) -> str | None:
        is_vanishing = any(option.last_step == 0 for option in options)
        if self.value.is_exact or is_vanishing or algorithm.nonsmooth == "subgradient":
            return None
        is_constant = all(option.last_step == 1 for option in options)
        step = "a constant step" if is_constant else "a step that does not tend to zero"
        return (
            f"With {self.value!r} and {step} the error stops at a noise floor. A smaller step or "
            "more rows lower it, and SVRG removes it. So does SAGA, except for a neural network."
        )

    @property
    def noise_floor(self) -> str | None:
        return None if self.value.is_exact else "its minibatches"

    def charged(self, workload: Workload, layout: Layout) -> Workload:
        return replace(workload, estimator=self.value)

    def share_of_rows(self, objectives: AgentObjectives) -> float:
        held, once = objectives.row_counts, np.ones(1, int)
        return float(self.value.rows_used(held, once, once).sum() / max(held.sum(), 1))

    def microseconds(self, objectives: AgentObjectives, layout: Layout) -> float:
        return 60 + 0.005 * len(objectives) * layout.width

    def remedies(self, algorithm: BaseAlgorithm) -> Iterator[Change]:
        if self.value and self.noise_floor:
            cause = f"this is the noise floor of {self.value!r}, whose error never vanishes."
            yield Change("full gradients", cause, Sampling())

    @classmethod
    def summary(cls, stored: Mapping[str, Any], last: Mapping[str, float]) -> str | None:
        return cls.label(stored) and f"{cls.label(stored)}, {last['epochs']:,.1f} epochs"
