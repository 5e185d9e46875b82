"""The compiled rejection sampler: the reference sampler's law, on a stream that may change."""

import numpy as np

from .kernels.dealing import Dealer
from .kernels.exact import flatten
from .kernels.split_plan import best_plan, plain_plan
from .kernels.splitting import Splitter
from .kernels.tables import compiled_rounder, draw_tables
from .kernels.tabling import Tabler, has_tiny_blocks
from .problem import Problem
from .rejection import CANDIDATES_PER_TABLE
from .rounding import draw_table


class FastSampler:
    def __init__(self, problem: Problem, kernel: Tabler | Splitter | Dealer) -> None:
        self.layout, self.kernel, self.nanoseconds_per_unit = problem.layout, kernel, kernel.nanoseconds_per_unit

    def table(self, bits: np.random.PCG64) -> np.ndarray:
        return draw_table(self.layout, bits, compiled_rounder)

    def search(self, table: np.ndarray, bits: np.random.PCG64, out: np.ndarray, most: int) -> tuple[int, int]:
        return self.kernel.search(table, np.uint64(bits.random_raw()), out, most)


class SplittingSampler(FastSampler):
    kernel: Splitter

    def search_tables(self, table_bits: np.random.PCG64, bits: np.random.PCG64, out: np.ndarray) -> tuple[int, int]:
        tables = draw_tables(self.layout, table_bits, len(out))
        return self.kernel.search_each(tables, np.uint64(bits.random_raw()), out, CANDIDATES_PER_TABLE, 1)


def fast_sampler(problem: Problem, for_assigning: bool = False) -> FastSampler:
    """The kernel depends on the design alone, so that a seed gives the same draws on any day.

    A study's own assignment is one draw, and may be verified from its seed years later. So it keeps to the kernels
    whose streams records have always had.
    """
    criterion, plan = flatten(problem), plain_plan(problem)
    if plan is None and not for_assigning:
        if has_tiny_blocks(problem):
            return FastSampler(problem, Tabler(problem, criterion))
        plan = best_plan(problem)
    if plan is None:
        return FastSampler(problem, Dealer(problem, criterion))
    return SplittingSampler(problem, Splitter(plan, criterion))
