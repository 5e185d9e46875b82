"""The base randomization when blocks confound effects: each block holds only one group of the cells.

A replicate's groups are shuffled among its blocks, and then each block's cells among its units. A test
keeps the groups where they fell, and so sees an ordinary layout with a fixed table.
"""

from dataclasses import dataclass, field

import numpy as np

from .problem import Layout


@dataclass(frozen=True, eq=False)
class ConfoundedLayout(Layout):
    """`replicates` has a row of block numbers for each replicate. All blocks have one size.

    `fixed_table` is one placement of the groups, and `log_arrangements` counts the assignments of one placement.
    """

    replicates: np.ndarray = field(kw_only=True)

    @property
    def n_words(self) -> int:
        return self.n_units + len(self.block_sizes)

    def given_sizes_of(self, cells: np.ndarray) -> Layout:
        return Layout(self.blocks, self.shares, self.table_of(cells))
