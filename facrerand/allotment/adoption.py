"""Matching a frame's rows and factor columns to a design."""

from collections import Counter

import numpy as np
import pandas as pd

from ..columns.ids import match_ids
from ..columns.values import as_variable, column, rows_named
from ..errors import FacrerandError, counted, quoted
from ..sampling.problem import SLACK
from ..sampling.split_plots import SplitLayout
from ..units.units import by_id
from .plan import Plan
from .runs import RUN

_REFUSAL = "The design could not have produced this assignment"


def design_rows(plan: Plan, frame: pd.DataFrame) -> np.ndarray:
    """For each row of `frame`, its row in the design's data."""
    units = plan.units
    if units.ids is not None:
        if units.id_column not in frame.columns and frame.index.name == units.id_column:
            return match_ids(frame.index.to_series(), units.ids)
        if units.id_column == RUN and RUN not in frame.columns:
            fix = "Add each row's run."
            if set(units.ids) == set(map(str, range(1, len(frame) + 1))):
                fix = (
                    f"If they are in the order of the runs, add it with data.assign({RUN}=range(1, {len(frame) + 1}))."
                )
            raise FacrerandError(f"Rows are joined by the design's column {RUN!r}, which these data lack. {fix}")
        return match_ids(column(frame, units.id_column, "Rows are joined by the design's id"), units.ids)
    fix = "Keep all rows in the design's order, or build the Design with id= to join in any order."
    if len(frame) != len(plan.data):
        raise FacrerandError(
            f"The design has {counted(len(plan.data), 'row')} and these data have {len(frame):,}. With no id, "
            f"rows are matched by position. {fix}"
        )
    # Factor columns are checked by the caller. Without them, look for other signs of a new row order.
    if not set(plan.cells.names) <= set(frame.columns):
        index = frame.index
        shuffled = not index.is_monotonic_increasing and index.isin(plan.data.index).all()
        if shuffled and not index.equals(plan.data.index):
            raise FacrerandError(f"The index shows that these rows are in another order than the design's. {fix}")
        for name in plan.variables:
            if name in frame.columns and _reordered(column(frame, name, "formula"), plan.data[name]):
                raise FacrerandError(
                    f"Column {name!r} shows that these rows are in another order than the design's. {fix}"
                )
    return np.arange(len(frame))


def _reordered(given: pd.Series, original: pd.Series) -> bool:
    first, second = (as_variable(values, labels_allowed=True) for values in (given, original))
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return sorted(map(str, first)) == sorted(map(str, second)) and list(map(str, first)) != list(map(str, second))
    same_values = np.allclose(np.sort(first), np.sort(second), atol=0, equal_nan=True)
    return same_values and not np.allclose(first, second, atol=0, equal_nan=True)


def cells_in(plan: Plan, frame: pd.DataFrame) -> np.ndarray:
    """Each randomized unit's cell, as the frame's factor columns give it."""
    rows = design_rows(plan, frame)
    if plan.units.ids is not None:
        absent = np.delete(np.array(plan.units.ids, dtype=object), rows)
        if len(absent):
            raise FacrerandError(
                f"The frame has no row for {plan.units.id_column} {quoted(absent)}. Give every unit's cell."
            )
    frame = by_id(frame.iloc[np.argsort(rows)], plan.units.id_column, plan.units.ids)
    codes = [factor.complete_codes(column(frame, factor.name, "adopt")) for factor in plan.cells.factors]
    cells = plan.cells.locate(np.column_stack(codes))
    if (cells < 0).any():
        fault = f"break the generators ({'; '.join(map(str, plan.generators))}). Correct them, or the generators."
        if not plan.regular or plan.centre_points:
            fault = "are not a row of design.cells. Correct them, or analyse the data without an assignment."
        raise FacrerandError(f"{_REFUSAL}: the levels in {rows_named(frame.index, cells < 0)} {fault}")
    return plan.units.cells_of_units(cells, frame.index)


def require_possible(plan: Plan, cells: np.ndarray) -> None:
    """Refuse an assignment whose counts or balance the design rules out."""
    layout = plan.layout
    if layout.fixed_table is not None:
        _require_groups(plan, layout.table_of(cells), layout.fixed_table)
    else:
        _require_quotas(plan, cells)
    if isinstance(layout, SplitLayout):
        _require_whole_plots(plan, layout, cells)
    balance = plan.problem.balance
    for constraint, distance, threshold in zip(
        plan.criterion.constraints, balance.distances(cells[None])[0], balance.thresholds
    ):
        if distance > threshold * SLACK:
            raise FacrerandError(
                f"{_REFUSAL}: the distance of {constraint.label} in tier {constraint.tier} is {distance:.6g}, over its "
                f"threshold of {threshold:.6g}. Declare the criterion that was used. If there was none, pass "
                "balance=None and leave out tiers=."
            )


def _require_quotas(plan: Plan, cells: np.ndarray) -> None:
    layout = plan.layout
    table = layout.table_of(cells)
    counts = np.vstack([table.sum(axis=0), table])
    scaled_quotas = np.outer(counts.sum(axis=1), layout.shares)
    wrong = np.argwhere(np.abs(counts * layout.shares.sum() - scaled_quotas) >= layout.shares.sum())
    if len(wrong):
        row, cell = wrong[0]
        where = f" in block {plan.units.block_labels(plan.data)[row - 1]}" if row else ""
        raise FacrerandError(
            f"{_REFUSAL}: the cell {plan.cells.describe(cell)} has {counted(counts[row, cell], plan.units.noun)}"
            f"{where}, where the design's sizes call for {scaled_quotas[row, cell] / layout.shares.sum():.6g}. "
            "Declare the sizes and blocks that were used."
        )


def _require_groups(plan: Plan, table: np.ndarray, planned: np.ndarray) -> None:
    """Confounded groups may lie in any of the blocks. The halves of a fold-over keep their own."""
    unused = Counter(map(tuple, planned.tolist()))
    for block, counts in enumerate(map(tuple, table.tolist())):
        if not unused[counts] or (plan.halves and counts != tuple(planned[block])):
            fault = "its half of the fold-over. Correct its levels."
            if plan.blocking:
                fault = "a group that confound= makes, or repeats one too often. Declare the confounding that was used."
            raise FacrerandError(f"{_REFUSAL}: block {plan.units.block_labels(plan.data)[block]} does not hold {fault}")
        unused[counts] -= 1


def _require_whole_plots(plan: Plan, layout: SplitLayout, cells: np.ndarray) -> None:
    """A whole plot must hold the cells of one whole-plot combination, and each of them equally often."""
    by_plot = np.sort(cells[layout.within.by_block].reshape(-1, layout.plot_size), axis=1)
    complete = np.sort(layout.cell_of, axis=1).repeat(layout.plot_size // layout.cell_of.shape[1], axis=1)
    wrong = (by_plot != complete[layout.whole_cells(cells)]).any(axis=1)
    if wrong.any():
        row = plan.units.first_rows[layout.first_units[wrong.argmax()]]
        name = ":".join(str(plan.data[each].iloc[row]) for each in plan.units.plot_columns)
        raise FacrerandError(
            f"{_REFUSAL}: whole plot {name} must have one level of {quoted(plan.whole_plot_factors)}, and every "
            "combination of the other factors equally often. Correct its levels, or whole_plot_factors=."
        )
