"""The fit to the assignment that took place, and the estimate and error of any combination of its coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linear import centred
from .regression import Regression, Rows
from .studentize import ROUNDING_NOISE, studentize
from .variances import NO_LEVERAGE_LEFT, Spread, pseudo_standard_error, spread_of


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row for each estimand. Everything is on an internal scale, and `to_user` converts values and errors.

    An estimate is its row of `influence` times the outcome. Its `scores` are the units' shares in its error, so
    the covariance is their cross-product. `exposed` marks those that lean on a unit with leverage 1.

    With instruments the residuals depend on the hypothesis. Under one that lies d below the estimate, the scores are
    d times `drift` larger, and `curve` has the variance's three terms: alpha + 2 beta d + gamma d².
    """

    weights: np.ndarray
    to_user: np.ndarray
    values: np.ndarray
    influence: np.ndarray
    scores: np.ndarray
    exposed: np.ndarray
    drift: np.ndarray | None = None
    curve: np.ndarray | None = None

    def less(self, hypothesis: np.ndarray) -> "Estimates":
        """How far each lies from a hypothesis, with its error under that hypothesis."""
        gaps = self.values - hypothesis
        scores = self.scores if self.drift is None else self.scores + gaps[:, None] * self.drift
        return replace(self, values=gaps, scores=scores)

    def reach(self, critical: np.ndarray, side: int) -> np.ndarray:
        """How far below the estimate (side 1), or above it (-1), a hypothesis can lie before |t| passes `critical`."""
        if self.curve is None:
            return critical * self.errors
        alpha, beta, gamma = self.curve * critical**2
        with np.errstate(invalid="ignore", divide="ignore"):
            first = alpha / (np.sqrt(beta**2 + alpha * (1 - gamma)) - side * beta)
        # With a weak instrument, far values are accepted again. They are left out only if the value tested is not.
        is_rejected = side * self.statistics > critical
        return np.where(alpha == 0, 0, np.where(((gamma < 1) | is_rejected) & (first > 0), first, np.inf))

    @cached_property
    def errors(self) -> np.ndarray:
        errors = np.linalg.norm(self.scores, axis=1)
        return np.where(errors > ROUNDING_NOISE, errors, 0)

    @property
    def statistics(self) -> np.ndarray:
        return studentize(self.values, self.errors**2)

    def covariance(self, rows: list[int] | slice = slice(None)) -> np.ndarray:
        return self.scores[rows] @ self.scores[rows].T


def directions(weights: np.ndarray, unscaled: np.ndarray, groups: list[list[int]], n_effects: int) -> np.ndarray:
    """For each estimand, the change in the coefficients that raises it by one.

    A factorial effect is simply raised. Any other estimand moves the coefficients as least squares would under
    that constraint, holding the rest of its group.
    """
    moved = weights @ unscaled
    found = moved / (moved * weights).sum(axis=1, keepdims=True)
    single = (np.count_nonzero(weights, axis=1) == 1) & weights[:, :n_effects].any(axis=1)
    found[single] = weights[single] / (weights[single] ** 2).sum(axis=1, keepdims=True)
    for own in groups:
        if not single[own].all():
            found[own] = np.linalg.solve(moved[own] @ weights[own].T, moved[own])
    return found


class Fit:
    """`kind` is the standard errors': "HC2", "CR2", "classical" or "Lenth"."""

    def __init__(self, regression: Regression, kind: str) -> None:
        self.regression, self.kind = regression, kind
        self.rows = rows = Rows(regression)
        coefficients, self.unscaled, residual_ss, influence = _least_squares(regression, rows.y_scale)
        self.coefficients = np.where(np.abs(coefficients) > ROUNDING_NOISE, coefficients, 0)
        self.residual_ss = residual_ss if residual_ss > len(regression.y) * ROUNDING_NOISE**2 else 0.0
        cells = regression.unit_cells[rows.units]
        columns = np.array(rows.multipliers).reshape(-1, len(rows.one))
        for column, by_cell in zip(columns, regression.by_cell):
            column *= 1 if by_cell is None else by_cell[cells]
            column[:] = rows.within_blocks(column)
        self.columns = columns
        if regression.clustered and len(columns):  # Its rows were rotated or padded.
            is_well_scaled = rows.depth > 1 and regression.weights is None
            influence = self.unscaled @ columns if is_well_scaled else np.linalg.pinv(columns.T)
        self.influence = influence.reshape(columns.shape)
        within = rows.within_blocks(rows.y)
        self.residuals = within - (self.influence @ within) @ self.columns
        self.df = regression.df_resid
        if regression.repeats_people:
            self.df = max(1, round(self.room.sum()))
        elif regression.clustered:
            self.df = _cluster_df(regression)

    @property
    def mean(self) -> float:
        return np.average(self.regression.y, weights=self.regression.weights) / self.rows.y_scale

    @property
    def people(self) -> np.ndarray | None:
        """Whose each score is, if that is known."""
        people = self.regression.people
        return None if people is None or self.kind not in ("HC2", "CR2") else people[np.diff(people, prepend=-1) != 0]

    @property
    def cells(self) -> np.ndarray:
        """For each score, the cell within which such scores are alike."""
        regression = self.regression
        if regression.repeats_people and regression.between is not None:
            return regression.between[np.diff(np.asarray(regression.people), prepend=-1) != 0]
        return regression.unit_cells[self.units]

    @property
    def units(self) -> np.ndarray:
        """The randomized units that have outcomes, in the order of the scores."""
        return self.rows.units[:: self.rows.depth]

    @property
    def pooled_df(self) -> float:
        """For t and F distributions that take no account of unequal variances."""
        return self.regression.n_effects / 3 if self.kind == "Lenth" else self.df

    @cached_property
    def covariate_basis(self) -> np.ndarray:
        """Orthonormal rows for the columns that no draw changes."""
        return np.linalg.qr(np.delete(self.columns, self.regression.moving, axis=0).T)[0].T

    @cached_property
    def room(self) -> np.ndarray:
        """Each unit's share of the residual degrees of freedom: one, or a row's count, less its leverage."""
        if self.regression.repeats_people:
            return 1 - self._leverage_of_people()
        of_groups = self.rows.hat(self.columns[:0])[:, 0, 0]
        return self.rows.counts - of_groups - np.einsum("cr,cr->r", self.influence, self.columns)[:: self.rows.depth]

    def _leverage_of_people(self) -> np.ndarray:
        """A person has a leverage for each contrast of their own. With no row missing, these are all the same."""
        hat = self.rows.hat(np.linalg.qr(self.columns.T)[0].T)
        return (hat**2).sum(axis=(1, 2)) / np.maximum(np.trace(hat, axis1=1, axis2=2), NO_LEVERAGE_LEFT)

    @property
    def has_leverage_of_one(self) -> bool:
        return bool((self.room < NO_LEVERAGE_LEFT).any())

    @cached_property
    def pse(self) -> float:
        """Lenth's estimate of one outcome's standard deviation, from the effects put on that common scale."""
        effects = slice(self.regression.n_effects)
        return pseudo_standard_error((self.coefficients / np.sqrt(self.unscaled.diagonal()))[None, effects])[0]

    def estimate(self, weights: np.ndarray, *, of_means: bool = False) -> Estimates:
        """For weights in the user's units. With `of_means`, the outcome's own mean is added to each."""
        sizes = np.ones(len(weights)) if of_means else np.abs(weights).max(axis=1)
        sizes[sizes == 0] = 1
        weights = weights / sizes[:, None]
        values, influence = weights @ self.coefficients, weights @ self.influence
        if of_means:
            values = values + self.mean
            influence = influence + self.rows.one / self.regression.total_weight
        values = np.where(np.abs(values) > ROUNDING_NOISE, values, 0)
        if self.kind in ("HC2", "CR2"):
            scores, exposed = self.sandwich(influence)
        else:
            sd = self.pse if self.kind == "Lenth" else np.sqrt(self.residual_ss / self.df)
            scores, exposed = sd * influence, np.zeros(len(weights), dtype=bool)
        if of_means and (totals := self.regression.absorbed_totals) is not None:
            levels = totals[:, 0] / self.rows.y_scale - totals[:, 1:] @ self.coefficients
            scores = scores + levels / self.regression.total_weight * np.sqrt(len(levels) / (len(levels) - 1))
        return Estimates(weights, sizes * self.rows.y_scale, values, influence, scores, exposed)

    def as_assigned(self, weights: np.ndarray) -> np.ndarray:
        """The weights on least squares' own coefficients that give these estimands."""
        return weights

    @property
    def acting_columns(self) -> np.ndarray:
        """The columns through which the effects act on the outcome."""
        return self.columns

    def spread(self, influence: np.ndarray) -> Spread:
        kind, blocks_hat = "CR2" if self.regression.clustered else "HC2", self.rows.hat(self.columns[:0])
        return spread_of(kind, self.rows, blocks_hat, self.columns[None], self.influence[None], influence[None].copy())

    def sandwich(self, influence: np.ndarray, residuals: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The scores of HC2 or CR2, and which estimates are exposed to a unit with leverage 1.

        `residuals` may be another outcome's, with a row for each estimate.
        """
        spread, residuals = self.spread(influence), self.residuals if residuals is None else residuals
        assert spread.loadings is not None
        scores = self.rows.by_unit(spread.loadings[0] * residuals)
        if spread.pooled is not None:
            scores = scores + spread.pooled[0] * np.linalg.norm(residuals, axis=-1, keepdims=True)
        return scores, spread.exposed[0]


def _least_squares(regression: Regression, y_scale: float) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """The coefficients, their unscaled covariance, the residual sum of squares and the pseudo-inverse."""
    from statsmodels.regression.linear_model import OLS

    # Blocks are swept out and not given dummies, so thousands of them cost nothing.
    y = regression.scaled(regression.terms.removed_from(regression.y[:, None] / y_scale)[:, 0])
    if not regression.by_cell:
        return np.empty(0), np.empty((0, 0)), float(y @ y), np.empty(0)
    fit = OLS(y, regression.scaled(regression.terms.removed_from(regression.matrix())), hasconst=False).fit()
    return fit.params, fit.normalized_cov_params, float(fit.ssr), fit.model.pinv_wexog


def _cluster_df(regression: Regression) -> int:
    """Clusters, less the parameters that only differences between clusters can estimate."""
    between = int((~centred(regression.matrix(), regression.units).any(axis=0)).sum())
    of_groups = 1 if regression.mixed else regression.terms.rank
    return max(1, len(np.unique(regression.units)) - of_groups - between)
