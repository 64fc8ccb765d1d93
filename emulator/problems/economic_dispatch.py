"""Economic dispatch: the generators of a power grid meet its demand at the least cost."""

import math
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives import Objective, Problem
from emulator.objectives.piecewise import Piecewise
from emulator.text import count

if TYPE_CHECKING:
    from emulator.readers.matpower import Case

_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2
_FIRST_COST = 4  # the column of mpc.gencost
_PRINTED = 1e-6  # of a cost: by so little, rounded points on a line may fail to be convex


def dispatch(case: str | PathLike[str], *, encoding: str | None = None) -> Problem:
    """Economic dispatch: meet a power grid's demand at the least cost, within its plants' limits.

    Line limits and losses are not modelled, so the whole grid has one price. Each bus is an agent,
    keyed by its number as in `read_topology(case)`. A trace's `solution` is the price per MWh. Its
    `decisions` has the MW of each bus's generators that are in service, in the file's order.

    Args:
        case: A MATPOWER case file, which is read as text and never run. Its costs may be linear,
            quadratic or piecewise linear.
        encoding: The text's encoding, such as "cp1251".

    Returns:
        A coupled problem. The demand stays the same when a bus leaves.

    Raises:
        InputError: If the file cannot be read or computes its numbers, if a cost is not convex or
            has a degree above 2, or if the generators cannot meet the demand.

    Example:
        >>> import pathlib, tempfile
        >>> from emulator import problems
        >>> text = '''
        ... mpc.bus = [1 3 0; 2 1 80];
        ... mpc.gen = [1 0 0 0 0 1 100 1 250 10];
        ... mpc.gencost = [2 0 0 3 0.1 20 0];
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "case2.m")
        ...     _ = path.write_text(text)
        ...     problems.dispatch(path)
        <Problem: 2 agents, dim 1>
    """
    from emulator.readers.matpower import parse_case
    from emulator.readers.reporting import naming
    from emulator.readers.text import read_text_with_notes

    text, notes = read_text_with_notes(case, encoding=encoding)
    with naming(case):
        grid = parse_case(text)
        numbers, is_live = grid.buses(notes)
        demand = math.fsum(grid.column("bus", "PD")[is_live])
        rows, buses = grid.in_service("gen", "GEN_STATUS", ["GEN_BUS"], notes)
        by_bus: dict[int, list[Piecewise]] = {number: [] for number in numbers[is_live].tolist()}
        for bus, cost in zip(buses[:, 0], _costs(grid, rows.tolist()), strict=True):
            by_bus[bus].append(cost)
        costs = {
            bus: Objective(nonsmooth=Piecewise.joined(own) if own else None)
            for bus, own in by_bus.items()
        }
        uses = {bus: np.ones((1, len(own))) for bus, own in by_bus.items()}
        try:
            problem = Problem.coupled(costs, uses, demand)
        except InputError as error:
            if error.key != ("total",):
                raise
            least, most = (grid.column("gen", limit)[rows].sum() for limit in ("PMIN", "PMAX"))
            raise InputError(
                f"The demand of {demand:,.12g} MW cannot be met: the generators in service give "
                f"from {least:,.12g} to {most:,.12g} MW. Change the loads or the generators."
            ) from None
    notes.append(
        f"The demand is {demand:,.12g} MW, with {count(len(rows), 'generator')} to meet it."
    )
    notes.append("Line limits and losses are not modelled.")
    unread = sorted(grid.others & {"A", "N", "dcline", "reserves"})
    return problem._noting(notes + [f"mpc.{name} is not modelled." for name in unread])


def _costs(grid: "Case", rows: list[int]) -> list[Piecewise]:
    """Those of the generators in these rows."""
    lower, upper = grid.column("gen", "PMIN"), grid.column("gen", "PMAX")
    models, sizes = grid.column("gencost", "MODEL"), grid.column("gencost", "NCOST")
    # A second block of rows prices reactive power.
    if len(models) not in (len(lower), 2 * len(lower)):
        raise InputError(
            f"mpc.gencost has {count(len(models), 'row')}, but mpc.gen has {len(lower):,}. "
            "Give each generator one cost."
        )
    costs = []
    for row in rows:
        if lower[row] > upper[row]:
            raise grid.fault("gen", row, "PMIN is above PMAX")
        numbers = grid.tables["gencost"][row, _FIRST_COST:]
        try:
            costs.append(_cost(models[row], sizes[row], numbers, lower[row], upper[row]))
        except InputError as error:
            raise grid.fault("gencost", row, str(error)) from None
    return costs


def _cost(model: float, size: float, numbers: Floats, lower: float, upper: float) -> Piecewise:
    if model not in (_PIECEWISE_LINEAR, _POLYNOMIAL):
        raise InputError(
            f"The cost's model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)"
        )
    length = int(size) * (2 if model == _PIECEWISE_LINEAR else 1)
    if size % 1 or not 0 <= length <= len(numbers) or not np.isfinite(numbers[:length]).all():
        raise InputError(f"NCOST is {size:g}, but the row lacks the finite numbers for that")
    make = _polynomial if model == _POLYNOMIAL else _piecewise_linear
    return make(numbers[:length], lower, upper)


def _polynomial(coefficients: Floats, lower: float, upper: float) -> Piecewise:
    *higher, square, slope, constant = np.r_[0, 0, 0, coefficients]
    if any(higher):
        raise InputError("The cost has a degree above 2, which is not supported")
    if square < 0 and lower < upper:
        raise InputError("The cost is not convex, as its quadratic coefficient is negative")
    return Piecewise([[2 * square]], slope, lower, upper, constant)


def _piecewise_linear(points: Floats, lower: float, upper: float) -> Piecewise:
    """As in MATPOWER, the first and last segments go on beyond their points."""
    power, cost = points[::2], points[1::2]
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise InputError("A piecewise-linear cost needs two or more points, in rising order of MW")
    slopes, kinks = np.diff(cost) / np.diff(power), power[1:-1]
    first, inner = (kinks <= lower).sum(), kinks[(lower < kinks) & (kinks < upper)]
    slopes = slopes[used := slice(first, first + len(inner) + 1)]
    rising = np.maximum.accumulate(slopes)
    if (rising - slopes) @ np.diff(power)[used] > _PRINTED * abs(cost).max():
        raise InputError("The cost is not convex, as its slope falls")
    ends = np.r_[inner, upper]
    starts, widths = np.r_[lower, 0 * inner], np.r_[ends[0], np.diff(ends)]
    constant = cost[first] - slopes[0] * power[first]
    return Piecewise(0, [rising], starts, widths, constant)
