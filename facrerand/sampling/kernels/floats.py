"""SIMD vectors of floats for the refits, which take Python's operators.

Their width follows the processor, and a product may be fused with a sum. Both change last bits. A refit can bear that
but a random stream cannot, so the samplers have their own vectors. Offsets are flat positions in contiguous arrays.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .vectors import INT32, Vector, address, define_operator, load_of, register_bits, zeros_of

# A refit keeps four totals at once. Any wider, and those would not stay in registers.
WIDTH = 16 if register_bits() == 512 else 8
SQUARE = WIDTH // 2
_FLOATS = Vector(numba.float64, WIDTH)
define_operator(_FLOATS, [operator.add, operator.iadd], "fadd", flags=["contract"])
define_operator(_FLOATS, [operator.sub, operator.isub], "fsub", flags=["contract"])
define_operator(_FLOATS, [operator.mul], "fmul", flags=["contract"])
define_operator(_FLOATS, [operator.truediv], "fdiv")
zeros, load = zeros_of(_FLOATS), load_of(WIDTH)


@intrinsic
def transpose_square(_: Any, source: Any, rows: Any, first_row: Any, first_column: Any, out: Any) -> Any:
    """`out[j, i] = source[rows[i], j]`, for SQUARE values of i from `first_row` and of j from `first_column`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index, listed = args[2].type, context.make_array(rows)(context, builder, args[1]).data
        source_width, out_width = (
            builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
            for kind, array in ((source, args[0]), (out, args[4]))
        )
        vectors = []
        for step in range(SQUARE):
            row = builder.zext(builder.load(builder.gep(listed, [builder.add(args[2], index(step))])), index)
            offset = builder.add(builder.mul(row, source_width), args[3])
            vectors.append(builder.load(address(context, builder, source, args[0], offset, SQUARE), align=1))
        for step, vector in enumerate(_transposed(builder, vectors)):
            offset = builder.add(builder.mul(builder.add(args[3], index(step)), out_width), args[2])
            builder.store(vector, address(context, builder, out, args[4], offset, SQUARE), align=1)
        return context.get_dummy_value()

    return numba.void(source, rows, numba.int64, numba.int64, out), build


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each round exchanges one binary digit of an entry's row number with the same digit of its column number."""
    for digit in (1 << place for place in range(SQUARE.bit_length() - 1)):
        exchanged = []
        for row in range(SQUARE):
            pair = vectors[row & ~digit], vectors[row | digit]
            lanes = [SQUARE * bool(column & digit) + (column & ~digit) + (row & digit) for column in range(SQUARE)]
            exchanged.append(builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(INT32, SQUARE), lanes)))
        vectors = exchanged
    return vectors
