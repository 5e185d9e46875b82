"""The reference sampler: NumPy on PCG64's raw words.

This stream is frozen. docs/reproducibility.md states it for auditors, and golden tests hold it.
"""

import numpy as np

from .compiled import rounder_for
from .confounded import ConfoundedLayout
from .problem import Layout, Problem
from .ranking import deal, ranking
from .rounding import draw_table
from .squares import SquareLayout
from .staged import StagedLayout


def next_table(layout: Layout, bits: np.random.PCG64) -> np.ndarray:
    """The table for the next candidates. It takes words only if chance has a part in it."""
    if layout.table is not None:
        return layout.table
    if isinstance(layout, StagedLayout):
        return np.concatenate([next_table(stage, bits) for stage in layout.stages], axis=None)
    return layout.tiled(bits) if isinstance(layout, SquareLayout) else draw_table(layout, bits, rounder_for(layout))


def candidates(layout: Layout, table: np.ndarray, bits: np.random.PCG64, count: int) -> np.ndarray:
    """The next `count` assignments of the base randomization."""
    return _dealt(layout, table, bits.random_raw((count, layout.n_words)))


def _dealt(layout: Layout, table: np.ndarray, words: np.ndarray) -> np.ndarray:
    """An assignment for each row of random words."""
    if isinstance(layout, StagedLayout):
        by_stage = np.split(words, np.cumsum([stage.n_words for stage in layout.stages])[:-1], axis=1)
        return layout.joined(list(map(_dealt, layout.stages, layout.tables_in(table), by_stage)))
    if isinstance(layout, SquareLayout):
        return layout.dealt(table, words)
    for_units, spare = words[:, : layout.n_units], words[:, layout.n_units :]
    slots = layout.slots(table)
    if layout.relabels:
        slots = ranking(spare).astype(layout.cell_type)[:, slots]
    if isinstance(layout, ConfoundedLayout):
        slots = slots.reshape(len(table), -1)[_placements(layout, spare)].reshape(for_units.shape)
    return deal(layout, slots, for_units)


def _placements(layout: ConfoundedLayout, words: np.ndarray) -> np.ndarray:
    """For each row of words, the row of the table that each block takes: one from its own replicate."""
    blocks = layout.replicates
    order = ranking(words.reshape(-1, blocks.shape[1])).reshape(len(words), *blocks.shape)
    rows = np.empty(words.shape, dtype=np.intp)
    rows[:, blocks] = np.take_along_axis(blocks[None], order, axis=2)
    return rows


class ReferenceSampler:
    nanoseconds_per_unit = 20.0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def table(self, bits: np.random.PCG64) -> np.ndarray:
        return next_table(self.problem.layout, bits)

    def search(self, table: np.ndarray, bits: np.random.PCG64, out: np.ndarray, most: int) -> tuple[int, int]:
        """Try at most `most` candidates to fill `out`. Returns how many were found and tried."""
        count = int(min(most, self.problem.batch_size, len(out) * self.problem.expected_candidates))
        cells = candidates(self.problem.layout, table, bits, count)
        found = cells[self.problem.balance.accepts(cells)][: len(out)]
        out[: len(found)] = found
        return len(found), count
