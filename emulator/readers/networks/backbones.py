"""Real backbone networks by name, from the topohub package."""

import json
from difflib import get_close_matches
from pathlib import Path

import networkx as nx

from emulator.errors import InputError
from emulator.readers.cells import as_cell
from emulator.readers.networks.build import build
from emulator.readers.networks.listing import Listing
from emulator.readers.networks.settings import Meaning
from emulator.readers.reporting import log, needing, quote, quote_some
from emulator.readers.text import read_text

# Light in glass fibre, about two thirds of its speed in a vacuum.
_KM_A_SECOND = 200_000
# Which collection a bare name means when several have it.
_PREFERRED = ("sndlib", "topozoo", "backbone")


def backbone(name: str) -> nx.DiGraph:
    """A network from topohub, such as "abilene" or "topozoo/Geant2012".

    Each link is two arcs whose latency is its length at 200,000 km a second. Agents are named
    after their cities if those are distinct, and `pos` is (longitude, latitude).

    Args:
        name: The network's name, in any letter case, with or without its collection.

    Returns:
        The network. `graph.graph["notes"]` says which one was taken.

    Raises:
        InputError: If there is no such network, or the extra `topologies` is not installed.

    Example:
        >>> import emulator as em
        >>> graph = em.backbone("abilene")
        >>> len(graph), graph.number_of_edges()
        (12, 30)
    """
    files = _catalogue()
    notes: list[str] = []
    key = _find(name, list(files), notes)
    # Not topohub.get, which decodes by the locale and leaves the file open.
    document = json.loads(read_text(files[key]))
    listing = Listing(f"topohub's {key!r}", prefers_labels=True)
    for node in document["nodes"]:
        position = dict(zip("xy", map(as_cell, node.get("pos", ())), strict=False))
        listing.add_node(as_cell(node["id"]), {"name": as_cell(node.get("name")), **position})
    for edge in document["edges"]:
        latency = {"latency (s)": as_cell(edge["dist"] / _KM_A_SECOND)}
        listing.add_link(as_cell(edge["source"]), as_cell(edge["target"]), False, latency)
    graph = build(listing, Meaning(None, None, [], None), None, None, [])
    size = f"{len(graph):,} agents and {graph.number_of_edges():,} arcs"
    notes.append(f"The backbone {key!r} from topohub has {size}, two for each link.")
    notes.append(f"Latency is each link's length at {_KM_A_SECOND:,} km a second.")
    graph.graph.update(name=key, notes=notes)
    log(notes)
    return graph


def _catalogue() -> dict[str, Path]:
    with needing("topohub", "Backbones", "topologies"):
        import topohub
    root = Path(topohub.__file__).parent / "data"
    files = sorted(root.rglob("*.json"))
    return {file.relative_to(root).with_suffix("").as_posix(): file for file in files}


def _find(name: str, keys: list[str], notes: list[str]) -> str:
    wanted = str(name).strip().lower().removeprefix("topohub").lstrip(":/")
    found = [key for key in keys if f"/{key.lower()}".endswith(f"/{wanted}")]
    if not found or not isinstance(name, str):
        raise InputError(f"Unknown backbone {quote(name)}. {_advice(wanted, keys)}", key="backbone")
    usual = [key for group in _PREFERRED for key in found if key.startswith(group)]
    if len(found) > 1 and not usual:
        raise InputError(f"{quote(name)} may be {quote_some(found)}. Name one.", key="backbone")
    key = (usual or found)[0]
    if others := [other for other in found if other != key]:
        notes.append(f"Took {quote(name)} to mean {key!r}; there is also {quote_some(others)}.")
    return key


def _advice(wanted: str, keys: list[str]) -> str:
    last, short = wanted.rpartition("/")[2][:100], {k.rpartition("/")[2].lower(): k for k in keys}
    near = [s for s in short if last and s.startswith(last)] or get_close_matches(last, short)
    examples = "Some names are 'abilene', 'geant', 'germany50' and 'topozoo/Uninett2010'."
    return f"Did you mean {quote_some(short[s] for s in near)}?" if near else examples
