"""What `Analysis.fit` returns for one outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import error_rate
from ..columns.factors import Factor
from ..errors import FacrerandError, warn
from ..files.reader import Data, as_frame
from ..formulas.from_r import explaining_arguments
from ..inference.distributions import SCALES, Scale
from ..inference.instruments import InstrumentedFit
from ..inference.tested import Tested
from ..model import estimands
from ..model.components import components_table, steps_of
from ..model.contrasts import cannot_estimate, contrasts
from ..model.grid import names_of
from ..model.transformations import transformation_of, untransformed_name
from ..partitions import group_means, renumbered
from ..report.arms import arms_against_control, names_of_contrasts
from ..report.cautions import fit_cautions, test_cautions
from ..report.findings import Findings
from ..report.footnotes import (
    BEST_TEST,
    Footnotes,
    footnotes_for,
    footnotes_for_anova,
    footnotes_for_effects,
    footnotes_for_means,
)
from ..report.journal import OUTCOME
from ..report.methods import methods_paragraph
from ..report.scales import measure, outcome_on
from ..report.studies import counts_analysed
from ..report.summary import summarize
from ..report.take_up import EFFECTS, take_up_facts
from ..sampling.chunks import one_blas_thread
from ..tables import numbers
from ..tables.summary import Summary
from .anova import anova_table
from .attrition import attrition_test, uneven_attrition
from .best import against_the_best
from .bounds import bounds_table
from .fitting import Fitted
from .maketables import ForMaketables
from .means import means_table, predictions
from .scales import scale_named, value_on
from .simple_effects import simple_anova
from .testing import estimates_table, test_of, tested_table

FOOTNOTES, FACTS, NAMES, TITLE = "facrerand_footnotes", "facrerand_facts", "facrerand_names", "facrerand_title"
HAS_ITS_SCALE = "A table of contrasts has its scale already. Give scale= to contrast(), and not here."


@explaining_arguments
class Results(ForMaketables):
    """Factorial effects with randomization p-values and intervals. Made by `Analysis.fit`."""

    def __init__(self, fitted: Fitted, tested: Tested, seed: int) -> None:
        self._fitted, self._model, self._tested, self._seed = fitted, fitted.model, tested, seed
        self._effects = tested_table(fitted, estimands.effects(fitted.model), tested)
        self._of_the_fit = fit_cautions(fitted.model, tested, self._effects, uneven_attrition(fitted))
        self._cautions = self._of_the_fit + test_cautions(fitted.model, tested, self._effects)
        self._by_scale: dict[Scale | None, Findings] = {}

    def tidy(self, scale: str | None = None) -> pd.DataFrame:
        """By effect: `estimate`, `std_error`, `statistic`, `p_value`, `p_adjusted`, `conf_low`, `conf_high`.

        With a family, effects are on the link's scale, and `statistic` is the score test's. With `received` it is the
        Anderson-Rubin test's. `scale` may be
        ``"difference"``, ``"ratio"`` or ``"odds_ratio"``, to compare the adjusted means instead. For ``log(y)``, a
        ratio is of geometric means. A ratio's interaction is the whole ratio of ratios, and its error is in its own
        units.
        """
        if scale is None:
            return self._effects.copy()
        findings = findings_of(self, scale)
        return self._with_notes(findings.effects.copy(), footnotes_for_effects(findings), findings.scale)

    def summary(self, scale: str | None = None) -> Summary:
        """The effects, the design and the test, as text, HTML, LaTeX or Markdown. `scale` is as in `tidy`."""
        return summarize(findings_of(self, scale))

    def methods_text(self, scale: str | None = None, *, labels: Mapping[str, str] | None = None) -> str:
        """A paragraph for a paper that describes this design and this fit, followed by its references.

        `labels` renames variables and levels, as in `compare`.
        """
        return methods_paragraph([findings_of(self, scale)], labels)

    def anova(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """By term: `df`, `sum_sq`, `mean_sq`, `F`, `p_f_test`, and the two-sided `p_randomization`.

        Sums of squares are Type III: each term after all others. With equal cells and no covariates
        the types agree. With unequal or mixed clusters, F is Wald's with CR2, and `p_f_test` is from `F_scaled` on
        `df_error` degrees of freedom. With no residual, F uses Lenth's PSE. ``attrs["f_test"]`` says which. A design
        in stages has a `stratum` column, and a residual for each. With centre points, the residual is split into lack
        of fit and pure error. With a family or sampling weights F is Wald's with robust errors, and a family has
        `deviance` for the sums of squares.

        `by` names factors or categorical covariates. The other factors' terms are then tested at each of their
        levels, with `df`, `df_error`, `F`, `p_f_test` and `p_randomization`.
        """
        self._model.require_assigned("An analysis of variance")
        with one_blas_thread:  # Its many small products would leave threads waiting for each other.
            if by is None:
                table, tested = anova_table(self._fitted, self._tested), self._tested
            else:
                table, tested = simple_anova(self._fitted, by)
        return self._with_notes(table, footnotes_for_anova(self._model, tested, table))

    def variance_components(self) -> pd.DataFrame:
        """For each kind of group and for the `Residual`: `variance`, `std_dev`, and `share` of the total.

        They are estimated by the method of moments, beside the model's terms. Such an estimate can be negative. It
        is then given as 0, and `untruncated` has it as it came out.
        """
        model = self._model
        model.require_ordinary("variance_components()")
        if model.study.mixed_clusters is not None or (model.study.units.people is not None and model.curves.codings):
            warn(
                "Slopes and effects that differ between groups get no variance of their own here. The Residual has it."
            )
        # An effect that is confounded with blocks is no part of their variance.
        fixed = model.matrix([*model.columns, *(each for each in model.dropped if each.is_effect)])
        return self._with_notes(components_table(steps_of(model.y, fixed, model.groupings)), Footnotes())

    def means(self, by: str | Sequence[str], scale: str | None = None) -> pd.DataFrame:
        """Adjusted means for the levels of ``"A"`` or the cells of ``"A:B"``.

        The other factors' levels are weighted equally, and covariates and blocks are at their means. The columns
        are `estimate`, `std_error`, `conf_low`, `conf_high`, and `n`, the outcomes seen there. A mean has no
        randomization null, so these are t intervals, or score intervals for risks and rates.

        With a family, a mean is the average of every unit's prediction. ``scale="response"`` undoes a transformation
        such as ``log(y)``, and so gives geometric means.
        """
        if scale not in (None, "response"):
            raise FacrerandError(
                f"Means have no scale {scale!r}. Leave it out, or pass scale='response' to undo a transformation. "
                "For differences and ratios of means, use contrast()."
            )
        table = means_table(self._fitted, by, scale is not None)
        notes = footnotes_for_means(self._model, self._tested, table.index.names, scale is not None)
        self._with_notes(table, notes)
        if scale is not None and transformation_of(self._model):
            table.attrs[FACTS][OUTCOME] = untransformed_name(self._model)
        return table

    def contrast(
        self,
        of: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        kind: str | Mapping[str, Any] = "control",
        *,
        scale: str | None = None,
        value: float | None = None,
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
            ``"best"`` is each less the highest of the others, with joint intervals and a column `could_be_best`.
            Where less is better, use ``"lowest"``.
        scale
            As in `tidy`. A ratio's weights apply to the means' logarithms.
        value
            What to test against, on that scale, in place of no effect. For non-inferiority give the margin here, and
            `alternative` to `fit`. With a family the scale must be named, and the model's own is ``"link"``.
        """
        kind = kind.lower() if isinstance(kind, str) else kind
        if isinstance(kind, str) and kind in SCALES:
            raise FacrerandError(f"kind says which levels are compared. For a {kind}, pass scale={kind!r}.")
        chosen = scale_named(self._model, scale)
        if isinstance(kind, str) and kind in ("best", "lowest"):
            if value is not None:
                raise FacrerandError(f"kind={kind!r} takes no value=. Its intervals say how far a level may trail.")
            best = against_the_best(self._fitted, of, by, chosen, kind == "best")
            notes = self._notes_on(best.tested, best.pairs, best.cautions, chosen)
            return self._with_arms(self._with_notes(best.table, notes._replace(test=BEST_TEST), chosen), of, best.cells)
        wanted, cautions = contrasts(self._model, of, by, kind)
        labels = (
            wanted.labels.str.replace("] - ", "] / ")
            if chosen and chosen.null and isinstance(kind, str)
            else wanted.labels
        )
        wanted = replace(wanted, labels=labels, scale=chosen, value=value_on(self._model, scale, chosen, value))
        table = self._with_arms(self._table_of(wanted, cautions), of, wanted.compared[0])
        if kind == "control" and wanted.compared[1] == [""]:
            names, facts, said = arms_against_control(self._model, self._factors(of), chosen)
            table.attrs[NAMES] |= dict(zip(labels, names))
            table.attrs[FACTS] |= facts
            table.attrs[FOOTNOTES]["meaning"] += tuple(said)
        return table

    def _factors(self, of: str | Sequence[str]) -> list[Factor]:
        return [self._model.study.cells.factor(name) for name in names_of(self._model, of, "contrast")]

    def _with_arms(self, table: pd.DataFrame, of: str | Sequence[str], cells: Sequence[str]) -> pd.DataFrame:
        table.attrs[NAMES] = names_of_contrasts(self._factors(of), cells, list(table.index))
        return table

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
        table = self._table_of(found, lost)
        table.attrs[FOOTNOTES]["meaning"] += ("each is the change in an effect between subgroups, or per unit",)
        table.attrs[TITLE] = "Moderators"
        return table

    def attrition(self) -> pd.DataFrame:
        """The effects on the share of units whose outcome is missing, with the columns of `tidy`.

        The design and the test are those of the fit, but two-sided, and with no covariates or sampling weights.
        """
        own, tested, table = attrition_test(self._fitted)
        notes = footnotes_for(own.model, tested, False, None)
        table.attrs[FOOTNOTES] = notes._replace(
            meaning=("estimates are effects on the share with no outcome",)
        )._asdict()
        control = {} if own.model.control_mean is None else {"Share missing in control": own.model.control_mean}
        table.attrs[FACTS] = {OUTCOME: own.model.outcome.name, **control, **counts_analysed(own.model)}
        table.attrs[TITLE] = "Effects on attrition"
        return table

    def bounds(self) -> pd.DataFrame:
        """Lee's bounds on each effect, `lower` and `upper`, with an interval for the effect: `conf_low`, `conf_high`.

        They hold even if treatment affects who is missing, so long as it moves everyone's response the same way. They
        are for the units that would respond in every cell that the effect compares, on the outcome's own scale, and
        without covariates.
        """
        alpha = self._fitted.settings.alpha
        return self._with_notes(bounds_table(self._model, alpha), Footnotes(level=numbers.confidence(alpha)))

    def _table_of(self, wanted: estimands.Estimands, cautions: list[str]) -> pd.DataFrame:
        tested = test_of(self._fitted, wanted)
        table = tested_table(self._fitted, wanted, tested)
        notes = self._notes_on(tested, table[wanted.estimable], cautions, wanted.scale)
        return self._with_notes(table, notes, wanted.scale)

    def _notes_on(self, tested: Tested, table: pd.DataFrame, cautions: list[str], scale: Scale | None) -> Footnotes:
        """It warns of the cautions too."""
        for caution in cautions + test_cautions(self._model, tested, table):
            warn(caution)
        return footnotes_for(self._model, tested, self._fitted.credits_design, scale)

    def _with_notes(self, table: pd.DataFrame, notes: Footnotes, scale: Scale | None = None) -> pd.DataFrame:
        """`compare` reads these to say which test is behind the table."""
        table.attrs[FOOTNOTES] = notes._asdict()
        what = measure(self._model, scale).capitalize()
        facts = {OUTCOME: outcome_on(self._model, scale), **({EFFECTS: what} if what else {})}
        table.attrs[FACTS] = facts | take_up_facts(self.first_stage) | counts_analysed(self._model)
        return table

    def predict(self, data: Data | None = None) -> pd.Series:
        """Fitted values for new rows, whose factors and covariates are in your own levels and units.

        Rows that name no block are in the average block. With no `data`, these are the `fittedvalues`.
        With a family they are risks, or counts for each row's own exposure.
        """
        self._model.require_assigned("Predictions")
        if data is None:
            return self.fittedvalues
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
            # A score test's own errors are those under the null, so only their correlations are kept.
            own = test.family.linear.estimates if self._model.study.received else test.estimates
            to_user = test.reading.errors / own.errors if test.family.scored else own.to_user
            scales = to_user * self._fitted.error_ratios(test.law)
            covariance[np.ix_(rows, rows)] = own.covariance() * np.outer(scales, scales)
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
        """The effects over their standard errors. With a family, the score statistics."""
        return self.tidy()["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        """The effects' p-values, not adjusted for multiplicity."""
        return self.tidy()["p_value"]

    @property
    def p_global(self) -> float:
        """The p-value for "no effect of anything", from the largest absolute t. With draws, it is exact.

        With `received`, it is the least adjusted p-value.
        """
        return self._tested.p_global

    @property
    def nobs(self) -> int:
        """The number of outcomes analysed."""
        return self._model.n_outcomes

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
        model = self._model
        if model.outcome.exposure is not None:
            values = values * model.outcome.exposure.to_numpy()[model.rows]
        order, index = model.users_order
        if model.outcome.trials_are_units:  # Such a row stands twice in the model.
            rows = renumbered(model.rows)
            values = group_means(values[:, None], rows, model.weighting.counts)[rows, 0]
            is_first = np.diff(rows[order], prepend=-1) != 0
            order, index = order[is_first], index[is_first]
        return pd.Series(values[order], index=index, name=model.outcome.name)

    @property
    def covariates(self) -> pd.DataFrame:
        """The coefficients of the centred covariates, as `estimate`, `std_error`, `statistic`.

        One of a factor times a covariate is on the ±1 scale. `moderators` gives it on the scale of the effects.
        """
        return estimates_table(self._fitted, estimands.covariates(self._model), randomized=False)

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """With `received`, each effect of the assignment on what was received: `estimate`, `std_error`, `F`. Else None.

        F is the square of their ratio. Under about 10, rely on the intervals and not on the standard errors.
        """
        fit = self._fitted.fits[0]
        if not isinstance(fit, InstrumentedFit):
            return None
        found = {self._model.columns[number].label: each for number, each in fit.own_first_stages().items()}
        table = pd.DataFrame.from_dict(found, orient="index", columns=["estimate", "std_error"]).rename_axis("effect")
        return table.assign(F=(table["estimate"] / table["std_error"].where(table["std_error"] > 1e-12, 0)) ** 2)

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
            if self._model.has_too_much_to_shuffle:
                raise FacrerandError("The test of this table of counts makes no draws, so it has none to show.")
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

        self._model.require_assigned("A statsmodels fit")
        if self._fitted.glm is not None:
            raise FacrerandError("This model has a family, so its statsmodels fit is results.glm.")
        if self._model.weighting.counts is not None:
            raise FacrerandError("statsmodels' least squares takes no freq_weights. Use results.glm, which does.")
        if len(self._model.strata) > 1:
            warn(
                "results.ols is one regression, with errors clustered by whole plot, and its p-values are often too "
                "small. For each stratum's own, use anova() or tidy()."
            )
        elif self._model.clustered and self.lenth is not None:
            warn("results.ols takes a cluster's rows for independent, so its p-values are too small. Use tidy().")
        return statsmodels_fit(self._fitted)

    @cached_property
    def glm(self) -> Any:
        """The statsmodels GLM. Its coefficients are half the effects, and its errors are not robust.

        Where a row's trials are the units, its deviance and degrees of freedom are those of the trials, one by one.
        """
        from .ols import statsmodels_glm

        self._model.require_assigned("A statsmodels fit")
        return statsmodels_glm(self._fitted)

    @property
    def _findings(self) -> Findings:
        return findings_of(self)

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<Results of {self._model.study.text!r}: see .summary() or .tidy()>"


def findings_of(results: Results, scale: str | None = None) -> Findings:
    """For reports and figures. It is not a method, since every public method is a promise to users."""
    chosen = scale_named(results._model, scale)
    if chosen not in results._by_scale:
        results._by_scale[chosen] = _gather_findings(results) if chosen is None else _on_scale(results, chosen)
    return results._by_scale[chosen]


def _gather_findings(results: Results) -> Findings:
    fitted, model = results._fitted, results._model
    slopes = [not column.is_moderator for column in model.columns[model.n_effects :]]
    design_errors = None
    if any(test.law.n_slopes for test in results._tested.tests) and not (fitted.credits_design or model.shortfalls):
        design_errors = results.bse * results._tested.each(lambda test: test.law.error_ratios)
    spreads = (np.cov(each, aweights=model.weighting.in_fit, ddof=0) for each in (fitted.residuals, model.y))
    left, total = map(float, spreads)
    return Findings(
        model=model,
        tested=results._tested,
        settings=fitted.settings,
        r_squared=1 - left / total if total else np.nan,
        effects=results.tidy(),
        moderators=estimates_table(fitted, estimands.moderators(model)),
        covariates=results.covariates[np.array(slopes, dtype=bool)],
        credits_design=fitted.credits_design,
        design_errors=design_errors,
        lenth=fitted.lenth_margins(),
        cautions=results._cautions,
        first_stage=results.first_stage,
    )


def _on_scale(results: Results, scale: Scale) -> Findings:
    """Moderators and covariates have no such scale, and are left out."""
    fitted, usual = results._fitted, findings_of(results)
    wanted = estimands.effects(fitted.model, scale)
    tested = test_of(fitted, wanted)
    table = tested_table(fitted, wanted, tested)
    cautions = test_cautions(fitted.model, tested, table)
    for caution in (each for each in cautions if each not in results._cautions):
        warn(caution)
    return replace(
        usual,
        scale=scale,
        tested=tested,
        effects=table,
        moderators=usual.moderators[:0],
        covariates=usual.covariates[:0],
        design_errors=None,
        cautions=results._of_the_fit + cautions,
    )


def cautions_of(results: Results) -> list[str]:
    return results._cautions
