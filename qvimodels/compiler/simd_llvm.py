"""The operations of `simd` as portable LLVM vector code, which LLVM splits to the processor's width."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)  # the same bits, as integers
_INT = ir.IntType(32)
_ALIGNMENT = 8  # bytes: a vector may begin at any double

# The layout of an IEEE 754 double.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023

_Emit = Callable[..., Any]  # takes LLVM's builder and vectors, adds instructions, and returns their result


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qvimodels_simd")


_SIMD = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int], second: Any = None) -> Any:
    """The elements that ``order`` names. Those of ``second`` are numbered from WIDTH."""
    return builder.shuffle_vector(vector, second or vector, ir.Constant(ir.VectorType(_INT, WIDTH), order))


def _broadcast(builder: Any, value: Any) -> Any:
    """A number in every element. A vector passes through."""
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _INT(0))
    return _shuffled(builder, single, [0] * WIDTH)


def _signature(*kinds: Any) -> Any:
    """That of a function that returns a vector, and whose other operands than vectors are cast to doubles."""
    return _SIMD(*(_SIMD if kind == _SIMD else types.float64 for kind in kinds))


def _generator(emit: _Emit) -> Any:
    """``emit`` as the code generator that Numba expects, with numbers broadcast to vectors."""
    return lambda context, builder, signature, values: emit(builder, *(_broadcast(builder, each) for each in values))


def _unary(emit: _Emit) -> Any:
    return intrinsic(lambda typing, a: (_signature(a), _generator(emit)))


def _binary(emit: _Emit) -> Any:
    """A function of two operands, each a vector or a number."""
    return intrinsic(lambda typing, a, b: (_signature(a, b), _generator(emit)))


def _reduction(emit: _Emit) -> Any:
    """A function that combines the elements of one vector into a number, by halving."""

    def combine(builder: Any, vector: Any) -> Any:
        for half in (4, 2, 1):
            vector = emit(builder, vector, _shuffled(builder, vector, [slot ^ half for slot in range(WIDTH)]))
        return builder.extract_element(vector, _INT(0))

    return intrinsic(lambda typing, a: (types.float64(_SIMD), _generator(combine)))


def _arithmetic(name: str) -> _Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _choice(comparison: str) -> _Emit:
    """``a if a <comparison> b else b``."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _call(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _define_operator(symbol: Any, name: str) -> None:
    """Let the Python operator ``symbol`` stand for the LLVM instruction ``name`` wherever an operand is a vector."""

    @infer_global(symbol)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _signature(*kinds) if _SIMD in kinds else None

    for kinds in (_SIMD, _SIMD), (_SIMD, types.float64), (types.float64, _SIMD):
        lower_builtin(symbol, *kinds)(_generator(_arithmetic(name)))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _is_set(builder: Any, flags: Any) -> Any:
    return builder.fcmp_ordered("!=", flags, ir.Constant(_VECTOR, None))


def _flags(emit: _Emit) -> Any:
    """A function of two operands whose true and false become 1.0 and 0.0."""
    return _binary(lambda builder, a, b: builder.uitofp(emit(builder, a, b), _VECTOR))


def _words(number: int) -> Any:
    return ir.Constant(_WORDS, [number] * WIDTH)


def _exponent(builder: Any, a: Any) -> Any:
    field = builder.lshr(builder.bitcast(a, _WORDS), _words(_FRACTION_BITS))
    return builder.sitofp(
        builder.trunc(builder.sub(field, _words(_EXPONENT_BIAS)), ir.VectorType(_INT, WIDTH)), _VECTOR
    )


def _mantissa(builder: Any, a: Any) -> Any:
    fraction = builder.and_(builder.bitcast(a, _WORDS), _words(2**_FRACTION_BITS - 1))
    return builder.bitcast(builder.or_(fraction, _words(_EXPONENT_BIAS << _FRACTION_BITS)), _VECTOR)


filled = _unary(lambda builder, a: a)
exponent = _unary(_exponent)
mantissa = _unary(_mantissa)
magnitude = _unary(lambda builder, a: _call(builder, "fabs.v8f64", _VECTOR, [a]))
root = _unary(lambda builder, a: _call(builder, "sqrt.v8f64", _VECTOR, [a]))
lesser = _binary(_choice("<"))
greater = _binary(_choice(">"))
is_below = _flags(lambda builder, a, b: builder.fcmp_ordered("<", a, b))
is_at_most = _flags(lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
both = _flags(lambda builder, a, b: builder.and_(_is_set(builder, a), _is_set(builder, b)))
either = _flags(lambda builder, a, b: builder.or_(_is_set(builder, a), _is_set(builder, b)))
unless = _flags(lambda builder, a, b: builder.and_(_is_set(builder, a), builder.not_(_is_set(builder, b))))
sum_of = _reduction(_arithmetic("fadd"))
product_of = _reduction(_arithmetic("fmul"))
least_of = _reduction(_choice("<"))
greatest_of = _reduction(_choice(">"))


@intrinsic
def where(typing: Any, flags: Any, a: Any, b: Any) -> Any:
    return _signature(flags, a, b), _generator(lambda builder, on, a, b: builder.select(_is_set(builder, on), a, b))


@intrinsic
def any_of(typing: Any, flags: Any) -> Any:
    def emit(builder: Any, on: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(_is_set(builder, on), ir.IntType(WIDTH)))

    return types.boolean(_SIMD), _generator(emit)


@intrinsic
def in_slot(typing: Any, value: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_SIMD, types.intp), generate


def _is_flat(kind: Any) -> bool:
    return bool(isinstance(kind, types.Array) and (kind.layout, kind.dtype) == ("C", types.float64))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [start]), _VECTOR.as_pointer())


def _window(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> tuple[Any, Any, Any]:
    """A pointer to ``row[start]``, whether all the elements fit in the row, and which of them do."""
    left = builder.sub(context.make_array(kind)(context, builder, row).nitems, start)
    slots = ir.Constant(ir.VectorType(left.type, WIDTH), list(range(WIDTH)))
    pointer = _pointer(context, builder, kind, row, start)
    whole = builder.icmp_signed(">=", left, left.type(WIDTH))
    inside = builder.icmp_signed("<", slots, _broadcast(builder, left))
    return pointer, whole, inside


@intrinsic
def take(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=_ALIGNMENT)

    return (_SIMD(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def put(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, first, vector = values
        builder.store(vector, _pointer(context, builder, array, entries, first), align=_ALIGNMENT)

    return (types.void(array, types.intp, _SIMD), generate) if _is_flat(array) and array.mutable else None


@intrinsic
def load(typing: Any, row: Any, start: Any, beyond: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, first, filler = values
        pointer, whole, inside = _window(context, builder, row, entries, first)
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(builder.load(pointer, align=_ALIGNMENT), result)
            with partial:
                arguments = [pointer, _INT(_ALIGNMENT), inside, _broadcast(builder, filler)]
                builder.store(_call(builder, "masked.load.v8f64.p0", _VECTOR, arguments), result)
        return builder.load(result)

    return (_SIMD(row, types.intp, types.float64), generate) if _is_flat(row) else None


@intrinsic
def store(typing: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, first, vector = values
        pointer, whole, inside = _window(context, builder, row, entries, first)
        with builder.if_else(whole, likely=True) as (plain, partial):
            with plain:
                builder.store(vector, pointer, align=_ALIGNMENT)
            with partial:
                _call(builder, "masked.store.v8f64.p0", ir.VoidType(), [vector, pointer, _INT(_ALIGNMENT), inside])

    return (types.void(row, types.intp, _SIMD), generate) if _is_flat(row) and row.mutable else None


@intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, step: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def at(kind: Any, row: int, array: Any, first: Any, step: Any) -> Any:
            return _pointer(context, builder, kind, array, builder.add(first, builder.mul(step, step.type(row))))

        reading = values[:3]
        writing = values[3:]
        rows = [builder.load(at(source, row, *reading), align=_ALIGNMENT) for row in range(WIDTH)]
        for bit in 1, 2, 4:  # Exchange the off-diagonal squares of this size.
            low = [(j ^ bit) + WIDTH if j & bit else j for j in range(WIDTH)]
            high = [j + WIDTH if j & bit else j ^ bit for j in range(WIDTH)]
            rows = [_shuffled(builder, rows[i & ~bit], high if i & bit else low, rows[i | bit]) for i in range(WIDTH)]
        for row, vector in enumerate(rows):
            builder.store(vector, at(target, row, *writing), align=_ALIGNMENT)

    kinds = source, types.intp, types.intp, target, types.intp, types.intp
    return (types.void(*kinds), generate) if _is_flat(source) and _is_flat(target) else None


@intrinsic
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        to_read = _INT(0)
        to_second_level = _INT(2)
        of_data = _INT(1)
        pointer = _pointer(context, builder, array, *values)
        _call(builder, "prefetch.p0", ir.VoidType(), [pointer, to_read, to_second_level, of_data])

    return (types.void(array, types.intp), generate) if _is_flat(array) else None
