"""Options that several commands have."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import terminal
from emulator.errors import InputError

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled example.")
]
_SET_HELP = (
    "Change a key, such as rounds=500 or algorithm.step=0.1. The value is read as TOML, or else "
    "as text, and none unsets the key. Repeatable."
)
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
StudyEngine = Annotated[str, typer.Option(metavar="NAME", help="batched or actors.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use. By default, one per core.")
]


def load(source: str, settings: Sequence[str] | None) -> "em.Scenario":
    from emulator.config.document import find_example

    # Whoever has copied an example out and edited it would otherwise see no change.
    if find_example(source) and os.path.isfile(f"{source}.toml"):
        terminal.tell(f"This is the bundled example. For the file here, give {source}.toml.")
    return em.load_scenario(source, overrides(settings))


def overrides(settings: Sequence[str] | None) -> dict[str, Any]:
    from emulator.config.syntax import parse_value

    pairs = [split(setting, "--set", "algorithm.step=0.1") for setting in settings or ()]
    return {key: parse_value(value) for key, value in pairs}


def split(setting: str, option: str, example: str) -> tuple[str, str]:
    key, _, value = setting.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"{option} needs a key and a value, as in {example}, not {setting!r:.80}.")
    return key.strip(), value
