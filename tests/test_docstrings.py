"""Every public name says what it takes and what it gives, in its docstring and in its types."""

import inspect
import re
import typing
from functools import cached_property

import pytest

import emulator as em

# The library makes these and hands them over, so their constructors are not public.
RESULTS = {"Analysis", "LiveNetwork", "Local", "PeerLocal", "Trace"}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("emulator.")


def public_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
        elif is_ours(value) and (inspect.isclass(value) or inspect.isroutine(value)):
            yield f"{module.__name__}.{name}", value


def public_members(cls):
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        if is_ours(owner) and not name.startswith("_"):
            value = getattr(cls, name, None)
            if inspect.isroutine(value) or isinstance(value, property):
                yield name, value


def entries(docstring):
    """The names that open an indented entry, such as `    name: …` or `    low, high: …`."""
    heads = re.findall(r"^ {4}([*\w, ]+?)(?: \(.*\))?:", docstring, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def holds_any(annotation):
    if isinstance(annotation, str):
        return bool(re.search(r"\bAny\b", annotation))
    if isinstance(annotation, list):  # the arguments of a Callable
        return any(map(holds_any, annotation))
    if getattr(annotation, "__module__", "").startswith("numpy"):  # NDArray's shape is Any
        return False
    return annotation is typing.Any or any(map(holds_any, typing.get_args(annotation)))


def argument_faults(signature, docstring):
    for name, parameter in signature.parameters.items():
        if name != "self" and not name.startswith("_"):
            if name not in entries(docstring):
                yield f"`{name}` is not under Args"
            if holds_any(parameter.annotation):
                yield f"`{name}` has Any in its type"


def function_faults(value):
    docstring = inspect.getdoc(value) or ""
    if not docstring:
        yield "no docstring"
    getter = value.func if isinstance(value, cached_property) else getattr(value, "fget", None)
    signature = inspect.signature(getter or value)
    yield from argument_faults(signature, docstring)
    if holds_any(signature.return_annotation):
        yield "the result has Any in its type"
    gives = str(signature.return_annotation) not in ("None", "typing.NoReturn")
    if gives and not getter and not re.search(r"^(Returns|Yields):", docstring, re.MULTILINE):
        yield "no Returns"


def class_faults(cls):
    docstring = inspect.cleandoc(cls.__doc__ or "")
    if not docstring or docstring.startswith(f"{cls.__name__}("):  # a dataclass's stand-in
        yield "no docstring"
    if is_ours(cls.__init__) and cls.__name__ not in RESULTS:
        yield from argument_faults(inspect.signature(cls), docstring)
    for name, member in public_members(cls):
        yield from (f"{name}: {fault}" for fault in function_faults(member))


def faults(value):
    return list(class_faults(value) if inspect.isclass(value) else function_faults(value))


@pytest.mark.parametrize("value", [pytest.param(v, id=name) for name, v in public_names(em)])
def test_a_public_name_is_documented_and_typed(value):
    found = faults(value)
    assert not found, "\n".join(found)


def test_each_kind_of_omission_is_noticed():
    def vague(told: int, untold: list[typing.Any]) -> typing.Any:
        """Do something with `untold`.

        Args:
            told: A number.
        """

    assert faults(vague) == [
        "`untold` is not under Args",
        "`untold` has Any in its type",
        "the result has Any in its type",
        "no Returns",
    ]
