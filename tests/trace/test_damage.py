"""Damage to a stored trace is noticed and named, and the sound rounds can still be had."""

import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import run, small
from stormy import stormy

import emulator as em
from emulator.running import loop
from emulator.testing import assert_same_run
from emulator.trace import reading, store

SAMPLES = Path(__file__).with_name("samples")
SCENARIO = stormy(20, period=3, record_every=2)


def flipped(data, at=None):
    at = len(data) // 2 if at is None else at
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


DAMAGES = {
    "flipped": flipped,
    "zeroed": lambda data: bytes(len(data)),
    "truncated": lambda data: data[: len(data) // 2],
    "missing": lambda data: None,
}


def files_of(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def put(path, data):
    path.unlink() if data is None else path.write_bytes(data)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_CHUNK_ROWS", 8)
    run(SCENARIO, "batched", out=tmp_path / "run")
    return tmp_path / "run"


def assert_true_rows(trace, whole):
    np.testing.assert_array_equal(trace.x, whole.x.sel(round=trace.x["round"]))
    assert trace.metrics.equals(whole.metrics.loc[trace.metrics.index])


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_to_any_file_is_named_and_no_false_row_is_salvaged(folder, damage):
    whole, files = run(SCENARIO, "batched"), files_of(folder)
    assert len(files) > 35
    for name, data in files.items():
        put(folder / name, DAMAGES[damage](data))
        if name.endswith((".zarray", ".zattrs", ".zgroup")):
            with pytest.warns(RuntimeWarning, match=f"damaged in {name}"):
                em.open_trace(folder)
        else:
            with pytest.raises(em.InputError, match=f"damaged: .*{name}"):
                em.open_trace(folder)
            trace = em.open_trace(folder, salvage=True)
            assert name in trace.notes[-1]
            assert_true_rows(trace, whole)
        put(folder / name, data)


@pytest.mark.parametrize("name", ["metrics/0.0", "x/0.0.0", "state/x.crc", "agents.json"])
def test_a_damaged_run_is_not_resumed_and_not_touched(folder, monkeypatch, name):
    monkeypatch.setattr(reading, "_CHECKED_AT_ONCE", 0)
    put(folder / name, flipped((folder / name).read_bytes()))
    before = files_of(folder)
    with pytest.raises(em.InputError, match=f"{name} fails its checksum"):
        em.resume(folder, SCENARIO, rounds=30, progress=False)
    assert files_of(folder) == before


@pytest.mark.filterwarnings("ignore:Object at")
def test_resuming_mends_a_copy_of_the_metadata(folder):
    put(folder / "agent" / ".zarray", b"")
    trace = em.resume(folder, SCENARIO, rounds=22, progress=False)
    assert any("agent/.zarray" in note for note in trace.notes)
    assert xr.open_zarr(folder, consolidated=False).sizes["round"] == 12


def test_damage_after_opening_is_noticed_when_those_rows_are_read(folder):
    trace = em.open_trace(folder)
    put(folder / "x" / "0.0.0", flipped((folder / "x" / "0.0.0").read_bytes(), at=0))
    assert trace.x.sel(round=2).notnull().any()
    with pytest.raises(em.InputError, match=r"x/0\.0\.0 fails"):
        trace.x.load()


def test_salvage_leaves_out_only_the_damaged_rounds(folder, tmp_path):
    whole = run(SCENARIO, "batched")
    at = 3 * whole.x[0].nbytes
    put(folder / "x" / "0.0.0", flipped((folder / "x" / "0.0.0").read_bytes(), at))
    os.truncate(folder / "metrics" / "0.0", 8 * 5 * whole.metrics.shape[1] + 3)
    em.open_trace(folder, salvage=True).save(tmp_path / "copy")
    trace = em.open_trace(tmp_path / "copy")
    assert trace.x["round"].values.tolist() == [0, 2, 4, *range(8, 21, 2)]
    assert trace.metrics.index.tolist() == [0, 2, 4, 6, 8, 16, 18, 20]
    assert "the iterates of 1 round; the metrics of 3 rounds" in trace.notes[-1]
    assert_true_rows(trace, whole)


def test_a_truncated_file_of_format_1_is_noticed_too(tmp_path):
    folder = shutil.copytree(SAMPLES / "format-1" / "synchronous", tmp_path / "old")
    whole = em.open_trace(SAMPLES / "format-1" / "synchronous")
    os.truncate(folder / "metrics" / "0.0", 8 * 9 * 4)
    with pytest.raises(em.InputError, match=r"metrics/0\.0 has 288 bytes"):
        em.open_trace(folder)
    trace = em.open_trace(folder, salvage=True)
    assert trace.metrics.index.tolist() == [0, 3, 6, 9, 28]
    assert_true_rows(trace, whole)


def test_a_commit_does_not_grow_with_the_run(tmp_path, monkeypatch):
    sizes, commit = [], store.StoreWriter.commit

    def measured(writer, *arguments, **options):
        before = bytes_moved()
        commit(writer, *arguments, **options)
        sizes.append(bytes_moved() - before)

    def bytes_moved():
        return sum(map(int, Path("/proc/self/io").read_text().split()[1:4:2]))

    if not Path("/proc/self/io").exists():
        pytest.skip("needs Linux's counts of bytes read and written")
    monkeypatch.setattr(store.StoreWriter, "commit", measured)
    monkeypatch.setattr(store, "_CHUNK_ROWS", 64)
    monkeypatch.setattr(loop, "_COMMIT_SECONDS", 0)
    run(small(rounds=4000), "batched", out=tmp_path)
    assert max(sizes[-6:-3]) < 1.2 * max(sizes[2:7])


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.filterwarnings("error")
def test_a_loss_of_power_at_any_moment_leaves_a_committed_trace(tmp_path, monkeypatch):
    """The device has a file's bytes, or a folder's names, as last synced or else as they are."""
    root, held, synced, crashes, committed = tmp_path / "disk", [], {}, [], [-1]
    root.mkdir()
    generator, commit = np.random.default_rng(0), store.StoreWriter.commit

    def content(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}")
        if not path.is_dir():
            return path.read_bytes()
        # Holding them open keeps deleted files readable, and their numbers from being used again.
        names = {child.name: os.open(child, os.O_RDONLY) for child in path.iterdir()}
        held.extend(names.values())
        return names

    def after_crash(descriptor):
        now = content(descriptor)
        last = synced.get(os.fstat(descriptor).st_ino, type(now)())
        found = last if generator.random() < 0.7 else now
        if isinstance(found, bytes):
            return found
        return {name: after_crash(child) for name, child in found.items()}

    def fsync(descriptor):
        mark = len(held)
        held.append(os.open(root, os.O_RDONLY))
        crashes.append((committed[0], after_crash(held[-1])))
        while len(held) > mark:
            os.close(held.pop())
        held.append(os.dup(descriptor))
        synced[os.fstat(descriptor).st_ino] = content(descriptor)

    def counted(writer, head, **options):
        commit(writer, head, **options)
        committed[0] = head.rounds

    def write(path, tree):
        if isinstance(tree, bytes):
            path.write_bytes(tree)
            return
        path.mkdir()
        for name, child in tree.items():
            write(path / name, child)

    scenario = small(rounds=6)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr(store.StoreWriter, "commit", counted)
        patch.setattr(store, "_CHUNK_ROWS", 4)
        patch.setattr(loop, "_COMMIT_SECONDS", 0)
        run(scenario, out=root / "run")
    for descriptor in held:
        os.close(descriptor)
    whole = run(scenario)
    assert len(crashes) > 80
    for number, (least, tree) in enumerate(crashes):
        if least >= 0 or "run" in tree:
            write(tmp_path / str(number), tree["run"])
            trace = em.open_trace(tmp_path / str(number))
            assert trace.rounds >= least
            np.testing.assert_array_equal(trace.final, whole.x[trace.rounds])
    last = em.resume(tmp_path / str(len(crashes) - 30), scenario, progress=False)
    assert_same_run(last, whole)


def test_a_commit_waits_for_a_reader_that_holds_its_file(tmp_path, monkeypatch):
    """As it must on Windows."""
    refusals, replace = [PermissionError(13, "Access is denied")] * 3, Path.replace

    def held(old, new):
        if new.name == ".zmetadata" and new.exists() and refusals:
            raise refusals.pop()
        return replace(old, new)

    monkeypatch.setattr(Path, "replace", held)
    assert (run(small(), out=tmp_path).status, refusals) == ("finished", [])


def test_copies_that_a_writer_replaces_during_the_reading_are_not_called_damaged(
    tmp_path, monkeypatch
):
    for rounds in (5, 9):
        run(small(rounds=rounds), out=tmp_path / str(rounds))
    folder, read_bytes = tmp_path / "9", Path.read_bytes
    old = json.loads((tmp_path / "5" / ".zattrs").read_text()) | {"commit": 0}
    behind = {
        folder / "w" / ".zarray": (tmp_path / "5" / "w" / ".zarray").read_bytes(),
        folder / ".zattrs": json.dumps(old).encode(),
    }
    assert all(text != path.read_bytes() for path, text in behind.items())

    def read_then_catch_up(path):
        if path not in behind:
            return read_bytes(path)
        text = behind[path]
        behind.clear()
        return text

    monkeypatch.setattr(Path, "read_bytes", read_then_catch_up)
    with warnings.catch_warnings(action="error"):
        assert em.open_trace(folder).rounds == 9
    assert not behind
