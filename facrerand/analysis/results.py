"""What `Analysis.fit` returns for one outcome."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import error_rate
from ..errors import FacrerandError, warn
from ..files.reader import Data, as_frame
from ..formulas.from_r import explaining_arguments
from ..inference.tested import Tested
from ..model import estimands
from ..model.components import components_table, steps_of
from ..model.contrasts import cannot_estimate, contrasts
from ..report.cautions import fit_cautions, test_cautions
from ..report.findings import Findings
from ..report.footnotes import footnotes_for, without_advice
from ..report.methods import methods_paragraph
from ..report.summary import summarize
from ..sampling.chunks import one_blas_thread
from ..tables.summary import Summary
from .anova import anova_table
from .fitting import Fitted
from .maketables import ForMaketables
from .means import means_table, predictions

FOOTNOTES, FACTS = "facrerand_footnotes", "facrerand_facts"


@explaining_arguments
class Results(ForMaketables):
    """Factorial effects with randomization p-values and intervals. Made by `Analysis.fit`."""

    def __init__(self, fitted: Fitted, tested: Tested, seed: int) -> None:
        self._fitted, self._model, self._tested, self._seed = fitted, fitted.model, tested, seed
        self._effects = fitted.table(estimands.effects(fitted.model), tested)
        self._cautions = fit_cautions(fitted.model, tested) + test_cautions(fitted.model, tested, self._effects)

    def tidy(self) -> pd.DataFrame:
        """By effect: `estimate`, `std_error`, `statistic`, `p_value`, `p_adjusted`, `conf_low`, `conf_high`."""
        return self._effects.copy()

    def summary(self) -> Summary:
        """The effects, the design and the test, as text, HTML, LaTeX or Markdown."""
        return summarize(findings_of(self))

    def methods_text(self) -> str:
        """A paragraph for a paper that describes this design and this fit, followed by its references."""
        return methods_paragraph([findings_of(self)])

    def anova(self) -> pd.DataFrame:
        """By term: `df`, `sum_sq`, `mean_sq`, `F`, `p_f_test`, and the two-sided `p_randomization`.

        Sums of squares are Type III: each term after all others. With equal cells and no covariates
        the types agree. With unequal or mixed clusters, F is Wald's with CR2, and `p_f_test` is from `F_scaled` on
        `df_error` degrees of freedom. With no residual, F uses Lenth's PSE. ``attrs["f_test"]`` says which. A design
        in stages has a `stratum` column, and a residual for each. With centre points, the residual is split into lack
        of fit and pure error.
        """
        with one_blas_thread:  # Its many small products would leave threads waiting for each other.
            return anova_table(self._fitted, self._tested)

    def variance_components(self) -> pd.DataFrame:
        """For each kind of group and for the `Residual`: `variance`, `std_dev`, and `share` of the total.

        They are estimated by the method of moments, beside the model's terms. Such an estimate can be negative. It
        is then given as 0, and `untruncated` has it as it came out.
        """
        model = self._model
        if model.study.mixed_clusters is not None or (model.study.units.people is not None and model.curves.codings):
            warn(
                "Slopes and effects that differ between groups get no variance of their own here. The Residual has it."
            )
        return components_table(steps_of(model.y, model.matrix(), model.groupings))

    def means(self, by: str | Sequence[str]) -> pd.DataFrame:
        """Adjusted means for the levels of ``"A"`` or the cells of ``"A:B"``.

        The other factors' levels are weighted equally, and covariates and blocks are at their means. The columns
        are `estimate`, `std_error`, `conf_low`, `conf_high`, and `n`, the outcomes seen there. A mean has no
        randomization null, so these are t intervals.
        """
        return means_table(self._fitted, by)

    def contrast(
        self,
        of: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        kind: str | Mapping[str, Any] = "control",
    ) -> pd.DataFrame:
        """Comparisons of adjusted means, with the columns of `tidy` and from the same draws.

        `p_adjusted` allows for all the rows of the table.

        Parameters
        ----------
        of
            A factor, or ``"A:B"`` to compare cells.
        by
            Other factors, for simple effects at each of their levels; or a categorical covariate, for subgroups.
        kind
            ``"control"`` is each level less the first, ``"pairwise"`` each less every earlier one, and ``"poly"``
            the linear, quadratic and higher trends. Or give your own, as in ``{"high - rest": [-0.5, -0.5, 1]}``
            or ``{"high - low": {"high": 1, "low": -1}}``. ``"amce"`` is ``"control"`` for a conjoint with restricted
            pairs: it averages over only those levels of the interacting factors at which both levels occur.
        """
        return self._table_of(*contrasts(self._model, of, by, kind.lower() if isinstance(kind, str) else kind))

    def moderators(self) -> pd.DataFrame:
        """How far each effect differs between subgroups, or per unit of a covariate, with the columns of `tidy`.

        There is a row for each factor-by-covariate column of the model, on the scale of the effects.
        """
        found = estimands.moderators(self._model)
        if not len(found.labels):
            raise FacrerandError(
                "The model crosses no factor with a covariate, so it has no moderators. Write A*x in the formula, "
                "and list only the randomized columns in factors=."
            )
        lost = [cannot_estimate(self._model, found.labels[~found.estimable])] * (not found.estimable.all())
        if not found.estimable.any():
            raise FacrerandError(lost[0])
        return self._table_of(found, lost)

    def _table_of(self, wanted: estimands.Estimands, cautions: list[str]) -> pd.DataFrame:
        tested = self._fitted.test(wanted)
        table = self._fitted.table(wanted, tested)
        for caution in cautions + test_cautions(self._model, tested, table[wanted.estimable]):
            warn(caution)
        # `compare` reads these to say which test is behind the table.
        notes = footnotes_for(self._model, tested, table.index[wanted.estimable], self._fitted.credits_design)
        table.attrs[FOOTNOTES] = notes._replace(cautions=tuple(without_advice([*self._cautions, *cautions])))._asdict()
        table.attrs[FACTS] = {"Outcome": self._model.outcome.name, "Units": f"{self.nobs:,}"}
        return table

    def predict(self, data: Data | None = None) -> pd.Series:
        """Fitted values for new rows, whose factors and covariates are in your own levels and units.

        Rows that name no block are in the average block. With no `data`, these are the `fittedvalues`.
        """
        if data is None:
            return self.fittedvalues
        if isinstance(data, Mapping | pd.Series) and all(map(pd.api.types.is_scalar, dict(data).values())):
            data = pd.DataFrame([dict(data)])
        return predictions(self._fitted, as_frame(data, used=self._model.study.formula.right_variables))

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Intervals from the same draws, at level 1 - `alpha`. By default, the level given to `fit`."""
        table = self._effects[["conf_low", "conf_high"]].copy()
        if alpha is not None:
            level = error_rate(alpha)
            table[:] = self._tested.each(lambda test: test.intervals(level))
        return table

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the effects, with the squares of `bse` on its diagonal."""
        labels = self._effects.index
        covariance = np.zeros((len(labels), len(labels)))
        for test, rows in zip(self._tested.tests, self._tested.rows):
            scales = test.estimates.to_user * self._fitted.error_ratios(test.law)
            covariance[np.ix_(rows, rows)] = test.estimates.covariance() * np.outer(scales, scales)
        return pd.DataFrame(covariance, index=labels, columns=labels)

    @property
    def effects(self) -> pd.Series:
        """The estimates, which are twice the coefficients of the ±1 columns."""
        return self.tidy()["estimate"]

    @property
    def params(self) -> pd.Series:
        """The `effects`, under the name that statsmodels uses."""
        return self.effects

    @property
    def bse(self) -> pd.Series:
        """The effects' standard errors."""
        return self.tidy()["std_error"]

    @property
    def tvalues(self) -> pd.Series:
        """The effects over their standard errors."""
        return self.tidy()["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        """The effects' p-values, not adjusted for multiplicity."""
        return self.tidy()["p_value"]

    @property
    def p_global(self) -> float:
        """The p-value for "no effect of anything", from the largest absolute t. With draws, it is exact."""
        return self._tested.p_global

    @property
    def nobs(self) -> int:
        """The number of outcomes analysed."""
        return len(self._model.rows)

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom. With several strata, those of the last that has an effect."""
        return self._model.df_resid

    @property
    def resid(self) -> pd.Series:
        """The residuals, with the index and order of your data. Rows with no outcome are left out."""
        return self._by_row(self._fitted.residuals)

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcomes less the residuals."""
        return self._by_row(self._model.y - self._fitted.residuals)

    def _by_row(self, values: np.ndarray) -> pd.Series:
        order, index = self._model.users_order
        return pd.Series(values[order], index=index, name=self._model.outcome.name)

    @property
    def covariates(self) -> pd.DataFrame:
        """The coefficients of the centred covariates, as `estimate`, `std_error`, `statistic`.

        One of a factor times a covariate is on the ±1 scale. `moderators` gives it on the scale of the effects.
        """
        return self._fitted.estimates_table(estimands.covariates(self._model), randomized=False).drop(columns="df")

    @property
    def lenth(self) -> pd.Series | pd.DataFrame | None:
        """With no residual degrees of freedom, Lenth's `pse` and his margins `me` and `sme`. Else None.

        Where effects differ in precision, these are for the most precise one. A split plot has a row for each
        stratum that has no residual.
        """
        saturated = [fit.kind == "Lenth" for fit in self._fitted.fits if fit.regression.n_effects]
        if not any(saturated):
            return None
        margins = self._fitted.lenth_margins()
        return margins[saturated] if len(margins) > 1 else margins.iloc[0].rename(None)

    @property
    def null_distribution(self) -> pd.DataFrame:
        """The t statistics under the null, with a row for each draw and a column for each effect."""
        usable = self._tested.usable
        if usable is None:
            if self._model.study.error_clusters is not None:
                raise FacrerandError("This test rests on the spread among clusters, so it has no draws to show.")
            raise FacrerandError("method='asymptotic' makes no draws. Leave method out to get their distribution.")
        statistics = [
            test.reference.attempted.statistics[usable] / self._fitted.error_ratios(test.law)
            for test in self._tested.tests
            if test.reference is not None
        ]
        return pd.DataFrame(self._tested.in_order(np.hstack(statistics).T).T, columns=self._effects.index)

    @property
    def seed(self) -> int:
        """The seed that redoes the draws."""
        return self._seed

    @cached_property
    def ols(self) -> Any:
        """The statsmodels fit. Its coefficients are half the effects, and its p-values ignore the design."""
        from .ols import statsmodels_fit

        if len(self._model.strata) > 1:
            warn(
                "results.ols is one regression, with errors clustered by whole plot, and its p-values are often too "
                "small. For each stratum's own, use anova() or tidy()."
            )
        elif self._model.clustered and self.lenth is not None:
            warn("results.ols takes a cluster's rows for independent, so its p-values are too small. Use tidy().")
        return statsmodels_fit(self._fitted)

    @cached_property
    def _findings(self) -> Findings:
        return _gather_findings(self)

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<Results of {self._model.study.text!r}: see .summary() or .tidy()>"


def findings_of(results: Results) -> Findings:
    """For reports and figures. It is not a method, since every public method is a promise to users."""
    return results._findings


def _gather_findings(results: Results) -> Findings:
    fitted, model = results._fitted, results._model
    slopes = [not column.is_moderator for column in model.columns[model.n_effects :]]
    design_errors = None
    if any(test.law.n_slopes for test in results._tested.tests) and not fitted.credits_design:
        design_errors = results.bse * results._tested.each(lambda test: test.law.error_ratios)
    return Findings(
        model=model,
        tested=results._tested,
        settings=fitted.settings,
        r_squared=1 - fitted.residuals.var() / model.y.var(),
        effects=results.tidy(),
        moderators=fitted.estimates_table(estimands.moderators(model)).drop(columns="df"),
        covariates=results.covariates[np.array(slopes, dtype=bool)],
        credits_design=fitted.credits_design,
        design_errors=design_errors,
        lenth=fitted.lenth_margins(),
        cautions=results._cautions,
    )


def cautions_of(results: Results) -> list[str]:
    return results._cautions
