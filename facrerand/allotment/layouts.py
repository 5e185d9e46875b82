"""From the stages in which factors go to units to the arrays that the samplers shuffle."""

import numpy as np

from ..partitions import count, crossing, firsts, renumbered
from ..sampling.problem import Layout
from ..sampling.squares import SquareLayout
from ..sampling.staged import StagedLayout
from ..treatments.cells import Cells
from ..units.stages import Stage, cells_of_stages, stages_of
from ..units.units import Units


def staged_layout(cells: Cells, units: Units, shares: np.ndarray) -> StagedLayout:
    """`cells` must hold every way to join the stages' combinations. Each stage gets its margin of the `shares`."""
    stages = stages_of(units, cells.names)
    cell_of = cells_of_stages(cells, stages)[1]
    layouts = []
    for axis, stage in enumerate(stages):
        margin = np.moveaxis(shares[cell_of], axis, 0).reshape(cell_of.shape[axis], -1).sum(axis=1)
        layouts.append(_stage_layout(stage, margin // np.gcd.reduce(margin), units))
    groups = tuple(stage.to for stage in stages)
    return StagedLayout(units.blocks, shares, stages=tuple(layouts), groups=groups, cell_of=cell_of)


def _stage_layout(stage: Stage, shares: np.ndarray, units: Units) -> Layout:
    blocks = renumbered(stage.within[firsts(stage.to)])
    if stage.plots is None and len(units.crossed) == 1 and is_a_grid(blocks, units.crossed[0].of_unit):
        return SquareLayout(blocks, shares, columns=units.crossed[0].of_unit)
    return Layout(blocks, shares)


def is_a_grid(rows: np.ndarray, columns: np.ndarray) -> bool:
    """Whether every row meets every column in exactly one unit."""
    return count(crossing(rows, columns)) == len(rows) == count(rows) * count(columns)
