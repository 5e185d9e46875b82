"""The base randomization of Latin squares and cross-overs, whose units form a grid of rows by columns.

Here the table is one whole grid of cells, with each cell equally often in every row and column. A candidate shuffles
its rows, its columns and the cells' labels. A test keeps to the shuffles of the grid that was run, which is exact for
the same reason that keeping to the observed counts is.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..partitions import count
from .problem import Layout
from .ranking import ranking


@dataclass(frozen=True, eq=False)
class SquareLayout(Layout):
    """A unit's row is its block, and its column is in `columns`. Each row and column meet in exactly one unit."""

    columns: np.ndarray = field(kw_only=True)

    @property
    def table_shape(self) -> tuple[int, int]:
        return count(self.blocks), count(self.columns)

    @property
    def n_words(self) -> int:
        return sum(self.table_shape) + self.n_cells

    @cached_property
    def table(self) -> np.ndarray | None:
        return self.fixed_table

    def given_sizes_of(self, cells: np.ndarray) -> "SquareLayout":
        grid = np.empty(self.table_shape, dtype=np.int64)
        grid[self.blocks, self.columns] = cells
        return replace(self, fixed_table=grid)

    def is_even(self, cells: np.ndarray) -> bool:
        tables = (Layout(groups, self.shares).table_of(cells) for groups in (self.blocks, self.columns))
        return not any(np.ptp(table) for table in tables)

    def log_arrangements(self, table: np.ndarray) -> float:
        """An upper bound, as different shuffles can give one grid."""
        repeats = [np.unique(table, axis=axis, return_counts=True)[1] for axis in (0, 1)]
        orders = sum(special.gammaln(each.sum() + 1) - special.gammaln(each + 1).sum() for each in repeats)
        return float(orders + special.gammaln(self.n_cells + 1))

    def shuffled(self, table: np.ndarray, rows: np.ndarray, columns: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """An assignment for each row of these three orders."""
        cells = table[rows[:, self.blocks], columns[:, self.columns]]
        return np.take_along_axis(labels, cells, axis=1).astype(self.cell_type)

    def dealt(self, table: np.ndarray, words: np.ndarray) -> np.ndarray:
        return self.shuffled(table, *map(ranking, np.split(words, np.cumsum(self.table_shape), axis=1)))

    def tiled(self, bits: np.random.PCG64) -> np.ndarray:
        """A grid made of cyclic squares, each with its own order of rows, columns and labels."""
        size = self.n_cells
        n_down, n_across = (length // size for length in self.table_shape)
        n_tiles = n_down * n_across
        rows, columns, labels = ranking(bits.random_raw((3 * n_tiles, size))).reshape(3, n_tiles, size)
        cyclic = (rows[:, :, None] + columns[:, None, :]) % size
        tiles = labels[np.arange(n_tiles)[:, None, None], cyclic]
        return tiles.reshape(n_down, n_across, size, size).swapaxes(1, 2).reshape(self.table_shape)
