"""The JSON Schema of scenario files."""

from math import inf
from typing import Any

from emulator.config.catalogue import SCENARIO
from emulator.config.forms import Form, schema_of
from emulator.config.sections import PythonOnly, Section, Several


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
        table["properties"] = {section.selector: {"enum": spellings}, **table["properties"]}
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
    properties = {}
    for owner in filter(None, (form, section.common)):
        for name in filter(owner.parameters.__contains__, section.keys_of(form)):
            if isinstance(owner.type_of(name), PythonOnly):
                continue
            properties[name] = _value(owner.type_of(name), definitions)
            default = owner.parameters[name].default
            is_plain = isinstance(default, str | int | float) and default not in (inf, -inf)
            # A problem's count of agents follows the topology, whatever its function's default.
            if is_plain and (section.name, name) != ("problem", "agents"):
                properties[name] = {**properties[name], "default": default}
    return {
        "type": "object",
        "properties": properties,
        "required": form.required,
        "additionalProperties": False,
    }
