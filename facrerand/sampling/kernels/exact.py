"""The criterion in float64. Screens may turn a candidate away, but only `excess` accepts one."""

from typing import NamedTuple

import numpy as np

from ..problem import SLACK, Problem
from .machine import helper
from .vectors import LANES, add_scaled, add_squares, aligned, load, positive_sum, store, zeros


class Criterion(NamedTuple):
    """A `Balance` as flat arrays, with covariates padded to whole vectors.

    Constraint c reads the first `reach[c]` contrasts. Most are a sum of squares of one contrast's
    imbalances, with `weights[c]`; the `mixed` ones go through the sparse entries of the mixing matrix.
    """

    covariates: np.ndarray
    contrasts: np.ndarray
    limits: np.ndarray
    reach: np.ndarray
    mixed: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray
    entry_bounds: np.ndarray
    entry_contrast: np.ndarray
    entry_covariate: np.ndarray
    entry_weight: np.ndarray


class Sums(NamedTuple):
    """`totals` has a row for each column of the table of counts, which `cell_of_row` maps to a cell."""

    totals: np.ndarray
    inverse_sizes: np.ndarray
    cell_of_row: np.ndarray
    imbalances: np.ndarray


def flatten(problem: Problem) -> Criterion:
    balance = problem.balance
    mixing, n_covariates = balance.mixing, balance.covariates.shape[1]
    contrast, covariate = np.divmod(mixing.indices, max(1, n_covariates))
    reach = np.zeros(len(balance.thresholds), dtype=np.int64)
    mixed, weights = np.zeros(len(reach), dtype=bool), np.zeros((len(reach), n_covariates))
    for constraint, (start, end) in enumerate(zip(balance.bounds, balance.bounds[1:])):
        entries = slice(mixing.indptr[start], mixing.indptr[end])
        reach[constraint] = contrast[entries].max() + 1
        mixed[constraint] = np.ptp(contrast[entries]) or len(contrast[entries]) > end - start
        np.add.at(weights[constraint], covariate[entries], mixing.data[entries] ** 2)
    # Unsigned indices spare numba its check for negative ones.
    indices = (each.astype(np.uint32) for each in (balance.bounds, mixing.indptr, contrast, covariate))
    return Criterion._make(
        [
            aligned(balance.covariates),
            np.array(problem.contrasts_of_means.T, order="C"),
            balance.thresholds * SLACK,
            reach,
            mixed,
            aligned(weights),
            *indices,
            mixing.data.astype(float),
        ]
    )


def sums_for(criterion: Criterion) -> Sums:
    (n_contrasts, n_cells), width = criterion.contrasts.shape, criterion.covariates.shape[1]
    totals, imbalances = (aligned(np.zeros((rows, width))) for rows in (n_cells, n_contrasts))
    return Sums(totals, np.zeros(n_cells), np.arange(n_cells, dtype=np.uint32), imbalances)


@helper
def sparse_distance(criterion: Criterion, constraint: int, imbalances: np.ndarray) -> float:
    total = 0.0
    for row in range(criterion.bounds[constraint], criterion.bounds[constraint + 1]):
        value = 0.0
        for entry in range(criterion.entry_bounds[row], criterion.entry_bounds[row + 1]):
            imbalance = imbalances[criterion.entry_contrast[entry], criterion.entry_covariate[entry]]
            value += criterion.entry_weight[entry] * imbalance
        total += value * value
    return total


@helper
def _distance(criterion: Criterion, constraint: int, imbalances: np.ndarray) -> float:
    if criterion.mixed[constraint]:
        return sparse_distance(criterion, constraint, imbalances)
    squares, width = zeros(), imbalances.shape[1]
    start = (criterion.reach[constraint] - 1) * width
    for lane in range(0, width, LANES):
        weights = load(criterion.weights, constraint * width + lane)
        squares = add_squares(squares, load(imbalances, start + lane), weights)
    return positive_sum(squares)


@helper
def overshoot(criterion: Criterion, sums: Sums, limits: np.ndarray, allowed: float) -> float:
    """By how much the distances pass their limits, in all. It stops early once that is over `allowed`."""
    n_cells, width = sums.totals.shape
    total, ready = 0.0, 0
    for constraint in range(len(limits)):
        while ready < criterion.reach[constraint]:
            for lane in range(0, width, LANES):
                imbalance = zeros()
                for row in range(n_cells):
                    weight = criterion.contrasts[ready, sums.cell_of_row[row]] * sums.inverse_sizes[row]
                    imbalance = add_scaled(imbalance, load(sums.totals, row * width + lane), weight)
                store(sums.imbalances, ready * width + lane, imbalance)
            ready += 1
        total += max(0.0, _distance(criterion, constraint, sums.imbalances) - limits[constraint])
        if total > allowed:
            break
    return total


@helper
def excess(criterion: Criterion, sums: Sums, cells: np.ndarray, allowed: float) -> float:
    """The overshoot of an assignment: 0 means acceptable. Fills `sums`."""
    totals, width = sums.totals, sums.totals.shape[1]
    for offset in range(0, totals.size, LANES):
        store(totals, offset, zeros())
    for cell in range(len(totals)):
        sums.inverse_sizes[cell] = 0
    for unit in range(len(cells)):
        sums.inverse_sizes[np.uint64(cells[unit])] += 1
    for cell in range(len(totals)):
        sums.inverse_sizes[cell] = 1 / sums.inverse_sizes[cell]
    for lane in range(0, width, LANES):
        for unit in range(len(cells)):
            offset = cells[unit] * width + lane
            store(
                totals, offset, add_scaled(load(totals, offset), load(criterion.covariates, unit * width + lane), 1.0)
            )
    return overshoot(criterion, sums, criterion.limits, allowed)
