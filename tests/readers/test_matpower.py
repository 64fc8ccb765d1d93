"""MATPOWER cases, as networks and as economic dispatch."""

import cvxpy as cp
import numpy as np
import pytest

import emulator as em
from emulator import InputError, read_topology
from emulator.problems.economic_dispatch import dispatch

CASE = """function mpc = grid
% Bus 9 is isolated, and bus 20 has a negative load.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t30\t3\t90\t0;
\t10\t2\t120.5\t0;
\t9\t4\t500\t0;
\t20\t1\t-10\t0;
\t40\t1\t60\t0;
];
mpc.gen = [
\t10\t0\t0\t0\t0\t1\t100\t1\t80\t10;
\t30\t0\t0\t0\t0\t1\t100\t1\t150\t20;
\t10\t0\t0\t0\t0\t1\t100\t0\t900\t0;
\t10\t0\t0\t0\t0\t1\t100\t1\t50\t0;
\t40\t0\t0\t0\t0\t1\t100\t1\t15\t15;
\t9\t0\t0\t0\t0\t1\t100\t1\t900\t0;
\t40\t0\t0\t0\t0\t1\t100\t1\tInf\t0;
];
mpc.branch = [
\t30\t10\t0\t0\t0\t0\t0\t0\t0\t0\t1;
\t10\t30\t0\t0\t0\t0\t0\t0\t0\t0\t1;
\t10\t20\t0\t0\t0\t0\t0\t0\t0\t0\t1;
\t20\t30\t0\t0\t0\t0\t0\t0\t0\t0\t0;
\t20\t40\t0\t0\t0\t0\t0\t0\t0\t0\t1;
\t40\t9\t0\t0\t0\t0\t0\t0\t0\t0\t1;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.1\t12\t100\t0\t0\t0;
\t1\t0\t0\t3\t0\t0\t60\t600\t120\t1800;
\t2\t0\t0\t2\t1\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t15\t5\t0\t0\t0\t0;
\t2\t0\t0\t2\t99\t0\t0\t0\t0\t0;
\t2\t0\t0\t2\t1\t0\t0\t0\t0\t0;
\t2\t0\t0\t4\t0\t0.2\t16\t0\t0\t0;
];
mpc.bus_name = {
\t'50% [a';
\t'it''s; mpc.gen = [';
};
"""
REACTIVE = "0.2\t16\t0\t0\t0;\n" + "2 0 0 3 -1 0 0 0 0 0;\n" * 7


@pytest.fixture
def case(tmp_path):
    def write(text=CASE, encoding="utf-8"):
        (path := tmp_path / "grid.m").write_bytes(text.encode(encoding))
        return path

    return write


def run(path, **settings):
    scenario = em.Scenario(read_topology(path), dispatch(path), **settings)
    return em.run(scenario, engine="batched", progress=False)


def content(path):
    graph, duals = read_topology(path), dispatch(path).objectives
    values = {bus: [dual([price]) for price in (0, 17, 40)] for bus, dual in duals.items()}
    return list(graph), sorted(graph.edges), values


def test_the_network_has_the_buses_and_branches_in_service(case):
    graph = read_topology(case())
    assert list(graph) == list(dispatch(case()).objectives) == [30, 10, 20, 40]
    links = {(30, 10), (10, 20), (20, 40)}
    assert set(graph.edges) == links | {link[::-1] for link in links}


def test_dispatch_is_that_of_cvxpy(case):
    x = cp.Variable(5)
    costs = [0.1 * x[0] ** 2 + 12 * x[0] + 100, cp.maximum(10 * x[1], 20 * x[1] - 600)]
    costs += [15 * x[2] + 5, 99 * x[3], 0.2 * x[4] ** 2 + 16 * x[4]]
    limits = [cp.sum(x) == 260.5, x >= [10, 20, 0, 15, 0], x[:4] <= [80, 150, 50, 15]]
    least = cp.Problem(cp.Minimize(sum(costs)), limits).solve(cp.CLARABEL)
    trace = run(case(), algorithm=em.algorithms.NIDS(step=0.1), tolerance=1e-8)
    assert trace.solution == pytest.approx([-limits[0].dual_value], rel=1e-6)
    for bus, units in {30: [1], 10: [0, 2], 20: [], 40: [3, 4]}.items():
        assert trace.decisions[bus] == pytest.approx(x.value[units], abs=1e-3)
    assert trace.metrics["cost"].iloc[-1] == pytest.approx(least, rel=1e-6)
    assert "Line limits and losses are not modelled." in dispatch(case()).notes


def test_118_buses_need_no_settings(shared):
    path = shared / "inputs" / "case118.m"
    trace = run(path, tolerance=1e-6, rounds=600)
    assert (read_topology(path).number_of_edges(), trace.status) == (358, "converged")
    found = *trace.solution, trace.metrics["cost"].iloc[-1]
    assert found == pytest.approx((39.38137, 125947.881), rel=2e-6)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE.replace("\n", "\r\n"), "utf-8-sig"),
        (CASE, "utf-16"),
        (CASE.replace("% Bus", "% Zürich's bus"), "cp1252"),
        (CASE.replace("\t0\t", ", 0, "), "utf-8"),
        (CASE.replace("\t100\t", " ... it's [cut\n 100 "), "utf-8"),
        (CASE.replace(";\n\t", "; "), "utf-8"),
        (CASE.replace("0;\n", "0 % 1 2 3]; it's\n%\t7\t1\t5\t0;\n"), "utf-8"),
        (CASE.replace("120.5", "+1.205D2"), "utf-8"),
        (CASE + "%{\nmpc.bus = [1 1 1];\n %{\n %}\nit's (\n%}\nend", "utf-8"),
        (CASE.replace("0.2\t16\t0\t0\t0;\n", REACTIVE), "utf-8"),
        (CASE.replace("mpc", "grid"), "utf-8"),
        (CASE.replace("mpc = grid", "[bus, gen] = case5").replace("mpc.", ""), "utf-8"),
        (CASE + "[F, T, ...\n BR_R] = idx_brch;\nmpc.branch(:, [BR_R BR_X]) = 1;", "utf-8"),
    ],
    ids=range(13),
)
def test_a_case_may_be_written_in_many_ways(case, text, encoding):
    assert content(case()) == content(case(text, encoding))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t90\t", "\t-900\t", "demand of -729.5 MW cannot be met.*from 45 to inf MW"),
        ("\t1\tInf", "\t1\t-1", "line 19: PMIN is above PMAX"),
        ("4\t0\t0.2", "4\t1\t0.2", "line 36: .*degree above 2"),
        ("\t0.1\t", "\t-0.1\t", "line 30: .*not convex"),
        ("\t1800", "\t700", "line 31: .*not convex"),
        ("\t120\t1800", "\t50\t1800", "rising order"),
        ("1\t0\t0\t3", "1\t0\t0\t4", "NCOST is 4"),
        ("1\t0\t0\t3", "3\t0\t0\t3", "model is 3"),
        ("\t2\t0\t0\t2\t99\t0\t0\t0\t0\t0;\n", "", "6 rows, but mpc.gen has 7"),
        ("mpc.gencost", "mpc.other", "no table mpc.gencost"),
        ("\t40\t1\t60", "\t10\t1\t60", "line 10: An earlier bus"),
        ("\t40\t1\t60", "\t41\t1\t60", "line 17: It names a bus"),
        ("120.5", "NaN", "line 7: PD is not finite"),
        ("120.5", "120,5", "line 7: The row has 5 numbers"),
        ("120.5", "241 / 2", "line 7: '/' is no number"),
        ("];\nmpc.gen =", "] * 2;\nmpc.gen =", "line 5: The table is computed"),
        ("];\nmpc.gen =", "]';\nmpc.gen =", "line 5: The table is computed"),
        ("};", "};\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", "PD is computed"),
        ("};", "};\nmpc.gen(1, 8) = 0;", "line 42: .* is code"),
        ("};", "};\nmpc = scale_load(2, mpc);", "is code"),
        ("};", "};\nif x == 1\nend", "is code"),
        ("};", "", "brackets do not match"),
        (CASE, "1,2\n2,1\n", "no MATPOWER case"),
    ],
    ids=range(23),
)
def test_a_case_is_refused_rather_than_misread(case, old, new, message):
    with pytest.raises(InputError, match=message):
        dispatch(case(CASE.replace(old, new)))


def test_points_on_a_line_may_be_rounded(case):
    exact, rounded = (content(case(CASE.replace("1800", end)))[2] for end in ("1200", "1199.99999"))
    assert np.allclose(exact[30], rounded[30])
