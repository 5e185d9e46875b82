"""Covariate differences for people to read: for one assignment, and over many."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..balance.covariance import (
    fixed_cell_sizes,
    imbalance_variances,
    part_in_stratum,
    spread_over_units,
    stratum_values,
)
from ..errors import FacrerandError, quoted
from ..linear import centred, column_scales
from ..sampling.chunks import Pulse
from ..sampling.draws import draw_many
from ..sampling.problem import cell_means
from ..treatments.cells import Effect
from ..units.strata import stratum_of


def estimable(plan: Plan, effects: Sequence[Effect]) -> list[Effect]:
    """Those that are neither aliased with the intercept nor lost to blocks."""
    return [effect for effect in effects if plan.aliases.distinct([effect]) and plan.information(effect)]


def require_a_unit_for_each_cell(plan: Plan) -> None:
    if len(plan.units) * plan.shares.min() < plan.shares.sum():
        raise FacrerandError(
            "This study has too few units yet to plan from. Declare a Design on as many as you expect, real or "
            "simulated, and pass waves= with the number that will arrive at a time."
        )


def effect_contrasts(plan: Plan, effects: Sequence[Effect]) -> pd.DataFrame:
    """Cells by estimable contrasts, as the estimators weigh the cell means of block-centred values."""
    effects = estimable(plan, effects)
    if not effects:
        raise FacrerandError("None of these effects can be estimated in this design. Name others.")
    labels = [name for effect in effects for name in plan.cells.column_labels(effect)]
    weights = np.hstack([plan.contrasts(effect) / plan.information(effect) for effect in effects])
    return pd.DataFrame(weights, columns=pd.Index(labels, name="effect"))


class Differences:
    """Each effect's estimator applied to the covariates, in standard deviations and in the effect's own stratum."""

    def __init__(self, plan: Plan, covariates: pd.DataFrame, effects: Sequence[Effect]) -> None:
        contrasts, self.layout, self.strata = effect_contrasts(plan, effects), plan.layout, plan.strata
        self.labels, self.covariates = contrasts.columns, pd.Index(covariates.columns, name="covariate")
        by_contrast = (effect for effect in estimable(plan, effects) for _ in plan.cells.column_labels(effect))
        self.stratum_of_contrast = np.array([stratum_of(self.strata, effect) for effect in by_contrast])
        values = plan.units.means(covariates.to_numpy(dtype=float))
        values = values / column_scales(centred(values)) * np.sqrt(len(values) - 1)
        self.by_stratum = [stratum_values(values, stratum) for stratum in self.strata]
        self.by_unit = np.hstack(list(map(spread_over_units, self.by_stratum, self.strata)))
        self.weights = [part_in_stratum(contrasts.to_numpy(), plan.cells, plan.shares, each) for each in self.strata]

    def of(self, cells: np.ndarray) -> np.ndarray:
        """Assignments by contrasts by covariates."""
        means = cell_means(cells, self.by_unit, self.layout.n_cells, fixed_cell_sizes(self.layout))
        by_stratum = np.split(means, len(self.strata), axis=2)
        return self._own([weights.T @ own for weights, own in zip(self.weights, by_stratum)])

    def sum_of_squares(self, cells: np.ndarray, _: Pulse) -> np.ndarray:
        return (self.of(cells) ** 2).sum(axis=0)

    def variances(self) -> np.ndarray:
        """With no criterion."""
        parts = zip(self.by_stratum, self.weights, self.strata)
        return self._own([imbalance_variances(own, weights, self.layout, each) for own, weights, each in parts])

    def _own(self, by_stratum: list[np.ndarray]) -> np.ndarray:
        is_own = [(self.stratum_of_contrast == number)[:, None] for number in range(len(self.strata))]
        return np.select(is_own, by_stratum)

    def table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values.T, index=self.covariates, columns=self.labels)


def standardized_differences(plan: Plan, cells: np.ndarray) -> pd.DataFrame:
    differences = Differences(plan, plan.covariates, plan.effects)
    with np.errstate(invalid="ignore"):  # Early in a study that grows, a cell may be empty.
        table = differences.table(differences.of(cells[None])[0])
    return table * np.nan if plan.grows and plan.units.n_blocks == len(plan.units) else table


def variance_reductions(
    plan: Plan,
    covariates: pd.DataFrame,
    effects: Sequence[Effect],
    draws: int,
    seed: int,
    sampler: str,
    n_jobs: int | None,
) -> pd.DataFrame:
    """One less the mean squared difference over draws, relative to its exact value with no criterion."""
    differences = Differences(plan, covariates, effects)
    if not differences.by_unit.any():
        raise FacrerandError(f"The covariates {quoted(covariates.columns)} do not vary. Choose others.")
    parts, _ = draw_many(plan.problem, draws, seed, sampler, n_jobs, differences.sum_of_squares)
    baseline = differences.variances()
    # A constant covariate is balanced with or without the criterion: no reduction.
    ratios = np.divide(sum(parts) / draws, baseline, out=np.ones_like(baseline), where=baseline > 0)
    return differences.table(1 - ratios)
