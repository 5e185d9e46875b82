"""Checks of a saved study beyond those that loading makes: its draw from the seed, and its sheet."""

from typing import Any

import numpy as np

from ..allotment.adoption import cells_in
from ..allotment.assigned import Assigned
from ..allotment.extending import waves_not_redone
from ..allotment.lists import with_permuted_blocks
from ..errors import FacrerandError
from ..files.reader import as_frame
from ..sampling.chunks import seed_of_wave
from ..sampling.draws import SAMPLERS, draw_assignment


def redo_draw(assigned: Assigned, name: str) -> str:
    """What came of drawing again. Only the reference stream is promised, so only it can fail the check."""
    plan, lines = assigned.plan, []
    if not plan.waves:
        return _redo(assigned, name, 0)
    for number, wave in enumerate(assigned.drawn_apart):
        title = ("First half", "Second half")[number] if plan.is_folded else f"Wave {number + 1}"
        where = f"{'the ' * plan.is_folded}{title.lower()} of {name}"
        lines.append(f"{title}: {_redo(wave, where, number)}")
    if plan.grows:
        for number in waves_not_redone(assigned):
            raise FacrerandError(f"Seed {assigned.origins[number].seed} does not give wave {number + 1} of {name}.")
        first, last = len(lines) + 1, len(plan.waves)
        which = f"Wave {last}: Its seed gives" if first == last else f"Waves {first} to {last:,}: Each one's seed gives"
        lines.append(f"{which} its cells again, after the earlier waves'.")
    return "\n".join(lines)


def require_descent(assigned: Assigned, earlier: Assigned, name: str) -> int:
    """How many of the study's waves an earlier record holds. They must be unchanged."""
    count, n_rows = len(earlier.origins), len(earlier.plan.data)
    checksums = [*(origin.before for origin in assigned.origins), assigned.checksum()]
    is_same = earlier.checksum() in checksums[count : count + 1] and earlier.origins == assigned.origins[:count]
    is_same &= np.array_equal(earlier.row_cells, assigned.row_cells[:n_rows])
    if not (is_same and (earlier.plan.units.ids or ()) == (assigned.plan.units.ids or ())[:n_rows]):
        raise FacrerandError(f"This study did not grow from {name}. Check that both are records of the same study.")
    return count


def _redo(assigned: Assigned, name: str, wave: int) -> str:
    plan, (seed, sampler, *_) = assigned.plan, assigned.origins[-1]
    if sampler is None or seed is None:
        return "The assignment was adopted from data, so there is no draw to redo."
    try:
        if sampler not in SAMPLERS:
            raise FacrerandError("This release has no such sampler.")
        again = with_permuted_blocks(plan, seed)
        cells = draw_assignment(again.problem, seed_of_wave(seed, wave), sampler)[0]
        if np.array_equal(cells, assigned.unit_cells) and again.data.equals(plan.data):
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
