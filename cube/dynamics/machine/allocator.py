"""Keep an activation's temporary arrays from costing page faults at every step."""

import contextlib
import ctypes
import functools
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@functools.cache
def reuse_freed_memory() -> None:
    """Have glibc keep up to 64 MB of freed memory, the most that it would choose by itself.

    Dask's nanny makes workers hand back all above 64 kB, less than one array of a batch.
    """
    if platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError, AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
            libc.mallopt(_TRIM_THRESHOLD, 64 << 20)
