import csv
import errno
import json
import pickle
import shutil
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import lasso_objectives, run, small, web

import emulator as em
from emulator.testing import assert_same_run
from emulator.trace import store, thinning
from emulator.trace.rows import lazy_rows


def eventful(**changes):
    graph = nx.relabel_nodes(web(), {0: "=cmd|' /C calc'!A0", 1: (2, "b"), 2: "Zürich"})
    events = [em.events.Join(10, 9, lasso_objectives(1)[0], sends_to=[3], receives_from=[4])]
    return small(graph, events=events, links=em.Links(0.01, loss=0.1), **changes)


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(store, "_CHUNK_ROWS", 6)


def test_a_stored_trace_equals_the_one_in_memory(tmp_path):
    memory = run(eventful(record_every=3))
    run(eventful(record_every=3), out=tmp_path / "deep" / "run")
    memory.save(tmp_path / "copy")
    copies = [em.open_trace(tmp_path / name) for name in ("deep/run", "copy")]
    for trace in [*copies, pickle.loads(pickle.dumps(memory))]:
        assert_same_run(trace, memory)
        xr.testing.assert_identical(trace.x, memory.x)
        assert trace.links.equals(memory.links)
        for name in ("status", "settings", "notes", "events", "agents", "versions"):
            assert getattr(trace, name) == getattr(memory, name)
    assert memory.x["round"].values.tolist() == [*range(0, 100, 3), 100]


@pytest.mark.parametrize(
    "key",
    [
        *(-1, 0, slice(None, None, -2), slice(30, None), slice(5, 5), [34, 2, 2, 33]),
        *((-1, 2), (slice(31, None), [3, 0], 1), ([34, 1], [4, 3], [1, 0]), (3, 4, 0)),
    ],
)
def test_iterates_can_be_sliced_lazily_in_any_way(tmp_path, key):
    scenario = small(record_every=3)
    whole = run(scenario, "batched").x.load()
    xr.testing.assert_identical(run(scenario, "batched").x[key], whole[key])
    xr.testing.assert_identical(run(scenario, "batched", out=tmp_path).x[key], whole[key])


def test_rows_are_read_only_when_they_are_used():
    unreadable = Mock(__getitem__=Mock(side_effect=LookupError))
    some = lazy_rows(("round",), unreadable, 9, np.zeros(1))[2:]
    with pytest.raises(LookupError):
        some.load()


@pytest.mark.parametrize("name", ["explicit_indexing_adapter", "IndexingSupport"])
def test_iterates_are_read_at_once_if_xarray_drops_its_lazy_indexing(tmp_path, monkeypatch, name):
    expected = run(small(record_every=3)).x.values
    monkeypatch.delattr(xr.core.indexing, name)
    for out in (None, tmp_path):
        np.testing.assert_array_equal(run(small(record_every=3), out=out).x, expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_is_stored_and_resumed_where_files_cannot_be_locked(tmp_path, monkeypatch, code):
    failing = Mock(side_effect=OSError(code, "No locks"))
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing)
    for folder in (tmp_path, tmp_path / "new"):
        run(small(rounds=5), out=folder)
        store.lock_folder(folder)  # never released, as by a run that was killed
        assert_same_run(em.resume(folder, small(rounds=9), progress=False), run(small(rounds=9)))


@pytest.mark.filterwarnings("error")
def test_xarray_and_zarr_open_the_store_by_themselves(tmp_path):
    run(eventful(record_every=7), out=tmp_path)
    memory, dataset = run(eventful(record_every=7)), xr.open_zarr(tmp_path)
    np.testing.assert_array_equal(dataset.x, memory.x)
    np.testing.assert_array_equal(dataset.metrics.sel(metric="error"), memory.metrics.error)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "x", mode="r")[:], memory.x)
    assert dataset.attrs["format_version"] == 3
    assert dataset.attrs["settings"]["step"] == 0.15
    assert dataset.attrs["versions"]["numpy"] == np.__version__


def test_a_long_run_thins_its_record_and_keeps_both_ends(monkeypatch):
    whole = run(small(rounds=3000), "batched")
    monkeypatch.setattr(thinning, "ITERATE_BUDGET", 24_000)
    trace = run(small(rounds=3000), "batched")
    rounds = trace.x["round"].values
    assert trace.x.nbytes + trace.w.nbytes <= 24_000
    assert (rounds[0], rounds[-1]) == (0, 3000)
    xr.testing.assert_identical(trace.x, whole.x.sel(round=rounds))
    assert trace.metrics.equals(whole.metrics)
    assert any("fewer iterates" in note for note in trace.notes)


def test_a_folder_that_holds_something_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    for out in (tmp_path, tmp_path / "thesis.tex", tmp_path / "thesis.tex" / "run"):
        with pytest.raises(em.InputError, match="Choose"):
            run(small(), out=out)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    assert (tmp_path / "thesis.tex").read_text() == "precious"


def newer(folder):
    commit = json.loads((folder / ".zmetadata").read_text())
    commit["metadata"][".zattrs"]["format_version"] = 99
    (folder / ".zmetadata").write_text(json.dumps(commit))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (shutil.rmtree, "does not exist"),
        (lambda folder: (folder / ".zmetadata").unlink(), "holds no trace"),
        (lambda folder: (folder / "x" / "3.0.0").unlink(), "x/3.0.0 is missing"),
        (lambda folder: shutil.rmtree(folder / "state"), "damaged"),
        (newer, "format 99"),
    ],
)
def test_a_damaged_store_is_refused(tmp_path, damage, words):
    run(small(), out=tmp_path / "run")
    damage(tmp_path / "run")
    with pytest.raises(em.InputError, match=words):
        em.open_trace(tmp_path / "run").x.load()


def test_csv_exports_keep_numbers_exact_and_text_inert(tmp_path):
    trace, tables = run(eventful()), {}
    for table in ("metrics", "solutions", "links"):
        trace.to_csv(tmp_path / table, table)
        with (tmp_path / table).open(encoding="utf-8", newline="") as file:
            tables[table] = list(csv.DictReader(file))
    assert [float(row["error"]) for row in tables["metrics"]] == trace.metrics.error.tolist()
    assert [float(row["x1"]) for row in tables["solutions"]] == trace.final[:, 1].tolist()
    assert tables["solutions"][2]["agent"] == "Zürich"
    for cell in (tables["solutions"][0]["agent"], tables["links"][0]["source"]):
        assert "=cmd" in cell
        assert not cell.startswith("=")
    with pytest.raises(em.InputError, match="already exists"):
        trace.to_csv(tmp_path / "links")
