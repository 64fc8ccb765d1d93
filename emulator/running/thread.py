"""A thread with a trio loop of its own, so that a run works alike for every kind of caller.

`trio.run` cannot nest, and a run would starve its caller's event loop. Ctrl-C and cancellation
reach the thread as a trio cancellation, and the caller waits until it has ended.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from typing import Any, Generic, TypeVar

import trio

from emulator.errors import InputError

Result = TypeVar("Result")


class Flag(threading.Event):
    """An event that one task at a time, of trio or asyncio, can await too."""

    def __init__(self) -> None:
        super().__init__()
        self._wake: Callable[[], object] = lambda: None

    def set(self) -> None:
        super().set()
        with suppress(RuntimeError):  # the task's loop has ended
            self._wake()

    async def wait_async(self) -> None:
        while True:  # the loop always gets a turn, or quick calls in a row could starve it
            event, soon = _callers_loop()
            self._wake = partial(soon, event.set)
            if self.is_set():
                self._wake()
            elif isinstance(event, asyncio.Event):
                # Jupyter acts on an interrupt only when something else wakes its loop.
                asyncio.get_running_loop().call_later(0.1, event.set)
            await event.wait()
            if self.is_set():
                return


def _callers_loop() -> tuple[trio.Event | asyncio.Event, Callable[[Any], object]]:
    """A new event of that loop, and the way for another thread to have it call a function."""
    if trio.lowlevel.in_trio_task():
        return trio.Event(), trio.lowlevel.current_trio_token().run_sync_soon
    with suppress(RuntimeError):
        return asyncio.Event(), asyncio.get_running_loop().call_soon_threadsafe
    raise InputError(
        "This call needs trio or asyncio. Call your async function with trio.run(function) or "
        "asyncio.run(function())."
    )


class Job(Generic[Result]):
    """A function for another thread's trio loop to run, and its outcome."""

    def __init__(self, function: Callable[[], Awaitable[Result]]) -> None:
        self._function = function
        self._scope = trio.CancelScope()
        self._token: trio.lowlevel.TrioToken | None = None
        self._cancelled = False
        self.failure: BaseException | None = None
        self.done = Flag()

    async def perform(self) -> None:
        with self._reporting():
            await self._guarded()

    async def wait(self, flag: Flag | None = None) -> None:
        """Until the end, or `flag`. Cancelled however often, it ends the job and waits for that."""
        try:
            await (flag or self.done).wait_async()
        except BaseException:
            self._cancel()
            with trio.CancelScope(shield=True) if trio.lowlevel.in_trio_task() else nullcontext():
                while not self.done.is_set():
                    with suppress(asyncio.CancelledError):
                        await self.done.wait_async()
            raise

    def outcome(self) -> Result:
        if self.failure is not None:
            raise self.failure
        return self._result

    def _cancel(self) -> None:
        self._cancelled = True
        if self._token is not None:
            with suppress(trio.RunFinishedError):
                self._token.run_sync_soon(self._scope.cancel)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.failure = error
        self.done.set()

    async def _guarded(self) -> None:
        self._token = trio.lowlevel.current_trio_token()
        if self._cancelled:
            self._scope.cancel()
        with self._scope:
            self._result = await self._function()


class TrioThread(Job[Result]):
    def __init__(self, function: Callable[[], Awaitable[Result]]) -> None:
        super().__init__(function)
        self._thread = threading.Thread(target=self._main, name="emulator run", daemon=True)

    def run(self) -> Result:
        try:
            self._thread.start()
            self._block()
        except BaseException:
            self._cancel()
            if self._thread.ident is not None:
                self._block()  # a second Ctrl-C gives up on it
            raise
        return self.outcome()

    async def run_async(self) -> Result:
        if trio.lowlevel.in_trio_task():
            await trio.lowlevel.checkpoint()
        self.start()
        await self.wait()
        return self.outcome()

    def start(self) -> None:
        _callers_loop()  # refuse a caller that could not wait, while there is nothing to end
        self._thread.start()

    async def wait(self, flag: Flag | None = None) -> None:
        try:
            await super().wait(flag)
        finally:
            if self.done.is_set():
                self._thread.join()

    def _block(self) -> None:
        # On Windows, Ctrl-C cannot break a wait that has no timeout.
        while not self.done.wait(0.1):
            pass
        self._thread.join()

    def _main(self) -> None:
        with self._reporting(), one_blas_thread():
            trio.run(self._guarded)


_limit_lock = threading.Lock()
_counts: list[list[int]] = []  # as each run in progress found them; the first has the originals


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently for each count of threads, which would tie bits to a machine."""
    with _limit_lock:
        _counts.append([library.num_threads for library in blas_libraries()])
        _set_threads([1] * len(blas_libraries()))
    try:
        yield
    finally:
        with _limit_lock:
            _set_threads(_counts.pop())


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(blas_libraries(), counts, strict=True):
        # threadpoolctl 3.8 ignores the public call while another thread, such as our caller, has
        # a limit in force.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@cache
def blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
