"""The walk's steps: propose a swap within a block, and take it unless balance gets worse.

"Worse" is a larger excess over the limits. Outside the acceptable set that is a descent. Inside,
the excess is 0, so the same rule is a symmetric walk whose stationary law is uniform.
"""

from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem
from .exact import Criterion, Sums, excess, flatten, sparse_distance, sums_for
from .machine import U64, below, helper, kernel
from .vectors import LANES, add_scaled, add_squares, aligned, load, positive_sum, store, zeros

_LONGEST_LEAP = 16
# With discrete covariates many moves leave the excess as it is, and its last bits vary by processor.
# Such ties are always taken. An excess of 0 allows only 0, so the acceptable set stays exact.
_TIE = 1 + 1e-7


class Neighbours(NamedTuple):
    by_block: np.ndarray
    block_start: np.ndarray
    block_size: np.ndarray


class Lanes(NamedTuple):
    """The criterion with a lane for each contrast, so that one pass of vectors checks them all.

    A lane carries its contrast's first plain constraint. `others` lists the constraints left over.
    """

    contrasts: np.ndarray
    weights: np.ndarray
    negative_limits: np.ndarray
    others: np.ndarray


class Position(NamedTuple):
    """`imbalances` holds the current ones and a trial's, each as covariates by lanes."""

    sums: Sums
    imbalances: np.ndarray
    trial_cells: np.ndarray


class Swapper:
    def __init__(self, problem: Problem) -> None:
        layout, sizes = problem.layout, problem.layout.block_sizes
        self.relabels, self.criterion = layout.relabels, flatten(problem)
        arrays = layout.by_block, (sizes.cumsum() - sizes)[layout.blocks], sizes[layout.blocks]
        self.neighbours = Neighbours(*(array.astype(np.uint32) for array in arrays))
        contrasts, n_covariates = problem.contrasts_of_means, problem.balance.covariates.shape[1]
        plain = np.flatnonzero(~self.criterion.mixed)
        lanes, first = np.unique(self.criterion.reach[plain] - 1, return_index=True)
        weights, limits = np.zeros((n_covariates, contrasts.shape[1])), np.zeros(contrasts.shape[1])
        weights[:, lanes] = self.criterion.weights[plain[first], :n_covariates].T
        limits[lanes] = self.criterion.limits[plain[first]]
        others = np.setdiff1d(np.arange(len(self.criterion.limits)), plain[first])
        self.lanes = Lanes(aligned(contrasts), aligned(weights), aligned(-limits), others)
        self.step_nanoseconds = (
            40.0 + weights.size / 4 + np.diff(self.criterion.entry_bounds[self.criterion.bounds])[others].sum()
        )

    def step(self, cells: np.ndarray, counter: np.uint64, steps: int, stop_inside: bool) -> float:
        """Move `cells` in place, and return their excess over the limits."""
        position = Position(sums_for(self.criterion), aligned(np.zeros((2, *self.lanes.weights.shape))), cells.copy())
        return _step(
            self.criterion, self.lanes, self.neighbours, self.relabels, position, cells, counter, steps, stop_inside
        )


@helper
def _pair(counter: Any, neighbours: Neighbours) -> tuple[Any, Any, Any]:
    counter, first = below(counter, len(neighbours.by_block))
    counter, offset = below(counter, neighbours.block_size[first])
    return counter, first, U64(neighbours.by_block[neighbours.block_start[first] + offset])


@helper
def _propose_leap(
    counter: Any, neighbours: Neighbours, n_cells: int, relabels: bool, cells: np.ndarray, trial: np.ndarray
) -> Any:
    """Several swaps at once, which join parts of the acceptable set that single swaps cannot."""
    counter, one = below(counter, n_cells)
    counter, other = below(counter, n_cells)
    for unit in range(len(cells)):
        cell = cells[unit]
        if relabels and (cell == np.int64(one) or cell == np.int64(other)):
            cell = np.int64(one + other) - cell
        trial[unit] = cell
    counter, swaps = below(counter, _LONGEST_LEAP)
    for _ in range(swaps):
        counter, first, second = _pair(counter, neighbours)
        trial[first], trial[second] = trial[second], trial[first]
    return counter


@helper
def _try_swap(
    criterion: Criterion,
    lanes: Lanes,
    position: Position,
    now: int,
    cells: np.ndarray,
    first: Any,
    second: Any,
    allowed: float,
) -> float:
    """The excess after a swap, whose imbalances go to the spare half of `position.imbalances`."""
    imbalances, covariates = position.imbalances, criterion.covariates
    n_covariates, width = lanes.weights.shape
    source, target = U64(cells[first]), U64(cells[second])
    leaving, entering = position.sums.inverse_sizes[source], position.sums.inverse_sizes[target]
    current, trial, total = now * lanes.weights.size, (1 - now) * lanes.weights.size, 0.0
    for lane in range(0, width, LANES):
        change = add_scaled(zeros(), load(lanes.contrasts, np.int64(target) * width + lane), entering)
        change = add_scaled(change, load(lanes.contrasts, np.int64(source) * width + lane), -leaving)
        overshoots, offset = load(lanes.negative_limits, lane), lane
        for covariate in range(n_covariates):
            difference = covariates[first, covariate] - covariates[second, covariate]
            moved = add_scaled(load(imbalances, current + offset), change, difference)
            store(imbalances, trial + offset, moved)
            overshoots = add_squares(overshoots, moved, load(lanes.weights, offset))
            offset += width
        total += positive_sum(overshoots)
    for constraint in lanes.others:
        if total > allowed:
            break
        total += max(0.0, sparse_distance(criterion, constraint, imbalances[1 - now].T) - criterion.limits[constraint])
    return total


@kernel
def _step(
    criterion: Criterion,
    lanes: Lanes,
    neighbours: Neighbours,
    relabels: bool,
    position: Position,
    cells: np.ndarray,
    counter: Any,
    steps: int,
    stop_inside: bool,
) -> float:
    sums, imbalances, trial_cells = position
    current, now, stale = np.inf, 0, True
    for _ in range(steps):
        if stale:  # Starting from the cells also clears any rounding drift.
            current, stale = excess(criterion, sums, cells, np.inf), False
            for covariate in range(imbalances.shape[1]):
                for contrast in range(len(sums.imbalances)):
                    imbalances[now, covariate, contrast] = sums.imbalances[contrast, covariate]
        if stop_inside and current == 0:
            break
        # Leaps come at random, not in rotation, so that the walk stays reversible.
        counter, lot = below(counter, len(cells))
        if lot == 0:
            counter = _propose_leap(counter, neighbours, len(sums.totals), relabels, cells, trial_cells)
            total, stale = excess(criterion, sums, trial_cells, current * _TIE), True
            if total <= current * _TIE:
                current = total
                for unit in range(len(cells)):
                    cells[unit] = trial_cells[unit]
            continue
        counter, first, second = _pair(counter, neighbours)
        if cells[first] != cells[second]:
            total = _try_swap(criterion, lanes, position, now, cells, first, second, current * _TIE)
            if total <= current * _TIE:
                current, now = total, 1 - now
                cells[first], cells[second] = cells[second], cells[first]
    return current
