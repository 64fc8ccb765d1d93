"""Each agent's host and port: a line for each, as in CSV, TOML or a plain list, or JSON."""

import json
import re
from contextlib import suppress
from typing import Any

from emulator.errors import InputError
from emulator.readers.text import read_text

ADDRESS = r"(?:\w+://)?(?:\[(?P<v6>[\w:.%]+)\]|(?P<host>[\w.-]+))[:,;\s]\s*(?P<port>\d{1,5})"
_LINE = re.compile(rf"""["']?(?P<name>.+?)["']?\s*[=:,;\s]\s*["']?(?P<address>{ADDRESS})["',]*""")


def read_peers(path: Any) -> list[tuple[str, Any]]:
    text, pairs = read_text(path), list[tuple[str, Any]]()
    with suppress(ValueError, AttributeError, RecursionError):
        return [*json.loads(text).items()]
    lines = [re.sub(r"(^|\s)#.*", "", line[:500]).strip() for line in text.splitlines()]
    for index, (number, line) in enumerate(pair for pair in enumerate(lines, 1) if pair[1]):
        if found := _LINE.fullmatch(line):
            pairs.append((found["name"].strip(), found["address"]))
        elif index or re.search(r"\d", line):  # the first may be a heading
            # The line is not quoted, in case the key's file was given by mistake.
            raise InputError(f"{path}, line {number}: Write an agent and its host:port.")
    return pairs
