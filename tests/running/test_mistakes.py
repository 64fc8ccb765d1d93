"""Mistakes in a user's own method that raise no exception are named."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import run, small

import emulator as em
from emulator.algorithms import Algorithm, State
from emulator.config.catalogue import METHODS
from emulator.running import mistakes
from emulator.scenario.scenario import resolved

pytestmark = pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")


@dataclass(frozen=True)
class Clipped(Algorithm):
    axis: int | None = -1
    takes_prox: bool = True

    def start(self, x, local):
        return State(x=x)

    def send(self, state, local):
        gradient = local.gradient(state.x)
        length = np.linalg.norm(gradient, axis=self.axis, keepdims=True)
        return (state.x - self.step * gradient / np.maximum(length, 1),)

    def update(self, state, mixed, local):
        state.x = local.prox(mixed[0], self.step) if self.takes_prox else mixed[0]


def test_a_norm_over_all_agents_is_warned_of_where_it_changes_the_run():
    right, wrong = (small(algorithm=Clipped(0.1, axis), advice=False) for axis in (-1, None))
    np.testing.assert_allclose(run(wrong, "actors").x, run(right, "batched").x, atol=1e-12)
    with pytest.warns(em.GuaranteeWarning, match="axis=-1"):
        assert not np.allclose(run(wrong, "batched").x, run(right, "batched").x)


@pytest.mark.parametrize("takes_prox", [False, True])
def test_a_missing_prox_is_named_when_the_run_stalls(takes_prox):
    scenario = small(algorithm=Clipped(0.3, takes_prox=takes_prox), tolerance=1e-9, advice=False)
    assert ("no use of local.prox" in run(scenario, "batched").notes[-1]) != takes_prox


@pytest.mark.parametrize("kind", [one for one in METHODS.values() if issubclass(one, Algorithm)])
def test_a_copy_of_a_built_in_method_passes_the_dry_runs(kind):
    own = dataclass(frozen=True)(type("Own", (kind,), {"__module__": __name__}))
    scenario = resolved(small(em.topologies.complete(3), algorithm=own()))
    assert mistakes._matters(scenario, other_start=-30.0) is False
    assert mistakes.ignored_prox(scenario) is None
