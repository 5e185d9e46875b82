"""Warn when the rows look like a table of counts, and are taken for one unit each."""

import numpy as np
import pandas as pd

from .names import COUNT_WORDS, named_like
from .outcome import Outcome
from .study import Study

_MOST_VALUES = 12


def count_table_cautions(study: Study, code: str, outcome: Outcome) -> list[str]:
    """`code` is the outcome's piece of the formula."""
    values = outcome.values
    cells, known = study.unit_cells[study.units.of_row], values.notna().to_numpy()
    if study.counts is not None or outcome.trials is not None:
        return []
    parts = study.formula.spelling.variables_in(code)
    if "/" in code and len(parts) == 2 and np.bincount(cells).max() == 1:
        events, trials = (study.data[name] for name in parts)
        if _are_counts(events) and _are_counts(trials) and (events <= trials).all():
            return [
                f"The outcome is a share, and each row is taken for one measurement whatever its {parts[1]}. If it "
                f"counts events among units, write cbind({parts[0]}, {parts[1]} - {parts[0]}) and pass "
                "family='binomial'."
            ]
    if study.assigned is not None or not 1 < values.nunique() <= _MOST_VALUES:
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


def _are_counts(values: pd.Series | pd.DataFrame) -> bool:
    is_numeric = isinstance(values, pd.Series) and values.dtype.kind in "iuf" and not values.isna().any()
    return is_numeric and bool(((values >= 0) & (values % 1 == 0)).all() and values.max() > 1)
