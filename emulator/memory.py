"""The memory that this process may still take, and the refusal of work that needs more."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from emulator.errors import InputError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """The bytes left under the tightest of the machine's, the cgroup's and the process's limits.

    What other processes hold is not subtracted: it comes and goes, and a refusal should not.
    """
    machine = sys.maxsize
    with suppress(Exception):  # psutil has many errors for a system that hides its counters
        machine = psutil.virtual_memory().total
        machine += psutil.swap_memory().total
    left = [machine, _cgroup_limit()]
    with suppress(Exception):
        used = psutil.Process().memory_info()
        left = [limit - used.rss for limit in left]
        if sys.platform == "linux":  # other systems have no such limits, or do not enforce them
            import resource

            for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
                if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                    left.append(limit - taken)
    return max(int(min(left)), 0)


def check_memory(needed: float, what: str, fix: str, *, key: str = "") -> None:
    """Refuse `what` if the `needed` bytes do not fit. `fix` is a sentence that names a setting."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{what} would need about {size_text(needed)} of memory, and this process has "
            f"{size_text(available)} left. {fix}",
            key=key or (),
        )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _cgroup_limit() -> float:
    """That of a container or a batch job. The limit of any group above ours holds too."""
    limits = [math.inf]
    for file in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(file.read_text(encoding="ascii")))
    return min(limits)


def _cgroup_limit_files() -> Iterator[Path]:
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # version 2
                yield _CGROUP_ROOT / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes"
