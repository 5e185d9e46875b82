"""Checks of a saved study beyond those that loading makes: its draw from the seed, and its sheet."""

from typing import Any

import numpy as np

from ..allotment.adoption import cells_in
from ..allotment.assigned import Assigned, Origin
from ..allotment.folding import mirror_seed
from ..allotment.plan import Plan
from ..errors import FacrerandError
from ..files.reader import as_frame
from ..sampling.draws import SAMPLERS, draw_assignment


def redo_draw(assigned: Assigned, name: str) -> str:
    """What came of drawing again. Only the reference stream is promised, so only it can fail the check."""
    plan, origin = assigned.plan, assigned.origins[-1]
    if not plan.halves:
        return _redo(plan, assigned.unit_cells, origin, name)
    first, second = (
        half.cells.locate(plan.cells.codes[assigned.unit_cells[units]])
        for half, units in zip(plan.halves, plan.units_of_halves)
    )
    return (
        f"First half: {_redo(plan.halves[0], first, assigned.origins[0], f'the first half of {name}')}\n"
        f"Second half: {_redo(plan.halves[1], second, origin, f'the second half of {name}', mirrored=True)}"
    )


def _redo(plan: Plan, cells: np.ndarray, origin: Origin, name: str, mirrored: bool = False) -> str:
    seed, sampler = origin.seed, origin.sampler
    if sampler is None or seed is None:
        return "The assignment was adopted from data, so there is no draw to redo."
    try:
        if sampler not in SAMPLERS:
            raise FacrerandError("This release has no such sampler.")
        if np.array_equal(draw_assignment(plan.problem, mirror_seed(seed) if mirrored else seed, sampler)[0], cells):
            return f"Seed {seed} gives this assignment again ({sampler} sampler)."
        reason = f"Here seed {seed} gives another assignment."
    except FacrerandError as error:
        reason = str(error).partition(". ")[0].rstrip(".") + "."
    if sampler == "reference":
        raise FacrerandError(f"Seed {seed} does not give the assignment in {name}.")
    return (
        f"The draw cannot be redone on this release or machine, so the seed is not confirmed. {reason} "
        f"The record is intact and acceptable, but the {sampler} sampler's stream is not frozen: to confirm the seed, "
        "use the release that the record's package_version names, on the machine that drew it."
    )


def require_same_sheet(assigned: Assigned, data: Any, name: str, **options: Any) -> None:
    plan = assigned.plan
    frame = as_frame(data, plan.label_columns, ids=plan.units.ids, only_text=True, **options)
    differing = (cells_in(plan, frame)[plan.units.of_row] != assigned.row_cells).sum()
    if differing:
        raise FacrerandError(f"{name} differs from the record in {differing:,} rows. Use the sheet that assign wrote.")
