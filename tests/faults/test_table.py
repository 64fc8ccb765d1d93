"""Every cell of the manual's tables of what is exact where, and of the sizes of messages."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from helpers import lasso_objectives, regression_data, run

import emulator as em
from emulator.config.catalogue import METHODS
from emulator.events import Crash, Recover

PAGE = (Path(__file__).parents[2] / "docs" / "methods.md").read_text("utf-8")
OPTIONS = {
    "precondition": {"precondition": True},
    "SAGA": {"gradients": em.gradients.SAGA(4)},
    "SVRG": {"gradients": em.gradients.SVRG(4)},
    "Minibatch": {"gradients": em.gradients.Minibatch(4)},
    "compression": {"compression": em.compression.Quantize(4, gamma=1)},
}
WHEEL = nx.wheel_graph(5)
FAULTS = {
    "resend": {"links": em.Links(latency=0.01, loss=0.2), "timing": em.Timing(0.01, 0.5)},
    "events": {"events": [Crash(10, 2), Recover(30, 2)]},
    "carry": {"links": em.Links(loss=0.1, on_loss="carry")},
    "sequence": {"topology": [WHEEL, nx.cycle_graph(5)]},
    "asynchrony": {"timing": em.Timing(0.01, 0.1, asynchronous=True)},
    "drop": {"links": em.Links(loss=0.1, on_loss="drop")},
    "noise": {"links": em.Links(noise=0.01)},
}


def method_and_problem(name, step, agents, **sizes):
    if name == "push-sum":
        return METHODS[name](), em.problems.average(regression_data(agents, **sizes)[0][:, 0])
    penalty = 0 if name in METHODS else 0.05
    method = METHODS.get(name, em.algorithms.ProxPushDIGing)
    return method(step), em.Problem(lasso_objectives(agents, penalty, **sizes))


def cells():
    for line in PAGE.splitlines():
        row, *words = (word.strip() for word in line.strip("|").split("|"))
        if not row and len(words) == len(FAULTS):
            columns = words
        elif words and words[-1] == "warns":
            row = re.sub(r"\[(.*)\]\(.*\)", r"\1", row)
            yield from ((row, column, word) for column, word in zip(columns, words, strict=True))


def test_the_table_has_every_method():
    assert set(METHODS) | set(OPTIONS) <= {row for row, _, _ in cells()}


@pytest.mark.usefixtures("no_advice")
@pytest.mark.parametrize(("row", "fault", "claim"), list(cells()))
def test_the_cell_is_true(row, fault, claim):
    settings = {"topology": WHEEL, "rounds": 4000, "tolerance": 1e-6} | FAULTS[fault]
    for option in () if row in METHODS else row.split(", "):
        settings |= OPTIONS[option]
    step = 0.02 if row == "frost" else 0.1  # it sums the gradients that the others average
    method, problem = method_and_problem(row, step, 5, dim=3)
    if claim == "refused":
        with pytest.raises(em.InputError, match="has no meaning"):
            em.Scenario(problem=problem, algorithm=method, **settings)
        return
    scenario = em.Scenario(problem=problem, algorithm=method, **settings)
    if claim.startswith("near"):
        with pytest.warns(em.GuaranteeWarning) as caught:
            assert run(replace(scenario, tolerance=0.1), "batched").status == "converged"
        assert any("it stops" in str(one.message) for one in caught)
        assert not any("may diverge" in str(one.message) for one in caught)
        return
    if claim == "warns":
        with pytest.warns(em.GuaranteeWarning, match="not exact|noise floor") as caught:
            run(replace(scenario, rounds=0), "batched")
        assert any("it stops" not in str(one.message) for one in caught)
        return
    if method.nonsmooth == "subgradient":  # its error falls like 1/√t
        scenario = replace(scenario, algorithm=replace(method, step=0.3), tolerance=3e-3)
    with warnings.catch_warnings(action="error"):
        assert run(scenario, "batched").status == "converged"


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("n", "p"), [(5, 3), (4, 7)])
def test_a_message_has_the_bytes_that_the_manual_gives(name, n, p):
    rows = re.findall(r"^\| (.*) \| 8\(?([\dpn +]+)\)? \|$", PAGE, re.MULTILINE)
    (formula,) = (formula for names, formula in rows if name in names.split(", "))
    terms = (re.fullmatch(r"(\d*)(\w?)", term).groups() for term in formula.split(" + "))
    numbers = sum(int(times or 1) * {"p": p, "n": n, "": 1}[what] for times, what in terms)
    method, problem = method_and_problem(name, 0.01, n, dim=p)
    with warnings.catch_warnings(action="ignore"):
        last = run(em.Scenario(nx.wheel_graph(n), problem, method, rounds=2)).last
    assert last["bytes"] / last["messages"] == 8 * numbers
