"""Which row of a table of links is its header, and which of its names stand for the two ends."""

import itertools
import re

from emulator.errors import InputError
from emulator.readers.cells import is_number, is_text, plain_name
from emulator.readers.networks.listing import TableOptions
from emulator.readers.reporting import quote_some
from emulator.readers.tables import MOST_TITLE_ROWS, SAMPLE, Row, Table, filled

_SOURCES = "source|src|from|sender|origin|orig|tail|tx|transmitter|start|u|i|ego|parent|quelle|von"
_TARGETS = "target|tgt|dst|dest|destination|to|receiver|recipient|head|rx|end|sink|v|j|alter|child"
_TARGETS += "|ziel|nach"
_NOUN = "(?:node|id|name|vertex|agent|label|host|ip|addr|address|mac|city|region|router|mote){0,2}"
_ENDS = [re.compile(f"{_NOUN}({words}){_NOUN}") for words in (_SOURCES, _TARGETS)]
_SIDES = f"{_SOURCES}|0|1|a|f".split("|"), f"{_TARGETS}|1|2|b|t".split("|")

Pair = tuple[int, int]


def named_ends(row: Row) -> Pair | None:
    """The positions of the source and the target, if the row names them."""
    names = [plain_name(cell[:60]) for cell in row[:SAMPLE]]
    ends = []
    for pattern, words in zip(_ENDS, (_SOURCES, _TARGETS), strict=True):
        # "source" goes before "start", and "source" before "source_name".
        found = [
            (words.split("|").index(match[1]), len(name), position)
            for position, name in enumerate(names)
            if (match := pattern.fullmatch(name))
        ]
        ends += [min(found)[2]] if found else []
    return (ends[0], ends[1]) if len(ends) == 2 else None


def mirrored_pairs(row: Row) -> list[Pair]:
    """Names that differ only in their side, as "src_user" and "dst_user" or "bus0" and "bus1"."""
    sources, targets = ([_stems(cell, words) for cell in row[:SAMPLE]] for words in _SIDES)
    pairs = itertools.permutations(range(len(sources)), 2)
    return [(one, other) for one, other in pairs if sources[one] & targets[other]]


def _stems(cell: str, words: list[str]) -> set[tuple[str, str]]:
    """What stands before and after any of the words in a name that is no time's."""
    name = "" if re.search("(?i)time|date", cell) or is_number(cell) else plain_name(cell[:60])
    found = (m for word in words for m in re.finditer(rf"(?<!\d){word}(?!\d)", name))
    return {(name[: m.start()], name[m.end() :]) for m in found if len(m[0]) > 1 or len(name) > 2}


def find_named_header(table: Table, options: TableOptions) -> int | None:
    """The row that names the two ends, by the usual words or by the user's."""
    wanted = {plain_name(end) for end in (options.source, options.target) if isinstance(end, str)}
    top = table.rows[:SAMPLE]
    for index, row in enumerate(top[:MOST_TITLE_ROWS]):
        if wanted and wanted <= set(map(plain_name, row)) and not all(map(is_number, wanted)):
            return index
        if (ends := named_ends(row)) and filled(row) <= table.usual_width() + 2:
            # Agents may be called "source" and "sink", or "u" and "v".
            names = {row[end] for end in ends}
            others = (other for other in top if other != row)
            is_sentence = table.separator == " " and len(row) > table.usual_width()
            if not is_sentence and not any(names.intersection(other) for other in others):
                return index
    return None


def take_header(table: Table, options: TableOptions, notes: list[str]) -> Row | None:
    """Remove the rows above the links, and give the column names if there are any."""
    start = None if options.header is False else find_named_header(table, options)
    if start is not None:
        table.skip_top(start, notes)
        return table.take(0)
    table.skip_top(count_titles(table), notes)
    if options.header is None:
        commented = table.commented_header()
        if commented and (named_ends(commented) or mirrored_pairs(commented)):
            return commented
    if options.header or (options.header is None and _looks_like_header(table)):
        notes.append(f"Took {table.show(0)} as the header (see `header`).")
        return table.take(0)
    return None


def count_titles(table: Table) -> int:
    """Rows at the top that are a lone cell, or a sentence that was split at its spaces."""
    width = table.usual_width()
    below = {cell for row in table.rows[MOST_TITLE_ROWS:SAMPLE] for cell in row[:2]}
    top = table.rows[:MOST_TITLE_ROWS]
    for index, row in enumerate(top[:-1]):
        later = below.union(*(other[:2] for other in top[index + 1 :]))
        is_sentence = table.separator == " " and len(row) != width and is_text(row[0])
        is_alone = filled(row) == 1 < width and (len(row) == 1 or row[0] not in later)
        if not is_alone and not (is_sentence and later.isdisjoint(row[:2])):
            return index
    return len(top) - 1


def _looks_like_header(table: Table) -> bool:
    first, below = table.rows[0], table.rows[1:SAMPLE]
    if not below or any(map(is_number, first)):
        return not below and bool(mirrored_pairs(first))
    if any(cell in row[:2] for row in itertools.islice(table.rows, 1, None) for cell in first[:2]):
        return False
    for position, cell in enumerate(first[:SAMPLE]):
        if is_text(cell) and all(is_number(row[position]) for row in below if row[position:]):
            return True
    for source, _ in mirrored_pairs(first)[:1]:
        return not any(cell.startswith(first[source][:3]) for cell in table.column(source)[1:])
    raise InputError(
        f"line {table.lines[0]}: {quote_some(first[:2])} appear in no other row, so they may be "
        "column names or agents. Set header = true or header = false."
    )
