"""Functions of vectors, for use inside kernels."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from distmud.simd.jit import helper, intrinsic
from distmud.simd.tiles import OCTET, WIDTH
from distmud.simd.vector import Pointer, Vector, VectorType, lanewise, splat

LOG2_E = 1.4426950408889634
LN_2 = 0.6931471805599453
LOWEST_EXPONENT = -115.0  # a sum of such powers of two, times a gain, is still no slow denormal
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in a float32's low bits


def _integers(like: Any) -> Any:
    """The LLVM type of as many 32-bit integers as this value has lanes."""
    return ir.VectorType(cgutils.int32_t, like.type.count)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    function = ir.FunctionType(kind, [kind] * len(values))
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), values)


def _filled(value: Any, lanes: int) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return splat(builder, context.cast(builder, values[0], value, types.float32), lanes)

    return VectorType(types.float32, lanes)(value), generate


@intrinsic
def full(_: Any, value: Any) -> Any:
    """A float32 vector of one number."""
    return _filled(value, WIDTH)


@intrinsic
def octet(_: Any, value: Any) -> Any:
    """The same, of OCTET lanes."""
    return _filled(value, OCTET)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on."""
    numbers = ir.VectorType(ir.FloatType(), WIDTH)([float(lane) for lane in range(WIDTH)])
    return VectorType(types.float32)(), lambda *_: numbers


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return lanewise(lambda b, x, y, u, v: b.select(b.fcmp_ordered("<", x, y), u, v), left, right, then, otherwise)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    return lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), left, right)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return lanewise(lambda b, x: _call(b, "sqrt", x), value)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return lanewise(lambda b, x: _call(b, "fabs", x), value)


@intrinsic
def with_sign(_: Any, value: Any, sign: Any) -> Any:
    return lanewise(lambda b, x, y: _call(b, "copysign", x, y), value, sign)


@intrinsic
def sign_bits(_: Any, value: Any) -> Any:
    """Of an octet: the byte whose bit i is the sign bit of lane i."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        integers = _integers(values[0])
        negative = builder.icmp_signed("<", builder.bitcast(values[0], integers), integers(0))
        return builder.bitcast(negative, ir.IntType(OCTET))

    return types.uint8(value), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        total = values[0]
        while (half := total.type.count // 2) > 0:
            picks = ir.VectorType(cgutils.int32_t, half)
            even = builder.shuffle_vector(total, total, picks(list(range(0, 2 * half, 2))))
            odd = builder.shuffle_vector(total, total, picks(list(range(1, 2 * half, 2))))
            total = builder.fadd(even, odd)
        return builder.fpext(builder.extract_element(total, cgutils.int32_t(0)), ir.DoubleType())

    return types.float64(value), generate


@intrinsic
def complex_sum(_: Any, real: Any, imaginary: Any) -> Any:
    """Of all lanes. Both parts are summed in one vector, which takes a third of the time of two `lane_sum`s."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def picked(left: Any, right: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(cgutils.int32_t, len(lanes))(lanes))

        half = WIDTH // 2
        in_turn = [lane + part * WIDTH for lane in range(half) for part in range(2)]
        total = builder.fadd(
            picked(values[0], values[1], in_turn), picked(values[0], values[1], [lane + half for lane in in_turn])
        )
        while half > 1:
            total = builder.fadd(
                picked(total, total, list(range(half))), picked(total, total, list(range(half, 2 * half)))
            )
            half //= 2
        result = context.make_complex(builder, signature.return_type)
        result.real = builder.extract_element(total, cgutils.int32_t(0))
        result.imag = builder.extract_element(total, cgutils.int32_t(1))
        return result._getvalue()

    return types.complex64(real, imaginary), generate


@intrinsic
def where_set(_: Any, bits: Any, value: Any) -> Any:
    """`value` in lane i where bit i is set, and 0 elsewhere."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        lanes = splat(builder, builder.zext(values[0], cgutils.int32_t), value.lanes)
        place = _integers(lanes)([1 << lane for lane in range(value.lanes)])
        return builder.select(
            builder.icmp_signed("==", builder.and_(lanes, place), place), values[1], values[1].type(0)
        )

    return value(types.uint8, value), generate


@intrinsic
def _scaled(_: Any, value: Any, rounded: Any) -> Any:
    """value · 2^n, for the n in the low bits of `rounded`."""

    def emit(builder: Any, x: Any, n: Any) -> Any:
        exponent = builder.shl(builder.bitcast(n, _integers(x)), _integers(x)(23))
        return builder.bitcast(builder.add(builder.bitcast(x, _integers(x)), exponent), x.type)

    return lanewise(emit, value, rounded)


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """The n that brings value / 2^n between √½ and √2."""

    def emit(builder: Any, x: Any) -> Any:
        above = builder.sub(builder.bitcast(x, _integers(x)), _integers(x)(0x3F3504F3))
        return builder.sitofp(builder.ashr(above, _integers(x)(23)), x.type)

    return lanewise(emit, value)


@helper
def nearest(value: Vector) -> Vector:
    return (value + _ROUNDER) - _ROUNDER


@helper
def small_exp2(power: Vector) -> Vector:
    """2^power within ±½, to 3e-6: a minimax polynomial."""
    return (((0.009582853 * power + 0.055906425) * power + 0.24024099) * power + 0.69312419) * power + 1.0


@helper
def exp2(power: Vector) -> Vector:
    """2^power for power ≤ 0, and at least 2^LOWEST_EXPONENT."""
    power = maximum(power, LOWEST_EXPONENT)
    rounded = power + _ROUNDER
    rest = power - (rounded - _ROUNDER)
    return _scaled(small_exp2(rest), rounded)


@helper
def rough_half_power(cost: Vector) -> Vector:
    """2^−cost for 0 ≤ cost ≤ 115, to 1e-4: enough for the moments of a Gaussian approximation."""
    rounded = _ROUNDER - cost
    rest = (_ROUNDER - rounded) - cost
    return _scaled(((0.05500893 * rest + 0.24221097) * rest + 0.69328293) * rest + 1.0, rounded)


@helper
def soft_sign(llr: Vector) -> Vector:
    """tanh(llr / 2), the mean of a bit's sign, to 3e-4. e^|llr| is the eighth power of a short series."""
    size = minimum(magnitude(llr), 40.0)
    odds = ((size * 3.75e-4 + 1 / 128) * size + 1 / 8) * size + 1.0
    odds *= odds
    odds *= odds
    return with_sign(1.0 - 2.0 / (odds * odds + 1.0), llr)


@helper
def small_log(value: Vector) -> Vector:
    """The natural logarithm between √½ and √2, by the series of 2·atanh."""
    ratio = (value - 1.0) / (value + 1.0)
    square = ratio * ratio
    return ratio * (((2 / 7 * square + 2 / 5) * square + 2 / 3) * square + 2.0)


@helper
def log(value: Vector) -> Vector:
    """The natural logarithm of a positive number."""
    exponent = _exponent(value)
    return exponent * LN_2 + small_log(_scaled(value, _ROUNDER - exponent))


@helper
def cos_sin(turns: Vector) -> tuple[Vector, Vector]:
    """Of an angle in whole turns, to 2e-6: short series at a quarter of the angle, doubled twice."""
    angle = (turns - nearest(turns)) * (math.pi / 2)
    square = angle * angle
    sin = angle * (((square * (-1 / 5040) + 1 / 120) * square - 1 / 6) * square + 1.0)
    cos = (((square * (1 / 40320) - 1 / 720) * square + 1 / 24) * square - 0.5) * square + 1.0
    for _ in range(2):
        cos, sin = cos * cos - sin * sin, 2.0 * sin * cos
    return cos, sin


@helper
def times(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    """(a + jb) · (c + jd)."""
    return a * c - b * d, a * d + b * c


@helper
def times_conjugate(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    """(a + jb) · (c − jd)."""
    return a * c + b * d, b * c - a * d


@helper
def largest(values: Pointer, count: int) -> Vector:
    best = values[0]
    for index in range(1, count):
        best = maximum(best, values[index])
    return best


@helper
def exponentiate(logs: Pointer, weights: Pointer, count: int) -> Vector:
    """Write exp(logs), scaled so that the largest is 1, and return their sum."""
    best = largest(logs, count)
    total = full(0.0)
    for index in range(count):
        weights[index] = exp2((logs[index] - best) * LOG2_E)
        total += weights[index]
    return total
