"""A *stratum* is one size of unit, with the larger groups around it taken out.

An effect lies in the stratum where its factors' units cross (Nelder 1965). It meets only the noise among those units,
so that is where its covariates are balanced and its error is estimated.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..partitions import GroupTerms, are_same, count, crossing, firsts, is_finer, largest_first, lies_within, linked
from .units import Groups, Units

WHOLE_PLOTS, SUBPLOTS, WITHIN = "whole plots", "subplots", "Within"


@dataclass(frozen=True, eq=False)
class Stratum:
    """`groups` has each unit's group, and the `factors` cannot vary within one. `around` are the larger groupings.

    A design with one stratum leaves its name empty.
    """

    name: str
    groups: np.ndarray
    factors: frozenset[str]
    around: tuple[np.ndarray, ...]

    @cached_property
    def first_units(self) -> np.ndarray:
        return firsts(self.groups)

    @property
    def mean_size(self) -> float:
        return len(self.groups) / count(self.groups)

    @cached_property
    def terms(self) -> GroupTerms:
        """The larger groups, with a row for each of this stratum's."""
        return GroupTerms.of([each[self.first_units] for each in self.around])

    @property
    def df(self) -> int:
        return count(self.groups) - self.terms.rank


def strata_of(units: Units, factors: Sequence[str]) -> list[Stratum]:
    """Largest units first. The last stratum is always that of the units themselves."""
    kinds = _kinds_of_group(units)
    strata = []
    for name, kind in zip(_names(kinds, factors), kinds):
        groups, is_last = kind.of_unit, kind is kinds[-1]
        fixed = [name for plots in units.plots if lies_within(groups, plots.of_unit) for name in plots.factors]
        around = [units.blocks, *(other.of_unit for other in kinds if is_finer(groups, other.of_unit))]
        around += [linked(groups, across.of_unit) for across in units.crossed]
        strata.append(Stratum(name, groups, frozenset(factors if is_last else fixed), tuple(around)))
    return strata


def stratum_of(strata: Sequence[Stratum], factors: Collection[str]) -> int:
    """The number of the stratum for an effect of these factors."""
    return next(number for number, stratum in enumerate(strata) if stratum.factors.issuperset(factors))


def _kinds_of_group(units: Units) -> list[Groups]:
    """The whole plots, the places where they cross, and the units."""
    kinds = list(units.plots)
    dealt_to = [plots for plots in units.plots if plots.factors]
    for size in range(2, len(dealt_to) + 1):
        for chosen in itertools.combinations(dealt_to, size):
            columns = dict.fromkeys(name for plots in chosen for name in plots.columns)
            kinds.append(Groups(tuple(columns), crossing(*(plots.of_unit for plots in chosen))))
    distinct: list[Groups] = []
    for kind in [*kinds, Groups((), np.arange(len(units)))]:
        if not any(are_same(kind.of_unit, other.of_unit) for other in distinct):
            distinct.append(kind)
    distinct = largest_first(distinct, lambda each: each.of_unit)
    return [*distinct[:-1], Groups(distinct[-1].columns, np.arange(len(units)))]


def _names(kinds: Sequence[Groups], factors: Sequence[str]) -> list[str]:
    """R's, except for the two commonest designs."""
    if len(kinds) == 1:
        return [""]
    if len(kinds) == 2 and 0 < len(kinds[0].factors) < len(factors):
        return [WHOLE_PLOTS, SUBPLOTS]
    return [kind.name or WITHIN for kind in kinds]
