"""The reference page of the command, from the same texts as its `--help`."""

import inspect
import re
from typing import Any

import typer

from emulator.cli import app, terminal

# In plain text, the two hyphens of a flag would be printed as a dash.
FLAG = re.compile(r"--[a-z][\w-]*")


def command_page() -> str:
    group: Any = typer.main.get_command(app)
    parts = [
        "The command\n===========",
        "::\n\n    emulator COMMAND\n    python -m emulator COMMAND",
    ]
    parts += described(group)
    for name, command in group.commands.items():
        arguments = [one.metavar for one in command.params if one.param_type_name == "argument"]
        usage = " ".join(["emulator", name, *arguments, *["[OPTIONS]"] * bool(command.params)])
        parts += [f"{name}\n{'-' * len(name)}", f"::\n\n    {usage}", *described(command)]
    parts += ["Exit codes\n----------"]
    parts += [f"``{code}``\n    {meaning}" for code, meaning in terminal.EXIT_CODES.items()]
    return "\n\n".join(parts) + "\n"


def described(command: Any) -> list[str]:
    return [prose(inspect.cleandoc(command.help)), *map(entry, command.params)]


def entry(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts]) if is_option else ""
    term = "``" + f"{flags} {parameter.metavar or ''}".strip() + "``"
    if parameter.required:
        term += " (required)"
    elif parameter.default is not None and parameter.default is not False:
        term += f" (default ``{parameter.default}``)"
    return f"{term}\n    {prose(parameter.help)}"


def prose(text: str) -> str:
    return FLAG.sub(r"``\g<0>``", text)
