"""Residuals for checking a model: a set for each stratum.

A row with leverage 1 is fitted exactly whatever its outcome. Its residual of zero says nothing, and is left out.
With weights or a family they are Pearson's residuals, and a family's fitted values are on the link's scale.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError
from ..inference.regression import Regression
from ..inference.variances import NO_LEVERAGE_LEFT
from ..linear import column_scales, orthonormal
from .results import Results

DROP_TERMS = "Take the highest interactions, or the effects that half_normal() shows to be noise, out of the formula."


@dataclass(frozen=True, eq=False)
class Residuals:
    """`table` has `fitted`, `residual`, `standardized` and its normal `quantile`. `n_exact` rows were left out."""

    stratum: str
    table: pd.DataFrame
    n_exact: int


def residuals_by_stratum(results: Results) -> list[Residuals]:
    """A stratum that the model fits exactly has an empty table."""
    results._model.require_assigned("A figure of residuals")
    if results._model.outcome.trials_are_units:
        raise FacrerandError(
            "Each cell has one row, whose trials are the units, so a figure of residuals would show only 0s and 1s. "
            "results.resid has each cell's share less its fitted risk."
        )
    found = [
        _residuals(stratum.name, fit.regression, fit.residual_ss > 0) for stratum, fit in results._fitted.own.strata
    ]
    if all(each.table.empty for each in found):
        raise FacrerandError(f"The model fits every outcome exactly, so it leaves no residuals. {DROP_TERMS}")
    return found


def _residuals(name: str, regression: Regression, has_noise: bool) -> Residuals:
    if not (has_noise and regression.df_resid):
        return Residuals(name, pd.DataFrame(), len(regression.y))
    matrix = regression.scaled(regression.terms.removed_from(regression.matrix()))
    basis = orthonormal(matrix / column_scales(matrix))[0]
    within = regression.scaled(regression.terms.removed_from(regression.y[:, None])[:, 0])
    residuals = within - basis @ (basis.T @ within)
    counts = 1 if regression.counts is None else regression.counts
    room = 1 - ((basis**2).sum(axis=1) + regression.terms.leverage) / counts
    free = room > NO_LEVERAGE_LEFT
    sd = column_scales(residuals[:, None])[0] / np.sqrt(regression.df_resid)
    fitted = regression.y - residuals / regression.scaled(np.ones(len(residuals)))
    table = pd.DataFrame({"fitted": fitted, "residual": residuals / np.sqrt(counts)})[free]
    table = table.assign(standardized=table["residual"] / (sd * np.sqrt(room[free])))
    # The plotting positions of R's qqnorm.
    shift = 3 / 8 if len(table) <= 10 else 1 / 2
    chances = (table["standardized"].rank(method="first") - shift) / (len(table) + 1 - 2 * shift)
    return Residuals(name, table.assign(quantile=special.ndtri(chances)), int((~free).sum()))
