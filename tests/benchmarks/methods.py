"""Every method on a smooth, a composite and a constrained problem.

With a file name as its argument, it also draws that page's figure.
"""

import math
import sys

import emulator as em

TRIALS, ROUNDS = 3, 5_000
METHODS = {
    "PG-ExtraPush": "pg-extrapush",
    "ProxPushDIGing": "prox-push-diging",
    "Push-DIGing": "push-diging",
    "Push-Pull": "push-pull",
    "Subgradient-Push": "subgradient-push",
    "NIDS": "nids",
    "SONATA": "sonata",
    "ADD-OPT": "add-opt",
    "FROST": "frost",
    "APD": "apd",
    "DAGP": "dagp",
    "ADMM": "admm",
    "BRIDGE": "bridge",
    "DGD": "dgd",
    "Gradient-push": "gradient-push",
    "Push-sum": "push-sum",
}
REAL = {"standardize": True, "intercept": True}
PROBLEMS = {
    "smooth": {"kind": "logistic", "data": "breast_cancer", "penalty": 0, "ridge": 1, **REAL},
    "composite": {"kind": "lasso", "data": "diabetes", "penalty": 50, **REAL},
    "constrained": {"kind": "quadratic-program", "dim": 32},
}
RING = [[agent, (agent + 1) % 10] for agent in range(10)]
NETWORKS = {
    "Random digraph": {"kind": "random", "agents": 10},
    "Directed ring": {"kind": "ring", "agents": 10},
    "Two-way ring": {"arcs": RING, "directed": False},
}


def compare(network, problem):
    changes = {"topology": network, "problem": problem, "rounds": ROUNDS, "tolerance": 1e-8}
    methods = {label: {"algorithm.name": name} for label, name in METHODS.items()}
    trials = TRIALS if network.get("kind") == "random" or "data" not in problem else 1
    return em.compare(em.load_scenario("lasso", changes), methods, trials, progress=False)


def cell(row, fewest):
    if row.failed == row.trials:
        return "refused"
    if math.isnan(row.rounds):
        return "diverged" if 2 * row.diverged > row.trials else f"({row.relative_error:.0e})"
    text = f"{row.rounds:,.0f}"
    text = f"**{text}**" if row.rounds == fewest else text
    return text + ("" if row.converged == row.trials else f", {row.converged} of {row.trials}")


def print_table(results):
    print("| method |", *(f"{name} |" for name in results))
    print("|---|" + "--:|" * len(results))
    columns = [
        [cell(row, result.summary.rounds.min()) for row in result.summary.itertuples()]
        for result in results.values()
    ]
    for row in zip(METHODS, *columns, strict=True):
        if set(row[1:]) != {"refused"}:
            print("|", *(f"{text} |" for text in row))


def draw(results, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(len(results), figsize=(8, 11.5), layout="constrained")
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        result.plot(ax).set(title=name)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    for place, (title, network) in enumerate(NETWORKS.items()):
        results = {name: compare(network, problem) for name, problem in PROBLEMS.items()}
        print(f"\n{title}. {results['smooth'].notes[0]}\n")
        print_table(results)
        if place == 0 and len(sys.argv) > 1:
            draw(results, sys.argv[1])
