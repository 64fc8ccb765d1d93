"""The places in a scenario file that hold a table, and the choice among the forms it may have."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emulator.config.forms import Call, Form, Refusal, checked, is_toml, nearest, plain, spelled
from emulator.config.syntax import Place, dotted, fold
from emulator.readers.reporting import quote

# Choices whose arguments are typed as any text.
_CHOICES = ("weights", "on_loss")


@dataclass(frozen=True, eq=False)
class Section:
    """A table has one of `kinds`, named under the key `selector`, or else one of `keyed`.

    keyed: forms that are told by a key of their own, such as `file`.
    default: the form of a table that names none.
    common: further keys for every form. Its function takes what the form made as `made`.
    words: text that may stand in place of a table.
    or_value: the type of a plain value that may.
    """

    name: str
    example: str
    kinds: Mapping[str, Form] = field(default_factory=dict)
    selector: str = "kind"
    keyed: Mapping[str, Form] = field(default_factory=dict)
    default: Form | None = None
    common: Form | None = None
    words: tuple[str, ...] = ()
    or_value: Any = None

    @property
    def selectors(self) -> list[str]:
        return [*([self.selector] if self.kinds else []), *self.keyed]

    def keys_of(self, form: Form) -> list[str]:
        common = list(self.common.parameters)[1:] if self.common else []
        selector = [self.selector] if form in self.kinds.values() else []
        return [*selector, *form.parameters, *common]

    def form_of(self, table: Mapping[Any, Any], place: Place) -> Form:
        given = {fold(key): value for key, value in table.items() if value is not None}
        named = [key for key in self.selectors if key in given]
        if named[:1] == [self.selector]:  # a kind may take a key that alone would select a form
            own = self._kind(given[self.selector], (*place, self.selector)).parameters
            named = [key for key in named if key not in own]
        if len(named) > 1:
            raise Refusal(f"Give only one of {' and '.join(named)}.", (*place, named[1]))
        if named and named[0] in self.keyed:
            return self.keyed[named[0]]
        if named:
            return self._kind(given[self.selector], (*place, self.selector))
        if self.default is not None:
            return self.default
        forms = [*self.kinds.values(), *self.keyed.values()]
        spelled(table, list(dict.fromkeys(k for form in forms for k in self.keys_of(form))), place)
        raise Refusal(f"Give {' or '.join(self.selectors)}, as in {self.example}.", place)

    def check(self, table: Any, place: Place) -> Any:
        """The call that `table` describes. A Python object stands for itself."""
        if isinstance(table, str) and table.lower() in self.words:
            return table.lower()
        if isinstance(table, str) and fold(table) in map(fold, self.kinds):
            key = dotted((*place, self.selector))
            raise Refusal(f"Expected a table. Write {key} = {quote(table)}.", place)
        if self.or_value is not None and not isinstance(table, dict):
            return checked(table, self.or_value, place)
        if isinstance(table, str | int | float | list):
            raise Refusal(f"Expected a table with {self.example}, not {quote(table)}.", place)
        if not isinstance(table, dict):
            return table
        form = self.form_of(table, place)
        values = spelled(table, self.keys_of(form), place)
        call = _call(form, values, place)
        if missing := [name for name in form.required if name not in values]:
            raise Refusal(f"The {self.name} needs {' and '.join(missing)}. Add that.", place)
        if self.common is None:
            return call
        outer = _call(self.common, values, place)
        return Call(outer.make, {"made": call, **outer.arguments}, place)

    def _kind(self, word: Any, place: Place) -> Form:
        for name, form in self.kinds.items():
            if isinstance(word, str) and fold(word) == fold(name):
                return form
        raise Refusal(f"Unknown {self.name} {quote(word)}. {nearest(word, self.kinds)}", place)


@dataclass(frozen=True, eq=False)
class Several:
    """A list of tables. With `or_one`, a single table stands for itself."""

    section: Section
    or_one: bool = False

    def check(self, tables: Any, place: Place) -> Any:
        if isinstance(tables, list | tuple):
            kept = {at: table for at, table in enumerate(tables) if table is not None}
            return [self.section.check(table, (*place, at)) for at, table in kept.items()]
        one = self.section.check(tables, place)
        return one if self.or_one else [one]


@dataclass(frozen=True, eq=False)
class PythonOnly:
    """An argument that no file can give, and the advice to a file that tries."""

    advice: str

    def check(self, value: Any, place: Place) -> Any:
        if value != {} and is_toml(plain(value)):
            raise Refusal(self.advice, place)
        return value


def _call(form: Form, values: dict[str, Any], place: Place) -> Call:
    arguments = {}
    for name in filter(form.parameters.__contains__, values):
        kind, value, where = form.type_of(name), values[name], (*place, name)
        if name in _CHOICES and isinstance(value, str):
            value = value.lower()
        nested = isinstance(kind, Section | Several | PythonOnly)
        arguments[name] = kind.check(value, where) if nested else checked(value, kind, where)
    return Call(form.make, arguments, place)
