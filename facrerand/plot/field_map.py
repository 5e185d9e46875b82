"""The picture of an assignment: who got what, laid out by the design's groups."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..design.assignment import Assignment, contents_of
from ..errors import FacrerandError
from ..formulas.from_r import explaining_arguments
from ..partitions import count, crossing, firsts, is_finer, lies_within
from ..report.names import Labels, Names
from ..treatments.cells import Cells
from ..units.units import Groups, Units
from .canvas import Canvas, row_labels
from .style import COLOURS, require
from .text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS, _MOST_IN_A_LEGEND, _LONGEST_LINE, _MOST_ROW_LABELS = 5_000, 16, 40, 60
_SHORT_LINE = 16
_BLOCK_GAP = 0.35
# In inches.
_WIDEST, _TALLEST, _LETTER = 8.5, 9.0, 0.062


@explaining_arguments
def layout(assignment: Assignment, *, labels: Labels = None, ax: "Axes | None" = None) -> "Axes":
    """The field map or schedule: a tile for each unit, coloured by its cell, with a heavy line around each whole plot.

    Each block, or else each of the largest whole plots, has rows of its own. Units keep the order of their ids.
    """
    require(assignment, Assignment)
    assigned = contents_of(assignment)
    plan, units, cells = assigned.plan, assigned.plan.units, assigned.plan.cells
    if len(units) > _MOST_UNITS:
        raise FacrerandError(
            f"{len(units):,} {units.noun}s are too many to draw one by one. Use assignment.to_frame()."
        )
    bands = Groups(units.block_columns, units.blocks)
    are_nested = all(lies_within(each.of_unit, units.plots[0].of_unit) for each in units.plots)
    if units.plots and are_nested and not units.block_columns:
        bands = units.plots[0]
    (x, y), names = _places(units, bands), Names(labels)
    texts = np.array(
        ["\n".join(literal(names(each)) for each in levels) for levels in cells.frame().astype(str).to_numpy()]
    )
    width, height = x.max() + 1, y.max() + 1
    longest = max(len(line) for text in texts for line in text.splitlines())
    needed = max(0.3, longest * _LETTER + 0.12), max(0.3, 0.125 * len(cells.names) + 0.08)
    has_text = bool(needed[0] * width <= _WIDEST and needed[1] * height <= _TALLEST)
    tile = needed if has_text else (0.3, 0.3)
    canvas = Canvas(ax, np.clip(tile[0] * width, 3.6, _WIDEST), min(tile[1] * height, _TALLEST))
    ax, colours = canvas.ax, _colours(cells)
    shown = assigned.unit_cells
    ax.bar(x + 0.5, 1, width=1, bottom=y, color=colours[shown], edgecolor="white", lw=0.6)
    if has_text:
        for left, top, cell in zip(x, y, shown):
            ax.text(left + 0.5, top + 0.5, texts[cell], ha="center", va="center", size=7.5, linespacing=1.1)
    elif len(cells) <= _MOST_IN_A_LEGEND:
        for cell, colour in enumerate(colours):
            ax.plot([], [], "s", color=colour, label=literal(names.term(cells.describe(cell))))
    for plots in units.large_plots:
        is_largest = not any(is_finer(plots.of_unit, other.of_unit) for other in units.plots)
        _outline(ax, x, y, plots.of_unit, 1.8 if is_largest else 0.7)
    ax.set(xlim=(-0.05, width + 0.05), ylim=(height + 0.05, -0.05), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    if bands.columns:
        step, middles = math.ceil(len(bands) / _MOST_ROW_LABELS), pd.Series(y).groupby(bands.of_unit)
        places, groups = ((middles.min() + middles.max() + 1) / 2).to_numpy(), units.labels_of(bands, plan.data)
        ax.set_yticks(places[::step], row_labels(map(names, groups[::step])), size="small")
        ax.set_ylabel(literal(names.term(bands.name)))
    for across in units.crossed:
        canvas.label_columns(np.arange(len(across)) + 0.5, units.labels_of(across, plan.data))
        ax.set_xlabel(literal(names.term(across.name)))
    notes = [f"Each tile is one {units.noun}" + f", with its {', '.join(map(names, cells.names))}" * has_text + "."]
    notes += [
        f"Lines enclose the groups of {' and '.join(names.term(each.name) for each in units.large_plots)}."
    ] * bool(units.large_plots)
    return canvas.finish(notes)


def _places(units: Units, bands: Groups) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's column and row. Within a band, the first kind of plot runs down, and any that crosses it across."""
    inner = [each.of_unit for each in units.plots if each is not bands and len(each) < len(units)]
    x, y, top = np.zeros(len(units)), np.zeros(len(units)), 0.0
    order = np.lexsort([*reversed(inner), *(each.of_unit for each in units.crossed), bands.of_unit])
    # One kind of small plot needs no rows of its own.
    fits_a_line = np.bincount(bands.of_unit).max() <= _SHORT_LINE and len(inner) == 1
    for own in np.split(order, np.cumsum(np.bincount(bands.of_unit))[:-1]):
        if inner and not fits_a_line and not units.crossed:
            rows = pd.factorize(inner[0][own])[0]
        else:
            line = len(own) if len(own) <= _LONGEST_LINE and bands.columns else _line_length(len(own))
            rows = np.arange(len(own)) // line
        x[own], y[own] = np.arange(len(own)) - firsts(rows)[rows], top + rows
        top += count(rows) + _BLOCK_GAP * (not units.crossed)
    return x, y


def _line_length(n_units: int) -> int:
    return n_units if n_units <= 12 else min(_LONGEST_LINE, 4 * math.ceil(math.sqrt(n_units) / 3))


def _colours(cells: Cells) -> np.ndarray:
    """A hue for each level of the first factor, and a shade for each combination of the others."""
    from matplotlib import colormaps, colors

    hues, others = cells.codes[:, 0], crossing(0 * cells.codes[:, 0], *cells.codes.T[1:])
    palette = colors.to_rgba_array(COLOURS[:-1])
    if count(hues) > len(palette):
        palette = colormaps["hsv"](np.arange(count(hues)) / count(hues))
    strengths = np.linspace(0.75, 0.2, count(others))[others, None] if others.any() else 0.55
    return 1 - strengths * (1 - palette[hues, :3])


def _outline(ax: "Axes", x: np.ndarray, y: np.ndarray, groups: np.ndarray, width: float) -> None:
    """Draw each side of a tile that has no tile of the same group beyond it."""
    from matplotlib.collections import LineCollection

    group_at = {(left, round(top, 3)): group for left, top, group in zip(x, y, groups)}
    sides = {(-1, 0): ((0, 0), (0, 1)), (1, 0): ((1, 0), (1, 1)), (0, -1): ((0, 0), (1, 0)), (0, 1): ((0, 1), (1, 1))}
    lines = [
        [(left + across, top + down) for across, down in ends]
        for (left, top), group in group_at.items()
        for step, ends in sides.items()
        if group_at.get((left + step[0], round(top + step[1], 3))) != group
    ]
    ax.add_collection(LineCollection(lines, colors="#222222", linewidths=width, capstyle="projecting"))
