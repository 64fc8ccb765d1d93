from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers import (
    expecting_warnings,
    on_both_engines,
    out_degree_matrix,
    regression_data,
    run,
    scikit_lasso,
    small,
    web,
)

import emulator as em
from emulator.algorithms import ADMM, ProxPushDIGing, PushSum
from emulator.events import Corrupt, Crash, Join, Leave, Recover
from emulator.testing import assert_mass_conserved, assert_same_run

pytestmark = [expecting_warnings, pytest.mark.usefixtures("no_advice")]


@on_both_engines
@pytest.mark.parametrize(("attack", "lie"), [("flip", np.negative), (np.square, np.square)])
def test_others_get_the_lie_and_the_liar_keeps_the_truth(engine, attack, lie):
    A, z, w = out_degree_matrix(web()), np.arange(12.0).reshape(6, 2) / 9, np.ones((6, 1))
    events = [Corrupt(2, 3, attack), Recover(6, 3)]
    trace = run(small(problem=em.problems.average(z), algorithm=PushSum(), events=events), engine)
    for t in range(10):
        sent = np.vstack([z[:3], lie(z[3]) if 2 <= t < 6 else z[3], z[4:]])
        z, w = A @ sent + A.diagonal()[:, None] * (z - sent), A @ w
        np.testing.assert_allclose(trace.x[t + 1], z / w, rtol=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"timing": em.Timing(0.01, 0.5, True), "links": em.Links(0.02, loss=0.2, on_loss="carry")},
        {"compression": em.compression.Quantize(4, gamma=0.5), "precondition": True},
        {"reference": False, "record_every": 7},
    ],
)
def test_a_noisy_liar_is_the_same_on_both_engines_and_after_a_resumption(tmp_path, changes):
    events = [Corrupt(3, 1, "noise"), Crash(9, 1), Recover(12, 1), Corrupt(15, 4, "noise")]
    scenario = small(algorithm=ProxPushDIGing(0.02), events=events, rounds=25, **changes)
    whole = run(scenario)
    np.testing.assert_allclose(run(scenario, "batched").x, whole.x, rtol=1e-7, atol=1e-9)
    assert np.abs(whole.final - run(replace(scenario, events=[])).final).max() > 0.1
    run(replace(scenario, rounds=5), out=tmp_path)
    em.resume(tmp_path, scenario, rounds=18, progress=False)
    resumed = em.resume(tmp_path, scenario, rounds=25, progress=False)
    assert_same_run(whole, resumed)
    assert resumed.liars == [4]
    with pytest.raises(em.InputError, match="What changed: events"):
        em.resume(tmp_path, replace(scenario, events=[*events[:3], Corrupt(15, 4)]), rounds=30)


def test_errors_are_those_of_the_honest_agents_from_their_own_optimum():
    (B, b), honest = regression_data(), [0, 1, 3, 4, 5]
    scenario = small(events=[Corrupt(10, 2), Recover(20, 2)], rounds=30)
    trace, lying = run(scenario), run(replace(scenario, rounds=15))
    theirs, everyones = scikit_lasso(B[honest], b[honest], 0.25), scikit_lasso(B, b, 0.3)
    for at, agents, optimum in ((10, ..., everyones), (11, honest, theirs), (21, ..., everyones)):
        error = np.linalg.norm(trace.x.values[at, agents] - optimum)
        assert trace.metrics["error"][at] == pytest.approx(error)
    assert (lying.liars, trace.liars) == ([2], [])
    np.testing.assert_allclose(lying.optimum, theirs, atol=1e-9)
    np.testing.assert_array_equal(lying.solution, lying.final[honest].mean(axis=0))


def test_a_method_with_no_defence_warns_and_admm_recovers():
    events = [Corrupt(5, 2, "noise"), Recover(30, 2)]
    scenario = small(nx.cycle_graph(6), events=events, tolerance=1e-8, rounds=600)
    for method, status in ((scenario.algorithm, "finished"), (ADMM(0.5), "converged")):
        with pytest.warns(em.GuaranteeWarning, match=r"no defence against corrupt agents \(2\)"):
            assert run(replace(scenario, algorithm=method), "batched").status == status


async def test_mass_is_conserved_under_a_lie_and_a_failure_names_no_liar_as_furthest():
    async with em.launch(small()) as network:
        network.inject(Corrupt(0, 2, lambda vector: 0 * vector))
        await network.advance(100)
        assert_mass_conserved(network)
        with pytest.raises(AssertionError, match="no defence") as caught:
            em.testing.assert_optimal(network)
        assert "agent 2 by" not in str(caught.value)


def test_an_agent_that_leaves_stops_lying():
    assert run(small(events=[Corrupt(1, 2), Leave(3, 2), Join(5, 2)], rounds=8)).liars == []


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (lambda: [Corrupt(1, 2, "flop")], "Did you mean 'flip'"),
        (lambda: [Corrupt(1, 2, lambda: 0)], "must take one vector"),
        (lambda: [Corrupt(1, 2, lambda v: v[:2])], r"shape of the vector .* \(4,\)"),
        (lambda: [Corrupt(1, 2, lambda v: None)], "returned None"),
        (lambda: [Corrupt(1, 2), Corrupt(2, 2)], "lies already"),
        (lambda: [Corrupt(1, i) for i in range(5)] + [Leave(2, 5)], "no honest agent"),
    ],
)
def test_a_bad_corruption_is_refused(events, words):
    with pytest.raises(em.InputError, match=words):
        run(small(events=events()))


def test_a_scenario_file_can_have_a_liar(tmp_path):
    (path := tmp_path / "liar.toml").write_text(
        'rounds = 5\ntopology = {kind = "complete", agents = 4}\n'
        'problem = {kind = "average", values = [1, 2, 3, 40]}\n'
        'algorithm = {name = "bridge", step = 0.5, faulty = 1}\n'
        'events = [{kind = "corrupt", round = 0, agent = 3, attack = "noise"}]'
    )
    trace = run(em.load_scenario(path))
    assert (trace.liars, trace.optimum.round(9).tolist()) == ([3], [2])


def test_plots_mark_the_liar_while_it_lies():
    trace = run(small(events=[Corrupt(10, 2), Recover(20, 2)], rounds=30))
    for plot in (em.plots.paths, em.plots.weights):
        (line,) = (one for one in plot(trace).lines if one.get_label() == "corrupt: agent 2")
        assert np.flatnonzero(np.isfinite(line.get_ydata())).tolist() == list(range(11, 21))
    animation = em.plots.animate(trace, frames=31)
    scene, animation._draw_was_started = animation._scene, True
    for frame, crosses in ((10, 0), (11, 1), (21, 0)):
        scene.show(frame)
        assert len(scene._crosses.get_xdata()) == crosses
    plt.close("all")
