"""A live network under asyncio. Gates hold its thread at known places, so no test is timed."""

import asyncio
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import AsyncExitStack
from functools import cache, wraps

import pytest
import threadpoolctl
import trio
from helpers import on_both_engines, run, small
from hypothesis import given, settings

import emulator as em
from emulator.algorithms import PGExtraPush, ProxPushDIGing
from emulator.events import Cut, Leave
from emulator.testing import (
    advance_until_optimal,
    assert_consensus,
    assert_mass_conserved,
    assert_same_run,
    faults,
    stress,
)


@cache
def blas():
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def under_asyncio(test):
    """Run it with `asyncio.run`, and see that it leaves no thread, task or BLAS limit behind."""

    async def checked(**arguments):
        before = set(threading.enumerate()), asyncio.all_tasks(), blas().info()
        await test(**arguments)
        assert (set(threading.enumerate()), asyncio.all_tasks(), blas().info()) == before

    @wraps(test)
    def plain(**arguments):
        with blas().limit(limits=2):
            asyncio.run(checked(**arguments))

    return plain


class Gate:
    """A scenario whose gradients wait while the gate is shut, and then raise `error`, if set."""

    def __init__(self, **changes):
        self._open, self._reached, self.error = threading.Event(), False, None
        self.open()
        objectives = [em.Objective(lambda x, i=i: self._pass() * (x - i)) for i in range(6)]
        self.scenario = small(problem=em.Problem(objectives, optimum=[2.5]), **changes)

    def _pass(self):
        self._reached = True
        assert self._open.wait(60), "the caller's loop is stuck"
        if self.error is not None:
            raise self.error
        return 1

    def open(self):
        self._open.set()

    async def holding(self, call):
        """The call as a task, once it is held here. Only a responsive loop gets that far."""
        self._open.clear()
        self._reached, task = False, asyncio.create_task(call)
        while not self._reached:
            await asyncio.sleep(0.001)
        return task


async def turns():
    for _ in range(5):
        await asyncio.sleep(0)


async def by_cancelling(task):
    for _ in range(3):
        task.cancel()
        await asyncio.sleep(0)
    with pytest.raises(asyncio.CancelledError):
        await task


async def by_timeout(task):
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0):
            await task


async def by_wait_for(task):
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(task, 0)


@pytest.fixture(params=[by_cancelling, by_timeout, by_wait_for])
def interrupt(request):
    async def interrupt(task, gate):
        interrupting = asyncio.create_task(request.param(task))
        await turns()
        has_waited = not task.done()
        gate.open()
        await interrupting
        assert has_waited

    return interrupt


@on_both_engines
@under_asyncio
async def test_networks_at_once_have_the_bits_of_trio(engine):
    async def story(event):
        async with em.launch(small(), engine=engine) as network:
            await network.advance(7)
            network.inject(event)
            await network.advance(23)
            return network.trace, network.mass, network.statistics()

    events = Cut(0, (0, 3)), Leave(12, 2)
    async with em.launch(small(), engine=engine) as outer:
        *told, _ = await asyncio.gather(*map(story, events), outer.advance(30))
    assert_same_run(outer, run(small(rounds=30), engine))
    for event, (trace, *rest) in zip(events, told, strict=True):
        expected, *expected_rest = trio.run(story, event)
        assert_same_run(trace, expected)
        assert rest == expected_rest


@under_asyncio
async def test_entering_is_cancelled_while_it_tunes(interrupt):
    gate = Gate(algorithm=PGExtraPush())
    await interrupt(await gate.holding(em.launch(gate.scenario).__aenter__()), gate)


@on_both_engines
@under_asyncio
async def test_a_network_goes_on_after_a_cancelled_advance(engine, interrupt):
    gate = Gate()
    async with em.launch(gate.scenario, engine=engine) as network:
        await interrupt(await gate.holding(network.advance(10**8)), gate)
        await network.advance(10)
    assert_same_run(network, run(Gate(rounds=network.round).scenario, engine))


@under_asyncio
async def test_leaving_is_cancelled_in_another_task_than_entered(interrupt):
    gate, stack = Gate(), AsyncExitStack()
    network = await stack.enter_async_context(em.launch(gate.scenario))
    advancing = await gate.holding(network.advance(10**8))
    leaving = asyncio.create_task(stack.aclose())
    await turns()
    await interrupt(leaving, gate)
    assert network.trace.rounds == network.round
    with pytest.raises(em.InputError, match="left during this call"):
        await advancing
    with pytest.raises(em.InputError, match="has ended"):
        await network.advance()


@under_asyncio
async def test_only_the_round_may_be_read_during_an_advance():
    gate = Gate()
    async with em.launch(gate.scenario) as network:
        await network.advance(3)
        advancing = await gate.holding(network.advance(2))
        assert network.round == 3
        for touch in (
            lambda: network.trace,
            lambda: network.mass,
            lambda: network.inject(Cut(0, (0, 3))),
            network.statistics,
        ):
            with pytest.raises(em.InputError, match="is advancing"):
                touch()
        with pytest.raises(em.InputError, match="is advancing"):
            await network.advance()
        gate.open()
        await advancing
        assert network.trace.rounds == 5


@pytest.mark.parametrize("is_cancelled", [False, True])
@under_asyncio
async def test_an_agents_exception_arrives_as_itself_with_its_notes(is_cancelled):
    gate = Gate()
    with pytest.raises(MemoryError) as raised:
        async with em.launch(gate.scenario) as network:
            advancing = await gate.holding(network.advance(5))
            if is_cancelled:
                advancing.cancel()
                await turns()
            gate.error = MemoryError()
            gate.open()
            await advancing
    assert raised.value is gate.error
    by_agent, by_run = raised.value.__notes__
    assert by_agent.startswith("Raised by agent")
    assert by_run.startswith("The run was expected to fit")


@pytest.mark.parametrize(
    "error", [KeyError(), StopAsyncIteration(), SystemExit(3), ExceptionGroup("", [KeyError()])]
)
@under_asyncio
async def test_an_exception_leaves_the_block_as_itself(error):
    with pytest.raises(type(error)) as raised:
        async with em.launch(small()):
            raise error
    assert raised.value is error
    assert error.__context__ is None


@under_asyncio
async def test_a_refusal_in_the_set_up_arrives_as_itself():
    class SmoothOnly(PGExtraPush):
        nonsmooth = None

    with pytest.raises(em.InputError, match="is for smooth problems"):
        async with em.launch(small(algorithm=SmoothOnly(0.1))):
            pass


@under_asyncio
async def test_warnings_point_at_the_callers_line():
    lossy = small(links=em.Links(loss=0.1, on_loss="drop"))
    with pytest.warns(em.GuaranteeWarning) as caught:
        line = sys._getframe().f_lineno + 1
        async with em.launch(lossy):
            pass
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)

    async with em.launch(small(em.topologies.complete(6), algorithm=PGExtraPush(0.1, 0.5))) as live:
        line = sys._getframe().f_lineno + 1
        live.inject(em.events.Rewire(0, em.topologies.ring(6)))
        with pytest.warns(em.GuaranteeWarning) as caught:
            await asyncio.gather(live.advance())
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)

    with warnings.catch_warnings(action="error"), pytest.raises(em.GuaranteeWarning):
        async with em.launch(lossy):
            pass


def test_ctrl_c_ends_the_network():
    gate, threads = Gate(), set(threading.enumerate())

    async def main():
        async with em.launch(gate.scenario) as network:
            advancing = await gate.holding(network.advance(10**8))
            signal.raise_signal(signal.SIGINT)
            gate.open()
            await advancing

    with pytest.raises(KeyboardInterrupt):
        asyncio.run(main())
    assert set(threading.enumerate()) == threads


def test_a_caller_without_an_event_loop_is_refused():
    with pytest.raises(em.InputError, match="needs trio or asyncio"):
        em.launch(small()).__aenter__().send(None)


@under_asyncio
async def test_the_assertions_and_the_search_work():
    scenario = small(em.topologies.complete(3), algorithm=ProxPushDIGing(0.2), tolerance=1e-2)
    async with em.launch(scenario, engine="batched") as network:
        with pytest.raises(AssertionError, match="Not optimal"):
            await advance_until_optimal(network, within=3)
        await advance_until_optimal(network, 1e-4)
        assert_consensus(network, 1e-3)
        assert_mass_conserved(network)
        assert stress(scenario, trials=1, engine="batched").failures == []


@settings(max_examples=2)
@given(faults(small(algorithm=ProxPushDIGing(0.02))))
def test_random_faults_can_be_launched(faulty):
    async def main():
        async with em.launch(faulty, engine="batched") as network:
            await network.advance(20)
            assert_mass_conserved(network)

    asyncio.run(main())


def test_asyncio_run_closes_a_network_that_was_left_open(caplog):
    threads, block = set(threading.enumerate()), em.launch(small())
    asyncio.run(block.__aenter__())
    assert set(threading.enumerate()) == threads
    assert not caplog.records


USERS_TESTS = """
import asyncio, pytest, emulator as em

problem = em.problems.regression(agents=3, dim=2, rows=4)
scenario = em.Scenario(em.topologies.complete(3), problem, em.algorithms.PGExtraPush(0.01, 0.75))
never_left = em.launch(scenario)

@pytest.fixture
async def network():
    async with em.launch(scenario) as network:
        yield network

async def test_a_fixture(network):
    await network.advance(5)
    em.testing.assert_mass_conserved(network)

def test_a_network_is_left_open():
    asyncio.new_event_loop().run_until_complete(never_left.__aenter__())
"""


def test_pytest_asyncio_passes_and_exits_with_a_network_left_open(tmp_path, monkeypatch):
    pytest.importorskip("pytest_asyncio")
    (tmp_path / "pytest.ini").write_text(
        "[pytest]\nasyncio_mode = auto\nasyncio_default_fixture_loop_scope = function\n"
    )
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    command = [sys.executable, "-m", "pytest", "-p", "pytest_asyncio.plugin"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "2 passed" in done.stdout
