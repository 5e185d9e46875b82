"""A study whose assignment is on record. The design has decided every role, so only the outcomes need joining."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..allotment.adoption import design_rows
from ..allotment.assigned import Assigned
from ..allotment.plan import Plan
from ..columns.factors import declared_factors
from ..columns.ids import combination_codes
from ..columns.values import column, rows_named
from ..errors import FacrerandError, listing
from ..formulas.strata import Grouping
from ..treatments.cells import Cells
from ..units.units import by_id
from .roles import Groups, ordered_as_written, written_categories
from .study import Study, parse_model, split_levels


def study_from_assignment(
    text: str,
    frame: pd.DataFrame,
    assigned: Assigned,
    factors: Any,
    levels: Any,
    given: Groups,
) -> Study:
    plan, cells, units = assigned.plan, assigned.plan.cells, assigned.plan.units
    groups = [*units.block_columns, units.cluster_column, *units.plot_columns]
    known = [*frame.columns, *cells.names, *plan.variables, *groups]
    formula, groupings = parse_model(text, known, [*cells.names, *frame.columns], [units.id_column, *groups])
    levels, outcome_levels = split_levels(levels, formula)
    _require_agreement(plan, factors, levels, given, groupings)
    for factor in cells.factors:
        ordered_as_written(factor, written_categories(formula).get(factor.name), fixed_by="the design")
    rows = design_rows(plan, frame)
    index = frame.index if units.ids is None else by_id(plan.data, units.id_column, units.ids).index
    _require_same_factors(cells, assigned.unit_cells[units.of_row[rows]], frame, index[rows])
    source_rows = np.full(len(index), -1)
    source_rows[rows] = np.arange(len(rows))
    used = [name for name in formula.spelling.variables if name not in cells.names]
    borrowed = [name for name in used if name not in frame.columns]
    columns = {name: plan.data[name].array for name in [*units.block_columns, *borrowed]}
    for name in (name for name in used if name not in borrowed):
        columns[name] = column(frame, name, "formula").array.take(source_rows, allow_fill=True)
    data = pd.DataFrame(columns, index=index)
    notes = []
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
        block_labels=units.block_labels(plan.data),
        unit_cells=assigned.unit_cells,
        problem=plan.problem.given_sizes_of(assigned.unit_cells),
        balanced=plan.variables,
        outcome_levels=outcome_levels,
        notes=notes,
        cautions=_unused_groupings(assigned, groupings),
        assigned=assigned,
        whole_plot_factors=plan.whole_plot_factors,
    )


def _require_agreement(plan: Plan, factors: Any, levels: Any, given: Groups, groupings: Sequence[Grouping]) -> None:
    """The design decides these. Repeating them is harmless; contradicting them is a mistake."""
    cells, units = plan.cells, plan.units
    agreement = {
        "factors": factors is None or set([factors] if isinstance(factors, str) else factors) == set(cells.names),
        "levels": all(
            each.levels == cells.factor(name).levels for name, each in declared_factors(levels, cells.names).items()
        ),
        "blocks": not given.blocks or set(given.blocks) == set(units.block_columns),
        "clusters": given.clusters in ((), (units.cluster_column,)),
        "whole_plots": given.whole_plots in ((), units.plot_columns),
    }
    for name, agrees in agreement.items():
        if not agrees:
            raise FacrerandError(
                f"{name}= disagrees with the assignment's design, which decides it. Leave {name}= out."
            )
    for grouping in groupings:
        if not set(grouping) <= {
            *units.block_columns,
            *units.plot_columns,
            units.cluster_column,
            units.id_column,
            *cells.names,
        }:
            raise FacrerandError(
                f"The formula names {':'.join(grouping)} as groups, but they are not the design's own, "
                f"which the analysis takes by itself. Take them out, or adjust for them with factor({grouping[-1]})."
            )


def _unused_groupings(assigned: Assigned, groupings: Sequence[Grouping]) -> list[str]:
    """Groups made of the design's columns and factors need not be groups of the design."""
    plan, units = assigned.plan, assigned.plan.units
    frame = plan.data.assign(**dict(zip(plan.cells.names, plan.cells.codes[assigned.unit_cells[units.of_row]].T)))
    blocks = units.blocks[units.of_row]
    own = [units.of_row, np.arange(len(frame)), *([] if units.plots is None else [units.plots[units.of_row]])]
    cautions = []
    for grouping in groupings:
        groups = combination_codes(frame, grouping, "block", within=blocks)
        is_blocks = groups.max() == blocks.max()
        if not is_blocks and not any(np.array_equal(groups, pd.factorize(each)[0]) for each in own):
            cautions.append(
                f"The formula names {':'.join(grouping)} as groups, but the design did not randomize by them, so the "
                "test leaves them aside. Take them out of the formula."
            )
    return cautions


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
