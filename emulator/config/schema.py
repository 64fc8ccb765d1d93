"""The JSON Schema of scenario files."""

from typing import Any

from emulator.config.catalogue import SCENARIO
from emulator.config.descriptions import Key, keys, summary
from emulator.config.forms import Form, schema_of
from emulator.config.sections import Section, Several


def scenario_schema() -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Emulator scenario",
        **_section(SCENARIO, definitions),
        "$defs": definitions,
    }


def _value(kind: Any, definitions: dict[str, Any]) -> dict[str, Any]:
    if isinstance(kind, Several):
        one = _value(kind.section, definitions)
        return {"anyOf": [{"type": "array", "items": one}, one]}
    if not isinstance(kind, Section):
        return schema_of(kind)
    name = kind.name.replace(" ", "-")
    if name not in definitions:
        definitions[name] = {}  # a section may hold itself
        definitions[name] = _section(kind, definitions)
    return {"$ref": f"#/$defs/{name}"}


def _section(section: Section, definitions: dict[str, Any]) -> dict[str, Any]:
    options = []
    for name, form in section.kinds.items():
        table = _table(section, form, definitions)
        spellings = list(dict.fromkeys([name, name.replace("-", "_")]))
        selector = {"enum": spellings, "description": summary(form)}
        table["properties"] = {section.selector: selector, **table["properties"]}
        if form is not section.default:
            table["required"].insert(0, section.selector)
        options.append(table)
    options += [_table(section, form, definitions) for form in section.keyed.values()]
    if section.default is not None and not section.kinds:
        options.append(_table(section, section.default, definitions))
    options += [{"const": word} for word in section.words]
    options += [schema_of(section.or_value)] if section.or_value else []
    return options[0] if len(options) == 1 else {"anyOf": options}


def _table(section: Section, form: Form, definitions: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {key.name: _property(key, definitions) for key in keys(section, form)},
        "required": form.required,
        "additionalProperties": False,
    }


def _property(key: Key, definitions: dict[str, Any]) -> dict[str, Any]:
    schema = {**_value(key.kind, definitions), "description": key.meaning}
    if key.default is not None:
        schema["default"] = key.default
    if key.lender is None:
        return schema
    # A key that many tables share is written once.
    name = f"{key.lender.__name__}.{key.name}"
    return {"$ref": f"#/$defs/{name}"} if definitions.setdefault(name, schema) == schema else schema
