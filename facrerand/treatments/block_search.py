"""The search for the columns that blocks should take from a regular two-level design.

Blocks take q independent columns and all their products. Each column has a row of *harms*, the worst kind first.
A choice's harm is the sum of its columns' rows, and two choices are compared at the first entry that differs:

1. main effects;
2. the formula's effects, by how often earlier replicates have lost them, the most often first;
3. the formula's effects, by order, the lowest first;
4. any column, by how often earlier replicates have lost it;
5. all effects, aliases included, by order.

Up to 256 runs every choice is tried. Beyond that a local search takes over, which may miss the best. Both use
integers and a fixed number of steps. They decide which design a user gets: once released, they must not change.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .catalogue import FRACTIONS
from .separation import catalogued_columns
from .words import effect_counts

_MOST_RUNS_TRIED_IN_FULL = 256
_STARTS = 24
# Past so many replicates the choices repeat. Small designs are quick to search, and get more.
_SMALL_RUNS = 128
_DISTINCT_REPLICATES_SMALL = 128
_DISTINCT_REPLICATES_LARGE = 8


def least_harmful(
    columns: Sequence[int], wanted: Sequence[tuple[int, int]], n_words: int, replicates: int
) -> tuple[list[list[int]], bool]:
    """The columns to lose in each replicate, given those before it, and whether every choice was tried.

    `columns` are the factors'. `wanted` has the column and the order of each of the formula's effects. If there are
    fewer choices than replicates, use them in rotation.
    """
    n_base = max(columns).bit_length()
    runs = 1 << n_base
    by_order = effect_counts(columns, runs, len(columns))[:, 1:]
    wanted_by_order = np.zeros_like(by_order)
    for column, order in wanted:
        if order > 1:
            wanted_by_order[column, order - 1] += 1
    is_wanted = wanted_by_order.any(axis=1) | (by_order[:, 0] > 0)

    candidates = _all_choices(n_base, n_words) if runs <= _MOST_RUNS_TRIED_IN_FULL else None
    times_lost = np.zeros(runs, dtype=np.int64)
    choices = []
    for _ in range(min(replicates, _DISTINCT_REPLICATES_SMALL if runs <= _SMALL_RUNS else _DISTINCT_REPLICATES_LARGE)):
        repeats = times_lost[:, None] == np.unique(times_lost[times_lost > 0])[::-1]
        harms = np.hstack([by_order[:, :1], repeats & is_wanted[:, None], wanted_by_order, repeats, by_order[:, 1:]])
        harms = harms[:, harms.any(axis=0)]
        lost = _local_search(harms, n_base, n_words) if candidates is None else _best_of(candidates, harms)
        times_lost[lost] += 1
        choices.append(lost.tolist())
    return choices, candidates is not None


def _best_of(candidates: np.ndarray, harms: np.ndarray) -> np.ndarray:
    for harm in harms.T:
        totals = harm[candidates].sum(axis=1)
        candidates = candidates[totals == totals.min()]
    return candidates[0]


def _all_choices(n_base: int, n_words: int) -> np.ndarray:
    """A row for each way to block, holding the columns that it loses.

    Each way has just one set of words in which no word holds the last base factor of another (echelon form).
    """
    choices = []
    for last_bits in itertools.combinations(range(n_base), n_words):
        taken = sum(1 << bit for bit in last_bits)
        options = [[1 << bit | rest for rest in range(1 << bit) if not rest & taken] for bit in last_bits]
        words = np.array(list(itertools.product(*options)), dtype=np.int16)
        choices.append(_products(words)[:, 1:])
    return np.vstack(choices)


def _products(columns: np.ndarray) -> np.ndarray:
    """Along the last axis, entry i is the product of the columns that the bits of i select."""
    products = np.zeros((*columns.shape[:-1], 1), dtype=columns.dtype)
    for place in range(columns.shape[-1]):
        products = np.concatenate([products, products ^ columns[..., place, None]], axis=-1)
    return products


def _local_search(harms: np.ndarray, n_base: int, n_words: int) -> np.ndarray:
    """Good columns to lose, found by designing a single block.

    A block is itself a fraction, in which each base factor has a column, and its words are what is lost. So we
    start from some such fractions, and move one factor at a time to its best column.
    """
    size = 1 << (n_base - n_words)
    # RandomState gives the same numbers under every NumPy.
    starts = list(np.random.RandomState(0).randint(1, size, (_STARTS, n_base), dtype=np.int64))
    if n_base in FRACTIONS.get(size, {}):
        starts.insert(0, np.array(catalogued_columns(size, n_base)))
    return _best_of(np.array([_descend(start, harms, size) for start in starts]), harms)


def _descend(block: np.ndarray, harms: np.ndarray, size: int) -> np.ndarray:
    """Improve a block until no single move helps, and give the columns that it loses.

    A block that repeats runs can always be improved, so the last one has `size` distinct runs.
    """
    effects = np.arange(len(harms))
    moved = True
    while moved:
        moved = False
        for factor in range(len(block)):
            # An effect with this factor is lost if the factor takes the column of the rest of that effect.
            own = effects[effects >> factor & 1 == 1]
            rest = _products(block)[own] ^ block[factor]
            by_column = np.argsort(rest, kind="stable")
            reached, first = np.unique(rest[by_column], return_index=True)
            totals = np.zeros((size, harms.shape[1]), dtype=np.int64)
            totals[reached] = np.add.reduceat(harms[own[by_column]], first)
            best = _best_of(np.arange(size)[:, None], totals)[0]
            if totals[best].tolist() < totals[block[factor]].tolist():
                block[factor], moved = best, True
    return np.flatnonzero(_products(block) == 0)[1:]
