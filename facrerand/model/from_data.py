"""A study known only from its data: take the roles that `roles` decides, and assume complete randomization."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..allotment.layouts import staged_layout
from ..columns.scales import is_in_code_order
from ..columns.values import column
from ..errors import FacrerandError, listing
from ..formulas.categories import Category
from ..sampling.problem import Layout, Problem
from ..sampling.squares import SquareLayout
from ..treatments.cells import Cells
from ..units.stages import cells_of_stages, stages_of, with_people
from ..units.units import Units
from .doubts import bracket_doubts, line_doubts, role_doubts
from .groups import arrange
from .orders import direction_doubt, settled_levels
from .roles import GroupArguments, Roles, decide_roles, written_categories
from .study import Study, parse_model, split_levels

_FEWER_BLOCKS = "If the factors vary within the groups, as in a conjoint, pass those as clusters= and name no others."


def study_from_data(text: str, frame: pd.DataFrame, factors: Any, levels: Any, given: GroupArguments) -> Study:
    formula, grouped = parse_model(text, list(frame.columns), list(frame.columns), given.columns)
    if not len(frame):
        raise FacrerandError("The data have no rows. Give one row for each unit.")
    levels, outcome_levels = split_levels(levels, formula)
    roles = decide_roles(formula, grouped, frame, factors, levels, given)
    codes = _level_numbers(frame, roles)
    arranged = arrange(formula, grouped, frame, dict(zip(roles.names, codes.T)), given)
    cells, units = Cells(roles.factors, np.unique(codes, axis=0)), arranged.units
    # Without draws, only the combinations that occur are cells, however many there could be.
    is_drawn = arranged.mixed_clusters is None and len(cells) <= limits.CELLS
    if is_drawn:
        limits.require_at_most(units.n_blocks * len(cells), limits.BLOCK_CELLS, "blocks times cells", _FEWER_BLOCKS)
        units = with_people(units, cells, bool(grouped.slopes))
        cells = cells_of_stages(cells, stages_of(units, cells.names))[0]
    elif arranged.mixed_clusters is None and units.plots:
        limits.require_at_most(len(cells), limits.CELLS, "cells", _FEWER_BLOCKS)
    unit_cells = units.cells_of_units(cells.locate(codes), frame.index)
    layout = observed_layout(cells, units, unit_cells) if is_drawn else Layout(units.blocks, np.bincount(unit_cells))
    cautions, notes = role_doubts(text, formula, frame, roles, arranged, codes)
    written, settled = written_categories(formula), {}
    for factor in roles.factors:
        category, by_codes = written.get(factor.name, Category(factor.name)), is_in_code_order(frame, factor.name)
        if factor.name in (levels or ()) or category.levels:
            continue
        if category.reference is None:
            cautions += direction_doubt(factor, frame[factor.name], by_codes=by_codes)
        if not by_codes:
            settled[factor.name] = settled_levels(factor, frame[factor.name], category.reference is not None)
    crossed = [name for each in units.crossed for name in each.columns]
    return Study(
        text=text,
        formula=formula,
        data=frame[list(dict.fromkeys([*formula.spelling.variables, *units.block_columns, *crossed]))].copy(),
        source=frame.copy(),
        source_rows=np.arange(len(frame)),
        cells=cells,
        units=units,
        unit_cells=unit_cells,
        problem=Problem.unrestricted(layout),
        balanced=(),
        outcome_levels=outcome_levels,
        notes=[*roles.notes, *arranged.notes, *notes],
        cautions=bracket_doubts(formula, grouped) + arranged.cautions + cautions + line_doubts(formula, grouped, roles),
        mixed_clusters=arranged.mixed_clusters,
        named_groups=arranged.named,
        plots_are_guessed=not given.whole_plots,
        clusters_are_guessed=not given.clusters,
        settled_levels=settled,
        blocks_are_guessed=bool(units.block_columns) and not given.blocks,
    )


def observed_layout(cells: Cells, units: Units, unit_cells: np.ndarray) -> Layout:
    """The shuffles that keep the observed counts."""
    if units.in_stages:
        staged = staged_layout(cells, units, np.ones(len(cells), dtype=np.int64))
        *earlier, last = staged.stages
        if isinstance(last, SquareLayout) and not last.is_even(staged.by_stage(unit_cells)[-1]):
            staged = replace(staged, stages=(*earlier, Layout(last.blocks, last.shares)))
        if units.plots or isinstance(staged.stages[-1], SquareLayout):
            return staged.given_sizes_of(unit_cells)
    return Layout(units.blocks, np.bincount(unit_cells, minlength=len(cells))).given_sizes_of(unit_cells)


def _level_numbers(frame: pd.DataFrame, roles: Roles) -> np.ndarray:
    codes = np.column_stack([each.complete_codes(column(frame, each.name, "factors")) for each in roles.factors])
    for factor, used in zip(roles.factors, codes.T):
        unused = [level for number, level in enumerate(factor.levels) if number not in used]
        if unused:
            raise FacrerandError(f"No unit has {factor.name} = {listing(unused)}. Take that level out of levels=.")
    return codes
