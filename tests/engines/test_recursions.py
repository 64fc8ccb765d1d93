"""Each method, on each engine, against its equations in plain matrix form."""

import json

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
    small,
    soft_threshold,
    web,
)
from hypothesis import given, settings, strategies as st

import emulator as em
from emulator import algorithms

pytestmark = expecting_warnings
PENALTY = 0.05


def gradient_of(B, b):
    return lambda x: np.einsum("nmp,nm->np", B, np.einsum("nmp,np->nm", B, x) - b)


def papers_recursion(A, gradient, prox, start, step, theta, rounds):
    """The three-sequence form, equation (3.2) of the paper. `prox` takes a step per agent.

    The paper's rᵗ(z) is w·r(z/w), whose prox at step α is w times that of r at z/w and step α/w.
    """
    A_bar = theta * A + (1 - theta) * np.eye(len(A))
    z, w, x = [start], np.ones((len(A), 1)), [start]
    half = A @ start - step * gradient(start)
    for _ in range(rounds):
        w = A @ w
        z.append(w * prox(half / w, step / w))
        x.append(z[-1] / w)
        half = A @ z[-1] + half - A_bar @ z[-2] - step * (gradient(x[-1]) - gradient(x[-2]))
    return np.array(x)


def l1_prox(v, tau):
    return soft_threshold(v, tau * PENALTY)


@st.composite
def digraphs(draw):
    agents = draw(st.integers(1, 9))
    order = draw(st.permutations(range(agents)))
    graph = nx.DiGraph()
    graph.add_nodes_from(draw(st.permutations(range(agents))))
    nx.add_cycle(graph, order)
    graph.add_edges_from(draw(st.lists(st.tuples(*[st.sampled_from(order)] * 2), max_size=15)))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph


@on_both_engines
@settings(max_examples=40)
@given(
    graph=digraphs(),
    dim=st.integers(1, 4),
    seed=st.integers(0, 99),
    theta=st.sampled_from([0.5, 0.8]),
    own_weights=st.booleans(),
)
def test_pg_extrapush_is_the_papers_recursion(engine, graph, dim, seed, theta, own_weights):
    rng, agents = np.random.default_rng(seed), len(graph)
    A = out_degree_matrix(graph)
    if own_weights:
        A = A * rng.uniform(0.5, 1.5, A.shape)
        A /= A.sum(axis=0)
    start = rng.standard_normal((agents, dim))
    scenario = em.Scenario(
        graph,
        em.Problem(lasso_objectives(agents, PENALTY, dim=dim, seed=seed)),
        algorithms.PGExtraPush(0.02, theta),
        rounds=20,
        start=start,
        weights=A if own_weights else None,
        reference=False,
        advice=False,
    )
    gradient = gradient_of(*regression_data(agents, dim=dim, seed=seed))
    expected = papers_recursion(A, gradient, l1_prox, start, 0.02, theta, 20)
    np.testing.assert_allclose(run(scenario, engine).x, expected, rtol=1e-10, atol=1e-10)


def objectives_of(case):
    data, kind = {name: np.array(value) for name, value in case["data"].items()}, case["kind"]
    if kind == "geometric-median":
        return [em.Objective(nonsmooth=em.prox.Distance(point)) for point in data["b"]]
    if kind == "quadratic-program":
        terms = zip(data["Q"], data["h"], data["a"], data["b"], strict=True)
        return [
            em.Objective(em.smooth.Quadratic(Q, h), em.prox.Halfspace(a, b)) for Q, h, a, b in terms
        ]
    q = float(data["q"])
    return [
        em.Objective(
            em.smooth.LeastSquares(B, b), em.prox.L1(weight) if q == 1 else em.prox.Lq(weight, q)
        )
        for B, b, weight in zip(data["B"], data["b"], data["lambda"], strict=True)
    ]


def lq_prox(v, amount, q):
    """The minimizer of amount·|x|^q + (x − v)²/2: the better of 0 and the other local minimum."""
    size = np.abs(v)
    x = size
    for _ in range(300):  # descends to the largest stationary point, or to 0 if there is none
        x = np.maximum(size - amount * q * x ** (q - 1), 1e-100)
    return np.where(amount * x**q + (x - size) ** 2 / 2 < size**2 / 2, np.sign(v) * x, 0)


def gradient_and_prox(case):
    """The case's terms from their definitions, with a row per agent."""
    data = {name: np.array(value) for name, value in case["data"].items()}
    b = data["b"]

    def towards_b(v, tau):
        distance = np.linalg.norm(v - b, axis=1, keepdims=True)
        return b + (v - b) * (1 - tau / np.maximum(distance, tau))

    def onto_halfspace(v, tau):
        a = data["a"]
        return v - a * (np.maximum((a * v).sum(axis=1) - b, 0) / (a * a).sum(axis=1))[:, None]

    def shrink(v, tau):
        return lq_prox(v, tau * data["lambda"][:, None], float(data["q"]))

    if case["kind"] == "geometric-median":
        return np.zeros_like, towards_b
    if case["kind"] == "quadratic-program":
        return lambda x: np.einsum("npq,nq->np", data["Q"], x) + data["h"], onto_halfspace
    return gradient_of(data["B"], b), shrink


def expected_iterates(case):
    # The paper's Figure 1: agent j splits its mass evenly among itself and its receivers.
    receivers = [[1, 2, 4], [0, 3, 4], [4], [0], [1, 2]]
    A = np.zeros((5, 5))
    for j, others in enumerate(receivers):
        A[[j, *others], j] = 1 / (1 + len(others))
    start = np.array(case["start"])
    return papers_recursion(A, *gradient_and_prox(case), start, case["step"], 1 / 2, 50)


def papers_experiments():
    """The problems of the paper's section 5, on five agents with six unknowns."""
    rng = np.random.default_rng(0)
    B, b = regression_data(5, dim=6)
    Q, weights = B.transpose(0, 2, 1) @ B, rng.uniform(0.05, 0.3, 5)
    h, a, points, start = rng.standard_normal((4, 5, 6))
    experiments = {
        "median": ("geometric-median", 1.0, {"b": points}),
        "program": ("quadratic-program", 0.08, {"Q": Q, "h": h, "a": a, "b": rng.normal(size=5)}),
        **{
            f"q={q:.2g}": ("lq", 0.1, {"B": B, "b": b, "lambda": weights, "q": q})
            for q in (1, 0, 1 / 2, 2 / 3)
        },
    }
    for name, (kind, step, data) in experiments.items():
        yield pytest.param({"kind": kind, "step": step, "data": data, "start": start}, id=name)


def run_case(case, engine):
    problem, algorithm = em.Problem(objectives_of(case)), algorithms.PGExtraPush(case["step"])
    graph = em.topologies.figure1()
    return run(em.Scenario(graph, problem, algorithm, rounds=50, start=case["start"]), engine)


@on_both_engines
@pytest.mark.parametrize("case", list(papers_experiments()))
def test_known_iterates_are_matched(engine, case):
    expected = expected_iterates(case)
    np.testing.assert_allclose(run_case(case, engine).x, expected, rtol=0, atol=1e-10)
    if case["kind"] == "lq":
        assert 0 < np.count_nonzero(expected) < expected.size, "the threshold must come into play"


def test_stored_reference_values_are_matched_too(shared):
    for case in json.loads((shared / "reference" / "iterates.json").read_text())["cases"]:
        expected, trace = expected_iterates(case), run_case(case, "actors")
        for round_, x in case["x"].items():
            np.testing.assert_allclose(expected[int(round_)], x, rtol=0, atol=1e-10)
            np.testing.assert_allclose(trace.x.sel(round=int(round_)), x, rtol=0, atol=1e-10)
        if case["optimum"] is None:
            assert trace.optimum is None
        else:
            np.testing.assert_allclose(trace.optimum, case["optimum"], rtol=0, atol=1e-8)


def subgradient_push(A, gradient, x, step):
    z, w = x, np.ones((len(A), 1))
    for t in range(1, 31):
        m, w = A @ z, A @ w
        x = m / w
        z = m - step / np.sqrt(t) * (gradient(x) + PENALTY * np.sign(x))
    return x


def push_diging(A, gradient, x, step):
    u, w, y = x, np.ones((len(A), 1)), gradient(x)
    for _ in range(30):
        u, w = A @ (u - step * y), A @ w
        x, y = u / w, A @ y + gradient(u / w) - gradient(x)
    return x


def push_pull(A, gradient, x, step):
    R, y = A / A.sum(axis=1, keepdims=True), gradient(x)
    for _ in range(30):
        new = R @ (x - step * y)
        x, y = new, A @ y + gradient(new) - gradient(x)
    return x


def prox_push_diging(A, gradient, x, step):
    w, q, y = np.ones((len(A), 1)), 0, gradient(x)
    for _ in range(30):
        v = x - step * (y - q)
        reported = soft_threshold(v, step * PENALTY)
        d = 0.1 * ((v - reported) / step - q)
        q, z, y, w = q + d, A @ (w * reported), A @ (y + d), A @ w
        x, y = z / w, y + gradient(z / w) - gradient(x)
    return reported


def pg_extra(W, gradient, x, step):
    half, before = W @ x - step * gradient(x), x
    for _ in range(30):
        x = soft_threshold(half, step * PENALTY)
        half += W @ x - (before + W @ before) / 2 - step * (gradient(x) - gradient(before))
        before = x
    return x


@on_both_engines
@pytest.mark.parametrize(
    ("algorithm", "equations", "penalty", "graph"),
    [
        (algorithms.SubgradientPush, subgradient_push, PENALTY, web()),
        (algorithms.PushDIGing, push_diging, 0, web()),
        (algorithms.PushPull, push_pull, 0, web()),
        (algorithms.ProxPushDIGing, prox_push_diging, PENALTY, web()),
        (algorithms.PGExtraPush, pg_extra, PENALTY, nx.cycle_graph(6)),
    ],
)
def test_each_method_follows_its_equations(engine, algorithm, equations, penalty, graph):
    start = np.random.default_rng(1).standard_normal((6, 4))
    problem = em.Problem(lasso_objectives(6, penalty))
    trace = run(em.Scenario(graph, problem, algorithm(0.05), rounds=30, start=start), engine)
    expected = equations(out_degree_matrix(graph), gradient_of(*regression_data()), start, 0.05)
    np.testing.assert_allclose(trace.final, expected, rtol=0, atol=1e-12)


@on_both_engines
def test_one_agent_runs_the_proximal_gradient_method(engine):
    gradient, x = gradient_of(*regression_data(1)), np.zeros((1, 4))
    for _ in range(100):
        x = soft_threshold(x - 0.15 * gradient(x), 0.15 * PENALTY)
    np.testing.assert_allclose(run(small(nx.empty_graph(1)), engine).final, x, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("algorithm", "problem", "words"),
    [
        (algorithms.PushDIGing, "lasso", "smooth problems"),
        (algorithms.PushPull, "lasso", "smooth problems"),
        (algorithms.SubgradientPush, "quadratic_program", "constraints"),
    ],
)
def test_a_method_refuses_a_problem_that_it_cannot_solve(algorithm, problem, words):
    problem = getattr(em.problems, problem)(agents=6, dim=4)
    with pytest.raises(em.InputError, match=words):
        run(small(problem=problem, algorithm=algorithm(0.1)))
