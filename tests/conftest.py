import gc
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("JAX_PYLOPS", "0")  # or importing pyproximal takes seconds more, for JAX
# The workers of `pytest -n` have a core each, and more threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Likewise, MPICH's ranks sleep while they wait, and do not spin.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
# Each of the many processes that tests start would otherwise compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
if sys.platform == "linux":
    # MPI ranks that tests start talk over shared memory and loopback only.
    os.environ.update(HYDRA_IFACE="lo", UCX_TLS="self,sm", FI_TCP_IFACE="lo", FI_SOCKETS_IFACE="lo")
# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would visit all the modules and tests again


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a loss of power would show a missing fsync, and test_damage.py emulates that.

    The processes that tests launch still make the real call.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which also refuses a closed file
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and known iterates beside the checkout, where there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no folder of real inputs beside the checkout")
    return folder


@pytest.fixture
def no_advice(monkeypatch):
    """Spares the rehearsals that follow a run which is not meant to converge."""

    async def silent(advisor, repaired):
        return ""

    monkeypatch.setattr("emulator.running.advice.Advisor.advice", silent)
