"""What is tested together, and how each test's own numbers are to be read in a table.

The engine tests whether linear estimates are zero. Any other question is first put in that form: the estimate is
replaced by its *gap*, how far it lies from the hypothesis, and the ends of the intervals are translated back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .distributions import DIFFERENCE, Scale
from .limit_law import LimitLaw
from .observed_fit import Estimates
from .score import Score
from .viewing import View

# A statistic this small is zero, and cannot tell how large a gap its error is.
_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class Reading:
    """How `gaps` read in a table. The hypothesis is that each of the `values` equals `null`.

    If `scores` stand behind the gaps, an interval's ends are found from those. A ratio's `estimates` and
    `robust_errors` are logarithms, and its `scale` turns them back.
    """

    gaps: Estimates
    estimates: np.ndarray
    robust_errors: np.ndarray
    scores: Sequence[Score]
    scale: Scale
    null: float

    @property
    def values(self) -> np.ndarray:
        return self.scale.back(self.estimates)

    @property
    def errors(self) -> np.ndarray:
        """By the delta method."""
        return self.robust_errors if self.scale is DIFFERENCE else self.robust_errors * self.values

    def ends(self, bounds: np.ndarray) -> np.ndarray:
        """From a row of bounds on each gap."""
        if self.scores:
            statistics = (self.gaps.values[:, None] - bounds) / self.gaps.errors[:, None]
            ends = np.array([list(map(score.value_with, pair)) for score, pair in zip(self.scores, statistics)])
        else:
            ends = bounds * self.gaps.to_user[:, None] + _tested(self.scale, self.null)
        with np.errstate(over="ignore"):
            return self.scale.back(ends)


def _tested(scale: Scale, null: float) -> float:
    return null if scale is DIFFERENCE else math.log(null)


@dataclass(frozen=True, eq=False)
class Family:
    """Estimates from one fit. `law` holds their gaps, and the draws refit the `linear` ones.

    Each of `groups` also gets a joint test. With a `view`, the fit's units are larger groups. A family that is not
    `drawn` has no refits. `rare` names the estimands of a linear model that
    rest on few events, with a scored family that is their safeguard.
    """

    law: LimitLaw
    linear: LimitLaw
    reading: Reading
    groups: Sequence[list[int]] = ()
    view: View | None = None
    drawn: bool = True
    rare: "tuple[np.ndarray, Family] | None" = None

    @classmethod
    def of(cls, linear: LimitLaw, scale: Scale = DIFFERENCE, null: float = 0.0) -> "Family":
        """A ratio's `linear` estimates are its logarithm."""
        estimates, tested = linear.estimates, _tested(scale, null)
        gaps = estimates.less(tested / estimates.to_user)
        values, errors = estimates.values * estimates.to_user, estimates.errors * estimates.to_user
        law = linear.restated(gaps) if tested or estimates.drift is not None else linear
        return cls(law, linear, Reading(gaps, values, errors, (), scale, null))

    @classmethod
    def of_scores(cls, scores: Sequence[Score], linear: LimitLaw, own: LimitLaw, scale: Scale, null: float) -> "Family":
        """`own` is the law of the scores' own model. It gives their correlations, degrees of freedom and credit."""
        statistics, gaps = np.array([each.test(_tested(scale, null)) for each in scores]).T
        is_zero = (np.abs(statistics) < _ZERO) | (gaps * statistics <= 0)
        fallback = np.where(linear.estimates.errors > 0, linear.estimates.errors, 1)
        errors = np.where(is_zero, fallback, gaps / linear.estimates.to_user / np.where(is_zero, 1, statistics))
        errors = errors.clip(min=1e-12)
        # With no events at all, the units' shares in an error are alike.
        shares = np.where(own.estimates.errors[:, None] > 0, own.estimates.scores, 1)
        shares = shares * (errors / np.linalg.norm(shares, axis=1))[:, None]
        gaps = np.where(np.abs(statistics) < _ZERO, 0, statistics * errors)
        law = own.restated(replace(linear.estimates, values=gaps, influence=own.estimates.influence, scores=shares))
        law.unscaled = linear.unscaled
        values, robust_errors = np.array([(each.value, each.error) for each in scores]).T
        return cls(law, linear, Reading(law.estimates, values, robust_errors, scores, scale, null))

    @property
    def scored(self) -> bool:
        """Whether a gap over its error is a score statistic, whose variance is that under the null."""
        return any(score.distribution is not None for score in self.reading.scores)
