"""Tables of fitted values: adjusted means, and predictions for new rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError, listing, warn
from ..formulas.evaluate import Piece
from ..formulas.parse import call_in
from ..inference.distributions import DIFFERENCE, POISSON
from ..model.contrasts import cannot_estimate
from ..model.events import offset_in
from ..model.gaps import filled
from ..model.grid import estimable_weights, grid_of, in_blocks, names_of, rows_for
from ..model.transformations import transformation_of
from ..partitions import group_means
from .adjusted_means import means_at
from .fitting import Fitted, offset_of

# With fewer events than this, a risk's t interval is too short on its upper side.
_FEW_EVENTS = 9.5
# Of the interval's width. A cell with no events has an error of zero, but for rounding.
_NO_ERROR = 1e-7


def means_table(fitted: Fitted, by: Any, turns_back: bool) -> pd.DataFrame:
    model = fitted.model
    names = names_of(model, by, "means")
    if set(names) & set(model.study.units.block_columns):
        raise FacrerandError("means() averages over the blocks. For fitted values in one block, use predict().")
    grid = grid_of(model, names)
    table = with_intervals(fitted, grid.positions, grid.covariates).set_axis(grid.index).assign(n=grid.counts)
    # A nested factor's level belongs to one level of the outer factor, so the other pairs are no loss.
    table = table[~(np.isnan(grid.rows).any(axis=1) & (grid.counts == 0))]
    lost = table.index[table["estimate"].isna()].to_frame().astype(str)
    if len(lost):
        labels = [":".join(f"{name}[{level}]" for name, level in row.items()) for _, row in lost.iterrows()]
        if len(lost) == len(table):
            raise FacrerandError(cannot_estimate(model, labels))
        warn(cannot_estimate(model, labels))
    return _turned_back(fitted, table) if turns_back else table


def with_intervals(fitted: Fitted, positions: np.ndarray, covariates: Sequence[Mapping[str, Piece]]) -> pd.DataFrame:
    """They are t intervals, or Wilson's kind for a GLM and for a risk that rests on few events."""
    means, model = means_at(fitted, positions, covariates), fitted.model
    errors, critical = means.errors * means.error_ratios, special.stdtrit(means.df, 1 - fitted.settings.alpha / 2)
    values = np.column_stack([means.values, errors, means.values - errors * critical, means.values + errors * critical])
    if model.is_binary and fitted.glm is None and (np.abs(means.values[means.estimable] - 0.5) > 0.5 + 1e-9).any():
        warn(
            "The linear model puts some risks outside 0 to 1, and they are shown at that limit. A model with all the "
            "interactions, or with family='binomial', fits them better."
        )
    for row in np.flatnonzero(means.estimable) if fitted.events else ():
        score = means.score(fitted, np.array([row]), np.ones(1), DIFFERENCE)
        if fitted.glm is not None or score.fewest_events < _FEW_EVENTS:
            values[row, [0, 2, 3]] = score.value, score.value_with(critical[row]), score.value_with(-critical[row])
    if model.is_binary or fitted.events:
        values[errors < _NO_ERROR * (values[:, 3] - values[:, 2]), 1] = 0
        values[:, [0, 2, 3]] = values[:, [0, 2, 3]].clip(0, fitted.events.highest if fitted.events else 1)
    values[~means.estimable] = np.nan
    return pd.DataFrame(values, columns=["estimate", "std_error", "conf_low", "conf_high"])


def _turned_back(fitted: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    model, transformation = fitted.model, transformation_of(fitted.model)
    if transformation is None:
        if fitted.glm is None and call_in(model.code)[0]:
            raise FacrerandError(
                f"The way back from {model.outcome.name} is not known. It is for logarithms, sqrt and "
                "I(1/y). Leave scale= out, and transform the estimate and the interval's ends yourself."
            )
        return table
    with np.errstate(divide="ignore"):
        low, high = np.sort(transformation.back(table[["conf_low", "conf_high"]].to_numpy()), axis=1).T
        means = table["estimate"].to_numpy()
        errors = table["std_error"] * transformation.slope(means)
        return table.assign(estimate=transformation.back(means), std_error=errors, conf_low=low, conf_high=high)


def predictions(fitted: Fitted, data: pd.DataFrame) -> pd.Series:
    model, glm, study = fitted.model, fitted.glm, fitted.model.study
    rows, blocks, cautions = rows_for(model, filled(study, data))
    for caution in cautions:
        warn(caution)
    levels = model.y if glm is None else glm.eta - offset_of(model)
    if glm is None:
        values = in_blocks(model, levels[:, None])[blocks, 0] + estimable_weights(model, rows) @ fitted.coefficients
    else:
        absent = [
            name for name in study.formula.spelling.variables_in(" ".join(study.formula.offsets)) if name not in data
        ]
        if absent:
            per_unit = " With an exposure of 1, they are rates." * (study.distribution is POISSON)
            raise FacrerandError(f"A prediction needs the offset. Add {listing(absent)} to the new rows.{per_unit}")
        eta = in_blocks(model, levels[:, None])[blocks, 0] + estimable_weights(model, rows) @ glm.coefficients
        eta += offset_in(study, data).to_numpy()
        values = glm.distribution.mean(eta)
        if model.n_blocks > 1 and (blocks < 0).all():  # The average of the blocks' predictions.
            terms = group_means((levels - model.matrix() @ glm.coefficients)[:, None], model.blocks)[:, 0]
            shares = np.bincount(model.blocks, model.weighting.in_means)
            shifts = terms - np.average(terms, weights=shares)
            values = np.average(glm.distribution.mean(eta[:, None] + shifts), axis=1, weights=shares)
    if np.isnan(values).any():
        warn(cannot_estimate(model, [f"row {label}" for label in data.index[np.isnan(values)]]))
    return pd.Series(values, index=data.index, name=model.outcome.name)
