"""How a phase sees an array: as an address and a length.

Numba's own arrays test every index for being negative, and every slice for its bounds. In the
short loops of an elimination, that costs more than the arithmetic. Nothing is tested here.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model


class FlatArray(types.Type):
    """It takes `len`, indices from 0 on, and slices without a step."""

    layout = "C"

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Flat({dtype})")


@register_model(FlatArray)
class _FlatModel(models.StructModel):
    def __init__(self, manager: Any, flat: FlatArray) -> None:
        members = [("data", types.CPointer(flat.dtype)), ("size", types.intp)]
        super().__init__(manager, flat, members)


def make_flat(context: Any, builder: Any, kind: FlatArray, data: Any, size: Any) -> Any:
    flat = context.make_helper(builder, kind)
    flat.data, flat.size = data, size
    return flat._getvalue()


def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Of the element `args[1]` in the array `args[0]`, which may be one of Numba's too."""
    data = context.make_helper(builder, signature.args[0], args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return cgutils.gep_inbounds(builder, data, index)


def _declare(function: Any, result: Any) -> None:
    @infer_global(function)
    class _FlatTyping(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            return result(*operands)(*operands) if isinstance(operands[0], FlatArray) else None


_declare(len, lambda flat: types.intp)
_declare(
    operator.getitem, lambda flat, key: flat if isinstance(key, types.SliceType) else flat.dtype
)
_declare(operator.setitem, lambda flat, key, value: types.void)


@lower_builtin(len, FlatArray)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.make_helper(builder, signature.args[0], args[0]).size


@lower_builtin(operator.getitem, FlatArray, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(address(context, builder, signature, args))


@lower_builtin(operator.setitem, FlatArray, types.Integer, types.Number)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, address(context, builder, signature, args))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, FlatArray, types.SliceType)
def _slice(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Without a stop, the length is not meaningful."""
    flat, key = (
        context.make_helper(builder, *pair) for pair in zip(signature.args, args, strict=True)
    )
    data = cgutils.gep_inbounds(builder, flat.data, key.start)
    return make_flat(context, builder, signature.args[0], data, builder.sub(key.stop, key.start))
