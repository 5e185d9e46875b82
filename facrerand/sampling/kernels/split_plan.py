"""Whether drawing a factor at a time pays for a design, and with which tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..problem import Problem
from .screening import Screening, screening_for, ways_to_number
from .vectors import round_to_16_bits
from .words import Words

_FEWEST_UNITS = 64
# Other layouts than plain ones must be this large, and expected to beat the shuffle by this factor.
_FEWEST_OTHERWISE, _LEAST_GAIN = 256, 1.2
# Cells count as even while the units' weights, mean size over own cell's size, are this close to ones.
_EVEN = 0.45


@dataclass(frozen=True, eq=False)
class SplitPlan:
    """`rounded` times `step` is about the covariates.

    A `plain` layout is one block of even cells of two-level factors.
    """

    problem: Problem
    words: Words
    rounded: np.ndarray
    step: float
    screening: Screening
    plain: bool

    @cached_property
    def gain(self) -> float:
        """A shuffled candidate's time over a split one's, from nanoseconds that were fitted roughly to measurements."""
        layout, words, n_covariates = self.problem.layout, self.words, self.rounded.shape[1]
        large = np.append(layout.block_sizes, 0)[words.blocks[words.n_small :]]
        total = layout.relabels * layout.n_cells * (10 + len(words.blocks) / 4)
        reached, depth, known = 1.0, 0, set[int]()
        for test in self.screening.tests:
            for groups in 2 ** np.arange(depth, test.depth):
                for_large = (25 + large / 100 + 2 * np.sqrt(large / groups)).sum()
                total += reached * groups * (5 * words.n_small + for_large)
            new = set(test.patterns.tolist()) - known
            total += reached * (len(new) * (20 + 0.013 * layout.n_units * n_covariates) + test.matrix.nnz)
            reached *= special.chdtr(test.matrix.shape[0], (test.radius + test.margin) ** 2)
            depth, known = test.depth, known | new
        shuffling = layout.n_units * (1.5 + 0.8 * -(-n_covariates // 16)) + 10 * layout.n_cells
        finishing = 3 * shuffling + 5 * 2**depth * len(words.blocks)
        return shuffling * (1 + 2 * reached) / (1.4 * total + reached * finishing)

    @property
    def nanoseconds_per_unit(self) -> float:
        return 0.4 if self.plain else 1.5 / self.gain


def plain_plan(problem: Problem) -> SplitPlan | None:
    """For a plain layout whose tests of single effects, with the factors in their own order, do most of the
    rejecting."""
    layout = problem.layout
    if not problem.balance.restricts or layout.n_units < _FEWEST_UNITS or not _is_plain(problem):
        return None
    rounded, step, error = _rounded(problem)
    screening = screening_for(problem, np.arange(layout.n_cells), _even_sizes(problem), error, reorder=False)
    tests = [test for test in screening.tests if len(test.patterns) == 1 and test.matrix.nnz <= test.matrix.shape[0]]
    if np.isfinite(problem.balance.thresholds).sum() > 4 * len(tests):
        return None
    return SplitPlan(problem, Words.of(layout), rounded, step, Screening(screening.cells, tests), plain=True)


def best_plan(problem: Problem) -> SplitPlan | None:
    """For any layout, if it beats the shuffle."""
    layout = problem.layout
    if not problem.balance.restricts or layout.n_units < _FEWEST_OTHERWISE:
        return None
    (rounded, step, error), words = _rounded(problem), Words.of(layout)
    # Regular sizes need fewer signed sums, and the true ones need no margin.
    options = [_even_sizes(problem), layout.n_units * layout.shares / layout.shares.sum()]
    if problem.balance.cell_sizes is not None:
        options.append(problem.balance.cell_sizes)
    elif layout.table is not None and not layout.relabels:
        options.append(layout.table.sum(axis=0))
    plans = [
        SplitPlan(problem, words, rounded, step, screening_for(problem, leaves, sizes, error), plain=False)
        for leaves in ways_to_number(layout.n_cells)
        for sizes in np.unique(options, axis=0)
    ]
    best = max(plans, key=lambda plan: plan.gain)
    return best if best.screening.tests and best.gain > _LEAST_GAIN else None


def _rounded(problem: Problem) -> tuple[np.ndarray, float, float]:
    """The covariates in 16 bits, their step, and how far that can move their signed sums."""
    exact = problem.balance.covariates
    rounded, step = round_to_16_bits(exact)
    # A matrix stretches no vector of signs by more than its spectral norm.
    return rounded, step, float(np.linalg.norm(rounded * step - exact, 2) * np.sqrt(len(exact)))


def _even_sizes(problem: Problem) -> np.ndarray:
    return np.full(problem.layout.n_cells, problem.layout.n_units / problem.layout.n_cells)


def _is_plain(problem: Problem) -> bool:
    table, n_cells = problem.layout.table, problem.layout.n_cells
    if table is None or len(table) > 1 or n_cells & (n_cells - 1):
        return False
    return bool(np.sqrt((table * (table.mean() / table - 1) ** 2).sum()) <= _EVEN)
