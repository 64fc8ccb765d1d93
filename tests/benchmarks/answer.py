"""Time to an answer: seconds to a relative error of 1e-6 on real data, as users have it.

    python tests/benchmarks/answer.py [FOLDER]

FOLDER holds the files that real_data.py names. Without it, only scikit-learn's own data sets are
used. Sixteen agents share the rows over a random 4-regular undirected graph. Seconds are wall time.

- Ours is `emulator.run` with no settings, so it includes tuning and the reference optimum.
- tvopt's PG-EXTRA gets the best step of a sweep, whose seconds are given apart. It has no loss with
  a free intercept, so it calls our gradients and proxes.
- scikit-learn has all the rows in one place, and the loosest of its tolerances that is enough.

Every error is measured against a solution from scikit-learn or CVXPY. Where a solver stops short,
its cell gives the error that it had reached.
"""

import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
from real_data import TOLERANCE, data_sets, heading, independent_solution, row, scenario
from scipy import sparse
from sklearn import datasets, linear_model
from tvopt import costs, distributed_solvers, networks, sets

import emulator as em
from emulator.running.thread import one_blas_thread

GRAPH = nx.convert_node_labels_to_integers(nx.random_regular_graph(4, 16, seed=0))
STEPS = 2 ** np.arange(-2, 6.5, 0.5)  # over the largest Lipschitz constant
SWEPT_ROUNDS, MOST_ROUNDS = 300, 20_000
BLOWN_UP = 1e6


def bundled_sets():
    pixels, digits = datasets.load_digits(return_X_y=True)
    return [
        ("diabetes", "lasso", *datasets.load_diabetes(return_X_y=True)),
        ("breast_cancer", "ℓ1-logistic", *datasets.load_breast_cancer(return_X_y=True)),
        ("digits, 3 or not", "ridge-logistic", pixels, 1 * (digits == 3)),
    ]


def error_of(x, solution):
    """The root mean square of the agents' errors, relative to that of a start at zero."""
    rows = np.atleast_2d(x)
    return np.linalg.norm(rows - solution) / np.linalg.norm(solution) / np.sqrt(len(rows))


def rough(seconds):
    """One reading is good for one digit."""
    return f"{float(f'{seconds:.1g}'):g}"


def cell(seconds, error):
    # Our runs stop by their own reference optimum, which differs from this one by round-off.
    return rough(seconds) if error <= 1.1 * TOLERANCE else f"error {error:.1g} at {rough(seconds)}"


def ours(given, engine, solution):
    began = time.perf_counter()
    trace = em.run(given, engine=engine, progress=False)
    return trace.rounds, cell(time.perf_counter() - began, error_of(trace.final, solution))


class AgentCost(costs.Cost):
    """One of our objectives, on tvopt's column vectors."""

    def __init__(self, objective, dim):
        super().__init__(sets.R(dim, 1))
        self.local, self.smooth = em.objectives.bind(objective), 1

    def gradient(self, x):
        return self.local.gradient(x[:, 0])[:, None]

    def proximal(self, x, penalty=1):
        return self.local.prox(x[:, 0], penalty)[:, None]


class WatchedCost(costs.SeparableCost):
    """tvopt has no stopping test, but shows each round's iterates to the gradient."""

    def __init__(self, parts, solution):
        super().__init__(parts)
        self.solution, self.rounds, self.error = solution, -1, 1.0

    def gradient(self, x):
        self.rounds, self.error = self.rounds + 1, error_of(x[:, 0].T, self.solution)
        if not TOLERANCE < self.error < BLOWN_UP:
            raise StopIteration
        return super().gradient(x)


def theirs(given, solution):
    """The rounds and the cell of the best step, and the seconds spent on finding it."""
    objectives = given.problem.objectives
    parts = [AgentCost(objective, len(solution)) for objective in objectives]
    network = networks.Network(nx.to_numpy_array(GRAPH))
    common = {"g": costs.SeparableCost(parts), "network": network}
    steps = STEPS / max(objective.lipschitz for objective in objectives)

    # It must be solving the same problem.
    x = distributed_solvers.pg_extra(common | {"f": common["g"]}, steps[0], num_iter=10)
    plain = em.Scenario(GRAPH, given.problem, em.algorithms.PGExtraPush(steps[0]), rounds=10)
    np.testing.assert_allclose(em.run(plain, progress=False).final, x[:, 0].T, atol=1e-9)

    def solve(step, rounds):
        watched, began = WatchedCost(parts, solution), time.perf_counter()
        with suppress(StopIteration):
            distributed_solvers.pg_extra(common | {"f": watched}, step, num_iter=rounds + 1)
        return max(watched.error, TOLERANCE), watched.rounds, time.perf_counter() - began

    began = time.perf_counter()
    swept = sorted((*solve(step, SWEPT_ROUNDS)[:2], step) for step in steps)
    for early_error, _, step in swept:
        sweep_seconds = time.perf_counter() - began
        error, rounds, seconds = solve(step, MOST_ROUNDS)
        if error <= early_error:  # or else the step was unstable, too slowly for the sweep to see
            break
    return f"{rounds:,}", cell(seconds, error), rough(sweep_seconds)


def estimator(model, rows, tol):
    if model == "lasso":
        return linear_model.Lasso(1 / rows, tol=tol, max_iter=10**5, precompute=True)
    if model == "ridge-logistic":
        return linear_model.LogisticRegression(solver="newton-cholesky", tol=tol)
    # liblinear penalizes the intercept, by the inverse of this scaling.
    return linear_model.LogisticRegression(
        l1_ratio=1,
        solver="liblinear",
        intercept_scaling=1e5,
        tol=tol,
        max_iter=1000,
        random_state=0,
    )


def centralized(model, X, y, solution):
    X, tried = X.toarray() if sparse.issparse(X) else X, []
    for tol in 10.0 ** -np.arange(3, 13):
        began = time.perf_counter()
        means = X.mean(axis=0)  # centring changes only the intercept, and liblinear needs it
        fit = estimator(model, len(y), tol).fit(X - means, y)
        x = np.append(fit.coef_, fit.intercept_ - fit.coef_ @ means)
        seconds = time.perf_counter() - began
        tried.append((error_of(x, solution), seconds))
        if tried[-1][0] <= TOLERANCE or seconds > 2:
            break
    error, seconds = min(tried)
    return cell(seconds, error)


def main(folder):
    numbers = ["batched, s", "actors, s", "tvopt's rounds", "tvopt, s", "its sweep, s"]
    heading(["data", "model"], [*numbers, "scikit-learn, s"])
    for name, model, X, y in data_sets(folder) if folder else bundled_sets():
        solution = independent_solution(model, X, y)
        # Each timed run gets a new problem, so that none gains from what another has cached.
        _, batched = ours(scenario(GRAPH, model, X, y), "batched", solution)
        _, actors = ours(scenario(GRAPH, model, X, y), "actors", solution)
        peer = theirs(scenario(GRAPH, model, X, y), solution)
        row(name, model, batched, actors, *peer, centralized(model, X, y, solution))


if __name__ == "__main__":
    if len(sys.argv) > 2 or not all(Path(name).is_dir() for name in sys.argv[1:]):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with one_blas_thread():
        main(Path(sys.argv[1]) if sys.argv[1:] else None)
