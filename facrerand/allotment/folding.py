"""A fold-over in the order of events: the first half is on record, and only its mirror image is drawn.

The mirror is a second wave with other cells: a design of its own, on new units and with the same tiers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FacrerandError, counted
from ..files.reader import as_frame
from ..treatments.centre_points import with_centre
from ..treatments.foldover import fold_over, generators_of, reversed_factors
from ..units.units import Units
from .declaring import with_criterion
from .grouping import require_free_names
from .joining import joined_plan
from .plan import Plan
from .runs import BLOCK, RUN, is_run_table


def mirror_plan(first: Plan, factors: str | Sequence[str] | None, data: Any) -> Plan:
    _require_foldable(first)
    corners = ~first.cells.at_centre
    fold = fold_over(first.cells.corners, factors, first.shares[corners])
    if first.tiers and len(fold.combined) < 2 * len(fold.mirror):
        raise FacrerandError(
            "The two halves would share some runs, and such a fold-over cannot be balanced on covariates. Declare the "
            "follow-up as a design of its own."
        )
    cells = with_centre(fold.mirror) if first.centre_points else fold.mirror
    shares = np.full(len(cells), first.shares[~corners].max(initial=0))
    shares[~cells.at_centre] = fold.mirror_counts
    table = _new_units(first, data)
    mirror = replace(
        first.unbalanced(table, Units.read(table, first.units.id_column, None, None)),
        generators=(generators_of(fold.mirror) or ()) if first.regular else (),
        cells=cells,
        shares=shares,
    )
    return with_criterion(mirror, first.tiers, "auto")


def _require_foldable(plan: Plan) -> None:
    units = plan.units
    if units.group_columns:
        fault = (
            "Folding over a design with blocks, clusters or whole plots is not supported, nor is a second fold-over."
        )
    elif plan.waves or plan.block_sizes:
        fault = "Folding over an allocation list, or a study that was enrolled in waves, is not supported."
    elif (
        plan.empty_cells or plan.layout.quotas[1].any() or (plan.regular and np.ptp(plan.shares[~plan.cells.at_centre]))
    ):
        fault = "A fold-over needs a first half of whole replicates, and this one has unequal cells."
    elif plan.cells.at_centre.sum() > 1:
        fault = "Folding over a design with centre points needs every factor to be numeric."
    else:
        return
    raise FacrerandError(
        f"{fault} Declare the follow-up as the same design again, with the levels of the factors to fold over "
        "swapped in levels=. Analyse the two tables together with no assignment, and with the halves as blocks."
    )


def _new_units(first: Plan, data: Any) -> pd.DataFrame:
    count = len(first.data)
    if data is None:
        if not is_run_table(first.data):
            raise FacrerandError(f"The second half needs {counted(count, 'new unit')}. Give their table as data=.")
        return pd.DataFrame({RUN: first.data[RUN].to_numpy() + count})
    table = as_frame(data, [first.units.id_column], first.variables)
    if len(table) != count:
        raise FacrerandError(
            f"The second half mirrors the first, so it needs {counted(count, 'new unit')}, and data has "
            f"{len(table):,}. Give only the second half's units."
        )
    require_free_names(first.cells, table)
    return table.copy()


def folded_plan(first: Plan, second: Plan, factors: str | Sequence[str] | None) -> Plan:
    fold = fold_over(first.cells.corners, factors, first.shares[~first.cells.at_centre])
    cells = with_centre(fold.combined) if first.centre_points else fold.combined
    whole = joined_plan([first, second], BLOCK, cells)
    evaluated = whole.unbalanced(whole.data, whole.units).with_covariates(first.tiers)
    return replace(
        whole,
        data=whole.data.reset_index(drop=True),
        generators=(fold.generators or ()) if first.regular else (),
        covariates=evaluated.covariates,
        columns=evaluated.columns,
        is_folded=True,
        folded_factors=None if factors is None else reversed_factors(cells, factors),
    )
