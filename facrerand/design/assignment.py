"""One assignment of units to cells, with the design that made it."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ..allotment import adoption, extending, folding
from ..allotment.assigned import Assigned, Origin
from ..allotment.drawing import draw_study, warn_if_untestable
from ..allotment.joining import joined_cells
from ..allotment.new_units import new_table
from ..allotment.plan import Plan
from ..arguments import Seed, integer_seed, one_of
from ..errors import counted
from ..files.reader import Data, as_frame
from ..formulas.from_r import explaining_arguments
from ..formulas.spelling import names_in
from ..planning.imbalance import standardized_differences
from ..record import encoding, sealing
from ..report import describe
from ..report.baseline import baseline_table
from ..report.prose import assignment_prose
from ..sampling.chunks import seed_of_wave
from ..sampling.draws import SAMPLERS
from ..tables.summary import Summary, Table


class _Maker(Protocol):
    """What an assignment needs of the `Design` that made it."""

    _plan: Plan

    def _with_plan(self: "DesignType", plan: Plan) -> "DesignType": ...


DesignType = TypeVar("DesignType", bound=_Maker)


@explaining_arguments
class Assignment(Generic[DesignType]):
    """Who gets which treatment combination. Made by `Design.assign`, `Design.adopt`, `extend` or `load`."""

    def __init__(
        self,
        design: DesignType,
        unit_cells: np.ndarray,
        seed: int | None,
        sampler: str | None,
        origins: tuple[Origin, ...] = (),
        as_saved: sealing.Sealed | None = None,
    ) -> None:
        self._design, self._plan = design, design._plan
        self._unit_cells = unit_cells.astype(self._plan.layout.cell_type)
        self._origins = origins or (Origin(seed, sampler),)
        # A loaded study keeps its record, so that a registered checksum outlives the release that made it.
        self._sealed = as_saved

    @property
    def design(self) -> DesignType:
        """The design that made this assignment."""
        return self._design

    @property
    def seed(self) -> int | None:
        """The seed that redoes this draw; None for an adopted assignment. With several waves, the last one's."""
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

    def extend(self, data: Data, *, seed: Seed = None) -> "Assignment[DesignType]":
        """A new assignment with one more wave of units, one or many. Earlier units keep their cells.

        The wave is assigned so as to balance all the units so far by the design's tiers, and to keep each block's cells
        near their shares. `data` needs the id, the groups and the covariates; one unit may be given as a dict. Rows of
        a cluster that is already enrolled get its cell. Whole plots and squares must arrive whole, and are balanced
        within their own wave.

        In a live trial leave `seed` out, so that nobody can work out the next cell.

        Examples
        --------
        >>> import facrerand as fr
        >>> districts = fr.datasets.districts()
        >>> study = fr.Design("~ A*B", "~ low_income", districts[:40], id="district").assign(seed=1)
        >>> study.extend(districts[40:60], seed=2).extend(districts[60:61], seed=3)
        <Assignment: 61 units in 4 cells, 3 waves, seed 3>
        """
        extending.require_extendable(self._plan)
        assigned, seed = contents_of(self), integer_seed(seed)
        plan, cells, origin = extending.extended(assigned, new_table(assigned, data), seed)
        return self._with_wave(plan, cells, origin._replace(before=self.checksum))

    def _with_wave(self, plan: Plan, cells: np.ndarray, origin: Origin) -> "Assignment[DesignType]":
        return Assignment(self._design._with_plan(plan), cells, origin.seed, origin.sampler, (*self._origins, origin))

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
        mirror, mirror_cells, used = draw_study(mirror, seed_of_wave(seed, 1), sampler)
        plan = folding.folded_plan(self._plan, mirror, factor)
        cells = joined_cells(plan, [self._unit_cells, mirror_cells])
        adoption.require_possible(plan, cells)
        warn_if_untestable(plan, cells, used)
        return self._with_wave(plan, cells, Origin(seed, used))

    def distances(self) -> pd.DataFrame:
        """A row for each constraint: `tier`, `effect`, `distance`, `threshold`.

        After `extend`, a distance is over all the units so far, and its threshold is no limit.
        """
        table = describe.criteria_table(self._plan)[["tier", "effect", "threshold"]]
        table.insert(2, "distance", self._plan.distances(self._unit_cells))
        return table

    def balance(self) -> pd.DataFrame:
        """Each effect's contrast in each covariate, in standard deviations: covariates by effects."""
        return standardized_differences(self._plan, self._unit_cells)

    def summary(self) -> Summary:
        """The design, the seed, the distances and the balance."""
        tables = []
        if self._plan.tiers and contents_of(self).cell_sizes.all():
            tables = [
                Table("Mahalanobis distances", self.distances().set_index("effect")),
                Table("Standardized differences", self.balance(), decimals=3, named_columns=True),
            ]
        facts = [*describe.assignment_facts(contents_of(self)), ("Checksum", self.checksum)]
        return Summary(
            "Assignment", facts, tables, describe.design_notes(self._plan) + describe.sampler_notes(contents_of(self))
        )

    def table(
        self,
        covariates: str | None = None,
        *,
        data: Data | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        test: bool = False,
    ) -> Summary:
        """The baseline table: each arm's size, means and standard deviations, with standardized differences.

        `covariates` is a formula such as ``"~ age + sex"``. By default it is those that were balanced. `labels`
        renames variables and levels, and `digits` sets the decimal places. `test` adds a p-value for each covariate and
        one for all together, from comparing this assignment with others that the design could have made. `data`
        has any columns that the design lacks. A saved record keeps only those that it used.
        """
        plan = self._plan
        frame = None if data is None else as_frame(data, plan.label_columns, names_in(covariates or ""), plan.units.ids)
        return baseline_table(plan, self._unit_cells, covariates, frame, labels, digits, bool(test))

    def methods_text(self, *, labels: Mapping[str, str] | None = None) -> str:
        """A paragraph for a registration or a paper, with the seed, the version, the checksum and references."""
        return assignment_prose(contents_of(self)).finished("The design", labels, self._record().package_version)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the study's record, a JSON file that holds unit-level data. Read it back with `load`."""
        sealing.write(path, self._record(), overwrite)

    def _record(self) -> sealing.Sealed:
        if self._sealed is None:
            study = encoding.encode(contents_of(self))
            self._sealed = sealing.seal(study, encoding.version_needed(study))
        return self._sealed

    def __repr__(self) -> str:
        plan = self._plan
        waves = f", {counted(len(plan.waves), 'wave')}" * plan.is_replayed
        return f"<Assignment: {counted(len(plan.data), 'unit')} in {len(plan.cells):,} cells{waves}, seed {self.seed}>"


def contents_of(assignment: Assignment) -> Assigned:
    """For later stages. It is not an attribute, since every public attribute is a promise to users."""
    checksum = partial(getattr, assignment, "checksum")
    return Assigned(assignment._plan, assignment._unit_cells, assignment._origins, checksum)
