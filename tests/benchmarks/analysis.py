"""The CPU time of `analyze` on 10,000 agents, and how good its estimates are, where known."""

import math
import time

import networkx as nx
import numpy as np

import emulator as em
from emulator.analysis.report import near_one

AGENTS = 10_000
SIDE = math.isqrt(AGENTS)


def circulant_eigenvalues(graph, shape):
    """Where every agent has the same neighbourhood, they are the Fourier transform of a column."""
    column = np.zeros(len(graph))
    column[[0, *graph[0]]] = 1 / (1 + len(graph[0]))
    return np.fft.fftn(column.reshape(shape)).ravel()[1:]


def radius(eigenvalues, theta):
    values = eigenvalues.astype(np.clongdouble)
    spread = np.sqrt((1 - values) * (4 * theta - 3 - values))
    return float(np.maximum(abs(1 + values + spread), abs(1 + values - spread)).max() / 2)


def cases():
    """A name, a graph and, if it is circulant, its shape."""
    named = em.topologies
    yield "directed ring", named.ring(AGENTS), AGENTS
    yield "two-way ring", nx.cycle_graph(AGENTS), AGENTS
    yield "directed torus", named.torus(SIDE, SIDE), (SIDE, SIDE)
    yield "exponential", named.exponential(AGENTS), AGENTS
    yield "random, 2 arcs each", named.random(AGENTS, degree=2), None
    yield "random, 4 arcs each", named.random(AGENTS, degree=4), None
    yield "geometric (sensor field)", named.sensor_field(AGENTS), None
    yield "de Bruijn", named.de_bruijn(AGENTS), None
    yield "chain", named.chain(AGENTS), None
    yield "cliques of 10", named.cliques(AGENTS, groups=AGENTS // 10), None
    yield "star", named.star(AGENTS), None


def main():
    print("| network | arcs | report (s) | 4 arcs (s) | radius | true radius ", end="")
    print("| advised θ | true radius there |")
    print("|---" * 8 + "|")
    for name, graph, shape in cases():
        began = time.process_time()
        report = em.analyze(graph)
        str(report)  # which finds the weak points and the bottleneck
        analysed = time.process_time()
        report.suggest_arcs(4)
        seconds = f"{analysed - began:.1g} | {time.process_time() - analysed:.0f}"
        published = advised = ""
        if shape is not None:
            known = circulant_eigenvalues(graph, shape)
            published, advised = (near_one(radius(known, theta)) for theta in (0.5, report.theta))
        figures = f"{seconds} | {near_one(report.radius)} | {published} | {report.theta}"
        print(f"| {name} | {report.arcs:,} | {figures} | {advised} |", flush=True)


if __name__ == "__main__":
    main()
