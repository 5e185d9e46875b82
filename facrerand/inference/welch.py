"""Degrees of freedom for variances that are sums of the cells' own.

For one estimand they are Welch's. For a term with several they are Box's, as Brunner, Dette and Munk (1997) use
them. In a saturated model a cell of n units has n - 1; in others it has what its units' leverages leave.
"""

import numpy as np

from .observed_fit import Estimates, Fit
from .variances import NO_LEVERAGE_LEFT

# A squared sample variance on v df overstates the true one by (v + 2) / v. Ignoring that, as Satterthwaite does,
# costs power with equal variances; undoing it all, as Welch (1947) does, costs level with unequal ones.
# Simulation favours half, and all of it where no cell has four units, since power is then so dear.
_CORRECTION, _FULL_CORRECTION = 1, 2
# Cells of two say so little about their variances that they are heard only for an estimate that weights them unevenly,
# or has fewer df than this.
_FEW_DF = 8
# Weights are even if they are worth this share of as many equal ones.
_EVEN = 0.9


class Welch:
    def __init__(self, fit: Fit, estimates: Estimates) -> None:
        self.fit, self.estimates = fit, estimates
        self.cells = np.unique(fit.cells, return_inverse=True)[1]
        self.by_cell = np.argsort(self.cells, kind="stable")
        self.cell_starts = np.flatnonzero(np.diff(self.cells[self.by_cell], prepend=-1))
        # A unit with leverage 1 was given the pooled variance, which has all the residual degrees of freedom.
        self.room = np.where(fit.room > NO_LEVERAGE_LEFT, fit.room, max(fit.df, 1))
        self.sizes = np.bincount(self.cells, np.broadcast_to(fit.rows.counts, len(self.cells)))
        self.largest_cell = self.sizes.max()
        self.sees_cells = fit.kind in ("HC2", "CR2") and self.largest_cell > 1
        self.squared_weights = fit.rows.by_unit(estimates.influence**2)
        self._shares_and_df = self._by_cell(self.squared_weights)

    def with_equal_spreads(self) -> np.ndarray:
        """Each estimand's degrees of freedom if all cells have one variance. They depend on the design alone."""
        shares, cell_df = self._shares_and_df
        return _satterthwaite(shares, cell_df, 0).clip(1, max(self.fit.df, 1))

    def as_observed(self) -> np.ndarray:
        """The same with each cell's own variance, and never more."""
        if self.fit.kind == "classical":
            return np.full(len(self.estimates.values), float(self.fit.df))
        variances, cell_df = self._sums(self.estimates.scores**2), self._shares_and_df[1]
        correction, most = _CORRECTION if self.largest_cell > 3 else _FULL_CORRECTION, self.with_equal_spreads()
        return np.where(self.hears_cells(), _satterthwaite(variances, cell_df, correction).clip(1, most), most)

    def hears_cells(self) -> np.ndarray:
        """For each estimand, whether its degrees of freedom follow the cells' own variances."""
        in_need = (self.with_equal_spreads() < _FEW_DF - 1e-6) | ~self.weights_evenly()
        return self.sees_cells & ((self.largest_cell > 2) | in_need)

    def weights_evenly(self) -> np.ndarray:
        """For each estimand, whether a unit counts about as much in one cell as in any other."""
        shares = self._shares_and_df[0]
        return (shares**2 / self.sizes).sum(axis=1) * self.sizes.sum() <= 1 / _EVEN

    def of_group(self, own: list[int], metric: np.ndarray) -> tuple[float, float]:
        """The numerator's and the denominator's, for a term whose sum of squares has this matrix."""
        if self.fit.kind == "classical":
            return len(own), self.fit.df
        root = np.linalg.cholesky(metric).T
        squared_weights = self.fit.rows.by_unit((root @ self.estimates.influence[own]) ** 2).sum(axis=0)
        shares, cell_df = self._by_cell(squared_weights[None])
        most = float(_satterthwaite(shares, cell_df, 0).clip(1, self.fit.df)[0])
        scores = root @ self.estimates.scores[own]
        if not self.sees_cells or not scores.any():
            return len(own), most
        scores /= np.linalg.norm(scores)
        variances, overstated = self._sums((scores**2).sum(axis=0)[None]), _CORRECTION / (cell_df[0] + _CORRECTION)
        by_cell = (scores[:, self.cells == cell] for cell in range(len(overstated)))
        cell_squares = np.array([((part @ part.T) ** 2).sum() for part in by_cell])
        squared_trace = 1 - overstated @ variances[0] ** 2
        trace_of_square = ((scores @ scores.T) ** 2).sum() - overstated @ cell_squares
        numerator = float(np.clip(squared_trace / max(trace_of_square, 1e-300), 1, len(own)))
        denominator = float(_satterthwaite(variances, cell_df, _CORRECTION).clip(1, most)[0])
        if self.fit.regression.repeats_people:
            # Each person has several contrasts, worth this many independent ones: Greenhouse and Geisser's factor.
            denominator *= float((variances**2).sum() / cell_squares.sum())
        return numerator, denominator

    def _sums(self, by_unit: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_unit[:, self.by_cell], self.cell_starts, axis=1)

    def _by_cell(self, squared_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's share of the variance with equal spreads, and the degrees of freedom behind that share."""
        squared_weights = squared_weights / np.maximum(squared_weights.sum(axis=1, keepdims=True), 1e-300)
        shares, unevenness = self._sums(squared_weights), self._sums(squared_weights**2 / self.room)
        return shares, np.where(shares > 1e-20, shares**2 / np.maximum(unevenness, 1e-300), 1)


def _satterthwaite(variances: np.ndarray, cell_df: np.ndarray, correction: float) -> np.ndarray:
    shares = variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)
    return 1 / np.maximum((shares**2 / (cell_df + correction)).sum(axis=1), 1e-300) - correction
