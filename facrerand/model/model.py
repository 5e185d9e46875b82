"""The linear model on the observed data: which rows it uses, and which columns those rows can estimate."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..columns.values import refuse_missing
from ..errors import FacrerandError, counted, listing
from ..formulas.evaluate import piece_of, read_variables
from ..linear import RANK_TOLERANCE, centred, column_scales, orthonormal
from .block_shares import block_share_cautions
from .columns import Column, columns_of
from .curves import curves_in
from .derived import refuse_functions_of_factors
from .margins import margin_cautions
from .outcome import read_outcome
from .restarting_ids import restarting_id_cautions
from .strata import is_whole_plot_column, strata_for
from .study import Study
from .terms import parts_of, terms_of

_FEWEST_EFFECTS_FOR_LENTH = 3


class Model:
    """One outcome's model. Rows are those with an outcome, sorted by block, whole plot and unit.

    `columns` are the estimable ones, with the `n_effects` effects first. Within blocks, each of the `dropped`
    ones is a combination of those, with weights in a column of `aliasing`.
    """

    def __init__(self, study: Study, outcome: str) -> None:
        self.study = study
        self.outcome = read_outcome(study, outcome)
        self.cautions = [*study.cautions, *self.outcome.cautions]
        units = study.units
        observed = units.order[self.outcome.values.notna().to_numpy()[units.order]]
        groups = [each[units.of_row[observed]] for each in (units.plots, units.blocks) if each is not None]
        self.rows = observed[np.lexsort((units.of_row[observed], *groups))]
        self.units = units.of_row[self.rows]
        self.blocks = np.unique(units.blocks[self.units], return_inverse=True)[1]
        self.n_blocks = int(self.blocks[-1]) + 1
        self.row_cells = study.unit_cells[self.units]
        self.y = self.outcome.values.to_numpy()[self.rows]
        self._require_variation()
        self._keep_estimable(self._all_columns())
        self.n_effects = sum(column.is_effect for column in self.columns)
        self.strata = strata_for(study, self.columns, self.y, self.units, self.blocks)
        self.df_resid = self.strata[-1].regression.df_resid
        self._require_error_estimates()
        self.cautions += margin_cautions(study, self.terms, self.parts, self.pieces, self.curves)
        if study.blocks_are_guessed:
            self.cautions += restarting_id_cautions(study, self.rows, self.matrix(), self.y)
        if units.plots is None:
            self.cautions += block_share_cautions(study, self.columns, self.strata[0].regression)

    @property
    def clustered(self) -> bool:
        return self.study.units.cluster_column is not None

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.y, (0, 1)).all() and np.ptp(self.y))

    @property
    def replicates_only_its_centre(self) -> bool:
        """Whether all other runs were made once, so that they cannot show their own variances."""
        sizes = np.bincount(self.row_cells, minlength=len(self.study.cells))
        at_centre = self.study.cells.at_centre
        if at_centre.any():
            return bool(sizes[~at_centre].max() == 1)
        return bool(self.curves.codings) and np.count_nonzero(sizes > 1) == 1

    @property
    def control_mean(self) -> float | None:
        """The mean outcome with every factor at its first level, if any unit was."""
        in_control = self.study.cells.codes.sum(axis=1)[self.row_cells] == 0
        return float(self.y[in_control].mean()) if in_control.any() else None

    @property
    def n_missing(self) -> int:
        return len(self.study.data) - len(self.rows)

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
        sizes = []
        for regression in (stratum.regression for stratum in self.strata):
            rows = np.flatnonzero(np.diff(regression.units, prepend=-1))
            n_units, counts = len(rows), np.ones(len(rows), dtype=np.intp)
            if all(each is None for each in regression.by_row[: regression.n_effects]):  # A cell's units are alike.
                cells = regression.unit_cells[regression.units[rows]]
                _, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
                rows = rows[firsts]
            effects, roots = regression.matrix()[rows, : regression.n_effects], np.sqrt(counts)[:, None]
            basis = orthonormal((effects - counts @ effects / n_units) * roots / column_scales(effects * roots))[0]
            sizes.append(1 / (((basis**2).sum(axis=1) / counts).max() + 1 / n_units))
        return min(sizes)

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

    def within_blocks(self, values: np.ndarray) -> np.ndarray:
        return centred(values[:, None], self.blocks)[:, 0]

    def matrix(self, columns: Sequence[Column] | None = None) -> np.ndarray:
        columns = self.columns if columns is None else columns
        return np.array([column.values(self.row_cells) for column in columns]).reshape(-1, len(self.rows)).T

    def _require_variation(self) -> None:
        if not centred(self.y[:, None], self.blocks).any():
            raise FacrerandError(
                f"The outcome {self.outcome.name!r} is constant{' within every block' * (self.n_blocks > 1)}, "
                "so there is no effect to estimate. Check that it is the right column."
            )

    def _all_columns(self) -> list[Column]:
        study = self.study
        self.curves = curves_in(study)
        self.terms = terms_of(study, self.curves)
        codes = list(dict.fromkeys(code for term in self.terms for code in term.covariates))
        self.variables = read_variables(study.formula, codes, study.data.iloc[self.rows])
        fix = "Fill them in (the mean plus an indicator column is usual), or leave that covariate out."
        refuse_missing(self.variables, fix)
        self.pieces = {code: piece_of(study.formula, code, self.variables) for code in codes}
        self.parts = parts_of(self.terms, self.categorical)
        if not any(part.is_effect for part in self.parts):
            raise FacrerandError(
                f"The formula {study.text!r} has no factorial effect. "
                f"Add the factors: {listing(study.cells.names, 32)}."
            )
        columns = columns_of(self.parts, study.cells, self.curves, self.pieces, len(self.rows))
        refuse_functions_of_factors(study, columns, self.units)
        return columns

    def _keep_estimable(self, columns: list[Column]) -> None:
        """Blocks claim the data first, then covariates, then effects. Otherwise an effect that a covariate
        confounds would be printed, and be a difference between that covariate's groups."""
        raw = self.matrix(columns)
        scales = column_scales(raw)
        scaled = centred(raw, self.blocks) / scales
        if self.study.units.plots is not None:
            plots = self.study.units.plots[self.units]
            within = [not is_whole_plot_column(self.study, column, plots) for column in columns]
            scaled[:, within] = centred(raw[:, within], plots) / scales[within]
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
        if n_covariates and len(self.columns) + self.n_blocks == len(self.rows):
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
                reason = "empty cells or blocks tie it to other effects, whose estimates assume that it is zero"
                name = f"{name} (to {listing(effects)})"
            elif covariates:
                reason = f"confounded with {listing(covariates)}"
            else:
                varies = np.ptp(column.values(self.row_cells))
                by_blocks = not self.within_blocks(column.values(self.row_cells)).any()
                groups = "blocks" if by_blocks or self.study.units.plots is None else "whole plots"
                reason = f"confounded with {groups}" if varies else "aliased with the intercept"
            reasons.setdefault(reason, []).append(name)
        return [f"Not estimated, {reason}: {listing(names, 20)}." for reason, names in reasons.items()]

    def _lost_covariates(self) -> list[str]:
        """The blocks' own column is no loss, since the block terms stand for it."""
        units = self.study.units
        spelling, blocks = self.study.formula.spelling, {*units.block_columns, *units.plot_columns}
        names = [
            column.label
            for column in self.dropped
            if not column.is_effect
            and (column.levels or not set(spelling.variables_in(" ".join(column.part.covariates))) <= blocks)
        ]
        return [f"Covariates dropped, as constant or aliased with earlier terms: {listing(names, 30)}."] * bool(names)

    def _require_error_estimates(self) -> None:
        for stratum in self.strata:
            regression, plots = stratum.regression, self.study.units.plot_column
            as_blocks = (
                f"For the subplot effects alone, analyse the data without an assignment and with blocks={plots!r}."
            )
            if stratum.name and not regression.n_effects:
                raise FacrerandError(
                    f"The model has no effect that was randomized to {stratum.name}. Add one. {as_blocks}"
                )
            if regression.df_resid > 0 or (regression.n_effects == len(stratum.columns) >= _FEWEST_EFFECTS_FOR_LENTH):
                continue
            outcomes = counted(len(regression.y), "whole plot" if stratum.layout else "outcome")
            raise FacrerandError(
                f"{outcomes} leave no way to estimate the error of {counted(regression.n_effects, 'effect')}. "
                + (f"Replicate them, or drop terms. {as_blocks}" if stratum.layout else "Add units.")
            )
