"""Warn when groups that the formula names may be different units under the same labels.

With people numbered 1 to 10 in each arm, `Error(id)` takes the two people called 1 for one block, and shuffles their
rows between the arms. The layout cannot show that mistake, but the outcomes can: rows of one id and arm are alike, and
rows of one id in different arms are not. The same comparison shows when people's effects differ.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..errors import listing
from ..formulas.spelling import as_written
from ..linear import centred, column_scales, orthonormal
from ..partitions import GroupTerms
from ..units.units import Groups, as_argument
from .names import PERSON_WORDS, named_like
from .study import Study

_BY_CHANCE = 0.005
_FEWEST_GROUPS = 3


class _Residual(NamedTuple):
    sum_sq: float
    df: int

    @property
    def mean_sq(self) -> float:
        return self.sum_sq / self.df

    def less(self, other: "_Residual") -> "_Residual":
        return _Residual(max(self.sum_sq - other.sum_sq, 0), self.df - other.df)

    def chance_against(self, error: "_Residual") -> float:
        """The p-value of this mean square's F test."""
        if min(self.df, error.df) < 1 or not error.sum_sq:
            return 1.0
        return float(special.fdtrc(self.df, error.df, self.mean_sq / error.mean_sq))


def restarting_id_cautions(study: Study, rows: np.ndarray, matrix: np.ndarray, y: np.ndarray) -> list[str]:
    """`rows` are the analysed rows of the study, for which `matrix` has the model's columns."""
    units, names = study.units, study.cells.names
    if units.cluster_column or study.mixed_clusters or units.people or set(units.plot_factors) == set(names):
        return []
    is_designed = study.assigned is not None and bool(units.block_columns)
    outermost = Groups(units.block_columns, units.blocks) if study.blocks_are_guessed or is_designed else None
    if not units.block_columns and len(units.plots) == 1 and study.plots_are_guessed:
        outermost = units.plots[0]
    if outermost is None or len(outermost) < _FEWEST_GROUPS:
        return []
    columns = outermost.columns
    # Blocks are usually wanted for themselves, and people for those whom they stand for.
    are_people = named_like(columns[-1], PERSON_WORDS)
    if is_designed and not are_people:
        return []
    blocks, cells = outermost.of_unit[units.of_row[rows]], study.unit_cells[units.of_row[rows]]
    # Each factor's levels, or else all the cells, may have numbers of their own.
    arms: dict[tuple[str, ...], np.ndarray] = {
        (name,): codes[cells] for name, codes in zip(names, study.cells.codes.T) if name not in units.plot_factors
    }
    if not units.plots:
        arms[tuple(names)] = cells
    if units.crossed:
        crossed = GroupTerms.of([each.of_unit[units.of_row[rows]] for each in units.crossed])
        matrix, y = crossed.removed_from(matrix), crossed.removed_from(y[:, None])[:, 0]
    overall, within_blocks = _residual(matrix, y, np.zeros_like(blocks)), _residual(matrix, y, blocks)
    found = []
    for factors, codes in arms.items():
        within_groups = _residual(matrix, y, blocks * len(study.cells) + codes)
        among_groups = within_blocks.less(within_groups)
        chance = among_groups.chance_against(within_groups)
        blocks_are_alike = overall.less(within_blocks).chance_against(among_groups) < _BY_CHANCE / 5
        if chance < _BY_CHANCE / len(arms) and (are_people or (units.block_columns and not blocks_are_alike)):
            found.append((blocks_are_alike, chance, within_groups.mean_sq, factors))
    if not found:
        return []
    blocks_are_alike, *_, factors = min(found)
    block = ":".join(columns)
    within = "*".join(as_written(name) for name in names if name not in units.plot_factors)
    repeated = f"write Error({':'.join(map(as_written, columns))}/({within}))"
    if blocks_are_alike or is_designed or not units.block_columns:
        return [
            f"The effect of {listing(factors)} differs between the groups of {block}, so these errors hold for those "
            f"groups alone, and are too small for others. To generalize to other such people, {repeated}."
        ]
    role = "clusters" if len(factors) == len(names) else "whole_plots"
    return [
        f"Each {block} is taken as a block, but its rows are alike only within a level of {listing(factors)}, so "
        f"p-values may be far too small. If the labels of {block} start again at each level, take it out of the "
        f"formula and pass {role}={[*factors, *units.block_columns]!r}. If rows were randomized one by one within it, "
        f"pass blocks={as_argument(units.block_columns)!r}. If they are repeated measures whose effects differ between "
        f"groups, {repeated}."
    ]


def _residual(matrix: np.ndarray, y: np.ndarray, groups: np.ndarray) -> _Residual:
    """What is left of the outcome beside the columns and a term for each group."""
    labels, groups = np.unique(groups, return_inverse=True)
    basis = orthonormal(centred(matrix, groups) / column_scales(matrix))[0]
    within = centred(y[:, None] / np.abs(y).max(), groups)[:, 0]
    left = within - basis @ (basis.T @ within)
    return _Residual(float(left @ left), len(y) - len(labels) - basis.shape[1])
