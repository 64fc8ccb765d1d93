"""What only a real process shows: signals, ranks, imports and encodings."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import run

import emulator as em

COMMAND = [sys.executable, "-m", "emulator"]
ENDLESS = ["small.toml", "--set", "tolerance=none", "--set", "rounds=100_000_000"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def finished(*command, **variables):
    environment = os.environ | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def interrupted(arguments, watched):
    """Press Ctrl-C once the trace in `watched` has some rounds."""
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job starts with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            for _ in range(1200):
                with suppress(em.InputError):
                    if process.poll() is not None or em.open_trace(watched).rounds > 0:
                        break
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT)
            out, err = process.communicate(timeout=60)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert (process.returncode, "Traceback" in err) == (130, False), err
    return out, err


@posix_only
def test_ctrl_c_leaves_a_trace_that_opens_and_resumes(emulator):
    out, err = interrupted(["run", *ENDLESS, "--json", "--out", "my trace"], "my trace")
    trace = em.open_trace("my trace")
    assert trace.status == json.loads(out)["status"] == "interrupted"
    assert trace.rounds == json.loads(out)["rounds"] > 0
    assert "emulator resume 'my trace'" in err
    more = trace.rounds + 5
    assert emulator("resume --json --rounds", more, "my trace").json()["rounds"] == more


@posix_only
def test_ctrl_c_ends_a_sweeps_workers_and_keeps_the_finished_rows():
    options = ["--vary", "rounds=1,2,100_000_000,100_000_001", "--workers", "2", "--json"]
    out, _ = interrupted(["sweep", *ENDLESS, *options, "--traces", "runs"], "runs/run-3")
    assert [row["rounds"] for row in json.loads(out)] == [1, 2]


@pytest.fixture
def mpiexec():
    pytest.importorskip("mpi4py")
    return [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]


def test_two_ranks_print_once(mpiexec):
    words = "run small.toml --engine mpi --json --set rounds=30 --out trace"
    result = finished(*mpiexec, *COMMAND, *words.split())
    assert result.returncode == 0, result.stderr
    alone = run(em.load_scenario("small.toml", {"rounds": 30}))
    assert json.loads(result.stdout)["solution"] == alone.solution.tolist()
    assert result.stderr.count("after 30 rounds") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "Add --engine mpi"), (["--engine", "mpi", "--set", "sed=1"], "Did you mean 'seed'?")],
)
def test_two_ranks_refuse_once(mpiexec, options, message):
    result = finished(*mpiexec, *COMMAND, "run", "small.toml", *options)
    assert (result.returncode, result.stderr.count(message)) == (2, 1)


@pytest.mark.parametrize("words", ["--help", "run --help", "examples"])
def test_help_imports_no_heavy_module(words):
    result = finished(sys.executable, "-X", "importtime", "-m", "emulator", *words.split())
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    heavy = "numpy scipy pandas networkx matplotlib xarray zarr sklearn trio"
    assert result.returncode == 0
    assert "typer" in imported
    assert not imported & set(heavy.split())


def test_an_ascii_terminal_gets_symbols_spelled_out():
    result = finished(*COMMAND, "analyze", "ring", "--agents", "4", PYTHONIOENCODING="ascii")
    assert "radius at theta = 1/2" in result.stdout
