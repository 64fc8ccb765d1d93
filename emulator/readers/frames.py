"""ARFF and Parquet files, whose columns have names and types, as data frames."""

import io
import re
from typing import Any

from emulator.errors import InputError
from emulator.readers import tables
from emulator.readers.files import check_size
from emulator.readers.reporting import check_limit, library_reading, needing

_DECLARATION = re.compile(
    r"""^[ \t]*(@relation|@attribute[ \t]+(?:"[^"\n]*"|'[^'\n]*'|[^\s{]+))[ \t]*(.*)""",
    re.IGNORECASE | re.MULTILINE,
)


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:100])


def is_arff(text: str) -> bool:
    return bool(re.match(r"(?:\s|%.*)*+@relation\s", text, re.IGNORECASE))


def read_parquet(data: bytes, notes: list[str]) -> Any:
    with needing("pyarrow", "Parquet files", "parquet"):
        from pyarrow import parquet

    with library_reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_limit(about.num_rows * about.num_columns, tables.MAX_CELLS, "cells")
        check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        packed = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts)
        check_size(sum(map(_unpacked_text, packed.read(texts, use_threads=False).columns)))
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        # pandas stores its index too. One with a name is a column of the user's.
        named = [name for name in frame.index.names if name not in (None, *frame.columns)]
        frame = frame.reset_index(named) if named else frame
    notes.append("Read as Parquet.")
    return frame


def _unpacked_text(column: Any) -> int:
    """The bytes of a column's texts, each of which is stored once however many rows repeat it."""
    from pyarrow import compute

    parts = [part for part in column.chunks if hasattr(part, "dictionary")]
    lengths = (compute.binary_length(part.dictionary).take(part.indices) for part in parts)
    return sum(compute.sum(length).as_py() or 0 for length in lengths)


def read_arff(text: str, notes: list[str]) -> Any:
    import pandas as pd

    # scikit-learn's private copy of liac-arff. SciPy's reader takes no strings or sparse rows.
    try:
        from sklearn.externals._arff import ArffException, load
    except ImportError:
        raise InputError("This scikit-learn has no reader of ARFF. Save the data as CSV.") from None

    text, declarations = _DECLARATION.subn(_plain_declaration, text)
    check_limit((declarations - 1) * (text.count("\n") - declarations), tables.MAX_CELLS, "cells")
    with library_reading("ARFF"):
        try:
            # Given as lines, since the library would strip blank ones and miscount the rest.
            content = load(io.StringIO(text))
        except ArffException as error:
            cause = str(error)[:200].encode("unicode_escape").decode().rstrip(".")
            raise InputError(f"Cannot be read as ARFF: {cause}. Mend the file.") from None
        frame = pd.DataFrame(content["data"], columns=[name for name, _ in content["attributes"]])
    notes.append("Read as ARFF.")
    nominal = [(name, kind) for name, kind in content["attributes"] if isinstance(kind, list)]
    return frame.astype({name: pd.CategoricalDtype([*{*kind} - {None}]) for name, kind in nominal})


def _plain_declaration(match: re.Match[str]) -> str:
    """The library knows no dates, ranges, tabs or comments here, and cuts 1.5 to an integer."""
    start, kind = match[1], match[2].strip()
    if start.lower() == "@relation":
        return "@relation data"
    if kind.lower().startswith(("numeric", "real", "integer")):
        kind = "numeric"
    elif kind.lower().startswith(("string", "date")):
        kind = "string"
    return f"@attribute {start[len('@attribute') :].strip()} {kind[: kind.rfind('}') + 1] or kind}"
