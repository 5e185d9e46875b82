"""The test for a table of counts, whose units are never listed.

A shuffle of all the units sends so many of each row's to each cell. Those numbers are hypergeometric, so they can be
drawn at once however large they are, and they are all that the refit by table needs.
"""

import zlib
from typing import Any

import numpy as np

from ..sampling import chunks
from .drawing import Drawing
from .refit import Draws, Refit, Variances
from .refit_by_table import RefitByTable
from .regression import Regression

SAMPLER = "hypergeometric"
# NumPy's limit.
_MOST_UNITS = 10**9
_MOST_ROWS_TIMES_CELLS, _BATCH_ENTRIES = 20_000, 4_000_000


def can_shuffle(regression: Regression) -> bool:
    """Only a model of the factors alone. With counts nothing was rerandomized, so the others lose little."""
    assert regression.counts is not None
    sizes = np.bincount(regression.unit_cells[regression.units], regression.counts)
    is_plain = regression.n_blocks == 1 and all(each is None for each in regression.by_row)
    is_small = len(regression.y) * len(sizes) <= _MOST_ROWS_TIMES_CELLS and sizes.sum() < _MOST_UNITS
    is_weighted = not np.array_equal(np.asarray(regression.weights), regression.counts)
    return is_plain and is_small and not is_weighted and not (sizes == 1).any()


def draws_from_counts(refit: Refit, drawing: Drawing) -> Draws:
    counts, by_table = np.asarray(refit.regression.counts).astype(np.int64), _RefitByCounts([refit])
    sizes = np.bincount(by_table.observed, counts, by_table.n_cells).astype(np.int64)
    # Outcomes with different counts do not say which units they share, so their draws must not look related.
    random = np.random.default_rng([drawing.seed, zlib.crc32(counts.astype("<i8").tobytes())])
    batch, parts = max(1, _BATCH_ENTRIES // (len(counts) * len(sizes))), []
    with chunks.one_blas_thread:
        for start in range(0, drawing.draws, batch):
            tables = shuffled_tables(counts, sizes, min(batch, drawing.draws - start), random)
            parts += by_table(tables, lambda _: None)
    return Draws.join(parts)


def shuffled_tables(counts: np.ndarray, sizes: np.ndarray, n_draws: int, random: np.random.Generator) -> np.ndarray:
    """By draw, row and cell: how many of the row's units land in the cell."""
    tables = np.empty((n_draws, len(counts), len(sizes)), dtype=np.int64)
    places = np.tile(sizes, (n_draws, 1))
    for row, count in enumerate(counts):
        unplaced, later_places = np.full(n_draws, count), places.sum(axis=1)
        for cell in range(len(sizes)):
            later_places -= places[:, cell]
            tables[:, row, cell] = random.hypergeometric(places[:, cell], later_places, unplaced)
            unplaced -= tables[:, row, cell]
        places -= tables[:, row]
    return tables


class _RefitByCounts(RefitByTable):
    """Its draws are the `shuffled_tables`."""

    def _table(self, cells: np.ndarray, pulse: chunks.Pulse) -> np.ndarray:
        in_cell = self.observed == np.arange(self.n_cells)[:, None]
        return np.array([(in_cell * summand) @ cells for summand in self.by_row.T])

    def _fit(self, *arguments: Any) -> tuple[np.ndarray, Variances, np.ndarray]:
        """Every draw has the observed cells' sizes, so every draw has a fit."""
        estimates, variances, trusted = super()._fit(*arguments)
        return estimates, variances, np.ones_like(trusted)
