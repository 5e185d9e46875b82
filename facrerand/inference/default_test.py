"""From draws and the limit law to p-values and intervals: which of the two speaks for each estimand, and why.

Shuffling treats all units alike. That is harmless when an estimate weights many units evenly, and then the draws
speak alone. Otherwise shuffling mixes noisy cells with quiet ones, and predictable units with unpredictable ones,
so the p-value is the larger of the draws' and the limit law's, which keeps the cells apart. With only a few
residual degrees of freedom there is too little to shuffle, and the limit law speaks alone. The sharp test is
exact, and always rests on the draws alone. A score statistic always has both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..sampling.problem import Problem
from .drawing import Drawing
from .families import Family
from .intervals import STRAIGHT, agreeing, interval
from .limit_law import LimitLaw
from .pvalues import Counter, at_least, extremeness, holm
from .reference import Reference, references_for
from .studentize import ROUNDING_NOISE

# benchmarks/validation.md has the simulations behind these two.
FEWEST_DF_TO_SHUFFLE = 8
_AMPLE_DF = 30
_WITHOUT_DRAWS = " Or use fit(method='asymptotic'), which needs no draws."


@dataclass(frozen=True)
class Settings:
    """`drawing` is None for method="asymptotic"."""

    drawing: Drawing | None
    null: str
    alpha: float
    alternative: str


def _null_of(family: Family, settings: Settings) -> str:
    """With no residuals, taking the other effects out would leave nothing to shuffle."""
    return "sharp" if family.law.fit.kind == "Lenth" else settings.null


class Test:
    """`by_draws` and `by_law` say, for each estimand, which p-values the reported one is the larger of."""

    def __init__(self, family: Family, reference: Reference | None, settings: Settings) -> None:
        self.family, self.law, self.groups, self.reading = family, family.law, family.groups, family.reading
        self.fit, self.estimates = family.law.fit, family.law.estimates
        self.reference, self.settings = reference, replace(settings, null=_null_of(family, settings))
        self.by_draws, self.by_law = self._who_speaks()

    def _who_speaks(self) -> tuple[np.ndarray, np.ndarray]:
        everyone = np.ones(len(self.estimates.values), dtype=bool)
        if self.reference is None:
            return ~everyone, everyone
        if self.settings.null == "sharp":
            return everyone, ~everyone
        # An exact fit has no t, but its draws still count.
        has_error = self.estimates.errors > 0
        if self.fit.df < FEWEST_DF_TO_SHUFFLE:
            return ~has_error, has_error
        if self.family.scored:
            return everyone, everyone
        welch = self.law.welch
        few = welch.hears_cells() & (welch.as_observed() < _AMPLE_DF)
        uneven = ~self._treats_units_alike
        return everyone, has_error & (few | (uneven & (uneven.any() and self.law.n_slopes > 0)))

    @property
    def _treats_units_alike(self) -> np.ndarray:
        """For each estimand. A shuffle within people mixes contrasts that the covariates may predict unequally."""
        return self.law.welch.weights_evenly() & (not self.fit.regression.repeats_people)

    @cached_property
    def guard(self) -> LimitLaw:
        """The law that has a say in the p-values.

        For an estimate that weights the cells evenly, shuffling gives the balance its due credit. The law then
        takes that credit from the draws, which measure it far better than a regression on a few units can.
        """
        if self.reference is None or not self.law.may_gain:
            return self.law
        estimates, _, variances, *_ = self.reference.draws.shape.swapaxes(0, 1)
        ratios = ((estimates**2).mean(axis=0) / np.maximum(variances.mean(axis=0), 1e-300)).clip(1e-9, 1)
        ratios[variances.mean(axis=0) < ROUNDING_NOISE**2] = 1
        return self.law.with_ratios(ratios, self.by_draws & self._treats_units_alike)

    @property
    def law_takes_credit(self) -> bool:
        """Whether the `guard` allows for the balance. In a study of waves only the draws can tell it how much."""
        is_told = self.law.problem.balance.has_limit_law or (self.by_draws & self._treats_units_alike).any()
        return bool(self.law.n_slopes and is_told)

    @cached_property
    def _for_rare_events(self) -> tuple[np.ndarray, "Test"] | None:
        """The estimands that rest on few events, and the score test that has a say in them."""
        if self.family.rare is None:
            return None
        rows, family = self.family.rare
        if self.law.may_gain:
            credited = family.law.with_ratios(self.guard.credit.variance_ratios[rows], np.ones(len(rows), dtype=bool))
            family = replace(family, law=credited)
        return rows, Test(family, None, self.settings)

    def oriented(self, alternative: str) -> tuple[np.ndarray, np.ndarray]:
        """The draws' statistics and the observed ones, turned so that larger is more extreme."""
        assert self.reference is not None
        draws, observed = self.reference.draws.statistics, self.estimates.statistics
        return extremeness(draws, alternative), extremeness(observed, alternative)

    def p_without_draws(self, alternative: str) -> np.ndarray:
        """The safeguards' p-values, and zero where there is none."""
        p_values = self.by_law * self.guard.p_values(alternative) if self.by_law.any() else np.zeros(len(self.by_law))
        if self._for_rare_events is not None:
            rows, score_test = self._for_rare_events
            p_values[rows] = np.maximum(p_values[rows], score_test.law.p_values(alternative))
        return p_values

    def _p_values(self, alternative: str) -> np.ndarray:
        if self.reference is None:
            return self.p_without_draws(alternative)
        from_draws = self.by_draws * self.reference.counter.p_values(*self.oriented(alternative))
        return np.maximum(from_draws, self.p_without_draws(alternative))

    @cached_property
    def p_values(self) -> np.ndarray:
        return self._p_values(self.settings.alternative)

    @cached_property
    def p_two_sided(self) -> np.ndarray:
        return self._p_values("two-sided")

    @cached_property
    def p_joint(self) -> list[float]:
        """The ANOVA-type statistic's law depends on the cells' variances however large they are."""
        p_values = []
        for number, own in enumerate(self.groups):
            found = []
            if self.reference is not None and self.by_draws[own].any():
                draws, observed = self.reference.draws.joint[:, number], self.reference.observed_joint[number]
                found.append(float(self.reference.counter.p_values(draws, observed)))
            if self.by_law[own].any() or (self.settings.null != "sharp" and self.law.welch.sees_cells):
                found.append(self.guard.p_joint(own))
            p_values.append(max(found))
        return p_values

    def intervals(self, alpha: float) -> np.ndarray:
        """A row of (low, high) for each estimand, in the user's units. It spans what either test accepts."""
        alternative, values = self.settings.alternative, self.estimates.values
        bounds = np.tile([np.inf, -np.inf], (len(values), 1))
        if self.by_law.any():
            bounds[self.by_law] = self.guard.intervals(alpha, alternative)[self.by_law]
        for number in np.flatnonzero(self.by_draws).tolist():
            low, high = self._inverted(number, alpha)
            bounds[number] = min(bounds[number, 0], low), max(bounds[number, 1], high)
        ends = self.reading.ends(bounds)
        if self._for_rare_events is not None:
            rows, score_test = self._for_rare_events
            ends[rows] = _spanning(ends[rows], score_test.intervals(alpha))
        positive = values > 0 if alternative == "two-sided" else np.full(len(values), alternative == "greater")
        return agreeing(ends, self.p_values <= alpha, positive, self.reading.null)

    def ends_at(self, statistics: np.ndarray) -> np.ndarray:
        """For each estimand, the intervals that reach as far as this statistic on both sides."""
        margins = np.outer(statistics * self.estimates.errors, [-1, 1])
        ends = self.reading.ends(self.estimates.values[:, None] + margins)
        if self._for_rare_events is not None:
            rows, score_test = self._for_rare_events
            ends[rows] = _spanning(ends[rows], score_test.ends_at(statistics[rows]))
        return ends

    def _inverted(self, number: int, alpha: float) -> tuple[float, float]:
        assert self.reference is not None
        draws, counter, alternative = self.reference.draws, self.reference.counter, self.settings.alternative
        shape, error, bend = draws.shape[:, :, number], self.estimates.errors[number], STRAIGHT
        if self.estimates.curve is not None:
            variance, beta, gamma = self.estimates.curve[:, number]
            error = max(np.sqrt(variance), ROUNDING_NOISE)
            bend = beta / error, gamma
        if self.fit.kind != "Lenth":
            unit = max(error, ROUNDING_NOISE)
            shape = shape / [unit, 1, unit**2, unit, 1]
        else:
            # Lenth's critical value is kept from the null at zero. If even the most extreme draw is too common to
            # be rejected there, no value can be.
            statistics = extremeness(draws.statistics[:, number], alternative)
            if counter.share(at_least(statistics, statistics.max()).sum()) > alpha:
                return -np.inf, np.inf
        value, p_value = self.estimates.values[number], self.p_values[number]
        return interval(shape, value, error, p_value, counter, alpha, alternative, bend)


def _spanning(intervals: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.column_stack([np.minimum(intervals[:, 0], others[:, 0]), np.maximum(intervals[:, 1], others[:, 1])])


def adjusted_together(tests: Sequence[Test]) -> np.ndarray:
    """The tests' p-values, adjusted as one family: by Westfall and Young for the draws, by Holm for the law."""
    alternative = tests[0].settings.alternative
    by_draws, by_law = (np.concatenate([getattr(test, name) for test in tests]) for name in ("by_draws", "by_law"))
    adjusted = np.concatenate([test.p_values for test in tests])
    references = [test.reference for test in tests if test.reference is not None]
    if by_draws.any():
        usable = np.all([each.attempted.usable for each in references], axis=0)
        scales = _relative_scales([test for test in tests if test.reference is not None])
        draws = extremeness(np.hstack([each.attempted.statistics[usable] for each in references]) / scales, alternative)
        drawn = np.concatenate([np.full(len(test.by_law), test.reference is not None) for test in tests])
        observed = extremeness(
            np.concatenate([test.estimates.statistics for test in tests])[drawn] / scales, alternative
        )
        stepped = Counter(len(draws), references[0].counter.enumerated).step_down(draws, observed)
        adjusted[by_draws] = np.maximum(adjusted[drawn], stepped)[by_draws[drawn]]
    if by_law.any():
        from_law = holm(np.concatenate([test.guard.p_values(alternative) for test in tests]))
        adjusted[by_law] = np.maximum(adjusted, from_law)[by_law]
    return adjusted


def _relative_scales(tests: Sequence[Test]) -> np.ndarray:
    """For each estimand, its test's typical |t|. Balance narrows some outcomes' t more than others'.

    Unscaled, the widest would supply nearly every draw's largest t, and drown the rest. The observed assignment
    counts as one more draw, which keeps the sharp test exact.
    """
    scales = []
    for test in tests:
        assert test.reference is not None
        statistics = test.reference.draws.statistics
        if not test.reference.counter.enumerated:
            statistics = np.vstack([statistics, test.estimates.statistics])
        typical = float(np.quantile(np.abs(statistics), 0.9, method="lower")) if len(tests) > 1 else 1.0
        scales += [typical if 0 < typical < np.inf else 1.0] * statistics.shape[1]
    return np.array(scales)


def run_tests(families: Sequence[Family], problem: Problem, observed: np.ndarray, settings: Settings) -> list[Test]:
    """Test each family, all on one set of draws. `observed` has the units' cells."""
    drawn, references = [family for family in families if family.drawn], {}
    if settings.drawing is not None and drawn:
        nulls = [_null_of(each, settings) for each in drawn]
        otherwise = _WITHOUT_DRAWS * (settings.null != "sharp")  # The sharp test has no form without draws.
        references = dict(zip(drawn, references_for(drawn, nulls, problem, observed, settings.drawing, otherwise)))
    return [Test(family, references.get(family), settings) for family in families]
