"""The one place that opens, unpacks and size-limits a file."""

import bz2
import difflib
import gzip
import io
import lzma
import os
import re
import stat
import tarfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from emulator.errors import InputError
from emulator.readers.reporting import library_reading, quote, quote_some

MAX_BYTES = 2**30
MAX_NESTING = 100

FilePath = str | os.PathLike[str]

_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_PACKED_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zip)$")
_BESIDE_THE_DATA = re.compile(r"readme|licen[cs]e|meta\.|ent\.|\.", re.IGNORECASE)


def read_bytes(path: FilePath, notes: list[str]) -> tuple[bytes, str]:
    """The unpacked content, and its suffix in lower case: ".csv" for "Edges.CSV.gz"."""
    data, name = _open(path), Path(path).name
    for _ in range(4):
        packing = next((k for k, (mark, _) in _PACKINGS.items() if re.match(mark, data)), None)
        if packing:
            with library_reading(packing), _PACKINGS[packing][1](io.BytesIO(data)) as stream:
                data = _read_up_to_limit(stream)
        elif member := _only_member(data):
            data, name = member
            notes.append(f"Read {quote(name)} from the archive.")
        else:
            if data.startswith(b"version https://git-lfs"):
                raise InputError("This is a Git LFS pointer, not the data. Run `git lfs pull`.")
            return data, PurePosixPath(_PACKED_SUFFIX.sub("", name.lower())).suffix
    raise InputError("The file is packed more than three times over. Unpack it first.")


def zip_members(data: bytes) -> list[str]:
    """The names in a zip archive, which is within the size limit; none for any other file."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with library_reading("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        limit = f"{MAX_BYTES / 2**20:,.0f} MiB when unpacked, the limit"
        raise InputError(f"The file holds more than {limit}. Use a part of it.")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"The file nests more than {MAX_NESTING} levels deep, the limit.")


def _open(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    if "://" in str(path):
        raise InputError("Only local files are read. Download the file and give its path.")
    file = Path(os.path.expanduser(path))
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
            raise InputError(f"This is {kind}. Give the path of a file.")
        check_size(status.st_size)
        return file.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no such file. {_near_file(file)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot be opened: {getattr(error, 'strerror', error)}.") from None


def _near_file(file: Path) -> str:
    try:
        nearest = difflib.get_close_matches(file.name, os.listdir(file.parent), n=1)
    except OSError:
        return "Its folder does not exist either."
    return f"Did you mean {nearest[0]!r}?" if nearest else "Check the path."


def _read_up_to_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(2**22):
        check_size(content.tell() + len(piece))
        content.write(piece)
    return content.getvalue()


def _only_member(data: bytes) -> tuple[bytes, str] | None:
    """The one data file in a zip or tar archive. Workbooks and .npz files are left whole."""
    if names := zip_members(data):
        if {"[Content_Types].xml", "mimetype"} & set(names) or names[0].endswith(".npy"):
            return None
        with library_reading("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            name = _choose([name for name in names if not name.endswith("/")])
            return _read_up_to_limit(archive.open(name)), name
    if data[257:263] in (b"ustar\0", b"ustar "):
        with library_reading("a tar archive"), tarfile.open(fileobj=io.BytesIO(data)) as tar:
            name = _choose([member.name for member in tar if member.isfile()])
            check_size(tar.getmember(name).size)
            return _read_up_to_limit(tar.extractfile(name)), name
    return None


def _choose(names: list[str]) -> str:
    wanted = [name for name in names if not _BESIDE_THE_DATA.match(PurePosixPath(name).name)]
    if len(wanted) != 1:
        raise InputError(f"The archive holds {quote_some(names) or 'nothing'}. Unpack one file.")
    return wanted[0]
