"""The cells of a split plot, as pairs of a whole-plot combination and a subplot combination."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .. import limits
from ..errors import FacrerandError, counted, suggestion
from ..treatments.cells import Cells
from .units import Units


def crossed_cells(cells: Cells, whole_factors: Collection[str]) -> tuple[Cells, np.ndarray]:
    """Every pair of the combinations that occur, since a shuffle can bring any two together; and each pair's cell."""
    is_whole = np.array([name in whole_factors for name in cells.names])
    whole, sub = (np.unique(cells.codes[:, columns], axis=0) for columns in (is_whole, ~is_whole))
    limits.require_at_most(len(whole) * len(sub), limits.CELLS, "cells", "Use fewer factors.")
    codes = np.empty((len(whole), len(sub), len(is_whole)), dtype=cells.codes.dtype)
    codes[:, :, is_whole], codes[:, :, ~is_whole] = whole[:, None], sub[None]
    ordered, numbers = np.unique(codes.reshape(-1, len(is_whole)), axis=0, return_inverse=True)
    return Cells(cells.factors, ordered), numbers.reshape(len(whole), len(sub))


def named_factors(given: Any, cells: Cells) -> tuple[str, ...]:
    """The factors in a `whole_plot_factors=` argument, in the design's order."""
    if given is None:
        return ()
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise FacrerandError(f"whole_plot_factors must be a list of factors, such as ['heat']; got {given!r:.60}.")
    for name in names:
        if name not in cells.names:
            raise FacrerandError(
                f"whole_plot_factors names {name!r}, which is not a factor. {suggestion(name, cells.names)}"
            )
    if set(names) == set(cells.names):
        raise FacrerandError(
            "whole_plot_factors names every factor, so none is left to vary within a whole plot. Name fewer, or "
            "declare groups that are assigned whole with clusters=."
        )
    return tuple(name for name in cells.names if name in names)


def split_cells(cells: Cells, whole_factors: Collection[str]) -> np.ndarray:
    """Each pair's cell, for a design, which must itself hold every pair."""
    crossed, cell_of = crossed_cells(cells, whole_factors)
    if len(crossed) != len(cells):
        raise FacrerandError(
            "This fraction ties subplot factors to whole-plot factors, and such a split plot is not supported. Write "
            "generators= that each use, on both sides, only whole-plot factors or only the others, or run the full "
            "factorial. Either way, leave out runs= and resolution=."
        )
    return cell_of


def require_complete(units: Units, cell_of: np.ndarray) -> None:
    """Equal whole plots that hold every subplot combination, in blocks that hold every whole-plot combination."""
    assert units.plots is not None
    (n_whole, n_sub), sizes = cell_of.shape, np.bincount(units.plots)
    if np.ptp(sizes) or sizes[0] % n_sub:
        enough = len(sizes) * n_sub * math.ceil(sizes.mean() / n_sub)
        held = f"from {sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"
        raise FacrerandError(
            f"Whole plots must be of one size, and hold each of the {n_sub} subplot combinations equally often; "
            f"these have {held} units. Give each the same multiple of {n_sub}, as {enough:,} units in all would."
        )
    in_blocks = np.bincount(units.blocks) // sizes[0]
    uneven = in_blocks[in_blocks % n_whole > 0]
    if len(uneven):
        where = "The study" if units.block_column is None else "A block"
        raise FacrerandError(
            f"{where} has {counted(uneven[0], 'whole plot')}, which cannot hold each of the {n_whole} whole-plot "
            f"combinations equally often. Give it a multiple of {n_whole}."
        )
