"""Virtual time and loss against closed forms."""

from dataclasses import replace
from itertools import groupby

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, on_both_engines, run, small, web
from scipy import stats

import emulator as em
from emulator.algorithms import ProxPushDIGing
from emulator.clock.link_model import LinkModel
from emulator.draws import Purpose, Streams
from emulator.network.arcs import Arcs
from emulator.trace.trace import contents_of

pytestmark = [expecting_warnings, pytest.mark.usefixtures("no_advice")]
SIZE = 8 * 5  # four coordinates and the weight


def pair(**attributes):
    graph = nx.DiGraph()
    graph.add_edge(0, 1, **attributes)
    graph.add_edge(1, 0)
    return graph


def per_round(trace, column):
    return np.diff(trace.metrics[column])


@on_both_engines
def test_a_round_takes_latency_airtime_and_compute(engine):
    links = em.Links(latency="20 ms", bandwidth="8 kbit/s")
    trace = run(small(links=links, timing=em.Timing("5 ms")), engine)
    rounds = np.arange(101)
    np.testing.assert_allclose(trace.metrics.time, rounds * (0.02 + SIZE / 1000 + 0.005))
    assert (trace.metrics.messages == 13 * rounds).all()
    assert (trace.metrics.bytes == 13 * SIZE * rounds).all()
    assert trace.links[["messages", "bytes", "lost"]].to_numpy().tolist() == [[100, 4000, 0]] * 13


@pytest.mark.parametrize("algorithm", [em.algorithms.DGD(0.1), em.algorithms.ADMM(1)])
def test_a_header_costs_bytes_and_airtime(algorithm):
    trace = run(small(pair(), algorithm=algorithm, links=em.Links(bandwidth=100, header=18)))
    assert trace.last["bytes"] == 2 * 100 * (32 + 18)
    assert trace.last["time"] == pytest.approx(100 * 0.5)


def test_a_timeout_follows_a_fast_retransmit_and_then_doubles():
    links, seen = em.Links(latency=0.01, timeout="200 ms"), set()
    for seed in range(20):
        last = run(small(pair(loss=0.6), links=links, rounds=1, seed=seed), "batched").last
        waits = [0.03, *(0.22 * 2.0 ** np.arange(9))][: int(last["lost"])]
        assert last["time"] == pytest.approx(0.01 + sum(waits))
        seen.add(len(waits))
    assert seen >= {0, 1, 3, 4}


def test_hours_of_virtual_time_pass_without_a_sleep(monkeypatch):
    monkeypatch.setattr("trio.sleep_until", None)
    assert run(small(links=em.Links(latency="1 h"))).last["time"] == 100 * 3600


def test_a_cycle_runs_at_its_mean_latency():
    trace = run(small(pair(latency=0.09), links=em.Links(latency=0.01)), "batched")
    assert trace.last["time"] == pytest.approx(100 * 0.05)


def test_a_narrow_link_or_a_straggler_sets_everyones_pace():
    assert run(small(pair(bandwidth=SIZE)), "batched").last["time"] == pytest.approx(100)
    graph = web()
    graph.nodes[4]["compute"] = "2 s"
    assert run(small(graph, timing=em.Timing(0.1)), "batched").last["time"] == pytest.approx(200)


def test_jitter_is_uniform():
    # The agent on the far side of a long link waits for its first message and nothing else.
    scenario = small(pair(latency=1, jitter=0.5), rounds=1)
    times = [run(replace(scenario, seed=seed), "batched").last["time"] for seed in range(100)]
    assert stats.kstest(times, stats.uniform(1, 0.5).cdf).pvalue > 0.001


def test_compute_times_have_the_stated_mean_and_spread():
    alone = small(nx.empty_graph(1), timing=em.Timing(2.0, spread=0.5), rounds=10_000)
    steps = per_round(run(alone, "batched"), "time")
    assert steps.mean() == pytest.approx(2.0, rel=0.02)
    assert steps.std() == pytest.approx(1.0, rel=0.05)


@pytest.mark.parametrize(("burst", "mean_run"), [(1, 1 / 0.7), (1.2, 1 / 0.7), (5, 5)])
@pytest.mark.parametrize("on_loss", ["resend", "carry"])
def test_losses_have_the_stated_rate_and_run_length(on_loss, burst, mean_run):
    graph, links = pair(loss=0.3, burst=burst), em.Links(on_loss=on_loss)
    model = LinkModel(Arcs.from_graphs([graph], {0: 0, 1: 1}, links), on_loss, SIZE, seed=0)
    sent = model.transmit(np.ones((20_000, 2), bool), np.arange(20_000)[:, None])
    (lost, none), (messages, once) = sent.lost.T, sent.messages.T
    runs = lost[lost > 0]
    if on_loss == "carry":
        runs = [len(list(group)) for is_lost, group in groupby(lost) if is_lost]
    assert lost.sum() / messages.sum() == pytest.approx(0.3, abs=0.02)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.07)
    assert (once.sum(), none.sum()) == (20_000, 0)
    assert messages.sum() == 20_000 + (lost.sum() if on_loss == "resend" else 0)
    # A run meets these very losses.
    trace = run(small(graph, algorithm=ProxPushDIGing(1e-3), links=links, rounds=500), "batched")
    assert (per_round(trace, "lost") == lost[:500]).all()
    assert trace.links["messages"].tolist() == [messages[:500].sum(), 500]


@pytest.mark.parametrize(
    "changes", [{}, {"precondition": True}, {"timing": em.Timing(1, 0.3, True)}]
)
@expecting_warnings
async def test_a_trace_knows_the_round_in_which_each_arc_first_lost_a_message(changes):
    events = [em.events.Rewire(4, em.topologies.exponential(5))]
    links = em.Links(loss=0.15, on_loss="resend" if "precondition" in changes else "carry")
    scenario = small(em.topologies.ring(5), links=links, events=events, rounds=12, **changes)
    first = {}
    async with em.launch(scenario, engine="batched") as network:
        for round_ in range(1, 13):
            await network.advance(1)
            first = {arc: round_ for arc, seen in network.statistics().items() if seen.lost} | first
    head = contents_of(run(replace(scenario, advice=False), "batched")).head
    assert head.first_losses.tolist() == [first.get(tuple(arc), 0) for arc in head.link_ends]
    assert len(set(first.values())) > 3


def test_a_setting_that_every_arc_or_agent_overrides_gets_a_note():
    graph = web()
    nx.set_edge_attributes(graph, 0.1, "loss")
    nx.set_node_attributes(graph, 2, "compute")
    graph.edges[0, 1]["latency"] = 3
    scenario = small(graph, links=em.Links(1, loss=0.5), timing=em.Timing(1), rounds=1)
    idle = [note.split()[0] for note in run(scenario).notes if "has no effect" in note]
    assert idle == ["links.loss", "timing.compute"]
    assert not run(replace(scenario, links=em.Links(1), timing=em.Timing())).notes


def test_each_resend_costs_its_airtime():
    trace = run(small(pair(loss=0.5, bandwidth=SIZE)), "batched")
    assert trace.last["time"] == pytest.approx(100 + trace.last["lost"])


def test_each_resend_waits_for_a_round_trip():
    for seed in range(10):
        trace = run(small(pair(loss=0.6, latency=1), rounds=1, seed=seed), "batched")
        assert trace.last["time"] == 1 + 2 * trace.last["lost"]


@on_both_engines
def test_resending_leaves_the_iterates_of_a_perfect_network(engine):
    links = em.Links(latency=0.01, jitter=0.01, loss=0.4, burst=3)
    chosen = em.algorithms.PGExtraPush()
    lossy = run(small(links=links, algorithm=chosen), engine)
    assert lossy.last["lost"] > 0
    assert np.array_equal(lossy.x, run(small(algorithm=chosen), engine).x)


@on_both_engines
@pytest.mark.parametrize("on_loss", ["carry", "drop"])
def test_carry_is_running_sums_and_drop_is_silence(engine, on_loss):
    links = em.Links(on_loss=on_loss)
    trace = run(
        small(pair(loss=0.5), algorithm=ProxPushDIGing(0.01), links=links, rounds=40), engine
    )
    w, total, used, expected = np.ones(2), 0.0, 0.0, [np.ones(2)]
    for lost in per_round(trace, "lost"):
        total += w[0] / 2
        heard = 0 if lost else total - used
        used = used if lost and on_loss == "carry" else total
        w = np.array([w.sum() / 2, w[1] / 2 + heard])
        expected.append(w)
    np.testing.assert_allclose(trace.w, expected, rtol=1e-9)


def test_draws_are_uniform_and_independent():
    owners, counts = np.arange(50) << 32, np.arange(2000)[:, None]
    draws = Streams(0, Purpose.LOSS, owners).uniform(counts)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    others = [Streams(1, Purpose.LOSS, owners), Streams(0, Purpose.JITTER, owners)]
    others = [streams.uniform(counts) for streams in others]
    for other in [*others, np.roll(draws, 1, axis=0), np.roll(draws, 1, axis=1)]:
        assert abs(np.corrcoef(draws.ravel(), other.ravel())[0, 1]) < 0.015


def test_asynchronous_agents_step_at_their_own_pace():
    graph = pair()
    graph.nodes[1]["compute"] = 0.5
    timing = em.Timing(0.1, asynchronous=True)
    trace = run(small(graph, algorithm=ProxPushDIGing(0.01), timing=timing))
    assert trace.links.messages.tolist() == [500, 100]
    assert trace.last["time"] == pytest.approx(50)


@on_both_engines
def test_an_asynchronous_agent_uses_only_what_has_arrived(engine):
    links, timing = em.Links(latency=10), em.Timing(1, asynchronous=True)
    scenario = small(pair(), algorithm=ProxPushDIGing(0.01), links=links, timing=timing, rounds=12)
    w = run(scenario, engine).w.to_numpy()
    assert (0.5 ** np.arange(11) == w[:11].T).all()
    assert (w[12] > 0.25).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: em.Links(loss=1), "cut the arc"),
        (lambda: em.Links(latency="20 parsecs"), '"20 ms"'),
        (lambda: em.Links(latency=-1), "at least 0"),
        (lambda: em.Links(bandwidth=0), "at least 1e-09"),
        (lambda: em.Links(on_loss="cary"), "Did you mean 'carry'"),
        (lambda: em.Timing(asynchronous="yes"), "true or false"),
        (lambda: small(pair(loss=float("nan"))), "loss of arc 0 → 1"),
        (lambda: small([pair(latency=1), pair(latency=2)]), "given twice"),
        (lambda: small(timing=em.Timing(asynchronous=True)), "compute time above 0"),
        (lambda: small(pair(bandwidth=1), timing=em.Timing(1e-3, 0, True)), "allow 1,000"),
    ],
)
def test_impossible_links_are_refused(make, words):
    with pytest.raises(em.InputError, match=words):
        make()


def test_units():
    assert em.Links("1.5ms", "2 min", "250 kbit/s", "30%") == em.Links(0.0015, 120, 31_250, 0.3)
    assert em.Links(bandwidth="2 MiB/s").bandwidth == 2**21
