"""What readers tell the user: refusals that name the file and line, and notes."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from emulator.errors import InputError, check_choice, name_some
from emulator.text import printable


def quote(text: object) -> str:
    """A piece of a file, short enough for a message."""
    shown = repr(text)
    return shown if len(shown) <= 70 else shown[:66] + "..." + shown[-1]


def quote_some(items: Iterable[object]) -> str:
    return name_some(items, show=quote)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the source's name in front of any refusal, so that parsers need not know it."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith(("line ", "row ", "link ")) else ": "
        raise InputError(f"{printable(source)}{joint}{error}", key=error.key) from error.__cause__


@contextmanager
def library_reading(kind: str) -> Iterator[None]:
    """Around a library's parser: on a damaged file these raise errors of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = printable(str(error)[:200].strip().rstrip(".")) or type(error).__name__
        raise InputError(
            f"Cannot be read as {kind}: {cause}. Check that the file is complete, or save it again."
        ) from error


@contextmanager
def needing(package: str, purpose: str, extra: str) -> Iterator[None]:
    """Around the import of a package that only an extra installs."""
    try:
        yield
    except ImportError:
        fix = f'Install it with: pip install "extrapush-emulator[{extra}]"'
        raise InputError(f"{purpose} need the package {package}. {fix}") from None


def check_optional_flag(name: str, value: Any) -> None:
    if value is not None and value not in (True, False):
        raise InputError(f"{name} must be true or false, not {quote(value)}.", key=name)


def check_choices(**options: tuple[Any, Sequence[str]]) -> None:
    for name, (value, known) in options.items():
        if value is not None:
            check_choice(name, value, known)


def refuse_options(kind: str, **options: Any) -> None:
    for name, given in options.items():
        if given is not None:
            raise InputError(f"`{name}` does not apply to {kind}. Leave it out.", key=name)


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"There are more than {limit:,} {what}, the limit. Use a part of them.")


def log(notes: Iterable[str]) -> None:
    for note in notes:
        logging.getLogger("emulator").info("%s", note)
