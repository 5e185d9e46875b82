"""How much of an estimate's variance the criterion removed: the paper's Theorem 4, with its R² estimated.

An estimate's error is a sum of the units' scores. Regressing those on each unit's part in the estimand's own
covariate imbalance splits the variance into an unexplained part and an explained one, and the criterion shrinks
only the second. The regression weights the cells as the estimate does, so covariates that predict the outcome
only in cells that hardly matter earn no credit.
"""

from dataclasses import dataclass

import numpy as np

from ..linear import centred, column_scales, orthonormal
from ..sampling.problem import Problem
from .imbalances import imbalances_of
from .observed_fit import Estimates, Fit
from .variances import NO_LEVERAGE_LEFT

# The regression must leave this many degrees of freedom, or its R² is not believed.
_FEWEST_DF_LEFT = 3


@dataclass(frozen=True, eq=False)
class Credit:
    """For each estimand, in units of its usual standard error: the variance of the error's `normal` part, and a
    sample of its `constrained` part. `df_spent` is what estimating the slopes cost."""

    normal: np.ndarray
    constrained: np.ndarray
    df_spent: np.ndarray

    @property
    def variance_ratios(self) -> np.ndarray:
        return self.normal + (self.constrained**2).mean(axis=1)


def unadjusted_covariates(fit: Fit, problem: Problem) -> float:
    """How many covariates' worth of what the criterion balances is not already in the model."""
    if not problem.balance.restricts or not fit.regression.df_resid:
        return 0.0
    regression = fit.regression
    balanced = regression.terms.removed_from(problem.balance.covariates[regression.units])
    in_model = [row for cell, row in zip(regression.by_cell, regression.by_row) if cell is None and row is not None]
    adjusted = regression.terms.removed_from(np.reshape(in_model, (-1, len(balanced))).T)
    first, second = (orthonormal(each / column_scales(each))[0] for each in (balanced, adjusted))
    count = first.shape[1] - float(((first.T @ second) ** 2).sum())
    return count if count > 1e-6 else 0.0


def credit_for(fit: Fit, estimates: Estimates, problem: Problem, n_slopes: float, df: np.ndarray) -> Credit:
    """`n_slopes` is from `unadjusted_covariates`, and `df` is each variance's with equal spreads."""
    count, cells = len(estimates.values), fit.regression.unit_cells
    # With a score for each person, the slopes within people cannot be had this way. The draws still give credit.
    if not n_slopes or fit.regression.repeats_people or not fit.regression.n_effects:
        return Credit(np.ones(count), np.zeros((count, 1)), np.zeros(count))
    # A unit with no outcome keeps a score of zero, since the criterion balanced it all the same.
    scores, totals = np.zeros((2, count, len(cells)))
    scores[:, fit.units] = fit.sandwich(estimates.influence)[0]
    totals[:, fit.units] = fit.rows.by_unit(estimates.influence * fit.rows.one)
    cell_weights = np.array([np.bincount(cells, row, problem.layout.n_cells) for row in totals])
    covariates, sizes = _residual_covariates(fit, problem), np.bincount(cells, minlength=problem.layout.n_cells).clip(1)
    slopes, unexplained = np.empty((count, covariates.shape[1])), np.ones(count)
    for number, (own_scores, weights) in enumerate(zip(scores, cell_weights)):
        parts = (weights / sizes)[cells, None] * covariates
        products = own_scores @ parts
        slopes[number] = np.linalg.lstsq(parts.T @ parts, products, rcond=1e-10)[0]
        unexplained[number] -= products @ slopes[number] / max(own_scores @ own_scores, 1e-300)
    believed = df - n_slopes >= _FEWEST_DF_LEFT - 1e-6
    explained = np.where(believed, 1 - unexplained * df / np.maximum(df - n_slopes, 1), 0).clip(0, 1 - 1e-9)
    free, constrained = imbalances_of(problem).split(cell_weights, slopes)
    removed = (1 - free - (constrained**2).mean(axis=1)).clip(0, 1)
    return Credit(
        normal=1 - explained * (1 - free),
        constrained=constrained * np.sqrt(explained)[:, None],
        df_spent=n_slopes * removed * believed,
    )


def _residual_covariates(fit: Fit, problem: Problem) -> np.ndarray:
    """The balanced covariates, treated as HC2 treats the outcome: less the effects, and inflated for leverage."""
    regression, blocks = fit.regression, problem.layout.blocks
    effects = np.array(regression.by_cell[: regression.n_effects]).T[regression.unit_cells]
    basis = orthonormal(centred(effects, blocks) / column_scales(effects))[0]
    covariates = centred(problem.balance.covariates, blocks)
    room = 1 - 1 / np.bincount(blocks)[blocks] - (basis**2).sum(axis=1)
    return (covariates - basis @ (basis.T @ covariates)) / np.sqrt(np.where(room > NO_LEVERAGE_LEFT, room, np.inf))[
        :, None
    ]
