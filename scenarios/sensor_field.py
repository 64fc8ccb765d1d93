"""Sensors on slow radios, whose links lose more the longer they are: three answers to loss."""

import math
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
from common import against_time_and_bytes, command_line, report, run, save, save_animation

import emulator as em
from emulator.algorithms import PGExtraPush, ProxPushDIGing


def field(side: int) -> nx.DiGraph:
    """A rough grid. Radios differ in reach, so some links go one way only."""
    random, graph = np.random.default_rng(0), nx.DiGraph()
    places = [random.normal(cell, 0.15) for cell in np.ndindex(side, side)]
    graph.add_nodes_from((sensor, {"pos": tuple(place)}) for sensor, place in enumerate(places))
    for sender, reach in enumerate(random.uniform(1.4, 2.0, len(places))):
        for receiver, place in enumerate(places):
            if 0 < (distance := math.dist(places[sender], place)) < reach:
                graph.add_edge(sender, receiver, loss=0.5 * (distance / reach) ** 2)
    return graph


def main() -> None:
    options = command_line(__doc__, "sensor-field.png", "sensor-field.gif")
    graph = field(3 if options.quick else 5)
    radio = em.Links(latency="5 ms", bandwidth="250 kbit/s", burst=2)
    scenario = em.Scenario(
        graph,
        em.problems.lasso(agents=len(graph), dim=16, rows=10),
        rounds=30 if options.quick else 1500,
        tolerance=1e-8,
        links=radio,
        timing=em.Timing(compute="2 ms"),
    )
    resent = run(scenario)
    carry, drop = replace(radio, on_loss="carry"), replace(radio, on_loss="drop")
    tracked = run(scenario, algorithm=ProxPushDIGing(), links=carry)
    traces = {"PG-ExtraPush, resend": resent, "ProxPushDIGing, carry": tracked}
    # The settings that served under resend, now outside the method's guarantees on purpose.
    warnings.simplefilter("ignore", em.GuaranteeWarning)
    settings = resent.settings
    same = replace(
        scenario,
        algorithm=PGExtraPush(settings["step"], settings["theta"]),
        weights=settings["weights"],
        rounds=max(resent.rounds, tracked.rounds),
    )
    traces["PG-ExtraPush, carry"] = run(same, links=carry)
    traces["PG-ExtraPush, drop"] = run(same, links=drop)
    report(traces)
    save(against_time_and_bytes(traces), options.files[0])
    save_animation(tracked, scenario, options.files[1], options.quick)


if __name__ == "__main__":
    main()
