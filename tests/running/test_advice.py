"""Advice has been tried: each cure that a note names is applied here, and must work."""

import re
from dataclasses import dataclass, replace

import networkx as nx
import pytest
from helpers import expecting_warnings, lasso_objectives, run, small

import emulator as em
from emulator.algorithms import Algorithm, PGExtraPush, ProxPushDIGing, PushDIGing, PushPull, State
from emulator.events import Heal, Partition

SMOOTH = em.Problem(lasso_objectives(penalty=0))


@dataclass(frozen=True)
class OwnNIDS(Algorithm):
    """It needs symmetric weights, and does not say so."""

    def start(self, x, local):
        return State(x=x, z=x, before=x, g=0 * x, v=x)

    def send(self, state, local):
        g = local.gradient(state.x)
        state.v = 2 * state.x - state.before - self.step * (g - state.g)
        state.g = g
        return (state.v,)

    def update(self, state, mixed, local):
        state.z = state.z - state.x + (state.v + mixed[0]) / 2
        state.before, state.x = state.x, local.prox(state.z, self.step)


def note_of(scenario):
    trace = run(scenario, "batched")
    assert trace.status != "converged"
    return " ".join(trace.notes)


@pytest.mark.parametrize(("step", "word"), [(5, "large"), (1e12, "large"), (1e-5, "small")])
def test_the_advised_step_converges(step, word):
    scenario = small(algorithm=PGExtraPush(step, 0.75), rounds=3000, tolerance=1e-8)
    note = note_of(scenario)
    assert f"is too {word}" in note
    advised = float(re.search(r"With step = (\S+),", note)[1])
    mended = replace(scenario, algorithm=PGExtraPush(advised, 0.75))
    assert run(mended, "batched").status == "converged"


def test_a_method_that_needs_symmetry_is_told_so_on_a_star():
    scenario = small(nx.star_graph(5), algorithm=OwnNIDS(0.1), rounds=1500, tolerance=1e-8)
    assert 'With weights = "metropolis"' in note_of(scenario)
    assert run(replace(scenario, weights="metropolis"), "batched").status == "converged"


def test_on_a_ring_it_is_not_the_step_that_is_blamed():
    note = note_of(small(em.topologies.ring(10), algorithm=OwnNIDS(0.1), rounds=1500))
    assert "too large" not in note
    assert "balanced" not in note
    assert "pg-extrapush in its place" in note


def test_where_nothing_helps_the_note_lists_what_was_tried():
    uphill = em.Problem([em.Objective(lambda x: 1 - x)] * 6, optimum=[1.0, 1.0])
    note = note_of(small(problem=uphill, rounds=2000))
    assert "Likely cause" not in note
    assert re.search("No cause was found.*steps from", note)


@expecting_warnings
def test_a_noise_floor_is_named_and_no_arrival_is_promised():
    scenario = small(gradients=em.gradients.Minibatch(2), tolerance=1e-8)
    floor = run(replace(scenario, rounds=1000), "batched").notes[-1]
    assert "this is the noise floor of Minibatch(rows=2)" in floor
    early = run(replace(scenario, algorithm=PGExtraPush(0.01, 0.75)), "batched").notes[-1]
    assert "towards the noise floor" in early


def test_a_scheduled_healing_is_known():
    note = note_of(small(events=[Partition(5, [[0, 1, 2]]), Heal(300)], tolerance=1e-8))
    assert "scheduled to end after round 300" in note
    assert "the rounds ran out too early" in note


@expecting_warnings
def test_loss_can_be_the_cause_and_a_chosen_step_is_not_to_be_left_out():
    links = em.Links(loss=0.5, burst=8, on_loss="carry")
    scenario = small(em.topologies.ring(6), problem=SMOOTH, algorithm=PushDIGing(), links=links)
    note = note_of(replace(scenario, weights="out-degree", rounds=500, tolerance=1e-8))
    assert re.search('With (on_loss = "resend"|weights = "lazy")', note)
    assert "left to be chosen" not in note


def test_collapsing_weights_are_warned_of_before_the_run():
    links = em.Links(loss=0.3, burst=4, on_loss="carry")
    scenario = small(em.topologies.ring(6), problem=SMOOTH, links=links, rounds=0)
    with pytest.warns(em.GuaranteeWarning, match="weights collapse.*ProxPushDIGing") as caught:
        run(replace(scenario, algorithm=PushDIGing(0.01)))
    assert caught[0].filename.endswith("helpers.py")  # the line that called the package


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("algorithm", "loss"), [(ProxPushDIGing, 0.5), (PushPull, 0.5), (PushDIGing, 0.02)]
)
def test_no_collapse_is_foretold_where_it_does_no_harm(algorithm, loss):
    links = em.Links(loss=loss, on_loss="carry")
    scenario = small(problem=SMOOTH, algorithm=algorithm(0.05), links=links, tolerance=1e-8)
    assert run(replace(scenario, rounds=3000), "batched").status == "converged"


def test_the_diagnosis_is_the_last_note():
    scenario = small(precondition=True, events=[em.events.Crash(5, 1)], tolerance=1e-9)
    *earlier, last = run(scenario, "batched").notes
    assert "against a tolerance" in last and "Preconditioned" in earlier[-1]
