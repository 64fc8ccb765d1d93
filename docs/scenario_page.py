"""The reference page of scenario files, from the catalogue and the docstrings behind it."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import Any

import emulator
from emulator.config.catalogue import PROBLEM, SCENARIO
from emulator.config.descriptions import Key, keys, summary
from emulator.config.forms import Form, in_words
from emulator.config.sections import Section, Several

INTRODUCTION = """\
Scenario files
==============

.. currentmodule:: emulator

This page lists every table, kind and key. Each key is the Python argument of the same name, and
`load_scenario` has the rules for spelling keys and changing them."""
# The functions whose keys other tables share, and the headings under which those are listed.
DATA = "Reading a data set"
HOMES = {"read_dataset": DATA, "lasso": 'kind = "lasso"', "Links": "[links]"}


def scenario_page() -> str:
    parts = [INTRODUCTION, *(text for section in titles() for text in section_text(section))]
    reading = keys(PROBLEM, PROBLEM.kinds["lasso"])
    parts += [heading(DATA, "-"), "`read_dataset` describes the formats."]
    parts += [entry(key) for key in reading if lender(key) == "read_dataset"]
    return "\n\n".join(parts) + "\n"


@cache
def titles() -> dict[Section, str]:
    """Every section, under the table header by which a file first reaches it."""
    found, queue = {SCENARIO: "The top level"}, [(SCENARIO, "")]
    for section, path in queue:
        for key in (key for form in forms(section).values() for key in keys(section, form)):
            inner = section_of(key.kind)
            if inner is not None and inner not in found:
                header = f"[{path}{key.name}]"
                found[inner] = f"[{header}]" if is_list(key.kind) else header
                queue.append((inner, f"{path}{key.name}."))
    return found


def section_of(kind: Any) -> Section | None:
    kind = kind.section if isinstance(kind, Several) else kind
    return kind if isinstance(kind, Section) else None


def is_list(kind: Any) -> bool:
    return isinstance(kind, Several) and not kind.or_one


def forms(section: Section) -> dict[str, Form]:
    """By the words that choose them. The only form of a section needs none."""
    kinds = {f'{section.selector} = "{name}"': form for name, form in section.kinds.items()}
    return {**section.keyed, **kinds} or {"": section.default}


def section_text(section: Section) -> Iterator[str]:
    yield heading(titles()[section], "-")
    if len(section.selectors) > 1:
        yield f"Give one of {', '.join(f'``{key}``' for key in section.selectors)}."
    if section.common is not None:
        yield "These keys go with any of them:"
        any_form = next(iter(forms(section).values()))
        yield from (entry(key) for key in keys(section, any_form) if is_common(key, section))
    for words, form in forms(section).items():
        if words:
            yield heading(words, "~", is_target=words in HOMES.values())
        default = " This is the default." if words and form is section.default else ""
        yield f"{summary(form)}{default}{python_name(form)}"
        listed = {key.name: key for key in keys(section, form) if not is_common(key, section)}
        order = dict.fromkeys([*form.required, *inspect.signature(form.make).parameters, *listed])
        yield from keys_text([listed[name] for name in order if name in listed])


def is_common(key: Key, section: Section) -> bool:
    return section.common is not None and key.lender is section.common.make


def keys_text(listed: list[Key]) -> Iterator[str]:
    """Keys in full, and then by name those that are described elsewhere."""
    elsewhere = [key for key in listed if lender(key) in HOMES]
    yield from (entry(key) for key in listed if key not in elsewhere)
    for name, group in groupby(sorted(elsewhere, key=lender), lender):
        names = ", ".join(f"``{key.name}``" for key in group)
        yield f"It also takes {names}: see :ref:`{label(HOMES[name])}`."


def lender(key: Key) -> str:
    return key.lender.__name__ if key.lender else ""


def entry(key: Key) -> str:
    facts = [type_text(key.kind), "required" * key.required]
    if key.default is not None:
        facts.append(f"default ``{json.dumps(key.default)}``")
    return f"``{key.name}`` ({'; '.join(filter(None, facts))})\n    {key.meaning}"


def type_text(kind: Any) -> str:
    section = section_of(kind)
    if section is None:
        return in_words(kind).replace("'", '"') or "any value"
    tables = "a list of tables" if is_list(kind) else "a table"
    plain = f"{in_words(section.or_value)} or " if section.or_value else ""
    return f"{plain}:ref:`{tables} <{label(titles()[section])}>`"


def python_name(form: Form) -> str:
    """A link to the public name that has the form's docstring, if there is one."""
    modules = [getattr(emulator, name) for name in emulator.__all__]
    for holder in (emulator, emulator.Problem, *filter(inspect.ismodule, modules)):
        for name in getattr(holder, "__all__", ["coupled"]):
            if getattr(holder, name).__doc__ == form.make.__doc__:
                return f" See `{holder.__name__.removeprefix('emulator.')}.{name}`."
    return ""


def heading(text: str, rule: str, is_target: bool = True) -> str:
    shown = text if text[0].isupper() else f"``{text}``"
    return f".. _{label(text)}:\n\n" * is_target + f"{shown}\n{rule * len(shown)}"


def label(text: str) -> str:
    return "-".join(["table", *re.findall(r"\w+", text.lower())])
