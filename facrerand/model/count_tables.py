"""Warn when the rows look like a table of counts, and are taken for one unit each."""

import numpy as np
import pandas as pd

from .names import COUNT_WORDS, named_like
from .outcome import Outcome
from .study import Study

_MOST_VALUES = 12
# Rows look like totals if a cell has no more than so many, and each holds at least so many trials or events.
_FEW_ROWS, _MANY_TRIALS, _MANY_EVENTS = 4, 100, 20
TOTALS_OF_EVENTS = (
    "Totals alone cannot show how people differ. To assume that events are independent, count the exposure in whole "
    "days or hours, and write cbind(events, days - events) with family='binomial', with one row for each cell."
)


def count_table_cautions(study: Study, code: str, outcome: Outcome) -> list[str]:
    """`code` is the outcome's piece of the formula."""
    values = outcome.values
    cells, known = study.unit_cells[study.units.of_row], values.notna().to_numpy()
    if study.counts is not None or study.assigned is not None or outcome.trials_are_units:
        return []
    parts = study.formula.spelling.variables_in(code)
    if outcome.trials is not None or outcome.exposure is not None:
        return _totals_cautions(study, parts, outcome, cells[known])
    if "/" in code and len(parts) == 2 and np.bincount(cells).max() == 1:
        events, trials = (study.data[name] for name in parts)
        if _are_counts(events) and _are_counts(trials) and (events <= trials).all():
            return [
                f"The outcome is a share, and each row is taken for one measurement whatever its {parts[1]}. If it "
                f"counts events among units, write cbind({parts[0]}, {parts[1]} - {parts[0]}) and pass "
                "family='binomial'."
            ]
    if not 1 < values.nunique() <= _MOST_VALUES:
        return []
    # A table has a row for every outcome in every cell, however rare the outcome is there.
    table = pd.crosstab(cells[known], values.to_numpy()[known]).to_numpy()
    is_complete = not np.ptp(table)
    if not is_complete and (table.max() > 1 or table.mean() < 0.7):
        return []
    roles = {*study.formula.spelling.variables, *study.units.group_columns}
    unused = [name for name in study.source if name not in roles and _are_counts(study.source[name])]
    for name in sorted(unused, key=lambda name: not named_like(str(name), COUNT_WORDS)):
        column = study.source[name]
        numbers_rows = column.nunique() == len(column) == np.ptp(column.to_numpy()) + 1
        is_a_measure = column.nunique() > len(column) / 2 and not numbers_rows
        if named_like(str(name), COUNT_WORDS) or (is_complete and is_a_measure):
            taken = "a sampling weight" if study.weights is not None and study.weights.name == name else "unused"
            return [
                f"The rows look like a table of counts, yet each is taken for one unit, and {name!r} is {taken}. If "
                f"it says how many units each row stands for, pass freq_weights={name!r}"
                + " in place of weights=" * (taken != "unused")
                + "."
            ]
    return []


def _totals_cautions(study: Study, columns: list[str], outcome: Outcome, cells: np.ndarray) -> list[str]:
    """A few rows that each add up many people would give errors that rest on a few values."""
    n_rows, n_cells = len(cells), len(np.unique(cells))
    if study.units.cluster_column or study.mixed_clusters or n_rows > _FEW_ROWS * n_cells:
        return []
    taken = f"Each of the {n_rows} rows is taken for one randomized unit, so the errors rest on {n_rows} values."
    if outcome.trials is None:
        is_a_total = n_rows == n_cells and (outcome.values * outcome.exposure).mean() >= _MANY_EVENTS
        return [f"{taken} If they add up many people, give a row for each. {TOTALS_OF_EVENTS}"] * bool(is_a_total)
    if outcome.trials.mean() < _MANY_TRIALS:
        return []
    added_up = f"data.groupby({list(study.cells.names)!r}, as_index=False)[{list(dict.fromkeys(columns))!r}].sum()"
    is_plain = study.units.n_blocks == 1 and not set(study.formula.right_variables) - set(study.cells.names)
    fix = "give the events and the others a row each, and their counts as freq_weights="
    if is_plain and outcome.trials is not study.weights:
        fix = f"add up each cell's rows, with {added_up}"
    return [f"{taken} If the {outcome.trials.sum():,.0f} trials were randomized one by one, {fix}."]


def _are_counts(values: pd.Series | pd.DataFrame) -> bool:
    is_numeric = isinstance(values, pd.Series) and values.dtype.kind in "iuf" and not values.isna().any()
    return is_numeric and bool(((values >= 0) & (values % 1 == 0)).all() and values.max() > 1)
