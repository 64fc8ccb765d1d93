"""Traces that earlier releases stored open whole, and resume. Never write a sample again."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import expecting_warnings, run
from peer_methods import eventful
from stormy import stormy
from with_options import OPTIONS, with_options

import emulator as em
from emulator.trace.format import FORMAT_VERSION
from emulator.trace.trace import contents_of

SAMPLES = Path(__file__).with_name("samples")
STORED_ROUNDS = 28


def scenario(name, rounds):
    if name in OPTIONS:
        return with_options(name, rounds)
    if name == "peers":
        return eventful(rounds)
    if name == "coupled":
        costs = [
            em.Objective(em.smooth.Quadratic([[c]], [1]), em.prox.Box(0, 5)) for c in (1, 2, 4)
        ]
        problem, method = em.Problem.coupled(costs, [1, 1, 1], 10), em.algorithms.PGExtraPush(0.2)
        events = [em.events.Update(10, 0, costs[2])]
        return em.Scenario(em.topologies.complete(3), problem, method, rounds=rounds, events=events)
    if name == "asynchronous":
        return stormy(rounds, period=5)
    links, algorithm = em.Links(0.02, 0.01, loss=0.3), em.algorithms.PGExtraPush(0.002, 0.8)
    return stormy(rounds, False, 5, links=links, algorithm=algorithm, record_every=3)


def assert_close(trace, fresh):
    # Up to round-off, since the samples come from another processor.
    xr.testing.assert_allclose(trace.x, fresh.x, rtol=1e-9)
    xr.testing.assert_allclose(trace.w, fresh.w, rtol=1e-9)
    np.testing.assert_allclose(trace.metrics, fresh.metrics[trace.metrics.columns], rtol=1e-9)
    np.testing.assert_allclose(trace.optimum, fresh.optimum, rtol=1e-9)
    np.testing.assert_allclose(trace.optima, fresh.optima, rtol=1e-9)
    if fresh.decisions:
        made = ([*one.decisions.values()] for one in (trace, fresh))
        np.testing.assert_allclose(*made, rtol=1e-9)
    assert trace.links.equals(fresh.links)
    assert (trace.status, trace.agents, trace.liars) == (fresh.status, fresh.agents, fresh.liars)
    assert [event["text"] for event in trace.events] == [event["text"] for event in fresh.events]


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *product([1, 2], ["asynchronous", "synchronous"]),
        *product([2], OPTIONS),
        *product(range(3, FORMAT_VERSION + 1), ["asynchronous", "peers", "coupled"]),
    ],
)
@expecting_warnings
def test_a_stored_sample_opens_and_resumes(tmp_path, version, name):
    folder = shutil.copytree(SAMPLES / f"format-{version}" / name, tmp_path / name)
    trace = em.open_trace(folder)
    assert trace.rounds == STORED_ROUNDS
    assert trace.settings["step"] == scenario(name, 0).algorithm.step
    assert xr.open_zarr(folder).attrs["format_version"] == version
    np.testing.assert_array_equal(xr.open_zarr(folder).x, trace.x)
    assert_close(trace, fresh := run(scenario(name, STORED_ROUNDS)))
    known = contents_of(fresh).head.first_losses * (version >= 3)
    np.testing.assert_array_equal(contents_of(trace).head.first_losses, known)
    longer = scenario(name, 60)
    assert_close(em.resume(folder, longer, rounds=60, progress=False), run(longer))
