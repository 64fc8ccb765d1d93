"""GML: nested lists of keys and values.

networkx refuses repeated labels, repeated edges and non-ASCII text, which real files have.
"""

import html
import re
from collections.abc import Iterator

from emulator.errors import InputError
from emulator.readers.cells import to_flag
from emulator.readers.files import check_nesting
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import line_at, quote

_SPACE = r"(?:\s|#.*)*+"
_ITEM = re.compile(
    rf"{_SPACE}(?:(?P<close>\])|(?P<key>[^\W\d][\w.-]*+){_SPACE}"
    r'(?:(?P<open>\[)|"(?P<string>[^"]*)"|(?P<word>[^\s\[\]"]+))|(?P<other>\S+)|\Z)'
)
_KEYWORDS = {"id", "source", "target", "directed"}
_ENTITY = re.compile(r"&#?\w{1,10};")


def read_gml(text: str) -> Listing:
    listing = Listing("GML", prefers_labels=True)
    listing.lines = lines = []
    graphs = []
    for kind, line, fields in _blocks(text):
        if kind == "graph":
            graphs.append(fields)
        elif kind == "node":
            listing.add_node(_required(fields, "id", line), fields, f"line {line}: ")
        else:
            ends = _required(fields, "source", line), _required(fields, "target", line)
            own = to_flag("directed", fields.pop("directed", None))
            listing.add_link(*ends, own, fields)
            lines.append(line)
    if len(graphs) != 1:
        raise InputError(f"Expected one `graph [ ... ]`, but found {len(graphs)}. Keep one.")
    # The format says that a graph without the key is undirected.
    usual = to_flag("directed", graphs[0].get("directed", "0"))
    listing.one_way = [usual if own is None else own for own in listing.one_way]
    listing.check_ends_are_declared()
    return listing


def _required(fields: dict[str, str], key: str, line: int) -> str:
    if not fields.get(key):
        raise InputError(f"line {line}: This node or edge has no {key}. Add one.")
    return fields.pop(key)


def _blocks(text: str) -> Iterator[tuple[str, int, dict[str, str]]]:
    """Each graph, node and edge when it closes: its kind, first line and plain fields."""
    stack: list[tuple[str, int, dict[str, str]]] = [("", 1, {})]
    line, counted = 1, 0
    for item in _ITEM.finditer(text):
        part = item.lastgroup
        if part == "open":
            line, counted = line + text.count("\n", counted, item.start("key")), item.start("key")
            stack.append((item["key"].lower(), line, {}))
            check_nesting(len(stack))
        elif part == "close" and len(stack) > 1:
            kind, _, fields = block = stack.pop()
            parent = stack[-1][0]
            if (parent, kind) in (("", "graph"), ("graph", "node"), ("graph", "edge")):
                yield block
            elif (parent, kind) == ("node", "graphics") and {"x", "y"} <= fields.keys():
                stack[-1][2].update(x=fields["x"], y=fields["y"])
        elif part in ("string", "word"):
            key, value = item["key"], item[part].strip()
            if "&" in value:
                value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
            stack[-1][2][key.lower() if key.lower() in _KEYWORDS else key] = value
        elif part is not None:
            raise InputError(
                f"line {line_at(text, item.start(part))}: Expected a key and its value, not "
                f"{quote(item[part])}. Check the quotation marks and brackets before it."
            )
    if len(stack) > 1:
        raise InputError(f"line {stack[-1][1]}: This list is not closed; the file is cut short.")
