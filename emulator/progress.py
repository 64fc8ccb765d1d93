"""Telling the user what is going on, on standard error."""

import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from emulator.errors import GuaranteeWarning, InputError
from emulator.text import printable

_NOT_USERS = ("emulator", "contextlib")
# The graphs and problems whose notes have been printed.
_described: WeakSet[Any] = WeakSet()


class Reporter:
    """Keeps a run's notes. Unless `progress` is False it prints them, with a bar in a terminal."""

    def __init__(self, progress: bool | None, *, warns: bool = True) -> None:
        if progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {progress!r}.")
        self.notes: list[str] = []
        self.warnings: list[str] = []  # those among the notes
        self._warns, self._said = warns, set[str]()
        self._prints = progress is not False
        self._wants_bar = progress or (progress is None and sys.stderr.isatty())
        self._bar: Any = None
        self.find_caller()

    def find_caller(self) -> None:
        """Note the user's line now, since a run's own thread cannot see it when it warns."""
        frame = sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_USERS:
            frame = frame.f_back
        self._caller = frame.f_code.co_filename, frame.f_lineno, frame.f_globals

    def only_once(self, source: object, notes: Iterable[str]) -> None:
        """How a file was read is printed by its first run, or it would bury what is new."""
        with suppress(TypeError):  # a graph of the user's own class may have no hash
            if source in _described:
                self._said.update(notes)
            elif self._prints:
                _described.add(source)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if text not in self._said:
                self.say(text)

    def warn(self, text: str) -> None:
        if text in self.notes:
            return
        self.warnings.append(text)
        if not self._warns:
            self.note(text)
        else:
            self.notes.append(text)
            file, line, names = self._caller
            module, seen = names.get("__name__", file), names.setdefault("__warningregistry__", {})
            warnings.warn_explicit(printable(text), GuaranteeWarning, file, line, module, seen)

    def say(self, text: str) -> None:
        if self._prints:
            print(printable(text), file=sys.stderr)

    def show(self, unit: str, done: int, total: int, text: str = "") -> None:
        """Draw the progress bar, which stays until `close`."""
        if not self._wants_bar:
            return
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            bar = progress.BarColumn(), progress.MofNCompleteColumn()
            columns: Any = "{task.fields[unit]}", *bar, "{task.description}"
            quiet: Any = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
            self._bar = progress.Progress(
                *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), **quiet
            )
            self._task = self._bar.add_task(text, unit=unit)
            self._bar.start()
        self._bar.update(
            self._task, completed=done, total=total, description=text, unit=unit, refresh=True
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
