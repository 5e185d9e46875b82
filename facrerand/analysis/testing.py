"""Hand a model's estimands to the inference, and put their names back on what comes out."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import FacrerandError, listing
from ..inference.default_test import Test, run_tests
from ..inference.distributions import DIFFERENCE, ODDS_RATIO, Scale
from ..inference.families import Family
from ..inference.limit_law import LimitLaw
from ..inference.observed_fit import Estimates
from ..inference.tested import Tested
from ..model.estimands import Comparison, Estimands
from ..model.transformations import transformation_of
from ..sampling.chunks import one_blas_thread
from .adjusted_means import Means, means_at
from .fitting import Fitted

# A table's rows, each in the family that tests it.
Families = list[tuple[np.ndarray, Family]]
_FIRST_COLUMNS = ["estimate", "std_error", "statistic"]
# With no more events than this behind a risk, a linear model's own interval for an effect is too short.
_FEW_EVENTS = 2.5


def tests_of(outcomes: Sequence[tuple[Fitted, Estimands, Sequence[list[int]]]]) -> list[Tested]:
    """For each fit, its estimands and their groups, all on one set of draws."""
    with one_blas_thread:
        tables = [_families(*each) for each in outcomes]
    fitted, families = outcomes[0][0], [family for table in tables for _, family in table]
    study = fitted.model.study
    tests = iter(run_tests(families, study.problem, study.unit_cells, fitted.settings))
    return [Tested(list(itertools.islice(tests, len(table))), [rows for rows, _ in table]) for table in tables]


def test_of(fitted: Fitted, estimands: Estimands, groups: Sequence[list[int]] = ()) -> Tested:
    return tests_of([(fitted, estimands, groups)])[0]


def _families(fitted: Fitted, estimands: Estimands, groups: Sequence[list[int]]) -> Families:
    """The estimands that the design can estimate, by the strata that they lie in."""
    numbers, strata = np.flatnonzero(estimands.estimable), fitted.model.strata
    weights, labels = estimands.weights[numbers], estimands.labels[numbers]
    transformation = transformation_of(fitted.model)
    if transformation is not None and estimands.scale not in (None, DIFFERENCE):
        weights = weights * transformation.log_of_base
    lies_in = np.array([weights[:, stratum.columns].any(axis=1) for stratum in strata]).T
    found = []
    for pattern in np.unique(lies_in, axis=0):
        rows = np.flatnonzero((lies_in == pattern).all(axis=1))
        law, position = fitted.law(weights[rows]), {row: number for number, row in enumerate(rows.tolist())}
        if law.fit.kind == "CR2" and law.estimates.exposed.any():
            raise FacrerandError(
                f"CR2 standard errors do not exist for {listing(labels[rows][law.estimates.exposed])}: a cluster "
                "has leverage 1, as when it is alone in its cell. Drop the highest interactions or cluster-level "
                "covariates, or analyse cluster means."
            )
        own_groups = [[position[row] for row in group] for group in groups if set(group) <= set(position)]
        family, view = _family(fitted, estimands, numbers[rows], law), strata[int(pattern.argmax())].view
        found.append((rows, replace(family, groups=own_groups, view=view, drawn=pattern.sum() == 1)))
    return found


def _family(fitted: Fitted, estimands: Estimands, numbers: np.ndarray, linear: LimitLaw) -> Family:
    scale, weights = estimands.scale or DIFFERENCE, estimands.weights[numbers]
    null = scale.null if estimands.value is None else estimands.value
    if fitted.glm is not None and estimands.scale is None:
        own = fitted.own.law(weights)
        return Family.of_scores(fitted.scores(weights, own), linear, own, scale, null)
    if fitted.glm is not None or (scale is not DIFFERENCE and transformation_of(fitted.model) is None):
        comparisons = [estimands.comparisons[number] for number in numbers]
        return _of_means(fitted, comparisons, estimands.labels[numbers], scale, linear, null)
    family = Family.of(linear, scale, null)
    if fitted.events is None or fitted.settings.null == "sharp":
        return family
    scores = fitted.scores(weights, linear)
    rare = np.flatnonzero([each.fewest_events < _FEW_EVENTS for each in scores])
    if not len(rare):
        return family
    law = fitted.law(weights[rare])
    return replace(family, rare=(rare, Family.of_scores([scores[number] for number in rare], law, law, scale, null)))


def _of_means(
    fitted: Fitted, comparisons: Sequence[Comparison], labels: pd.Index, scale: Scale, linear: LimitLaw, null: float
) -> Family:
    grids = {id(each.grid): each.grid for each in comparisons}
    by_grid = {key: means_at(fitted, grid.positions, grid.covariates) for key, grid in grids.items()}
    pairs = [(by_grid[id(each.grid)], each) for each in comparisons]
    for label, (means, each) in zip(labels, pairs):
        _require_comparable(fitted, means, each, label, scale)
    own = linear
    if fitted.glm is not None:
        influence = np.array([each.weights @ means.influence[each.rows] for means, each in pairs])
        shares = np.array([each.weights @ means.scores[each.rows] for means, each in pairs])
        own = LimitLaw(
            fitted.own.fits[0], replace(linear.estimates, influence=influence, scores=shares), linear.problem
        )
    scores = [means.score(fitted, each.rows, each.weights, scale) for means, each in pairs]
    return Family.of_scores(scores, linear, own, scale, null)


def _require_comparable(fitted: Fitted, means: Means, comparison: Comparison, label: str, scale: Scale) -> None:
    if not means.estimable[comparison.rows].all():
        raise FacrerandError(
            f"{label} on the scale of {scale.name!r} needs the mean of every cell, and the design lost terms that some "
            "depend on. To assume that those terms are zero, take them out of the formula."
        )
    values, leeway = means.values[comparison.rows], 0 if fitted.events is None else 1e-9
    if fitted.glm is None and (values.min() <= -leeway or (scale is ODDS_RATIO and values.max() >= 1 + leeway)):
        fix = " Pass family='binomial'." if fitted.events else " Use differences."
        raise FacrerandError(
            f"{label} has no {scale.name.replace('_', ' ')}, as it compares the adjusted means "
            f"{listing(f'{value:.3g}' for value in values)}.{fix}"
        )


def tested_table(fitted: Fitted, estimands: Estimands, tested: Tested) -> pd.DataFrame:
    """The seven columns. An estimand that the design cannot estimate has a row of NaN."""

    def first_columns(test: Test) -> np.ndarray:
        ratios, reading = fitted.error_ratios(test.law), test.reading
        return np.column_stack([reading.values, reading.errors * ratios, _statistics(test.estimates) / ratios])

    columns = [
        tested.each(first_columns),
        tested.each(lambda test: test.p_values),
        tested.p_adjusted,
        tested.each(lambda test: test.intervals(fitted.settings.alpha)),
    ]
    names = [*_FIRST_COLUMNS, "p_value", "p_adjusted", "conf_low", "conf_high"]
    return _labelled(np.column_stack(columns), estimands, names)


def estimates_table(fitted: Fitted, estimands: Estimands, *, randomized: bool = True) -> pd.DataFrame:
    """Estimates and errors alone, which need no draws. Only what was randomized can gain from the design."""
    weights = estimands.weights[estimands.estimable]
    if not len(weights):
        return _labelled(np.empty((0, 3)), estimands, _FIRST_COLUMNS)
    law = fitted.own.law(weights)
    reading, ratios = Family.of(law).reading, fitted.error_ratios(law) if randomized else 1
    values = np.column_stack([reading.values, reading.errors * ratios, _statistics(law.estimates) / ratios])
    if fitted.glm is not None and fitted.glm.certain.any():
        limits = np.array([each.value for each in fitted.scores(weights, law)])
        values[~np.isfinite(limits)] = limits[~np.isfinite(limits), None] * [1, np.nan, np.nan]
    return _labelled(values, estimands, _FIRST_COLUMNS)


def _statistics(estimates: Estimates) -> np.ndarray:
    with np.errstate(divide="ignore"):  # t is infinite where the error is zero and the estimate is not.
        return estimates.values / np.where(estimates.values == 0, 1, estimates.errors)


def _labelled(values: np.ndarray, estimands: Estimands, names: list[str]) -> pd.DataFrame:
    table = np.full((len(estimands.labels), len(names)), np.nan)
    table[estimands.estimable] = values
    return pd.DataFrame(table, index=estimands.labels, columns=names)
