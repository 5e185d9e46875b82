"""A study whose assignment is on record. The design has decided every role, so only the outcomes need joining."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..allotment.adoption import design_rows
from ..allotment.assigned import Assigned
from ..allotment.lists import unused_slots
from ..allotment.plan import Plan
from ..columns.factors import declared_factors
from ..columns.ids import combination_codes
from ..columns.values import column, rows_named
from ..errors import FacrerandError, listing
from ..formulas.parse import Formula
from ..formulas.strata import Grouped, Grouping
from ..partitions import are_same, crossing, lies_within
from ..sampling.problem import Problem
from ..treatments.cells import Cells
from ..units.stages import with_people
from ..units.units import Groups, Units, by_id
from .from_data import observed_layout
from .groups import arrange
from .roles import GroupArguments, crossed, ordered_as_written, written_categories
from .study import Study, parse_model, split_levels


def study_from_assignment(
    text: str,
    frame: pd.DataFrame,
    assigned: Assigned,
    factors: Any,
    levels: Any,
    given: GroupArguments,
) -> Study:
    plan, cells, units = assigned.plan, assigned.plan.cells, assigned.plan.units
    groups = units.group_columns
    known = [*frame.columns, *cells.names, *plan.variables, *groups]
    formula, grouped = parse_model(text, known, [*cells.names, *frame.columns], [units.id_column, *groups])
    levels, outcome_levels = split_levels(levels, formula)
    _require_agreement(plan, factors, levels, given, grouped.groupings)
    for factor in cells.factors:
        ordered_as_written(factor, written_categories(formula).get(factor.name), fixed_by="the design")
    rows = design_rows(plan, frame)
    index = frame.index if units.ids is None else by_id(plan.data, units.id_column, units.ids).index
    _require_same_factors(cells, assigned.unit_cells[units.of_row[rows]], frame, index[rows])
    source_rows = np.full(len(index), -1)
    source_rows[rows] = np.arange(len(rows))
    used = [name for name in formula.spelling.variables if name not in cells.names]
    borrowed = [name for name in used if name not in frame.columns]
    across = [name for each in units.crossed for name in each.columns]
    columns = {name: plan.data[name].array for name in [*units.block_columns, *across, *borrowed]}
    for name in (name for name in used if name not in borrowed):
        columns[name] = column(frame, name, "formula").array.take(source_rows, allow_fill=True)
    data = pd.DataFrame(columns, index=index)
    problem = plan.problem.given_sizes_of(assigned.unit_cells)
    mixed, cautions = _groups_beyond_the_design(assigned, grouped.groupings)
    if given.clusters not in ((), (units.cluster_column,)):
        mixed = _clusters_above(plan, given.clusters, frame, source_rows)
    elif mixed is not None and _is_a_plain_within_design(assigned):
        mixed, (units, problem) = None, _as_repeated_measures(assigned, formula, grouped)
    notes, own_columns = [], [name for name in frame.columns if name not in (*plan.data.columns, *cells.names)]
    is_blank = np.append(frame[own_columns].isna().all(axis=1), True)[source_rows]
    assigned = replace(assigned, unused=_unused(assigned, source_rows >= 0, is_blank))
    if borrowed:
        notes.append(f"{listing(borrowed, 12)}: not in the outcome data, so taken from the design's.")
    return Study(
        text=text,
        formula=formula,
        data=data,
        source=frame.copy(),
        source_rows=source_rows,
        cells=cells,
        units=units,
        unit_cells=assigned.unit_cells,
        problem=problem,
        balanced=plan.variables,
        outcome_levels=outcome_levels,
        notes=notes,
        cautions=cautions,
        assigned=assigned,
        mixed_clusters=mixed,
    )


def with_factors(frame: pd.DataFrame, assigned: Assigned) -> pd.DataFrame:
    """The user's rows, with the assignment's factors where they lack them."""
    cells = assigned.plan.cells
    if set(cells.names) <= set(frame.columns):
        return frame
    codes = cells.codes[assigned.row_cells[design_rows(assigned.plan, frame)]]
    return frame.assign(**{name: own for name, own in zip(cells.names, codes.T) if name not in frame.columns})


def _unused(assigned: Assigned, is_listed: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    """For each row. Assignments that were made apart may each be a list."""
    plans = [each.plan for each in assigned.members or [assigned]]
    ends = np.cumsum([len(each.data) for each in plans])[:-1]
    return np.concatenate(list(map(unused_slots, plans, np.split(is_listed, ends), np.split(is_blank, ends))))


def _require_agreement(
    plan: Plan, factors: Any, levels: Any, given: GroupArguments, groupings: Sequence[Grouping]
) -> None:
    """The design decides these. Repeating them is harmless; contradicting them is a mistake."""
    cells, units = plan.cells, plan.units
    agreement = {
        "factors": factors is None or set([factors] if isinstance(factors, str) else factors) == set(cells.names),
        "levels": all(
            each.levels == cells.factor(name).levels for name, each in declared_factors(levels, cells.names).items()
        ),
        "blocks": not given.blocks or set(given.blocks) == set(units.block_columns),
        "whole_plots": all(
            any(plots.columns == columns and set(names) <= set(plots.factors) for plots in units.plots)
            for columns, names in given.whole_plots.items()
        ),
    }
    for name, agrees in agreement.items():
        if not agrees:
            raise FacrerandError(
                f"{name}= disagrees with the assignment's design, which decides it. Leave {name}= out."
            )
    for grouping in groupings:
        if not set(grouping) <= {*units.group_columns, units.id_column, *cells.names}:
            raise FacrerandError(
                f"The formula names {':'.join(grouping)} as groups, but they are not the design's own, "
                f"which the analysis takes by itself. Take them out, or adjust for them with factor({grouping[-1]})."
            )


def _groups_beyond_the_design(assigned: Assigned, groupings: Sequence[Grouping]) -> tuple[Groups | None, list[str]]:
    """Groups made of the design's columns and factors need not be groups of the design.

    If they are each block's levels of every factor, as in Error(site/(A*B)), the user asks for errors that allow the
    effects to differ between blocks. So the blocks are also clusters. Any others get a caution.
    """
    plan, units = assigned.plan, assigned.plan.units
    frame = plan.data.assign(**dict(zip(plan.cells.names, plan.cells.codes[assigned.row_cells].T)))
    blocks = units.blocks[units.of_row]
    own = [units.blocks, *(each.groups for each in plan.strata), *(each.of_unit for each in units.crossed)]
    own = [np.arange(len(frame)), *(each[units.of_row] for each in own)]
    unused = []
    for grouping in groupings:
        groups = combination_codes(frame, grouping, "block")
        if not any(are_same(groups, each) or are_same(crossing(blocks, groups), each) for each in own):
            unused.append(grouping)
    by_block = {name for each in groupings if set(units.block_columns) <= set(each) for name in each}
    is_planned = units.people is not None or (not unused and (len(plan.cells) == 2 or units.in_stages))
    if units.block_columns and by_block >= set(plan.cells.names) and not is_planned:
        return Groups(units.block_columns, units.blocks), []
    return None, [
        f"The formula names {':'.join(grouping)} as groups, but the design did not randomize by them, so the "
        "test leaves them aside. Take them out of the formula."
        for grouping in unused
    ]


def _is_a_plain_within_design(assigned: Assigned) -> bool:
    """Whether each block's rows were freely shuffled among all the cells, in equal numbers."""
    plan, units = assigned.plan, assigned.plan.units
    if units.in_stages or units.cluster_column or plan.tiers or plan.waves or plan.block_sizes:
        return False
    counts = crossed(units.blocks, assigned.unit_cells)
    return plan.cells.is_full and counts.shape[1] == len(plan.cells) and not np.ptp(counts, axis=1).any()


def _as_repeated_measures(assigned: Assigned, formula: Formula, grouped: Grouped) -> tuple[Units, Problem]:
    """The formula's strata. Their draws swap a factor's levels within a block, as the design could have."""
    plan, codes = assigned.plan, assigned.plan.cells.codes[assigned.row_cells]
    levels = dict(zip(plan.cells.names, codes.T))
    given = GroupArguments(plan.units.block_columns, (), {})
    units = arrange(formula, grouped, plan.data.assign(**levels), levels, given).units
    units = with_people(units, plan.cells, bool(grouped.slopes))
    return units, Problem.unrestricted(observed_layout(plan.cells, units, assigned.unit_cells))


def _clusters_above(plan: Plan, columns: tuple[str, ...], frame: pd.DataFrame, source_rows: np.ndarray) -> Groups:
    """Groups that are larger than those which the design assigned, for errors that speak for other such groups."""
    units = plan.units
    if set(columns) <= set(plan.data.columns):
        of_row = combination_codes(plan.data, columns, "cluster")
    else:  # Rows with no outcome need no cluster, and join the first.
        of_row = np.append(combination_codes(frame, columns, "cluster"), 0)[source_rows]
    present, of_unit = source_rows >= 0, np.zeros(len(units), dtype=np.intp)
    of_unit[units.of_row[present]] = of_row[present]
    inner = [units.of_row, *(each.of_unit[units.of_row] for each in units.plots)]
    if not all(lies_within(each[present], of_row[present]) for each in inner):
        raise FacrerandError(
            "clusters= disagrees with the assignment's design: it splits groups that were assigned whole. Leave "
            "clusters= out, or name larger groups."
        )
    return Groups(columns, of_unit)


def _require_same_factors(cells: Cells, row_cells: np.ndarray, frame: pd.DataFrame, index: pd.Index) -> None:
    for factor, codes in zip(cells.factors, cells.codes[row_cells].T):
        if factor.name in frame.columns:
            values = column(frame, factor.name, "formula").set_axis(index)
            fix = "To analyse units as they were assigned, drop the column."
            if factor.is_numeric:
                fix += f" To fit the values that were really set, leave out the assignment, write I({factor.name}) for "
                fix += f"{factor.name} in the formula and pass factors={cells.names!r}, with any groups."
            given = factor.codes(values, f"If that is a slip, correct it. {fix}")
            wrong = (given >= 0) & (given != codes)
            if wrong.any():
                raise FacrerandError(
                    f"Column {factor.name!r} disagrees with the assignment ({rows_named(index, wrong)}). "
                    "Check that this is the right assignment and that rows were not shifted. To analyse "
                    "units as they were assigned, drop the column."
                )
