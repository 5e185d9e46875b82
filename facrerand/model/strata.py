"""The regressions behind a model: one in each stratum.

A stratum's effects are fitted to the means of its groups, with the larger groups absorbed as blocks are. Each effect
thus meets only the noise of the units that it was randomized to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..balance.covariance import cells_in_stratum
from ..inference.regression import Regression
from ..inference.viewing import View
from ..linear import RANK_TOLERANCE, centred, column_scales
from ..partitions import (
    GroupTerms,
    are_same,
    count,
    crossing,
    finest,
    firsts,
    group_means,
    indicators,
    is_finer,
    lies_within,
    renumbered,
)
from ..sampling.problem import Layout, Problem
from ..units.strata import Stratum
from .columns import Column
from .study import Study

# With so few, no outcome can be significant by Lenth's method.
_TOO_FEW_RUNS = 4
# Cells are lopsided if one has this many times the rows of another.
_LOPSIDED = 1.4
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class StratumModel:
    """`columns` are the regression's, by their numbers in the model. Each of its outcomes is a mean of `size` rows.

    `problem` is the design as this stratum's units see it, and `view` turns a draw into their cells. The outcome's own
    mean is a mean over the largest units. Their stratum has a `mean_shift`: its columns' means over the rows, less
    their means over its units. `adjusted_by` has a row for each group: how much of each of the model's coefficients
    was taken from its mean.
    """

    name: str
    columns: list[int]
    regression: Regression
    problem: Problem
    size: float = 1.0
    view: View | None = None
    mean_shift: np.ndarray | None = None
    adjusted_by: np.ndarray | None = None


class Strata:
    """The strata of the analysed rows, whose randomized units are `units`."""

    def __init__(self, study: Study, units: np.ndarray) -> None:
        self.study, self.units = study, units
        self.strata = list(study.strata)
        people, everyone = study.units.people, np.zeros(len(study.units), dtype=np.intp)
        if study.error_clusters is not None:  # The clusters allow for all the groups within them.
            around = (study.units.blocks, *(each.of_unit for each in study.units.crossed))
            self.strata = [Stratum("", np.arange(len(everyone)), frozenset(study.cells.names), around)]
        # Blocks that are people stand for other people, so their own spread counts in the error of a mean.
        self.blocks_are_people = people is not None and are_same(people.of_unit, study.units.blocks)
        if people is not None and self.blocks_are_people:
            self.strata.insert(0, Stratum(people.name, people.of_unit, frozenset(), (everyone,)))
        self.groups = [renumbered(each.groups[units]) for each in self.strata]

    def home_of(self, column: Column) -> int:
        """The first stratum in whose groups the column is constant, however the factors are shuffled."""
        variables = self.study.formula.spelling.variables_in(" ".join(column.part.covariates))
        # A term for the people themselves is left to be absorbed, or it would use up their stratum.
        start = int(self.blocks_are_people and bool(set(variables) & set(self.study.units.block_columns)))
        for number, (stratum, groups) in enumerate(zip(self.strata[start:-1], self.groups[start:]), start):
            is_constant = column.by_row is None or not centred(column.by_row[:, None], groups).any()
            if is_constant and stratum.factors.issuperset(column.factors(self.study.cells)):
                return number
        return len(self.strata) - 1

    def within_their_strata(self, columns: Sequence[Column], matrix: np.ndarray) -> np.ndarray:
        """Each column less what the groups around its stratum explain."""
        homes, left = np.array([self.home_of(column) for column in columns]), np.empty(matrix.shape, order="F")
        for number in np.unique(homes).tolist():
            terms = self._terms(number)
            left[:, homes == number] = terms.removed_from(matrix[:, homes == number])
        return left

    def models(
        self,
        columns: Sequence[Column],
        matrix: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray | None,
        counts: np.ndarray | None,
    ) -> list[StratumModel]:
        """Largest units first. A stratum with no column is kept for its residual, if it has one.

        Only a model with one stratum has `weights` or `counts`.
        """
        study, everything = self.study, list(range(len(columns)))
        if study.error_clusters is not None:
            regression = _among_clusters(
                study.error_clusters[self.units], self._terms(0), columns, matrix, y, weights, counts
            )
            problem = Problem.unrestricted(study.problem.layout)
            return [StratumModel("", everything, regression, problem, mean_shift=np.zeros(len(columns)))]
        homes = [self.home_of(column) for column in columns]
        models = [
            self._model(number, [each for each in everything if homes[each] == number], columns, matrix, y)
            for number in range(len(self.strata))
        ]
        if weights is not None or study.distribution is not None:
            # With one stratum, the rows are in the model's own order.
            regression = replace(models[0].regression, weights=weights, counts=counts)
            return [replace(models[0], regression=regression)]
        if len(models) == 1 and _saturates_clusters(models[0].regression):
            return [on_cluster_means(models[0])]
        return [each for each in models if each.columns or each.regression.df_resid > 0]

    def _terms(self, number: int, rows: np.ndarray | slice = slice(None)) -> GroupTerms:
        return GroupTerms.of([each[self.units[rows]] for each in self.strata[number].around])

    def _model(
        self, number: int, own: list[int], columns: Sequence[Column], matrix: np.ndarray, y: np.ndarray
    ) -> StratumModel:
        study, stratum, chosen = self.study, self.strata[number], [columns[each] for each in own]
        is_last = number == len(self.strata) - 1
        # One row stands for each group. In the last stratum every row is kept, since a cluster's rows may differ.
        rows = np.arange(len(y)) if is_last else firsts(self.groups[number])
        outcomes, adjusted_by = (y, None) if is_last else self._group_means(number, columns, matrix, y)
        terms, people = self._terms(number, rows), self._people(number)
        larger = [] if people is None or people is stratum else [people.groups[self.units[rows]]]
        order = np.lexsort([terms.blocks, *larger])
        rows = rows[order]
        view = None if is_last else View(stratum.first_units, cells_in_stratum(study.cells, stratum))
        one_cell_each = slice(None) if view is None else firsts(view.cell_of)
        by_row = {id(each.by_row): each.by_row[rows] for each in chosen if each.by_row is not None}
        regression = Regression(
            y=outcomes[order],
            units=stratum.groups[self.units[rows]],
            blocks=pd.factorize(terms.blocks[order])[0],
            unit_cells=study.unit_cells if view is None else view(study.unit_cells),
            by_cell=tuple(None if each.by_cell is None else each.by_cell[one_cell_each] for each in chosen),
            by_row=tuple(by_row.get(id(each.by_row)) for each in chosen),
            n_effects=sum(each.is_effect for each in chosen),
            clustered=is_last and study.units.cluster_column is not None,
            crossed=tuple(each[order] for each in terms.crossed),
        )
        if people is not None:
            regression = self._with_people(regression, people, rows)
        is_outermost = not any(is_finer(stratum.groups, other.groups) for other in self.strata)
        shift = matrix[:, own].mean(axis=0) - matrix[rows][:, own].mean(axis=0) if is_outermost else None
        problem = _as_seen_in(study, stratum, view)
        return StratumModel(stratum.name, own, regression, problem, len(y) / len(rows), view, shift, adjusted_by)

    def _people(self, number: int) -> Stratum | None:
        """The larger groups whose own contrasts give this stratum's errors, if any do."""
        units, stratum = self.study.units, self.strata[number]
        around = finest(stratum.around)
        is_new = not any(stratum.factors == larger.factors for larger in self.strata[:number])
        if units.people is None:
            # Whole plots are replicates too, so their spread can show that some contrasts vary more than others.
            is_deep = len(units.large_plots) > 1 and units.cluster_column is None and is_new and len(around) == 1
            parents = (each for each in self.strata[:number] if is_deep and lies_within(around[0], each.groups))
            return next((each for each in parents if self._meets_each_once(each, stratum, 2)), None)
        people = Stratum(units.people.name, units.people.of_unit, frozenset(), ())
        people = next((each for each in self.strata if are_same(each.groups, people.groups)), people)
        is_inside = is_new and lies_within(around[0], people.groups)
        return people if people is stratum or (is_inside and self._meets_each_once(people, stratum, 1)) else None

    def _meets_each_once(self, parent: Stratum, stratum: Stratum, more_than: int) -> bool:
        """Whether each parent has at most one of the stratum's groups for each treatment that varies within it."""
        n_own, n_parents = (count(cells_in_stratum(self.study.cells, each)) for each in (stratum, parent))
        return more_than < np.bincount(parent.groups[stratum.first_units]).max() <= n_own / n_parents

    def _with_people(self, regression: Regression, people: Stratum, rows: np.ndarray) -> Regression:
        study, units = self.study, self.units[rows]
        # Different kinds of group must not share a number, since scores with one number are added.
        whose = people.groups[units] + len(study.units) * (self.strata.index(people) if people in self.strata else 0)
        between = cells_in_stratum(study.cells, people)[study.unit_cells[units]]
        regression = replace(regression, people=whose, between=between)
        return replace(regression, clustered=regression.repeats_people)

    def _group_means(
        self, number: int, columns: Sequence[Column], matrix: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With missing rows or covariates, a group's mean is first adjusted for what its own rows happened to hold."""
        groups = self.groups[number]
        across = tuple(renumbered(each.of_unit[self.units]) for each in self.study.units.crossed)
        terms = GroupTerms(groups, across)
        within = terms.removed_from(matrix)
        scales = column_scales(matrix)
        slopes = np.linalg.lstsq(within / scales, y - y.mean(), rcond=RANK_TOLERANCE)[0] / scales * within.any(axis=0)
        adjusted = (y - centred(matrix) @ slopes)[:, None]
        if across:
            adjusted = adjusted - centred(terms.crossed_part(adjusted))
        # A group's mean is that of the smaller groups in it, however many rows each has.
        smaller = self.groups[number + 1 : -1]
        if self._has_unequal_shares(number, columns, slopes):
            smaller.append(self.study.unit_cells[self.units])
        means = np.hstack([adjusted, centred(matrix) * within.any(axis=0)])
        parts = crossing(groups, *smaller)
        means = group_means(group_means(means, parts), groups[firsts(parts)])
        adjusted_by = np.zeros((count(self.strata[number].groups), len(columns)))
        adjusted_by[self.strata[number].groups[self.units[firsts(groups)]]] = means[:, 1:]
        return means[:, 0], adjusted_by * (np.abs(adjusted_by) > _ROUNDING)

    def _has_unequal_shares(self, number: int, columns: Sequence[Column], slopes: np.ndarray) -> bool:
        """Whether the groups are all lopsided alike, so that an interaction's own error would shift their means.

        That error would be missing from the spread among the groups. Means of cells have no such shift.
        """
        study, factors = self.study, self.strata[number].factors
        if not any(slope and factors.intersection(column.effect) for column, slope in zip(columns, slopes)):
            return False
        inner = study.cells.codes[:, [name not in factors for name in study.cells.names]]
        if not inner.size:
            return False
        combinations = np.unique(inner, axis=0, return_inverse=True)[1].ravel()[study.unit_cells[self.units]]
        counts = np.bincount(combinations)
        return counts.max() > _LOPSIDED * counts.min()


def _as_seen_in(study: Study, stratum: Stratum, view: View | None) -> Problem:
    """The criterion as one stratum sees it, for the limit law.

    An effect's imbalance is a contrast of the covariates' means in its own stratum's groups. The contrasts of smaller
    units sum to zero over a group, and so drop out.
    """
    layout, balance = study.problem.layout, study.problem.balance
    if not study.units.in_stages:
        return study.problem
    cell_of = np.arange(layout.n_cells) if view is None else view.cell_of
    own = Layout(stratum.terms.blocks, np.bincount(cell_of, layout.shares).astype(np.int64))
    if not balance.restricts:
        return Problem.unrestricted(own)
    root = np.sqrt(stratum.mean_size)
    # Larger groups' covariates do not vary here, though their totals would where the groups are unequal.
    varies = np.all([centred(balance.covariates, groups).any(axis=0) for groups in stratum.around], axis=0)
    covariates = stratum.terms.removed_from(indicators(stratum.groups).T @ (balance.covariates * varies) / root)
    covariates *= np.abs(covariates).max(axis=0) > _ROUNDING * np.abs(balance.covariates).max(axis=0)
    contrasts = indicators(cell_of).T @ balance.contrasts / root
    return Problem(own, replace(balance, covariates=covariates, contrasts=contrasts, whitener=None, cell_sizes=None))


def _among_clusters(
    clusters: np.ndarray,
    terms: GroupTerms,
    columns: Sequence[Column],
    matrix: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    counts: np.ndarray | None,
) -> Regression:
    """One regression on the rows, for clusters within which the factors vary."""
    clusters, groupings = renumbered(clusters), [terms.blocks, *terms.crossed]
    has_own_terms = any(lies_within(each, clusters) for each in groupings)
    totals = None
    if has_own_terms:
        deviations = GroupTerms(0 * clusters, weights=weights).removed_from(np.column_stack([y, matrix]))
        totals = indicators(clusters).T @ (deviations if weights is None else deviations * weights[:, None])
    inside = [each for each in groupings if is_finer(each, clusters)]
    if inside:  # Groups within one cluster change no CR2, so they can be taken out beforehand.
        within = replace(GroupTerms.of(inside), weights=weights)
        matrix, y = within.removed_from(matrix), within.removed_from(y[:, None])[:, 0] + np.average(y, weights=weights)
    groupings = [each for each in groupings if not is_finer(each, clusters)]
    blocks = next((each for each in groupings if lies_within(clusters, each)), np.zeros_like(clusters))
    order = np.lexsort([clusters, blocks])
    return Regression(
        y=y[order],
        units=clusters[order],
        blocks=blocks[order],
        unit_cells=np.zeros(count(clusters), dtype=np.intp),
        by_cell=(None,) * len(columns),
        by_row=tuple(matrix[order].T),
        n_effects=sum(column.is_effect for column in columns),
        clustered=True,
        crossed=tuple(each[order] for each in groupings if each is not blocks),
        mixed=True,
        absorbed_totals=None if totals is None else totals[pd.unique(clusters[order])],
        weights=None if weights is None else weights[order],
        counts=None if counts is None else counts[order],
    )


def _saturates_clusters(regression: Regression) -> bool:
    """As with several readings on each run of an unreplicated design. They say nothing of the runs' own noise."""
    if not regression.clustered or regression.people is not None or any(each is not None for each in regression.by_row):
        return False
    n_clusters = len(np.unique(regression.units))
    return n_clusters == regression.terms.rank + len(regression.by_cell) and n_clusters > _TOO_FEW_RUNS


def on_cluster_means(model: StratumModel) -> StratumModel:
    regression = model.regression
    starts = np.flatnonzero(np.diff(regression.units, prepend=-1))
    means = replace(
        regression,
        y=np.add.reduceat(regression.y, starts) / np.diff(starts, append=len(regression.y)),
        units=regression.units[starts],
        blocks=regression.blocks[starts],
        by_row=tuple(None if each is None else each[starts] for each in regression.by_row),
        crossed=tuple(each[starts] for each in regression.crossed),
        clustered=False,
    )
    shift = regression.matrix().mean(axis=0) - means.matrix().mean(axis=0)
    return replace(model, regression=means, size=len(regression.y) / len(starts), mean_shift=shift)
