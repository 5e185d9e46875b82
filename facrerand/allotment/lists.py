"""Allocation lists: slots for units that are yet to enrol, in permuted blocks whose sizes are drawn at random."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..sampling.chunks import Purpose, seed_for
from ..units.units import Units
from .plan import Plan
from .runs import BLOCK, RUN, require_own_names, whole_number

STRATUM = "stratum"
# Fewer slots for each cell than this are a run sheet, whose last runs are as much missed as any others.
_FEWEST_IN_A_LIST = 4


def as_list(plan: Plan, given: Any) -> Plan:
    """Any blocks of the `plan` become strata, each with a list of its own."""
    listed = given if pd.api.types.is_list_like(given) else [given]
    sizes = [whole_number("A size in block_sizes", each) for each in listed]
    full = int(plan.shares.sum())
    if not sizes or any(size % full for size in sizes):
        raise FacrerandError(
            f"Each of block_sizes must hold the cells in their shares, so be a multiple of {full:,}; got "
            f"{given!r:.60}. Try block_sizes=({full}, {2 * full}, {3 * full})."
        )
    data = plan.data.rename(columns={BLOCK: STRATUM})
    require_own_names(plan.cells, [*data.columns, BLOCK])
    units = Units.read(data, RUN, STRATUM if STRATUM in data else None, None)
    return replace(plan, data=data, units=units, block_sizes=tuple(sizes))


def with_permuted_blocks(plan: Plan, seed: int) -> Plan:
    """Each stratum's last block is cut short where the list ends. This stream is frozen."""
    if not plan.block_sizes:
        return plan
    bits, sizes = np.random.PCG64(seed_for(seed, Purpose.BLOCK_SIZES)), np.array(plan.block_sizes)
    blocks, n_before = [], 0
    for length in np.bincount(plan.units.blocks).tolist():
        drawn = sizes[bits.random_raw(length // sizes.min() + 1) % np.uint64(len(sizes))]
        blocks.append(n_before + 1 + np.searchsorted(drawn.cumsum(), np.arange(length), side="right"))
        n_before = blocks[-1][-1]
    return replace(plan, data=plan.data.assign(**{BLOCK: np.concatenate(blocks)}))


def unused_slots(plan: Plan, is_listed: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    """The slots at the end of a list, or of each stratum's, that the outcome data leave out.

    A sheet of permuted blocks may also keep them as blank rows, if it leaves none out.
    """
    is_plain = set(plan.data.columns) <= {RUN, BLOCK} and not (plan.waves or plan.blocking or plan.units.in_stages)
    is_long = len(plan.data) >= _FEWEST_IN_A_LIST * len(plan.cells) and plan.units.id_column == RUN
    if not (plan.block_sizes or (is_plain and is_long)):
        return np.zeros(len(plan.data), dtype=bool)
    strata, places = plan.units.blocks * bool(plan.block_sizes), np.arange(len(plan.data))
    is_used = ~is_blank if plan.block_sizes and is_listed.all() else is_listed
    last_used = np.full(strata.max() + 1, -1)
    np.maximum.at(last_used, strata[is_used], places[is_used])
    return places > last_used[strata]
