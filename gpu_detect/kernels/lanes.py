"""Explicit SIMD for Numba code: values of `WIDTH` float lanes, with + - * and abs.

LLVM vectorises long loops well, but leaves a sum over one short block scalar. These few
operations state the vectors outright, and LLVM maps them to whatever the processor has.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(list(order)))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, args[0]).data
    vector = context.get_value_type(Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


def _is_row(array: Any) -> bool:
    return array.ndim == 1 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH], which must lie within the array's buffer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=1)

    return (Lanes(array.dtype)(array, types.intp), emit) if _is_row(array) else None


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=1)

    return (types.void(array, types.intp, Lanes(array.dtype)), emit) if _is_row(array) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = context.get_value_type(signature.return_type)(None)
        return _shuffle(
            builder, builder.insert_element(empty, args[0], _INT(0)), empty, [0] * WIDTH
        )

    return Lanes(value)(value), emit


@intrinsic
def narrow(typing: Any, values: Any) -> Any:
    """From float64 lanes to float32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fptrunc(args[0], context.get_value_type(signature.return_type))

    return Lanes(types.float32)(Lanes(types.float64)), emit


@intrinsic
def delayed(typing: Any, earlier: Any, later: Any) -> Any:
    """The last lane of `earlier`, then all but the last of `later`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[1], range(WIDTH - 1, 2 * WIDTH - 1))

    return later(later, later), emit


@intrinsic
def evens(typing: Any, earlier: Any, later: Any) -> Any:
    """Every second lane of the two, from the first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[1], range(0, 2 * WIDTH, 2))

    return later(later, later), emit


@intrinsic
def lanes_above(typing: Any, values: Any, limits: Any) -> Any:
    """An integer with a bit set for each lane that is above its limit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(WIDTH))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(values, values), emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _choice(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _pairwise(function: Any, combine: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)
    lower_builtin(function, Lanes, Lanes)(lambda _, builder, __, args: combine(builder, *args))


def _across(combine: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        while (half := vector.type.count // 2) > 0:
            low = _shuffle(builder, vector, vector, range(half))
            vector = combine(builder, low, _shuffle(builder, vector, vector, range(half, 2 * half)))
        return builder.extract_element(vector, _INT(0))

    return intrinsic(lambda typing, values: (values.dtype(values), emit))


_pairwise(operator.add, _arithmetic("fadd"))
_pairwise(operator.sub, _arithmetic("fsub"))
_pairwise(operator.mul, _arithmetic("fmul"))
_pairwise(max, _choice(">"))
_pairwise(min, _choice("<"))
first_lane = _across(lambda builder, a, b: a)
total = _across(_arithmetic("fadd"))
largest = _across(_choice(">"))
type_callable(abs)(lambda _: lambda a: a if isinstance(a, Lanes) else None)


@lower_builtin(abs, Lanes)
def _absolute(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector, name = args[0].type, f"llvm.fabs.v{WIDTH}f{signature.args[0].dtype.bitwidth}"
    kind = ir.FunctionType(vector, [vector])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)
