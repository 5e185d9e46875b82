"""`ranking.deal_by_counting`, compiled. It is part of the frozen stream, and gives the same cells."""

from typing import NamedTuple

import numpy as np

from ..problem import Layout
from ..ranking import KEY_BITS, bits_for_compiled_code
from .machine import U64, kernel

_SPLIT = -1


class Bins(NamedTuple):
    """`offsets` has each unit's block's first bin. The units of split bins are put in order in `by_slot`."""

    bits: int
    offsets: np.ndarray
    of_unit: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    cells: np.ndarray
    by_slot: np.ndarray


def deal(layout: Layout, slots: np.ndarray, words: np.ndarray) -> np.ndarray:
    bits = bits_for_compiled_code(layout)
    n_bins, n_units = len(layout.block_sizes) << bits, layout.n_units
    per_unit, per_bin = np.empty((2, n_units), dtype=np.uint32), np.empty((2, n_bins), dtype=np.uint32)
    offsets = layout.blocks.astype(np.uint32) << np.uint32(bits)
    bins = Bins(bits, offsets, per_unit[0], per_bin[0], per_bin[1], np.empty(n_bins, dtype=np.int16), per_unit[1])
    cells = np.empty(words.shape, dtype=np.int16)
    _deal(np.atleast_2d(slots).astype(np.int16), np.ascontiguousarray(words), bins, cells)
    return cells.astype(layout.cell_type)


@kernel
def _deal(all_slots: np.ndarray, all_words: np.ndarray, bins: Bins, out: np.ndarray) -> None:
    for row in range(len(out)):
        slots, words, cells = all_slots[row % len(all_slots)], all_words[row], out[row]
        for number in range(len(bins.ends)):
            bins.ends[number] = 0
        for unit in range(len(words)):
            bins.of_unit[unit] = bins.offsets[unit] + (words[unit] >> U64(64 - bins.bits))
        for number in bins.of_unit:
            bins.ends[number] += 1
        start = 0
        for number in range(len(bins.ends)):
            end = start + bins.ends[number]
            bins.cells[number] = (
                slots[U64(start)] if end > start and slots[U64(start)] == slots[U64(end - 1)] else _SPLIT
            )
            bins.starts[number] = bins.ends[number] = start
            start = end
        for unit in range(len(words)):
            number = bins.of_unit[unit]
            cells[unit] = bins.cells[number]
            if cells[unit] == _SPLIT:
                slot, key = np.int64(bins.ends[number]), words[unit] >> U64(64 - KEY_BITS)
                bins.ends[number] += 1
                while slot > bins.starts[number] and words[bins.by_slot[slot - 1]] >> U64(64 - KEY_BITS) > key:
                    bins.by_slot[slot] = bins.by_slot[slot - 1]
                    slot -= 1
                bins.by_slot[slot] = unit
        for number in range(len(bins.ends)):
            for place in range(bins.starts[number], bins.ends[number]):
                cells[bins.by_slot[place]] = slots[place]
