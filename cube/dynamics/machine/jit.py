"""Compile with Numba, behind a disk cache that many processes can share."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

# Kernels allocate nothing, so reference counting (_nrt) would only slow their inner calls down.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_LOCK_SECONDS = 10

_SOURCES = hashlib.sha256(
    b"".join(
        path.read_bytes()
        for room in ("dynamics", "search/compiled")
        for path in sorted((Path(__file__).parents[2] / room).rglob("*.py"))
    )
).hexdigest()


class _SharedCache(FunctionCache):
    """Numba's cache with three gaps closed.

    Two processes that save at once can pick the same data file for different signatures, and a
    third then runs the wrong code (numba issue 4807), so access is locked. Numba notices changes
    only in a function's own file, so the key covers them all. And a cache that is damaged,
    full or read-only costs a compilation, never the run.
    """

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _SOURCES)

    def _lock(self) -> FileLock:
        return FileLock(Path(self.cache_path) / "kernels.lock", timeout=_LOCK_SECONDS)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception), self._lock():
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception), self._lock():
            try:
                super().save_overload(sig, data)
            except Exception:
                self.flush()  # A damaged index would refuse every later save.
                super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Numba found no folder that it may write to.
        dispatcher._cache = _SharedCache(function)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel into its callers, where constant arguments fold away."""
    inner: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **_OPTIONS, **inner)(function)
