"""What could make a reader misjudge these results. `fit` warns of the cautions, and the summary repeats them."""

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..inference.tested import Tested
from ..model.model import Model

# The limit law is trusted from this many units behind a mean, or events in a binary outcome.
_FEWEST_FOR_THE_LAW = 20
_FEWEST_EVENTS = 10
_FEWEST_UNITS = 4
# Of draws without a fit. Leaving out so few cannot move a p-value by more than this.
_NEGLIGIBLE_SHARE = 0.001


def fit_cautions(model: Model, tested: Tested) -> list[str]:
    """Those that hold for every table made from this fit."""
    found, name = list(model.cautions), model.outcome.name
    if model.n_missing:
        found.append(
            f"The outcome {name!r} is missing for {model.n_missing:,} of {len(model.study.data):,} units. The "
            f"test {'shuffles all units and ' * (model.study.error_clusters is None)}analyses the observed ones, "
            "which is valid if treatment does not affect who "
            "is missing."
        )
    attempted = tested.usable
    if attempted is None:
        return found + _too_small_for_the_law(model) * (model.study.error_clusters is None)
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
    exposed, exact = tested.each(lambda test: test.estimates.exposed), table["std_error"].to_numpy() == 0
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
    elif model.is_binary and min(model.y.sum(), (1 - model.y).sum()) < _FEWEST_EVENTS * (model.n_effects + 1):
        reason = f"the cells have fewer than {_FEWEST_EVENTS} of the rarer outcome each"
    else:
        return []
    return [f"This study is too small for method='asymptotic' to be trusted: {reason}. Leave method out, to use draws."]
