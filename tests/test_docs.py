"""The manual's examples run, and its links lead somewhere."""

import inspect
import json
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import trio
from helpers import run, scikit_lasso

import emulator as em

ROOT = Path(__file__).resolve().parents[1]
PAGES = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("*.md")]
PAGES += [path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/*.md")]
# These are copies, which a build of the site leaves behind.
PAGES = sorted(set(PAGES) - {"docs/index.md", "docs/contributing.md"})
# Other tests run these pages, and check what they print and draw.
RUN_ELSEWHERE = {"docs/networks.md", "docs/plots.md", "docs/sweeps.md", "docs/tutorial.md"}


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language="python"):
    """The page's code, but for blocks that follow a line `<!-- not run: why -->`."""
    pattern = rf"(<!-- not run[^\n]*-->\s*)?^```{language}\n(.*?)^```"
    found = re.findall(pattern, text_of(page), re.DOTALL | re.MULTILINE)
    return [code for excuse, code in found if not excuse]


def execute(page):
    if any("import torch" in code for code in blocks(page)):
        pytest.importorskip("torch")
    names = {"__name__": __name__}
    for number, code in enumerate(blocks(page), 1):
        exec(compile(code, f"{page}, block {number}", "exec"), names)
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a few runs are quicker than starting workers
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p) and p not in RUN_ELSEWHERE])
def test_examples_run(page):
    names = execute(page)
    if page in ("README.md", "docs/faults.md", "docs/traces.md"):
        assert names["trace"].status == "converged"
    for name, function in names.items():
        if name.startswith("test_") and inspect.iscoroutinefunction(function):
            trio.run(function)


def test_the_tutorial_leads_from_two_files_to_the_optimum_and_a_figure():
    names = execute("docs/tutorial.md")
    table = pd.read_csv("patients.csv")
    b = table.pop("target").to_numpy()
    B = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    expected = [*scikit_lasso([B], [b - b.mean()], 6 * 100), b.mean()]

    Path("study.toml").write_text(*blocks("docs/tutorial.md", "toml"))
    from_file = run(em.load_scenario("study.toml"))
    em.testing.assert_same_run(from_file, names["crashed"])
    for trace in (names["trace"], from_file):
        assert trace.status == "converged"
        np.testing.assert_allclose(trace.solution, expected, atol=1e-4)
    assert Path("convergence.png").read_bytes().startswith(b"\x89PNG")


def test_the_manuals_own_algorithm_has_every_feature(tmp_path):
    names = execute("docs/algorithms.md")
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
