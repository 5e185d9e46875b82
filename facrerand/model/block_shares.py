"""Warn when block terms give an estimate that is not the average effect.

Least squares weights each block by how evenly it splits the treatments, and not by its size. With the same
shares in every block, or the same effect, that makes no difference. Otherwise it can make a large one.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import counted, listing
from ..inference.regression import Regression
from ..linear import centred
from .columns import Column
from .study import Study

# A shift of this many standard errors is worth a warning.
_NOTABLE = 0.5
_MOST_ENTRIES = 50_000_000


def block_share_cautions(study: Study, columns: Sequence[Column], regression: Regression) -> list[str]:
    table = study.problem.layout.table_of(study.unit_cells)
    quotas = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    blocks, spelling = study.units.block_columns, study.formula.spelling
    crossed = {
        name for each in columns if each.levels for pick in each.picks for name in spelling.variables_in(pick.code)
    }
    count = regression.n_effects
    if np.abs(table - quotas).max() < 1 + 1e-9 or crossed & set(blocks) or len(table) * count**2 > _MOST_ENTRIES:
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
    by_block = "*".join(f"factor({_written(name)})" for name in blocks)
    effects = dict.fromkeys(":".join(map(_written, column.effect)) for column in columns[:count] if column.effect)
    crossing = f"({' + '.join(effects)})" if len(effects) > 1 else next(iter(effects))
    lacking = (
        "" if complete.all() else f" First drop the {counted(int((~complete).sum()), 'block')} lacking a treatment."
    )
    return [
        f"The treatments' shares differ between blocks, so the estimates are not average effects: {listing(shifts, 3)} "
        f"with blocks weighted by size. For the average, add '+ {crossing}*{by_block}' to the formula." + lacking
    ]


def _by_block(matrix: np.ndarray, y: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's normal equations, and its size."""
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    grams = np.array([part.T @ part for part in np.split(matrix, starts[1:])])
    return grams, np.add.reduceat(matrix * y[:, None], starts), np.bincount(blocks)


def _written(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"
