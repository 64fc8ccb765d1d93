"""A table is the call of a Python function. Its keys, checks and schema come from the signature."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from emulator.config.syntax import Place, fold
from emulator.errors import InputError, suggestion
from emulator.readers.reporting import quote

_WORDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false"}
_WORDS |= {"string": "text", "array": "a list"}


class Refusal(InputError):
    """A refusal whose `key` is a whole place in a file. `Document` adds the name and the line."""

    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message, key=place)


class UnknownKey(InputError):
    """A refusal of a key rather than of its value."""


class UnknownKeyAt(Refusal, UnknownKey):
    pass


class NotInTable(UnknownKeyAt):
    """The table does not take the key, which may belong in another."""


@dataclass(frozen=True, eq=False)
class Form:
    """`types` says what a table may give where the signature allows any Python object.

    `reader` is the function that takes the keywords which `make` passes on. `meanings` describes
    the keys that mean something else in a file than the docstring of `make` says.
    """

    make: Callable[..., Any]
    types: Mapping[str, Any] = field(default_factory=dict)
    reader: Callable[..., Any] | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        found = _parameters(self.make)
        if self.reader is not None:
            found = {**dict(list(_parameters(self.reader).items())[1:]), **found}
        return found

    @property
    def required(self) -> list[str]:
        return [name for name, one in self.parameters.items() if one.default is one.empty]

    def type_of(self, name: str) -> Any:
        annotation = self.parameters[name].annotation
        return self.types.get(name, Any if annotation is inspect.Parameter.empty else annotation)


@dataclass(frozen=True)
class Call:
    """A table that has passed its checks. Nothing is read or computed until it is made."""

    make: Callable[..., Any]
    arguments: dict[str, Any]
    place: Place

    def __call__(self, **given: Any) -> Any:
        arguments = {key: made(value) for key, value in self.arguments.items() if key not in given}
        with self.blaming():
            return self.make(**arguments, **given)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Place a refusal at the key that it names, or else at the table."""
        try:
            yield
        except Refusal:
            raise
        except InputError as error:
            key = error.key if error.key and error.key[0] in self.arguments else ()
            raise Refusal(str(error), (*self.place, *key)) from error.__cause__


def made(value: Any) -> Any:
    """`value`, with every call in it made."""
    if isinstance(value, Call):
        return value()
    if isinstance(value, list) and any(isinstance(item, Call) for item in value):
        return [made(item) for item in value]
    return value


def spelled(table: Mapping[Any, Any], known: list[str], place: Place) -> dict[str, Any]:
    """The values of `table` that are set, under the known spellings of their keys."""
    by_fold = {fold(name): name for name in known}
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key if key in known else by_fold.get(fold(key))
        if name is None:
            raise NotInTable(f"Unknown key {quote(key)}. {nearest(key, known)}", (*place, key))
        if name in values:
            raise Refusal(f"{name} is given twice. Keep one of them.", (*place, key))
        values[name] = value
    return {name: value for name, value in values.items() if value is not None}


def nearest(word: Any, known: Any) -> str:
    return suggestion(str(word)[:100], known)


def checked(value: Any, kind: Any, place: Place) -> Any:
    """`value` as a `kind`. 1e4 serves as a whole number, and a choice may be in any letter case.

    A Python object that no file could hold, such as a sparse matrix, is left to its function.
    """
    adapter, given, value = _adapter(kind), value, plain(value)
    if not is_toml(value):
        return given
    readings = [value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        readings.append(int(value))
    if isinstance(value, str):
        readings.append(value.strip().lower())
    for reading in readings:
        try:
            adapter.validate_python(reading, strict=True)
        except ValidationError:
            continue
        return reading
    name = next(part for part in reversed(place) if isinstance(part, str))
    raise Refusal(f"{name} must be {in_words(kind)}, not {quote(value)}.", place)


def in_words(kind: Any) -> str:
    return " or ".join(dict.fromkeys(_expected(_adapter(kind).json_schema())))


def plain(value: Any) -> Any:
    """NumPy's values and tuples as those that TOML and JSON have."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value


def is_toml(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_toml(item) for key, item in value.items())
    if isinstance(value, list):
        return all(map(is_toml, value))
    return value is None or isinstance(value, str | int | float)


def schema_of(kind: Any) -> dict[str, Any]:
    """The JSON Schema of a type, without the null that TOML lacks."""
    schema = _adapter(kind).json_schema()
    if "anyOf" not in schema:
        return schema
    options = [option for option in schema["anyOf"] if option != {"type": "null"}]
    return options[0] if len(options) == 1 else {"anyOf": options}


def _expected(schema: dict[str, Any]) -> list[str]:
    if "anyOf" in schema:
        return [words for option in schema["anyOf"] for words in _expected(option)]
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return [repr(choice) for choice in choices]
    if "description" in schema:
        return [schema["description"]]
    if schema.get("items", {}).get("type") in ("number", "array"):
        return ["a list of numbers" if schema["items"]["type"] == "number" else "a list of lists"]
    return [_WORDS[schema["type"]]] if schema.get("type") in _WORDS else []


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters
    return {name: one for name, one in parameters.items() if one.kind is not one.VAR_KEYWORD}
