"""Treatment combinations, and effects as sets of contrast columns over them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .. import limits
from ..columns.factors import CENTRE, Factor

Effect = tuple[str, ...]


def label(effect: Effect) -> str:
    return ":".join(effect) or "Intercept"


def _indicators(factor: Factor) -> np.ndarray:
    """A row for each level number. A centre is half of each level."""
    unit = np.eye(len(factor.levels))
    return unit if factor.centre is None else np.vstack([unit, [0.5, 0.5]])


def has_fractions(factors: Sequence[Factor]) -> bool:
    """A generator takes three two-level factors."""
    return sum(len(factor.levels) == 2 for factor in factors) >= 3


@dataclass(frozen=True, eq=False)
class Cells:
    """`codes[q, k]` is the level number of factor k in cell q. Rows are in lexicographic order.

    In a cell of centre points, each factor that has a centre is at level number `CENTRE`.
    """

    factors: tuple[Factor, ...]
    codes: np.ndarray

    @classmethod
    def full(cls, factors: Sequence[Factor]) -> "Cells":
        shape = [len(factor.levels) for factor in factors]
        fix = "Use fewer factors, or " + ("generators=." if has_fractions(factors) else "fewer levels.")
        limits.require_at_most(math.prod(shape), limits.CELLS, "cells", fix)
        return cls(tuple(factors), np.indices(shape).reshape(len(shape), -1).T)

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @property
    def is_full(self) -> bool:
        return len(self.corners) == math.prod(len(factor.levels) for factor in self.factors)

    @cached_property
    def at_centre(self) -> np.ndarray:
        """Which cells hold centre points."""
        return (self.positions == 0.5).any(axis=1)

    @cached_property
    def positions(self) -> np.ndarray:
        """The level numbers, with a centre halfway between its factor's two."""
        has_centre = np.array([factor.centre is not None for factor in self.factors])
        return np.where(has_centre & (self.codes == CENTRE), 0.5, self.codes)

    @property
    def corners(self) -> "Cells":
        return Cells(self.factors, self.codes[~self.at_centre]) if self.at_centre.any() else self

    def factor(self, name: str) -> Factor:
        return self.factors[self.names.index(name)]

    def _columns_of(self, effect: Effect) -> list[tuple[Factor, np.ndarray]]:
        positions = [self.names.index(name) for name in effect]
        return [(self.factors[position], self.codes[:, position]) for position in positions]

    def frame(self) -> pd.DataFrame:
        columns = self._columns_of(tuple(self.names))
        return pd.DataFrame({factor.name: pd.Series(factor.settings).array[codes] for factor, codes in columns})

    def describe(self, cell: int) -> str:
        return ", ".join(
            f"{factor.name}={factor.settings[code]}" for factor, code in zip(self.factors, self.codes[cell])
        )

    def locate(self, codes: np.ndarray) -> np.ndarray:
        """The cell of each row of level numbers, -1 where there is no such cell."""
        return pd.MultiIndex.from_arrays(self.codes.T).get_indexer(pd.MultiIndex.from_arrays(codes.T))

    def column_labels(self, effect: Effect) -> list[str]:
        parts = [
            [factor.name] if len(factor.levels) == 2 else [f"{factor.name}[{level}]" for level in factor.levels[1:]]
            for factor, _ in self._columns_of(effect)
        ]
        return [label(combination) for combination in itertools.product(*parts)]

    def regressors(self, effect: Effect) -> np.ndarray:
        """The model's columns: twice a coefficient is a level against the first. With two levels, ±1."""
        return self._products(
            2 * (_indicators(factor)[codes, 1:] - 1 / len(factor.levels)) for factor, codes in self._columns_of(effect)
        )

    def contrasts(self, effect: Effect) -> np.ndarray:
        """The weights that the estimator of each of those columns puts on the cell means."""
        products = self._products(
            len(factor.levels) / 2 * (_indicators(factor)[codes, 1:] - _indicators(factor)[codes, :1])
            for factor, codes in self._columns_of(effect)
        )
        # Centre points count only for effects of factors that have no centre.
        in_use = products.any(axis=1).sum() if self.at_centre.any() else len(self)
        return (2 / in_use) * products

    def _products(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        columns = np.ones((len(self), 1))
        for part in parts:
            columns = (columns[:, :, None] * part[:, None, :]).reshape(len(self), -1)
        return columns

    def symmetries(self, free: Sequence[str]) -> tuple[np.ndarray, ...]:
        """For each free factor, the relabellings of cells that rotate its levels; with two, a sign flip."""
        if self.at_centre.any():
            return ()
        base = Cells.full([factor for factor in self.factors if factor.name in free])
        base_cell = base.locate(self.codes[:, [self.names.index(name) for name in base.names]])
        grid = np.argsort(base_cell).reshape([len(factor.levels) for factor in base.factors])
        return tuple(
            np.array([np.roll(grid, shift, axis).ravel()[base_cell] for shift in range(size)])
            for axis, size in enumerate(grid.shape)
        )
