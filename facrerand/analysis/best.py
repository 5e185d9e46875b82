"""Each level against the best of the others, with joint intervals: Hsu's (1984) multiple comparisons with the best.

For each level, a one-sided test against all the others at once asks whether it could be the best. Only one level truly
is, so these tests need no adjustment for each other. The levels that pass hold the best with the intervals' confidence.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..inference.default_test import Test
from ..inference.distributions import Scale
from ..inference.pvalues import at_least
from ..inference.tested import Tested
from ..model.contrasts import cannot_estimate, contrasts
from .fitting import Fitted
from .testing import test_of, tested_table


class Best(NamedTuple):
    table: pd.DataFrame
    tested: Tested
    pairs: pd.DataFrame
    cautions: list[str]
    cells: Sequence[str]


def against_the_best(fitted: Fitted, of: Any, by: Any, scale: Scale | None, is_highest: bool) -> Best:
    """The engine tests every pair, as the later level less the earlier."""
    fitted.model.require_assigned("The best level")
    pairwise, cautions = contrasts(fitted.model, of, by, "pairwise")
    if not pairwise.estimable.all():
        raise FacrerandError(" ".join(cautions) or cannot_estimate(fitted.model, list(pairwise.labels)))
    pairwise = replace(pairwise, scale=scale)
    fitted = replace(fitted, settings=replace(fitted.settings, alternative="two-sided"))
    tested = test_of(fitted, pairwise)
    pairs, is_ratio = tested_table(fitted, pairwise, tested), bool(scale and scale.null)
    names, groups = pairwise.compared
    tables = []
    for number, group in enumerate(groups):
        rows = np.arange(len(pairs)).reshape(len(groups), -1)[number]
        table = _one_group(fitted, tested, pairs, rows, len(names), 1 if is_highest else -1, is_ratio)
        other = f"{'/' if is_ratio else '-'} {'highest' if is_highest else 'lowest'} other"
        tables.append(table.set_axis(pd.Index([f"{name} {other}{group}" for name in names], name="contrast")))
    return Best(pd.concat(tables), tested, pairs, cautions, names)


def _one_group(
    fitted: Fitted, tested: Tested, pairs: pd.DataFrame, rows: np.ndarray, count: int, direction: int, is_ratio: bool
) -> pd.DataFrame:
    """Entry (i, j) of each matrix is how far level i leads level j, on a scale where more is better."""
    alpha, others = fitted.settings.alpha, ~np.eye(count, dtype=bool)
    earlier, later = np.array(list(itertools.combinations(range(count), 2))).T
    pair, signs = np.zeros((count, count), dtype=np.intp), np.full((count, count), direction)
    pair[earlier, later] = pair[later, earlier] = rows
    signs[earlier, later] = -direction

    def as_leads(values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(values) if is_ratio else values

    # The chance that a level would trail some other as far as it does, were it the best.
    p_values, critical = np.array(
        [_against_all(tested, pair[i, own], signs[i, own], alpha) for i, own in enumerate(others)]
    ).transpose(1, 0, 2)
    p_values = p_values.min(axis=1)
    could_be_best = p_values > alpha
    most = np.full((count, count), np.inf)
    for level, own in enumerate(others):
        statistics = np.zeros(len(pairs))
        statistics[pair[level, own]] = critical[level]
        ends = tested.in_order(
            np.vstack([test.ends_at(statistics[mine]) for test, mine in zip(tested.tests, tested.rows)])
        )
        most[level, own] = (as_leads(ends[pair[level, own]]) * signs[level, own, None]).max(axis=1)
    # A level trails by no more than any level that could be the best could lead it.
    lows = np.where(could_be_best[:, None] & others, -most, np.inf).min(axis=0)
    bounds = np.column_stack([np.minimum(lows, 0), np.where(could_be_best, most.min(axis=1).clip(0), 0)])
    leads = np.where(others, as_leads(pairs["estimate"].to_numpy())[pair] * signs, np.inf)
    # Two levels with no events have no ratio, and count as tied.
    rival = (np.arange(count), np.where(others, np.nan_to_num(leads), np.inf).argmin(axis=1))
    chosen, estimates = pairs.iloc[pair[rival]], leads[rival] * direction
    bounds, errors = np.sort(bounds * direction, axis=1), chosen["std_error"].to_numpy()
    if is_ratio:
        estimates, bounds = np.exp(estimates), np.exp(bounds)
        errors = estimates * (chosen["std_error"] / chosen["estimate"]).to_numpy()
    low, high = bounds.T + 0.0
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "statistic": chosen["statistic"].to_numpy() * signs[rival] * direction,
        "p_value": p_values,
        "p_adjusted": p_values,
        "conf_low": low,
        "conf_high": high,
        "could_be_best": could_be_best,
    }
    return pd.DataFrame(columns)


def _against_all(tested: Tested, rows: np.ndarray, signs: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """For one level's leads, joint one-sided p-values and critical values: Dunnett's from the draws, and Šidák's from
    the law. The comparisons share a mean, so they are correlated positively and Šidák's bound holds."""
    each_alpha = 1 - (1 - alpha) ** (1 / len(rows))
    less = tested.each(lambda test: test.p_without_draws("less"))[rows]
    greater = tested.each(lambda test: test.p_without_draws("greater"))[rows]
    p_values = 1 - (1 - np.where(signs > 0, less, greater)) ** len(rows)
    critical = tested.each(lambda test: test.guard.critical_values(each_alpha) * test.by_law)[rows]
    drawn = tested.each(lambda test: test.by_draws)[rows]
    if drawn.any():
        usable = np.asarray(tested.usable)

        def statistics_of(test: Test) -> np.ndarray:
            if test.reference is None:
                return np.zeros((len(test.by_law), usable.sum()))
            return test.reference.attempted.statistics[usable].T

        worst = (-signs[:, None] * tested.each(statistics_of)[rows])[drawn].max(axis=0)
        counter = next(test.reference.counter for test in tested.tests if test.reference is not None)
        counter = replace(counter, n_draws=len(worst))
        trailing = -signs * tested.each(lambda test: test.estimates.statistics)[rows]
        p_values = np.maximum(p_values, drawn * counter.share(at_least(worst[:, None], trailing).sum(axis=0)))
        n_allowed = int((counter.share(np.arange(len(worst) + 1)) <= alpha).sum())
        reach = np.sort(worst)[-n_allowed] if n_allowed else np.inf
        critical = np.where(drawn, np.maximum(critical, reach), critical)
    return p_values, critical
