"""Compile with Numba, at little cost.

Numba would optimise each part of a kernel, make machine code of it, and do both again for every
caller and every constant argument. Here a part is only translated, once for its types. LLVM then
optimises the whole kernel in one go.
"""

import contextlib
import functools
import gc
import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import compiler, sigutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from cube.jit.cache import KernelCache
from cube.support.waits import announce_wait

# Kernels allocate nothing, so reference counting (_nrt) would only slow their inner calls down.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_PAUSE_SECONDS = 2
_COMPILING = (
    "compiling for this processor, which takes some seconds; it happens once for each kind of run"
)
_COMPILING_EACH_TIME = (
    "compiling for this processor, which takes some seconds; to have it happen only once, set "
    "NUMBA_CACHE_DIR to a folder that you can write to"
)


class _KernelLibrary(JITCodeLibrary):
    """One run of the optimiser. Numba's earlier runs serve reference counting."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # The kernels spell out their vectors, so looking for more would only take time.
        builder = self._codegen._pass_builder(loop_vectorize=False, slp_vectorize=False)
        builder.getModulePassManager().run(self._final_module, builder)


class _PartLibrary(_KernelLibrary):
    """LLVM's code for a part, which is only ever linked into kernels."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _Kernel(CPUDispatcher):
    """Of the processes that need a kernel at once, one compiles it and the others load it."""

    _cache: KernelCache
    #: When this process last compiled one, by `time.monotonic`. It is ∞ while one is compiled.
    _last_compiled = -math.inf

    @global_compiler_lock
    def compile(self, sig: Any) -> Any:
        sig = tuple(sigutils.normalize_signature(sig)[0])
        if sig in self.overloads or self._cache.holds(sig):
            return super().compile(sig)
        try:
            if multiprocessing.parent_process() is None:
                self._announce()
            with self._cache.turn(sig), _without_garbage_collection():
                if not self._cache.holds(sig):  # Workers that only waited for it say nothing.
                    self._announce()
                return super().compile(sig)
        finally:
            if _Kernel._last_compiled == math.inf:
                _Kernel._last_compiled = time.monotonic()

    def _announce(self) -> None:
        """Once for all the kernels that are compiled in a row."""
        if time.monotonic() - _Kernel._last_compiled > _PAUSE_SECONDS:
            announce_wait(_COMPILING if self._cache.folder else _COMPILING_EACH_TIME)
        _Kernel._last_compiled = math.inf


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects, and each full collection walks all imported libraries."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    dispatcher = _Kernel(function, targetoptions=_OPTIONS, pipeline_class=_KernelCompiler)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel into its callers, where constant arguments fold away.

    Callers give all its arguments, by position.
    """

    @functools.cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        context = cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, _OPTIONS)
        flags.forceinline = flags.no_compile = flags.no_cpython_wrapper = True
        library = _PartLibrary(context.codegen(), function.__name__)
        return compiler.compile_extra(
            context.typing_context, context, function, arguments, None, flags, {}, library
        )

    class _InlineTyping(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return (
                None if keywords else translated(tuple(map(types.unliteral, arguments))).signature
            )

    infer_global(function, types.Function(_InlineTyping))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = translated(tuple(signature.args))
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, arguments)

    return function
