"""Warn when block terms give an estimate that is not the average effect.

Least squares weights each block by how evenly it splits the treatments, and not by its size. With the same
shares in every block, or the same effect, that makes no difference. Otherwise it can make a large one. Shares that
differ only as coin flips do are no cause for a warning, as their weights have nothing to do with the effects.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..errors import counted, listing
from ..formulas.spelling import as_written
from ..inference.regression import Regression
from ..linear import centred
from .columns import Column
from .study import Study

# A shift of this many standard errors is worth a warning.
_NOTABLE = 0.5
_BY_CHANCE = 0.005
_MOST_ENTRIES = 50_000_000


def block_share_cautions(study: Study, columns: Sequence[Column], regression: Regression) -> list[str]:
    table = study.problem.layout.table_of(study.unit_cells)
    blocks, spelling = study.units.block_columns, study.formula.spelling
    crossed = {
        name for each in columns if each.levels for pick in each.picks for name in spelling.variables_in(pick.code)
    }
    count = regression.n_effects
    if crossed & set(blocks) or len(table) * count**2 > _MOST_ENTRIES or vary_by_chance(table, study.cells.codes):
        return []
    matrix, y = centred(regression.matrix(), regression.blocks), centred(regression.y[:, None], regression.blocks)[:, 0]
    inverse = np.linalg.inv(matrix.T @ matrix)
    pooled = inverse @ matrix.T @ y
    adjusted = y - matrix[:, count:] @ pooled[count:]
    grams, products, sizes = _by_block(matrix[:, :count], adjusted, regression.blocks)
    complete = np.linalg.eigvalsh(grams)[:, 0] > 1e-9
    if not complete.any():
        return []
    own = np.linalg.solve(grams[complete], products[complete, :, None])[:, :, 0]
    average = np.average(own, axis=0, weights=sizes[complete])
    errors = np.sqrt(inverse.diagonal()[:count] * np.mean((y - matrix @ pooled) ** 2))
    moved = np.flatnonzero(np.abs(average - pooled[:count]) > _NOTABLE * errors + 1e-9 * np.abs(y).max()).tolist()
    if not moved:
        return []
    shifts = (f"{columns[each].label} is {2 * pooled[each]:.3g} against {2 * average[each]:.3g}" for each in moved)
    by_block = "*".join(f"factor({as_written(name)})" for name in blocks)
    terms = (column.part.term for column in columns[:count] if column.effect)
    effects = dict.fromkeys(
        ":".join(spelling.restore(name) if name in term.curves else as_written(name) for name in term.factors)
        for term in terms
    )
    crossing = f"({' + '.join(effects)})" if len(effects) > 1 else next(iter(effects))
    lacking = (
        "" if complete.all() else f" First drop the {counted(int((~complete).sum()), 'block')} lacking a treatment."
    )
    return [
        f"The treatments' shares differ between blocks, so the estimates are not average effects: {listing(shifts, 3)} "
        f"with blocks weighted by size. For the average, add '+ {crossing}*{by_block}' to the formula." + lacking
    ]


def vary_by_chance(table: np.ndarray, cell_codes: np.ndarray) -> bool:
    """Whether chi-squared tests find the same chances in every block, for the cells and for each factor.

    Matched sets are too small to test one by one, so blocks of one size are also tested together.
    """
    if len(table) == 1:
        return True
    sizes = np.unique(table.sum(axis=1), return_inverse=True)[1]
    by_size = np.zeros((sizes.max() + 1, table.shape[1]))
    np.add.at(by_size, sizes, table)
    to_levels = [np.eye(codes.max() + 1)[codes] for codes in cell_codes.T]
    tables = [each for whole in (table, by_size) for each in (whole, *(whole @ levels for levels in to_levels))]
    return min(map(_chance_of_independence, tables)) > _BY_CHANCE / len(tables)


def _chance_of_independence(table: np.ndarray) -> float:
    table = table[:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    df = (len(table) - 1) * (table.shape[1] - 1)
    return float(special.chdtrc(df, ((table - expected) ** 2 / expected).sum())) if df else 1.0


def _by_block(matrix: np.ndarray, y: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's normal equations, and its size."""
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    grams = np.array([part.T @ part for part in np.split(matrix, starts[1:])])
    return grams, np.add.reduceat(matrix * y[:, None], starts), np.bincount(blocks)
