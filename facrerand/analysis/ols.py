"""The model as a statsmodels fit, with named columns in the user's units and row order.

It was not made from a patsy formula, so the parts of statsmodels that need one are sent to their counterparts.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.regression.linear_model import OLS, WLS, OLSResults, RegressionResultsWrapper

from .. import limits
from ..errors import FacrerandError
from ..files.reader import as_frame
from ..linear import column_scales
from ..memory import require_memory
from ..model.model import Model
from ..units.units import Groups
from .fitting import Fitted, offset_of
from .means import predictions


class _NoFormula(FacrerandError, AttributeError):
    """Also an AttributeError, so that statsmodels can still ask whether there is a formula."""


class _Data(PandasData):
    @property
    def design_info(self) -> Any:
        raise _NoFormula("results.ols has no formula for statsmodels to split into terms. Use results.anova().")

    model_spec = design_info


class _Results(OLSResults):
    fitted: Fitted

    def _in_users_terms(self, exog: Any) -> bool:
        """Whether these are rows of data, and not of the model's own columns."""
        return isinstance(exog, pd.DataFrame | dict) and "Intercept" not in exog and bool(self._names() & set(exog))

    def _names(self) -> set[str]:
        return set(self.fitted.model.study.formula.right_variables)

    def predict(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        if self._in_users_terms(exog) and np.shape(as_frame(exog))[1] and not self._holds_the_columns(exog):
            return predictions(self.fitted, as_frame(exog))
        return super().predict(exog, *arguments, **options)

    def _holds_the_columns(self, exog: Any) -> bool:
        """A table of the model's columns may call the intercept something else, as add_constant does."""
        return list(exog)[1:] == self.model.exog_names[1:] and bool((as_frame(exog).iloc[:, 0] == 1).all())

    def get_prediction(self, exog: Any = None, *arguments: Any, **options: Any) -> Any:
        if self._in_users_terms(exog) and not self._holds_the_columns(exog):
            raise FacrerandError(
                "results.ols takes rows of its own columns. For rows of data use results.predict(), and for means "
                "with intervals results.means()."
            )
        return super().get_prediction(exog, *arguments, **options)


def _columns(model: Model) -> pd.DataFrame:
    study = model.study
    fix = "Use tidy(), anova(), resid and predict(), which need no column for each block."
    limits.require_at_most(model.n_blocks, limits.COLUMNS, "block terms for a statsmodels fit", fix)
    require_memory(len(model.rows) * (model.n_blocks + len(model.columns)), "a statsmodels fit", fix)
    groupings = [Groups(study.units.block_columns, study.units.blocks), *study.units.crossed]
    blocks, block_names = np.empty((len(model.rows), 0)), []
    for each in groupings[model.blocks_are_people and bool(model.strata[0].columns) :]:
        present, of_row = np.unique(each.of_unit[model.units], return_inverse=True)
        blocks, labels = np.hstack([blocks, np.eye(len(present))[of_row, 1:]]), study.units.labels_of(each, study.data)
        block_names += [f"{each.name}[{labels[number]}]" for number in present[1:]]
    names = ["Intercept", *(column.label for column in model.columns)]
    names += block_names
    values = model.matrix() * [column.scale for column in model.columns]
    order, index = model.users_order
    matrix = np.column_stack([np.ones(len(values)), values, blocks - blocks.mean(axis=0)])[order]
    return pd.DataFrame(matrix, index=index, columns=names)


def statsmodels_glm(fitted: Fitted) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    model, (order, index) = fitted.model, fitted.model.users_order
    distribution, counts, weights = model.study.distribution, model.weighting.counts, model.weighting.in_means
    family = getattr(families, distribution.name.capitalize() if distribution else "Gaussian")()
    exposure = np.ones(len(order)) if model.outcome.exposure is None else model.outcome.exposure.to_numpy()[model.rows]
    extras = {
        "offset": np.log(exposure) + offset_of(model),
        "freq_weights": counts,
        "var_weights": None if weights is None else weights / (1 if counts is None else counts),
    }
    outcome = pd.Series((model.y * exposure)[order], index=index, name=model.outcome.name)
    given = {name: values[order] for name, values in extras.items() if values is not None}
    return GLM(outcome, _columns(model), family, **given).fit(tol=1e-12)


def statsmodels_fit(fitted: Fitted) -> Any:
    model, fit, columns = fitted.model, fitted.fits[-1], _columns(fitted.model)
    (order, index), names, weights = model.users_order, list(columns), model.weighting.in_fit
    outcome = pd.Series(model.y[order], index=index, name=model.outcome.name)
    ols = (
        OLS(outcome, columns, hasconst=True)
        if weights is None
        else WLS(outcome, columns, weights[order], hasconst=True)
    )
    ols.data.__class__, matrix = _Data, ols.wexog
    # OLS.fit would judge the rank from the raw columns, and lose one in small units beside one in large
    # units. So the results are built from the pseudo-inverse of the equilibrated columns.
    scales = column_scales(matrix)
    inverse = np.linalg.pinv(matrix / scales) / scales[:, None]
    ols.pinv_wexog, ols.normalized_cov_params, ols.rank = inverse, inverse @ inverse.T, len(names)
    ols.wexog_singular_values = np.linalg.svd(matrix, compute_uv=False)
    errors: dict[str, Any] = {}
    if (groups := model.largest_clusters) is not None and len(names) < len(matrix) and np.ptp(groups):
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups[order]}}
    elif fit.kind == "HC2" and not fit.has_leverage_of_one:
        errors = {"cov_type": "HC2"}
    results = _Results(ols, inverse @ ols.wendog, ols.normalized_cov_params, **errors)
    results.fitted = fitted
    return RegressionResultsWrapper(results)
