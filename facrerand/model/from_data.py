"""A study known only from its data: take the roles that `roles` decides, and assume complete randomization."""

from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..columns.ids import combination_codes
from ..columns.scales import is_in_code_order
from ..columns.values import column
from ..errors import FacrerandError, listing
from ..formulas.categories import Category
from ..formulas.parse import Formula
from ..linear import centred
from ..sampling.problem import Layout, Problem
from ..sampling.split_plots import SplitLayout
from ..treatments.cells import Cells
from ..units.stages import crossed_cells
from ..units.units import Units, as_argument
from .doubts import role_doubts
from .orders import direction_doubt, settled_levels
from .roles import Groups, Roles, crossed_groups_advice, decide_roles, written_categories
from .study import Study, parse_model, split_levels


def study_from_data(text: str, frame: pd.DataFrame, factors: Any, levels: Any, groups: Groups) -> Study:
    formula, groupings = parse_model(text, list(frame.columns), list(frame.columns), sum(groups, ()))
    if not len(frame):
        raise FacrerandError("The data have no rows. Give one row for each unit.")
    levels, outcome_levels = split_levels(levels, formula)
    roles = decide_roles(formula, groupings, frame, factors, levels, groups)
    units = _units(formula, frame, roles)
    codes = _level_numbers(frame, roles)
    combinations = np.unique(codes, axis=0)
    limits.require_at_most(len(combinations), limits.CELLS, "cells", "Name the randomized columns with factors=.")
    cells = Cells(roles.factors, combinations)
    limits.require_at_most(units.n_blocks * len(cells), limits.BLOCK_CELLS, "blocks times cells", "Use fewer blocks.")
    whole_plot_factors = _whole_plot_factors(units, roles, codes)
    if units.plots is not None:
        cells, cell_of = crossed_cells(cells, whole_plot_factors)
    _require_whole_clusters(units, roles, codes)
    unit_cells = units.cells_of_units(cells.locate(codes), frame.index)
    sizes = np.bincount(unit_cells, minlength=len(cells))
    layout = Layout(units.blocks, sizes) if units.plots is None else SplitLayout.of(units.blocks, units.plots, cell_of)
    cautions, notes = role_doubts(text, formula, frame, roles, units, codes)
    written, settled = written_categories(formula), {}
    for factor in roles.factors:
        category, by_codes = written.get(factor.name, Category(factor.name)), is_in_code_order(frame, factor.name)
        if factor.name in (levels or ()) or category.levels:
            continue
        if category.reference is None:
            cautions += direction_doubt(factor, frame[factor.name], by_codes=by_codes)
        if not by_codes:
            settled[factor.name] = settled_levels(factor, frame[factor.name], category.reference is not None)
    return Study(
        text=text,
        formula=formula,
        data=frame[list(dict.fromkeys([*formula.spelling.variables, *roles.blocks]))].copy(),
        source=frame.copy(),
        source_rows=np.arange(len(frame)),
        cells=cells,
        units=units,
        block_labels=units.block_labels(frame),
        unit_cells=unit_cells,
        problem=Problem.unrestricted(layout).given_sizes_of(unit_cells),
        balanced=(),
        outcome_levels=outcome_levels,
        notes=[*roles.notes, *notes],
        cautions=cautions,
        whole_plot_factors=whole_plot_factors,
        settled_levels=settled,
        blocks_are_guessed=bool(roles.blocks) and not groups.blocks,
    )


def _whole_plot_factors(units: Units, roles: Roles, codes: np.ndarray) -> tuple[str, ...]:
    """The factors that never vary within a whole plot."""
    if units.plots is None:
        return ()
    constant = np.asarray(~centred(codes, units.plots).any(axis=0))
    if constant.all() or not constant.any():
        state, role = ("No factor varies", "clusters") if constant.all() else ("Every factor varies", "blocks")
        raise FacrerandError(
            f"{state} within the groups of {units.plot_column}, so this is not a split plot. Pass them as {role}=, "
            "or check that each whole plot has one level of its factors and a label of its own."
        )
    return tuple(name for name, is_whole in zip(roles.names, constant) if is_whole)


def _units(formula: Formula, frame: pd.DataFrame, roles: Roles) -> Units:
    clusters = ":".join(roles.clusters) or None
    if len(roles.clusters) > 1:
        frame = frame.assign(**{str(clusters): combination_codes(frame, roles.clusters, "cluster")})
    if clusters and roles.blocks:
        _require_nested(formula, frame, roles, clusters)
    units = Units.read(frame, None, roles.blocks or None, clusters, roles.whole_plots or None)
    if len(roles.blocks) > 1 and units.n_blocks == len(units):
        raise FacrerandError(
            f"Each combination of {listing(roles.blocks)} holds one {units.noun}, so it is no block. "
            + crossed_groups_advice(formula, roles.names, "blocks", roles.blocks[:1], roles.blocks)
        )
    if roles.blocks and units.plots is not None and units.plots.max() + 1 == len(units):
        raise FacrerandError(
            f"Each whole plot of {units.plot_column} has one row in each block of {units.block_column}, and a whole "
            "plot must lie in one block. "
            + crossed_groups_advice(formula, roles.names, "whole_plots", roles.whole_plots, roles.blocks)
        )
    return units


def _require_nested(formula: Formula, frame: pd.DataFrame, roles: Roles, clusters: str) -> None:
    n_clusters = combination_codes(frame, [clusters], "cluster").max()
    if combination_codes(frame, [clusters, *roles.blocks], "block").max() > n_clusters:
        if_crossed = crossed_groups_advice(formula, roles.names, "clusters", roles.clusters, roles.blocks)
        raise FacrerandError(
            f"A cluster of {clusters} spans several blocks of {':'.join(roles.blocks)}. {if_crossed} If the labels "
            f"only start again in each block, pass blocks={as_argument(roles.blocks)!r}, "
            f"clusters={[*roles.blocks, *roles.clusters]!r}."
        )


def _require_whole_clusters(units: Units, roles: Roles, codes: np.ndarray) -> None:
    """Say what else the groups may be. If only a few of them are mixed, that is a slip in the data."""
    mixed = codes != codes[units.first_rows][units.of_row]
    if 2 * len(np.unique(units.of_row[mixed.any(axis=1)])) <= len(units):
        return
    varying = [name for name, rows in zip(roles.names, mixed.T) if rows.any()]
    groups, finer = units.cluster_column, [*varying, *roles.clusters]
    given = as_argument(roles.clusters)
    ways = [f"If the labels of {groups} start again at each level of {listing(varying)}, pass clusters={finer!r}."]
    if len(varying) < len(roles.names):
        ways.append(f"If {listing(varying)} was randomized within them, pass whole_plots={given!r}.")
    else:
        ways.append(
            f"If rows were randomized one by one within them, pass blocks={given!r}; the errors then speak for these "
            "groups alone."
        )
    if len(roles.names) == 1 and not roles.blocks:
        ways.append(f"To speak for other such groups, pass blocks={given!r}, clusters={finer!r}.")
    raise FacrerandError(
        f"The factors vary within a cluster of {groups!r}, and clusters are assigned whole. {' '.join(ways)}"
    )


def _level_numbers(frame: pd.DataFrame, roles: Roles) -> np.ndarray:
    codes = np.column_stack([each.complete_codes(column(frame, each.name, "factors")) for each in roles.factors])
    for factor, used in zip(roles.factors, codes.T):
        unused = [level for number, level in enumerate(factor.levels) if number not in used]
        if unused:
            raise FacrerandError(f"No unit has {factor.name} = {listing(unused)}. Take that level out of levels=.")
    return codes
