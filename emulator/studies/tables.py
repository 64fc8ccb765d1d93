"""A comparison's summary as text, Markdown and LaTeX, in which users' labels stay text."""

import math
import re
import unicodedata
from typing import TYPE_CHECKING

from emulator.text import printable

if TYPE_CHECKING:
    import pandas as pd

Cells = list[list[str]]  # a header, and then a row per method

_MISHAPS = ("diverged", "refused", "failed")
_IN_LATEX = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "ℓ": r"$\ell$",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def cells(summary: "pd.DataFrame") -> Cells:
    """Columns that say nothing are left out, such as the time of runs that took none."""
    # For programs, `failed` counts refusals too. People see each run in one column.
    summary = summary.assign(failed=summary["failed"] - summary["refused"])
    rows = summary.to_dict("records")
    columns = {
        "method": [printable(label) for label in summary.index],
        "converged": [f"{row['converged']} of {row['trials']}" for row in rows],
    }
    for name in (*_MISHAPS, *summary.columns.drop(["trials", "converged", *_MISHAPS])):
        if name == "rounds" or summary[name].fillna(0).any():
            heading = "time (s)" if name == "time" else name.replace("_", " ")
            columns[heading] = [_number(row[name], name) for row in rows]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def plain(rows: Cells) -> list[str]:
    return ["  ".join(row) for row in _padded(rows)]


def markdown(rows: Cells) -> str:
    escaped = [[re.sub(r"[\\`*_\[\]<>|~&$:@]", r"\\\g<0>", cell) for cell in row] for row in rows]
    header, *body = _padded(escaped)
    rule = ["-" * len(header[0]), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def latex(rows: Cells) -> str:
    escaped = [[_latex_text(cell) for cell in row] for row in rows]
    header, *body = [" & ".join(row) + r" \\" for row in _padded(escaped)]
    opening = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    lines = [opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "".join(f"{line}\n" for line in lines)


def _number(value: float, column: str) -> str:
    if math.isnan(value):
        return "-"
    if column in (*_MISHAPS, "rounds", "bytes"):
        return median_text(value)
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def median_text(count: float) -> str:
    """The median of an even number of counts may end in a half."""
    return f"{count:,.1f}".removesuffix(".0")


def _padded(rows: Cells) -> Cells:
    """Labels to the left, and numbers to the right."""
    first, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [[row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows]


def _latex_text(text: str) -> str:
    # An empty group keeps two hyphens from becoming a dash.
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


def _latex_character(character: str) -> str:
    """Labels such as "θ = 0.9" are common, and pdfLaTeX has Greek letters only in formulas."""
    if "α" <= character <= "ω" and character not in "οςλ":
        return f"$\\{unicodedata.name(character).split()[-1].lower()}$"
    return {"λ": r"$\lambda$", **_IN_LATEX}.get(character, character)
