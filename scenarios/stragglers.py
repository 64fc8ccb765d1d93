"""One agent is slow and all are erratic. Waiting for the slowest, against not waiting at all."""

from dataclasses import replace

from common import against_time_and_bytes, command_line, report, run, save, save_animation

import emulator as em
from emulator.algorithms import ProxPushDIGing


def main() -> None:
    options = command_line(__doc__, "stragglers.png", "stragglers.gif")
    even = em.Scenario(
        em.topologies.exponential(12),
        em.problems.lasso(agents=12, dim=32, rows=20),
        rounds=10 if options.quick else 5000,
        tolerance=1e-8,
        links=em.Links(latency="5 ms"),
        timing=em.Timing(compute="10 ms", spread=0.5),
    )
    graph = even.topology.copy()
    graph.nodes[0]["compute"] = "50 ms"
    slowed = replace(even, topology=graph)
    tracking = replace(slowed, algorithm=ProxPushDIGing())
    unbound = run(tracking, timing=replace(even.timing, asynchronous=True))
    traces = {
        "PG-ExtraPush, no straggler": run(even),
        "PG-ExtraPush, waiting for it": run(slowed),
        "ProxPushDIGing, waiting for it": run(tracking),
        "ProxPushDIGing, asynchronous": unbound,
    }
    report(traces)
    save(against_time_and_bytes(traces), options.files[0])
    save_animation(unbound, slowed, options.files[1], options.quick)


if __name__ == "__main__":
    main()
