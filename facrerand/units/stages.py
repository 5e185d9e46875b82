"""An assignment is made in stages. A stage deals some factors to some units, within some groups.

The paper's design has one stage: every factor goes to the rows, within any blocks. A split plot has two: A goes to the
whole plots within blocks, and then B to the rows within whole plots. A strip plot's two stages both lie within blocks.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..partitions import count, crossing, finest, firsts, is_finer, lies_within
from ..treatments.cells import Cells
from .units import Groups, Units


@dataclass(frozen=True, eq=False)
class Stage:
    """The combinations of `factors` are shuffled among the groups `to`, within those of `within`.

    Both have a group for each unit. `plots` is None for the stage that deals to the units themselves.
    """

    factors: tuple[str, ...]
    to: np.ndarray
    within: np.ndarray
    plots: Groups | None


def stages_of(units: Units, factors: Sequence[str]) -> list[Stage]:
    """Largest units first. Factors that no whole plot claims go to the units, in a last stage."""
    stages = [_stage(units, each.factors, each.of_unit, each) for each in units.plots if each.factors]
    rest = tuple(name for name in factors if name not in units.plot_factors)
    return [*stages, _stage(units, rest, np.arange(len(units)), None)] if rest else stages


def _stage(units: Units, factors: tuple[str, ...], to: np.ndarray, plots: Groups | None) -> Stage:
    around = finest([units.blocks, *(each.of_unit for each in units.plots if is_finer(to, each.of_unit))])
    within = crossing(*around)
    # Where two strips meet in a single unit there is nothing to shuffle, so one strip must serve.
    return Stage(factors, to, around[0] if count(within) == count(to) else within, plots)


def combinations_of(cells: Cells, factors: Collection[str]) -> np.ndarray:
    """The distinct rows of these factors' level numbers."""
    return np.unique(cells.codes[:, [name in factors for name in cells.names]], axis=0)


def cells_of_stages(cells: Cells, stages: Sequence[Stage]) -> tuple[Cells, np.ndarray]:
    """Every way to join a combination from each stage, since a shuffle can bring any together.

    The array has an axis for each stage, and holds the cell that those combinations make.
    """
    positions = [[cells.names.index(name) for name in cells.names if name in stage.factors] for stage in stages]
    combinations = [combinations_of(cells, stage.factors) for stage in stages]
    shape = [len(each) for each in combinations]
    limits.require_at_most(math.prod(shape), limits.CELLS, "cells", "Use fewer factors.")
    codes = np.empty((math.prod(shape), len(cells.names)), dtype=cells.codes.dtype)
    for own, options, chosen in zip(positions, combinations, np.indices(shape).reshape(len(shape), -1)):
        codes[:, own] = options[chosen]
    ordered, numbers = np.unique(codes, axis=0, return_inverse=True)
    return Cells(cells.factors, ordered), numbers.reshape(shape)


def with_people(units: Units, cells: Cells, has_slopes: bool = False) -> Units:
    """Find the groups, if any, in which the factors are repeated measures: people, sites, or blocks of strips.

    Each factor is then either fixed for such a group, or has plots of its own in it, one for each level. A formula
    with random slopes says outright that the groups differ in their effects, so its other factors may go to the rows.
    In a cross-over, the rows themselves are such plots.
    """
    stages = stages_of(units, cells.names)
    if not _is_a_cross_over(units, stages[-1]):
        if not has_slopes and stages[-1].plots is None:
            return units
        stages = [stage for stage in stages if stage.plots is not None]
    blocks = [Groups(units.block_columns, units.blocks)] if units.block_columns else []
    for people in reversed([*blocks, *units.plots]):
        inside = [stage for stage in stages if not lies_within(people.of_unit, stage.to)]
        # block:A is a plot of a larger group. arm:id is a person, whose number starts again in each arm.
        unit_columns = set(people.columns) - set(cells.names)
        is_a_plot = any(set(each.columns) == unit_columns for each in (*blocks, *units.plots) if each is not people)
        if inside and not is_a_plot and all(_is_met_once(stage, people, cells) for stage in inside):
            return replace(units, people=people)
    return units


def _is_a_cross_over(units: Units, last: Stage) -> bool:
    """More people than periods, and more than one contrast in each. A single square's rows are not people."""
    if len(units.crossed) != 1 or last.plots is not None or units.cluster_column is not None:
        return False
    return count(last.within) > len(units.crossed[0]) > 2


def _is_met_once(stage: Stage, people: Groups, cells: Cells) -> bool:
    if count(stage.within) != len(people) or not lies_within(stage.within, people.of_unit):
        return False
    plots_of_a_person = np.bincount(people.of_unit[firsts(stage.to)])
    return plots_of_a_person.max() <= math.prod(len(cells.factor(name).levels) for name in stage.factors)
