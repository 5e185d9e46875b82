"""One assignment of units to cells, with the design that made it."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ..allotment import adoption, folding
from ..allotment.assigned import Assigned, Origin
from ..allotment.drawing import draw_study, warn_if_untestable
from ..allotment.plan import Plan
from ..arguments import Seed, integer_seed, one_of
from ..files.reader import Data
from ..formulas.from_r import explaining_arguments
from ..planning.imbalance import standardized_differences
from ..record import encoding, sealing
from ..report import describe
from ..report.baseline import baseline_table
from ..report.prose import assignment_prose
from ..sampling.draws import SAMPLERS
from ..tables.summary import Summary, Table


class _Maker(Protocol):
    """What an assignment needs of the `Design` that made it."""

    _plan: Plan

    def _with_plan(self: "DesignType", plan: Plan) -> "DesignType": ...


DesignType = TypeVar("DesignType", bound=_Maker)


@explaining_arguments
class Assignment(Generic[DesignType]):
    """Who gets which treatment combination. Made by `Design.assign`, `Design.adopt` or `load`."""

    def __init__(
        self,
        design: DesignType,
        unit_cells: np.ndarray,
        seed: int | None,
        sampler: str | None,
        first_half: Origin | None = None,
        as_saved: sealing.Sealed | None = None,
    ) -> None:
        self._design, self._plan = design, design._plan
        self._unit_cells = unit_cells.astype(self._plan.layout.cell_type)
        self._origins = (*filter(None, [first_half]), Origin(seed, sampler))
        # A loaded study keeps its record, so that a registered checksum outlives the release that made it.
        self._sealed = as_saved

    @property
    def design(self) -> DesignType:
        """The design that made this assignment."""
        return self._design

    @property
    def seed(self) -> int | None:
        """The seed that redoes this draw; None for an adopted assignment. After `fold_over`, the second half's."""
        return self._origins[-1].seed

    @property
    def checksum(self) -> str:
        """The checksum of the record that `save` writes. Publish it to commit yourself to this assignment."""
        return self._record().checksum

    @property
    def cells(self) -> np.ndarray:
        """For each row of the data, its row number in `design.cells`."""
        return contents_of(self).row_cells

    def to_frame(self) -> pd.DataFrame:
        """The design's data with one more column for each factor."""
        return contents_of(self).frame()

    def fold_over(
        self,
        factor: str | Sequence[str] | None = None,
        *,
        data: Data | None = None,
        seed: Seed = None,
        sampler: str = "auto",
    ) -> "Assignment[DesignType]":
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
        return Assignment(self._design._with_plan(plan), cells, seed, used, self._origins[-1])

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
        facts = [*describe.assignment_facts(contents_of(self)), ("Checksum", self.checksum)]
        return Summary(
            "Assignment", facts, tables, describe.design_notes(self._plan) + describe.sampler_notes(contents_of(self))
        )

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
        return assignment_prose(contents_of(self)).finished("The design", self._record().package_version)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the study's record, a JSON file that holds unit-level data. Read it back with `load`."""
        sealing.write(path, self._record(), overwrite)

    def _record(self) -> sealing.Sealed:
        if self._sealed is None:
            study = encoding.encode(contents_of(self))
            self._sealed = sealing.seal(study, encoding.version_needed(study))
        return self._sealed

    def __repr__(self) -> str:
        return f"<Assignment: {len(self._plan.data):,} units in {len(self._plan.cells):,} cells, seed {self.seed}>"


def contents_of(assignment: Assignment) -> Assigned:
    """For later stages. It is not an attribute, since every public attribute is a promise to users."""
    checksum = partial(getattr, assignment, "checksum")
    return Assigned(assignment._plan, assignment._unit_cells, assignment._origins, checksum)
