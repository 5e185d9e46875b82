"""A design as plain values: what is left once the formulas have been read and the pilot has run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..balance.covariance import kept_by_blocks
from ..balance.criterion import Criterion
from ..balance.halves import CriterionOfHalves
from ..balance.thresholds import Calibration
from ..balance.tiers import TierRequest
from ..formulas.evaluate import balance_columns
from ..formulas.parse import parse_one_sided
from ..sampling.chunks import one_blas_thread
from ..sampling.confounded import ConfoundedLayout
from ..sampling.problem import Layout, Problem
from ..treatments.aliases import Aliases
from ..treatments.blocking import Blocking
from ..treatments.cells import Cells, Effect
from ..treatments.fractions import Generator
from ..treatments.irregular import fitted_contrasts, generalized_word_lengths
from ..treatments.words import word_lengths
from ..units.strata import Stratum, strata_of
from ..units.units import Units, by_id
from .layouts import staged_layout


@dataclass(frozen=True, eq=False)
class Plan:
    """`covariates` has a row for each row of `data`; `columns` lists each balance formula's columns in it.

    `plackett_burman` is the number of runs in such a design, also once it is replicated or folded over. A fold-over
    has its two `halves`, and `folded_factors` is None if all were reversed.
    """

    formula: str
    balance: str | None
    missing: str
    effects: tuple[Effect, ...]
    generators: tuple[Generator, ...]
    cells: Cells
    shares: np.ndarray
    units: Units
    data: pd.DataFrame
    variables: tuple[str, ...]
    covariates: pd.DataFrame
    columns: dict[str, list[str]]
    tiers: tuple[TierRequest, ...]
    calibration: Calibration
    plackett_burman: int | None = None
    blocking: Blocking | None = None
    halves: tuple["Plan", ...] = ()
    folded_factors: tuple[str, ...] | None = None

    @cached_property
    def layout(self) -> Layout:
        blocks, n_blocks = self.units.blocks, self.units.n_blocks
        if self.units.in_stages:
            return staged_layout(self.cells, self.units, self.shares)
        if self.blocking:
            table = self.blocking.table(self.cells, len(blocks) // n_blocks, self.centre_points // n_blocks)
            return ConfoundedLayout(blocks, self.shares, table, replicates=self.blocking.replicates)
        if self.halves:
            table = np.zeros((n_blocks, len(self.cells)), dtype=np.int64)
            for half, units, cells in zip(self.halves, self.units_of_halves, self.cells_of_halves):
                table[blocks[units[0]], cells] = half.layout.quotas[0][0]
            return Layout(blocks, self.shares, table)
        return Layout(blocks, self.shares)

    @cached_property
    def strata(self) -> list[Stratum]:
        return strata_of(self.units, self.cells.names)

    @cached_property
    def criterion(self) -> Criterion:
        if self.halves and self.tiers:
            criteria = [half.criterion for half in self.halves]
            return CriterionOfHalves(criteria, self.units_of_halves, self.cells_of_halves, self.layout)
        with one_blas_thread:  # On a busy machine, BLAS's threads mostly wait for each other.
            return Criterion(
                self.tiers, self.covariates, self.columns, self.cells, self.units, self.layout, self.contrasts
            )

    @property
    def units_of_halves(self) -> list[np.ndarray]:
        """For each half of a fold-over, its units' numbers in the whole."""
        return [own[half.units.first_rows] for half, own in zip(self.halves, np.split(self.units.of_row, 2))]

    @property
    def cells_of_halves(self) -> list[np.ndarray]:
        return [self.cells.locate(half.cells.codes) for half in self.halves]

    @property
    def regular(self) -> bool:
        return self.plackett_burman is None

    @property
    def centre_points(self) -> int:
        return len(self.units) * int(self.shares[self.cells.at_centre].sum()) // int(self.shares.sum())

    def contrasts(self, effect: Effect) -> np.ndarray:
        """The weights that the effect's estimator puts on the cell means, before any allowance for blocks."""
        if self.regular and self.cells.at_centre.sum() <= 1:
            return self.cells.contrasts(effect)
        if effect in self._fitted_contrasts:
            return self._fitted_contrasts[effect]
        return fitted_contrasts(self.cells, self.shares, self.aliases.distinct([effect, *self.effects]))[effect]

    @cached_property
    def _fitted_contrasts(self) -> dict[Effect, np.ndarray]:
        return fitted_contrasts(self.cells, self.shares, self.aliases.distinct(self.effects))

    def information(self, effect: Effect) -> float:
        """The share of an effect that is left after what the design confounds with blocks on purpose."""
        if self.layout.fixed_table is None:
            return 1.0
        return float(kept_by_blocks(self.layout, self.contrasts(effect)[:, 0]).mean())

    @cached_property
    def word_lengths(self) -> Mapping[int, float]:
        if self.regular:
            return word_lengths(self.cells.names, self.generators)
        return generalized_word_lengths(self.cells, self.shares)

    @property
    def resolution(self) -> int | None:
        if self.regular:
            return self.aliases.resolution
        return min((length for length, count in self.word_lengths.items() if count), default=None)

    @cached_property
    def aliases(self) -> Aliases:
        return Aliases(self.cells)

    @cached_property
    def problem(self) -> Problem:
        generated = {generator.factor for generator in self.generators}
        free = [name for name in self.cells.names if name not in generated]
        symmetric = self.regular and self.layout.equal_shares and self.layout.fixed_table is None
        return Problem(
            self.layout,
            self.criterion.balance(self.calibration.thresholds),
            math.prod(self.calibration.rates),
            self.cells.symmetries(free) if symmetric else (),
        )

    def calibrated(self, calibration: Calibration) -> "Plan":
        plan = replace(self, calibration=calibration)
        plan.__dict__["criterion"] = self.criterion  # Costly to build, and the same whatever the thresholds.
        return plan

    @property
    def label_columns(self) -> list[str | None]:
        """Columns that a file reader must leave as text."""
        return [self.units.id_column, *self.units.group_columns, *self.cells.names]

    def evaluate(self, formula: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """A balance formula's columns and variables. Rows go in id order, so sums round the same way."""
        parsed = parse_one_sided(formula, list(self.data.columns), "balance")
        ordered = by_id(self.data, self.units.id_column, self.units.ids).iloc[self.units.order]
        values = balance_columns(parsed, ordered, self.missing).iloc[np.argsort(self.units.order)]
        return values.reset_index(drop=True), parsed.spelling.variables

    def with_covariates(self, requests: Sequence[TierRequest]) -> "Plan":
        plan = self
        for request in requests:
            if not isinstance(request.balance, str) or request.balance not in plan.columns:
                values, variables = plan.evaluate(request.balance)
                fresh = values.loc[:, ~values.columns.isin(plan.covariates.columns)]
                plan = replace(
                    plan,
                    variables=tuple(dict.fromkeys(plan.variables + variables)),
                    covariates=pd.concat([plan.covariates, fresh], axis=1),
                    columns={**plan.columns, request.balance: list(values.columns)},
                )
        return plan
