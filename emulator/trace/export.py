"""Tables as CSV files."""

from numbers import Number
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError
from emulator.text import csv_cell

if TYPE_CHECKING:
    import pandas as pd


def write_csv(frame: "pd.DataFrame", path: str | PathLike[str]) -> None:
    """Write the columns of `frame` to a new file, in which no text can act as a formula."""
    safe = frame.rename(columns=_cell)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_cell)
    try:
        with Path(path).expanduser().open("x", encoding="utf-8", newline="") as file:
            safe.to_csv(file, index=False)
    except FileExistsError:
        raise InputError(f"{path} already exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, Number) else csv_cell(str(value))
