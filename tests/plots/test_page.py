"""The page of `report`, as a file and in a real browser, and the views for Jupyter."""

import json
import os
import re
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from helpers import run, small
from matplotlib.figure import Figure

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.cli import main
from emulator.events import Corrupt, Crash, Cut, Leave, Recover
from emulator.plots import summaries
from emulator.plots.page import networks

pytest.importorskip("plotly")

SAMPLES = Path(__file__).parents[1] / "trace" / "samples"
NAMES = [
    "</script><script>window.ran = 1</script>",
    '<img src="x" onerror="window.ran = 1">',
    '<a href="x">a</a><b>&amp;',
    "%{x} $x_1$ {{data}}",
    "<!--<script>",
]
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def stormy():
    graph = nx.complete_graph(NAMES, nx.DiGraph)
    graph.edges[NAMES[0], NAMES[1]]["loss"] = 0.5
    events = [Cut(5, NAMES[1::-1]), Crash(10, NAMES[2]), Recover(20, NAMES[2]), Leave(30, NAMES[4])]
    events += [Corrupt(22, NAMES[3]), Recover(26, NAMES[3])]
    scenario = small(graph, events=events, links=em.Links(latency=0.02), rounds=40, advice=False)
    with pytest.warns(em.GuaranteeWarning, match="corrupt agents"):
        return run(scenario, "batched")


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. It must ask for nothing but its own file, and raise no error."""
    page, faults = browser.new_page(offline=True), []
    out = tmp_path / "report.html"
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda asked: asked.url == out.as_uri() or faults.append(asked.url))

    def opened(traces, width=1300, **options):
        page.set_viewport_size({"width": width, "height": 800})
        assert em.report(traces, out, **options).stat().st_size < 10**7
        page.goto(out.as_uri(), timeout=120_000)
        page.wait_for_selector("#curves .scatterlayer")
        return page

    yield opened
    assert not faults and page.evaluate("window.ran") is None
    page.close()


def drawn(page, plot):
    """The Plotly traces that have points, by name."""
    traces = page.evaluate(f"document.getElementById('{plot}').data")
    return {trace.get("name"): trace for trace in traces if trace["x"]}


def key(page):
    return page.locator("#key span").all_inner_texts()


def slide_to(page, frame):
    page.fill("#frame", str(frame))
    page.evaluate("new Promise(requestAnimationFrame)")


def hover(page, selector):
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.locator("#network .hovertext").text_content()


def test_a_run_with_faults_and_awkward_names(show, stormy):
    page = show({NAMES[0]: stormy})
    assert page.title() == page.inner_text("h1")
    assert page.title().startswith(f"{NAMES[0]} ended with a relative error of")
    shown = json.loads(page.inner_text("header td"))
    np.testing.assert_allclose(shown, stormy.solution, atol=1e-5 * abs(stormy.solution).max())
    assert page.inner_text(".run h2") == "Finished all 40 rounds."
    assert f"{NAMES[3]} (rounds 23 to 26)" in page.inner_text(".run")
    assert "step 0.15, theta 0.75" in page.inner_text(".run")
    assert page.inner_text("#legend") == NAMES[0]
    assert page.locator("#network .textpoint").nth(3).text_content() == NAMES[3]
    assert not page.locator("main a[href], main img, header img").count()

    table = stormy.metrics.reset_index()
    for title, x in (("round", "round"), ("virtual time (s)", "time"), ("bytes sent", "bytes")):
        page.select_option("#x", label=title)
        curve, events = page.evaluate("document.getElementById('curves').data")
        assert [curve["x"], curve["y"]] == [table[x].tolist(), table["relative_error"].tolist()]
        assert events["x"] == [event[x] for event in stormy.events]

    box = page.locator("#curves").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 350, box["y"] + 300, steps=3)
    page.mouse.up()
    page.wait_for_function("document.getElementById('curves').layout.xaxis.range[0] > 0")

    again, lossy = "open again after a break", "has lost messages (1)"
    lying = "carrying lies (4)", "◯lying agents (1)"
    first_loss = int(table["lost"].gt(0).idxmax())
    keys = {
        first_loss - 1: ["open (20)"],
        first_loss: ["open (19)", lossy],
        6: ["open (18)", lossy, "closed (1)"],
        15: ["open (10)", lossy, "closed (9)", "✖agents with no open arcs (1)"],
        24: ["open (7)", lossy, f"{again} (7)", "closed (1)", *lying],
        35: ["open (4)", lossy, f"{again} (6)", "closed (9)", "○absent agents (1)"],
    }
    for frame, entries in keys.items():
        slide_to(page, frame)
        assert key(page) == entries
    layout = page.evaluate("document.getElementById('curves').layout")
    (line,), dot = layout["shapes"][len(stormy.events) :], layout["annotations"][-1]
    assert line["x0"] == dot["x"] == table["bytes"][35]
    assert 10 ** dot["y"] == pytest.approx(table["relative_error"][35])
    assert f"lost so far: {table['lost'][35]}." in page.inner_text("#news")
    page.check("#losses")
    assert key(page)[:2] == ["lost nothing (19)", "lost over 20% (1)"]
    optimum = page.evaluate("document.getElementById('track').data[0].y")
    assert optimum in stormy.optima.to_numpy().T.tolist() and optimum[0] != optimum[-1]

    errors = stormy.agent_errors.sel(round=35).to_numpy()[:4]
    colours = drawn(page, "network")["agents"]["marker"]["color"]
    np.testing.assert_allclose(10 ** np.array(colours), errors, rtol=1e-5)
    assert page.inner_text("#clock").startswith("round 35, ")
    details = hover(page, "#network .trace:has(.textpoint) .point >> nth=2")
    assert details.startswith(NAMES[2])
    assert float(re.search(r"optimum (\S+)weight", details)[1]) == pytest.approx(errors[2], 0.01)
    page.click("#play")
    page.wait_for_function("document.getElementById('clock').value.startsWith('round 40,')")


def test_a_comparison_opens_with_its_winner_and_fits_a_phone(show):
    methods = {"slow": PGExtraPush(1e-4, 0.75), NAMES[1]: PGExtraPush(0.15, 0.75)}
    methods |= {"wild": PGExtraPush(9, 0.75), "unfit": em.algorithms.PushPull(0.1)}
    scenario = small(rounds=500, tolerance=1e-2, advice=False)
    result = em.compare(scenario, methods, trials=2, workers=1, progress=False)
    page = show(result, width=390)
    assert page.inner_text("h1") == result.verdict
    legend = page.locator("#legend button").all_inner_texts()
    assert legend == ["slow", f"★ {NAMES[1]}", "wild (diverged)", "–unfit (refused)"]
    assert page.inner_text("#table tr:has(th) >> nth=1").startswith(f"★ {NAMES[1]}")
    assert page.locator("#table td[title=refused]:visible").all_inner_texts() == ["2"]
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    def reach(axis):
        return page.evaluate(f"document.getElementById('curves').layout.{axis}.range[1]")

    assert reach("yaxis") < 3
    assert reach("xaxis") == result.plot(Figure().add_subplot()).get_xlim()[1] < 250
    page.select_option("#run", label="slow, trial 1")
    assert "Finished all 500" in page.locator(".run:visible h2").inner_text()
    slide_to(page, page.get_attribute("#frame", "max"))
    assert reach("xaxis") >= 500  # the view follows the cursor


def test_decisions_a_crowd_and_a_network_with_no_room(show, monkeypatch, tmp_path):
    case = tmp_path / "case.m"
    case.write_text(
        "mpc.bus = [1 3 0; 2 1 80];\nmpc.gen = [1 0 0 0 0 1 100 1 250 10];\n"
        "mpc.gencost = [2 0 0 3 0.1 20 0];"
    )
    runs = {
        "grid": run(small(nx.path_graph([1, 2]), problem=em.problems.dispatch(case)), "batched")
    }
    graph = em.topologies.sensor_field(300)
    for name, own in (("crowd", graph), ("larger", em.topologies.star(301))):
        problem = em.problems.lasso(len(own), dim=2, rows=2)
        options = {"algorithm": PGExtraPush(1e-4, 0.9999), "rounds": 3, "advice": False}
        runs[name] = run(small(own, problem=problem, **options), "batched")
    monkeypatch.setattr(networks, "MOST_AGENTS", 300)
    places = dict(graph.nodes(data="pos"))
    page = show(runs, positions=places)
    page.select_option("#run", label="grid")
    assert drawn(page, "decisions")[None]["y"] == runs["grid"].decisions[1].tolist()
    page.select_option("#run", label="crowd")
    assert page.is_hidden("#decisions") and page.is_hidden("#track")
    x = drawn(page, "network")["agents"]["x"]
    np.testing.assert_allclose(x, [place[0] for place in places.values()], atol=0.03)
    assert page.locator("#network image").count() == 1  # of its many arcs
    page.select_option("#run", label="larger")
    assert "left out" in page.inner_text("main")


def test_many_runs_of_a_large_network_fit(tmp_path):
    trace = run(small(em.topologies.exponential(1000), rounds=30), "batched")
    assert em.report([trace] * 30, tmp_path / "many.html").stat().st_size < 10**7


def test_bad_input_is_refused_and_nothing_is_overwritten(stormy, tmp_path, monkeypatch):
    (tmp_path / "old.html").write_text("mine")
    new = tmp_path / "new.html"
    for traces, out, options, words in [
        (stormy, tmp_path / "old.html", {}, "already exists"),
        (stormy, tmp_path / "nowhere" / "a.html", {}, "no folder"),
        (stormy, None, {}, "name of a new file"),
        ([], new, {}, "at least one trace"),
        ("folder", new, {}, "open_trace"),
        ([stormy] * 501, new, {}, "holds 500 runs"),
        (stormy, new, {"positions": {}}, "lack agents"),
    ]:
        with pytest.raises(em.InputError, match=words):
            em.report(traces, out, **options)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(em.InputError, match="pip install plotly"):
        em.report(stormy, new)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_command_names_runs_after_their_folders(stormy, tmp_path):
    folders = [str(tmp_path / name) for name in ("first", "second")]
    for folder in folders:
        stormy.save(folder)
    words = ["report", *folders, "--out", str(tmp_path / "page.html")]
    assert main(words) == 0
    assert "<h1>first and second tied for" in (tmp_path / "page.html").read_text("utf-8")
    assert main(words) == 2


def test_the_views_for_jupyter_are_small_and_keep_names_as_text():
    scenario = small(rounds=20, metrics={NAMES[0]: np.linalg.norm})
    comparison = em.compare(scenario, {NAMES[1]: {}}, trials=1, workers=1, progress=False)
    views = run(scenario)._repr_html_(), comparison._repr_html_()
    for view, name, words in zip(views, NAMES, ("Finished all 20", "0 of 1"), strict=False):
        tree = ElementTree.fromstring(view)
        assert len(view) < 6000 and not {"script", "img"} & {part.tag for part in tree.iter()}
        assert name in tree.itertext() and words in "".join(tree.itertext())


@pytest.mark.parametrize("case", ["one agent", "no optimum", "overflow", "format 1"])
def test_odd_runs_give_a_page(case, tmp_path):
    makers = {
        "one agent": lambda: run(small(nx.empty_graph(1), rounds=1)),
        "no optimum": lambda: run(small(problem=em.problems.lq(6, dim=4, rows=6), rounds=9)),
        "overflow": lambda: run(small(algorithm=PGExtraPush(1e300, 0.75))),
        "format 1": lambda: em.open_trace(SAMPLES / "format-1" / "synchronous"),
    }
    trace = makers[case]()
    text = em.report(trace, tmp_path / "odd.html").read_text("utf-8")
    data = json.loads(re.search('id="data".*?>(.*?)</script>', text)[1], parse_constant=pytest.fail)
    (view,) = data["networks"]
    assert view["rounds"][-1] == trace.rounds and view["range"][0] < view["range"][1]
    assert bool(view["remarks"]) == (case == "format 1")
    assert summaries.verdict(trace) in summaries.trace_html(trace)
