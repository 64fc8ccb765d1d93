"""The paths in a scenario file, made absolute so that the working directory no longer matters."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulator.config.forms import Refusal, nearest
from emulator.config.syntax import Place, fold
from emulator.readers.data.from_arrays import BUNDLED
from emulator.readers.reporting import quote

_FILE_KEYS = ("file", "contacts", "positions", "case")
_DATA_KEYS = ("data", "test", "values")


def anchored(value: Any, place: Place, folders: Sequence[Path]) -> Any:
    """`value`, with each file and data set in it looked up in `folders`."""
    if isinstance(value, dict):
        return {key: anchored(item, (*place, key), folders) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [anchored(item, (*place, at), folders) for at, item in enumerate(value)]
    is_path = len(place) > 1 and fold(place[-1]) in (*_FILE_KEYS, *_DATA_KEYS)
    if is_path and isinstance(value, str | os.PathLike):
        return _located(os.fspath(value), place, folders)
    return value


def _located(name: str, place: Place, folders: Sequence[Path]) -> str:
    if "://" in name or "\0" in name:
        return name  # the readers refuse these
    # A scenario that was written on Windows serves elsewhere too.
    for spelling in (name, name.replace("\\", "/")):
        paths = [folder / os.path.expanduser(spelling) for folder in folders]
        found = {os.path.realpath(path): path for path in paths if os.path.isfile(path)}
        if len(found) > 1:
            both = " and ".join(found)
            raise Refusal(f"{quote(name)} may be either of {both}. Give its whole path.", place)
        if found:
            return str(found.popitem()[1])
    if fold(place[-1]) in _DATA_KEYS and re.fullmatch(r"[\w -]+", name):
        if fold(name) in map(fold, BUNDLED):
            return name
        advice = nearest(name, BUNDLED)
        raise Refusal(
            f"{quote(name)} is neither a file in {folders[0]} nor a bundled data set. {advice}",
            place,
        )
    return str(folders[0] / os.path.expanduser(name))
