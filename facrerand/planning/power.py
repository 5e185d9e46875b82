"""What a design can detect: each effect's standard error, its residual degrees of freedom, and so its power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..balance.covariance import WHOLE_PLOTS, block_weights, inverse_sizes, stratum_of
from ..balance.thresholds import chi2_quantile, remaining_variance
from ..errors import FacrerandError, listing, warn
from ..sampling.split_plots import SplitLayout
from ..treatments.cells import Effect
from .imbalance import estimable
from .laws import Law, Part, with_df


@dataclass(frozen=True)
class Noise:
    """`r2` is the covariates' share of the variance, in each stratum. Whole plots add noise of their own."""

    sd: float
    r2: float
    whole_plot_sd: float = 0.0


@dataclass(frozen=True)
class Precision:
    """One contrast's standard `error` with no criterion, and its `law` with the criterion.

    Each unit of the study adds `df_rate` degrees of freedom to the contrast's stratum, and the model spends `df_spent`.
    """

    error: float
    law: Law
    df_rate: Fraction
    df_spent: int

    def df_with(self, n_units: int) -> int:
        return math.floor(n_units * self.df_rate) - self.df_spent


def _parts(plan: Plan, contrast: np.ndarray, r2: float) -> tuple[Part, ...]:
    """Where the covariates' part of one estimate lies. R² is spread evenly over the design's covariates."""
    criterion, thresholds = plan.criterion, plan.calibration.thresholds
    if not plan.tiers or not r2:
        return ()
    spans = criterion.spans.get(plan.balance or "", criterion.spans[plan.tiers[0].balance])
    span = spans[stratum_of(plan.layout, contrast)]
    if not span.size:
        return ()
    scaled = contrast * criterion.cell_scale[:, 0]
    loadings = (criterion.contrasts * criterion.cell_scale).T @ scaled / np.linalg.norm(scaled)
    squares = ((criterion.mixing @ np.kron(loadings[:, None], span)) ** 2).mean(axis=1)
    shares = np.add.reduceat(squares, plan.problem.balance.bounds[:-1])
    parts, left = [], 1.0
    # Constraints in one tier overlap when cells are unequal, so the largest has first claim.
    for index in sorted(range(len(shares)), key=lambda index: (criterion.constraints[index].tier, -shares[index])):
        share = min(shares[index], left)
        if share > 1e-6 and thresholds[index] < np.inf:
            parts.append(Part(round(r2 * share, 12), criterion.constraints[index].df, thresholds[index]))
            left -= share
    return tuple(parts)


def _degrees_of_freedom(plan: Plan) -> list[tuple[Fraction, int]]:
    """For each stratum, as `Precision` holds them. A larger study has more blocks, of the same size."""
    layout, n_blocks = plan.layout, plan.units.n_blocks
    blocks, mean = (Fraction(n_blocks, layout.n_units), 0) if n_blocks > 1 else (Fraction(0), 1)
    spent = [mean + bool(plan.centre_points), 0]
    for effect in plan.aliases.distinct(estimable(plan, plan.effects)):
        contrasts = plan.contrasts(effect)
        spent[stratum_of(layout, contrasts[:, 0])] += contrasts.shape[1]
    if not isinstance(layout, SplitLayout):
        return [(1 - blocks, spent[0])]
    plots = Fraction(1, layout.plot_size)
    return [(plots - blocks, spent[0]), (1 - plots, spent[1])]


def precisions(plan: Plan, effects: Sequence[Effect], noise: Noise) -> dict[str, Precision]:
    """By the labels of the contrasts that can be estimated."""
    layout, found, law_of = plan.layout, {}, cache(Law)
    per_cell, df = inverse_sizes(layout) / block_weights(layout).sum(), _degrees_of_freedom(plan)
    for effect in estimable(plan, effects):
        information = plan.information(effect)
        if not plan.regular and information < 1:
            raise FacrerandError(
                "The halves of this fold-over partly confound the formula's effects, which planning does not cover. "
                "Declare the design with no interactions of three or more factors."
            )
        for name, contrast in zip(plan.cells.column_labels(effect), plan.contrasts(effect).T):
            stratum, sd = stratum_of(layout, contrast), noise.sd
            if isinstance(layout, SplitLayout) and stratum == WHOLE_PLOTS:
                sd = math.hypot(sd, math.sqrt(layout.plot_size) * noise.whole_plot_sd)
            error = sd * math.sqrt(per_cell @ contrast**2 / information)
            found[name] = Precision(error, law_of(_parts(plan, contrast, noise.r2)), *df[stratum])
    if not found:
        raise FacrerandError("This design can estimate none of the formula's effects. Name others.")
    return found


def _untestable(plan: Plan, found: dict[str, Precision]) -> str | None:
    names = [name for name, each in found.items() if each.df_with(len(plan.units)) < 1]
    if not names:
        return None
    # More runs in the same whole plots add nothing to the error among them.
    rate, spent = _degrees_of_freedom(plan)[WHOLE_PLOTS]
    few_plots = bool(plan.whole_plot_factors) and len(plan.units) * rate - spent < 1
    costly = [effect for effect in plan.effects if not few_plots or set(effect) <= set(plan.whole_plot_factors)]
    fix = "Add whole plots" if few_plots else "Add runs"
    fix += ", or leave interactions out of the formula" * any(len(effect) > 1 for effect in costly)
    return (
        f"The formula leaves no degrees of freedom to estimate the error of {listing(names)}, so these figures take sd "
        f"as known, and real power is lower. {fix}."
    )


def power_table(plan: Plan, sizes: Sequence[float], noise: Noise, alpha: float, power: float) -> pd.DataFrame:
    """A row for each size and effect."""
    found, complete = precisions(plan, plan.effects, noise), Law(())
    if problem := _untestable(plan, found):
        warn(problem)
    columns = {}
    for suffix, limits in (("", [each.law for each in found.values()]), ("_complete", [complete] * len(found))):
        errors = np.array([each.error for each in found.values()])
        laws = [with_df(law, each.df_with(len(plan.units))) for law, each in zip(limits, found.values())]
        detectable = {law: law.detectable(power, alpha) for law in set(laws)}
        columns[f"std_error{suffix}"] = np.tile(errors * [law.sd for law in laws], len(sizes))
        columns[f"power{suffix}"] = np.array(
            [law.power(abs(size) / error, alpha) for size in sizes for law, error in zip(laws, errors)]
        )
        columns[f"detectable{suffix}"] = np.tile(errors * [detectable[law] for law in laws], len(sizes))
    return pd.DataFrame(columns, index=pd.MultiIndex.from_product([sizes, list(found)], names=["size", "effect"]))


def power_curves(
    plan: Plan, sizes: np.ndarray, sd: float, r2: float, alpha: float, whole_plot_sd: float = 0.0
) -> list[pd.DataFrame]:
    """Power by size and effect, with the criterion and without."""
    table = power_table(plan, sizes.tolist(), Noise(sd, r2, whole_plot_sd), alpha, (1 + alpha) / 2)
    effects = list(table.index.unique("effect"))
    return [
        pd.DataFrame(table[name].to_numpy().reshape(len(sizes), -1), columns=effects)
        for name in ("power", "power_complete")
    ]


def expected_reductions(plan: Plan) -> pd.Series:
    """For each balanced contrast, the variance reduction that theory gives the design's covariates."""
    effects = dict.fromkeys(
        [*plan.effects, *(effect for each in plan.criterion.constraints for effect in each.effects)]
    )
    found = precisions(plan, list(effects), Noise(1, 1))
    return pd.Series({name: 1 - each.law.sd**2 for name, each in found.items()}).rename_axis("effect")


def tradeoff_table(plan: Plan, rates: Sequence[float], tier: int, r2: float, draws: int) -> pd.DataFrame:
    if plan.halves:
        raise FacrerandError("A fold-over takes its tiers from its first half. Ask that design for its tradeoff().")
    own = np.array([constraint.tier == tier for constraint in plan.criterion.constraints])
    df = np.array([constraint.df for constraint in plan.criterion.constraints])[own]
    others = math.prod(rate for number, rate in enumerate(plan.calibration.rates, 1) if number != tier)
    rows = []
    for rate in rates:
        thresholds = chi2_quantile(rate ** (1 / len(df)), df)
        reduction = float(1 - remaining_variance(thresholds, df).mean())
        # The other tiers' rates are estimates, so more digits would mislead.
        candidates = float(f"{1 / (rate * others):.2g}") if rate * others else math.inf
        rows.append((thresholds.mean(), reduction, math.sqrt(1 - reduction * r2), candidates, candidates * draws))
    columns = ["threshold", "variance_reduction", "std_error_ratio", "candidates_to_assign", "candidates_to_test"]
    return pd.DataFrame(rows, index=pd.Index(rates, name="accept"), columns=columns)
