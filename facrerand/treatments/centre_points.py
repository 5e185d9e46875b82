"""Centre points: runs at which the numeric factors are all at their midpoints. A design adds them to its cells.

In given data they must be recognised. One column with three evenly spaced values is just a dose. It takes two whose
middle values fall in the same rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from ..columns.factors import CENTRE, Factor
from ..columns.values import plain
from ..errors import FacrerandError
from .cells import Cells
from .refusals import Miscounted

# A typed midpoint may be rounded, by this share of the range.
_NEAR_THE_MIDDLE = 0.02


def with_centre(corners: Cells) -> Cells:
    """Factors with no midpoint keep their levels, and each combination of those gets a centre of its own."""
    has_centre = [factor.is_numeric and len(factor.levels) == 2 for factor in corners.factors]
    if not any(has_centre):
        raise FacrerandError(
            "Centre points need a factor with two numeric levels, and there is none. Give levels such as "
            "{'heat': (150, 200)}, or leave out center_points=."
        )
    factors = [_with_midpoint(factor) if has else factor for factor, has in zip(corners.factors, has_centre)]
    centres = np.where(has_centre, CENTRE, corners.codes)
    return Cells(tuple(factors), np.unique(np.vstack([corners.codes, centres]), axis=0))


def _with_midpoint(factor: Factor) -> Factor:
    if not np.isfinite(np.array(factor.levels, dtype=float)).all():
        raise FacrerandError(f"The levels of {factor.name!r} have no midpoint. Give finite ones.")
    # In decimals, so that 0.1 and 0.2 give 0.15 on the run sheet.
    middle = sum(Decimal(str(level)) for level in factor.levels) / Decimal(2)
    return replace(factor, centre=int(middle) if middle == int(middle) else float(middle))


def shares_with_centre(cells: Cells, counts: np.ndarray, centre_points: int, block_sizes: np.ndarray) -> np.ndarray:
    """Shares that give every block the same centre points. The corners divide the other units as `counts` do."""
    if np.ptp(block_sizes):
        raise FacrerandError("Centre points need blocks of one size. Make them equal, or leave out center_points=.")
    n_centres, n_blocks = int(cells.at_centre.sum()), len(block_sizes)
    if centre_points % (n_centres * n_blocks):
        over = [f"{n_blocks} blocks"] * (n_blocks > 1)
        over += [f"{n_centres} combinations of the factors that have no midpoint"] * (n_centres > 1)
        raise Miscounted(
            f"center_points={centre_points} cannot be spread evenly over the {' and the '.join(over)}, so it must be "
            f"a multiple of {n_centres * n_blocks}."
        )
    shares = np.full(len(cells), centre_points // n_centres * counts.sum(), dtype=np.int64)
    shares[~cells.at_centre] = counts * (block_sizes.sum() - centre_points)
    return shares // np.gcd.reduce(shares)


def centred_factors(frame: pd.DataFrame, names: Sequence[str]) -> dict[str, Factor]:
    """Those of `names` that have centre points. Any column of the frame may be the second witness."""
    middles = {name: _middle_rows(frame[name]) for name in names if name in frame}
    wanted = {name: rows for name, rows in middles.items() if rows is not None}
    if not wanted:
        return {}
    rows = next(iter(wanted.values()))
    corners = set()
    for _, values in frame.items():
        own = _middle_rows(values)
        if own is not None and np.array_equal(own, rows):
            # A column that only restates another, in other units, is no second witness.
            high = values.to_numpy()[~rows] == values.max()
            corners.add((high ^ high[0]).tobytes())
    if len(corners) < 2:
        return {}
    values = {
        name: [plain(each) for each in np.unique(frame[name])] for name in wanted if np.array_equal(wanted[name], rows)
    }
    return {name: Factor(name, (low, high), centre) for name, (low, centre, high) in values.items()}


def _middle_rows(values: pd.Series | pd.DataFrame) -> np.ndarray | None:
    if (
        not isinstance(values, pd.Series)
        or values.dtype.kind not in "iuf"
        or values.isna().any()
        or values.nunique() != 3
    ):
        return None
    low, middle, high = np.unique(values.to_numpy(dtype=float))
    return values.to_numpy() == middle if abs(2 * middle - low - high) <= 2 * _NEAR_THE_MIDDLE * (high - low) else None
