"""Agents crash, recover, leave and join. Each leave or join moves the optimum."""

from dataclasses import replace

from common import against_time_and_bytes, command_line, report, run, save, save_animation

import emulator as em
from emulator.events import Crash, Join, Leave, Recover


def main() -> None:
    options = command_line(__doc__, "churn.png", "churn.gif")
    # Of thirteen objectives from one model, the last is the newcomer's.
    *founders, newcomer = em.problems.lasso(agents=13, dim=32, rows=20).objectives
    scenario = em.Scenario(
        em.topologies.exponential(12),
        em.Problem(founders),
        rounds=250 if options.quick else 5000,
        tolerance=1e-8,
        links=em.Links(latency="20 ms", bandwidth="1 Mbit/s"),
        timing=em.Timing(compute="5 ms"),
    )
    events = [
        Crash(30, 3),
        Recover(80, 3),
        Leave(160, 7),
        Join(240, 12, newcomer, sends_to=[0, 4, 8], receives_from=[2, 6, 10]),
    ]
    churning = replace(scenario, events=events)
    traces = {"with churn": run(churning), "without": run(scenario)}
    report(traces)
    save(against_time_and_bytes(traces), options.files[0])
    save_animation(traces["with churn"], churning, options.files[1], options.quick)


if __name__ == "__main__":
    main()
