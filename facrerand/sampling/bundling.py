"""A large study's units in a few thousand bundles, which a test shuffles in their place.

The units that share a block and an observed cell are split at random into bundles of one size. Any left over make one
smaller bundle. A draw exchanges only bundles of the same block and size, so it keeps the number of units in each cell.
Every such arrangement would have led to these bundles with the same chance. Given the bundles, the observed assignment
is therefore one of their acceptable arrangements at random, and a test among those is exact.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..partitions import indicators, renumbered
from .chunks import Purpose, seed_for
from .problem import Balance, Layout, Problem

FEWEST_UNITS = 10_000
# The fewest bundles: in all, in a cell, in a cell of a block, and for each balanced covariate.
_IN_ALL, _IN_A_CELL, _IN_A_BLOCKS_CELL, _FOR_A_COVARIATE = 2_048, 64, 4, 20
# Leftover bundles cannot go to every cell. That may cost this share of a block's information.
_MOST_LOST = 0.01


@dataclass(frozen=True, eq=False)
class Bundles:
    """`problem` has the bundles for its units, and `cells` are their observed cells. They are in order of block.

    `signs` has a random one for each unit.
    """

    of_unit: np.ndarray
    signs: np.ndarray
    cells: np.ndarray
    problem: Problem


def bundle_sizes(problem: Problem) -> np.ndarray | None:
    """For each block, from the design alone. None unless one shuffle makes a draw, and bundles halve its work."""
    layout, balance = problem.layout, problem.balance
    is_one_shuffle = (type(problem), type(layout), type(balance)) == (Problem, Layout, Balance)
    if not is_one_shuffle or layout.fixed_table is None or layout.n_units < FEWEST_UNITS:
        return None
    table = layout.fixed_table
    wanted = max(_IN_ALL, _FOR_A_COVARIATE * balance.covariates.shape[1])
    largest = min(layout.n_units // wanted, _smallest(table.sum(axis=0)) // _IN_A_CELL)
    sizes = np.minimum(largest, _smallest(table) // _IN_A_BLOCKS_CELL).clip(min=1)
    unsettled = np.flatnonzero(sizes > 1)
    while len(unsettled):
        unsettled = unsettled[_lost_to_leftovers(table[unsettled], sizes[unsettled]) > _MOST_LOST]
        sizes[unsettled] -= 1
    n_bundles = np.ceil(table / sizes[:, None]).sum()
    return sizes if 2 * n_bundles <= layout.n_units else None


def _smallest(counts: np.ndarray) -> np.ndarray:
    return np.where(counts > 0, counts, counts.max()).min(axis=-1)


def _lost_to_leftovers(table: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each block, how well the size of a unit's bundle predicts its cell: R², averaged over the cells."""
    left, counts = table % sizes[:, None], table.clip(min=1)
    in_full = table - left
    kinds = left + sizes.max() * np.arange(len(table))[:, None]
    n_alike = np.bincount(kinds.ravel())[kinds]
    # The chance that two units whose bundles are alike share this cell, given that one of them has it.
    together = (left / n_alike + in_full**2 / in_full.sum(axis=1, keepdims=True)) / counts
    by_chance = table / table.sum(axis=1, keepdims=True)
    r_squared = (together - by_chance) / np.where(by_chance < 1, 1 - by_chance, np.inf)
    return r_squared.sum(axis=1) / np.count_nonzero(table, axis=1)


def bundled(problem: Problem, observed: np.ndarray, sizes: np.ndarray, seed: int) -> Bundles:
    layout, table = problem.layout, problem.layout.table_of(observed)
    n_full, left = (each.ravel() for each in np.divmod(table, sizes[:, None]))
    group_of_bundle = np.arange(table.size).repeat(n_full + (left > 0))
    blocks, cells = np.divmod(group_of_bundle, layout.n_cells)
    is_leftover = (np.diff(group_of_bundle, append=-1) != 0) & (left[group_of_bundle] > 0)
    lengths = np.where(is_leftover, left[group_of_bundle], sizes[blocks])

    random = np.random.default_rng(seed_for(seed, Purpose.BUNDLES))
    shuffled, signs = random.permutation(layout.n_units), random.choice(np.array([-1, 1], np.int8), layout.n_units)
    groups = (layout.blocks * layout.n_cells + observed).astype(np.min_scalar_type(table.size))
    of_unit = np.empty(layout.n_units, dtype=np.intp)
    of_unit[shuffled[np.argsort(groups[shuffled], kind="stable")]] = np.arange(len(cells)).repeat(lengths)

    own_layout = Layout(_exchangeable(blocks, lengths, cells), layout.shares).given_sizes_of(cells)
    # Any scale would do. At this one a cell's size is about its number of bundles, as the samplers expect.
    mean_length = lengths.mean()
    totals = indicators(of_unit).T @ problem.balance.covariates
    balance = replace(problem.balance, covariates=totals / mean_length, cell_sizes=table.sum(axis=0) / mean_length)
    return Bundles(of_unit, signs, cells.astype(layout.cell_type), Problem(own_layout, balance, problem.acceptance))


def _exchangeable(blocks: np.ndarray, lengths: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The groups within which bundles are shuffled. Those that cannot move are gathered by cell, to make few groups."""
    kinds = renumbered(blocks * (lengths.max() + 1) + lengths)
    return renumbered(np.where(np.bincount(kinds)[kinds] > 1, kinds, -1 - cells))
