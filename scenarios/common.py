"""What the scripts in this folder share: a command line, tables, figures and a network."""

import argparse
import io
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import emulator as em
from emulator.algorithms import PGExtraPush, SubgradientPush

# Labels are drawn with these signs, which not every terminal can print.
IN_ASCII = str.maketrans({"α": "alpha", "θ": "theta", "√": "sqrt ", "ℓ": "l"})


def command_line(description: str | None, file: str) -> argparse.Namespace:
    """The options, with `file` as a path in a folder that is ready for it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may hold any letter
    parser = argparse.ArgumentParser(description=(description or "").translate(IN_ASCII))
    parser.add_argument("folder", type=Path, help=f"where to write {file}")
    parser.add_argument("--quick", action="store_true", help="a small, short trial")
    parser.add_argument("--overwrite", action="store_true", help="replace a file of that name")
    options = parser.parse_args()
    options.file = options.folder / file
    if options.file.exists() and not options.overwrite:
        parser.error(f"{options.file} exists already. Choose another folder, or add --overwrite.")
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"Cannot make the folder {options.folder}: {error.strerror}.")
    return options


def paper_network() -> nx.DiGraph:
    """Each arc is drawn with probability 1/2. The seed is the first that connects the agents."""
    return nx.gnp_random_graph(10, 0.5, seed=1, directed=True)


def run(scenario: em.Scenario, **changes: object) -> em.Trace:
    return em.run(replace(scenario, **changes), progress=False)


def critical_step(scenario: em.Scenario, quick: bool) -> float:
    step = em.critical_step(
        scenario, precision=0.2 if quick else 1e-3, rounds=100 if quick else 4000
    )
    largest = max(objective.lipschitz for objective in scenario.problem.objectives)
    print(f"Critical step: {step:.3g}. Largest Lipschitz constant of an agent: {largest:.3g}")
    return step


def at_steps(scenario: em.Scenario, steps: Iterable[float]) -> dict[str, em.Trace]:
    """The published method at each step."""
    return {f"α = {step:g}": run(scenario, algorithm=PGExtraPush(step)) for step in steps}


def sweep_steps(scenario: em.Scenario, steps: Iterable[float]) -> pd.DataFrame:
    rounded = [float(f"{step:.2g}") for step in steps]
    # A few runs take less time than starting other processes would.
    return em.sweep(scenario, {"algorithm.step": rounded}, workers=1 if len(rounded) < 5 else None)


def best_subgradient_push(scenario: em.Scenario, steps: Iterable[float]) -> dict[str, em.Trace]:
    """Subgradient-Push at the one of `steps` that leaves the least error in the last round."""
    scenario = replace(scenario, algorithm=SubgradientPush(1.0))
    table = sweep_steps(scenario, steps)
    tried = table["algorithm.step"]
    step = tried[table["relative_error"].idxmin()]
    print(f"Subgradient-Push: {step:g} is the best of {len(tried)} steps", end=" ")
    print(f"from {tried.min():g} to {tried.max():g}")
    trace = run(scenario, algorithm=SubgradientPush(step))
    return {f"Subgradient-Push, α = {step:g}/√t": trace}


def report(traces: Mapping[str, em.Trace]) -> None:
    rows = {}
    for name, trace in traces.items():
        label = name.translate(IN_ASCII)
        criterion, last = trace.settings["criterion"], trace.last
        rows[label] = {
            "status": trace.status,
            "rounds": trace.rounds,
            criterion: f"{last[criterion]:.1e}",
            "rate": f"{trace.rate:.4f}",
        }
        if trace.optimum is None:  # runs may then end at different points
            rows[label]["objective"] = f"{last['objective']:.6g}"
            rows[label]["nonzeros"] = np.count_nonzero(trace.final[0])
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(), end="\n\n")


def against_rounds(traces: Mapping[str, em.Trace], title: str) -> Figure:
    figure, ax = plt.subplots(figsize=(8.5, 3.8), layout="constrained")
    em.plots.convergence(traces, ax=ax).set_title(title)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3)
    return figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")
