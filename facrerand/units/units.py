"""Who is randomized: rows or clusters of rows, in blocks, in an order that row order cannot change."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..columns.ids import canonical_order, combination_codes, group_codes, id_texts
from ..columns.values import column
from ..errors import FacrerandError, quoted

Blocks = str | Sequence[str] | None


def block_columns(blocks: Any, argument: str = "blocks") -> tuple[str, ...]:
    """The names in a `blocks=` argument, which may be one column or several."""
    if blocks is None:
        return ()
    names = list(blocks) if isinstance(blocks, list | tuple) else [blocks]
    if not names or not all(isinstance(name, str) for name in names):
        raise FacrerandError(f"{argument} must be the name of a column, or a list of names; got {blocks!r:.60}.")
    return tuple(dict.fromkeys(names))


def as_argument(columns: Sequence[str]) -> str | list[str]:
    """Columns as a user would pass them."""
    return columns[0] if len(columns) == 1 else list(columns)


@dataclass(frozen=True, eq=False)
class Units:
    """`of_row[i]` is the randomized unit that row i belongs to; `blocks[u]` is unit u's block.

    Samplers number units by `order`, the rows sorted by id. A block is a combination of `block_columns`.
    In a split plot, `plots[u]` is unit u's whole plot: a combination of `plot_columns` within one block.
    """

    id_column: str | None
    block_columns: tuple[str, ...]
    cluster_column: str | None
    ids: tuple[str, ...] | None
    order: np.ndarray
    of_row: np.ndarray
    blocks: np.ndarray
    plot_columns: tuple[str, ...] = ()
    plots: np.ndarray | None = None

    @classmethod
    def read(
        cls, data: pd.DataFrame, id: str | None, blocks: Blocks, clusters: str | None, whole_plots: Blocks = None
    ) -> "Units":
        if not len(data):
            raise FacrerandError("The data have no rows. Give one row for each unit.")
        limits.require_at_most(len(data), limits.UNITS, "units", "Split the study into parts.")
        ids = None if id is None else tuple(id_texts(column(data, id, "id")))
        order = np.arange(len(data)) if ids is None else canonical_order(ids)
        data = by_id(data, id, ids).iloc[order]
        unit = np.arange(len(data))
        if clusters is not None:
            unit = group_codes(column(data, clusters, "clusters"), "cluster")
        names = block_columns(blocks)
        block = combination_codes(data, names, "block")
        unit_blocks = block[np.unique(unit, return_index=True)[1]]
        straddling = unit_blocks[unit] != block
        if straddling.any():
            raise FacrerandError(
                f"Cluster {quoted(data[clusters][straddling].unique())} of column {clusters!r} spans several "
                f"blocks of {blocks!r}. A cluster is assigned whole, so it must lie in one block; if the "
                "labels repeat across blocks, make them unique."
            )
        plot_names, plots = block_columns(whole_plots, "whole_plots"), None
        if plot_names and clusters is not None:
            raise FacrerandError(
                "A split plot of clusters is not supported. Give one row for each cluster, with its means."
            )
        if plot_names:
            plots = combination_codes(data, plot_names, "whole plot", within=block)
        return cls(id, names, clusters, ids, order, unit[np.argsort(order)], unit_blocks, plot_names, plots)

    def __len__(self) -> int:
        return len(self.blocks)

    @property
    def block_column(self) -> str | None:
        """What to call the blocks in tables and messages."""
        return ":".join(self.block_columns) or None

    @property
    def plot_column(self) -> str | None:
        return ":".join(self.plot_columns) or None

    @property
    def noun(self) -> str:
        return "unit" if self.cluster_column is None else "cluster"

    @property
    def n_blocks(self) -> int:
        return int(self.blocks.max()) + 1

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.unique(self.of_row, return_index=True)[1]

    def block_labels(self, data: pd.DataFrame) -> list[str]:
        rows = self.first_rows[np.unique(self.blocks, return_index=True)[1]]
        values = [data[name].iloc[rows].tolist() for name in self.block_columns]
        return [":".join(map(str, combination)) for combination in zip(*values)]

    def means(self, values: np.ndarray) -> np.ndarray:
        """From a row for each row of the data to a row for each randomized unit."""
        if self.cluster_column is None:
            return values[self.order]
        return pd.DataFrame(values[self.order]).groupby(self.of_row[self.order]).mean().to_numpy()

    def cells_of_units(self, row_cells: np.ndarray, index: pd.Index) -> np.ndarray:
        cells = row_cells[self.first_rows]
        split = cells[self.of_row] != row_cells
        if split.any():
            raise FacrerandError(
                f"The factors vary within a cluster of {self.cluster_column!r} (see {index.name or 'row'} "
                f"{quoted(index[split])}). Clusters are assigned whole, so correct the factor columns."
            )
        return cells


def by_id(data: pd.DataFrame, id: str | None, ids: tuple[str, ...] | None) -> pd.DataFrame:
    """The data indexed so that error messages name rows by id."""
    return data if ids is None else data.set_axis(pd.Index(ids, name=id, dtype=object))
