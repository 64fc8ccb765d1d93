"""The README's figure: a network where the published settings diverge, and chosen ones do not."""

import warnings

import matplotlib.pyplot as plt
from common import command_line, report, run, save

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.events import Crash, Recover


def main() -> None:
    options = command_line(__doc__, "overview.png")
    graph = em.topologies.random(5 if options.quick else 12, degree=2, seed=2)
    problem = em.problems.lasso(
        len(graph), data="diabetes", standardize=True, intercept=True, penalty=50
    )
    scenario = em.Scenario(graph, problem, rounds=30 if options.quick else 1000, tolerance=1e-8)
    chosen = run(scenario)
    start, end = (10, 20) if options.quick else (70, 170)
    crashed = run(scenario, events=[Crash(start, agent=3), Recover(end, agent=3)])
    warnings.simplefilter("ignore", em.GuaranteeWarning)  # to diverge is the point
    published = run(scenario, algorithm=PGExtraPush(1e-5), rounds=crashed.rounds)
    traces = {
        "chosen settings": chosen,
        "chosen settings, with a crash": crashed,
        "published settings, tiny step": published,
    }
    report(traces)

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 4), width_ratios=(4, 5), layout="constrained"
    )
    em.analyze(graph).plot_network(ax=left)
    left.set_title(f"{len(graph)} agents on a directed network")
    em.plots.convergence(traces, ax=right).set_title(
        "PG-ExtraPush fits a lasso to the diabetes data"
    )
    right.get_legend().remove()
    entries = right.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower right", ncols=3, frameon=False, handlelength=3)
    save(figure, options.file)


if __name__ == "__main__":
    main()
