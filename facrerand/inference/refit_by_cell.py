"""The refits of refit.py, without building a column.

Within a cell, each column is a constant times one *feature* of the row: 1, or a covariate. So sums by cell give the
normal equations. A row's fitted values, influence and leverage then follow from its features through one small
matrix for its cell. Lin's model for fifteen effects and nine covariates has 160 columns, but only 10 features.

Outcomes that have the same rows and columns share all of this but their own residuals. A draw that is nearly
aliased, or gives a row nearly all the leverage, is left to the plain refit, which has the rules for those.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..sampling.chunks import Pulse
from ..sampling.kernels.vectors import aligned_zeros, padded
from . import passes
from .cholesky import inverse_roots, narrowed
from .features import features_of
from .refit import CANCELLED, LITTLE_ROOM, NEARLY_ALIASED, Draws, Refit, Variances
from .variances import NO_LEVERAGE_LEFT

# A batch of draws is long enough that threads seldom wait for Python, and is over soon enough for Ctrl-C.
_BATCH_ENTRIES = 2**19
_BATCH_PRODUCTS = 3e8
# The second pass takes a span of rows at a time, and a tile of one cell's rows within that.
_SPAN, _TILE = 4000, 112


class _Solved(NamedTuple):
    """A row for each draw. `estimates` is by target and estimand, and the sums are as in `passes.Sandwiches`."""

    estimates: np.ndarray
    gamma: np.ndarray
    by_outcome: np.ndarray
    covariances: np.ndarray
    trusted: np.ndarray


class RefitByCell:
    """For `refits` that differ only in their outcomes, have one row for each unit, and are not Lenth's."""

    def __init__(self, refits: Sequence[Refit]) -> None:
        self.refits, self.model = refits, refits[0]
        model, rows = self.model, self.model.rows
        self.features, feature_values = features_of(model)
        self.n_estimands, self.n_moving = model.weights.shape
        self.n_blocks = len(rows.block_lengths) if model.has_blocks else 0
        # The directions come first, and only once, since all outcomes have the same ones.
        targets = [model.targets[model.n_versions :], *(each.targets[: model.n_versions] for each in refits)]
        n_targets = sum(map(len, targets))
        values = aligned_zeros(len(rows.units), padded(n_targets + self.features.count))
        for place, column in enumerate(itertools.chain(*targets, feature_values)):
            values[:, place] = column
        # A row that is alone in its block has no influence in any draw, and endless room gives it no weight.
        rooms = 1 - model.fixed_hat[:, 0, 0]
        self.table = passes.Table(
            values=values,
            n_targets=n_targets,
            fixed_rooms=np.where(rooms < NO_LEVERAGE_LEFT, np.inf, rooms),
            blocks=np.arange(self.n_blocks, dtype=np.uint32).repeat(rows.block_lengths[: self.n_blocks]),
            block_basis=rows.block_basis,
        )
        self.wanted = _wanted(model, range(self.n_estimands, n_targets, model.n_versions))
        self.n_outputs = padded(n_targets + self.n_estimands + self.n_moving, passes.OUTPUTS_AT_ONCE)
        (n_cells, n_columns), n_features = self.features.by_cell.shape, self.features.count
        entries = (n_cells * n_features + self.n_blocks) * self.n_outputs + n_columns**2
        products = len(rows.units) * (n_features + 10) * self.n_outputs + n_columns**3
        self.batch_size = max(1, int(min(_BATCH_ENTRIES / entries, _BATCH_PRODUCTS / products)))

    def __call__(self, cells: np.ndarray, pulse: Pulse) -> list[Draws]:
        parts = []
        for start in range(0, len(cells), self.batch_size):
            pulse(None)
            row_cells = cells[start : start + self.batch_size].take(self.model.rows.units, axis=1)
            parts.append(self._solve(row_cells.astype(np.uint16)))
        solved = _Solved(*map(np.concatenate, zip(*parts)))
        return [self._draws_of(outcome, solved, cells, pulse) for outcome in range(len(self.refits))]

    def _draws_of(self, outcome: int, solved: _Solved, cells: np.ndarray, pulse: Pulse) -> Draws:
        refit, first = self.refits[outcome], self.wanted.outcomes[outcome, 0]
        raw, alpha, beta = solved.by_outcome[:, outcome].swapaxes(0, 1)
        trusted, d = solved.trusted.copy(), refit.values
        if refit.sharp:  # Its base is the outcome less d times the direction.
            alpha, beta = alpha - 2 * d * beta + d**2 * solved.gamma, beta - d * solved.gamma
            trusted &= (alpha >= CANCELLED * raw).all(axis=1)
        joint = _symmetric(np.split(solved.covariances, len(self.refits), axis=1)[outcome], refit.groups)
        own_targets = [*range(first, first + refit.n_versions), *range(self.n_estimands)]
        variances = Variances(raw, alpha, beta, solved.gamma, joint)
        return refit.completed(solved.estimates[:, own_targets], variances, trusted, cells, pulse)

    def _solve(self, cells: np.ndarray) -> _Solved:
        gram, moments, block_sums = self._normal_equations(cells)
        roots, trusted = inverse_roots(gram, NEARLY_ALIASED / self.model.n_outcomes)
        # The columns times `basis` are orthonormal, and span what the moving columns add to the fixed ones.
        moving = slice(-self.n_moving, None)
        basis = roots[:, moving].swapaxes(1, 2)
        of_targets, of_estimands = roots[:, moving] @ moments, roots[:, moving, moving] @ self.model.weights.T
        n_linear = self.table.n_targets + self.n_estimands
        to_outputs = np.zeros((*basis.shape[:2], self.n_outputs))
        np.matmul(basis, np.concatenate([of_targets, of_estimands], axis=2), out=to_outputs[:, :, :n_linear])
        to_outputs[:, :, n_linear : n_linear + self.n_moving] = basis
        gamma, by_outcome, covariances, crowding = self._sandwiches(cells, self._maps(to_outputs, block_sums))
        trusted &= crowding < LITTLE_ROOM**-2
        gamma[~trusted] = by_outcome[~trusted] = covariances[~trusted] = 0
        if self.wanted.pooled:
            unscaled = of_estimands.swapaxes(1, 2) @ of_estimands / self.model.rows.df_resid
            gamma *= unscaled.diagonal(axis1=1, axis2=2)
            by_outcome *= unscaled.diagonal(axis1=1, axis2=2)[:, None, None]
            covariances *= unscaled[:, self.wanted.joint[:, 0], self.wanted.joint[:, 1]]
        return _Solved(of_targets.swapaxes(1, 2) @ of_estimands, gamma, by_outcome, covariances, trusted)

    def _normal_equations(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """X'X within blocks, X' times the targets, and the coordinates on the blocks of all but the plain columns."""
        features, n_targets, plain = self.features, self.table.n_targets, self.features.n_plain
        n_draws, (n_cells, n_columns), places = len(cells), features.by_cell.shape, n_targets + features.of_column
        cell_sums = aligned_zeros(n_draws, features.count - plain, n_cells, self.table.values.shape[1])
        passes.sum_by_cell(self.table, cells, n_targets + plain, cell_sums)
        padded_gram = aligned_zeros(n_draws, n_columns, padded(n_columns))
        gram, moments = padded_gram[:, :, :n_columns], np.zeros((n_draws, n_columns, n_targets))
        with_columns = cell_sums.take(places, axis=3)
        with_columns *= features.by_cell
        is_column, by_multiplier = features.columns_by_multiplier >= 0, features.by_multiplier.swapaxes(1, 2)
        rows = features.columns_by_multiplier[is_column]
        gram[:, rows] = (by_multiplier @ with_columns)[:, is_column]
        moments[:, rows] = (by_multiplier @ cell_sums[..., :n_targets])[:, is_column]
        # The plain covariates were swept out of the targets, so their moments stay zero.
        gram[:, :plain, plain:] = gram[:, plain:, :plain].swapaxes(1, 2)
        gram[:, :plain, :plain] = np.eye(plain) * self.model.n_outcomes
        block_sums = np.zeros((n_draws, self.n_blocks, n_columns - plain))
        if self.n_blocks:
            by_cell = np.ascontiguousarray(features.by_cell[:, plain:])
            passes.sum_by_block(self.table, cells, by_cell, places[plain:].astype(np.uint32), block_sums)
            gram[:, plain:, plain:] -= block_sums.swapaxes(1, 2) @ block_sums
        return padded_gram, moments, block_sums

    def _maps(self, to_outputs: np.ndarray, block_sums: np.ndarray) -> passes.Maps:
        """From what turns a row's columns into its outputs, to what turns its features into them."""
        features, plain = self.features, self.features.n_plain
        of_cells = np.empty((len(to_outputs), len(features.by_cell), features.count, self.n_outputs))
        of_cells[:, :, :plain] = to_outputs[:, None, :plain]
        by_multiplier = to_outputs.take(features.columns_by_multiplier, axis=1)
        np.matmul(features.by_multiplier, by_multiplier, out=of_cells[:, :, plain:].swapaxes(1, 2))
        # Leverage takes a number for each moving column, but a cell has no more dimensions than features.
        n_linear, n_features = self.table.n_targets + self.n_estimands, features.count
        if not self.n_blocks and self.n_moving > 3 * n_features:
            for_leverage = narrowed(of_cells[..., n_linear:])
            if for_leverage is not None:
                padding = np.zeros((*of_cells.shape[:3], -(n_linear + n_features) % passes.OUTPUTS_AT_ONCE))
                of_cells = np.concatenate([of_cells[..., :n_linear], for_leverage, padding], axis=3)
        return passes.Maps(of_cells, block_sums @ to_outputs[:, plain:])

    def _sandwiches(self, cells: np.ndarray, maps: passes.Maps) -> passes.Sandwiches:
        (n_draws, n_rows), n_cells = cells.shape, len(self.features.by_cell)
        sums = passes.Sandwiches(
            gamma=np.zeros((n_draws, self.n_estimands)),
            by_outcome=np.zeros((n_draws, len(self.refits), 3, self.n_estimands)),
            covariances=np.zeros((n_draws, len(self.wanted.joint))),
            crowding=np.zeros(n_draws),
        )
        span = padded(min(n_rows, _SPAN))
        length = padded(min(_TILE, span // n_cells + 1))
        values, outputs = (
            aligned_zeros(self.table.values.shape[1], length),
            aligned_zeros(maps.of_cells.shape[3], length),
        )
        tile = passes.Tile(values, outputs, aligned_zeros(length))
        members, counts = np.zeros((n_cells, span), dtype=np.uint32), np.zeros(n_cells, dtype=np.uint32)
        passes.sum_sandwiches(self.table, maps, self.wanted, cells, members, counts, tile, sums)
        return sums


def _wanted(model: Refit, firsts: range) -> passes.Wanted:
    """Each outcome's versions begin at one of the `firsts` among the targets."""
    outcomes = [(first, first if model.sharp else first + 1) for first in firsts]
    joint = [
        (*pair, first + 2 + group)
        for first in firsts
        for group, own in enumerate(model.groups)
        for pair in itertools.combinations_with_replacement(own, 2)
    ]
    pooled = model.kind == "classical"
    return passes.Wanted(np.array(outcomes, dtype=np.int64), np.array(joint, dtype=np.int64).reshape(-1, 3), pooled)


def _symmetric(triangles: np.ndarray, groups: list[list[int]]) -> list[np.ndarray]:
    """Each group's covariance matrices, from a row for each draw that has their upper triangles in turn."""
    matrices, start = [], 0
    for own in groups:
        rows, columns = np.triu_indices(len(own))
        matrix = np.empty((len(triangles), len(own), len(own)))
        matrix[:, rows, columns] = matrix[:, columns, rows] = triangles[:, start : start + len(rows)]
        matrices.append(matrix)
        start += len(rows)
    return matrices
