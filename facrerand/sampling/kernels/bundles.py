"""Bundles of WORDS 64-bit words that stay in a register, and take Python's operators word by word.

Masks are only a few bundles long. LLVM would vectorize plain loops over them, but with preambles that take longer
to compile, and to run, than the loops. Offsets are flat positions in contiguous arrays.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .machine import GOLDEN_GAMMA, U64
from .vectors import Vector, address, define_operator, fold, spread, zeros_of

WORDS = 8
# What a counter advances by when it gives a bundle of random words.
BUNDLE_GAMMA = U64(int(GOLDEN_GAMMA) * WORDS % 2**64)
_BUNDLE, _KIND = Vector(numba.uint64, WORDS), ir.VectorType(ir.IntType(64), WORDS)
define_operator(_BUNDLE, [operator.and_], "and_")
define_operator(_BUNDLE, [operator.or_], "or_")
define_operator(_BUNDLE, [operator.xor], "xor")
define_operator(_BUNDLE, [operator.add], "add")
define_operator(_BUNDLE, [operator.sub], "sub")
define_operator(_BUNDLE, [operator.mul], "mul")
define_operator(_BUNDLE, [operator.rshift], "lshr")
no_words = zeros_of(_BUNDLE)


@intrinsic
def load_words(_: Any, array: Any, offset: Any) -> Any:
    """Narrower numbers are widened."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.load(address(context, builder, array, args[0], args[1], WORDS), align=1), _KIND)

    return _BUNDLE(array, numba.int64), build


@intrinsic
def store_words(_: Any, array: Any, offset: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, array, args[0], args[1], WORDS), align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, _BUNDLE), build


@intrinsic
def next_counters(_: Any, counter: Any) -> Any:
    """The counter's next WORDS values."""
    steps = ir.Constant(_KIND, [int(GOLDEN_GAMMA) * (step + 1) % 2**64 for step in range(WORDS)])
    return _BUNDLE(numba.uint64), lambda context, builder, signature, args: builder.add(
        spread(builder, args[0], WORDS), steps
    )


@intrinsic
def popcounts(_: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = builder.module.declare_intrinsic(f"llvm.ctpop.v{WORDS}i64", fnty=ir.FunctionType(_KIND, [_KIND]))
        return builder.call(count, args)

    return _BUNDLE(_BUNDLE), build


@intrinsic
def if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *args[:2]), *args[2:])

    return _BUNDLE(*[_BUNDLE] * 4), build


@intrinsic
def any_set(_: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(builder.icmp_unsigned("!=", args[0], ir.Constant(_KIND, None)), ir.IntType(WORDS))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return numba.boolean(_BUNDLE), build


@intrinsic
def largest_of(_: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return fold(
            builder, args[0], lambda one, other: builder.select(builder.icmp_signed(">", one, other), one, other)
        )

    return numba.int64(_BUNDLE), build
