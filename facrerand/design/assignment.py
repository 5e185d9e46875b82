"""One assignment of units to cells, with the design that made it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arguments import Seed, integer_seed, one_of
from ..files import record
from ..files.reader import Data
from ..formulas.from_r import explaining_arguments
from ..sampling.draws import SAMPLERS
from ..tables.summary import Summary, Table
from . import adoption, describe, encoding, folding
from .baseline import baseline_table
from .drawing import draw_study, warn_if_untestable
from .imbalance import standardized_differences
from .methods import Prose, assignment_prose
from .plan import Plan

if TYPE_CHECKING:
    from .design import Design


@explaining_arguments
class Assignment:
    """Who gets which treatment combination. Made by `Design.assign`, `Design.adopt` or `load`."""

    def __init__(
        self,
        design: "Design",
        unit_cells: np.ndarray,
        seed: int | None,
        sampler: str | None,
        first_half: encoding.Origin | None = None,
        as_saved: record.Sealed | None = None,
    ) -> None:
        self._design, self._plan = design, design._plan
        self._unit_cells = unit_cells.astype(self._plan.layout.cell_type)
        self._seed, self._sampler, self._first_half = seed, sampler, first_half
        # A loaded study keeps its record, so that a registered checksum outlives the release that made it.
        self._sealed = as_saved

    @property
    def design(self) -> "Design":
        """The design that made this assignment."""
        return self._design

    @property
    def seed(self) -> int | None:
        """The seed that redoes this draw; None for an adopted assignment. After `fold_over`, the second half's."""
        return self._seed

    @property
    def checksum(self) -> str:
        """The checksum of the record that `save` writes. Publish it to commit yourself to this assignment."""
        return self._record().checksum

    @property
    def cells(self) -> np.ndarray:
        """For each row of the data, its row number in `design.cells`."""
        return self._unit_cells[self._plan.units.of_row].astype(np.intp)

    def to_frame(self) -> pd.DataFrame:
        """The design's data with one more column for each factor."""
        factors = self._plan.cells.frame().iloc[self.cells]
        frame = self._plan.data.copy()
        for factor in self._plan.cells.factors:
            values = factors[factor.name].array
            if any(isinstance(level, str) for level in factor.levels):
                # Categories carry the order of the levels, and so the signs, into any later analysis.
                values = pd.Categorical(values, categories=factor.levels)
            frame[factor.name] = values
        return frame

    def fold_over(
        self,
        factor: str | Sequence[str] | None = None,
        *,
        data: Data | None = None,
        seed: Seed = None,
        sampler: str = "auto",
    ) -> "Assignment":
        """This assignment followed by its mirror image, newly randomized, as blocks 1 and 2 of one study.

        The mirror reverses one `factor`, a list of them, or by default all. `data` has its units, as many as the first
        half had, and they are balanced by the same tiers. A design made from a number of runs needs none.
        """
        seed, sampler = integer_seed(seed), one_of("sampler", sampler, SAMPLERS)
        mirror = folding.mirror_plan(self._plan, factor, data)
        mirror, mirror_cells, used = draw_study(mirror, folding.mirror_seed(seed), sampler)
        plan = folding.joined_plan(self._plan, mirror, factor)
        cells = folding.joined_cells(plan, [self._unit_cells, mirror_cells])
        adoption.require_possible(plan, cells)
        warn_if_untestable(plan, cells, used)
        return Assignment(self._design._of(plan), cells, seed, used, encoding.Origin(self._seed, self._sampler))

    def distances(self) -> pd.DataFrame:
        """A row for each constraint: `tier`, `effect`, `distance`, `threshold`."""
        table = describe.criteria_table(self._plan)[["tier", "effect", "threshold"]]
        table.insert(2, "distance", self._plan.problem.balance.distances(self._unit_cells[None])[0])
        return table

    def balance(self) -> pd.DataFrame:
        """Each effect's contrast in each covariate, in standard deviations: covariates by effects."""
        return standardized_differences(self._plan, self._unit_cells)

    def summary(self) -> Summary:
        """The design, the seed, the distances and the balance."""
        tables = []
        if self._plan.tiers:
            tables = [
                Table("Mahalanobis distances", self.distances().set_index("effect")),
                Table("Standardized differences", self.balance(), decimals=3, named_columns=True),
            ]
        facts = [*self._facts(), ("Checksum", self.checksum)]
        return Summary("Assignment", facts, tables, describe.design_notes(self._plan) + self._notes())

    def table(
        self, covariates: str | None = None, *, labels: Mapping[str, str] | None = None, digits: int | None = None
    ) -> Summary:
        """The baseline table: each arm's size, means and standard deviations, with standardized differences.

        `covariates` is a formula such as ``"~ age + sex"``. By default it is those that were balanced. `labels`
        renames variables and levels, and `digits` sets the decimal places.
        """
        return baseline_table(self._plan, self._unit_cells, covariates, labels, digits)

    def methods_text(self) -> str:
        """A paragraph for a registration or a paper, with the seed, the version, the checksum and references."""
        return self._prose().finished("The design", self._record().package_version)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the study's record, a JSON file that holds unit-level data. Read it back with `load`."""
        record.write(path, self._record(), overwrite)

    def _record(self) -> record.Sealed:
        if self._sealed is None:
            origin = encoding.Origin(self._seed, self._sampler)
            study = encoding.encode(self._plan, self._unit_cells, origin, self._first_half)
            self._sealed = record.seal(study, encoding.version_needed(study))
        return self._sealed

    def _prose(self) -> Prose:
        origins = [self._first_half, encoding.Origin(self._seed, self._sampler)]
        return assignment_prose(self._plan, self._unit_cells, [each for each in origins if each], self.checksum)

    def _facts(self) -> list[tuple[str, str]]:
        origin = str(encoding.Origin(self._seed, self._sampler))
        if self._first_half:
            origin = f"first half {self._first_half}; second half {origin}"
        return [*describe.design_facts(self._plan, np.bincount(self._unit_cells)), ("Assignment", origin)]

    def _notes(self) -> list[str]:
        samplers = self._sampler, self._first_half and self._first_half.sampler
        return [describe.WALK_NOTE] if "walk" in samplers else []

    def __repr__(self) -> str:
        return f"<Assignment: {len(self._plan.data):,} units in {len(self._plan.cells):,} cells, seed {self._seed}>"


@dataclass(frozen=True, eq=False)
class Assigned:
    """What later stages need of an assignment. `unit_cells` has each randomized unit's cell."""

    plan: Plan
    unit_cells: np.ndarray
    sampler: str | None
    facts: list[tuple[str, str]]
    notes: list[str]
    first_half: encoding.Origin | None
    prose: Callable[[], Prose]


def contents_of(assignment: Assignment) -> Assigned:
    return Assigned(
        assignment._plan,
        assignment._unit_cells,
        assignment._sampler,
        assignment._facts(),
        assignment._notes(),
        assignment._first_half,
        assignment._prose,
    )
