"""One assignment as plain values, for the record, the model and the reports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .plan import Plan


class Origin(NamedTuple):
    """How one wave's assignment came about. `seed` and `sampler` are None if it was adopted.

    `before` is the checksum of the study that the wave was added to. Where a cell has several slots, `slots` has
    those of the wave's units.
    """

    seed: int | None
    sampler: str | None
    before: str | None = None
    slots: tuple[int, ...] = ()

    def __str__(self) -> str:
        return "adopted from data" if self.seed is None else f"seed {self.seed}, {self.sampler} sampler"


@dataclass(frozen=True, eq=False)
class Assigned:
    """`unit_cells` has each randomized unit's cell, and `origins` has an entry for each wave.

    `checksum` is a function, since it takes the whole record to find it. Assignments that were joined only for an
    analysis are its `members`, and each has a record of its own. `unused` marks a list's slots that nobody filled.
    """

    plan: Plan
    unit_cells: np.ndarray
    origins: tuple[Origin, ...]
    checksum: Callable[[], str]
    members: tuple["Assigned", ...] = ()
    unused: np.ndarray | None = None

    @property
    def row_cells(self) -> np.ndarray:
        return self.unit_cells[self.plan.units.of_row].astype(np.intp)

    @property
    def n_unused(self) -> int:
        return 0 if self.unused is None else int(self.unused.sum())

    @property
    def cell_sizes(self) -> np.ndarray:
        used = self.unit_cells if self.unused is None else self.unit_cells[~self.unused[self.plan.units.first_rows]]
        return np.bincount(used, minlength=len(self.plan.cells))

    @property
    def drawn_apart(self) -> tuple["Assigned", ...]:
        """The waves that had a design of their own, each as an assignment."""
        return self.members or tuple(
            Assigned(place.design, place.own(self.unit_cells), (origin,), self.checksum)
            for place, origin in zip(self.plan.drawn_apart, self.origins)
        )

    def frame(self) -> pd.DataFrame:
        """The design's data with one more column for each factor."""
        factors = self.plan.cells.frame().iloc[self.row_cells]
        frame = self.plan.data.copy()
        for factor in self.plan.cells.factors:
            values = factors[factor.name].array
            if any(isinstance(level, str) for level in factor.levels):
                # Categories carry the order of the levels, and so the signs, into any later analysis.
                values = pd.Categorical(values, categories=factor.levels)
            frame[factor.name] = values
        return frame
