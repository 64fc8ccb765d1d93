import subprocess
import sys
from unittest.mock import Mock

import psutil
import pytest
from helpers import run, small

import emulator as em
from emulator import memory

GB = 10**9


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": GB, "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": GB}),
        ("5:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GB}),
    ],
)
def test_a_cgroups_limit_counts(tmp_path, monkeypatch, own, files):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory._cgroup_limit() == GB
    with pytest.raises(em.InputError, match=r"A graph would need about 1.0 GB.*Shrink") as caught:
        memory.check_memory(GB, "A graph", "Shrink it.", key="agents")
    assert caught.value.key == ("agents",)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_said_to_be_available_can_be_had_and_no_more(limit):
    script = f"""
import mmap, resource
from emulator.memory import available_memory
resource.setrlimit(resource.{limit}, ({GB}, {GB}))
left = available_memory()
mmap.mmap(-1, left - 10**7, mmap.MAP_PRIVATE).close()
try:
    mmap.mmap(-1, left + 10**7, mmap.MAP_PRIVATE)
except OSError:
    print("refused")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "refused\n"


@pytest.mark.parametrize("error", [RuntimeError, FileNotFoundError, psutil.AccessDenied])
@pytest.mark.parametrize("counter", ["swap_memory", "virtual_memory", "Process"])
def test_the_check_does_without_a_counter_that_the_system_hides(monkeypatch, counter, error):
    monkeypatch.setattr(psutil, counter, Mock(side_effect=error))
    assert run(small(rounds=3)).rounds == 3
    monkeypatch.setattr(memory, "_cgroup_limit", lambda: GB)
    assert memory.available_memory() <= GB


def test_without_swap_the_machines_memory_still_counts(monkeypatch):
    monkeypatch.setattr(psutil, "swap_memory", Mock(side_effect=RuntimeError))
    assert 0 < memory.available_memory() < psutil.virtual_memory().total
