"""How much imbalances vary under the base randomization, and covariates rescaled to match.

Each stratum has covariates of its own: the means of its groups, less those of the larger groups around them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..linear import centred, column_scales, orthonormal
from ..partitions import group_means
from ..sampling.problem import Layout
from ..sampling.staged import StagedLayout
from ..treatments.cells import Cells
from ..units.strata import Stratum

_ROUNDING = 1e-12


def fixed_cell_sizes(layout: Layout) -> np.ndarray | None:
    """In stages, the cells' expected sizes. Their counts would depend on which cells drew the large whole plots."""
    return layout.n_units * layout.shares / layout.shares.sum() if isinstance(layout, StagedLayout) else None


def inverse_sizes(layout: Layout) -> np.ndarray:
    """The mean of 1 / (cell size) over the chance placement of leftover units."""
    if (sizes := fixed_cell_sizes(layout)) is not None:
        return 1 / sizes
    whole, remainder = np.divmod(layout.n_units * layout.shares, layout.shares.sum())
    chance = remainder / layout.shares.sum()
    return (1 - chance) / whole + chance / (whole + 1)


def block_weights(layout: Layout) -> np.ndarray:
    """Each block's share of the imbalances' covariance: its size, less what its leftovers confound."""
    total, sizes = layout.shares.sum(), layout.block_sizes
    if layout.fixed_table is not None:  # It has no leftovers. What it confounds is in `kept_by_blocks`.
        return sizes / layout.n_units
    proportions = layout.shares / total

    def spread(remainders: np.ndarray) -> np.ndarray:
        return (remainders / total * (1 - remainders / total) / proportions).sum(axis=-1)

    within = spread(layout.quotas[1])
    # Leftovers of the study as a whole change the cell sizes too, and so confound nothing.
    overall = spread(layout.n_units * layout.shares % total) / max(within.sum(), 1e-300)
    lost = within * (1 - overall * sizes / layout.n_units) / ((layout.n_cells - 1) * sizes)
    return np.where(sizes > 1, sizes - lost, 0) / layout.n_units


def unit_weights(layout: Layout) -> np.ndarray:
    """Each unit's weight in the pooled covariance of block-centred covariates."""
    return (block_weights(layout) / np.maximum(layout.block_sizes - 1, 1))[layout.blocks]


def stratum_values(values: np.ndarray, stratum: Stratum) -> np.ndarray:
    """A row for each of the stratum's groups. Means that differ only by rounding become exactly zero."""
    left = stratum.terms.removed_from(group_means(values, stratum.groups))
    return left * (np.abs(left).max(axis=0) > _ROUNDING * np.abs(values).max(axis=0))


def spread_over_units(by_group: np.ndarray, stratum: Stratum) -> np.ndarray:
    """Values for the units, such that every group adds the same to a cell's total as one of average size would."""
    return (by_group * (stratum.mean_size / np.bincount(stratum.groups))[:, None])[stratum.groups]


def stratum_weights(stratum: Stratum, layout: Layout) -> np.ndarray:
    """Each group's weight in the covariance of the `stratum_values`."""
    if not isinstance(layout, StagedLayout):
        return unit_weights(layout)
    room = 1 - stratum.terms.leverage
    return 1 / (len(room) * np.where(room > 1e-9, room, np.inf))


def cells_in_stratum(cells: Cells, stratum: Stratum) -> np.ndarray:
    """For each cell, the number of its combination of the stratum's factors."""
    own = cells.codes[:, [name in stratum.factors for name in cells.names]]
    return np.unique(own, axis=0, return_inverse=True)[1].ravel() if own.size else np.zeros(len(cells), dtype=np.intp)


def part_in_stratum(contrasts: np.ndarray, cells: Cells, shares: np.ndarray, stratum: Stratum) -> np.ndarray:
    """The contrasts with one weight for all the units of a group. With equal shares they have that already."""
    if not np.ptp(shares) or stratum.factors.issuperset(cells.names):
        return contrasts
    alike = cells_in_stratum(cells, stratum)
    by_share = group_means(contrasts, alike) / group_means(shares[:, None], alike)
    return by_share[alike] * shares[:, None]


def _whitened(residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns with unit covariance, and each original column in those coordinates."""
    roots = np.sqrt(weights)[:, None]
    weighted = residuals / column_scales(residuals) * roots
    weighted /= column_scales(weighted)
    basis, _ = orthonormal(weighted)
    return basis / np.where(roots > 0, roots, np.inf), basis.T @ weighted


def whiten(values: np.ndarray, layout: Layout, strata: Sequence[Stratum]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The strata's whitened covariates side by side, and for each stratum the original columns in terms of them."""
    if not isinstance(layout, StagedLayout):
        whitened, coordinates = _whitened(centred(values, layout.blocks), unit_weights(layout))
        return whitened, [coordinates]
    columns, by_stratum = [], []
    for number, stratum in enumerate(strata):
        has_effects = not any(stratum.factors == larger.factors for larger in strata[:number])
        own = stratum_values(values, stratum) * has_effects
        whitened, coordinates = _whitened(own, stratum_weights(stratum, layout))
        # A group's units move together, which multiplies the variance of a cell's mean by their number.
        columns.append(spread_over_units(whitened, stratum) / np.sqrt(stratum.mean_size))
        by_stratum.append(coordinates)
    return np.hstack(columns), np.hsplit(linalg.block_diag(*by_stratum), len(strata))


def kept_by_blocks(layout: Layout, contrast: np.ndarray) -> np.ndarray:
    """For each block, the share of a contrast that varies within it: 0 where the design confounds it, and else 1.

    A fold-over of a Plackett-Burman design can give values in between.
    """
    table = layout.fixed_table
    if table is None:
        return np.ones(len(layout.block_sizes))
    by_unit = contrast / table.sum(axis=0)
    # Centre points weigh nothing, and are left out: the analysis fits them by themselves.
    used = table @ (np.abs(by_unit) > _ROUNDING * np.abs(by_unit).max())
    return (1 - (table @ by_unit) ** 2 / (used * (table @ by_unit**2))).round(9)


def imbalance_variances(values: np.ndarray, contrasts: np.ndarray, layout: Layout, stratum: Stratum) -> np.ndarray:
    """Contrasts by covariates, for contrasts that lie in this stratum and for its `stratum_values`."""
    if layout.fixed_table is None:
        scales = stratum.mean_size * inverse_sizes(layout) @ contrasts**2
        return np.outer(scales, stratum_weights(stratum, layout) @ values**2)
    table, sizes = layout.fixed_table, layout.block_sizes[:, None]
    by_unit = contrasts / table.sum(axis=0)[:, None]
    by_block = (table @ by_unit**2 - (table @ by_unit) ** 2 / sizes) / (sizes - 1)
    return by_block[layout.blocks].T @ values**2
