"""What a `PeerAlgorithm` is told, what it is charged, and what it may not do."""

import asyncio
from collections import deque
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
import trio
from helpers import expecting_warnings, on_both_engines, run, small, web
from peer_methods import Moody, eventful

import emulator as em
from emulator.algorithms import ADMM, Algorithm, PeerAlgorithm, State
from emulator.events import Crash, Cut, Recover, Repair
from emulator.testing import assert_same_run

pytestmark = [expecting_warnings, pytest.mark.usefixtures("no_advice")]


def scripted(send=lambda state, local: (state.x,), update=None, changed=None, **fields):
    @dataclass(frozen=True)
    class Scripted(PeerAlgorithm):
        def start(self, x, local):
            return State(x=x, **fields)

        def send(self, state, local):
            return send(state, local)

        def update(self, state, inbox, local):
            local.gradient(state.x)
            return update and update(state, inbox, local)

        def neighbours_changed(self, state, local):
            return changed and changed(state, local)

    return Scripted(0.1)


@on_both_engines
def test_each_message_arrives_apart_and_only_what_is_sent_is_counted(engine):
    graph, heard = nx.DiGraph(["ab", "ac", "bc", "ca", "cb"]), {}

    def send(state, local):
        if local.name == "a":
            return {"b": (np.ones(local.round + 1), 7), "c": None}
        return (np.zeros((2, 2), np.float32),) if local.name == "c" else None

    def update(state, inbox, local):
        heard[local.round, local.name] = {u: list(map(np.shape, m)) for u, m in inbox.items()}

    trace = run(small(graph, algorithm=scripted(send, update), rounds=3), engine)
    assert heard[2, "b"] == {"a": [(3,), ()], "c": [(2, 2)]}
    assert (heard[2, "a"], heard[2, "c"]) == ({"c": [(2, 2)]}, {})
    links = trace.links.set_index(["source", "target"])
    assert links["bytes"].to_dict() == {
        **{("a", "b"): 8 * (2 + 3 + 4), ("a", "c"): 0, ("b", "c"): 0},
        **{("c", "a"): 48, ("c", "b"): 48},
    }
    assert trace.metrics["bytes"].tolist() == [0, 48, 104, 168]
    assert (trace.last["messages"], trace.last["epochs"]) == (9, 3)


@dataclass(frozen=True)
class Summing(Algorithm):
    def start(self, x, local):
        return State(x=x)

    def send(self, state, local):
        return (state.x,)

    def update(self, state, mixed, local):
        local.gradient(state.x)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("on_loss", ["resend", "drop"])
def test_a_method_that_always_sends_meets_the_times_and_losses_of_a_summing_one(
    asynchronous, on_loss
):
    scenario = small(
        [web(), em.topologies.ring(6)],
        links=em.Links(0.02, 0.01, 1000, loss=0.3, burst=3, on_loss=on_loss),
        timing=em.Timing(0.01, 0.5, asynchronous, per_row=0.001),
        events=[Crash(5, 2), Recover(15, 2)],
        rounds=40,
    )
    peer, summing = (run(replace(scenario, algorithm=one)) for one in (scripted(), Summing(1)))
    costs = ["time", "messages", "bytes", "lost", "epochs"]
    np.testing.assert_allclose(peer.metrics[costs], summing.metrics[costs], rtol=1e-14)
    assert peer.links.equals(summing.links)
    assert peer.last["lost"] > 0


def test_airtime_follows_the_size_and_silence_costs_only_the_latency():
    def send(state, local):
        return (np.zeros(10 * local.round),) if local.round % 2 else None

    links = em.Links(latency=1, bandwidth=8)
    trace = run(small(em.topologies.ring(3), algorithm=scripted(send), links=links, rounds=4))
    assert np.diff(trace.metrics["time"]).tolist() == [1, 11, 1, 31]


def test_a_long_message_reaches_an_asynchronous_agent_later():
    def first_heard(numbers):
        rounds = []
        method = scripted(
            lambda state, local: None if local.round else (np.zeros(numbers),),
            lambda state, inbox, local: rounds.extend([local.round] * len(inbox)),
        )
        graph = em.topologies.ring(2)
        graph.edges[0, 1]["bandwidth"] = 32
        run(small(graph, algorithm=method, timing=em.Timing(1, asynchronous=True), rounds=40))
        return max(rounds)

    assert first_heard(4 * 25) - first_heard(4 * 5) == 20


def test_the_inbox_has_the_newest_message_and_lacks_a_lost_one():
    graph, heard = em.topologies.ring(2), []
    graph.nodes[1]["compute"] = 5

    def send(state, local):
        state.count += 1
        return (state.count,)

    def update(state, inbox, local):
        heard.extend([inbox.get(0, (0,))[0]] * local.name)

    scenario = small(graph, algorithm=scripted(send, update, count=0), rounds=30)
    run(replace(scenario, timing=em.Timing(1, asynchronous=True)))
    assert set(np.diff(heard[1:])) == {5}
    heard.clear()
    lost = run(replace(scenario, links=em.Links(loss=0.4, on_loss="drop"))).links["lost"][0]
    assert heard.count(0) == lost > 0
    heard.clear()
    run(replace(scenario, links=em.Links(loss=0.4)))
    assert heard == list(range(1, 31))


def test_an_agent_is_told_when_its_neighbours_change():
    told = []

    def changed(state, local):
        if local.name == 0:
            told.append((local.round, local.senders, local.receivers, local.neighbours))

    events = [Cut(2, (0, 1)), Crash(4, 3), Repair(6, (0, 1)), Cut(7, (1, 2))]
    method = scripted(changed=changed)
    run(small(nx.complete_graph(4), algorithm=method, events=events, rounds=9))
    assert told == [
        (2, (1, 2, 3), (2, 3), (2, 3)),
        (4, (1, 2), (2,), (2,)),
        (6, (1, 2), (1, 2), (1, 2)),
    ]
    told.clear()
    run(small([nx.DiGraph([(0, 1), (1, 2)]), nx.DiGraph([(1, 0), (2, 0)])], algorithm=method))
    assert told[:2] == [(1, (1, 2), (), (1,)), (2, (), (1,), (1,))]


def test_a_message_cannot_be_changed_by_its_sender_or_its_receivers():
    def send(state, local):
        state.sent = np.ones(2)
        return (state.sent,)

    def update(state, inbox, local):
        state.sent[:] = 9
        for (vector,) in inbox.values():
            assert vector.tolist() == [1, 1]
            with pytest.raises(ValueError, match="read-only"):
                vector[0] = 5

    assert run(small(algorithm=scripted(send, update), rounds=2)).last["messages"] == 26


def test_agents_are_tasks():
    names = set()
    method = scripted(update=lambda *_: names.add(trio.lowlevel.current_task().name))
    run(small(algorithm=method, rounds=1))
    assert names == {f"agent {i}" for i in range(6)}


def test_noise_has_its_deviation_on_vectors_and_spares_numbers_and_indices():
    heard = []
    method = scripted(
        lambda state, local: (np.zeros(50), 1.5, np.arange(2)),
        lambda state, inbox, local: heard.extend(inbox.values()),
    )
    run(small(algorithm=method, links=em.Links(noise=0.1), rounds=10))
    noise = np.array([vector for vector, _, _ in heard])
    assert noise.std() == pytest.approx(0.1, rel=0.05)
    assert len(np.unique(noise)) == noise.size
    assert {(number, *indices) for _, number, indices in heard} == {(1.5, 0, 1)}


class Site:
    """A label that JSON cannot hold."""


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"asynchronous": False, "labels": [Site(), (1, "b"), "c", frozenset("d"), 2.5, 6]},
        {"algorithm": Moody(em.schedules.Power(0.1)), "gradients": em.gradients.SAGA(2)},
        {"algorithm": ADMM(em.schedules.Cosine(2, 40, 0.2))},
    ],
)
def test_engines_and_a_resumed_run_give_the_same_bits(tmp_path, changes):
    whole = run(eventful(50, **changes))
    assert whole.status == "finished"
    assert_same_run(whole, run(eventful(50, **changes), "batched"))
    run(eventful(0, **changes), out=tmp_path)
    for rounds, engine in ((7, "actors"), (19, "batched"), (30, "actors"), (50, "batched")):
        resumed = em.resume(tmp_path, eventful(rounds, **changes), engine=engine, progress=False)
    assert_same_run(whole, resumed)
    assert whole.links.iloc[:, 2:].equals(resumed.links.iloc[:, 2:])
    assert not any("round-off" in note for note in resumed.notes)


@pytest.mark.parametrize("start", [trio.run, lambda main: asyncio.run(main())])
def test_a_live_network_gives_the_bits_of_a_run(start):
    scenario = eventful(50)

    async def main():
        async with em.launch(replace(scenario, events=[])) as network:
            for event in scenario.events:
                await network.advance(event.round - network.round)
                network.inject(event)
            await network.advance(50 - network.round)
            return network.trace

    assert_same_run(start(main), run(scenario))


async def test_a_cancelled_advance_leaves_the_network_fit():
    def update(state, inbox, local):
        state.x = np.mean([state.x + local.name, *(x for (x,) in inbox.values())], axis=0)
        if local.round == 3:
            scope.cancel()

    scenario, scope = small(algorithm=scripted(update=update), rounds=60), trio.CancelScope()
    async with em.launch(scenario) as network:
        with scope:
            await network.advance(60)
        assert 3 < network.round < 60
        await network.advance(60 - network.round)
    scope = type("Idle", (), {"cancel": staticmethod(lambda: None)})
    assert_same_run(network, run(scenario))


@on_both_engines
@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({5: (1.0,)}, "message for 5, but the agent's receivers are 1, 2, 3"),
        ({0: (1.0,)}, "message for 0"),
        (("text",), "holds 'text'"),
        ((None,), "holds None"),
        (([1, [2]],), "holds"),
        ((np.ones(2, complex),), "only real numbers"),
        ({1: ({"a": 1},)}, "only real numbers"),
        (np.ones(2), "Return a tuple"),
        ({1: 2.0}, "Return a tuple"),
    ],
)
def test_a_bad_message_is_refused_with_its_agent_and_round(engine, message, words):
    method = scripted(lambda state, local: message if local.round == 2 and not local.name else None)
    with pytest.raises(em.InputError, match=words) as caught:
        run(small(algorithm=method), engine)
    assert "Raised by agent 0 in round 3" in caught.value.__notes__


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (lambda state, *_: setattr(state, "x", 1.0), "must be the iterate"),
        (lambda state, *_: State(x=state.x), "in place"),
        (lambda state, inbox, local: local.minimize(state.x, 0), "tau above 0"),
    ],
)
def test_a_bad_update_is_refused(update, words):
    with pytest.raises(em.InputError, match=words):
        run(small(algorithm=scripted(update=update)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"weights": "metropolis"}, "weights have no meaning for admm"),
        ({"links": em.Links(on_loss="carry")}, '"carry" has no meaning for admm'),
        ({"precondition": True}, "precondition has no meaning"),
        ({"compression": em.compression.Quantize(4)}, "compression has no meaning"),
        ({"gradients": em.gradients.SAGA(2)}, "gradients has no meaning"),
        ({"topology": web()}, "0 → 1 is one-way"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(changes, words):
    with pytest.raises(em.InputError, match=words):
        small(**{"topology": nx.cycle_graph(6), "algorithm": ADMM()} | changes)


def test_minimize_refuses_sampled_rows():
    method = scripted(lambda state, local: (local.minimize(state.x, 1.0),))
    with pytest.raises(em.InputError, match="Leave gradients out"):
        run(small(algorithm=method, gradients=em.gradients.SAGA(2)))


def test_only_a_checkpoint_limits_what_the_state_holds(tmp_path):
    scenario = small(algorithm=scripted(recent=deque()), events=[Cut(1, (0, 1))], rounds=3)
    assert run(scenario).rounds == 3
    with pytest.raises(em.InputError, match="cannot hold the deque"):
        run(scenario, out=tmp_path / "run")
