"""From `sizes=` to whole-number shares of the cells."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import is_number
from ..errors import MORE_TO_COME, FacrerandError, counted
from .cells import Cells, has_fractions

# Divisible by 1 to 16, so that thirds and sevenths stay exact.
_PARTS_OF_A_UNIT = 720_720
_UNITS_TO_COME = 100_000
_RATIO = re.compile(r"\s*\d+\s*(:\s*\d+\s*)+")


def cell_shares(sizes: Any, cells: Cells, n_units: int | None, noun: str) -> np.ndarray:
    """`n_units` is None where the study is yet to grow. A cell that is left empty has a share of zero."""
    is_open, n_units = n_units is None, n_units or _UNITS_TO_COME
    if n_units < len(cells) and sizes is None:
        fix = f"Add {noun}s, or " + ("drop a factor" if cells.is_full else "run a smaller fraction")
        if cells.is_full and has_fractions(cells.factors):
            fix = f"Add {noun}s, drop a factor, or run a fraction with generators="
        raise FacrerandError(
            f"There are fewer {noun}s than cells: {counted(n_units, noun)} for {len(cells):,} treatment "
            f"combinations. {fix}. {MORE_TO_COME}"
        )
    if sizes is None:
        return np.ones(len(cells), dtype=np.int64)
    values = _in_cell_order(sizes, cells, n_units)
    if (
        len(values) != len(cells)
        or not all(is_number(value) and 0 <= value < np.inf for value in values)
        or not any(values)
    ):
        raise FacrerandError(
            f"sizes must give a count or proportion for each of the {len(cells)} cells, in the "
            f"order of design.cells or as a mapping from tuples of levels; got {sizes!r:.120}."
        )
    given = np.array(values, dtype=float)
    are_whole = not (given % 1).any() and given.sum() <= n_units
    # Counts that were added up wrongly must not pass for a ratio, so a ratio is small and in its lowest terms.
    is_ratio = are_whole and 2 * given.sum() <= n_units and np.gcd.reduce(given.astype(np.int64)) == 1
    if is_ratio or (are_whole and is_open):
        return given.astype(np.int64) // np.gcd.reduce(given.astype(np.int64))
    are_counts = are_whole and given.sum() == n_units
    if not are_counts and abs(given.sum() - 1) > 1e-6:
        counts = f"counts that sum to the {counted(n_units, noun)}, " * (not is_open)
        raise FacrerandError(
            f"sizes sum to {given.sum():g}. Give {counts}proportions that sum to 1, or a ratio in its lowest terms, "
            "such as [1, 2]."
        )
    shares = np.rint(given / given.sum() * n_units * _PARTS_OF_A_UNIT).astype(np.int64)
    is_too_small = (shares < _PARTS_OF_A_UNIT) & (given > 0)
    if is_too_small.any():
        raise FacrerandError(
            f"sizes leave less than one {noun} for the cell {cells.describe(int(is_too_small.argmax()))}. "
            f"Raise its share or add {noun}s."
        )
    if np.ptp(shares[given > 0]):
        shares[np.where(given > 0, shares % _PARTS_OF_A_UNIT, -1).argmax()] += n_units * _PARTS_OF_A_UNIT - shares.sum()
    return shares // np.gcd.reduce(shares)


def _in_cell_order(sizes: Any, cells: Cells, n_units: int) -> list[Any]:
    if isinstance(sizes, str) and _RATIO.fullmatch(sizes):
        return [int(part) for part in sizes.split(":")]
    if isinstance(sizes, pd.Series) and not isinstance(sizes.index, pd.RangeIndex):
        # A labelled Series, as value_counts() gives, is a mapping and may be in any order.
        if sizes.index.nlevels > 1 and set(sizes.index.names) == set(cells.names):
            sizes = sizes.reorder_levels(cells.names)
        sizes = sizes.to_dict()
    if not isinstance(sizes, Mapping):
        return list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, set) else []
    position = {tuple(codes): cell for cell, codes in enumerate(cells.codes.tolist())}
    values: dict[int, Any] = {}
    for key, size in sizes.items():
        levels = key if isinstance(key, tuple) else (key,)
        cell = position.get(tuple(factor.level_number(level) for factor, level in zip(cells.factors, levels)))
        if cell is None or len(levels) != len(cells.factors) or cell in values:
            example = tuple(factor.levels[code] for factor, code in zip(cells.factors, cells.codes[0]))
            raise FacrerandError(
                f"sizes has the key {key!r}, which is not a cell, or names one twice. Keys are levels of "
                f"({', '.join(cells.names)}), such as {example!r}."
            )
        values[cell] = size
    # A cell may be left out only if the others account for every unit, or it could be an oversight.
    is_whole = all(map(is_number, values.values())) and np.isclose(sum(values.values()), [1, n_units]).any()
    for cell in range(len(cells)):
        if cell not in values and not is_whole:
            raise FacrerandError(
                f"sizes has nothing for the cell {cells.describe(cell)}. Give every cell a size, which may be 0."
            )
    return [values.get(cell, 0) for cell in range(len(cells))]
