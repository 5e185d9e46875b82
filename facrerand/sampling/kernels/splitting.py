"""Rejection sampling a factor at a time.

Each factor is a bit mask over the units, and each constraint is screened as soon as its factors exist, so most
candidates cost one or two masks. After a failure the search starts again from the first factor: retrying only the
last would not be uniform. words.py places the units, halving.py draws the masks, and signed_sums.py tests them.

A part that a layout does not need is passed as None, and numba then leaves its code out.
"""

from typing import Any, NamedTuple

import numpy as np

from .bits import lowest_bit
from .bundles import WORDS, load_words, no_words, store_words
from .exact import Criterion, Sums, excess, sums_for
from .halving import CHANCE_BITS, Blocks, Split, halve
from .machine import U64, below, helper, kernel, no_unrolling, shuffle, shuffle_few
from .signed_sums import Screen, Signs, passes, screen_for, signs_for
from .split_plan import SplitPlan
from .vectors import aligned_zeros, padded


class Leaves(NamedTuple):
    """Each leaf's cell, each bit's unit, and scratch space for a group's cells."""

    cells: np.ndarray
    units: np.ndarray
    labels: np.ndarray


class Counts(NamedTuple):
    """Cell c takes row `row_of_cell[c]` of `rows[table]`, which are that table's columns and then zeros.

    `rows_as_words` and `highs_as_words` view those and `Split.highs` with several counts to a word, and those add
    without carrying.
    """

    rows: np.ndarray
    row_of_cell: np.ndarray
    rows_as_words: np.ndarray
    highs_as_words: np.ndarray


class Splitter:
    def __init__(self, plan: SplitPlan, criterion: Criterion) -> None:
        self.layout, self.criterion, self.words = plan.problem.layout, criterion, plan.words
        self.nanoseconds_per_unit, self.everyone = plan.nanoseconds_per_unit, plan.words.everyone
        self.screen, self.depth = screen_for(plan), plan.screening.tests[-1].depth
        self.leaf_cells, self.plain = plan.screening.cells.astype(np.uint32), plan.plain
        starts, lengths = (each.astype(np.uint32) for each in (self.words.starts, self.words.lengths))
        self.blocks, self.chances = Blocks(self.words.n_small, starts, lengths), self._chances()
        self.count_type = np.uint16 if self.layout.block_sizes.max() < 2**16 else np.uint32
        is_blocked = len(self.layout.block_sizes) > 1
        self.filled = self.words.filled if is_blocked else None
        # To place the leftover units, a candidate permutes the table's columns. In a single block it is enough to
        # place the rarer of two sizes, in `moved` cells, and that size must then come first.
        extras = self.layout.n_units % self.layout.n_cells if self.layout.relabels and not is_blocked else 0
        moved = min(extras, self.layout.n_cells - extras)
        self.moved, self.reverses = moved if self.layout.relabels else None, moved < extras

    def _rows(self, tables: np.ndarray, dtype: Any) -> np.ndarray:
        """For each table, a row for each cell and one of zeros, with the blocks in the order of the words."""
        blocks = self.words.blocks
        width = padded(len(blocks), 8 * WORDS // np.dtype(dtype).itemsize)
        rows = aligned_zeros(len(tables), self.layout.n_cells + 1, width, dtype=dtype)
        rows[:, :-1, : len(blocks)] = tables[:, blocks].swapaxes(1, 2) * (blocks >= 0)
        return rows

    def _chances(self) -> np.ndarray | None:
        """Each is rounded to about the chance variation in its group. More digits would cost more than they save."""
        layout = self.layout
        expected = np.outer(layout.block_sizes, layout.shares / layout.shares.sum())
        table = expected if layout.fixed_table is None else layout.fixed_table
        leaves = self._rows(table[None], float)[0, self.leaf_cells]
        halves = [leaves.reshape(2**depth, 2, -1, leaves.shape[1]).sum(axis=2) for depth in (0, *range(self.depth))]
        low, high = np.concatenate(halves).swapaxes(0, 1)
        sizes = (low + high).clip(min=1)
        steps = 2 ** np.rint(np.log2(sizes) / 2).clip(1, CHANCE_BITS)
        chances = np.rint(high / sizes * steps).clip(high > 0, steps - (low > 0)) / steps
        if (chances[:, self.words.n_small : len(self.words.blocks)] == 0.5).all():
            return None
        return (chances * 2**CHANCE_BITS).astype(np.int64)

    def search(self, table: np.ndarray, counter: np.uint64, out: np.ndarray, most: int) -> tuple[int, int]:
        return self.search_each(table[None], counter, out, most, len(out))

    def search_each(
        self, tables: np.ndarray, counter: np.uint64, out: np.ndarray, most: int, enough: int
    ) -> tuple[int, int]:
        """Search each table in turn, until `most` candidates have been tried or `enough` found."""
        n_groups, rows = 1 << self.depth, self._rows(tables[:, :, ::-1] if self.reverses else tables, self.count_type)
        words = aligned_zeros(n_groups + self.depth, len(self.everyone), dtype=np.uint64)
        words[1] = self.everyone
        split = Split(words[n_groups:], words[:n_groups], aligned_zeros(n_groups, rows.shape[2], dtype=rows.dtype))
        row_of_cell = np.arange(rows.shape[1], dtype=np.int16)
        counts = Counts(rows, row_of_cell, rows.view(np.uint64), split.highs.view(np.uint64))
        leaves = Leaves(self.leaf_cells, self.words.units, np.empty(self.layout.n_units, dtype=np.int16))
        packed, n_small = split.masks, None
        if self.filled is not None:
            n_small = self.words.n_small
            packed = aligned_zeros(self.depth, padded(self.layout.n_units // 64 + 1, WORDS), dtype=np.uint64)
        drawn = None if self.plain else np.empty_like(self.everyone)
        exact, screen = (self.criterion, sums_for(self.criterion)), (self.screen, signs_for(self.screen, packed))
        optional = self.moved, n_small, self.chances, drawn, self.filled
        return _search(*exact, *screen, leaves, counts, self.blocks, split, *optional, counter, out, most, enough)


@helper
def _relabel(counter: Any, row_of_cell: np.ndarray, moved: int) -> Any:
    """Shuffle the rows; or give the first to `moved` cells, by Floyd's subset sampling, and the last to the rest."""
    n_cells = len(row_of_cell) - 1
    if not moved:
        return shuffle_few(counter, row_of_cell[:n_cells])
    for cell in range(n_cells):
        row_of_cell[cell] = n_cells - 1
    for last in range(n_cells - moved, n_cells):
        counter, pick = below(counter, last + 1)
        row_of_cell[pick if row_of_cell[pick] else U64(last)] = 0
    return counter


@helper
def _count_highs(counts: Counts, table: int, leaf_cells: np.ndarray, depth: int) -> None:
    no_unrolling()
    half, rows, width = len(leaf_cells) >> depth + 1, counts.rows_as_words[table], counts.rows_as_words.shape[2]
    for word in range(0, width, WORDS):
        for number in range(1 << depth):
            total, first = no_words(), U64((2 * number + 1) * half)
            for leaf in range(first, first + U64(half)):
                total = total + load_words(rows, counts.row_of_cell[leaf_cells[leaf]] * width + word)
            store_words(counts.highs_as_words, ((1 << depth) + number) * width + word, total)


@helper
def _pack(mask: np.ndarray, everyone: np.ndarray, filled: np.ndarray, packed: np.ndarray) -> None:
    """Close the gaps between blocks, which the signed sums would otherwise have to run through."""
    no_unrolling()
    position = pending = U64(0)
    for number in range(len(filled)):
        word, length = filled[number, 0], filled[number, 1]
        bits, shift = mask[word] & everyone[word], position & U64(63)
        pending |= bits << shift
        packed[position >> U64(6)] = pending
        position += length
        if shift + length >= U64(64):
            pending = bits >> U64(1) >> (U64(63) - shift)
    packed[position >> U64(6)] = pending


@helper
def _finish(
    counter: Any, leaves: Leaves, counts: Counts, table: int, blocks: Blocks, split: Split, cells: np.ndarray
) -> Any:
    """Turn the masks into cells, shuffling within each group for the factors that have no mask."""
    no_unrolling()
    depth = len(split.masks)
    leaves_each = len(leaves.cells) >> depth
    for block in range(len(blocks.lengths)):
        for number in range(1 << depth):
            filled = 0
            for leaf in range(number * leaves_each, (number + 1) * leaves_each):
                cell = leaves.cells[U64(leaf)]
                for _ in range(counts.rows[table, U64(counts.row_of_cell[cell]), block]):
                    leaves.labels[U64(filled)] = cell
                    filled += 1
            if leaves_each > 1:
                counter = shuffle(counter, leaves.labels[:filled])
            parent, side, dealt = U64(((1 << depth) + number) // 2), U64((number & 1) - 1), U64(0)
            for word in range(U64(blocks.starts[block]), U64(blocks.starts[block] + blocks.lengths[block])):
                members = split.groups[parent, word] & (split.masks[U64(depth - 1), word] ^ side)
                while members:
                    cells[U64(leaves.units[U64(64) * word + U64(lowest_bit(members))])] = leaves.labels[dealt]
                    members, dealt = members & (members - U64(1)), dealt + U64(1)
    return counter


@kernel
def _search(
    criterion: Criterion,
    sums: Sums,
    screen: Screen,
    signs: Signs,
    leaves: Leaves,
    counts: Counts,
    blocks: Blocks,
    split: Split,
    moved: int | None,
    n_small: int | None,
    chances: np.ndarray | None,
    drawn: np.ndarray | None,
    filled: np.ndarray | None,
    counter: Any,
    out: np.ndarray,
    most: int,
    enough: int,
) -> tuple[int, int]:
    no_unrolling()
    found = tried = 0
    for table in range(len(counts.rows)):
        last_found, last_tried, counted = found + enough, tried + most, 0
        while found < last_found and tried < last_tried:
            if moved is not None:
                counter, counted = _relabel(counter, counts.row_of_cell, moved), 0
            tried += 1
            passing, depth = True, 0
            while passing and depth < len(split.masks):
                if depth == counted:
                    _count_highs(counts, table, leaves.cells, depth)
                    counted += 1
                counter = halve(counter, blocks, split, depth, n_small, chances, drawn)
                if filled is not None:
                    _pack(split.masks[depth], split.groups[1], filled, signs.masks[depth])
                test = np.int64(screen.starts[depth])
                depth += 1
                while passing and test < screen.starts[depth]:
                    passing = passes(screen, signs, test)
                    test += 1
            if passing:
                counter = _finish(counter, leaves, counts, table, blocks, split, out[found])
                found += excess(criterion, sums, out[found], 0.0) == 0
    return found, tried
