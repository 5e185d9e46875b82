"""P-values and intervals with no draws, from the law that an estimate's error has in large samples.

That error is a normal part plus a part that the criterion constrains (Li, Ding and Rubin 2020). Here Student's t
on Welch's degrees of freedom stands in for the normal, so with no criterion this is Welch's test.
"""

import copy
from functools import cached_property

import numpy as np
from scipy import special

from ..sampling.problem import Problem
from .cluster_df import ClusterDf, hotelling
from .credit import Credit, credit_for, unadjusted_covariates
from .observed_fit import Estimates, Fit
from .pvalues import extremeness
from .studentize import anova_type, wald
from .welch import Welch

# The constrained part is summarized by its sizes in this many bins.
_BINS = 16
_MOST_STEPS, _TOLERANCE = 100, 1e-9


class LimitLaw:
    def __init__(self, fit: Fit, estimates: Estimates, problem: Problem) -> None:
        self.fit, self.estimates, self.problem = fit, estimates, problem
        self.unscaled = fit.unscaled
        self._p_values: dict[str, np.ndarray] = {}

    def restated(self, estimates: Estimates) -> "LimitLaw":
        """For estimates whose errors have this same law, but for their size."""
        other = copy.copy(self)
        other.estimates, other._p_values = estimates, {}
        vars(other).pop("welch", None)
        return other

    @cached_property
    def welch(self) -> Welch:
        return Welch(self.fit, self.estimates)

    @cached_property
    def n_slopes(self) -> float:
        return unadjusted_covariates(self.fit, self.problem)

    @property
    def may_gain(self) -> bool:
        """Whether the design may have removed variance that the model leaves in. Waves also even out drift."""
        return bool(self.n_slopes) or not self.problem.balance.has_limit_law

    @cached_property
    def credit(self) -> Credit:
        return credit_for(self.fit, self.estimates, self.problem, self.n_slopes, self.welch.with_equal_spreads())

    @cached_property
    def df(self) -> np.ndarray:
        if self.fit.kind == "Lenth":
            return self.pooled_df
        if self.fit.regression.mixed:
            return ClusterDf(self.fit, self.estimates.influence).of_each()
        return self.welch.as_observed() * (1 - self.credit.df_spent / self.welch.with_equal_spreads())

    def with_ratios(self, variance_ratios: np.ndarray, where: np.ndarray) -> "LimitLaw":
        """The same law, except that some estimands' credit for the balance is known."""
        other, count = LimitLaw(self.fit, self.estimates, self.problem), len(where)
        own = Credit(np.ones(count), np.zeros((count, 1)), np.zeros(count)) if where.all() else self.credit
        other.welch, other.n_slopes, other.unscaled = self.welch, self.n_slopes, self.unscaled
        other.credit = Credit(
            np.where(where, variance_ratios, own.normal), own.constrained * ~where[:, None], own.df_spent * ~where
        )
        return other

    @property
    def pooled_df(self) -> np.ndarray:
        return self.df if self.fit.regression.mixed else np.full(len(self.estimates.values), self.fit.pooled_df)

    @property
    def error_ratios(self) -> np.ndarray:
        """Each standard error that credits the design, over the usual one."""
        return np.sqrt(self.credit.variance_ratios)

    def p_values(self, alternative: str) -> np.ndarray:
        if alternative not in self._p_values:
            tails = self._tails(extremeness(self.estimates.statistics, alternative))
            self._p_values[alternative] = (tails * (2 if alternative == "two-sided" else 1)).clip(max=1)
        return self._p_values[alternative]

    def intervals(self, alpha: float, alternative: str) -> np.ndarray:
        """A row of (low, high) for each estimand, on the estimates' scale."""
        critical = self.critical_values(alpha / 2 if alternative == "two-sided" else alpha)
        below, above = (
            np.full(len(critical), np.inf) if alternative == open_side else self.estimates.reach(critical, side)
            for open_side, side in (("less", 1), ("greater", -1))
        )
        return np.column_stack([self.estimates.values - below, self.estimates.values + above])

    def p_joint(self, own: list[int]) -> float:
        """Box's approximation for the ANOVA-type statistic, or Hotelling's test where clusters are mixed."""
        if self.fit.regression.mixed:
            statistic = wald(self.estimates.values[None, own], self.estimates.covariance(own)[None])[0]
            f, df = hotelling(self.fit, self.estimates.influence[own], statistic)
            return float(special.fdtrc(len(own), df, f))
        weights, variances = self.estimates.weights[own], self.estimates.errors[own] ** 2
        metric = np.linalg.inv(weights @ self.unscaled @ weights.T)
        statistic = anova_type(self.estimates.values[None, own], self.estimates.covariance(own)[None], metric)[0]
        if self.fit.kind == "Lenth":
            return float(special.fdtrc(len(own), self.df[0], statistic))
        numerator, denominator = self.welch.of_group(own, metric)
        ratio = np.average(self.credit.variance_ratios[own], weights=variances + 1e-300)
        return float(
            special.fdtrc(numerator, max(denominator - self.credit.df_spent[own].mean(), 1), statistic / ratio)
        )

    @cached_property
    def _constrained(self) -> tuple[np.ndarray, np.ndarray]:
        """For each estimand, a row of values of the constrained part, and their chances. It is symmetric."""
        sizes = np.abs(self.credit.constrained)
        count, width = len(sizes), min(_BINS, sizes.shape[1])
        bins = (sizes * (0.999 * width / sizes.max(axis=1, keepdims=True).clip(min=1e-300))).astype(int)
        bins = (bins + width * np.arange(count)[:, None]).ravel()
        counts, squares = (
            np.bincount(bins, each, count * width).reshape(count, width) for each in (None, sizes.ravel() ** 2)
        )
        typical = np.sqrt(squares / np.maximum(counts, 1))
        return np.hstack([typical, -typical]), np.tile(counts / (2 * sizes.shape[1]), 2)

    def _tails(self, statistics: np.ndarray) -> np.ndarray:
        """Each estimand's chance of a larger t."""
        values, chances = self._constrained
        scaled = (values - statistics[:, None]) / np.sqrt(self.credit.normal)[:, None]
        return (chances * special.stdtr(self.df[:, None], scaled)).sum(axis=1)

    def critical_values(self, tail: float) -> np.ndarray:
        """Student's quantile is nearly right. Secant steps mend it, or halving where they would leave the bracket."""
        student = -special.stdtrit(self.df, tail)
        reach = self._constrained[0].max(axis=1)
        low, high = (student * np.sqrt(self.credit.normal) + sign * reach for sign in (-1, 1))
        guess, slope = (student * self.error_ratios).clip(low, high), 1 / self.error_ratios
        last = None
        for _ in range(_MOST_STEPS):
            miss = -special.stdtrit(self.df, self._tails(guess).clip(1e-300, 1 - 1e-16)) - student
            settled = (np.abs(miss) < _TOLERANCE) | (high - low < _TOLERANCE)
            if settled.all():
                break
            low, high = np.where(miss < 0, guess, low), np.where(miss > 0, guess, high)
            if last is not None:
                slope = ((miss - last[1]) / np.where(guess == last[0], 1, guess - last[0])).clip(min=1e-9)
            last, step = (guess, miss), guess - miss / slope
            guess = np.where(settled, guess, np.where((low < step) & (step < high), step, (low + high) / 2))
        return guess
