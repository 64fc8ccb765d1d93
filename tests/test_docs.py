"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trio
from helpers import run

import emulator as em

ROOT = Path(__file__).resolve().parents[1]


def execute(page):
    names = {"__name__": __name__}
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, names)
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/faults.md", "docs/traces.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = execute(page)
    assert names["trace"].status == "converged"
    for name, function in names.items():
        if name.startswith("test_") and inspect.iscoroutinefunction(function):
            trio.run(function)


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
    run(replace(scenario, rounds=15), out=tmp_path)
    em.testing.assert_same_run(em.resume(tmp_path, scenario), trace)
    table = em.sweep(names["scenario"], {"algorithm.step": [0.2, 1e9]})
    assert table.status.tolist() == ["converged", "diverged"]


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
