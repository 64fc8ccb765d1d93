"""Ways to play a schedule: actors or batches, in one process or on MPI ranks."""

from emulator.engines.actors import ActorEngine
from emulator.engines.base import Engine
from emulator.engines.batched import BatchedEngine
from emulator.engines.mpi import MPIBatchedEngine, MPIEngine

ENGINES: dict[str, type[Engine]] = {"actors": ActorEngine, "batched": BatchedEngine}
ENGINES |= {"mpi": MPIEngine, "mpi-batched": MPIBatchedEngine}
