"""What a network file lists, before anything is merged or interpreted."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from emulator.arrays import Mask
from emulator.errors import InputError
from emulator.readers.cells import plain_text
from emulator.readers.reporting import quote


@dataclass
class Listing:
    """Nodes and links by the file's own ids, with their attributes as text."""

    format: str
    # Declared nodes, in the file's order. Links may name further ones.
    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)
    # For each link, whether it goes one way; None where the file does not say.
    one_way: list[bool | None] = field(default_factory=list)
    # For each link attribute, its cells. Links past the end of the list have no value.
    columns: dict[str, list[str]] = field(default_factory=dict)
    # The column that `value` speaks of when the user names none.
    main_column: str | None = None
    # The names of all a table's columns, by which `column` may give a position.
    header: list[str] = field(default_factory=list)
    lines: Sequence[int] | None = None
    decimal: str = "."
    # A row of a table can record that there is no link; an edge of a graph format is one.
    is_table: bool = False
    is_matrix: bool = False
    # Whether the format names agents by label rather than by id.
    prefers_labels: bool = False

    def add_node(self, node: str, attributes: dict[str, str], where: str = "") -> None:
        if node in self.nodes:
            raise InputError(f"{where}Two nodes have the id {quote(node)}. Give each its own.")
        self.nodes[node] = attributes

    def add_link(
        self, source: str, target: str, one_way: bool | None, attributes: Mapping[str, str]
    ) -> None:
        for name, cell in attributes.items():
            # Bounded, since every new name costs a column as long as the list of links.
            if name in self.columns or len(self.columns) < 200:
                cells = self.columns.setdefault(name, [])
                cells += [""] * (len(self.sources) - len(cells))
                cells.append(cell)
        self.sources.append(source)
        self.targets.append(target)
        self.one_way.append(one_way)

    def cells(self, name: str) -> list[str]:
        return self.columns[name] + [""] * (len(self.sources) - len(self.columns[name]))

    def select(self, kept: Mask) -> None:
        lists: list[Any] = [self.sources, self.targets, self.one_way, self.lines or []]
        for items in [*lists, *self.columns.values()]:
            items[:] = itertools.compress(items, kept)

    def where(self, link: int) -> str:
        if self.lines is not None:
            return f"line {self.lines[link]}"
        return f"link {quote(self.sources[link])} to {quote(self.targets[link])}"

    def check_ends_are_declared(self) -> None:
        """If the file declares any nodes."""
        declared = set(map(plain_text, self.nodes))
        for link, ends in enumerate(zip(self.sources, self.targets, strict=True)):
            for end in ends:
                if declared and end not in declared and plain_text(end) not in declared:
                    cause = f"{self.where(link)}: No node has the id {quote(end)}."
                    raise InputError(f"{cause} Add the node, or mend the link.")


@dataclass(frozen=True)
class TableOptions:
    """The user's word on how a table lists its links."""

    format: str | None = None
    header: bool | None = None
    source: str | int | None = None
    target: str | int | None = None
    value: str | None = None
