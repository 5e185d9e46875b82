"""Maximum likelihood for a logit or Poisson model, by iteratively reweighted least squares.

It agrees with statsmodels' GLM. It is done here so that blocks are absorbed, and so that separation is told from a
large effect. The data are *separated* when the fit can make some rows certain, as it can a cell with no events. Their
linear predictors then grow with every step, while all the others settle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..partitions import group_means
from .distributions import Distribution

_MOST_STEPS, _MOST_HALVINGS = 200, 60
# The fit has converged when a step would gain this little deviance, plus this share of the total information.
_LEAST_GAIN, _LEAST_SHARE = 1e-10, 1e-14
# A row's variance is kept above this share of the average row's, so that the equations stay solvable.
_LEAST_VARIANCE = 1e-15
_STILL_MOVING = 0.01


@dataclass(frozen=True, eq=False)
class Glm:
    """`y` is a mean over `sizes` trials or units of exposure. `eta` is the linear predictor, and `means` are fitted.

    `slopes` are the means' derivatives, which are also their variances. `certain` marks the separated rows.
    """

    distribution: Distribution
    y: np.ndarray
    sizes: np.ndarray
    coefficients: np.ndarray
    eta: np.ndarray
    means: np.ndarray
    slopes: np.ndarray
    certain: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Those of the working regression, whose least squares has this fit's coefficients and robust errors."""
        return self.sizes * self.slopes

    @property
    def working_residuals(self) -> np.ndarray:
        return np.where(self.certain, 0, (self.y - self.means) / self.slopes)

    @property
    def deviance(self) -> float:
        terms = special.kl_div(self.y, self.means)
        if np.isfinite(self.distribution.highest):
            terms += special.kl_div(1 - self.y, self.distribution.mean(-self.eta))
        return float(2 * self.sizes @ terms)


def fit_glm(
    distribution: Distribution,
    matrix: np.ndarray,
    blocks: np.ndarray,
    y: np.ndarray,
    sizes: np.ndarray,
    offset: np.ndarray | float = 0.0,
) -> Glm:
    def likelihood(eta: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            return float(sizes @ (y * eta - distribution.cumulant(eta)))

    half_an_event = 0.5 / sizes.sum()
    average = np.clip(np.average(y, weights=sizes), half_an_event, distribution.highest - half_an_event)
    if not np.isfinite(distribution.highest) and y.any():  # A rate may be in any units.
        average = np.average(y, weights=sizes)
    least_variance = _LEAST_VARIANCE * distribution.variance(average)
    eta = np.full(len(y), distribution.link.forward(average)) + offset - np.mean(offset)
    coefficients = np.zeros(matrix.shape[1])
    for _ in range(_MOST_STEPS):
        means = distribution.mean(eta)
        slopes = np.maximum(distribution.variance(means), least_variance)
        weights = sizes * slopes
        change, step = _weighted_fit(matrix, blocks, (y - means) / slopes, weights)
        reached, length = likelihood(eta), 1.0
        for _ in range(_MOST_HALVINGS):
            if likelihood(eta + length * step) >= reached - 1e-12 * abs(reached):
                break
            length /= 2
        eta, coefficients = eta + length * step, coefficients + length * change
        if weights @ step**2 < _LEAST_GAIN * min(1, 2 * average * sizes.sum()) + _LEAST_SHARE * weights.sum():
            break
    means = distribution.mean(eta)
    slopes = np.maximum(distribution.variance(means), least_variance)
    at_an_end = (y == 0) | (y == distribution.highest)
    certain = at_an_end & ((np.abs(step) > _STILL_MOVING) | (slopes == least_variance))
    return Glm(distribution, y, sizes, coefficients, eta, means, slopes, certain)


def _weighted_fit(
    matrix: np.ndarray, blocks: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the fitted values, with a term for each block."""
    both = np.column_stack([matrix, y])
    block_means = group_means(both, blocks, weights)[blocks]
    within = both - block_means
    scaled = within * np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=1e-13)[0]
    return coefficients, within[:, :-1] @ coefficients + block_means[:, -1]
