"""The analysis of variance, with Type III sums of squares: each term after all the others in its stratum."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..inference.cluster_df import hotelling
from ..inference.observed_fit import Fit
from ..inference.studentize import wald
from ..inference.tested import Tested
from ..linear import centred, column_scales, orthonormal
from ..model.estimands import Estimands, type_three
from ..model.model import Model
from ..model.strata import StratumModel, on_cluster_means
from ..partitions import GroupTerms, count, renumbered
from ..report.which_test import anova_heading
from ..units.strata import WHOLE_PLOTS, WITHIN
from .fitting import Fitted, glm_on
from .testing import estimates_table, test_of


class Row(NamedTuple):
    """`df_error` is F's denominator degrees of freedom, and `method` says which F it is.

    Hotelling's test refers `F_scaled` to the F distribution, in place of Wald's own F.
    """

    term: str
    df: int
    sum_sq: float
    F: float = np.nan
    df_error: float = np.nan
    stratum: str = ""
    method: str = ""
    F_scaled: float = np.nan


def anova_table(fitted: Fitted, effects: Tested) -> pd.DataFrame:
    model, weights = fitted.model, type_three(fitted.model)
    rows = list(_block_rows(fitted)) if model.can_pool_variances else []
    on_means = _as_aov_would(model)
    if on_means is None:
        for stratum, fit in fitted.own.strata:
            rows += [*_term_rows(model, stratum, fit, weights), *_residual_rows(model, stratum, fit)]
    else:
        rows += _cluster_rows(fitted, on_means, weights)
    table = as_table(rows)
    table.insert(5, "p_randomization", pd.Series(_p_randomization(fitted, effects, weights), dtype=float))
    methods = {(row.stratum, row.method): row.df_error for row in rows if row.method}
    # The heading is all that a printed DataFrame shows besides its numbers.
    table.columns.name, f_test = anova_heading(methods, effects)
    table.attrs.update(sums_of_squares="Type III", f_test=f_test)
    return table if fitted.glm is None else _with_deviances(fitted, table, weights)


def _with_deviances(fitted: Fitted, table: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """In place of the sums of squares, what each term takes from the deviance when it is added last."""
    model, glm = fitted.model, fitted.glm
    assert glm is not None
    # These columns have the terms' hypotheses as their coefficients.
    matrix, deviances = model.matrix() @ np.linalg.inv(weights), {"Residual": glm.deviance}
    limits = estimates_table(fitted, Estimands(pd.RangeIndex(len(weights)), weights))["estimate"]
    for term, own in model.term_columns.items():
        deviances[term] = max(glm_on(model, np.delete(matrix, own, axis=1)).deviance - glm.deviance, 0)
        if not np.isfinite(limits[own]).all():
            table.loc[term, table.columns.intersection(["F", "p_f_test", "F_scaled"])] = np.nan
    table.insert(1, "deviance", pd.Series(deviances))
    return table.drop(columns=["sum_sq", "mean_sq"])


def as_table(rows: list[Row]) -> pd.DataFrame:
    table = pd.DataFrame(rows).set_index("term")
    table.insert(2, "mean_sq", table["sum_sq"] / table["df"])
    table.insert(4, "p_f_test", special.fdtrc(table["df"], table["df_error"], table["F_scaled"].fillna(table["F"])))
    extras = ["stratum"] * (table["stratum"].nunique() > 1) + ["F_scaled", "df_error"] * ("HTZ" in set(table["method"]))
    return table[["df", "sum_sq", "mean_sq", "F", "p_f_test", *extras]]


def _residual_ss_of(stratum: StratumModel, fit: Fit) -> float:
    return fit.residual_ss * fit.rows.y_scale**2 * stratum.size


def _against_residual(term: str, df: int, sum_sq: float, stratum: StratumModel, fit: Fit) -> Row:
    df_resid = fit.regression.df_resid
    f = _ratio(sum_sq / df, _residual_ss_of(stratum, fit) / df_resid)
    return Row(term, df, sum_sq, f, df_resid, stratum.name, "classical")


def _block_rows(fitted: Fitted) -> Iterator[Row]:
    """What each kind of block adds to the model, after everything else."""
    model, units = fitted.model, fitted.model.study.units
    # Crossed blocks are compared among the rows, and others among the largest units within them.
    stratum, fit = fitted.strata[-1 if units.crossed else 0]
    found = {}
    if units.crossed or fit.regression.mixed:
        groupings = {str(units.block_column): model.blocks}
        groupings |= {each.name: groups for each, groups in zip(units.crossed, model.block_terms.crossed)}
        left = _left_of(model.matrix(), model.y, model.block_terms)
        for name, groups in groupings.items():
            others = GroupTerms.of([0 * groups, *(each for each in groupings.values() if each is not groups)])
            others = replace(others, weights=model.weighting.in_fit)
            found[name] = model.block_terms.rank - others.rank, _left_of(model.matrix(), model.y, others) - left
    elif model.n_blocks > 1:
        regression = fit.regression
        without = _left_of(
            regression.matrix(), regression.y, GroupTerms(0 * regression.blocks, weights=regression.weights)
        )
        without *= stratum.size
        found[str(units.block_column)] = model.n_blocks - 1, without - _residual_ss_of(stratum, fit)
    if model.blocks_are_people:  # They have a stratum of their own.
        found.pop(str(units.block_column), None)
    is_the_only_error = len(model.strata) == 1 or stratum.name == WHOLE_PLOTS
    has_f = fit.kind != "Lenth" and not model.clustered and (is_the_only_error or bool(units.crossed))
    is_apart = len(model.strata) > 1 or (model.study.clusters_are_guessed and _as_aov_would(model) is not None)
    for name, (df, sum_sq) in found.items():
        if df and has_f:
            yield _against_residual(name, df, max(sum_sq, 0), stratum, fit)
        elif df:
            yield Row(name, df, max(sum_sq, 0), stratum=name if is_apart else stratum.name)


def _left_of(matrix: np.ndarray, y: np.ndarray, terms: GroupTerms) -> float:
    """The residual sum of squares, beside these groups' terms."""
    within = terms.removed_from(np.column_stack([matrix, y]))
    within *= 1 if terms.weights is None else np.sqrt(terms.weights)[:, None]
    basis, y = orthonormal(within[:, :-1] / column_scales(within[:, :-1]))[0], within[:, -1]
    return float(((y - basis @ (basis.T @ y)) ** 2).sum())


def _term_rows(model: Model, stratum: StratumModel, fit: Fit, weights: np.ndarray) -> Iterator[Row]:
    # A curve leaves its lack of fit in the residual, which is then no measure of how people's slopes differ.
    has_curves = any(model.columns[number].is_curve for number in stratum.columns)
    is_clustered = fit.kind == "CR2" and (has_curves or not fit.regression.repeats_people)
    for term, columns in model.term_columns.items():
        own = [number for number in columns if number in stratum.columns]
        if not own:
            continue
        name, estimates = _name(model, term, stratum), fit.estimate(weights[np.ix_(own, stratum.columns)])
        unscaled = estimates.weights @ fit.unscaled @ estimates.weights.T
        sum_sq = estimates.values @ np.linalg.solve(unscaled, estimates.values) * fit.rows.y_scale**2 * stratum.size
        robust_f = wald(estimates.values[None], estimates.covariance()[None])[0]
        if is_clustered:
            scaled, df_error = hotelling(fit, estimates.influence, robust_f)
            yield Row(name, len(own), sum_sq, robust_f, df_error, stratum.name, "HTZ", scaled)
        elif fit.kind == "Lenth":
            yield Row(name, len(own), sum_sq, robust_f, fit.pooled_df, stratum.name, "Lenth")
        elif not model.can_pool_variances:
            yield Row(name, len(own), sum_sq, robust_f, fit.pooled_df, stratum.name, "HC2")
        else:
            yield _against_residual(name, len(own), sum_sq, stratum, fit)


def _residual_rows(model: Model, stratum: StratumModel, fit: Fit) -> Iterator[Row]:
    residual_ss = _residual_ss_of(stratum, fit)
    df = model.df_resid if fit.regression.mixed else fit.regression.df_resid
    name = "Residual" if stratum is model.strata[-1] else f"Residual ({stratum.name})"
    if model.blocks_are_people and stratum is model.strata[0] and not stratum.columns:
        name = stratum.name
    if df:
        yield Row(name, df, residual_ss, stratum=stratum.name)
    has_centre = model.study.cells.at_centre.any() and not model.pieces
    has_curve = model.curves.codings and len(model.columns) == model.n_effects
    if (has_centre or has_curve) and model.is_ordinary and not model.clustered and not model.study.units.in_stages:
        yield from _lack_of_fit(model, residual_ss)


def _as_aov_would(model: Model) -> StratumModel | None:
    """The regression on the means of equal clusters, where its F is the one to give.

    That is so if the formula asked for strata. Otherwise the cells must be equal too, since F pools their variances.
    """
    regression = model.strata[0].regression
    if len(model.strata) > 1 or not regression.clustered or regression.mixed or not model.is_ordinary:
        return None
    clusters = renumbered(regression.units)
    if np.ptp(np.bincount(clusters)) or centred(regression.matrix(), clusters).any():
        return None
    has_equal_cells = not np.ptp(np.bincount(renumbered(model.row_cells))) and len(model.columns) == model.n_effects
    on_means = on_cluster_means(model.strata[0])
    is_wanted = model.study.clusters_are_guessed or has_equal_cells
    return on_means if is_wanted and on_means.regression.df_resid > 0 else None


def _cluster_rows(fitted: Fitted, on_means: StratumModel, weights: np.ndarray) -> Iterator[Row]:
    model, fit = fitted.model, Fit(on_means.regression, "classical")
    if not model.study.clusters_are_guessed:
        yield from _term_rows(model, on_means, fit, weights)
        yield from _residual_rows(model, *fitted.strata[0])
        return
    among = replace(on_means, name=str(model.study.units.cluster_column))
    yield from _term_rows(model, among, fit, weights)
    yield from _residual_rows(model, among, fit)
    clusters = renumbered(model.units)
    within = float((centred(model.y[:, None], clusters) ** 2).sum())
    if len(clusters) > count(clusters):
        yield Row("Residual", len(clusters) - count(clusters), within, stratum=WITHIN)


def _name(model: Model, term: str, stratum: StratumModel) -> str:
    """A term that brings its margins along may have a part in each stratum."""
    straddles = not set(model.term_columns[term]) <= set(stratum.columns)
    return f"{term} ({stratum.name})" if straddles else term


def _lack_of_fit(model: Model, residual_ss: float) -> Iterator[Row]:
    """Pure error is the spread among identical runs in one block. The rest of the residual is lack of fit."""
    groups = np.unique(model.blocks * len(model.study.cells) + model.row_cells, return_inverse=True)[1]
    pure_df, pure_ss = len(groups) - int(groups.max()) - 1, float((centred(model.y[:, None], groups) ** 2).sum())
    lack_df, lack_ss = model.df_resid - pure_df, max(residual_ss - pure_ss, 0)
    if pure_df and lack_df:
        yield Row("Lack of fit", lack_df, lack_ss, _ratio(lack_ss / lack_df, pure_ss / pure_df), pure_df)
    if pure_df and (lack_df or not model.curves.codings):
        yield Row("Pure error", pure_df, pure_ss)


def _ratio(mean_square: float, error: float) -> float:
    return 0.0 if not mean_square else mean_square / error if error else np.inf


def _p_randomization(fitted: Fitted, tested: Tested, weights: np.ndarray) -> dict[str, float]:
    """Two-sided for an effect with one column, and joint for one with more."""
    model, terms = fitted.model, {}
    for term, columns in model.term_columns.items():
        for stratum in model.strata:
            own = [number for number in columns if number in stratum.columns]
            if own and own[0] < model.n_effects:
                terms[_name(model, term, stratum)] = own
    columns = sorted(number for own in terms.values() for number in own)
    if len(columns) > model.n_effects or not np.array_equal(weights[columns], np.eye(len(weights))[columns]):
        # The terms' hypotheses are not those of the table of effects, so they need refits of their own.
        terms = {term: [columns.index(number) for number in own] for term, own in terms.items()}
        labels = pd.Index([model.columns[number].label for number in columns])
        tested = test_of(fitted, Estimands(labels, weights[columns]), [own for own in terms.values() if len(own) > 1])
    return {term: tested.p_of(own) for term, own in terms.items()}
