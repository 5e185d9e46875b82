"""Fitting `confound=` to a study's own blocks: which make up a replicate, and which cells each may hold."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import FacrerandError, counted
from .cells import Cells, Effect
from .confounding import Confounding, choose_confounding, read_confounding, require_splittable


@dataclass(frozen=True, eq=False)
class Blocking:
    """`replicates[r]` has the numbers of the blocks that share out replicate r."""

    confounding: Confounding
    replicates: np.ndarray

    def table(self, cells: Cells, block_size: int, centre_points: int) -> np.ndarray:
        """Counts by block and cell, with each replicate's groups in order. `centre_points` are those of one block."""
        table = np.zeros((self.replicates.size, len(cells)), dtype=np.int64)
        corners, groups = np.flatnonzero(~cells.at_centre), {}
        for replicate, (words, blocks) in enumerate(zip(self.confounding.words, self.replicates)):
            if words not in groups:
                groups[words] = corners[self.confounding.groups(replicate)]
            table[blocks[:, None], groups[words]] = (block_size - centre_points) // groups[words].shape[1]
        table[:, cells.at_centre] = centre_points
        return table


LIST_OF_REPLICATES = "A list has an entry for each replicate. To confound several effects in one, join them with ';'."


def is_by_replicate(confound: Any) -> bool:
    return isinstance(confound, list | tuple) and len(confound) > 1


def is_automatic(confound: Any, cells: Cells) -> bool:
    return (
        isinstance(confound, str)
        and confound.strip().lower() in ("auto", "partial")
        and confound.strip() not in cells.names
    )


def confound_blocks(
    confound: Any, corners: Cells, effects: Sequence[Effect], labels: Sequence[str], block_size: int
) -> Blocking | None:
    """`block_size` leaves out centre points. None if the choice was left to us and nothing need be lost."""
    automatic, n_blocks = is_automatic(confound, corners), len(labels)
    if automatic:
        in_replicate = len(corners) // math.gcd(block_size, len(corners))
        if in_replicate == 1:
            return None
        require_splittable(corners)
    else:
        in_replicate = read_confounding(confound, corners).blocks_in_replicate
    group_size = len(corners) // in_replicate
    if n_blocks % in_replicate or block_size % group_size or group_size == 1:
        wanted = f"a multiple of {in_replicate} blocks, each with a multiple of {group_size} runs"
        wanted = "blocks of 2, 4, 8 or a higher power of two runs, in whole replicates" if automatic else wanted
        raise FacrerandError(
            f"{counted(n_blocks, 'block')} of {counted(block_size, 'run')}, centre points apart, cannot share out "
            f"{len(corners)} combinations as confound={confound!r} asks. Use {wanted}."
            + f" {LIST_OF_REPLICATES}"
            * is_by_replicate(confound)
        )
    count = n_blocks // in_replicate
    if automatic:
        spread = confound.strip().lower() == "partial"
        confounding = choose_confounding(corners, in_replicate, replicates=count, effects=effects, spread=spread)
    else:
        confounding = read_confounding(confound, corners, replicates=count)
    in_order = sorted(range(n_blocks), key=lambda block: _natural_key(labels[block]))
    return Blocking(confounding, np.array(in_order).reshape(count, in_replicate))


def _natural_key(text: str) -> list[list[Any]]:
    """Sorts by one block column after another, and 'day 2' before 'day 10'."""
    return [
        [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", value))]
        for value in text.split(":")
    ]
