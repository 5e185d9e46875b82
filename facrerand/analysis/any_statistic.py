"""The sharp restricted test of any function of the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FacrerandError, counted, listing, warn
from ..inference.drawing import ENUMERATION, Drawing
from ..inference.pvalues import Counter
from ..model.study import Study
from ..sampling.chunks import Pulse


@dataclass(frozen=True, eq=False)
class StatisticTest:
    """What `Analysis.test` returns."""

    statistic: float
    p_value: float
    null_distribution: pd.Series = field(repr=False)
    seed: int


def run_test(
    study: Study, statistic: Callable[[pd.DataFrame], Any], drawing: Drawing, alternative: str
) -> StatisticTest:
    if not callable(statistic):
        raise FacrerandError(
            "statistic must be a function of the data frame, such as lambda d: d.y.rank()[d.A == 1].sum(); "
            f"got {statistic!r:.60}."
        )
    table_for = _Tables(study)
    observed = _one_number(statistic(table_for(study.unit_cells)))
    if math.isnan(observed):
        raise FacrerandError("The statistic is NaN for the data as they are. Check it for missing outcomes.")
    stale = table_for.derived_columns()
    if stale and _one_number(statistic(table_for.with_reordered(stale))) != observed:
        warn(
            f"The statistic uses {listing(stale)}, which the factors determine but which does not follow the draws, so "
            f"the p-value would be wrong. Compute it inside the statistic, from {listing(study.cells.names)}."
        )
    # The user's function runs here and not in the workers, since it need not be safe to run in threads.
    chunks, sampler = drawing.apply(_as_drawn, study.problem, study.unit_cells)
    attempted = np.array([_one_number(statistic(table_for(cells))) for chunk in chunks for cells in chunk])
    draws = attempted[~np.isnan(attempted)]
    if len(draws) < len(attempted):
        warn(
            f"The statistic was NaN in {len(attempted) - len(draws):,} of {counted(len(attempted), 'draw')}. The test "
            "is conditional on its having a value, and uses the other draws."
        )
    if (draws == observed).all():
        warn(
            "The statistic is the same in every draw. It must use the data frame that it is given, and the factor "
            f"columns in it ({', '.join(study.cells.names)}): columns computed from them do not follow the draws."
        )
    # Ties are judged against the draws' own spread, whatever the statistic's units.
    finite = np.append(draws[np.isfinite(draws)], observed if math.isfinite(observed) else 0)
    scale = np.median(np.abs(finite - np.median(finite))) or np.ptp(finite) or 1
    excess = np.subtract(draws, observed, out=np.zeros_like(draws), where=draws != observed) / scale
    counter = Counter(len(draws), sampler == ENUMERATION)
    greater, less = (float(counter.p_values(each, np.zeros(()))) for each in (excess, -excess))
    # A statistic need not be centred on zero, so two sides are twice the smaller one.
    p_value = {"greater": greater, "less": less, "two-sided": min(1, 2 * min(greater, less))}[alternative]
    return StatisticTest(observed, p_value, pd.Series(draws, name="statistic"), drawing.seed)


def _as_drawn(cells: np.ndarray, _: Pulse) -> np.ndarray:
    return cells


def _one_number(value: Any) -> float:
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise FacrerandError(f"The statistic must return one number; got {value!r:.80}.")
    return float(np.asarray(value).item())


class _Tables:
    """The user's table with the factor columns of any assignment, spelt as the user spelt them."""

    def __init__(self, study: Study) -> None:
        present = np.flatnonzero(study.source_rows >= 0)
        rows = present[np.argsort(study.source_rows[present])]
        borrowed = {name: values.array[rows] for name, values in study.data.items() if name not in study.source}
        self.table, self.units = study.source.assign(**borrowed), study.units.of_row[rows]
        self.by_cell, self.observed = {}, study.unit_cells
        self.with_a_role = [*study.formula.spelling.variables, *study.units.group_columns]
        for factor, codes in zip(study.cells.factors, study.cells.codes.T):
            levels = pd.Series(factor.settings).array
            if any(isinstance(level, str) for level in factor.levels):
                levels = pd.Categorical(factor.levels, categories=factor.levels)
            if factor.name in self.table:
                found, firsts = np.unique(factor.codes(self.table[factor.name]), return_index=True)
                if (found >= 0).sum() == len(levels):
                    levels = self.table[factor.name].array[firsts[found >= 0]]
            self.by_cell[factor.name] = levels[codes]

    def derived_columns(self) -> list[str]:
        """Columns outside the formula that vary between cells and never within them."""
        cells, others = self.observed[self.units], self.table.columns.difference(self.with_a_role)
        if len(cells) < 2 * len(np.unique(cells)) or not self.table.columns.is_unique:
            return []
        plain = self.table[others.difference(list(self.by_cell))].astype(str)
        return list(plain.columns[(plain.groupby(cells).nunique().max() == 1) & (plain.nunique() > 1)])

    def with_reordered(self, names: list[str]) -> pd.DataFrame:
        order = np.random.default_rng(0).permutation(len(self.table))
        return self(self.observed).assign(**{name: self.table[name].array[order] for name in names})

    def __call__(self, unit_cells: np.ndarray) -> pd.DataFrame:
        table = self.table.copy()
        for name, values in self.by_cell.items():
            table[name] = values[unit_cells[self.units]]
        return table
