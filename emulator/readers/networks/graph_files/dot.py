"""Graphviz DOT, by recursive descent.

pydot's parser takes time exponential in the nesting of braces, and refuses `a, b -> c`.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NoReturn

from emulator import limits
from emulator.errors import InputError
from emulator.readers.files import check_nesting
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import check_limit, quote

_TOKEN = re.compile(
    r"(?:\s|//.*|#.*|/\*(?s:.*?)\*/)*+"
    r'(?:"(?P<string>(?s:[^"\\]|\\.)*+)"'
    r"|(?P<word>(?:[^\W\d]|[^\0-\x7f])(?:\w|[^\0-\x7f])*+|-?(?:\.\d+|\d+(?:\.\d*)?)(?:[eE]-?\d+)?\w*)"
    r"|(?P<mark>->|--|.)|(?P<end>\Z))"
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_NAME, _END = "a name", "the end of the file"

Fields = dict[str, str]
Members = dict[str, None]


def read_dot(text: str, notes: list[str]) -> Listing:
    parser = _Parser(text)
    parser.graph()
    if set(parser.listing.columns.pop("dir", [])) - {"", "forward"}:
        notes.append("An edge with dir=both is two arcs; other values of `dir` only draw arrows.")
    return parser.listing


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    """Each token's kind, text and line. The kind of a keyword or a mark is itself."""
    position, counted, line = 0, 0, 1
    while (token := _TOKEN.match(text, position)) and (part := token.lastgroup or "end") != "end":
        word, start, position = token[part], token.start(part), token.end()
        line, counted = line + text.count("\n", counted, start), start
        if part == "string":
            yield _NAME, word.replace("\\\n", "").replace('\\"', '"'), line
        elif part == "word":
            yield word.lower() if word.lower() in _KEYWORDS else _NAME, word, line
        elif word == "<":
            position = _end_of_html(text, start, line)
            yield _NAME, text[start + 1 : position - 1], line
        else:
            yield word, word, line
    while True:
        yield _END, "", line


def _end_of_html(text: str, start: int, line: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if depth == 0:
            return angle.end()
    raise InputError(f"line {line}: This < is not closed. Close it, or put the name in quotes.")


class _Parser:
    """A method for each rule of the language. `kind`, `word` and `line` are the next token."""

    def __init__(self, text: str) -> None:
        self.lines: list[int] = []
        self.listing = Listing("DOT", lines=self.lines)
        self.subgraphs: dict[str, Members] = {}
        # The defaults that each named subgraph has set, which hold again when it is reopened.
        self.own_defaults: dict[tuple[object, ...], dict[str, Fields]] = {}
        self.scope: tuple[object, ...] = ()
        # An edge with a key, or any edge of a strict graph, is the same edge when it is repeated.
        self.is_strict = False
        self.known: dict[tuple[str, ...], Fields] = {}
        self.links: list[tuple[str, str, Fields]] = []
        self.arrow = "->"
        self.tokens = _tokens(text)
        self.kind, self.word, self.line = next(self.tokens)

    def accept(self, kind: str) -> bool:
        if self.kind != kind:
            return False
        self.kind, self.word, self.line = next(self.tokens)
        return True

    def expect(self, kind: str) -> str:
        word = self.word
        if not self.accept(kind):
            self.refuse(kind if kind in (_NAME, _END) else repr(kind))
        return word

    def refuse(self, expected: str) -> NoReturn:
        found = _END if self.kind == _END else quote(self.word)
        rules = "A file holds one graph, and names with punctuation need quotes."
        raise InputError(f"line {self.line}: Expected {expected}, not {found}. {rules}")

    def name(self) -> str:
        parts = [self.expect(_NAME)]
        while self.accept("+"):
            parts.append(self.expect(_NAME))
        return "".join(parts)

    def graph(self) -> None:
        self.is_strict = self.accept("strict")
        if self.accept("graph"):
            self.arrow = "--"
        else:
            self.expect("digraph")
        self.accept(_NAME)
        self.block({"node": {}, "edge": {}}, 1)
        self.accept(";")
        self.expect(_END)
        for source, target, fields in self.links:
            one_way = self.arrow == "->" and fields.get("dir") != "both"
            self.listing.add_link(source, target, one_way, fields)

    def block(self, outer: dict[str, Fields], depth: int) -> Members:
        """Statements in braces. Gives the nodes that they mention."""
        check_nesting(depth)
        self.expect("{")
        own = self.own_defaults.setdefault(self.scope, {})
        defaults = {kind: fields | own.get(kind, {}) for kind, fields in outer.items()}
        members: Members = {}
        while not self.accept("}"):
            if (kind := self.kind) in ("node", "edge", "graph"):
                self.accept(kind)
                own[kind] = own.get(kind, {}) | self.attributes()
                defaults[kind] = outer.get(kind, {}) | own[kind]
                check_limit(len(defaults[kind]), 200, "default attributes")
            elif not self.accept(";"):
                self.statement(defaults, depth, members)
        return members

    def statement(self, defaults: dict[str, Fields], depth: int, members: Members) -> None:
        line, is_nodes = self.line, self.kind == _NAME
        first = self.name() if is_nodes else None
        if is_nodes and self.accept("="):
            self.name()
            return
        groups = [self.group(first, defaults, depth)]
        while self.kind in ("->", "--"):
            self.expect(self.arrow)
            groups.append(self.group(None, defaults, depth))
        attributes = self.attributes()
        for group in groups:
            members.update(group)
        if len(groups) == 1 and is_nodes:
            for node in groups[0]:
                self.listing.nodes[node].update(attributes)
        for index in range(len(groups) - 1):
            self.link(groups[index], groups[index + 1], defaults["edge"], attributes, line)

    def group(self, first: str | None, defaults: dict[str, Fields], depth: int) -> Members:
        """One side of an edge: a subgraph, or nodes with commas between them."""
        if first is None and self.kind in ("subgraph", "{"):
            name = self.name() if self.accept("subgraph") and self.kind == _NAME else None
            members = {} if name is None else self.subgraphs.setdefault(name, {})
            if name is None or self.kind == "{":
                self.scope += (object() if name is None else name,)
                members.update(self.block(defaults, depth + 1))
                self.scope = self.scope[:-1]
            return members
        members = {}
        while not members or self.accept(","):
            node = self.name() if first is None or members else first
            while self.accept(":"):  # A port is a place on the node.
                self.name()
            if node not in self.listing.nodes:
                self.listing.nodes[node] = dict(defaults["node"])
            members[node] = None
        return members

    def attributes(self) -> Fields:
        fields = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name()
                fields[key] = self.name().strip() if self.accept("=") else "true"
                if not self.accept(","):
                    self.accept(";")
        # Graphviz writes this label to mean the node's own name.
        return {key: value for key, value in fields.items() if value != r"\N"}

    def link(
        self, sources: Members, targets: Members, usual: Fields, own: Fields, line: int
    ) -> None:
        check_limit(len(self.lines) + len(sources) * len(targets), limits.MAX_ARCS, "arcs")
        fields = usual | own
        for source, target in itertools.product(sources, targets):
            if self.is_strict or "key" in own:
                ends = (source, target) if self.arrow == "->" else sorted((source, target))
                edge = (*ends, "" if self.is_strict else own["key"])
                if edge in self.known:
                    self.known[edge].update(own)
                    continue
                self.known[edge] = fields = usual | own
            self.links.append((source, target, fields))
            self.lines.append(line)
