"""Estimands: named linear combinations of a model's coefficients.

The paper's factorial effects are the default set. Moderators and the hypotheses of the ANOVA are coefficients
of the same fit written in other columns. Means and contrasts, which come from cell means, are in `grid`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..linear import RANK_TOLERANCE, centred, column_scales, orthonormal
from .columns import Column, columns_of
from .model import Model
from .terms import parts_of


@dataclass(frozen=True, eq=False)
class Estimands:
    """A row of `weights` for each label, over the model's columns. It is NaN if the design cannot estimate it."""

    labels: pd.Index
    weights: np.ndarray

    @property
    def estimable(self) -> np.ndarray:
        return ~np.isnan(self.weights).any(axis=1)


def covariates(model: Model) -> Estimands:
    """The coefficients of the columns that are not effects, in the user's units."""
    weights = np.diag([1 / column.scale for column in model.columns])[model.n_effects :]
    return Estimands(pd.Index([column.label for column in model.columns[model.n_effects :]], name="covariate"), weights)


def effects(model: Model) -> Estimands:
    return Estimands(model.effect_labels, 2 * np.eye(model.n_effects, len(model.columns)))


def moderators(model: Model) -> Estimands:
    """How far each effect differs between subgroups, or per unit of a covariate."""
    parts = parts_of(model.terms, model.categorical, slopes_by_level=False)
    if parts == model.parts and not model.dropped:
        columns, weights = model.columns, np.eye(len(model.columns))
    else:
        columns = columns_of(parts, model.study.cells, model.curves, model.pieces, len(model.rows))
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
        numbers = numbers - numbers.mean()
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
