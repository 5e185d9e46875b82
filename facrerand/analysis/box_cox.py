"""Box and Cox's (1964) profile likelihood: which power of the outcome suits the model best.

Each power is judged by the normal likelihood of the same model. Dividing the outcome by its geometric mean first
makes the likelihoods comparable. Rows of one whole plot or cluster are not independent, so they share a random
intercept, whose variance is fitted anew for each power.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..errors import FacrerandError, counted
from ..linear import centred, column_scales, orthonormal
from ..model.model import Model
from ..partitions import crossing
from .residuals import DROP_TERMS, residuals_by_stratum
from .results import Results

WIDEST_POWER = 5.0
_USUAL_POWER = 2.0


@dataclass(frozen=True, eq=False)
class Profile:
    """`curve` is the log-likelihood less its maximum, by power. The interval is where that exceeds `cutoff`.

    An end of the interval is infinite if it lies beyond `WIDEST_POWER`.
    """

    curve: pd.Series
    best: float
    low: float
    high: float
    cutoff: float


class _Likelihood:
    def __init__(self, model: Model) -> None:
        self.y = model.y / np.exp(np.log(model.y).mean())
        shared = model.largest_clusters
        self.grouped = shared is not None
        self.groups = model.blocks if shared is None else crossing(model.blocks, shared)
        self.sizes = np.bincount(self.groups)
        self.group_blocks = model.blocks[np.unique(self.groups, return_index=True)[1]]
        matrix = centred(model.matrix(), model.blocks)
        matrix /= column_scales(matrix)
        within = centred(matrix, self.groups)
        self.basis = orthonormal(within)[0]
        self.within = self.basis.T @ within
        self.between = np.column_stack([self._means(column) for column in matrix.T])

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.groups, values) / self.sizes

    def __call__(self, power: float) -> float:
        y = special.boxcox(self.y, power)
        means = self._means(y)
        deviations = y - means[self.groups]
        explained = self.basis.T @ deviations
        left = float(((deviations - self.basis @ explained) ** 2).sum())
        if not self.grouped:
            return -len(y) / 2 * np.log(max(left, np.finfo(float).tiny))
        within, between = np.column_stack([self.within, explained]), np.column_stack([self.between, means])
        found = optimize.minimize_scalar(
            self._loss, bounds=(-15, 25), args=(within, between, left), method="bounded", options={"xatol": 1e-3}
        )
        return -found.fun

    def _loss(self, log_ratio: float, within: np.ndarray, between: np.ndarray, left: float) -> float:
        """Generalized least squares, given the groups' variance over the rows'. The outcome is the last column."""
        inflation = 1 + np.exp(log_ratio) * self.sizes
        weights = self.sizes / inflation
        totals = np.zeros((self.group_blocks.max() + 1, between.shape[1]))
        np.add.at(totals, self.group_blocks, weights[:, None] * between)
        block_means = totals / np.bincount(self.group_blocks, weights)[:, None]
        stacked = np.vstack([within, np.sqrt(weights)[:, None] * (between - block_means[self.group_blocks])])
        matrix, y = stacked[:, :-1], stacked[:, -1]
        residuals = y - matrix @ np.linalg.lstsq(matrix, y, rcond=None)[0]
        return (len(self.y) * np.log(left + residuals @ residuals) + np.log(inflation).sum()) / 2


def profile(results: Results) -> Profile:
    _require_suitable(results)
    likelihood = _Likelihood(results._fitted.model)
    coarse = np.linspace(-WIDEST_POWER, WIDEST_POWER, 21)
    nearest = coarse[np.nanargmax([likelihood(power) for power in coarse])]
    bounds = np.clip([nearest - 0.5, nearest + 0.5], -WIDEST_POWER, WIDEST_POWER)
    found = optimize.minimize_scalar(lambda power: -likelihood(power), bounds=bounds, method="bounded")
    best, top = float(found.x), -found.fun
    cutoff = -special.chdtri(1, results._fitted.settings.alpha) / 2

    def end(edge: float) -> float:
        if likelihood(edge) - top > cutoff:
            return edge * np.inf
        return optimize.brentq(lambda power: likelihood(power) - top - cutoff, best, edge, xtol=1e-6)

    low, high = end(-WIDEST_POWER), end(WIDEST_POWER)
    shown = np.clip([min(low - 0.5, -_USUAL_POWER), max(high + 0.5, _USUAL_POWER)], -WIDEST_POWER, WIDEST_POWER)
    powers = np.unique([*np.linspace(shown[0], shown[1], 61), *np.clip([low, best, high], shown[0], shown[1])])
    return Profile(pd.Series([likelihood(power) - top for power in powers], index=powers), best, low, high, cutoff)


def _require_suitable(results: Results) -> None:
    model = results._fitted.model
    name = model.outcome.name
    model.require_ordinary("Box-Cox")
    if len(np.unique(model.y)) == 2:
        raise FacrerandError(
            f"The outcome {name!r} has two values, so every power gives the same fit. Use it as it is."
        )
    if model.y.min() <= 0:
        raise FacrerandError(
            f"Box-Cox needs a positive outcome, and {name!r} is zero or less in "
            f"{counted(int((model.y <= 0).sum()), 'row')} (smallest {model.y.min():g}). Fit the outcome before any "
            "transformation, or add a constant to it."
        )
    for each in residuals_by_stratum(results):
        if each.n_exact >= len(each.table):
            raise FacrerandError(
                f"The model fits {each.n_exact:,} of the {each.n_exact + len(each.table):,} {each.stratum or 'rows'} "
                f"exactly under any power, which leaves too little to choose one by. {DROP_TERMS}"
            )
