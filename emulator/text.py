"""Users' text and numbers, made fit to show in a terminal, a plot or a spreadsheet."""

import math
import re
import unicodedata
from typing import Any

# Joiners are part of the spelling in Persian, in Indic scripts and in emoji.
_JOINERS = "\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}"
_PLAIN_NUMBER = re.compile(r"[+-]([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FORMULA_SIGNS = ("=", "+", "-", "@")
_COORDINATES = 6


def printable(value: object) -> str:
    """`value` on one line, with control and invisible characters written as Python escapes."""
    text = str(value)
    return text if text.isprintable() else "".join(map(_visible, text))


def plot_text(text: str) -> str:
    """`text` as a matplotlib label that is shown letter for letter, never as mathtext."""
    return printable(text).replace("$", r"\$")


def csv_cell(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    # Spreadsheets skip leading blanks, and some take full-width signs for the plain ones.
    first = unicodedata.normalize("NFKC", text.lstrip()[:1])
    risky = first.startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def vector_text(x: Any, optimum: Any = None) -> str:
    """To six digits of its largest entry, so that what has all but vanished reads as 0.

    An entry that is small only by its units is near the optimum's, and keeps its own digits.
    """
    largest = abs(x).max(initial=0)
    places = 5 - math.floor(math.log10(largest)) if 0 < largest < math.inf else 0
    true = (x * math.nan if optimum is None else optimum).tolist()
    shown = ", ".join(
        f"{(value if abs(value - aim) < 1e-5 * abs(aim) else round(value, places)) + 0.0:.6g}"
        for value, aim in zip(x[:_COORDINATES].tolist(), true, strict=False)
    )
    if len(x) <= _COORDINATES:
        return f"[{shown}]"
    zeros = int((abs(x) < 0.5 * 10.0**-places).sum())
    sparse = f", of which {len(x) - zeros:,} nonzero" if zeros else ""
    return f"[{shown}, ...] ({len(x):,} coordinates{sparse})"


def _visible(character: str) -> str:
    if character.isprintable() or character in _JOINERS or unicodedata.category(character) == "Zs":
        return character
    return character.encode("unicode_escape").decode("ascii")
