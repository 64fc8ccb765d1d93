"""The paper's section 5.3: a quadratic program in which each agent has its own constraint."""

from common import (
    against_rounds,
    at_steps,
    command_line,
    critical_step,
    paper_network,
    report,
    save,
)

import emulator as em


def main() -> None:
    options = command_line(__doc__, "paper-quadratic.png")
    dim, rounds = (8, 40) if options.quick else (256, 3000)
    problem = em.problems.quadratic_program(agents=10, dim=dim)
    scenario = em.Scenario(paper_network(), problem, rounds=rounds, tolerance=1e-10)
    critical = critical_step(scenario, options.quick)
    # The paper's "proper" step is 4/5.5 of its critical one.
    shares = (0.1, 0.3, 4 / 5.5, 1.1)
    traces = at_steps(scenario, [float(f"{share * critical:.2g}") for share in shares])
    report(traces)
    save(against_rounds(traces, "Quadratic program"), options.file)


if __name__ == "__main__":
    main()
