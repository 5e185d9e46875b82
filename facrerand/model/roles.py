"""Which variables are randomized factors, when there is no assignment to say it. The others are covariates.

Arguments come first, then what the formula says, then the look of the columns. `groups` then finds each grouping's
role, and `doubts` warns where the data suggest that a guess was wrong.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..columns.factors import Factor, declared_factors, observed_factor
from ..columns.values import as_variable, column
from ..errors import FacrerandError, listing, quoted
from ..formulas.categories import Category, category_in
from ..formulas.parse import Formula
from ..formulas.strata import Grouped
from ..treatments.centre_points import centred_factors
from ..units.units import PlotFactors

# A number column with more values than this is not taken for a factor.
_MOST_LEVELS_GUESSED = 12
# Groups count as even while the largest is at most this many times the smallest, or larger by one.
_NEARLY_EVEN = 1.5


class GroupArguments(NamedTuple):
    """The columns that the user named for each kind of group. Whole plots whose factors were not named have none."""

    blocks: tuple[str, ...]
    clusters: tuple[str, ...]
    whole_plots: PlotFactors

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.blocks, *self.clusters, *sum(self.whole_plots, ()))


@dataclass(frozen=True)
class Roles:
    """Every other variable in the formula is a covariate. `guessed` is whether the user left the factors to us."""

    factors: tuple[Factor, ...]
    guessed: bool
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]


def decide_roles(
    formula: Formula,
    grouped: Grouped,
    frame: pd.DataFrame,
    factors: Any,
    levels: Any,
    given: GroupArguments,
) -> Roles:
    notes = []
    if factors is None:
        names = _factors_beside_groups(formula, grouped, frame, levels, given)
        notes.append(
            f"Taken to be randomized factors: {listing(names, 32)}. If that is wrong, say which are with factors=."
        )
    elif isinstance(factors, str) or pd.api.types.is_list_like(factors):
        names = list(dict.fromkeys([factors] if isinstance(factors, str) else factors))
    else:
        raise FacrerandError(f"factors must be a list of column names; got {factors!r}.")
    if not names and factors is not None:
        raise FacrerandError("factors is empty. Name one, or for variances alone write y ~ 1 + Error(group).")
    if not names:
        raise FacrerandError(
            "The formula has no factor: no column in it holds text, two values, or a few evenly "
            f"crossed values. Say which of {listing(formula.right_variables) or 'the columns'} were randomized with "
            "factors=[...], or pass the assignment. To fit such a number as a line and not by levels, write I(x)."
        )
    limits.require_at_most(len(names), limits.FACTORS, "factors", "Name the randomized ones with factors=.")
    declared, written = declared_factors(levels, names), written_categories(formula)
    found, with_centres = [], centred_factors(frame, names)
    for name in names:
        factor = declared.get(name) or observed_factor(column(frame, name, "factors"))
        if name in with_centres:
            centre = with_centres[name].centre
            found.append(Factor(name, tuple(level for level in factor.levels if level != centre), centre))
        else:
            found.append(
                ordered_as_written(factor, written.get(name), fixed_by="levels=" if name in declared else None)
            )
    return Roles(tuple(found), guessed=factors is None, notes=tuple(notes))


def _factors_beside_groups(
    formula: Formula, grouped: Grouped, frame: pd.DataFrame, levels: Any, given: GroupArguments
) -> list[str]:
    """In Error(subject/A) the subject is a group, and A is still a factor. So is the arm in clusters=["arm", "id"]."""
    not_factors = {*given.blocks, *(each[0] for each in (*grouped.groupings, given.clusters) if len(each) == 1)}
    names = _guessed_factors(formula, frame, levels, not_factors)
    if not names:  # In y ~ arm + Error(arm/mouse), the arm only tells the mice apart.
        outer = {each[0] for each in grouped.groupings if len(each) > 1} - set(given.blocks)
        names = _guessed_factors(formula, frame, levels, not_factors - outer)
    if grouped.groupings or given.whole_plots:
        # Strata are written for experiments that vary all these: what is marked as categories, or has plots of its own.
        with_plots = {
            name
            for grouping in grouped.groupings
            if grouping not in grouped.slopes and frame.duplicated(list(grouping)).any()
            for name in grouping[1:]
            if frame[name].nunique() <= _MOST_LEVELS_GUESSED
        }
        candidates = (formula.spelling.marked_as_categories | with_plots) - not_factors
        names += _partners(formula, names, candidates)
    return list(dict.fromkeys([*names, *sum(given.whole_plots.values(), ())]))


def written_categories(formula: Formula) -> dict[str, Category]:
    """For each variable that is a whole piece of the formula, the piece that says most about it."""
    found: dict[str, Category] = {}
    for category in filter(None, (category_in(piece, formula.spelling) for piece in formula.pieces)):
        if category.variable not in found or category != Category(category.variable):
            found[category.variable] = category
    return found


def ordered_as_written(factor: Factor, category: Category | None, fixed_by: str | None) -> Factor:
    """The factor in the order that the formula asks for, which must agree with `fixed_by` if that decides it."""
    if category is None or (category.levels is None and category.reference is None):
        return factor
    asked = [*([] if category.reference is None else [category.reference]), *(category.levels or factor.levels)]
    numbers = [factor.level_number(level) for level in asked]
    if set(numbers) != set(range(len(factor.levels))):
        raise FacrerandError(
            f"The formula gives {factor.name!r} the levels {quoted(dict.fromkeys(asked))}, and the data have "
            f"{quoted(factor.levels)}. Correct the formula."
        )
    levels = tuple(factor.levels[number] for number in dict.fromkeys(numbers) if number is not None)
    if fixed_by and levels != factor.levels:
        raise FacrerandError(
            f"The formula puts the levels of {factor.name!r} in another order than {fixed_by} does. Write plain "
            f"{factor.name}, and get other comparisons from results.contrast({factor.name!r}, kind='pairwise')."
        )
    return Factor(factor.name, levels)


def _guessed_factors(formula: Formula, frame: pd.DataFrame, levels: Any, not_these: set[str]) -> list[str]:
    """Two-valued and text columns; failing those, numbers with centre points, factor() terms, or crossed numbers."""
    named = levels if isinstance(levels, Mapping) else {}
    marked = formula.spelling.marked_as_categories
    values = {
        name: as_variable(column(frame, name, "formula"), labels_allowed=name in marked or name in named)
        for name in formula.right_variables
        if name not in not_these
    }
    evident = [
        name
        for name, each in values.items()
        if name in named or each.nunique() == 2 or (each.dtype.kind != "f" and each.nunique() > 2)
    ]
    whole_pieces = [name for name in values if name in written_categories(formula)]
    written = [name for name in whole_pieces if name in marked]
    found = evident or list(centred_factors(frame, whole_pieces)) or written or _evenly_crossed(whole_pieces, values)
    return found or _evenly_crossed(list(values), values)


def _partners(formula: Formula, names: Sequence[str], candidates: set[str]) -> list[str]:
    """The candidates that share a term with one of `names`."""
    terms = [set(formula.spelling.variables_in(" ".join(term))) for term in formula.terms]
    crossed_with_one = {name for term in terms if term & set(names) for name in term}
    return [name for name in formula.right_variables if name in candidates & crossed_with_one]


def _evenly_crossed(names: Sequence[str], values: Mapping[str, pd.Series]) -> list[str]:
    chosen: dict[str, np.ndarray] = {}
    for name in names:
        codes, distinct = pd.factorize(values[name])
        if codes.min() < 0 or not 2 < len(distinct) <= min(_MOST_LEVELS_GUESSED, len(codes) / 2):
            continue
        if is_even(np.bincount(codes)) and all(is_even(crossed(codes, other)) for other in chosen.values()):
            chosen[name] = codes
    return list(chosen)


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The table of counts of two columns of level numbers."""
    shape = (first.max() + 1, second.max() + 1)
    return np.bincount(first * shape[1] + second, minlength=shape[0] * shape[1]).reshape(shape)


def is_even(counts: np.ndarray) -> bool:
    return bool(counts.min() > 0 and counts.max() <= max(_NEARLY_EVEN * counts.min(), counts.min() + 1))
