"""Coded differences, against their definition and a plain matrix form."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import (
    expecting_warnings,
    on_both_engines,
    out_degree_matrix,
    regression_data,
    run,
    small,
    soft_threshold,
    web,
)

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.compression import Compressor, Quantize, RandomK, TopK
from emulator.testing import assert_mass_conserved, assert_same_run

VECTORS = np.random.default_rng(0).standard_normal((5, 40))


@dataclass(frozen=True)
class Halved(Compressor):
    factor: float = 0.5

    def compress(self, vector, random):
        return self.factor * vector

    def size(self, length):
        return 3 * length


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_a_quantized_vector_has_no_more_levels_than_its_bits_can_name(bits):
    coded = Quantize(bits).compress(VECTORS, None)
    assert all(len(np.unique(row)) <= 2**bits for row in coded)
    assert (np.linalg.norm(coded - VECTORS, axis=1) < np.linalg.norm(VECTORS, axis=1)).all()
    assert not Quantize(bits).compress(np.zeros(3), None).any()


def test_top_k_keeps_the_largest_and_pays_for_their_positions():
    coded = TopK(0.1).compress(VECTORS, None)
    assert ((coded != 0) == (abs(VECTORS) >= np.sort(abs(VECTORS))[:, -4:-3])).all()
    assert (TopK(0.1).size(40), RandomK(0.1).size(40), TopK(1).size(40)) == (32 + 3, 32, 320)


@on_both_engines
def test_the_iterates_are_those_of_the_matrix_form(engine):
    (B, b), A, code = regression_data(), out_degree_matrix(web()), TopK(0.5, gamma=0.4)
    x, z, y, h, s = np.zeros((5, 6, 4))
    w = np.ones((6, 1))
    for _ in range(30):
        q = code.compress(z - h, None)
        h, s = h + q, s + A @ q
        m, w = z + 0.4 * (s - h), w + 0.4 * (A @ w - w)
        gradient = np.vecmat(np.matvec(B, x) - b, B)
        x = soft_threshold((m - y - 0.15 * gradient) / w, 0.15 * 0.05 / w)
        y, z = y + 0.25 * (z - m), w * x
    np.testing.assert_allclose(run(small(compression=code, rounds=30), engine).final, x, atol=1e-12)


@pytest.mark.parametrize("code", [Quantize(4), Quantize(1), TopK(0.5), RandomK(0.5), Halved()])
def test_every_code_is_exact_and_is_charged_its_true_size(code):
    links = em.Links(bandwidth=1000)
    scenario = small(algorithm=PGExtraPush(), compression=code, links=links, tolerance=1e-8)
    trace = run(replace(scenario, rounds=5000), "batched")
    size = code.size(4) + 8
    assert trace.status == "converged"
    assert trace.last["bytes"] == trace.links.bytes.sum() == trace.last["messages"] * size
    assert trace.last["time"] == pytest.approx(trace.rounds * size / 1000)


def test_four_bits_take_an_eighth_of_the_bytes_on_the_papers_lasso():
    scenario = em.load_scenario("lasso")
    whole, coded = (run(replace(scenario, compression=c), "batched") for c in (None, Quantize(4)))
    assert coded.last["relative_error"] <= 1e-8
    assert coded.last["bytes"] <= whole.last["bytes"] / 8


@expecting_warnings
@pytest.mark.usefixtures("no_advice")
def test_a_random_code_is_the_same_on_both_engines_and_after_a_resumption(tmp_path):
    events = [em.events.Crash(5, 1), em.events.Recover(12, 1), em.events.Leave(20, 4)]
    scenario = small(compression=RandomK(0.5, gamma=0.05), events=events, rounds=40)
    trace = run(scenario)
    np.testing.assert_allclose(run(scenario, "batched").x, trace.x, atol=1e-12)
    run(replace(scenario, rounds=9), out=tmp_path)
    assert_same_run(em.resume(tmp_path, scenario, progress=False), trace)


def test_under_quantizing_the_engines_differ_by_less_than_their_error_and_share_their_limit():
    problem, code = em.problems.lasso(8, dim=16, rows=12), Quantize(4, gamma=0.5)
    method = PGExtraPush(0.05, 0.8)
    scenario = em.Scenario(
        em.topologies.exponential(8), problem, method, 1000, 1e-8, compression=code
    )
    actors, batched = run(scenario), run(scenario, "batched")
    assert actors.status == batched.status == "converged"
    gap = np.sqrt(((actors.x - batched.x) ** 2).sum(["agent", "coordinate"]))
    assert (gap.values < actors.metrics.error.values[: len(gap)] / 2).all()
    assert_same_run(run(scenario), actors)


async def test_mass_is_conserved_live():
    async with em.launch(small(compression=Quantize(2))) as network:
        await network.advance(10)
        network.inject(em.events.Cut(10, (0, 1)))
        await network.advance(10)
        assert_mass_conserved(network)


def test_a_code_that_makes_errors_grow_is_refused():
    with pytest.raises(em.InputError, match="Scale its result down"):
        small(compression=Halved(3.0))
