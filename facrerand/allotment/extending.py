"""One more wave for a study that is under way. Earlier units keep their cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import is_integer
from ..errors import FacrerandError, quoted
from ..linear import centred, column_scales, orthonormal
from ..partitions import firsts, renumbered
from ..sampling.chunks import one_blas_thread, seed_of_wave
from ..sampling.cumulative import SAMPLER
from ..units.stages import with_people
from ..units.units import Units
from .assigned import Assigned, Origin
from .declaring import growing, with_criterion
from .drawing import draw_study
from .joining import joined_cells, joined_plan
from .new_units import stacked, warn_of_gaps, warn_of_slips
from .plan import Plan, Wave
from .stage_checks import require_workable_stages

Drawn = tuple[Plan, np.ndarray, Origin]
_APART = "Declare a Design for the new units alone, and give Analysis a list of both assignments."


def require_extendable(plan: Plan) -> None:
    if plan.block_sizes:
        raise FacrerandError("An allocation list cannot grow. Make a second one, and give Analysis a list of both.")
    if plan.blocking or plan.is_folded:
        raise FacrerandError(f"Each block of this design holds only some of the cells, so it cannot grow. {_APART}")


def extended(assigned: Assigned, table: pd.DataFrame, seed: int) -> Drawn:
    plan = assigned.plan
    if plan.units.in_stages:
        return _drawn_apart(assigned, table, seed)
    grown = _grown(plan, table)
    cells = np.empty(len(grown.units), dtype=np.intp)
    cells[grown.units.of_row[: len(plan.data)]] = assigned.row_cells
    drawn = last_wave_drawn(grown, cells, assigned.origins, seed)
    warn_of_gaps(plan, table)
    warn_of_slips(plan, table)
    return drawn


def last_wave_drawn(plan: Plan, cells: np.ndarray, earlier: Sequence[Origin], seed: int) -> Drawn:
    """`cells` has those of the `earlier` waves' units, and is filled in."""
    growth, order = plan.growth, plan.enrolment.order
    n_first, n_earlier = plan.enrolment.sizes[0] * bool(plan.drawn_apart), len(order) - plan.enrolment.sizes[-1]
    slots, tally = _slots(plan, cells, earlier), growth.tally()
    with one_blas_thread:
        first, since, wave = growth.arrivals(np.split(order, [n_first, n_earlier]))
        if len(first.units):
            tally.begin_with(first, cells[first.units, None])
        if len(since.units):
            tally.take_in(since, slots[since.units, None])
        slots[wave.units] = tally.assign(wave, np.random.PCG64(seed_of_wave(seed, len(earlier))))[:, 0]
    cells[wave.units] = growth.cell_of_slot[slots[wave.units]]
    has_own_slots = len(growth.cell_of_slot) > len(plan.cells)
    return plan, cells, Origin(seed, SAMPLER, slots=tuple(slots[order[n_earlier:]].tolist()) * has_own_slots)


def _slots(plan: Plan, cells: np.ndarray, origins: Sequence[Origin]) -> np.ndarray:
    """Each unit's. They are its cell, unless the waves say otherwise."""
    slots, stored = cells.astype(np.intp), [slot for origin in origins for slot in origin.slots]
    start = plan.enrolment.sizes[0] * bool(plan.drawn_apart)
    slots[plan.enrolment.order[start : start + len(stored)]] = stored
    return slots


def waves_not_redone(assigned: Assigned) -> Iterator[int]:
    """The waves, from 0, whose seeds do not give their cells again. Each is drawn given the recorded earlier ones."""
    plan, cells = assigned.plan, assigned.unit_cells
    slots, tally = _slots(plan, cells, assigned.origins), plan.growth.tally()
    for number, arrival in enumerate(plan.growth.arrivals(plan.enrolment.by_wave)):
        seed = assigned.origins[number].seed
        if number < len(plan.drawn_apart):
            tally.begin_with(arrival, cells[arrival.units, None])
            continue
        drawn = tally.assign(arrival, np.random.PCG64(seed_of_wave(seed or 0, number)))[:, 0]
        if (drawn != slots[arrival.units]).any() or (tally.cell_of_slot[drawn] != cells[arrival.units]).any():
            yield number
            return


def _growing_on(plan: Plan, data: pd.DataFrame, waves: Sequence[Wave]) -> Plan:
    units = plan.units.read_alike(data, plan.units.id_column, plan.units.block_columns)
    return growing(plan.unbalanced(data, units), plan.tiers, waves)


def _grown(plan: Plan, table: pd.DataFrame) -> Plan:
    data = stacked([plan.data, table])
    waves = (*(plan.waves or [Wave(len(plan.data), plan)]), Wave(len(table)))
    grown = _growing_on(plan, data, waves)
    if all(_same_span(plan, grown, formula) for formula in plan.columns):
        return grown
    # Something such as a spline's knots moved with the new rows. The earlier waves must keep the values they had.
    covariates = pd.concat([plan.covariates, grown.covariates[len(plan.data) :]]).fillna(0)
    columns = {text: list(dict.fromkeys(plan.columns[text] + grown.columns[text])) for text in plan.columns}
    return replace(grown, covariates=covariates, columns=columns)


def _same_span(plan: Plan, grown: Plan, formula: str) -> bool:
    """Over the earlier rows, and beside a constant."""
    old = plan.covariates[plan.columns[formula]].to_numpy(dtype=float)
    new = grown.covariates[grown.columns[formula]].to_numpy(dtype=float)[: len(old)]
    if np.array_equal(old, new):
        return True
    old, new = (orthonormal(centred(each) / column_scales(centred(each)))[0] for each in (old, new))
    return old.shape == new.shape and bool(np.abs(new - old @ (old.T @ new)).max(initial=0) < 1e-10)


def _drawn_apart(assigned: Assigned, table: pd.DataFrame, seed: int) -> Drawn:
    """Whole plots and squares arrive whole, and each wave of them is a block with a criterion of its own."""
    members = assigned.drawn_apart or (assigned,)
    first = members[0].plan
    _require_new_groups(assigned.plan, first.units, table)
    units = with_people(first.units.read_alike(table, first.units.id_column, first.units.block_columns), first.cells)
    require_workable_stages(first.cells, units, first.shares, by_count=False)
    design = with_criterion(first.unbalanced(table, units), first.tiers, "auto")
    design, cells, sampler = draw_study(design, seed_of_wave(seed, len(members)), "auto")
    plan = joined_plan([*(each.plan for each in members), design], "wave", first.cells)
    return plan, joined_cells(plan, [*(each.unit_cells for each in members), cells]), Origin(seed, sampler)


def _require_new_groups(plan: Plan, units: Units, table: pd.DataFrame) -> None:
    names = tuple(dict.fromkeys([*units.block_columns, *(units.plots[0].columns if units.plots else ())]))
    both = stacked([plan.data[list(names)], table[list(names)]])
    earlier, new = np.split(Units.read(both, None, names, None).blocks, [len(plan.data)])
    if np.isin(new, earlier).any():
        labels = (":".join(map(str, row)) for row in table[list(names)][np.isin(new, earlier)].drop_duplicates().values)
        raise FacrerandError(
            f"In this design each group of {':'.join(names)} is assigned whole, in one wave, and {quoted(labels)} "
            "came earlier. If these are other groups, give them labels of their own. Nothing was drawn."
        )


def in_waves_of(plan: Plan, size: Any) -> Plan:
    """For planning: the design as it would be if its units arrived so many at a time, in the order of the data."""
    if size is None:
        return plan
    if not is_integer(size) or size < 1:
        raise FacrerandError(f"waves is the number of {plan.units.noun}s in each wave, 1 or more; got {size!r}.")
    require_extendable(plan)
    if plan.units.in_stages:
        raise FacrerandError("Whole plots and squares are balanced within each wave. Plan for one wave's units.")
    place_of_row = renumbered(firsts(plan.units.of_row)[plan.units.of_row])
    data = plan.data.iloc[np.argsort(place_of_row, kind="stable")]
    waves = [Wave(count) for count in np.bincount(place_of_row // size).tolist()]
    return _growing_on(plan, data, waves)
