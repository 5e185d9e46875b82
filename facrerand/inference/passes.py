"""The two compiled passes over the rows that refit_by_cell.py makes for each draw.

The first sums by cell, which is enough to fit the model. The second finds each row's residuals, influence and
leverage, and adds up the sandwich variances. Both take a *span* of rows through all the draws while it is in cache.
Indices are unsigned where that spares numba its check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ..sampling.kernels.machine import U64, helper, kernel, summing_helper
from ..sampling.kernels.vectors import LANES, SQUARE, add_scaled, load, store, transpose_square, zeros
from .refit import LITTLE_ROOM

# A map's outputs are found this many at a time, and are padded to a multiple of it.
OUTPUTS_AT_ONCE = 4
_SPAN_OF_SUMS = 128


class Table(NamedTuple):
    """What no draw changes. A row of `values` holds `n_targets` targets and then the features.

    A row's *room* is one less its leverage, and `fixed_rooms` is that without the moving columns. Without blocks,
    `blocks` is empty.
    """

    values: np.ndarray
    n_targets: int
    fixed_rooms: np.ndarray
    blocks: np.ndarray
    block_basis: np.ndarray


class Maps(NamedTuple):
    """Each draw's fit. A row's features times `of_cells[draw, cell]`, less its block's part, give its *outputs*:
    its fitted targets, its influence on each estimate, and numbers whose squares add up to the room that it loses."""

    of_cells: np.ndarray
    of_blocks: np.ndarray


class Wanted(NamedTuple):
    """The first targets are the estimands' directions. A row of `outcomes` names two more: an outcome, and its base.

    A row of `joint` names two estimands, and the target whose residuals give their covariance. For classical errors
    the sums are `pooled`: every row has the same weight.
    """

    outcomes: np.ndarray
    joint: np.ndarray
    pooled: bool


class Tile(NamedTuple):
    """Scratch space, with a column for each of a few rows of one cell."""

    values: np.ndarray
    outputs: np.ndarray
    rooms: np.ndarray
    weights: np.ndarray


class Sandwiches(NamedTuple):
    """For each draw and estimand, sums over the rows of a squared influence over the room, times two residuals.

    With s for the direction's residual, `gamma` has s s, and `by_outcome` has y y, base base and base s.
    `cramped_rows` counts those with almost no room.
    """

    gamma: np.ndarray
    by_outcome: np.ndarray
    covariances: np.ndarray
    cramped_rows: np.ndarray


@kernel
def sum_by_cell(table: Table, cells: np.ndarray, first_multiplier: int, sums: np.ndarray) -> None:
    """For each draw, multiplier and cell, the sum of that multiplier times all the values."""
    n_draws, n_multipliers, n_cells, width = sums.shape
    for first in range(0, len(table.values), _SPAN_OF_SUMS):
        for draw in range(n_draws):
            for number in range(n_multipliers):
                for lane in range(0, width, LANES):
                    start = (draw * n_multipliers + number) * n_cells * width + lane
                    for row in range(U64(first), U64(min(first + _SPAN_OF_SUMS, len(table.values)))):
                        place = start + cells[draw, row] * width
                        values = load(table.values, np.int64(row) * width + lane)
                        multiplier = table.values[row, U64(first_multiplier + number)]
                        store(sums, place, add_scaled(load(sums, place), values, multiplier))


@kernel
def sum_by_block(table: Table, cells: np.ndarray, by_cell: np.ndarray, places: np.ndarray, sums: np.ndarray) -> None:
    """For each draw, block and column, the column's coordinate on that block. `places` has the columns' features."""
    for draw in range(len(cells)):
        for row in range(len(table.blocks)):
            cell, block = cells[draw, row], table.blocks[row]
            for column in range(len(places)):
                value = by_cell[cell, column] * table.values[row, places[column]]
                sums[draw, block, column] += table.block_basis[row] * value


@helper
def _gather(table: Table, rows: np.ndarray, n_values: int, tile: Tile) -> None:
    """Whole squares are moved, so this reads on past the last of the `rows`, where other rows' numbers lie."""
    for place in range(0, len(rows), SQUARE):
        for first in range(0, n_values, SQUARE):
            transpose_square(table.values, rows, place, first, tile.values)


@summing_helper
def _apply_map(matrix: np.ndarray, first_feature: int, size: int, tile: Tile) -> None:
    """A matrix product. At these sizes BLAS would spend as long again on rearranging its operands."""
    length = len(tile.rooms)
    for place in range(0, size, LANES):
        for output in range(0, matrix.shape[1], OUTPUTS_AT_ONCE):
            first = second = third = fourth = zeros()
            for feature in range(len(matrix)):
                values = load(tile.values, (first_feature + feature) * length + place)
                first = add_scaled(first, values, matrix[feature, U64(output)])
                second = add_scaled(second, values, matrix[feature, U64(output + 1)])
                third = add_scaled(third, values, matrix[feature, U64(output + 2)])
                fourth = add_scaled(fourth, values, matrix[feature, U64(output + 3)])
            store(tile.outputs, output * length + place, first)
            store(tile.outputs, (output + 1) * length + place, second)
            store(tile.outputs, (output + 2) * length + place, third)
            store(tile.outputs, (output + 3) * length + place, fourth)


@helper
def _complete(table: Table, of_blocks: np.ndarray, rows: np.ndarray, n_estimands: int, tile: Tile) -> None:
    """Turn fitted targets into residuals, whose signs cancel in the sums, and find the rooms."""
    outputs, length = tile.outputs, len(tile.rooms)
    for place in range(len(rows)):
        tile.rooms[place] = table.fixed_rooms[rows[place]]
    for place in range(len(rows) if len(table.blocks) else 0):
        block, basis = table.blocks[rows[place]], table.block_basis[rows[place]]
        for output in range(len(outputs)):
            outputs[output, place] -= basis * of_blocks[block, output]
    for target in range(table.n_targets):
        for offset in range(target * length, target * length + len(rows), LANES):
            store(outputs, offset, add_scaled(load(outputs, offset), load(tile.values, offset), -1.0))
    for output in range(U64(table.n_targets + n_estimands), U64(len(outputs))):
        for place in range(len(rows)):
            tile.rooms[place] -= outputs[output, place] * outputs[output, place]


@helper
def _weigh_equally(first_influence: int, n_estimands: int, tile: Tile) -> None:
    for place in range(len(tile.rooms)):
        tile.rooms[place] = 1
        for estimand in range(n_estimands):
            tile.outputs[first_influence + estimand, place] = 1


@summing_helper
def _add_up(wanted: Wanted, tile: Tile, first_influence: int, size: int, draw: int, out: Sandwiches) -> None:
    outputs, inverse_rooms, weights = tile.outputs, tile.rooms, tile.weights
    cramped = 0
    for place in range(size):
        cramped += tile.rooms[place] < LITTLE_ROOM
        inverse_rooms[place] = 1 / tile.rooms[place]
    out.cramped_rows[draw] += cramped
    for estimand in range(out.gamma.shape[1]):
        slopes, influence, gamma = outputs[estimand], outputs[first_influence + estimand], 0.0
        for place in range(size):
            weights[place] = influence[place] * influence[place] * inverse_rooms[place]
            gamma += weights[place] * slopes[place] * slopes[place]
        out.gamma[draw, estimand] += gamma
        for number in range(len(wanted.outcomes)):
            outcome, base = outputs[wanted.outcomes[number, 0]], outputs[wanted.outcomes[number, 1]]
            raw = alpha = beta = 0.0
            for place in range(size):
                raw += weights[place] * outcome[place] * outcome[place]
                alpha += weights[place] * base[place] * base[place]
                beta += weights[place] * base[place] * slopes[place]
            out.by_outcome[draw, number, 0, estimand] += raw
            out.by_outcome[draw, number, 1, estimand] += alpha
            out.by_outcome[draw, number, 2, estimand] += beta
    for number in range(len(wanted.joint)):
        one = outputs[first_influence + wanted.joint[number, 0]]
        other = outputs[first_influence + wanted.joint[number, 1]]
        residuals, covariance = outputs[wanted.joint[number, 2]], 0.0
        for place in range(size):
            covariance += one[place] * other[place] * residuals[place] * residuals[place] * inverse_rooms[place]
        out.covariances[draw, number] += covariance


@kernel
def sum_sandwiches(
    table: Table,
    maps: Maps,
    wanted: Wanted,
    cells: np.ndarray,
    members: np.ndarray,
    counts: np.ndarray,
    tile: Tile,
    out: Sandwiches,
) -> None:
    """`members` and `counts` are scratch space, to list a span's rows by cell."""
    (n_draws, n_rows), (n_cells, span), length = cells.shape, members.shape, len(tile.rooms)
    n_values, n_estimands = table.n_targets + maps.of_cells.shape[2], out.gamma.shape[1]
    for first in range(0, n_rows, span):
        for draw in range(n_draws):
            for row in range(U64(first), U64(min(first + span, n_rows))):
                cell = cells[draw, row]
                members[cell, counts[cell]] = row
                counts[cell] += 1
            for cell in range(n_cells):
                count, counts[cell] = np.int64(counts[cell]), 0
                for start in range(0, count, length):
                    rows = members[cell][start : min(start + length, count)]
                    _gather(table, rows, n_values, tile)
                    _apply_map(maps.of_cells[draw, cell], table.n_targets, len(rows), tile)
                    _complete(table, maps.of_blocks[draw], rows, n_estimands, tile)
                    if wanted.pooled:
                        _weigh_equally(table.n_targets, n_estimands, tile)
                    _add_up(wanted, tile, table.n_targets, len(rows), draw, out)
