"""What tuning settles, or the user gives: the method's numbers, its weights and its options."""

from dataclasses import dataclass, replace
from typing import Any, Self

from emulator.algorithms.base import BaseAlgorithm
from emulator.algorithms.open_options import as_published, tunable_values
from emulator.options import Options
from emulator.scenario.resolved import ResolvedScenario

OWN_WEIGHTS = "matrix"  # in place of a rule's name, where the scenario gives the weights


@dataclass(frozen=True)
class MethodSettings:
    """An algorithm with nothing left to choose, and the rule for its weights."""

    algorithm: BaseAlgorithm
    weights: str
    options: Options

    @classmethod
    def published(cls, scenario: ResolvedScenario) -> Self:
        """The scenario's own settings, and the published ones where it has none."""
        is_own = scenario.network.own_weights is not None
        rule = OWN_WEIGHTS if is_own else scenario.weights or "out-degree"
        return cls(as_published(scenario.algorithm), rule, scenario.options)

    @classmethod
    def stored(cls, scenario: ResolvedScenario, settings: dict[str, Any]) -> Self:
        """Those that a trace of `scenario` lists."""
        chosen = {name: settings[name] for name in scenario.algorithm.tunable}
        options = Options(tuple(option.restored(settings) for option in scenario.options.all))
        return cls(replace(scenario.algorithm, **chosen), settings["weights"], options)

    def with_step(self, step: float) -> Self:
        return replace(self, algorithm=replace(self.algorithm, step=step))

    def __str__(self) -> str:
        numbers = tunable_values(self.algorithm)
        values = [f"{name} = {value:.12g}" for name, value in numbers.items()]
        values.append(f'weights = "{self.weights}"')
        values += filter(None, (option.chosen() for option in self.options))
        return ", ".join(values)
