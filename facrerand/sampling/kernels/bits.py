"""LLVM operations on masks that hold a bit for each unit."""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import INT32, address, fold, has_feature, pick, register_bits, spread

STRIDE = 32


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return numba.int64(numba.uint64), build


@intrinsic
def nth_bit(_: Any, word: Any, rank: Any) -> Any:
    """The word's set bit of that rank, counting from 0, as a mask; 0 if it has too few."""

    def by_clearing(word: Any, rank: Any) -> Any:
        for _ in range(rank):
            word &= word - np.uint64(1)
        return word & ~(word - np.uint64(1))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not has_feature("bmi2"):
            return context.compile_internal(builder, by_clearing, signature, args)
        kind = args[0].type
        deposit = builder.module.declare_intrinsic("llvm.x86.bmi.pdep.64", fnty=ir.FunctionType(kind, [kind, kind]))
        return builder.call(deposit, [builder.shl(kind(1), args[1]), args[0]])

    return numba.uint64(numba.uint64, numba.uint64), build


def signed_sums_of(width: int) -> Any:
    """An operation that sums `width` 16-bit covariates over all units, negating where a unit's bit is 0.

    Those from number `first` on lie by stride of units, then covariate, then unit. The sums
    go to `sums[first:]`. `one` is 1: LLVM makes a multiply-add of this only while it cannot see that.
    """

    @intrinsic
    def signed_sums(_: Any, covariates: Any, mask: Any, strides: Any, first: Any, sums: Any, one: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            index, wide = args[2].type, ir.VectorType(INT32, STRIDE)
            # Each total must fit in one register, or they would not all stay in registers.
            lanes = min(STRIDE // 2, register_bits() // 32)
            zero = ir.Constant(ir.VectorType(INT32, lanes), None)
            totals = [cgutils.alloca_once_value(builder, zero) for _ in range(width)]
            halves = builder.bitcast(context.make_array(mask)(context, builder, args[1]).data, INT32.as_pointer())
            ones, start = spread(builder, args[5], STRIDE), builder.mul(args[3], args[2])
            with cgutils.for_range(builder, args[2]) as loop:
                bits = builder.load(builder.gep(halves, [loop.index]))
                signs = builder.select(
                    builder.bitcast(bits, ir.VectorType(ir.IntType(1), STRIDE)), ones, builder.neg(ones)
                )
                row = builder.add(start, builder.mul(loop.index, index(width)))
                for number, total in enumerate(totals):
                    offset = builder.mul(builder.add(row, index(number)), index(STRIDE))
                    values = builder.load(address(context, builder, covariates, args[0], offset, STRIDE), align=1)
                    products = builder.mul(builder.sext(values, wide), builder.sext(signs, wide))
                    pairs = builder.add(*(pick(builder, products, range(odd, STRIDE, 2)) for odd in (0, 1)))
                    parts = [pick(builder, pairs, range(lane, lane + lanes)) for lane in range(0, STRIDE // 2, lanes)]
                    builder.store(functools.reduce(builder.add, parts, builder.load(total)), total)
            out = builder.gep(context.make_array(sums)(context, builder, args[4]).data, [args[3]])
            for number, total in enumerate(totals):
                builder.store(fold(builder, builder.load(total), builder.add), builder.gep(out, [index(number)]))
            return context.get_dummy_value()

        return numba.void(covariates, mask, numba.int64, numba.int64, sums, numba.int16), build

    return signed_sums
