"""Eight doubles as one value, for the few loops that every sweep spends its time in.

Left to itself, LLVM vectorises in strides of up to 32 and leaves minima and maxima scalar, so a row of
16 subchannels would run in the slow remainder loop. These operations are portable LLVM vector code,
which it splits to whatever width the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_Emit = Callable[[Any, Any, Any], Any]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qvimodels_lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, WIDTH), order))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _INT(0))
    return _shuffled(builder, single, [0] * WIDTH)


def _operand(kind: Any) -> Any:
    return _LANES if kind == _LANES else types.float64


def _elementwise(emit: _Emit) -> Any:
    """A function of two operands, each lanes or a number."""

    @intrinsic
    def function(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_spread(builder, value) for value in values))

        return _LANES(_operand(a), _operand(b)), generate

    return function


def _across(emit: _Emit) -> Any:
    """A function that combines the lanes of one value into a number."""

    @intrinsic
    def function(typing: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = values[0]
            for half in (4, 2, 1):
                vector = emit(builder, vector, _shuffled(builder, vector, [lane ^ half for lane in range(WIDTH)]))
            return builder.extract_element(vector, _INT(0))

        return types.float64(_LANES), generate

    return function


def _arithmetic(name: str) -> _Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _choice(comparison: str) -> _Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _give_operator(symbol: Any, name: str) -> None:
    function = _elementwise(_arithmetic(name))

    @overload(symbol, jit_options={"forceinline": True})
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba wants this signature to equal the lambda's.
        return (lambda a, b: function(a, b)) if _LANES in (a, b) else None


for _symbol, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _give_operator(_symbol, _name)

lesser, greater = _elementwise(_choice("<")), _elementwise(_choice(">"))
is_below = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _VECTOR))
sum_of, product_of = _across(_arithmetic("fadd")), _across(_arithmetic("fmul"))
least_of, greatest_of = _across(_choice("<")), _across(_choice(">"))


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, values: _spread(builder, values[0])


def _window(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> tuple[Any, Any, Any]:
    """A pointer to ``row[start]``, whether all the lanes fit in the row, and which of them do."""
    array = context.make_array(kind)(context, builder, row)
    left = builder.sub(builder.extract_value(array.shape, 0), start)
    lanes = ir.Constant(ir.VectorType(left.type, WIDTH), list(range(WIDTH)))
    pointer = builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer())
    return (
        pointer,
        builder.icmp_signed(">=", left, left.type(WIDTH)),
        builder.icmp_signed("<", lanes, _spread(builder, left)),
    )


def _masked(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v8f64.p0"), values)


def _is_row(kind: Any) -> bool:
    return bool(isinstance(kind, types.Array) and (kind.ndim, kind.layout, kind.dtype) == (1, "C", types.float64))


@intrinsic
def load(typing: Any, row: Any, start: Any, beyond: Any) -> Any:
    """``row[start : start + 8]``, with ``beyond`` in the lanes past the end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, inside = _window(context, builder, row, *values[:2])
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(builder.load(pointer, align=8), result)
            with partial:
                builder.store(
                    _masked(builder, "load", _VECTOR, [pointer, _INT(8), inside, _spread(builder, values[2])]), result
                )
        return builder.load(result)

    return (_LANES(row, types.intp, types.float64), generate) if _is_row(row) else None


@intrinsic
def store(typing: Any, row: Any, start: Any, value: Any) -> Any:
    """Write the lanes that fit to ``row[start:]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, inside = _window(context, builder, row, *values[:2])
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(values[2], pointer, align=8)
            with partial:
                _masked(builder, "store", ir.VoidType(), [values[2], pointer, _INT(8), inside])

    return (types.void(row, types.intp, _LANES), generate) if _is_row(row) and row.mutable else None
