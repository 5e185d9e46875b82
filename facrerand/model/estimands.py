"""Estimands: named linear combinations of a model's coefficients.

The paper's factorial effects are the default set. Moderators and the hypotheses of the ANOVA are coefficients
of the same fit written in other columns. Means and contrasts, which come from cell means, are in `grid`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..inference.distributions import DIFFERENCE, Scale
from ..linear import RANK_TOLERANCE, centred, column_scales, orthonormal
from .columns import Column, Level, columns_of
from .grid import Grid, grid_of
from .model import Model
from .terms import parts_of


class Comparison(NamedTuple):
    """A weighted sum of the means at some `rows` of a grid."""

    grid: Grid
    rows: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimands:
    """A row of `weights` for each label, over the model's columns. It is NaN if the design cannot estimate it.

    With a `scale`, the estimands are instead the `comparisons` of means on that scale, and `weights` are the same
    comparisons of the linear model's means. Each is tested against `value`, or else against no effect.
    """

    labels: pd.Index
    weights: np.ndarray
    comparisons: Sequence[Comparison] = ()
    scale: Scale | None = None
    value: float | None = None
    # For contrasts: the names of the levels or cells that are compared, and the ending of each group's labels.
    compared: tuple[Sequence[str], Sequence[str]] = ((), ())

    @property
    def estimable(self) -> np.ndarray:
        return ~np.isnan(self.weights).any(axis=1)


def covariates(model: Model) -> Estimands:
    """The coefficients of the columns that are not effects, in the user's units."""
    weights = np.diag([1 / column.scale for column in model.columns])[model.n_effects :]
    return Estimands(pd.Index([column.label for column in model.columns[model.n_effects :]], name="covariate"), weights)


def effects(model: Model, scale: Scale | None = None) -> Estimands:
    """As a difference, an interaction of k factors is halved k - 1 times. As a ratio it is whole."""
    weights = 2 * np.eye(model.n_effects, len(model.columns))
    if scale is None:
        return Estimands(model.effect_labels, weights)
    grid_for, comparisons = cache(partial(grid_of, model)), []
    for column, row in zip(model.columns, weights):
        levels = [level for level in column.levels if isinstance(level, Level)]
        if column.picks or column.is_curve or not levels:
            raise FacrerandError(
                f"{column.label} is no comparison of levels, so the table of effects has no scale={scale.name!r}. Name "
                f"the levels to compare, as in contrast({model.study.cells.names[0]!r}, scale={scale.name!r})."
            )
        grid, signs = grid_for(column.effect), np.ones(1)
        for level, factor in zip(levels, grid.variables):
            unit = np.eye(len(factor.levels))
            signs = np.kron(signs, unit[level.number] - (0 if level.indicator else unit[level.among[0]]))
        halving = 2.0 ** (sum(not level.indicator for level in levels) - 1)
        rows = np.flatnonzero(signs)
        comparisons.append(Comparison(grid, rows, signs[rows] / (halving if scale is DIFFERENCE else 1)))
        row *= 1 if scale is DIFFERENCE else halving
    return Estimands(model.effect_labels, weights, comparisons, scale)


def moderators(model: Model) -> Estimands:
    """How far each effect differs between subgroups, or per unit of a covariate."""
    parts = parts_of(model.terms, model.categorical, slopes_by_level=False)
    if parts == model.parts and not model.dropped:
        columns, weights = model.columns, np.eye(len(model.columns))
    else:
        columns = columns_of(
            parts, model.study.cells, model.curves, model.pieces, len(model.rows), model.weighting.in_means
        )
        weights = _coefficients_of(model.matrix(columns), model)
    chosen = [number for number, column in enumerate(columns) if column.is_moderator]
    labels = pd.Index([columns[number].label for number in chosen], name="effect")
    return Estimands(labels, weights[chosen] * np.array([2 / columns[number].scale for number in chosen])[:, None])


def type_three(model: Model) -> np.ndarray:
    """For each column, what its term's sum of squares tests.

    That is its coefficient, unless a categorical covariate is in an interaction. The effects average over
    such a covariate's groups by their sizes, and Type III weights them equally.
    """
    identity = np.eye(len(model.columns))
    categorical = set(model.categorical)
    if not any(len(part.members) > 1 and categorical & (part.members - part.by_level) for part in model.parts):
        return identity
    matrix = np.column_stack([_equally_weighted(model, column) for column in model.columns])
    weights = _coefficients_of(matrix, model)
    # With empty cells there is no equal weighting, and the model's own coefficients are all that can be tested.
    if np.isnan(weights).any():
        return identity
    # Nor can a term be tested in one stratum of a split plot if the weighting needs the other.
    for stratum in model.strata:
        straddling = [row for row in stratum.columns if np.delete(weights[row], stratum.columns).any()]
        weights[straddling] = identity[straddling]
    return weights


def _equally_weighted(model: Model, column: Column) -> np.ndarray:
    """The column with each categorical covariate coded to sum to zero over its levels."""
    shares = [np.ones(len(model.rows)) if column.by_cell is None else column.by_cell[model.row_cells]]
    numbers = np.ones(len(model.rows))
    for pick in column.picks:
        values, codes = pick.values(model.pieces), model.pieces[pick.code].codes
        if codes is None:
            numbers = numbers * values
        else:
            shares.append(values if pick.indicator else values - values[np.unique(codes, return_index=True)[1]].mean())
    if column.levels and np.ptp(numbers):
        numbers = numbers - model.weighting.mean(numbers)
    return math.prod(shares, start=numbers)


def _coefficients_of(other: np.ndarray, model: Model) -> np.ndarray:
    """Weights that turn the model's coefficients into those of `other` columns with the same span."""
    own, scales = model.fixed_groups.removed_from(model.matrix()), column_scales(centred(other))
    other = model.fixed_groups.removed_from(other) / scales
    kept = orthonormal(other)[1]
    lost = np.setdiff1d(np.arange(other.shape[1]), kept)
    solution = np.linalg.lstsq(other[:, kept], np.hstack([own, other[:, lost]]), rcond=None)[0]
    found, aliasing = np.split(solution, [own.shape[1]], axis=1)
    weights = np.full((other.shape[1], own.shape[1]), np.nan)
    if (column_scales(own) * RANK_TOLERANCE >= np.linalg.norm(other[:, kept] @ found - own, axis=0)).all():
        clear = (np.abs(aliasing) <= RANK_TOLERANCE).all(axis=1)
        weights[kept[clear]] = found[clear]
    return without_rounding(weights / scales[:, None])


def without_rounding(weights: np.ndarray, beside: Sequence[float] | np.ndarray | None = None) -> np.ndarray:
    """Weights that are zero but for rounding become zero. `beside` is each row's size before it cancelled."""
    sizes = np.abs(weights).max(axis=1, initial=0) if beside is None else np.asarray(beside)
    return np.where(np.abs(weights) <= 1e-11 * sizes[:, None], 0, weights)
