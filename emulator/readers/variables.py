"""The named arrays in NumPy, MATLAB and Octave files. Nothing is unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers import files, matlab
from emulator.readers.cells import find_name
from emulator.readers.files import check_nesting, check_size, zip_members
from emulator.readers.reporting import check_limit, library_reading, quote
from emulator.readers.text import decode

_NUMPY = b"\x93NUMPY"
# Element types and array classes of the MAT-file format.
_MATRIX, _COMPRESSED, _SPARSE = 14, 15, 5
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS = {1, 2, 3, 16, 17}


@dataclass
class Variables:
    arrays: dict[str, Any]  # A cell array of matrices is a vector of objects.
    unread: list[str]

    def choose(self, given: str | None, what: str, *likely: list[str]) -> str:
        """The variable that is given, or the only one, or the only one in a list of likely ones."""
        names = [*self.arrays, *self.unread]
        if given is not None:
            return self.check_read(names[find_name("variable", given, names)], "variable")
        for candidates in (list(self.arrays) or names[:1], *likely):
            if len(candidates) == 1:
                return self.check_read(candidates[0], "variable")
        raise InputError(f"Set `variable` to {what} among {self}.", key="variable")

    def check_read(self, name: str, option: str) -> str:
        if name in self.unread:
            fix = f"Save it as real numbers or a cell array of text, or set another `{option}`."
            raise InputError(f"The type of {quote(name)} is not read. {fix}", key=option)
        return name

    def __str__(self) -> str:
        shapes = [f"{quote(name)} (of a type that is not read)" for name in self.unread]
        for name, array in self.arrays.items():
            shapes.append(f"{quote(name)} ({' × '.join(map(str, array.shape)) or 'one value'})")
        return ", ".join(shapes[:12]) + " and more" * (len(shapes) > 12) or "no arrays"


def read_variables(data: bytes, suffix: str) -> Variables | None:
    """Those of a .npy, .npz or .mat file; None for any other file."""
    is_level_5 = data[126:128] in (b"IM", b"MI") and b"\0" in data[124:126]
    if data.startswith(_NUMPY):
        return Variables({"array": _read_npy(data)}, [])
    if (members := zip_members(data)) and members[0].endswith(".npy"):
        return Variables(_read_npz(data, members), [])
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):  # The version that MATLAB calls 7.3.
        loaded = matlab.read_hdf5(data)
    elif matlab.is_octave(data):
        loaded = matlab.read_octave(decode(data, None, []))
    elif is_level_5 or (suffix == ".mat" and b"\0" in data[:4] and b"\0\0" in data[:20]):
        loaded = _read_mat(data, is_level_5)
    else:
        return None
    with library_reading("a MATLAB file"):
        found = dict(pair for name, array in loaded.items() for pair in _flatten(name, array))
    arrays = {name: array for name, array in found.items() if array is not None}
    return Variables(arrays, [name for name in found if name not in arrays])


def is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biuf"


def is_named(name: str, usual: tuple[str, ...]) -> bool:
    return name.rpartition(".")[2].lower() in usual


def _read_npy(data: bytes) -> np.ndarray:
    with library_reading("a NumPy array"):
        stream, npy = io.BytesIO(data), np.lib.format
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                "The array holds pickled objects, which could run code. Save numbers instead: "
                "array.astype(float), or scipy.sparse.save_npz for a sparse matrix."
            )
        if math.prod(max(size, 1) for size in shape) * max(dtype.itemsize, 1) > len(data):
            raise InputError(f"The array of shape {shape} is empty or cut short. Save it again.")
        return np.load(io.BytesIO(data), allow_pickle=False)


def _read_npz(data: bytes, members: list[str]) -> dict[str, Any]:
    with library_reading("a NumPy archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays = {name.removesuffix(".npy"): _read_npy(archive.read(name)) for name in members}
        if {"format", "shape", "data"} <= arrays.keys():
            check_limit(int(arrays["shape"].max()), limits.MAX_DIM, "rows or columns")
            return {"array": _checked(sparse.load_npz(io.BytesIO(data)))}
    return arrays


def _checked(matrix: Any) -> Any:
    """SciPy trusts a sparse matrix's indices, and would write outside its memory."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    check_limit(max(matrix.shape), limits.MAX_DIM, "rows or columns")
    return sparse.csr_array(matrix)


def _read_mat(data: bytes, is_level_5: bool) -> dict[str, Any]:
    from scipy.io import loadmat

    with library_reading("a MATLAB file"):
        if is_level_5:
            _check_elements(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", 0)
        return {name: a for name, a in loadmat(io.BytesIO(data)).items() if name[:2] != "__"}


def _flatten(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    """Fields of a struct become "name.field", and those of an array of structs cell arrays."""
    if sparse.issparse(array):
        yield name, _checked(array)
    elif type(array) is not np.ndarray:  # SciPy has subclasses for objects and functions.
        yield name, None
    elif array.dtype.names:
        for field in array.dtype.names:
            values = array[field]
            yield from _flatten(f"{name}.{field}", values.item() if array.size == 1 else values)
    else:
        yield name, _cells(array.ravel("F").tolist()) if array.dtype == object else array


def _cells(cells: list[Any]) -> np.ndarray | None:
    """A vector of the cells' words or numbers, or else of their matrices."""
    kinds = {cell.dtype.kind if hasattr(cell, "dtype") else "O" for cell in cells}
    if kinds == {"U"} and all(cell.size <= 1 for cell in cells):
        return np.array(["".join(cell.flat) for cell in cells])
    if not cells or not kinds <= set("biuf") or any(cell.ndim != 2 for cell in cells):
        return None
    if all(cell.shape == (1, 1) and not sparse.issparse(cell) for cell in cells):
        return np.array(cells).ravel()
    return np.fromiter((_checked(c) if sparse.issparse(c) else c for c in cells), object)


def _check_elements(data: memoryview, order: str, depth: int) -> int:
    """Walk the file's tags and give its unpacked size.

    SciPy's reader unpacks without a limit, allocates what a header asks for, and crashes the
    process on an unknown element type.
    """
    check_nesting(depth)
    total = 0
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED and depth == 0:
            unpacked = zlib.decompressobj().decompress(content, files.MAX_BYTES - total + 1)
            check_size(total + len(unpacked))
            total += _check_elements(memoryview(unpacked), order, 1)
        elif kind == _MATRIX:
            _check_matrix(content, order)
            total += _check_elements(content, order, depth + 1)
        elif kind in _PLAIN:
            total += len(content)
        else:
            raise ValueError(f"unknown element type {kind}")
    return total


def _check_matrix(content: memoryview, order: str) -> None:
    parts = list(_elements(content, order))
    if not parts:
        return
    flags, _ = struct.unpack(order + "II", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind not in _CONTAINERS:
        expected = 3 + (3 if kind == _SPARSE else 1) + is_complex
        if len(parts) < expected or any(part == _MATRIX for part, _ in parts):
            raise ValueError("an array lacks its values")
    if kind not in (_SPARSE, 17):
        shape = np.frombuffer(parts[1][1], order + "i4").tolist()
        if not shape or min(shape) < 0 or math.prod(shape) > len(content):
            raise ValueError("an array is larger than its values")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
        # Octave overstates the size of a small array of characters, by less than a tag.
        elif start + 8 + size > len(data) + 7 * (kind == _MATRIX):
            raise ValueError("it is cut short")
        else:
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
