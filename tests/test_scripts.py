"""Each script in scenarios/ runs, writes its files and spares those that exist."""

import runpy
import subprocess
import sys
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
def test_a_script_writes_its_files_once(script, call, tmp_path, capsys):
    folder = tmp_path / "new" / "figures"
    call(script, folder)
    printed = capsys.readouterr().out
    assert "converged" in printed or "finished" in printed
    suffixes = [".png"] if script.startswith("paper_") else [".gif", ".png"]
    files = [folder / (script.replace("_", "-") + suffix) for suffix in suffixes]
    assert sorted(folder.iterdir()) == files
    for path in files:
        with Image.open(path) as picture:
            assert np.ptp(np.asarray(picture.convert("RGB")), axis=-1).any(), "no coloured curve"
        path.unlink()

    for path in files:
        path.write_text("mine")
        with pytest.raises(SystemExit, match="2"):
            call(script, folder)
        assert f"{path} exists already" in capsys.readouterr().err
        assert list(folder.iterdir()) == [path]
        assert path.read_text() == "mine"
        path.unlink()


def test_a_script_runs_from_any_folder_and_overwrites_when_told(tmp_path):
    files = [tmp_path / "churn.png", tmp_path / "churn.gif"]
    for path in files:
        path.write_text("old")
    command = [sys.executable, FOLDER / "churn.py", ".", "--quick", "--overwrite"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")
    assert [path.read_bytes()[:4] for path in files] == [b"\x89PNG", b"GIF8"]


def test_a_file_in_place_of_the_folder_is_refused(call, tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        call("churn", tmp_path / "notes")
    assert "Cannot make the folder" in capsys.readouterr().err
