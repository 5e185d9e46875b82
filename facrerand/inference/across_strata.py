"""An estimand that has a part in several strata, such as a whole-plot effect at one subplot level.

The parts are independent, so their variances add, and Satterthwaite's formula combines their degrees of freedom. But
one person's contrasts may be correlated, so with repeated measures it is each person's scores that add.
No one shuffle serves all the parts, so such an estimand is tested by the limit law alone.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from .credit import Credit
from .limit_law import LimitLaw
from .observed_fit import Estimates
from .studentize import wald


class SummedLaw(LimitLaw):
    def __init__(self, parts: Sequence[LimitLaw]) -> None:
        self.parts = parts
        self.people = [part.fit.people for part in parts]
        self.by_people = all(each is not None for each in self.people)
        summed = _summed([part.estimates for part in parts], self.people)
        super().__init__(parts[-1].fit, summed, parts[-1].problem)

    @cached_property
    def n_slopes(self) -> float:
        return sum(part.n_slopes for part in self.parts)

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each part's share of the usual variance."""
        variances = np.array([(part.estimates.errors * part.estimates.to_user) ** 2 for part in self.parts])
        return variances / np.maximum(variances.sum(axis=0), 1e-300)

    @cached_property
    def credit(self) -> Credit:
        """The sum is taken to be normal, which errs on the safe side."""
        ratios = (self._shares * [part.credit.variance_ratios for part in self.parts]).sum(axis=0)
        return Credit(
            np.where((ratios > 0) & (not self.by_people), ratios, 1), np.zeros((len(ratios), 1)), np.zeros(len(ratios))
        )

    @cached_property
    def df(self) -> np.ndarray:
        return self._combined([part.df for part in self.parts])

    @property
    def pooled_df(self) -> np.ndarray:
        return self._combined([part.pooled_df for part in self.parts])

    def p_joint(self, own: list[int]) -> float:
        """Wald's F, on the fewest degrees of freedom that any of the estimates has."""
        statistic = wald(self.estimates.values[None, own], self.estimates.covariance(own)[None])[0]
        df = self.df[own].min()
        # Hotelling's scaling allows for inverting an estimated covariance.
        left = df - len(own) + 1
        return float(special.fdtrc(len(own), left, statistic * left / df)) if left > 0 else np.nan

    def _combined(self, df: list[np.ndarray]) -> np.ndarray:
        if self.by_people:
            return np.min(df, axis=0)
        return 1 / np.maximum((self._shares**2 / np.array(df)).sum(axis=0), 1e-9)


def _joined_scores(scores: Sequence[np.ndarray], people: Sequence[np.ndarray | None]) -> np.ndarray:
    """A column for each person, and one for each score that is no one's."""
    n_people = max((each.max() + 1 for each in people if each is not None), default=0)
    by_person = np.zeros((len(scores[0]), n_people))
    for own, whose in zip(scores, people):
        if whose is not None:
            by_person[:, whose] += own
    return np.hstack([by_person, *(own for own, whose in zip(scores, people) if whose is None)])


def _summed(parts: Sequence[Estimates], people: Sequence[np.ndarray | None]) -> Estimates:
    to_user = np.max([part.to_user for part in parts], axis=0)
    scales = [(part.to_user / to_user)[:, None] for part in parts]
    return Estimates(
        weights=np.hstack([part.weights for part in parts]),
        to_user=to_user,
        values=np.sum([part.values * scale[:, 0] for part, scale in zip(parts, scales)], axis=0),
        influence=np.hstack([part.influence * scale for part, scale in zip(parts, scales)]),
        scores=_joined_scores([part.scores * scale for part, scale in zip(parts, scales)], people),
        exposed=np.any([part.exposed for part in parts], axis=0),
    )
