"""Each variable's role when there is no assignment to say it: factor, block, cluster, whole plot or covariate.

The roles are decided here, once. Arguments come first, then what the formula says, then the look of the columns.
`doubts` warns where the data suggest that a guess made here was wrong.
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
from ..formulas.spelling import as_written, wrapped
from ..formulas.strata import Grouping
from ..treatments.centre_points import centred_factors
from ..units.units import as_argument

# A number column with more values than this is not taken for a factor.
_MOST_LEVELS_GUESSED = 12
# Groups count as even while the largest is at most this many times the smallest, or larger by one.
_NEARLY_EVEN = 1.5


class Groups(NamedTuple):
    """The columns that the user named for each kind of group."""

    blocks: tuple[str, ...]
    clusters: tuple[str, ...]
    whole_plots: tuple[str, ...]


@dataclass(frozen=True)
class Roles:
    """Every other variable in the formula is a covariate. `guessed` is whether the user left the factors to us."""

    factors: tuple[Factor, ...]
    blocks: tuple[str, ...]
    clusters: tuple[str, ...]
    whole_plots: tuple[str, ...]
    guessed: bool
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]


def decide_roles(
    formula: Formula,
    groupings: Sequence[Grouping],
    frame: pd.DataFrame,
    factors: Any,
    levels: Any,
    given: Groups,
) -> Roles:
    notes, groups = [], given._asdict()
    if factors is None:
        # In Error(subject/A) the subject is a group, and A is still a factor.
        # So is the arm in clusters=["arm", "id"].
        not_factors = {*given.blocks, *(each[0] for each in (*groupings, given.clusters) if len(each) == 1)}
        names = _guessed_factors(formula, frame, levels, not_factors)
        if groupings or given.whole_plots:
            names += _written_partners(formula, names, not_factors)
        notes.append(
            f"Taken to be randomized factors: {listing(names, 32)}. If that is wrong, say which are with factors=."
        )
    elif isinstance(factors, str) or pd.api.types.is_list_like(factors):
        names = list(dict.fromkeys([factors] if isinstance(factors, str) else factors))
    else:
        raise FacrerandError(f"factors must be a list of column names; got {factors!r}.")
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
    for grouping in groupings:
        role = _role_of_grouping(grouping, frame, names)
        if role:
            if role == "blocks" and set(groups[role]) < set(grouping):
                groups[role] = ()  # Blocks within replicates: the finer ones say it all.
            _require_one(role, groups[role], grouping, formula, names)
            groups[role] = grouping
            notes.append(f"The groups of {':'.join(grouping)} are {role.replace('_', ' ')}: {_REASONS[role]}.")
    return Roles(tuple(found), **groups, guessed=factors is None, notes=tuple(notes))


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
    marked = formula.spelling.marked_as_categories()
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


def _written_partners(formula: Formula, names: Sequence[str], not_these: set[str]) -> list[str]:
    """factor() terms that are crossed with one of `names`. Strata are written for experiments that vary both."""
    terms = [set(formula.spelling.variables_in(" ".join(term))) for term in formula.terms]
    marked = set(formula.spelling.marked_as_categories()) - not_these - set(names)
    crossed_with_one = {name for term in terms if term & set(names) for name in term}
    return [name for name in formula.right_variables if name in marked & crossed_with_one]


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


_REASONS = {
    "blocks": "every factor varies within them",
    "clusters": "no factor varies within them",
    "whole_plots": "only some factors vary within them",
}


def _role_of_grouping(grouping: Grouping, frame: pd.DataFrame, factors: Sequence[str]) -> str | None:
    """None for a grouping that only names the rows, as the last part of `Error(subject/A)` often does."""
    groups = frame.groupby(list(grouping), observed=True, dropna=False)
    if groups.ngroups == len(frame):
        return None
    varying = [name for name in factors if name not in grouping and groups[name].nunique().max() > 1]
    if len(varying) in (0, len(factors)):
        return "blocks" if varying else "clusters"
    return "whole_plots"


def _require_one(role: str, present: tuple[str, ...], grouping: Grouping, formula: Formula, factors: list[str]) -> None:
    if not present or set(present) == set(grouping):
        return
    fix = {
        "blocks": crossed_groups_advice(formula, factors, "blocks", present, grouping),
        "clusters": "Pass the largest groups that were assigned whole as clusters=, and name no other.",
        "whole_plots": "Several factors within subjects, strip plots and split-split plots are not supported.",
    }
    raise FacrerandError(
        f"Both {':'.join(present)} and {':'.join(grouping)} would be the {role.replace('_', ' ')}. {fix[role]}"
    )


def crossed_groups_advice(
    formula: Formula, factors: Sequence[str], role: str, kept: Sequence[str], others: Sequence[str]
) -> str:
    """One kind of group keeps its role, and those that cross it become terms of the model."""
    text, crossing = formula.text, [name for name in others if name not in kept]
    for name in crossing:
        if name not in formula.right_variables:
            text += f" + factor({as_written(name)})"
        elif name not in formula.spelling.marked_as_categories():
            text = wrapped(text, name, "factor({})")
    terms = " + ".join(f"factor({as_written(name)})" for name in crossing)
    return (
        f"If they cross, as a Latin square's rows and columns do, or people and items, pass only "
        f"factors={list(factors)!r}, {role}={as_argument(kept)!r} and add {terms}, so that the formula is {text!r}."
    )
