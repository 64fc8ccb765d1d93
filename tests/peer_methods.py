"""Users' methods that hear each neighbour, and a scenario that puts them through everything."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from helpers import lasso_objectives

import emulator as em
from emulator.algorithms import PeerAlgorithm, State
from emulator.events import Corrupt, Crash, Cut, Join, Leave, Recover, Repair, Rewire


@dataclass(frozen=True)
class Moody(PeerAlgorithm):
    """Who gets how many numbers depends on the iterates and on draws. It remembers much."""

    def start(self, x, local):
        shared = np.zeros(len(x))
        return State(x=x, heard={}, one=shared, same=shared, told=[], count=np.int32(0))

    def send(self, state, local):
        if local.random() < 0.2:
            return None
        large = np.flatnonzero(np.abs(state.x) >= local.random() * np.abs(state.x).max())
        if local.random() < 0.5:
            return large, state.x[large], 1
        return dict.fromkeys(local.receivers[::2], (large, state.x[large], 2))

    def update(self, state, inbox, local):
        for name, (indices, values, _) in inbox.items():
            state.heard.setdefault(name, state.x.copy())[indices] = values
        state.one += 1e-3
        middle = np.mean([state.x, *state.heard.values()], axis=0) + state.same * len(state.told)
        for _ in range(1 + len(inbox) % 2):
            middle = local.prox(middle - self.step * local.gradient(middle), self.step)
        state.x, state.count = middle, state.count + 1

    def neighbours_changed(self, state, local):
        state.told.append((local.round, frozenset(local.senders)))
        state.heard = {name: x for name, x in state.heard.items() if name in local.senders}


def eventful(rounds, algorithm=None, asynchronous=True, labels=range(6), **changes):
    a, b, c, d, e, f = labels
    wheel, ring = nx.wheel_graph(labels), nx.cycle_graph(labels)
    events = [Cut(4, (a, b)), Corrupt(6, c, "noise"), Crash(8, d), Repair(11, (a, b))]
    events += [Recover(14, d), Leave(17, e), Join(21, e), Rewire(25, [wheel, ring]), Recover(35, c)]
    settings = {
        "links": em.Links(0.02, 0.01, 2000, loss=0.2, burst=2, on_loss="drop", noise=1e-3),
        "timing": em.Timing(0.01, 0.5, asynchronous, per_row=1e-3),
        "events": [*events, Corrupt(40, f)],
        "advice": False,
    }
    problem = em.Problem(lasso_objectives(dim=3))
    return em.Scenario(wheel, problem, algorithm or Moody(0.1), rounds, **settings | changes)
