"""The tables of a MATPOWER case. The file is a MATLAB function, which is read and never run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError
from emulator.readers.reporting import quote
from emulator.text import count

# By MATPOWER's own names, counted from 0.
_COLUMNS = {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "F_BUS": 0, "T_BUS": 1, "BR_STATUS": 10}
_COLUMNS |= {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9, "MODEL": 0, "NCOST": 3}
_TABLES = ("bus", "gen", "branch", "gencost")
_ISOLATED = 4

_CASE = re.compile(r"^[ \t]*(function .*= *case|mpc\.\w+ *=|\w+\.baseMVA *=)", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<block>^[ \t]*[%#][{}][ \t]*$)
    |(?P<comment>[%#].*)
    |(?P<continuation>\.\.\..*\n?)
    |(?P<string>(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<open>[\[({])|(?P<close>[\])}])|(?P<end>[;,\n])
    |(?:[^][(){}%#'";,\n.]|\.(?!\.\.))++|.""",
    re.MULTILINE | re.VERBOSE,
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
# Distribution feeders end by converting these from kW and ohms.
_CONVERSION = re.compile(r"\( *: *,[ \[]*((PD|QD|BR_R|BR_X)\b[ ,\]]*)+\)")
_CODE = "which is never run. Load the case in MATPOWER, and write it out with savecase."


@dataclass
class Case:
    tables: dict[str, Floats] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # of each table's rows
    computed: dict[str, int] = field(default_factory=dict)  # columns, and the line of their code
    others: set[str] = field(default_factory=set)  # fields that are not read

    def column(self, table: str, name: str) -> Floats:
        if name in self.computed:
            raise InputError(f"line {self.computed[name]}: {name} is computed by code, {_CODE}")
        if table not in self.tables:
            raise InputError(f"The case has no table mpc.{table}. Add one.")
        rows, place = self.tables[table], _COLUMNS[name]
        if not len(rows):
            return np.zeros(0)
        if place >= rows.shape[1]:
            raise self.fault(table, 0, f"The row ends before {name}, which is column {place + 1}")
        values = rows[:, place]
        no_limit = {"PMAX": np.inf, "PMIN": -np.inf}.get(name)
        self.refuse(table, ~np.isfinite(values) & (values != no_limit), f"{name} is not finite")
        return values

    def fault(self, table: str, row: int, cause: str) -> InputError:
        return InputError(f"line {self.lines[table][row]}: {cause}. Mend this row of mpc.{table}.")

    def refuse(self, table: str, wrong: Any, cause: str) -> None:
        if wrong.any():
            raise self.fault(table, int(wrong.argmax()), cause)

    def buses(self, notes: list[str]) -> tuple[Integers, Mask]:
        """Their numbers, and which are in service."""
        numbers = self.column("bus", "BUS_I")
        is_whole = (numbers % 1 == 0) & (abs(numbers) < 2**53)
        self.refuse("bus", ~is_whole, "The bus has no whole number")
        is_repeat = np.ones(len(numbers), bool)
        is_repeat[np.unique(numbers, return_index=True)[1]] = False
        self.refuse("bus", is_repeat, "An earlier bus has the same number")
        is_live = self.column("bus", "BUS_TYPE") != _ISOLATED
        if not is_live.any():
            raise InputError("The case has no bus in service. Check that it is complete.")
        if not is_live.all():
            notes.append(f"Left out the buses of type 4, isolated: {(~is_live).sum():,}.")
        return numbers.astype(np.int64), is_live

    def in_service(
        self, table: str, status: str, ends: list[str], notes: list[str]
    ) -> tuple[Integers, Integers]:
        """The rows that are switched on and meet no isolated bus, and the buses at their `ends`."""
        numbers, is_live = self.buses([])
        buses = np.array([self.column(table, end) for end in ends]).T
        self.refuse(table, ~np.isin(buses, numbers).all(1), "It names a bus that mpc.bus lacks")
        is_on = (self.column(table, status) > 0) & np.isin(buses, numbers[is_live]).all(1)
        if not is_on.all():
            notes.append(f"Left out {count((~is_on).sum(), 'row')} of mpc.{table}: out of service.")
        return np.flatnonzero(is_on), buses[is_on].astype(np.int64)


def is_case(text: str) -> bool:
    return bool(_CASE.search(text[:100_000]))


def parse_case(text: str) -> Case:
    if not is_case(text):
        raise InputError("This is no MATPOWER case. Give a .m file that sets mpc.bus and mpc.gen.")
    case, struct = Case(), "mpc"
    for place, rows in enumerate(_statements(text)):
        line, code = rows[0][0], " ".join(row for _, row in rows).strip()
        if place == 0 and (head := re.match(r"function\b\s*(\w*)", code)):
            struct = head[1]  # none in version 1, which returns the tables one by one
            continue
        if code in ("end", "endfunction", "return"):
            break
        target = code.partition("=")[0].strip() if "=" in code else ""
        named = re.fullmatch(rf"{struct}\.(\w+)(.*)" if struct else r"(\w+)(\(.*|)", target)
        name, index = named.groups() if named else ("", "")
        if name in _TABLES and not index:
            case.tables[name], case.lines[name] = _table(rows)
        elif name in _TABLES and _CONVERSION.fullmatch(index):
            case.computed |= dict.fromkeys(re.findall(r"\w+", index), line)
        elif name and name not in _TABLES:
            case.others.add(name)
        elif code != "define_constants" and not _are_variables(target, struct):
            raise InputError(f"line {line}: {quote(code)} is code, {_CODE}")
    return case


def _are_variables(target: str, struct: str) -> bool:
    """Whether assigning to it leaves the case as it is."""
    is_plain = re.fullmatch(r"\w+|\[[\w\s,~]*\]", target)
    return bool(is_plain) and {struct, *_TABLES}.isdisjoint(re.findall(r"\w+", target))


def _statements(text: str) -> Iterator[list[tuple[int, str]]]:
    """Each as its rows with their lines, which are several only within brackets. No comments."""
    rows: list[tuple[int, str]] = []
    row, line, depth, hidden = "", 1, 0, 0
    for token in _TOKEN.finditer(text + "\n"):
        kind, piece = token.lastgroup, token[0]
        if kind == "block":
            hidden = max(hidden + (1 if "{" in piece else -1), 0)
        elif hidden or kind == "comment":
            pass
        elif kind == "end" and not (depth and piece == ","):
            if row.strip():
                rows.append((line, row))
            row = ""
            if rows and not depth:
                yield rows
                rows = []
        else:
            depth += (kind == "open") - (kind == "close")
            row += {"continuation": " ", "string": "''"}.get(kind or "", piece)
        line += piece.endswith("\n")
    if rows:
        raise InputError(f"line {rows[0][0]}: The brackets do not match. Is the file complete?")


def _table(rows: list[tuple[int, str]]) -> tuple[Floats, list[int]]:
    lines, text = [line for line, _ in rows], "\n".join(row for _, row in rows)
    if not (matrix := re.fullmatch(r"[^=\n]*=\s*\[([^][]*)\]\s*", text)):
        raise InputError(f"line {lines[0]}: The table is computed by code, {_CODE}")
    table, kept = list[list[float]](), []
    for line, row in zip(lines, matrix[1].split("\n"), strict=True):
        if not (cells := row.replace(",", " ").split()):
            continue
        if wrong := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
            raise InputError(f"line {line}: {quote(wrong)} is no number but code, {_CODE}")
        if table and len(cells) != len(table[0]):
            raise InputError(
                f"line {line}: The row has {count(len(cells), 'number')}, where the first has "
                f"{len(table[0]):,}. Give all rows one length; costs are padded with zeros."
            )
        table.append([float(cell.lower().replace("d", "e")) for cell in cells])
        kept.append(line)
    return np.array(table), kept
