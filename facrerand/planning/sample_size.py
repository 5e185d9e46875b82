"""How large a study must be: the design is grown in its own steps until an effect reaches the power."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..balance.covariance import inverse_sizes
from ..errors import FacrerandError
from ..partitions import lies_within
from ..sampling.staged import StagedLayout
from .imbalance import effect_contrasts
from .laws import Law, with_df
from .noise import Noise
from .power import Precision, precisions

# Just under the largest 64-bit integer.
_MOST_COUNTABLE = 9e18


@dataclass(frozen=True)
class _Growth:
    """A study has `fixed` units and a multiple of `step` more, `least` at the least."""

    step: int
    least: float
    fixed: int = 0


def _growth(plan: Plan) -> _Growth:
    layout, n_blocks = plan.layout, plan.units.n_blocks
    instead = "Declare designs of several sizes, and compare their power()."
    if plan.is_replayed:
        raise FacrerandError(f"What waves gain grows with the study. {instead.removesuffix('().')}(waves=).")
    if plan.is_folded:
        raise FacrerandError("A fold-over is twice its first half, so it has no sample size to choose. Use power().")
    if plan.plackett_burman is None and not (plan.blocking or plan.centre_points or plan.units.in_stages):
        return _Growth(len(plan.cells) if layout.equal_shares else 1, plan.shares.sum() / plan.shares.min())
    if plan.cells.at_centre.sum() > 1:
        raise FacrerandError(f"sample_size with centre points needs every factor to be numeric. {instead}")
    if plan.blocking:
        words = plan.blocking.confounding.words
        # Partial confounding grows by whole cycles, so that each effect keeps its share of the information.
        cycle = next(n for n in range(1, len(words) + 1) if words == words[:n] * (len(words) // n))
        step = layout.n_units // len(words) * cycle
    elif isinstance(layout, StagedLayout):
        step = _step_in_stages(plan, layout, instead)
    elif n_blocks > 1:
        if np.ptp(layout.block_sizes) or layout.quotas[1].any():
            raise FacrerandError(f"sample_size for this design needs equal blocks of whole replicates. {instead}")
        step = layout.n_units // n_blocks
    else:
        step = plan.plackett_burman or len(plan.cells.corners)
        return _Growth(step, step, plan.centre_points)
    return _Growth(step, step)


def _step_in_stages(plan: Plan, layout: StagedLayout, instead: str) -> int:
    """One more block, or else one more replicate of the largest whole plots. A square grows by whole squares."""
    units, first = plan.units, layout.stages[0]
    if units.block_columns:
        n_steps = float(units.n_blocks)
    elif all(lies_within(groups, layout.groups[0]) for groups in layout.groups):
        n_steps = first.n_units / int(first.shares.sum())
    else:
        raise FacrerandError(f"Strips that cross a whole study can grow in either direction. {instead}")
    step = len(units) / n_steps
    if units.crossed:
        step = math.lcm(round(step), layout.stages[-1].n_cells * len(units.crossed[0]))
    return math.ceil(step - 1e-9)


def sample_sizes(plan: Plan, effect: float, noise: Noise, alpha: float, power: float) -> pd.DataFrame:
    """Standard errors shrink as the root of n, with the cells' proportions, the blocks' size and the criterion held."""
    if not effect:
        raise FacrerandError("effect must not be 0: no number of units can detect it.")
    noise = replace(noise, sd=noise.sd * noise.scale_at(effect))
    growth, contrasts = _growth(plan), effect_contrasts(plan, plan.effects)
    # Leftover units are an accident of the present size, so their cost is taken out.
    sizes = len(plan.units) * plan.shares / plan.shares.sum()
    evened = (1 / sizes) @ contrasts**2 / (inverse_sizes(plan.layout) @ contrasts**2)
    rows, complete = {}, Law(())
    for name, precision in precisions(plan, plan.effects, noise).items():
        error_of_one = precision.error * math.sqrt(evened[name] * (len(plan.units) - growth.fixed))
        with np.errstate(over="ignore"):
            ratio = np.float64(error_of_one) / abs(effect)
            needed = [(law.detectable(power, alpha) * ratio) ** 2 for law in (precision.law, complete)]
        if not max(needed) < _MOST_COUNTABLE:
            raise FacrerandError(
                f"effect={effect:g} is too small beside sd={noise.sd:g}: detecting it would take over "
                f"{_MOST_COUNTABLE:.0e} units. Check that both are in the outcome's units."
            )
        rows[name] = [
            _first_to_reach(law, precision, growth, start, max(float(ratio), 1e-100), alpha, power)
            for law, start in zip((precision.law, complete), needed)
        ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["n", "n_complete"], dtype=np.int64)
    if plan.units.cluster_column is not None:
        table["n_rows"] = np.ceil(table["n"] * (len(plan.data) / len(plan.units)) - 1e-9).astype(np.int64)
        table.columns.name = "n counts clusters"
    return table.rename_axis("effect")


def _first_to_reach(
    law: Law, precision: Precision, growth: _Growth, start: float, ratio: float, alpha: float, power: float
) -> int:
    """`start` would do with a known variance. `ratio` is the standard error for one unit, over the effect."""
    count = math.ceil(max(start, growth.least) / growth.step) * growth.step
    while True:
        df = precision.df_with(count + growth.fixed)
        ample = precision.ample_df
        if df >= ample or (df > 0 and with_df(law, df, ample).power(math.sqrt(count) / ratio, alpha) >= power):
            return count + growth.fixed
        count += growth.step
