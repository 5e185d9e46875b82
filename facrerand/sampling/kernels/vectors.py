"""SIMD vectors of LANES numbers, for rows of covariates.

numba cannot keep a short vector in a register across a loop, so a few LLVM operations are exposed
here. LLVM lowers them on every processor, whatever its vector width. Offsets are flat positions in
contiguous arrays.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
INT32 = ir.IntType(32)


class Vector(numba.types.Type):
    def __init__(self, element: Any, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


_INTEGERS, _FLOATS = Vector(numba.int32), Vector(numba.float64)


def has_feature(name: str) -> bool:
    """Whether the processor that numba compiles for has it. numba's cache tells processors apart in the same way."""
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def register_bits() -> int:
    return 512 if has_feature("avx512f") else 256 if has_feature("avx") else 128


def address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int = LANES) -> Any:
    start = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
    return builder.bitcast(start, ir.VectorType(context.get_value_type(array_type.dtype), lanes).as_pointer())


def pick(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes)))


def spread(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return pick(builder, builder.insert_element(empty, value, INT32(0)), [0] * lanes)


def fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        vector = combine(pick(builder, vector, range(half)), pick(builder, vector, range(half, 2 * half)))
    return builder.extract_element(vector, INT32(0))


def define_operator(vector: Vector, operations: Sequence[Any], instruction: str, **options: Any) -> None:
    """Let kernels write these operations between a vector and another, or a number that stands for all the lanes."""

    def result_type(left: Any, right: Any) -> Any:
        return vector if left == vector and right in (vector, vector.element) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        right = args[1] if args[1].type == args[0].type else spread(builder, args[1], vector.lanes)
        return getattr(builder, instruction)(args[0], right, **options)

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        for right_type in (vector, vector.element):
            lower_builtin(operation, vector, right_type)(build)


def zeros_of(vector: Vector) -> Any:
    """An operation that gives such a vector of zeros."""

    @intrinsic
    def zeros(_: Any) -> Any:
        return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), None)

    return zeros


def load_of(lanes: int) -> Any:
    """An operation that reads this many of an array's numbers into a vector."""

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(address(context, builder, array, args[0], args[1], lanes), align=1)

        return Vector(array.dtype, lanes)(array, numba.int64), build

    return load


integer_zeros, zeros, load = zeros_of(_INTEGERS), zeros_of(_FLOATS), load_of(LANES)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, array, args[0], args[1], vector.lanes), align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, Vector(array.dtype, vector.lanes)), build


@intrinsic
def add_scaled(_: Any, total: Any, vector: Any, factor: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], builder.fmul(args[1], spread(builder, args[2], LANES)))

    return _FLOATS(_FLOATS, _FLOATS, numba.float64), build


@intrinsic
def add_squares(_: Any, total: Any, vector: Any, weights: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], builder.fmul(builder.fmul(args[1], args[1]), args[2]))

    return _FLOATS(_FLOATS, _FLOATS, _FLOATS), build


@intrinsic
def sum_of_lanes(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return fold(builder, args[0], builder.fadd if vector.element == numba.float64 else builder.add)

    return vector.element(vector), build


@intrinsic
def positive_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes that are above zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(args[0].type, None)
        return fold(builder, builder.select(builder.fcmp_ordered(">", args[0], zero), args[0], zero), builder.fadd)

    return numba.float64(_FLOATS), build


@intrinsic
def add_integers(_: Any, total: Any, array: Any, offset: Any) -> Any:
    """`total` plus a row of 16-bit integers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = builder.load(address(context, builder, array, *args[1:]), align=1)
        return builder.add(args[0], builder.sext(row, args[0].type))

    return _INTEGERS(_INTEGERS, array, numba.int64), build


@intrinsic
def add_rows(_: Any, total: Any, array: Any, firsts: Any, picks: Any) -> Any:
    """`total` plus rows `firsts[i] + picks[i]`, whose own sum must fit in 16 bits. `firsts` is a tuple."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        listed, rows = context.make_array(picks)(context, builder, args[3]).data, []
        for step, first in enumerate(cgutils.unpack_tuple(builder, args[2])):
            row = builder.add(first, builder.zext(builder.load(builder.gep(listed, [INT32(step)])), first.type))
            offset = builder.mul(row, row.type(LANES))
            rows.append(builder.load(address(context, builder, array, args[1], offset), align=1))
        return builder.add(args[0], builder.sext(functools.reduce(builder.add, rows), args[0].type))

    return _INTEGERS(_INTEGERS, array, firsts, picks), build


@intrinsic
def as_floats(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(args[0], context.get_value_type(_FLOATS))

    return _FLOATS(_INTEGERS), build


def aligned_zeros(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned(values: np.ndarray, lanes: int = LANES) -> np.ndarray:
    """A copy whose rows are padded with zeros to whole vectors, and that starts on a cache line."""
    copy = aligned_zeros(*values.shape[:-1], padded(values.shape[-1], lanes), dtype=values.dtype)
    copy[..., : values.shape[-1]] = values
    return copy


def padded(length: int, lanes: int = LANES) -> int:
    return -(-length // lanes) * lanes


def round_to_16_bits(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Whole numbers, and the step that turns them back into about the values. A column's sum fits in 32 bits."""
    sizes = np.abs(values)
    step = max(float(sizes.max(initial=1)) / np.iinfo(np.int16).max, float(sizes.sum(axis=0).max(initial=0)) / 2.1e9)
    return np.rint(values / step).astype(np.int16), step
