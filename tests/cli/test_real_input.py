"""Real data over real networks, from a scenario file to scikit-learn's answer."""

import numpy as np
import pandas as pd
import pytest
from helpers import scikit_lasso
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

LAB = """\
rounds = 5000
tolerance = 1e-8

[topology]
file = "connectivity.txt"
value = "delivery"
threshold = 0.3
component = "largest"

[problem]
kind = "lasso"
data = "heart_scale"
penalty = 0.1

[algorithm]
name = "pg-extrapush"
"""


@pytest.fixture
def solve(emulator, shared, folder):
    def solve(scenario, *options):
        for key in ("file", "data"):
            scenario = scenario.replace(f'{key} = "', f'{key} = "{shared.as_posix()}/inputs/')
        (folder / "real.toml").write_text(scenario)
        result = emulator("run real.toml --json", *options)
        assert result.code == 0, result.err
        assert result.json()["status"] == "converged"
        return result.json()

    return solve


def test_lasso_on_heart_scale_over_the_intel_lab(solve, shared):
    result = solve(LAB, "--engine", "batched")
    B, b = load_svmlight_file(shared / "inputs/heart_scale")
    assert (result["agents"], result["arcs"]) == (53, 429)
    expected = scikit_lasso([B.toarray()], [b], 53 * 0.1)
    np.testing.assert_allclose(result["solution"], expected, rtol=0, atol=1e-6)


def test_lasso_on_wine_over_a_backbone(solve, shared):
    result = solve(
        """
        tolerance = 1e-9
        topology.file = "Airtel.graphml"
        problem = { kind = "lasso", data = "winequality-red.csv", standardize = true, penalty = 1 }
        """,
        *("--engine", "batched"),
    )
    wine = pd.read_csv(shared / "inputs/winequality-red.csv", sep=";").to_numpy()
    B = (wine[:, :-1] - wine[:, :-1].mean(axis=0)) / wine[:, :-1].std(axis=0)
    expected = scikit_lasso([B], [wine[:, -1]], 16)
    np.testing.assert_allclose(result["solution"], expected, rtol=0, atol=1e-6)


def test_sparse_logistic_regression_on_a1a_over_a_backbone(solve, shared):
    # Its one-hot columns are dependent: with a smaller penalty the minimizer is not unique.
    result = solve(
        """
        rounds = 50000
        tolerance = 1e-8
        topology.file = "Heanet.gml"
        problem = { kind = "logistic", data = "a1a", penalty = 4 }
        """,
        *("--engine", "batched"),
    )
    B, labels = load_svmlight_file(shared / "inputs/a1a")
    model = LogisticRegression(
        l1_ratio=1,
        C=1 / (7 * 4),
        solver="liblinear",
        fit_intercept=False,
        tol=1e-10,
        max_iter=1000,
        random_state=0,
    )
    expected = model.fit(B.toarray(), labels).coef_[0]
    np.testing.assert_allclose(result["solution"], expected, rtol=0, atol=1e-6)
