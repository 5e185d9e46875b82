"""A design as plain values: what is left once the formulas have been read and the pilot has run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..balance.covariance import kept_by_blocks, whiten
from ..balance.criterion import Constraint, Criterion
from ..balance.growth import Growth
from ..balance.halves import CriterionOfHalves
from ..balance.thresholds import Calibration
from ..balance.tiers import TierRequest
from ..formulas.evaluate import balance_columns
from ..formulas.parse import parse_balance
from ..sampling.chunks import one_blas_thread
from ..sampling.confounded import ConfoundedLayout
from ..sampling.problem import Layout, Problem
from ..sampling.waves import BalanceInWaves, InWaves, Part, cells_within
from ..treatments.aliases import Aliases
from ..treatments.blocking import Blocking
from ..treatments.cells import Cells, Effect
from ..treatments.fractions import Generator
from ..treatments.irregular import fitted_contrasts, generalized_word_lengths
from ..treatments.words import word_lengths
from ..units.strata import Stratum, strata_of
from ..units.units import Units, by_id
from ..units.waves import Enrolment
from .layouts import staged_layout
from .runs import BLOCK


class Wave(NamedTuple):
    """Consecutive rows of the data. They were drawn apart by their own `design`, or else given the earlier ones."""

    n_rows: int
    design: "Plan | None" = None


class Place(NamedTuple):
    """Where the units and cells of a wave's own `design` stand in the whole study."""

    design: "Plan"
    units: np.ndarray
    cells: np.ndarray

    def own(self, unit_cells: np.ndarray) -> np.ndarray:
        return cells_within(unit_cells[self.units], self.cells)


@dataclass(frozen=True, eq=False)
class Plan:
    """`covariates` has a row for each row of `data`; `columns` lists each balance formula's columns in it.

    `plackett_burman` is the number of runs in such a design, also once it is replicated or folded over. A study that
    was assigned all at once has no `waves`. A fold-over has two, and its `folded_factors` are None if all were
    reversed. An allocation list has `block_sizes`, and once it is drawn its data say which permuted block a slot is in.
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
    waves: tuple[Wave, ...] = ()
    is_folded: bool = False
    folded_factors: tuple[str, ...] | None = None
    block_sizes: tuple[int, ...] = ()
    # Those that were left empty on purpose, in words. They are not among the `cells`.
    empty_cells: tuple[str, ...] = ()

    @cached_property
    def layout(self) -> Layout:
        blocks, n_blocks = self.units.blocks, self.units.n_blocks
        if self.units.in_stages:
            return staged_layout(self.cells, self.units, self.shares)
        if self.blocking:
            table = self.blocking.table(self.cells, len(blocks) // n_blocks, self.centre_points // n_blocks)
            return ConfoundedLayout(blocks, self.shares, table, replicates=self.blocking.replicates)
        if self.is_folded:
            table = np.zeros((n_blocks, len(self.cells)), dtype=np.int64)
            for half, units, cells in self.drawn_apart:
                table[blocks[units[0]], cells] = half.layout.quotas[0][0]
            return Layout(blocks, self.shares, table)
        if self.block_sizes and BLOCK in self.data:
            blocks = self.data[BLOCK].to_numpy(np.intp) - 1
        return Layout(blocks, self.shares)

    @cached_property
    def strata(self) -> list[Stratum]:
        return strata_of(self.units, self.cells.names)

    @cached_property
    def criterion(self) -> Criterion:
        if self.is_folded and self.tiers:
            halves, units, cells = zip(*self.drawn_apart)
            return CriterionOfHalves([half.criterion for half in halves], units, cells, self.layout)
        with one_blas_thread:  # On a busy machine, BLAS's threads mostly wait for each other.
            return Criterion(
                self.tiers, self.covariates, self.columns, self.cells, self.units, self.layout, self.contrasts
            )

    @property
    def grows(self) -> bool:
        """Whether its waves were each assigned given the earlier ones. Only the first may have a design of its own."""
        return bool(self.waves) and self.waves[-1].design is None

    @property
    def is_replayed(self) -> bool:
        """Whether it is drawn wave by wave. A fold-over's halves share no cells, so one criterion describes both."""
        return bool(self.waves) and not self.is_folded

    @cached_property
    def drawn_apart(self) -> list[Place]:
        places, start = [], 0
        for n_rows, design in self.waves:
            if design is None:
                break
            units = self.units.of_row[start : start + n_rows][design.units.first_rows]
            places.append(Place(design, units, self.cells.locate(design.cells.codes)))
            start += n_rows
        return places

    @cached_property
    def enrolment(self) -> Enrolment:
        return Enrolment.of(self.units, [wave.n_rows for wave in self.waves] or [len(self.data)])

    @cached_property
    def growth(self) -> Growth:
        values = self.enrolment.means(self.covariates.to_numpy(dtype=float))
        columns = {formula: self.covariates.columns.get_indexer(names) for formula, names in self.columns.items()}
        is_symmetric = self.regular and not np.ptp(self.shares) and not self.cells.at_centre.any()
        return Growth(self.tiers, values, columns, self.units.blocks, self.cells, self.shares, is_symmetric)

    @property
    def constraints(self) -> list[Constraint]:
        if not self.is_replayed:
            return self.criterion.constraints
        if self.grows:
            return self.growth.constraints
        found, n_tiers = [], 0
        for design, *_ in self.drawn_apart:
            found += [replace(each, tier=each.tier + n_tiers) for each in design.constraints]
            n_tiers += len(design.tiers)
        return found

    @property
    def thresholds(self) -> tuple[float, ...]:
        """In a study that grows they are no limits, and only weigh the distances."""
        return self.growth.thresholds if self.grows else self.calibration.thresholds

    def distances(self, unit_cells: np.ndarray) -> np.ndarray:
        if not self.is_replayed:
            return self.problem.balance.distances(unit_cells[None])[0]
        if self.grows:
            return self.growth.distances(unit_cells, [self.enrolment.order])[0]
        return np.concatenate([each.design.distances(each.own(unit_cells)) for each in self.drawn_apart])

    @property
    def regular(self) -> bool:
        """Whether any two effects are either wholly aliased or not at all."""
        return self.plackett_burman is None and not self.empty_cells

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
        if self.plackett_burman is None:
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
        if self.is_replayed:
            return self._in_waves()
        if self.block_sizes:  # The model has no terms for permuted blocks, so only draws can tell what they gained.
            return Problem(self.layout, BalanceInWaves.on(np.empty((len(self.units), 0)), self.layout))
        generated = {generator.factor for generator in self.generators}
        free = [name for name in self.cells.names if name not in generated]
        symmetric = self.regular and self.layout.equal_shares and self.layout.fixed_table is None
        return Problem(
            self.layout,
            self.criterion.balance(self.calibration.thresholds),
            math.prod(self.calibration.rates),
            self.cells.symmetries(free) if symmetric else (),
        )

    def _in_waves(self) -> InWaves:
        covariates = self.enrolment.means(self.covariates.to_numpy(dtype=float))
        balance = BalanceInWaves.on(whiten(covariates, self.layout, self.strata)[0], self.layout)
        parts = tuple(Part(design.problem, units, cells) for design, units, cells in self.drawn_apart)
        if not self.grows:
            return InWaves(self.layout, balance, parts=parts)
        arrivals = list(self.growth.arrivals(self.enrolment.by_wave))
        return InWaves(self.layout, balance, parts=parts, arrivals=arrivals, cell_of_slot=self.growth.cell_of_slot)

    def unbalanced(self, data: pd.DataFrame, units: Units) -> "Plan":
        """The same treatments for other units, all at once and with no criterion."""
        covariates, calibration = pd.DataFrame(index=range(len(data))), Calibration((), (), ())
        plan = replace(self, variables=(), covariates=covariates, columns={}, tiers=(), calibration=calibration)
        return replace(plan, data=data, units=units, waves=())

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
        parsed = parse_balance(formula, list(self.data.columns))
        ordered = by_id(self.data, self.units.id_column, self.units.ids).iloc[self.units.order]
        if self.grows:  # A gap cannot stop a study that is under way, and a column may have had no value yet.
            unseen = [name for name in parsed.spelling.variables if ordered[name].isna().all(axis=None)]
            ordered = ordered.assign(**dict.fromkeys(unseen, 1.0))
        values = balance_columns(parsed, ordered, "indicator" if self.grows else self.missing)
        return values.iloc[np.argsort(self.units.order)].reset_index(drop=True), parsed.spelling.variables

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
