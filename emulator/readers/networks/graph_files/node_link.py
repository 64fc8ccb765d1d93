"""Networks in JSON: node-link as networkx, D3, Cytoscape, NetJSON and JSON Graph write it."""

import itertools
import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from emulator.errors import InputError
from emulator.readers.cells import as_cell, to_flag
from emulator.readers.files import check_nesting
from emulator.readers.networks.edge_header import mirrored_pairs, named_ends
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import quote, quote_some

_STRING = r'"(?:[^"\\]|\\.)*+"?'
_EXTRAS = re.compile(rf"({_STRING})|//.*|,(?=\s*+[\]}}])")
_NOT_BRACKETS = re.compile(rf'{_STRING}|[^\[\]{{}}"]+')
_LINK_KEYS = ("links", "edges", "arcs")
_NODE_KEYS = ("id", "key", "name", "label")
_WRAPPERS = ("data", "attributes", "properties", "metadata", "position")


def read_json(text: str, directed: bool | None, notes: list[str]) -> Listing:
    parsed = _parse(text, notes)
    document, one_way = _find_graph(parsed)
    # A bare list of links or of neighbours is an edge list, and has no such convention.
    is_bare = not isinstance(parsed, dict) or _is_neighbours(parsed)
    if one_way is None and directed is None and not is_bare:
        one_way = False
        notes.append(
            'The file has no key "directed", which in node-link JSON means undirected. '
            "For one-way links set directed = true."
        )
    listing = Listing("node-link JSON")
    nodes = _add_nodes(listing, document.get("nodes", document.get("vertices")) or [])
    for number, link in enumerate(_links(document, nodes), 1):
        fields = _fields(link)
        keys = tuple(fields)
        ends = [fields.pop(keys[end]) for end in _ends(keys)]
        if not ends or None in ends or "" in ends:
            raise InputError(f"link {number}: {quote(link)} needs a source and a target.")
        source, target = (as_cell(_own_id(end) if isinstance(end, dict) else end) for end in ends)
        own = to_flag("directed", fields.pop("directed", None))
        own = False if to_flag("undirected", fields.pop("undirected", None)) else own
        cells = {name: as_cell(value) for name, value in fields.items()}
        listing.add_link(source, target, one_way if own is None else own, cells)
    _match_ends(listing, notes)
    listing.check_ends_are_declared()
    return listing


@lru_cache
def _ends(keys: tuple[str, ...]) -> tuple[int, ...]:
    return named_ends(list(keys)) or next(iter(mirrored_pairs(list(keys))), ())


def _parse(text: str, notes: list[str]) -> Any:
    may_have_extras = "//" in text or re.search(r",\s*+[\]}]", text)
    plain = _EXTRAS.sub(lambda match: match[1] or "", text) if may_have_extras else text
    if plain != text:
        notes.append("Skipped comments or trailing commas, which JSON does not allow.")
    depth = 0
    for bracket in _NOT_BRACKETS.sub("", plain):
        depth += 1 if bracket in "[{" else -1
        check_nesting(depth)
    try:
        return json.loads(plain, strict=False)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}: Broken JSON at column {error.colno}"
        raise InputError(f"{place}: {error.msg}. Mend it.") from None
    except ValueError:
        raise InputError("A number has thousands of digits. Mend the file.") from None


def _find_graph(document: Any) -> tuple[dict[str, Any], bool | None]:
    """The object that holds the nodes and links, and whether the file calls it directed."""
    one_way = None
    while isinstance(document, dict):
        keys = {key.strip().lower(): value for key, value in document.items()}
        if keys.get("directed") is not None:
            one_way = to_flag("directed", keys["directed"])
        elif isinstance(options := keys.get("options"), dict):  # Graphology.
            one_way = options.get("type") != "undirected"
        if keys.keys() & {*_LINK_KEYS, "adjacency"}:
            return keys, one_way
        if _is_neighbours(document):
            links = [[node, other] for node, others in document.items() for other in others]
            nodes = dict.fromkeys([*document, *(as_cell(other) for _, other in links)])
            return {"nodes": list(nodes), "links": links}, None
        inner = [keys[key] for key in ("elements", "graph", "graphs", "network") if keys.get(key)]
        if not inner:
            raise InputError(f'Expected "nodes" and "links" or "edges", not {quote_some(keys)}.')
        document = inner[0]
        if keys.get("graphs") is document and isinstance(document, list):
            if len(document) > 1:
                raise InputError(f"The file holds {len(document)} graphs. Keep one.")
            document = document[0]
    if not isinstance(document, list):
        raise InputError('Expected an object with "nodes" and "links", or a list of links.')
    # Cytoscape may list nodes and edges together.
    links = list(itertools.filterfalse(_is_wrapped_node, document))
    return {"nodes": list(filter(_is_wrapped_node, document)), "links": links}, one_way


def _is_neighbours(document: dict[str, Any]) -> bool:
    """Whether the object is like {"a": ["b", "c"], "b": ["a"]}."""
    return not {"nodes", *_LINK_KEYS} & {key.lower() for key in document} and all(
        isinstance(others, list) and all(isinstance(other, str | int) for other in others)
        for others in document.values()
    )


def _is_wrapped_node(item: Any) -> bool:
    data = item.get("data") if isinstance(item, dict) else None
    return isinstance(data, dict) and "id" in data and not {"source", "target"} & data.keys()


def _fields(item: Any) -> dict[str, Any]:
    """An item's fields, with those of its "data" and the like, and short names in lower case."""
    if isinstance(item, list) and len(item) in (2, 3):
        rest = item[2] if item[2:] else {}
        item = {"source": item[0], "target": item[1]}
        item |= rest if isinstance(rest, dict) else {"weight": rest}
    if not isinstance(item, dict):
        return {}
    fields: dict[str, Any] = {}
    for name, value in item.items():
        if name in _WRAPPERS and isinstance(value, dict):
            fields = value | fields
        else:
            fields[name.lower() if name.lower() in (*_NODE_KEYS, "directed") else name] = value
    return fields


def _own_id(fields: dict[str, Any]) -> Any:
    return next((fields[key] for key in _NODE_KEYS if fields.get(key) is not None), None)


def _add_nodes(listing: Listing, nodes: Any) -> list[str]:
    if isinstance(nodes, dict):
        nodes = [_fields(fields) | {"id": node} for node, fields in nodes.items()]
    if not isinstance(nodes, list):
        raise InputError(f'"nodes" must be a list, not {quote(nodes)}.')
    described = [_fields(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    key = next((key for key in ("id", "key") if any(key in fields for fields in described)), None)
    listing.prefers_labels = key is None
    for position, fields in enumerate(described):
        if key is not None and fields.get(key) in (None, ""):
            raise InputError(f"The node at position {position} has no {key}. Add one.")
        cells = {name: as_cell(value) for name, value in fields.items()}
        listing.add_node(str(position) if key is None else as_cell(fields[key]), cells)
    return list(listing.nodes)


def _links(document: dict[str, Any], nodes: list[str]) -> Iterator[Any]:
    present = [key for key in (*_LINK_KEYS, "adjacency") if document.get(key)]
    if len(present) > 1:
        raise InputError(f"The file has links under {quote_some(present)}. Keep one of them.")
    links = document[present[0]] if present else []
    links = list(links.values()) if isinstance(links, dict) else links
    if not isinstance(links, list):
        raise InputError(f"{quote(present[0])} must be a list, not {quote(links)}.")
    if present != ["adjacency"]:
        yield from links
        return
    if len(links) != len(nodes) or not all(isinstance(others, list) for others in links):
        raise InputError('"adjacency" must hold a list of neighbours for each of the "nodes".')
    for node, others in zip(nodes, links, strict=True):
        for other in others:
            fields = _fields(other)
            yield {"source": node, "target": fields.pop("id", None), **fields}


def _match_ends(listing: Listing, notes: list[str]) -> None:
    """Links may refer to nodes by any field that tells them apart, or by position as in D3."""
    ends, nodes = {*listing.sources, *listing.targets}, listing.nodes
    keys = list(dict.fromkeys(key for fields in nodes.values() for key in fields))
    ids = [key for key in keys if key.lower().endswith("id") and listing.prefers_labels]
    names = [key for key in keys if key in _NODE_KEYS and not ends <= nodes.keys()]
    ways = {key: [fields.get(key, "") for fields in nodes.values()] for key in keys}
    ways["position"] = list(map(str, range(len(nodes))))
    # Once some ends are ids, a link to a missing node would pass for another field or a position.
    for way in [*ids, *names, *(["position", *keys] if ends.isdisjoint(nodes) else [])]:
        lookup = dict(zip(ways[way], nodes, strict=True))
        if ends and len(lookup) == len(nodes) and ends <= lookup.keys():
            notes.append(f"Links refer to their nodes by {quote(way)}.")
            if listing.prefers_labels and way not in names:  # The nodes had no ids of their own.
                listing.nodes = {name: nodes[node] for name, node in lookup.items()}
            else:
                listing.sources = list(map(lookup.__getitem__, listing.sources))
                listing.targets = list(map(lookup.__getitem__, listing.targets))
            return
