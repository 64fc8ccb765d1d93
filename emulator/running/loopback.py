"""The engine "sockets": it starts the agents' supervisor, and reads their logs as they grow."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, cast

import cloudpickle
import trio

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.progress import Reporter
from emulator.scenario.replay import Replay
from emulator.scenario.resolved import ResolvedScenario
from emulator.sockets.role import fit_for_sockets, role_of
from emulator.sockets.supervisor import FAILURE
from emulator.trace.node_log import Log

_MOST_PROCESSES, _POLL_SECONDS = 128, 0.02
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}
_PROGRAM = (
    "import pickle, sys; sys.path[:], job = pickle.load(sys.stdin.buffer); "
    "from emulator.sockets.supervisor import supervise; supervise(*job)"
)


class Processes(Replay, ExitStack):
    """A simulation whose agents run until its block ends."""

    def __init__(self, scenario: ResolvedScenario, reporter: Reporter) -> None:
        Replay.__init__(self, fit_for_sockets(scenario, reporter, _MOST_PROCESSES))
        ExitStack.__init__(self)

    def begin(self, start: Floats) -> None:
        folder = self._folder = Path(tempfile.mkdtemp(prefix="emulator-"))
        self.callback(shutil.rmtree, folder, ignore_errors=True)
        roles = [role_of(self, place, self.phase.goal.objectives) for place in range(len(start))]
        self.logs = [Log.create(folder / str(role.place), **role.header()) for role in roles]
        try:
            jobs = [(repr(role.name), cloudpickle.dumps(role)) for role in roles]
        except Exception as error:
            raise InputError(f"The scenario cannot be sent to other processes: {error}") from None
        options: Any = {"stdin": subprocess.PIPE, "env": os.environ | _ONE_THREAD}
        command = [sys.executable, "-u", "-c", _PROGRAM]
        self._supervisor = cast(Any, subprocess.Popen(command, start_new_session=True, **options))
        self.callback(self._supervisor.communicate, b".")  # a fork of ours may hold the pipe open
        with suppress(BrokenPipeError):
            pickle.dump((sys.path, (folder, roles[0].is_reliable, jobs)), self._supervisor.stdin)
            self._supervisor.stdin.flush()

    async def _await_more(self) -> None:
        if (failure := self._folder / FAILURE).exists():  # only our own processes can write there
            raise pickle.loads(failure.read_bytes())
        if (code := self._supervisor.poll()) is not None:
            raise RuntimeError(f"The agents' supervisor ended, with the code {code}.")
        await trio.sleep(_POLL_SECONDS)
