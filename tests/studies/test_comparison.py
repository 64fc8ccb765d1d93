import csv
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import run, small, web

import emulator as em
from emulator.algorithms import NIDS, PGExtraPush, ProxPushDIGing, PushDIGing
from emulator.plots.comparison import band

TINY = {"problem.dim": 4, "problem.rows": 8, "topology.agents": 6, "topology.degree": 2}
NASTY = ["=1+1", "a|b *c* <b>", r"50% $x_1$ & \end{tabular}", "[θ]--λ\nnext", ("tuple", 1)]


def compare(scenario, methods, trials=3, **options):
    return em.compare(scenario, methods, trials, **({"workers": 1, "progress": False} | options))


@pytest.fixture(scope="module")
def result():
    methods = {
        "calm": PGExtraPush(0.1, 0.8),
        "edge": {"algorithm.step": 0.2, "algorithm.theta": 0.8},
        "wild": PGExtraPush(50),
        "refused": PushDIGing(0.1),
    }
    return compare(em.load_scenario("lasso", TINY | {"rounds": 1000, "advice": False}), methods)


@pytest.fixture(scope="module")
def nasty():
    return compare(small(rounds=5), {label: {} for label in NASTY}, 1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_trial_is_the_run_with_every_seed_moved_on(result):
    assert result.table.label.tolist()[::3] == ["calm", "edge", "wild", "refused"]
    for trial, trace in enumerate(result.traces["calm"]):
        seeds = dict.fromkeys(["seed", "problem.seed", "topology.seed"], trial)
        scenario = em.load_scenario("lasso", TINY | seeds | {"algorithm": PGExtraPush(0.1, 0.8)})
        alone = run(scenario, "batched")
        pd.testing.assert_frame_equal(trace.metrics, alone.metrics)
        assert result.table.loc[trial, ["trial", "rounds"]].tolist() == [trial, alone.rounds]
    assert not any("Nothing is random" in note for note in result.notes)


def test_seeds_move_on_from_those_that_were_given():
    scenario = em.load_scenario("lasso", TINY | {"rounds": 0, "problem.seed": 7, "seed": 20})
    second = compare(scenario, {"a": PGExtraPush(0.1)}, 2).traces["a"][1]
    alone = em.load_scenario("lasso", TINY | {"rounds": 0, "problem.seed": 8, "algorithm.step": 1})
    assert second.settings["seed"] == 21
    np.testing.assert_array_equal(second.optimum, run(alone).optimum)


def test_it_says_for_which_methods_nothing_is_random():
    found = compare(small(rounds=10), {"still": {}, "jittery": {"links.jitter": 0.01}}, 2)
    assert "Nothing is random for 'still': " in str(found)


def test_the_summary_counts_a_trial_that_did_not_arrive_as_endless(result):
    summary, runs = result.summary, result.table.set_index("label")
    assert summary.converged.tolist() == [3, 2, 0, 0]
    assert summary.diverged.tolist() == [0, 1, 3, 0]
    assert summary.failed.tolist() == [0, 0, 0, 3]
    assert summary.refused.tolist() == [0, 0, 0, 3]
    assert summary.bytes["calm"] == sorted(runs.bytes["calm"])[1]
    edge = runs.loc["edge"]
    assert summary.rounds["edge"] == edge.rounds[edge.status == "converged"].max()
    assert summary.rounds[["wild", "refused"]].isna().all()
    assert "smooth problems" in result.notes[-1]
    assert "failed" not in str(result) + result.to_markdown() + result.to_latex()
    assert str(result).startswith(result.verdict)


def test_only_a_method_that_declines_before_it_runs_has_refused():
    def raising(error, after):
        calls = iter(range(10**6))

        def metric(x):
            if next(calls) >= after:
                raise error
            return 0.0

        return {"metrics": {"mine": metric}}

    methods = {
        "the problem": PushDIGing(0.1),
        "the network": NIDS(0.1),
        "bad step": {"algorithm.step": -1},
        "bad scenario": {"start": [1.0, 2.0]},
        "exception": raising(ZeroDivisionError(), 0),
        "midway": raising(em.InputError("No."), 4),
    }
    found = compare(small(rounds=9), methods, 1)
    assert (found.table.status == "failed").all()
    assert found.table.refused.tolist() == [True, True, False, False, False, False]
    assert found.verdict == "Of 6 runs, 2 refused and 4 failed."


def test_tuned_methods_share_their_weights_unless_a_row_has_its_own():
    methods = {"a": PGExtraPush(), "b": ProxPushDIGing(), "own": {"weights": "balanced:2"}}
    found = compare(small(algorithm=PGExtraPush(), rounds=2000, tolerance=1e-6), methods, 1)
    assert found.table.weights.tolist() == ["balanced", "balanced", "balanced:2"]
    assert (found.table.status == "converged").all()
    given = compare(small(weights="balanced:1", rounds=1), {"a": {}, "b": ProxPushDIGing(0.1)}, 1)
    assert given.table.weights.tolist() == ["balanced:1"] * 2


def test_only_a_method_that_asks_for_it_is_preconditioned():
    problem = em.problems.lasso(6, data="diabetes", intercept=True, penalty=1)
    scenario = small(problem=problem, algorithm=PGExtraPush(1e-6, 0.75), rounds=1)
    found = compare(scenario, {"plain": {}, "asks": {"precondition": True}}, 1)
    assert found.table.precondition.tolist() == [False, True]
    assert "precondition = false" in found.notes[0]


def test_all_get_the_weights_that_one_method_needs():
    methods = {"ours": PGExtraPush(0.1), "nids": NIDS(0.1)}
    both_ways = compare(small(web().to_undirected(), rounds=1), methods, 1)
    assert both_ways.table.weights.tolist() == ["metropolis"] * 2
    one_way = compare(small(rounds=1), methods, 1).table
    assert (one_way.weights[0], one_way.status[1]) == ("out-degree", "failed")


def test_without_a_tolerance_the_costs_are_of_whole_runs_whatever_the_label():
    found = compare(small(rounds=3), {None: {}, 4: {"rounds": 4}}, 2)
    assert found.summary.rounds.to_dict() == {None: 3, 4: 4}
    assert "the costs of None, 4 are of whole runs" in str(found)


def test_an_executor_gives_the_same_table_and_traces_that_can_travel():
    scenario, methods = small(rounds=20, links=em.Links(jitter=0.01)), {"a": {}}
    with ThreadPoolExecutor(2) as executor:
        found = pickle.loads(
            pickle.dumps(compare(scenario, methods, executor=executor, workers=None))
        )
    pd.testing.assert_frame_equal(found.table, compare(scenario, methods).table)
    assert found.traces["a"][2].last["time"] == found.table.time[2]


def test_long_runs_keep_every_metric_but_few_iterates():
    scenario = small(problem=em.problems.lasso(6, dim=200, rows=4), rounds=400)
    scenario = replace(scenario, algorithm=PGExtraPush(0.001, 0.75))
    kept, whole = compare(scenario, {"a": {}}, 1).traces["a"][0], run(scenario, "batched")
    assert len(kept.metrics) == 401 > 3 * len(kept.x)
    np.testing.assert_array_equal(kept.x, whole.x.sel(round=kept.x["round"]))


def test_the_figure_has_one_entry_per_method_and_shows_diverged_trials(result):
    ax = result.plot(x="bytes")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "calm",
        "edge (1 of 3 diverged)",
        "wild (diverged)",
        "refused (refused)",
    ]
    assert sum(line.get_marker() == "X" for line in ax.lines) == 4
    xs, ys = ax.lines[0].get_data()
    assert xs[np.isfinite(ys)][-1] == result.summary.bytes["calm"]


def test_the_band_holds_stopped_trials_and_leaves_diverged_ones_out():
    rounds = np.arange(4.0)
    trials = [(rounds[:2], [8, 1]), (rounds, [8, 4, 2, 1]), (rounds[:3], [8, 9, 99])]
    found = band([(x, np.array(y, float)) for x, y in trials], [False, False, True], True)
    np.testing.assert_allclose(found[1:], [[8, 1, 1, 1], [8, 4, 2, 1], [8, 4, 2, 1]])


def test_labels_stay_text_in_markdown(nasty):
    parser = pytest.importorskip("markdown_it").MarkdownIt("commonmark").enable("table")
    cells = [token.children for token in parser.parse(nasty.to_markdown()) if token.children]
    assert {token.type for cell in cells for token in cell} == {"text"}
    labels = [cell[0].content for cell in cells[:: len(cells) // 6]]
    assert labels == ["method", *(str(label).replace("\n", r"\n") for label in NASTY)]


def test_labels_stay_text_in_latex_csv_and_figures(nasty, tmp_path):
    rows = nasty.to_latex().splitlines()[4:-2]
    assert [re.split(r" +& ", row)[0] for row in rows[2:4]] == [
        r"50\% \$x\_1\$ \& \textbackslash{}end\{tabular\}",
        r"{[}$\theta$]-{}-$\lambda$\textbackslash{}nnext",
    ]
    for table in ("summary", "runs"):
        nasty.to_csv(tmp_path / table, table)
        with (tmp_path / table).open(encoding="utf-8", newline="") as file:
            assert [row["label"] for row in csv.DictReader(file)][:2] == ["'=1+1", NASTY[1]]
    nasty.plot().figure.canvas.draw()  # mathtext would refuse the third label


@pytest.mark.parametrize(
    ("methods", "trials", "message"),
    [
        ([PGExtraPush()], 1, "must map labels"),
        ({}, 1, "must map labels"),
        ({"a": PGExtraPush}, 1, "Method 'a': Give an algorithm"),
        ({"a": {}, "b": {"algorithm.stp": 1}}, 1, "Method 'b': .*Did you mean 'step'"),
        ({"a": {"algorithm.name": "nope"}}, 1, "Unknown algorithm"),
        ({"a": {}}, 0, "trials must be"),
        ({"a": {}}, 10**9, "trials must be"),
    ],
)
def test_bad_input_is_refused_before_any_run(methods, trials, message):
    with pytest.raises(em.InputError, match=message):
        compare(small(), methods, trials)
