"""The whole acceptable set, where it is small enough to list."""

import itertools
import math

import numpy as np

from .problem import Layout, Problem
from .split_plots import SplitLayout

_MOST_CANDIDATES = 1_000_000
_MOST_ENTRIES = 30_000_000


def acceptable_set(problem: Problem, most: int) -> np.ndarray | None:
    """Every acceptable assignment with the layout's table, or None if there are more than `most`."""
    layout = problem.layout
    assert layout.table is not None
    affordable = min(_MOST_CANDIDATES, _MOST_ENTRIES / layout.n_units)
    # The acceptance rate is an estimate, so look a little past it.
    promising = (2 * most if problem.balance.restricts else most) * problem.expected_candidates
    if layout.log_arrangements(layout.table) > math.log(min(affordable, promising)) + 1e-9:
        return None
    cells = _base_set(layout)
    batches = np.array_split(cells, math.ceil(len(cells) / problem.batch_size))
    cells = cells[np.concatenate([problem.balance.accepts(batch) for batch in batches])]
    return cells if len(cells) <= most else None


def _base_set(layout: Layout) -> np.ndarray:
    if isinstance(layout, SplitLayout):
        return layout.joined(_base_set(layout.among)[:, None], _base_set(layout.within)[None]).reshape(
            -1, layout.n_units
        )
    assert layout.table is not None
    dealt = np.empty((1, 0), dtype=layout.cell_type)
    for counts in layout.table:
        options = arrangements(counts).astype(layout.cell_type)
        dealt = np.hstack([np.repeat(dealt, len(options), axis=0), np.tile(options, (len(dealt), 1))])
    return dealt[:, np.argsort(layout.by_block)]


def arrangements(counts: np.ndarray) -> np.ndarray:
    """All distinct orders of a multiset, built by threading each cell into the orders so far."""
    orders = np.empty((1, 0), dtype=np.int16)
    for cell in np.flatnonzero(counts):
        length = orders.shape[1] + counts[cell]
        places = list(itertools.combinations(range(length), orders.shape[1]))
        longer = np.full((len(places), len(orders), length), cell, dtype=np.int16)
        for option, kept in zip(longer, places):
            option[:, list(kept)] = orders
        orders = longer.reshape(-1, length)
    return orders
