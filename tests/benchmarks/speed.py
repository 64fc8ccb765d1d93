"""The cost of a round beside tvopt's PG-EXTRA, its limits, and what a trace and faults add to it.

Times are wall time for one agent and one round, without set-up, so run it on a quiet machine.
"Ours" is a run that keeps only its ends. "Gradient" and "trio" are limits that no tuning of ours
can pass: the bare gradients, and bare tasks that pass a message along each arc.
"""

import gc
import time
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import trio
from tvopt import costs, distributed_solvers, networks

import emulator as em
from emulator.engines import ENGINES
from emulator.engines.base import UserCode
from emulator.progress import Reporter
from emulator.running.description import RunOptions
from emulator.running.loop import Run
from emulator.running.thread import one_blas_thread
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation

SIZES = [(10, 256, 150), (100, 16, 8), (1000, 16, 8)]
STEP, PENALTY = 0.02, 0.01
TURNS = 9
WARM_UP = 10  # rounds, in which the run loop finds its length of block
RESENDING = em.Links(latency=0.02, jitter=0.005, loss=0.1)
CARRYING = em.Links(latency=0.02, jitter=0.005, loss=0.1, on_loss="carry")


def lasso(agents, dim, rows):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((agents, rows, dim)) / np.sqrt(rows)
    b = B @ rng.standard_normal(dim) + 0.1 * rng.standard_normal((agents, rows))
    return nx.random_regular_graph(4, agents, seed=0), B, b


def our_scenario(graph, B, b, **settings):
    terms = map(em.smooth.LeastSquares, B, b)
    problem = em.Problem([em.Objective(term, em.prox.L1(PENALTY)) for term in terms])
    return em.Scenario(graph, problem, em.algorithms.PGExtraPush(STEP), **settings)


def their_problem(graph, B, b):
    adjacency = nx.to_numpy_array(graph)
    smooth = [costs.Quadratic(M.T @ M, -(M.T @ v)[:, None]) for M, v in zip(B, b, strict=True)]
    return {
        "f": costs.SeparableCost(smooth),
        "g": costs.SeparableCost([costs.Norm_1(B.shape[2], PENALTY) for _ in B]),
        "network": networks.Network(adjacency, (adjacency + np.eye(len(B))) / 5),
    }


def time_theirs(problem, rounds):
    # The difference of two calls leaves out the solver's own set-up.
    seconds = []
    for count in (1, rounds + 1):
        began = time.perf_counter()
        distributed_solvers.pg_extra(problem, STEP, num_iter=count)
        seconds.append(time.perf_counter() - began)
    return (seconds[1] - seconds[0]) / rounds


def time_ours(scenario, phases, engine):
    """Seconds a round in the loop of `emulator.run`, after the first few."""

    async def measure():
        given = resolved(scenario)
        async with ENGINES[engine].open(UserCode(given.algorithm, phases[0].table)) as opened:
            simulation = Simulation(given, opened, phases, MethodSettings.published(given))
            run = Run(simulation, RunOptions(engine, scenario.rounds, None), Reporter(False))
            run.begin()
            await run.advance(WARM_UP)
            gc.collect()  # what set-up and earlier turns left behind
            began = time.perf_counter()
            await run.advance(scenario.rounds)
            seconds = time.perf_counter() - began
            assert run.status == "finished"
            return seconds / (scenario.rounds - WARM_UP)

    return trio.run(measure)


def time_trio(graph, rounds):
    """A task per agent and a channel per arc, with one task switch a round and no arithmetic."""
    channels = {arc: trio.open_memory_channel(2) for arc in graph.to_directed().edges}

    async def agent(outlets, inlets):
        for _ in range(rounds):
            for outlet in outlets:
                outlet.send_nowait(None)
            await trio.lowlevel.cancel_shielded_checkpoint()
            for inlet in inlets:
                inlet.receive_nowait()

    async def measure():
        async with trio.open_nursery() as nursery:
            for one, others in graph.adjacency():
                outlets = [channels[one, other][0] for other in others]
                nursery.start_soon(agent, outlets, [channels[other, one][1] for other in others])
            gc.collect()
            began = time.perf_counter()
        return (time.perf_counter() - began) / rounds

    return trio.run(measure)


def time_gradient(phases, engine, rounds):
    objectives = phases[0].goal.objectives
    x = np.ones((len(objectives), objectives.dim))
    calls = [(objectives.stacked.gradient, x)]
    if engine == "actors":
        calls = [(em.objectives.bind(objective).gradient, x[0]) for objective in objectives]
    began = time.perf_counter()
    for _ in range(rounds):
        for gradient, point in calls:
            gradient(point)
    return (time.perf_counter() - began) / rounds


def measure(agents, dim, rows):
    """By engine and variant, the seconds a round in each of several turns."""
    data = lasso(agents, dim, rows)
    theirs, plain = their_problem(*data), our_scenario(*data, rounds=10)
    # Both must do the same work.
    x = distributed_solvers.pg_extra(theirs, STEP, num_iter=10)
    np.testing.assert_allclose(em.run(plain, progress=False).final, x[:, 0].T, atol=1e-10)

    phases = phases_of(resolved(plain))
    faulty = {"resend": replace(plain, links=RESENDING), "carry": replace(plain, links=CARRYING)}
    faulty = {name: (one, phases_of(resolved(one))) for name, one in faulty.items()}
    for engine, rounds in (("actors", max(48, 10_000 // agents)), ("batched", 1000)):
        ends = {"rounds": WARM_UP + rounds, "record_every": WARM_UP + rounds}
        timers = {
            "tvopt": partial(time_theirs, theirs, max(16, 8000 // agents)),
            "ours": partial(time_ours, replace(plain, **ends), phases, engine),
            "traced": partial(time_ours, replace(plain, rounds=WARM_UP + rounds), phases, engine),
            "gradient": partial(time_gradient, phases, engine, rounds),
        }
        if engine == "actors":
            timers["trio"] = partial(time_trio, data[0], rounds)
        for name, (scenario, its_phases) in faulty.items():
            timers[name] = partial(time_ours, replace(scenario, **ends), its_phases, engine)
        seconds = {name: np.full(TURNS, np.nan) for name in timers}
        for turn in range(TURNS):
            for name, timer in timers.items():
                seconds[name][turn] = timer()
        yield engine, seconds


def two_digits(value):
    return f"{float(f'{value:.2g}'):g}"


def cells(seconds, agents):
    """A machine's speed wanders, so each ratio is taken within a turn, and then its median."""

    def microseconds(name):
        return two_digits(np.median(seconds[name]) * 1e6 / agents) if name in seconds else ""

    def over_ours(name):
        """A difference counts only if all turns but one agree on its sign."""
        ratios = np.sort(seconds[name] / seconds["ours"])
        if ratios[1] <= 1 <= ratios[-2] or f"{np.median(ratios):.1f}" == "1.0":
            return "same"
        return f"{two_digits(np.median(ratios))}×"

    return {
        "tvopt, µs": microseconds("tvopt"),
        "ours, µs": microseconds("ours"),
        "speed-up": over_ours("tvopt"),
        "gradient, µs": microseconds("gradient"),
        "trio, µs": microseconds("trio"),
        "with a trace": over_ours("traced"),
        "with resend": over_ours("resend"),
        "with carry": over_ours("carry"),
    }


def main():
    with one_blas_thread():
        rows = ((size, *found) for size in SIZES for found in measure(*size))
        for place, (size, engine, seconds) in enumerate(rows):
            row = cells(seconds, size[0])
            if place == 0:
                print(f"| agents, p, rows | engine | {' | '.join(row)} |")
                print("|---|---" + "|--:" * len(row) + "|")
            shape = ", ".join(f"{count:,}" for count in size)
            print(f"| {shape} | {engine} | {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    main()
