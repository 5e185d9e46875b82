"""Rejection sampling for many tiny blocks, such as pairs or blocks of four.

A block of four has 24 arrangements. A table holds what each arrangement of each block adds to the criterion's first
components, so a candidate costs one random number and one addition for each block.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..enumeration import arrangements
from ..problem import SLACK, Layout, Problem
from .exact import Criterion, Sums, excess, sums_for
from .machine import U64, draw_below, helper, kernel
from .vectors import LANES, add_rows, aligned, aligned_zeros, integer_zeros, load, store

_FEWEST_UNITS = 256
# For one block; for all of them, which keeps the table to 16 MB; and for blocks that differ in their counts.
_MOST_ARRANGEMENTS, _MOST_ROWS, _MOST_KINDS = 255, 2**19, 256
# A band of blocks has its rows fetched once for a batch of candidates, and is added up in 16 bits.
_BAND, _BATCH = 4, 32


class Table(NamedTuple):
    """The blocks come in bands of _BAND. Each has rows of `additions` from `firsts[band, block]`, as many as
    `choices` says, which is flat and has them by band, candidate and block.

    Constraint c owns lanes `bounds[c]:bounds[c + 1]`, and fails if their squares add up to more than `limits[c]`.
    """

    additions: np.ndarray
    firsts: np.ndarray
    choices: np.ndarray
    bounds: np.ndarray
    limits: np.ndarray


class Arrangements(NamedTuple):
    """Block b's units are `units[starts[b]:starts[b + 1]]`. Its arrangements lie in `cells` from `firsts[b]`."""

    units: np.ndarray
    starts: np.ndarray
    cells: np.ndarray
    firsts: np.ndarray


class Batch(NamedTuple):
    """Each block's arrangement, as `Table.choices` lies and by band, candidate and block. And each candidate's sums."""

    flat_picks: np.ndarray
    picks: np.ndarray
    components: np.ndarray


class _Kind(NamedTuple):
    """Blocks that have the same counts. `units` has a row for each block, and `arrangements` one for each of those."""

    units: np.ndarray
    arrangements: np.ndarray


def has_tiny_blocks(problem: Problem) -> bool:
    layout, table = problem.layout, problem.layout.table
    if table is None or layout.relabels or layout.n_units < _FEWEST_UNITS or not problem.balance.restricts:
        return False
    logs = special.gammaln(layout.block_sizes + 1) - special.gammaln(table + 1).sum(axis=1)
    if logs.max() > np.log(_MOST_ARRANGEMENTS + 0.5) or np.exp(logs).sum() > _MOST_ROWS:
        return False
    return len(np.unique(table, axis=0)) <= _MOST_KINDS


class Tabler:
    nanoseconds_per_unit = 0.4

    def __init__(self, problem: Problem, criterion: Criterion) -> None:
        self.criterion, kinds = criterion, _kinds_of_block(problem.layout)
        self.table = _table(problem, kinds)
        repeats = [len(kind.units) for kind in kinds]
        sizes = np.repeat([kind.units.shape[1] for kind in kinds], repeats)
        self.arrangements = Arrangements(
            units=np.concatenate([kind.units.ravel() for kind in kinds]),
            starts=np.append(0, sizes.cumsum()),
            cells=np.concatenate([kind.arrangements.ravel() for kind in kinds]),
            firsts=np.cumsum([0, *(kind.arrangements.size for kind in kinds[:-1])]).repeat(repeats),
        )

    def search(self, table: np.ndarray, counter: np.uint64, out: np.ndarray, most: int) -> tuple[int, int]:
        picks = np.empty_like(self.table.choices)
        batch = Batch(picks, picks.reshape(-1, _BATCH, _BAND), aligned_zeros(_BATCH, LANES, dtype=np.int32))
        exact = self.criterion, sums_for(self.criterion)
        return _search(*exact, self.table, self.arrangements, batch, counter, out, most)


def _kinds_of_block(layout: Layout) -> list[_Kind]:
    assert layout.table is not None
    all_counts, kind_of = np.unique(layout.table, axis=0, return_inverse=True)
    starts = layout.block_sizes.cumsum() - layout.block_sizes
    return [
        _Kind(layout.by_block[starts[kind_of.ravel() == kind, None] + np.arange(counts.sum())], arrangements(counts))
        for kind, counts in enumerate(all_counts)
    ]


def _table(problem: Problem, kinds: list[_Kind]) -> Table:
    layout, balance = problem.layout, problem.balance
    assert layout.table is not None
    # The first components that have a limit. Part of a constraint's sum of squares is as sure a test as the whole.
    owners = np.arange(len(balance.thresholds)).repeat(np.diff(balance.bounds))
    components = np.flatnonzero(np.isfinite(balance.thresholds[owners]))[:LANES]
    mixing = balance.mixing[components].toarray().reshape(len(components), -1, balance.covariates.shape[1])
    weights = problem.contrasts_of_means / layout.table.sum(axis=0)[:, None]
    # For each cell, what turns the covariates of a unit in it into that unit's part in the components.
    by_cell = np.tensordot(weights, mixing.transpose(1, 2, 0), 1)
    additions = []
    for kind in kinds:
        total = np.zeros((len(kind.arrangements), len(kind.units), len(components)))
        for units, cells in zip(kind.units.T, kind.arrangements.T):
            total += balance.covariates[units] @ by_cell[cells]
        additions.append(total.swapaxes(0, 1))

    largest = np.concatenate([np.abs(each).max(axis=(1, 2)) for each in additions])
    step = max(largest.max() / (2**15 // _BAND - 1), largest.sum() / 2**30, 1e-300)  # No sum can overflow.
    rounded = np.rint(np.vstack([each.reshape(-1, len(components)) for each in additions]) / step)
    constraints, lanes = np.unique(owners[components], return_counts=True)
    # Each block's rounding moves a lane by at most half a step.
    radii = (np.sqrt(balance.thresholds[constraints] * SLACK) + 1e-6) / step + np.sqrt(lanes) * len(largest) / 2
    n_spare = -len(largest) % _BAND  # Blocks that add nothing.
    choices = np.concatenate([*(np.full(*each.shape[:2]) for each in additions), np.ones(n_spare, dtype=int)])
    return Table(
        additions=aligned(np.pad(rounded, ((0, n_spare), (0, 0))).astype(np.int16)),
        firsts=(choices.cumsum() - choices).reshape(-1, _BAND),
        choices=np.tile(choices.reshape(-1, _BAND), _BATCH).ravel().astype(np.uint8),
        bounds=np.append(0, lanes.cumsum()),
        limits=radii**2,
    )


@helper
def _add_up(table: Table, batch: Batch) -> None:
    for candidate in range(_BATCH):
        store(batch.components, candidate * LANES, integer_zeros())
    for band in range(len(table.firsts)):
        firsts = table.firsts[band, 0], table.firsts[band, 1], table.firsts[band, 2], table.firsts[band, 3]
        for candidate in range(_BATCH):
            total = load(batch.components, candidate * LANES)
            total = add_rows(total, table.additions, firsts, batch.picks[band, candidate])
            store(batch.components, candidate * LANES, total)


@helper
def _passes(table: Table, components: np.ndarray) -> bool:
    for constraint in range(len(table.limits)):
        size = 0.0
        for lane in range(table.bounds[constraint], table.bounds[constraint + 1]):
            size += float(components[lane]) ** 2
        if size > table.limits[constraint]:
            return False
    return True


@helper
def _arrange(arranged: Arrangements, picks: np.ndarray, candidate: int, cells: np.ndarray) -> None:
    for block in range(len(arranged.firsts)):
        start, size = arranged.starts[block], arranged.starts[block + 1] - arranged.starts[block]
        first = arranged.firsts[block] + picks[block // _BAND, candidate, block % _BAND] * size
        for place in range(size):
            cells[U64(arranged.units[U64(start + place)])] = arranged.cells[U64(first + place)]


@kernel
def _search(
    criterion: Criterion,
    sums: Sums,
    table: Table,
    arranged: Arrangements,
    batch: Batch,
    counter: Any,
    out: np.ndarray,
    most: int,
) -> tuple[int, int]:
    found = tried = 0
    while found < len(out) and tried < most:
        candidate = tried % _BATCH
        if not candidate:
            counter = draw_below(counter, table.choices, batch.flat_picks)
            _add_up(table, batch)
        tried += 1
        if _passes(table, batch.components[candidate]):
            _arrange(arranged, batch.picks, candidate, out[found])
            found += excess(criterion, sums, out[found], 0.0) == 0
    return found, tried
