"""Setting dotted keys, such as "algorithm.step", in tables, lists and dataclasses alike."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any

from emulator.algorithms.base import BaseAlgorithm
from emulator.config.catalogue import ALGORITHM, EVENT, GRAPH, PROBLEM, SCENARIO
from emulator.config.forms import Form, Refusal, UnknownKeyAt, nearest
from emulator.config.sections import Section, Several
from emulator.config.syntax import MAX_DEPTH, Place, dotted, fold
from emulator.errors import InputError
from emulator.readers.reporting import quote

_SELECTORS = {key for section in (GRAPH, PROBLEM, ALGORITHM) for key in section.selectors}


def place_of(key: Any) -> Place:
    parts = [part.strip() for part in key.split(".")] if isinstance(key, str) else []
    if not parts or not all(parts) or len(parts) > MAX_DEPTH:
        raise InputError(f'{quote(key)} is not a dotted key, such as "algorithm.step".')
    return tuple(int(part) if part.isdecimal() and len(part) < 10 else part for part in parts)


def with_changes(values: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy. Whole tables are set first, then their kinds, then the keys within."""
    places = [(place_of(key), value) for key, value in changes.items()]
    places.sort(key=lambda change: (len(change[0]), fold(change[0][-1]) not in _SELECTORS))
    for place, value in places:
        values = _set(values, SCENARIO, place, 0, value)
    return values


def _set(holder: Any, shape: Any, place: Place, depth: int, value: Any) -> Any:
    """`holder`, which stands at `place[:depth]` and has that `shape`, with the value set."""
    if depth == len(place):
        return value
    key, shape = place[depth], shape.section if isinstance(shape, Several) else shape
    if isinstance(holder, list | tuple):
        return _set_in_list(holder, shape, place, depth, value)
    owner, rest = dotted(place[:depth]), (place, depth + 1, value)
    if isinstance(key, int):
        raise UnknownKeyAt(f"There is no list at {owner}.", place)
    # An event stays an object, since its agents may have labels that no table can hold.
    if isinstance(shape, Section) and shape is not EVENT:
        holder = _as_table(holder, shape, key)
    if holder is None or isinstance(holder, dict):
        table = holder or {}
        key = _spelling(key, table)
        form = _form(shape, table)
        inner = form.types.get(_spelling(key, form.parameters)) if form else None
        changed = {**table, key: _set(table.get(key), inner, *rest)}
        if form and value is not None and fold(key) in shape.selectors:
            return _switched(changed, shape, form, key)
        return changed
    if is_dataclass(holder) and not isinstance(holder, type):
        names = [field.name for field in fields(holder) if field.init]
        if (key := _spelling(key, names)) not in names:
            raise UnknownKeyAt(f"Unknown key {quote(key)}. {nearest(key, names)}", place)
        return replace(holder, **{key: _set(getattr(holder, key), None, *rest)})
    if isinstance(holder, str | int | float):
        raise UnknownKeyAt(f"{owner} is a single value, with no keys of its own.", place)
    raise UnknownKeyAt(
        f"{owner} was built in Python, so it cannot be built again with another {key}. Give whole "
        f"objects under the key {owner!r}, or describe the scenario in a file.",
        place,
    )


def _set_in_list(items: Sequence[Any], shape: Any, place: Place, depth: int, value: Any) -> Any:
    """A number picks one entry, and a name is set in all of them."""
    key = place[depth]
    if isinstance(key, str) and items:
        return [_set(item, shape, place, depth, value) for item in items]
    if isinstance(key, str) or key >= len(items):
        count = f"{dotted(place[:depth])} has {len(items)} entries, numbered from 0."
        raise UnknownKeyAt(f"There is no such entry: {count}", place)
    return [*items[:key], _set(items[key], shape, place, depth + 1, value), *items[key + 1 :]]


def _spelling(key: str, known: Any) -> str:
    return key if key in known else next((one for one in known if fold(one) == fold(key)), key)


def _form(shape: Any, table: dict[str, Any]) -> Form | None:
    """A table that is wrong is refused later, by its checks."""
    with suppress(Refusal):
        return shape.form_of(table, ()) if isinstance(shape, Section) else None
    return None


def _switched(table: dict[str, Any], section: Section, old: Form, selector: str) -> dict[str, Any]:
    """`table` without the keys that only its former kind takes."""
    new = _form(section, {selector: table[selector]})
    if new is None:
        return table
    stale = set(map(fold, section.keys_of(old))) - set(map(fold, section.keys_of(new)))
    return {key: value for key, value in table.items() if fold(key) not in stale}


def _as_table(holder: Any, section: Section, key: str) -> Any:
    """The table that would make `holder`, if there is one, so that its kind too can change."""
    for kind, form in section.kinds.items():
        if form.make is type(holder) and is_dataclass(holder):
            options = {one: getattr(holder, one) for one in form.parameters}
            return {section.selector: kind, **options}
    if isinstance(holder, BaseAlgorithm) and fold(key) == section.selector:
        return {"step": holder.step}
    if section.or_value is float and isinstance(holder, int | float):
        return {"step": holder}  # a step becomes the first of a schedule
    return holder
