import os
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import digraph_of

import emulator as em
from emulator.engines.partition import partition

HERE = Path(__file__).parent


def on_ranks(ranks, *arguments):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, HERE / "on_ranks.py", *arguments]
    path = os.pathsep.join([str(HERE.parent), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ranks")


@pytest.fixture(scope="module")
def three_ranks(folder):
    return on_ranks(3, folder, "same_bits", "batches", "raises")


@pytest.fixture(scope="module")
def two_ranks(folder):
    return on_ranks(2, folder, "peers", "reductions", "script")


def test_ranks_give_the_bits_of_one_process(three_ranks, folder):
    assert "same_bits" in three_ranks.stdout, three_ranks.stderr
    trace = em.open_trace(folder / "same_bits" / "run")
    assert (trace.rounds, trace.settings["engine"]) == (80, "mpi")


def test_batches_on_ranks_agree_with_one_process(three_ranks, folder):
    assert "batches" in three_ranks.stdout, three_ranks.stderr
    assert em.open_trace(folder / "batches" / "run").settings["engine"] == "mpi-batched"


def test_a_failure_on_one_rank_ends_all_with_one_message(three_ranks):
    assert three_ranks.returncode == 1
    assert three_ranks.stderr.count("ZeroDivisionError: the sensor fell over") == 1
    assert "in round 25" in three_ranks.stderr


def test_peers_and_liars_on_ranks_give_the_bits_of_one_process(two_ranks):
    assert "peers" in two_ranks.stdout, two_ranks.stderr


def test_reductions_give_the_optimum_metrics_and_settings(two_ranks):
    assert "reductions" in two_ranks.stdout, two_ranks.stderr


def test_a_scripts_own_messages_labels_and_finalize_are_safe_and_transfers_go_in_pieces(two_ranks):
    assert (two_ranks.returncode, two_ranks.stderr) == (0, "")


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("exits", "the sensor fell over"),
        ("stays-away", "RuntimeError: Rank 1 of 2 ended without joining"),
    ],
)
def test_no_rank_waits_for_one_that_leaves(how, words, folder):
    result = on_ranks(2, folder, how)
    assert (result.returncode, result.stdout, result.stderr.count(words)) == (1, "", 1)


def test_a_rank_that_dies_ends_all(folder):
    result = on_ranks(2, folder, "dies")
    assert "dying in mid-run" in result.stdout
    assert "the run returned" not in result.stdout
    assert "Traceback" not in result.stderr
    assert result.returncode != 0


THREADS = """
import atexit, sys, threading
atexit.register(lambda: print(sys.modules["mpi4py.MPI"].Is_finalized(), end=""))
import emulator as em
run = lambda: em.run(em.load_scenario("median", {"rounds": 2}), engine="mpi", progress=False)
if sys.argv[1] == "main":
    run()
else:
    thread = threading.Thread(target=run)
    thread.start()
    thread.join()
print(sys.modules["mpi4py.MPI"].Is_thread_main(), end=" ")
"""


@pytest.mark.parametrize(("caller", "printed"), [("main", "True False"), ("other", "False True")])
def test_the_thread_that_starts_mpi_finalizes_it(caller, printed):
    """It prints whether the main thread started MPI, and whether another has finalized it."""
    pytest.importorskip("mpi4py")
    command = [sys.executable, "-c", THREADS, caller]
    assert subprocess.check_output(command, text=True, timeout=200) == printed


@pytest.mark.parametrize(
    ("graph", "ranks", "fewest"),
    [
        (nx.cycle_graph(60, nx.DiGraph), 3, 3),
        (nx.ring_of_cliques(4, 10), 4, 8),
        (nx.grid_2d_graph(30, 10), 2, 20),
    ],
)
def test_ranks_get_equal_shares_that_cut_few_arcs(graph, ranks, fewest):
    order = np.random.default_rng(0).permutation(len(graph)).tolist()
    digraph = digraph_of(graph, order)
    owner = partition(digraph, ranks)
    assert np.bincount(owner).tolist() == [len(graph) // ranks] * ranks
    assert (owner[digraph.source] != owner[digraph.target]).sum() <= 1.5 * fewest
