"""Using a trio context manager from asyncio, by holding it open in a trio thread.

Nothing on the caller's side belongs to a task or a loop, so any task may call or leave. The thread
is a daemon, so a block that is never left does not keep the interpreter from exiting.
"""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Generic, TypeVar

import trio

from emulator.errors import InputError
from emulator.running.thread import Flag, Job, TrioThread

Value = TypeVar("Value")


class Portal(TrioThread[None], Generic[Value]):
    """Enters and leaves `manager` in its thread, and runs calls there in between, one at a time."""

    def __init__(self, manager: AbstractAsyncContextManager[Value]) -> None:
        super().__init__(self._hold)
        self._manager = manager
        self._entered = Flag()  # or failed to
        self._job: Job[None] | None = None
        self._error: BaseException | None = None  # from the caller's block

    @property
    def is_busy(self) -> bool:
        return self._job is not None and not self._job.done.is_set()

    async def __aenter__(self) -> Value:
        self.start()
        await self.wait(self._entered)
        if self.done.is_set():
            self.outcome()
        return self._value

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._error = error
        with suppress(trio.RunFinishedError):
            self._soon(self._calls.cancel_scope.cancel)
        await self.wait()
        self.outcome()

    async def call(self, function: Callable[[], Awaitable[None]]) -> None:
        job = Job(function)
        self._soon(self._calls.start_soon, job.perform)
        self._job = job
        try:
            await job.wait()
        finally:  # as under trio, a cancellation does not hide a failure
            if job.failure is not None and not isinstance(job.failure, trio.Cancelled):
                raise job.failure
        if job.failure is not None:
            raise InputError("The block was left during this call. Await the call inside it.")

    def _main(self) -> None:
        super()._main()
        self._entered.set()

    async def _hold(self) -> None:
        self._soon = trio.lowlevel.current_trio_token().run_sync_soon
        async with self._manager as self._value:
            async with trio.open_nursery() as self._calls:
                self._entered.set()
                await trio.sleep_forever()
            if isinstance(self._error, Exception):
                raise self._error  # for the manager to add its notes
