"""Two-stage least squares, with what was assigned as the instrument for what was received.

Each received column has one instrument, so the fit is least squares on the assigned columns, for an outcome that is
first made to look as if everyone had complied. Only the errors differ: they pass through the first stage.

A hypothesis is tested by taking its effect of what was received out of the outcome, and asking whether the assignment
still has any (Anderson and Rubin 1949; Imbens and Rosenbaum 2005). That holds however few comply.
"""

from dataclasses import replace

import numpy as np

from .observed_fit import Estimates, Fit, directions
from .regression import Regression

# A first stage that moves some received column by less than this share of its assigned one does not move it at all.
_NO_EFFECT = 1e-9


class NotMoved(Exception):
    """The assignment leaves the received column with this number where the other columns put it."""


class InstrumentedFit(Fit):
    """Column j of `first_stage` is received column j's fit on the assigned ones. `misses` has its residuals."""

    def __init__(self, regression: Regression, kind: str) -> None:
        super().__init__(regression, kind)
        self._received = self.columns.copy()
        for number, shortfall in self.rows.shortfalls.items():
            self._received[number] += self.rows.within_blocks(shortfall)
        self.first_stage = self.influence @ self._received.T
        self.misses = self._received - self.first_stage.T @ self.columns
        _, sizes, axes = np.linalg.svd(self.first_stage)
        if sizes[-1] < _NO_EFFECT * max(sizes[0], 1):
            is_involved = np.abs(axes[-1]) > 1e-6
            raise NotMoved(max(regression.shortfalls, key=lambda number: (is_involved[number], number)))
        self._inverse = np.linalg.inv(self.first_stage)
        self.unscaled = self._inverse @ self.unscaled @ self._inverse.T

    @classmethod
    def of(cls, regression: Regression, kind: str) -> "InstrumentedFit":
        as_assigned = cls(regression, kind)
        coefficients = as_assigned._inverse @ as_assigned.coefficients * as_assigned.rows.y_scale
        forgone = sum(coefficients[number] * each for number, each in regression.shortfalls.items())
        return cls(replace(regression, y=regression.y - forgone), kind)

    def as_assigned(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self._inverse

    @property
    def acting_columns(self) -> np.ndarray:
        return self._received

    def estimate(self, weights: np.ndarray, *, of_means: bool = False) -> Estimates:
        assert not of_means
        own = super().estimate(weights)
        influence = self.as_assigned(own.weights) @ self.influence
        scores, exposed = self.sandwich(influence)
        drift = self.sandwich(
            influence, directions(own.weights, self.unscaled, [], self.regression.n_effects) @ self.misses
        )[0]
        curve = np.array(
            [(one * other).sum(axis=1) for one, other in ((scores, scores), (scores, drift), (drift, drift))]
        )
        return replace(own, influence=influence, scores=scores, exposed=exposed, drift=drift, curve=curve)

    def own_first_stages(self) -> dict[int, tuple[float, float]]:
        """For each received column, its own instrument's coefficient and the robust error of that."""
        numbers = list(self.regression.shortfalls)
        errors = np.linalg.norm(self.sandwich(self.influence[numbers], self.misses[numbers])[0], axis=1)
        return dict(zip(numbers, zip(self.first_stage.diagonal()[numbers], errors)))
