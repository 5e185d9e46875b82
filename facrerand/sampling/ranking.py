"""Deal a list of cells to the units in the order of their random words: the heart of the frozen stream.

`deal_by_sorting` is the definition. But a unit's exact rank matters only near a point where the list changes from
one cell to the next, so in large blocks `deal_by_counting` gets the same cells with almost no sorting.
"""

import math

import numpy as np

from .problem import Layout

KEY_BITS = 44
_POSITION_BITS = np.uint64(2 ** (64 - KEY_BITS) - 1)
# Counting pays from this many units, in all and for each cell of each block.
_FEWEST_TO_COUNT, _FEWEST_IN_A_CELL = 400, 32
# Sorting a unit costs about as much as this many bins.
_BINS_PER_SORTED_UNIT = 8


def ranking(words: np.ndarray) -> np.ndarray:
    """Positions in the order of their words' top 44 bits. The keys are distinct, so all sorts agree."""
    keys = words & ~_POSITION_BITS
    keys |= np.arange(words.shape[1], dtype=np.uint64)
    keys.sort(axis=1)
    keys &= _POSITION_BITS
    return keys.view(np.int64)


def deal(layout: Layout, slots: np.ndarray, words: np.ndarray) -> np.ndarray:
    """An assignment for each row of `words`. A row of `slots` lists the cells to deal, block after block."""
    return (deal_by_counting if is_crowded(layout) else deal_by_sorting)(layout, slots, words)


def is_crowded(layout: Layout) -> bool:
    return layout.n_units >= max(_FEWEST_TO_COUNT, _FEWEST_IN_A_CELL * len(layout.block_sizes) * layout.n_cells)


def bits_of_a_bin(layout: Layout) -> int:
    """More bins cost their own upkeep, and leave fewer units to sort. This evens the two out."""
    return round(math.log2(_BINS_PER_SORTED_UNIT * layout.n_cells * layout.n_units / len(layout.block_sizes)) / 2)


def deal_by_sorting(layout: Layout, slots: np.ndarray, words: np.ndarray) -> np.ndarray:
    order, n_blocks = ranking(words), len(layout.block_sizes)
    if n_blocks >= 2**16:  # NumPy's stable sort is quick only for 16-bit keys.
        by_block = ranking(layout.blocks.astype(np.uint64)[order] << np.uint64(64 - KEY_BITS))
        order = np.take_along_axis(order, by_block, axis=1)
    elif n_blocks > 1:
        blocks = layout.blocks.astype(np.min_scalar_type(n_blocks))
        order = np.take_along_axis(order, np.argsort(blocks[order], axis=1, kind="stable"), axis=1)
    cells = np.empty(order.shape, dtype=layout.cell_type)
    cells.ravel()[order + layout.n_units * np.arange(len(words))[:, None]] = slots
    return cells


def deal_by_counting(layout: Layout, slots: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Count the units into bins by their words' first bits. That tells which stretch of the slots a bin gets.

    Most stretches hold one cell. Only the units of the others, the split bins, need sorting.
    """
    n_blocks, slots = len(layout.block_sizes), np.broadcast_to(slots, words.shape).ravel()
    bin_bits = bits_of_a_bin(layout)
    bins = (words >> np.uint64(64 - bin_bits)).view(np.int64)
    bins += np.arange(len(words))[:, None] * n_blocks << bin_bits
    if n_blocks > 1:
        bins += layout.blocks.astype(np.int64) << bin_bits
    counts = np.bincount(bins.ravel())
    ends = counts.cumsum()
    last_cell = slots[ends - 1]
    is_split = slots[ends - counts] != last_cell
    cells = np.where(is_split, layout.cell_type(-1), last_cell).take(bins, mode="clip")

    unsettled = np.flatnonzero(cells < 0)
    later_bits = words.flat[unsettled] << np.uint64(bin_bits) >> np.uint64(64 - KEY_BITS + bin_bits)
    keys = bins.ravel()[unsettled] << KEY_BITS - bin_bits | later_bits.view(np.int64)
    split_counts = counts[is_split]
    places = (ends[is_split] - split_counts.cumsum()).repeat(split_counts) + np.arange(len(unsettled))
    cells.ravel()[unsettled[np.argsort(keys, kind="stable")]] = slots[places]
    return cells
