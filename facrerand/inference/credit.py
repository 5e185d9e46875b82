"""How much of an estimate's variance the criterion removed: the paper's Theorem 4, with its R² estimated.

An estimate's error is a sum of the units' scores. Regressing those on each unit's part in the estimand's own
covariate imbalance splits the variance into an unexplained part and an explained one, and the criterion shrinks
only the second. The regression weights the cells as the estimate does, so covariates that predict the outcome
only in cells that hardly matter earn no credit.
"""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linear import centred, column_scales, orthonormal
from ..sampling.problem import Problem
from .imbalances import imbalances_of
from .observed_fit import Estimates, Fit
from .regression import Regression
from .variances import NO_LEVERAGE_LEFT

# The regression must leave this many degrees of freedom, or its R² is not believed.
_FEWEST_DF_LEFT = 3
# For one estimand, each unit's or person's share in its error, and in its imbalance of each covariate.
Shares = tuple[np.ndarray, np.ndarray]
_UNADJUSTED: "weakref.WeakKeyDictionary[Fit, dict[Problem, float]]" = weakref.WeakKeyDictionary()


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
    known = _UNADJUSTED.setdefault(fit, {})  # Every table of one fit asks again.
    if problem not in known:
        known[problem] = _count_unadjusted(fit.regression, problem)
    return known[problem]


def _count_unadjusted(regression: Regression, problem: Problem) -> float:
    balanced = regression.terms.removed_from(problem.balance.covariates[regression.units])
    in_model = [row for cell, row in zip(regression.by_cell, regression.by_row) if cell is None and row is not None]
    adjusted = regression.terms.removed_from(np.reshape(in_model, (-1, len(balanced))).T)
    first, second = (orthonormal(each / column_scales(each))[0] for each in (balanced, adjusted))
    count = first.shape[1] - float(((first.T @ second) ** 2).sum())
    return count if count > 1e-6 else 0.0


def credit_for(fit: Fit, estimates: Estimates, problem: Problem, n_slopes: float, df: np.ndarray) -> Credit:
    """`n_slopes` is from `unadjusted_covariates`, and `df` is each variance's with equal spreads."""
    count, regression = len(estimates.values), fit.regression
    if not (n_slopes and regression.n_effects and problem.balance.has_limit_law):
        return Credit(np.ones(count), np.zeros((count, 1)), np.zeros(count))
    cells = regression.unit_cells[fit.rows.units]
    cell_weights = np.array(
        [np.bincount(cells, row * fit.rows.one, problem.layout.n_cells) for row in estimates.influence]
    )
    slopes, unexplained = np.empty((count, problem.balance.covariates.shape[1])), np.ones(count)
    by_owner = (
        _of_people(fit, estimates, problem)
        if regression.repeats_people
        else _of_units(fit, estimates, problem, cell_weights)
    )
    for number, (scores, parts) in enumerate(by_owner):
        products = scores @ parts
        slopes[number] = np.linalg.lstsq(parts.T @ parts, products, rcond=1e-10)[0]
        unexplained[number] -= products @ slopes[number] / max(scores @ scores, 1e-300)
    believed = df - n_slopes >= _FEWEST_DF_LEFT - 1e-6
    explained = np.where(believed, 1 - unexplained * df / np.maximum(df - n_slopes, 1), 0).clip(0, 1 - 1e-9)
    if regression.repeats_people:  # A missing row undoes its own balance, and that of the row that it was paired with.
        explained *= (len(regression.y) / len(regression.unit_cells)) ** 2
    free, constrained = imbalances_of(problem).split(cell_weights, slopes)
    removed = (1 - free - (constrained**2).mean(axis=1)).clip(0, 1)
    return Credit(
        normal=1 - explained * (1 - free),
        constrained=constrained * np.sqrt(explained)[:, None],
        df_spent=n_slopes * removed * believed,
    )


def _of_units(fit: Fit, estimates: Estimates, problem: Problem, cell_weights: np.ndarray) -> Iterator[Shares]:
    """A unit with no outcome keeps a score of zero, since the criterion balanced it all the same."""
    cells = fit.regression.unit_cells
    scores = np.zeros((len(cell_weights), len(cells)))
    scores[:, fit.units] = fit.sandwich(estimates.influence)[0]
    covariates, sizes = _residual_covariates(fit, problem), np.bincount(cells, minlength=problem.layout.n_cells)
    for own_scores, weights in zip(scores, cell_weights):
        yield own_scores, (weights[cells] / sizes[cells])[:, None] * covariates


def _of_people(fit: Fit, estimates: Estimates, problem: Problem) -> Iterator[Shares]:
    """A person's part in an imbalance is the score that the covariate would have, were it the outcome."""
    rows, loadings = fit.rows, fit.spread(estimates.influence).loadings
    assert loadings is not None
    covariates = rows.within_blocks(problem.balance.covariates[rows.units].T * rows.one)
    covariates -= covariates @ fit.influence.T @ fit.columns
    for own in loadings[0]:
        yield rows.by_unit(own * fit.residuals), rows.by_unit(own * covariates).T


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
