"""The law of an estimate's error before the study is run, and the power that follows from it.

In a large study it is the rerandomization limit law: a normal part plus a truncated part for each constraint.
In a small one, what matters more is that the error's size must itself be estimated, and the law is Student's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..balance.thresholds import chi2_chance, remaining_variance

# From this many residual degrees of freedom on, the variance is taken as known.
AMPLE_DF = 30
_GRID_STEPS = 1500
# Beside an effect of this many standard errors, the estimate's own noise no longer matters.
_HUGE = 1e4
_TINY = 1e-8


@dataclass(frozen=True)
class Part:
    """The share of an estimate's variance that lies inside one constraint."""

    share: float
    df: int
    threshold: float


class Law:
    """The error of an estimate, in units of its standard error under complete randomization."""

    def __init__(self, parts: Sequence[Part]) -> None:
        normal = max(1 - sum(part.share for part in parts), 0)
        kept = [part.share * remaining_variance(np.array(part.threshold), np.array(part.df)) for part in parts]
        self.sd = math.sqrt(normal + sum(kept))
        step = 8 * self.sd / _GRID_STEPS
        points = np.arange(-_GRID_STEPS, _GRID_STEPS + 1) * step
        self.edges = np.append(points - step / 2, points[-1] + step / 2)
        mass = np.diff(special.ndtr(self.edges / max(math.sqrt(normal), 1e-300)))
        for part in parts:
            # One coordinate of a standard normal vector whose squared length is under the threshold.
            squares = points**2 / part.share
            room = np.maximum(part.threshold - squares, 0)
            density = np.exp(-squares / 2) * (chi2_chance(room, np.array(part.df - 1)) if part.df > 1 else room > 0)
            if density.sum():
                mass = np.convolve(mass, density / density.sum(), mode="same")
        self.cumulative = np.append(0, mass.cumsum()) / mass.sum()

    def power(self, effect: float, alpha: float) -> float:
        critical = np.interp(1 - alpha / 2, self.cumulative, self.edges)
        return float(np.interp([effect - critical, -effect - critical], self.edges, self.cumulative).sum())

    def detectable(self, power: float, alpha: float) -> float:
        return optimize.brentq(lambda effect: self.power(effect, alpha) - power, 0, 17 * self.sd)


@dataclass(frozen=True)
class StudentLaw:
    """The t test of an estimate whose standard error is `sd`."""

    sd: float
    df: int

    def power(self, effect: float, alpha: float) -> float:
        shift, critical = min(float(effect) / self.sd, 1e100), special.stdtrit(self.df, alpha / 2)
        if shift < _TINY:
            return alpha
        # Imported late, as it is slow to load. Older SciPy's special.ncfdtr has only four or five digits.
        from scipy.stats import ncf

        # The square of a noncentral t is a noncentral F.
        with np.errstate(divide="ignore", over="ignore"):  # Older SciPy raises these flags on its way to the answer.
            missed = ncf.cdf(critical**2, 1, self.df, shift**2) if shift < _HUGE else math.nan
        if math.isnan(missed):  # SciPy gives up far out in the tail.
            return float(special.chdtr(self.df, self.df * (shift / critical) ** 2))
        return float(1 - missed)

    def detectable(self, power: float, alpha: float) -> float:
        most = 17 * self.sd * (1 - special.stdtrit(self.df, alpha / 2))
        return optimize.brentq(lambda effect: self.power(effect, alpha) - power, 0, most)


def with_df(law: Law, df: int, ample: int = AMPLE_DF) -> Law | StudentLaw:
    """With no degrees of freedom there is no t test, and the variance is taken as known then too."""
    return StudentLaw(law.sd, df) if 0 < df < ample else law
