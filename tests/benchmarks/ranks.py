"""Two MPI ranks against one where gradients are most of the work, and the costs of a model."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scale import mark_first_round

AGENTS, DIM, ROWS, ROUNDS, REPEATS = 16, 32, 40_000, 300, 3
RING, WIDTH = 20_000, 16  # the agents and the p that the model's costs are measured with


def heavy(engine):
    """Seconds for the whole of `run` and for its rounds, the largest rank's MiB, and the result."""
    from mpi4py import MPI

    import emulator as em

    problem = em.problems.logistic(AGENTS, dim=DIM, rows=ROWS)
    algorithm = em.algorithms.PGExtraPush(0.1, theta=0.85)
    topology = em.topologies.exponential(AGENTS)
    scenario = em.Scenario(topology, problem, algorithm, ROUNDS, record_every=100)
    marks, began = mark_first_round(), time.perf_counter()
    trace = em.run(scenario, engine=engine, progress=False)
    ended = time.perf_counter()
    peak = max(MPI.COMM_WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    assert trace.rounds == ROUNDS
    if MPI.COMM_WORLD.rank == 0:
        mebibytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        return [ended - began, ended - marks[0], mebibytes, trace.last["relative_error"]]


def costs():
    """Microseconds for one agent's round, for one boundary row, and for one message."""
    import trio

    import emulator as em
    from emulator.engines.mpi import MPIBatchedEngine
    from emulator.running.starting import open_simulation
    from emulator.running.thread import one_blas_thread
    from emulator.scenario.scenario import resolved

    async def seconds(graph):
        problem = em.problems.lasso(len(graph), dim=WIDTH, rows=8)
        scenario = resolved(em.Scenario(graph, problem, em.algorithms.PGExtraPush(0.01, 0.99)))
        async with open_simulation(scenario, "mpi-batched") as simulation:
            engine, spent = simulation.engine, {"exchange": [], "play": []}
            assert isinstance(engine, MPIBatchedEngine)
            host = engine._rank.host
            exchange, play = host.engine.exchange, host.engine.play_with

            def timed(name, function):
                def call(*arguments):
                    began = time.perf_counter()
                    function(*arguments)
                    spent[name].append(time.perf_counter() - began)

                return call

            host.engine.exchange = timed("exchange", exchange)
            host.engine.play_with = timed("play", play)

            async def work():
                simulation.begin(scenario.start)
                for _ in range(10):
                    await simulation.advance(20)
                # The quickest exchanges are those that did not wait for the other rank.
                rows = sum(map(len, host._rows_out.values()))
                working = (sum(spent["play"]) - sum(spent["exchange"])) / 200
                return working / (len(graph) / 2), np.quantile(spent["exchange"], 0.1), rows

            return await engine.lead(work)

    with one_blas_thread():
        _, message, few = trio.run(seconds, em.topologies.ring(4))
        agent, exchange, many = trio.run(seconds, em.topologies.random(RING, degree=4))
    if os.environ["PMI_RANK"] == "0":
        return [1e6 * agent, 1e6 * (exchange - message) / (many - few), 1e6 * message]


def on_ranks(ranks, *arguments):
    mpiexec = Path(sys.executable).with_name("mpiexec")
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__, *arguments]
    return json.loads(subprocess.check_output(command))


def main():
    if sys.platform == "linux":
        os.environ.update(HYDRA_IFACE="lo", UCX_TLS="self,sm", FI_TCP_IFACE="lo")
    print(
        "| engine | one rank, s | two ranks, s | speed-up | of the rounds | memory, MiB | share |"
    )
    print("|---" * 7 + "|")
    for engine in ("mpi-batched", "mpi"):
        pairs = [[on_ranks(ranks, engine) for ranks in (1, 2)] for _ in range(REPEATS)]
        one, two = np.transpose(pairs, (1, 2, 0))
        np.testing.assert_allclose(one[3], two[3], atol=1e-9)
        times = [", ".join(f"{value:.1f}" for value in side[0]) for side in (one, two)]
        gains = [", ".join(f"{gain:.1f}" for gain in one[part] / two[part]) for part in (0, 1)]
        memory = f"{one[2].max():,.0f}, {two[2].max():,.0f} | {two[2].max() / one[2].max():.0%}"
        print(f"| {engine} | {' | '.join(times + gains)} | {memory} |", flush=True)
    agent, row, message = on_ranks(2, "costs")
    print(f"\nµs: {agent:.2g} per agent, {row:.2g} per boundary row, {message:.2g} per message")


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    elif result := costs() if sys.argv[1] == "costs" else heavy(sys.argv[1]):
        print(json.dumps(result))
