"""The time to read a large network: python tests/benchmarks/reading.py [ARCS]"""

import json
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx

from emulator.readers import read_topology

ARCS_AN_AGENT = 10


def lines(template, items):
    return "".join(template.format(*item) + "\n" for item in items)


def node_link(nodes, arcs):
    links = [{"source": source, "target": target} for source, target in arcs]
    return json.dumps({"directed": True, "nodes": [{"id": n} for (n,) in nodes], "links": links})


FORMATS = {
    "edge list": lambda nodes, arcs: lines("{} {}", arcs),
    "CSV with delivery": lambda nodes, arcs: "src,dst,pdr\n" + lines("n{},n{},0.9", arcs),
    "Matrix Market": lambda nodes, arcs: (
        "%%MatrixMarket matrix coordinate pattern general\n"
        f"{len(nodes)} {len(nodes)} {len(arcs)}\n{lines('{} {}', arcs)}"
    ),
    "Pajek": lambda nodes, arcs: f"*Vertices {len(nodes)}\n*Arcs\n{lines('{} {}', arcs)}",
    "GML": lambda nodes, arcs: (
        f"graph [ directed 1 {lines('node [ id {} ]', nodes)}"
        f"{lines('edge [ source {} target {} ]', arcs)}]"
    ),
    "GraphML": lambda nodes, arcs: (
        '<graphml><graph edgedefault="directed">'
        + lines('<node id="{}"/>', nodes)
        + lines('<edge source="{}" target="{}"/>', arcs)
        + "</graph></graphml>"
    ),
    "DOT": lambda nodes, arcs: "digraph {\n" + lines("{} -> {};", arcs) + "}",
    "node-link JSON": node_link,
}


def write(path, format, size):
    agents = size // ARCS_AN_AGENT
    nodes = [(agent + 1,) for agent in range(agents)]
    steps = range(1, ARCS_AN_AGENT + 1)
    arcs = [(agent + 1, (agent + step) % agents + 1) for agent in range(agents) for step in steps]
    path.write_text(FORMATS[format](nodes, arcs))


def seconds(read, path, size):
    """Processor time, which other work on the machine disturbs least."""
    start = time.process_time()
    graph = read(path)
    elapsed = time.process_time() - start
    assert graph.number_of_edges() == size
    return elapsed


def networkx_reader(path):
    return nx.read_edgelist(path, nodetype=int, create_using=nx.DiGraph)


def main(most=1_000_000):
    print(f"| format | seconds for {most:,} arcs |")
    print("|---|--:|")
    runs = [(format, format, read_topology) for format in FORMATS]
    runs.append(("edge list, by `networkx.read_edgelist`", "edge list", networkx_reader))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "network"
        for name, format, read in runs:
            times = []
            for size in (1000, most):  # The first size pays for the imports.
                write(path, format, size)
                times.append(seconds(read, path, size))
            print(f"| {name} | {times[-1]:.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
