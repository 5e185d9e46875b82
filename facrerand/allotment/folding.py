"""A fold-over in the order of events: the first half is on record, and only its mirror image is drawn.

The mirror is a design of its own, on new units and with the same tiers. The two are then joined into one
design, whose blocks are the halves.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..balance.thresholds import Calibration
from ..errors import FacrerandError, counted
from ..files.reader import as_frame
from ..sampling.chunks import Purpose, seed_for
from ..treatments.centre_points import with_centre
from ..treatments.foldover import fold_over, generators_of, reversed_factors
from ..units.units import Units
from .declaring import with_criterion
from .grouping import require_free_names
from .plan import Plan
from .runs import BLOCK, RUN, is_run_table


def mirror_seed(seed: int) -> int:
    """A stream of its own, or one seed for both halves would run them in the same order."""
    return int(seed_for(seed, Purpose.FOLD_OVER).generate_state(1, np.uint64)[0])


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
        _unbalanced(first, table),
        generators=(generators_of(fold.mirror) or ()) if first.regular else (),
        cells=cells,
        shares=shares,
        units=Units.read(table, first.units.id_column, None, None),
    )
    return with_criterion(mirror, first.tiers, "auto")


def _require_foldable(plan: Plan) -> None:
    units = plan.units
    if units.group_columns:
        fault = (
            "Folding over a design with blocks, clusters or whole plots is not supported, nor is a second fold-over."
        )
    elif plan.layout.quotas[1].any() or (plan.regular and np.ptp(plan.shares[~plan.cells.at_centre])):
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


def _unbalanced(plan: Plan, data: pd.DataFrame) -> Plan:
    covariates, calibration = pd.DataFrame(index=range(len(data))), Calibration((), (), ())
    return replace(plan, data=data, variables=(), covariates=covariates, columns={}, tiers=(), calibration=calibration)


def joined_plan(first: Plan, second: Plan, factors: str | Sequence[str] | None) -> Plan:
    fold = fold_over(first.cells.corners, factors, first.shares[~first.cells.at_centre])
    cells = with_centre(fold.combined) if first.centre_points else fold.combined
    shares = np.zeros(len(cells), dtype=np.int64)
    for half in (first, second):
        shares[cells.locate(half.cells.codes)] += half.shares
    data = pd.concat([first.data, second.data], ignore_index=True)
    block = BLOCK
    while block in data.columns or block in cells.names:
        block = f"fold_{block}"
    data[block] = np.repeat([1, 2], len(first.data))
    whole = replace(
        _unbalanced(first, data),
        generators=(fold.generators or ()) if first.regular else (),
        cells=cells,
        shares=shares // np.gcd.reduce(shares),
        units=Units.read(data, first.units.id_column, block, None),
    )
    one, other = first.calibration, second.calibration
    return replace(
        whole.with_covariates(first.tiers),
        tiers=first.tiers + second.tiers,
        calibration=Calibration(
            one.thresholds + other.thresholds, one.methods + other.methods, one.rates + other.rates
        ),
        halves=(first, second),
        folded_factors=None if factors is None else reversed_factors(cells, factors),
    )


def joined_cells(plan: Plan, by_half: list[np.ndarray]) -> np.ndarray:
    cells = np.empty(len(plan.units), dtype=np.intp)
    for own, units, numbers in zip(by_half, plan.units_of_halves, plan.cells_of_halves):
        cells[units] = numbers[own]
    return cells
