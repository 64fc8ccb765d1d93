"""Ways to run the agents: actors or batches, in one process or on MPI ranks."""

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.base import BaseAlgorithm
from emulator.engines.actors import ActorEngine
from emulator.engines.base import Engine
from emulator.engines.batched import BatchedEngine
from emulator.engines.mpi import MPIBatchedEngine, MPIEngine
from emulator.engines.mpi_peers import MPIPeerEngine, MPIPeerLoop
from emulator.engines.peers import PeerEngine, PeerLoop

ENGINES: dict[str, type[Engine]] = {"actors": ActorEngine, "batched": BatchedEngine}
ENGINES |= {"mpi": MPIEngine, "mpi-batched": MPIBatchedEngine}
_FOR_PEERS: dict[str, type[Engine]] = {"actors": PeerEngine, "batched": PeerLoop}
_FOR_PEERS |= {"mpi": MPIPeerEngine, "mpi-batched": MPIPeerLoop}


def engine_for(algorithm: BaseAlgorithm, name: str) -> type[Engine]:
    return (_FOR_PEERS if isinstance(algorithm, PeerAlgorithm) else ENGINES)[name]
