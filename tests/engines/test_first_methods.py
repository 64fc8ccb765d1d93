"""Push-sum, DGD and gradient-push."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from helpers import (
    expecting_warnings,
    lasso_objectives,
    on_both_engines,
    out_degree_matrix,
    regression_data,
    run,
    small,
    soft_threshold,
    web,
)

import emulator as em
from emulator.algorithms import DGD, GradientPush, PushSum
from emulator.events import Leave

pytestmark = pytest.mark.usefixtures("no_advice")
B, b = regression_data()


def gradients(x):
    return np.array([B[i].T @ (B[i] @ x[i] - b[i]) for i in range(6)])


@expecting_warnings
@on_both_engines
def test_dgd_and_gradient_push_follow_their_recursions(engine):
    W, x = out_degree_matrix(nx.cycle_graph(6)), np.zeros((6, 4))
    for found in run(small(nx.cycle_graph(6), algorithm=DGD(0.2), rounds=20), engine).x[1:]:
        x = soft_threshold(W @ x - 0.2 * gradients(x), 0.2 * 0.05)
        np.testing.assert_allclose(found, x, atol=1e-13)
    A, z, w = out_degree_matrix(web()), np.zeros((6, 4)), np.ones((6, 1))
    problem = em.Problem(lasso_objectives(penalty=0))
    for found in run(small(problem=problem, algorithm=GradientPush(0.2), rounds=20), engine).x[1:]:
        z, w = A @ z, A @ w
        np.testing.assert_allclose(found, z / w, atol=1e-13)
        z = z - 0.2 * gradients(z / w)


@pytest.mark.parametrize("method", [DGD, GradientPush])
def test_a_constant_step_stops_short_in_proportion_and_says_so(method):
    scenario, errors = small(problem=em.Problem(lasso_objectives(penalty=0)), rounds=2000), []
    for step in (0.04, 0.02):
        with pytest.warns(em.GuaranteeWarning, match="distance that shrinks with the step"):
            errors.append(run(replace(scenario, algorithm=method(step)), "batched").last["error"])
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_push_sum_finds_the_mean_of_those_that_remain():
    values = {node: [node**2, -1.0] for node in reversed(range(6))}
    scenario = small(problem=em.problems.average(values), algorithm=PushSum(), tolerance=1e-10)
    trace = run(replace(scenario, events=[Leave(5, 2)]))
    assert trace.x.values[0, :, 0].tolist() == [0, 1, 4, 9, 16, 25]
    assert (trace.status, trace.settings["step"]) == ("converged", None)
    np.testing.assert_allclose(trace.final, [[51 / 5, -1]] * 5)


def test_values_come_from_a_file(tmp_path):
    (tmp_path / "sensors.csv").write_text("name,celsius\nhall,18.5\nlab,21\nroof,9.5\n")
    (path := tmp_path / "mean.toml").write_text(
        'topology = {kind = "ring", agents = 3}\nalgorithm.name = "push-sum"\nrounds = 60\n'
        'problem = {kind = "average", values = "sensors.csv"}'
    )
    np.testing.assert_allclose(run(em.load_scenario(path)).final, 49 / 3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PushSum(0.1), "takes no step"),
        (lambda: em.problems.average([1, np.nan]), "values holds nan"),
        (lambda: em.problems.average([]), "count of objectives"),
        (lambda: em.problems.average([[1, 2], [3]]), "rows of one length"),
        (lambda: small(problem=em.problems.average({0: 1.0})), "no objective for 1"),
        (lambda: run(small(algorithm=PushSum())), "smooth problems"),
        (
            lambda: run(small(problem=em.problems.regression(6, dim=2), algorithm=PushSum())),
            "only finds the mean",
        ),
    ],
)
def test_refusals(make, words):
    with pytest.raises(em.InputError, match=words):
        make()
