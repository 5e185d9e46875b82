"""A model's columns as the refit by cell sees them: each is a constant for the cell times one feature of the row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .refit import Refit


@dataclass(frozen=True, eq=False)
class Features:
    """Column j is `by_cell[cell, j]` times the feature numbered `of_column[j]`. The moving columns come last.

    The first `n_plain` features are covariates that interact with no factor, and are also the first columns. They
    are made orthogonal to all that no draw changes, and to each other, with a mean square of 1. So they need no
    sums of their own, and may be nearly collinear. The other features are the *multipliers*: 1, and the covariates
    that do interact.
    """

    count: int
    n_plain: int
    by_cell: np.ndarray
    of_column: np.ndarray

    @cached_property
    def columns_by_multiplier(self) -> np.ndarray:
        """A row of column numbers for each multiplier, filled up with -1. One product then serves them all."""
        own = [np.flatnonzero(self.of_column == feature) for feature in range(self.n_plain, self.count)]
        return np.array([np.pad(each, (0, max(map(len, own)) - len(each)), constant_values=-1) for each in own])

    @cached_property
    def by_multiplier(self) -> np.ndarray:
        """`by_cell` in that arrangement: by multiplier, cell and column, with zeros for the filling."""
        columns = self.columns_by_multiplier
        return np.ascontiguousarray((self.by_cell[:, columns] * (columns >= 0)).swapaxes(0, 1))


def features_of(refit: Refit) -> tuple[Features, list[np.ndarray]]:
    """The features, and each one's values."""
    regression, rows = refit.regression, refit.rows
    moving = [rows.multipliers[number] for number in regression.moving]
    fixed = [each for each, by_cell in zip(rows.multipliers, regression.by_cell) if by_cell is None]
    if not refit.has_blocks:
        fixed.append(rows.one)
    # Columns with the same covariates share one array.
    multipliers = {id(each): each for each in moving}
    shared = [each for each in fixed if id(each) in multipliers]
    plain = [each for each in fixed if id(each) not in multipliers]
    basis = refit.fixed
    if any(each is not rows.one for each in shared):  # They must come first.
        covariates = np.reshape([*shared, *plain], (-1, len(rows.one)))
        basis = np.linalg.qr((rows.within_blocks(covariates) if refit.has_blocks else covariates).T)[0].T
    values = [*basis[len(shared) :] * np.sqrt(refit.n_outcomes), *multipliers.values()]

    number_of = {key: number for number, key in enumerate(multipliers, start=len(plain))}
    of_column = np.array([*range(len(plain)), *(number_of[id(each)] for each in [*shared, *moving])])
    by_cell = np.ones((refit.by_cell.shape[1], len(of_column)))
    by_cell[:, len(fixed) :] = refit.by_cell.T
    return Features(len(values), len(plain), by_cell, of_column), values
