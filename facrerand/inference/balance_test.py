"""The balance test that referees ask for: do the arms differ more than the design's other assignments would?"""

from dataclasses import dataclass

import numpy as np

from ..linear import column_scales, orthonormal
from ..partitions import indicators
from ..sampling.chunks import Pulse
from ..sampling.problem import Problem, membership
from .drawing import ENUMERATION, Drawing
from .pvalues import Counter

# The seed is fixed, so that one assignment always gives one table.
_DRAWS, _SEED = 1_999, 0


@dataclass(frozen=True, eq=False)
class _BetweenArms:
    """`totals` and `counts` have a row for each unit. The first `n_variables` columns are tested one by one."""

    totals: np.ndarray
    counts: np.ndarray
    n_variables: int
    n_cells: int

    def __call__(self, cells: np.ndarray, _: Pulse) -> np.ndarray:
        """For each assignment, each variable's sum of squares between the arms, and then Pillai's trace."""
        members = membership(cells, self.n_cells)
        squares = (members @ self.totals) ** 2 / (members @ self.counts).clip(min=1)
        between = squares.reshape(len(cells), self.n_cells, -1).sum(axis=1)
        return np.column_stack([between[:, : self.n_variables], between[:, self.n_variables :].sum(axis=1)])


def balance_test(
    values: np.ndarray, unit_of_row: np.ndarray, problem: Problem, observed: np.ndarray
) -> tuple[np.ndarray, int]:
    """A p-value for each column of `values`, which may have gaps, and one for all. Then the number of draws."""
    is_known = ~np.isnan(values)
    deviations = np.where(is_known, values - np.nansum(values, axis=0) / is_known.sum(axis=0).clip(min=1), 0)
    scaled = deviations / column_scales(deviations)
    together = orthonormal(scaled)[0]
    problem, drawing = problem.given_sizes_of(observed), Drawing(_DRAWS, _SEED, "auto", -1)
    if (bundles := drawing.bundles(problem, observed)) is not None:
        unit_of_row, problem, observed = bundles.of_unit[unit_of_row], bundles.problem, bundles.cells
    by_unit = indicators(unit_of_row).T
    # At this scale the statistics are near 1, as the rule for ties expects.
    totals = by_unit @ np.hstack([scaled, together]) * np.sqrt(len(values))
    counts = by_unit @ np.hstack([is_known, np.ones_like(together)])
    statistics = _BetweenArms(totals, counts, values.shape[1], problem.layout.n_cells)
    parts, sampler = drawing.apply(statistics, problem, observed)
    draws = np.vstack(list(parts))
    counter = Counter(len(draws), sampler == ENUMERATION)
    return counter.p_values(draws, statistics(observed[None], lambda _: None)[0]), len(draws)
