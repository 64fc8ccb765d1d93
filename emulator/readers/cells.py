"""Numbers and names in the cells of a table, however they are spelled."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.errors import InputError, suggestion
from emulator.readers.reporting import quote
from emulator.text import printable

Where = Callable[[int], str]  # The place of a row, for a message.

# Missing in any column, and missing only among numbers: "none" can be a category.
MISSING = frozenset({"", "na", "n/a", "nan", "null", "?", "#n/a", "<na>"})
_NO_NUMBER = MISSING | {"-", "--", "–", "—", ".", "none", "-nan", "#div/0!", "#value!", "#ref!"}
_NO_NUMBER |= {"#num!", "#name?", "#null!"}
TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}

_EXPONENT = r"(?:[eE][-+]?\d+|(?<=[.,\d]{2})[dD][-+]\d\d\d?)?"  # Fortran writes 1.5D+02.
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT
    )
    for mark, group in (".,", ",.")
}
_GROUPING = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans(",dD", ".ee", ". '’"),
}
_LEDGER_SIGN = re.compile(r"(?:^|(?<=^[-(]))[$€£¥₹](?=.*\d)|(?<=[\d\s])[$€£¥₹%](?=\)?$)")
_LEDGER_NEGATIVE = re.compile(r"\(([^()-]+)\)|([^()-]+)-")
_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
FRACTION = re.compile(r"(-?[0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})")
_AMOUNT = re.compile(r"([-+−]?[\d.,][\d.,]*(?:[eE][-+]?\d+)?)\s*([^\W\d_][\w/]*|%)")


def plain_text(cell: str) -> str:
    """One spelling for text that looks the same: accents composed, and spaces plain."""
    return cell if cell.isascii() else unicodedata.normalize("NFC", _SPACES.sub(" ", cell))


def as_cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The number in `cell`; NaN if the cell stands for a missing value; None if it is text."""
    if cell.lower() in _NO_NUMBER:
        return math.nan
    if len(cell) > 400:
        return None
    if not cell.isascii():
        # NFKC would turn the exponent of "10²" into a digit.
        if any(c.isdigit() and not c.isdecimal() for c in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if _SPELLINGS[decimal].fullmatch(cell):
        return float(cell.translate(_GROUPING[decimal]))
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if cell[0] == "-" else math.inf
    return None


def to_flag(name: str, value: object) -> bool | None:
    if value is not None and as_cell(value).lower() not in TRUTH:
        raise InputError(f"`{name}` must be true or false, or 1 or 0, not {quote(value)}.")
    return TRUTH.get(as_cell(value).lower())


def is_text(cell: str) -> bool:
    return to_number(cell) is None and to_number(cell, ",") is None


def is_number(cell: str) -> bool:
    return not is_text(cell) and cell.lower() not in _NO_NUMBER


def split_unit(cell: str) -> tuple[str, str]:
    """("20", "ms") for "20 ms"; the cell and no unit for anything else."""
    match = _AMOUNT.fullmatch(cell) if len(cell) < 60 and is_text(cell) else None
    return (match[1], match[2]) if match else (cell, "")


def decimal_mark(rows: Iterable[Iterable[str]], where: Where) -> str:
    """The decimal mark that some cell proves. Refuses "1,234" if none does."""
    doubtful = None
    has_commas = False
    for index, row in enumerate(rows):
        for cell in row:
            if "." in cell or ("," in cell and not has_commas):
                number = split_unit(cell.strip("$€£¥₹() -"))[0]
                fits = "".join(mark for mark in ".," if to_number(number, mark) is not None)
                if fits == ".":
                    return "."
                has_commas |= fits == ","
                if fits == ".," and "," in cell:
                    doubtful = doubtful or f"{where(index)}: {quote(cell)}"
    if doubtful and not has_commas:
        raise InputError(
            f"{doubtful} may have a decimal comma or a thousands comma. Write it without, or for "
            'a file set decimal = "," or ".".'
        )
    return "," if has_commas else "."


def to_numbers(cells: Sequence[str], decimal: str) -> tuple[Floats, Mask]:
    """The cells as numbers, NaN where missing or text, and which of them are text."""
    # Python reads "1_000" as a number, but in a file it is a name.
    if decimal == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.array(cells, dtype=float), np.zeros(len(cells), bool)
    known = {cell: to_number(cell, decimal) for cell in set(cells)}
    numbers = [known[cell] for cell in cells]
    return np.array(numbers, dtype=float), np.array([n is None for n in numbers], dtype=bool)


def to_amounts(cells: Sequence[str], decimal: str) -> tuple[Floats, Mask]:
    """As `to_numbers`, for cells that must be numbers: "1/3" is then no date and no name."""
    numbers, is_text = to_numbers(cells, decimal)
    for place in np.flatnonzero(is_text).tolist():
        if fraction := FRACTION.fullmatch(cells[place]):
            numbers[place], is_text[place] = int(fraction[1]) / int(fraction[2]), False
    return numbers, is_text


def ledger_numbers(cells: Sequence[str], decimal: str) -> Floats | None:
    """A column with a spreadsheet's dress: "(5)" or "5-" for -5, and one sign like "$" or "%".

    None unless all of it reads so. Codes such as "(1)", "(2)" have no plain number among them.
    """
    known, signs, has_plain = {}, set(), False
    for cell in set(cells):
        if len(cell) > 60:
            return None
        sign = "".join(_LEDGER_SIGN.findall(cell))
        bare = _LEDGER_SIGN.sub("", cell).strip()
        if negative := _LEDGER_NEGATIVE.fullmatch(bare):
            bare = f"-{(negative[1] or negative[2]).strip()}"
        if (number := to_number(bare, decimal)) is None or len(sign) > 1:
            return None
        known[cell] = number / 100 if sign == "%" else number
        if not math.isnan(number):
            signs.add(sign)
            has_plain |= not negative
    return np.array([known[cell] for cell in cells]) if len(signs) == 1 and has_plain else None


def plain_name(name: str) -> str:
    """A name without its case, spaces and punctuation: "fromnode" for "From node"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_name(option: str, wanted: str | int, names: Sequence[str]) -> int:
    """The position of a column, sheet or variable, given by name or by position from 0."""
    if isinstance(wanted, int | np.integer) and not isinstance(wanted, bool):
        if -len(names) <= wanted < len(names):
            return int(wanted) % len(names)
        wanted = str(wanted)
    if not isinstance(wanted, str):
        raise InputError(f"{option} must be a name or a position, not {quote(wanted)}.", key=option)
    plain = plain_name(wanted)
    found = [i for i, name in enumerate(names) if name == wanted]
    found = found or [i for i, name in enumerate(names) if plain and plain_name(name) == plain]
    if len(found) > 1:
        cause = f"{option} = {quote(wanted)} fits the positions {found[:8]}."
        raise InputError(f"{cause} Give one of them instead.", key=option)
    if not found:
        advice = suggestion(wanted, [printable(name[:60]) for name in names[:60]]) if names else ""
        raise InputError(f"{option} = {quote(wanted)} is not there. {advice}", key=option)
    return found[0]
