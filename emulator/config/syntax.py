"""TOML text: its values, and the lines on which they stand."""

import datetime
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from emulator.errors import InputError

MAX_CHARACTERS = 2**22
MAX_DEPTH = 20

# The keys and list positions that lead to a value.
Place = tuple[str | int, ...]

_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_KEY = rf"{_PART}(?:[ \t]*+\.[ \t]*+{_PART})*+"
_STATEMENT = re.compile(
    rf"[ \t]*+(?:(\[\[?)[ \t]*+({_KEY})[ \t]*+\]\]?[ \t]*+(?:#|$)|({_KEY})\s*=)"
)
# tomllib takes quadratic time over the parts of a dotted key.
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,\[])[ \t]*+(?:{_PART}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}")
_TOO_DEEP = f"The values nest more than {MAX_DEPTH} levels deep, the limit."
_HINTS = {
    r"[“”‘’]": 'Use straight quotes, as in "ring".',
    "[\xa0\u2000-\u200b\u3000]": "It has a special space. Type a plain one.",
    r'"[^"]*\\': "In a path, write / in place of \\.",
    r"(?i)=\s*(?!(?-i:true|false))(true|false)\b": "Write true and false in lower case.",
    r"(?i)=\s*(none|null)\b": "To leave a value unset, leave its key out.",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write numbers with a decimal point, and no commas.",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "Write a digit on both sides of a decimal point.",
    r"=\s*[^\s\"'\[{]*\s*[a-zA-Z%/]": 'Text goes in quotes, as in "ring" or "20 ms".',
    r"^\s*[\w.]+\s*:": "Write key = value.",
}


def parse(text: str) -> dict[str, Any]:
    check_length(len(text))
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text)) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError("A number has thousands of digits. Write a shorter one.") from None
    _check_values(values, 0)
    return values


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it reads as that, "none" for unset, or else text."""
    text = text.strip()
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    if re.fullmatch(r"-?(\.\d+|\d+\.)([eE][-+]?\d+)?", text):
        return float(text)
    try:
        values = parse(f"value = {text}")
    except InputError:
        if text.startswith(("[", "{")):
            raise InputError(
                f"Cannot read {text[:80]!r} as TOML. Write a list like [1, 2], and a table like "
                '{kind = "ring", agents = 5}, and quote it for your shell.'
            ) from None
        return text
    return values["value"] if len(values) == 1 else text


def check_length(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise InputError(
            f"A scenario file may hold {MAX_CHARACTERS // 2**20} MiB at most. "
            "Put a large network or data set into a file of its own."
        )


def line_of(text: str, place: Place) -> int | None:
    """The line that sets the value at `place`, or else the nearest table around it."""
    wanted = tuple(map(fold, place))
    best, found = 0, None
    table: Place = ()
    counts: dict[Place, int] = {}  # the last position in each list of tables
    for number, line in enumerate(text.split("\n"), 1):
        if not (statement := _STATEMENT.match(line)):
            continue
        opening, header, key = statement.groups()
        parts = [fold(part.strip("\"'")) for part in re.findall(_PART, header or key)]
        if header:
            table = ()
            for depth, part in enumerate(parts, 1):
                table += (part,)
                if opening == "[[" and depth == len(parts):
                    counts[table] = counts.get(table, -1) + 1
                if table in counts:
                    table += (counts[table],)
        here = table if header else (*table, *parts)
        shared = min(len(here), len(wanted))
        if shared > best and here[:shared] == wanted[:shared]:
            best, found = shared, number
    return found


def fold(name: Any) -> Any:
    """A key or a kind without its letter case, hyphens and underscores."""
    return re.sub(r"[-_ ]", "", name).lower() if isinstance(name, str) else name


def dotted(place: Place) -> str:
    return ".".join(str(part)[:60] for part in place)


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values within nested tables, by dotted key. An empty table is a value."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _explained(message: str, text: str) -> str:
    cause, _, where = message.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    position = re.match(r"line (\d+)", where)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1][:200]
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    if "twice" in cause or "overwrite" in cause:
        hint = "Give each key once, and begin each event with [[events]]."
    return f"line {number}: {line.strip()!r} is not TOML ({cause[:200]}). {hint}".strip()


def _check_values(value: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{value} is read as a date or a time. If it is a name, put it in quotes.")
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise InputError("A whole number does not fit into 64 bits. Write a smaller one.")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_values(item, depth + 1)
