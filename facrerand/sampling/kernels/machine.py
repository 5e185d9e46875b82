"""What every kernel needs: compilation and random numbers."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

U64 = np.uint64
GOLDEN_GAMMA = U64(0x9E3779B97F4A7C15)
LOW_HALF = U64(0xFFFFFFFF)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Compile an entry point, cached on disk wherever there is a place to write.

    Unless it `allocates`, it need not count references, and compiles sooner.
    """
    compiled = numba.njit(_nrt=allocates, **_OPTIONS)(function)
    compiled.compile = _without_collection()(compiled.compile)
    with suppress(Exception):  # There is nowhere to write, or numba has rearranged its cache.
        from .caching import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler's many small objects would set off Python's garbage collector, for a tenth of the wait."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It allocates nothing, so it counts no references."""
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@intrinsic
def no_unrolling(_: Any) -> Any:
    """Have the calling function compiled for size. Loops that are short, or written with vectors, gain nothing from
    being unrolled, and that would be a fifth of the wait."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), build


@helper
def scramble(counter: Any) -> Any:
    """SplitMix64's output for a counter that advances by GOLDEN_GAMMA."""
    word = (counter ^ (counter >> U64(30))) * U64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U64(27))) * U64(0x94D049BB133111EB)
    return word ^ (word >> U64(31))


@helper
def below(counter: Any, bound: Any) -> tuple[Any, Any]:
    """The advanced counter, and an exactly uniform integer under `bound` (Lemire's method)."""
    while True:
        counter += GOLDEN_GAMMA
        product = (scramble(counter) & LOW_HALF) * U64(bound)
        low = product & LOW_HALF
        if low >= U64(bound) or low >= U64(2**32) % U64(bound):
            return counter, product >> U64(32)


@helper
def draw_below(counter: Any, bounds: np.ndarray, picks: np.ndarray) -> Any:
    """`below` for an even number of bounds, two to a word, in a loop that vectorizes."""
    half = len(bounds) // 2
    early, late = bounds[:half], bounds[half:]
    early_picks, late_picks = picks[:half], picks[half:]
    start, doubtful = counter, False
    for slot in range(half):
        counter += GOLDEN_GAMMA
        word = scramble(counter)
        first, second = (word & LOW_HALF) * U64(early[slot]), (word >> U64(32)) * U64(late[slot])
        early_picks[slot], late_picks[slot] = first >> U64(32), second >> U64(32)
        doubtful |= ((first & LOW_HALF) < U64(early[slot])) | ((second & LOW_HALF) < U64(late[slot]))
    if doubtful:  # Redraw the rare products that would bias a pick.
        for slot in range(2 * half):
            late_half = slot >= half
            word = scramble(start + U64(slot - half * late_half + 1) * GOLDEN_GAMMA)
            bound = U64(bounds[slot])
            low = (((word >> U64(32 * late_half)) & LOW_HALF) * bound) & LOW_HALF
            if low < bound and low < U64(2**32) % bound:
                counter, picks[slot] = below(counter, bound)
    return counter


@helper
def shuffle(counter: Any, values: np.ndarray) -> Any:
    for last in range(len(values) - 1, 0, -1):
        counter, other = below(counter, last + 1)
        values[last], values[other] = values[other], values[last]
    return counter


@helper
def shuffle_few(counter: Any, values: np.ndarray) -> Any:
    """A quicker `shuffle` for up to a few thousand values, which takes four picks from each random word."""
    last = U64(len(values) - 1)
    while last:
        counter += GOLDEN_GAMMA
        word = scramble(counter)
        for quarter in range(4):
            bound = last + U64(1)
            product = ((word >> U64(16 * quarter)) & U64(0xFFFF)) * bound
            low, other = product & U64(0xFFFF), product >> U64(16)
            if last and (low >= bound or low >= U64(2**16) % bound):
                values[last], values[other] = values[other], values[last]
                last -= U64(1)
    return counter
