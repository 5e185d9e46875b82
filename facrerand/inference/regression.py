"""A model as arrays, and the rows that fits work on: units as they are, or clusters compressed without loss.

Within a cluster every column of every draw lies in the span of the constant and the covariates.
Rotating each cluster onto that span leaves estimates and CR2 unchanged, with `depth` rows a
cluster whatever its size. People whose rows differ in their cells cannot be rotated, and are padded with rows of zeros.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..partitions import GroupTerms, lies_within, renumbered


@dataclass(frozen=True, eq=False)
class Regression:
    """Column j is `by_cell[j]` at each row's cell times `by_row[j]`, where None stands for ones.

    Rows are sorted by block and unit. `units` numbers each row's unit among all that were randomized, and
    `unit_cells` has the cell of each of those. The first `n_effects` columns are the effects. `crossed` are
    groupings that are absorbed beside the blocks.

    With `people`, errors are clustered by them and not by units, and rows are sorted by them first. `between` then has
    the cell of the factors that differ only between people. If the clusters are `mixed`, the factors vary within them:
    all columns are then by row, and nothing is drawn. Where blocks take out each such cluster's own level,
    `absorbed_totals` keeps its totals of the centred outcome and columns, since a mean's error needs them.

    `weights` are those of weighted least squares. With `counts`, a row stands for so many identical units, which its
    weight already includes. Where units did not comply, `shortfalls` has some columns at the levels that were
    received, less the same at those assigned.
    """

    y: np.ndarray
    units: np.ndarray
    blocks: np.ndarray
    unit_cells: np.ndarray
    by_cell: tuple[np.ndarray | None, ...]
    by_row: tuple[np.ndarray | None, ...]
    n_effects: int
    clustered: bool
    crossed: tuple[np.ndarray, ...] = ()
    people: np.ndarray | None = None
    between: np.ndarray | None = None
    mixed: bool = False
    absorbed_totals: np.ndarray | None = None
    weights: np.ndarray | None = None
    counts: np.ndarray | None = None
    shortfalls: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def terms(self) -> GroupTerms:
        return GroupTerms(self.blocks, self.crossed, self.weights)

    @property
    def total_weight(self) -> float:
        return len(self.y) if self.weights is None else self.weights.sum()

    @property
    def is_counted(self) -> bool:
        """Whether the randomized units are those that the rows count."""
        return self.counts is not None and not self.clustered

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Each row times the root of its weight, which makes least squares weighted."""
        return values if self.weights is None else (values.T * np.sqrt(self.weights)).T

    @property
    def repeats_people(self) -> bool:
        return self.people is not None and not np.diff(self.people).all()

    @property
    def n_blocks(self) -> int:
        return int(self.blocks[-1]) + 1

    @property
    def df_resid(self) -> int:
        n_outcomes = len(self.y) if self.counts is None else int(self.counts.sum())
        return n_outcomes - self.terms.rank - len(self.by_cell)

    @property
    def moving(self) -> list[int]:
        """The columns that a draw changes."""
        return [number for number, values in enumerate(self.by_cell) if values is not None]

    def matrix(self) -> np.ndarray:
        cells, columns = self.unit_cells[self.units], np.ones((len(self.by_cell), len(self.y)))
        for column, by_cell, by_row in zip(columns, self.by_cell, self.by_row):
            column *= 1 if by_cell is None else by_cell[cells]
            column *= 1 if by_row is None else by_row
        return columns.T


def _starts(groups: np.ndarray) -> np.ndarray:
    """Where each group begins, in rows that are sorted by group."""
    return np.flatnonzero(np.diff(groups, prepend=-1))


class Rows:
    """`y` is the centred outcome over `y_scale`, so that rounding noise has the same size for any outcome.

    With clusters, `crossed_basis` has a row for each orthonormal column that crossed groups add to the hat matrix.
    """

    def __init__(self, regression: Regression) -> None:
        self.df_resid = regression.df_resid
        self.counts: np.ndarray | int = np.asarray(regression.counts) if regression.is_counted else 1
        self.y_scale = 2.0 ** np.ceil(np.log2(np.abs(regression.y).max() or 1))
        y = regression.y / self.y_scale
        distinct = {id(values): values for values in regression.by_row if values is not None}
        deviations = y - np.average(y, weights=regression.weights)
        columns = [np.ones(len(y)), *distinct.values(), *regression.shortfalls.values(), deviations]
        values = regression.scaled(np.column_stack(columns))
        self.units, blocks, self.depth = regression.units, regression.blocks, 1
        # The crossed groups' columns times `_whitener` are orthonormal, once the blocks are swept out.
        self._crossed, self._whitener = regression.terms.dummies, regression.terms.whitener
        self._by_people, self._terms = regression.repeats_people, regression.terms
        if self._by_people:
            people = np.asarray(regression.people)
            source, is_real = self._padded(people)
            self.crossed_basis = np.empty((0, len(source)))
            values, self.units, blocks = values[source] * is_real[:, None], self.units[source], blocks[source]
            padding = sparse.diags(is_real * 1.0) @ sparse.identity(len(y), format="csr")[source]
            self._crossed = padding @ self._crossed
            # Groups that lie within one person change no CR2 (Pustejovsky and Tipton 2018). Periods do.
            if not all(lies_within(each, renumbered(people)) for each in regression.crossed):
                self.crossed_basis = (padding @ self._terms.crossed_basis()).toarray().T
        elif regression.clustered:
            starts = _starts(regression.units)
            values = self._rotated(values, starts, regression.mixed)
            self.units, blocks = self.units[starts].repeat(self.depth), blocks[starts].repeat(self.depth)
        self._is_rotated = regression.clustered and not self._by_people
        self.one, *covariates, self.y = np.ascontiguousarray(values.T)
        rotated_by_row = dict(zip(distinct, covariates))
        self.shortfalls = dict(zip(regression.shortfalls, covariates[len(distinct) :]))
        # What multiplies each column's function of the cell.
        self.multipliers = [self.one if each is None else rotated_by_row[id(each)] for each in regression.by_row]
        self.block_starts, self.block_lengths = _starts(blocks), np.bincount(blocks)
        self.block_basis = self.one / np.sqrt(np.bincount(regression.blocks, regression.weights))[blocks]

    def _padded(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `depth` places a person: the row that each repeats, and whether it is that row's own place."""
        starts = _starts(people)
        sizes = np.diff(starts, append=len(people))[:, None]
        self.depth = int(sizes.max())
        places = np.arange(self.depth)
        return (starts[:, None] + np.minimum(places, sizes - 1)).ravel(), (places < sizes).ravel()

    def _rotated(self, values: np.ndarray, starts: np.ndarray, mixed: bool) -> np.ndarray:
        """The last of the `values` is the outcome. Crossed groups vary within a cluster only if it is mixed."""
        crossed = self._terms.crossed_basis().toarray()
        n_leading = values.shape[1] - 1
        clusters = np.split(np.hstack([values[:, :-1], crossed, values[:, -1:]]), starts[1:])
        self.depth = min(n_leading + crossed.shape[1] * mixed, max(map(len, clusters)))
        rotated = np.zeros((len(clusters), self.depth, clusters[0].shape[1]))
        for target, cluster in zip(rotated, clusters):
            target[: len(cluster)] = np.linalg.qr(cluster, mode="r")[: self.depth]
        leading, crossed, outcome = np.split(np.vstack(list(rotated)), [n_leading, -1], axis=1)
        self._crossed, self._whitener = sparse.csr_matrix(crossed), sparse.identity(crossed.shape[1], format="csr")
        self.crossed_basis = crossed.T
        return np.hstack([leading, outcome])

    @property
    def has_crossed_groups(self) -> bool:
        return self._whitener.shape[1] > 0

    def within_blocks(self, values: np.ndarray) -> np.ndarray:
        """Sweep the blocks, and any groups that cross them, out of the last axis."""
        values = self._less_block_means(values)
        if not self.has_crossed_groups:
            return values
        totals = self._crossed.T @ values.reshape(-1, values.shape[-1]).T
        fitted = self._crossed @ (self._whitener @ (self._whitener.T @ totals))
        return values - self._less_block_means(fitted.T.reshape(values.shape))

    def _less_block_means(self, values: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(values * self.block_basis, self.block_starts, axis=-1)
        return values - means.repeat(self.block_lengths, axis=-1) * self.block_basis

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis over each unit's rows."""
        return values if self.depth == 1 else np.add.reduceat(values, range(0, len(self.one), self.depth), axis=-1)

    def hat(self, basis: np.ndarray) -> np.ndarray:
        """Each unit's part of the hat matrix of the absorbed groups and an orthonormal `basis` beside them."""
        if self._is_rotated:
            absorbed = np.vstack([self.block_basis, self.crossed_basis])
        elif self._by_people:
            absorbed = self.crossed_basis
        else:
            absorbed = (np.sqrt(self._terms.leverage) if self.has_crossed_groups else self.block_basis)[None]
        stacked = np.vstack([absorbed, basis]).T
        stacked = stacked.reshape(len(self.one) // self.depth, self.depth, stacked.shape[1])
        return stacked @ stacked.swapaxes(1, 2)
