import csv

import pytest

QUICK = "compare small.toml --workers 1 --trials 2"


def test_it_prints_the_summary_and_writes_every_format(emulator, folder):
    outputs = "--out t.csv --out t.md --out t.tex --runs runs.csv --plot t.svg --x bytes"
    outputs += " --report t.html"
    result = emulator(
        f"{QUICK} {outputs} --method prox-push-diging,push-pull --method",
        "step=9={algorithm.step = 9, algorithm.theta = 'none'}",
    )
    assert result.code == 0
    verdict, _, heading, *rows = result.out.splitlines()
    assert verdict.startswith("Only prox-push-diging converged")
    assert "refused" in heading and "failed" not in heading
    assert [line.split()[:4] for line in rows] == [
        ["prox-push-diging", "2", "of", "2"],
        ["push-pull", "0", "of", "2"],
        ["step=9", "0", "of", "2"],
    ]
    assert "'step=9' diverged in 2 of 2" in result.err
    with (folder / "runs.csv").open(encoding="utf-8") as file:
        runs = list(csv.DictReader(file))
    assert [run["status"] for run in runs[::2]] == ["converged", "failed", "diverged"]
    assert runs[-1]["theta"] == "0.5"
    for name in ("t.csv", "t.md", "t.tex", "t.svg", "t.html"):
        assert "step=9" in (folder / name).read_text("utf-8")


def test_json_has_the_summary_the_runs_and_the_notes(emulator):
    shown = emulator(f"{QUICK} --json --method a={{}}").json()
    assert shown["summary"][0]["rounds"] == sum(run["rounds"] for run in shown["runs"]) / 2
    assert "out-degree" in shown["notes"][0]
    assert shown["verdict"].startswith("a converged")


def test_it_fails_if_no_method_runs_and_the_page_says_why(emulator, folder):
    assert emulator(f"{QUICK} --method push-pull --plot t.png --report t.html").code == 1
    assert "<h1>push-pull refused to run.</h1>" in (folder / "t.html").read_text("utf-8")


def test_a_sweep_prints_a_refusal_as_one(emulator):
    result = emulator("sweep small.toml --workers 1 --vary", "algorithm={name='push-pull'}")
    assert "refused" in result.out.splitlines()[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method push-pul", "Did you mean 'push-pull'?"),
        ("--method push-pull,push-pull", "a label twice"),
        ("--method algorithm.step=1", "changes as in"),
        ("--method a={rounds=}", "Cannot read"),
        ("--method a={} --plot t.png --x epoch", "Did you mean 'epochs'?"),
        ("--method a={} --out t.xlsx", ".csv, .md or .tex"),
        ("--method a={} --out t.csv --runs t.csv", "same name"),
        ("--method a={} --runs small.toml", "already exists"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(emulator, arguments, message):
    result = emulator(f"{QUICK} {arguments}")
    assert (result.code, result.out) == (2, "")
    assert message in result.err
