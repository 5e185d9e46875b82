"""The units of a design, in their groups: from a table, or made up from counts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .. import limits
from ..balance.tiers import balances_of
from ..columns.values import column
from ..errors import FacrerandError, counted, quoted, suggestion
from ..files.reader import as_frame
from ..formulas.spelling import names_in
from ..formulas.strata import without_groupings
from ..treatments.blocking import is_automatic
from ..treatments.cells import Cells
from ..treatments.confounding import read_confounding
from ..treatments.refusals import Miscounted
from ..treatments.selection import Selection
from ..units.stages import combinations_of, with_people
from ..units.units import PlotFactors, Units, block_columns, plot_factors_in
from .declaration import Declaration
from .field_books import field_book, square_book
from .runs import BLOCK, RUN, WHOLE_PLOT, require_own_names, run_table, whole_number


def units_of(given: Declaration, selection: Selection, cells: Cells) -> tuple[pd.DataFrame, Units]:
    groupings = without_groupings(given.effects, None).groupings
    if given.by_count and (given.id not in (None, RUN) or given.clusters is not None):
        raise FacrerandError("id= and clusters= name columns of a table. Give that table as data=, or leave them out.")
    if groupings:
        data, units = field_book(given, cells, groupings, _named_factors(given.whole_plot_factors, cells))
    elif not given.by_count:
        data, units = _given_units(given, cells, given.data)
    elif given.crossed_blocks is not None:
        data, units = _given_units(replace(given, id=RUN), cells, square_book(given, cells, _crossed_columns(given)))
    else:
        data, units = _counted_units(given, selection)
    return data, with_people(units, cells)


def _given_units(given: Declaration, cells: Cells, table: Any) -> tuple[pd.DataFrame, Units]:
    if isinstance(given.clusters, list | tuple):
        raise FacrerandError(
            "A design's clusters are named by one column. Add one with "
            f"data.assign(cluster=data.groupby({list(given.clusters)!r}).ngroup()), and pass clusters='cluster'."
        )
    blocks, plots, crossed = given.blocks, _plot_factors(given, cells), _crossed_columns(given)
    text = [given.id, *block_columns(blocks), given.clusters, *sum(plots, ()), *crossed]
    data = as_frame(table, text, names_in(given.balance, *balances_of(given.tiers)))
    limits.require_at_most(len(data), limits.UNITS, "units", "Split the study into parts.")
    require_free_names(cells, data)
    if crossed:
        # A square's rows are its longer side. They are its blocks, unless they get factors and so are whole plots.
        rows, columns = sorted(
            crossed, key=lambda name: ((name,) not in plots, -column(data, name, "crossed_blocks").nunique())
        )
        blocks, crossed = None if (rows,) in plots else rows, (columns,)
    return data, Units.read(data, given.id, blocks, given.clusters, plots, [crossed] if crossed else [])


def _crossed_columns(given: Declaration) -> tuple[str, ...]:
    names = block_columns(given.crossed_blocks, "crossed_blocks")
    if names and len(names) != 2:
        raise FacrerandError(f"crossed_blocks takes two columns, such as ['person', 'period']; got {list(names)!r}.")
    if names and given.blocks is not None:
        raise FacrerandError(
            "crossed_blocks= are the blocks, so leave out blocks=. For several squares, give each one's rows labels of "
            "their own."
        )
    return names


def _plot_factors(given: Declaration, cells: Cells) -> PlotFactors:
    """Either spelling of the whole plots, as one mapping."""
    if isinstance(given.whole_plots, Mapping):
        if given.whole_plot_factors is not None:
            raise FacrerandError("whole_plots= already gives each column its factors. Leave out whole_plot_factors=.")
        if given.by_count:
            raise FacrerandError(
                "whole_plots= names columns, and there is no table of units. Give one as data=, or write the plots in "
                "the formula, as in '~ A*B*C + Error(block/A/B)', with blocks=."
            )
        plots = plot_factors_in(given.whole_plots)
        plots = {columns: _named_factors(names, cells, "whole_plots") for columns, names in plots.items()}
    elif given.whole_plot_factors is None:
        if given.whole_plots is not None:
            raise FacrerandError(
                "whole_plots= needs whole_plot_factors=, the factors that are set once for a whole plot."
            )
        return {}
    elif given.whole_plots is None and not given.by_count:
        raise FacrerandError("whole_plot_factors= needs whole_plots=, the column that names each unit's whole plot.")
    else:
        columns = (WHOLE_PLOT,) if given.by_count else block_columns(given.whole_plots, "whole_plots")
        plots = {columns: _named_factors(given.whole_plot_factors, cells)}
    if any(len(names) == len(cells.names) for names in plots.values()):
        raise FacrerandError(
            "The whole plots get every factor, so none is left to vary within one. Name fewer, or declare groups that "
            "are assigned whole with clusters=."
        )
    return plots


def _named_factors(given: Any, cells: Cells, argument: str = "whole_plot_factors") -> tuple[str, ...]:
    """In the design's order."""
    if given is None:
        return ()
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise FacrerandError(f"{argument} must be a list of factors, such as ['heat']; got {given!r:.60}.")
    for name in names:
        if name not in cells.names:
            raise FacrerandError(f"{argument} names {name!r}, which is not a factor. {suggestion(name, cells.names)}")
    return tuple(name for name in cells.names if name in names)


def require_free_names(cells: Cells, data: pd.DataFrame) -> None:
    taken = [name for name in cells.names if name in data.columns]
    if taken:
        raise FacrerandError(
            f"The factor {quoted(taken)} is already a column of the data, and assigning would overwrite it. "
            "Rename the factor or drop the column; for an assignment made earlier, drop it and use design.adopt()."
        )


def _counted_units(given: Declaration, selection: Selection) -> tuple[pd.DataFrame, Units]:
    cells, replicate, blocks = selection.cells, int(selection.counts.sum()), given.blocks
    if given.data is None:
        replicates = len(given.confound) if isinstance(given.confound, list | tuple) else 1
        n_runs = replicate * max(replicates, 1) + given.center_points
    else:
        n_runs = whole_number("As a number of runs, data", given.data)
    replicates, spare = divmod(n_runs - given.center_points, replicate)
    if given.needs_whole_replicates and (spare or replicates < 1):
        centre = f" and {counted(given.center_points, 'centre point')}" * bool(given.center_points)
        raise Miscounted(
            f"data={n_runs} counts all the runs, and is not made of whole replicates of {replicate} runs{centre}. "
            "Change it."
        )
    if given.confound is not None and blocks is None:
        if is_automatic(given.confound, cells):
            raise FacrerandError(f"confound={given.confound!r} needs blocks=, the number of blocks.")
        blocks = replicates * read_confounding(given.confound, cells).blocks_in_replicate
    if given.lacks_replicates:
        raise Miscounted(
            f"With no data there is one replicate, which cannot fill {blocks} blocks. Give the number of runs as data=."
        )
    n_plots, on_plots = given.whole_plots, _plot_factors(given, cells).get((WHOLE_PLOT,), ())
    if on_plots and n_plots is None:
        n_plots = replicates * len(combinations_of(cells, on_plots))
    data = run_table(n_runs, blocks, n_plots)
    require_own_names(cells, data.columns)
    return data, Units.read(data, RUN, BLOCK if BLOCK in data else None, None, _plot_factors(given, cells))
