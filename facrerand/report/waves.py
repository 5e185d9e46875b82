"""How a study was enrolled, in words: in waves, or from an allocation list."""

import numpy as np

from ..allotment.assigned import Assigned
from ..allotment.plan import Plan
from ..allotment.runs import BLOCK
from ..errors import counted, listing

MOST_WAVES_LISTED = 12


def wave_sizes(plan: Plan) -> str:
    """Such as "10 waves of 24 units"."""
    sizes, noun = plan.enrolment.sizes, plan.units.noun
    sizes = sizes[sizes > 0]
    if sizes.max() == 1:
        return f"{counted(len(sizes), 'wave')} of one {noun}"
    if len(sizes) > 2 and sizes[1:].max() == 1:
        return f"a wave of {sizes[0]:,} {noun}s, and then {len(sizes) - 1:,} one at a time"
    each = f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes))
    return f"{counted(len(sizes), 'wave')} of {each} {noun}s"


def permuted_blocks(plan: Plan) -> str:
    sizes = sorted(set(plan.block_sizes))
    listed = " or ".join(filter(None, [", ".join(map(str, sizes[:-1])), str(sizes[-1])]))
    count = f"{plan.data[BLOCK].max():,} " if BLOCK in plan.data else ""
    return f"{count}permuted blocks of {listed}" + ", with the sizes drawn at random" * (len(sizes) > 1)


def enrolment_facts(plan: Plan) -> list[tuple[str, str]]:
    if plan.block_sizes:
        return [("List", f"{counted(len(plan.data), 'slot')} in {permuted_blocks(plan)}")]
    if not plan.is_replayed:
        return []
    if not plan.grows:
        return [("Waves", f"{len(plan.waves):,}, each drawn apart")]
    return [("Waves", wave_sizes(plan) + ", each assigned given the earlier ones" * (len(plan.waves) > 1))]


def origin_fact(assigned: Assigned) -> str:
    plan, origins = assigned.plan, assigned.origins
    if len(origins) == 1:
        return str(origins[0])
    if plan.is_folded:
        return f"first half {origins[0]}; second half {origins[1]}"
    if assigned.members or len(origins) <= MOST_WAVES_LISTED:
        return "seeds " + listing(("none" if each.seed is None else each.seed for each in origins), MOST_WAVES_LISTED)
    return f"each wave has its own seed, which is in the record; the last is {origins[-1].seed}"


def unused_note(assigned: Assigned) -> list[str]:
    count, total = assigned.n_unused, len(assigned.plan.data)
    are_several = assigned.members or (assigned.plan.block_sizes and assigned.plan.units.n_blocks > 1)
    where = "the lists" if are_several else "the list"
    return [f"Of {total:,} slots, {count:,} at the end of {where} were never used, and are not counted."] * bool(count)
