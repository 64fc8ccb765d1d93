"""A trace's rows as one lazy array for xarray."""

from typing import Any

import numpy as np
import xarray as xr


class _Rows(xr.backends.BackendArray):
    adapter: Any
    support: Any

    def __init__(self, stored: Any, count: int, last: Any) -> None:
        self._stored, self._count, self._last = stored, count, last
        self.shape = (count + len(last), *last.shape[1:])
        self.dtype = last.dtype

    def __getitem__(self, key: Any) -> Any:
        return self.adapter(key, self.shape, self.support, self.read)

    def read(self, key: tuple[Any, ...]) -> Any:
        # Slices of length 1 in place of whole numbers keep every axis where it is.
        rows, *rest = (slice(k, k + 1) if isinstance(k, int | np.integer) else k for k in key)
        wanted = np.arange(self.shape[0])[rows]
        stored: Any = wanted[wanted < self._count]
        found = self._last[wanted[len(stored) :] - self._count][(slice(None), *rest)]
        if len(stored):
            if isinstance(rows, slice):
                stored = slice(int(stored[0]), int(stored[-1]) + 1, rows.step)
            found = np.concatenate([self._stored[(stored, *rest)], found])
        return found[tuple(0 if isinstance(k, int | np.integer) else slice(None) for k in key)]


def lazy_rows(dims: tuple[str, ...], stored: Any, count: int, last: Any) -> xr.Variable:
    """The first `count` rows of `stored`, then the rows of `last`. Only what is used is read."""
    rows = _Rows(stored, count, last)
    try:
        from xarray.core import indexing

        rows.adapter = indexing.explicit_indexing_adapter
        rows.support = indexing.IndexingSupport.OUTER_1VECTOR
        return xr.Variable(dims, indexing.MemoryCachedArray(indexing.LazilyIndexedArray(rows)))
    except (ImportError, AttributeError):  # xarray may move these names; then all is read at once
        return xr.Variable(dims, rows.read((slice(None),)))
