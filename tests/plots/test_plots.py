import warnings
from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import emulator as em
from emulator.algorithms import PGExtraPush, PushPull
from emulator.events import Crash, Cut, Heal, Join, Leave, Partition, Recover
from emulator.gradients import SAGA
from emulator.plots import animate, convergence, heatmap, paths, weights
from emulator.trace.trace import contents_of

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = ["$x_1$", "_hidden", r"$\nonsense{$", (1, 2), "50%"]


def run(step=0.1, *, graph=None, problem=None, **options):
    graph = graph or nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3), (3, 1)])
    problem = problem or em.problems.lasso(len(graph), dim=4, rows=6)
    options = {"rounds": 80, "algorithm": PGExtraPush(step, theta=0.8), "advice": False, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.GuaranteeWarning)
        return em.run(em.Scenario(graph, problem, **options), engine="batched", progress=False)


@pytest.fixture(autouse=True)
def untouched_matplotlib():
    plt.get_backend()
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


@pytest.fixture(scope="module")
def plain():
    return run()


@pytest.fixture(scope="module")
def churned():
    events = [Crash(10, 1), Recover(20, 1), Leave(40, 4), Join(60, 4)]
    graph = nx.complete_graph(5, nx.DiGraph)
    return run(graph=graph, events=events, links=em.Links(latency=0.02, loss=0.2))


def curves(ax):
    return [line for line in ax.lines if line.get_gid() == "curve"]


def legend(ax):
    """The entries as a reader sees them."""
    ax.get_legend().get_window_extent()  # lays the texts out, which mathtext might refuse
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    return [text.replace("\N{ZERO WIDTH SPACE}", "").replace(r"\$", "$") for text in texts]


@pytest.mark.parametrize("x", ["round", "time", "bytes", "messages"])
def test_the_curve_is_the_traces_error_and_events_lie_on_their_rounds(churned, x):
    _, given = plt.subplots()
    assert convergence(churned, x=x, ax=given) is given
    table = churned.metrics.reset_index()
    np.testing.assert_array_equal(curves(given)[0].get_xydata(), table[[x, "relative_error"]])
    marks = [line.get_xdata()[0] for line in given.lines if line.get_gid() == "event"]
    np.testing.assert_allclose(marks, table[x][[10, 20, 40, 60]])
    assert [text.get_text() for text in given.texts] == [e["text"] for e in churned.events]
    assert given.get_yscale() == "log"


def test_crowded_events_share_a_label():
    events = [
        event(10 + 2 * i + j, 1) for i in range(2) for j, event in enumerate((Crash, Recover))
    ]
    ax = convergence(run(graph=nx.complete_graph(4), events=events, rounds=400))
    assert [text.get_text() for text in ax.texts] == ["crash 1 and 3 more"]
    assert ax.texts[0].get_position()[0] == 13  # where no line runs through it


def test_unnamed_runs_are_told_apart(plain):
    assert legend(convergence([plain, run(0.05), plain])) == [
        "pg-extrapush, step 0.1, run 1",
        "pg-extrapush, step 0.05",
        "pg-extrapush, step 0.1, run 3",
    ]


def test_later_calls_add_curves_that_differ_in_grey_too(plain):
    ax = convergence({"a": plain})
    convergence({"b": plain, "c": plain}, ax=ax)
    assert legend(ax) == ["a", "b", "c"]
    assert len({line.get_linestyle() for line in curves(ax)}) == 3


@pytest.fixture(scope="module")
def race():
    options = {"tolerance": 1e-3, "rounds": 1500, "links": em.Links(latency=0.02)}
    return {"quick": run(**options), "slow": run(1e-4, **options)}


def arrowheads(ax):
    return [place for artist in ax.artists if (place := artist.place())]


@pytest.mark.parametrize(("x", "end"), [("round", "round 1,500"), ("time", "30 s")])
def test_a_slow_run_leaves_the_view_at_an_arrowhead(race, x, end):
    ax = convergence(race, x=x)
    quick, slow = (line.get_xdata()[-1] for line in curves(ax))
    assert quick < ax.get_xlim()[1] < 3 * quick < slow
    assert legend(ax) == ["quick", f"slow (goes on to {end})"]
    assert [place[0] for place in arrowheads(ax)] == [ax.get_xlim()[1]]
    convergence({"later": race["slow"]}, x=x, ax=ax)
    assert ax.get_xlim()[1] > slow and not arrowheads(ax)


def test_the_users_own_limits_stay(race):
    ax = plt.subplots()[1]
    ax.set_xlim(0, 5)
    assert convergence(race, ax=ax).get_xlim() == (0, 5)
    assert len(arrowheads(ax)) == 2


def test_time_on_sockets_is_not_called_virtual(churned):
    contents = contents_of(churned)
    head = replace(contents.head, settings=contents.head.settings | {"engine": "sockets"})
    real = em.Trace(replace(contents, head=head))
    titles = [convergence(runs, x="time").get_xlabel() for runs in (real, [real, churned])]
    assert titles == ["real time (s)", "time (s)"]


def test_labels_stay_text(plain):
    assert legend(convergence(dict.fromkeys(AWKWARD, plain))) == list(map(str, AWKWARD))
    trace = run(graph=nx.complete_graph(AWKWARD), events=[Crash(5, AWKWARD[2])])
    for plot in (paths, weights):
        assert legend(plot(trace))[:5] == [f"agent {label}" for label in AWKWARD]
    assert animate(trace, frames=2)._repr_html_().startswith("<img")


@pytest.mark.parametrize("step", [5, 1e30, 1e300])
@pytest.mark.parametrize("y", ["relative_error", "consensus", "objective"])
def test_a_diverged_run_is_marked_and_leaves_the_scale_alone(plain, step, y):
    ax = convergence({"sound": plain, "wild": run(step)}, y=y)
    assert legend(ax) == ["sound", "wild (diverged)"]
    assert ax.get_ylim()[1] < 1000 * plain.metrics[y].max()
    assert [line.get_marker() for line in ax.lines].count("X") == 1


def test_differing_criteria_are_named(plain):
    nonconvex = run(problem=em.problems.lq(5, dim=4, rows=6))
    ax = convergence({"lasso": plain, "lq": nonconvex})
    assert legend(ax) == ["lasso (relative error)", "lq (residual)"]
    assert ax.get_ylabel() == "relative error or residual"
    with pytest.raises(em.InputError, match=r'no reference optimum.*y="residual"'):
        convergence(nonconvex, y="error")


@pytest.fixture(scope="module")
def measured():
    rows = np.random.default_rng(0).standard_normal((100, 3))
    problem = em.problems.logistic(5, data=(rows, np.sign(rows[:, 0] + rows[:, 1] ** 3)), test=0.2)
    return run(0.02, problem=problem, metrics={"$size$": np.linalg.norm}, events=[Cut(9, (0, 2))])


@pytest.mark.parametrize(
    ("x", "y", "scales"),
    [
        ("epochs", "gap", ("linear", "log")),
        ("bytes", "test_accuracy", ("linear", "linear")),
        ("error", "test_loss", ("log", "linear")),
        ("$size$", "$size$", ("linear", "linear")),
    ],
)
def test_any_metric_goes_on_either_axis(measured, x, y, scales):
    ax = convergence(measured, x=x, y=y)
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(curves(ax)[0].get_xydata(), measured.metrics[[x, y]])
    assert (ax.get_xscale(), ax.get_yscale()) == scales
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_gid() == "event"]
    assert marks == ([measured.metrics[x][9]] if x in ("epochs", "bytes") else [])


def test_a_metric_that_a_run_lacks_is_refused(plain):
    with pytest.raises(em.InputError, match="held-out rows"):
        convergence(plain, y="test_loss")
    with pytest.raises(em.InputError, match="Did you mean 'epochs'"):
        convergence(plain, x="epoch")


def test_legends_name_sampling_compression_and_preconditioning(plain):
    sampled = run(0.05, gradients=SAGA(2))
    coded = run(compression=em.compression.Quantize(4))
    scaled = run(precondition=True)
    assert legend(convergence([plain, sampled, coded, scaled])) == [
        "pg-extrapush, full gradients, uncompressed",
        "pg-extrapush, SAGA(rows=2)",
        "pg-extrapush, Quantize(bits=4)",
        "pg-extrapush, full gradients, uncompressed (preconditioned)",
    ]
    assert legend(convergence({"mine": scaled})) == ["mine (preconditioned)"]


def test_an_error_of_zero_is_said_in_words():
    trace = run(problem=em.problems.lasso(5, dim=4, rows=6, penalty=1e3))
    assert legend(convergence(trace)) == ["pg-extrapush (ends at exactly 0)"]


def test_paths_are_the_iterates(plain):
    ax = paths(plain, coordinates=(3, 1))
    for agent in range(5):
        np.testing.assert_array_equal(ax.lines[agent].get_xydata(), plain.x[:, agent, [3, 1]])
    np.testing.assert_array_equal(ax.lines[-1].get_xydata()[0], plain.optimum[[3, 1]])


def test_paths_choose_the_coordinates_that_move():
    points = np.random.default_rng(0).normal(size=(5, 4)) * [1, 100, 1, 100]
    ax = paths(run(problem=em.problems.geometric_median(data=points)))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("coordinate 1", "coordinate 3")


def test_even_weights_have_a_scale_that_can_be_read(plain):
    ax = weights(plain)
    low, high = ax.get_ylim()
    shown = [tick for tick in ax.get_yticklabels() if low <= tick.get_position()[1] <= high]
    assert len(shown) >= 3
    assert [float(t.get_text()) for t in shown] == pytest.approx(
        [t.get_position()[1] for t in shown]
    )


def test_weights_show_gaps_for_an_absent_agent(churned):
    drawn = weights(churned).lines[4].get_ydata()
    np.testing.assert_array_equal(drawn, churned.w[:, 4])
    assert np.isnan(drawn[41:61]).all()


ODD_RUNS = {
    "thinned": lambda: run(record_every=33, events=[Crash(5, 4), Recover(50, 4)]),
    "no rounds": lambda: run(rounds=0),
    "one agent": lambda: run(graph=nx.empty_graph(1, nx.DiGraph)),
    "one coordinate": lambda: run(problem=em.problems.lasso(5, dim=1, rows=3)),
    "no optimum": lambda: run(problem=em.problems.lq(5, dim=4, rows=6)),
    "zero error": lambda: run(problem=em.problems.lasso(5, dim=4, rows=6, penalty=1e3)),
    "overflow": lambda: run(1e307),
    "many agents": lambda: run(graph=nx.random_regular_graph(4, 60, seed=0), rounds=10),
}


@pytest.mark.parametrize("name", ODD_RUNS)
def test_odd_runs_are_drawn_without_a_warning(name):
    trace = ODD_RUNS[name]()
    axes = plt.subplots(1, 3)[1]
    for plot, ax in zip((convergence, paths, weights), axes, strict=True):
        assert plot(trace, ax=ax).has_data()
    ax.figure.draw_without_rendering()
    assert np.isfinite([ax.axis() for ax in axes]).all()
    if name in ("no rounds", "one agent", "zero error", "overflow"):  # its colours have no range
        assert animate(trace, frames=2)._repr_html_().startswith("<img")


def test_the_animation_saves_a_gif_of_the_agents_errors(churned, tmp_path):
    places = {agent: (agent, agent**2) for agent in range(5)}
    graph = nx.complete_graph(5)
    nx.set_node_attributes(graph, places, "pos")
    movie = animate(churned, graph, frames=4)
    movie.save(tmp_path / "errors.gif")
    with Image.open(tmp_path / "errors.gif") as gif:
        assert gif.n_frames == 4
        assert gif.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    dots = movie.figure.axes[0].collections[-1]
    np.testing.assert_array_equal(dots.get_offsets(), list(places.values()))
    np.testing.assert_allclose(
        dots.get_array(), np.linalg.norm(churned.final - churned.optimum, axis=1)
    )
    with pytest.raises(em.InputError, match="exists already"):
        movie.save(tmp_path / "errors.gif")


def test_the_animation_hides_arcs_while_they_are_closed(tmp_path):
    events = [Partition(5, [[0, 1]]), Heal(10), Cut(10, (2, 3)), Crash(15, 0), Recover(99, 0)]
    problem = em.problems.lasso(4, dim=4, rows=6)
    scenario = em.Scenario(
        nx.complete_graph(4), problem, PGExtraPush(0.05), rounds=20, events=events
    )
    trace = em.run(scenario, engine="batched", progress=False)
    arcs = list(zip(trace.links["source"], trace.links["target"], strict=True))
    movie = animate(trace, scenario, frames=5)
    drawn = []
    for frame in range(5):
        movie._scene.show(frame)
        opacities = movie.figure.axes[0].collections[0].get_alpha()
        drawn.append({arc for arc, opacity in zip(arcs, opacities, strict=True) if opacity})
    halves, cut = {(0, 1), (1, 0), (2, 3), (3, 2)}, set(arcs) - {(2, 3)}
    assert drawn == [set(arcs), set(arcs), halves, cut, {arc for arc in cut if 0 not in arc}]

    # A GIF's frames are drawn over one background, and must look like whole drawings.
    movie.save(tmp_path / "errors.gif")
    movie.figure.savefig(tmp_path / "last.png", dpi=80)
    with Image.open(tmp_path / "errors.gif") as gif, Image.open(tmp_path / "last.png") as whole:
        gif.seek(4)
        difference = np.asarray(gif.convert("RGB"), int) - np.asarray(whole.convert("RGB"))
    assert (np.abs(difference).max(axis=-1) > 60).sum() < 100
    with pytest.raises(em.InputError, match="events are not those of the trace"):
        animate(trace, replace(scenario, events=()))


def test_a_heat_map_shows_medians_and_marks_bad_runs():
    table = pd.DataFrame(
        [
            (0.2, "$a", "converged", 10),
            (0.2, "$a", "converged", 20),
            (0.2, "$a", "converged", 90),
            (0.1, "$a", "finished", 500),
            (None, "$a", "converged", 7),
            (0.1, ["b"], "failed", None),
            (0.2, ["b"], "converged", 30),
            (0.2, ["b"], "diverged", 3),
        ],
        columns=["algorithm.step", "network", "status", "rounds"],
    ).astype({"rounds": "Int64"})
    ax = heatmap(table, "algorithm.step", "network")
    mesh, *hatched = ax.collections
    np.testing.assert_array_equal(mesh.get_array().filled(0), [[500, 20, 7], [0, 0, 0]])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0.1", "0.2", "unset"]
    corners = {cells.get_gid(): tuple(cells.get_paths()[0].vertices[0] + 0.5) for cells in hatched}
    assert corners == {"failed": (0, 1), "diverged": (1, 1), "finished": (0, 0)}
    assert legend(ax) == ["failed", "diverged", "ran out of rounds"]
    assert legend(heatmap(table.assign(status="failed"), "algorithm.step", "network")) == ["failed"]
    refusals = table.assign(refused=table.status == "failed")
    assert legend(heatmap(refusals, "algorithm.step", "network"))[0] == "refused"
    with pytest.raises(em.InputError, match=r"Did you mean 'algorithm\.step'"):
        heatmap(table, "algorithm.stp", "network")


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda trace: convergence(trace, x="time"), "no virtual time.*Links"),
        (lambda trace: convergence(trace, x="rounds"), "Did you mean 'round'"),
        (lambda trace: convergence(trace, y="residual"), "has a reference optimum"),
        (lambda trace: convergence([]), "nothing to plot"),
        (lambda trace: convergence("folder"), "open_trace"),
        (lambda trace: convergence(trace, ax=[]), "one matplotlib Axes"),
        (lambda trace: paths(trace, coordinates=(0, 4)), "from 0 to 3"),
        (lambda trace: paths(trace, coordinates=(0, 1, 2)), "one or two"),
        (lambda trace: animate(trace, nx.path_graph("ab")), "agents that the trace lacks"),
        (lambda trace: animate(trace, {0: (0, 0)}), "lack agents 1, 2"),
        (lambda trace: animate(trace, dict.fromkeys(range(5), "up")), "two finite numbers"),
        (lambda trace: heatmap(trace.metrics, "time", "bytes"), "table of a sweep"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(plain, draw, words):
    with pytest.raises(em.InputError, match=words):
        draw(plain)
    assert not plt.get_fignums()


def test_a_method_without_weights_has_no_plot_of_them():
    trace = run(algorithm=PushPull(0.05), problem=em.problems.regression(5, dim=4, rows=6))
    with pytest.raises(em.InputError, match="pushes no weight"):
        weights(trace)
