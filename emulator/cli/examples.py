"""`emulator examples` and `emulator schema`: help with writing a scenario file."""

import filecmp
import os
from typing import Annotated

import typer

from emulator.cli import outputs, terminal
from emulator.config import examples as bundled
from emulator.errors import InputError, check_choice

_NAME = typer.Argument(metavar="[NAME]", help="The example to copy out.")
_OUT = typer.Option(metavar="FILE", help="Where to copy it: NAME.toml by default, or - to print.")


def examples(
    name: Annotated[str | None, _NAME] = None, out: Annotated[str | None, _OUT] = None
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    files = bundled.examples()
    if name is None and out is None:
        terminal.show(*terminal.aligned([(one, bundled.headline(files[one])) for one in files]))
        terminal.tell(
            "", "Run one with: emulator run NAME", "Copy one with: emulator examples NAME"
        )
        return
    if name is None:
        raise InputError("Name the example to copy, as in: emulator examples lasso --out FILE")
    name = name.lower().removesuffix(".toml").replace("_", "-")
    check_choice("example", name, list(files))
    data = bundled.data_files(files[name])
    if out == "-":
        terminal.show(*files[name].read_text(encoding="utf-8").splitlines())
        terminal.tell(*(f"It reads {file}." for file in data))
        return
    if out is None or os.path.isdir(out):
        out = os.path.join(out or "", f"{name}.toml")
    copies = {out: files[name]}
    for file in data:
        copy = os.path.join(os.path.dirname(out), file.name)
        if not (os.path.isfile(copy) and filecmp.cmp(file, copy, shallow=False)):
            copies[copy] = file
    outputs.check_all_new(copies)
    for copy, file in copies.items():
        outputs.write_new(copy, file.read_bytes())
    terminal.tell(
        f"Wrote {' and '.join(copies)}. Run it with: emulator run {terminal.argument(out)}"
    )


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors.

    It knows keys, types and meanings in their usual spelling, but not the ranges of values.
    """
    from emulator.config.schema import scenario_schema

    terminal.show_json(scenario_schema(), indent=2)
