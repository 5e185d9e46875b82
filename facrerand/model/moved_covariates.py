"""Warn of a covariate that the assignment plainly moved. Adjusting for it takes part of the effect away, or worse."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..partitions import GroupTerms, indicators, renumbered
from .columns import Column
from .names import BLOCK_WORDS, named_like
from .study import Study

_BY_CHANCE = 2e-4
_MOST_ENTRIES = 20_000_000


def moved_covariate_cautions(
    study: Study, columns: Sequence[Column], matrix: np.ndarray, blocks: GroupTerms, clusters: np.ndarray | None
) -> list[str]:
    """An effect on the covariate must stand out by its classical error, and by its robust one too."""
    spelling, is_effect = study.formula.spelling, np.array([each.is_effect for each in columns])
    # Groups such as periods and sites may have had different shares, and no assignment moves a unit between them.
    settled = {*study.balanced, *(name for name in spelling.variables if named_like(name, BLOCK_WORDS))}
    names = {
        number: variables
        for number, each in enumerate(columns)
        if each.by_cell is None
        and not set(variables := spelling.variables_in(" ".join(each.part.covariates))) <= settled
    }
    clusters = np.arange(len(matrix)) if clusters is None else renumbered(clusters)
    df = min(clusters.max() + 1, len(matrix) - blocks.rank) - is_effect.sum() - 1
    if not names or df < 10 or len(matrix) * len(names) * is_effect.sum() > _MOST_ENTRIES:
        return []
    within = blocks.removed_from(matrix)
    effects, covariates = within[:, is_effect], within[:, list(names)]
    influence = np.linalg.pinv(effects)
    estimates = influence @ covariates
    residuals, by_cluster = covariates - effects @ estimates, indicators(clusters).T
    classical = np.outer((influence**2).sum(axis=1), (residuals**2).mean(axis=0))
    robust = np.array([((by_cluster @ (row[:, None] * residuals)) ** 2).sum(axis=0) for row in influence])
    statistics = np.abs(estimates) / np.sqrt(np.maximum(classical, robust).clip(1e-20) * (1 + is_effect.sum() / df))
    if 2 * special.stdtr(df, -statistics.max()) * statistics.size > _BY_CHANCE:
        return []
    effect, covariate = np.unravel_index(statistics.argmax(), statistics.shape)
    name, moving = list(names.values())[covariate][0], columns[effect]
    fix = (
        f" If it is what was received, take it out and pass received={{{moving.effect[0]!r}: {name!r}}}."
        if moving.effect
        else ""
    )
    fix += " If it was randomized, add it to factors=." * (study.assigned is None)
    return [
        f"The covariate {name} differs with {moving.label} far beyond chance (t = {statistics.max():.1f}). If it was "
        f"measured after the assignment, adjusting for it biases the effects, so take it out.{fix}"
    ]
