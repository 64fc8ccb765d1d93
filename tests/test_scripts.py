"""Each script in scenarios/ runs, writes its figure and spares one that exists."""

import io
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "scenarios"
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem != "common")


@pytest.fixture
def call(monkeypatch):
    """Runs a script in this process, which saves importing the libraries each time."""

    def call(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments), "--quick"])
        runpy.run_path(str(FOLDER / f"{script}.py"))["main"]()

    monkeypatch.syspath_prepend(FOLDER)
    yield call
    sys.modules.pop("common", None)
    plt.close("all")


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_prints_and_writes_its_figure_once(script, call, tmp_path, capsys):
    folder = tmp_path / "new" / "σχήματα"
    # As under PYTHONIOENCODING=cp1252, or in a pipe on Windows: there are no Greek letters.
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)) as out:
        call(script, folder)
        with pytest.raises(SystemExit, match="0"):
            call(script, "--help")
    printed = out.buffer.getvalue().decode("cp1252")
    assert "converged" in printed or "finished" in printed
    assert all(line.startswith("Wrote") for line in printed.splitlines() if "\\u" in line)
    path = folder / f"{script.replace('_', '-')}.png"
    assert list(folder.iterdir()) == [path]
    with Image.open(path) as picture:
        assert np.ptp(np.asarray(picture.convert("RGB")), axis=-1).any(), "no coloured curve"

    path.write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        call(script, folder)
    assert f"{path} exists already" in capsys.readouterr().err
    assert path.read_text() == "mine"


def test_a_script_overwrites_when_told(call, tmp_path):
    path = tmp_path / "paper-median.png"
    path.write_text("old")
    call("paper_median", tmp_path, "--overwrite")
    assert path.read_bytes().startswith(b"\x89PNG")


def test_a_script_starts_from_any_folder(tmp_path):
    command = [sys.executable, FOLDER / "paper_median.py", "--help"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"paper-median.png" in done.stdout


def test_a_file_in_place_of_the_folder_is_refused(call, tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        call("overview", tmp_path / "notes")
    assert "Cannot make the folder" in capsys.readouterr().err
