"""Two MPI ranks against one, on a scenario whose gradients are most of the work."""

import os
import subprocess
import sys
import time
from pathlib import Path

from scale import mark_first_round

AGENTS, DIM, ROWS, ROUNDS, REPEATS = 16, 256, 2000, 4000, 3


def measure():
    """Seconds for the whole of `run` and for its rounds alone, and a hash of the result."""
    import hashlib

    from mpi4py import MPI

    import emulator as em

    problem = em.problems.logistic(AGENTS, dim=DIM, rows=ROWS)
    algorithm = em.algorithms.PGExtraPush(0.1, theta=0.85)
    topology = em.topologies.exponential(AGENTS)
    scenario = em.Scenario(topology, problem, algorithm, ROUNDS, record_every=100)
    marks, began = mark_first_round(), time.perf_counter()
    trace = em.run(scenario, engine="mpi", progress=False)
    assert trace.rounds == ROUNDS
    if MPI.COMM_WORLD.rank == 0:
        ended = time.perf_counter()
        print(ended - began, ended - marks[0], hashlib.sha256(trace.final.tobytes()).hexdigest())


def main():
    if sys.platform == "linux":
        os.environ.update(HYDRA_IFACE="lo", UCX_TLS="self,sm", FI_TCP_IFACE="lo")
    mpiexec, seconds, hashes = Path(sys.executable).with_name("mpiexec"), {1: [], 2: []}, set()
    for ranks in [1, 2] * REPEATS:
        command = [mpiexec, "-n", str(ranks), sys.executable, __file__, "measure"]
        *taken, digest = subprocess.check_output(command).split()
        seconds[ranks].append([*map(float, taken)])
        hashes.add(digest)
    assert len(hashes) == 1
    print("| part | one rank, s | two ranks, s | speed-up |\n|---|---|---|---|")
    for column, part in enumerate(["the whole run", "its rounds"]):
        one, two = (min(taken[column] for taken in seconds[ranks]) for ranks in (1, 2))
        print(f"| {part} | {one:.1f} | {two:.1f} | {one / two:.2f}× |")


if __name__ == "__main__":
    measure() if sys.argv[1:] else main()
