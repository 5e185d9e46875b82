"""Comparisons among the means of a grid: against a control, in pairs, as trends, or with the user's weights."""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arguments import is_number
from ..columns.factors import Factor
from ..errors import FacrerandError, listing
from .estimands import Comparison, Estimands, without_rounding
from .grid import estimable_weights, grid_of, names_of
from .model import Model

KINDS = ("control", "pairwise", "poly", "amce")
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")
Weights = dict[str, np.ndarray]


def contrasts(model: Model, of: Any, by: Any, kind: Any) -> tuple[Estimands, list[str]]:
    """The estimands, and any cautions about them."""
    if isinstance(of, str) and by is None and "|" in of and of not in model.study.cells.names:
        of, _, by = of.partition("|")  # As emmeans writes it.
    compared, held = names_of(model, of, "contrast"), [] if by is None else names_of(model, by, "by=")
    _require_factors(model, compared, held)
    is_amce = isinstance(kind, str) and kind == "amce"
    partners = _partners(model, compared, held) if is_amce else []
    grid = grid_of(model, [*partners, *held, *compared])
    factors, kind = grid.variables[-len(compared) :], "control" if is_amce else kind
    table = _weights(factors, kind)
    groups = [f" | {label}" for label in _cell_labels(grid.variables[len(partners) : -len(compared)])] if held else [""]
    limits.require_at_most(len(groups) * len(table), limits.CELLS, "contrasts", "Compare fewer levels.")
    weights = np.array(list(table.values()))
    # With no partners there is one table of means. Otherwise there is one for each combination of their levels.
    means = grid.rows.reshape(-1, len(groups), weights.shape[1], grid.rows.shape[1])
    is_missing = np.isnan(means).any(axis=3) | ((grid.counts.reshape(means.shape[:3]) == 0) & bool(partners))
    is_allowed = ~(is_missing @ (weights != 0).T)[..., None]
    totals, counts = (weights @ np.nan_to_num(means) * is_allowed).sum(axis=0), is_allowed.sum(axis=0)
    rows = without_rounding(np.vstack(totals / counts.clip(1)), np.tile(np.abs(weights).max(axis=1), len(groups)))
    rows[counts.ravel() == 0] = np.nan
    rows = estimable_weights(model, rows)
    labels = pd.Index([name + group for group in groups for name in table], name="contrast")
    cautions = assumed_by_the_model(model, compared, held) + _uneven_spacing(factors, kind)
    cautions += _taken_from_the_alphabet(model, factors, kind)
    zero = ~rows.any(axis=1)
    if zero.any():
        rows[zero] = np.nan
        cautions.append(f"The model fixes {listing(labels[zero])} at zero. Add the terms that let it vary.")
    lost = np.isnan(rows).any(axis=1) & ~zero
    if lost.any():
        cautions.append(cannot_estimate(model, labels[lost]))
    if (lost | zero).all():
        raise FacrerandError(" ".join(cautions))
    places, shares = np.arange(len(grid.rows)).reshape(means.shape[:3]), (is_allowed / counts.clip(1))[..., 0]
    comparisons = []
    for group, number in itertools.product(range(len(groups)), range(len(table))):
        own = np.outer(shares[:, group, number], weights[number])
        comparisons.append(Comparison(grid, places[:, group][own != 0], own[own != 0]))
    return Estimands(labels, rows, comparisons, compared=(_cell_labels(factors), groups)), cautions


def _partners(model: Model, compared: list[str], held: list[str]) -> list[str]:
    """The other factors that share a term with those compared."""
    shared = {name for term in model.terms if set(term.factors) & set(compared) for name in term.factors}
    return [name for name in model.study.cells.names if name in shared and name not in (*compared, *held)]


def cannot_estimate(model: Model, labels: Sequence[Any]) -> str:
    lost = list(dict.fromkeys(column.term for column in model.dropped))
    if not lost:
        return f"The design cannot estimate {listing(labels, 12)}: those levels do not occur together."
    return (
        f"The design cannot estimate {listing(labels, 12)}, as that needs {listing(lost)}, which it lost to empty "
        "cells, aliases or blocks. To assume that those terms are zero, take them out of the formula."
    )


def _require_factors(model: Model, compared: list[str], held: list[str]) -> None:
    for name in compared:
        if name not in model.study.cells.names:
            raise FacrerandError(
                f"{name!r} is taken as not randomized, so no test compares its groups. If it was, list it in factors=. "
                f"Otherwise pass it as by= for a factor's effect in each group, or see results.means({name!r})."
            )
        if name in held:
            raise FacrerandError(f"{name!r} is in both of and by. A factor is either compared or held fixed.")


def assumed_by_the_model(model: Model, compared: list[str], held: list[str]) -> list[str]:
    spelling = model.study.formula.spelling
    terms = [
        {*term.factors, *spelling.variables_in(" ".join([*term.curves, *term.covariates]))} for term in model.terms
    ]
    apart = [name for name in held if not any(name in term and term & set(compared) for term in terms)]
    if not apart:
        return []
    return [
        f"The model has no interaction of {listing(compared)} with {listing(apart)}, so it assumes the same contrasts "
        f"at every level. To let them differ, write {'*'.join([*compared, *apart])} in the formula."
    ]


def _uneven_spacing(factors: Sequence[Factor], kind: Any) -> list[str]:
    cautions = []
    for factor in factors if isinstance(kind, str) and kind == "poly" else ():
        if all(map(is_number, factor.levels)) and not np.allclose(np.diff(factor.levels, 2), 0, atol=1e-9):
            values = np.array(factor.levels) - np.mean(factor.levels)
            slope = ", ".join(f"{weight:.10g}" for weight in values / (values @ values))
            cautions.append(
                f"kind='poly' takes the levels of {factor.name} as equally spaced, as R does, and they are "
                f"{listing(factor.levels, 12)}. For the slope per unit, pass kind={{'slope': [{slope}]}}."
            )
    return cautions


def _taken_from_the_alphabet(model: Model, factors: Sequence[Factor], kind: Any) -> list[str]:
    """Between two cells there is no order to get wrong, only a sign, and the row's label shows that."""
    if not isinstance(kind, str) or kind == "pairwise" or len(_cell_labels(factors)) == 2:
        return []
    cautions = []
    for factor in factors:
        n_settled = model.study.settled_levels.get(factor.name, len(factor.levels))
        if kind == "control" and not n_settled:
            reading = (
                f"The control level of {factor.name} is taken to be {factor.levels[0]!r}, the first in the alphabet"
            )
        elif kind == "poly" and n_settled < len(factor.levels) > 2:
            reading = f"The trends in {factor.name} follow the alphabet: {listing(factor.levels, 12)}"
        else:
            continue
        cautions.append(
            f"{reading}. To set the order, or to confirm it, give Analysis levels={{{factor.name!r}: [...]}}, with the "
            "lowest level first."
        )
    return cautions


def _cell_labels(factors: Sequence[Factor]) -> list[str]:
    named = ([f"{factor.name}[{level}]" for level in factor.levels] for factor in factors)
    return [":".join(combination) for combination in itertools.product(*named)]


def _weights(factors: Sequence[Factor], kind: Any) -> Weights:
    """For each contrast's name, its weights over the cells of `factors`."""
    labels = _cell_labels(factors)
    if isinstance(kind, Mapping) and kind:
        return {str(name): _given_weights(factors, name, weights) for name, weights in kind.items()}
    if not isinstance(kind, str) or kind not in KINDS:
        raise FacrerandError(
            f"kind must be 'control', 'pairwise', 'poly', 'amce', 'best', 'lowest', or a mapping from names to weights "
            f"such as {{'last against first': {[-1, *[0] * min(len(labels) - 2, 9), 1]}}}; got {kind!r:.60}."
        )
    if kind == "poly":
        trends: Weights = {}
        for chosen in itertools.product(*(_polynomials(factor).items() for factor in factors)):
            names, weights = zip(*chosen)
            trends[":".join(names)] = math.prod(np.ix_(*weights), start=np.ones(1)).ravel()
        return trends
    count = len(labels)
    limits.require_at_most(
        count * (count - 1) // 2 if kind == "pairwise" else 0, limits.CELLS, "contrasts", "Name fewer."
    )
    pairs = itertools.combinations(range(count), 2) if kind == "pairwise" else ((0, each) for each in range(1, count))
    unit = np.eye(count)
    return {f"{labels[later]} - {labels[earlier]}": unit[later] - unit[earlier] for earlier, later in pairs}


def _polynomials(factor: Factor) -> Weights:
    """Orthogonal polynomials on equal steps, in the smallest whole numbers, as the textbooks' tables give them."""
    steps = np.array([Fraction(step) for step in range(len(factor.levels))])
    basis, found = [steps**0], {}
    for degree, name in enumerate(_DEGREES[: len(steps) - 1], start=1):
        power = steps**degree
        power = power - sum(earlier * (power @ earlier) / (earlier @ earlier) for earlier in basis)
        basis.append(power)
        whole = [int(each) for each in power * math.lcm(*(each.denominator for each in power))]
        found[f"{factor.name} {name}"] = np.array(whole, dtype=float) / math.gcd(*whole)
    return found


def _given_weights(factors: Sequence[Factor], name: Any, given: Any) -> np.ndarray:
    labels = _cell_labels(factors)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        values: list[Any] = [0] * len(labels)
        for key, weight in given.items():
            values[_cell_number(factors, key, name)] = weight
    else:
        values = list(given) if pd.api.types.is_list_like(given) else []
    if len(values) != len(labels) or not all(is_number(value) and math.isfinite(value) for value in values):
        raise FacrerandError(
            f"The contrast {name!r} needs a number for each of {listing(labels, 12)}, in that order, or a mapping "
            f"from levels to numbers; got {given!r:.80}."
        )
    weights = np.array(values, dtype=float)
    if not weights.any():
        raise FacrerandError(
            f"The weights of {name!r} are all zero. Give some levels positive ones, and some negative."
        )
    if abs(weights.sum()) > 1e-6 * np.abs(weights).sum():
        raise FacrerandError(
            f"The weights of {name!r} sum to {weights.sum():g}. A contrast compares levels, so they must cancel. "
            "For a mean, use results.means()."
        )
    # Typed decimals may not cancel exactly, and what is left would count the outcome's level as a difference.
    return weights - (weights != 0) * weights.sum() / np.count_nonzero(weights)


def _cell_number(factors: Sequence[Factor], key: Any, name: Any) -> int:
    levels = key if isinstance(key, tuple) else (key,)
    numbers = [factor.level_number(level) for factor, level in zip(factors, levels)]
    if len(levels) != len(factors) or any(
        number not in range(len(each.levels)) for number, each in zip(numbers, factors)
    ):
        example = tuple(factor.levels[0] for factor in factors)
        raise FacrerandError(
            f"The contrast {name!r} names {key!r}, which is not a level of {':'.join(each.name for each in factors)}. "
            f"Keys look like {example if len(example) > 1 else example[0]!r}."
        )
    return int(np.ravel_multi_index(numbers, [len(factor.levels) for factor in factors]))  # type: ignore[arg-type]
