"""Float64 vectors, for sums of products whose range float32 cannot hold."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from distmud.simd.functions import LN_2, exp2, log, maximum, nearest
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


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        biased = builder.trunc(builder.lshr(builder.bitcast(values[0], _INT64), _INT64(52)), _INT32)
        return builder.sitofp(builder.sub(biased, _INT32(1023)), _FLOAT32)

    return VectorType(types.float32)(value), generate


@intrinsic
def _mantissa(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        top = builder.trunc(builder.lshr(builder.bitcast(values[0], _INT64), _INT64(29)), _INT32)
        return builder.bitcast(builder.or_(builder.and_(top, _INT32(0x7FFFFF)), _INT32(0x3F800000)), _FLOAT32)

    return VectorType(types.float32)(value), generate


@helper
def wide_exp2(power: Vector, lowest: float) -> Vector:
    """2^power as float64, for float32 power ≤ 0, and at least 2^lowest."""
    power = maximum(power, lowest)
    whole = nearest(power)
    return _widened(exp2(power - whole), whole)


@helper
def wide_log(value: Vector) -> Vector:
    """The natural logarithm of a positive float64, as float32."""
    return _exponent(value) * LN_2 + log(_mantissa(value))
