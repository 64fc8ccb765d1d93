"""What a method may know of itself, what it may hold, and how its work is charged."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import expecting_warnings, on_both_engines, out_degree_matrix, run, small, web

import emulator as em
from emulator.algorithms import Algorithm, ProxPushDIGing, State
from emulator.events import Crash, Leave, Recover
from emulator.testing import assert_same_run

ASYNCHRONOUS = em.Timing(0.01, 0.3, asynchronous=True)


@dataclass(frozen=True)
class Knowing(Algorithm):
    """Reports what it knows, and keeps a matrix of its draws."""

    seed: int = 7

    def start(self, x, local):
        return State(x=x, sums=np.zeros((4, 2)), first=local.random())

    def send(self, state, local):
        return (np.equal(np.arange(local.agents), local.index) * 1.0,)

    def update(self, state, mixed, local):
        state.sums = state.sums + local.random((4, 2), normal=True)
        known = local.index, local.agents + local.round / 1000, state.first + local.random()
        state.x = state.sums[..., 0] * [0, 0, 0, 1]
        for place, value in enumerate(known):
            state.x = state.x + np.eye(4)[place] * value


@dataclass(frozen=True)
class Multistep(Algorithm):
    """Two local steps, and then three mixings."""

    def start(self, x, local):
        return State(x=x)

    def send(self, state, local):
        for _ in range(2 if local.round % 3 == 0 else 0):
            state.x = state.x - self.step * local.gradient(state.x)
        return (state.x,)

    def update(self, state, mixed, local):
        (state.x,) = mixed


@dataclass(frozen=True)
class Faltering(Multistep):
    """Sends x and a number for two rounds, and then `later(x)`."""

    later: object = None

    def send(self, state, local):
        return (state.x, 1.0) if local.round < 2 else self.later(state.x)

    def update(self, state, mixed, local):
        state.x = mixed[0]


@on_both_engines
def test_a_method_knows_its_index_the_agents_and_the_round(engine):
    trace = run(small(algorithm=Knowing(1.0), events=[Leave(3, 0)], rounds=5), engine)
    assert trace.final[:, 0].tolist() == [0, 1, 2, 3, 4]
    assert (trace.final[:, 1] == 5.004).all()
    assert trace.metrics.bytes.diff()[[3, 5]].tolist() == [13 * 6 * 8, 8 * 5 * 8]
    assert (trace.settings["seed"], trace.settings["algorithm_options"]["seed"]) == (0, 7)


@expecting_warnings
@pytest.mark.parametrize("timing", [em.Timing(), ASYNCHRONOUS])
def test_draws_depend_on_the_seed_the_agent_and_the_step_alone(timing, tmp_path):
    events = [Crash(3, 2), Recover(6, 2)]
    scenario = small(algorithm=Knowing(1.0), timing=timing, events=events, rounds=12)
    trace = run(scenario)
    np.testing.assert_allclose(run(scenario, "batched").x, trace.x, atol=1e-13)
    run(replace(scenario, rounds=7), out=tmp_path)
    assert_same_run(em.resume(tmp_path, scenario, progress=False), trace)
    assert len(np.unique(trace.final[:, 2])) == 6
    assert (run(replace(scenario, seed=1)).final[:, 2] != trace.final[:, 2]).all()


@pytest.mark.usefixtures("no_advice")
def test_draws_have_their_distributions():
    x = run(small(algorithm=Knowing(1.0), rounds=1500), "batched").x.values[1:]
    normal, uniform = np.diff(x[..., 3], axis=0), x[..., 2] - x[..., 2].mean(axis=0)
    assert (normal.mean(), normal.std()) == pytest.approx((0, 1), abs=0.03)
    assert uniform.var() == pytest.approx(1 / 12, rel=0.05)
    assert abs(np.corrcoef(normal.T) - np.eye(6)).max() < 0.1


def test_local_steps_and_several_mixings_are_charged_as_they_are_taken():
    timing = em.Timing(compute=0.5, per_row=1.0)
    metrics = run(small(algorithm=Multistep(0.1), timing=timing, rounds=6)).metrics
    assert metrics.epochs.tolist() == [0, 2, 2, 2, 4, 4, 4]
    assert np.diff(metrics.time).tolist() == [16.5, 0.5, 0.5] * 2  # each agent has 8 rows
    assert metrics.messages.iloc[-1] == 6 * web().number_of_edges()


def test_epochs_count_the_start_and_not_the_agents_that_are_down():
    trace = run(small(algorithm=ProxPushDIGing(0.1), events=[Crash(4, 0)], rounds=10))
    assert trace.last["epochs"] == pytest.approx(1 + 4 + 6 * 5 / 6)


@on_both_engines
@pytest.mark.parametrize("compression", [None, em.compression.Quantize(8, gamma=1)])
@pytest.mark.parametrize(
    ("later", "words"),
    [
        (lambda x: (), r"has \[\]"),
        (lambda x: None, "is None, not a tuple"),
        (lambda x: x, "is array.*not a tuple"),
        (lambda x: (x,), r"has \[4\]"),
        (lambda x: (x, 1.0, 1.0), r"has \[4, 1, 1\]"),
        (lambda x: (x[..., :2], 1.0), r"has \[2, 1\]"),
        (lambda x: (x[..., :0], 1.0), r"has \[0, 1\]"),
        (lambda x: (0.0, 1.0), r"has \[1, 1\]"),
        (lambda x: (x, None), "NoneType"),
        (lambda x: (x, "1"), "str"),
        (lambda x: (x.tolist(), 1.0), "list"),
        (lambda x: (x * 1j, 1.0), "complex"),
        (lambda x: (x[..., None], 1.0), "shape"),
    ],
)
def test_a_message_that_changes_its_form_is_refused(engine, compression, later, words):
    with pytest.raises(em.InputError, match=rf"(?s)\[4, 1\] numbers in its first round.*{words}"):
        run(small(algorithm=Faltering(0.1, later), compression=compression), engine)


@expecting_warnings
@pytest.mark.parametrize("step", [None, em.schedules.Power(0.1)])
def test_an_empty_message_is_refused_under_a_chosen_or_changing_step(step):
    with pytest.raises(em.InputError, match=r"now has \[\]"):
        run(small(algorithm=Faltering(step, lambda x: ())))


@pytest.mark.parametrize("message", [None, (), (np.zeros(0),)])
def test_an_empty_first_message_is_refused(message):
    class Silent(Multistep):
        def send(self, state, local):
            return message

    with pytest.raises(em.InputError, match="send must return a tuple"):
        small(algorithm=Silent(0.1))


@on_both_engines
@pytest.mark.parametrize("one", [1, np.float32(1), np.array(1.0)])
def test_a_number_in_a_message_may_be_of_any_real_type(engine, one):
    ours, plain = (Faltering(0.1, lambda x, n=n: (x, n)) for n in (one, 1.0))
    traces = (run(small(algorithm=a, start=np.ones(4), rounds=5), engine) for a in (ours, plain))
    np.testing.assert_array_equal(*(trace.final for trace in traces))


def test_the_gap_and_the_users_metrics_are_those_of_the_mean_iterate(tmp_path):
    scenario = small(metrics={"largest": lambda x: abs(x).max()}, rounds=20)
    trace = run(scenario, out=tmp_path)

    def total(x):
        return sum(objective(x) for objective in scenario.problem.objectives)

    means = trace.x.mean("agent").values
    np.testing.assert_allclose(trace.metrics.largest, abs(means).max(axis=1))
    np.testing.assert_allclose(trace.metrics.gap, [total(x) - total(trace.optimum) for x in means])


@pytest.mark.parametrize(
    ("metrics", "words"),
    [({"time": abs}, "name of its own"), ([abs], "names to functions"), ({"x": abs}, "one number")],
)
def test_a_bad_metric_is_refused(metrics, words):
    with pytest.raises(em.InputError, match=words):
        run(small(metrics=metrics))


@expecting_warnings
@pytest.mark.parametrize("timing", [em.Timing(), ASYNCHRONOUS])
def test_noise_is_the_same_on_both_engines_and_spares_the_weights(timing):
    links = em.Links(loss=0.2, on_loss="carry")
    scenario = small(algorithm=ProxPushDIGing(0.02), links=links, timing=timing, rounds=30)
    noisy = replace(scenario, links=replace(links, noise=0.01))
    trace, clean = run(noisy), run(scenario)
    np.testing.assert_allclose(run(noisy, "batched").x, trace.x, atol=1e-10)
    assert (trace.w == clean.w).all()
    assert abs(trace.final - clean.final).min() > 0


@expecting_warnings
@pytest.mark.usefixtures("no_advice")
def test_each_message_brings_noise_of_the_stated_size():
    scenario = small(algorithm=Multistep(1e-300), links=em.Links(noise=0.5), rounds=1500)
    x = run(replace(scenario, weights="out-degree"), "batched").x.values
    noise = x[1:] - out_degree_matrix(web()) @ x[:-1]
    in_degrees = np.array([degree for _, degree in web().in_degree])
    np.testing.assert_allclose(noise.std(axis=(0, 2)), 0.5 * np.sqrt(in_degrees), rtol=0.04)
