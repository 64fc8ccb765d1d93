"""A scenario with every kind of state to save."""

import networkx as nx
import numpy as np

import emulator as em
from emulator.events import Crash, Cut, Heal, Join, Leave, Partition, Recover, Repair


def objective(agent):
    # Small whole numbers, so that the data is the same on every machine.
    B = (np.arange(12).reshape(4, 3) ** 2 + agent) % 5 - 2.0
    return em.Objective(em.smooth.LeastSquares(B, np.arange(4.0) - agent), em.prox.L1(0.25))


def stormy(rounds, asynchronous=True, period=40, **changes):
    graph = nx.DiGraph((i, (i + hop) % 6) for i in range(6) for hop in (1, 2))
    events = [
        Cut(1 * period, (0, 1)),
        Crash(2 * period, 3),
        Recover(2 * period + 9, 3),
        Partition(3 * period, [[0, 2, 4]]),
        Heal(3 * period + 9),
        Leave(4 * period, 5),
        Join(5 * period, "new", objective(7), sends_to=[0], receives_from=[4]),
        Repair(6 * period, (0, 1)),
    ]
    settings = {
        "problem": em.Problem.per_agent(objective, 6),
        "algorithm": em.algorithms.ProxPushDIGing(0.002),
        "links": em.Links(0.02, 0.01, 20_000, 0.3, 2, "carry"),
        "timing": em.Timing(0.01, 0.3, asynchronous),
        "events": events,
    }
    return em.Scenario(graph, rounds=rounds, **(settings | changes))
