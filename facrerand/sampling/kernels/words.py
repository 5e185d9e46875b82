"""Where each unit's bit lies in the masks of splitting.py.

A small block has one 64-bit word to itself, so that a bundle of words serves several blocks at once. A large block has
a run of words, padded to whole bundles. The small blocks come first.
"""

from dataclasses import dataclass

import numpy as np

from ..problem import Layout
from .bundles import WORDS
from .vectors import padded

_WORD = 64
# Fewer small blocks than this would leave their bundle too idle, and count as large.
_FEWEST_SMALL = 3


@dataclass(frozen=True, eq=False)
class Words:
    """The blocks in the order `blocks` begin at the words `starts`, and fill `lengths` of them.

    The first `n_small` are small, and that number is padded with blocks that hold nothing, numbered -1. `units` has
    each bit's unit, or -1.
    """

    blocks: np.ndarray
    n_small: int
    starts: np.ndarray
    lengths: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> "Words":
        is_small = layout.block_sizes <= _WORD
        is_small &= is_small.sum() >= _FEWEST_SMALL
        small = np.flatnonzero(is_small)
        n_small = padded(len(small), 2 * WORDS)
        blocks = np.concatenate([small, np.full(n_small - len(small), -1), np.flatnonzero(~is_small)])
        sizes = np.append(layout.block_sizes, 0)[blocks]
        lengths = -(-sizes // _WORD)
        widths = np.where(np.arange(len(blocks)) < n_small, 1, -(-lengths // WORDS) * WORDS)
        starts = np.append(0, widths.cumsum())
        ranks = np.arange(layout.n_units) - (sizes.cumsum() - sizes).repeat(sizes)
        firsts = (layout.block_sizes.cumsum() - layout.block_sizes)[blocks]
        # Evenly filled words make random picks miss less. A lone block has no gaps, so that it needs no packing.
        fills = -(-sizes // lengths.clip(min=1)) if len(layout.block_sizes) > 1 else np.array([_WORD])
        word, bit = np.divmod(ranks, fills.repeat(sizes))
        units = np.full(starts[-1] * _WORD, -1)
        units[(starts[:-1].repeat(sizes) + word) * _WORD + bit] = layout.by_block[firsts.repeat(sizes) + ranks]
        return cls(blocks, n_small, starts, lengths, units)

    @property
    def everyone(self) -> np.ndarray:
        return np.packbits(self.units >= 0, bitorder="little").view("<u8")

    @property
    def filled(self) -> np.ndarray:
        """A row for each word that holds units: its number, and how many of its lowest bits they fill."""
        counts = (self.units >= 0).reshape(-1, _WORD).sum(axis=1)
        return np.column_stack([np.flatnonzero(counts), counts[counts > 0]]).astype(np.uint64)
