"""Float64 vectors, for sums of products whose range float32 cannot hold."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from distmud.simd.functions import LN_2, maximum, nearest, small_exp2, small_log
from distmud.simd.jit import helper, intrinsic
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Vector, VectorType

_INT32 = ir.VectorType(cgutils.int32_t, WIDTH)
_INT64 = ir.VectorType(ir.IntType(64), WIDTH)
_FLOAT32 = ir.VectorType(ir.FloatType(), WIDTH)
_FLOAT64 = ir.VectorType(ir.DoubleType(), WIDTH)


@intrinsic
def _widened(_: Any, value: Any, exponent: Any) -> Any:
    """value · 2^exponent."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        shift = builder.shl(builder.sext(builder.fptosi(values[1], _INT32), _INT64), _INT64(52))
        return builder.bitcast(
            builder.add(builder.bitcast(builder.fpext(values[0], _FLOAT64), _INT64), shift), _FLOAT64
        )

    return VectorType(types.float64)(value, exponent), generate


def _above_root_half(builder: Any, value: Any) -> Any:
    """The upper 32 bits of each float64, less those of √½."""
    upper = builder.trunc(builder.lshr(builder.bitcast(value, _INT64), _INT64(32)), _INT32)
    return builder.sub(upper, _INT32(0x3FE6A09E))


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """The n that brings value / 2^n between √½ and √2."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.sitofp(builder.ashr(_above_root_half(builder, values[0]), _INT32(20)), _FLOAT32)

    return VectorType(types.float32)(value), generate


@intrinsic
def _mantissa(_: Any, value: Any) -> Any:
    """value / 2^n, to 20 bits."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        fraction = builder.and_(_above_root_half(builder, values[0]), _INT32(0xFFFFF))
        return builder.bitcast(builder.add(builder.shl(fraction, _INT32(3)), _INT32(0x3F3504F0)), _FLOAT32)

    return VectorType(types.float32)(value), generate


@helper
def wide_exp2(power: Vector, lowest: float) -> Vector:
    """2^power as float64, for float32 power ≤ 0, and at least 2^lowest."""
    power = maximum(power, lowest)
    whole = nearest(power)
    return _widened(small_exp2(power - whole), whole)


@helper
def wide_log(value: Vector) -> Vector:
    """The natural logarithm of a positive float64, as float32."""
    return _exponent(value) * LN_2 + small_log(_mantissa(value))
