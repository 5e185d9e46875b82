"""The base randomization in several stages: one shuffle for each, and a unit's cell is what they make together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..partitions import firsts
from .problem import Layout


@dataclass(frozen=True, eq=False)
class StagedLayout(Layout):
    """Stage s is an ordinary layout of its own units, and `groups[s][u]` is the one of those that holds unit u.

    `cell_of` has an axis for each stage. The table is the stages' tables, flattened and joined.
    """

    stages: tuple[Layout, ...] = field(kw_only=True)
    groups: tuple[np.ndarray, ...] = field(kw_only=True)
    cell_of: np.ndarray = field(kw_only=True)

    @property
    def n_words(self) -> int:
        return sum(stage.n_words for stage in self.stages)

    @cached_property
    def table(self) -> np.ndarray | None:
        tables = [stage.table for stage in self.stages if stage.table is not None]
        return np.concatenate(tables, axis=None) if len(tables) == len(self.stages) else None

    def tables_in(self, table: np.ndarray) -> list[np.ndarray]:
        shapes = [stage.table_shape for stage in self.stages]
        parts = np.split(table, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes)]

    def joined(self, by_stage: Sequence[np.ndarray]) -> np.ndarray:
        """The units' cells, from what each stage dealt to its own units. Those are on the last axis."""
        by_unit = tuple(dealt[..., groups] for dealt, groups in zip(by_stage, self.groups))
        return self.cell_of.astype(self.cell_type)[by_unit]

    def by_stage(self, cells: np.ndarray) -> list[np.ndarray]:
        """The reverse of `joined`."""
        places = np.unravel_index(np.argsort(self.cell_of.ravel()), self.cell_of.shape)
        return [place[cells[firsts(groups)]] for place, groups in zip(places, self.groups)]

    def given_sizes_of(self, cells: np.ndarray) -> "StagedLayout":
        stages = (stage.given_sizes_of(dealt) for stage, dealt in zip(self.stages, self.by_stage(cells)))
        return replace(self, stages=tuple(stages))

    def log_arrangements(self, table: np.ndarray) -> float:
        return sum(stage.log_arrangements(own) for stage, own in zip(self.stages, self.tables_in(table)))
