"""Large ready-made problems are served from arrays, and must match their agents' objectives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import emulator as em
from emulator import problems
from emulator.objectives import agents, family, pool, reference, stack
from emulator.objectives.fingerprint import add_objective, fingerprint, new_digest
from emulator.problems.streams import streams
from emulator.progress import Reporter
from emulator.running.fingerprint import _hash_objectives
from emulator.running.projections import Projections, are_alike
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved
from emulator.tuning import tuner

AGENTS = 150
_random = np.random.default_rng(0)
X, Y = _random.normal(size=(400, 5)) * [1, 30, 0.1, 1, 5], _random.normal(size=400)
SPARSE = sparse.csr_array(X * (_random.random(X.shape) < 0.5))
SKEWED = {"deal": "dirichlet", "concentration": 0.2, "intercept": True}
PROBLEMS = {
    "lasso": lambda: problems.lasso(AGENTS, dim=6, rows=3, condition=50),
    "wide lasso": lambda: problems.lasso(AGENTS, dim=20, rows=2),
    "lq": lambda: problems.lq(AGENTS, dim=6, rows=3),
    "huber": lambda: problems.regression(AGENTS, dim=6, rows=3, huber=0.2, ridge=0.1),
    "logistic": lambda: problems.logistic(AGENTS, dim=6, rows=9, ridge=0.1),
    "softmax": lambda: problems.softmax(AGENTS, dim=3, rows=4, ridge=0),
    "median": lambda: problems.geometric_median(AGENTS, dim=3),
    "coinciding points": lambda: problems.geometric_median(data=X[np.arange(AGENTS) % 9]),
    "program": lambda: problems.quadratic_program(AGENTS, dim=5, condition=10),
    "dealt": lambda: problems.lasso(AGENTS, data=(X, Y), **SKEWED),
    "dealt classes": lambda: problems.softmax(AGENTS, data=(X, np.digitize(Y, [0, 1])), **SKEWED),
    "sparse": lambda: problems.lasso(AGENTS, data=(SPARSE, Y), **SKEWED),
}


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(family, "_LEAST_AGENTS", 1)
    monkeypatch.setattr(agents, "_BATCH_NUMBERS", 1)


def objectives_of(problem):
    scenario = em.Scenario(em.topologies.random(AGENTS), problem)
    return phases_of(resolved(scenario))[0].goal.objectives


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**127, 2**128, 2**200 + 5])
def test_streams_are_those_of_numpy(seed):
    keys = np.r_[np.arange(20), 999_999, 2**32 - 1]
    for key, random in zip(keys.tolist(), streams(seed, keys), strict=True):
        theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key,)))
        assert random.bit_generator.state == theirs.bit_generator.state
        random.integers(9, dtype=np.uint32)  # leaves half a draw, which the next must not get


@pytest.mark.parametrize("name", PROBLEMS)
def test_arrays_give_what_the_objectives_do(name):
    problem = PROBLEMS[name]()
    served, each, dim = objectives_of(problem), list(problem.objectives), problem.dim
    assert served.family and len(served.batches) == 3
    x, tau = _random.normal(size=(AGENTS, dim)), _random.uniform(0.1, 1, (AGENTS, 1))
    for places in (np.arange(AGENTS), np.arange(1, AGENTS, 7)):
        ours, theirs = served.select(places).stacked, stack([each[i] for i in places], places)
        for function, more in (("gradient", ()), ("subgradient", ()), ("prox", (tau[places],))):
            found, wanted = (getattr(one, function)(x[places], *more) for one in (ours, theirs))
            np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-10)
    assert served.row_counts.tolist() == [one._row_count for one in each]

    pooled = pool(each, dim, range(AGENTS))
    np.testing.assert_allclose(served.pooled.values(x[:3]), pooled.values(x[:3]), rtol=1e-12)
    if name != "lq":
        optimum = reference(pooled).x
        np.testing.assert_allclose(reference(served.pooled).x, optimum, rtol=1e-8, atol=1e-10)

    one, other = Projections(), Projections()
    for objective in each:
        add_objective(new_digest(dim), objective, dim, other.add)
    assert _hash_objectives(served, one) == fingerprint(each, dim)
    assert are_alike(one.stored(), other.stored())


@pytest.mark.parametrize("name", ["lasso", "logistic", "median", "program", "dealt"])
def test_a_stored_run_makes_no_objective_per_agent(name, monkeypatch, tmp_path):
    made, make = [], em.Objective.__init__
    monkeypatch.setattr(em.Objective, "__init__", lambda *a, **k: made.append(make(*a, **k)))
    method = em.algorithms.PGExtraPush(step=1e-5, theta=0.9)
    scenario = em.Scenario(em.topologies.random(AGENTS), PROBLEMS[name](), method, rounds=2)
    assert em.run(scenario, engine="batched", out=tmp_path / "run", progress=False).rounds == 2
    assert len(made) < 20


def test_agents_leave_and_join_a_family():
    newcomer = em.Objective(em.smooth.LeastSquares(np.eye(6), np.ones(6)))
    events = [
        em.events.Leave(3, 70),
        em.events.Join(5, "new", objective=newcomer, sends_to=[0], receives_from=[1]),
    ]
    method, problem = em.algorithms.PGExtraPush(step=0.01, theta=0.9), PROBLEMS["lasso"]()
    graph = em.topologies.random(AGENTS, degree=8)
    served = em.Scenario(graph, problem, method, rounds=12, events=events)
    plain = replace(served, problem=em.Problem(problem.objectives[:]))
    ours, theirs = (em.run(one, engine="batched", progress=False) for one in (served, plain))
    for name in ("objective", "relative_error", "epochs"):
        np.testing.assert_allclose(ours.metrics[name], theirs.metrics[name], rtol=1e-9)


def test_a_network_too_large_to_rehearse_converges_and_says_so(monkeypatch):
    monkeypatch.setattr(tuner, "_UNREHEARSED_AGENTS", AGENTS)
    monkeypatch.setattr(tuner, "Trial", None)
    scenario = em.Scenario(em.topologies.random(AGENTS), PROBLEMS["logistic"](), tolerance=1e-8)
    trace = em.run(scenario, engine="batched", progress=False)
    assert trace.status == "converged"
    assert any("too large to rehearse" in note for note in trace.notes)
    with pytest.warns(em.GuaranteeWarning, match="too large to rehearse.*may diverge"):
        coded = replace(scenario, compression=em.compression.Quantize(8), rounds=1)
        em.run(coded, engine="batched", progress=False)


def test_a_long_set_up_shows_its_progress(monkeypatch, tmp_path):
    shown = []
    monkeypatch.setattr(agents, "_LEAST_SHOWN_BATCHES", 2)
    monkeypatch.setattr(Reporter, "show", lambda self, *what: shown.append(what))
    method = em.algorithms.PGExtraPush(step=0.01, theta=0.9)
    scenario = em.Scenario(em.topologies.random(AGENTS), PROBLEMS["lasso"](), method, rounds=1)
    em.run(scenario, engine="batched", out=tmp_path / "run")
    for doing in ("pooling the data", "fingerprinting the data", "starting the agents"):
        assert [done for _, done, _, text in shown if text == doing] == [0, 50, 100]
