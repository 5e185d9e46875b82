"""The regressions behind a model: one, or for a split plot one in each stratum.

Within whole plots, the subplot effects are fitted as if the whole plots were blocks. Among them, the whole-plot
effects are fitted to the plots' means. Each effect thus meets only the noise of the units that it was randomized to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..inference.regression import Regression
from ..linear import centred
from ..sampling.problem import Problem
from ..sampling.split_plots import SplitLayout, strata_of
from .columns import Column
from .study import Study

WHOLE_PLOTS, SUBPLOTS = "whole plots", "subplots"
# With so few, no outcome can be significant by Lenth's method.
_TOO_FEW_RUNS = 4


@dataclass(frozen=True, eq=False)
class Stratum:
    """`columns` are the regression's, by their numbers in the model. Each of its outcomes is a mean of `size` rows.

    `problem` is the design as this stratum's units see it. With `layout`, those units are its whole plots.
    """

    name: str
    columns: list[int]
    regression: Regression
    problem: Problem
    size: float = 1.0
    layout: SplitLayout | None = None


def is_whole_plot_column(study: Study, column: Column, plots: np.ndarray) -> bool:
    """Whether the column is constant in every whole plot, however the factors are shuffled."""
    by_row_is_constant = column.by_row is None or not centred(column.by_row[:, None], plots).any()
    return by_row_is_constant and set(column.factors(study.cells)) <= set(study.whole_plot_factors)


def strata_for(
    study: Study, columns: Sequence[Column], y: np.ndarray, units: np.ndarray, blocks: np.ndarray
) -> list[Stratum]:
    """The last stratum is always that of the rows themselves."""
    layout, everything = study.problem.layout, list(range(len(columns)))
    if not isinstance(layout, SplitLayout):
        regression = _regression(study, columns, y, units, blocks)
        if _saturates_clusters(regression):
            regression = _on_cluster_means(regression)
        return [Stratum("", everything, regression, study.problem, len(y) / len(regression.y))]
    plot_of_row = layout.within.blocks[units]
    starts = np.flatnonzero(np.diff(plot_of_row, prepend=-1))
    plots = np.cumsum(np.diff(plot_of_row, prepend=plot_of_row[0]) != 0)
    whole = [number for number in everything if is_whole_plot_column(study, columns[number], plots)]
    sub = [number for number in everything if number not in whole]
    within = _regression(study, [columns[number] for number in sub], y, units, plots)
    # With missing rows or covariates, a plot's mean is first adjusted for what its own rows happened to hold.
    matrix = centred(within.matrix())
    adjusted = y - matrix @ np.linalg.lstsq(centred(matrix, plots), y - y.mean(), rcond=None)[0]
    chosen = [columns[number] for number in whole]
    among = Regression(
        y=np.bincount(plots, adjusted) / np.bincount(plots),
        units=plot_of_row[starts],
        blocks=blocks[starts],
        unit_cells=layout.whole_cells(study.unit_cells),
        by_cell=tuple(None if each.by_cell is None else each.by_cell[layout.cell_of[:, 0]] for each in chosen),
        by_row=tuple(None if each.by_row is None else each.by_row[starts] for each in chosen),
        n_effects=sum(each.is_effect for each in chosen),
        clustered=False,
    )
    among_problem, within_problem = strata_of(study.problem)
    return [
        Stratum(WHOLE_PLOTS, whole, among, among_problem, len(y) / len(starts), layout),
        Stratum(SUBPLOTS, sub, within, within_problem),
    ]


def _saturates_clusters(regression: Regression) -> bool:
    """As with several readings on each run of an unreplicated design. They say nothing of the runs' own noise."""
    if not regression.clustered or any(each is not None for each in regression.by_row):
        return False
    n_clusters = len(np.unique(regression.units))
    return n_clusters == regression.n_blocks + len(regression.by_cell) and n_clusters > _TOO_FEW_RUNS


def _on_cluster_means(regression: Regression) -> Regression:
    starts = np.flatnonzero(np.diff(regression.units, prepend=-1))
    means = np.add.reduceat(regression.y, starts) / np.diff(starts, append=len(regression.y))
    return replace(
        regression, y=means, units=regression.units[starts], blocks=regression.blocks[starts], clustered=False
    )


def _regression(
    study: Study, columns: Sequence[Column], y: np.ndarray, units: np.ndarray, blocks: np.ndarray
) -> Regression:
    return Regression(
        y=y,
        units=units,
        blocks=blocks,
        unit_cells=study.unit_cells,
        by_cell=tuple(column.by_cell for column in columns),
        by_row=tuple(column.by_row for column in columns),
        n_effects=sum(column.is_effect for column in columns),
        clustered=study.units.cluster_column is not None,
    )
