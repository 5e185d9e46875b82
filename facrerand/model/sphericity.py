"""Warn when rows that were taken to be shuffled within groups look like repeated measures.

Shuffling assumes that every contrast among a group's rows has the same variance, which is called *sphericity*.
Visits are not shuffled, and people drift, so distant visits differ more than near ones.
"""

import numpy as np
from scipy import special

from ..formulas.spelling import as_written
from ..linear import centred
from ..partitions import count, crossing, firsts, renumbered
from .study import Study

_BY_CHANCE = 0.001
# Above this Greenhouse-Geisser epsilon, the usual test is nearly right.
_MILD = 0.75
_FEWEST_GROUPS = 8


def sphericity_cautions(study: Study, units: np.ndarray, y: np.ndarray) -> list[str]:
    """For groups with one row at each of three or more treatments. `units` and `y` are the analysed rows'."""
    own = study.units
    if study.assigned or study.error_clusters is not None or own.people or own.crossed or own.cluster_column:
        return []
    columns, groups = (own.plots[-1].columns, own.plots[-1].of_unit) if own.plots else (own.block_columns, own.blocks)
    varies = np.array([name not in own.plot_factors for name in study.cells.names])
    if not columns or not varies.any() or set(columns) & set(study.cells.names):
        return []
    groups, codes = renumbered(groups[units]), study.cells.codes[study.unit_cells[units]]
    treatments, between = crossing(0 * groups, *codes.T[varies]), crossing(0 * groups, *codes.T[~varies])
    if count(treatments) < 3 or count(crossing(groups, treatments)) < len(y):
        return []
    table = np.full((count(groups), count(treatments)), np.nan)
    table[groups, treatments] = y / np.abs(y).max()
    is_complete = ~np.isnan(table).any(axis=1)
    if is_complete.sum() < _FEWEST_GROUPS:
        return []
    arms = renumbered(between[firsts(groups)][is_complete])
    residuals = centred(centred(table[is_complete], arms).T).T
    df, size, covariance = len(arms) - count(arms), count(treatments) - 1, residuals.T @ residuals
    if df < 2 or not covariance.any():
        return []
    epsilon = np.trace(covariance) ** 2 / (size * (covariance**2).sum())
    # John's (1972) test, with room for heavy tails, which would otherwise pass for unequal variances.
    squares = (residuals**2).sum(axis=1)
    tails = max(1, np.mean(squares**2) / np.mean(squares) ** 2 * size / (size + 2))
    chance = special.chdtrc(size * (size + 1) / 2 - 1, df * size / 2 * (1 / epsilon - 1) / tails)
    if epsilon > _MILD or chance > _BY_CHANCE:
        return []
    name, within = ":".join(columns), [as_written(each) for each in np.array(study.cells.names)[varies].tolist()]
    return [
        f"Within {name}, some contrasts vary far more than others (epsilon {epsilon:.2f}), so p-values that take its "
        f"rows to be shuffled may be too small. If they are repeated measures, name the groups only as "
        f"Error({':'.join(map(as_written, columns))}/({'*'.join(within)}))."
    ]
