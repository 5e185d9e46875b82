"""Small-sample degrees of freedom for CR2, as in R's clubSandwich (Pustejovsky and Tipton 2018).

If the rows were independent with one variance, a CR2 variance would be a quadratic form in them whose mean and variance
are known. The degrees of freedom match those two moments: Satterthwaite's for one estimate, and for several those of
Hotelling's T², a test known as HTZ.
"""

import numpy as np

from .observed_fit import Fit


class ClusterDf:
    """The form's matrix for estimates s and t has a row and a column for each cluster.

    It is a diagonal of the products of their loadings, less the products of the loadings' coordinates on the model.
    """

    def __init__(self, fit: Fit, influence: np.ndarray) -> None:
        rows, loadings = fit.rows, fit.spread(influence).loadings
        assert loadings is not None
        by_cluster = (len(rows.one) // rows.depth, rows.depth)
        self.loadings = loadings.reshape(len(influence), *by_cluster)
        basis = np.hstack([np.linalg.qr(fit.columns.T)[0], rows.crossed_basis.T])
        on_blocks = rows.block_basis * (not fit.regression.repeats_people)
        self.on_columns = np.einsum("sgd,gdc->sgc", self.loadings, basis.reshape(*by_cluster, -1))
        # A cluster has a coordinate on its own block alone, so those are kept apart from the others.
        self.on_block = (self.loadings * on_blocks.reshape(by_cluster)).sum(axis=2)
        self.block_starts = np.unique(rows.block_starts // rows.depth)

    def of_each(self) -> np.ndarray:
        each = range(len(self.loadings))
        return np.array([self._mean(s, s) ** 2 / max(self._variance(s, s) / 2, 1e-300) for s in each]).clip(min=1)

    def of_all(self) -> float:
        """Hotelling's. The estimates are first made uncorrelated, with unit variances."""
        count, each = len(self.loadings), range(len(self.loadings))
        variances, axes = np.linalg.eigh([[self._mean(s, t) for t in each] for s in each])
        whitener = axes / np.sqrt(variances.clip(min=1e-300)) @ axes.T
        self.loadings, self.on_columns, self.on_block = (
            np.tensordot(whitener, values, 1) for values in (self.loadings, self.on_columns, self.on_block)
        )
        return count * (count + 1) / sum((1 + (s < t)) * self._variance(s, t) for s in each for t in each[s:])

    def _diagonals(self, s: int, t: int) -> tuple[np.ndarray, np.ndarray]:
        on_model = np.einsum("gc,gc->g", self.on_columns[s], self.on_columns[t]) + self.on_block[s] * self.on_block[t]
        return (self.loadings[s] * self.loadings[t]).sum(axis=1), on_model

    def _mean(self, s: int, t: int) -> float:
        own, on_model = self._diagonals(s, t)
        return float((own - on_model).sum())

    def _variance(self, s: int, t: int) -> float:
        """tr(P_st P_st) + tr(P_ss P_tt), found from the small products of the coordinates."""
        own, on_model = self._diagonals(s, t)
        own_s, on_model_s = self._diagonals(s, s)
        own_t, on_model_t = self._diagonals(t, t)
        diagonal = own @ (own - 2 * on_model) + own_s @ (own_t - on_model_t) - own_t @ on_model_s
        columns = self.on_columns[s].T @ self.on_columns[t]
        one_way = np.add.reduceat(self.on_columns[s] * self.on_block[t][:, None], self.block_starts)
        other_way = np.add.reduceat(self.on_columns[t] * self.on_block[s][:, None], self.block_starts)
        blocks = np.add.reduceat(self.on_block[s] * self.on_block[t], self.block_starts)
        products = (columns * (columns + columns.T)).sum() + ((one_way + other_way) ** 2).sum() + 2 * blocks @ blocks
        return float(diagonal + products)


def hotelling(fit: Fit, influence: np.ndarray, wald: float) -> tuple[float, float]:
    """F and its denominator's degrees of freedom, from Wald's F. Both are NaN if the clusters are too few."""
    df = ClusterDf(fit, influence).of_all()
    left = df - len(influence) + 1
    return (wald * left / df, left) if left > 1e-9 else (np.nan, np.nan)
