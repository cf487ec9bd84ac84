"""The limit on the numbers that a frame's matrices may hold, and room to work in."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from crr._base.errors import DataError

MOST_CELLS = 2_000_000_000


@contextmanager
def room_for(n_cells: int) -> Iterator[None]:
    """Around the making of matrices that hold this many numbers."""
    if n_cells > MOST_CELLS:
        raise _too_large(n_cells, f"the limit is {MOST_CELLS * 8e-9:,.0f} GB")
    try:
        yield
    except MemoryError:
        raise _too_large(n_cells, "memory has no room for them") from None


@cache
def warm_allocator() -> None:
    """Free one large array, untouched. glibc then keeps as much freed memory for reuse.

    Until a process has done that, each block's arrays are fetched anew from the system, which
    doubles the time of a fit.
    """
    np.empty(2_000_000)


def _too_large(n_cells: int, reason: str) -> DataError:
    return DataError(
        f"The model's matrices would take {n_cells * 8e-9:,.0f} GB, and {reason}. Use fewer terms "
        "or occasions, or a Dask frame with smaller partitions."
    )
