"""From a listing to a graph: directions, loops, repeats, absent links and the threshold."""

from typing import Any

import networkx as nx
import numpy as np

from emulator import limits, units
from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError, check_number
from emulator.readers.networks.labels import Agent, label_of, name_agents, positions
from emulator.readers.networks.listing import Listing
from emulator.readers.networks.mixing import read_shares
from emulator.readers.networks.quantities import Quantity, measure, recognize
from emulator.readers.networks.settings import Meaning, read_quantities
from emulator.readers.reporting import check_limit, quote
from emulator.text import count


def build(
    listing: Listing, meaning: Meaning, directed: bool | None, names: str | None, notes: list[str]
) -> nx.DiGraph:
    check_limit(len(listing.sources), limits.MAX_ARCS, "arcs")
    notes.insert(0, f"Read as {listing.format}.")
    agent_of = name_agents(listing, names, notes)
    check_limit(len(agent_of), limits.MAX_AGENTS, "agents")
    if not agent_of:
        raise InputError("The file lists no agents and no links. Check that it is complete.")
    agents = list(dict.fromkeys(agent_of.values()))
    position = {agent: index for index, agent in enumerate(agents)}
    index_of = {node: position[agent] for node, agent in agent_of.items()}
    sources = np.array([index_of[node] for node in listing.sources], dtype=np.int64)
    targets = np.array([index_of[node] for node in listing.targets], dtype=np.int64)

    two_way = _two_way(listing, directed, notes)
    quantities = read_quantities(listing, meaning, notes)
    # In mixing weights a self loop is the share that an agent keeps.
    is_mixing, loops = meaning.value == "mixing", sources == targets
    usable = _usable(listing, quantities, loops & (not is_mixing), notes)
    forward, back = np.flatnonzero(usable), np.flatnonzero(usable & two_way & ~loops)
    links = np.concatenate([forward, back])
    tails = np.concatenate([sources[forward], targets[back]])
    heads = np.concatenate([targets[forward], sources[back]])
    arcs, arc_of = np.unique(tails * len(agents) + heads, return_inverse=True)
    check_limit(len(arcs), limits.MAX_ARCS, "arcs")
    if len(arcs) < len(links):
        how = ", taking the mean of their values" if quantities else ""
        notes.append(f"Merged {count(len(links) - len(arcs), 'repeat')} of an arc{how}.")
    for quantity in quantities:
        quantity.values = _means(quantity.values[links], arc_of, len(arcs))
    tails, heads = np.divmod(arcs, len(agents))
    kept = _existing(quantities, tails != heads, notes)
    if meaning.threshold is not None:
        kept &= _within(meaning.threshold, quantities, kept, notes)

    graph = nx.DiGraph(notes=notes)
    graph.add_nodes_from(agents)
    _describe_agents(graph, listing, agent_of, meaning)
    ends = ([agents[i] for i in end.tolist()] for end in (tails[kept], heads[kept]))
    graph.add_edges_from(zip(*ends, _attributes(quantities, kept, notes), strict=True))
    if is_mixing:
        graph.graph["weights"] = read_shares(agents, arcs, quantities[0].values, kept, notes)
    if directed is None and None in listing.one_way:
        graph.graph["direction_assumed"] = True
    notes.append(f"That gives {count(len(agents), 'agent')} and {count(kept.sum(), 'arc')}.")
    return graph


def _two_way(listing: Listing, directed: bool | None, notes: list[str]) -> Mask:
    stated = set(listing.one_way)
    if directed is not None:
        how = "is one arc, as listed" if directed else "goes both ways"
        against = ", although the file says otherwise" if (not directed) in stated else ""
        notes.append(f"Each link {how} (directed = {str(bool(directed)).lower()}){against}.")
        return np.full(len(listing.one_way), not directed)
    if listing.is_matrix:
        return np.zeros(len(listing.one_way), bool)
    if stated == {None}:
        notes.append(
            "The file does not say whether links have a direction; read each as one arc from its "
            "first agent to its second. For two-way links set directed = false."
        )
    elif stated == {False}:
        notes.append("The network is undirected: each link is two arcs.")
    elif False in stated:
        notes.append("Some links are undirected, and each of those is two arcs.")
    elif stated:
        notes.append("The network is directed.")
    return np.array([one_way is False for one_way in listing.one_way], dtype=bool)


def _usable(listing: Listing, quantities: list[Quantity], loops: Mask, notes: list[str]) -> Mask:
    if loops.any():
        notes.append(f"Dropped {count(loops.sum(), 'self loop')}.")
    usable = ~loops
    for quantity in quantities:
        unknown = usable & np.isnan(quantity.values)
        # Where the number says whether a link exists, a row without one proves no link.
        if listing.is_table and quantity.kind in ("delivery", "weight") and unknown.any():
            rows, first = count(unknown.sum(), "row"), listing.where(int(unknown.argmax()))
            notes.append(f"Skipped {rows} with no {quantity.kind}, from {first}.")
            usable &= ~unknown
    return usable


def _means(values: Floats, arc_of: Integers, arcs: int) -> Floats:
    """Each arc's mean, taken about one of its values so that equal repeats stay exact."""
    known = ~np.isnan(values)
    values, arc_of = values[known].clip(-1e300, 1e300), arc_of[known]
    base = np.full(arcs, np.nan)
    base[arc_of[::-1]] = values[::-1]
    counts = np.bincount(arc_of, minlength=arcs)
    return base + np.bincount(arc_of, values - base[arc_of], minlength=arcs) / counts.clip(1)


def _existing(quantities: list[Quantity], kept: Mask, notes: list[str]) -> Mask:
    for quantity in quantities:
        kind, values = quantity.kind, quantity.values
        if kind in ("delivery", "loss"):
            dead, why = _loss(quantity) > 1 - 1e-12, "that deliver nothing"
            if kind == "loss" and not quantity.unit:
                why += '; if a loss of 1 means 1%, set unit = "%"'
        elif kind in ("weight", "mixing", "bandwidth"):
            dead, why = values == 0, f"whose {kind.replace('mixing', 'share')} is zero"
        else:
            continue
        if (dead & kept).any():
            notes.append(f"Left out {count((dead & kept).sum(), 'pair')} of agents {why}.")
        kept &= ~dead
    return kept


def _loss(quantity: Quantity) -> Floats:
    return 1 - quantity.values if quantity.kind == "delivery" else quantity.values


def _within(threshold: Any, quantities: list[Quantity], kept: Mask, notes: list[str]) -> Mask:
    if not quantities:
        raise InputError("`threshold` needs numbers. Set `value` and `column`.", key="threshold")
    kind, values = quantities[0].kind, quantities[0].values
    if kind in ("delivery", "loss"):
        bound = units.probability("threshold", threshold)
        bound, unit = check_number("threshold", bound, least=0, most=1), ""
    elif kind in ("weight", "mixing"):
        bound, unit = check_number("threshold", threshold), ""
    else:
        convert = units.bytes_a_second if kind == "bandwidth" else units.seconds
        unit = " B/s" if kind == "bandwidth" else " s"
        bound = check_number("threshold", convert("threshold", threshold), least=0)
        bound *= 1 if isinstance(threshold, str) else quantities[0].scale
    at_least = kind in ("delivery", "weight", "mixing", "bandwidth")
    # A change of unit or a mean must not round a value on the threshold to its wrong side.
    slack = abs(bound) * 1e-12
    within = values >= bound - slack if at_least else values <= bound + slack
    side = "at least" if at_least else "at most"
    rule = f"{kind.replace('mixing', 'share')} of {side} {bound:g}{unit}"
    if kept.any() and not (kept & within).any():
        raise InputError(f"No link has a {rule}. Change `threshold`.")
    notes.append(f"Kept arcs with a {rule}, which left out {(kept & ~within).sum():,}.")
    return within


def _attributes(quantities: list[Quantity], kept: Mask, notes: list[str]) -> list[dict[str, float]]:
    attributes: list[dict[str, float]] = [{} for _ in range(kept.sum())]
    for quantity in quantities:
        if quantity.kind in ("weight", "mixing"):
            continue
        name = "loss" if quantity.kind == "delivery" else quantity.kind
        values = (np.maximum(_loss(quantity), 0) if name == "loss" else quantity.values)[kept]
        known = np.flatnonzero(~np.isnan(values))
        for arc, value in zip(known.tolist(), values[known].tolist(), strict=True):
            attributes[arc][name] = value
        if len(known) < len(values):
            arcs = count(len(values) - len(known), "arc")
            notes.append(f"The file gives no {name} for {arcs}, where the run's setting applies.")
    return attributes


def _describe_agents(
    graph: nx.DiGraph, listing: Listing, agent_of: dict[str, Agent], meaning: Meaning
) -> None:
    nodes, notes = [node for node, fields in listing.nodes.items() if fields], graph.graph["notes"]
    for node in nodes:
        if label := label_of(listing.nodes[node]):
            graph.nodes[agent_of[node]]["label"] = label
    for node, position in positions(listing.nodes).items():
        graph.nodes[agent_of[node]]["pos"] = position
    names = dict.fromkeys(name for node in nodes for name in listing.nodes[node])
    name = next((name for name in names if recognize(name)[0] == "compute"), None)
    if name is None or meaning.value == "ignore":
        return
    cells = [listing.nodes[node].get(name, "") for node in nodes]
    compute = measure("compute", name, cells, meaning.units, ".", lambda i: f"Node {nodes[i]!r}")
    if compute is None:
        notes.append(f"Did not use the nodes' {quote(name)}, which has no unit (see `unit`).")
        return
    notes.append(f"Read the nodes' {quote(name)} as the time of a local step{compute.in_unit()}.")
    for node, seconds in zip(nodes, compute.values.tolist(), strict=True):
        if not np.isnan(seconds):
            what = f"{quote(name)} of the node {quote(node)}"
            graph.nodes[agent_of[node]]["compute"] = check_number(what, seconds, least=0)
