"""The ranks of an MPI job, on a communicator that a script's own messages cannot reach.

Three rules keep a rank from waiting for ever. Joint work begins with `meet`, and a rank that exits
comes to one last meeting to say so. A value is pickled before anyone is told to expect it. And a
failure in the midst of a transfer, where the ranks are out of step, aborts the job.
"""

import atexit
import io
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any

import cloudpickle
import numpy as np

from emulator.errors import InputError
from emulator.launcher import launched_rank, launched_ranks

# How long a waiting rank polls before it takes to sleeping between polls.
_EAGER_SECONDS = 0.02
# And how long before it says that it waits for the others to begin.
_PATIENT_SECONDS = 30.0
# Before MPI 4 a count is a 32-bit number, so larger transfers go in pieces.
_PIECE_BYTES = 2**30
# Arrays from this size on are sent from where they lie, without a copy into the pickle.
_LARGE_BYTES = 2**16


class Communicator:
    """Every rank must make the same calls in the same order."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.rank, comm.size
        self._gone: list[int] = []
        self._is_working = False

    def meet(self, value: Any = None) -> list[Any]:
        """Every rank's `value`, which must be small. It fails if a rank has exited instead."""
        values = [] if self._gone else self._all_gather((value,))
        if self._gone:
            error = RuntimeError(
                f"Rank {self._gone[0]} of {self.size} ended without joining this run. "
                "Every rank must make the same calls."
            )
            raise unprinted(error) if self.rank else error
        return [value for (value,) in values]

    @contextmanager
    def working(self) -> Iterator[None]:
        """A stretch of joint work, which no rank can leave on its own."""
        self.meet()
        self._is_working = True
        try:
            yield
        finally:
            self._is_working = False

    def leave(self) -> None:
        """Tell the others that this rank is exiting."""
        if self._is_working:
            self._comm.Abort(1)
        if not self._gone:
            self._all_gather(None)

    def broadcast(self, value: Any = None, common: Sequence[Any] = ()) -> Any:
        """Rank 0's `value`. The objects of `common` do not travel: each rank puts in its own."""
        parts = _pack(value, common) if self.rank == 0 else []
        with self.in_step():
            _wait([self._comm.Ibarrier()])
            sizes = self._comm.bcast([len(part) for part in parts])
            parts = parts or [np.empty(size, np.uint8) for size in sizes]
            for piece in _pieces(*parts):
                self._comm.Bcast(piece)
            return value if self.rank == 0 else _unpack(parts, common)

    def gather(self, value: Any, common: Sequence[Any] = ()) -> list[Any]:
        """On rank 0, every rank's `value`. Elsewhere, nothing."""
        with self.in_step():
            parts = _pack(value, common) if self.rank else []
            _wait([self._comm.Ibarrier()])
            sizes = self._comm.gather([len(part) for part in parts])
            if self.rank:
                _wait([self._comm.Isend(piece, 0) for piece in _pieces(*parts)])
                return []
            values = [value]
            for rank in range(1, self.size):
                parts = [np.empty(size, np.uint8) for size in sizes[rank]]
                _wait([self._comm.Irecv(piece, rank) for piece in _pieces(*parts)])
                values.append(_unpack(parts, common))
            return values

    def exchange(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        """Send a flat array to each of some ranks, and fill one from each of some."""
        requests = []
        for start, arrays in ((self._comm.Isend, outgoing), (self._comm.Irecv, incoming)):
            for peer, array in arrays.items():
                requests += [start(piece, peer) for piece in _pieces(array.view(np.uint8))]
        _wait(requests)

    def swap(self, outgoing: Mapping[int, Any], senders: Iterable[int]) -> list[Any]:
        """Send a value to each of some ranks, and give those of `senders`."""
        with self.in_step():
            sent = {to: np.frombuffer(pickle.dumps(one), np.uint8) for to, one in outgoing.items()}
            sizes = {rank: np.empty(1, np.int64) for rank in senders}
            self.exchange({to: np.array([len(one)], np.int64) for to, one in sent.items()}, sizes)
            received = {rank: np.empty(size[0], np.uint8) for rank, size in sizes.items()}
            self.exchange(sent, received)
            return [pickle.loads(one.data) for one in received.values()]

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """The other ranks could not learn of a failure in this block, so it ends the job."""
        try:
            yield
        except BaseException:
            if self.size > 1:
                traceback.print_exc(file=sys.__stderr__)
                self._comm.Abort(1)
            raise

    def _all_gather(self, value: Any) -> list[Any]:
        _wait([self._comm.Ibarrier()])
        values = self._comm.allgather(value)
        self._gone = [rank for rank, value in enumerate(values) if value is None]
        return values


@contextmanager
def _explaining_a_long_wait() -> Iterator[None]:
    """Until the ranks have a communicator, one that has failed looks like one that is slow."""
    text = (
        f"Rank {launched_rank()} is still waiting for the others to begin the run. If one has "
        "failed, stop the job. Under `python -m mpi4py script.py`, a failure ends all ranks.\n"
    )
    hint = threading.Timer(_PATIENT_SECONDS, os.write, (2, text.encode()))
    hint.start()
    try:
        yield
    finally:
        hint.cancel()
        hint.join()


@cache
def world() -> Communicator:
    """All ranks of the job. The first call starts MPI, unless the script has."""
    try:
        MPI = _started_mpi()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"The mpi engine cannot load mpi4py ({str(error).splitlines()[0]}). "
            'Install it with: pip install ".[mpi]"'
        ) from None
    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise InputError("MPI is not running. Call the run between MPI.Init and MPI.Finalize.")
    # Under another MPI's launcher each process believes itself alone, and would repeat the run.
    if MPI.COMM_WORLD.size == 1 < launched_ranks(with_plain_srun=True):
        raise InputError(
            "mpiexec belongs to another MPI than the one that mpi4py loaded. Use the mpiexec "
            "beside this Python, or uninstall the mpich package to use the system's MPI. "
            "With srun, choose the --mpi option that suits that MPI."
        )
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
        raise InputError(
            "A run calls MPI from a thread of its own, and MPI was started without support for "
            'that. Leave mpi4py.rc.threads on, and its thread_level at "serialized" or "multiple".'
        )
    comm, request = MPI.COMM_WORLD.Idup()
    with _explaining_a_long_wait():
        _wait([request])
    ranks = Communicator(comm)
    # `python -m mpi4py` aborts the job when a rank fails, which a last meeting would hold up.
    if "mpi4py.run" not in sys.modules:
        atexit.register(ranks.leave)
        # A script's own MPI.Finalize comes sooner, and begins by deleting these attributes.
        key = MPI.Comm.Create_keyval(delete_fn=lambda *_: ranks.leave())
        MPI.COMM_SELF.Set_attr(key, None)
    return ranks


def _started_mpi() -> Any:
    """The thread that starts MPI must finalize it, and mpi4py finalizes on the main thread."""
    import mpi4py

    if threading.current_thread() is threading.main_thread() or "mpi4py.MPI" in sys.modules:
        from mpi4py import MPI

        return MPI
    mpi4py.rc.finalize = False
    started: Future[Any] = Future()
    exiting = threading.Event()

    def start_and_finalize() -> None:
        try:
            from mpi4py import MPI
        except BaseException as error:
            started.set_exception(error)
            return
        started.set_result(MPI)
        exiting.wait()
        if MPI.Is_initialized() and not MPI.Is_finalized():
            MPI.Finalize()

    thread = threading.Thread(target=start_and_finalize, name="emulator MPI", daemon=True)
    thread.start()
    atexit.register(thread.join)
    atexit.register(exiting.set)  # the last to be registered is the first to be called
    return started.result()


def portable(error: BaseException) -> BaseException:
    """The exception itself if another process can rebuild it, or else its words."""
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__notes__ = list(getattr(error, "__notes__", []))
        return stand_in
    return error


def unprinted(failure: BaseException) -> BaseException:
    """Every rank raises a failure, so that scripts stay in step, but only rank 0 prints it."""
    if isinstance(failure, SystemExit):
        return failure if isinstance(failure.code, int | None) else SystemExit(1)
    hook = sys.excepthook
    sys.excepthook = lambda kind, error, at: None if error is failure else hook(kind, error, at)
    return failure


def _pack(value: Any, common: Sequence[Any] = ()) -> list[Any]:
    """Arrays of bytes: the pickle, and then the large buffers that it refers to."""
    try:
        return _pack_with(pickle.Pickler, value, common)
    except (pickle.PicklingError, AttributeError):
        # Not at once, since it would also copy a script's classes, which each rank has already.
        return _pack_with(cloudpickle.Pickler, value, common)


def _pack_with(pickler: Any, value: Any, common: Sequence[Any]) -> list[Any]:
    stream, large = io.BytesIO(), []
    places = {id(shared): place for place, shared in enumerate(common)}

    class Packer(pickler):
        def persistent_id(self, part: Any) -> int | None:
            return places.get(id(part))

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes >= _LARGE_BYTES:
            large.append(buffer.raw())
        return buffer.raw().nbytes < _LARGE_BYTES

    (Packer if places else pickler)(stream, 5, buffer_callback=is_small).dump(value)
    return [np.frombuffer(part, np.uint8) for part in (stream.getbuffer(), *large)]


class _Unpacker(pickle.Unpickler):
    common: Sequence[Any]

    def persistent_load(self, place: int) -> Any:
        return self.common[place]


def _unpack(parts: list[Any], common: Sequence[Any] = ()) -> Any:
    unpacker = _Unpacker(io.BytesIO(parts[0]), buffers=parts[1:])
    unpacker.common = common
    return unpacker.load()


def _pieces(*parts: Any) -> Iterator[Any]:
    for part in parts:
        for start in range(0, len(part), _PIECE_BYTES):
            yield part[start : start + _PIECE_BYTES]


def _wait(requests: list[Any]) -> None:
    """MPI's own waits spin, which starves the working ranks where there are more than cores."""
    eager_until = time.monotonic() + _EAGER_SECONDS
    for request in requests:
        while not request.Test():
            if time.monotonic() < eager_until and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(2e-4)
