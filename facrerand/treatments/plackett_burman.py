"""Plackett-Burman designs: up to n - 1 two-level factors in n = 12, 20 or 24 runs.

They fill the gaps between the powers of two. Main effects are orthogonal to each other, but the designs are not
regular: an interaction is not wholly aliased with one main effect, but partly with many. So they have no
generators and no words, and their aliasing is told by a matrix.
"""

from collections.abc import Sequence

import numpy as np

from ..arguments import is_integer
from ..columns.factors import Factor
from ..errors import FacrerandError, counted
from .catalogue import PLACKETT_BURMAN
from .cells import Cells
from .words import require_two_levels

RUNS = (12, 20, 24)


def paley_design(runs: int) -> np.ndarray:
    """All n - 1 columns as 0 and 1, by Paley's construction, which needs n - 1 to be a prime of the form 4j + 3.

    The first run is high at the squares modulo that prime. The others are its rotations, and one run all low.
    """
    prime = runs - 1
    first = np.zeros(prime, dtype=np.int64)
    first[np.arange(prime) ** 2 % prime] = 1
    return np.array([*(np.roll(first, shift) for shift in range(prime)), np.zeros_like(first)])


def plackett_burman(factors: Sequence[Factor], runs: int) -> tuple[Cells, np.ndarray]:
    """The distinct cells, and how many of the runs each takes: with few factors, some runs are alike.

    The columns are orthogonal over the runs, so over the cells only when weighted by these counts.
    """
    if not is_integer(runs) or runs not in RUNS:
        raise FacrerandError(f"A Plackett-Burman design has 12, 20 or 24 runs; got {runs!r}. Choose one of those.")
    require_two_levels(factors, "A Plackett-Burman design", "Give it two levels, or run the full factorial.")
    if not 1 <= len(factors) < runs:
        raise FacrerandError(
            f"{runs} runs hold from 1 to {runs - 1} factors; got {counted(len(factors), 'factor')}. "
            "Change the factors, or use more runs."
        )
    chosen = paley_design(runs)[:, list(PLACKETT_BURMAN[runs][len(factors)])]
    codes, counts = np.unique(chosen, axis=0, return_counts=True)
    return Cells(tuple(factors), codes), counts


def run_counts(cells: Cells, counts: Sequence[int] | np.ndarray | None) -> np.ndarray:
    """How often each cell is run: once, unless `counts` says otherwise."""
    if counts is None:
        return np.ones(len(cells), dtype=np.int64)
    given = np.asarray(counts)
    if given.shape != (len(cells),) or given.dtype.kind not in "iu" or given.min() < 1:
        raise FacrerandError(f"counts must be a positive whole number for each of the {len(cells)} cells.")
    return given.astype(np.int64)
