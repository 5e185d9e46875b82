"""Unbiased controlled rounding: which cells get each block's leftover units.

Every count, and every cell's total, ends as the floor or the ceiling of its quota and equals the
quota on average. The code is plain loops on integers, so the reference sampler runs it as it
stands and the compiled samplers run it through numba. It is part of the frozen stream.
"""

from collections.abc import Callable

import numpy as np

from .problem import Layout

Rounder = Callable[[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray], None]


def cancel_cycles(
    parts: np.ndarray, whole: int, row_order: np.ndarray, column_orders: np.ndarray, coins: np.ndarray
) -> None:
    """Move every entry of `parts` to 0 or `whole`, keeping all row and column sums.

    Those sums are multiples of `whole`, so no open entry is alone in its row or column, and a path
    through open entries must close. Shifting a cycle up and down in turn settles at least one.
    """
    n_rows, n_columns = parts.shape
    # Rows are nodes 0..n_rows-1 and columns follow; a path alternates between the two.
    path = np.empty(n_rows + n_columns + 1, dtype=np.int64)
    place = np.full(n_rows + n_columns, -1, dtype=np.int64)
    # A path leaves a node by the first open entry in that node's order, or by the second if it came by the
    # first. A settled entry never opens again, so the search for each goes on from where it last ended.
    searched = np.zeros((n_rows + n_columns, 2), dtype=np.int64)
    first = flips = 0
    while first < n_rows:
        node, previous, length = row_order[first], -1, 0
        while node >= 0 and place[node] < 0:
            path[length], place[node] = node, length
            length += 1
            following, start = -1, 0
            size = n_columns if node < n_rows else n_rows
            for rank in range(2):
                turn = max(searched[node, rank], start)
                while turn < size:
                    row = node if node < n_rows else row_order[turn]
                    column = column_orders[node, turn] if node < n_rows else node - n_rows
                    if 0 < parts[row, column] < whole:
                        break
                    turn += 1
                searched[node, rank], start = turn, turn + 1
                if turn >= size:
                    break
                neighbour = n_rows + column if node < n_rows else row
                if neighbour != previous:
                    following = neighbour
                    break
            previous, node = node, following
        if node < 0:
            first += 1
        else:
            path[length] = node
            up = down = whole
            for step in range(place[node], length):
                part = parts[path[step + step % 2], path[step + 1 - step % 2] - n_rows]
                room = part if step % 2 else whole - part
                up, down = min(up, room), min(down, whole - room)
            shift = up if coins[flips] % (up + down) < down else -down
            flips += 1
            for step in range(place[node], length):
                parts[path[step + step % 2], path[step + 1 - step % 2] - n_rows] += -shift if step % 2 else shift
        for step in range(length):
            place[path[step]] = -1


def draw_table(layout: Layout, bits: np.random.PCG64, rounder: Rounder = cancel_cycles) -> np.ndarray:
    if layout.table is not None:
        return layout.table
    parts, whole, *orders_and_coins = to_round(layout, bits, 1)
    rounder(parts[0], whole, *(each[0] for each in orders_and_coins))
    return layout.quotas[0] + parts[0, :-1] // whole


def to_round(
    layout: Layout, bits: np.random.PCG64, count: int
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray]:
    """A rounder's arguments for the next `count` tables, stacked."""
    remainders, whole = layout.quotas[1], int(layout.shares.sum())
    # A spare row takes up what each cell's total lacks of a whole number.
    parts = np.vstack([remainders, -remainders.sum(axis=0) % whole])
    words = bits.random_raw((count, len(parts) + 2 * parts.size))
    for_rows, for_columns, for_coins = np.split(words, [len(parts), len(parts) + parts.size], axis=1)
    row_orders = np.argsort(for_rows, kind="stable")
    column_orders = np.argsort(for_columns.reshape(count, *parts.shape), kind="stable")
    coins = (for_coins >> np.uint64(1)).astype(np.int64)
    return np.tile(parts, (count, 1, 1)), whole, row_orders, column_orders, coins
