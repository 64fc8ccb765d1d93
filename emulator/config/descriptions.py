"""What the kinds and keys of a scenario file mean, read from the docstrings behind them."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from typing import Any

import emulator
from emulator.config.forms import Form
from emulator.config.sections import PythonOnly, Section

_ARGS = re.compile(r"^Args:\n((?: .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w[\w, ]*): (.*(?:\n {5}.*)*)", re.MULTILINE)
# An entry that only refers to that of another public name, such as `problems.lasso`.
_AS_FOR = re.compile(r"As for `([\w.]+)`\.")


@dataclass(frozen=True)
class Key:
    """`lender` is the function that describes the key, if that is not the table's own."""

    name: str
    kind: Any
    required: bool
    default: str | float | None
    meaning: str
    lender: Callable[..., Any] | None


def summary(form: Form) -> str:
    """The first line of the docstring, less a sentence that only leads up to equations."""
    line = (inspect.getdoc(form.make) or "").partition("\n")[0]
    return line.removesuffix("::").rsplit(". ", 1)[0] + "." if line.endswith("::") else line


def keys(section: Section, form: Form) -> list[Key]:
    """The keys that a table of this form takes, apart from the one that names its kind."""
    return [
        _key(section, owner, name, lent=owner is not form)
        for owner in filter(None, (form, section.common))
        for name in section.keys_of(form)
        if name in owner.parameters and not isinstance(owner.type_of(name), PythonOnly)
    ]


def _key(section: Section, form: Form, name: str, lent: bool) -> Key:
    source = form.make
    if form.reader is not None and name not in inspect.signature(source).parameters:
        source = form.reader
    meaning = form.meanings.get(name) or _arguments(source).get(name, "")
    if other := _AS_FOR.fullmatch(meaning):
        source = attrgetter(other[1])(emulator)
        meaning = _arguments(source)[name]
    default = form.parameters[name].default
    is_plain = isinstance(default, str | int | float) and default not in (inf, -inf)
    # A problem's count of agents follows the topology, whatever its function's default.
    shown = default if is_plain and (section.name, name) != ("problem", "agents") else None
    lender = source if lent or source is not form.make else None
    return Key(name, form.type_of(name), name in form.required, shown, meaning, lender)


def _arguments(function: Callable[..., Any]) -> dict[str, str]:
    """The entries under Args, by name. One entry may serve several names, as in `a, b: …`."""
    block = "".join(_ARGS.findall(inspect.getdoc(function) or ""))
    return {
        name: " ".join(text.split())
        for names, text in _ENTRY.findall(block)
        for name in names.split(", ")
    }
