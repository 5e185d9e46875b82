"""Adjusted means on the outcome's own scale, with their errors.

A GLM's are *marginal*: every unit is predicted in every cell, with its own covariates and block, and the predictions
are averaged. That is known as g-computation. A subgroup's means average its own units alone. The errors follow by the
delta method, with the covariates held fixed.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..formulas.evaluate import Piece
from ..inference.distributions import Scale
from ..inference.score import Score
from ..model.grid import estimable_weights, outside_nest, rows_at
from ..partitions import group_means, renumbered
from .fitting import Fitted

_BATCH_ENTRIES = 2_000_000
# A mean is at the edge of its range if it implies fewer events than this. A separated fit stops just short of none.
_NO_EVENTS = 1e-6


@dataclass(frozen=True, eq=False)
class Means:
    """A row for each mean, of which only the `estimable` ones mean anything.

    `influence` and `scores` are as in `Estimates`, but the scores are in the outcome's units. With one variance for
    all, a mean would be as precise as one of `sizes` units. `df` are those of a t that pools the cells' variances.
    `error_ratios` are as `Fitted` gives them.
    """

    estimable: np.ndarray
    values: np.ndarray
    influence: np.ndarray
    scores: np.ndarray
    sizes: np.ndarray
    df: np.ndarray
    error_ratios: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.scores, axis=1)

    def score(self, fitted: Fitted, rows: np.ndarray, weights: np.ndarray, scale: Scale) -> Score:
        """For one comparison of the means at these `rows`."""
        events, values, covariance = fitted.events, self.values[rows], self.scores[rows] @ self.scores[rows].T
        if events is None:
            return Score(
                values, weights, values / covariance.diagonal().clip(1e-20 * values**2), covariance, scale, None
            )
        sizes, least = self.sizes[rows], _NO_EVENTS * min(1, fitted.dispersion)
        values = np.where(values * sizes < least, 0, np.where((events.highest - values) * sizes < least, 1, values))
        return Score(values, weights, sizes, covariance, scale, events, fitted.dispersion)


def means_at(fitted: Fitted, positions: np.ndarray, covariates: Sequence[Mapping[str, Piece]]) -> Means:
    """The arguments are as a `Grid` has them."""
    fitted.model.require_assigned("Adjusted means")
    weights = estimable_weights(fitted.model, rows_at(fitted.model, positions, covariates))
    estimable = ~np.isnan(weights).any(axis=1)
    law = fitted.law(np.where(estimable[:, None], weights, 0), of_means=True)
    linear = law.estimates
    values, influence, scores = (
        linear.values * linear.to_user,
        linear.influence,
        linear.scores * linear.to_user[:, None],
    )
    if fitted.glm is not None:
        values, influence, scores = _marginal(fitted, positions, covariates)
    sizes = 1 / (linear.influence**2).sum(axis=1)
    return Means(
        estimable & ~np.isnan(values), values, influence, scores, sizes, law.pooled_df, fitted.error_ratios(law)
    )


def _marginal(
    fitted: Fitted, positions: np.ndarray, covariates: Sequence[Mapping[str, Piece]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    model, glm, fit = fitted.model, fitted.glm, fitted.own.fits[0]
    assert glm is not None
    matrix, regression = model.matrix(), fit.regression
    # A block's term is its weighted mean of the working outcome, less that of the columns times their coefficients.
    block_columns = group_means(matrix, model.blocks, glm.weights)[model.blocks]
    blocks = model.blocks * (regression.n_blocks > 1)
    distinct = {id(pieces): pieces for pieces in covariates}
    shares_of = {key: _shares_in(fitted, pieces) for key, pieces in distinct.items()}
    values, gradients, on_blocks, by_cluster = [], [], [], []
    for position, pieces in zip(positions, covariates):
        shares = shares_of[id(pieces)]
        predictions, slopes, gradient = _predicted(fitted, position, pieces, shares)
        values.append(shares @ predictions)
        gradients.append(gradient - (shares * slopes) @ block_columns)
        on_blocks.append(np.bincount(blocks, shares * slopes))
        if regression.absorbed_totals is not None:
            by_cluster.append(_of_clusters(fitted, shares * (predictions - values[-1])))
    levels = np.array(on_blocks) / np.sqrt(np.bincount(regression.blocks, regression.weights))
    influence = (
        np.array(gradients) @ fit.influence + levels.repeat(fit.rows.block_lengths, axis=1) * fit.rows.block_basis
    )
    influence = np.nan_to_num(influence)
    scores = fit.sandwich(influence)[0] * fit.rows.y_scale + (np.nan_to_num(by_cluster) if by_cluster else 0)
    return np.array(values), influence, scores


def _shares_in(fitted: Fitted, pieces: Mapping[str, Piece]) -> np.ndarray:
    """Each row's share in a mean. A subgroup's own rows are those that putting everyone in it leaves unchanged."""
    model = fitted.model
    is_member = np.ones(len(model.y), dtype=bool)
    if pieces is not model.pieces:
        for code, own in model.pieces.items():
            is_member &= np.isclose(pieces[code].columns, own.columns).all(axis=1)
    shares = np.ones(len(model.y)) if model.weighting.in_means is None else model.weighting.in_means
    shares = shares * is_member if is_member.any() else shares
    return shares / shares.sum()


def _of_clusters(fitted: Fitted, deviations: np.ndarray) -> np.ndarray:
    """Clusters that are also blocks stand for other clusters, so the spread of their own levels counts."""
    totals = np.bincount(renumbered(np.asarray(fitted.model.largest_clusters)), deviations)
    return totals[fitted.fits[0].units] * np.sqrt(len(totals) / (len(totals) - 1))


def _predicted(
    fitted: Fitted, position: np.ndarray, pieces: Mapping[str, Piece], shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Averaged over the cells: each row's prediction and its slope, and the mean's gradient in the coefficients."""
    model, glm = fitted.model, fitted.glm
    assert glm is not None
    cells, n_rows = _cells_behind(fitted, position), len(model.y)
    if not len(cells) or np.isnan(estimable_weights(model, rows_at(model, cells, [pieces] * len(cells)))).any():
        return np.full(n_rows, np.nan), np.zeros(n_rows), np.zeros(len(model.columns))
    of_cells = np.column_stack([each.at_levels(cells) for each in model.columns])
    of_rows = np.column_stack([np.broadcast_to(each.at_covariates(pieces), n_rows) for each in model.columns])
    rest = glm.eta - model.matrix() @ glm.coefficients  # The blocks' terms, and any offset.
    predictions, slopes, gradient = np.zeros(n_rows), np.zeros(n_rows), np.zeros(len(model.columns))
    for batch in np.array_split(of_cells, math.ceil(len(cells) * n_rows / _BATCH_ENTRIES)):
        means = glm.distribution.mean(rest[:, None] + of_rows @ (batch * glm.coefficients).T)
        variances = glm.distribution.variance(means)
        predictions += means.sum(axis=1)
        slopes += variances.sum(axis=1)
        gradient += (batch * ((variances.T * shares) @ of_rows)).sum(axis=0)
    return predictions / len(cells), slopes / len(cells), gradient / len(cells)


def _cells_behind(fitted: Fitted, position: np.ndarray) -> np.ndarray:
    """Every combination of the levels that this position averages over, of the factors in the model."""
    model, cells = fitted.model, fitted.model.study.cells
    used = {name for each in model.columns for name in each.effect}
    choices = [
        range(len(factor.levels)) if np.isnan(level) and factor.name in used else [level]
        for factor, level in zip(cells.factors, position)
    ]
    fix = "Leave family= out: the linear model's means and scales need no such average."
    limits.require_at_most(math.prod(map(len, choices)), limits.CELLS, "cells to average a GLM's means over", fix)
    combinations = np.array(list(itertools.product(*choices)), dtype=float)
    return combinations[~outside_nest(model, combinations)]
