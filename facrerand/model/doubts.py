"""Warnings for when the data suggest other roles than the ones taken.

The reading is kept, because it is defensible and scripts depend on it. Each warning gives the argument to
paste, and passing that argument, with either answer, silences it.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ..columns.values import as_variable, rows_named
from ..errors import listing
from ..formulas.categories import category_in
from ..formulas.parse import Formula
from ..formulas.spelling import as_written, wrapped
from ..formulas.strata import Grouped
from ..partitions import firsts, lies_within
from ..treatments.centre_points import centred_factors
from ..units.units import Units
from .groups import Arrangement
from .names import BLOCK_OR_FACTOR_WORDS, BLOCK_WORDS, TRAIT_WORDS, TREATMENT_WORDS, named_like
from .overlooked_groups import constant_in_pairs, nested_units, unused_clusters
from .roles import Roles, crossed, is_even, written_categories

_MOST_NUMBERED_GROUPS = 100
_MOST_DOSES = 12
# One of two levels is rare with this share of an equal split, which is 30%. With more levels it takes less.
_RARE = 0.6
_MANY_LEVELS = 4
_FEWEST_ATTRIBUTES = 5
_MOST_ASTRAY = 1 / 4
_BY_CHANCE = 0.005


def role_doubts(
    text: str, formula: Formula, frame: pd.DataFrame, roles: Roles, arranged: Arrangement, codes: np.ndarray
) -> tuple[list[str], list[str]]:
    """Warnings, and notes for the summary. `text` is the formula as typed, and `codes` the rows' level numbers."""
    by_name = dict(zip(roles.names, codes.T))
    units = arranged.units
    by_row = not (units.cluster_column or units.plots or arranged.mixed_clusters)
    stepped = constant_in_pairs(formula, frame, units, by_name) if by_row else []
    if not roles.guessed:
        # Overlooked clusters shrink p-values many times over, so that doubt is never dropped altogether.
        return stepped, unused_clusters(formula, frame, units, by_name) if by_row else []
    products = dict(_products(by_name))
    factors = {name: values for name, values in by_name.items() if name not in products}
    # A conjoint's profiles have a sex and an education, and those are randomized like its other attributes.
    is_conjoint = arranged.mixed_clusters is not None and len(factors) >= _FEWEST_ATTRIBUTES
    suspects = {} if is_conjoint else _suspects(formula, roles, factors)
    trusted = {name: values for name, values in factors.items() if name not in suspects}
    could_be_blocks = partial(_could_be_blocks, frame, units)
    keep = f"To keep this reading, pass factors={roles.names!r}."
    doubts = [
        *(
            f"{name} is the product of {listing(parents)}, and is tested as a third factor. That makes their effects "
            f"simple ones, each with the other held at one level. Write {'*'.join(parents)} in its place."
            for name, parents in products.items()
        ),
        *_not_randomized(factors, suspects, could_be_blocks),
        *_untested(text, formula, frame, roles, factors, list(trusted), could_be_blocks, units),
    ]
    if by_row:
        doubts += unused_clusters(formula, frame, units, trusted or factors) + nested_units(factors)
    return [f"{doubt} {keep}" for doubt in doubts] + stepped, []


def line_doubts(formula: Formula, grouped: Grouped, roles: Roles) -> list[str]:
    """For a number, lmer's (day|id) is a slope. Here a guessed factor has levels."""
    sloped = {name for grouping, around in grouped.slopes.items() for name in grouping if name not in around}
    computed = [piece for piece in formula.pieces if category_in(piece, formula.spelling) is None]
    settled = {*formula.spelling.marked_as_categories, *formula.spelling.variables_in(" ".join(computed))}
    return [
        f"{each.name} is a number, and is taken as {len(each.levels)} levels. For a line, write I({each.name}) among "
        f"the terms. Either way, pass factors={roles.names!r} to confirm it."
        for each in roles.factors
        if roles.guessed and each.name in sloped - settled and each.is_numeric and len(each.levels) > 2
    ]


def bracket_doubts(formula: Formula, grouped: Grouped) -> list[str]:
    """Error(id/A*B) crosses id/A with B, so B's levels become groups. R reads it so too."""
    alone = [each[0] for each in grouped.groupings if len(each) == 1]
    loose = [name for name in alone[1:] if _partners(formula, name) and (alone[0], name) in grouped.groupings]
    if not loose:
        return []
    within = dict.fromkeys(name for each in grouped.groupings if each[0] == alone[0] for name in each[1:])
    return [
        f"In Error(), {listing(loose)} stands by itself, so its levels are taken for groups. For factors that vary "
        f"within each {alone[0]}, write Error({as_written(alone[0])}/({'*'.join(map(as_written, within))}))."
    ]


def _could_be_blocks(frame: pd.DataFrame, units: Units, name: str) -> bool:
    """Not if there are blocks already, or if the column would cut a cluster or a whole plot in two."""
    largest_groups = units.plots[0].of_unit[units.of_row] if units.plots else units.of_row
    return not units.block_columns and lies_within(largest_groups, pd.factorize(frame[name])[0])


def _partners(formula: Formula, name: str) -> set[str]:
    """The variables that share a term with this one."""
    terms = (formula.spelling.variables_in(" ".join(term)) for term in formula.terms)
    return {other for term in terms if name in term for other in term} - {name}


def _products(factors: dict[str, np.ndarray]) -> Iterator[tuple[str, list[str]]]:
    """Two-level factors with one level exactly where several fully crossed others are at given levels."""
    for name, codes in factors.items():
        if codes.max() != 1:
            continue
        rare = codes == np.bincount(codes).argmin()
        shared = {other: each for other, each in factors.items() if other != name and not np.ptp(each[rare])}
        for size in (2, 3):
            parents = next((each for each in itertools.combinations(shared, size) if _joint(each, shared, rare)), None)
            if parents:
                yield name, list(parents)
                break


def _joint(parents: Sequence[str], factors: dict[str, np.ndarray], rows: np.ndarray) -> bool:
    together = np.all([factors[name] == factors[name][rows][0] for name in parents], axis=0)
    pairs = itertools.combinations(parents, 2)
    return np.array_equal(together, rows) and all(crossed(factors[a], factors[b]).all() for a, b in pairs)


def _suspects(formula: Formula, roles: Roles, factors: dict[str, np.ndarray]) -> dict[str, str]:
    """Blocks, places and traits among the factors, each with the reason to think so."""
    found = {
        name: f"is named like a {kind}"
        for kind, words in (("trait", TRAIT_WORDS), ("block", BLOCK_WORDS))
        for name in factors
        if named_like(name, words)
        and not (named_like(name, BLOCK_OR_FACTOR_WORDS) and _partners(formula, name) & set(factors))
    }
    # Blocks are entered one after another, and a study has one kind. Several such columns are more likely factors.
    set_apart = [
        name for name, codes in factors.items() if codes.max() + 1 >= _MANY_LEVELS and not _partners(formula, name)
    ]
    for name in (factor.name for factor in roles.factors if factor.name in factors and factor.centre is None):
        counts, others = np.bincount(factors[name]), [other for other in factors if other not in (name, *found)]
        rare = counts.min() <= _RARE * counts.mean() / (len(counts) - 1) and _chi_squared_tail(
            counts
        ) < _BY_CHANCE / len(factors)
        if rare and any(is_even(np.bincount(factors[other])) for other in others):
            found.setdefault(name, f"has a level with only {counts.min() / counts.sum():.0%} of the units")
        elif set_apart == [name] and _stand_together(factors[name]) and _interact(formula, others):
            found.setdefault(name, "has many levels and is only added to the model, as a block would be")
    return found


def _not_randomized(
    factors: dict[str, np.ndarray], suspects: dict[str, str], could_be_blocks: Callable[[str], bool]
) -> list[str]:
    trusted = [name for name in factors if name not in suspects]
    if not suspects or not trusted:
        return []
    groups = [name for name in suspects if named_like(name, BLOCK_WORDS) or factors[name].max() + 1 >= _MANY_LEVELS]
    as_blocks = ""
    if groups and could_be_blocks(groups[0]):
        as_blocks = f", with blocks={groups[0]!r} if units were randomized within each {groups[0]}"
    found = "; ".join(f"{name} {reason}" for name, reason in suspects.items())
    return [
        f"{listing(suspects, 32)}: tested as if randomized, but {found}. If not, pass factors={trusted!r}{as_blocks}."
    ]


def _interact(formula: Formula, factors: Sequence[str]) -> bool:
    return any(_partners(formula, name) & set(factors) for name in factors)


def _stand_together(codes: np.ndarray) -> bool:
    return np.count_nonzero(np.diff(codes)) == codes.max()


def _chi_squared_tail(counts: np.ndarray) -> float:
    """The chance that equally likely categories give counts at least this uneven."""
    return float(special.chdtrc(counts.size - 1, ((counts - counts.mean()) ** 2).sum() / counts.mean()))


def _untested(
    text: str,
    formula: Formula,
    frame: pd.DataFrame,
    roles: Roles,
    factors: dict[str, np.ndarray],
    trusted: list[str],
    could_be_blocks: Callable[[str], bool],
    units: Units,
) -> list[str]:
    """Doses, treatments and blocks among the covariates. One warning names them all, as one argument silences it."""
    marked, plain = formula.spelling.marked_as_categories, written_categories(formula)
    computed = [piece for piece in formula.pieces if category_in(piece, formula.spelling) is None]
    curved = formula.spelling.variables_in(" ".join(computed))
    with_centres = centred_factors(frame, list(plain))
    only_blocks_are_tested = all(named_like(name, BLOCK_WORDS) for name in roles.names)
    reasons, as_lines = {}, text
    for name in formula.right_variables:
        if name in (*roles.names, *units.group_columns, *str(units.cluster_column).split(":")):
            continue
        if name in marked:
            if _partners(formula, name) & set(factors):
                reasons[name] = (
                    f"factor({name}) is crossed with a factor, but is taken as a covariate and left untested."
                )
            elif named_like(name, TREATMENT_WORDS) or not (trusted or named_like(name, BLOCK_WORDS)):
                reasons[name] = (
                    f"factor({name}) is taken as a covariate and left untested, though it may be the treatment."
                )
            continue
        values = as_variable(frame[name])
        # A person's age stands in all that person's rows, which is no sign of a plan.
        owners = _largest_groups_sharing(pd.factorize(values)[0], units)
        values = values.iloc[firsts(owners)]
        alike = [each[firsts(owners)] for each in factors.values() if lies_within(owners, each)]
        codes, distinct = pd.factorize(values)
        fitted = f"{name} is fitted as a {'curve' if name in curved else 'straight line'} and left untested"
        if name in with_centres:
            reasons[name] = f"{fitted}, but it has two levels and centre points."
        elif _looks_planned(name, codes, alike):
            reasons[name] = f"{fitted}, but its {len(distinct)} values look planned."
        elif why := _why_a_setting(values, alike, only_blocks_are_tested):
            reasons[name] = f"{fitted}, but {why}."
            as_lines = as_lines if name in curved else wrapped(as_lines, name, "I({})")
    if not reasons:
        return []
    treatments = [name for name in reasons if not named_like(name, BLOCK_WORDS)]
    groups = [name for name in reasons if name not in treatments or not (_partners(formula, name) or name in curved)]
    rewrite = f"write the formula as {as_lines!r} and " * (as_lines != text)
    advice = [f"If randomized, {rewrite}pass factors={[*(trusted or roles.names), *treatments]!r}."] * bool(treatments)
    if treatments and not trusted and could_be_blocks(roles.names[0]):
        advice.append(f"If {roles.names[0]} was not, {rewrite}pass factors={treatments!r}, blocks={roles.names[0]!r}.")
    elif groups and not rewrite and could_be_blocks(groups[0]):
        block, *groups = groups
        advice.append(f"If {block} numbers blocks, pass blocks={block!r}.")
    if not rewrite:
        advice += [
            f"For groups that were not randomized, write factor({name})." for name in groups if name not in marked
        ]
    return [" ".join([*reasons.values(), *advice])]


def _largest_groups_sharing(codes: np.ndarray, units: Units) -> np.ndarray:
    """Each row's group, among the largest that have one value each."""
    kinds = [units.blocks, *(plots.of_unit for plots in units.plots), np.arange(len(units))]
    by_row = (groups[units.of_row] for groups in kinds)
    return next((groups for groups in by_row if groups.any() and lies_within(groups, codes)), np.arange(len(codes)))


def _why_a_setting(values: pd.Series, factors: list[np.ndarray], only_blocks_are_tested: bool) -> str | None:
    """For a number that the experimenter seems to have set, though its values are not evenly spread."""
    if values.dtype.kind != "f" or values.isna().any():
        return None
    distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if not 2 < len(distinct) <= min(_MOST_DOSES, len(values) / 2):
        return None
    levels = np.sort(distinct[np.argsort(-counts, kind="stable")[:2]])
    astray = ~np.isin(values, levels)
    nearest = 1 * (values.to_numpy() > levels.mean())
    is_near = np.abs(values - levels[nearest]).max() < np.ptp(levels) / 2
    if is_near and astray.mean() <= _MOST_ASTRAY and all(is_even(crossed(nearest, each)) for each in factors):
        return f"it is {levels[0]:g} or {levels[1]:g} in all but {rows_named(values.index, astray)}"
    mirrored = np.allclose(distinct - distinct.mean(), distinct.mean() - distinct[::-1], atol=np.ptp(distinct) / 100)
    is_symmetric = mirrored and np.array_equal(counts, counts[::-1])
    if is_symmetric and any(not np.ptp(crossed(codes, each), axis=1).any() for each in factors):
        return f"its {len(distinct)} values lie evenly about a centre"
    return "only a column named like a block is tested" if only_blocks_are_tested else None


def _looks_planned(name: str, codes: np.ndarray, factors: list[np.ndarray]) -> bool:
    """Whether a number's values repeat, and are named like a design's or spread more evenly than by chance."""
    count = codes.max() + 1
    if codes.min() < 0 or not 2 < count <= min(_MOST_NUMBERED_GROUPS, len(codes) / 2):
        return False
    counts = np.bincount(codes)
    if named_like(name, TREATMENT_WORDS) and count <= _MOST_DOSES:
        return True
    if named_like(name, BLOCK_WORDS) and counts.min() > 1:
        return True
    tables = [crossed(codes, other) for other in factors]
    too_even = [table.all() and _chi_squared_tail(table) > 1 - _BY_CHANCE for table in tables]
    return not np.ptp(counts) or (bool(too_even) and all(too_even))
