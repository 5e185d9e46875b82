"""Refit the model for each draw, once, in a form that serves every hypothesis about every estimand.

To test that an estimand equals c, the outcome is first made to look as if it did. Start from a *base*: the
outcome less all the estimated effects. Add d = estimate - c times a *direction*, a column of fitted values in
which the estimand is 1. Least squares is linear, so a draw's t is then

    (a + b d) / sqrt(alpha + 2 beta d + gamma d²),

and those five numbers are all that need keeping. Under the sharp null, the base keeps the other effects.

This is the plain way, which builds every column for every draw. refit_by_table.py and refit_by_cell.py are
its faster twins, and refitting.py chooses among the three.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import FacrerandError
from ..sampling.chunks import Pulse
from .observed_fit import Estimates, Fit, directions
from .studentize import anova_type, studentize, wald
from .variances import NO_LEVERAGE_LEFT, carve, pseudo_standard_error, spread_of

_BATCH_ENTRIES = 200_000
# A column this many times less informative than a balanced one is taken to be aliased.
_ALIASED = 1e9
# The faster twins hand a draw back to this refit well before its own rules for aliasing and leverage apply, and when
# a variance that they found as a difference of sums is under the share CANCELLED of those sums.
NEARLY_ALIASED, LITTLE_ROOM, CANCELLED = _ALIASED / 100, NO_LEVERAGE_LEFT * 100, 1e-5


class Draws(NamedTuple):
    """A row for each draw, of which only the `usable` ones had a fit.

    `shape` holds a, b, alpha, beta and gamma for each estimand, `joint` a statistic for each group of them, and
    `largest` the largest |t| for the outcome as it is.
    """

    statistics: np.ndarray
    shape: np.ndarray
    joint: np.ndarray
    largest: np.ndarray
    usable: np.ndarray

    @classmethod
    def join(cls, parts: Iterable["Draws"]) -> "Draws":
        return cls(*map(np.concatenate, zip(*parts)))

    def fitted(self) -> "Draws":
        return self if self.usable.all() else Draws(*(part[self.usable] for part in self))

    def pooled(self, gaps: np.ndarray) -> "Draws":
        """With each draw's variance replaced by the mean of them all: the null variance, as a score test has it."""
        shape = self.shape.copy()
        shape[:, 2:] = shape[self.usable, 2:].mean(axis=0)
        a, b, alpha, beta, gamma = shape.swapaxes(0, 1)
        statistics = studentize(a + b * gaps, alpha + 2 * beta * gaps + gamma * gaps**2)
        return Draws(statistics, shape, self.joint, self.largest, self.usable)


class Variances(NamedTuple):
    """A row for each draw. `raw` is for the outcome as it is, and `joint` has a covariance for each group."""

    raw: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray
    gamma: np.ndarray
    joint: list[np.ndarray]

    def at(self, d: np.ndarray) -> np.ndarray:
        return self.alpha + 2 * self.beta * d + self.gamma * d**2


def invert(gram: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, and which draws have one with no entry over `largest`. An emptied cell can leave a draw without."""
    identity = np.eye(gram.shape[1])
    positive = np.linalg.slogdet(gram)[0] > 0
    inverse = np.linalg.inv(np.where(positive[:, None, None], gram, identity))
    usable = positive & (np.abs(inverse).max(axis=(1, 2)) < largest)
    return np.where(usable[:, None, None], inverse, identity), usable


class Refit:
    """`groups` lists the estimands that are also tested jointly. The values of `tested` are the d of the hypotheses.

    Every draw is fitted to the same `targets`. The first `n_versions` are versions of the outcome: as it is, the
    base, and one for each group's joint test. Then come the directions.
    """

    def __init__(
        self, fit: Fit, estimates: Estimates, groups: list[list[int]], null: str, tested: Estimates | None = None
    ) -> None:
        tested = tested or estimates
        regression, rows, moving = fit.regression, fit.rows, fit.regression.moving
        self.regression, self.rows, self.kind = regression, rows, fit.kind
        self.sharp, self.groups = null == "sharp", groups
        self.values, self.gaps = estimates.values, tested.values
        self.weights = fit.as_assigned(estimates.weights)[:, moving]
        self.first_columns = np.array_equal(self.weights, np.eye(*self.weights.shape))
        self.by_cell = np.array([regression.by_cell[number] for number in moving])
        plain = all(regression.by_row[number] is None for number in moving)
        plain &= not regression.clustered and regression.weights is None
        self.multipliers = None if plain else np.array([rows.multipliers[number] for number in moving])
        self.n_outcomes, self.has_blocks = regression.total_weight, regression.terms.rank > 1
        covariates = fit.covariate_basis
        self.fixed_hat = rows.hat(covariates)
        self.fixed = np.ascontiguousarray(covariates if self.has_blocks else np.vstack([rows.block_basis, covariates]))
        unscaled, weights = fit.unscaled[np.ix_(moving, moving)], estimates.weights[:, moving]
        self.metrics = [np.linalg.inv(weights[own] @ unscaled @ weights[own].T) for own in groups]
        # The factors' interactions with covariates count as effects only when they are what is being tested.
        removes_all = weights[:, regression.n_effects :].any() or regression.shortfalls
        removed = moving if removes_all else moving[: regression.n_effects]
        base = rows.y - fit.coefficients[removed] @ fit.columns[removed]
        shifts = directions(weights, unscaled, groups, regression.n_effects) @ fit.acting_columns[moving]
        for_groups = [rows.y if self.sharp else base + self.gaps[own] @ shifts[own] for own in groups]
        targets, self.n_versions = np.vstack([rows.y, base, *for_groups, shifts]), 2 + len(groups)
        self.targets = self._sweep(targets, np.empty_like(targets))
        self.observed_joint = np.array(
            [
                self._joint(number, tested.values[None, own], tested.covariance(own)[None])[0]
                for number, own in enumerate(groups)
            ]
        )

    def as_observed(self, cells: np.ndarray) -> Draws:
        found = self(cells[None], lambda _: None)
        if not found.usable[0]:
            raise FacrerandError(
                "The model's columns are so nearly collinear that its refits cannot be trusted. "
                "Drop covariates, or their interactions with the factors."
            )
        return found

    def __call__(self, cells: np.ndarray, pulse: Pulse) -> Draws:
        shape = (max(len(self.by_cell), len(self.targets)), len(self.rows.units))
        size = min(len(cells), max(1, _BATCH_ENTRIES // math.prod(shape)))
        # Fresh arrays of this size would cost more in page faults than the arithmetic does.
        workspace = np.empty((4, size * math.prod(shape)))
        parts = []
        for start in range(0, len(cells), size):
            pulse(None)
            parts.append(self._batch(cells[start : start + size], workspace))
        return Draws.join(parts)

    def _sweep(self, columns: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Take out what no draw changes: blocks and covariates."""
        if self.has_blocks:
            columns = self.rows.within_blocks(columns)
        np.matmul(columns @ self.fixed.T, self.fixed, out=out)
        return np.subtract(columns, out, out=out)

    def _batch(self, cells: np.ndarray, workspace: np.ndarray) -> Draws:
        count, width = len(cells), len(self.by_cell)
        raw = carve(workspace[0], width, count, len(self.rows.units))
        self.by_cell.take(cells.take(self.rows.units, axis=1), axis=1, mode="clip", out=raw)
        if self.multipliers is not None:
            raw *= self.multipliers[:, None]
        # As one matrix, all the draws' columns are swept by a single product.
        columns = self._sweep(raw.reshape(width * count, -1), carve(workspace[1], width * count, raw.shape[2]))
        raw, columns = raw.swapaxes(0, 1), columns.reshape(raw.shape).swapaxes(0, 1)
        # Sweeping is a projection, so this is the Gram matrix, by a faster BLAS routine.
        inverse, usable = invert(columns @ raw.swapaxes(1, 2), _ALIASED / self.n_outcomes)
        coefficients = (self.targets @ raw.swapaxes(1, 2)) @ inverse
        if self.kind == "Lenth":
            return Draws(*self._lenth(coefficients[:, 0], inverse), usable)
        variances = self._variances(columns, inverse, coefficients, workspace)
        return self._studentized(coefficients @ self.weights.T, variances, usable)

    def _variances(
        self, columns: np.ndarray, inverse: np.ndarray, coefficients: np.ndarray, workspace: np.ndarray
    ) -> Variances:
        influence = np.matmul(inverse, columns, out=carve(workspace[0], *columns.shape))
        wanted = influence[:, : len(self.weights)] if self.first_columns else self.weights @ influence
        spread = spread_of(self.kind, self.rows, self.fixed_hat, columns, influence, wanted)
        residuals = np.matmul(coefficients, columns, out=carve(workspace[2], len(columns), *self.targets.shape))
        np.subtract(self.targets, residuals, out=residuals)
        of_outcome, of_base, of_groups, of_directions = np.split(residuals, [1, 2, self.n_versions], axis=1)
        start = of_outcome - self.values[:, None] * of_directions if self.sharp else of_base
        spare = workspace[1::2]
        (raw,) = spread.products([of_outcome], spare)
        alpha, beta, gamma = spread.products([start, of_directions], spare)
        joint = [spread.covariance(of_groups[:, [number]], own) for number, own in enumerate(self.groups)]
        return Variances(raw, alpha, beta, gamma, joint)

    def completed(
        self, estimates: np.ndarray, variances: Variances, trusted: np.ndarray, cells: np.ndarray, pulse: Pulse
    ) -> Draws:
        """The draws from a twin's numbers where they are `trusted`, and from this refit elsewhere."""
        draws = self._studentized(estimates, variances, trusted.copy())
        if not trusted.all():
            for part, plain in zip(draws, self(cells[~trusted], pulse)):
                part[~trusted] = plain
        return draws

    def _studentized(self, estimates: np.ndarray, variances: Variances, usable: np.ndarray) -> Draws:
        """`estimates` is draws by targets by estimands."""
        raw_variance, alpha, beta, gamma, covariances = variances
        raw, base, d = estimates[:, 0], estimates[:, 1], self.values
        b = estimates[:, self.n_versions :].diagonal(axis1=1, axis2=2)
        a = raw - b * d if self.sharp else base
        raw_statistics = studentize(raw, raw_variance)
        is_as_observed = self.sharp and np.array_equal(self.gaps, d)
        statistics = raw_statistics if is_as_observed else studentize(a + b * self.gaps, variances.at(self.gaps))
        joint = np.empty((len(estimates), len(self.groups)))
        for number, own in enumerate(self.groups):
            joint[:, number] = self._joint(number, estimates[:, 2 + number, own], covariances[number])
        shape = np.stack([a, b, alpha, beta, gamma], axis=1)
        return Draws(statistics, shape, joint, np.abs(raw_statistics).max(axis=1), usable)

    def _joint(self, group: int, estimates: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        if self.sharp or self.kind == "classical":
            return wald(estimates, covariances)
        return anova_type(estimates, covariances, self.metrics[group])

    def _lenth(
        self, coefficients: np.ndarray, inverse: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Lenth's t has no closed form under a shift, so intervals keep its null distribution at zero."""
        variance = pseudo_standard_error(coefficients / np.sqrt(inverse.diagonal(axis1=1, axis2=2)))[:, None] ** 2
        estimates, weighted = coefficients @ self.weights.T, self.weights @ inverse
        statistics = studentize(estimates, variance * (weighted * self.weights).sum(axis=2))
        joint = np.empty((len(estimates), len(self.groups)))
        for number, own in enumerate(self.groups):
            joint[:, number] = wald(estimates[:, own], weighted[:, own] @ self.weights[own].T * variance[:, :, None])
        zero = np.zeros_like(statistics)
        shape = np.stack([statistics, zero, zero + 1, zero, zero], axis=1)
        return statistics, shape, joint, np.abs(statistics).max(axis=1)
