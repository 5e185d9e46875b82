"""How much each row counts: sampling weights, counts of identical units, and trials or exposure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..columns.values import as_variable, column, rows_named
from ..errors import FacrerandError
from ..partitions import lies_within
from ..units.units import Groups, as_argument
from .outcome import Outcome
from .study import Study


@dataclass(frozen=True, eq=False)
class Weighting:
    """For the analysed rows. Each is None where all rows are alike.

    Least squares weights the rows by `in_fit`. Means over the units, as of the covariates, weight them by `in_means`,
    which leaves out exposure. `counts` are the units that each row stands for. Unequal sampling weights multiply a
    variance by about `design_effect` (Kish's).
    """

    in_fit: np.ndarray | None = None
    in_means: np.ndarray | None = None
    counts: np.ndarray | None = None
    design_effect: float = 1.0

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the first axis. One value stands for all the rows."""
        return np.average(values, axis=0, weights=None if len(values) == 1 else self.in_means)


def weighted_rows(study: Study, outcome: Outcome, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Weighting]:
    """The model's rows, their outcomes and their weights, from the study's `rows` that are analysed."""
    given = [None if each is outcome.trials else each for each in (study.weights, study.counts)]
    y, sampling, counts, trials, exposure = (
        None if each is None else each.to_numpy(float)[rows]
        for each in (outcome.values, *given, outcome.trials, outcome.exposure)
    )
    assert y is not None
    if outcome.trials_are_units and trials is not None:
        events = (y * trials).round()
        by_outcome = np.column_stack([events, trials - events]) * (1 if counts is None else counts[:, None])
        places, is_other = np.nonzero(by_outcome)
        rows, y, counts, trials = rows[places], 1.0 - is_other, by_outcome[places, is_other], None
        sampling = None if sampling is None else sampling[places]
    design_effect = 1.0
    if sampling is not None:
        sampling = sampling / sampling.max()  # Their sum might overflow.
        sampling = sampling / np.average(sampling, weights=counts)
        design_effect = float(np.average(sampling**2, weights=counts))
    in_means = _product(sampling, counts, trials)
    return rows, y, Weighting(_product(in_means, exposure), in_means, counts, design_effect)


def _product(*factors: np.ndarray | None) -> np.ndarray | None:
    present = [each for each in factors if each is not None]
    return np.prod(present, axis=0) if present else None


def with_weights(study: Study, frame: pd.DataFrame, weights: Any, freq_weights: Any) -> Study:
    """`frame` is the user's whole table."""
    if weights is None and freq_weights is None:
        return study
    if freq_weights is not None and study.assigned is not None and study.units.cluster_column is None:
        raise FacrerandError(
            "freq_weights= says that each row is several units that were randomized one by one, and this assignment "
            "randomized each row whole. To weight the rows, pass weights=. For counts, leave out the assignment."
        )
    sampling, counts = (_read(study, frame, *each) for each in ((weights, "weights"), (freq_weights, "freq_weights")))
    return replace(study, source=frame.copy(), weights=sampling, counts=counts)


def _read(study: Study, frame: pd.DataFrame, given: Any, argument: str) -> pd.Series | None:
    if given is None:
        return None
    if isinstance(given, str) and given not in frame and study.assigned and given in study.assigned.plan.data:
        return _numbers(study.assigned.plan.data[given], argument).set_axis(study.data.index)
    if isinstance(given, str):
        values = column(frame, given, argument)
    elif np.ndim(given) == 1 and len(given) == len(frame):
        if isinstance(given, pd.Series) and not given.index.equals(frame.index):
            raise FacrerandError(f"{argument} has another index than the data. Make it a column, and pass its name.")
        values = pd.Series(np.asarray(given), name=getattr(given, "name", None) or argument)
    elif np.ndim(given) == 1:
        raise FacrerandError(f"{argument} has {len(given):,} values for {len(frame):,} rows. Give one for each row.")
    else:
        raise FacrerandError(f"{argument} must be a column's name, or a number for each row; got {given!r:.60}.")
    numbers = np.append(_numbers(values, argument).to_numpy(), np.nan)
    return pd.Series(numbers[study.source_rows], index=study.data.index, name=values.name)


def _numbers(values: pd.Series, argument: str) -> pd.Series:
    numbers = as_variable(values)
    if numbers.dtype.kind != "f":
        raise FacrerandError(f"{argument}: column {values.name!r} holds text or categories. Give it numbers.")
    return numbers


def counted_rows(study: Study, has_outcome: np.ndarray) -> np.ndarray:
    """Which rows have an outcome and some weight. A row with no outcome needs no weight."""
    kept = has_outcome.copy()
    for argument, values in (("weights", study.weights), ("freq_weights", study.counts)):
        if values is None:
            continue
        faults = {
            "missing": (values.isna(), "Fill them in, or drop those rows."),
            "negative or infinite": ((values < 0) | np.isinf(values), "Correct them."),
            "not whole numbers": ((values % 1 > 0) & (values is study.counts), "For sampling weights, pass weights=."),
        }
        for fault, (where, fix) in faults.items():
            if (where & has_outcome).any():
                rows = rows_named(values.index, where & has_outcome)
                raise FacrerandError(f"{argument}: some values of {values.name!r} are {fault} ({rows}). {fix}")
        kept &= (values > 0).to_numpy()
        if not kept.any():
            raise FacrerandError(f"{argument}: {values.name!r} is zero in every row with an outcome. Check the column.")
    return kept


def require_one_stratum(study: Study) -> None:
    """A family, instruments or weights leave no one mean for each whole plot to be analysed by."""
    units = study.units
    has_strata = study.error_clusters is None and (units.in_stages or units.people is not None)
    if not (has_strata or units.crossed):
        return
    what = "family=" if study.distribution else "weights=" if study.weights is not None else "freq_weights="
    what, fixes = "received=" if study.received else what, []
    if study.distribution:
        fixes.append("Without family=, the linear model handles them, and tidy(scale='ratio') gives ratios.")
    kinds = [*reversed(units.plots), *[Groups(units.block_columns, units.blocks)] * bool(units.block_columns)]
    largest = [each for each in kinds if all(lies_within(plots.of_unit, each.of_unit) for plots in units.plots)]
    if largest and not (units.crossed and study.assigned):
        name = as_argument(largest[0].columns)
        others = "" if study.assigned else "name no other groups, and "
        periods = "".join(f" Add factor({each.name}) to the formula." for each in units.crossed)
        fixes.append(f"To keep {what}, {others}pass clusters={name!r}, which needs ten or more of them.{periods}")
    raise FacrerandError(
        f"{what} needs one stratum, and this study has whole plots or crossed groups. {' '.join(fixes)}"
    )
