"""The reference sampler: NumPy on PCG64's raw words.

This stream is frozen. docs/reproducibility.md states it for auditors, and golden tests hold it.
"""

import numpy as np

from .compiled import deal_for, rounder_for
from .confounded import ConfoundedLayout
from .problem import Layout, Problem
from .ranking import Deal, deal, ranking
from .rounding import draw_table
from .split_plots import SplitLayout


def candidates(layout: Layout, table: np.ndarray, bits: np.random.PCG64, count: int, deal: Deal = deal) -> np.ndarray:
    """The next `count` assignments of the base randomization."""
    if isinstance(layout, ConfoundedLayout):
        return _dealt(layout, table, bits.random_raw((count, layout.n_units + len(table))), deal)
    if not isinstance(layout, SplitLayout):
        return _dealt(layout, table, bits.random_raw((count, layout.n_units + layout.n_cells * layout.relabels)), deal)
    among, within = layout.among, layout.within
    assert among.table is not None and within.table is not None
    for_plots, for_units = np.split(bits.random_raw((count, among.n_units + within.n_units)), [among.n_units], axis=1)
    return layout.joined(_dealt(among, among.table, for_plots), _dealt(within, within.table, for_units))


def _dealt(layout: Layout, table: np.ndarray, words: np.ndarray, deal: Deal = deal) -> np.ndarray:
    """An assignment for each row of random words."""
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

    def __init__(self, problem: Problem, count: int) -> None:
        """`count` is how many draws will be asked for in all."""
        self.problem = problem
        self.deal = deal_for(problem.layout, count * problem.expected_candidates)

    def table(self, bits: np.random.PCG64) -> np.ndarray:
        return draw_table(self.problem.layout, bits, rounder_for(self.problem.layout))

    def search(self, table: np.ndarray, bits: np.random.PCG64, out: np.ndarray, most: int) -> tuple[int, int]:
        """Try at most `most` candidates to fill `out`. Returns how many were found and tried."""
        count = int(min(most, self.problem.batch_size, len(out) * self.problem.expected_candidates))
        cells = candidates(self.problem.layout, table, bits, count, self.deal)
        found = cells[self.problem.balance.accepts(cells)][: len(out)]
        out[: len(found)] = found
        return len(found), count
