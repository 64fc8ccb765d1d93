"""The memory that a run is expected to take, beside its measured peak. Linux only."""

import multiprocessing
import re
import warnings
from pathlib import Path

import emulator as em
from emulator.problems import lasso, logistic
from emulator.running.description import RunOptions
from emulator.running.footprint import needs
from emulator.scenario.scenario import resolved
from emulator.topologies import complete, exponential, ring, star

CARRIED = em.Links(loss=0.2, on_loss="carry")
WIDE = 200_000
CASES = {
    "wide data": lambda: (ring(300), lasso(300), {}),
    "tall data": lambda: (ring(300), lasso(300, dim=100, rows=400), {}),
    "logistic data": lambda: (ring(100), logistic(100, dim=100, rows=1000), {}),
    "arcs": lambda: (complete(200), lasso(200, dim=2, rows=2), {}),
    "lossy arcs": lambda: (complete(150), lasso(150, rows=2), {"links": CARRIED}),
    "agents": lambda: (star(5000), lasso(5000, dim=2, rows=2), {}),
    "coordinates": lambda: (
        ring(10),
        em.Problem([em.Objective(em.smooth.Ridge(1.0))] * 10, optimum=[1.0] * WIDE),
        {},
    ),
    "trace": lambda: (ring(10), lasso(10, rows=2), {"rounds": 8000, "record_every": 1}),
    "tuning": lambda: (exponential(100), lasso(100), {"algorithm": em.algorithms.PGExtraPush()}),
}


def peak():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name, engine):
    topology, problem, changes = CASES[name]()
    settings = {"algorithm": em.algorithms.PGExtraPush(1e-3, 0.99), "rounds": 3} | changes
    scenario = em.Scenario(topology, problem, **settings)
    options = RunOptions(engine, scenario.rounds, None)
    parts = needs(resolved(scenario), options, False, scenario.algorithm.step is None)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak()
    em.run(scenario, engine=engine, progress=False)
    expected, measured = sum(part.size for part in parts), peak() - before
    row = f"{expected / 1e6:.0f} | {measured / 1e6:.0f} | {expected / measured:.2f}"
    print(f"| {name} | {engine} | {row} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    em.run(em.Scenario(ring(4), lasso(4, dim=300), rounds=3), progress=False)  # for the imports
    print(
        "| most of it | engine | expected, MB | peak, MB | share |\n|---|---|--:|--:|--:|",
        flush=True,
    )
    for name in CASES:
        for engine in ("actors", "batched"):
            child = multiprocessing.get_context("fork").Process(target=measure, args=(name, engine))
            child.start()
            child.join()
