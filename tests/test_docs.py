"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
from dataclasses import replace
from importlib.util import find_spec
from inspect import iscoroutinefunction
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import trio
from helpers import expecting_warnings, regression_data, run, scikit_lasso

import emulator as em
from emulator.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("*.md")]
PAGES += [path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/*.md")]
# These are copies, which a build of the site leaves behind.
PAGES = sorted(set(PAGES) - {"docs/index.md", "docs/contributing.md"})
GUIDES = ["topology", "fitting", "faults", "writing", "testing", "comparing", "tracking", "hosts"]
BLOCK = re.compile(r"(<!-- not run[^\n]*-->\s*)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def follow(page, capsys):
    """Do all that the page says, in order, and give the names that its code has defined."""
    names = {"__name__": __name__}
    for excuse, language, code in BLOCK.findall(text_of(page)):
        if excuse or ("import torch" in code and not find_spec("torch")):
            continue
        if language == "python":
            exec(compile(code, f"a block of {page}", "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        elif language == "text":
            assert " ".join(code.split()) in " ".join(capsys.readouterr().out.split())
        elif page.startswith("docs/"):  # the others install the package
            for command in map(shlex.split, code.splitlines()):
                assert command[0] == "emulator" and main(command[1:]) == 0, command
    for name, function in names.items():
        if name.startswith("test_"):
            trio.run(function) if iscoroutinefunction(function) else function()
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a few runs are quicker than starting workers
    yield
    plt.close("all")


@expecting_warnings
@pytest.mark.parametrize("page", sorted(set(PAGES) - {"docs/tutorial.md", "docs/writing.md"}))
def test_examples_run(page, capsys):
    names = follow(page, capsys)
    if Path(page).stem in GUIDES:
        assert Path(f"{Path(page).stem}.png").read_bytes().startswith(b"\x89PNG")
    if page == "README.md":
        assert names["trace"].status == "converged"


def test_the_tutorial_leads_from_two_files_to_the_optimum_and_a_figure(capsys):
    names = follow("docs/tutorial.md", capsys)
    table = pd.read_csv("patients.csv")
    b = table.pop("target").to_numpy()
    B = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    expected = [*scikit_lasso([B], [b - b.mean()], 6 * 100), b.mean()]

    from_file = em.open_trace("study")
    em.testing.assert_same_run(from_file, names["crashed"])
    for trace in (names["trace"], from_file):
        assert trace.status == "converged"
        np.testing.assert_allclose(trace.solution, expected, atol=1e-4)
    assert Path("tutorial.png").read_bytes().startswith(b"\x89PNG")


@expecting_warnings
def test_the_manuals_own_algorithm_has_every_feature(tmp_path, capsys):
    names = follow("docs/writing.md", capsys)
    assert [trace.status for trace in names["traces"]] == ["converged"] * 2
    scenario = replace(
        names["scenario"],
        algorithm=names["EagerTracking"](0.05),
        rounds=60,
        timing=em.Timing(0.01, 0.2, asynchronous=True),
        events=[em.events.Crash(10, 1), em.events.Recover(20, 1), em.events.Leave(40, 2)],
    )
    trace = run(scenario)
    np.testing.assert_allclose(run(scenario, "batched").x, trace.x, atol=1e-10)
    run(replace(scenario, rounds=15), out=tmp_path / "run")
    em.testing.assert_same_run(em.resume(tmp_path / "run", scenario), trace)
    table = em.sweep(names["scenario"], {"algorithm.step": [0.2, 1e9]})
    assert table.status.tolist() == ["converged", "diverged"]


def test_the_scenario_for_two_hosts_runs_on_each_agents_own_file(tmp_path):
    (text,) = (code for _, kind, code in BLOCK.findall(text_of("docs/hosts.md")) if kind == "toml")
    Path("run.toml").write_text(text, "utf-8")
    B, b = regression_data(2)
    for name, *own in zip(("north", "south"), B, b, strict=True):
        np.savetxt(f"{name}.csv", np.column_stack(own), delimiter=",")
    trace = run(em.load_scenario("run.toml"), "batched")
    np.testing.assert_allclose(trace.solution, scikit_lasso(B, b, 0.1), atol=1e-4)


def prose_of(path):
    if path.suffix == ".ipynb":
        cells = json.loads(text_of(path))["cells"]
        return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return re.sub(r"^```.*?^```", "", text_of(path), flags=re.DOTALL | re.MULTILINE)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in [*(ROOT / page for page in PAGES), *ROOT.glob("notebooks/*.ipynb")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose_of(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name} links to {path}#{anchor}")
    assert not broken
