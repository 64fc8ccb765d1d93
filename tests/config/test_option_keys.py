"""Options, schedules and sequences of graphs, in files and by dotted key."""

import numpy as np
import pytest
from helpers import out_degree_matrix, run, small, web
from scipy import sparse

import emulator as em
from emulator import compression, gradients, schedules
from emulator.algorithms import SONATA, PGExtraPush

TINY = {"problem.dim": 4, "problem.rows": 8, "rounds": 20}


def sweep(scenario, grid):
    table = em.sweep(scenario, grid, workers=1, traces=True)
    assert "failed" not in table.status.tolist(), table.note.tolist()
    return table


def test_tables_give_the_objects_of_the_same_names():
    tables = {
        "algorithm": {"name": "SONATA", "step": {"kind": "cosine", "step": 0.1, "rounds": 1e2}},
        "compression": {"kind": "top_k", "share": 0.5, "gamma": 0.25},
        "gradients": {"kind": "svrg", "rows": 2},
        "links.noise": 0.01,
        "timing.per-row": "2 us",
        "precondition": False,
    }
    scenario = em.load_scenario("lasso", TINY | tables)
    assert scenario.algorithm == SONATA(schedules.Cosine(0.1, 100))
    assert scenario.compression == compression.TopK(0.5, gamma=0.25)
    assert (scenario.links.noise, scenario.timing.per_row) == (0.01, 2e-6)
    assert scenario.gradients == gradients.SVRG(2)
    assert scenario.precondition is False


def test_keys_reach_into_objects_that_were_made_in_python():
    scenario = small(rounds=3, compression=compression.TopK(0.5, gamma=0.1))
    grid = {"compression.kind": ["top-k", "random-k"], "algorithm.step.kind": ["power"]}
    table = sweep(scenario, grid | {"algorithm.step.exponent": [1]})
    assert table.compression.tolist() == ["TopK(share=0.5)", "RandomK(share=0.5)"]
    assert set(table.schedule) == {repr(schedules.Power(0.15, exponent=1))}
    assert set(table.theta) == {0.75}


def test_objects_that_no_file_can_hold_pass_through_a_sweep():
    weights = sparse.csr_array(out_degree_matrix(web()))
    metrics = {"norm": np.linalg.norm, "status": np.sum}
    scenario = small(rounds=5, weights=weights, metrics=metrics)
    row = sweep(scenario, {"algorithm": [PGExtraPush(schedules.Power(0.1))]}).iloc[0]
    assert (row["status"], row["weights"]) == ("finished", "matrix")
    assert row["norm"] == pytest.approx(np.linalg.norm(row["trace"].solution))
    assert row["status_metric"] == pytest.approx(row["trace"].solution.sum())


def test_held_out_rows_may_be_a_file_beside_the_scenario_and_outlast_a_join(tmp_path):
    rows = np.random.default_rng(0).standard_normal((30, 3))
    for name, part in (("train.csv", rows[:20]), ("held.csv", rows[20:])):
        np.savetxt(tmp_path / name, part, delimiter=",")
    (tmp_path / "my.toml").write_text("""
        rounds = 5
        topology = { kind = "ring", agents = 3 }
        problem = { kind = "regression", data = "train.csv", test = "held.csv" }
        [[events]]
        kind = "join"
        round = 2
        agent = 3
        objective = "share"
        sends_to = [0]
        receives_from = [1]
    """)
    trace = run(em.load_scenario(tmp_path / "my.toml"), "batched")
    errors = rows[20:, :2] @ trace.solution - rows[20:, 2]
    assert trace.last["test_loss"] == pytest.approx(np.mean(errors**2) / 2)


def test_a_mixing_matrix_gives_every_compared_method_its_weights(tmp_path):
    A = out_degree_matrix(web()) / 2 + np.eye(6) / 2
    np.savetxt(tmp_path / "A.csv", A, delimiter=",")
    given = TINY | {"algorithm.step": 0.1, "algorithm.theta": 0.9}
    table = {"file": tmp_path / "A.csv", "value": "mixing"}
    scenario = em.load_scenario("lasso", given | {"topology": table})
    found = em.compare(scenario, {"a": {}}, 1, workers=1, progress=False)
    alike = em.load_scenario("lasso", given | {"topology": web(), "weights": A})
    np.testing.assert_allclose(found.traces["a"][0].final, run(alike).final, atol=1e-12)


def test_metrics_come_only_from_python():
    scenario = em.load_scenario("lasso", TINY | {"metrics.norm": np.linalg.norm})
    assert "norm" in run(scenario, "batched").last
    for metrics in ({"norm": "os.system"}, ["gap"]):
        with pytest.raises(em.InputError, match="runs no code"):
            em.load_scenario("lasso", {"metrics": metrics})


def test_one_table_may_give_a_sequence_whose_seeds_a_comparison_redraws():
    topology = {"kind": "random-sequence", "keep": 0.5, "length": 6}
    topology |= {"graph": {"kind": "random", "agents": 8}, "timing": [{"agent": 1, "compute": 2}]}
    scenario = em.load_scenario("lasso", TINY | {"topology": topology})
    expected = em.topologies.random_sequence(em.topologies.random(8), 0.5, length=6)
    assert [set(one.edges) for one in scenario.topology] == [set(one.edges) for one in expected]
    assert len(scenario.problem) == 8
    found = em.compare(scenario, {"a": SONATA(0.05)}, 2, workers=1, progress=False)
    expected = em.topologies.random_sequence(em.topologies.random(8, seed=1), 0.5, 1, length=6)
    links = found.traces["a"][1].links
    assert set(zip(links.source, links.target, strict=True)) == {
        arc for graph in expected for arc in graph.edges
    }
    assert found.summary.time.isna().all() and found.table.time.tolist() == [40, 40]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("precondition", "yes", "must be true or false"),
        ("compression", "quantize", "Write compression.kind = 'quantize'"),
        ("compression", {"kind": "quantize"}, "The compression needs bits"),
        ("compression", {"kind": "topk", "share": 2}, "share must be"),
        ("gradients", {"kind": "sgd", "rows": 1}, "minibatch"),
        ("problem.test", "no-such-set", "neither a file"),
        ("bits", 4, "Unknown key 'bits'"),
        ("algorithm.step", "fast", "step must be a number"),
        ("algorithm.step", {"kind": "powr"}, "Did you mean 'power'"),
        ("algorithm.step", {"kind": "power", "exponent": 2}, "exponent must be"),
        ("algorithm.name", "nids", "symmetric"),
        ("links.noise", -1, "noise must be"),
        ("topology", {"contacts": "walkers.csv"}, "needs window"),
        (
            "topology",
            {"kind": "random-sequence", "keep": 0.5, "graph": {"kind": "rng"}},
            "Did you mean 'ring'",
        ),
    ],
)
def test_a_refusal_names_the_fix(key, value, message):
    with pytest.raises(em.InputError, match=message):
        em.load_scenario("lasso", TINY | {key: value})
