"""Explicit SIMD for Numba, on LLVM's portable vector types.

A `Vector` holds a fixed number of elements, and LLVM maps it to as many registers as the machine
needs. Operators work element by element, and a scalar operand is spread over the vector. No
operation is reordered, so an element's result is the same in a vector of any length.

A length must be known at compile time. It travels in the type of a `like` argument: another
Vector, or a `Width`. Loads and stores take a flat index and check no bounds.
"""

import math
import operator
import platform
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model, typeof_impl
from numpy.typing import DTypeLike, NDArray

from cube.jit.flat import address

#: What the kernels annotate a Vector with: it exists only in compiled code.
Vec = Any

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
#: 32 registers of 64 bytes, and three-input logic. Without it, 16 registers of 32 are assumed.
HAS_AVX512 = "+avx512f" in _FEATURES.split(",")
REGISTER_BYTES = 64 if HAS_AVX512 else 32

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
#: x86's default mode, with denormal operands and results taken as zero.
FLUSH_DENORMALS = 0x1F80 | 0x8040

_CACHE_LINE, _HUGE_PAGE = 64, 1 << 21
_I32 = ir.IntType(32)
# Numba's own annotation has callers pass the typing context too.
intrinsic: Callable[[Any], Any] = extending.intrinsic


@dataclass(frozen=True)
class Width:
    """A value whose type tells a kernel to use vectors of `count` elements."""

    count: int

    def __len__(self) -> int:
        return self.count


class _WidthType(types.Dummy):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Width({count})")


register_model(_WidthType)(models.OpaqueModel)
typeof_impl.register(Width)(lambda value, _: _WidthType(value.count))
lower_constant(_WidthType)(lambda context, *_: context.get_dummy_value())


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, operands: Any, keywords: Any) -> Any:
        return types.intp(*operands) if isinstance(operands[0], _WidthType) else None


@lower_builtin(len, _WidthType)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].count)


def aligned_zeros(count: int, dtype: DTypeLike, boundary: int = _CACHE_LINE) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + boundary, np.uint8)
    skip = -raw.ctypes.data % boundary
    return raw[skip : skip + size].view(dtype)


def aligned_block(counts: dict[str, int], dtype: DTypeLike) -> dict[str, NDArray[Any]]:
    """Such arrays side by side. A large block gets huge pages, which spread evenly over a cache."""
    line, page = (size // np.dtype(dtype).itemsize for size in (_CACHE_LINE, _HUGE_PAGE))
    starts = np.cumsum([0, *(math.ceil(count / line) * line for count in counts.values())])
    if starts[-1] > page / 2:
        block = aligned_zeros(math.ceil(starts[-1] / page) * page, dtype, _HUGE_PAGE)
    else:
        block = aligned_zeros(starts[-1], dtype)
    return {
        name: block[start:][: counts[name]] for name, start in zip(counts, starts, strict=False)
    }


class Vector(types.Type):
    """The Numba type of `count` elements of `dtype` held in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _repeat(builder: Any, value: Any, count: int) -> Any:
    order = [position % value.type.count for position in range(count)]
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, count), order))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """`value` as a `vector`: a scalar is copied to each element, a shorter Vector is repeated."""
    if not isinstance(given, Vector):
        scalar = context.cast(builder, value, given, vector.dtype)
        single = ir.Constant(ir.VectorType(scalar.type, 1), None)
        value = builder.insert_element(single, scalar, _I32(0))
    return _repeat(builder, value, vector.count)


def call_llvm(builder: Any, name: str, *operands: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = operands[0].type
    signature = ir.FunctionType(kind, [kind] * len(operands))
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, signature, full_name)
    return builder.call(function, operands, fastmath=flags)


def _pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    pointer = context.get_value_type(vector).as_pointer()
    return builder.bitcast(address(context, builder, signature, args), pointer)


def _is_flat(array: Any, index: Any) -> bool:
    return array.layout == "C" and isinstance(index, types.Integer)


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """The elements of `array` from `index` on."""
    vector = Vector(array.dtype, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, vector), align=1)

    return (vector(array, index, like), emit) if _is_flat(array, index) else None


@intrinsic
def load_repeated(_: Any, array: Any, index: Any, times: Any, like: Any) -> Any:
    """The elements of `array` from `index` on, each as many `times` in a row."""
    vector, short = Vector(array.dtype, like.count), Vector(array.dtype, like.count // times.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, signature, args, short), align=1)
        order = [position // times.count for position in range(like.count)]
        mask = ir.Constant(ir.VectorType(_I32, like.count), order)
        return builder.shuffle_vector(value, value, mask)

    return (vector(array, index, times, like), emit) if _is_flat(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `value` into `array` from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args, value), align=1)

    fits = _is_flat(array, index) and array.dtype == value.dtype
    return (types.void(array, index, value), emit) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element's cache line near. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, signature, args, Vector(types.uint8, 1))
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, keep_near, is_data = _I32(0), _I32(3), _I32(1)
        builder.call(function, [pointer, to_read, keep_near, is_data])

    return (types.void(array, index), emit) if _is_flat(array, index) else None


@intrinsic
def zeros(_: Any, typed: Any, like: Any) -> Any:
    """Zeros with the element type of `typed`, an array or a Vector."""
    vector = Vector(typed.dtype, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(typed, like), emit


def _elementwise(body: Callable[..., Any], *operands: Any) -> Any:
    """Type an operation whose operands are all spread to the longest Vector among them."""
    vector = max((o for o in operands if isinstance(o, Vector)), key=lambda o: o.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return body(builder, *(_spread(context, builder, a, t, vector) for a, t in pairs))

    return vector(*operands), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, with one rounding on machines that can."""
    return _elementwise(lambda builder, *abc: call_llvm(builder, "fmuladd", *abc), a, b, c)


@intrinsic
def exact_fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """With one rounding on every machine, which is slow where there is no such instruction."""
    return _elementwise(lambda builder, *abc: call_llvm(builder, "fma", *abc), a, b, c)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _elementwise(lambda builder, x: call_llvm(builder, "sqrt", x), a)


@intrinsic
def fabs(_: Any, a: Any) -> Any:
    return _elementwise(lambda builder, x: call_llvm(builder, "fabs", x), a)


@intrinsic
def sum_elements(_: Any, a: Any) -> Any:
    """The sum of a Vector's elements, taken half by half, as a Vector of one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            kind, orders = ir.VectorType(_I32, half), (range(half), range(half, 2 * half))
            halves = (ir.Constant(kind, list(order)) for order in orders)
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return value

    return Vector(a.dtype, 1)(a), emit


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Whether a < b in any element."""
    vector = _elementwise(_if_less, a, b)[0].return_type

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        less = builder.fcmp_ordered("<", *(_spread(context, builder, *x, vector) for x in pairs))
        bits = builder.bitcast(less, ir.IntType(vector.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), emit


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, else `otherwise`. NaN is never less."""
    return _elementwise(_if_less, a, b, then, otherwise)


@intrinsic
def convert(_: Any, value: Any, typed: Any) -> Any:
    """Floats, or integers read as signed, as floats of the element type of `typed`."""
    vector = Vector(typed.dtype, value.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = context.get_value_type(vector)
        if isinstance(value.dtype, types.Integer):
            return builder.sitofp(args[0], target)
        return args[0] if value == vector else builder.fpext(args[0], target)

    return vector(value, typed), emit


@intrinsic
def reinterpret(_: Any, value: Any, typed: Any) -> Any:
    """The same bits, read as the element type of `typed`."""
    vector = Vector(typed.dtype, value.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(vector))

    return vector(value, typed), emit


def _define(operation: Any, on_floats: str, on_integers: str) -> None:
    """Give Vectors a Python operator, as the named LLVM instructions."""

    def body(builder: Any, x: Any, y: Any) -> Any:
        name = on_integers if isinstance(x.type.element, ir.IntType) else on_floats
        return getattr(builder, name)(x, y)

    # Numba's `overload` would compile a function for each pair of types.
    @infer_global(operation)
    class _VectorTyping(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            if any(isinstance(operand, Vector) for operand in operands):
                return _elementwise(body, *operands)[0]
            return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _elementwise(body, *signature.args)[1](context, builder, signature, args)

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")


def _in_order(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    if not HAS_AVX512:
        return _if_less(builder, a, b, a, b), _if_less(builder, a, b, b, a)
    # The flags make this one instruction. It returns one of its operands, and the other one is
    # a ^ b ^ low: also one instruction, on ports that a minimum leaves idle. So no NaN is lost.
    low = call_llvm(builder, "minnum", a, b, flags=("nnan", "nsz"))
    size = 64 if isinstance(a.type.element, ir.DoubleType) else 32
    bits = ir.VectorType(ir.IntType(size), a.type.count)
    x, y, z = (builder.bitcast(value, bits) for value in (a, b, low))
    return low, builder.bitcast(builder.xor(builder.xor(x, y), z), a.type)


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    """Set this thread's floating-point mode, and return the one before.

    Fill-in between dead edges underflows float32. On x86 such denormal numbers are slow, so kernels
    run in FLUSH_DENORMALS. Elsewhere they are not, and this does nothing.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _IS_X86:
            return _I32(0)
        before = cgutils.alloca_once(builder, _I32)
        after = cgutils.alloca_once_value(builder, args[0])
        for name, slot in (("stmxcsr", before), ("ldmxcsr", after)):
            kind = ir.FunctionType(ir.VoidType(), [slot.type])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            builder.call(function, [slot])
        return builder.load(before)

    return types.int32(types.int32), emit


def unrolled_sort(count: int, comparators: list[tuple[int, int]]) -> Any:
    """An intrinsic (array, a, b, like) that sorts `count` differences without leaving registers.

    It returns a tuple of Vectors: those from `a` on, less those from `b` on, sorted across the
    tuple separately for each element.
    """

    @intrinsic
    def sorted_differences(_: Any, array: Any, a: Any, b: Any, like: Any) -> Any:
        vector = Vector(array.dtype, like.count)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rows = [_pointer(context, builder, signature, (args[0], i), vector) for i in args[1:3]]
            values = [
                builder.fsub(*(builder.load(builder.gep(r, [_I32(k)]), align=1) for r in rows))
                for k in range(count)
            ]
            for i, j in comparators:
                values[i], values[j] = _in_order(builder, values[i], values[j])
            return context.make_tuple(builder, signature.return_type, values)

        return types.UniTuple(vector, count)(array, types.intp, types.intp, like), emit

    return sorted_differences
