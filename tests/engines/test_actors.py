import asyncio
import signal
import threading
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import trio
from helpers import expecting_warnings, lasso_objectives, on_both_engines, run, small, web

import emulator as em
from emulator.algorithms import Algorithm, ProxPushDIGing, State
from emulator.testing import assert_same_run


class Watched:
    """The smooth term ½‖x − 1‖², which tells `watch` of each gradient taken inside an agent."""

    dim, lipschitz = 4, 1.0

    def __init__(self, watch):
        self.watch = watch

    def gradient(self, x):
        if trio.lowlevel.in_trio_task() and trio.lowlevel.current_task().name.startswith("agent"):
            self.watch()
        return x - 1


def watched(watch, **changes):
    problem = em.Problem([em.Objective(Watched(watch)) for _ in range(6)], optimum=np.ones(4))
    return small(problem=problem, **changes)


def test_each_agent_is_one_task_and_trio_does_shuffle_them():
    orders = []
    for _ in range(2):
        tasks = []
        run(watched(lambda tasks=tasks: tasks.append(trio.lowlevel.current_task())))
        assert len(set(tasks)) == 6
        orders.append([task.name for task in tasks])
    # Otherwise the test below would prove nothing.
    assert orders[0] != orders[1]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_runs_repeat_bit_for_bit_from_a_script_asyncio_and_trio(asynchronous):
    scenario = small(
        algorithm=ProxPushDIGing(0.05),
        links=em.Links(latency=0.01, jitter=0.02, loss=0.2, on_loss="carry"),
        timing=em.Timing(0.01, 0.3, asynchronous),
    )

    async def blocking():
        return run(scenario)

    async def awaiting():
        return await em.run_async(scenario, progress=False)

    async def live():
        async with em.launch(scenario) as network:
            for rounds in (1, 7, 92):
                await network.advance(rounds)
        return network.trace

    first = run(scenario)
    for caller in (blocking, awaiting):
        assert_same_run(first, asyncio.run(caller()))
        assert_same_run(first, trio.run(caller))
    assert_same_run(first, trio.run(live))


def test_messages_travel_only_along_arcs(monkeypatch):
    users = []

    class Spy:
        def __init__(self, end, tasks):
            self.end, self.tasks = end, tasks

        def __getattr__(self, name):
            method = getattr(self.end, name)

            def noting(*arguments):
                self.tasks.add(trio.lowlevel.current_task().name)
                return method(*arguments)

            return noting if name.startswith(("send", "receive")) else method

    def spied(capacity, original=trio.open_memory_channel):
        users.append((set(), set()))
        return tuple(map(Spy, original(capacity), users[-1]))

    monkeypatch.setattr(trio, "open_memory_channel", spied)
    run(small())
    used = sorted((*senders, *receivers) for senders, receivers in users)
    assert used == sorted((f"agent {u}", f"agent {v}") for u, v in web().edges)


@on_both_engines
@expecting_warnings
def test_news_takes_one_round_an_arc(engine):
    ring, start = nx.cycle_graph(6, nx.DiGraph), np.zeros((6, 4))
    plain = run(small(ring, rounds=6, start=start), engine).x.to_numpy()
    start[2] = 5
    changed = run(small(ring, rounds=6, start=start), engine).x.to_numpy()
    first_heard = (plain != changed).any(axis=2).argmax(axis=0)
    assert first_heard.tolist() == [4, 5, 0, 1, 2, 3]


def test_messages_are_read_only(monkeypatch):
    sent, send = [], trio.MemorySendChannel.send_nowait
    monkeypatch.setattr(
        trio.MemorySendChannel, "send_nowait", lambda end, m: (sent.append(m), send(end, m))
    )
    links = em.Links(loss=0.3, on_loss="carry")
    run(small(algorithm=ProxPushDIGing(0.05), links=links, weights="balanced:3", rounds=10))
    run(small(rounds=3))
    assert sent
    assert not any(message.flags.writeable for message in sent)


class Boom(Exception):
    pass


@on_both_engines
def test_an_agents_exception_reaches_the_caller_as_itself(engine, tmp_path):
    calls = []

    def gradient(x):
        calls.append(None)
        if len(calls) == 37:
            raise Boom("sensor fell over")
        return x

    graph = nx.relabel_nodes(web(), dict(enumerate("abcdef")))
    objectives = [*lasso_objectives(2), em.Objective(gradient), *lasso_objectives(3)]
    scenario = small(graph, problem=em.Problem(objectives, optimum=np.ones(4)))
    threads = threading.active_count()
    with pytest.raises(Boom, match="sensor fell over") as raised:
        run(scenario, engine)
    notes = " ".join(raised.value.__notes__)
    assert "agent 'c'" in notes
    assert "round 37" in notes
    assert threading.active_count() == threads


@pytest.mark.parametrize("library", ["trio", "asyncio"])
def test_cancelling_ends_the_actors_and_leaves_a_trace(library, tmp_path):
    calls = []
    scenario = watched(lambda: calls.append(None), rounds=10**8)

    async def under_trio():
        async with trio.open_nursery() as nursery:
            nursery.start_soon(lambda: em.run_async(scenario, out=tmp_path, progress=False))
            while len(calls) < 600:
                await trio.sleep(0.01)
            nursery.cancel_scope.cancel()

    async def under_asyncio():
        task = asyncio.create_task(em.run_async(scenario, out=tmp_path, progress=False))
        while len(calls) < 600:
            await asyncio.sleep(0.01)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    trio.run(under_trio) if library == "trio" else asyncio.run(under_asyncio())
    assert not [thread for thread in threading.enumerate() if thread.name == "emulator run"]
    trace = em.open_trace(tmp_path)
    assert trace.status == "interrupted"
    assert 0 < trace.rounds <= len(calls) / 6


def test_ctrl_c_raises_with_the_trace_so_far():
    calls = []

    def interrupt_once():
        calls.append(None)
        if len(calls) == 600:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as raised:
        run(watched(interrupt_once, rounds=10**8))
    trace = raised.value.trace
    assert trace.status == "interrupted"
    assert trace.rounds > 0
    assert_same_run(trace, run(watched(lambda: None, rounds=trace.rounds)))


@dataclass(frozen=True)
class Sloppy(Algorithm):
    fault: str = ""

    def start(self, x, local):
        return (
            {"x": x} if self.fault == "dict" else State(x=x, old=[] if self.fault == "list" else x)
        )

    def send(self, state, local):
        return state.x if self.fault == "bare" else (state.x,)

    def update(self, state, mixed, local):
        if self.fault == "late":
            state.extra = 1.0
        return State(x=mixed[0]) if self.fault == "new" else None


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("dict", "must return a State"),
        ("list", "'old' must be a number or a vector"),
        ("bare", "must return a tuple"),
        ("late", "Make every field in start"),
        ("new", "in place"),
    ],
)
def test_an_algorithm_that_breaks_the_protocol_is_told_how(fault, words):
    with pytest.raises(em.InputError, match=words):
        small(algorithm=Sloppy(0.1, fault))
