"""Who is randomized: rows or clusters of rows, in their groups, in an order that row order cannot change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..columns.ids import canonical_order, combination_codes, group_codes, id_texts
from ..columns.values import column
from ..errors import FacrerandError, quoted
from ..partitions import count, firsts, largest_first

Blocks = str | Sequence[str] | None
# For the columns that name each kind of whole plot, the factors that are set once for each.
PlotFactors = Mapping[tuple[str, ...], tuple[str, ...]]


def block_columns(blocks: Any, argument: str = "blocks") -> tuple[str, ...]:
    """The names in a `blocks=` argument, which may be one column or several."""
    if blocks is None:
        return ()
    names = list(blocks) if isinstance(blocks, list | tuple) else [blocks]
    if not names or not all(isinstance(name, str) for name in names):
        raise FacrerandError(f"{argument} must be the name of a column, or a list of names; got {blocks!r:.60}.")
    return tuple(dict.fromkeys(names))


def plot_factors_in(given: Mapping[Any, Any]) -> dict[tuple[str, ...], tuple[str, ...]]:
    """A `whole_plots=` mapping. A key is a column or a tuple of them, and a value is a factor or a list of them."""
    plots = {}
    for key, value in given.items():
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
            raise FacrerandError(
                f"whole_plots must give each column its factors, as in {{'school': ['A']}}; got {value!r:.60} for "
                f"{key!r}."
            )
        plots[block_columns(key, "A key of whole_plots")] = tuple(dict.fromkeys(names))
    named = [name for names in plots.values() for name in names]
    if twice := [name for name in dict.fromkeys(named) if named.count(name) > 1]:
        raise FacrerandError(
            f"whole_plots gives {quoted(twice)} to several kinds of group. Name only the largest that gets it whole."
        )
    return plots


def as_argument(columns: Sequence[str]) -> str | list[str]:
    """Columns as a user would pass them."""
    return columns[0] if len(columns) == 1 else list(columns)


@dataclass(frozen=True, eq=False)
class Groups:
    """One kind of group, such as whole plots. A group is a combination of `columns`, and gets the `factors` whole."""

    columns: tuple[str, ...]
    of_unit: np.ndarray
    factors: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def __len__(self) -> int:
        return count(self.of_unit)


@dataclass(frozen=True, eq=False)
class Units:
    """`of_row[i]` is the randomized unit that row i belongs to; `blocks[u]` is unit u's block.

    Samplers number units by `order`, the rows sorted by id. A block is a combination of `block_columns`.
    `plots` are the kinds of whole plot, largest first, each within the blocks. `crossed` are blocks that cut across
    the other groups, as a Latin square's columns do. `people` are groups that each meet every treatment that varies
    within them, so that each has contrasts of its own.
    """

    id_column: str | None
    block_columns: tuple[str, ...]
    cluster_column: str | None
    ids: tuple[str, ...] | None
    order: np.ndarray
    of_row: np.ndarray
    blocks: np.ndarray
    plots: tuple[Groups, ...] = ()
    crossed: tuple[Groups, ...] = ()
    people: Groups | None = None

    @classmethod
    def read(
        cls,
        data: pd.DataFrame,
        id: str | None,
        blocks: Blocks,
        clusters: str | None,
        plots: PlotFactors | None = None,
        crossed: Sequence[tuple[str, ...]] = (),
    ) -> "Units":
        if not len(data):
            raise FacrerandError("The data have no rows. Give one row for each unit.")
        ids = None if id is None else tuple(id_texts(column(data, id, "id")))
        order = np.arange(len(data)) if ids is None else canonical_order(ids)
        data = by_id(data, id, ids).iloc[order]
        unit = np.arange(len(data))
        if clusters is not None:
            unit = group_codes(column(data, clusters, "clusters"), "cluster")

        def groups_of_units(names: Sequence[str], role: str, within: np.ndarray | None = None) -> np.ndarray:
            of_row = combination_codes(data, names, role, within)
            straddling = of_row[firsts(unit)][unit] != of_row
            if straddling.any():
                raise FacrerandError(
                    f"Cluster {quoted(data[clusters][straddling].unique())} of column {clusters!r} spans several "
                    f"{role}s of {as_argument(names)!r}. A cluster is assigned whole, so it must lie in one {role}; if "
                    f"the labels repeat across {role}s, make them unique."
                )
            return of_row[firsts(unit)]

        names = block_columns(blocks)
        unit_blocks = groups_of_units(names, "block")
        whole_plots = [
            Groups(columns, groups_of_units(columns, "whole plot", unit_blocks[unit]), factors)
            for columns, factors in (plots or {}).items()
        ]
        across = tuple(Groups(columns, groups_of_units(columns, "block")) for columns in crossed)
        of_row = unit[np.argsort(order)]
        whole_plots = largest_first(whole_plots, lambda each: each.of_unit)
        return cls(id, names, clusters, ids, order, of_row, unit_blocks, tuple(whole_plots), across)

    def read_alike(self, data: pd.DataFrame, id: str | None, blocks: tuple[str, ...]) -> "Units":
        """Other rows, with the same columns for clusters, whole plots and crossed blocks."""
        plots, crossed = {each.columns: each.factors for each in self.plots}, [each.columns for each in self.crossed]
        return self.read(data, id, blocks or None, self.cluster_column, plots, crossed)

    def __len__(self) -> int:
        return len(self.blocks)

    @property
    def block_column(self) -> str | None:
        """What to call the blocks in tables and messages."""
        return ":".join(self.block_columns) or None

    @property
    def group_columns(self) -> list[str]:
        """Every column that names groups of some kind."""
        others = [name for groups in (*self.plots, *self.crossed) for name in groups.columns]
        return list(dict.fromkeys([*self.block_columns, *filter(None, [self.cluster_column]), *others]))

    @property
    def plot_factors(self) -> tuple[str, ...]:
        return tuple(name for plots in self.plots for name in plots.factors)

    @property
    def large_plots(self) -> list[Groups]:
        """The kinds of whole plot that hold more than one unit."""
        return [plots for plots in self.plots if len(plots) < len(self)]

    @property
    def in_stages(self) -> bool:
        """Whether one shuffle within the blocks is not the whole story."""
        return bool(self.plots or self.crossed)

    @property
    def noun(self) -> str:
        return "unit" if self.cluster_column is None else "cluster"

    @property
    def n_blocks(self) -> int:
        return int(self.blocks.max()) + 1

    @cached_property
    def first_rows(self) -> np.ndarray:
        return firsts(self.of_row)

    def block_labels(self, data: pd.DataFrame) -> list[str]:
        return self.labels_of(Groups(self.block_columns, self.blocks), data)

    def labels_of(self, groups: Groups, data: pd.DataFrame) -> list[str]:
        rows = self.first_rows[firsts(groups.of_unit)]
        values = [data[name].iloc[rows].tolist() for name in groups.columns]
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
