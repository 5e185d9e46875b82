"""What every kernel needs: compilation and random numbers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

U64 = np.uint64
GOLDEN_GAMMA = U64(0x9E3779B97F4A7C15)
LOW_HALF = U64(0xFFFFFFFF)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, cached on disk wherever there is a place to write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):  # There is nowhere to write, or numba has rearranged its cache.
        from .caching import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It allocates nothing, so it counts no references."""
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def summing_helper(function: Callable[..., Any]) -> Any:
    """A helper whose sums may be taken in any order, as BLAS takes them. No random stream may depend on one."""
    return numba.njit(_nrt=False, fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, **_OPTIONS)(function)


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
def shuffle(counter: Any, values: np.ndarray) -> Any:
    for last in range(len(values) - 1, 0, -1):
        counter, other = below(counter, last + 1)
        values[last], values[other] = values[other], values[last]
    return counter
