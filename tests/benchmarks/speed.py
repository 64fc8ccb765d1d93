"""The cost of a round beside tvopt's PG-EXTRA, and what the trace and faulty links add to it."""

import time
from functools import partial

import networkx as nx
import numpy as np
import trio
from tvopt import costs, distributed_solvers, networks

import emulator as em
from emulator.engines.actors import open_actors
from emulator.engines.batched import BatchedEngine
from emulator.experiment import planning
from emulator.experiment.emulation import Emulation
from emulator.experiment.progress import Reporter
from emulator.experiment.recorder import Stop
from emulator.experiment.session import Session, Terms
from emulator.experiment.timeline import Timeline
from emulator.experiment.worker import one_blas_thread

SIZES = [(10, 256, 150), (100, 16, 8), (1000, 16, 8)]
STEP, PENALTY, REPEATS = 0.02, 0.01, 7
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


def time_ours(scenario, timeline, engine, rounds, traced=True):
    """Seconds a round, with the default trace and a stopping test unless `traced` is False."""

    async def measure():
        async with open_actors() as actors:
            player = actors if engine == "actors" else BatchedEngine()
            setting = planning.published(scenario)
            emulation = Emulation(player, timeline.phases, setting, scenario._layout, 0)
            session = Session(scenario, Terms(engine, 10**4, 0), emulation, Reporter(False))
            session.begin()
            await session.advance(20)
            began = time.perf_counter()
            if traced:
                await session.advance(20 + rounds, Stop(0, emulation.phase))
            while emulation.round < 20 + rounds:
                await session._play(20 + rounds)
            seconds = time.perf_counter() - began
            assert session.status == "finished"
            return seconds / rounds

    return trio.run(measure)


def time_gradient(timeline, engine, rounds):
    team = timeline.phases[0].goal.team
    x = np.ones((len(team), team.dim))
    calls = [(team.stacked.gradient, x)]
    if engine == "actors":
        calls = [(em.objectives.bind(objective).gradient, x[0]) for objective in team]
    began = time.perf_counter()
    for _ in range(rounds):
        for gradient, point in calls:
            gradient(point)
    return (time.perf_counter() - began) / rounds


def measure(agents, dim, rows):
    """The least seconds a round of each variant, timed in turns so that all meet the same noise."""
    data = lasso(agents, dim, rows)
    theirs, plain = their_problem(*data), our_scenario(*data, rounds=10)
    # Both must do the same work.
    x = distributed_solvers.pg_extra(theirs, STEP, num_iter=10)
    np.testing.assert_allclose(em.run(plain, progress=False).final, x[:, 0].T, atol=1e-10)

    timeline = Timeline(plain)
    timers = {"tvopt": partial(time_theirs, theirs, max(10, 4000 // agents))}
    for engine, rounds in (("actors", max(48, 8000 // agents)), ("batched", 1000)):
        timers[engine] = partial(time_ours, plain, timeline, engine, rounds)
        timers[engine, "bare"] = partial(time_ours, plain, timeline, engine, rounds, traced=False)
        timers[engine, "gradient"] = partial(time_gradient, timeline, engine, rounds)
        for name, links in (("resend", RESENDING), ("carry", CARRYING)):
            faulty = our_scenario(*data, links=links)
            timers[engine, name] = partial(time_ours, faulty, Timeline(faulty), engine, rounds)
    runs = [{name: timer() for name, timer in timers.items()} for _ in range(REPEATS)]
    return {name: min(run[name] for run in runs) for name in timers}


def main():
    print("| agents, p, rows | engine | tvopt, µs | ours, µs | speed-up | gradient ", end="")
    print("| trace adds | resend | carry |\n" + "|---" * 9 + "|")
    with one_blas_thread():
        for size in SIZES:
            seconds, micro = measure(*size), 1e6 / size[0]
            for engine in ("actors", "batched"):
                ours = seconds[engine]
                cells = [
                    ", ".join(f"{count:,}" for count in size),
                    engine,
                    f"{seconds['tvopt'] * micro:.1f}",
                    f"{ours * micro:.3g}",
                    f"{seconds['tvopt'] / ours:.1f}×",
                    f"{seconds[engine, 'gradient'] / ours:.0%}",
                    f"{ours / seconds[engine, 'bare'] - 1:.0%}",
                    f"{seconds[engine, 'resend'] / ours:.2f}×",
                    f"{seconds[engine, 'carry'] / ours:.2f}×",
                ]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
