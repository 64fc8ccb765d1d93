"""The link settings that a file's columns stand for."""

from dataclasses import dataclass

import numpy as np

from emulator.errors import InputError
from emulator.network.stochastic import ROUND_OFF
from emulator.readers.cells import find_name, plain_name, to_amounts
from emulator.readers.networks.listing import Listing
from emulator.readers.networks.quantities import Quantity, measure, recognize
from emulator.readers.reporting import quote, quote_some

_WEIGHT_NAMES = ("weight", "value", "w", "weights")
_SAME_SETTING = {"delivery": "loss", "round trip": "latency"}
_ORDER = ("delivery", "loss", "latency", "round trip", "bandwidth", "jitter", "burst")
_EXPLAINED = {
    "delivery": "the probability of delivery",
    "loss": "the probability of loss",
    "round trip": "twice the latency",
    "burst": "the mean number of messages lost in a row",
    "weight": "a weight, which only says which links exist",
    "mixing": "the shares that agents send and keep",
}


@dataclass(frozen=True)
class Meaning:
    """The user's word on what the file's numbers mean."""

    value: str | None
    column: str | int | None
    units: list[str]
    threshold: float | str | None


def read_quantities(listing: Listing, meaning: Meaning, notes: list[str]) -> list[Quantity]:
    """The columns that are used, the one that a threshold applies to first."""
    if meaning.value == "ignore":
        return []
    kinds = _assign_kinds(listing, meaning)
    quantities: list[Quantity] = []
    used = []
    for name, kind in kinds.items():
        if kind == "burst" and not {"loss", "delivery"} & set(kinds.values()):
            continue
        given = meaning.units
        if kind == "jitter":  # Without a unit of its own, it has that of the latency.
            given = given + [q.unit for q in quantities if q.kind == "latency"]
        quantity = measure(kind, name, listing.cells(name), given, listing.decimal, listing.where)
        if quantity is None and kind == "bandwidth" and meaning.value != kind:
            notes.append(f'{quote(name)} has no unit. To use it, set one like unit = "Mbit/s".')
            continue
        if quantity is None:
            example = '"Mbit/s"' if kind == "bandwidth" else '"s", "ms" or "us"'
            fix = f'Set unit = {example}, or value = "ignore" to do without it.'
            raise InputError(f"The file gives no unit for {quote(name)}. {fix}")
        _check_range(listing, name, quantity)
        notes.append(f"Read {quote(name)} as {_EXPLAINED.get(kind, kind)}{quantity.in_unit()}.")
        if kind == "round trip":
            quantity.kind, quantity.values = "latency", quantity.values / 2
        elif {kind, meaning.value} == {"delivery", "loss"}:  # A threshold speaks of `value`.
            quantity.kind, quantity.values = str(meaning.value), 1 - quantity.values
        quantities.append(quantity)
        used.append(name)
    if unused := [name for name in listing.columns if name not in used and name != "id"]:
        how = 'To use such numbers, set value = "latency", "delivery" or another meaning'
        which = ", and name their `column`" * (len(listing.columns) > 1)
        notes.append(f"Did not use {quote_some(unused)}. {how}{which}.")
    return quantities


def _assign_kinds(listing: Listing, meaning: Meaning) -> dict[str, str]:
    """A column for each setting that the file gives, the user's choice first."""
    named = {name: recognize(name)[0] for name in listing.columns}
    kinds = {name: kind for kind in _ORDER for name in named if named[name] == kind}
    weights = [name for name in named if plain_name(name) in _WEIGHT_NAMES]
    main, value = next(iter(weights), listing.main_column), meaning.value
    chosen = []
    if meaning.column is not None:
        chosen = [_given_column(listing, meaning.column, value, kinds)]
    elif value is not None:
        chosen = [_column_for(listing, value, kinds, main)]
    elif main and not kinds and (meaning.threshold is not None or _marks_links(listing, main)):
        chosen = [(main, "weight")]
    first: dict[str, tuple[str, str]] = {}
    for name, kind in [*chosen, *(pair for pair in kinds.items() if pair[0] not in dict(chosen))]:
        first.setdefault(_setting(kind), (name, kind))
    return dict(first.values())


def _given_column(
    listing: Listing, column: str | int, value: str | None, kinds: dict[str, str]
) -> tuple[str, str]:
    known = listing.header or list(listing.columns)
    if (name := known[find_name("column", column, known)]) not in listing.columns:
        raise InputError(f"{quote(name)} holds no numbers of links. Set another `column`.")
    kind = kinds.get(name, "weight")
    return name, kind if value is None or (value, kind) == ("latency", "round trip") else value


def _column_for(
    listing: Listing, value: str, kinds: dict[str, str], main: str | None
) -> tuple[str, str]:
    if fitting := [(n, kind) for n, kind in kinds.items() if _setting(kind) == _setting(value)]:
        return min(fitting, key=lambda pair: pair[1] != value)
    names = list(listing.columns)
    others = [main] if main else [n for n in names if n not in kinds and _has_numbers(listing, n)]
    if len(others) != 1:
        fix = f"Set `column` to one of {quote_some(names)}" if names else "Leave it out"
        raise InputError(f"value = {value!r}, but no column is known for it. {fix}.", key="value")
    return others[0], value


def _setting(kind: str) -> str:
    return _SAME_SETTING.get(kind, kind)


def _has_numbers(listing: Listing, name: str) -> bool:
    numbers, is_text = to_amounts(listing.columns[name], listing.decimal)
    return bool(np.isfinite(numbers).any() and not is_text.any())


def _marks_links(listing: Listing, name: str) -> bool:
    """Whether a zero in this column of a table means no link, rather than a time or a rating."""
    if not listing.is_table:
        return False
    numbers, is_text = to_amounts(listing.cells(name), listing.decimal)
    known = numbers[~np.isnan(numbers)]
    if is_text.any() or not (known == 0).any() or not known.any():
        return False
    return bool(known.min() >= 0 and (known.max() <= 1 or plain_name(name) == "weight"))


def _check_range(listing: Listing, name: str, quantity: Quantity) -> None:
    values, kind = quantity.values, quantity.kind
    if kind == "weight":
        return
    if kind == "mixing":
        wrong, span = ~((values >= 0) & (values <= 1 + ROUND_OFF)), "from 0 to 1"
        kind = "share"
    elif kind in ("delivery", "loss"):
        wrong, span = (values < 0) | (values > 1), 'from 0 to 1 (for percentages set unit = "%")'
    else:
        least = 1 if kind == "burst" else 0
        wrong, span = (values < least) | np.isinf(values), f"finite and at least {least}"
    if wrong.any():
        link = int(wrong.argmax())
        raise InputError(
            f"{listing.where(link)}: {quote(listing.cells(name)[link])} in {quote(name)} is no "
            f'{kind}, which is {span}. Mend it, or change `value` ("ignore" uses no numbers).'
        )
