"""Nodes on loopback, judged against the emulator and scikit-learn."""

import json
import shutil
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, lasso_objectives, regression_data, run, scikit_lasso, small
from on_loopback import (
    ASYNCHRONOUS,
    KEY,
    carried,
    free_addresses,
    on_nodes,
    outcomes,
    pair,
    relayed,
    triangle,
)
from peer_methods import Moody

import emulator as em
from emulator.algorithms import ADMM, FROST, PeerAlgorithm, PGExtraPush, ProxPushDIGing, State
from emulator.readers.peers import read_peers
from emulator.sockets import node, transports

OPTIMUM = scikit_lasso(*regression_data(3), 3 * 0.05)
DROPPED = {"links": em.Links(on_loss="drop"), "timing": ASYNCHRONOUS}
PLANTS = [em.Objective(em.smooth.Quadratic([[c]], [1]), em.prox.Box(0, 5)) for c in (0, 2, 4)]
SMOOTH = em.Problem(lasso_objectives(3, penalty=0))
SAME_BITS = {
    "unbalanced": lambda: small(rounds=40),
    "alone": lambda: small(nx.empty_graph(1, nx.DiGraph)),
    "sequence": lambda: small(em.topologies.one_peer_exponential(4), algorithm=ProxPushDIGing(0.1)),
    "matrices": lambda: triangle(problem=SMOOTH, algorithm=FROST(0.05)),
    "options": lambda: triangle(
        algorithm=ProxPushDIGing(em.schedules.Power(0.1)),
        gradients=em.gradients.SAGA(2),
        compression=em.compression.Quantize(6, gamma=0.5),
    ),
    "relay": lambda: triangle(
        problem=em.Problem([em.Objective(), *lasso_objectives(2)]), gradients=em.gradients.SVRG(2)
    ),
    "changing": lambda: triangle(problem=em.problems.tracking(3, every=7)),
    "coupled": lambda: triangle(problem=em.Problem.coupled(PLANTS, [1, 1, 1], 10)),
    "admm": lambda: small(nx.path_graph(["a", (1, 2), 3]), algorithm=ADMM(0.5), rounds=20),
    "peers": lambda: small([nx.wheel_graph(4), nx.cycle_graph(4)], algorithm=Moody(0.1), rounds=30),
    "chosen": lambda: triangle(algorithm=PGExtraPush(), precondition=False),
}


@pytest.fixture(autouse=True)
def quick_reminders(monkeypatch):
    monkeypatch.setattr(node, "_REMINDER_SECONDS", 0.2)
    monkeypatch.setattr(transports, "_REDIAL_SECONDS", 0.01)


@expecting_warnings
@pytest.mark.parametrize("case", SAME_BITS)
def test_reliable_links_give_the_bits_of_the_emulator(case, tmp_path):
    scenario = replace(SAME_BITS[case](), advice=False)
    real, emulated = on_nodes(scenario, tmp_path), run(scenario)
    np.testing.assert_array_equal(real.x, emulated.x)
    np.testing.assert_array_equal(real.w, emulated.w)
    same = emulated.metrics.columns.difference(["time", "bytes", "messages"])
    np.testing.assert_allclose(real.metrics[same], emulated.metrics[same], rtol=1e-12)
    assert str(real.decisions) == str(emulated.decisions)
    assert (real.links["messages"] >= emulated.links["messages"]).all()
    assert real.metrics["time"].is_monotonic_increasing and real.settings["engine"] == "sockets"


def roughly(held):
    """It loses a third, and repeats and delays some of the rest."""

    def mistreat(agent, data, rng):
        if (draw := rng.random()) < 0.4:
            held[agent] = [data] if draw < 0.1 else held.get(agent, [])
            return []
        return [data] * (1 + (draw > 0.9)) + held.pop(agent, [])

    return mistreat


@pytest.mark.parametrize(
    "make",
    [
        lambda: carried(rounds=700),
        lambda: small(nx.path_graph(3), algorithm=ADMM(0.7), rounds=300, **DROPPED),
    ],
    ids=["carry", "drop"],
)
def test_lost_repeated_and_reordered_datagrams_do_no_harm(make, tmp_path):
    scenario = replace(make(), timing=em.Timing("2 ms", asynchronous=True))
    with relayed(range(3), roughly({})) as options:
        trace = on_nodes(scenario, tmp_path, **options)
    np.testing.assert_allclose(trace.final, [OPTIMUM] * 3, atol=1e-6)
    assert 0.1 < trace.last["lost"] / trace.last["messages"] < 0.5
    assert any("replayed or overtaken" in note for note in trace.notes)


def test_forged_malformed_and_replayed_datagrams_are_counted_and_ignored(tmp_path):
    scenario, taped = carried(rounds=150), {agent: [] for agent in range(3)}
    with relayed(range(3), lambda agent, data, _: taped[agent].append(data) or [data]) as options:
        on_nodes(replace(scenario, start=np.full(4, 1e6), rounds=50), tmp_path / "old", **options)

    def mistreat(agent, data, rng):
        forged = data[:-20] + rng.randbytes(4) + data[-16:]
        return [rng.choice(taped[agent]), forged, data[:9], data, data]

    with relayed(range(3), mistreat) as options:
        trace = on_nodes(scenario, tmp_path / "new", **options)
    assert trace.metrics["relative_error"].max() < 10 and trace.last["relative_error"] < 1e-2
    (note,) = (note for note in trace.notes if "ignored" in note)
    assert all(reason in note for reason in ("malformed", "forged", "replayed"))
    assert not any(KEY.encode() in path.read_bytes() for path in tmp_path.glob("*/*/*"))


def test_strangers_cannot_disturb_a_stream(tmp_path):
    peers, scenario = free_addresses(range(3)), triangle()
    first = threading.Thread(target=outcomes, args=(tmp_path, {0: scenario}, peers))
    first.start()
    for data in (b"\xff" * 100, b"\x40\0\0\0\xe1" + bytes(63), b"\x09"):
        for _ in range(500):
            with suppress(ConnectionRefusedError), socket.create_connection(pair(peers[0])) as one:
                one.sendall(data)
                break
            time.sleep(0.01)
    with socket.create_connection(pair(peers[0])):  # which never says anything
        outcomes(tmp_path, dict.fromkeys([2, 1], scenario), peers)
        first.join()
    trace = em.gather(tmp_path.iterdir(), scenario, progress=False)
    np.testing.assert_array_equal(trace.x, run(scenario).x)
    assert any("2 malformed, 1 forged" in note for note in trace.notes)


@dataclass(frozen=True)
class Fragile(ProxPushDIGing):
    """It stops its agent in the rounds that are listed, once each."""

    stops: list | None = None

    def update(self, state, mixed, local):
        if self.stops and local.index == 1 and local.round >= self.stops[0]:
            raise OSError(f"stopped in round {self.stops.pop(0)}")
        super().update(state, mixed, local)


@pytest.mark.parametrize("make", [triangle, carried])
def test_a_node_that_is_started_again_carries_on(make, tmp_path):
    scenario = make(
        algorithm=Fragile(0.1, stops=[0, 21, 37]), rounds=600 if make is carried else 50
    )
    peers = free_addresses(range(3))
    others = threading.Thread(target=outcomes, args=(tmp_path, {0: scenario, 2: scenario}, peers))
    others.start()
    for _ in range(3):
        assert (
            "Raised by agent 1 in round" in outcomes(tmp_path, {1: scenario}, peers)[1].__notes__[0]
        )
    (error,) = outcomes(tmp_path / "wrong", {1: scenario}, peers).values()
    assert "does not hold its checkpoint" in str(error)
    outcomes(tmp_path, {1: scenario}, peers)
    others.join()
    trace = em.gather([tmp_path / name for name in "012"], scenario, progress=False)
    if make is carried:
        np.testing.assert_allclose(trace.final, [OPTIMUM] * 3, atol=1e-6)
    else:
        np.testing.assert_array_equal(trace.x, run(scenario).x)


def test_a_pace_that_cannot_be_kept_is_reported(tmp_path):
    trace = on_nodes(carried(timing=em.Timing("1 us", asynchronous=True), rounds=5), tmp_path)
    assert any("times their compute time" in note for note in trace.notes)


def test_more_rounds_extend_a_run_and_other_changes_are_refused(tmp_path):
    on_nodes(triangle(rounds=20), tmp_path)
    np.testing.assert_array_equal(on_nodes(triangle(), tmp_path).x, run(triangle()).x)
    for part, scenario in [("seed", triangle(seed=1)), ("data", triangle(problem=SMOOTH))]:
        with pytest.raises(em.InputError, match=f"cannot carry on.*other {part}"):
            on_nodes(scenario, tmp_path)
    for path in tmp_path.glob("*/checkpoint.bin"):
        path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(em.InputError, match="damaged"):
        on_nodes(triangle(), tmp_path)


@pytest.mark.parametrize("make", [triangle, carried])
def test_a_node_says_why_the_run_cannot_begin(make, tmp_path):
    scenario, peers = make(), free_addresses(range(3))
    found = outcomes(tmp_path / "a", {0: scenario, 1: scenario}, peers, patience=0.6)
    assert "Agent 2 never came" in str(found[1])
    found = outcomes(tmp_path / "b", {0: make(seed=1), 1: scenario, 2: scenario}, patience=0.6)
    assert "Agent 0 has another scenario, with other seed" in str(found[1])
    own = {0: {"key": KEY.upper()}}
    found = outcomes(tmp_path / "c", dict.fromkeys(range(3), scenario), own=own, patience=0.6)
    assert "forged" in str(found[1]) and KEY not in str(found)


def test_a_node_makes_only_its_own_objective(tmp_path):
    objectives = lasso_objectives(3)

    def holding(agent):
        return triangle(problem=em.Problem.per_agent({agent: objectives[agent]}.get, 3, dim=4))

    found = outcomes(tmp_path, {agent: holding(agent) for agent in range(3)})
    np.testing.assert_array_equal([*found.values()], run(triangle()).final)
    trace = em.gather(tmp_path.iterdir(), holding(0), progress=False)
    assert np.isnan([trace.last["error"], trace.last["objective"]]).all()
    assert trace.last["consensus"] == run(triangle()).last["consensus"]


class Bulky(PeerAlgorithm):
    def start(self, x, local):
        return State(x=x)

    def send(self, state, local):
        return (np.zeros(9000),)

    def update(self, state, inbox, local):
        assert len(inbox) == 1


@expecting_warnings
def test_only_a_stream_takes_a_large_message(tmp_path):
    scenario = triangle(algorithm=Bulky(1), rounds=3)
    assert on_nodes(scenario, tmp_path / "stream").last["bytes"] > 9 * 72_000
    with pytest.raises(em.InputError, match="a datagram holds at most 65,507"):
        on_nodes(replace(scenario, **DROPPED), tmp_path / "datagrams", patience=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": triangle(events=[em.events.Crash(5, 1)])}, "`events`"),
        ({"scenario": triangle(precondition=True)}, "`precondition`"),
        ({"scenario": triangle(timing=ASYNCHRONOUS)}, "Choose one of the two"),
        ({"scenario": triangle(links=em.Links(on_loss="carry"))}, "Choose one of the two"),
        ({"scenario": carried(problem=em.problems.average(np.ones((3, 5000))))}, "a datagram"),
        ({"scenario": triangle(algorithm=FROST(0.1))}, "for smooth problems"),
        ({"agent": 7}, "no agent 7"),
        ({"peers": {0: "127.0.0.1:1"}}, "lack an address for '1'"),
        ({"peers": {0: "127.0.0.1:1", 1: "127.0.0.1:1"}}, "repeat"),
        ({"peers": {0: "127.0.0.1:1", 1: "127.0.0.1:99999"}}, "is no address"),
        ({"listen": "0.0.0.0:1"}, "need a shared key"),
        ({"key": "hunter2"}, r"^(?!.*hunter2).*at least 16"),
        ({"out": Path(__file__).parent}, "already holds something"),
    ],
)
def test_refusals(changes, words, tmp_path, monkeypatch):
    monkeypatch.delenv("EMULATOR_KEY", raising=False)
    given = {"scenario": triangle(), "agent": 0, "peers": free_addresses(range(3))}
    with pytest.raises(em.InputError, match=words):
        em.run_node(**given | {"out": tmp_path / "log", "patience": 0.1} | changes)
    assert not (tmp_path / "log").exists()


def test_real_loss_is_warned_of_though_the_scenario_has_none(tmp_path):
    with pytest.warns(em.GuaranteeWarning, match="dropped"), pytest.raises(em.InputError):
        em.run_node(carried(**DROPPED), 0, free_addresses(range(3)), tmp_path, patience=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "a 127.0.0.1:7000\n# a remark\n\nb c\t[::1]:7001  # another\n",
        "\ufeffagent,host,port\r\na,127.0.0.1,7000\r\nb c,[::1],7001\r\n",
        '[peers]\na = "127.0.0.1:7000"\n"b c" = "[::1]:7001"',
        json.dumps({"a": "127.0.0.1:7000", "b c": "[::1]:7001"}),
    ],
)
def test_peers_may_be_listed_in_any_usual_way(text, tmp_path):
    (tmp_path / "peers").write_text(text, encoding="utf-8")
    found = [(name, one.replace(",", ":")) for name, one in read_peers(tmp_path / "peers")]
    assert found == [("a", "127.0.0.1:7000"), ("b c", "[::1]:7001")]


def test_gathering_refuses_logs_that_do_not_belong_together(tmp_path):
    for name in "ab":
        on_nodes(triangle(rounds=5), tmp_path / name)
    a, b = (sorted((tmp_path / name).iterdir()) for name in "ab")
    (b[0] / "steps.bin").write_bytes((b[0] / "steps.bin").read_bytes().replace(b"\5", b"\6"))
    for folders, scenario, words in [
        (a[:2], triangle(), "one folder for each agent.*'2'"),
        ([*a[:2], b[2]], triangle(), "different runs"),
        (b, triangle(), "damaged"),
        ([*a, tmp_path], triangle(), "no node's"),
        (a, triangle(seed=3), "other seed"),
        (a, None, "built in Python"),
    ]:
        with pytest.raises(em.InputError, match=words):
            em.gather(folders, scenario)


def test_stored_logs_of_format_1_are_gathered_and_carried_on(tmp_path):
    sample = Path(__file__).with_name("samples")
    scenario = em.load_scenario(sample / "average.toml")
    shutil.copytree(sample / "format-1", tmp_path, dirs_exist_ok=True)
    assert em.gather(tmp_path.iterdir(), progress=False).rounds == 3
    longer = em.load_scenario(sample / "average.toml", {"rounds": 60})
    np.testing.assert_array_equal(on_nodes(longer, tmp_path).x[:4], run(scenario).x)
    np.testing.assert_allclose(em.gather(tmp_path.iterdir(), progress=False).final, 3)
