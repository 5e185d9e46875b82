"""Fold-over: following a two-level fraction with its mirror image, to untangle aliased effects.

Reversing every factor frees all main effects from two-factor interactions. Reversing one frees that factor and,
in a regular fraction, its two-factor interactions. There, a word with an odd number of reversed factors changes
sign between the halves, so it leaves the defining relation and is confounded with the halves instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import FacrerandError, quoted, suggestion
from .cells import Cells, Effect
from .fractions import Generator
from .plackett_burman import run_counts
from .words import generators_from, regular_columns, require_two_levels


@dataclass(frozen=True, eq=False)
class FoldOver:
    """The second half, and both halves together, each with the number of runs in every cell.

    `generators` define the combined design: empty for a full factorial, and None if it is not regular.
    `between_halves` is an effect that is constant in each half of a regular design, so is lost with its aliases
    when the halves are blocks. It is None if the first half is not regular.
    """

    mirror: Cells
    mirror_counts: np.ndarray
    combined: Cells
    combined_counts: np.ndarray
    generators: tuple[Generator, ...] | None
    between_halves: Effect | None


def reversed_factors(cells: Cells, given: Any) -> tuple[str, ...]:
    """The factors that a fold-over reverses, in the design's order: one, a list, or with None all."""
    names = cells.names if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    if not names:
        raise FacrerandError("The list of factors to fold over is empty. Name some, or leave it out to reverse all.")
    for name in names:
        if name not in cells.names:
            raise FacrerandError(f"Cannot fold over {name!r}, which is not a factor. {suggestion(name, cells.names)}")
    return tuple(name for name in cells.names if name in names)


def fold_over(
    cells: Cells, factors: str | Sequence[str] | None = None, counts: Sequence[int] | np.ndarray | None = None
) -> FoldOver:
    """Reverse some factors, or by default all. `counts` says how often each cell was run, if not once."""
    require_two_levels(cells.factors, "A fold-over", "Fold a design of two-level factors.")
    reversed_names, counts = reversed_factors(cells, factors), run_counts(cells, counts)
    mirror, mirror_counts = _mirror(cells, counts, reversed_names)
    if _same_runs(cells, counts, reversed_names):
        useful = [name for name in cells.names if not _same_runs(cells, counts, [name])]
        fix = f"Fold over one factor out of {quoted(useful)}." if useful else "Nothing is aliased: replicate instead."
        raise FacrerandError(
            f"Folding over {'all factors' if factors is None else quoted(reversed_names)} only repeats the same runs, "
            f"so it separates no effects. {fix}"
        )

    both = np.vstack([cells.codes, mirror.codes])
    combined, combined_counts = _tally(cells, both, np.concatenate([counts, mirror_counts]))
    limits.require_at_most(len(combined), limits.CELLS, "cells", "Fold over a smaller fraction.")
    # Unequal counts leave effects partly aliased, which generators cannot say.
    generators = None if np.ptp(combined_counts) else generators_of(combined)
    words = [{generator.factor, *generator.word} for generator in generators_of(cells) or ()]
    changed = [word for word in words if len(word.intersection(reversed_names)) % 2]
    between_halves = tuple(name for name in cells.names if name in min(changed, key=len)) if changed else None
    return FoldOver(mirror, mirror_counts, combined, combined_counts, generators, between_halves)


def generators_of(cells: Cells) -> tuple[Generator, ...] | None:
    """The generators, with their signs, of a set of two-level cells. None if it is not a regular design."""
    columns = regular_columns(cells)
    if columns is None:
        return None
    low = {name for name, code in zip(cells.names, cells.codes[0]) if code == 0}
    return tuple(
        replace(generator, sign=(-1) ** len(low & {generator.factor, *generator.word}))
        for generator in generators_from(cells.names, columns)
    )


def _mirror(cells: Cells, counts: np.ndarray, reversed_names: Sequence[str]) -> tuple[Cells, np.ndarray]:
    return _tally(cells, cells.codes ^ np.array([name in reversed_names for name in cells.names]), counts)


def _same_runs(cells: Cells, counts: np.ndarray, reversed_names: Sequence[str]) -> bool:
    mirror, mirror_counts = _mirror(cells, counts, reversed_names)
    return np.array_equal(mirror.codes, cells.codes) and np.array_equal(mirror_counts, counts)


def _tally(cells: Cells, codes: np.ndarray, counts: np.ndarray) -> tuple[Cells, np.ndarray]:
    """The distinct rows of `codes` as cells of the same factors, and the total count of each."""
    distinct, cell_of_row = np.unique(codes, axis=0, return_inverse=True)
    totals = np.zeros(len(distinct), dtype=np.int64)
    np.add.at(totals, cell_of_row.ravel(), counts)
    return Cells(cells.factors, distinct), totals
