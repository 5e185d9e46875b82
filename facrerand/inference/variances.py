"""Standard errors for many fits at once: classical, HC2, CR2 and Lenth's.

Arrays are (fits, columns, rows). `influence` is each fit's pseudo-inverse, so an estimate is its row
of `influence` times the outcome.
"""

import math
from dataclasses import dataclass

import numpy as np

from .regression import Rows

NO_LEVERAGE_LEFT = 1e-8


@dataclass(frozen=True, eq=False)
class Spread:
    """A covariance is the scores' cross-product, plus that of `pooled` times the residual sum of squares.

    A score is `loadings` times residuals, summed over each unit's `depth` rows. `exposed` marks the
    estimates that lean on a unit with leverage 1, whose own residual says nothing.
    """

    loadings: np.ndarray | None
    pooled: np.ndarray | None
    depth: int
    exposed: np.ndarray

    def _scores(self, loadings: np.ndarray, residuals: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        scores = np.multiply(loadings, residuals, out=out)
        if self.depth == 1:
            return scores
        # NumPy's sum over so short an axis is many times slower than this product.
        return (scores.reshape(-1, self.depth) @ np.ones(self.depth)).reshape(*scores.shape[:2], -1)

    def products(self, residuals: list[np.ndarray], spare: np.ndarray) -> list[np.ndarray]:
        """Each estimate's variance as a quadratic form: <u, u> for one set of residuals, or
        <u, u>, <u, v>, <v, v> for two. A set has one row for all estimates, or one for each."""
        pairs = [(0, 0)] if len(residuals) == 1 else [(0, 0), (0, 1), (1, 1)]
        totals = [np.zeros(self.exposed.shape) for _ in pairs]
        if self.loadings is not None:
            scores = [
                self._scores(self.loadings, each, carve(memory, *self.loadings.shape))
                for each, memory in zip(residuals, spare)
            ]
            totals = [_dot(scores[first], scores[second]) for first, second in pairs]
        if self.pooled is not None:
            weights = _dot(self.pooled, self.pooled)
            totals = [total + weights * _dot(residuals[i], residuals[j]) for total, (i, j) in zip(totals, pairs)]
        return totals

    def covariance(self, residuals: np.ndarray, columns: list[int]) -> np.ndarray:
        total = np.zeros((len(residuals), len(columns), len(columns)))
        if self.loadings is not None:
            scores = self._scores(self.loadings[:, columns], residuals)
            total += scores @ scores.swapaxes(1, 2)
        if self.pooled is not None:
            pooled = self.pooled[:, columns]
            total += pooled @ pooled.swapaxes(1, 2) * _dot(residuals, residuals)[:, :, None]
        return total


def carve(memory: np.ndarray, *shape: int) -> np.ndarray:
    return memory[: math.prod(shape)].reshape(shape)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[..., None, :] @ second[..., None])[..., 0, 0]


def spread_of(
    kind: str, rows: Rows, fixed_hat: np.ndarray, columns: np.ndarray, influence: np.ndarray, wanted: np.ndarray
) -> Spread:
    """For the estimates whose influence is `wanted`, which is overwritten.

    `fixed_hat` is each unit's hat matrix from the terms that were swept out of `columns`, or each row's leverage.
    """
    exposed = np.zeros(wanted.shape[:2], dtype=bool)
    if kind == "classical":
        return Spread(None, wanted / math.sqrt(rows.df_resid), 1, exposed)
    if fixed_hat.shape[1] == 1:
        room = rows.counts - fixed_hat[:, 0, 0] - np.einsum("fcr,fcr->fr", influence, columns)
        used_up = room < NO_LEVERAGE_LEFT
        lost = wanted * used_up[:, None] if used_up.any() else None
        loadings = np.multiply(wanted, (1 / np.sqrt(np.where(used_up, np.inf, room)))[:, None], out=wanted)
    else:
        loadings, lost = _adjust_clusters(fixed_hat, columns, influence, wanted)
    if lost is None:
        return Spread(loadings, None, rows.depth, exposed)
    exposed = _dot(lost, lost) > NO_LEVERAGE_LEFT * _dot(loadings, loadings)
    # A lone unit borrows the pooled variance. A lone cluster has none to borrow, and is refused in the data.
    pooled = lost / math.sqrt(rows.df_resid) if kind == "HC2" else None
    return Spread(loadings, pooled, rows.depth, exposed)


def _adjust_clusters(
    fixed_hat: np.ndarray, columns: np.ndarray, influence: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bell and McCaffrey's (I - H)^(-1/2) for each cluster, and the part of the influence that it cannot reach."""
    n_fits, count, n_rows = wanted.shape
    n_clusters, depth, _ = fixed_hat.shape

    def by_cluster(values: np.ndarray) -> np.ndarray:
        return values.reshape(n_fits, values.shape[1], n_clusters, depth).swapaxes(1, 2)

    hat = fixed_hat + by_cluster(columns).swapaxes(2, 3) @ by_cluster(influence)
    room, directions = np.linalg.eigh(np.eye(depth) - hat)
    used_up = (room < NO_LEVERAGE_LEFT)[:, :, None]
    rotated = by_cluster(wanted) @ directions
    loadings = (rotated / np.sqrt(np.where(used_up, np.inf, room[:, :, None]))) @ directions.swapaxes(2, 3)
    loadings, lost = (each.swapaxes(1, 2).reshape(n_fits, count, n_rows) for each in (loadings, rotated * used_up))
    return loadings, lost


def pseudo_standard_error(estimates: np.ndarray) -> np.ndarray:
    """Lenth's PSE for each row: 1.5 times the median size, after trimming at 2.5 times a first such guess."""
    sizes = np.sort(np.abs(estimates), axis=1)
    cutoff = 2.5 * 1.5 * np.median(sizes, axis=1, keepdims=True)
    # Rounding must not decide whether an effect exactly at the cutoff is trimmed.
    kept = np.maximum((sizes < cutoff * (1 - 1e-9)).sum(axis=1, keepdims=True), 1)
    return 1.5 * np.take_along_axis(sizes, np.hstack([(kept - 1) // 2, kept // 2]), axis=1).mean(axis=1)
