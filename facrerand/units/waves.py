"""When each randomized unit arrived. A cluster arrives with its first rows, and later rows only join it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..partitions import firsts, group_means
from .units import Units


@dataclass(frozen=True, eq=False)
class Enrolment:
    """`rows` are those that came with their units, by wave and then by id. `wave_of_unit` counts from 0."""

    rows: np.ndarray
    unit_of_row: np.ndarray
    wave_of_unit: np.ndarray
    n_waves: int

    @classmethod
    def of(cls, units: Units, rows_in_waves: Sequence[int]) -> "Enrolment":
        wave_of_row = np.arange(len(rows_in_waves)).repeat(rows_in_waves)
        wave_of_unit = wave_of_row[units.first_rows]
        rows = units.order[np.argsort(wave_of_row[units.order], kind="stable")]
        rows = rows[wave_of_row[rows] == wave_of_unit[units.of_row[rows]]]
        return cls(rows, units.of_row[rows], wave_of_unit, len(rows_in_waves))

    @cached_property
    def order(self) -> np.ndarray:
        """The units as they arrived. No later wave can change this order, though it may change their numbers."""
        return self.unit_of_row[np.sort(firsts(self.unit_of_row))]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.wave_of_unit, minlength=self.n_waves)

    @property
    def by_wave(self) -> list[np.ndarray]:
        return np.split(self.order, self.sizes.cumsum()[:-1])

    def means(self, values: np.ndarray) -> np.ndarray:
        """From a row for each row of the data to a row for each unit, as it was known when it arrived."""
        return group_means(values[self.rows], self.unit_of_row)
