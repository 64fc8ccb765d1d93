"""How quickly `stress` finds three planted faults, and that it finds none in the exact methods.

python tests/benchmarks/stress.py [SCHEDULES]
"""

import sys
from pathlib import Path

import networkx as nx
import pytest

import emulator as em

TESTS = Path(__file__).parents[1]
sys.path[:0] = [str(TESTS), str(TESTS / "faults")]


def row(name, scenario, **options):
    result = em.testing.stress(scenario, progress=False, **options)
    events = len(result.failures[0].scenario.events) if result.failures else "no failure"
    counts = f"{result.trials:,} | {events} | {result.retuned} | {result.undecided}"
    print(f"| {name} | {counts} |", flush=True)
    if result.failures and "planted" not in name:
        print(result, flush=True)


def main(schedules):
    from helpers import small
    from test_stress import Boastful, Undivided, plant_lost_mass

    print("| method | schedules | events left | retuned | undecided |\n|---" + "|--:" * 4 + "|")
    row("planted: PG-ExtraPush claims `carry`", small(algorithm=Boastful()))
    smooth = em.problems.regression(6, dim=3, rows=8)
    row("planted: no division by w", em.Scenario(em.topologies.exponential(6), smooth, Undivided()))
    with pytest.MonkeyPatch.context() as patch:
        plant_lost_mass(patch)
        row("planted: mass lost at a rewiring", small(algorithm=em.algorithms.ProxPushDIGing()))
    for method in (em.algorithms.PGExtraPush, em.algorithms.ProxPushDIGing) if schedules else ():
        row(method.name, small(algorithm=method(), rounds=10_000), trials=schedules)
    if schedules:
        admm = small(nx.wheel_graph(6), algorithm=em.algorithms.ADMM(), rounds=10_000)
        row("admm", admm, trials=schedules // 2)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
