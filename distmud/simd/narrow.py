"""A Numba type for LANES 16-bit integers. An array of them has LANES as its last axis, and is indexed flat."""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from distmud.simd.jit import intrinsic
from distmud.simd.tiles import WIDTH

LANES = 2 * WIDTH
Narrow: TypeAlias = Any

_SHORT = ir.IntType(16)
_LANES = ir.VectorType(_SHORT, LANES)


class _NarrowType(types.Type):
    """What Numba calls a vector of them."""

    pass


_NARROW = _NarrowType("narrow")
register_model(_NarrowType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _operation(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Integers among the operands go into every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def spread(kind: Any, value: Any) -> Any:
            scalar = context.cast(builder, value, kind, types.int16)
            first = builder.insert_element(_LANES(ir.Undefined), scalar, cgutils.int32_t(0))
            return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(0))

        pairs = zip(kinds, values, strict=True)
        return emit(builder, *(value if kind == _NARROW else spread(kind, value) for kind, value in pairs))

    return _NARROW(*kinds), generate


def _binary(emit: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(lambda _, left, right: _operation(emit, left, right))


def _floored_difference(builder: Any, left: Any, right: Any) -> Any:
    kind = ir.FunctionType(_LANES, [_LANES, _LANES])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.usub.sat.v{LANES}i16"), [left, right]
    )


add = _binary(lambda b, x, y: b.add(x, y))
subtract = _binary(lambda b, x, y: b.sub(x, y))
excess = _binary(_floored_difference)  # max(x − y, 0), of numbers that are not negative
lesser = _binary(lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y))
greater = _binary(lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y))
xor = _binary(lambda b, x, y: b.xor(x, y))
either = _binary(lambda b, x, y: b.or_(x, y))
both = _binary(lambda b, x, y: b.and_(x, y))
shifted_with_sign = _binary(lambda b, x, y: b.ashr(x, y))
shifted = _binary(lambda b, x, y: b.lshr(x, y))
signed = _binary(lambda b, x, y: b.sub(b.xor(x, b.ashr(y, _LANES(15))), b.ashr(y, _LANES(15))))  # −x where y < 0


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _operation(lambda b, x: b.select(b.icmp_signed("<", x, _LANES(0)), b.sub(_LANES(0), x), x), value)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _operation(lambda _, x: x, value)


@intrinsic
def if_equal(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return _operation(lambda b, x, y, u, v: b.select(b.icmp_signed("==", x, y), u, v), left, right, then, otherwise)


@intrinsic
def negatives(_: Any, value: Any) -> Any:
    """An integer whose bit i is set where lane i is negative."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.icmp_signed("<", values[0], _LANES(0)), ir.IntType(LANES)), ir.IntType(64)
        )

    return types.int64(value), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(start, _LANES.as_pointer()), [offset], inbounds=True)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _NARROW(array, index), lambda *call: call[1].load(_address(*call), align=2)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=2)

    return types.none(array, index, value), generate
