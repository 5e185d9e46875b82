"""The analysis of variance, with Type III sums of squares: each term after all the others in its stratum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..inference.observed_fit import Fit
from ..inference.studentize import wald
from ..inference.tested import Tested
from ..linear import centred, column_scales, orthonormal
from ..model.estimands import Estimands, type_three
from ..model.model import Model
from ..model.strata import WHOLE_PLOTS, Stratum
from .fitting import Fitted

_METHODS = {"CR2": "Wald F with CR2", "Lenth": "F with Lenth's PSE"}
# A term, its degrees of freedom, its sum of squares, F, and F's denominator degrees of freedom.
Row = tuple[str, int, float, float, float]


def anova_table(fitted: Fitted, effects: Tested) -> pd.DataFrame:
    model, weights = fitted.model, type_three(fitted.model)
    parts = []
    for stratum, fit in fitted.strata:
        rows = list(_rows(model, stratum, fit, weights))
        parts.append(pd.DataFrame(rows, columns=["term", "df", "sum_sq", "F", "against"]).assign(stratum=stratum.name))
    table = pd.concat(parts).set_index("term")
    table.insert(2, "mean_sq", table["sum_sq"] / table["df"])
    table.insert(4, "p_f_test", special.fdtrc(table["df"], table.pop("against"), table["F"]))
    table.insert(5, "p_randomization", pd.Series(_p_randomization(fitted, effects, weights), dtype=float))
    if len(parts) == 1:
        del table["stratum"]
    # The heading is all that a printed DataFrame shows besides its numbers.
    table.columns.name = "Type III" + f", CR2 Wald F on {fitted.fits[0].df:g} df" * (fitted.fits[0].kind == "CR2")
    table.columns.name += ", F on Lenth's PSE" * any(fit.kind == "Lenth" for fit in fitted.fits)
    if not all(test.by_draws.any() for test in effects.tests):
        where = " whole plots" * any(test.by_draws.any() for test in effects.tests[1:])
        table.columns.name += ", no draws" if effects.usable is None else f", too few df to shuffle{where}"
    methods = (
        f"{_METHODS.get(fit.kind, 'classical F')}, {fit.pooled_df:g} denominator degrees of freedom"
        + f" for {stratum.name}" * bool(stratum.name)
        for stratum, fit in fitted.strata
    )
    table.attrs.update(sums_of_squares="Type III", f_test="; ".join(methods))
    return table


def _rows(model: Model, stratum: Stratum, fit: Fit, weights: np.ndarray) -> Iterator[Row]:
    regression, to_user = fit.regression, fit.rows.y_scale**2 * stratum.size
    residual_ss, df_resid = fit.residual_ss * to_user, regression.df_resid

    def row(term: str, df: int, sum_sq: float, robust_f: float) -> Row:
        # The classical F would be wrong with clusters, and does not exist with no residual.
        f = robust_f if fit.kind in _METHODS else _ratio(sum_sq / df, residual_ss / df_resid)
        return term, df, sum_sq, f, fit.pooled_df

    if model.n_blocks > 1 and stratum is model.strata[0]:
        between = max(
            _residual_ss(centred(regression.matrix()), regression.y - regression.y.mean()) * stratum.size - residual_ss,
            0,
        )
        yield row(str(model.study.units.block_column), model.n_blocks - 1, between, np.nan)
    for term, columns in model.term_columns.items():
        own = [number for number in columns if number in stratum.columns]
        if own:
            estimates = fit.estimate(weights[np.ix_(own, stratum.columns)])
            unscaled = estimates.weights @ fit.unscaled @ estimates.weights.T
            sum_sq = estimates.values @ np.linalg.solve(unscaled, estimates.values) * to_user
            statistic = wald(estimates.values[None], estimates.covariance()[None])[0]
            yield row(_name(model, term, stratum), len(own), sum_sq, statistic)
    if df_resid:
        yield "Residual" + f" ({WHOLE_PLOTS})" * (stratum.name == WHOLE_PLOTS), df_resid, residual_ss, np.nan, np.nan
    has_centre = model.study.cells.at_centre.any() and not model.pieces
    has_curve = model.curves.codings and len(model.columns) == model.n_effects
    if (has_centre or has_curve) and not model.clustered and not stratum.name:
        yield from _lack_of_fit(model, residual_ss)


def _name(model: Model, term: str, stratum: Stratum) -> str:
    """A term that brings its margins along may have a part in each stratum."""
    straddles = not set(model.term_columns[term]) <= set(stratum.columns)
    return f"{term} ({stratum.name})" if straddles else term


def _lack_of_fit(model: Model, residual_ss: float) -> Iterator[Row]:
    """Pure error is the spread among identical runs in one block. The rest of the residual is lack of fit."""
    groups = np.unique(model.blocks * len(model.study.cells) + model.row_cells, return_inverse=True)[1]
    pure_df, pure_ss = len(groups) - int(groups.max()) - 1, float((centred(model.y[:, None], groups) ** 2).sum())
    lack_df, lack_ss = model.df_resid - pure_df, max(residual_ss - pure_ss, 0)
    if pure_df and lack_df:
        yield "Lack of fit", lack_df, lack_ss, _ratio(lack_ss / lack_df, pure_ss / pure_df), pure_df
    if pure_df and (lack_df or not model.curves.codings):
        yield "Pure error", pure_df, pure_ss, np.nan, np.nan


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
        tested = fitted.test(Estimands(labels, weights[columns]), [own for own in terms.values() if len(own) > 1])
    p_values: dict[tuple[int, ...], float] = {
        (row,): p for row, p in enumerate(tested.each(lambda test: test.p_two_sided))
    }
    for test, rows in zip(tested.tests, tested.rows):
        p_values |= {tuple(rows[own].tolist()): p for own, p in zip(test.groups, test.p_joint)}
    return {term: p_values.get(tuple(own), np.nan) for term, own in terms.items()}


def _residual_ss(matrix: np.ndarray, y: np.ndarray) -> float:
    basis, _ = orthonormal(matrix / column_scales(matrix))
    return float(((y - basis @ (basis.T @ y)) ** 2).sum())
