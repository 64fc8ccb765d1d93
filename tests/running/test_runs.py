import math
from dataclasses import FrozenInstanceError

import networkx as nx
import numpy as np
import pytest
from helpers import (
    expecting_warnings,
    lasso_objectives,
    on_both_engines,
    out_degree_matrix,
    regression_data,
    run,
    scikit_lasso,
    small,
    web,
)

import emulator as em
from emulator.algorithms import PGExtraPush


@on_both_engines
def test_metrics_follow_their_definitions_and_stop_at_the_tolerance(engine):
    trace = run(small(rounds=5000, tolerance=1e-8), engine)
    B, b = regression_data()
    optimum, x, metrics = scikit_lasso(B, b, 0.3), trace.x.to_numpy(), trace.metrics
    mean = x.mean(axis=1)
    error = np.linalg.norm(x - optimum, axis=(1, 2))
    misfit = ((np.einsum("nmp,tp->tnm", B, mean) - b) ** 2).sum(axis=(1, 2)) / 2
    expected = {
        "error": error,
        "relative_error": error / np.sqrt(6) / np.linalg.norm(optimum),
        "consensus": np.linalg.norm(x - mean[:, None], axis=(1, 2)),
        "objective": misfit + 0.3 * np.abs(mean).sum(axis=1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(metrics[name], values, rtol=1e-9, atol=1e-11)
    assert trace.status == "converged"
    assert metrics.index.tolist() == list(range(trace.rounds + 1))
    assert metrics.relative_error.iloc[-1] <= 1e-8 < metrics.relative_error.iloc[:-1].min()
    assert trace.links.messages.sum() == trace.last["messages"] == 13 * trace.rounds


def test_the_measured_rate_is_that_of_gradient_descent():
    term = em.smooth.Quadratic(np.diag([1.0, 0.1]), np.ones(2))
    scenario = em.Scenario(
        nx.empty_graph(1), em.Problem([em.Objective(term)]), PGExtraPush(0.5), 2000
    )
    assert run(scenario).rate == pytest.approx(1 - 0.5 * 0.1, rel=1e-6)


def test_a_numeric_step_is_the_published_method_and_none_is_chosen(capsys):
    published = em.run(small(em.topologies.figure1(), algorithm=PGExtraPush(0.05))).settings
    assert (published["theta"], published["weights"]) == (0.5, "out-degree")
    assert capsys.readouterr().err == ""
    chosen = em.run(small(algorithm=PGExtraPush())).settings
    assert f"step = {chosen['step']:g}, theta = {chosen['theta']:g}" in capsys.readouterr().err


@expecting_warnings
def test_printed_settings_repeat_the_run():
    chosen = run(small(em.topologies.chain(6), algorithm=PGExtraPush()))
    step, theta, weights = (chosen.settings[name] for name in ("step", "theta", "weights"))
    algorithm = PGExtraPush(float(f"{step:g}"), float(f"{theta:g}"))
    em.testing.assert_same_run(
        chosen, run(small(em.topologies.chain(6), algorithm=algorithm, weights=weights))
    )


@on_both_engines
def test_an_unstable_network_is_warned_of_and_then_named_as_the_cause(engine):
    scenario = small(nx.cycle_graph(10, nx.DiGraph), algorithm=PGExtraPush(0.01), rounds=5000)
    with pytest.warns(em.GuaranteeWarning, match=r"radius is 1\.249.*theta = 0\.97"):
        trace = run(scenario, engine)
    assert trace.status == "diverged"
    assert trace.rounds < 200
    assert np.isfinite(trace.x).all()
    assert "Likely cause: The network radius" in trace.notes[-1]


@expecting_warnings
def test_slow_divergence_is_divergence_too():
    trace = run(small(nx.cycle_graph(3, nx.DiGraph), algorithm=PGExtraPush(1e-3), rounds=2000))
    assert (trace.status, trace.rounds) == ("diverged", 2000)


@on_both_engines
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [5, 1e300])
def test_a_large_step_is_named_as_the_cause(engine, step):
    trace = run(small(algorithm=PGExtraPush(step, 0.75)), engine)
    assert trace.status == "diverged"
    assert "is too large" in trace.notes[-1]


def test_an_unfinished_run_estimates_what_it_lacks():
    needed = run(small(algorithm=PGExtraPush(0.02, 0.75), rounds=9000, tolerance=1e-8)).rounds
    note = run(small(algorithm=PGExtraPush(0.02, 0.75), rounds=needed // 2, tolerance=1e-8)).notes[
        -1
    ]
    estimate = int(note.split("about ")[1].split()[0].replace(",", ""))
    assert estimate == pytest.approx(needed / 2, rel=0.2)


@pytest.mark.parametrize("q", [0, 0.5, 0.8])
def test_without_an_optimum_the_tolerance_applies_to_a_residual(q):
    B, b = regression_data()
    terms = map(em.smooth.LeastSquares, B, b)
    problem = em.Problem([em.Objective(term, em.prox.Lq(0.01, q)) for term in terms])
    trace = run(small(problem=problem, rounds=5000, tolerance=1e-9))
    assert trace.status == "converged"
    assert trace.metrics.error.isna().all()
    assert any("applies to the residual" in note for note in trace.notes)
    x = trace.solution[support := trace.solution != 0]
    gradient = np.einsum("nmp,nm->p", B, B @ trace.solution - b)[support]
    assert support.any()
    np.testing.assert_allclose(gradient, -0.06 * q * np.sign(x) * np.abs(x) ** (q - 1), atol=1e-6)


def test_an_optimum_of_zero_can_be_reached():
    problem = em.Problem(lasso_objectives(penalty=100))
    trace = run(small(problem=problem, start=np.ones(4), tolerance=1e-8))
    assert trace.status == "converged"
    assert np.abs(trace.final).max() < 1e-7


@on_both_engines
@expecting_warnings
def test_weights_data_and_trace_share_one_order_of_agents(engine):
    graph = nx.DiGraph([("b", (0, 1)), ((0, 1), 7), (7, "b"), (7, (0, 1))])
    objectives = lasso_objectives(3)
    by_node = em.Problem({7: objectives[2], "b": objectives[0], (0, 1): objectives[1]})
    trace = run(small(graph, problem=by_node), engine)
    assert trace.agents == list(trace.x.agent.values) == ["b", (0, 1), 7]
    assert np.array_equal(trace.x, run(small(nx.convert_node_labels_to_integers(graph)), engine).x)


def test_a_scenario_is_frozen_and_keeps_no_hold_on_its_inputs():
    graph, start = web(), np.zeros(4)
    scenario = small(graph, start=start)
    graph.remove_edge(0, 3)
    start += 1
    em.testing.assert_same_run(run(scenario), run(small()))
    with pytest.raises(FrozenInstanceError):
        scenario.rounds = 5


def only_sends():
    graph = web(5)
    graph.add_edge("beacon", 0)
    return graph


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"topology": only_sends()}, r"'beacon'(.|\n)*component = \"largest\""),
        ({"topology": nx.DiGraph(), "problem": em.Problem(lasso_objectives(1))}, "no agents"),
        ({"problem": em.Problem(lasso_objectives(5))}, "5.*6|6.*5"),
        ({"problem": lasso_objectives()}, "problem must be"),
        ({"algorithm": PGExtraPush}, r"PGExtraPush\(\)"),
        ({"start": np.zeros((5, 4))}, r"shape \(5, 4\)"),
        ({"start": [0, 0, 0, np.nan]}, "NaN"),
        ({"start": "zero"}, "real numbers"),
        ({"weights": out_degree_matrix(web()).T}, "transpose"),
        ({"weights": np.full((6, 6), 1 / 6)}, "arc"),
        ({"weights": "balance"}, "balanced"),
        ({"topology": [web(), web().reverse()], "weights": np.full((6, 6), 1 / 6)}, "arc|sequence"),
        ({"rounds": -1}, "whole number"),
        ({"rounds": 10**12}, "1,000,000,000"),
        ({"tolerance": float("nan")}, "finite"),
        ({"record_every": 0}, "record_every"),
        ({"events": em.events.Heal(1)}, "must be a list"),
    ],
)
def test_a_bad_scenario_is_refused_when_made(changes, words):
    with pytest.raises(em.InputError, match=words):
        small(**changes)


def test_bad_arguments_to_run_are_refused():
    with pytest.raises(em.InputError, match="Did you mean 'batched'"):
        em.run(small(), engine="batch")
    with pytest.raises(em.InputError, match="load_scenario"):
        em.run("lasso.toml")


@pytest.mark.parametrize("dim", [1, 4])
def test_a_gradient_with_a_domain_is_not_probed_to_death(dim):
    bounded = em.Objective(lambda x: np.array([math.sqrt(v) - 1 for v in x]), em.prox.NonNegative())
    trace = run(small(problem=em.Problem([bounded] * 6, dim=dim), rounds=2000, tolerance=1e-8))
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution, 1, atol=1e-6)


def test_the_public_surface_is_the_promised_one():
    assert set(em.__all__) == {
        *("Scenario", "Problem", "Objective", "Links", "Timing", "Trace", "LiveNetwork"),
        *("run", "run_async", "launch", "resume", "open_trace", "load_scenario"),
        *("analyze", "sweep", "critical_step", "read_topology", "read_dataset", "backbone"),
        *("algorithms", "events", "plots", "problems", "prox", "smooth", "testing", "topologies"),
        *("InputError", "GuaranteeWarning", "Analysis", "Local", "Message", "__version__"),
        *("compression", "compare", "Comparison", "read_contacts", "schedules", "report"),
        *("gradients", "run_node", "gather"),
    }
    assert all(getattr(em, name) for name in em.__all__)


def test_only_the_first_printed_run_says_how_its_files_were_read(tmp_path, capsys):
    (path := tmp_path / "links.csv").write_text("from,to\na,b\nb,a\n")
    graph, problem = em.read_topology(path), em.problems.lasso(2, data="diabetes")
    scenario, notes = (
        small(graph, problem=problem, rounds=1),
        {*graph.graph["notes"], *problem.notes},
    )
    for progress, printed in ((False, set()), (None, notes), (None, set())):
        assert notes <= set(em.run(scenario, progress=progress).notes)
        assert notes & set(capsys.readouterr().err.splitlines()) == printed
