import errno
import multiprocessing
import os
import shutil
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import expecting_warnings, lasso_objectives, on_both_engines, run, small, web
from stormy import stormy

import emulator as em
from emulator.gradients import SAGA
from emulator.running import loop
from emulator.testing import assert_same_run
from emulator.trace import store

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX processes")
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
    pytest.mark.usefixtures("no_advice"),
]


def resume(folder, scenario=None, **options):
    return em.resume(folder, scenario, progress=False, **options)


def assert_equal_traces(trace, unbroken):
    assert_same_run(trace, unbroken)
    assert trace.links.equals(unbroken.links)
    assert (trace.status, trace.events) == (unbroken.status, unbroken.events)


def assert_is_a_beginning(folder, unbroken):
    """The store holds the first rounds of `unbroken`, and nothing that was not written."""
    trace = em.open_trace(folder)
    rounds = trace.x["round"].values
    assert rounds.tolist() == list(range(trace.rounds + 1))
    np.testing.assert_array_equal(trace.x, unbroken.x.sel(round=rounds))
    np.testing.assert_array_equal(xr.open_zarr(folder).x, trace.x)
    assert trace.metrics.equals(unbroken.metrics.loc[rounds])
    return trace


@on_both_engines
@pytest.mark.parametrize("asynchronous", [False, True])
def test_extending_a_run_gives_the_bits_of_an_unbroken_one(tmp_path, engine, asynchronous):
    scenario = stormy(0, asynchronous, period=10, record_every=4)
    run(scenario, engine, out=tmp_path)
    for rounds in (5, 10, 11, 23, 40, 41, 55, 80):
        trace = resume(tmp_path, scenario, rounds=rounds)
        assert_equal_traces(trace, run(replace(scenario, rounds=rounds), engine))


def test_a_converged_run_goes_on_to_a_smaller_tolerance_with_its_chosen_settings(tmp_path):
    scenario = small(algorithm=em.algorithms.PGExtraPush(), rounds=5000, tolerance=1e-3)
    first = run(scenario, out=tmp_path)
    assert resume(tmp_path, scenario).rounds == first.rounds
    tighter = replace(scenario, tolerance=1e-9)
    assert_equal_traces(resume(tmp_path, tighter), run(tighter))
    assert_same_run(first, run(scenario))


def run_or_resume(folder, scenario, commit_seconds=0):
    # Commit after every short block, so that many kills land inside a commit.
    loop._COMMIT_SECONDS, loop._BLOCK_ROUNDS = commit_seconds, 3
    resume(folder, scenario) if folder.exists() else run(scenario, out=folder)


def start(*arguments):
    process = multiprocessing.get_context("fork").Process(target=run_or_resume, args=arguments)
    process.start()
    return process


def wait_for_round(folder, least, process):
    while not folder.exists() or em.open_trace(folder).rounds < least:
        assert process.is_alive()
        time.sleep(0.002)


@needs_fork
def test_a_run_survives_real_kills_at_many_moments(tmp_path):
    scenario, folder = stormy(10**7, period=30), tmp_path / "run"
    committed, remains = -1, []
    for delay in np.random.default_rng(0).uniform(0, 0.015, 12):
        process = start(folder, scenario)
        wait_for_round(folder, committed + 1, process)
        seen = em.open_trace(folder).rounds
        time.sleep(delay)
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        trace = em.open_trace(folder)
        assert (trace.status, trace.rounds >= seen) == ("interrupted", True)
        committed = trace.rounds
        remains.append(shutil.copytree(folder, tmp_path / str(committed)))
    scenario = replace(scenario, rounds=committed + 200)
    unbroken = run(scenario)
    for copy in remains:
        assert_is_a_beginning(copy, unbroken)
    assert_equal_traces(resume(folder, scenario), unbroken)


@needs_fork
def test_a_second_writer_is_refused(tmp_path):
    scenario, folder = stormy(10**7), tmp_path / "run"
    process = start(folder, scenario, 0.05)
    try:
        wait_for_round(folder, 1, process)
        with pytest.raises(em.InputError, match="Another run is writing"):
            resume(folder, scenario)
        with pytest.raises(em.InputError, match="already holds"):
            run(scenario, out=folder)
        wait_for_round(folder, em.open_trace(folder).rounds + 1, process)
    finally:
        process.kill()
        process.join()


@pytest.fixture(scope="module")
def unbroken():
    return run(stormy(20, period=2))


@pytest.mark.parametrize("writes", range(60, 84))
def test_a_full_disk_at_any_write_leaves_a_trace_to_resume(tmp_path, monkeypatch, unbroken, writes):
    scenario, opened, real_open = stormy(20, period=2), [], Path.open

    def filling(path, mode="r", *arguments, **options):
        file = real_open(path, mode, *arguments, **options)
        opened.extend([path] if mode[0] == "w" or "+" in mode else [])
        if len(opened) > writes and path == opened[-1] and mode != "rb":
            file.close()  # as on a full disk, the file is made or emptied, and takes no data
            raise OSError(errno.ENOSPC, "No space left on device")
        return file

    with monkeypatch.context() as patch:
        patch.setattr(loop, "_COMMIT_SECONDS", 0)
        patch.setattr(store, "_CHUNK_ROWS", 4)
        patch.setattr(Path, "open", filling)
        with pytest.raises(em.InputError, match=r"No space left.*resume"):
            run(scenario, out=tmp_path)
    assert_is_a_beginning(tmp_path, unbroken)
    assert_equal_traces(resume(tmp_path, scenario), unbroken)


@expecting_warnings
@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"problem": em.Problem(lasso_objectives(seed=1))}, "problem or its data"),
        ({"problem": em.Problem(lasso_objectives(penalty=0.06))}, "problem or its data"),
        ({"topology": web().reverse()}, "topology"),
        ({"algorithm": em.algorithms.PGExtraPush(0.15, 0.8)}, "algorithm"),
        ({"links": em.Links(latency=1)}, "links"),
        ({"timing": em.Timing(1)}, "timing"),
        ({"weights": "balanced"}, "weights"),
        ({"start": np.ones(4)}, "start"),
        ({"seed": 1}, "seed"),
        ({"record_every": 2}, "record_every"),
        ({"events": [em.events.Crash(150, 1)]}, "events"),
        ({"precondition": True}, "precondition"),
        ({"gradients": SAGA(2)}, "gradients"),
        ({"compression": em.compression.TopK(0.5)}, "compression"),
        ({"metrics": {"first": lambda x: x[0]}}, "metrics"),
        ({"links": em.Links(noise=0.1)}, "the links' noise"),
        ({"timing": em.Timing(per_row=1e-6)}, "the time per row"),
    ],
)
def test_a_changed_scenario_is_refused_and_nothing_is_lost(tmp_path, changes, part):
    run(small(rounds=5), out=tmp_path)
    with pytest.raises(em.InputError, match=f"What changed: {part}"):
        resume(tmp_path, small(**changes), rounds=200)
    assert_same_run(em.open_trace(tmp_path), run(small(rounds=5)))


def test_what_cannot_be_resumed_says_why(tmp_path):
    run(small(), out=tmp_path / "run").save(tmp_path / "copy")
    wild = small(algorithm=em.algorithms.PGExtraPush(9, 0.75))
    run(wild, out=tmp_path / "wild")
    for arguments, options, words in [
        (["run"], {}, "built in Python"),
        (["run", small()], {"rounds": 50}, "already has 100 rounds"),
        (["copy", small()], {}, "no checkpoint"),
        (["wild", wild], {}, "diverged"),
    ]:
        with pytest.raises(em.InputError, match=words):
            resume(tmp_path / arguments[0], *arguments[1:], **options)
