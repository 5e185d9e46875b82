"""The means that the main-effect, interaction and cube plots draw.

They are those of `results.means` wherever the model leaves them free to differ. Where it does not, they would show
the model's assumption as if it were a finding: a flat line for a factor left out, or parallel lines for an
interaction left out. Then, and where the design lost a term that they need, the observed means take their place.
A number that is fitted as a curve is drawn on that curve, since the curve is what the user asked to see.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..columns.factors import Factor
from ..errors import FacrerandError, listing, suggestion
from ..model.cell_means import averaging_weights, mixed_with
from ..model.columns import AVERAGED
from ..model.grid import estimable_weights, grid_of, rows_at
from ..model.model import Model
from ..report.names import renameable
from .means import with_intervals
from .results import Results


@dataclass(frozen=True, eq=False)
class LevelMeans:
    """`table` has `estimate`, `conf_low` and `conf_high` for each row of `positions`, and NaN where nothing was run.

    Positions are level numbers. Every combination of levels comes first, and then any centre points, at 0.5.
    `why_observed` is empty for adjusted means. `mixed_with` is what observed ones are not adjusted for.
    """

    factors: tuple[Factor, ...]
    positions: np.ndarray
    table: pd.DataFrame
    why_observed: str = ""
    mixed_with: tuple[str, ...] = ()

    @property
    def at_centre(self) -> np.ndarray:
        return (self.positions == 0.5).any(axis=1)


def level_means(results: Results, names: Sequence[str]) -> LevelMeans:
    fitted, names = results._fitted, list(names)
    model, cells = fitted.model, fitted.model.study.cells
    for name in names:
        if name not in cells.names:
            raise FacrerandError(f"{name!r} is not a factor of this study. {suggestion(name, cells.names)}")
    grid = grid_of(model, names)
    positions, point_of_cell = _points(model, names)
    averaging = averaging_weights(model, point_of_cell, len(positions))
    run = averaging.getnnz(axis=1) > 0
    n_corners = len(grid.rows)
    places = np.vstack([grid.positions, _centres(model, names, positions[n_corners:])])
    covariates = [model.pieces] * len(places)
    weights = estimable_weights(model, rows_at(model, places, covariates))
    weights[~run] = np.nan
    corners = np.flatnonzero(run[:n_corners])
    lacking = _lacking(model, names)
    if np.isnan(weights[corners]).any():
        why = "the design cannot estimate the adjusted ones"
    elif not _differ_freely(weights[corners]) and (lacking or not set(names) & set(model.curves.codings)):
        why = f"the model lacks {renameable(lacking) if lacking else 'a term that lets them differ freely'}"
    else:
        table = with_intervals(fitted, places, covariates).drop(columns="std_error")
        table[~run] = np.nan
        return LevelMeans(grid.variables, positions, table)
    observed = np.where(run, averaging @ model.y, np.nan)
    table = pd.DataFrame({"estimate": observed, "conf_low": np.nan, "conf_high": np.nan})
    return LevelMeans(grid.variables, positions, table, why, tuple(mixed_with(model, names, averaging[corners])))


def _differ_freely(weights: np.ndarray) -> bool:
    return bool(np.linalg.matrix_rank(weights - weights[0], tol=1e-8) == len(weights) - 1)


def _points(model: Model, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The points' positions, and the point that each cell counts towards, or -1."""
    cells = model.study.cells
    own = cells.positions[:, [cells.names.index(name) for name in names]]
    shape = [len(cells.factor(name).levels) for name in names]
    corners = np.indices(shape).reshape(len(shape), -1).T
    centred = (own == 0.5).any(axis=1)
    centres, centre_numbers = np.unique(own[centred], axis=0, return_inverse=True)
    point_of_cell = np.full(len(cells), -1)
    point_of_cell[~cells.at_centre] = np.ravel_multi_index(tuple(own[~cells.at_centre].astype(int).T), shape)
    point_of_cell[centred] = len(corners) + centre_numbers.ravel()
    return np.vstack([corners, centres]), point_of_cell


def _centres(model: Model, names: list[str], centres: np.ndarray) -> np.ndarray:
    """As a grid's positions, with every factor that has a centre at it."""
    cells = model.study.cells
    positions = np.tile([AVERAGED if factor.centre is None else 0.5 for factor in cells.factors], (len(centres), 1))
    positions[:, [cells.names.index(name) for name in names]] = centres
    return positions


def _lacking(model: Model, names: list[str]) -> str:
    present = {frozenset(column.effect) for column in model.columns if column.is_effect}
    terms: list[tuple[str, ...]] = [()]
    for name in names:
        terms += [(*term, name) for term in terms]
    lacking = [":".join(term) for term in sorted(terms[1:], key=len) if frozenset(term) not in present]
    return listing(lacking, 4)
