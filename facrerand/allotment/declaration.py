"""The arguments of `Design`, not yet checked."""

from dataclasses import dataclass
from typing import Any

from ..arguments import is_number
from .runs import whole_number


@dataclass(frozen=True, eq=False)
class Declaration:
    effects: str
    balance: Any
    data: Any
    tiers: Any
    id: Any
    levels: Any
    thresholds: Any
    missing: Any
    sizes: Any
    blocks: Any
    clusters: Any
    generators: Any
    runs: Any
    resolution: Any
    confound: Any
    center_points: Any
    whole_plots: Any
    whole_plot_factors: Any
    crossed_blocks: Any
    block_sizes: Any

    @property
    def by_count(self) -> bool:
        return self.data is None or is_number(self.data)

    @property
    def needs_whole_replicates(self) -> bool:
        return bool(self.center_points) or self.confound is not None or self.whole_plot_factors is not None

    @property
    def lacks_replicates(self) -> bool:
        """Whether one replicate is asked to fill several blocks."""
        unsplit = self.data is None and self.confound is None
        return unsplit and self.blocks is not None and whole_number("blocks", self.blocks) > 1
