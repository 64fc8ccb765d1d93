"""All that the command prints: plain text, whatever the terminal and whoever wrote the words."""

import codecs
import io
import json
import math
import os
import shlex
import subprocess
import sys
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from emulator.errors import InputError

FAILED, REFUSED, INTERRUPTED = 1, 2, 130
EXIT_CODES = {
    0: "Done. A run converged or its rounds ran out, and its status says which.",
    FAILED: "A run diverged, every run of a study failed, stress found a failure, or "
    "something unforeseen went wrong.",
    REFUSED: "The input is wrong, or a file cannot be read or written.",
    INTERRUPTED: "Ctrl-C. The result so far is printed, and a stored run can be resumed.",
}

_IN_ASCII = {"×": "x", "·": "*", "−": "-", "√": "sqrt ", "≤": "<=", "≥": ">=", "≈": "~", "‖": "|"}
_IN_ASCII |= {"→": "->", "…": "...", "–": "-", "½": "1/2", "ℓ": "l", "λ": "lambda", "µ": "u"}


@contextmanager
def plain_streams() -> Iterator[None]:
    """Spell out what the terminal cannot encode, and print a warning as one line, once."""
    codecs.register_error("emulator.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="emulator.spell")
    told = set()

    def warn(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = warn
        yield
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            _write(stream, "")


def show(*lines: str) -> None:
    """Results go to standard output. A reader that has gone away is no fault."""
    with suppress(BrokenPipeError):
        _write(sys.stdout, _text(lines))


def tell(*lines: str) -> None:
    """All else goes to standard error."""
    with suppress(OSError):
        _write(sys.stderr, _text(lines))


def tell_of(error: BaseException) -> None:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        message = "There is not enough memory. Use fewer agents, rows or coordinates."
    else:
        message = (
            str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
    tell(f"Error: {message}", *map(str, getattr(error, "__notes__", [])))


def show_json(value: Any, indent: int | None = None) -> None:
    show(*json.dumps(_strict(value), allow_nan=False, indent=indent).split("\n"))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def argument(path: object) -> str:
    """A path as it must be typed."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def _text(lines: Sequence[str]) -> str:
    from emulator.text import printable

    return "".join(f"{printable(line)}\n" for line in lines)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Or else Python would try again on its way out, and report that with a traceback.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    *script, letter = unicodedata.name(character, "?").lower().split()
    spelled = letter if script == ["greek", "small", "letter"] else ascii(character)[1:-1]
    return _IN_ASCII.get(character, spelled), error.start + 1
