"""The operations of `lanes` as portable LLVM vector code, which LLVM splits to the processor's width."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_Emit = Callable[..., Any]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qvimodels_lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int], second: Any = None) -> Any:
    return builder.shuffle_vector(vector, second or vector, ir.Constant(ir.VectorType(_INT, WIDTH), order))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _INT(0))
    return _shuffled(builder, single, [0] * WIDTH)


def _signature(*kinds: Any) -> Any:
    return _LANES(*(_LANES if kind == _LANES else types.float64 for kind in kinds))


def _generator(emit: _Emit) -> Any:
    return lambda context, builder, signature, values: emit(builder, *(_spread(builder, each) for each in values))


def _unary(emit: _Emit) -> Any:
    return intrinsic(lambda typing, a: (_signature(a), _generator(emit)))


def _binary(emit: _Emit) -> Any:
    """A function of two operands, each lanes or a number."""
    return intrinsic(lambda typing, a, b: (_signature(a, b), _generator(emit)))


def _across(emit: _Emit) -> Any:
    """A function that combines the lanes of one value into a number."""

    def combine(builder: Any, vector: Any) -> Any:
        for half in (4, 2, 1):
            vector = emit(builder, vector, _shuffled(builder, vector, [lane ^ half for lane in range(WIDTH)]))
        return builder.extract_element(vector, _INT(0))

    return intrinsic(lambda typing, a: (types.float64(_LANES), _generator(combine)))


def _arithmetic(name: str) -> _Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _choice(comparison: str) -> _Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _call(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _give_operator(symbol: Any, name: str) -> None:
    @infer_global(symbol)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _signature(*kinds) if _LANES in kinds else None

    for kinds in (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES):
        lower_builtin(symbol, *kinds)(_generator(_arithmetic(name)))


for _symbol, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _give_operator(_symbol, _name)


def _is_set(builder: Any, flags: Any) -> Any:
    return builder.fcmp_ordered("!=", flags, ir.Constant(_VECTOR, None))


def _flags(emit: _Emit) -> Any:
    return _binary(lambda builder, a, b: builder.uitofp(emit(builder, a, b), _VECTOR))


def _words(number: int) -> Any:
    return ir.Constant(_WORDS, [number] * WIDTH)


def _exponent(builder: Any, a: Any) -> Any:
    field = builder.lshr(builder.bitcast(a, _WORDS), _words(52))
    return builder.sitofp(builder.trunc(builder.sub(field, _words(1023)), ir.VectorType(_INT, WIDTH)), _VECTOR)


def _mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _WORDS), _words(2**52 - 1))
    return builder.bitcast(builder.or_(fraction, _words(1023 << 52)), _VECTOR)


filled, exponent, mantissa = _unary(lambda builder, a: a), _unary(_exponent), _unary(_mantissa)
magnitude = _unary(lambda builder, a: _call(builder, "fabs.v8f64", _VECTOR, [a]))
root = _unary(lambda builder, a: _call(builder, "sqrt.v8f64", _VECTOR, [a]))
lesser, greater = _binary(_choice("<")), _binary(_choice(">"))
is_below = _flags(lambda builder, a, b: builder.fcmp_ordered("<", a, b))
is_at_most = _flags(lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
both = _flags(lambda builder, a, b: builder.and_(_is_set(builder, a), _is_set(builder, b)))
either = _flags(lambda builder, a, b: builder.or_(_is_set(builder, a), _is_set(builder, b)))
unless = _flags(lambda builder, a, b: builder.and_(_is_set(builder, a), builder.not_(_is_set(builder, b))))
sum_of, product_of = _across(_arithmetic("fadd")), _across(_arithmetic("fmul"))
least_of, greatest_of = _across(_choice("<")), _across(_choice(">"))


@intrinsic
def where(typing: Any, flags: Any, a: Any, b: Any) -> Any:
    return _signature(flags, a, b), _generator(lambda builder, on, a, b: builder.select(_is_set(builder, on), a, b))


@intrinsic
def any_of(typing: Any, flags: Any) -> Any:
    def emit(builder: Any, on: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(_is_set(builder, on), ir.IntType(WIDTH)))

    return types.boolean(_LANES), _generator(emit)


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    return types.float64(_LANES, types.intp), lambda context, builder, signature, values: builder.extract_element(
        *values
    )


def _is_flat(kind: Any) -> bool:
    return bool(isinstance(kind, types.Array) and (kind.layout, kind.dtype) == ("C", types.float64))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, array).data, [start]), _VECTOR.as_pointer()
    )


def _window(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> tuple[Any, Any, Any]:
    """A pointer to ``row[start]``, whether all the lanes fit in the row, and which of them do."""
    left = builder.sub(context.make_array(kind)(context, builder, row).nitems, start)
    lanes = ir.Constant(ir.VectorType(left.type, WIDTH), list(range(WIDTH)))
    return (
        _pointer(context, builder, kind, row, start),
        builder.icmp_signed(">=", left, left.type(WIDTH)),
        builder.icmp_signed("<", lanes, _spread(builder, left)),
    )


@intrinsic
def take(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=8)

    return (_LANES(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def put(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=8)

    return (types.void(array, types.intp, _LANES), generate) if _is_flat(array) and array.mutable else None


@intrinsic
def load(typing: Any, row: Any, start: Any, beyond: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, inside = _window(context, builder, row, *values[:2])
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(builder.load(pointer, align=8), result)
            with partial:
                arguments = [pointer, _INT(8), inside, _spread(builder, values[2])]
                builder.store(_call(builder, "masked.load.v8f64.p0", _VECTOR, arguments), result)
        return builder.load(result)

    return (_LANES(row, types.intp, types.float64), generate) if _is_flat(row) else None


@intrinsic
def store(typing: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, inside = _window(context, builder, row, *values[:2])
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(values[2], pointer, align=8)
            with partial:
                _call(builder, "masked.store.v8f64.p0", ir.VoidType(), [values[2], pointer, _INT(8), inside])

    return (types.void(row, types.intp, _LANES), generate) if _is_flat(row) and row.mutable else None


@intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, step: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def at(kind: Any, array: Any, first: Any, step: Any, row: int) -> Any:
            return _pointer(context, builder, kind, array, builder.add(first, builder.mul(step, step.type(row))))

        rows = [builder.load(at(source, values[0], values[1], values[2], row), align=8) for row in range(WIDTH)]
        for bit in 1, 2, 4:  # Exchange the off-diagonal squares of this size.
            low = [(j ^ bit) + WIDTH if j & bit else j for j in range(WIDTH)]
            high = [j + WIDTH if j & bit else j ^ bit for j in range(WIDTH)]
            rows = [_shuffled(builder, rows[i & ~bit], high if i & bit else low, rows[i | bit]) for i in range(WIDTH)]
        for row, vector in enumerate(rows):
            builder.store(vector, at(target, values[3], values[4], values[5], row), align=8)

    kinds = source, types.intp, types.intp, target, types.intp, types.intp
    return (types.void(*kinds), generate) if _is_flat(source) and _is_flat(target) else None


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to_read, to_second_level, of_data = _INT(0), _INT(2), _INT(1)
        pointer = _pointer(context, builder, array, *values)
        _call(builder, "prefetch.p0", ir.VoidType(), [pointer, to_read, to_second_level, of_data])

    return (types.void(array, types.intp), generate) if _is_flat(array) else None
