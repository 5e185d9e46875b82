"""Any combination of a model's coefficients, written as a comparison of a few means so that `Score` can test it.

Such an estimand is a weighted sum of the rows' linear predictors. Rows that pull it the same way are pooled into one
mean. In a saturated model those are the cells, and the statistic is exactly Rao's. In any other it agrees with Rao's to
first order, and needs no refit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..partitions import group_means, renumbered
from .distributions import Distribution, Scale
from .score import Score

# Of an estimand's total weight. Separated rows that have no part in it still show a trace this small.
_NO_PART = 1e-5


@dataclass(frozen=True, eq=False)
class FittedRows:
    """A fit, row by row. On the scale of the `link`, the rows have these `residuals`, and `slopes` lead back from it.

    `means` are what an estimate is made of: a GLM's fitted values, or a linear model's outcomes. A row's is over
    `sizes` trials, of which `counts` are independent. Rows of different `kinds` are never pooled.
    """

    distribution: Distribution
    link: Scale
    matrix: np.ndarray
    blocks: np.ndarray
    means: np.ndarray
    slopes: np.ndarray
    residuals: np.ndarray
    sizes: np.ndarray
    counts: np.ndarray
    kinds: np.ndarray
    certain: np.ndarray
    dispersion: float

    @cached_property
    def _influence(self) -> np.ndarray:
        """Each coefficient as a weighted sum of the linear predictors."""
        weights = self.sizes * self.slopes
        within = self.matrix - group_means(self.matrix, self.blocks, weights)[self.blocks]
        return np.linalg.pinv(within * np.sqrt(weights)[:, None]) * np.sqrt(weights)

    def score(self, weights: np.ndarray, value: float, error: float) -> Score:
        """For the estimand with these `weights` on the coefficients, this estimate and this robust error."""
        shares = weights @ self._influence
        state = self.certain * (1 + (self.means > 0.5))
        groups = renumbered((self.kinds * 3 + state) * 2 + (shares > 0))
        totals = np.bincount(groups, shares)
        kept = np.abs(totals) > _NO_PART * np.abs(totals).sum()

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups, values)[kept]

        loadings, totals = np.abs(shares) / self.slopes, totals[kept]
        means = (summed(loadings * self.means) / summed(loadings)).clip(0, self.distribution.highest)
        is_certain = summed(self.certain) > 0
        if is_certain.any():  # They stopped short of the edge, and the value with them.
            means = means.clip(1e-300, self.distribution.highest * (1 - 1e-16))
        slopes = self.link.slope(means)
        sizes = totals**2 / summed(shares**2 / (self.sizes * self.slopes)) * slopes
        variances = summed((shares * self.residuals) ** 2 / self.counts)
        variances *= error**2 / (variances.sum() or 1)
        constant = value - totals @ self.link.forward(means)
        at_edge = (means > 0.5) * 1.0 if np.isfinite(self.distribution.highest) else 0
        return Score(
            means=np.where(is_certain, at_edge, means),
            weights=totals,
            sizes=sizes,
            covariance=np.diag(variances / (totals * slopes) ** 2),
            scale=self.link,
            distribution=self.distribution,
            model_dispersion=self.dispersion,
            constant=float(constant),
        )
