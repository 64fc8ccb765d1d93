"""Two things that the paper's experiments cannot show: a network on which the published method
diverges, and a wrong limit, which an error measured from the last iterate hides."""

import warnings
from itertools import count, islice

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from common import IN_ASCII, at_steps, command_line, paper_network, report, run, save

import emulator as em
from emulator.algorithms import PGExtraPush


class WrongProxStep(PGExtraPush):
    """An easy mistake: the prox takes α in place of α/w."""

    def update(self, state, mixed, local):
        m, w = mixed
        x = local.prox((m - state.y - self.step * local.gradient(state.x)) / w, self.step)
        state.y += (state.z - m) / 2
        state.x, state.z, state.w = x, w * x, w


def count_unstable(draws: int) -> None:
    """How often a random network of ten agents makes small steps diverge."""
    print(f"The other scripts' network has radius {em.analyze(paper_network()).radius:.3f}")
    for density in (0.2, 0.3, 0.5):
        graphs = (nx.gnp_random_graph(10, density, seed, directed=True) for seed in count())
        connected = islice(filter(nx.is_strongly_connected, graphs), draws)
        unstable = sum(em.analyze(graph).radius > 1 for graph in connected)
        print(f"Arc probability {density}: {unstable} of {draws} networks have a radius above 1")


def try_selfish_weights(ring: nx.DiGraph) -> None:
    """The paper advises that agents keep more for themselves."""
    onward = nx.to_numpy_array(ring).T
    for kept in (0.9, 0.99):
        radius = em.analyze(ring, kept * np.eye(len(ring)) + (1 - kept) * onward).radius
        print(f"If each agent of the ring keeps {kept:.0%}, the radius is {radius:.3f}")


def main() -> None:
    options = command_line(__doc__, "paper-limits.png")
    dim, rows, rounds = (8, 6, 200) if options.quick else (256, 150, 2000)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    ring = nx.cycle_graph(10, nx.DiGraph)
    print(str(em.analyze(ring)).translate(IN_ASCII), end="\n\n")
    try_selfish_weights(ring)
    count_unstable(5 if options.quick else 200)
    problem = em.problems.lasso(agents=10, dim=dim, rows=rows)
    scenario = em.Scenario(ring, problem, rounds=rounds, tolerance=1e-10)
    warnings.simplefilter("ignore", em.GuaranteeWarning)  # the analysis has said it already
    traces = at_steps(scenario, [0.001, 0.038, 0.2])
    chosen = run(scenario)
    traces["chosen: α = {step:.2g}, θ = {theta:.3g}".format_map(chosen.settings)] = chosen
    report(traces)
    em.plots.convergence(traces, ax=left).set_title("Lasso on a directed ring of 10")

    median = em.problems.geometric_median(agents=10, dim=dim)
    wrong = run(em.Scenario(paper_network(), median, WrongProxStep(10), rounds=150))
    em.plots.convergence({"from the optimum": wrong}, ax=right)
    unit = np.sqrt(10) * np.linalg.norm(wrong.optimum)
    flattering = np.linalg.norm(wrong.x[:-1] - wrong.final, axis=(1, 2)) / unit
    right.plot(flattering, "--", color="black", label="from the last iterate")
    right.legend(fontsize="small")
    right.set_title("The median, with a mistake in the method")
    print(
        f"With the mistake, the relative error in round 100 is "
        f"{wrong.metrics['relative_error'][100]:.2g} from the optimum, and {flattering[100]:.1e} "
        "from the last iterate."
    )
    save(figure, options.file)


if __name__ == "__main__":
    main()
