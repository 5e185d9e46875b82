"""What is tested together, and how each test's own numbers are to be read in a table.

The engine tests whether linear estimates are zero. Any other question is first put in that form: the estimate is
replaced by its *gap*, how far it lies from the hypothesis, and the ends of the intervals are translated back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .distributions import Scale
from .limit_law import LimitLaw
from .score import Score
from .viewing import View

# A statistic this small is zero, and cannot tell how large a gap its error is.
_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class Reading:
    """The estimates and errors to print, the `null` value, and what turns bounds on the gaps into intervals' `ends`."""

    values: np.ndarray
    errors: np.ndarray
    null: float
    ends: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Family:
    """Estimates from one fit. `law` holds their gaps, and the draws refit the `linear` ones.

    Each of `groups` also gets a joint test. With a `view`, the fit's units are larger groups. A family that is not
    `drawn` has no refits. If it is `scored`, a gap over its error is a score statistic. `rare` names the estimands of a
    linear model that rest on few events, with a scored family that is their safeguard.
    """

    law: LimitLaw
    linear: LimitLaw
    reading: Reading
    groups: Sequence[list[int]] = ()
    view: View | None = None
    drawn: bool = True
    scored: bool = False
    rare: "tuple[np.ndarray, Family] | None" = None

    @classmethod
    def of(cls, linear: LimitLaw, null: float = 0.0) -> "Family":
        estimates = linear.estimates
        to_user = estimates.to_user
        law = linear.restated(replace(estimates, values=estimates.values - null / to_user)) if null else linear
        values, errors = estimates.values * to_user, estimates.errors * to_user
        return cls(law, linear, Reading(values, errors, null, lambda bounds: bounds * to_user[:, None] + null))

    @classmethod
    def of_scores(cls, scores: Sequence[Score], linear: LimitLaw, own: LimitLaw, null: float) -> "Family":
        """`own` is the law of the scores' own model. It gives their correlations, degrees of freedom and credit."""
        statistics, gaps = np.array([each.test(null) for each in scores]).T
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

        def ends(bounds: np.ndarray) -> np.ndarray:
            at_ends = (gaps[:, None] - bounds) / errors[:, None]
            return np.array([[score.value_with(end) for end in pair] for score, pair in zip(scores, at_ends)])

        values, robust_errors = np.array([(each.value, each.error) for each in scores]).T
        return cls(law, linear, Reading(values, robust_errors, null, ends), scored=scores[0].distribution is not None)

    def turned_back(self, scale: Scale, null: float) -> "Family":
        """Read as ratios, where the values were their logarithms. Errors follow by the delta method."""
        reading = self.reading
        values = scale.back(reading.values)

        def ends(bounds: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return scale.back(reading.ends(bounds))

        errors = reading.errors * values if scale.null else reading.errors
        return replace(self, reading=Reading(values, errors, null, ends))
