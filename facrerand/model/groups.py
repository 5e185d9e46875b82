"""Each grouping's role when there is no assignment to say it. The factors that never vary within its groups decide.

If there are none, the groups are blocks. If there are some, they are whole plots, and each factor went to the largest
plots that have one level of it. The only kind of group that has one level of every factor is clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from ..columns.ids import combination_codes
from ..errors import FacrerandError, listing, quoted
from ..formulas.parse import Formula
from ..formulas.spelling import as_written, wrapped
from ..formulas.strata import Grouped, Grouping
from ..partitions import are_same, count, firsts, indicators, is_finer, lies_within
from ..units.units import Groups, Units, as_argument
from .roles import GroupArguments

# With this share or less of the mixed clusters that chance would give, the mixing is a slip in the data.
_FEW_MIXED = 1 / 4
_REASONS = {
    "blocks": "every factor varies within them",
    "clusters": "no factor varies within them",
    "whole plots": "only some factors vary within them",
}


@dataclass(frozen=True, eq=False)
class Arrangement:
    """`named` has every grouping, whatever its role, with each row's group."""

    units: Units
    mixed_clusters: Groups | None
    named: dict[str, np.ndarray]
    notes: list[str]
    cautions: list[str]


class _Table:
    """The rows' groups, and the factors that those keep constant."""

    def __init__(self, formula: Formula, frame: pd.DataFrame, levels: dict[str, np.ndarray]) -> None:
        self.formula, self.frame, self.levels = formula, frame, levels
        self._groups: dict[Grouping, np.ndarray] = {(): np.zeros(len(frame), dtype=np.intp)}

    def read(self, grouping: Grouping, role: str) -> np.ndarray:
        """`role` is for the message if a label is missing."""
        if grouping not in self._groups:
            self._groups[grouping] = combination_codes(self.frame, grouping, role)
        return self._groups[grouping]

    def __getitem__(self, grouping: Grouping) -> np.ndarray:
        return self.read(grouping, "group")

    def constant_in(self, grouping: Grouping) -> tuple[str, ...]:
        return tuple(name for name, codes in self.levels.items() if lies_within(self[grouping], codes))

    def names_rows(self, grouping: Grouping) -> bool:
        return count(self[grouping]) == len(self.frame)

    def names_a_factor(self, grouping: Grouping) -> bool:
        return any(name in self.levels for name in grouping)

    def distinct(self, groupings: Sequence[Grouping]) -> list[Grouping]:
        kept: list[Grouping] = []
        for grouping in groupings:
            if not any(are_same(self[grouping], self[other]) for other in kept):
                kept.append(grouping)
        return kept


def arrange(
    formula: Formula, grouped: Grouped, frame: pd.DataFrame, levels: dict[str, np.ndarray], given: GroupArguments
) -> Arrangement:
    """`levels` has each factor's level numbers."""
    table = _Table(formula, frame, levels)
    for role, columns in (("block", given.blocks), ("cluster", given.clusters)):
        table.read(columns, role)
    for columns in given.whole_plots:
        table.read(columns, "whole plot")
    written, clusters = _written(table, grouped, given)
    blocks, crossed = _blocks(table, written, given)
    mixed = clusters if clusters and _are_mixed(table, clusters) else ()
    clusters = () if mixed else clusters
    plots = _plots(table, [each for each in written if table.constant_in(each)], blocks, clusters, given)
    if not clusters and not crossed and _are_clusters(table, plots, blocks):
        (clusters,), plots = plots, {}
    units = _units(table, blocks, clusters, plots, crossed)
    roles = {blocks: "blocks", clusters: "clusters"} | dict.fromkeys(crossed, "blocks")
    roles |= {each.columns: "whole plots" for each in units.large_plots if len(units.plots) == 1}
    notes = [
        f"The groups of {':'.join(grouping)} are {roles[grouping]}: {_REASONS[roles[grouping]]}."
        for grouping in written
        if grouping in roles and (roles[grouping] != "whole plots" or len(table.constant_in(grouping)) < len(levels))
    ]
    named = table.distinct([each for each in (blocks, *written, mixed) if each])
    mixed_clusters = Groups(mixed, table[mixed][units.first_rows]) if mixed else None
    return Arrangement(
        units, mixed_clusters, {":".join(each): table[each] for each in named}, notes, _slip_cautions(table, written)
    )


def _written(table: _Table, grouped: Grouped, given: GroupArguments) -> tuple[list[Grouping], Grouping]:
    """The formula's groupings that can have a role, and the clusters."""
    written, clusters = [], given.clusters
    for grouping in grouped.groupings:
        around = grouped.slopes.get(grouping)
        if around is not None and not set(grouping) - set(around) <= set(table.levels):
            clusters = clusters or around  # A covariate's slope has no stratum, but clustered errors allow for it.
            continue
        # In Error(arm/mouse), the arm only tells the mice apart.
        is_prefix = any(set(grouping) < set(other) for other in grouped.groupings)
        if not (is_prefix and set(grouping) <= set(table.levels)):
            written.append(grouping)
    return written, clusters


def _blocks(table: _Table, written: Sequence[Grouping], given: GroupArguments) -> tuple[Grouping, list[Grouping]]:
    """The blocks that hold all other groups, and those that cut across them."""
    found = [each for each in written if not table.constant_in(each)]
    found = table.distinct([given.blocks, *found] if given.blocks else found)
    # Of blocks within replicates, the finer ones say it all.
    found = [each for each in found if not any(is_finer(table[other], table[each]) for other in found)]
    found.sort(key=lambda each: -count(table[each]))  # People before periods.
    plots = [each for each in written if table.constant_in(each) and not set(each) <= set(table.levels)]
    plots = [each for each in plots if not table.names_rows(each)]
    for blocks in found:
        holds_the_plots = all(lies_within(table[each], table[blocks]) for each in plots)
        labels_restart = blocks == given.blocks and not any(table.names_rows(blocks + each) for each in plots)
        if holds_the_plots or labels_restart:
            return blocks, [each for each in found if each != blocks]
    return (), found


def _slip_in(table: _Table, grouping: Grouping) -> str | None:
    """If a factor varies within only a few of the groups: which, and in what rows."""
    groups, sizes = table[grouping], np.bincount(table[grouping])
    for name in (name for name in table.levels if name not in table.constant_in(grouping)):
        codes, index = table.levels[name], table.frame.index
        astray = codes != codes[firsts(groups)][groups]
        shares = np.bincount(codes) / len(codes)
        by_chance = (1 - (shares ** sizes[:, None]).sum(axis=1)).sum()
        if len(np.unique(groups[astray])) <= _FEW_MIXED * by_chance:
            rows = f"{index.name or 'row'} {quoted(index[_odd_ones(codes, groups)])}"
            return f"Nearly all have one level of {name}, so check that column (see {rows})."
    return None


def _odd_ones(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rows whose level is not their group's commonest."""
    commonest = np.asarray((indicators(groups).T @ indicators(codes)).argmax(axis=1)).ravel()
    return codes != commonest[groups]


def _are_mixed(table: _Table, clusters: Grouping) -> bool:
    if slip := _slip_in(table, clusters):
        raise FacrerandError(f"The factors vary within a cluster of {':'.join(clusters)!r}. {slip}")
    return len(table.constant_in(clusters)) < len(table.levels)


def _slip_cautions(table: _Table, written: Sequence[Grouping]) -> list[str]:
    """One wrong label makes a factor that differs between people look like one that varies within them."""
    slips = ((each, _slip_in(table, each)) for each in written)
    return [
        f"A factor is compared only within the few groups of {':'.join(grouping)} in which it varies. {slip}"
        for grouping, slip in slips
        if slip
    ][:1]


def _plots(
    table: _Table, written: Sequence[Grouping], blocks: Grouping, clusters: Grouping, given: GroupArguments
) -> dict[Grouping, tuple[str, ...]]:
    """Each kind of whole plot, with the factors that went to it."""

    def in_blocks(grouping: Grouping) -> Grouping:
        return tuple(dict.fromkeys(blocks + grouping))

    for grouping, factors in given.whole_plots.items():
        _require_plots(table, in_blocks(grouping), ":".join(grouping), factors)
    kinds = {in_blocks(each): each for each in [*written, *given.whole_plots]}
    kept = [each for each in table.distinct(list(kinds)) if not table.names_rows(each) or table.names_a_factor(each)]
    if clusters:  # They allow for any groups within them.
        kept = [each for each in kept if is_finer(table[clusters], table[each])]
    plots: dict[Grouping, tuple[str, ...]] = dict.fromkeys(kept, ())
    for name in table.levels:
        constant = [each for each in kept if name in table.constant_in(each)]
        constant = [each for each in constant if not table.names_rows(each) or name in each]
        largest = [each for each in constant if not any(is_finer(table[each], table[other]) for other in constant)]
        if len(largest) > 1:
            _refuse_two_errors(table, name, [kinds[each] for each in largest])
        for each in largest:
            plots[each] += (name,)
    return {kinds[each]: factors for each, factors in plots.items()}


def _require_plots(table: _Table, grouping: Grouping, name: str, factors: tuple[str, ...]) -> None:
    constant = table.constant_in(grouping)
    if varying := [factor for factor in factors if factor not in constant]:
        raise FacrerandError(
            f"whole_plots= gives {listing(varying)} to the groups of {name}, but it varies within them or is not a "
            "factor. Check that each whole plot has one level of its factors and a label of its own. If labels start "
            "again in each larger group, name both columns in a tuple."
        )
    if not factors and len(constant) in (0, len(table.levels)):
        state, role = ("No factor varies", "clusters") if constant else ("Every factor varies", "blocks")
        raise FacrerandError(
            f"{state} within the groups of {name}, so this is not a split plot. Pass them as {role}=, "
            "or check that each whole plot has one level of its factors and a label of its own."
        )


def _refuse_two_errors(table: _Table, factor: str, groupings: Sequence[Grouping]) -> NoReturn:
    names = [":".join(each) for each in groupings]
    outer = [":".join(as_written(name) for name in each if name not in table.levels) for each in groupings]
    ways = [f"({as_written(factor)}|{own})" if factor in each else f"(1|{own})" for own, each in zip(outer, groupings)]
    formulas = " and ".join(repr(f"{table.formula.text} + {way}") for way in ways)
    raise FacrerandError(
        f"{factor} has one level in each group of {' and of '.join(names)}, and these cross, so no one stratum holds "
        f"its error. Fit {formulas}. For a test that generalizes over both, as Clark's min F' does, take the root "
        "of the sum of the squared standard errors."
    )


def _are_clusters(table: _Table, plots: dict[Grouping, tuple[str, ...]], blocks: Grouping) -> bool:
    """Whether the one kind of plot gets every factor. Its rows then count equally, as they do with clusters=."""
    if len(plots) != 1:
        return False
    ((grouping, factors),) = plots.items()
    if len(factors) < len(table.levels) or table.names_rows(blocks + grouping):
        return False
    is_each_persons_level = bool(blocks) and set(grouping) <= {*blocks, *table.levels}
    return not is_each_persons_level


def _units(
    table: _Table, blocks: Grouping, clusters: Grouping, plots: dict[Grouping, tuple[str, ...]], crossed: list[Grouping]
) -> Units:
    frame, name = table.frame, ":".join(clusters) or None
    if set(clusters) <= set(table.levels) and clusters and blocks:
        clusters = blocks + clusters
    if clusters and not lies_within(table[clusters], table[blocks]):
        if_crossed = _crossed_advice(table, "clusters", clusters, blocks)
        raise FacrerandError(
            f"A cluster of {name} spans several blocks of {':'.join(blocks)}. {if_crossed} If the labels only start "
            f"again in each block, pass blocks={as_argument(blocks)!r}, clusters={[*blocks, *clusters]!r}."
        )
    if len(clusters) > 1:
        frame = frame.assign(**{str(name): table[clusters]})
    units = Units.read(frame, None, blocks or None, name, plots, crossed)
    if len(blocks) > 1 and units.n_blocks == len(units):
        raise FacrerandError(
            f"Each combination of {listing(blocks)} holds one {units.noun}, so it is no block. "
            + _crossed_advice(table, "blocks", blocks[:1], blocks)
        )
    return units


def _crossed_advice(table: _Table, role: str, kept: Sequence[str], others: Sequence[str]) -> str:
    """One kind of group keeps its role, and those that cross it become terms of the model."""
    formula = table.formula
    text, across = formula.text, [name for name in others if name not in kept]
    for name in across:
        if name not in formula.right_variables:
            text += f" + factor({as_written(name)})"
        elif name not in formula.spelling.marked_as_categories:
            text = wrapped(text, name, "factor({})")
    terms = " + ".join(f"factor({as_written(name)})" for name in across)
    return (
        f"If they cross, as a Latin square's rows and columns do, or people and items, pass only "
        f"factors={list(table.levels)!r}, {role}={as_argument(kept)!r} and add {terms}, so that the formula is "
        f"{text!r}."
    )
