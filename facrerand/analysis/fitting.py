"""Hand a model's estimands to the inference, and put their names back on what comes out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError, listing
from ..inference.across_strata import SummedLaw
from ..inference.default_test import Family, Settings, run_tests
from ..inference.limit_law import LimitLaw
from ..inference.observed_fit import Estimates, Fit
from ..inference.regression import Regression
from ..inference.tested import Tested
from ..model.estimands import Estimands, effects
from ..model.model import Model
from ..model.strata import StratumModel
from ..sampling import chunks

# A table's rows, each in the family that tests it.
Families = list[tuple[np.ndarray, Family]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, a fit for each of its strata, and how it is to be tested. `credits_design` is se="design"."""

    model: Model
    fits: list[Fit]
    settings: Settings
    credits_design: bool

    @property
    def strata(self) -> list[tuple[StratumModel, Fit]]:
        return list(zip(self.model.strata, self.fits))

    @property
    def coefficients(self) -> np.ndarray:
        """Of the model's columns, in the outcome's units."""
        values = np.empty(len(self.model.columns))
        for stratum, fit in self.strata:
            values[stratum.columns] = fit.coefficients * fit.rows.y_scale
        return values

    @property
    def residuals(self) -> np.ndarray:
        return self.model.within_blocks(self.model.y - self.model.matrix() @ self.coefficients)

    def law(self, weights: np.ndarray, *, of_means: bool = False) -> LimitLaw:
        """The estimates, and the law of their errors.

        The outcome's own mean is that of the largest units. If those are strips, each kind adds its noise.
        """
        n_strata = sum(bool(weights[:, stratum.columns].any()) for stratum in self.model.strata)
        # With rows missing, a person's mean was adjusted by estimates from within people, and shares their errors.
        follows_adjustments = self.model.study.units.people is not None and (of_means or n_strata > 1)
        parts, borrowed, has_mean = [], np.zeros_like(weights), False
        for stratum, fit in self.strata:
            own, owed = weights[:, stratum.columns], borrowed[:, stratum.columns]
            adds_mean = of_means and stratum.mean_shift is not None
            if not (adds_mean or own.any() or owed.any()):
                continue
            estimates = fit.estimate(own - owed + (stratum.mean_shift if adds_mean else 0), of_means=adds_mean)
            # The values were adjusted already, and the outcome's mean counts once.
            correction = owed @ fit.coefficients * fit.rows.y_scale / estimates.to_user
            correction -= fit.mean * (adds_mean and has_mean)
            parts.append(LimitLaw(fit, replace(estimates, values=estimates.values + correction), stratum.problem))
            has_mean |= adds_mean
            if follows_adjustments and stratum.adjusted_by is not None:
                influence = estimates.influence * (estimates.to_user / fit.rows.y_scale)[:, None]
                borrowed += influence @ stratum.adjusted_by[fit.rows.units]
        return parts[0] if len(parts) == 1 else SummedLaw(parts)

    def families(self, estimands: Estimands, groups: Sequence[list[int]] = ()) -> Families:
        """The estimands that the design can estimate, by the strata that they lie in."""
        weights, labels = estimands.weights[estimands.estimable], estimands.labels[estimands.estimable]
        lies_in = np.array([weights[:, stratum.columns].any(axis=1) for stratum in self.model.strata]).T
        found = []
        for pattern in np.unique(lies_in, axis=0):
            rows = np.flatnonzero((lies_in == pattern).all(axis=1))
            law, position = self.law(weights[rows]), {row: number for number, row in enumerate(rows.tolist())}
            if law.fit.kind == "CR2" and law.estimates.exposed.any():
                raise FacrerandError(
                    f"CR2 standard errors do not exist for {listing(labels[rows][law.estimates.exposed])}: a cluster "
                    "has leverage 1, as when it is alone in its cell. Drop the highest interactions or cluster-level "
                    "covariates, or analyse cluster means."
                )
            own_groups = [[position[row] for row in group] for group in groups if set(group) <= set(position)]
            view = self.model.strata[int(pattern.argmax())].view
            found.append((rows, Family(law, own_groups, view, drawn=pattern.sum() == 1)))
        return found

    def test(self, estimands: Estimands, groups: Sequence[list[int]] = ()) -> Tested:
        return _run(self, [self.families(estimands, groups)])[0]

    def error_ratios(self, law: LimitLaw) -> np.ndarray:
        """The reported standard errors over the usual ones."""
        return law.error_ratios if self.credits_design else np.ones(len(law.estimates.values))

    def estimates_table(self, estimands: Estimands, *, of_means: bool = False, randomized: bool = True) -> pd.DataFrame:
        """Estimates and errors alone, which need no draws, with the `df` of a t that pools the cells' variances.

        Only what was randomized can gain from the design.
        """
        values = np.empty((0, 4))
        if estimands.estimable.any():
            law = self.law(estimands.weights[estimands.estimable], of_means=of_means)
            ratios = self.error_ratios(law) if randomized else np.ones(len(law.estimates.values))
            values = np.column_stack([_first_columns(law.estimates, ratios), law.pooled_df])
        return _labelled(values, estimands, [*_FIRST_COLUMNS, "df"])

    def table(self, estimands: Estimands, tested: Tested) -> pd.DataFrame:
        """The seven columns. An estimand that the design cannot estimate has a row of NaN."""
        columns = [
            tested.each(lambda test: _first_columns(test.estimates, self.error_ratios(test.law))),
            tested.each(lambda test: test.p_values),
            tested.p_adjusted,
            tested.each(lambda test: test.intervals(self.settings.alpha)),
        ]
        names = [*_FIRST_COLUMNS, "p_value", "p_adjusted", "conf_low", "conf_high"]
        return _labelled(np.column_stack(columns), estimands, names)

    def lenth_margins(self) -> pd.DataFrame:
        """By stratum, on the scale of its best-estimated effect. In a two-level orthogonal design that is every one."""
        alpha, rows = self.settings.alpha, {}
        for stratum, fit in self.strata:
            count = fit.regression.n_effects
            if not count:
                continue
            pse = 2 * fit.pse * fit.rows.y_scale * np.sqrt(fit.unscaled.diagonal()[:count].min())
            chances = np.array([1 - alpha / 2, (1 + (1 - alpha) ** (1 / count)) / 2])
            rows[stratum.name] = [pse, *(pse * special.stdtrit(count / 3, chances))]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["pse", "me", "sme"]).rename_axis("stratum")


def fit_model(model: Model, se: str, settings: Settings) -> Fitted:
    # Judging lone runs by the centre's variance is the reason for repeating the centre.
    pooled = se == "classical" or model.replicates_only_its_centre
    with chunks.one_blas_thread:
        fits = [_fit(stratum.regression, pooled) for stratum in model.strata]
    return Fitted(model, fits, settings, se == "design")


def _fit(regression: Regression, pooled: bool) -> Fit:
    if regression.repeats_people and regression.df_resid and not pooled:
        fit = Fit(regression, "CR2")
        # A treatment that only one person had shows no spread among people. Its error must borrow from the others'.
        if not fit.sandwich(fit.influence)[1].any():
            return fit
    if regression.repeats_people:
        regression = replace(regression, people=None, clustered=False)
    return Fit(regression, _error_kind(regression, pooled))


def _error_kind(regression: Regression, pooled: bool) -> str:
    if regression.clustered:
        return "CR2"
    if not regression.df_resid:
        return "Lenth"
    return "classical" if pooled else "HC2"


def test_effects(outcomes: Sequence[Fitted]) -> list[Tested]:
    """Every outcome's effects, on one set of draws."""
    families = [each.families(effects(each.model), list(each.model.joint_effects.values())) for each in outcomes]
    return _run(outcomes[0], families)


def _run(fitted: Fitted, tables: Sequence[Families]) -> list[Tested]:
    study, families = fitted.model.study, [family for table in tables for _, family in table]
    tests = iter(run_tests(families, study.problem, study.unit_cells, fitted.settings))
    return [Tested(list(itertools.islice(tests, len(table))), [rows for rows, _ in table]) for table in tables]


_FIRST_COLUMNS = ["estimate", "std_error", "statistic"]


def _first_columns(estimates: Estimates, error_ratios: np.ndarray) -> np.ndarray:
    errors = estimates.errors * error_ratios
    with np.errstate(divide="ignore"):  # t is infinite where the error is zero and the estimate is not.
        ratios = estimates.values / np.where(estimates.values == 0, 1, errors)
    return np.column_stack([estimates.values * estimates.to_user, errors * estimates.to_user, ratios])


def _labelled(values: np.ndarray, estimands: Estimands, names: list[str]) -> pd.DataFrame:
    table = np.full((len(estimands.labels), len(names)), np.nan)
    table[estimands.estimable] = values
    return pd.DataFrame(table, index=estimands.labels, columns=names)
