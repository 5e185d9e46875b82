"""The analysis of variance at each level of some factors: the other factors' simple main effects and interactions."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError, listing, warn
from ..inference.cluster_df import hotelling
from ..inference.studentize import wald
from ..inference.tested import Tested
from ..linear import column_scales, orthonormal
from ..model.contrasts import assumed_by_the_model, cannot_estimate
from ..model.estimands import Estimands, without_rounding
from ..model.grid import estimable_weights, grid_of, names_of
from ..model.model import Model
from .fitting import Fitted, fit_model
from .testing import estimates_table, test_of


def simple_anova(fitted: Fitted, by: Any) -> tuple[pd.DataFrame, Tested]:
    model, held = fitted.model, names_of(fitted.model, by, "by=")
    effects = dict.fromkeys(
        tuple(name for name in each.effect if name not in held) for each in model.columns[: model.n_effects]
    )
    terms = [term for term in effects if term]
    if not terms:
        raise FacrerandError(f"by= holds {listing(held)} fixed, which leaves no factor to test. Name fewer.")
    for caution in assumed_by_the_model(model, list(dict.fromkeys(itertools.chain(*terms))), held):
        warn(caution)
    levels = grid_of(model, held).index.to_frame().itertuples(index=False, name=None)
    by_term = {":".join(term): _hypotheses(model, held, term) for term in terms}
    hypotheses = {(*level, term): own[number] for number, level in enumerate(levels) for term, own in by_term.items()}
    testable = {key: weights for key, weights in hypotheses.items() if len(weights)}
    if lost := [f"{key[-1]} at {', '.join(map(str, key[:-1]))}" for key in hypotheses if key not in testable]:
        if not testable:
            raise FacrerandError(cannot_estimate(model, lost))
        warn(cannot_estimate(model, lost))
    weights = np.vstack(list(testable.values()))
    groups = [
        each.tolist() for each in np.split(np.arange(len(weights)), np.cumsum([*map(len, testable.values())])[:-1])
    ]
    tested = test_of(fitted, Estimands(pd.RangeIndex(len(weights)), weights), [own for own in groups if len(own) > 1])
    is_classical = model.can_pool_variances and not model.clustered
    for_f = fit_model(model, "classical", fitted.settings) if is_classical else replace(fitted, credits_design=False)
    rows = [(len(own), *_f_test(for_f, weights[own]), tested.p_of(own)) for own in groups]
    table = pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(testable), ["df", "df_error", "F", "p_f_test", "p_randomization"]
    )
    table = table.reindex(list(hypotheses)).rename_axis([*held, "term"])
    return table.rename_axis(columns="classical F" if is_classical else "robust Wald F"), tested


def _hypotheses(model: Model, held: list[str], term: tuple[str, ...]) -> list[np.ndarray]:
    """For each level of what is held, independent contrasts that span the term there. None, if any is lost."""
    grid, contrasts = grid_of(model, [*held, *term]), np.ones((1, 1))
    for factor in grid.variables[len(held) :]:
        unit = np.eye(len(factor.levels))
        contrasts = np.kron(contrasts, unit[1:] - unit[0])
    found = []
    for means in grid.rows.reshape(-1, contrasts.shape[1], grid.rows.shape[1]):
        weights = estimable_weights(model, without_rounding(contrasts @ means, np.ones(len(contrasts))))
        is_lost = np.isnan(weights).any()
        found.append(weights[[] if is_lost else orthonormal(weights.T / column_scales(weights.T))[1]])
    return found


def _f_test(fitted: Fitted, weights: np.ndarray) -> tuple[float, float, float]:
    """The denominator's degrees of freedom, Wald's F, and its p-value."""
    if not np.isfinite(estimates_table(fitted, Estimands(pd.RangeIndex(len(weights)), weights))["estimate"]).all():
        return np.nan, np.nan, np.nan
    law = fitted.own.law(weights)
    f = scaled = wald(law.estimates.values[None], law.estimates.covariance()[None])[0]
    df = law.pooled_df.min()
    if law.fit.kind == "CR2" and len(fitted.fits) == 1:
        scaled, df = hotelling(law.fit, law.estimates.influence, f)
    return df, f, float(special.fdtrc(len(weights), df, scaled))
