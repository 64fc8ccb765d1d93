"""A scenario as nested tables, which can be changed key by key and then built."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from emulator.config import syntax
from emulator.config.building import build
from emulator.config.catalogue import GRAPH, SCENARIO, SCENARIO_FORM
from emulator.config.changes import place_of, with_changes
from emulator.config.examples import examples
from emulator.config.forms import Call, NotInTable, Refusal, UnknownKey, nearest, plain
from emulator.config.paths import anchored
from emulator.config.syntax import Place, dotted, fold, line_of
from emulator.errors import InputError
from emulator.readers import read_text
from emulator.readers.reporting import naming, quote
from emulator.scenario.scenario import Scenario, from_document, resolved
from emulator.text import printable


@dataclass(frozen=True)
class Document:
    """A Python object may stand in place of any table."""

    values: dict[str, Any]
    name: str = ""  # as the user gave it
    source: str | None = None  # an absolute path or an example's name
    text: str = ""
    overrides: dict[str, Any] = field(default_factory=dict)  # already in `values`

    @classmethod
    def read(cls, source: Any) -> Self:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Give a scenario's file or an example's name, not {quote(source)}.")
        name = os.fspath(source)
        example = find_example(name)
        path = Path(os.path.expanduser(name)).absolute() if example is None else examples()[example]
        if example is None and os.path.isdir(path):
            raise InputError(
                f"{quote(name)} is a folder. Give a scenario file, or use resume for a stored run."
            )
        if example is None and re.fullmatch(r"[\w -]*", name) and not os.path.isfile(path):
            advice = nearest(name, examples())
            if os.path.isfile(f"{path}.toml"):
                advice = f"Did you mean '{name}.toml'?"
            raise InputError(f"There is no scenario file or example {quote(name)}. {advice}")
        with naming(name):
            # UTF-32 takes four bytes a character.
            syntax.check_length(os.path.getsize(path) // 4 if os.path.isfile(path) else 0)
        text = read_text(path if example else name)
        with naming(name):
            try:
                document = cls(syntax.parse(text), name, example or str(path), text)
            except InputError as error:
                if path.suffix.lower() == ".toml":
                    raise
                raise InputError(
                    f"{error} If this is a network or a data set, name it in a scenario file, as "
                    "topology.file or problem.data."
                ) from None
        with document.explaining():
            return replace(document, values=anchored(document.values, (), [path.parent]))

    @classmethod
    def of(cls, scenario: Scenario) -> "Document":
        """The document that a scenario was built from, or else its own objects."""
        if (document := resolved(scenario).document) is not None:
            return document
        return cls({one.name: getattr(scenario, one.name) for one in fields(scenario) if one.init})

    def anchor(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """`overrides`, with their files found beside the scenario or in the working folder."""
        source = Path(self.source or "")
        beside = [source.parent] if source.is_absolute() else []
        folders = [*beside, Path.cwd()]
        with replace(self, overrides=dict(overrides)).explaining():
            return {key: anchored(one, place_of(key), folders) for key, one in overrides.items()}

    def changed(self, overrides: Mapping[str, Any]) -> Self:
        overrides = self.anchor(overrides)
        kept = {
            key: value
            for key, value in self.overrides.items()
            if not any(_within(place_of(key), place_of(newer)) for newer in overrides)
        }
        document = replace(self, overrides=kept | overrides)
        with document.explaining():
            return replace(document, values=with_changes(self.values, overrides))

    def check(self) -> Call:
        """Refuse wrong keys and types, without reading or building anything."""
        with self.explaining():
            return SCENARIO.check(self.values, ())

    def build(self, only: str | None = None) -> Scenario:
        call = self.check()
        with self.explaining():
            return from_document(build(call, only), self, self._origin())

    def problem_outline(self) -> dict[str, Any]:
        """The problem's plain keys, as they would be on any host."""
        table = next(one for key, one in self.values.items() if fold(key) == "problem")
        given = table.items() if isinstance(table, dict) else ()
        return {
            fold(key): os.path.basename(value) if isinstance(value, str) else value
            for key, value in sorted(given)
            if isinstance(value, str | float | int)
        }

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Put the file, the line and the key in front of a refusal."""
        try:
            yield
        except Refusal as refusal:
            message, place = str(refusal), refusal.key
            if isinstance(refusal, NotInTable) and (home := self._home(place)):
                message = f"Unknown key {quote(place[-1])}. {home}"
            kind = UnknownKey if isinstance(refusal, UnknownKey) else InputError
            raise kind(f"{self._where(place)}{message}", key=place) from refusal.__cause__

    def _where(self, place: Place) -> str:
        set_by = [key for key in self.overrides if _within(place, place_of(key))]
        line = None if set_by else line_of(self.text, place)
        parts = [self.name, line and f"line {line}", set_by and f"setting {set_by[-1][:80]}"]
        if not set_by and len(place) > 1:
            parts.append(f"in {dotted(place if isinstance(place[-1], int) else place[:-1])}")
        where = printable(", ".join(part for part in parts if isinstance(part, str) and part))
        return where and f"{where}: "

    def _home(self, place: Place) -> str | None:
        """Say so if the key belongs in another table, which is TOML's commonest trap."""
        key = fold(place[-1])
        if len(place) > 1 and key in map(fold, SCENARIO_FORM.parameters):
            return "It belongs at the top of the file, before any [table]."
        if len(place) <= 2:
            for name in ("algorithm", "links", "timing", "topology", "problem"):
                if name != fold(place[0]) and key in self._keys_of(name):
                    return f"Did you mean '{name}.{place[-1]}'?"
        return None

    def _keys_of(self, name: str) -> list[str]:
        """The folded keys that a top-level table takes, given its kind."""
        section = GRAPH if name == "topology" else SCENARIO_FORM.types[name]
        table = next((one for key, one in self.values.items() if fold(key) == name), None)
        with suppress(Refusal):
            form = section.form_of(table if isinstance(table, dict) else {}, ())
            return [fold(key) for key in section.keys_of(form)]
        return []

    def _origin(self) -> dict[str, Any] | None:
        """None unless JSON can hold all that is needed to build the scenario again."""
        if self.source is None:
            return None
        try:
            overrides = json.loads(json.dumps(plain(self.overrides), allow_nan=False))
        except (TypeError, ValueError):
            return None
        return {"source": self.source, "overrides": overrides}


def find_example(name: str) -> str | None:
    """The example that `name` means. A file of that name comes first."""
    if os.path.isfile(name):
        return None
    return next((known for known in examples() if fold(known) == fold(name)), None)


def _within(place: Place, outer: Place) -> bool:
    return tuple(map(fold, place[: len(outer)])) == tuple(map(fold, outer))
