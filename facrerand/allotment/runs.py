"""The table of a design that is declared by counts: runs in the order of running, in blocks and whole plots."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arguments import is_integer
from ..errors import FacrerandError, counted, quoted
from ..treatments.cells import Cells
from ..treatments.refusals import Miscounted

RUN, BLOCK, WHOLE_PLOT = "run", "block", "whole_plot"


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not is_integer(value) or value < least:
        raise FacrerandError(f"{name} must be a whole number, {least} or more; got {value!r:.60}.")
    return int(value)


def run_table(n_runs: int, blocks: Any = None, whole_plots: Any = None) -> pd.DataFrame:
    """Each block, and each whole plot, is a stretch of consecutive runs."""
    limits.require_at_most(n_runs, limits.UNITS, "runs", "Use fewer.")
    table = pd.DataFrame({RUN: np.arange(1, n_runs + 1, dtype=np.int64)})
    for name, argument, given in ((BLOCK, "blocks", blocks), (WHOLE_PLOT, "whole_plots", whole_plots)):
        if given is None:
            continue
        if argument == "blocks" and isinstance(given, list | tuple) and all(map(is_integer, given)):
            raise FacrerandError(f"blocks= is their number. For blocks of random sizes, pass block_sizes={given!r}.")
        count = whole_number(f"With no table of units, {argument}", given)
        if n_runs % count:
            raise Miscounted(
                f"{counted(n_runs, 'run')} do not divide into {count:,} equal {argument.replace('_', ' ')}. Change "
                f"{argument}=, or make data= a multiple of {count:,}."
            )
        table[name] = np.arange(1, count + 1, dtype=np.int64).repeat(n_runs // count)
    if blocks is not None and whole_plots is not None and whole_plots % blocks:
        raise FacrerandError(
            f"{counted(whole_plots, 'whole plot')} do not divide into {blocks:,} equal blocks. whole_plots= counts "
            "those of all blocks together, so make it a multiple of blocks=."
        )
    return table


def require_own_names(cells: Cells, columns: Collection[str]) -> None:
    taken = [name for name in cells.names if name in columns]
    if taken:
        raise FacrerandError(f"The run sheet has its own column {quoted(taken)}. Give the factor another name.")


def is_run_table(data: pd.DataFrame) -> bool:
    """Whether the table holds nothing but the runs 1, 2, 3 and so on."""
    return list(data.columns) == [RUN] and data[RUN].tolist() == list(range(1, len(data) + 1))
