import json
import re
import tomllib
from pathlib import Path

import jsonschema
import networkx as nx
import numpy as np
import pytest
from helpers import run

import emulator as em
from emulator.config.schema import scenario_schema

ROOT = Path(__file__).resolve().parents[2]
BASE = """\
rounds = 30

[topology]
kind = "exponential"
agents = 5

[problem]
kind = "lasso"
dim = 3
rows = 4
"""


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None, encoding="utf-8"):
        (tmp_path / "my.toml").write_bytes(text.encode(encoding))
        return em.load_scenario(tmp_path / "my.toml", overrides)

    return load


def test_a_file_gives_the_run_of_the_same_arguments_in_python(load):
    tables = """
        [algorithm]
        name = "prox-push-diging"
        step = 0.05
        [links]
        latency = "20 ms"
        loss = "10%"
        on_loss = "carry"
        [timing]
        compute = 0.01
        [[events]]
        kind = "cut"
        round = 5
        arc = [1, 3]
        [[events]]
        kind = "rewire"
        round = 9
        topology = { kind = "star", agents = 5 }
    """
    scenario = em.Scenario(
        em.topologies.exponential(5),
        em.problems.lasso(5, dim=3, rows=4),
        em.algorithms.ProxPushDIGing(0.05),
        rounds=30,
        seed=4,
        start=[1, 2, 3],
        weights="balanced",
        links=em.Links(latency=0.02, loss=0.1, on_loss="carry"),
        timing=em.Timing(compute=0.01),
        events=[em.events.Cut(5, (1, 3)), em.events.Rewire(9, em.topologies.star(5))],
    )
    top = 'seed = 4\nstart = [1, 2, 3]\nweights = "balanced"\n'
    em.testing.assert_same_run(run(load(top + BASE + tables)), run(scenario))


def test_arcs_and_objectives_can_be_written_out(load):
    scenario = load("""
        tolerance = 1e-10
        [topology]
        arcs = [["a", "b"]]
        directed = false
        links = [{ arc = ["a", "b"], latency = "3 ms" }]
        timing = [{ agent = "b", compute = "1 s" }]
        [[problem.objectives]]
        smooth = { kind = "least-squares", B = [[1, 0], [0, 1]], b = [3, -2] }
        [[problem.objectives]]
        nonsmooth = { kind = "box", lower = -1, upper = 5 }
    """)
    assert list(scenario.topology.edges(data="latency")) == [("a", "b", 0.003), ("b", "a", None)]
    assert scenario.topology.nodes["b"]["compute"] == 1
    np.testing.assert_allclose(run(scenario).solution, [3, -1], atol=1e-8)


def test_a_joining_agent_brings_the_next_share(load):
    join = {"kind": "join", "round": 3, "agent": 5, "objective": "share"}
    join |= {"sends_to": [0], "receives_from": [1]}
    joined = run(load(BASE, {"events": [join]}), "batched")
    whole = run(load(BASE, {"topology.agents": 6}), "batched")
    np.testing.assert_allclose(joined.optimum, whole.optimum, atol=1e-9)


def test_paths_are_relative_to_the_file_in_either_spelling(load, tmp_path):
    (tmp_path / "nets").mkdir()
    (tmp_path / "nets/ring.csv").write_text("source,target\nA,B\nB,C\nC,A\n")
    for path in ("nets/ring.csv", "nets\\ring.csv"):
        scenario = load(BASE.replace('kind = "exponential"\nagents = 5', f"file = '{path}'"))
        assert nx.utils.edges_equal(scenario.topology.edges, ["AB", "BC", "CA"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    text = BASE.replace('kind = "exponential"\nagents = 5', 'Arcs = [["Zürich", 1], [1, "Zürich"]]')
    scenario = load(text.replace("\n", "\r\n").replace("lasso", "LASSO"), None, encoding)
    assert list(scenario.topology) == ["Zürich", 1]


def test_overrides_reach_lists_and_drop_the_keys_of_a_former_kind():
    changes = {"events.1.round": 50, "problem.kind": "geometric-median", "tolerance": None}
    scenario = em.load_scenario("partition", changes)
    assert [event.round for event in scenario.events] == [30, 50]
    assert (scenario.problem.dim, scenario.tolerance) == (32, None)
    assert [event.round for event in em.load_scenario("partition", {"events.1": None}).events] == [
        30
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rounds", "runds", "line 1: Unknown key 'runds'. Did you mean 'rounds'?"),
        ("rows", "rws", "line 10, in problem: Unknown key 'rws'. Did you mean 'rows'?"),
        ("[problem]", "[problme]", "line 7: Unknown key 'problme'. Did you mean 'problem'?"),
        ("lasso", "laso", "line 8, in problem: Unknown problem 'laso'. Did you mean 'lasso'?"),
        ("rows = 4", "tolerance = 1e-8", "It belongs at the top of the file"),
        ("rows = 4", "step = 0.1", "Did you mean 'algorithm.step'?"),
        ("rounds = 30", "penalty = 1", "Did you mean 'problem.penalty'?"),
        ("agents = 5", "agents = 2.5", "line 5, in topology: agents must be a whole number"),
        ("agents = 5", "agents = true", "agents must be a whole number"),
        ("agents = 5", "agents = 1e12", "agents must be a whole number from 1 to"),
        ("agents = 5", "", "The topology needs agents"),
        ("agents = 5", 'file = "a.csv"', "Give only one of kind and file"),
        ("rows = 4", "penalty = nan", "line 10, in problem: penalty must be a finite number"),
        ("rows = 4", "penalty = 0,5", "decimal point"),
        ('"lasso"', "lasso", "Text goes in quotes"),
        ('"lasso"', "“lasso”", "straight quotes"),
        ("rows = 4", "Dim = 4", "dim is given twice"),
        ("dim = 3\nrows = 4", 'data = "diabetis"', "Did you mean 'diabetes'?"),
        ('"lasso"', '"os.system"', "Unknown problem"),
        ("rows = 4", '[[events]]\nkind = "crash"\nround = 1\nagent = 9', "line 10, in events.0"),
        pytest.param("30", "[" * 5000 + "]" * 5000, "nest more than 20", id="deep"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_fix(load, old, new, message):
    with pytest.raises(em.InputError, match=rf"my\.toml.*{re.escape(message)}"):
        load(BASE.replace(old, new))


def test_a_term_takes_its_rows_from_a_file_or_from_arrays(load, tmp_path):
    (tmp_path / "own.csv").write_text("a,b,kind\n1,2,yes\n3,4,no\n")
    text = 'topology.arcs = [[0, 0]]\n[[problem.objectives]]\nsmooth = {kind = "logistic", %s}'
    term = load(text % 'data = "own.csv", positive = "no"').problem.objectives[0].smooth
    assert (term.B.tolist(), term.labels.tolist()) == ([[1, 2], [3, 4]], [-1, 1])
    for keys in ("B = [[1]]", 'data = "own.csv", B = [[1]]', "B = [[1]], labels = [1], target = 0"):
        with pytest.raises(em.InputError, match="Give either B and labels, or data"):
            load(text % keys)


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/scenario.schema.json").read_text("utf-8"))
    assert published == scenario_schema(), "Run: emulator schema > docs/scenario.schema.json"


def test_the_schema_takes_the_examples_and_no_misspelt_key():
    schema = scenario_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for text in (BASE, *(file.read_text("utf-8") for file in ROOT.glob("scenarios/*.toml"))):
        validator.validate(tomllib.loads(text))
        assert not validator.is_valid(tomllib.loads(text.replace("kind =", "knid =")))


def test_every_key_and_kind_has_a_description():
    schema = scenario_schema()

    def keys(part):
        if isinstance(part, dict):
            yield from part.get("properties", {}).items()
        if isinstance(part, dict | list):
            for inner in part.values() if isinstance(part, dict) else part:
                yield from keys(inner)

    def description(key):
        shared = schema["$defs"].get(key.get("$ref", "").removeprefix("#/$defs/"), {})
        return key.get("description", shared.get("description", ""))

    described = [(name, description(key)) for name, key in keys(schema)]
    assert {"kind", "name", "standardize", "burst"} <= {name for name, _ in described}
    assert not [name for name, text in described if not text or text.startswith("As for")]
