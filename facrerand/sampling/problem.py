"""What a sampler is given: how units may be dealt to cells, and which deals are acceptable."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse, special

# A distance that equals its threshold in exact arithmetic passes on every platform.
SLACK = 1 + 1e-9
_CACHED_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class Layout:
    """The base randomization: a block-by-cell table of counts, then a shuffle within each block.

    `shares` are whole numbers proportional to the cells' sizes. A `fixed_table` overrides them.
    """

    blocks: np.ndarray
    shares: np.ndarray
    fixed_table: np.ndarray | None = None

    @property
    def n_units(self) -> int:
        return len(self.blocks)

    @property
    def n_cells(self) -> int:
        return len(self.shares)

    @property
    def cell_type(self) -> type[np.signedinteger]:
        return np.int8 if self.n_cells < 128 else np.int16

    @property
    def n_words(self) -> int:
        """How many random words one candidate takes."""
        return self.n_units + self.n_cells * self.relabels

    @property
    def table_shape(self) -> tuple[int, int]:
        return len(self.block_sizes), self.n_cells

    @cached_property
    def block_sizes(self) -> np.ndarray:
        return np.bincount(self.blocks)

    @cached_property
    def by_block(self) -> np.ndarray:
        return np.argsort(self.blocks, kind="stable")

    @cached_property
    def quotas(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's whole count for each cell, and the remainder in units of 1 / sum(shares)."""
        return np.divmod(np.outer(self.block_sizes, self.shares), self.shares.sum())

    @property
    def equal_shares(self) -> bool:
        return bool((self.shares == self.shares[0]).all())

    @cached_property
    def relabels(self) -> bool:
        """Whether each candidate also permutes the table's columns, to place the leftover units."""
        return self.fixed_table is None and self.equal_shares and bool(self.quotas[1].any())

    @cached_property
    def table(self) -> np.ndarray | None:
        """The one table that serves every draw, or None if each draw must round its own."""
        if self.fixed_table is not None:
            return self.fixed_table
        whole, remainders = self.quotas
        if len(whole) == 1 and self.equal_shares:
            return whole + (np.arange(self.n_cells) < self.n_units % self.n_cells)
        return None if remainders.any() else whole

    def table_of(self, cells: np.ndarray) -> np.ndarray:
        counts = np.bincount(self.blocks * self.n_cells + cells, minlength=len(self.block_sizes) * self.n_cells)
        return counts.reshape(-1, self.n_cells)

    def given_sizes_of(self, cells: np.ndarray) -> "Layout":
        return replace(self, fixed_table=self.table_of(cells))

    def slots(self, table: np.ndarray) -> np.ndarray:
        """The cells to deal, block after block."""
        return np.repeat(np.tile(np.arange(self.n_cells, dtype=self.cell_type), len(table)), table.ravel())

    def log_arrangements(self, table: np.ndarray) -> float:
        """The log of the number of assignments that have this table."""
        return float(special.gammaln(self.block_sizes + 1).sum() - special.gammaln(table + 1).sum())


@dataclass(frozen=True, eq=False)
class Balance:
    """The criterion. An assignment's imbalances are `contrasts.T @ cell means of covariates`.

    `mixing` maps the flattened imbalances to standardized components. Constraint c owns components
    `bounds[c]:bounds[c + 1]`, and its distance is their sum of squares. Where blocks hide part of an effect,
    `whitener` first restores its imbalances to unit variance. With `cell_sizes`, a cell's total is divided by that
    and not by its count, which would depend on the sizes of its whole plots, or be a count of bundles.
    """

    covariates: np.ndarray
    contrasts: np.ndarray
    mixing: sparse.csr_matrix
    bounds: np.ndarray
    thresholds: np.ndarray
    whitener: sparse.csr_matrix | None = None
    cell_sizes: np.ndarray | None = None
    has_limit_law: ClassVar[bool] = True

    @cached_property
    def multiplied_out(self) -> "Balance":
        """The same distances with no `whitener`, for the samplers. The limit law needs orthonormal rows instead."""
        if self.whitener is None:
            return self
        return replace(self, mixing=(self.mixing @ self.whitener).sorted_indices(), whitener=None)

    @property
    def restricts(self) -> bool:
        return bool(np.isfinite(self.thresholds).any())

    @property
    def outgrows_cache(self) -> bool:
        return self.contrasts.size > _CACHED_ENTRIES

    def distances(self, cells: np.ndarray) -> np.ndarray:
        """A row of distances for each row of `cells`."""
        if not len(self.thresholds):
            return np.empty((len(cells), 0))
        means = cell_means(cells, self.covariates, len(self.contrasts), self.cell_sizes)
        if self.outgrows_cache:  # One pass over the contrasts then serves all the assignments.
            imbalances = np.tensordot(means, self.contrasts, (1, 0)).swapaxes(1, 2)
        else:
            imbalances = self.contrasts.T @ means
        components = self.multiplied_out.mixing @ imbalances.reshape(len(cells), -1).T
        return np.add.reduceat(components**2, self.bounds[:-1]).T

    def accepts(self, cells: np.ndarray) -> np.ndarray:
        return (self.distances(cells) <= self.thresholds * SLACK).all(axis=1)


def membership(cells: np.ndarray, n_cells: int) -> sparse.csc_matrix:
    """A row for each cell of each assignment, with a 1 in the column of each of its units."""
    count, n_units = cells.shape
    rows = (cells.T + np.arange(count, dtype=np.int32) * n_cells).ravel()
    starts = np.arange(0, (n_units + 1) * count, count, dtype=np.int32)
    return sparse.csc_matrix((np.ones(len(rows)), rows, starts), shape=(count * n_cells, n_units))


def cell_means(cells: np.ndarray, values: np.ndarray, n_cells: int, sizes: np.ndarray | None = None) -> np.ndarray:
    """Means of `values` with shape (assignments, cells, columns). `sizes` stand in for the cells' counts."""
    (count, n_units), members = cells.shape, membership(cells, n_cells)
    if sizes is not None:
        return (members @ values).reshape(count, n_cells, -1) / sizes[:, None]
    if values.size > _CACHED_ENTRIES:  # Too large to copy for the sake of one more column.
        sizes = np.bincount(members.indices, minlength=count * n_cells)
        return (members @ values / sizes[:, None]).reshape(count, n_cells, -1)
    totals = members @ np.column_stack([values, np.ones(n_units)])
    return (totals[:, :-1] / totals[:, -1:]).reshape(count, n_cells, -1)


@dataclass(frozen=True, eq=False)
class Problem:
    """`acceptance` is the estimated share of candidates that pass; 0 if none was ever seen.

    Each of `symmetries` lists, a row each, cell relabellings that leave the design unchanged.
    """

    layout: Layout
    balance: Balance
    acceptance: float = 1.0
    symmetries: tuple[np.ndarray, ...] = ()

    @classmethod
    def unrestricted(cls, layout: Layout) -> "Problem":
        nothing = Balance(
            np.empty((layout.n_units, 0)),
            np.empty((layout.n_cells, 0)),
            sparse.csr_matrix((0, 0)),
            np.zeros(1, dtype=np.int64),
            np.empty(0),
        )
        return cls(layout, nothing)

    def given_sizes_of(self, cells: np.ndarray) -> "Problem":
        """The same problem, conditional on the counts that `cells` has in each block."""
        return replace(self, layout=self.layout.given_sizes_of(cells))

    @property
    def contrasts_of_means(self) -> np.ndarray:
        """The contrasts for code that divides each cell's total by its count. `cell_sizes` need a table."""
        balance, table = self.balance, self.layout.table
        if balance.cell_sizes is None or table is None:
            return balance.contrasts
        return balance.contrasts * (table.sum(axis=0) / balance.cell_sizes)[:, None]

    @property
    def expected_candidates(self) -> float:
        return 1 / self.acceptance if self.acceptance else math.inf

    @property
    def batch_size(self) -> int:
        """How many candidates NumPy handles at once while its arrays stay in cache."""
        n_contrasts, n_covariates = self.balance.contrasts.shape[1], self.balance.covariates.shape[1]
        width = self.layout.n_units + (self.layout.n_cells + n_contrasts) * n_covariates
        return max(4, _CACHED_ENTRIES // width)
