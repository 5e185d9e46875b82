"""What a design can detect: each effect's standard error, its residual degrees of freedom, and so its power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..balance.covariance import block_weights, inverse_sizes, part_in_stratum
from ..balance.thresholds import chi2_quantile, remaining_variance
from ..errors import FacrerandError, listing, warn
from ..partitions import are_same, count, firsts, lies_within
from ..treatments.cells import Effect
from ..units.strata import Stratum, stratum_of
from .imbalance import estimable, require_a_unit_for_each_cell, variance_reductions
from .laws import Law, Part, with_df
from .noise import Noise

_DRAWS_OF_WAVES = 1_000


@dataclass(frozen=True)
class Precision:
    """One contrast's standard `error` with no criterion, and its `law` with the criterion.

    Each unit of the study adds `df_rate` degrees of freedom to the contrast's stratum, and the model spends `df_spent`.
    """

    error: float
    law: Law
    df_rate: Fraction
    df_spent: int
    evenness: float
    ample_df: int

    def df_with(self, n_units: int) -> int:
        df = math.floor(n_units * self.df_rate) - self.df_spent
        return df if df < 1 else max(round(df * self.evenness), 1)


def _parts(plan: Plan, contrast: np.ndarray, stratum: int, r2: float) -> tuple[Part, ...]:
    """Where the covariates' part of one estimate lies. R² is spread evenly over the design's covariates."""
    if not plan.tiers or not r2:
        return ()
    criterion, thresholds = plan.criterion, plan.calibration.thresholds
    spans = criterion.spans.get(plan.balance or "", criterion.spans[plan.tiers[0].balance])
    span = spans[stratum]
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


def _reductions_in_waves(plan: Plan, effects: Sequence[Effect]) -> pd.Series:
    """No theory gives them, so they are simulated. The seed is fixed: one design always gives one table."""
    return variance_reductions(plan, plan.covariates, effects, _DRAWS_OF_WAVES, 0, "auto", 1).mean()


def _degrees_of_freedom(plan: Plan) -> list[tuple[Fraction, int]]:
    """For each stratum, as `Precision` holds them. A larger study has more blocks, of the same size."""
    units, by_effects = plan.units, [0] * len(plan.strata)
    for effect in plan.aliases.distinct(estimable(plan, plan.effects)):
        by_effects[stratum_of(plan.strata, effect)] += plan.contrasts(effect).shape[1]
    found = []
    for stratum, spent in zip(plan.strata, by_effects):
        # An unblocked study's mean costs the same however large the study grows, and so do a square's columns.
        not_growing = (stratum.terms.rank == 1) + (stratum.terms.whitener.shape[1] if units.crossed else 0)
        rate = Fraction(stratum.df + not_growing, len(units))
        found.append((rate, not_growing + spent + bool(plan.centre_points)))
    return found


def _of_people(plan: Plan, effect: Effect, rate: Fraction, spent: int) -> tuple[Fraction, int]:
    """With repeated measures, a contrast's error is estimated from each person's own value of that contrast alone."""
    people = plan.units.people
    if people is None:
        return rate, spent
    between = next((each.factors for each in plan.strata if are_same(each.groups, people.of_unit)), frozenset())
    if between.issuperset(effect):
        return rate, spent
    within = set(effect) - between
    partners = [tuple(between.intersection(each)) for each in plan.effects if set(each) - between == within]
    return Fraction(len(people), len(plan.units)), sum(len(plan.cells.column_labels(each)) for each in partners)


def _variances(plan: Plan, stratum: Stratum, noise: Noise) -> tuple[float, float]:
    """Of a group's mean, on the scale of one unit: the part from the units' own noise, and that from whole plots'."""
    sizes = np.bincount(stratum.groups)
    from_plots = 0.0
    for plots in plan.units.large_plots:
        if lies_within(plots.of_unit, stratum.groups):  # Larger plots, and crossing ones, cancel out of its effects.
            shares_of_a_group = np.bincount(plots.of_unit) / sizes[stratum.groups[firsts(plots.of_unit)]]
            from_plots += noise.plot_sds.get(plots.name, 0) ** 2 * (shares_of_a_group**2).sum() / count(stratum.groups)
    return stratum.mean_size * noise.sd**2 * float(np.mean(1 / sizes)), stratum.mean_size * from_plots


def precisions(plan: Plan, effects: Sequence[Effect], noise: Noise) -> dict[str, Precision]:
    """By the labels of the contrasts that can be estimated."""
    require_a_unit_for_each_cell(plan)
    layout, found, law_of = plan.layout, {}, cache(Law)
    reductions = _reductions_in_waves(plan, effects) if plan.is_replayed and plan.tiers and noise.r2 else None
    per_cell, df = inverse_sizes(layout), _degrees_of_freedom(plan)
    if not plan.units.in_stages:
        per_cell = per_cell / block_weights(layout).sum()
    # Squares of very large or very small numbers would overflow.
    unit = max([noise.sd, *noise.plot_sds.values()])
    in_sds = Noise(noise.sd / unit, noise.r2, {name: sd / unit for name, sd in noise.plot_sds.items()})
    for effect in estimable(plan, effects):
        information = plan.information(effect)
        if not plan.regular and information < 1:
            raise FacrerandError(
                "The halves of this fold-over partly confound the formula's effects, which planning does not cover. "
                "Declare the design with no interactions of three or more factors."
            )
        number = stratum_of(plan.strata, effect)
        stratum, contrasts = plan.strata[number], plan.contrasts(effect)
        of_groups = part_in_stratum(contrasts, plan.cells, plan.shares, stratum)
        from_units, from_plots = _variances(plan, stratum, in_sds)
        for name, contrast, of_group in zip(plan.cells.column_labels(effect), contrasts.T, of_groups.T):
            variance = per_cell @ (from_units * contrast**2 + from_plots * of_group**2) / information
            if noise.adjusted:
                law = law_of((Part(noise.adjusted, 1, 0),))
            elif reductions is None:
                law = law_of(_parts(plan, of_group, number, noise.r2))
            else:  # What the waves remove of the variance is like a part that is balanced exactly.
                law = law_of((Part(noise.r2 * reductions[name], 1, 0),) * bool(reductions[name] > 0))
            rate, spent = _of_people(plan, effect, *df[number])
            found[name] = Precision(unit * math.sqrt(variance), law, rate, spent, noise.evenness, noise.ample_df)
    if not found:
        raise FacrerandError("This design can estimate none of the formula's effects. Name others.")
    return found


def _untestable(plan: Plan, found: dict[str, Precision]) -> str | None:
    names = [name for name, each in found.items() if each.df_with(len(plan.units)) < 1]
    if not names:
        return None
    # More runs in the same whole plots add nothing to the error among them.
    rate, spent = _degrees_of_freedom(plan)[0]
    few_plots = len(plan.strata) > 1 and len(plan.units) * rate - spent < 1
    costly = [effect for effect in plan.effects if not few_plots or plan.strata[0].factors.issuperset(effect)]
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
    columns, scales = {}, [noise.scale_at(size) for size in sizes]
    for suffix, limits in (("", [each.law for each in found.values()]), ("_complete", [complete] * len(found))):
        errors = np.array([each.error for each in found.values()])
        laws = [with_df(law, each.df_with(len(plan.units)), each.ample_df) for law, each in zip(limits, found.values())]
        detectable = {law: law.detectable(power, alpha) for law in set(laws)}
        columns[f"std_error{suffix}"] = np.outer(scales, errors * [law.sd for law in laws]).ravel()
        columns[f"power{suffix}"] = np.array(
            [
                law.power(abs(size) / (error * scale), alpha)
                for size, scale in zip(sizes, scales)
                for law, error in zip(laws, errors)
            ]
        )
        unscaled = errors * [detectable[law] for law in laws]
        columns[f"detectable{suffix}"] = np.concatenate([noise.detectable(unscaled, size) for size in sizes])
    return pd.DataFrame(columns, index=pd.MultiIndex.from_product([sizes, list(found)], names=["size", "effect"]))


def power_curves(plan: Plan, sizes: np.ndarray, noise: Noise, alpha: float) -> list[pd.DataFrame]:
    """Power by size and effect, with the criterion and without."""
    table = power_table(plan, sizes.tolist(), noise, alpha, (1 + alpha) / 2)
    effects = list(table.index.unique("effect"))
    return [
        pd.DataFrame(table[name].to_numpy().reshape(len(sizes), -1), columns=effects)
        for name in ("power", "power_complete")
    ]


def expected_reductions(plan: Plan) -> pd.Series:
    """For each balanced contrast, the variance reduction that theory gives the design's covariates."""
    effects = dict.fromkeys([*plan.effects, *(effect for each in plan.constraints for effect in each.effects)])
    found = precisions(plan, list(effects), Noise(1, 1))
    return pd.Series({name: 1 - each.law.sd**2 for name, each in found.items()}).rename_axis("effect")


def tradeoff_table(plan: Plan, rates: Sequence[float], tier: int, r2: float, draws: int) -> pd.DataFrame:
    if plan.waves:
        whose = "A fold-over takes its tiers from its first half" if plan.is_folded else "Waves share the first's tiers"
        raise FacrerandError(f"{whose}. Ask that design for its tradeoff().")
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
