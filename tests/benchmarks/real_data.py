"""Real data as users have it, with no settings.

    python tests/benchmarks/real_data.py FOLDER [main] [faults] [wide]

FOLDER holds winequality-red.csv, housing.data, diabetes.arff, a1a and connectivity.txt. Without a
further word it prints all three tables.
"""

import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.preprocessing import PolynomialFeatures

import emulator as em
from emulator import preconditioning
from emulator.events import Crash, Heal, Partition, Recover
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved

TOLERANCE, ROUNDS = 1e-6, 10_000


def data_sets(folder):
    """Name, model, features and targets."""

    def read(name, **options):
        return tuple(em.read_dataset(folder / name, **options))

    pixels, digits = datasets.load_digits(return_X_y=True)
    return [
        ("winequality-red", "lasso", *read("winequality-red.csv", target="quality")),
        ("housing", "lasso", *read("housing.data")),
        ("diabetes", "lasso", *datasets.load_diabetes(return_X_y=True)),
        ("Pima diabetes", "ℓ1-logistic", *read("diabetes.arff")),
        ("breast_cancer", "ℓ1-logistic", *datasets.load_breast_cancer(return_X_y=True)),
        ("a1a", "ridge-logistic", *read("a1a")),
        ("digits, 3 or not", "ridge-logistic", pixels, 1 * (digits == 3)),
    ]


def networks(folder):
    path = folder / "connectivity.txt"
    lab = em.read_topology(path, value="delivery", threshold=0.3, component="largest")
    lossless = nx.DiGraph()
    lossless.add_nodes_from(lab)
    lossless.add_edges_from(lab.edges)
    return {"exponential": em.topologies.exponential(16), "Intel lab": lossless}


def scenario(graph, model, X, y, deal="even", **changes):
    """With an intercept, and a penalty of total weight 1."""
    share = 1 / len(graph)
    weights = {"penalty": 0, "ridge": share} if "ridge" in model else {"penalty": share}
    make = em.problems.logistic if "logistic" in model else em.problems.regression
    problem = make(len(graph), data=(X, y), intercept=True, deal=deal, **weights)
    return em.Scenario(graph, problem, **({"rounds": ROUNDS, "tolerance": TOLERANCE} | changes))


def run(scenario):
    return em.run(scenario, engine="batched", progress=False)


def outcome(trace):
    if trace.status == "converged":
        return f"{trace.rounds:,}"
    return "diverges" if trace.status == "diverged" else f"error {trace.last['relative_error']:.1g}"


def independent_solution(model, X, y):
    X = X.toarray() if sparse.issparse(X) else X
    if model == "lasso":
        fit = linear_model.Lasso(1 / len(y), tol=1e-15, max_iter=10**6, precompute=True).fit(X, y)
        return np.append(fit.coef_, fit.intercept_)
    if model == "ridge-logistic":
        fit = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
        return np.append(fit.coef_, fit.intercept_)
    scales, signs = X.std(axis=0), np.where(y == y.max(), 1, -1)
    scaled, intercept = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(signs, (X / scales) @ scaled + intercept)))
    fine = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    cp.Problem(cp.Minimize(loss + cp.norm1(scaled / scales))).solve(cp.CLARABEL, **fine)
    return np.append(scaled.value / scales, intercept.value)


def mixing_matrix(graph, rule):
    problem = em.problems.lasso(len(graph), dim=1, rows=1)
    return resolved(em.Scenario(graph, problem)).network.active.mixings(rule)[0].matrix()


@cache
def averaging(graph, rule):
    """The rounds in which push-sum alone brings its error down by the tolerance."""
    A, z = mixing_matrix(graph, rule), np.random.default_rng(0).standard_normal((len(graph), 16))
    w, mean = np.ones((len(graph), 1)), z.mean(axis=0)
    first = np.linalg.norm(z - mean)
    for rounds in range(1, ROUNDS):
        z, w = A @ z, A @ w
        if np.linalg.norm(z / w - mean) <= TOLERANCE * first:
            return rounds


def published(given):
    """The better of two steps, with θ = 1/2 and out-degree weights."""
    A = mixing_matrix(given.topology, "out-degree").toarray()
    least_weight = np.linalg.matrix_power(A, 4096).sum(axis=1).min()
    unit = least_weight / max(objective.lipschitz for objective in given.problem.objectives)
    methods = [em.algorithms.PGExtraPush(share * unit) for share in (0.5, 1.0)]
    runs = [replace(given, algorithm=method, record_every=500) for method in methods]
    return min(map(run, runs), key=lambda trace: trace.last["relative_error"])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(words, numbers):
    row(*words, *numbers)
    print("|---" * len(words) + "|--:" * len(numbers) + "|")


def costs(trace):
    return outcome(trace), f"{trace.last['bytes'] / 1e6:,.1f}"


def main_table(folder):
    numbers = ["rounds", "MB", "off by", "published", "averaging"]
    heading(["data", "model", "network"], numbers)
    for name, model, X, y in data_sets(folder):
        solution = independent_solution(model, X, y)
        for network, graph in networks(folder).items():
            given = scenario(graph, model, X, y)
            trace = run(given)
            off = np.linalg.norm(trace.solution - solution) / np.linalg.norm(solution)
            limit = averaging(graph, trace.settings["weights"])
            theirs = outcome(published(given))
            row(name, model, network, *costs(trace), f"{off:.0e}", theirs, limit)


def faults_table(folder):
    heading(["data", "network"], ["sorted", "crash and partition", "30% loss"])
    for name, *data in data_sets(folder):
        for network, graph in networks(folder).items():
            agents = list(graph)
            events = [Crash(30, agents[3]), Recover(80, agents[3])]
            events += [Partition(120, [agents[: len(agents) // 2]]), Heal(170)]
            cases = [{"deal": "sorted"}, {"events": events}]
            if network == "exponential":
                lossy = em.Links(loss=0.3, on_loss="carry")
                cases.append({"algorithm": em.algorithms.ProxPushDIGing(), "links": lossy})
            found = [outcome(run(scenario(graph, *data, **case))) for case in cases]
            row(name, network, *[*found, ""][:3])


def wide_sets(folder):
    def pairs(X):
        X = PolynomialFeatures(
            interaction_only=sparse.issparse(X), include_bias=False
        ).fit_transform(X)
        return X[:, np.flatnonzero(abs(X).sum(axis=0))]

    pixels, digits = datasets.load_digits(return_X_y=True)
    digits = digits.astype(float)
    census, incomes = em.read_dataset(folder / "a1a")
    rng = np.random.default_rng(0)
    tall = sparse.random_array((8000, 2000), density=0.01, rng=rng, format="csr")
    tall = tall @ sparse.diags_array(10 ** rng.uniform(-1, 2, 2000))
    noisy = tall @ rng.standard_normal(2000) / 10 + rng.standard_normal(8000)
    return [
        ("digits", "lasso", pixels[:48], digits[:48]),
        ("digits, products of pixels", "lasso", pairs(pixels[:96] / 16), digits[:96]),
        ("digits, products of pixels", "ridge", pairs(pixels[:300] / 16), digits[:300]),
        ("digits, products of pixels", "ridge", pairs(pixels[:600] / 16), digits[:600]),
        ("a1a, products, sparse", "ridge-logistic", pairs(sparse.csr_array(census)), incomes),
        ("generated, sparse, unscaled", "ridge", tall, noisy),
    ]


def wide_table(folder):
    """With a step of 0.7 over the largest Lipschitz constant, in the metric or without it."""
    heading(["data", "model"], ["rows", "unknowns", "with", "MB", "without", "MB"])
    for name, model, X, y in wide_sets(folder):
        given = scenario(em.topologies.exponential(16), model, X, y, rounds=2000, record_every=100)
        goal = phases_of(resolved(given))[0].goal
        known = em.Problem(list(goal.objectives), optimum=goal.optimum)
        constants = {
            True: preconditioning.lipschitz(goal.objectives, resolved(given).start),
            False: [objective.lipschitz for objective in goal.objectives],
        }
        cells = []
        for flag, lipschitz in constants.items():
            method = em.algorithms.PGExtraPush(0.7 / max(lipschitz), theta=0.7)
            one = replace(given, problem=known, algorithm=method, precondition=flag)
            cells += costs(run(one))
        row(name, model, f"{len(y):,}", f"{known.dim:,}", *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {"main": main_table, "faults": faults_table, "wide": wide_table}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(tables):
        sys.exit(__doc__)
    for table in sys.argv[2:] or tables:
        tables[table](Path(sys.argv[1]))
        print()
