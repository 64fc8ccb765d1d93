"""New files that the command writes. It overwrites nothing, and leaves nothing half written."""

import io
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from emulator.cli import terminal
from emulator.errors import InputError

_PICTURES = (".png", ".svg", ".pdf")


def check_new(name: str) -> Path:
    """Refuse before the work what could not be written after it."""
    path = Path(os.path.expanduser(name))
    if os.path.lexists(path):
        raise InputError(f"{name} already exists. Choose another name, or remove it.")
    if not os.path.isdir(path.parent):
        raise InputError(f"There is no folder {path.parent} for {name}. Make it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder of {name} cannot be written to. Choose another place.")
    return path


def check_all_new(names: Iterable[str | None]) -> None:
    paths = [os.path.realpath(check_new(name)) for name in names if name is not None]
    if len(set(paths)) < len(paths):
        raise InputError("Two outputs have the same name. Give each a name of its own.")


def check_picture(name: str) -> None:
    if Path(name).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot tell the format of {name}. End it in .png, .svg or .pdf.")
    check_new(name)


def write_new(name: str, content: bytes) -> None:
    path = check_new(name)
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except OSError as error:
        path.unlink()
        raise InputError(f"Cannot write {name}: {error.strerror}. Choose another place.") from None


def write_picture(
    name: str, draw: Callable[[Any], Any], size: tuple[float, float] = (7, 4.5)
) -> None:
    """`draw` gets a figure of its own, which needs no display."""
    from matplotlib.figure import Figure

    figure, content = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(content, format=Path(name).suffix[1:].lower(), dpi=200)
    write_new(name, content.getvalue())
    terminal.tell(f"Wrote {name}.")
