"""The criterion as tests on signed sums, for splitting.py. A test never turns an acceptable candidate away.

Number the cells in binary, and call each bit a factor. A *sign pattern* is the product of some factors' signs. The
weights that an imbalance gives the cells are a sum of such patterns (their Walsh transform), so the imbalance is a
combination of the covariates' sums with those signs. An effect of even cells is one pattern. With cells in two sizes it
is two, and at worst it is all of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..problem import SLACK, Problem

DEEPEST = 5
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Test:
    """The `matrix` turns sums, by pattern and then covariate, into a constraint's components.

    A pattern has a bit for each of its factors, the first lowest. The sums' errors can lengthen the components by no
    more than `margin`.
    """

    constraint: int
    matrix: sparse.csr_matrix
    patterns: np.ndarray
    radius: float
    margin: float

    @property
    def depth(self) -> int:
        """How many factors must be drawn before it can be made."""
        return int(self.patterns.max()).bit_length()


@dataclass(frozen=True, eq=False)
class Screening:
    """The factors are drawn in an order that lets tests come early. Their combinations are the *leaves*, in binary
    order. `cells` has each leaf's cell, or the number of cells for a leaf that stays empty."""

    cells: np.ndarray
    tests: list[Test]


def ways_to_number(n_cells: int) -> list[np.ndarray]:
    """Ways to lay the cells on a power of two of leaves, as in `Screening.cells`.

    Cells are listed with the last factor changing fastest. If that has three levels, giving it four leaves lets the
    other factors' effects keep to a few patterns.
    """
    ways = {}
    for inner in range(n_cells, 0, -1):
        if n_cells % inner == 0 and (inner == n_cells or n_cells <= 2**DEEPEST):
            grid = np.arange(n_cells).reshape(-1, inner)
            gaps = [(0, 2 ** (length - 1).bit_length() - length) for length in grid.shape]
            leaves = np.pad(grid, gaps, constant_values=n_cells).ravel()
            ways[leaves.tobytes()] = leaves
    return list(ways.values())


def screening_for(
    problem: Problem, leaves: np.ndarray, sizes: np.ndarray, rounding_error: float, reorder: bool = True
) -> Screening:
    """`leaves` is one of the `ways_to_number`. The tests weigh the cells as if they had these `sizes`, and no signed
    sums are off by over `rounding_error`."""
    balance, n_covariates, n_factors = (
        problem.balance,
        problem.balance.covariates.shape[1],
        len(leaves).bit_length() - 1,
    )
    weights = np.pad(balance.contrasts / sizes[:, None], ((0, 1), (0, 0)))[leaves]
    spectrum = _walsh(weights.reshape(*[2] * n_factors, -1))
    spectrum[np.abs(spectrum) < _NEGLIGIBLE * np.abs(weights).max(axis=0)] = 0
    uses = np.array([spectrum.take(1, axis).reshape(-1, weights.shape[1]).any(axis=0) for axis in range(n_factors)])
    limited = np.flatnonzero(np.isfinite(balance.thresholds))
    entries = np.split(balance.mixing.indices // n_covariates, balance.mixing.indptr[balance.bounds[1:-1]])
    needs = np.array([uses[:, entries[constraint]].any(axis=1) for constraint in limited])
    order = _order_of_factors(needs) if reorder else list(range(n_factors))
    early = spectrum.transpose(*order[::-1], n_factors).reshape(weights.shape)[: 2**DEEPEST]
    from_sums = sparse.kron(sparse.csr_matrix(early.T), sparse.identity(n_covariates), format="csr")

    totals, by_sizes = balance.covariates.sum(axis=0), _errors_by_sizes(problem, sizes)
    tests = []
    for constraint in limited[~needs[:, order[DEEPEST:]].any(axis=1)]:
        mixing = balance.mixing[balance.bounds[constraint] : balance.bounds[constraint + 1]]
        matrix = mixing @ from_sums
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE * np.abs(matrix.data).max(initial=0)] = 0
        # The pattern of no factors sums to the covariates' totals, which are about zero, and so joins the margin.
        constant = np.linalg.norm(matrix[:, :n_covariates] @ totals)
        matrix.data[matrix.indices < n_covariates] = 0
        matrix.eliminate_zeros()
        patterns = np.unique(matrix.indices // n_covariates)
        if len(patterns):
            margin = constant + _stretch(matrix) * np.sqrt(len(patterns)) * rounding_error
            margin += _stretch(mixing) * np.linalg.norm(by_sizes[np.unique(entries[constraint])])
            tests.append(
                Test(constraint, matrix, patterns, np.sqrt(balance.thresholds[constraint] * SLACK) + 1e-6, margin)
            )
    cells = leaves.reshape([2] * n_factors).transpose(order).ravel()
    return Screening(cells, sorted(tests, key=lambda test: (test.depth, test.radius)))


def _walsh(values: np.ndarray) -> np.ndarray:
    """Along each factor's axis, the mean and half the difference."""
    for axis in range(values.ndim - 1):
        low, high = values.take(0, axis), values.take(1, axis)
        values = np.stack([low + high, low - high], axis) / 2
    return values


def _order_of_factors(needs: np.ndarray) -> list[int]:
    """Again and again, those of the constraint that needs the fewest more. `needs` is constraints by factors."""
    order: list[int] = []
    while lacking := [
        own for row in needs if (own := [each for each in np.flatnonzero(row).tolist() if each not in order])
    ]:
        order += min(lacking, key=lambda own: (len(own), own))
    return order + [each for each in range(needs.shape[1]) if each not in order]


def _errors_by_sizes(problem: Problem, assumed: np.ndarray) -> np.ndarray:
    """For each contrast, how far its imbalances can move because a candidate's cells are not of the `assumed` sizes.

    The units' weights are then off by a vector whose length is known, and the covariates stretch no vector by more
    than their spectral norm.
    """
    layout, squared_contrasts = problem.layout, problem.balance.contrasts**2
    whole, remainders = np.divmod(layout.n_units * layout.shares, layout.shares.sum())
    if layout.relabels:  # The extra units may fall to any cells.
        possible = whole + (np.arange(layout.n_cells) < layout.n_units % layout.n_cells)[None]
        squared_contrasts = np.broadcast_to(squared_contrasts.max(axis=0), squared_contrasts.shape)
    elif layout.table is None:
        possible = np.array([whole, whole + (remainders > 0)]).clip(min=1)
    else:
        possible = layout.table.sum(axis=0)[None]
    divisors = possible if problem.balance.cell_sizes is None else problem.balance.cell_sizes
    squared_lengths = (possible * (1 / divisors - 1 / assumed) ** 2).max(axis=0) @ squared_contrasts
    return np.linalg.norm(problem.balance.covariates, 2) * np.sqrt(squared_lengths)


def _stretch(matrix: sparse.csr_matrix) -> float:
    """A bound on the spectral norm, which is exact if no row or column has two entries."""
    sizes = abs(matrix)
    return float(np.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max()))
