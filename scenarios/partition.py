"""Two clusters lose each other, stall short of the optimum, and reach it once healed."""

from dataclasses import replace

import networkx as nx
from common import against_time_and_bytes, command_line, report, run, save, save_animation

import emulator as em
from emulator.events import Heal, Partition


def clusters() -> nx.DiGraph:
    """Two circles of six agents, who each send to the next two. Three two-way links join them."""
    graph = nx.DiGraph()
    for first, centre in ((0, -1.7), (6, 1.7)):
        for place, pos in nx.circular_layout(range(6), center=(centre, 0)).items():
            graph.add_node(first + place, pos=tuple(pos))
        graph.add_edges_from((first + i, first + (i + hop) % 6) for i in range(6) for hop in (1, 2))
    bridges = [(1, 8), (0, 9), (5, 10)]
    graph.add_edges_from(bridges + [(v, u) for u, v in bridges], latency="60 ms")
    return graph


def main() -> None:
    options = command_line(__doc__, "partition.png", "partition.gif")
    scenario = em.Scenario(
        clusters(),
        em.problems.lasso(agents=12, dim=32, rows=20),
        rounds=140 if options.quick else 5000,
        tolerance=1e-8,
        links=em.Links(latency="10 ms", bandwidth="1 Mbit/s"),
        timing=em.Timing(compute="5 ms"),
    )
    splitting = replace(scenario, events=[Partition(30, [range(6)]), Heal(130)])
    split = run(splitting)
    traces = {"split in two, then healed": split, "never split": run(scenario)}
    report(traces)
    save(against_time_and_bytes(traces), options.files[0])
    save_animation(split, splitting, options.files[1], options.quick)


if __name__ == "__main__":
    main()
