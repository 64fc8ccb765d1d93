"""The use of a single resource against its price, which for a piecewise cost is a rising polyline.

It is vertical where a linear piece breaks even. The prox of the dual is the price at which the
polyline crosses the line price + τ · use = point.
"""

from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.piecewise import Piecewise


def knots(cost: Piecewise, rates: Floats) -> Floats:
    """The corners, as a row of prices and a row of uses. The first and last edges go on for ever.

    `rates` is a column: what a unit of each coordinate uses.
    """
    with np.errstate(all="ignore"):
        bends = [np.where(cost.q > 0, cost.q * end, 0) + cost.c for end in (cost.lower, cost.upper)]
        prices = (np.array(bends) / rates)[:, cost.lower < cost.upper]
    prices = np.unique(np.append(prices[np.isfinite(prices)], 0.0))
    reach = abs(prices).max() or 1.0
    prices = np.r_[prices[0] - reach, prices, prices[-1] + reach]
    least, most = _range(cost, rates)
    jumps, corners = cost.is_linear & (rates != 0), []
    for price in prices:
        margins = _margins(cost, rates, price)
        uses, pull = rates * cost.amounts(margins), np.sign(rates * margins)
        low = np.where(jumps, np.where(pull > 0, most, least), uses).sum()
        high = np.where(jumps, np.where(pull < 0, least, most), uses).sum()
        # An infinite use is a vertical ray, beyond which no price is possible.
        if low < np.inf and high > -np.inf:
            middle = next(filter(np.isfinite, (low, high, 0.0)))
            ray = abs(middle) + 1
            low, high = np.nan_to_num([low, high], neginf=middle - ray, posinf=middle + ray)
            corners += [(price, low), (price, high)] if low < high else [(price, low)]
    return np.array(corners).T.copy()


def crossing(prices: Floats, uses: Floats, points: Floats, taus: Any) -> Floats:
    """The price for each point. Knots run along the last axis, where points and taus have one."""
    levels = prices + taus * uses
    edge = (levels[..., 1:-1] <= points).sum(-1, keepdims=True)
    if prices.ndim > 1:
        edge += np.arange(0, prices.size, prices.shape[-1])[:, None]
    price, use = prices.take(edge), uses.take(edge)
    rise, run = prices.take(edge + 1) - price, uses.take(edge + 1) - use
    return price + (points - price - taus * use) * (rise / (rise + taus * run))


def amounts_at(cost: Piecewise, rates: Floats, prices: Floats, uses: Floats) -> Floats:
    """The amounts at points of the curve. Pieces that break even make up the use, in order."""
    margins = _margins(cost, rates, prices[..., None])
    amounts = cost.amounts(margins)
    lack = uses[..., None] - (rates * amounts).sum(-1).sum(-1)[..., None, None]
    least, most = _range(cost, rates)
    room = np.where(lack > 0, most, least) - rates * amounts
    room = np.where(cost.is_linear & (margins == 0), abs(room), 0.0)
    flat = room.reshape(*room.shape[:-2], -1)
    before = np.cumulative_sum(flat, axis=-1, include_initial=True)[..., :-1].reshape(room.shape)
    taken = np.sign(lack) * np.clip(abs(lack) - before, 0, room)
    return np.clip(amounts + taken / np.where(rates, rates, 1), cost.lower, cost.upper)


def _margins(cost: Piecewise, rates: Floats, prices: Any) -> Floats:
    """Written so that they are exactly zero at a linear piece's knot."""
    return np.where(rates, rates * (prices - cost.c / np.where(rates, rates, 1)), -cost.c)


def _range(cost: Piecewise, rates: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each piece can use."""
    one, other = (rates * np.where(rates, end, 0) for end in (cost.lower, cost.upper))
    return np.minimum(one, other), np.maximum(one, other)
