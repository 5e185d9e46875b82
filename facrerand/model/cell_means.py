"""Mean outcomes as they were observed, for the figures whose means the model cannot give.

Each is an unweighted average of cell means, so differences between them are the saturated model's effects. Nothing
is adjusted for, so it matters what else differs between the rows behind two such means.
"""

import numpy as np
from scipy import sparse

from .model import Model

_NEGLIGIBLE = 1e-9


def averaging_weights(model: Model, point_of_cell: np.ndarray, n_points: int) -> sparse.csr_matrix:
    """Points by rows: what gives each point's mean. Cells whose point is -1 are left out."""
    in_fit = np.ones(len(model.rows)) if model.weighting.in_fit is None else model.weighting.in_fit
    sizes = np.bincount(model.row_cells, in_fit, len(point_of_cell))
    cells_behind = np.bincount(point_of_cell[(sizes > 0) & (point_of_cell >= 0)], minlength=n_points)
    rows = np.flatnonzero(point_of_cell[model.row_cells] >= 0)
    cells = model.row_cells[rows]
    weights = in_fit[rows] / (sizes[cells] * cells_behind[point_of_cell[cells]])
    return sparse.csr_matrix((weights, (point_of_cell[cells], rows)), shape=(n_points, len(model.rows)))


def mixed_with(model: Model, names: list[str], weights: sparse.csr_matrix) -> list[str]:
    """The blocks, covariates and other factors' terms whose share differs from one of these means to another."""
    rows = np.arange(len(model.rows))
    block_shares = weights @ sparse.csr_matrix((np.ones(len(rows)), (rows, model.blocks)))
    found = ["blocks"] * bool(np.ptp(block_shares.toarray(), axis=0).max() > _NEGLIGIBLE)
    cells = model.study.cells
    # A factor can be out of the formula and still be tied to these, as in a fraction.
    for position, factor in enumerate(cells.factors):
        at_levels = cells.codes[model.row_cells, position][:, None] == np.arange(len(factor.levels))
        if factor.name not in names and np.ptp(weights @ at_levels, axis=0).max() > _NEGLIGIBLE:
            found.append(factor.name)
    for column in [*model.columns, *model.dropped]:
        is_own = column.is_effect and set(column.effect) <= set(names)
        if not is_own and np.ptp(weights @ column.values(model.row_cells)) > _NEGLIGIBLE:
            found.append(column.term)
    return list(dict.fromkeys(found))
