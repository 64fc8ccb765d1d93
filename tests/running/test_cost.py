"""What a run spends beside its rounds, counted in calls."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import expecting_warnings, run

import emulator as em
from emulator.algorithms import PGExtraPush, SubgradientPush
from emulator.studies import shared_settings

AGENTS = 8
GRAPH = em.topologies.exponential(AGENTS)


class Counted:
    """A smooth term that notes each call of its gradient."""

    def __init__(self, calls, dim, seed, convex):
        self.calls, self.dim, self.convex = calls, dim, convex
        self.B = np.random.default_rng(seed).normal(size=(20, dim)) / dim**0.5

    def gradient(self, x):
        self.calls.append(1)
        return self.B.T @ np.tanh(self.B @ x - 1) + 0.01 * x


def calls_over_need(dim=100, convex=True, optimum=None, **changes):
    calls = []
    terms = [em.Objective(Counted(calls, dim, agent, convex)) for agent in range(AGENTS)]
    problem = em.Problem(terms, optimum=optimum)
    scenario = em.Scenario(GRAPH, problem, SubgradientPush(0.1), **changes)
    trace = run(scenario, "batched")
    return len(calls) / (AGENTS * scenario.rounds), trace


@pytest.mark.parametrize("convex", [True, False])
def test_a_thinned_run_calls_a_gradient_little_more_than_its_rounds_need(convex):
    assert calls_over_need(convex=convex, rounds=300, record_every=50)[0] < 1.5


@expecting_warnings
def test_advice_spends_at_most_twice_the_run_and_can_be_turned_off():
    missed = {"dim": 4, "optimum": np.full(4, 9.0), "rounds": 1500, "tolerance": 1e-6}
    free = 5000 / (AGENTS * 1500)
    assert 1.1 < calls_over_need(**missed)[0] < 3 + free
    ratio, trace = calls_over_need(**missed, advice=False)
    assert ratio < 1.1
    assert "against a tolerance" in trace.notes[-1]


def test_where_measuring_outweighs_the_run_a_note_names_record_every():
    assert "record_every" in " ".join(calls_over_need(convex=False, rounds=700)[1].notes)
    thinned = calls_over_need(convex=False, rounds=700, record_every=10)[1]
    assert "record_every" not in " ".join(thinned.notes)


def test_without_a_reference_the_iterates_are_the_same_and_the_residual_decides():
    problem = em.problems.lasso(AGENTS, dim=4, rows=8)
    scenario = em.Scenario(GRAPH, problem, PGExtraPush(0.1, 0.7), rounds=50)
    solved, plain = (run(replace(scenario, reference=one), "batched") for one in (None, False))
    np.testing.assert_array_equal(solved.final, plain.final)
    assert plain.optimum is None
    ended = run(replace(scenario, reference=False, rounds=2000, tolerance=1e-8), "batched")
    assert (ended.status, ended.settings["criterion"]) == ("converged", "residual")
    np.testing.assert_allclose(ended.solution, solved.optimum, atol=1e-6)


@pytest.mark.parametrize("key", ["reference", "advice"])
@pytest.mark.parametrize("value", [np.zeros(4), "false"])
def test_a_switch_takes_only_true_or_false(key, value):
    with pytest.raises(em.InputError, match=f"{key} must be true or false"):
        em.Scenario(GRAPH, em.problems.lasso(AGENTS, dim=4), **{key: value})


def test_a_costly_reference_is_computed_only_where_it_is_needed(monkeypatch):
    monkeypatch.setattr("emulator.scenario.goal._FREE_WORK", 0)
    scenario = em.Scenario(GRAPH, em.problems.lasso(AGENTS, dim=4), PGExtraPush(0.01), rounds=5)
    assert "reference = true" in " ".join(run(scenario, "batched").notes)
    for asked in ({"reference": True}, {"tolerance": 1e-6}):
        assert run(replace(scenario, **asked), "batched").optimum is not None


@pytest.mark.parametrize(
    ("method", "grid", "choices"),
    [
        ("pg-extrapush", {"links.loss": [0, 0.1, 0.3], "rounds": [20, 30]}, 1),
        ("pg-extrapush", {"problem.dim": [3, 4], "links.latency": [0, 0.1]}, 2),
        ("prox-push-diging", {"links.loss": [0.1, 0.2], "links.on_loss": ["carry"]}, 2),
    ],
)
def test_a_sweep_chooses_again_only_where_the_choice_can_change(monkeypatch, method, grid, choices):
    made, choose = [], shared_settings.choose

    async def counting(*arguments):
        made.append(await choose(*arguments))
        return made[-1]

    monkeypatch.setattr(shared_settings, "choose", counting)
    base = {"topology": {"kind": "exponential", "agents": 4}, "algorithm.name": method}
    base |= {"problem": {"kind": "lasso", "dim": 3, "rows": 6}, "rounds": 20}
    table = em.sweep(em.load_scenario("lasso", base), grid, workers=1, progress=False)
    last = em.load_scenario("lasso", base | {key: values[-1] for key, values in grid.items()})
    assert len(made) == choices
    assert table.step.iloc[-1] == run(last, "batched").settings["step"]
