"""What could make a reader misjudge these results. `fit` warns of the cautions, and the summary repeats them."""

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..inference.default_test import Test
from ..inference.distributions import BINOMIAL
from ..inference.tested import Tested
from ..model.model import Model
from .scales import is_ratio, measure
from .take_up import weak_caution

# The limit law is trusted from this many units behind a mean, or events in a binary outcome.
_FEWEST_FOR_THE_LAW = 20
_FEWEST_EVENTS = 10
_FEWEST_UNITS = 4
_MANY_ALONE = 0.15
# A logit's bias matters in blocks smaller than this, and wherever it passes this share of a standard error.
_FEWEST_BLOCKS, _FEWEST_IN_A_BLOCK, _NOTABLE_BIAS = 4, 10, 0.3
# Of draws without a fit. Leaving out so few cannot move a p-value by more than this.
_NEGLIGIBLE_SHARE = 0.001


def fit_cautions(model: Model, tested: Tested, effects: pd.DataFrame, uneven: str | None) -> list[str]:
    """Those that hold for every table made from this fit. `uneven` says how treatment moves who is missing."""
    found, name = (
        [*model.cautions, *_small_blocks(model, effects), *_rare_in_strata(model), *_lone_blocks(model)],
        model.outcome.name,
    )
    if uneven:
        found.append(
            f"The outcome {name!r} is missing for {model.missing_of_all}, and {uneven}, so the estimates may be "
            "biased. results.attrition() has the tests, and results.bounds() allows for it."
        )
    elif model.n_missing:
        shuffles_all = model.study.error_clusters is None and model.weighting.counts is None
        found.append(
            f"The outcome {name!r} is missing for {model.missing_of_all}. The "
            f"test {'shuffles all units and ' * shuffles_all}analyses the observed ones, "
            "which is valid if treatment does not affect who "
            f"is missing.{' results.attrition() tests that.' * (not model.outcome.trials_are_units)}"
        )
    attempted = tested.usable
    if attempted is None:
        return found + _too_small_for_the_law(model) * (
            model.study.error_clusters is None and not model.has_too_much_to_shuffle
        )
    if 1 - attempted.mean() > _NEGLIGIBLE_SHARE:
        found.append(
            f"In {(~attempted).sum():,} of {counted(len(attempted), 'draw')} an empty cell or an aliased column left "
            "the model without a fit. The test is conditional on a fit, and uses the other draws."
            + " To lose fewer, merge rare categories or drop their interactions."
            * bool(attempted.mean() < 0.9)
        )
    return found


def test_cautions(model: Model, tested: Tested, table: pd.DataFrame) -> list[str]:
    """Those about particular estimands, which have a row each in `table`."""
    found, settings = [], tested.tests[0].settings
    exposed, by_score = tested.each(lambda test: test.estimates.exposed), tested.each(_has_score_test)
    exact, at_edge = (table["std_error"].to_numpy() == 0) & ~by_score, table["std_error"].isna().to_numpy()
    if at_edge.any():
        scale = tested.tests[0].reading.scale
        what = measure(model, scale if is_ratio(scale) else None)
        found.append(
            f"The {what} for {listing(table.index[at_edge])} is at its limit or undefined, as some cell or covariate "
            "pattern has no events, or only events. The p-values and intervals hold. scale='difference' has finite "
            "estimates and intervals."
        )
    # Judging lone corner runs by the centre points' variance is the very reason for having them.
    if exposed.any() and not model.study.cells.at_centre.any():
        found.append(
            "A unit has leverage 1, as when it is alone in its cell, so HC2 is undefined for "
            f"{listing(table.index[exposed])}. Such units were given the pooled residual variance."
        )
    if exact.any():
        found.append(
            f"The standard error of {listing(table.index[exact])} is zero, as the model fits "
            "those outcomes exactly. P-values from draws stand, but the intervals show no real uncertainty."
        )
    open_ends = np.isinf(table.to_numpy()[:, -2:]).sum(axis=1) > (settings.alternative != "two-sided")
    if model.study.received and open_ends.any():
        return [*found, weak_caution(table.index[open_ends])]
    # A ratio is also unbounded when its denominator may be zero, and that is no fault of the draws.
    open_ends &= ~at_edge & tested.each(_is_bounded_by_its_draws)
    counters = [test.reference.counter for test in tested.tests if test.reference is not None]
    if open_ends.any() and counters:
        count = counters[0].n_draws
        too_few_draws = not counters[0].enumerated and (count + 1) * settings.alpha < 10
        cause = counted(count, "draw") + " are too few" if too_few_draws else "There are too few distinct assignments"
        found.append(
            f"{cause} for {listing(table.index[open_ends])}: even a huge effect could not give a p-value of "
            f"{settings.alpha:g} or less, so the intervals are unbounded.{' Raise draws.' * too_few_draws}"
        )
    return found


def _has_score_test(test: Test) -> np.ndarray:
    found = np.full(len(test.by_law), test.family.scored)
    if test.family.rare is not None:
        found[test.family.rare[0]] = True
    return found


def _is_bounded_by_its_draws(test: Test) -> np.ndarray:
    cannot_reject = test.reference is not None and test.reference.counter.share(np.array(0)) > test.settings.alpha
    return np.full(len(test.by_law), cannot_reject or not test.reading.scores)


def _small_blocks(model: Model, effects: pd.DataFrame) -> list[str]:
    """A logit with a term for each block of m trials overstates its effects by about 1 / (m - 1)."""
    if model.study.distribution is not BINOMIAL or model.n_blocks < _FEWEST_BLOCKS or model.has_equal_totals:
        return []
    size = (model.n_outcomes if model.weighting.in_means is None else model.weighting.in_means.sum()) / model.n_blocks
    largest = (effects["estimate"] / effects["std_error"]).abs().max()
    if size >= _FEWEST_IN_A_BLOCK and not largest / size > _NOTABLE_BIAS:
        return []
    return [
        f"With a term for each block of about {counted(round(size), 'unit')}, a logit's effects are too far from zero, "
        f"by roughly {100 / max(size - 1, 1):.0f}%. Leave family= out and use tidy(scale='odds_ratio'), which has no "
        "such bias."
    ]


def _lone_blocks(model: Model) -> list[str]:
    """Sites that each enrolled a few could not be foreseen when the study was declared."""
    assigned = model.study.assigned
    if assigned is None or not assigned.plan.grows or model.n_blocks == 1:
        return []
    is_lone = (pd.Series(model.row_cells).groupby(model.blocks).transform("nunique") == 1).to_numpy()
    if is_lone.mean() < _MANY_ALONE:
        return []
    return [
        f"{is_lone.sum():,} of {len(is_lone):,} outcomes are in blocks that had only one treatment, and add nothing to "
        "the estimates. To use them, analyse assignment.to_frame() with no assignment and no blocks. That is on the "
        "safe side."
    ]


def _rare_in_strata(model: Model) -> list[str]:
    if not (model.is_binary and model.study.units.in_stages):
        return []
    events, sizes = np.bincount(model.row_cells, model.y), np.bincount(model.row_cells)
    if np.minimum(events, sizes - events).sum() >= _FEWEST_EVENTS * 2:
        return []
    return [
        "The rarer outcome occurs under 20 times, and in a study with several strata the intervals may be too short."
    ]


def small_cell_caveat(model: Model, tested: Tested) -> list[str]:
    """For reports alone: the excess is mild, and most textbook examples would trip a warning."""
    if all(test.settings.null == "sharp" for test in tested.tests) or model.units_behind_a_mean > _FEWEST_UNITS - 1e-6:
        return []
    return [
        f"Some cell means rest on fewer than {_FEWEST_UNITS} {model.study.units.noun}s. If variances differ between "
        "cells, p-values can be too small: up to 8% false positives at the 5% level in simulations (10% if adjusted)."
    ]


def _too_small_for_the_law(model: Model) -> list[str]:
    if model.units_behind_a_mean < _FEWEST_FOR_THE_LAW - 1e-6:
        reason = f"some cell means rest on fewer than {_FEWEST_FOR_THE_LAW} {model.study.units.noun}s"
    elif model.is_binary and np.bincount(model.y.astype(int), model.weighting.counts, 2).min() < _FEWEST_EVENTS * (
        model.n_effects + 1
    ):
        reason = f"the cells have fewer than {_FEWEST_EVENTS} of the rarer outcome each"
    else:
        return []
    return [f"This study is too small for method='asymptotic' to be trusted: {reason}. Leave method out, to use draws."]
