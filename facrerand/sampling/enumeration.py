"""The whole acceptable set, where it is small enough to list."""

import itertools
import math

import numpy as np

from .problem import Layout, Problem
from .squares import SquareLayout
from .staged import StagedLayout
from .waves import InWaves

_MOST_CANDIDATES = 1_000_000
_MOST_ENTRIES = 30_000_000


def acceptable_set(problem: Problem, most: int) -> np.ndarray | None:
    """Every acceptable assignment with the layout's table, or None if there are more than `most`."""
    layout = problem.layout
    if isinstance(problem, InWaves):
        return None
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
    assert layout.table is not None
    if isinstance(layout, StagedLayout):
        return layout.joined(_every_choice([_base_set(stage) for stage in layout.stages]))
    if isinstance(layout, SquareLayout):
        orders = [_distinct_orders(each) for each in (layout.table, layout.table.T, np.eye(layout.n_cells))]
        return np.unique(layout.shuffled(layout.table, *_every_choice(orders)), axis=0)
    dealt = np.empty((1, 0), dtype=layout.cell_type)
    for counts in layout.table:
        options = arrangements(counts).astype(layout.cell_type)
        dealt = np.hstack([np.repeat(dealt, len(options), axis=0), np.tile(options, (len(dealt), 1))])
    return dealt[:, np.argsort(layout.by_block)]


def _every_choice(options: list[np.ndarray]) -> list[np.ndarray]:
    """The rows of each, repeated so that side by side they make every way to take one row from each."""
    choices = np.indices([len(each) for each in options]).reshape(len(options), -1)
    return [each[chosen] for each, chosen in zip(options, choices)]


def _distinct_orders(grid: np.ndarray) -> np.ndarray:
    """The orders of its rows that can be told apart, as row numbers."""
    _, first_of_each, counts = np.unique(grid, axis=0, return_index=True, return_counts=True)
    return first_of_each[arrangements(counts)]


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
