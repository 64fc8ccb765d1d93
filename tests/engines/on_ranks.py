"""What each rank runs for test_mpi.py. Any failed assertion ends it with an error."""

import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import run, small, web
from mpi4py import MPI
from peer_methods import Moody, eventful
from stormy import objective, stormy
from with_options import OPTIONS, with_options

import emulator as em
from emulator.engines import communicator, spread
from emulator.testing import assert_same_run

comm = MPI.COMM_WORLD
communicator._EAGER_SECONDS = 0  # a rank that waits leaves its core to other tests


def own_share(scenarios, engine):
    """All ranks run all scenarios, and then each checks some of them, with their traces."""
    return [(scenario, run(scenario, engine)) for scenario in scenarios][comm.rank :: comm.size]


def same_bits(folder, patch):
    warnings.simplefilter("ignore", em.GuaranteeWarning)
    graphs = [em.topologies.ring(6), em.topologies.exponential(6)]
    scenarios = [
        small(algorithm=em.algorithms.PGExtraPush(), rounds=5000, tolerance=1e-8),
        small(graphs, links=em.Links(loss=0.2, on_loss="drop"), weights="balanced:2", rounds=20),
        small(em.topologies.ring(2)),
        *(with_options(name, 30) for name in OPTIONS),
        stormy(80, asynchronous=False, period=10),
        stormy(80, period=10),
    ]
    for scenario, trace in own_share(scenarios, "mpi"):
        single = run(scenario)
        assert_same_run(trace, single)
        assert trace.links.equals(single.links)

    # Plain pickle cannot send a class that is made in a function.
    class Halved(em.compression.Compressor):
        def compress(self, vector, random):
            return vector / 2

        def size(self, length):
            return 4 * length

    own = small(compression=Halved(gamma=0.5), rounds=10)
    assert_same_run(run(own, "mpi"), run(own))

    scenario = stormy(80, period=10)
    run(stormy(23, period=10), "mpi", out=folder / "run")
    assert_same_run(em.resume(folder / "run", scenario, progress=False), run(scenario))
    with pytest.raises(em.InputError, match="already holds"):
        run(scenario, "mpi", out=folder / "run")

    made = set()
    problem = em.Problem.per_agent(lambda i: made.add(i) or objective(i), 6, dim=3)
    run(small(problem=problem, algorithm=em.algorithms.PGExtraPush(0.01, 0.8)), "mpi")
    assert comm.rank == 0 or len(made) == 6 // comm.size

    buffers, wait = [], communicator._wait
    patch.setattr(communicator, "_wait", lambda some: (buffers.append(len(some)), wait(some)))
    run(small(em.topologies.complete(6), rounds=50), "mpi")
    assert buffers.count(2 * (comm.size - 1)) == 50


class Site:
    """A label that is another object on each rank."""


def peers(folder, patch):
    warnings.simplefilter("ignore", em.GuaranteeWarning)
    events = [em.events.Corrupt(2, 0, lambda v: -2 * v), em.events.Corrupt(4, 5, "noise")]
    lying = small(events=events, rounds=10, advice=False)
    assert_same_run(run(lying, "mpi"), run(lying))
    np.testing.assert_allclose(run(lying, "mpi-batched").x, run(lying).x, atol=1e-12)
    for engine, scenario in (
        ("mpi", eventful(45, labels=[Site() for _ in range(6)])),
        ("mpi-batched", eventful(45, em.algorithms.ADMM(1), asynchronous=False)),
        ("mpi", small(em.topologies.ring(2), algorithm=Moody(0.1), rounds=9)),
    ):
        single, out = run(scenario), folder / f"{engine}-{scenario.rounds}"
        run(replace(scenario, rounds=7), engine, out=out)
        assert_same_run(em.resume(out, scenario, progress=False), single)

    plants = [em.Objective(em.smooth.Quadratic([[0]], [i]), em.prox.Box(0, 2)) for i in range(6)]
    for problem in (em.problems.tracking(6, every=2), em.Problem.coupled(plants, [1] * 6, 5)):
        scenario = small(problem=problem, events=[em.events.Leave(3, 1)], rounds=8)
        assert_same_run(run(scenario, "mpi"), single := run(scenario))
        np.testing.assert_allclose(run(scenario, "mpi-batched").metrics, single.metrics, atol=1e-9)

    class Failing(Moody):
        def update(self, state, inbox, local):
            return 1 / 0 if local.name > 3 and local.round == 2 else None

    for engine in ("mpi", "mpi-batched"):
        with pytest.raises(ZeroDivisionError) as caught:
            run(small(algorithm=Failing(0.1)), engine)
        assert caught.value.__notes__ == ["Raised by agent 4 in round 3"]


def batches(folder, patch):
    warnings.simplefilter("ignore", em.GuaranteeWarning)
    graphs = [em.topologies.ring(6), em.topologies.exponential(6)]
    scenarios = [
        small(algorithm=em.algorithms.PGExtraPush(), rounds=5000, tolerance=1e-8),
        small(graphs, links=em.Links(loss=0.2, on_loss="drop", noise=0.01), rounds=20),
        small(em.topologies.ring(2)),
        *(with_options(name, 30) for name in OPTIONS),
        stormy(80, asynchronous=False, period=10),
        stormy(80, period=10),
    ]
    for scenario, trace in own_share(scenarios, "mpi-batched"):
        single = run(scenario, "batched")
        np.testing.assert_allclose(trace.x, single.x, rtol=1e-8, atol=1e-10)
        assert trace.links.equals(single.links)
    scenario = stormy(80, period=10)
    run(stormy(23, period=10), "mpi-batched", out=folder / "run")
    resumed = em.resume(folder / "run", scenario, progress=False)
    assert_same_run(resumed, run(scenario, "mpi-batched"))

    sizes, exchange = [], communicator.Communicator.exchange

    def counted(ranks, outgoing, incoming):
        sizes.append(sum(map(len, outgoing.values())))
        exchange(ranks, outgoing, incoming)

    patch.setattr(communicator.Communicator, "exchange", counted)
    run(small(em.topologies.ring(30), rounds=3), "mpi-batched")
    assert sizes == [5] * 3  # the one boundary agent's z and w

    def gradient(x):
        if comm.rank == comm.size - 1 and len(sizes) == 10:
            raise ZeroDivisionError
        return x - 1

    with pytest.raises(ZeroDivisionError) as caught:
        run(small(problem=em.Problem([em.Objective(gradient)] * 6, optimum=[1.0])), "mpi-batched")
    assert "Raised in round 7" in caught.value.__notes__

    class Silent(em.algorithms.PGExtraPush):
        def send(self, state, local):
            return super().send(state, local) if local.round < 2 else ()

    for engine in ("mpi", "mpi-batched"):
        with pytest.raises(em.InputError, match=r"now has \[\]"):
            run(small(algorithm=Silent(0.1)), engine)


def reductions(folder, patch):
    patch.setattr(spread, "_LARGE_NUMBERS", 0)
    problems, B = em.problems, np.random.default_rng(0).normal(size=(30, 3))
    terms = [em.prox.Box(-1, 0.2), em.prox.Ball(2), em.prox.GroupLasso(0.3, [[0, 1]])] * 2
    mixed = [em.Objective(em.smooth.Huber(B[i::6], B[i::6, 0]), terms[i]) for i in range(6)]
    for problem in [
        problems.logistic(6, dim=4, rows=20),
        problems.lasso(6, dim=4, rows=8),
        problems.logistic(6, dim=1300, rows=3, penalty=0, ridge=1.0),
        problems.softmax(6, dim=3, rows=20, ridge=0.1),
        problems.quadratic_program(6, dim=4),
        problems.geometric_median(6, dim=3),
        em.Problem(mixed),
        em.Problem([em.Objective(lambda x: x - 1)] * 6, dim=2),
    ]:
        events = [em.events.Leave(5, 2)]
        scenario = small(problem=problem, algorithm=em.algorithms.PGExtraPush(0.001, 0.8))
        scenario = replace(scenario, rounds=10, events=events)
        trace, single = run(scenario, "mpi-batched"), run(scenario, "batched")
        np.testing.assert_allclose(trace.optimum, single.optimum, atol=1e-9)
        np.testing.assert_allclose(trace.metrics, single.metrics, rtol=1e-7, atol=1e-9)

    # Choosing settings and finding the optimum make no rank keep another's objectives.
    source, made = problems.logistic(6, dim=4, rows=20).objectives, []
    problem = em.Problem.per_agent(lambda i: made.append(i) or source[i], 6, dim=4)
    scenario = em.Scenario(web(), problem, tolerance=1e-8, precondition=False)
    for engine in ("mpi", "mpi-batched"):
        made.clear()
        assert run(scenario, engine).status == "converged"
        assert len(set(made) - {0}) <= 6 // comm.size


def failing(how):
    calls = []

    def fail():
        if how.startswith("exits"):
            sys.exit("the sensor fell over")
        raise ZeroDivisionError("the sensor fell over")

    def gradient(x):
        calls.append(None)
        if comm.rank == comm.size - 1 and len(calls) == 50:
            if how == "dies":
                print("dying in mid-run", flush=True)
                os._exit(9)
            fail()
        return x - 1

    def make(agent):
        if how == "exits-at-start" and comm.rank:
            fail()
        return em.Objective(gradient)

    problem = em.Problem.per_agent(make, 6, dim=2, optimum=[1.0, 1.0])
    scenario = small(problem=problem, rounds=10**6)
    run("no scenario" if how == "stays-away" and comm.rank else scenario, "mpi")
    print("the run returned", flush=True)


def among_a_scripts_own_work():
    class Node:
        """Pickle cannot name this class, and a copy would not equal the original."""

    graph = nx.relabel_nodes(web(), {agent: Node() for agent in range(5)})
    own = np.full(3 * 5 + 1, 7.0)  # as long as the engine's buffer might be
    request = comm.Isend(own, 0, tag=0) if comm.rank == 1 else None
    trace = run(small(graph), "mpi")
    assert_same_run(trace, run(small(graph)))
    assert trace.agents == list(graph)
    if comm.rank == 0:
        comm.Recv(received := np.zeros_like(own), 1)
        assert (received == own).all()
    elif request is not None:
        request.Wait()
    MPI.Finalize()


def in_small_pieces():
    sizes, pieces = [], communicator._pieces

    def measured(*parts):
        for piece in pieces(*parts):
            sizes.append(piece.nbytes)
            yield piece

    communicator._pieces, communicator._PIECE_BYTES, communicator._LARGE_BYTES = measured, 100, 64
    scenario = stormy(40, period=5)
    assert_same_run(run(scenario, "mpi"), run(scenario))
    assert max(sizes) == 100


def script(folder, patch):
    with pytest.raises(SystemExit):
        failing("exits-at-start")
    in_small_pieces()
    among_a_scripts_own_work()


# A launch costs more than most parts, so it plays several, and names those that all ranks passed.
PARTS = {part.__name__: part for part in (same_bits, batches, peers, reductions, script)}
is_first = comm.rank == 0
for name in sys.argv[2:]:
    if name in PARTS:
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            PARTS[name](Path(sys.argv[1], name), patch)
        if not MPI.Is_finalized():
            communicator.world().meet()
        if is_first:
            print(name, flush=True)
    else:
        failing(name)
