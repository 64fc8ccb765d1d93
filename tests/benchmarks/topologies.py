"""Rounds to a relative error of 1e-8: the published method, the chosen settings and a fine sweep.

    python tests/benchmarks/topologies.py [FOLDER]

FOLDER holds the real networks' files, which docs/benchmarks.md names. Without it they are left out.
"""

import math
import statistics
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import trio
from threadpoolctl import threadpool_limits

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved
from emulator.scenario.settings import MethodSettings
from emulator.tuning.course import GOAL
from emulator.tuning.trial import Trial

ROUNDS = 10_000
REAL = {
    "Intel lab": ("connectivity.txt", {"value": "delivery", "threshold": 0.3}),
    "moreno_highschool": ("out.moreno_highschool_highschool", {}),
    "macaque47": ("macaque47.mat", {}),
    "C. elegans": ("celegansneural.gml", {}),
}


def networks(folder):
    make = em.topologies
    yield from ((f"ring of {agents}", [make.ring(agents)]) for agents in (3, 5, 10, 15))
    yield "exponential", [make.exponential(32)]
    yield "torus, 5 × 5", [make.torus(5, 5)]
    yield "de Bruijn", [make.de_bruijn(32)]
    yield "chain", [make.chain(20)]
    yield "three cliques", [make.cliques(18)]
    yield "sensor field", [make.sensor_field(200)]
    yield "5 random", [make.random(30, density=0.1, seed=seed) for seed in range(5)]
    for name, (file, options) in REAL.items() if folder else ():
        yield name, [em.read_topology(Path(folder, file), component="largest", **options)]


def rounds_needed(scenario):
    trace = em.run(scenario, engine="batched", progress=False)
    return {"converged": trace.rounds, "finished": math.inf, "diverged": math.nan}[trace.status]


async def sweep(scenario, rules, slacks_of, shares, most):
    """The fewest rounds on the grid. A try ends once it has had as many as the best so far.

    It also ends after a third of those, if it would at its rate need three times as many.
    """
    given = resolved(scenario)
    phase, fewest = phases_of(given)[0], math.inf
    lipschitz = max(objective.lipschitz for objective in phase.goal.objectives)
    for rule in rules:
        unit = phase.active.settled(rule).min() / lipschitz
        for slack in slacks_of(phase.active.spectrum(rule)):
            for share in shares:
                settings = MethodSettings(PGExtraPush(share * unit, 1 - slack), rule, given.options)
                trial = Trial(given, [phase], settings, given.start)
                await trial.play(most / 3)
                if trial.forecast(GOAL) <= 3 * most and await trial.play(most - 1) == "converged":
                    fewest = most = trial.rounds
    return fewest


def fine_slacks(modes):
    """Values of 1 − θ from 1/2, stable or not, down to 0.01 or that of the smallest radius."""
    count = 2 * math.log2(0.5 / (1 - modes.best_theta()))
    return 0.5 / 2 ** (np.arange(min(math.ceil(count), 11) + 1) / 2)


def measure(graph):
    agents = len(graph)
    lasso = em.Scenario(graph, em.problems.lasso(agents, dim=16, rows=10), tolerance=1e-8)
    ours = rounds_needed(lasso)
    shares = 2 ** (np.arange(5, -12, -1) / 2)
    report = em.analyze(graph)
    rules = ["out-degree"]
    if np.ptp(report.stationary) > 1e-9:
        rules += [f"balanced:{sweeps}" for sweeps in (3, 30, 1000)]
    if max(degree for _, degree in graph.out_degree) > 1:
        rules += [f"optimized:{horizon}" for horizon in (4, 16, 64)]
    best = min(ours, trio.run(sweep, lasso, rules, fine_slacks, shares, min(ours, ROUNDS)))
    others = em.problems.quadratic_program, em.problems.geometric_median
    return [
        agents,
        report.radius,
        agents * report.stationary.min(),
        trio.run(sweep, lasso, ["out-degree"], lambda _: [0.5], shares, ROUNDS),
        ours,
        best,
        ours / best,
        *(rounds_needed(replace(lasso, problem=make(agents, dim=16))) for make in others),
    ]


def shown(rounds):
    return "diverged" if math.isnan(rounds) else "none" if math.isinf(rounds) else f"{rounds:,.0f}"


def main(folder=None):
    print(
        "| network | agents | radius | least w | published | chosen | fine sweep | ratio "
        "| QP | median |\n|---|" + "--:|" * 9
    )
    ratios, remarks = [], []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", em.GuaranteeWarning)
        for name, graphs in networks(folder):
            rows = np.array([measure(graph) for graph in graphs])
            agents, radius, weight, *lasso, ratio, qp, median = np.median(rows, axis=0)
            cells = [name, f"{agents:.0f}", f"{radius:.3f}", f"{weight:.2g}", *map(shown, lasso)]
            cells += [f"{ratio:.2f}", shown(qp), shown(median)]
            print(f"| {' | '.join(cells)} |", flush=True)
            ratios.append(ratio)
            if len(rows) > 1:
                worst = rows.max(axis=0)
                remarks.append(
                    f"{name}: the published method converges on {np.isfinite(rows[:, 3]).sum()}. "
                    f"Worst: chosen {shown(worst[4])}, ratio {worst[6]:.2f}, "
                    f"QP {shown(worst[7])}, median {shown(worst[8])}."
                )
    print(f"\nMedian ratio: {statistics.median(ratios):.2f}", *remarks, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:2])
