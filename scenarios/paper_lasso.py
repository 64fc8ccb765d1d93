"""The paper's section 5.2: ℓ1-regularized least squares, by PG-ExtraPush and Subgradient-Push."""

import numpy as np
from common import (
    against_rounds,
    at_steps,
    best_subgradient_push,
    command_line,
    critical_step,
    paper_network,
    report,
    save,
)

import emulator as em


def main() -> None:
    options = command_line(__doc__, "paper-lasso.png")
    dim, rows, rounds, tries = (8, 6, 40, 2) if options.quick else (256, 150, 1000, 21)
    problem = em.problems.lasso(agents=10, dim=dim, rows=rows)
    scenario = em.Scenario(paper_network(), problem, rounds=rounds, tolerance=1e-10)
    critical = critical_step(scenario, options.quick)
    near = [float(f"{share * critical:.2g}") for share in (0.9, 1.1)]
    traces = at_steps(scenario, [0.01, 0.038, 0.1, *near])
    traces |= best_subgradient_push(scenario, np.geomspace(0.02, 2, tries))
    report(traces)
    save(against_rounds(traces, "ℓ1-regularized least squares"), options.file)


if __name__ == "__main__":
    main()
