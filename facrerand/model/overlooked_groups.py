"""Warnings for when rows are taken to be randomized one by one, and the data show groups that share a treatment."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..formulas.parse import Formula
from ..formulas.spelling import as_written
from ..partitions import count, crossing, lies_within
from ..units.units import Units
from .names import ARM_WORDS, RUN_WORDS, named_like

_FEWEST_RUNS = 8
# Fewer than this within each outer level are more likely kinds of treatment than units.
_UNITS_AT_A_LEVEL = 3
# Chance does not keep a factor constant in groups once it has had this many rows in which to differ.
_CHANCES_TO_DIFFER = 20


def constant_in_pairs(formula: Formula, frame: pd.DataFrame, units: Units, factors: dict[str, np.ndarray]) -> list[str]:
    """A factor with one level wherever two groupings meet, as a stepped wedge's has in each ward and period."""
    in_model = [name for name in (*units.group_columns, *formula.right_variables) if name not in factors]
    others = [name for name, values in frame.items() if name not in factors and values.dtype.kind != "f"]
    found = {name: _repeating_groups(frame[name]) for name in [*in_model, *others * bool(units.block_columns)]}
    groupings = {name: groups for name, groups in found.items() if groups is not None}
    for (one, first), (other, second) in itertools.combinations(groupings.items(), 2):
        if one not in in_model:
            break
        pairs = crossing(first, second)
        if len(pairs) - count(pairs) < max(_CHANCES_TO_DIFFER, count(pairs)):
            continue
        for name, codes in factors.items():
            if lies_within(pairs, codes) and not lies_within(first, codes) and not lies_within(second, codes):
                outer, inner = (one, other) if units.block_columns or count(first) >= count(second) else (other, one)
                return [
                    f"Rows that share their {outer} and {inner} always share their {name}, yet each row is taken to be "
                    f"randomized by itself, so p-values may be far too small. If whole groups of {outer} switched "
                    f"together, as in a stepped wedge, pass clusters={outer!r}. If each {inner} of each was "
                    f"randomized apart, write (1|{as_written(outer)}/{as_written(inner)}) for the groups."
                ]
    return []


def unused_clusters(formula: Formula, frame: pd.DataFrame, units: Units, factors: dict[str, np.ndarray]) -> list[str]:
    """A column whose groups, such as plants or whole plots, each got one level of a factor."""
    cells = pd.DataFrame(factors).groupby(list(factors)).ngroup().to_numpy()
    for name, values in frame.items():
        if name in (*formula.spelling.variables, *units.group_columns) or values.dtype.kind == "f":
            continue
        groups = _repeating_groups(values)
        if groups is None or named_like(str(name), ARM_WORDS):
            continue
        if lies_within(cells, groups):
            if lies_within(groups, cells) and _numbers_runs(values, factors):
                return [
                    f"Each combination of {listing(factors)} has one value of {name!r}, yet its rows are taken for "
                    f"replicates. If they are repeated readings of one {name}, pass clusters={name!r}."
                ]
            continue
        whole = [factor for factor, codes in factors.items() if lies_within(groups, codes)]
        if whole and groups.max() + 1 >= 2 * len(set(zip(*(factors[factor] for factor in whole)))):
            fix = f"If they were assigned whole, pass clusters={name!r}."
            if len(whole) < len(factors):
                fix = f"If they were assigned whole, this is a split plot: pass whole_plots={name!r}."
            return [
                f"Rows that share a value of {name!r} always share their {listing(whole)}, yet each row is taken to "
                f"be randomized by itself. {fix}"
            ]
    return []


def nested_units(factors: dict[str, np.ndarray]) -> list[str]:
    """In group/mouse the mice may be what was randomized. R would test the groups against their rows all the same."""
    for (outer, levels), (inner, groups) in itertools.permutations(factors.items(), 2):
        if count(groups) >= _UNITS_AT_A_LEVEL * count(levels) and lies_within(groups, levels):
            others = [name for name in factors if name != inner]
            role = "clusters" if all(lies_within(groups, factors[name]) for name in others) else "whole_plots"
            return [
                f"Each {inner} has one level of {outer}, yet each row is taken to be randomized by itself. If each "
                f"{inner} was assigned whole, take it out of the formula and pass {role}={inner!r}."
            ]
    return []


def _numbers_runs(values: pd.Series, factors: dict[str, np.ndarray]) -> bool:
    """Whether a column with a value for each cell counts runs. One that labels cells has a regular order."""
    if named_like(str(values.name), RUN_WORDS):
        return True
    if values.dtype.kind not in "iu" or not _FEWEST_RUNS <= values.nunique() == np.ptp(values.to_numpy()) + 1:
        return False
    main_effects = np.column_stack([np.eye(codes.max() + 1)[codes] for codes in factors.values()])
    numbers = values.to_numpy(dtype=float)
    return not np.allclose(main_effects @ np.linalg.lstsq(main_effects, numbers, rcond=None)[0], numbers)


def _repeating_groups(values: Any) -> np.ndarray | None:
    """Each row's group, if every value stands in several rows."""
    try:
        codes = pd.factorize(values)[0]
    except TypeError:
        return None
    return codes if codes.min() >= 0 and np.bincount(codes).min() > 1 else None
