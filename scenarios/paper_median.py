"""The paper's section 5.1: the geometric median, by P-ExtraPush and by Subgradient-Push."""

import numpy as np
from common import (
    against_rounds,
    at_steps,
    best_subgradient_push,
    command_line,
    paper_network,
    report,
    save,
)

import emulator as em


def main() -> None:
    options = command_line(__doc__, "paper-median.png")
    dim, rounds, tries = (16, 40, 2) if options.quick else (256, 1000, 21)
    problem = em.problems.geometric_median(agents=10, dim=dim)
    scenario = em.Scenario(paper_network(), problem, rounds=rounds, tolerance=1e-10)
    traces = at_steps(scenario, [0.1, 1, 10, 100])
    traces |= best_subgradient_push(scenario, np.geomspace(0.1, 10, tries))
    report(traces)
    save(against_rounds(traces, "Geometric median"), options.file)


if __name__ == "__main__":
    main()
