"""Where agents are and how far they reach, from arrays, mappings and tables."""

import os
import re
from collections.abc import Hashable, Mapping
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, refusing
from emulator.network.in_range import Radios
from emulator.objectives import checks
from emulator.readers.cells import find_name, plain_name
from emulator.readers.data import features as prepare
from emulator.readers.data.columns import Columns
from emulator.readers.data.dataset import as_labels
from emulator.readers.data.sources import FileOptions, load, naming_source
from emulator.readers.reporting import log, quote, quote_some, refuse_options

_TIME = r"t|ts|(date|sim|unix)?time(s|ms|stamp|step)?|date|seconds?|round|step|frame|epoch"
_AGENT = r"id|(agent|node|mote|sensor|robot|vehicle)(id|name)?|name"
_AXIS = r"(pos)?[xyz](m|km|pos)?"
_DEGREES = r"lat|latitude|lon|lng|long|longitude"
_LARGEST = 1e150  # distances are squared


class Positions(NamedTuple):
    names: list[Hashable]
    moments: list[Radios]
    moves: bool
    notes: list[str]


class _Rows(NamedTuple):
    """A row for each position."""

    names: list[Hashable]
    agents: Integers  # places in `names`
    times: Integers | None  # ranks
    points: Floats
    radii: Floats | None = None


def names_a_time(column: str) -> bool:
    return bool(re.fullmatch(_TIME, plain_name(column)))


def read_positions(
    source: Any,
    radius: Any,
    *,
    agent: str | int | None = None,
    time: str | int | None = None,
    coordinates: list[str | int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> Positions:
    """Read the places and radii that `topologies.from_positions` is given.

    Args:
        agent: The column that names the agents. By default it is one with a name such as "id", a
            first column of words or one that counts the rows, or a data frame's index.
        time: The column of times, as numbers or dates. Only their order matters.
        coordinates: The columns of the coordinates, if names such as "x" and "y" do not tell.
        encoding, separator, decimal, header, sheet, variable: As for `read_dataset`.
    """
    options = FileOptions(None, encoding, separator, decimal, header, sheet, variable)
    roles = {"time": time, "agent": agent, "radius": radius if isinstance(radius, str) else None}
    notes: list[str] = []
    with refusing("positions"), naming_source(source):
        if isinstance(source, str | os.PathLike) or hasattr(source, "columns"):
            rows = _from_table(source, options, roles, coordinates, notes)
        else:
            given = {"agent": agent, "time": time, "coordinates": coordinates, **vars(options)}
            refuse_options("positions that are not in a table", **given)
            rows = _from_arrays(source)
        if abs(rows.points).max() > _LARGEST:
            raise InputError(f"Coordinates beyond {_LARGEST:g} are too large. Scale them first.")
    radii = _radii(radius, rows.names)[rows.agents] if rows.radii is None else rows.radii
    radii = np.minimum(radii, 100 * _LARGEST)
    times = np.zeros_like(rows.agents) if rows.times is None else rows.times
    parts = np.split(np.lexsort((rows.agents, times)), np.bincount(times).cumsum()[:-1])
    moments = [Radios(rows.agents[part], rows.points[part], radii[part]) for part in parts]
    log(notes)
    return Positions(rows.names, moments, rows.times is not None, notes)


def _from_arrays(source: Any) -> _Rows:
    by_node = isinstance(source, Mapping)
    points = checks.real_array("positions", list(source.values()) if by_node else source)
    if points.ndim not in (2, 3) or not points.size:
        raise InputError(
            f"positions has shape {points.shape}. Give them by agent and coordinate, as in "
            "[[0, 0], [3, 4]], or by time, agent and coordinate."
        )
    points = np.moveaxis(points, 0, -2) if by_node else points
    agents, width = points.shape[-2:]
    times, places = np.divmod(np.arange(points.size // width), agents)
    names = list(source if by_node else range(agents))
    return _Rows(names, places, times if points.ndim == 3 else None, points.reshape(-1, width))


def _radii(radius: Any, names: list[Hashable]) -> Floats:
    """One for each agent."""
    if hasattr(radius, "iloc") and set(radius.index) == set(names):
        radius = dict(radius)
    if isinstance(radius, Mapping):
        # In a scenario file every key is text.
        keys = [name if name in radius else str(name) for name in names]
        if lacking := [name for name, key in zip(names, keys, strict=True) if key not in radius]:
            raise InputError(f"radius lacks the agents {quote_some(lacking)}.", key="radius")
        radius = [radius[key] for key in keys]
    radii = checks.weights("radius", radius)
    if not np.ndim(radii):
        return np.full(len(names), radii)
    return checks.vector("radius", radii, len(names), "one for each agent, or one for all")


def _from_table(
    source: Any, options: FileOptions, roles: dict[str, Any], coordinates: Any, notes: list[str]
) -> _Rows:
    is_frame = hasattr(source, "iloc")
    if is_frame and any(name and name not in source.columns for name in source.index.names):
        source = source.reset_index(allow_duplicates=True)
    columns = load(source, options, None, notes)
    found, axes = _choose_columns(columns, roles, coordinates)
    numeric = [*axes, found["radius"]] if "radius" in found else axes
    if refusal := prepare.text_refusal(columns, numeric, "choose `coordinates` and `radius`"):
        raise InputError(refusal)
    incomplete, gaps = prepare.find_gaps(columns, [*axes, *found.values()])
    if gaps:
        row = columns.where(int(incomplete.argmax()))
        raise InputError(f"{row}: A value is missing ({gaps}). Mend or remove such rows.")
    labels = list(source.index if is_frame else range(len(incomplete)))
    if "agent" in found:
        labels = as_labels(columns.values(found["agent"])).tolist()
    places: dict[Hashable, int] = {}
    agents = np.array([places.setdefault(label, len(places)) for label in labels])
    times = _ranks(columns, found["time"]) if "time" in found else None
    keys = agents if times is None else times * len(places) + agents
    if len(again := np.delete(np.arange(len(keys)), np.unique(keys, return_index=True)[1])):
        raise InputError(
            f"{columns.where(again[0])}: The agent {quote(labels[again[0]])} has a second position"
            f"{' at that time' * (times is not None)}. Check the columns `agent` and `time`."
        )
    said = "".join(f", the {role} from {quote(columns.names[p])}" for role, p in found.items())
    notes.append(f"Read coordinates from {quote_some(columns.names[p] for p in axes)}{said}.")
    points = columns.numbers[:, axes]
    radii = checks.weights("radius", columns.values(found["radius"])) if "radius" in found else None
    return _Rows(list(places), agents, times, points, radii)


def _choose_columns(
    columns: Columns, roles: dict[str, Any], coordinates: Any
) -> tuple[dict[str, int], list[int]]:
    """The column of each role that the table has, and those of the coordinates."""
    names = columns.names
    if sparse.issparse(columns.numbers):
        raise InputError("Positions must be a table with a row for each, not a sparse matrix.")
    found = {role: find_name(role, one, names) for role, one in roles.items() if one is not None}
    axes = prepare.positions("coordinates", coordinates, names)

    def unused(pattern: str = ".*") -> list[int]:
        left = [p for p in range(len(names)) if p not in axes and p not in found.values()]
        return [p for p in left if re.fullmatch(pattern, plain_name(names[p]))]

    for role, pattern in (("time", _TIME), ("agent", _AGENT)):
        if role not in found and (fitting := unused(pattern)):
            found[role] = fitting[0]
    axes = axes or unused(_AXIS)
    if "agent" not in found and (rest := unused()) and _holds_ids(columns, rest, axes, found):
        found["agent"] = rest[0]
    if "time" in found and "agent" not in found:
        raise InputError("With a time, each row must say whose position it is. Set `agent`.")
    if not axes and unused(_DEGREES):
        raise InputError(
            "Degrees of latitude and longitude are not lengths. Project them onto a plane, or "
            "list them in `coordinates` to use them as they are."
        )
    if not axes and not 0 < len(axes := unused()) <= 3:
        raise InputError(
            f"Cannot tell which of the columns {quote_some(names)} are coordinates. Set "
            "`coordinates`, and any `agent` and `time`, by name or by position from 0."
        )
    return found, axes


def _holds_ids(columns: Columns, rest: list[int], axes: list[int], found: dict[str, int]) -> bool:
    """Whether the first of the columns that have no role yet names the agents."""
    first = rest[0]
    if first > min(axes, default=first):
        return False
    if first in columns.words:
        return not columns.words[first].mostly_numbers
    values = columns.values(first)
    if not np.array_equal(values, np.round(values)) or not (axes or len(rest) > 2):
        return False
    if axes or "time" in found or (first == 0 and prepare.counts_rows(columns)):
        return True
    raise InputError(
        f"The column {quote(columns.names[first])} holds whole numbers, which may be ids, times or "
        "a coordinate. Set `agent`, `time` or `coordinates`, by name or by position from 0."
    )


def _ranks(columns: Columns, position: int) -> Integers:
    times: Any = columns.values(position)
    try:
        if position in columns.words:
            times = [datetime.fromisoformat(time) for time in times]
        return np.unique(times, return_inverse=True)[1]
    except (TypeError, ValueError):
        raise InputError(
            f"The times in {quote(columns.names[position])} must all be numbers, or all be written "
            "like 2024-05-17 09:30:00.",
            key="time",
        ) from None
