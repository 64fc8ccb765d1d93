"""The paper's section 5.4: ℓq-regularized least squares, which is not convex, for three q."""

import matplotlib.pyplot as plt
import numpy as np
from common import at_steps, command_line, paper_network, report, save, sweep_steps

import emulator as em
from emulator.algorithms import PGExtraPush


def main() -> None:
    options = command_line(__doc__, "paper-lq.png")
    dim, rows, rounds, tries = (8, 6, 20, 2) if options.quick else (256, 150, 2500, 21)
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (name, q) in zip(axes, {"0": 0, "1/2": 1 / 2, "2/3": 2 / 3}.items(), strict=True):
        problem = em.problems.lq(agents=10, q=q, dim=dim, rows=rows, penalty=0.5)
        scenario = em.Scenario(
            paper_network(), problem, PGExtraPush(0.1), rounds=rounds, tolerance=1e-10
        )
        table = sweep_steps(scenario, np.linspace(0.05, 0.25, tries))
        converged = table[table["status"] == "converged"].set_index("algorithm.step")["rounds"]
        print(f"q = {name}: {len(converged)} of {tries} steps from 0.05 to 0.25 converge")
        if len(converged):
            print(f"Fastest: alpha = {converged.idxmin():g}, in {converged.min()} rounds")
        # The first three are the paper's best steps for q = 1/2, 0 and 2/3.
        traces = at_steps(scenario, [0.012, 0.035, 0.04, 0.15])
        report(traces)
        em.plots.convergence(traces, ax=ax).set_title(f"q = {name}")
        ax.label_outer()
        ax.get_legend().remove()
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=4, frameon=False, handlelength=3)
    save(figure, options.file)


if __name__ == "__main__":
    main()
