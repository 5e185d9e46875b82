"""Lee's (2009) bounds on each effect, for the units that would respond in every cell that it compares.

Each such cell is trimmed to the lowest response rate among them, from above for its least mean and from below for its
greatest. Errors come from each unit's influence on those means, and the interval is Imbens and Manski's (2004).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..errors import FacrerandError
from ..model.block_shares import vary_by_chance
from ..model.model import Model
from ..partitions import firsts, renumbered
from .attrition import require_missing_units


class Cell(NamedTuple):
    """Its `rows`, each one's share of the cell, and their outcomes, which are NaN where they are missing."""

    rows: np.ndarray
    shares: np.ndarray
    y: np.ndarray

    @property
    def rate(self) -> float:
        return float(self.shares @ ~np.isnan(self.y))


def bounds_table(model: Model, alpha: float) -> pd.DataFrame:
    model.require_assigned("Bounds")
    require_missing_units(model, "bounds()")
    if model.outcome.trials is not None or model.outcome.exposure is not None:
        raise FacrerandError("bounds() ranks the units by their outcomes. Put each one's share or rate on the left.")
    effects = model.columns[: model.n_effects]
    if any(each.picks for each in effects):
        raise FacrerandError("bounds() compares whole cells. Fit each subgroup by itself, or leave the subgroups out.")
    study, rows = model.study, np.flatnonzero(model.units_in_rows > 0)
    by_cell = np.column_stack([np.ones(len(study.cells)), *(np.asarray(each.by_cell) for each in effects)])
    # Cells that differ only in factors outside the model are one.
    cell_of = np.unique(by_cell.round(9), axis=0, return_inverse=True)[1].ravel()
    row_cells = cell_of[study.unit_cells[study.units.of_row[rows]]]
    weights, y = _weights(model, rows, row_cells), model.outcome.values.to_numpy()[rows]
    members = [np.flatnonzero(row_cells == cell) for cell in np.unique(row_cells)]
    cells = [Cell(own, weights[own] / weights[own].sum(), y[own]) for own in members]
    contrasts = 2 * np.linalg.pinv(by_cell[firsts(cell_of)[np.unique(row_cells)]])[1:]
    table = [_bounds(model, rows, cells, contrast, alpha) for contrast in contrasts]
    return pd.DataFrame(table, index=model.effect_labels, columns=["lower", "upper", "conf_low", "conf_high"])


def _weights(model: Model, rows: np.ndarray, row_cells: np.ndarray) -> np.ndarray:
    """Where the cells' shares differ between blocks, each block is given its own size in every cell."""
    study, weights = model.study, model.units_in_rows[rows].astype(float)
    blocks, row_cells = renumbered(study.units.blocks[study.units.of_row[rows]]), renumbered(row_cells)
    if not vary_by_chance(study.problem.layout.table_of(study.unit_cells), study.cells.codes):
        table = np.zeros((blocks.max() + 1, row_cells.max() + 1))
        np.add.at(table, (blocks, row_cells), weights)
        if not table.all():
            raise FacrerandError(
                "bounds() compares whole cells, and these blocks hold different ones. Fit each kind apart."
            )
        weights = weights * table.sum(axis=1)[blocks] / table[blocks, row_cells]
    if study.weights is not None:
        sampling = study.weights.to_numpy()[rows]
        if not (np.isfinite(sampling) & (sampling >= 0)).all():
            raise FacrerandError(
                f"bounds() needs {study.weights.name!r} for the units with no outcome too. Fill it in."
            )
        weights = weights * sampling
    return weights


def _bounds(model: Model, rows: np.ndarray, cells: list[Cell], contrast: np.ndarray, alpha: float) -> list[float]:
    compared = [(cell, weight) for cell, weight in zip(cells, contrast) if abs(weight) > 1e-9]
    worst = min((cell for cell, _ in compared), key=lambda cell: cell.rate)
    if not worst.rate:
        return [-np.inf, np.inf, -np.inf, np.inf]
    values, influence = np.zeros(2), np.zeros((2, len(rows)))
    for end, direction in enumerate((1, -1)):
        for cell, weight in compared:
            sign = direction * np.sign(weight)  # The greatest mean is the least of the outcome turned round.
            mean, own, by_rate = _least_mean(cell._replace(y=sign * cell.y), worst.rate)
            values[end] += weight * sign * mean
            influence[end, cell.rows] += weight * sign * own
            influence[end, worst.rows] += weight * sign * by_rate * worst.shares * (~np.isnan(worst.y) - worst.rate)
    errors, df = _errors(model, rows, influence, [cell for cell, _ in compared])
    critical = _critical_value((values[1] - values[0]) / max(errors.max(), 1e-300), df, alpha)
    return [*values, *(values + critical * errors * [-1, 1])]


def _least_mean(cell: Cell, rate: float) -> tuple[float, np.ndarray, float]:
    """The mean of the lowest outcomes that make up `rate` of the cell, each row's influence, and its slope in that."""
    order = np.argsort(cell.y)[: np.count_nonzero(~np.isnan(cell.y))]
    n_kept_whole = int(np.searchsorted(cell.shares[order].cumsum(), rate - 1e-12))
    edge = cell.y[order[min(n_kept_whole, len(order) - 1)]]
    below = np.nan_to_num(np.minimum(cell.y - edge, 0)) / rate
    shortfall = float(cell.shares @ below)
    return edge + shortfall, cell.shares * (below - shortfall), -shortfall / rate


def _errors(model: Model, rows: np.ndarray, influence: np.ndarray, cells: list[Cell]) -> tuple[np.ndarray, float]:
    """Robust to whatever the largest groups' rows share. Units with no outcome add no degrees of freedom."""
    study, units = model.study, model.study.units
    kinds = [study.mixed_clusters, *units.large_plots[:1], units.people]
    groups = next((each.of_unit for each in kinds if each is not None), np.arange(len(units)))[units.of_row[rows]]
    seen = np.concatenate([cell.rows[~np.isnan(cell.y)] for cell in cells])
    if model.strata[0].regression.is_counted:
        counts = model.units_in_rows[rows]
        variances, n_groups = (influence**2 / counts).sum(axis=1), counts[seen].sum()
    else:
        variances = np.array([(np.bincount(groups, each) ** 2).sum() for each in influence])
        n_groups = len(np.unique(groups[seen]))
    df = max(n_groups - len(cells), 1)
    return np.sqrt(variances * n_groups / df), df


def _critical_value(width: float, df: float, alpha: float) -> float:
    """Between the one-sided and the two-sided one, since an effect can be near only one end of wide bounds."""

    def excess(critical: float) -> float:
        return special.stdtr(df, critical + max(width, 0)) - special.stdtr(df, -critical) - (1 - alpha)

    low, high = special.stdtrit(df, [1 - alpha, 1 - alpha / 2])
    return optimize.brentq(excess, low - 1e-3, high + 1e-3)
