import numpy as np
import pytest
from helpers import run

import emulator as em

ARCS = "source,target\na,b\nb,c\nc,a\na,c\n"
ROWS = "x1,x2,y\n1,0,1\n0,1,2\n1,1,2.5\n2,1,4\n1,3,7\n0,2,4\n"
WITH_FILES = """\
rounds = 20
topology.file = "arcs.csv"
problem = { kind = "lasso", data = "rows.csv" }
algorithm = { step = 0.02, theta = 0.8 }
links = { latency = "1 ms", loss = 0.2 }
"""


def test_json_is_one_object_with_the_librarys_result(emulator):
    result, trace = emulator("run small.toml --json"), run(em.load_scenario("small.toml"))
    assert result.code == 0
    assert result.json() == {
        "status": "converged",
        "rounds": trace.rounds,
        "agents": 5,
        "arcs": 15,
        "relative_error": trace.last["relative_error"],
        "solution": trace.solution.tolist(),
        "step": 0.15,
        "theta": 0.75,
    }


def test_json_has_null_where_there_is_no_number(emulator):
    result = emulator("run small.toml --json --set problem.kind=lq")
    assert result.json()["relative_error"] is None
    assert "no reference optimum" in result.err


def test_the_summary_says_how_the_run_ended(emulator):
    result = emulator("run small.toml --set rounds=7 --set links.latency=20ms")
    assert result.code == 0
    assert result.out.startswith("Finished all 7 rounds. The tolerance was not met.")
    # 7 rounds of 15 messages, each of 4 + 1 numbers.
    for fact in ("5 agents, 15 arcs", "105 messages, 4.2 kB", "140 ms"):
        assert fact in result.out


def test_divergence_exits_with_1_and_its_cause(emulator):
    result = emulator("run small.toml --json --set algorithm.step=50")
    assert (result.code, result.json()["status"]) == (1, "diverged")
    assert "the step, 50, is too large" in result.err


def test_set_changes_and_unsets_keys(emulator):
    result = emulator(
        "run small.toml --json --engine batched --set topology.kind=star --set topology.agents=4",
        *("--set", "tolerance=none", "--set", "rounds = 3e2", "--set", "algorithm.step=.1"),
    ).json()
    assert [result[key] for key in ("arcs", "rounds", "step")] == [6, 300, 0.1]


def test_every_note_reaches_the_terminal_once(emulator):
    result = emulator("run partition --out trace --set rounds=10")
    notes = em.open_trace("trace").notes
    assert "2 of the events would happen after the last round." in notes
    assert result.err.splitlines() == notes


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run laso", "Did you mean 'lasso'?"),
        ("run small", "Did you mean 'small.toml'?"),
        ("run smal.toml", "Did you mean 'small.toml'?"),
        ("run .", "is a folder"),
        ("run small.toml --engine batch", "Did you mean 'batched'?"),
        ("run small.toml --set rounds", "needs a key and a value"),
        ("run small.toml --set algorithm.stp=1", "Did you mean 'step'?"),
        ("run small.toml --set agents=4", "Did you mean 'topology.agents'?"),
        ("run small.toml --set algorithm=push-pull", "algorithm.name = 'push-pull'"),
        ("run small.toml --set start=[1,", "Cannot read '[1,' as TOML"),
        ("run small.toml --set topology.arcs=[[0,1]]", 'component = "largest"'),
        ("run small.toml --out small.toml/trace", "Choose another folder"),
        ("run small.toml --rounds 5", "No such option"),
        ("resume .", "holds no trace"),
        ("analyze rign --agents 4", "Did you mean 'ring'?"),
        ("analyze ring", "--agents 10"),
        ("analyze ring --agents 4 --plot ring.jpg", ".png, .svg or .pdf"),
        ("plot nowhere --out a.png", "nowhere does not exist"),
        ("examples laso", "Did you mean 'lasso'?"),
        ("examples --out a.toml", "Name the example"),
        ("sweep small.toml --vary step=1,2", "Did you mean 'algorithm.step'?"),
        ("sweep small.toml --vary algorithm.step=0.1..0.3", "whole numbers"),
        ("sweep small.toml --vary seed=1 --vary seed=2", "a key twice"),
        ("sweep small.toml --vary seed=1 --out small.toml", "already exists"),
        ("sweep small.toml --vary seed=1 --out a --traces a", "a name of their own"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(emulator, folder, words, message):
    result = emulator(words)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert [path.name for path in folder.iterdir()] == ["small.toml"]


def test_a_network_in_place_of_a_scenario_is_told_where_to_go(emulator, folder):
    (folder / "arcs.csv").write_text(ARCS)
    assert "topology.file" in emulator("run arcs.csv").err


def test_a_folder_that_holds_something_is_left_alone(emulator, folder):
    (folder / "results").mkdir()
    (folder / "results/thesis.txt").write_text("mine")
    result = emulator("run small.toml --out results")
    assert result.code == 2
    assert "already holds something" in result.err
    assert [path.read_text() for path in (folder / "results").iterdir()] == ["mine"]


def test_control_characters_do_not_reach_the_terminal(emulator, folder):
    (folder / "bad.toml").write_text('"\\u001b[2J" = 1')
    assert "\\x1b[2J" in emulator("run bad.toml").err
    assert "\x1b" not in emulator("run small.toml --set rounds=1 --out", "a\x1b[2J").out


@pytest.fixture
def stopped(emulator, folder):
    for name, text in {"arcs.csv": ARCS, "rows.csv": ROWS, "files.toml": WITH_FILES}.items():
        (folder / name).write_text(text)
    assert emulator("run files.toml --out trace --set seed=3").code == 0


def test_resume_gives_the_unbroken_run_from_any_folder(emulator, stopped, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    result = emulator("resume --rounds 50 --json", folder / "trace")
    whole = run(em.load_scenario(folder / "files.toml", {"seed": 3, "rounds": 50}))
    assert (result.code, result.json()["rounds"]) == (0, 50)
    em.testing.assert_same_run(em.open_trace(folder / "trace"), whole)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("files.toml", "0.02", "0.03"),
        ("files.toml", "1 ms", "2 ms"),
        ("rows.csv", "2.5", "2.6"),
        ("arcs.csv", "a,c", "b,a"),
    ],
)
def test_resume_refuses_a_changed_file(emulator, stopped, folder, name, old, new):
    before = em.open_trace("trace").final
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    result = emulator("resume trace --rounds 50")
    assert result.code == 2
    assert "What changed" in result.err
    np.testing.assert_array_equal(em.open_trace("trace").final, before)


def test_resume_sends_a_scenario_built_in_python_back_there(emulator):
    scenario = em.Scenario(em.topologies.star(3), em.problems.lasso(3, dim=2, rows=3), rounds=2)
    run(scenario, out="trace")
    result = emulator("resume trace")
    assert result.code == 2
    assert "emulator.resume(path, scenario)" in result.err
