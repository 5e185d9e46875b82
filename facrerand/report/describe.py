"""A design in words and tables, shared by the summaries of designs, assignments and results."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..allotment.assigned import Assigned
from ..allotment.plan import Plan
from ..allotment.stage_checks import stage_cautions
from ..balance import growth
from ..balance.thresholds import remaining_variance
from ..errors import MORE_TO_COME, counted, listing
from ..partitions import is_finer, lies_within
from ..sampling.reference import next_table
from ..sampling.rejection import LOOSEN
from ..treatments.cells import Cells
from ..treatments.fractions import ROMAN
from ..units.stages import stages_of
from ..units.strata import WHOLE_PLOTS, strata_of
from ..units.units import Groups, Units
from .aliasing import confounding_facts
from .waves import enrolment_facts, origin_fact

_METHOD_NAMES = {"chi2": "chi-squared", "empirical": "empirical", "given": "given"}
UNEQUAL_NOTE = "With unequal cells, rerandomized estimates are unbiased only in large samples."
IRREGULAR_NOTE = "In a Plackett-Burman design, rerandomized estimates are unbiased only in large samples."
WALK_NOTE = (
    "The assignment was drawn by walk, so it is acceptable but only approximately uniform on the "
    "acceptable set. The walk passed its mixing check."
)


def criteria_table(plan: Plan) -> pd.DataFrame:
    constraints = plan.constraints
    df = np.array([constraint.df for constraint in constraints], dtype=int)
    thresholds = np.array(plan.thresholds, dtype=float)
    return pd.DataFrame(
        {
            "tier": np.array([constraint.tier for constraint in constraints], dtype=int),
            "effect": [constraint.label for constraint in constraints],
            "df": df,
            "threshold": thresholds,
            "variance_reduction": np.nan if plan.grows else 1 - remaining_variance(thresholds, df),
        }
    )


def shape(cells: Cells) -> str:
    counts = Counter(len(factor.levels) for factor in cells.factors)
    return " x ".join(f"{levels}^{count}" if count > 1 else str(levels) for levels, count in counts.items())


def layout_facts(cells: Cells, units: Units, sizes: np.ndarray, n_units: int = 0) -> list[tuple[str, str]]:
    """`sizes` are the cells' counts, or their expected counts. `n_units` is by default the number of rows."""
    centre_points, sizes = round(sizes[cells.at_centre].sum()), sizes[~cells.at_centre]
    low, high = math.floor(sizes.min() + 1e-9), math.ceil(sizes.max() - 1e-9)
    each = f"{low:,}" if low == high else f"{low:,} {'or' if high == low + 1 else 'to'} {high:,}"
    if high > low + 1 and len(sizes) <= 8:
        each = " / ".join(f"{size:.6g}" if size < 1e6 else f"{size:,.0f}" for size in sizes)
    if sizes.dtype.kind == "f" and any(np.ptp(np.bincount(plots.of_unit)) for plots in units.plots):
        each = "about " + " / ".join(dict.fromkeys(f"{size:,.0f}" for size in sizes))  # Chance decides the counts.
    kind = f"{shape(cells)} factorial" if len(cells.factors) > 1 else "one factor"
    kind = kind if cells.is_full else f"part of a {kind}"
    who = counted(n_units or len(units.of_row), "unit")
    if units.cluster_column is not None:
        who += f" in {counted(len(units), 'cluster')} ({units.cluster_column})"
    if len(units.large_plots) == 1:
        who += f" in {counted(len(units.large_plots[0]), 'whole plot')} ({units.large_plots[0].name})"
    if units.block_column is not None:
        who += f", within {counted(units.n_blocks, 'block')} ({units.block_column})"
    who += "".join(f", crossed with {counted(len(each), 'block')} ({each.name})" for each in units.crossed)
    design = f"{kind}, {len(sizes):,} cells of {each} {units.noun}{'s' * (high > 1)}"
    design += f", and {counted(centre_points, 'centre point')}" * bool(centre_points)
    if is_split_plot(cells, units):
        design += f"; a split plot, with {', '.join(units.plots[0].factors)} on whole plots"
    stages = stage_phrases(cells, units) if units.plots and not is_split_plot(cells, units) else []
    return [("Design", design), ("Units", who), *(("" if n else "Stages", text) for n, text in enumerate(stages))]


def is_split_plot(cells: Cells, units: Units) -> bool:
    return strata_of(units, cells.names)[0].name == WHOLE_PLOTS if units.plots else False


def stage_phrases(cells: Cells, units: Units, named: Callable[[object], str] = str) -> list[str]:
    """For each stage, which factors went to which units within which groups."""
    phrases, blocks = [], [Groups(units.block_columns, units.blocks)] * bool(units.block_columns)
    for stage in stages_of(units, cells.names):
        to = counted(len(units), units.noun)
        if stage.plots is not None and len(stage.plots) < len(units):
            to = f"{counted(len(stage.plots), 'group')} ({named(stage.plots.name)})"
        around = [each for each in (*blocks, *units.plots) if lies_within(stage.within, each.of_unit)]
        nearest = [
            named(each.name) for each in around if not any(is_finer(other.of_unit, each.of_unit) for other in around)
        ]
        phrases.append(
            f"{', '.join(map(named, stage.factors))} to {to}" + f", within {' and '.join(nearest)}" * bool(nearest)
        )
    return phrases


def coding_facts(cells: Cells) -> list[tuple[str, str]]:
    default = [factor.name for factor in cells.factors if factor.settings == (-1, 1)]
    centred = [factor.name for factor in cells.factors if factor.settings == (-1, 1, 0) and factor.centre is not None]
    lines = [factor.describe() for factor in cells.factors if factor.name not in default + centred]
    if centred:
        lines.insert(0, f"{', '.join(centred)}: low = -1, high = +1, centre = 0")
    if default:
        lines.insert(0, f"{', '.join(default)}: low = -1, high = +1")
    return [("" if number else "Factor coding", line) for number, line in enumerate(lines)]


def design_facts(plan: Plan, sizes: np.ndarray | None = None, n_units: int = 0) -> list[tuple[str, str]]:
    if sizes is None:
        sizes = len(plan.units) * plan.shares / plan.shares.sum()
    facts = layout_facts(plan.cells, plan.units, sizes, n_units) + enrolment_facts(plan)
    facts += _fraction_facts(plan) + confounding_facts(plan) + coding_facts(plan.cells)
    if not plan.tiers:
        grouped = plan.units.n_blocks > 1 or plan.units.in_stages or plan.waves or plan.block_sizes
        return [
            *facts,
            ("Criterion", "none: randomized within the groups above" if grouped else "none: complete randomization"),
        ]
    constraints, noun = plan.constraints, "block" if plan.is_folded else "wave"
    waves = [wave for wave, place in enumerate(plan.drawn_apart, 1) for _ in place.design.tiers if not plan.grows]
    for number, (tier, method, rate) in enumerate(zip(plan.tiers, plan.calibration.methods, plan.calibration.rates), 1):
        effects = listing((each.label for each in constraints if each.tier == number), 10)
        stated = "" if tier.accept is None else f"accept {tier.accept:.3g}, "
        covariates = " + ".join(part.strip("~ ") for part in tier.balance.split("+"))
        if number > 1 and tier.balance == plan.tiers[number - 2].balance:
            covariates = "the same covariates"
        how = "over all units so far"
        if method != growth.METHOD:
            how = f"{stated}{_METHOD_NAMES[method]} thresholds, pilot rate {rate:.2g}"
        wave = f" ({noun} {waves[number - 1]})" if waves else ""
        facts.append(("Criterion" if number == 1 else "", f"tier {number}{wave}: {effects} on {covariates} ({how})"))
    return facts


def assignment_facts(assigned: Assigned) -> list[tuple[str, str]]:
    n_units = len(assigned.plan.data) - assigned.n_unused
    return [*design_facts(assigned.plan, assigned.cell_sizes, n_units), ("Assignment", origin_fact(assigned))]


def sampler_notes(assigned: Assigned) -> list[str]:
    return [WALK_NOTE] if any(origin.sampler == "walk" for origin in assigned.origins) else []


def _fraction_facts(plan: Plan) -> list[tuple[str, str]]:
    facts = []
    if plan.generators or plan.plackett_burman:
        text = "; ".join(map(str, plan.generators)) or f"Plackett-Burman in {plan.plackett_burman} runs"
        text += ", folded over" * (plan.is_folded and not plan.regular)
        facts.append(("Fraction", text + (f" (resolution {ROMAN[plan.resolution - 1]})" if plan.resolution else "")))
    if plan.is_folded:
        folded = ", ".join(plan.folded_factors or ["every factor"])
        facts.append(("Fold-over", f"block 2 is block 1 with {folded} reversed"))
    return facts


def bias_notes(plan: Plan) -> list[str]:
    """Estimates are exactly unbiased where reversing a factor leaves the design as it was. Centre points allow that."""
    if plan.grows and not plan.drawn_apart:  # Its slots are all treated alike.
        return []
    if plan.tiers and not plan.regular:
        return [UNEQUAL_NOTE if plan.empty_cells else IRREGULAR_NOTE]
    return [UNEQUAL_NOTE] if plan.tiers and np.ptp(plan.shares[~plan.cells.at_centre]) else []


def empty_cell_note(plan: Plan) -> str:
    return (
        f"No unit is given {listing(f'({cell})' for cell in plan.empty_cells)}, by design. Each effect comes from the "
        "cells that remain, and holds for the others only if the terms that the model omits are zero."
    )


def design_notes(plan: Plan) -> list[str]:
    notes = [empty_cell_note(plan)] if plan.empty_cells else []
    filled = [name.removesuffix("[missing]") for name in plan.covariates if name.endswith("[missing]")]
    if filled:
        notes.append(f"Gaps in {listing(filled, 12)} were filled with the mean, and the gaps are balanced too.")
    notes += bias_notes(plan)
    if plan.tiers and plan.grows:
        notes.append("A wave keeps the best of a few candidates. Thresholds weigh its distances, and are no limits.")
        if plan.units.n_blocks > 1:
            notes.append("Balance is measured within blocks, so a unit that is alone in its block counts for nothing.")
        if len(plan.enrolment.rows) < len(plan.data):
            notes.append("Distances use the rows that each cluster arrived with, and differences use all its rows.")
    if plan.tiers and plan.units.cluster_column is not None:
        notes.append("Covariates are balanced as cluster means, each cluster counting once.")
    if plan.tiers and is_split_plot(plan.cells, plan.units):
        notes.append(
            "Whole-plot effects are balanced on the whole plots' means, and the others on the differences within them."
        )
    elif plan.tiers and plan.units.plots:
        notes.append("Each effect is balanced on the means of the groups that its factors went to.")
    return notes


def design_warnings(plan: Plan, by_count: bool, can_confound: Callable[[], bool]) -> list[str]:
    """A few runs with nothing to balance are an ordinary textbook design, which the analysis gives a t test."""
    if not by_count:
        return design_cautions(plan) + stage_cautions(plan.units)
    cautions = design_cautions(plan) if plan.tiers else []
    layout = plan.layout
    if plan.units.n_blocks > 1 and layout.table is None and not layout.quotas[0][0].all():
        fix = "Use larger blocks" + ", or choose what is lost with confound='auto'" * can_confound()
        cautions.append(f"No block holds every combination, so chance decides which effects the blocks hide. {fix}.")
    return cautions


def design_cautions(plan: Plan) -> list[str]:
    """What the user should hear before running the study."""
    if plan.is_replayed:
        return []
    layout, acceptance = plan.layout, plan.problem.acceptance
    if not acceptance:
        return ["No assignment in the pilot was acceptable, so the criterion probably cannot be met. " + LOOSEN]
    # No table has fewer arrangements than this. Usually it is plenty, and no table need be rounded.
    if layout.fixed_table is None and not plan.units.in_stages:
        whole = layout.quotas[0]
        leftovers = layout.block_sizes - whole.sum(axis=1)
        fewest = layout.log_arrangements(whole) - leftovers @ np.log(whole.max(axis=1) + 1)
        if fewest + math.log(acceptance) > math.log(20 * len(plan.cells)):
            return []
    table = next_table(layout, np.random.PCG64(0))
    count = math.exp(min(layout.log_arrangements(table) + math.log(acceptance), 100))
    # Flipping a factor's sign gives the same two-sided statistic, so such assignments count once.
    mirrored = plan.regular and layout.equal_shares and not layout.relabels and layout.fixed_table is None
    distinct = count / (len(plan.cells) if mirrored else 1)
    if distinct >= 20 - 1e-6:
        return []
    fix = f"{LOOSEN} {MORE_TO_COME}" if plan.tiers else f"Add {plan.units.noun}s."
    few = counted(round(max(count, 1)), "acceptable assignment")
    return [f"Only about {few}: too few for a p-value to reach 0.05. {fix}"]
