"""Options that several commands have."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from emulator.errors import InputError

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled example.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, such as algorithm.step=0.1. Repeatable."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def overrides(settings: Sequence[str] | None) -> dict[str, Any]:
    from emulator.experiment.files.syntax import parse_value

    pairs = [split(setting, "--set", "algorithm.step=0.1") for setting in settings or ()]
    return {key: parse_value(value) for key, value in pairs}


def split(setting: str, option: str, example: str) -> tuple[str, str]:
    key, _, value = setting.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"{option} needs a key and a value, as in {example}, not {setting!r:.80}.")
    return key.strip(), value
