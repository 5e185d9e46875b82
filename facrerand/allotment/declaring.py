"""From the arguments of `Design` to a plan: first the cells, then the units, then the criterion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arguments import one_of
from ..balance import growth
from ..balance.criterion import NothingToBalance
from ..balance.thresholds import METHODS, Calibration, calibrate
from ..balance.tiers import TierRequest, balances_of, resolve_tiers
from ..columns.factors import Factor, declared_factors
from ..errors import MORE_TO_COME, FacrerandError, counted, listing, warn
from ..formulas.parse import effects_of, parse_balance, parse_one_sided
from ..formulas.strata import without_groupings
from ..treatments.blocking import LIST_OF_REPLICATES, Blocking, confound_blocks, is_by_replicate
from ..treatments.cells import Cells, Effect, label
from ..treatments.centre_points import shares_with_centre, with_centre
from ..treatments.fractions import ROMAN, parse_generators
from ..treatments.irregular import estimable_among, without_cells
from ..treatments.refusals import BadSplit, Miscounted
from ..treatments.selection import Selection, select_cells
from ..treatments.sizes import cell_shares
from ..units.units import Units
from .declaration import Declaration
from .grouping import units_of
from .lists import as_list
from .offers import with_automatic, with_counts
from .plan import Plan, Wave
from .runs import whole_number
from .stage_checks import require_workable_stages

_A_ROW_A_TURN = (
    "If each is to get several treatments, give it a row for each turn, as "
    "data.merge(pd.DataFrame({'turn': range(1, 5)}), how='cross') does for four."
)


def make_plan(given: Declaration) -> Plan:
    given = replace(
        given,
        thresholds=one_of("thresholds", given.thresholds, METHODS),
        missing=one_of("missing", given.missing, ("raise", "indicator")),
    )
    if given.data is None and not isinstance(given.balance, str | None):
        raise FacrerandError("The second argument is balance, a formula. Give the units, or their number, as data=.")
    whole_number("center_points", given.center_points, least=0)
    effects, selection = _effects_and_cells(given)
    works = partial(_works, given, effects, selection)
    try:
        unbalanced = _laid_out(given, effects, selection)
    except Miscounted as error:
        raise FacrerandError(with_counts(str(error), given, selection, works)) from None
    except BadSplit as error:
        raise FacrerandError(with_automatic(error, given, selection, works)) from None
    if given.data is None and is_by_replicate(given.confound):
        n_runs = len(unbalanced.data)
        warn(f"This design has {n_runs:,} runs. {LIST_OF_REPLICATES} To keep it, pass data={n_runs}.")
    if lost := [label(effect) for effect in effects if effect not in unbalanced.effects]:
        warn(
            f"With an empty cell, {listing(lost)} cannot be estimated, and is left out of the design. To confirm that, "
            "take it out of the formula."
        )
    requests = resolve_tiers(given.tiers, unbalanced.effects, given.balance, unbalanced.cells)
    if given.block_sizes is not None:
        if requests or not given.by_count:
            raise FacrerandError(
                "block_sizes= makes a list for units that are not known yet, so give their number as data=, and no "
                "covariates. To balance units as they arrive, declare the design with the first, and use extend()."
            )
        return as_list(unbalanced, given.block_sizes)
    if _is_a_start(given, unbalanced.units):
        return growing(unbalanced, requests, [Wave(len(unbalanced.data))])
    return with_criterion(unbalanced, requests, given.thresholds, by_order=not balances_of(given.tiers))


def _is_a_start(given: Declaration, units: Units) -> bool:
    """A table of one unit can only be the beginning of a study that is to grow."""
    return len(units) == 1 and not (given.by_count or given.needs_whole_replicates or units.in_stages)


def growing(plan: Plan, requests: Sequence[TierRequest], waves: Sequence[Wave]) -> Plan:
    """From a plan with no criterion. Its tiers need no pilot, since they only weigh the candidates."""
    plan = replace(plan, waves=tuple(waves)).with_covariates(requests)
    calibration = Calibration((), (growth.METHOD,) * len(requests), (1.0,) * len(requests))
    return replace(plan, tiers=tuple(requests), calibration=calibration)


def _laid_out(given: Declaration, effects: Sequence[Effect], selection: Selection) -> Plan:
    """The plan with no criterion yet."""
    _require_supported(given, selection)
    cells = with_centre(selection.cells) if given.center_points else selection.cells
    data, units = units_of(given, selection, cells)
    shares = _shares(given, selection, cells, units)
    empty = tuple(map(cells.describe, np.flatnonzero(shares == 0).tolist()))
    if empty:
        if units.in_stages:
            raise FacrerandError("With whole plots, the stages' shuffles make every cell, so none can be left empty.")
        cells, shares = without_cells(cells, shares > 0), shares[shares > 0]
        effects = estimable_among(cells, effects)
    if units.in_stages:
        require_workable_stages(cells, units, shares, given.by_count)
    if units.n_blocks == len(units) > 1:
        raise FacrerandError(
            f"Every block of {given.blocks!r} holds one {units.noun}, so no effect could be estimated. "
            f"Use larger blocks.{f' {_A_ROW_A_TURN} {MORE_TO_COME}' * (not given.by_count)}"
        )
    limits.require_at_most(units.n_blocks * len(cells), limits.BLOCK_CELLS, "blocks times cells", "Use fewer blocks.")
    if given.balance is not None:  # Checked even if every tier has its own.
        parse_balance(given.balance, list(data.columns))
    return Plan(
        formula=given.effects,
        balance=given.balance,
        missing=given.missing,
        effects=tuple(effects),
        generators=selection.generators,
        cells=cells,
        shares=shares,
        units=units,
        data=data.copy(),
        variables=(),
        covariates=pd.DataFrame(index=range(len(data))),
        columns={},
        tiers=(),
        calibration=Calibration((), (), ()),
        plackett_burman=None if selection.regular else int(selection.counts.sum()),
        blocking=_blocking(given, selection.cells, effects, data, units),
        empty_cells=empty,
    )


def _works(given: Declaration, effects: Sequence[Effect], selection: Selection, changes: dict[str, Any]) -> bool:
    try:
        _laid_out(replace(given, **changes), effects, selection)
    except FacrerandError:
        return False
    return True


def can_confound(given: Declaration) -> bool:
    return _works(given, *_effects_and_cells(given), {"confound": "auto"})


def _effects_and_cells(given: Declaration) -> tuple[list[Effect], Selection]:
    formula = parse_one_sided(without_groupings(given.effects, None).rest, None, "effects")
    effects, names = effects_of(formula, "effects"), formula.right_variables
    rules = parse_generators(given.generators, names)
    names += [name for name in dict.fromkeys(rule.factor for rule in rules) if name not in names]
    limits.require_at_most(len(names), limits.FACTORS, "factors", "Use fewer.")
    named = declared_factors(given.levels, names)
    factors = [named.get(name, Factor(name)) for name in names]
    resolution = given.resolution
    if isinstance(resolution, str) and resolution.upper() in ROMAN:
        resolution = ROMAN.index(resolution.upper()) + 1
    return effects, select_cells(factors, effects, rules, given.runs, resolution)


_SIZES, _CONFOUND, _CENTRE = "sizes=", "confound=", "center_points="
_STAGES, _SQUARE, _SCREENING = "whole plots", "crossed_blocks=", "a Plackett-Burman design"
_LIST = "block_sizes="
_FIXES_THE_COUNTS = "fixes how often each cell is run"
_NOT_A_PRODUCT = (
    "runs only some pairs of a whole-plot and a subplot combination, and the two shuffles would make others"
)
# Each option, those that it cannot go with, and why.
_CONFLICTS = (
    (_CONFOUND, (_SIZES,), _FIXES_THE_COUNTS),
    (_CENTRE, (_SIZES, _SQUARE), _FIXES_THE_COUNTS),
    (_SCREENING, (_SIZES,), _FIXES_THE_COUNTS),
    (_SQUARE, (_SIZES, _CONFOUND, _SCREENING), "puts every cell equally often in each block"),
    (_SCREENING, (_CONFOUND,), "has no interaction that is free to be given up"),
    (_CONFOUND, (_STAGES,), "keeps some cells out of a block, and the shuffles within whole plots would bring them in"),
    (_CENTRE, (_STAGES,), _NOT_A_PRODUCT),
    (_SCREENING, (_STAGES,), _NOT_A_PRODUCT),
    (_LIST, (_CONFOUND, _CENTRE, _STAGES, _SQUARE), "deals all the cells to single units, for as long as they come"),
)


def _require_supported(given: Declaration, selection: Selection) -> None:
    has_strata = len(without_groupings(given.effects, None).groupings) > 1
    used = {
        _SIZES: given.sizes is not None,
        _CONFOUND: given.confound is not None,
        _CENTRE: bool(given.center_points),
        _STAGES: has_strata or given.whole_plots is not None or given.whole_plot_factors is not None,
        _SQUARE: given.crossed_blocks is not None,
        _SCREENING: not selection.regular,
        _LIST: given.block_sizes is not None,
    }
    for first, others, reason in _CONFLICTS:
        for second in others:
            if used[first] and used[second]:
                raise FacrerandError(
                    f"Combining {second} with {first} is not supported, since {first} {reason}. Leave out one of them."
                )


def _shares(given: Declaration, selection: Selection, cells: Cells, units: Units) -> np.ndarray:
    if selection.regular and not given.center_points:
        is_open = _is_a_start(given, units) or given.block_sizes is not None
        return cell_shares(given.sizes, cells, None if is_open else len(units), units.noun)
    needed = int(selection.counts.sum()) + given.center_points
    if len(units) < needed:
        raise FacrerandError(
            f"The design has {needed:,} runs, and there are only {counted(len(units), units.noun)}. "
            f"Add {units.noun}s, or use fewer runs."
        )
    if not given.center_points:
        return selection.counts
    shares = shares_with_centre(cells, selection.counts, given.center_points, np.bincount(units.blocks))
    replicate, corners = int(selection.counts.sum()), (len(units) - given.center_points) // units.n_blocks
    if units.n_blocks > 1 and given.confound is None and corners % replicate:
        raise BadSplit(
            f"Beside its centre points each block has {counted(corners, 'run')}, which is not whole replicates of "
            f"{replicate}. Change the blocks' size."
        )
    return shares


def _blocking(
    given: Declaration, corners: Cells, effects: Sequence[Effect], data: pd.DataFrame, units: Units
) -> Blocking | None:
    if given.confound is None:
        return None
    if units.block_column is None:
        raise FacrerandError("confound= needs blocks=, the column that names each unit's block.")
    sizes = np.bincount(units.blocks)
    if np.ptp(sizes):
        raise FacrerandError(
            f"confound= needs blocks of one size, and these have from {sizes.min():,} to {sizes.max():,} "
            f"{units.noun}s. Make them equal, or leave out confound=."
        )
    if given.center_points and not all(factor.is_numeric for factor in corners.factors):
        raise FacrerandError(
            "With confound=, centre points need every factor to be numeric. Leave out the centre points, or use blocks "
            "of whole replicates with no confound=."
        )
    block_size = int(sizes[0]) - given.center_points // len(sizes)
    return confound_blocks(given.confound, corners, effects, units.block_labels(data), block_size)


def with_criterion(plan: Plan, requests: Sequence[TierRequest], method: str, by_order: bool = False) -> Plan:
    """Tiers `by_order` were not spelt out by the user, so one that the layout leaves empty is dropped."""
    plan = plan.with_covariates(requests)
    draft = replace(plan, tiers=tuple(requests))
    try:
        criterion = draft.criterion
    except NothingToBalance as error:
        if not by_order or len(requests) == 1:
            raise
        return with_criterion(plan, [*requests[: error.tier - 1], *requests[error.tier :]], method, by_order)
    return draft.calibrated(calibrate(requests, criterion, draft.layout, method))
