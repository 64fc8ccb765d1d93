"""Time and memory on large networks and long runs. Each case has a process of its own."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

# The engine, agents, rounds, whether the trace is stored, and whether the step is given.
CASES = [
    ("actors", 1_000, 100, False, False),
    ("actors", 10_000, 100, False, True),
    ("batched", 10_000, 100, False, True),
    ("batched", 100_000, 100, False, False),
    ("batched", 1_000_000, 10, False, True),
    ("batched", 1_000_000, 10, False, False),
    ("batched", 1_000, 1_000, True, False),
    ("batched", 1_000, 10_000, True, False),
]


def mark_first_round():
    """A list that will get the moment at which a run's set-up ends."""
    from emulator.running.loop import Run

    marks, finish = [], Run.finish

    async def marked(run):
        marks.append(time.perf_counter())
        return await finish(run)

    Run.finish = marked
    return marks


def measure(engine, agents, rounds, stored, given):
    """Set-up is all between the finished graph and the first round. Imports are in neither."""
    from emulator import Scenario, algorithms, problems, run, topologies

    marks, began = mark_first_round(), time.perf_counter()
    topology = topologies.random(agents, degree=4)  # networkx takes nearly all of this
    built = time.perf_counter()
    scenario = Scenario(
        topology,
        problems.lasso(agents, dim=16, rows=8),
        algorithms.PGExtraPush(0.05, 0.6) if given else algorithms.PGExtraPush(),
        weights="balanced:10" if given else None,
        rounds=rounds,
    )
    with tempfile.TemporaryDirectory() as folder:
        trace = run(scenario, engine=engine, out=folder if stored else None, progress=False)
        seconds = time.perf_counter() - marks[0]
    assert (trace.rounds, trace.status) == (rounds, "finished")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    return built - began, marks[0] - built, seconds / rounds, peak


def drift():
    """The error long after convergence, where round-off has had time to build up in Σy."""
    import emulator as em

    graphs, problems = em.topologies, em.problems
    cases = {
        "paper-sized lasso, 10 agents": (graphs.random(10), problems.lasso()),
        "lasso, directed ring of 15": (graphs.ring(15), problems.lasso(15, dim=16, rows=8)),
        "lasso, 100 agents": (graphs.random(100, degree=4), problems.lasso(100, dim=16, rows=8)),
        "quadratic program, cliques": (graphs.cliques(18), problems.quadratic_program(18, dim=16)),
        "median, chain of 10": (graphs.chain(10), problems.geometric_median(10, dim=16)),
    }
    cases = {name: em.Scenario(*parts) for name, parts in cases.items()}
    cases["lasso, ProxPushDIGing at 50% loss"] = em.Scenario(
        graphs.random(10),
        problems.lasso(10, dim=16, rows=8),
        em.algorithms.ProxPushDIGing(),
        links=em.Links(loss=0.5, on_loss="carry"),
    )
    print("\n| run | least relative error | after 100,000 rounds |\n|---|---|---|")
    for name, case in cases.items():
        scenario = replace(case, rounds=100_000, record_every=100)
        errors = em.run(scenario, engine="batched", progress=False).metrics.relative_error
        print(f"| {name} | {errors.min():.1e} | {errors.iloc[-1]:.1e} |", flush=True)


def main():
    print(
        "| engine | agents | rounds | trace | step | graph, s | set-up, s "
        "| round, ms | peak memory, MiB |"
    )
    print("|---" * 9 + "|")
    for case in CASES:
        output = subprocess.check_output([sys.executable, __file__, json.dumps(case)])
        (engine, agents, rounds, stored, given), (graph, setup, each, peak) = (
            case,
            json.loads(output),
        )
        how = f"{'on disk' if stored else 'in memory'} | {'given' if given else 'chosen'}"
        figures = " | ".join(
            f"{float(f'{one:.2g}'):,g}" for one in (graph, setup, 1e3 * each, peak)
        )
        print(f"| {engine} | {agents:,} | {rounds:,} | {how} | {figures} |", flush=True)
    drift()


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1])))) if sys.argv[1:] else main()
