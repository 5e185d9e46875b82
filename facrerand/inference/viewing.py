"""A draw gives each randomized unit a cell. A stratum's fit needs one for each of its larger groups."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class View:
    """`first_units` has one unit of each group, and `cell_of` turns its cell into the stratum's own."""

    first_units: np.ndarray
    cell_of: np.ndarray

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, View):
            return False
        return np.array_equal(self.first_units, other.first_units) and np.array_equal(self.cell_of, other.cell_of)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        return self.cell_of.astype(cells.dtype)[cells[..., self.first_units]]
