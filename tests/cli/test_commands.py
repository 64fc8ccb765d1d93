"""examples, analyze, plot, export and sweep."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emulator as em

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
EXAMPLES = sorted(file.stem for file in SCENARIOS.glob("*.toml"))


def test_examples_are_listed_with_what_they_show(emulator):
    rows = [line.split(maxsplit=1) for line in emulator("examples").out.splitlines()]
    assert [name for name, _ in rows] == EXAMPLES
    assert all(headline.endswith(".") for _, headline in rows)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_converges_with_no_warning(emulator, name):
    if name == "backbone":
        pytest.importorskip("topohub")
    result = emulator("run --json --engine batched", name)
    status = "finished" if name == "tracking" else "converged"  # its optimum never rests
    assert (result.code, result.json()["status"]) == (0, status)
    assert "Warning" not in result.err


def test_a_copied_example_is_neither_overwritten_nor_passed_over_in_silence(emulator, folder):
    assert emulator("examples median").code == 0
    copy = folder / "median.toml"
    assert copy.read_bytes() == (SCENARIOS / "median.toml").read_bytes()
    copy.write_text(copy.read_text().replace("agents = 10", "agents = 3"))
    assert emulator("examples median").code == 2
    assert emulator("run median.toml --json --set rounds=1").json()["agents"] == 3
    assert "give median.toml" in emulator("run median --set rounds=1").err


def test_analyze_finds_the_radius_of_a_ring(emulator):
    eigenvalues = (1 + np.exp(2j * np.pi * np.arange(1, 10) / 10)) / 2
    radius = max(abs(np.roots([1, -1 - one, (1 + one) / 2])).max() for one in eigenvalues)
    assert emulator("analyze ring --agents 10 --json").json()["radius"] == pytest.approx(radius)
    result = emulator("analyze ring --agents 10 --plot ring.svg")
    assert "diverges here" in result.out
    assert "<svg" in Path("ring.svg").read_text("utf-8")


def test_analyze_takes_a_file_with_options_or_a_scenario(emulator, folder):
    (folder / "radio.txt").write_text("1 2 0.9\n2 1 0.8\n2 3 0.7\n3 1 0.1\n")
    words = "analyze radio.txt --json --value delivery --threshold 0.5"
    assert emulator(words).json()["strongly_connected"] is False
    assert emulator(words, "--component", "largest").json()["arcs"] == 2
    assert emulator(words, "--undirected").json()["arcs"] == 4
    assert emulator("analyze small.toml --json --agents 8").json()["arcs"] == 24


@pytest.fixture
def traces(emulator):
    emulator("run small.toml --set rounds=20 --out good")
    emulator("run small.toml --set algorithm.step=50 --out bad")


@pytest.mark.parametrize(
    ("name", "kind", "mark"),
    [
        ("a.png", "paths", b"\x89PNG"),
        ("a.svg", "weights", b"<?xml"),
        ("a.PDF", "convergence", b"%PDF"),
    ],
)
def test_plot_writes_the_format_that_the_name_says(emulator, traces, name, kind, mark):
    assert emulator("plot good --kind", kind, "--out", name).code == 0
    assert Path(name).read_bytes().startswith(mark)
    assert emulator("plot good --out", name).code == 2


def test_plot_names_each_trace_and_marks_a_diverged_one(emulator, traces):
    assert emulator("plot good bad --x bytes --out both.svg").code == 0
    assert all(word in Path("both.svg").read_text("utf-8") for word in ("good", "bad", "diverged"))


def test_export_writes_the_metrics(emulator, traces):
    assert emulator("export good --out metrics.csv").code == 0
    expected = em.open_trace("good").metrics["error"]
    np.testing.assert_allclose(pd.read_csv("metrics.csv")["error"], expected, rtol=1e-12)


def test_sweep_prints_writes_and_draws_its_table(emulator):
    result = emulator(
        "sweep small.toml --workers 1 --vary algorithm.step=0.15,50,-1 --vary problem.seed=1..2",
        *("--out", "table.csv", "--plot", "map.svg"),
    )
    statuses = np.repeat(["converged", "diverged", "failed"], 2).tolist()
    assert result.code == 0
    assert [line.split()[3] for line in result.out.splitlines()[1:7]] == statuses
    assert pd.read_csv("table.csv").status.tolist() == statuses
    assert "diverged" in Path("map.svg").read_text("utf-8")


def test_sweep_takes_tables_as_values_and_exits_with_1_if_all_fail(emulator):
    words = "sweep small.toml --workers 1 --json --set rounds=2 --plot strip.png --vary"
    rows = emulator(words, 'topology={kind="ring",agents=3},{kind="star",agents=4}').json()
    assert [row["arcs"] for row in rows] == [3, 6]
    assert emulator("sweep small.toml --workers 1 --vary algorithm.step=-1,-2").code == 1


def test_sweep_says_when_the_seed_draws_nothing(emulator):
    words = "sweep small.toml --workers 1 --set rounds=5 --vary seed=0..1"
    assert "seed changed nothing" in emulator(words).err
    assert "seed changed nothing" not in emulator(words, "--set", "links.jitter=1ms").err


def test_an_example_is_copied_with_its_data(emulator, folder):
    assert emulator("examples walkers").code == emulator("examples walkers --out b.toml").code == 0
    assert emulator("run b.toml --engine batched --json").json()["status"] == "converged"
    (folder / "walkers.csv").write_text("mine")
    assert emulator("examples walkers --out c.toml").code == 2
    assert not (folder / "c.toml").exists()


def test_the_summary_names_the_options_and_the_methods_own_settings(emulator):
    run = "run small.toml --engine batched --set rounds=5 --set"
    shown = emulator(run, "compression={kind='quantize', bits=4}").out
    assert "compressed" in shown and "Quantize(bits=4)" in shown
    shown = emulator(run, "gradients={kind='saga', rows=2}", "--set", "precondition=true").out
    assert "SAGA(rows=2)" in shown and "preconditioned" in shown
    assert "compressed" not in emulator(run, "seed=1").out
    fields = emulator(run, "algorithm.name=dagp", "--json").json()
    assert (fields["step"], fields["theta"], fields["rho"]) == (0.15, None, 0.1)
