"""Which attributes of a file are link settings, and their values in the emulator's units."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from emulator import units
from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.readers.cells import Where, split_unit, to_amounts
from emulator.readers.reporting import quote

_NAMES = {
    "delivery": "delivery pdr prr reliability reception",
    "loss": "loss plr",
    "latency": "latency delay",
    "round trip": "rtt ping roundtrip",
    "jitter": "jitter",
    "bandwidth": "bandwidth bw throughput bitrate capacity",
    "burst": "burst",
    "compute": "compute",
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_FILLERS = {"packet", "link", "avg", "average", "mean", "median", "rate", "ratio", "probability"}
_FILLERS |= {"prob", "time", "in", "one", "way", "oneway", "propagation", "fraction", "pkt"}
_UNIT_WORDS = {"msec": "ms", "millis": "ms", "milliseconds": "ms", "usec": "us"}
_UNIT_WORDS |= {"microseconds": "us", "seconds": "s", "secs": "s", "nanoseconds": "ns"}
_UNIT_WORDS |= {"pct": "%", "percent": "%", "percentage": "%"}
_UNIT_WORDS |= {
    prefix.lower() + ending: prefix + "bit/s"
    for prefix in ("", "k", "M", "G")
    for ending in ("bps", "bit", "bit/s", "b/s")
}
# A name may be written in one word, as "packetloss" and "delayms" are.
_FILLER = f"(?:{'|'.join(sorted(_FILLERS))}){{0,3}}"
_NAME = re.compile(f"{_FILLER}({'|'.join(_KINDS)}){_FILLER}([mun]s|[kmg]?bps|pct|percent)?")
_TIMES = ("latency", "round trip", "jitter", "compute")


@dataclass
class Quantity:
    """A column in seconds, bytes a second or as a probability; NaN where it has no value."""

    kind: str
    values: Floats
    # The unit of the file's bare numbers, and what one of them is worth.
    unit: str = ""
    scale: float = 1.0
    is_assumed: bool = False

    def in_unit(self) -> str:
        assumed = " (assumed, as the file gives no unit; see `unit`)" if self.is_assumed else ""
        return f" in {self.unit}{assumed}" if self.unit else ""


def unit_scale(kind: str, unit: str) -> float | None:
    """One `unit` in the emulator's own; None if it is no unit for this kind of quantity."""
    convert = {"bandwidth": units.bytes_a_second, "delivery": units.probability}
    convert |= {"loss": units.probability} | dict.fromkeys(_TIMES, units.seconds)
    if kind not in convert or not re.fullmatch(r"[^\W\d]+(/s)?|%", unit):
        return None
    # Case matters only for a capital B, which means bytes unless all is in capitals.
    is_bytes = "B" in unit and unit != unit.upper()
    for spelling in (unit,) if is_bytes else (unit, _UNIT_WORDS.get(unit.lower(), unit.lower())):
        try:
            return convert[kind]("unit", f"1 {spelling}")
        except InputError:
            continue
    return None


@lru_cache
def is_unit(word: str) -> bool:
    return any(unit_scale(kind, word) for kind in ("latency", "bandwidth", "loss"))


def check_units(unit: Any) -> list[str]:
    given = [] if unit is None else list(unit) if isinstance(unit, list | tuple) else [unit]
    for one in given:
        if not isinstance(one, str) or not is_unit(one):
            raise InputError(f'Unknown unit {quote(one)}. Write "ms", "%" or "Mbit/s".', key="unit")
    return given


def recognize(name: str) -> tuple[str | None, str]:
    """The kind and unit that a name states: ("latency", "ms") for "Mean latency (ms)"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:100]))
    words = [w for w in re.findall(r"[^\W_]+(?:/[sS])?|%", spaced) if w.lower() not in _FILLERS]
    unit = ""
    # In "rtt_min" the last word is no minute.
    if words and words[-1].lower() not in ("min", "h") and is_unit(words[-1]):
        unit = words.pop()
    known = _NAME.fullmatch("".join(words).lower())
    kind, unit = (_KINDS[known[1]], unit or known[2] or "") if known else (None, unit)
    # "Delivery time (s)" is no probability.
    if kind is not None and unit and not unit_scale(kind, unit):
        return None, unit
    return (None if kind in ("delivery", "loss") and "time" in name.lower() else kind), unit


def measure(
    kind: str, name: str, cells: list[str], given: list[str], decimal: str, where: Where
) -> Quantity | None:
    """Convert a column. None if its unit is stated nowhere and cannot be assumed."""
    numbers, is_text = to_amounts(cells, decimal)
    scales = np.full(len(cells), np.nan)
    if (rows := np.flatnonzero(is_text)).size:
        amounts, cell_units = zip(*(split_unit(cells[row]) for row in rows), strict=True)
        known = {unit: unit_scale(kind, unit) or np.nan for unit in set(cell_units)}
        numbers[rows] = to_amounts(amounts, decimal)[0]
        scales[rows] = [known[unit] for unit in cell_units]
        if (unread := rows[np.isnan(numbers[rows] + scales[rows])]).size:
            raise InputError(
                f"{where(unread[0])}: Cannot read {quote(cells[unread[0]])} in {quote(name)} as "
                f'a {kind}. Mend it, choose another `column`, or set value = "ignore".'
            )
    bare = numbers[~is_text & np.isfinite(numbers) & (numbers > 0)]
    stated = [u for u in (recognize(name)[1], *given) if unit_scale(kind, u)]
    unit, is_assumed = stated[0] if stated else "", False
    if not unit and kind in (*_TIMES, "bandwidth") and bare.size:
        # Typical delays from 1 to 2000 are milliseconds. Smaller ones may be that, or seconds.
        if kind not in ("latency", "round trip") or not 1 <= np.sort(bare)[len(bare) // 2] <= 2000:
            return None
        unit, is_assumed = "ms", True
    scale = unit_scale(kind, unit) or 1.0
    with np.errstate(over="ignore"):
        return Quantity(kind, numbers * np.where(is_text, scales, scale), unit, scale, is_assumed)
