"""A Numba type for a vector of floats, and pointers to such vectors. Most have WIDTH lanes.

LLVM's loop vectoriser gives up on nested loops of unknown depth, so the kernels state their vectors outright.
LLVM then maps them to whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from distmud.simd.jit import intrinsic
from distmud.simd.tiles import OCTET, WIDTH

# What mypy sees of the two Numba types.
Vector: TypeAlias = Any
Pointer: TypeAlias = Any


class VectorType(types.Type):
    """So many numbers of one `dtype`."""

    def __init__(self, dtype: Any, lanes: int = WIDTH) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"vector({dtype}, {lanes})")


class PointerType(types.Type):
    """Points at vectors or, if `shared`, at scalars that are loaded into every lane."""

    def __init__(self, dtype: Any, shared: bool, lanes: int = WIDTH) -> None:
        self.dtype = dtype
        self.shared = shared
        self.lanes = lanes
        super().__init__(f"pointer({dtype}, {shared}, {lanes})")


def _element(kind: Any) -> Any:
    return ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType()


def _vector(kind: Any) -> Any:
    return ir.VectorType(_element(kind), kind.lanes)


def _address(kind: Any) -> Any:
    return (_element(kind) if kind.shared else _vector(kind)).as_pointer()


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))
register_model(PointerType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _address(kind)))


def splat(builder: Any, scalar: Any, lanes: int) -> Any:
    """The same number in every lane."""
    undefined = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(undefined, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), 0))


def lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation on vectors and numbers; the numbers go into every lane."""
    result = next(kind for kind in kinds if isinstance(kind, VectorType))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        operands = [
            value if kind == result else splat(builder, context.cast(builder, value, kind, result.dtype), result.lanes)
            for kind, value in zip(kinds, values, strict=True)
        ]
        return emit(builder, *operands)

    return result(*kinds), generate


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # Fusing a multiply and an add is the only licence that LLVM gets: sums keep their order.
        return getattr(builder, instruction)(left, right, flags=["contract"])

    def typer(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, VectorType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, generate = lanewise(emit, *signature.args)
        return generate(context, builder, signature, values)

    for function in operators:
        type_callable(function)(lambda _: typer)
        for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(function, *pair)(lower)


def _define_access(function: Any, result: Callable[[Any], Any], use: Callable[..., Any], *more: Any) -> None:
    """An operation on a pointer and an index. `result` gives its type from the pointer's."""

    def reading(kind: Any, index: Any) -> Any:
        return result(kind) if isinstance(kind, PointerType) else None

    def writing(kind: Any, index: Any, value: Any) -> Any:
        return reading(kind, index)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = context.cast(builder, values[1], signature.args[1], types.intp)
        address = builder.gep(values[0], [offset], inbounds=True)
        return use(builder, signature.args[0], address, *values[2:])

    type_callable(function)(lambda _: writing if more else reading)
    lower_builtin(function, PointerType, types.Integer, *more)(lower)


def _load(builder: Any, kind: Any, address: Any) -> Any:
    value = builder.load(address, align=4)
    return splat(builder, value, kind.lanes) if kind.shared else value


def _store(builder: Any, _: Any, address: Any, value: Any) -> None:
    builder.store(value, address, align=4)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
_define_access(operator.add, lambda kind: kind, lambda _, __, address: address)
_define_access(operator.getitem, lambda kind: VectorType(kind.dtype, kind.lanes), _load)
_define_access(operator.setitem, lambda _: types.none, _store, VectorType)


@intrinsic
def pointer(_: Any, array: Any, tile: Any) -> Any:
    """The start of one tile of a C-ordered array. A flat array is the same for every tile and lane."""
    kind = PointerType(array.dtype, shared=array.ndim == 1)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        record = context.make_array(array)(context, builder, values[0])
        start = builder.bitcast(record.data, cgutils.voidptr_t)
        if not kind.shared:
            index = context.cast(builder, values[1], tile, types.intp)
            start = builder.gep(start, [builder.mul(index, builder.extract_value(record.strides, 0))])
        return builder.bitcast(start, _address(kind))

    return (kind(array, tile), generate) if array.layout == "C" else None


@intrinsic
def window(_: Any, array: Any, offset: Any) -> Any:
    """Vectors of consecutive items of an array, from any item on."""
    kind = PointerType(array.dtype, shared=False)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        first = builder.gep(start, [context.cast(builder, values[1], offset, types.intp)])
        return builder.bitcast(first, _address(kind))

    return kind(array, offset), generate


@intrinsic
def octets(_: Any, array: Any) -> Any:
    """An array as vectors of OCTET consecutive items."""
    kind = PointerType(array.dtype, shared=False, lanes=OCTET)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _address(kind))

    return kind(array), generate


@intrinsic
def local(_: Any, size: Any) -> Any:
    """Room for one float32 vector per item of the tuple `size`, which LLVM can keep in registers."""
    kind = PointerType(types.float32, shared=False)
    return kind(size), lambda _, builder, *__: cgutils.alloca_once(builder, _vector(kind), size=len(size))
