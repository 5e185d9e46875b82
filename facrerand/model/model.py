"""The linear model on the observed data: which rows it uses, and which columns those rows can estimate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..columns.values import refuse_missing
from ..errors import FacrerandError, counted, listing
from ..formulas.evaluate import piece_of, read_variables
from ..inference.distributions import POISSON
from ..inference.refit_by_counts import can_shuffle
from ..linear import RANK_TOLERANCE, centred, column_scales, orthonormal
from ..partitions import GroupTerms, firsts, renumbered
from ..units.strata import SUBPLOTS, WHOLE_PLOTS
from ..units.units import Groups, as_argument
from .block_shares import block_share_cautions
from .columns import Column, columns_of
from .count_tables import TOTALS_OF_EVENTS, count_table_cautions
from .curves import curves_in
from .derived import refuse_functions_of_factors
from .events import outcome_in_family
from .gaps import with_gaps_filled
from .margins import margin_cautions
from .moved_covariates import moved_covariate_cautions
from .outcome import Outcome
from .restarting_ids import restarting_id_cautions
from .sphericity import sphericity_cautions
from .strata import Strata, StratumModel
from .study import Study
from .terms import parts_of, terms_of
from .weights import counted_rows, require_one_stratum, weighted_rows

_FEWEST_EFFECTS_FOR_LENTH = 3
_MANY_BLOCKS = 20
_TIED = "empty cells or blocks tie it to other effects, whose estimates assume that it is zero"


class Model:
    """One outcome's model. Rows are those with an outcome, sorted by block, whole plot and unit. If a row's trials are
    the units, it stands twice: for its events, and for the others.

    `columns` are the estimable ones, with the `n_effects` effects first. Within blocks, each of the `dropped`
    ones is a combination of those, with weights in a column of `aliasing`.
    """

    def __init__(self, study: Study, outcome: str, values: Outcome | None = None) -> None:
        """`values` stand in for those of the formula's `outcome`."""
        self.study, self.code = study, outcome
        self.outcome = values or outcome_in_family(study, outcome)
        self.cautions = [*study.cautions, *self.outcome.cautions]
        self.cautions += count_table_cautions(study, outcome, self.outcome)
        units = study.units
        observed = units.order[counted_rows(study, self.outcome.values.notna().to_numpy())[units.order]]
        nested = [*(plots.of_unit for plots in reversed(units.plots)), units.blocks]
        groups = [each[units.of_row[observed]] for each in nested]
        self.rows, self.y, self.weighting = weighted_rows(
            study, self.outcome, observed[np.lexsort((units.of_row[observed], *groups))]
        )
        if not self.is_ordinary:
            require_one_stratum(study)
        if study.fills_gaps:
            self.study = study = with_gaps_filled(study, self.rows)
        self.units = units.of_row[self.rows]
        self.blocks = np.unique(units.blocks[self.units], return_inverse=True)[1]
        self.n_blocks = int(self.blocks[-1]) + 1
        self.row_cells = study.unit_cells[self.units]
        self.block_terms = GroupTerms(
            self.blocks, tuple(renumbered(each.of_unit[self.units]) for each in units.crossed), self.weighting.in_fit
        )
        self._strata = Strata(study, self.units)
        self._require_variation()
        self._keep_estimable(self._all_columns())
        self.n_effects = sum(column.is_effect for column in self.columns)
        self.strata = self.strata_for(self.y, self.weighting.in_fit)
        self.df_resid = self.with_effects[-1].regression.df_resid
        if study.error_clusters is not None:
            self.df_resid = self.n_outcomes - self.block_terms.rank - len(self.columns)
        self._require_error_estimates()
        self.cautions += margin_cautions(study, self.terms, self.parts, self.pieces, self.curves)
        if self.weighting.counts is None:
            of_people = restarting_id_cautions(study, self.rows, self.matrix(), self.y)
            self.cautions += of_people or sphericity_cautions(study, self.units, self.y)
            self.cautions += self._forced_choice_cautions()
            if len(self.columns) > self.n_effects and len(self.strata) == 1:
                blocks, clusters = replace(self.block_terms, weights=None), self.largest_clusters
                self.cautions += moved_covariate_cautions(study, self.columns, self.matrix(), blocks, clusters)
        if not units.in_stages and study.error_clusters is None and self.weighting.in_fit is None:
            self.cautions += block_share_cautions(study, self.columns, self.strata[0].regression)

    def strata_for(self, y: np.ndarray, weights: np.ndarray | None) -> list[StratumModel]:
        """This model's regressions for any outcome and weights, such as a GLM's working ones."""
        matrix = self.matrix()
        strata = self._strata.models(self.columns, matrix, y, weights, self.weighting.counts)
        if weights is None:
            return strata
        return [replace(strata[0], mean_shift=self.weighting.mean(matrix) - weights @ matrix / weights.sum())]

    @property
    def is_ordinary(self) -> bool:
        """Whether this is ordinary least squares: no family, no instruments, and no weights of any kind."""
        return self.study.distribution is None and self.weighting.in_fit is None and not self.study.received

    @property
    def has_too_much_to_shuffle(self) -> bool:
        regression = self.strata[0].regression
        return regression.is_counted and (bool(self.study.received) or not can_shuffle(regression))

    @property
    def can_pool_variances(self) -> bool:
        """Whether the textbook's sums of squares and errors apply. They need none but frequency weights."""
        return self.study.distribution is None and self.study.weights is None and not self.study.received

    def require_assigned(self, what: str) -> None:
        if self.study.received:
            raise FacrerandError(
                f"{what} cannot be had for what was received, since compliers are known only by their effects. Fit the "
                "model without received=, or use tidy() and contrast()."
            )

    @cached_property
    def shortfalls(self) -> dict[int, np.ndarray]:
        """For each column that a received factor is in: its values at what was received, less those as assigned."""
        cells, received = self.study.cells, self.study.received
        if not received:
            return {}
        if set(received) & set(self.curves.codings):
            raise FacrerandError("received= takes a factor by its levels. Write it plainly in the formula.")
        analysed = {name: each.positions.iloc[self.rows] for name, each in received.items()}
        fix = (
            "Fill in what those units received, such as 0 where it was never offered. If it is unknown, blank their "
            "outcomes, so that they count as missing."
        )
        refuse_missing({str(each.name): each for each in analysed.values()}, fix)
        positions = cells.positions[self.row_cells].astype(float)
        for name, values in analysed.items():
            positions[:, cells.names.index(name)] = values
        return {
            number: each.at_levels(positions) * (1 if each.by_row is None else each.by_row)
            - each.values(self.row_cells)
            for number, each in enumerate(self.columns)
            if set(each.effect) & set(received)
        }

    def require_ordinary(self, what: str) -> None:
        self.require_assigned(what)
        if not self.is_ordinary:
            raise FacrerandError(f"{what} is for a linear model with no weights. Fit one, without family= or weights.")

    @property
    def n_outcomes(self) -> int:
        return len(self.rows) if self.weighting.counts is None else int(self.weighting.counts.sum())

    @property
    def clustered(self) -> bool:
        return self.study.units.cluster_column is not None or self.study.mixed_clusters is not None

    @property
    def largest_clusters(self) -> np.ndarray | None:
        """Each row's group, among the largest whose rows share some noise that the blocks do not take out."""
        units = self.study.units
        kinds = [self.study.mixed_clusters, *units.large_plots[:1]]
        largest = next((each.of_unit for each in kinds if each is not None), None)
        if largest is not None:
            return largest[self.units]
        return self.units if self.clustered else None

    @property
    def with_effects(self) -> list[StratumModel]:
        return [stratum for stratum in self.strata if stratum.regression.n_effects]

    @property
    def blocks_are_people(self) -> bool:
        return self._strata.blocks_are_people

    @property
    def fixed_groups(self) -> GroupTerms:
        """The groups that no column can be told from."""
        return GroupTerms(self.blocks * (not self.blocks_are_people), self.block_terms.crossed)

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.y, (0, 1)).all()) and self.study.distribution is not POISSON

    @property
    def replicates_only_its_centre(self) -> bool:
        """Whether all other runs were made once, so that they cannot show their own variances."""
        sizes = np.bincount(self.row_cells, self.weighting.counts, len(self.study.cells))
        at_centre = self.study.cells.at_centre
        if at_centre.any():
            return bool(sizes[~at_centre].max() == 1)
        return bool(self.curves.codings) and np.count_nonzero(sizes > 1) == 1

    @property
    def control_mean(self) -> float | None:
        """The mean outcome with every factor at its first level, if any unit was."""
        in_control = self.study.cells.codes.sum(axis=1)[self.row_cells] == 0
        weights = None if self.weighting.in_fit is None else self.weighting.in_fit[in_control]
        return float(np.average(self.y[in_control], weights=weights)) if in_control.any() else None

    @property
    def n_missing(self) -> int:
        return int(self.units_in_rows[self.outcome.values.isna().to_numpy()].sum())

    @property
    def missing_of_all(self) -> str:
        """Such as "3 of 40 units". Nobody knows how many units a row with no trials would have had."""
        if self.outcome.trials_are_units:
            return f"{self.outcome.values.isna().sum():,} of {counted(len(self.study.data), 'row')}"
        return f"{self.n_missing:,} of {counted(self.units_in_rows.sum(), 'unit')}"

    @cached_property
    def units_in_rows(self) -> np.ndarray:
        """For every row of the study, analysed or not, how many units it stands for."""
        counts = self.outcome.trials if self.outcome.trials_are_units else self.study.counts
        units = np.ones(len(self.study.data), dtype=np.int64) if counts is None else counts.fillna(1).to_numpy(np.int64)
        unused = None if self.study.assigned is None else self.study.assigned.unused
        return units if unused is None else units * ~unused

    @property
    def effect_labels(self) -> pd.Index:
        return pd.Index([column.label for column in self.columns[: self.n_effects]], name="effect")

    @property
    def categorical(self) -> list[str]:
        """The covariates that have levels."""
        return [code for code, piece in self.pieces.items() if piece.levels]

    @cached_property
    def term_columns(self) -> dict[str, list[int]]:
        numbers: dict[str, list[int]] = {}
        for number, column in enumerate(self.columns):
            numbers.setdefault(column.term, []).append(number)
        return numbers

    @cached_property
    def units_behind_a_mean(self) -> float:
        """The smallest cell's size if the model is saturated, and more if it borrows from other cells."""
        if self.study.error_clusters is not None:  # The degrees of freedom allow for few clusters.
            return np.inf
        sizes = []
        for regression in (stratum.regression for stratum in self.with_effects):
            if regression.repeats_people:  # Its errors do not pool the cells.
                continue
            rows, counts = np.arange(len(regression.y)), np.asarray(regression.counts)
            if not regression.is_counted:
                rows = np.flatnonzero(np.diff(regression.units, prepend=-1))
                counts = np.ones(len(rows))
            n_units = counts.sum()
            if all(each is None for each in regression.by_row[: regression.n_effects]):  # A cell's units are alike.
                cells = regression.unit_cells[regression.units[rows]]
                rows, counts = rows[firsts(cells)], np.bincount(renumbered(cells), counts)
            effects, roots = regression.matrix()[rows, : regression.n_effects], np.sqrt(counts)[:, None]
            basis = orthonormal((effects - counts @ effects / n_units) * roots / column_scales(effects * roots))[0]
            sizes.append(1 / (((basis**2).sum(axis=1) / counts).max() + 1 / n_units))
        return min(sizes, default=np.inf)

    @property
    def joint_effects(self) -> dict[str, list[int]]:
        """The terms that have several effects, and their columns."""
        effects = {term: [each for each in own if each < self.n_effects] for term, own in self.term_columns.items()}
        return {term: own for term, own in effects.items() if len(own) > 1}

    @property
    def users_order(self) -> tuple[np.ndarray, pd.Index]:
        """What sorts the model's rows as they stood in the user's table, and their labels there."""
        positions = self.study.source_rows[self.rows]
        order = np.argsort(positions)
        return order, self.study.source.index[positions[order]]

    @property
    def groupings(self) -> dict[str, np.ndarray]:
        """Every kind of group, by name, with a group for each row."""
        study, units = self.study, self.study.units
        kinds = [
            *filter(None, [study.mixed_clusters]),
            Groups(units.block_columns, units.blocks),
            *units.plots,
            *units.crossed,
        ]
        found = {each.name: each.of_unit for each in kinds}
        found |= {each.name: each.groups for each in study.strata[:-1]}
        found.setdefault(str(units.cluster_column), np.arange(len(units)))
        named = {name: groups[self.rows] for name, groups in study.named_groups.items()}
        return named | {name: groups[self.units] for name, groups in found.items() if name not in named}

    def within_blocks(self, values: np.ndarray) -> np.ndarray:
        return self.block_terms.removed_from(values[:, None])[:, 0]

    def matrix(self, columns: Sequence[Column] | None = None) -> np.ndarray:
        columns = self.columns if columns is None else columns
        return np.array([column.values(self.row_cells) for column in columns]).reshape(-1, len(self.rows)).T

    @property
    def has_equal_totals(self) -> bool:
        """Whether many blocks all have the same number of events, which chance would not give."""
        is_binary = self.is_binary and np.ptp(self.y)
        return bool(self.n_blocks >= _MANY_BLOCKS and is_binary and not np.ptp(np.bincount(self.blocks, self.y)))

    def _forced_choice_cautions(self) -> list[str]:
        """If each respondent chooses as many profiles, a term for each makes one profile's gain count twice."""
        if not self.has_equal_totals:
            return []
        columns = self.study.units.block_columns
        return [
            f"Every group of {':'.join(columns)} has the same total of {self.outcome.name!r}, as in a forced choice. "
            f"Taking them as blocks then overstates the effects. Name them only as clusters={as_argument(columns)!r}. "
            "Cases matched to controls are no experiment, and need a conditional logit such as statsmodels has."
        ]

    def _require_variation(self) -> None:
        if centred(self.y[:, None], self.blocks).any():
            return
        constant = f"The outcome {self.outcome.name!r} is constant{' within every block' * (self.n_blocks > 1)}"
        if np.ptp(self.y) or (self.y.any() and not self.is_binary) or self.study.units.in_stages:
            raise FacrerandError(f"{constant}, so there is no effect to estimate. Check that it is the right column.")
        self.cautions.append(
            f"{constant}, and is taken to mean that {'every' if self.y.any() else 'no'} unit had the event. Check that "
            "it is the right column."
        )

    def _all_columns(self) -> list[Column]:
        study = self.study
        self.curves = curves_in(study)
        self.terms = terms_of(study, self.curves)
        codes = list(dict.fromkeys(code for term in self.terms for code in term.covariates))
        self.variables = read_variables(study.formula, codes, study.data.iloc[self.rows])
        fix = "Fill them in, leave that covariate out, or pass missing='indicator' to fill and mark the gaps."
        refuse_missing(self.variables, fix)
        self.pieces = {code: piece_of(study.formula, code, self.variables) for code in codes}
        self.parts = parts_of(self.terms, self.categorical)
        if not any(part.is_effect for part in self.parts):
            raise FacrerandError(
                f"The formula {study.text!r} has no factorial effect. "
                f"Add the factors: {listing(study.cells.names, 32)}."
            )
        columns = columns_of(self.parts, study.cells, self.curves, self.pieces, len(self.rows), self.weighting.in_means)
        refuse_functions_of_factors(study, columns, self.units)
        return columns

    def _keep_estimable(self, columns: list[Column]) -> None:
        """Where columns are collinear, blocks are kept first, then covariates, then effects.

        Otherwise an effect that a covariate confounds would be printed, as a difference between its groups.
        """
        raw = self.matrix(columns)
        scales = column_scales(raw)
        scaled = self._strata.within_their_strata(columns, raw) / scales
        claims = np.argsort([column.by_cell is not None for column in columns], kind="stable")
        kept = np.sort(claims[orthonormal(scaled[:, claims])[1]])
        lost = np.setdiff1d(claims, kept)
        self.columns, self.dropped = [columns[number] for number in kept], [columns[number] for number in lost]
        weights = np.zeros((len(kept), len(lost)))
        if weights.size:
            weights = np.linalg.lstsq(scaled[:, kept], scaled[:, lost], rcond=None)[0]
        weights[np.abs(weights) <= RANK_TOLERANCE] = 0
        self.aliasing = weights * scales[lost] / scales[kept, None]
        self._require_room_for_covariates()
        losses = self._lost_effects()
        if not any(column.is_effect for column in self.columns):
            raise FacrerandError(
                f"No effect can be estimated. {' '.join(losses)} Groups that were each given one treatment are "
                "clusters: take them out of the formula and of blocks=, and pass them as clusters=."
            )
        self.cautions += losses + self._lost_covariates()

    def _require_room_for_covariates(self) -> None:
        n_covariates = sum(not column.is_effect for column in self.columns)
        if n_covariates and len(self.columns) + self.n_blocks == self.n_outcomes:
            blocks = " If a covariate names the blocks, pass it as blocks= instead." * bool(self.categorical)
            raise FacrerandError(
                f"There are as many covariates and effects as units: {counted(n_covariates, 'covariate column')} and "
                f"{counted(len(self.columns) - n_covariates, 'effect')} use up all {len(self.rows):,} outcomes, "
                f"leaving nothing to estimate the error. Use fewer covariates or interactions.{blocks}"
            )

    def _lost_effects(self) -> list[str]:
        reasons: dict[str, list[str]] = {}
        for column, weights in zip(self.dropped, self.aliasing.T):
            if not column.is_effect:
                continue
            partners = [self.columns[number] for number in np.flatnonzero(weights)]
            covariates = dict.fromkeys(each.term for each in partners if not each.is_effect)
            effects = [each.label for each in partners if each.is_effect]
            name = column.label
            if len(effects) == 1:
                reason, name = "aliased with an earlier effect", f"{name} (with {effects[0]})"
            elif effects:
                reason = _TIED
                name = f"{name} (to {listing(effects)})"
            elif covariates:
                reason = f"confounded with {listing(covariates)}"
            else:
                varies = np.ptp(column.values(self.row_cells))
                by_blocks = not self.within_blocks(column.values(self.row_cells)).any()
                groups = "blocks" if by_blocks or not self.study.units.plots else "whole plots"
                reason = f"confounded with {groups}" if varies else "aliased with the intercept"
            reasons.setdefault(reason, []).append(name)
        losses = {reason: f"Not estimated, {reason}: {listing(names, 20)}." for reason, names in reasons.items()}
        if _TIED in reasons and self.study.mixed_clusters is not None:
            losses[_TIED] = (
                f"Not estimated, {_TIED}: {listing(reasons[_TIED], 3)}. If a conjoint never shows those pairs, take "
                "their factors' effects from contrast(factor, kind='amce'), which assumes nothing about them."
            )
        return list(losses.values())

    def _lost_covariates(self) -> list[str]:
        """The blocks' own column is no loss, since the block terms stand for it."""
        units = self.study.units
        spelling, blocks = self.study.formula.spelling, set(units.group_columns) - {units.cluster_column}
        names = [
            column.label
            for column in self.dropped
            if not column.is_effect
            and (column.levels or not set(spelling.variables_in(" ".join(column.part.covariates))) <= blocks)
        ]
        return [f"Covariates dropped, as constant or aliased with earlier terms: {listing(names, 30)}."] * bool(names)

    def _require_error_estimates(self) -> None:
        for stratum in self.strata:
            regression, plots = stratum.regression, self.study.units.plots
            if regression.mixed and len(regression.unit_cells) < 2:
                raise FacrerandError("There is only one cluster, so no error can be estimated. Leave clusters= out.")
            if regression.df_resid <= 0 and not self.is_ordinary:
                fix = "For events among so many units, write cbind(events, units - events) with family='binomial'."
                raise FacrerandError(
                    f"The model fits all {counted(self.n_outcomes, 'row')} exactly, which leaves nothing to estimate a "
                    "robust error from. If each row is one unit, drop the highest interaction. If it adds up many, "
                    f"give a row for each. {fix if self.outcome.exposure is None else TOTALS_OF_EVENTS}"
                )
            if regression.df_resid > 0 or (regression.n_effects == len(stratum.columns) >= _FEWEST_EFFECTS_FOR_LENTH):
                continue
            count, what = len(regression.y), counted(regression.n_effects, "effect")
            if stratum.name in ("", SUBPLOTS):
                raise FacrerandError(
                    f"{counted(count, 'outcome')} leave no way to estimate the error of {what}. Add units."
                )
            groups, fix = f"{counted(count, 'group')} of {stratum.name}", "Replicate them, or drop terms."
            if stratum.name == WHOLE_PLOTS:
                groups = counted(count, "whole plot")
                fix += " For the subplot effects alone, analyse the data without an assignment and with "
                fix += f"blocks={as_argument(plots[0].columns)!r}."
            raise FacrerandError(f"{groups} leave no way to estimate the error of {what}. {fix}")
