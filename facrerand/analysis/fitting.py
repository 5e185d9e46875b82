"""A model with its fit, and the estimate and error of any combination of its coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError
from ..inference.across_strata import SummedLaw
from ..inference.coefficient_scores import FittedRows
from ..inference.default_test import Settings
from ..inference.distributions import BINOMIAL, DIFFERENCE, Distribution
from ..inference.glm import Glm, fit_glm
from ..inference.instruments import InstrumentedFit, NotMoved
from ..inference.limit_law import LimitLaw
from ..inference.observed_fit import Fit
from ..inference.regression import Regression
from ..inference.score import Score
from ..model.model import Model
from ..model.strata import StratumModel
from ..sampling import chunks


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, a fit for each of its strata, and how it is to be tested. `credits_design` is se="design".

    The `fits` are always linear, since they are what the draws refit. With a family there is a `glm` too.
    """

    model: Model
    fits: list[Fit]
    settings: Settings
    credits_design: bool
    glm: Glm | None = None

    @cached_property
    def own(self) -> "Fitted":
        """The least squares whose coefficients and errors are the model's: this one, or a GLM's working regression."""
        if self.glm is None:
            return self
        (stratum,) = self.model.strata_for(
            self.glm.eta - offset_of(self.model) + self.glm.working_residuals, self.glm.weights
        )
        with chunks.one_blas_thread:
            return replace(self, fits=[Fit(stratum.regression, self.fits[0].kind)], glm=None)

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
        if self.glm is not None:
            return self.model.y - self.glm.means
        model, coefficients = self.model, self.coefficients
        forgone = sum(coefficients[number] * each for number, each in model.shortfalls.items())
        return model.within_blocks(model.y - model.matrix() @ coefficients - forgone)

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

    @property
    def events(self) -> Distribution | None:
        """How the outcome's variance follows from its mean, if a score test can use that."""
        is_simple = len(self.fits) == 1 and not self.model.study.units.in_stages and self.fits[0].kind != "Lenth"
        is_simple &= not self.model.study.received
        return self.model.study.distribution or (BINOMIAL if is_simple and self.model.is_binary else None)

    @cached_property
    def dispersion(self) -> float:
        """The outcome's variance over what its distribution implies. Whole events are never taken to vary less."""
        model, glm = self.model, self.glm
        least, counts = model.weighting.design_effect, _or_ones(model.weighting.counts, model)
        if glm is not None and not model.is_binary and not glm.certain.all():
            seen = ((glm.sizes * self.residuals) ** 2 / counts).sum() / glm.weights.sum()
            least = max(seen, least) if model.outcome.is_whole or not seen else seen
        return least * model.n_outcomes / max(model.df_resid, 1)

    def scores(self, weights: np.ndarray, law: LimitLaw) -> list[Score]:
        """For combinations of the model's `own` coefficients, which have this law."""
        estimates = law.estimates
        values, errors = estimates.values * estimates.to_user, estimates.errors * estimates.to_user
        return [self._rows.score(*each) for each in zip(weights, values, errors)]

    @cached_property
    def _rows(self) -> FittedRows:
        model, glm, ones = self.model, self.glm, np.ones(len(self.model.y))
        assert self.events is not None
        is_saturated = model.n_effects + 1 >= len(np.unique(model.row_cells))
        return FittedRows(
            distribution=self.events,
            link=DIFFERENCE if glm is None else self.events.link,
            matrix=model.matrix(),
            blocks=model.blocks,
            means=model.y if glm is None else glm.means,
            slopes=ones if glm is None else glm.slopes,
            residuals=self.residuals if glm is None else glm.working_residuals,
            sizes=_or_ones(model.weighting.in_fit, model),
            counts=_or_ones(model.weighting.counts, model),
            kinds=model.row_cells.astype(np.int64) * is_saturated,
            certain=ones == 0 if glm is None else glm.certain,
            dispersion=self.dispersion,
        )

    def error_ratios(self, law: LimitLaw) -> np.ndarray:
        """The reported standard errors over the usual ones."""
        return law.error_ratios if self.credits_design else np.ones(len(law.estimates.values))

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
    pooled = se == "classical" or (model.replicates_only_its_centre and model.is_ordinary)
    with chunks.one_blas_thread:
        fits = [_instrumented(model)] if model.shortfalls else [_fit(each.regression, pooled) for each in model.strata]
        glm = None if model.study.distribution is None else glm_on(model, model.matrix())
    return Fitted(model, fits, settings, se == "design", glm)


def _instrumented(model: Model) -> Fit:
    def as_rows(values: np.ndarray) -> np.ndarray:
        return model.strata_for(values, model.weighting.in_fit)[0].regression.y

    shortfalls = {number: as_rows(values) for number, values in model.shortfalls.items()}
    regression = replace(model.strata[0].regression, shortfalls=shortfalls)
    try:
        return InstrumentedFit.of(regression, "CR2" if regression.clustered else "HC2")
    except NotMoved as error:
        column = model.columns[error.args[0]]
        fix = "Check the columns in received=."
        if len(column.levels) + len(column.picks) > 1:
            fix = "If nobody received that combination, take the interaction out of the formula."
        raise FacrerandError(
            f"The assignment made no difference to what was received of {column.label}, so it has no effect to "
            f"estimate. {fix}"
        ) from None


def glm_on(model: Model, matrix: np.ndarray) -> Glm:
    """The model's family and blocks, with these columns."""
    assert model.study.distribution is not None
    sizes = _or_ones(model.weighting.in_fit, model)
    return fit_glm(model.study.distribution, matrix, model.blocks, model.y, sizes, offset_of(model))


def offset_of(model: Model) -> np.ndarray | float:
    return 0.0 if model.outcome.offset is None else model.outcome.offset.to_numpy()[model.rows]


def _or_ones(values: np.ndarray | None, model: Model) -> np.ndarray:
    return np.ones(len(model.y)) if values is None else values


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
