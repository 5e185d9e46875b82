"""Waves that were drawn apart, each by a design of its own, as the blocks of one study."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..balance.thresholds import Calibration
from ..errors import FacrerandError, quoted
from ..treatments.cells import Cells
from ..treatments.foldover import generators_of
from ..units.stages import with_people
from ..units.units import Units
from .assigned import Assigned
from .new_units import stacked
from .plan import Plan, Wave
from .runs import RUN

_BY_HAND = "Or analyse the tables together with no assignment, and name the groups yourself."


def joined_plan(designs: Sequence[Plan], column: str, cells: Cells) -> Plan:
    """Unless the waves' own blocks already keep them apart, a `column` of the wave's number is added."""
    first, data = designs[0], stacked([each.data for each in designs])
    while column in data.columns or column in cells.names:
        column = f"fold_{column}" if column.endswith("block") else f"{column}_number"
    numbers = np.arange(1, len(designs) + 1).repeat([len(each.data) for each in designs])
    blocks, ids = first.units.block_columns, first.units.id_column
    if any(each.units.block_columns != blocks for each in designs):
        own_blocks = np.concatenate([each.units.blocks[each.units.of_row] + 1 for each in designs])
        data[column], blocks = [f"{wave}.{block}" for wave, block in zip(numbers, own_blocks)], (column,)
    elif not blocks or Units.read(data, None, blocks, None).n_blocks < sum(each.units.n_blocks for each in designs):
        data[column], blocks = numbers, (column, *blocks)
    if ids == RUN and data[RUN].duplicated().any():  # Each sheet counts its runs from 1, so rows join by position.
        ids = None
    whole = first.unbalanced(data, with_people(first.units.read_alike(data, ids, blocks), cells))
    covariates = pd.concat([each.covariates for each in designs], ignore_index=True).fillna(0)
    return replace(
        whole,
        cells=cells,
        shares=_shares(designs, cells),
        variables=tuple(dict.fromkeys(name for each in designs for name in each.variables)),
        covariates=covariates.set_axis(range(len(data))),
        columns={formula: names for each in designs for formula, names in each.columns.items()},
        tiers=tuple(tier for each in designs for tier in each.tiers),
        calibration=Calibration(
            tuple(value for each in designs for value in each.thresholds),
            tuple(method for each in designs for method in each.calibration.methods),
            tuple(rate for each in designs for rate in each.calibration.rates),
        ),
        waves=tuple(Wave(len(each.data), each) for each in designs),
    )


def _shares(designs: Sequence[Plan], cells: Cells) -> np.ndarray:
    """Those that the designs have in common, or else their expected counts, rounded."""
    shares = np.zeros((len(designs), len(cells)), dtype=np.int64)
    for row, each in zip(shares, designs):
        row[cells.locate(each.cells.codes)] = each.shares
    if (shares == shares[0]).all():
        return shares[0]
    expected = [len(each.units) for each in designs] @ (shares / shares.sum(axis=1, keepdims=True))
    counts = np.rint(expected).clip(1).astype(np.int64)
    return counts // np.gcd.reduce(counts)


def joined_cells(plan: Plan, by_wave: Sequence[np.ndarray]) -> np.ndarray:
    cells = np.empty(len(plan.units), dtype=plan.layout.cell_type)
    for own, place in zip(by_wave, plan.drawn_apart):
        cells[place.units] = place.cells[own]
    return cells


def joined_assignments(members: Sequence[Assigned]) -> Assigned:
    """For `Analysis`. No record is made of them together."""
    if len(members) == 1:
        return members[0]
    designs = [each.plan for each in members]
    _require_alike(designs)
    factors = max((each.cells for each in designs), key=lambda cells: cells.at_centre.any()).factors
    cells = Cells(factors, np.unique(np.vstack([each.cells.codes for each in designs]), axis=0))
    plan = joined_plan(designs, "assignment", cells)
    is_one_fraction = all(len(each.cells) == len(cells) for each in designs)
    if not is_one_fraction:
        is_two_level = all(len(factor.levels) == 2 for factor in factors)
        generators = generators_of(cells.corners) if is_two_level and not np.ptp(plan.shares) else None
        plan = replace(plan, generators=generators or (), plackett_burman=None, empty_cells=())
    plan = replace(plan, blocking=None, is_folded=False, folded_factors=None, block_sizes=())
    unit_cells = joined_cells(plan, [each.unit_cells for each in members])
    return Assigned(plan, unit_cells, tuple(each.origins[-1] for each in members), str, tuple(members))


def _require_alike(designs: Sequence[Plan]) -> None:
    def features(plan: Plan) -> dict[str, object]:
        units = plan.units
        return {
            "factors, in the same order and with the same levels": [
                (each.name, each.levels) for each in plan.cells.factors
            ],
            "id column": units.id_column,
            "clusters": units.cluster_column,
            "whole plots and crossed blocks": [(each.columns, each.factors) for each in (*units.plots, *units.crossed)],
        }

    for number, design in enumerate(designs[1:], start=2):
        for (what, first), other in zip(features(designs[0]).items(), features(design).values()):
            if first != other:
                raise FacrerandError(
                    f"Assignments that are analysed together need the same {what}. The first has {first!r:.120}, and "
                    f"number {number} has {other!r:.120}. Check the list. {_BY_HAND}"
                )
    ids = pd.Index([each for design in designs for each in design.units.ids or ()])
    if ids.has_duplicates and designs[0].units.id_column != RUN:
        raise FacrerandError(
            f"The ids {quoted(ids[ids.duplicated()].unique())} are in several of the assignments. One that was made by "
            "extend() holds all its earlier waves, so pass it alone."
        )
