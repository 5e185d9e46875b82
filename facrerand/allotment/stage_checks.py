"""Whether a design's stages can each be randomized, and leave its effects in strata of their own."""

import itertools
import math

import numpy as np

from ..errors import FacrerandError, counted, listing
from ..partitions import count, crossing, firsts, lies_within, linked
from ..sampling.problem import Layout
from ..sampling.squares import SquareLayout
from ..sampling.staged import StagedLayout
from ..treatments.cells import Cells
from ..units.stages import Stage, cells_of_stages, stages_of
from ..units.units import Groups, Units
from .layouts import staged_layout


def require_workable_stages(cells: Cells, units: Units, shares: np.ndarray, by_count: bool) -> None:
    stages = stages_of(units, cells.names)
    if len(cells_of_stages(cells, stages)[0]) != len(cells):
        raise FacrerandError(
            "This fraction ties subplot factors to whole-plot factors, and such a split plot is not supported. Write "
            "generators= that each use, on both sides, only whole-plot factors or only the others, or run the full "
            "factorial. Either way, leave out runs= and resolution=."
        )
    for one, other in itertools.combinations(units.plots, 2):
        _require_nested_or_crossed(one, other)
    layout = staged_layout(cells, units, shares)
    _require_independent_shares(layout)
    if units.crossed:
        _require_square(units, layout.stages[-1])
    elif by_count:
        _require_whole_replicates(units, layout)
    for stage, own in zip(stages, layout.stages):
        _require_choice(stage, own, units)


def stage_cautions(units: Units) -> list[str]:
    """Rooms numbered 1, 2, 3 in every school look just like strips that run across the schools."""
    return [
        f"The groups of {one.name} and {other.name} cross, as the strips of one field do. {_if_nested(one, other)}"
        for one, other in itertools.combinations(units.plots, 2)
        if _cross(one, other) and not units.block_columns
    ]


def _cross(one: Groups, other: Groups) -> bool:
    return not lies_within(one.of_unit, other.of_unit) and not lies_within(other.of_unit, one.of_unit)


def _if_nested(one: Groups, other: Groups) -> str:
    both = (*one.columns, *other.columns)
    return f"If one's labels only start again in each of the other, write its key in whole_plots= as {both!r}."


def _require_nested_or_crossed(one: Groups, other: Groups) -> None:
    if len(one) == len(other) and not _cross(one, other):
        raise FacrerandError(f"{one.name} and {other.name} are the same groups. Give all their factors to one of them.")
    fields = linked(one.of_unit, other.of_unit)
    sides = [np.bincount(fields[firsts(each.of_unit)]) for each in (one, other)]
    if count(crossing(one.of_unit, other.of_unit)) != sides[0] @ sides[1]:
        raise FacrerandError(
            f"The groups of {one.name} and {other.name} overlap, but neither nest nor all meet one another, so their "
            f"effects cannot be kept apart. {_if_nested(one, other)}"
        )


def _require_independent_shares(layout: StagedLayout) -> None:
    product = math.prod(np.ix_(*(stage.shares / stage.shares.sum() for stage in layout.stages)), start=np.ones(1))
    if not np.allclose(layout.shares[layout.cell_of] / layout.shares.sum(), product, atol=0, rtol=1e-5):
        raise FacrerandError(
            "With whole plots, each stage is shuffled by itself, so sizes= must give the subplot factors the same "
            "proportions at every level of the whole-plot factors. Make each size a product of the two."
        )


def _require_square(units: Units, layout: Layout) -> None:
    rows, columns = units.block_column or units.plots[0].name, units.crossed[0].name
    if not isinstance(layout, SquareLayout):
        raise FacrerandError(
            f"crossed_blocks= needs exactly one {units.noun} for each pair of a {rows} and a {columns}. Add the "
            "missing ones, or where a pair has several rows name it in a column, and pass that as clusters=."
        )
    for name, length in zip((rows, columns), layout.table_shape):
        if length % layout.n_cells:
            raise FacrerandError(
                f"{name} has {counted(length, 'value')}, so the {layout.n_cells} cells cannot each be equally often in "
                f"every row and column. Give it a multiple of {layout.n_cells}."
            )


def _require_whole_replicates(units: Units, layout: StagedLayout) -> None:
    """Whoever chooses the counts can make them come out even."""
    first, last = layout.stages[0], layout.stages[-1]
    size, n_combinations = int(last.block_sizes[0]), int(last.shares.sum())
    if size % n_combinations and last is not first:
        enough = len(last.block_sizes) * n_combinations * math.ceil(size / n_combinations)
        raise FacrerandError(
            f"Whole plots must hold each of the {last.n_cells} subplot combinations in its share; these have {size:,} "
            f"units. Give each the same multiple of {n_combinations}, as {enough:,} units in all would."
        )
    if first.quotas[1].any():
        where = "The study" if units.block_column is None else "A block"
        raise FacrerandError(
            f"{where} has {counted(first.block_sizes[0], 'whole plot')}, which cannot hold each of the {first.n_cells} "
            f"whole-plot combinations in its share. Give it a multiple of {first.shares.sum()}."
        )


def _require_choice(stage: Stage, layout: Layout, units: Units) -> None:
    noun = f"{units.noun}s" if stage.plots is None else f"groups of {stage.plots.name}"
    if layout.n_units * layout.shares.min() < layout.shares.sum():
        raise FacrerandError(
            f"{layout.n_units:,} {noun} are too few for the {layout.n_cells} combinations of {listing(stage.factors)}. "
            "Add some, or give these factors to smaller units."
        )
    if layout.block_sizes.max() == 1:
        raise FacrerandError(
            f"The {noun} are each alone in a larger group, so there is nothing to shuffle {listing(stage.factors)} "
            "among. Give these factors to that group, or leave it out."
        )
