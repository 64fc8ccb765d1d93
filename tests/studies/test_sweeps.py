import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import pandas as pd
import pytest
from helpers import run, small, web

import emulator as em
from emulator.algorithms import PGExtraPush, ProxPushDIGing
from emulator.studies.pool import call_each

STEPS = {"algorithm.step": [0.15, 50, -1]}


def sweep(scenario, grid, **options):
    return em.sweep(scenario, grid, **({"workers": 1} | options))


@pytest.fixture(scope="module")
def scenario():
    return small(rounds=2000, tolerance=1e-8)


def test_each_row_is_the_run_with_its_values(scenario):
    table = sweep(scenario, {"algorithm.step": [0.1, 0.2], "algorithm.theta": [0.7, 0.8]})
    points = [(0.1, 0.7), (0.1, 0.8), (0.2, 0.7), (0.2, 0.8)]
    for (_, row), point in zip(table.iterrows(), points, strict=True):
        trace = run(replace(scenario, algorithm=PGExtraPush(*point)), "batched")
        assert (row["algorithm.step"], row["algorithm.theta"]) == point
        assert (row["rounds"], row["error"]) == (trace.rounds, trace.last["error"])
        assert row["rate"] == pytest.approx(trace.rate)


def test_diverged_and_failed_runs_keep_their_rows(scenario):
    table = sweep(scenario, STEPS)
    assert table.status.tolist() == ["converged", "diverged", "failed"]
    assert table.note[0] == ""
    assert "too large" in table.note[1]
    assert "above 0" in table.note[2]
    assert table.rounds.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_a_users_executor_gives_the_same_table_and_stays_open(scenario, pool):
    with pool() as executor:
        table = em.sweep(scenario, STEPS, executor)
        assert executor.submit(abs, -1).result() == 1
    pd.testing.assert_frame_equal(table, sweep(scenario, STEPS))


def test_by_default_runs_share_the_cores(tmp_path):
    if pytest.importorskip("joblib").cpu_count() < 2:
        pytest.skip("one core")

    def make(agent):
        """Waits until a second worker is here too."""
        if os.getpid() != parent:
            (tmp_path / str(os.getpid())).touch()
            for _ in range(600):
                if len(os.listdir(tmp_path)) > 1:
                    break
                time.sleep(0.05)
        return em.Objective(em.smooth.LeastSquares([[1.0]], [agent]))

    parent = os.getpid()
    scenario = small(problem=em.Problem.per_agent(make, 6, dim=1), rounds=5)
    assert em.sweep(scenario, {"seed": [0, 1]}).status.tolist() == ["finished"] * 2
    assert len(os.listdir(tmp_path)) == 2


def test_a_worker_that_dies_fails_only_its_own_call():
    outcomes = dict(call_each(lambda x: os._exit(1) if x == 1 else 10 * x, range(4), None, 2))
    assert isinstance(outcomes.pop(1), Exception)
    assert outcomes == {0: 0, 2: 20, 3: 30}


def test_what_cannot_be_sent_to_a_worker_runs_here():
    graph = web()
    graph.graph["lock"] = threading.Lock()
    with ThreadPoolExecutor(1) as executor, pytest.warns(RuntimeWarning, match="this process"):
        table = em.sweep(small(graph, rounds=3), {"seed": [0]}, executor)
    assert table.status.tolist() == ["finished"]


def test_seeds_give_other_noise_and_the_same_again():
    noisy = small(rounds=20, links=em.Links(jitter=0.01))
    first, again = (sweep(noisy, {"seed": range(3)}).time.tolist() for _ in range(2))
    assert first == again
    assert len(set(first)) == 3


def test_values_may_be_objects_labelled_or_tied(scenario):
    grid = {
        "topology": {"star": em.topologies.star(6), "complete": em.topologies.complete(6)},
        ("algorithm", "rounds"): [(PGExtraPush(0.1), 3), (ProxPushDIGing(0.05), 4)],
    }
    table = sweep(scenario, grid)
    assert table.topology.tolist() == ["star", "star", "complete", "complete"]
    assert table.arcs.tolist() == [10, 10, 30, 30]
    assert table.algorithm_used.tolist() == ["pg-extrapush", "prox-push-diging"] * 2
    assert table.max_rounds.tolist() == table.rounds.tolist() == [3, 4, 3, 4]


def test_a_files_problem_follows_its_topology():
    scenario = em.load_scenario("median", {"rounds": 3, "algorithm.step": 1})
    assert sweep(scenario, {"topology.agents": [3, 7]}).agents.tolist() == [3, 7]


def test_a_changed_copy_of_a_files_scenario_keeps_its_change():
    scenario = replace(em.load_scenario("median", {"algorithm.step": 1}), rounds=3)
    assert sweep(scenario, {"seed": [0]}).rounds.tolist() == [3]


@pytest.mark.parametrize("stored", [False, True])
def test_traces_are_kept_on_request(tmp_path, stored):
    scenario = small(rounds=10)
    table = sweep(scenario, STEPS, traces=tmp_path if stored else True, engine="actors")
    em.testing.assert_same_run(table.trace[0], run(scenario))
    assert table.trace[2] is None
    assert sorted(os.listdir(tmp_path)) == ["run-0", "run-1"] * stored


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"algorithm.stp": [1]}, "Did you mean 'step'"),
        ({"problem.dim": [1]}, "built in Python"),
        ({"seed": 3}, "must be a list"),
        ({"seed": []}, "no values"),
        ({"seed": range(400), "rounds": range(400)}, "limit"),
        ({("seed", "rounds"): [1, 2]}, "one entry per key"),
        ([1, 2], "must map"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(scenario, grid, message):
    with pytest.raises(em.InputError, match=message):
        sweep(scenario, grid)
