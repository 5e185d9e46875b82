"""The two compiled passes over the rows that refit_by_cell.py makes for each draw.

The first sums by cell, which is enough to fit the model. The second finds each row's residuals, influence and
leverage, and adds up the sandwich variances. Both take a *span* of rows through all the draws while it is in cache.
Indices are unsigned where that spares numba its check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ..sampling.kernels.floats import SQUARE, WIDTH, load, transpose_square, zeros
from ..sampling.kernels.machine import U64, helper, kernel, no_unrolling
from ..sampling.kernels.vectors import store, sum_of_lanes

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


class Sandwiches(NamedTuple):
    """For each draw and estimand, sums over the rows of a squared influence over the room, times two residuals.

    With s for the direction's residual, `gamma` has s s, and `by_outcome` has y y, base base and base s.
    `crowding` is the sum of one over the squared rooms, which shows whether any row has almost none.
    """

    gamma: np.ndarray
    by_outcome: np.ndarray
    covariances: np.ndarray
    crowding: np.ndarray


@kernel
def sum_by_cell(table: Table, cells: np.ndarray, first_multiplier: int, sums: np.ndarray) -> None:
    """For each draw, multiplier and cell, the sum of that multiplier times all the values."""
    no_unrolling()
    n_draws, n_multipliers, n_cells, width = sums.shape
    for first in range(0, len(table.values), _SPAN_OF_SUMS):
        for draw in range(n_draws):
            for number in range(n_multipliers):
                for lane in range(0, width, WIDTH):
                    start = (draw * n_multipliers + number) * n_cells * width + lane
                    for row in range(U64(first), U64(min(first + _SPAN_OF_SUMS, len(table.values)))):
                        place = start + cells[draw, row] * width
                        values = load(table.values, np.int64(row) * width + lane)
                        multiplier = table.values[row, U64(first_multiplier + number)]
                        store(sums, place, load(sums, place) + values * multiplier)


@kernel
def sum_by_block(table: Table, cells: np.ndarray, by_cell: np.ndarray, places: np.ndarray, sums: np.ndarray) -> None:
    """For each draw, block and column, the column's coordinate on that block. `places` has the columns' features."""
    no_unrolling()
    for draw in range(len(cells)):
        for row in range(len(table.blocks)):
            cell, block = cells[draw, row], table.blocks[row]
            for column in range(len(places)):
                value = by_cell[cell, column] * table.values[row, places[column]]
                sums[draw, block, column] += table.block_basis[row] * value


@helper
def _gather(table: Table, rows: np.ndarray, n_values: int, tile: Tile) -> None:
    """Whole squares are moved, so this reads on past the last of the `rows`, where other rows' numbers lie."""
    no_unrolling()
    for place in range(0, len(rows), SQUARE):
        for first in range(0, n_values, SQUARE):
            transpose_square(table.values, rows, place, first, tile.values)


@helper
def _apply_map(matrix: np.ndarray, first_feature: int, size: int, tile: Tile) -> None:
    """A matrix product. At these sizes BLAS would spend as long again on rearranging its operands."""
    no_unrolling()
    length = len(tile.rooms)
    for place in range(0, size, WIDTH):
        for output in range(0, matrix.shape[1], OUTPUTS_AT_ONCE):
            first = second = third = fourth = zeros()
            for feature in range(len(matrix)):
                values = load(tile.values, (first_feature + feature) * length + place)
                first += values * matrix[feature, U64(output)]
                second += values * matrix[feature, U64(output + 1)]
                third += values * matrix[feature, U64(output + 2)]
                fourth += values * matrix[feature, U64(output + 3)]
            store(tile.outputs, output * length + place, first)
            store(tile.outputs, (output + 1) * length + place, second)
            store(tile.outputs, (output + 2) * length + place, third)
            store(tile.outputs, (output + 3) * length + place, fourth)


@helper
def _complete(
    table: Table, of_blocks: np.ndarray, rows: np.ndarray, n_estimands: int, pooled: bool, tile: Tile
) -> float:
    """Turn the fitted targets into residuals, and put one over each room in `tile.rooms`. Returns the crowding.

    If `pooled`, every row's room and influence are made 1.
    """
    no_unrolling()
    outputs, length, crowding = tile.outputs, len(tile.rooms), zeros()
    # Places past the last row get endless room, and so no weight.
    store(tile.rooms, (len(rows) - 1) // WIDTH * WIDTH, zeros() + np.inf)
    for place in range(len(rows)):
        tile.rooms[place] = 1 if pooled else table.fixed_rooms[rows[place]]
        for output in range(len(outputs) if len(table.blocks) else 0):
            outputs[output, place] -= table.block_basis[rows[place]] * of_blocks[table.blocks[rows[place]], output]
    for place in range(0, len(rows), WIDTH):
        for offset in range(place, table.n_targets * length, length):
            store(outputs, offset, load(tile.values, offset) - load(outputs, offset))
        rooms, ones = load(tile.rooms, place), zeros() + 1.0
        for output in range(table.n_targets + (0 if pooled else n_estimands), len(outputs)):
            if pooled:
                store(outputs, output * length + place, ones)
            else:
                rooms -= load(outputs, output * length + place) * load(outputs, output * length + place)
        store(tile.rooms, place, ones / rooms)
        crowding += load(tile.rooms, place) * load(tile.rooms, place)
    return sum_of_lanes(crowding)


@helper
def _add_up(wanted: Wanted, tile: Tile, first_influence: int, size: int, draw: int, out: Sandwiches) -> None:
    no_unrolling()
    outputs, inverse_rooms, length = tile.outputs, tile.rooms, len(tile.rooms)
    for estimand in range(out.gamma.shape[1]):
        gamma = zeros()
        for number in range(len(wanted.outcomes)):
            raw = alpha = beta = gamma = zeros()
            for place in range(0, size, WIDTH):
                influence = load(outputs, (first_influence + estimand) * length + place)
                weight = influence * influence * load(inverse_rooms, place)
                slope = load(outputs, estimand * length + place)
                outcome = load(outputs, wanted.outcomes[number, 0] * length + place)
                base = load(outputs, wanted.outcomes[number, 1] * length + place)
                raw += weight * outcome * outcome
                alpha += weight * base * base
                beta += weight * base * slope
                gamma += weight * slope * slope
            out.by_outcome[draw, number, 0, estimand] += sum_of_lanes(raw)
            out.by_outcome[draw, number, 1, estimand] += sum_of_lanes(alpha)
            out.by_outcome[draw, number, 2, estimand] += sum_of_lanes(beta)
        out.gamma[draw, estimand] += sum_of_lanes(gamma)
    for number in range(len(wanted.joint)):
        covariance = zeros()
        for place in range(0, size, WIDTH):
            one = load(outputs, (first_influence + wanted.joint[number, 0]) * length + place)
            other = load(outputs, (first_influence + wanted.joint[number, 1]) * length + place)
            residual = load(outputs, wanted.joint[number, 2] * length + place)
            covariance += one * other * load(inverse_rooms, place) * residual * residual
        out.covariances[draw, number] += sum_of_lanes(covariance)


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
    no_unrolling()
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
                    out.crowding[draw] += _complete(table, maps.of_blocks[draw], rows, n_estimands, wanted.pooled, tile)
                    _add_up(wanted, tile, table.n_targets, len(rows), draw, out)
