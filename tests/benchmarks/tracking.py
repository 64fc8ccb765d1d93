"""Following a moving optimum on a two-way ring, beside tvopt; and what a change of costs takes.

tvopt's solvers get the same rounds for each reading, carry on from their last result as in its
own examples, and have the best step of a grid. Ours have no settings.
"""

import time
import tracemalloc

import networkx as nx
import numpy as np
from tvopt import costs, distributed_solvers, networks

import emulator as em

AGENTS, EVERY, READINGS = 8, 5, 120
GRAPH = nx.cycle_graph(AGENTS)
B = np.random.default_rng(0).standard_normal((AGENTS, 3, 2))
OFFSETS = np.random.default_rng(1).standard_normal((AGENTS, 3))


def readings(agent, k):
    return B[agent] @ [3 + np.cos(0.05 * k), 3 + np.sin(0.05 * k)] + OFFSETS[agent]


def objective(agent, k):
    return em.Objective(em.smooth.LeastSquares(B[agent], readings(agent, k)))


def mean_error(last_of_each):
    """Relative, at the end of each stretch in the later half."""
    errors = []
    for k, x in enumerate(last_of_each):
        b = np.concatenate([readings(agent, k) for agent in range(AGENTS)])
        optimum = np.linalg.lstsq(np.vstack(B), b)[0]
        errors.append(np.linalg.norm(x - optimum) / np.linalg.norm(optimum) / AGENTS**0.5)
    return np.mean(errors[READINGS // 2 :])


def theirs(solver, step):
    network, carried, found = networks.Network(nx.to_numpy_array(GRAPH)), 0, []
    for k in range(READINGS):
        own = [(B[i].T @ B[i], -B[i].T @ readings(i, k)[:, None]) for i in range(AGENTS)]
        problem = {"f": costs.SeparableCost([costs.Quadratic(*one) for one in own])}
        problem["network"] = network
        if solver == "admm":
            x, carried = distributed_solvers.admm(problem, step, 0.9, carried, EVERY)
        else:
            x = carried = getattr(distributed_solvers, solver)(problem, step, carried, EVERY)
        found.append(x[:, 0].T)
    return np.nan_to_num(mean_error(found), nan=np.inf)


def accuracy():
    print("| method | step | mean relative error |\n|---|--:|--:|")
    problem = em.Problem.varying(objective, AGENTS, every=EVERY)
    for method in (em.algorithms.PGExtraPush(), em.algorithms.ADMM()):
        trace = em.run(em.Scenario(GRAPH, problem, method, EVERY * READINGS), progress=False)
        error = mean_error(trace.x.values[EVERY::EVERY])
        print(f"| {method.name}, no settings | {trace.settings['step']:g} | {error:.4f} |")
    for solver in ("dpgm", "pg_extra", "nids", "admm"):
        steps = (0.25 if solver == "admm" else 0.01) * 2 ** (np.arange(11) / 2)
        with np.errstate(all="ignore"):
            error, step = min((theirs(solver, step), step) for step in steps)
        print(f"| tvopt's `{solver}`, best step | {step:.2g} | {error:.4f} |")


def cost():
    print("\n| rounds, each with new costs | ms a round | peak MB |\n|--:|--:|--:|")
    problem, method = em.Problem.varying(objective, AGENTS), em.algorithms.PGExtraPush(0.05)
    for rounds in (2000, 4000):
        scenario = em.Scenario(GRAPH, problem, method, rounds, record_every=500)
        began = time.process_time()
        em.run(scenario, engine="batched", progress=False)
        each = 1e3 * (time.process_time() - began) / rounds
        tracemalloc.start()
        em.run(scenario, engine="batched", progress=False)
        print(f"| {rounds:,} | {each:.0f} | {tracemalloc.get_traced_memory()[1] / 1e6:.1f} |")
        tracemalloc.stop()


if __name__ == "__main__":
    accuracy()
    cost()
