"""The reference sampler's rounding, compiled."""

import numpy as np

from ..problem import Layout
from ..rounding import cancel_cycles, to_round
from .machine import kernel

compiled_rounder = kernel(cancel_cycles, allocates=True)


def draw_tables(layout: Layout, bits: np.random.PCG64, count: int) -> np.ndarray:
    """What `count` calls of `draw_table` give."""
    parts, whole, *orders_and_coins = to_round(layout, bits, count)
    _round_each(parts, whole, *orders_and_coins)
    return layout.quotas[0] + parts[:, :-1] // whole


@kernel
def _round_each(
    parts: np.ndarray, whole: int, row_orders: np.ndarray, column_orders: np.ndarray, coins: np.ndarray
) -> None:
    for number in range(len(parts)):
        compiled_rounder(parts[number], whole, row_orders[number], column_orders[number], coins[number])
