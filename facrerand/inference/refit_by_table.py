"""The refits of refit.py from a table of drawn cell by observed cell, for a model of the factors alone.

Every target of the refit is then a function of the observed cell, plus the row's *deviation* from its observed
cell's mean if the target is a version of the outcome. And the rows of one drawn cell have the same fitted values,
influence and leverage. So the table's counts, and its sums of the deviations and their squares, are all that a draw
needs. Nothing is compiled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..sampling.chunks import Pulse
from ..sampling.problem import membership
from .refit import CANCELLED, LITTLE_ROOM, NEARLY_ALIASED, Draws, Refit, Variances, invert

_BATCH_ENTRIES = 2**16


class _Shared(NamedTuple):
    """What the outcomes have in common, with a row for each draw. The drawn cells are the last axis.

    The coefficients are `solver` times the cells' totals. A covariance is two estimands' `influence` times the
    `loadings`, times the cells' sums of squared residuals; if those are pooled, it is `unscaled` times their total.
    """

    counts: np.ndarray
    solver: np.ndarray
    influence: np.ndarray
    loadings: np.ndarray
    unscaled: np.ndarray
    trusted: np.ndarray


class RefitByTable:
    """For `refits` that differ only in their outcomes, and have no covariates, blocks or clusters."""

    def __init__(self, refits: Sequence[Refit]) -> None:
        self.refits, model = refits, refits[0]
        units, self.n_cells = model.rows.units, model.by_cell.shape[1]
        self.first_pairs = model.regression.unit_cells.astype(np.int32) * self.n_cells
        self.columns = np.vstack([np.ones(self.n_cells), model.by_cell])
        self.observed, roots = model.regression.unit_cells[units], model.rows.one
        sizes = np.bincount(self.observed, roots**2, self.n_cells).clip(min=1)
        # For each outcome, the targets' means in the observed cells.
        self.levels = [
            np.array([np.bincount(self.observed, target * roots, self.n_cells) / sizes for target in each.targets])
            for each in refits
        ]
        deviations = np.array(
            [each.targets[0] / roots - own[0, self.observed] for each, own in zip(refits, self.levels)]
        )
        self.by_row = np.vstack([np.ones(len(units)), deviations, deviations**2]).T
        # A unit with no outcome adds nothing.
        self.summands = np.zeros((len(self.first_pairs), 1 + 2 * len(refits)))
        self.summands[units] = self.by_row
        self.batch_size = max(1, _BATCH_ENTRIES // (len(model.targets) * self.n_cells**2))

    def __call__(self, cells: np.ndarray, pulse: Pulse) -> list[Draws]:
        parts = []
        for start in range(0, len(cells), self.batch_size):
            batch = cells[start : start + self.batch_size]
            table = self._table(batch, pulse)
            shared, (sums, squares) = self._shared(table[0]), np.split(table[1:], 2)
            outcomes = zip(self.refits, self.levels, sums, squares.sum(axis=2))
            parts.append([refit.completed(*self._fit(refit, shared, *own), batch, pulse) for refit, *own in outcomes])
        return [Draws.join(own) for own in zip(*parts)]

    def _table(self, cells: np.ndarray, pulse: Pulse) -> np.ndarray:
        """Sums by summand, draw, observed cell and drawn cell."""
        parts, size = [], max(1, _BATCH_ENTRIES // len(self.summands))
        for start in range(0, len(cells), size):
            pulse(None)
            pairs = self.first_pairs + cells[start : start + size]
            parts.append(membership(pairs, self.n_cells**2) @ self.summands)
        return np.vstack(parts).T.reshape(-1, len(cells), self.n_cells, self.n_cells)

    def _shared(self, counts: np.ndarray) -> _Shared:
        model, sizes = self.refits[0], counts.sum(axis=1)[:, None]
        inverse, trusted = invert(self.columns * sizes @ self.columns.T, NEARLY_ALIASED / model.n_outcomes)
        solver = inverse @ self.columns
        influence = model.weights @ solver[:, 1:]
        rooms = np.where(sizes > 0, 1 - (solver * self.columns).sum(axis=1, keepdims=True), 1)
        trusted &= rooms.min(axis=(1, 2)) > LITTLE_ROOM
        unscaled = influence * sizes @ influence.swapaxes(1, 2) / model.rows.df_resid
        return _Shared(counts, solver, influence, 1 / rooms.clip(min=LITTLE_ROOM), unscaled, trusted)

    def _fit(
        self, refit: Refit, shared: _Shared, levels: np.ndarray, sums: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, Variances, np.ndarray]:
        """`sums` are the deviations' by observed and drawn cell, and `squares` are by drawn cell."""
        totals = levels @ shared.counts
        totals[:, : refit.n_versions] += sums.sum(axis=1)[:, None]
        fitted = totals @ shared.solver.swapaxes(1, 2) @ self.columns
        # The residuals less the deviations: by draw, target, observed cell and drawn cell.
        gaps = levels[:, :, None] - fitted[:, :, None]
        of_outcome, of_base, of_groups, of_directions = np.split(gaps, [1, 2, refit.n_versions], axis=1)
        start = of_outcome - refit.values[:, None, None] * of_directions if refit.sharp else of_base
        counts, sums, squares = shared.counts[:, None], sums[:, None], squares[:, None]

        def squared_residuals(version: np.ndarray) -> np.ndarray:
            return (version * (counts * version + 2 * sums)).sum(axis=2) + squares

        def variance(by_cell: np.ndarray) -> np.ndarray:
            if refit.kind == "classical":
                return shared.unscaled.diagonal(axis1=1, axis2=2) * by_cell.sum(axis=2)
            return (shared.influence**2 * shared.loadings * by_cell).sum(axis=2)

        def covariance(by_cell: np.ndarray, own: list[int]) -> np.ndarray:
            if refit.kind == "classical":
                return shared.unscaled[:, own][:, :, own] * by_cell.sum(axis=2, keepdims=True)
            return shared.influence[:, own] * shared.loadings * by_cell @ shared.influence[:, own].swapaxes(1, 2)

        variances = Variances(
            raw=variance(squared_residuals(of_outcome)),
            alpha=variance(squared_residuals(start)),
            beta=variance((of_directions * (counts * start + sums)).sum(axis=2)),
            gamma=variance((of_directions**2 * counts).sum(axis=2)),
            joint=[
                covariance(squared_residuals(of_groups[:, [number]]), own) for number, own in enumerate(refit.groups)
            ],
        )
        least = np.min([variances.raw, variances.alpha, variances.at(refit.gaps)], axis=0)
        trusted = shared.trusted & (least >= CANCELLED * variance(squares)).all(axis=1)
        return totals @ shared.influence.swapaxes(1, 2), variances, trusted
