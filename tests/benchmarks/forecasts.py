"""The forecast of `analyze` beside a run with chosen settings, and what four new arcs do to a ring.

    python tests/benchmarks/forecasts.py [FOLDER]

The networks are those of `topologies.py`, and FOLDER holds the real ones.
"""

import sys
import warnings

from topologies import networks, rounds_needed, shown

import emulator as em


def lasso_rounds(graph):
    problem = em.problems.lasso(len(graph), dim=16, rows=10)
    return rounds_needed(em.Scenario(graph, problem, tolerance=1e-8))


def main(folder=None):
    warnings.simplefilter("ignore", em.GuaranteeWarning)
    print("| network | forecast over the run's rounds |\n|---|--:|")
    for name, graphs in networks(folder):
        ratios = [em.analyze(graph).forecast / lasso_rounds(graph) for graph in graphs]
        span = dict.fromkeys(f"{ratio:.2f}" for ratio in (min(ratios), max(ratios)))
        print(f"| {name} | {' to '.join(span)} |", flush=True)
    ring = em.topologies.ring(100)
    before = em.analyze(ring)
    print("\n| ring of 100 | forecast | rounds |\n|---|--:|--:|")
    print(f"| as it is | {before.forecast:,} | {shown(lasso_rounds(ring))} |")
    ring.add_edges_from(before.suggest_arcs(4))
    print(
        f"| with 4 suggested arcs | {em.analyze(ring).forecast:,} | {shown(lasso_rounds(ring))} |"
    )


if __name__ == "__main__":
    main(*sys.argv[1:2])
