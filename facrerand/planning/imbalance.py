"""Covariate differences for people to read: for one assignment, and over many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..balance.covariance import imbalance_variances
from ..errors import FacrerandError, quoted
from ..linear import centred, column_scales
from ..sampling.chunks import Pulse
from ..sampling.draws import draw_many
from ..sampling.problem import cell_means
from ..treatments.cells import Effect


def estimable(plan: Plan, effects: Sequence[Effect]) -> list[Effect]:
    """Those that are neither aliased with the intercept nor lost to blocks."""
    return [effect for effect in effects if plan.aliases.distinct([effect]) and plan.information(effect)]


def effect_contrasts(plan: Plan, effects: Sequence[Effect]) -> pd.DataFrame:
    """Cells by estimable contrasts, as the estimators weigh the cell means of block-centred values."""
    effects = estimable(plan, effects)
    if not effects:
        raise FacrerandError("None of these effects can be estimated in this design. Name others.")
    labels = [name for effect in effects for name in plan.cells.column_labels(effect)]
    weights = np.hstack([plan.contrasts(effect) / plan.information(effect) for effect in effects])
    return pd.DataFrame(weights, columns=pd.Index(labels, name="effect"))


def standardized(plan: Plan, covariates: pd.DataFrame) -> np.ndarray:
    values = plan.units.means(covariates.to_numpy(dtype=float))
    return centred(values, plan.units.blocks) / column_scales(centred(values)) * np.sqrt(len(values) - 1)


def standardized_differences(plan: Plan, cells: np.ndarray) -> pd.DataFrame:
    contrasts = effect_contrasts(plan, plan.effects)
    means = cell_means(cells[None], standardized(plan, plan.covariates), len(plan.cells))[0]
    covariates = pd.Index(plan.covariates.columns, name="covariate")
    return pd.DataFrame(means.T @ contrasts.to_numpy(), index=covariates, columns=contrasts.columns)


@dataclass(frozen=True)
class SquaredDifferences:
    values: np.ndarray
    contrasts: np.ndarray

    def __call__(self, cells: np.ndarray, _: Pulse) -> np.ndarray:
        return ((self.contrasts.T @ cell_means(cells, self.values, len(self.contrasts))) ** 2).sum(axis=0)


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
    values, contrasts, layout = standardized(plan, covariates), effect_contrasts(plan, effects), plan.layout
    if not values.any():
        raise FacrerandError(f"The covariates {quoted(covariates.columns)} do not vary. Choose others.")
    weights = contrasts.to_numpy()
    parts, _ = draw_many(plan.problem, draws, seed, sampler, n_jobs, SquaredDifferences(values, weights))
    baseline = imbalance_variances(values, weights, layout)
    # A constant covariate is balanced with or without the criterion: no reduction.
    ratios = np.divide(sum(parts) / draws, baseline, out=np.ones_like(baseline), where=baseline > 0)
    return pd.DataFrame(1 - ratios.T, index=pd.Index(covariates.columns, name="covariate"), columns=contrasts.columns)
