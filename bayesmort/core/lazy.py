"""Draws that are made block by block, when they are needed."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

_LEAST_BLOCK, _BLOCK_VALUES = 25, 1_000_000
_CHUNK_DRAWS, _CHUNK_VALUES = 25, 8_000_000


def draw_blocks(draws: int, cells: int) -> list[slice]:
    """Cut a chain into blocks. Each has its own random stream, so order never matters."""
    size = _LEAST_BLOCK * int(np.clip(_BLOCK_VALUES // (_LEAST_BLOCK * cells), 1, 10))
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def draw_chunks(draws: xr.DataArray) -> Iterator[tuple[int, slice]]:
    """Cut draws into (chain, draws) pieces that fit into memory."""
    per_draw = draws.size // (draws.sizes["chain"] * draws.sizes["draw"])
    size = max(1, _CHUNK_VALUES // (per_draw * _CHUNK_DRAWS)) * _CHUNK_DRAWS
    for chain in range(draws.sizes["chain"]):
        for first in range(0, draws.sizes["draw"], size):
            yield chain, slice(first, first + size)


def lazy_variable(
    make: Callable[[int, slice], np.ndarray],
    dims: Sequence[str],
    shape: tuple[int, ...],
    dtype: Any,
) -> xr.Variable:
    """A variable over chain, draw and more, whose blocks come from `make(chain, draws)`."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Blocks(make, shape, dtype)))


class _Blocks(BackendArray):
    def __init__(
        self, make: Callable[[int, slice], np.ndarray], shape: tuple[int, ...], dtype: Any
    ):
        self.make, self.shape, self.dtype = make, shape, np.dtype(dtype)

    def __deepcopy__(self, memo: Any) -> "_Blocks":
        return self

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chains, draws = (np.atleast_1d(np.arange(self.shape[axis])[key[axis]]) for axis in (0, 1))
        rest = np.broadcast_to(0, self.shape[2:])[key[2:]].shape
        values = np.empty((len(chains), len(draws), *rest), self.dtype)
        for row, chain in enumerate(chains):
            for block in draw_blocks(self.shape[1], int(np.prod(self.shape[2:]))):
                wanted = (draws >= block.start) & (draws < block.stop)
                if wanted.any():
                    made = self.make(int(chain), block).reshape(-1, *self.shape[2:])
                    values[row, wanted] = made[(slice(None), *key[2:])][draws[wanted] - block.start]
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key[:2])]
