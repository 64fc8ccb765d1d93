"""Delimited text as rows of cells, and the rows around a table that are not part of it."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from emulator.errors import InputError
from emulator.readers.cells import decimal_mark, is_number, is_text, plain_name
from emulator.readers.reporting import check_limit, quote
from emulator.text import count

MAX_CELLS = 100_000_000
# Rows that are looked at to decide on a separator or a header.
SAMPLE = 200
MOST_TITLE_ROWS = 40

Row = list[str]

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = ("#", "%", "//")
# "#python" and "#N/A" can be cells; "# note" and "#3" cannot.
_MARKED_CELL = re.compile(r"[#%][^\W\d]")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean", "totaal"}
_UNIT = re.compile(r"[-–]?|[(\[].{0,12}[)\]]|%|[nuµμm]?s|sec|[kKMG]?(bit/s|[bB]ps|B/s)")


@dataclass
class Table:
    """Rows of trimmed cells, each with at least one that is not empty."""

    rows: list[Row]
    lines: list[int]
    # The comment lines above the first row, without their marks.
    comments: list[str] = field(default_factory=list)
    separator: str = ","
    decimal: str = "."

    def column(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.rows]

    def usual_width(self) -> int:
        widths = Counter(map(len, self.rows[:SAMPLE]))
        return max(widths, key=lambda width: (widths[width], width))

    def where(self, index: int) -> str:
        return f"line {self.lines[index]}"

    def show(self, index: int) -> str:
        cells = filter(None, self.rows[index][:30])
        return f"{self.where(index)}, {quote(self.separator.join(cells))}"

    def take(self, index: int) -> Row:
        del self.lines[index]
        return self.rows.pop(index)

    def skip(self, rows: Sequence[int], why: str, notes: list[str]) -> None:
        if rows:
            notes.append(f"Skipped {count(len(rows), 'row')} {why}, from {self.show(rows[0])}.")
            kept = sorted(set(range(len(self.rows))).difference(rows))
            self.rows, self.lines = [self.rows[i] for i in kept], [self.lines[i] for i in kept]

    def skip_top(self, rows: int, notes: list[str]) -> None:
        self.skip(range(rows), "above the table", notes)

    def commented_header(self) -> Row | None:
        """Names in the last comment with one for each column, perhaps after "Format:"."""
        comments = (re.sub(r"^[\w ]+:\s", "", comment) for comment in self.comments[::-1][:SAMPLE])
        rows, width = (split_line(one, self.separator) for one in comments), self.usual_width()
        return next((names for names in rows if len(names) == width), None)

    def below_header(self, header: Row, lack: str, notes: list[str]) -> Row:
        """Drop the header's repeats in joined files, and give a name to every column."""
        repeats = [index for index, row in enumerate(self.rows) if row == header]
        self.skip(repeats, "with the header again", notes)
        if not self.rows:
            raise InputError(f"There is a header but {lack}.")
        # R writes no name above its row names, which are distinct and no measurements.
        ids = self.column(0) if len(header) == self.usual_width() - 1 else []
        are_names = all(cell.isdecimal() or is_text(cell) for cell in ids)
        return ["", *header] if are_names and len(set(ids)) == len(ids) > 1 else header


def split_table(text: str, separator: str | None, decimal: str | None, notes: list[str]) -> Table:
    if hint := re.match(r'"?sep=(.)"?[ ,;\t]*\n', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator, width = _separator_and_width(text, separator)
    between = text.count(separator) if separator != " " else len(text) // 8
    check_limit(between + text.count("\n"), MAX_CELLS, "cells")

    table = Table([], [], separator=separator)
    comments: list[tuple[int, str]] = []
    for line, row in _rows(text, separator, width, comments):
        if any(row):
            table.rows.append(row)
            table.lines.append(line)
    if not table.rows:
        raise InputError("The file has no rows. Check that it was saved completely.")
    table.comments = [c.lstrip("#%/ \t") for line, c in comments if line < table.lines[0]]
    if separator not in ", ":
        notes.append(f"Cells are separated by {_SEPARATORS.get(separator, repr(separator))}.")
    if comments:
        notes.append(f"Skipped {count(len(comments), 'comment line')}, from line {comments[0][0]}.")
    _split_spaced_rows(table, width, notes)
    commas = "," in text and (separator != "," or '"' in text)
    table.decimal = decimal or (decimal_mark(table.rows, table.where) if commas else ".")
    if table.decimal == ",":
        notes.append("Numbers have decimal commas.")
    drop_empty_columns(table)
    return table


def _separator_and_width(text: str, given: str | None) -> tuple[str, int]:
    if given is not None and not (isinstance(given, str) and re.fullmatch(r'[^"\n\r]', given)):
        raise InputError(f"separator must be one character, not {quote(given)}.", key="separator")
    lines = (found[0].strip(" ") for found in re.finditer(r"[^\n]+", text))
    filled = (line for line in lines if line.strip("\t ,;") and not line.startswith(_COMMENT))
    sample = list(itertools.islice(filled, SAMPLE)) or text.strip().split("\n", SAMPLE)[:SAMPLE]
    sample = [line[:20_000] for line in sample]
    separator = given or _find_separator(sample)
    return separator, _usual([len(split_line(line, separator)) for line in sample])[0]


def _split_spaced_rows(table: Table, width: int, notes: list[str]) -> None:
    """Some rows may have spaces for the separator. Unlike a title, they hold no new words."""
    short = [(i, " ".join(row).split()) for i, row in enumerate(table.rows) if len(row) < width]
    short = [(index, words) for index, words in short if len(words) == width]
    known = set(itertools.chain.from_iterable(table.rows)) if short else set()
    spaced = [(i, words) for i, words in short if all(w in known or is_number(w) for w in words)]
    for index, words in spaced:
        table.rows[index] = words
    if spaced:
        first = table.show(spaced[0][0])
        notes.append(f"Split {count(len(spaced), 'row')} at spaces instead, from {first}.")


def split_line(line: str, separator: str) -> Row:
    if separator == " ":
        line = line.partition(" # ")[0]
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _rows(
    text: str, separator: str, width: int, comments: list[tuple[int, str]]
) -> Iterator[tuple[int, Row]]:
    """Each row with the line on which it starts. A quoted cell may span lines."""
    lines = enumerate(io.StringIO(text), 1)
    for number, line in lines:
        bare = line.strip()
        if bare.startswith(_COMMENT) and not (
            separator != " "
            and _MARKED_CELL.match(bare)
            and len(split_line(line.rstrip("\n"), separator)) == width
        ):
            comments.append((number, bare))
        elif separator == " ":
            yield number, split_line(bare, " ")
        elif '"' not in line:
            yield number, [cell.strip() for cell in line.split(separator)]
        else:
            yield number, _quoted_row(number, line, lines, separator)


def _quoted_row(number: int, line: str, rest: Iterator[tuple[int, str]], separator: str) -> Row:
    def lines() -> Iterator[str]:
        yield line
        yield from (following for _, following in rest)
        raise csv.Error

    try:
        row = next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        row = None
    # Two stray quotes would otherwise make one cell of all the rows between them.
    if row is None or any("\n" in c and c.count(separator) >= len(row) - 1 > 0 for c in row):
        raise InputError(f"line {number}: A quotation mark is not closed. Close or remove it.")
    return [cell.strip() for cell in row]


def _usual(widths: list[int]) -> tuple[int, float]:
    """The commonest width of two or more, and the share of rows that have it."""
    counts = Counter(width for width in widths if width > 1)
    width = max(counts, key=lambda width: (counts[width], width), default=1)
    return width, counts[width] / max(len(widths), 1)


def _find_separator(sample: list[str]) -> str:
    """The mark that splits most lines alike. Spaces come last, since names contain them."""
    is_padded = all(map(re.compile("[,;]\t").search, sample[-2:]))
    fits = {mark: _fit(sample, mark) for mark in (";|," if is_padded else "\t;|,")}
    best = max(fits, key=lambda mark: fits[mark][1])
    best_width, best_share = fits[best]
    words = [line.split() for line in sample]
    width, share = _usual(list(map(len, words)))
    if not best_share:
        return next((mark for mark in "\t;," if width == 1 and mark in sample[0]), " ")
    # "1 2 0,5" and "1 2<TAB>3" are three numbers.
    numeric = sum(all(is_number(w) and w[-1] != "," for w in row[:20]) for row in words)
    is_better = width > best_width or (best == "\t" and share > best_share)
    # "Paris,+France London 7": commas in some names, and spaces that split every line alike.
    is_in_names = share == 1 and best == "," and best_share < 0.9 and len(sample) >= 20
    return " " if is_in_names or (is_better and 2 * numeric > len(words)) else best


def _fit(sample: list[str], mark: str) -> tuple[int, float]:
    """The usual width and its share of the lines, or zeros if most lines lack the mark."""
    rows = [split_line(line, mark) for line in sample]
    widths = [len(row) if filled(row) > 1 else 1 for row in rows]
    # Counted from the first split row, since titles above it have no separator.
    body = list(itertools.dropwhile(lambda width: width == 1, widths))
    is_common = 2 * sum(width > 1 for width in body) > len(body) > min(1, len(widths) - 3)
    return _usual(widths) if is_common else (0, 0.0)


def filled(row: Sequence[str]) -> int:
    return len(row) - row.count("")


def drop_empty_columns(table: Table) -> None:
    """Spreadsheets save the empty columns to the left and right of a table."""
    if not any(row[0] for row in table.rows):
        margin = min(row.index(next(filter(None, row))) for row in table.rows)
        table.rows = [row[margin:] for row in table.rows]
    width = 0
    for row in table.rows:
        if len(row) > width:
            width = max(width, next(i for i in range(len(row), 0, -1) if row[i - 1]))
    for row in table.rows:
        del row[width:]


def is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row)


def names_totals(cell: str) -> bool:
    return plain_name(cell[:30]) in _TOTALS


def skip_totals(table: Table, notes: list[str]) -> None:
    """Drop a last row that starts with a word like "Total", which no other row has."""
    *above, last = table.rows
    word = next(filter(None, last))
    if above and names_totals(word) and not any(word in row for row in above):
        table.skip([len(above)], "of totals", notes)


def check_widths(table: Table, least: int, most: int) -> None:
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) < least or (len(row) > most and any(row[most:])):
            raise InputError(
                f"line {line}: The row has {count(len(row), 'cell')} where the table has {most}. "
                "Mend it, put quotes around a cell that holds the separator, or set `separator`."
            )
