"""Matching a frame's rows and factor columns to a design."""

from collections import Counter

import numpy as np
import pandas as pd

from ..columns.ids import match_ids
from ..columns.values import as_variable, column, rows_named
from ..errors import FacrerandError, counted, quoted
from ..partitions import firsts, lies_within
from ..sampling.problem import SLACK, Layout
from ..sampling.squares import SquareLayout
from ..sampling.staged import StagedLayout
from ..units.stages import stages_of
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
    if plan.waves and all(each.design and each.design.units.id_column == RUN for each in plan.waves):
        fix = "Each sheet counts its own runs, so give all their rows in order, and leave unused slots blank."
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
    if plan.is_replayed:  # A wave that followed earlier ones can be checked only from its seed.
        if len(cells) != len(plan.units) or cells.min() < 0 or cells.max() >= len(plan.cells):
            raise FacrerandError(f"{_REFUSAL}: some unit has no cell.")
        for place in plan.drawn_apart:
            require_possible(place.design, place.own(cells))
        return
    if layout.fixed_table is not None:
        _require_groups(plan, layout.table_of(cells), layout.fixed_table)
    elif isinstance(layout, StagedLayout):
        _require_stages(plan, layout, cells)
    else:
        _require_quotas(plan, cells)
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


def _off_quota(layout: Layout, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, first in all and then in each block; their quotas; and the places where one is no rounding of it."""
    table = layout.table_of(cells)
    counts = np.vstack([table.sum(axis=0), table])
    scaled_quotas, whole = np.outer(counts.sum(axis=1), layout.shares), layout.shares.sum()
    return counts, scaled_quotas / whole, np.argwhere(np.abs(counts * whole - scaled_quotas) >= whole)


def _require_quotas(plan: Plan, cells: np.ndarray) -> None:
    counts, quotas, wrong = _off_quota(plan.layout, cells)
    if len(wrong):
        row, cell = wrong[0]
        where = ""
        if row:
            where = f" in block {row if plan.block_sizes else plan.units.block_labels(plan.data)[row - 1]}"
        raise FacrerandError(
            f"{_REFUSAL}: the cell {plan.cells.describe(cell)} has {counted(counts[row, cell], plan.units.noun)}"
            f"{where}, where the design's sizes call for {quotas[row, cell]:.6g}. "
            "Declare the sizes and blocks that were used."
        )


def _require_groups(plan: Plan, table: np.ndarray, planned: np.ndarray) -> None:
    """Confounded groups may lie in any of the blocks. The halves of a fold-over keep their own."""
    unused = Counter(map(tuple, planned.tolist()))
    for block, counts in enumerate(map(tuple, table.tolist())):
        if not unused[counts] or (plan.is_folded and counts != tuple(planned[block])):
            fault = "its half of the fold-over. Correct its levels."
            if plan.blocking:
                fault = "a group that confound= makes, or repeats one too often. Declare the confounding that was used."
            raise FacrerandError(f"{_REFUSAL}: block {plan.units.block_labels(plan.data)[block]} does not hold {fault}")
        unused[counts] -= 1


def _require_stages(plan: Plan, layout: StagedLayout, cells: np.ndarray) -> None:
    """Each whole plot must have one level of its factors, and each stage must have dealt its levels in their shares."""
    units = plan.units
    for plots in units.plots:
        levels = plan.cells.codes[cells][:, [name in plots.factors for name in plan.cells.names]]
        mixed = (levels != levels[firsts(plots.of_unit)][plots.of_unit]).any(axis=1)
        if mixed.any():
            name = units.labels_of(plots, plan.data)[plots.of_unit[mixed.argmax()]]
            raise FacrerandError(
                f"{_REFUSAL}: whole plot {name} must have one level of {quoted(plots.factors)}. Correct its levels, or "
                "the factors that the design gives to whole plots."
            )
    for stage, own, dealt in zip(stages_of(units, plan.cells.names), layout.stages, layout.by_stage(cells)):
        wrong = _off_quota(own, dealt)[2]
        if len(wrong) or (isinstance(own, SquareLayout) and not own.is_even(dealt)):
            where = "in every row and column" if isinstance(own, SquareLayout) else "over the study"
            if len(wrong) and wrong[-1, 0]:
                unit = firsts(stage.to)[own.blocks == wrong[-1, 0] - 1][0]
                row = units.first_rows[unit]
                around = [
                    name for each in units.plots if lies_within(stage.within, each.of_unit) for name in each.columns
                ]
                named = [
                    f"{name} {plan.data[name].iloc[row]}" for name in dict.fromkeys([*units.block_columns, *around])
                ]
                where = f"in {', '.join(named)}" if named else where
            raise FacrerandError(
                f"{_REFUSAL}: the levels of {quoted(stage.factors)} are not in the design's shares {where}. Correct "
                "them, or declare the sizes and groups that were used."
            )
