"""Pajek networks. networkx misreads the list and matrix sections, and a mix of arcs and edges."""

import io
import math
import re
from collections.abc import Iterator

from emulator import limits
from emulator.errors import InputError
from emulator.readers.cells import is_number, to_number
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import check_limit, quote
from emulator.readers.tables import Row, split_line

_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# In a project file these follow the network, each with a *Vertices line of its own.
_OTHER_DATA = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")

Rows = list[tuple[int, Row]]


def read_pajek(text: str, notes: list[str]) -> Listing:
    listing = Listing("Pajek", prefers_labels=True)
    listing.lines = lines = []
    first_mode = 0
    relations: set[str] = set()
    is_other = False
    for line, (section, *arguments), rows in _sections(text, notes):
        section = section.lower()
        if section in _OTHER_DATA or section == "*network":
            is_other = section != "*network"
        elif is_other:
            continue
        elif section == "*vertices":
            first_mode = _read_vertices(listing, line, arguments, rows)
        elif section in _LINKS and listing.nodes:
            relations.update(word for word in arguments[:1] if word.startswith(":"))
            for number, source, target, weight in _links(section, rows, listing, first_mode):
                ends = _vertex(source, listing, number), _vertex(target, listing, number)
                one_way = section.startswith("*arcs") or (section == "*matrix" and not first_mode)
                listing.add_link(*ends, one_way, {"weight": weight} if weight else {})
                lines.append(number)
        else:
            raise InputError(
                f"line {line}: Did not expect {quote(section)}. A network is *Vertices, then "
                "*Arcs, *Edges, *Arcslist, *Edgeslist or *Matrix."
            )
    if len(relations) > 1:
        notes.append(f"Joined the file's {len(relations)} relations into one network.")
    return listing


def _sections(text: str, notes: list[str]) -> Iterator[tuple[int, Row, Rows]]:
    section: tuple[int, Row, Rows] | None = None
    for number, line in enumerate(io.StringIO(text), 1):
        line = line.strip()
        if line.startswith("*"):
            if section:
                yield section
            section = number, line.replace(":", " :", 1).split(), []
        elif line and not line.startswith(("%", "#", "/*")):
            if section is None:
                notes.append(f"Skipped line {number}, {quote(line)}, as a title.")
                if len(notes) > 20:
                    raise InputError(f"line {number}: Expected *Vertices, not {quote(line)}.")
                continue
            section[2].append((number, split_line(line.replace(" # ", " #\t"), " ")))
    if section:
        yield section


def _read_vertices(listing: Listing, line: int, arguments: Row, rows: Rows) -> int:
    """Add the vertices. Gives the size of the first mode of a two-mode network, or else 0."""
    if listing.nodes:
        raise InputError(f"line {line}: A second network starts here. Keep one in the file.")
    if not arguments or not re.fullmatch("[0-9]{1,30}", arguments[0]):
        raise InputError(f"line {line}: *Vertices must be followed by their number.")
    check_limit(int(arguments[0]), limits.MAX_AGENTS, "agents")
    # Some programs number from 0.
    first = 0 if any(row[0] == "0" for _, row in rows) else 1
    listing.nodes = {str(first + index): {} for index in range(int(arguments[0]))}
    for number, row in rows:
        fields = listing.nodes[_vertex(row[0], listing, number)]
        fields.update(zip(["label"], row[1:], strict=False))
        if len(row) > 3 and is_number(row[2]) and is_number(row[3]):
            fields.update(x=row[2], y=row[3])
    return int(arguments[1]) if re.fullmatch("[0-9]{1,9}", "".join(arguments[1:2])) else 0


def _vertex(word: str, listing: Listing, line: int) -> str:
    vertex = word if word in listing.nodes else word.lstrip("-0")
    if vertex not in listing.nodes:
        raise InputError(
            f"line {line}: {quote(word)} is not the number of one of the {len(listing.nodes):,} "
            "vertices. Mend the row or the *Vertices line."
        )
    return vertex


def _links(
    section: str, rows: Rows, listing: Listing, first_mode: int
) -> Iterator[tuple[int, str, str, str]]:
    """Each link's line, source, target and weight."""
    if section == "*matrix":
        yield from _matrix(rows, list(listing.nodes), first_mode)
        return
    for line, row in rows:
        row = row[1:] if row[0].endswith(":") else row  # The number of a relation.
        if section.endswith("list"):
            yield from ((line, row[0], target, "") for target in row[1:])
        elif len(row) < 2:
            raise InputError(f"line {line}: The link lacks its second vertex. Mend or remove it.")
        else:
            yield line, row[0], row[1], row[2] if row[2:] and is_number(row[2]) else ""


def _matrix(rows: Rows, vertices: Row, first_mode: int) -> Iterator[tuple[int, str, str, str]]:
    sources, targets = vertices[: first_mode or None], vertices[first_mode:]
    entries = [(line, word) for line, row in rows for word in row]
    if len(entries) != len(sources) * len(targets):
        size = f"{len(sources)} × {len(targets)}"
        raise InputError(f"The *Matrix has {len(entries):,} entries instead of {size}.")
    for index, (line, word) in enumerate(entries):
        number = 0 if word == "0" else to_number(word)
        if number is None:
            raise InputError(f"line {line}: {quote(word)} is not a number. Mend it.")
        if number and math.isfinite(number):
            yield line, sources[index // len(targets)], targets[index % len(targets)], word
