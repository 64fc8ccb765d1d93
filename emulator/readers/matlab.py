"""The variables of MATLAB 7.3 files, which are HDF5, and of Octave's text files.

Both come as `scipy.io.loadmat` gives those of other files, with None for one that is not read.
"""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from emulator import limits
from emulator.errors import InputError
from emulator.readers.files import check_nesting, check_size
from emulator.readers.reporting import check_limit, library_reading, needing, quote

_OCTAVE = re.compile(rb"[#%] name: [^\r\n]*[\r\n]+[#%] type: ")
_OCTAVE_BLOCK = re.compile(
    r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n((?:[#%] (?!name:).*\n)*)", re.M
)
_NUMBERS = re.compile(r"((float|bool|u?int\d+|sparse|diagonal) )*(matrix|scalar|bool|\w*range)")


def read_hdf5(data: bytes) -> dict[str, Any]:
    with needing("h5py", "MATLAB 7.3 files", "matlab"):
        import h5py

    with library_reading("a MATLAB 7.3 file"), h5py.File(io.BytesIO(data)) as file:
        return dict(_Hdf5(h5py, file).members(file, "", 1))


class _Hdf5:
    """Reads only what is stored in the file itself, and no more than the size limit in all."""

    def __init__(self, h5py: Any, file: Any) -> None:
        self.h5py, self.file, self.size, self.seen = h5py, file, 0, {file.id}

    def stored(self, group: Any) -> list[str]:
        return [n for n in group if isinstance(group.get(n, getlink=True), self.h5py.HardLink)]

    def members(self, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        check_nesting(depth)
        for name in self.stored(group):
            if name.startswith("#") or (item := group[name]).id in self.seen:
                continue
            self.seen.add(item.id)
            if isinstance(item, self.h5py.Group) and "MATLAB_sparse" not in item.attrs:
                yield from self.members(item, f"{prefix}{name}.", depth + 1)
            else:
                yield prefix + name, self.array(item)

    def array(self, item: Any, is_in_cell: bool = False) -> Any:
        kind = np.array(item.attrs.get("MATLAB_class", ""), str).item()
        if "MATLAB_sparse" in item.attrs:
            return self.sparse(item)
        if item.attrs.get("MATLAB_empty") or not hasattr(item, "dtype"):
            return None
        if kind == "char":
            rows = self.values(item).T.astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le") for row in rows])
        if self.h5py.check_ref_dtype(item.dtype) and not is_in_cell:
            cells = (self.array(self.file[cell], True) for cell in self.values(item).flat)
            return np.fromiter(cells, object)
        if re.fullmatch(r"double|single|logical|u?int\d+|", kind) and item.dtype.kind in "biuf":
            return self.values(item).T  # MATLAB stores by columns.
        return None

    def values(self, item: Any) -> np.ndarray:
        if item.external or item.is_virtual:
            raise InputError("A variable is stored in another file. Save it again from MATLAB.")
        self.size += item.size * item.dtype.itemsize
        check_size(self.size)
        check_limit(item.size, limits.MAX_NUMBERS, "numbers in an array")
        return np.asarray(item[()])

    def sparse(self, group: Any) -> sparse.csc_array | None:
        parts = {name: self.values(group[name]).ravel() for name in self.stored(group)}
        if (values := parts.get("data", np.zeros(0))).dtype.kind not in "biuf":
            return None
        rows, starts = (np.asarray(parts.get(name, []), dtype=np.int64) for name in ("ir", "jc"))
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        return sparse.csc_array((values.astype(float), rows, starts), shape)


def is_octave(data: bytes) -> bool:
    # Without its zero bytes, UTF-16 text is ASCII.
    return bool(_OCTAVE.search(data[:2000].replace(b"\0", b"")))


def read_octave(text: str) -> dict[str, Any]:
    """SciPy reads only Octave's binary files. A struct's fields come by their own names."""
    variables: dict[str, Any] = {}
    parts = _OCTAVE_BLOCK.split(text)[1:]
    blocks = zip(*(parts[i::4] for i in range(4)), strict=True)
    for name, kind, about, body in blocks:
        if variables.get(name) is not None:
            raise InputError(f"Two variables are called {quote(name)}. Save with '-v7'.")
        if not name.startswith("<") and "struct" not in kind:
            with library_reading(f"Octave's variable {quote(name)}"):
                variables[name] = _octave_value(kind.strip(), about, body, blocks)
    return variables


def _octave_value(kind: str, about: str, body: str, below: Iterator[Any]) -> Any:
    """The blocks `below` a cell array are its cells."""
    sizes = {key: int(size) for key, size in re.findall(r"(\w+): (\d{1,12})", about)}
    shape = sizes.get("rows", 1), sizes.get("columns", 1)
    check_limit(max(shape), limits.MAX_DIM, "rows or columns")
    if kind == "cell" and "rows" in sizes:
        cells = itertools.islice(below, shape[0] * shape[1])
        return np.fromiter([_octave_value(c[1], c[2], c[3], below) for c in cells], object)
    if kind.endswith("string"):
        return np.array([row.rstrip("\n") for row in re.split(r"\n[#%] length: \d+\n", body)])
    if not _NUMBERS.fullmatch(kind):
        return None
    numbers = np.array(re.sub(r"\bNA\b", "NaN", body).split(), dtype=float)
    if "range" in kind:
        base, limit, step = numbers[:3].tolist()
        check_limit(steps := int((limit - base) / step + 1 + 1e-9), limits.MAX_DIM, "columns")
        return base + step * np.arange(steps)[None]
    if dimensions := sizes.get("ndims"):
        return numbers[dimensions:].reshape(numbers[:dimensions].astype(int), order="F")
    if "diagonal" in kind:
        return sparse.diags_array(numbers, shape=shape)
    if "sparse" in kind:
        rows, columns, values = numbers.reshape(sizes["nnz"], 3).T
        return sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape)
    return numbers.reshape(shape)
