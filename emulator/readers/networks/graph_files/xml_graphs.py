"""GraphML and GEXF, read in one pass with no entities expanded.

networkx refuses a mix of directed and undirected edges, knows few of the namespaces in use, and
names no lines.
"""

from typing import Any, NoReturn
from xml.parsers import expat

from emulator.errors import InputError
from emulator.readers.cells import TRUTH
from emulator.readers.files import check_nesting
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import quote

_ONE_WAY = TRUTH | {"directed": True, "undirected": False, "mutual": False}
_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}

Fields = dict[str, str]


def read_xml_graph(text: str, notes: list[str]) -> Listing:
    # A declaration must come first; moving blank lines behind it keeps the line numbers.
    body = text.lstrip()
    blank = "\n" * text.count("\n", 0, len(text) - len(body))
    body = body.replace("?>", "?>" + blank, 1) if body.startswith("<?xml") else blank + body
    reader = _Reader()
    try:
        reader.parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: The XML is broken at column {error.offset + 1}: "
            f"{expat.ErrorString(error.code)}. Mend it, or export the file again."
        ) from None
    if reader.has_times:
        notes.append(
            "The network changes in time, which is not read: every link is taken as always there, "
            "with the last of its values. `read_contacts` reads a log of timed links."
        )
    reader.listing.check_ends_are_declared()
    return reader.listing


class _Reader:
    """The two formats differ in the names of their elements, and little else."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self.listing = Listing("", lines=self.lines)
        self.path: list[str] = []
        # Attribute names by (node or edge, id), and default values by node or edge.
        self.titles: dict[tuple[str, str], str] = {}
        self.defaults: dict[str, Fields] = {"node": {}, "edge": {}}
        self.declaring: list[str] = []
        self.title = ""
        self.directions: list[bool | None] = []
        self.graphs = 0
        self.has_times = False
        # The open nodes and edges: kind, XML attributes, fields and line.
        self.items: list[tuple[str, Fields, Fields, int]] = []
        self.text: list[str] = []
        self.key = ""

        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self.refuse_entity

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"line {self.parser.CurrentLineNumber}: {cause}")

    def refuse_entity(self, *_: Any) -> NoReturn:
        self.refuse("XML entities are not expanded. Write their text out, and remove the DOCTYPE.")

    def start(self, qualified: str, attributes: Fields) -> None:
        tag = qualified.rpartition(":")[2].lower()
        is_content = "data" in self.path
        self.path.append(tag)
        check_nesting(len(self.path))
        self.text.clear()
        if tag in ("node", "edge", "attvalue", "spell", "slice") and _TIMES & attributes.keys():
            self.has_times = True
        if len(self.path) == 1:
            if tag not in ("graphml", "gexf"):
                self.refuse(f"This XML is {quote(tag)}, not GraphML or GEXF. Export one of those.")
            self.listing.format = "GraphML" if tag == "graphml" else "GEXF"
        elif tag in ("position", "geometry") and self.items and {"x", "y"} <= attributes.keys():
            self.items[-1][2].update(x=attributes["x"], y=attributes["y"])
        elif is_content:
            return
        elif tag in ("node", "edge"):
            self.start_item(tag, attributes)
        elif tag == "data":
            self.key = attributes.get("key", "")
        elif tag == "attvalue":
            self.set_field(attributes.get("for", attributes.get("id", "")), attributes.get("value"))
        elif tag == "graph":
            self.start_graph(attributes)
        elif tag == "attributes":
            self.declaring = [attributes.get("class", "node")]
        elif tag in ("key", "attribute"):
            self.declare(tag, attributes)
        elif tag == "hyperedge":
            self.refuse("A hyperedge is no link between two agents. Replace it with edges.")

    def start_graph(self, attributes: Fields) -> None:
        self.graphs += not self.items
        if self.graphs > 1:
            self.refuse("A second graph starts here. Keep one graph in the file.")
        # GEXF says that edges are undirected by default; GraphML requires the attribute.
        usual = self.directions[-1] if self.directions else None
        usual = False if self.listing.format == "GEXF" else usual
        stated = attributes.get("edgedefault", attributes.get("defaultedgetype"))
        self.directions.append(self.direction(stated, usual))

    def direction(self, word: str | None, usual: bool | None) -> bool | None:
        if word is not None and word.strip().lower() not in _ONE_WAY:
            self.refuse(f'{quote(word)} is no direction. Write "directed" or "undirected".')
        return usual if word is None else _ONE_WAY[word.strip().lower()]

    def declare(self, tag: str, attributes: Fields) -> None:
        if tag == "key":
            owner = attributes.get("for", "all")
            self.declaring = ["node", "edge"] if owner == "all" else [owner]
        key = attributes.get("id", "")
        self.title = attributes.get("attr.name") or attributes.get("title") or key
        self.titles |= {(owner, key): self.title for owner in self.declaring}

    def start_item(self, kind: str, attributes: Fields) -> None:
        for name in ("id",) if kind == "node" else ("source", "target"):
            if not attributes.get(name, "").strip():
                self.refuse(f"This {kind} has no {name}. Add one.")
        own = {name: attributes[name] for name in ("label", "weight") if name in attributes}
        fields, line = self.defaults[kind] | own, self.parser.CurrentLineNumber
        if kind == "node":
            self.listing.add_node(attributes["id"].strip(), fields, f"line {line}: ")
        self.items.append((kind, attributes, fields, line))

    def set_field(self, key: str, value: str | None) -> None:
        if self.items and value and value.strip():
            kind, _, fields, _ = self.items[-1]
            fields[self.titles.get((kind, key), key)] = value.strip()

    def end(self, _: str) -> None:
        tag = self.path.pop()
        if tag == "nodelabel" and self.items:  # As yEd writes a label.
            self.items[-1][2].setdefault("label", "".join(self.text).strip())
        elif "data" in self.path:
            pass
        elif tag == "data" and self.path[-1] in ("node", "edge"):  # Not a port's or a graph's.
            self.set_field(self.key, "".join(self.text))
        elif tag == "default":
            for owner in self.defaults.keys() & self.declaring:
                if len(self.defaults[owner]) < 200:
                    self.defaults[owner][self.title] = "".join(self.text).strip()
        elif tag == "graph":
            self.directions.pop()
        elif tag == "node":
            self.items.pop()
        elif tag == "edge":
            self.end_edge()
        self.text.clear()

    def end_edge(self) -> None:
        _, attributes, fields, line = self.items.pop()
        stated = attributes.get("type" if self.listing.format == "GEXF" else "directed")
        one_way = self.direction(stated, self.directions[-1] if self.directions else None)
        ends = attributes["source"].strip(), attributes["target"].strip()
        self.listing.add_link(*ends, one_way, fields)
        self.lines.append(line)
