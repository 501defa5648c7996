"""Dask arrays that are blockwise throughout, so that a slice builds its own tasks and no others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np


class Blocks(NamedTuple):
    """An argument of `by_blocks`. Without `dims`, each call gets the whole value."""

    value: Any
    dims: Sequence[str] | None = None


def positions(dim: str, size: int, step: int) -> Blocks:
    """Not by `from_array`, whose kind of graph makes Dask list every task of the whole cube."""
    return Blocks(da.arange(size, chunks=step), [dim])


def by_blocks(
    function: Any,
    *arguments: Blocks,
    name: str,
    dims: Sequence[str],
    dtype: Any = float,
    new_sizes: dict[str, int] | None = None,
) -> Blocks:
    """`function` of each block of the arguments. `new_sizes` are of dimensions that they lack."""
    array = da.blockwise(
        function,
        dims,
        *(part for argument in arguments for part in argument),
        name=name,
        meta=np.empty((0,) * len(dims), dtype),
        new_axes=new_sizes,
        concatenate=True,
        align_arrays=False,
    )
    return Blocks(array, dims)
