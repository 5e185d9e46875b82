"""Refit from the sums of bundles or of many clusters, at a cost that does not depend on their sizes.

Those sums give a draw's estimates exactly. Its errors take each group for a cluster, and so differ a little from the
reported ones. The observed assignment is refitted in just the same way, and the draws are compared with that, so an
exact test stays exact.

One thing needs care. A bundle's units share a block and an observed cell. Whatever the outcome has in common there,
such as an interaction that the model leaves out, adds up in the bundle where noise averages out. It would swamp the
noise and cost power. So where such a part is plainly more than chance, it is made to count as it does among units, and
the draws are compared with the reported statistics. The sharp null is then false, so no exactness is lost.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..partitions import firsts, renumbered
from ..sampling.bundling import Bundles
from .families import Family
from .limit_law import LimitLaw
from .refit import Draws, Refit
from .spans import Spans

# A test is changed only by a part this significant, so under the sharp null it almost never is.
_BEYOND_CHANCE = 1e-3
# Clusters are summed if there are this many, in all and for each column of the model.
_MANY_CLUSTERS, _CLUSTERS_A_COLUMN = 200, 20


@dataclass(frozen=True, eq=False)
class InGroups:
    """`observed` is what the `refit` makes of the observed assignment, or None if its outcome was changed."""

    refit: Refit
    observed: Draws | None

    def restated(self, draws: Draws, family: Family) -> tuple[Draws, np.ndarray]:
        """The draws on the scale of the reported statistics, and the joint statistics to compare theirs with."""
        estimates, observed = family.linear.estimates, self.observed
        if observed is None:
            return draws, self.refit.observed_joint
        largest = draws.largest * _ratios(np.abs(estimates.statistics).max(), observed.largest[0])
        if family.scored or estimates.drift is not None:  # These statistics are not those of a refit.
            return draws._replace(largest=largest), self.refit.observed_joint
        ratios, shape = _ratios(np.sqrt(observed.shape[0, 2]), estimates.errors), draws.shape.copy()
        shape[:, 2:] /= ratios**2
        return Draws(draws.statistics * ratios, shape, draws.joint, largest, draws.usable), observed.joint[0]


def _ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    exist = (first > 0) & (second > 0)
    return np.where(exist, first / np.where(exist, second, 1), 1)


def in_clusters(refit: Refit) -> InGroups | None:
    """None unless that saves work, and the clusters are so many that its errors are all but CR2."""
    regression, rows = refit.regression, refit.rows
    multipliers, n_clusters = _multipliers(refit), len(rows.units) // rows.depth
    are_many = n_clusters >= max(_MANY_CLUSTERS, _CLUSTERS_A_COLUMN * len(rows.multipliers))
    if rows.depth == 1 or regression.people is not None or rows.has_crossed_groups or not are_many:
        return None
    spans = Spans(np.arange(n_clusters).repeat(rows.depth), multipliers)
    summed = _summed(refit, spans, rows.units[:: rows.depth], np.arange(n_clusters) * rows.depth)
    return InGroups(summed, summed.as_observed(regression.unit_cells))


def in_bundles(refit: Refit, law: LimitLaw, bundles: Bundles) -> InGroups:
    """Its draws give a cell to each bundle."""
    refit, bundle_of_row = copy.copy(refit), bundles.of_unit[refit.rows.units]
    has_rows = np.bincount(bundle_of_row) > 0
    groups = (has_rows.cumsum() - 1)[bundle_of_row]
    one_row_each = np.empty(has_rows.sum(), dtype=np.intp)
    one_row_each[groups] = np.arange(len(groups))
    spans = Spans(groups, _multipliers(refit))

    lack_of_fit = _lack_of_fit(refit, law, spans, groups, one_row_each)
    if lack_of_fit is not None:
        # With a random sign for each unit, it averages out in a bundle and keeps its share of the variance.
        change = refit.rows.within_blocks(lack_of_fit * (bundles.signs[refit.rows.units] - 1))
        change -= law.fit.influence @ change @ law.fit.columns
        refit.targets = np.vstack([refit.targets[: refit.n_versions] + change, refit.targets[refit.n_versions :]])
    if spans.depth == 1 or len(one_row_each) * spans.depth * max(3, len(refit.by_cell) / 4) <= len(groups):
        refit = _summed(refit, spans, np.flatnonzero(has_rows), one_row_each)
    else:  # With many moderators, the compiled refit of the units themselves is quicker.
        refit.rows = copy.copy(refit.rows)
        refit.rows.units = bundle_of_row
    observed = refit.as_observed(bundles.cells)
    if refit.sharp:
        _scale_effects_down(refit, spans.sums_of_squares(law.fit.residuals).sum() / spans.ranks.sum(), bundles)
    return InGroups(refit, observed if lack_of_fit is None else None)


def _scale_effects_down(refit: Refit, noise: float, bundles: Bundles) -> None:
    """The sharp test leaves the other effects in the outcome, and a bundle's units have those in common too."""
    effects, df = refit.targets[0] - refit.targets[1], len(refit.by_cell)
    if special.chdtrc(df, effects @ effects / max(noise, 1e-300)) < _BEYOND_CHANCE:
        kept = np.sqrt(len(bundles.cells) / len(bundles.of_unit))
        refit.targets[[0, *range(2, refit.n_versions)]] -= (1 - kept) * effects
        refit.values = kept * refit.values


def _multipliers(refit: Refit) -> list[np.ndarray]:
    moving = (refit.rows.multipliers[number] for number in refit.regression.moving)
    return list({id(each): each for each in (refit.rows.one, *moving)}.values())


def _summed(refit: Refit, spans: Spans, units: np.ndarray, one_row_each: np.ndarray) -> Refit:
    """The same refit, on the groups' coordinates. The groups are in order of block, and are the draws' `units`."""
    summed, rows = copy.copy(refit), copy.copy(refit.rows)
    distinct = {id(each): each for each in (rows.one, *rows.multipliers)}
    coordinates = {key: spans.coordinates(each) for key, each in distinct.items()}
    rows.one, rows.multipliers = coordinates[id(rows.one)], [coordinates[id(each)] for each in rows.multipliers]
    rows.units, rows.depth = units.repeat(spans.depth), spans.depth
    rows.block_lengths = np.bincount(_blocks_of(refit, one_row_each)) * spans.depth
    rows.block_starts = rows.block_lengths.cumsum() - rows.block_lengths
    rows.block_basis = spans.coordinates(rows.block_basis)
    rows.df_resid = spans.ranks.sum() - len(rows.block_starts) - len(refit.by_cell)

    summed.rows, summed.kind = rows, "classical" if refit.kind == "classical" else "HC2"
    summed.targets, summed.fixed = spans.coordinates(refit.targets), spans.coordinates(refit.fixed)
    summed.multipliers = np.array([rows.multipliers[number] for number in refit.regression.moving])
    leverage = (summed.fixed**2).sum(axis=0) + refit.has_blocks * rows.block_basis**2
    summed.fixed_hat = leverage[:, None, None]
    return summed


def _blocks_of(refit: Refit, rows: np.ndarray) -> np.ndarray:
    return np.searchsorted(refit.rows.block_starts, rows, side="right") - 1


def _lack_of_fit(
    refit: Refit, law: LimitLaw, in_bundle: Spans, bundle_of_row: np.ndarray, one_row_each: np.ndarray
) -> np.ndarray | None:
    """For each row, what the model leaves of the differences between the blocks' cells. None if that may be chance."""
    rows = refit.rows
    cells = refit.regression.unit_cells[rows.units[one_row_each]]
    group_of_bundle = renumbered(_blocks_of(refit, one_row_each) * refit.by_cell.shape[1] + cells)
    n_bundles = np.bincount(group_of_bundle)
    ranks = in_bundle.ranks[firsts(group_of_bundle)]
    n_fitted = len(rows.block_starts) + len(refit.by_cell) + in_bundle.depth - 1
    if ranks.sum() <= n_fitted:
        return None
    groups = group_of_bundle[bundle_of_row]
    in_group, residuals = Spans(groups, _multipliers(refit)), _less_balanced_covariates(law)
    between = in_group.sums_of_squares(residuals)
    within = np.bincount(group_of_bundle, in_bundle.sums_of_squares(residuals)) - between
    # Each group's own noise says what chance would put between the groups, so their variances may differ.
    is_seen, unfitted = n_bundles > 1, 1 - n_fitted / ranks.sum()
    noise = within[is_seen] / (n_bundles[is_seen] - 1)
    if not noise.any():
        return None
    f = between[is_seen].sum() / unfitted / noise.sum()
    df = unfitted * in_bundle.depth * noise.sum() ** 2 / (noise @ noise)
    if special.fdtrc(df, (n_bundles - 1).sum(), f) > _BEYOND_CHANCE:
        return None
    return (1 - f**-0.5) * in_group.projection(residuals)  # What stays behind is as large as chance would make it.


def _less_balanced_covariates(law: LimitLaw) -> np.ndarray:
    """The residuals, less what the criterion's covariates explain. That part must stay as it is, to be credited."""
    fit, rows = law.fit, law.fit.rows
    if not law.n_slopes:
        return fit.residuals
    covariates = rows.within_blocks(law.problem.balance.covariates[rows.units].T * rows.one)
    covariates -= covariates @ fit.influence.T @ fit.columns
    slopes = np.linalg.lstsq(covariates @ covariates.T, covariates @ fit.residuals, rcond=1e-10)[0]
    return fit.residuals - slopes @ covariates
