"""Dispatch, an SVM, sampled gradients and running sums: python tests/benchmarks/jobs.py FOLDER

FOLDER holds a1a and MATPOWER's cases, such as case118.m. Files that it lacks are left out.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
from real_data import heading, outcome, row
from sklearn.datasets import load_breast_cancer

import emulator as em

CASES = "5 14 30pwl 118 300 24_ieee_rts _RTS_GMLC _ACTIVSg200 _ACTIVSg500"


def run(*arguments, engine="batched", **settings):
    return em.run(em.Scenario(*arguments, advice=False, **settings), engine=engine, progress=False)


def dispatch(folder):
    heading(["case"], ["buses", "rounds"])
    for path in (folder / f"case{name}.m" for name in CASES.split()):
        if path.exists():
            grid, problem = em.read_topology(path), em.problems.dispatch(path)
            row(path.stem, len(grid), outcome(run(grid, problem, rounds=20_000, tolerance=1e-6)))


def svm():
    X, y = load_breast_cancer(return_X_y=True)
    signed = (X - X.mean(axis=0)) / X.std(axis=0) * (2 * y - 1)[:, None]

    def hinge(rows):
        return lambda x: cp.sum(cp.pos(1 - rows @ x))

    terms = [em.prox.Model(hinge(signed[agent::8]), dim=30) for agent in range(8)]
    problem = em.Problem([em.Objective(em.smooth.Ridge(1), term) for term in terms])
    trace, x = run(em.topologies.exponential(8), problem, tolerance=1e-6), cp.Variable(30)
    pooled = cp.Problem(cp.Minimize(hinge(signed)(x) + 4 * cp.sum_squares(x)))
    pooled.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    off = np.linalg.norm(trace.solution - x.value) / np.linalg.norm(x.value)
    heading(["model"], ["rounds", "off by"])
    row("SVM", outcome(trace), f"{off:.0e}")


def sampling(folder):
    problem = em.problems.logistic(16, data=folder / "a1a", penalty=0, ridge=1)
    common = {"rounds": 5000, "tolerance": 1e-8}
    graph, method = em.topologies.exponential(16), em.algorithms.PGExtraPush(0.008, 0.61)
    heading(["gradients"], ["rounds", "epochs"])
    for estimate in (None, em.gradients.SAGA(4), em.gradients.SVRG(4), em.gradients.Minibatch(4)):
        trace = run(graph, problem, method, gradients=estimate, **common)
        name = type(estimate).__name__ if estimate else "full"
        row(name, outcome(trace), f"{trace.last['epochs']:,.0f}")
    trace = run(graph, problem, **common)
    row("full, with no settings", outcome(trace), f"{trace.last['epochs']:,.0f}")


def running_sums():
    scenario = em.Scenario(
        em.topologies.ring(3),
        em.problems.lasso(3, dim=4, rows=8),
        em.algorithms.ProxPushDIGing(0.05),
        links=em.Links(on_loss="carry"),
        timing=em.Timing("1 ms", asynchronous=True),
    )
    trace = em.run(replace(scenario, rounds=50_000), engine="sockets", progress=False)
    heading(["rounds over UDP"], ["median relative error"])
    for rounds in (5000, 50_000):
        errors = trace.metrics["relative_error"].loc[0.9 * rounds : rounds]
        row(f"{rounds:,}", f"{errors.median():.0e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    for table in (lambda: dispatch(folder), svm, lambda: sampling(folder), running_sums):
        table()
        print()
