"""Tables of runs for designs that name their groups but have no table of units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..formulas.strata import Grouping
from ..partitions import crossing
from ..treatments.cells import Cells
from ..units.stages import combinations_of
from ..units.units import Units
from .declaration import Declaration
from .runs import RUN, require_own_names, run_table, whole_number


def field_book(
    given: Declaration, cells: Cells, groupings: Sequence[Grouping], between: tuple[str, ...]
) -> tuple[pd.DataFrame, Units]:
    """For `Error(block/A/B)`: each block has a plot for each level of A, and each of those one for each level of B.

    The blocks get the factors in `between` whole, as people get their group.
    """
    outer = _outermost(given, cells, groupings)
    inside = [name for name in cells.names if name not in between]
    named = [name for name in dict.fromkeys(sum(groupings, ())) if name in cells.names]
    if not inside or set(named) & set(between):
        raise FacrerandError(
            f"whole_plot_factors= are set once for each {outer}. Name only factors that are not in Error(), and leave "
            "at least one to vary."
        )
    one_block = dict(zip(inside, combinations_of(cells, inside).T))
    n_blocks, repeats = _counts(given, outer, len(one_block[inside[0]]))
    # Sorted so that the runs of a plot stand together.
    order = np.lexsort([one_block[name] for name in reversed(dict.fromkeys([*named, *inside]))]).repeat(repeats)
    data = run_table(n_blocks * len(order))
    blocks = np.arange(n_blocks).repeat(len(order))
    data[outer] = blocks + 1
    plots: dict[Grouping, tuple[str, ...]] = {(outer,): between} if between else {}
    for grouping in groupings:
        factors = [name for name in grouping if name != outer]
        own = tuple(name for name in cells.names if name in factors and name not in sum(plots.values(), ()))
        if own:
            column = f"{'_'.join(own)}_plot"
            data[column] = crossing(blocks, *(np.tile(one_block[name][order], n_blocks) for name in factors)) + 1
            plots[(column,)] = own
    require_own_names(cells, data.columns)
    return data, Units.read(data, RUN, None if between else outer, None, plots)


def _outermost(given: Declaration, cells: Cells, groupings: Sequence[Grouping]) -> str:
    if not given.by_count or given.whole_plots is not None or given.crossed_blocks is not None:
        raise FacrerandError(
            "Error() in a design makes up its own table of units, so it goes with counts alone. With a table, take it "
            "out and name the columns: blocks=, whole_plots={'school': ['A']} or crossed_blocks=."
        )
    others = [name for name in dict.fromkeys(sum(groupings, ())) if name not in cells.names]
    if len(others) != 1 or others == [RUN] or not all(others[0] in grouping for grouping in groupings):
        raise FacrerandError(
            "In a design, Error() takes one name for the largest groups, and then factors, as in Error(block/A/B) or "
            "Error(id/(A*B)). For rows and columns, take it out and pass crossed_blocks=['row', 'col']."
        )
    return others[0]


def _counts(given: Declaration, outer: str, n_combinations: int) -> tuple[int, int]:
    """How many blocks there are, and how many runs each has of each combination."""
    if given.blocks is None and given.data is None:
        raise FacrerandError(f"Say how many groups of {outer} there are, as in blocks=4.")
    n_blocks = None if given.blocks is None else whole_number("With no table of units, blocks", given.blocks)
    step = n_combinations * (n_blocks or 1)
    n_runs = step if given.data is None else whole_number("As a number of runs, data", given.data)
    if n_runs % step:
        raise FacrerandError(
            f"data={n_runs} counts all the runs, and each {outer} needs every one of {n_combinations} combinations "
            f"equally often. Use data={n_runs + -n_runs % step}."
        )
    return (n_blocks, n_runs // step) if n_blocks else (n_runs // step, 1)


def square_book(given: Declaration, cells: Cells, names: Sequence[str]) -> pd.DataFrame:
    """A column for each cell, and as many rows as the runs fill. By default that is one square."""
    size = len(cells)
    n_runs = size**2 if given.data is None else whole_number("As a number of runs, data", given.data)
    if n_runs % size**2:
        raise FacrerandError(
            f"data={n_runs} counts all the runs, and a square of {size} cells has {size**2}. "
            f"Use data={n_runs + -n_runs % size**2}."
        )
    require_own_names(cells, [RUN, *names])
    rows, columns = np.divmod(np.arange(n_runs), size)
    return run_table(n_runs).assign(**{names[0]: rows + 1, names[1]: columns + 1})
