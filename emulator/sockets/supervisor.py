"""A process for each agent, on loopback.

They are the children of one supervisor, which spares each the imports and the user's script. It
ends them all when its standard input closes, as that does however the caller ends.
"""

import math
import multiprocessing
import os
import pickle
import secrets
import shutil
import sys
import threading
import time
import traceback
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import cloudpickle
import trio

from emulator.engines.communicator import portable
from emulator.progress import Reporter
from emulator.sockets.addresses import listener_at
from emulator.sockets.links import Links
from emulator.sockets.node import Node
from emulator.trace.node_log import Log, replace_file

FAILURE = "failure"  # the file that holds the first exception


def supervise(folder: Path, is_reliable: bool, jobs: list[tuple[str, bytes]]) -> None:
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    since, key = time.time_ns(), secrets.token_bytes(32)
    listeners = [listener_at(("127.0.0.1", 0), is_reliable) for _ in jobs]
    addresses, agents = [listener.getsockname() for listener in listeners], {}
    for (label, role), listener in zip(jobs, listeners, strict=True):
        arguments = role, folder, (listener, since), addresses, key
        (process := context.Process(target=_serve, args=arguments, daemon=True)).start()
        agents[process.sentinel] = label, process
    (watcher := threading.Thread(target=_watch, args=(dict(agents), folder))).start()
    sys.stdin.buffer.read(1)
    for _, process in agents.values():
        process.kill()
    watcher.join()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _watch(agents: dict[Any, tuple[str, Any]], folder: Path) -> None:
    while agents:
        label, process = agents.pop(wait(list(agents))[0])
        process.join()
        if code := process.exitcode:
            _report(
                RuntimeError(f"The process of agent {label} ended with the code {code}."), folder
            )


def _serve(job: bytes, folder: Path, place: Any, addresses: list[Any], key: bytes) -> None:
    def end_with_supervisor() -> None:
        wait([multiprocessing.parent_process().sentinel])  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_supervisor, daemon=True).start()
    try:
        role = pickle.loads(job)
        receivers = {receiver: addresses[receiver] for receiver in role.outlets}
        connect = partial(Links, role, place=place, receivers=receivers, key=key)
        log = Log.open(folder / str(role.place))
        trio.run(Node(role, log, connect, math.inf, Reporter(False), saves=False).run)
    except BaseException as error:
        error.add_note("In its process:\n" + "".join(traceback.format_tb(error.__traceback__)[-3:]))
        _report(error, folder)


def _report(error: BaseException, folder: Path) -> None:
    with suppress(OSError):
        if not (folder / FAILURE).exists():
            replace_file(folder / FAILURE, cloudpickle.dumps(portable(error)))
