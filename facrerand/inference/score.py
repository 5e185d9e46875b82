"""The score statistic for a comparison of a few means, on any scale.

A risk's variance depends on the risk, so with few events the observed variance misleads: with none it is zero. A score
test uses the variance that the hypothesis implies. It refits the means by maximum likelihood under that hypothesis, and
asks how far they had to move. With two arms this is the test of Miettinen and Nurminen (1985).

The refitted means lie on one path. Each is drawn away from its estimate by its own share of a single *pull*, the
constraint's Lagrange multiplier, and has a closed form. So a test, or an interval's end, is a search along a line.

The null variance is multiplied by a *dispersion*: the comparison's robust variance over what the distribution alone
would give it. That allows for overdispersion, clusters, weights and covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .distributions import DIFFERENCE, RATIO, Distribution, Scale

# The dispersion is estimated as if each mean had this many more events, with the dispersion of the whole model.
_PRIOR_EVENTS = 1.0
# The search is over the logarithm of the pull, or its logit if it has a limit.
_WEAKEST, _STRONGEST = -28.0, 30.0


@dataclass(frozen=True, eq=False)
class Score:
    """The comparison is `constant` plus `weights` times the `means` on this `scale`. Its values are not turned back.

    Each mean is as precise as one of `sizes` units would be, were the `distribution` exact, and `covariance` is their
    robust one. With no distribution the variances stay as they are, which for a ratio of two is Fieller's method.
    """

    means: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    covariance: np.ndarray
    scale: Scale
    distribution: Distribution | None
    model_dispersion: float = 1.0
    constant: float = 0.0

    @cached_property
    def value(self) -> float:
        """Infinite if a mean with no events drags it one way, and NaN if others drag it the other way too."""
        return self._value_at(self.means)

    @property
    def error(self) -> float:
        """By the delta method."""
        if not np.isfinite(self.value):
            return np.nan
        gradient = self.weights * self.scale.slope(self.means)
        return float(np.sqrt(max(gradient @ self.covariance @ gradient, 0)))

    @property
    def fewest_events(self) -> float:
        """Or non-events, in any mean that has a real part in the comparison."""
        assert self.distribution is not None
        events = self.sizes * np.minimum(self.means, self.distribution.highest - self.means)
        return float(events[np.abs(self.weights) > 0.1 * np.abs(self.weights).max()].min())

    def test(self, null: float) -> tuple[float, float]:
        """The statistic, and how far the means' weighted sum lies from where the hypothesis would have it."""
        side = np.sign(self.value - null)
        if not side or np.isnan(side):
            return 0.0, 0.0
        means, _ = self._search(side, lambda means: side * (null - self._value_at(means)))
        return self._statistic_at(means), float(self.weights @ (self.means - means))

    def value_with(self, statistic: float) -> float:
        """The hypothesis under which the data would have this statistic."""
        side = np.sign(statistic)
        if not side:
            return self.value
        if np.isinf(statistic) or not self._limit(side):
            return -side * np.inf
        means, found = self._search(side, lambda means: np.log(max(self._statistic_at(means) / statistic, 1e-300)))
        has_an_edge = self.scale is DIFFERENCE and self._top == 1  # A difference of risks can go no further.
        return self._value_at(means) if found or has_an_edge else -side * np.inf

    def _search(self, side: float, excess: Callable[[np.ndarray], float]) -> tuple[np.ndarray, bool]:
        """The first means on one side of the path whose `excess` is zero; or else the last, and False."""
        limit, unit = self._limit(side), side / np.abs(self._shares).max()

        def means_at(place: float) -> np.ndarray:
            return self._pulled(unit * np.exp(place) if np.isinf(limit) else side * limit * special.expit(place))

        if excess(means_at(_WEAKEST)) >= 0:
            return means_at(_WEAKEST), True
        if not excess(means_at(_STRONGEST)) > 0:
            return means_at(_STRONGEST), False
        return means_at(optimize.brentq(lambda place: excess(means_at(place)), _WEAKEST, _STRONGEST, xtol=1e-11)), True

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.weights / self.sizes

    def _limit(self, side: float) -> float:
        """The pull at which some mean reaches the edge of the scale."""
        if self.scale is DIFFERENCE:
            return np.inf
        shares = side * self._shares
        room = np.where(shares > 0, self.means, np.inf if self.scale is RATIO else 1 - self.means)
        return float((room / np.abs(shares)).min())

    @cached_property
    def _top(self) -> float:
        """A rate is treated as a risk whose ceiling is very far away. Even a risk's is lifted a little, so that a mean
        which starts there leaves it smoothly."""
        if self.distribution is not None and np.isfinite(self.distribution.highest):
            return 1 + 1e-8 * (self.scale is RATIO)
        return 1e7 * (self.means.max() + 1 / self.sizes.min())

    def _pulled(self, pull: float) -> np.ndarray:
        """The means m for which (estimate - m) / variance(m) is the pull times their share times the scale's slope."""
        pulls, top = pull * self._shares, self._top
        if self.scale is DIFFERENCE:  # A quadratic. Each form of its root is exact where the other cancels.
            middle = 1 + pulls
            root = np.sqrt(np.maximum(middle**2 - 4 * pulls * self.means / top, 0))
            with np.errstate(divide="ignore", invalid="ignore"):
                means = np.where(middle > 0, 2 * self.means / (middle + root), top * (middle - root) / (2 * pulls))
            return means.clip(0, top)
        if self.scale is RATIO:
            return (self.means - pulls) / (1 - pulls / top)
        return self.means - pulls

    def _value_at(self, means: np.ndarray) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.constant + self.weights @ self.scale.forward(means))

    def _statistic_at(self, means: np.ndarray) -> float:
        # A mean at the very edge of the scale has an endless slope, and decides the statistic alone.
        inside = means.clip(1e-100, 1 - 1e-16 if self._top == 1 else None)
        gradient = self.weights * self.scale.slope(inside)
        gradient /= np.abs(gradient).max()
        variance = gradient @ self.covariance @ gradient
        if self.distribution is not None:
            squares, dispersion = gradient**2 / self.sizes, self.model_dispersion
            prior = _PRIOR_EVENTS * dispersion * squares @ (1 / self.sizes)
            observed, null = (squares @ self.distribution.variance(each).clip(0) for each in (self.means, means))
            variance = null * (variance + dispersion * prior) / (observed + prior)
        return float(gradient @ (self.means - means) / np.sqrt(max(variance, 1e-300)))
