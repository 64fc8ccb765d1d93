"""Which method is exact under which fault, and what the others say for themselves."""

import networkx as nx
import pytest
from helpers import lasso_objectives, run, small, web

import emulator as em
from emulator.algorithms import ProxPushDIGing, PushDIGing, PushPull

PROBLEMS = {
    "lasso": lambda agents: em.problems.lasso(agents=agents, dim=8, rows=12),
    "quadratic program": lambda agents: em.problems.quadratic_program(agents=agents, dim=8),
    "median": lambda agents: em.problems.geometric_median(agents=agents, dim=8),
}


def alternating():
    """Two graphs without a single cycle, whose union is `web()`."""
    graphs = [nx.empty_graph(6, nx.DiGraph) for _ in range(2)]
    for u, v in web().edges:
        graphs[u > v].add_edge(u, v)
    return graphs


HAZARDS = {
    "half lost": {"links": em.Links(loss=0.5, on_loss="carry")},
    "asynchrony": {
        "links": em.Links(latency=0.01, jitter=0.02, loss=0.3, on_loss="carry"),
        "timing": em.Timing(0.01, 0.3, asynchronous=True),
    },
    "sequence": {"topology": alternating()},
}
LONG = {"rounds": 10_000, "tolerance": 1e-8}
# Rehearsals under asynchrony are slow, so only the lasso has its settings chosen there.
GIVEN = {
    ("asynchrony", "quadratic program"): {
        "algorithm": ProxPushDIGing(0.09),
        "weights": "optimized",
        "precondition": True,
    },
    ("asynchrony", "median"): {"algorithm": ProxPushDIGing(1.5), "weights": "optimized"},
}


@pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("hazard", HAZARDS)
def test_prox_push_diging_is_exact(hazard, problem):
    settings = GIVEN.get((hazard, problem), {"algorithm": ProxPushDIGing()})
    scenario = small(problem=PROBLEMS[problem](6), **settings, **HAZARDS[hazard], **LONG)
    assert run(scenario).status == "converged"


@pytest.mark.parametrize("problem", PROBLEMS)
def test_prox_push_diging_is_exact_under_measured_losses(problem, shared):
    graph = em.read_topology(
        shared / "inputs" / "connectivity.txt", value="delivery", threshold=0.3, component="largest"
    )
    links = em.Links(on_loss="carry")
    scenario = small(
        graph, problem=PROBLEMS[problem](53), algorithm=ProxPushDIGing(), links=links, **LONG
    )
    trace = run(scenario, "batched")
    assert trace.status == "converged"
    assert trace.last["lost"] > 0.4 * trace.last["messages"]


@pytest.mark.filterwarnings("ignore:The push-sum weights collapse")
@pytest.mark.parametrize("algorithm", [PushDIGing, PushPull])
@pytest.mark.parametrize("hazard", HAZARDS)
def test_gradient_tracking_is_exact_on_smooth_problems(hazard, algorithm):
    problem = em.Problem(lasso_objectives(penalty=0))
    given = {"algorithm": algorithm(0.1), "weights": "lazy"}
    settings = {"algorithm": algorithm()} if hazard == "sequence" else given
    scenario = small(problem=problem, **settings, **HAZARDS[hazard], **LONG)
    assert run(scenario, "batched").status == "converged"


@pytest.mark.parametrize(
    "faults", [*HAZARDS.values(), {"links": em.Links(loss=0.05, on_loss="drop")}]
)
def test_pg_extrapush_warns_and_never_claims_a_wrong_point(faults):
    with pytest.warns(em.GuaranteeWarning, match="not exact.*ProxPushDIGing"):
        trace = run(small(**faults, rounds=1000, tolerance=1e-6), "batched")
    assert trace.status in ("finished", "diverged")
    assert "Likely cause: pg-extrapush is not exact" in trace.notes[-1]


def test_a_wrong_limit_is_not_convergence_even_without_a_reference():
    problem = em.problems.lq(agents=6, dim=4, rows=8, q=0.5)
    links = em.Links(loss=0.05, on_loss="carry")
    with pytest.warns(em.GuaranteeWarning):
        trace = run(small(problem=problem, links=links, rounds=2000, tolerance=1e-6), "batched")
    assert trace.status != "converged"
    assert trace.last["residual"] > 1e-6
