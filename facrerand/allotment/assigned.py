"""One assignment as plain values, for the record, the model and the reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .plan import Plan


@dataclass(frozen=True)
class Origin:
    """How an assignment came about. Both are None if it was adopted."""

    seed: int | None
    sampler: str | None

    def __str__(self) -> str:
        return "adopted from data" if self.seed is None else f"seed {self.seed}, {self.sampler} sampler"


@dataclass(frozen=True, eq=False)
class Assigned:
    """`unit_cells` has each randomized unit's cell. A fold-over has two `origins`, one for each half.

    `checksum` is a function, since it takes the whole record to find it.
    """

    plan: Plan
    unit_cells: np.ndarray
    origins: tuple[Origin, ...]
    checksum: Callable[[], str]

    @property
    def row_cells(self) -> np.ndarray:
        return self.unit_cells[self.plan.units.of_row].astype(np.intp)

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
