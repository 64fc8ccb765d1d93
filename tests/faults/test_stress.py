"""Random faults: the engines agree under them, and planted faults are found and shrunk."""

import shlex
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, run, small
from hypothesis import given, settings, strategies as st

import emulator as em
from emulator.algorithms import NIDS, Algorithm, PGExtraPush, ProxPushDIGing, State
from emulator.cli import main
from emulator.engines import agent
from emulator.scenario.settings import MethodSettings
from emulator.testing import assert_mass_conserved, assert_same_run, faults, stress
from emulator.tuning.tuner import Choice

pytestmark = pytest.mark.usefixtures("no_advice")


@dataclass(frozen=True)
class Boastful(PGExtraPush):
    exact_under = frozenset({"carry"})


@dataclass(frozen=True)
class Undivided(Algorithm):
    """Push-DIGing that forgets to divide by w, which a balanced network forgives."""

    def start(self, x, local):
        return State(x=x, w=1.0, y=local.gradient(x), g=local.gradient(x))

    def send(self, state, local):
        return state.x - self.step * state.y, state.y, state.w

    def update(self, state, mixed, local):
        state.x, y, state.w = mixed
        gradient = local.gradient(state.x)
        state.y, state.g = y + gradient - state.g, gradient


@dataclass(frozen=True)
class Reckless(ProxPushDIGing):
    exact_under = ProxPushDIGing.exact_under | {"drop"}


def plant_lost_mass(monkeypatch):
    """On perfect links, actors ignore what they still owe from lossy ones."""
    push = agent.Outlets.push

    def forgetful(outlets, message, round_, fates):
        owed, outlets.owed = outlets.owed, {} if fates is None else outlets.owed
        kept, outlets.owed = push(outlets, message, round_, fates), owed
        return kept

    monkeypatch.setattr(agent.Outlets, "push", forgetful)


def only_failure(scenario, engine="batched"):
    (failure,) = stress(scenario, trials=100, engine=engine).failures
    assert len(failure.scenario.events) <= 2
    names = {"em": em, "nx": nx, "replace": replace, "scenario": scenario}
    return failure, replace(eval(failure.code, names), tolerance=1e-6, rounds=1500)


ROBUST = [
    small(algorithm=method(0.01), weights="balanced:2") for method in (ProxPushDIGing, Reckless)
]


@expecting_warnings
@settings(max_examples=30)
@given(st.one_of(*map(faults, [*ROBUST, small(algorithm=PGExtraPush(0.01, 0.95))])))
async def test_engines_agree_conserve_mass_and_replay_under_random_faults(scenario):
    rounds = max((event.round for event in scenario.events), default=0) + 12
    scenario = replace(scenario, rounds=rounds)
    async with em.launch(scenario) as network:
        while network.round < rounds:
            await network.advance(min(7, rounds - network.round))
            if scenario.links.on_loss != "drop":
                assert_mass_conserved(network)
    replay, batched = run(scenario), run(scenario, "batched")
    assert_same_run(network, replay)
    np.testing.assert_allclose(batched.x, replay.x, rtol=1e-7, atol=1e-9)
    assert batched.links.equals(replay.links)
    assert replay.metrics.time.is_monotonic_increasing


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.one_of(faults(small()), faults(small(nx.wheel_graph(6), algorithm=NIDS(0.1)))))
def test_faults_stay_within_what_the_method_claims(scenario):
    assert scenario.links.on_loss == "resend"
    assert not scenario.timing.asynchronous
    if scenario.algorithm.needs:
        run(replace(scenario, rounds=0), "batched")  # would warn of a one-way link


@pytest.mark.parametrize("algorithm", [PGExtraPush(), ProxPushDIGing()])
def test_the_exact_methods_pass(algorithm):
    result = stress(small(algorithm=algorithm, rounds=5000), trials=12, engine="batched")
    assert (result.trials, result.failures, result.undecided) == (12, [], 0)


@expecting_warnings
def test_a_false_claim_is_caught(monkeypatch):
    async def without_a_long_search(scenario, *_):
        return Choice(MethodSettings(Boastful(0.05, 0.9), "balanced", scenario.options))

    monkeypatch.setattr("emulator.testing.judging.choose", without_a_long_search)
    failure, replayed = only_failure(small(algorithm=Boastful(0.15, 0.75)))
    assert failure.scenario.links.on_loss == "carry"
    assert run(replayed, "batched").status != "converged"


def test_a_missing_division_by_the_weight_is_caught():
    problem = em.problems.regression(6, dim=3, rows=8)
    scenario = em.Scenario(em.topologies.exponential(6), problem, Undivided(0.1), tolerance=1e-6)
    assert run(scenario).status == "converged"
    failure, replayed = only_failure(scenario, "actors")
    assert "came to rest at a wrong point" in failure.reason
    assert run(replayed, "batched").last["relative_error"] > 1e-3


def test_mass_lost_at_a_rewiring_is_caught(monkeypatch):
    plant_lost_mass(monkeypatch)
    scenario = small(
        algorithm=ProxPushDIGing(0.1), rounds=3000, tolerance=0.1
    )  # sound runs end soon
    failure, replayed = only_failure(scenario, "actors")
    assert "failed to conserve mass" in failure.reason
    with pytest.raises(RuntimeError, match="still hold lost mass"):
        run(replayed)


def test_the_command_prints_one_that_replays_the_failure(monkeypatch, capsys):
    plant_lost_mass(monkeypatch)
    changes = ["problem.dim=3", "problem.rows=6", "topology.agents=5", "algorithm.step=0.1"]
    changes += ["algorithm.name=prox-push-diging", "tolerance=0.1"]
    flags = [f"--set={change}" for change in changes]
    assert main(["stress", "lasso", "--trials=100", *flags]) == 1
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 1
    assert "failed to conserve mass" in capsys.readouterr().err


def test_a_scenario_beyond_its_method_is_refused():
    with pytest.raises(em.InputError, match="no claim to test"):
        stress(small(links=em.Links(loss=0.1, on_loss="carry")))
