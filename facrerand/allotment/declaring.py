"""From the arguments of `Design` to a plan: first the cells, then the units, then the criterion."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arguments import is_integer, is_number, one_of
from ..balance.criterion import NothingToBalance
from ..balance.thresholds import METHODS, Calibration, calibrate
from ..balance.tiers import TierRequest, balances_of, resolve_tiers
from ..columns.factors import Factor, declared_factors
from ..errors import FacrerandError, counted, quoted, warn
from ..files.reader import as_frame
from ..formulas.parse import effects_of, parse_one_sided
from ..formulas.spelling import names_in
from ..treatments.blocking import LIST_OF_REPLICATES, Blocking, confound_blocks, is_automatic, is_by_replicate
from ..treatments.cells import Cells, Effect
from ..treatments.centre_points import shares_with_centre, with_centre
from ..treatments.confounding import read_confounding
from ..treatments.fractions import ROMAN, parse_generators
from ..treatments.refusals import BadSplit, Miscounted
from ..treatments.selection import Selection, select_cells
from ..treatments.sizes import cell_shares
from ..units import stages as whole_plots
from ..units.units import Units, block_columns
from .plan import Plan
from .runs import BLOCK, RUN, WHOLE_PLOT, run_table, whole_number

# Whether the design can be laid out once these arguments are changed.
Works = Callable[[dict[str, Any]], bool]


@dataclass(frozen=True, eq=False)
class Declaration:
    """The arguments of `Design`, not yet checked."""

    effects: str
    balance: Any
    data: Any
    tiers: Any
    id: Any
    levels: Any
    thresholds: Any
    missing: Any
    sizes: Any
    blocks: Any
    clusters: Any
    generators: Any
    runs: Any
    resolution: Any
    confound: Any
    center_points: Any
    whole_plots: Any
    whole_plot_factors: Any

    @property
    def by_count(self) -> bool:
        return self.data is None or is_number(self.data)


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
        raise FacrerandError(_with_counts(str(error), given, selection, works)) from None
    except BadSplit as error:
        raise FacrerandError(_with_automatic(error, given, selection, works)) from None
    if given.data is None and is_by_replicate(given.confound):
        n_runs = len(unbalanced.data)
        warn(f"This design has {n_runs:,} runs. {LIST_OF_REPLICATES} To keep it, pass data={n_runs}.")
    requests = resolve_tiers(given.tiers, effects, given.balance, unbalanced.cells)
    return with_criterion(unbalanced, requests, given.thresholds, by_order=not balances_of(given.tiers))


def _laid_out(given: Declaration, effects: Sequence[Effect], selection: Selection) -> Plan:
    """The plan with no criterion yet."""
    _require_supported(given, selection)
    cells = with_centre(selection.cells) if given.center_points else selection.cells
    on_plots = whole_plots.named_factors(given.whole_plot_factors, cells)
    data, units = _counted_units(given, selection, on_plots) if given.by_count else _given_units(given, cells)
    if on_plots:
        whole_plots.require_complete(units, whole_plots.split_cells(cells, on_plots))
    shares = _shares(given, selection, cells, units)
    if units.n_blocks == len(units):
        raise FacrerandError(
            f"Every block of {given.blocks!r} holds one {units.noun}, so no effect could be estimated. "
            "Use larger blocks."
        )
    limits.require_at_most(units.n_blocks * len(cells), limits.BLOCK_CELLS, "blocks times cells", "Use fewer blocks.")
    if given.balance is not None:  # Checked even if every tier has its own.
        parse_one_sided(given.balance, list(data.columns), "balance")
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
        whole_plot_factors=on_plots,
        plackett_burman=None if selection.regular else int(selection.counts.sum()),
        blocking=_blocking(given, selection.cells, effects, data, units),
    )


def _works(given: Declaration, effects: Sequence[Effect], selection: Selection, changes: dict[str, Any]) -> bool:
    try:
        _laid_out(replace(given, **changes), effects, selection)
    except FacrerandError:
        return False
    return True


def can_confound(given: Declaration) -> bool:
    return _works(given, *_effects_and_cells(given), {"confound": "auto"})


def _written(changes: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in changes.items())


def _replicates(given: Declaration, selection: Selection) -> int:
    """Those that a design by counts asks for, rounded up."""
    if given.data is None:
        return len(given.confound) if is_by_replicate(given.confound) else 1
    return max(1, -((int(given.center_points) - int(given.data)) // int(selection.counts.sum())))


def _counts_that_work(given: Declaration, selection: Selection, least: int, works: Works) -> str:
    """The smallest `data` of `least` replicates or more, with more centre points if need be. Empty if none is found."""
    size, centres = int(selection.counts.sum()), int(given.center_points)
    groups = max([1, *(int(count) for count in (given.blocks, given.whole_plots) if is_integer(count))])
    # A replicate fills a number of blocks or whole plots that divides its size.
    shared = math.gcd(groups, size)
    steps = [groups // filled for filled in range(1, shared + 1) if shared % filled == 0]
    tried = [len(given.confound)] if isinstance(given.confound, list | tuple) else []
    for replicates in tried or sorted({least + -least % step for step in steps}):
        changes: dict[str, Any] = {"data": replicates * size + centres}
        if centres:
            blocks = int(given.blocks) if is_integer(given.blocks) else 1
            if given.blocks is None and given.confound is not None:
                with suppress(FacrerandError):
                    blocks = replicates * read_confounding(given.confound, selection.cells).blocks_in_replicate
            if more := -centres % (max(blocks, 1) * int(with_centre(selection.cells).at_centre.sum())):
                changes = {"data": changes["data"] + more, "center_points": centres + more}
        if works(changes):
            return _written(changes)
    return ""


def _with_counts(message: str, given: Declaration, selection: Selection, works: Works) -> str:
    if not given.by_count:
        return message
    cause = message.partition(". ")[0].rstrip(".")
    if _lacks_replicates(given):
        counts = _counts_that_work(given, selection, int(given.blocks), works)
        ways = [f"{counts} for a replicate in each block"] * bool(counts)
        ways += ["confound='auto' to split one replicate"] * works({"confound": "auto"})
        return f"{cause}. Give {', or '.join(ways)}." if ways else message
    if not _needs_whole_replicates(given):
        return message
    counts = _counts_that_work(given, selection, _replicates(given, selection), works)
    stated = [name for name in ("blocks", "whole_plots") if getattr(given, name) is not None]
    otherwise = "".join(f", or change {name}=" for name in stated if f"Change {name}=" in message)
    return f"{cause}. Use {counts}{otherwise}." if counts else message


def _with_automatic(error: BadSplit, given: Declaration, selection: Selection, works: Works) -> str:
    """The offer keeps the numbers of runs and blocks, which effects that were written out may have implied."""
    changes: dict[str, Any] = {"confound": "auto"}
    if given.by_count and given.blocks is None:
        changes["blocks"] = _replicates(given, selection) * error.blocks
    if given.data is None and is_by_replicate(given.confound):
        changes["data"] = len(given.confound) * len(selection.cells) + int(given.center_points)
    return f"{str(error).rstrip('.')}, or use {_written(changes)}." if works(changes) else str(error)


def _needs_whole_replicates(given: Declaration) -> bool:
    return bool(given.center_points) or given.confound is not None or given.whole_plot_factors is not None


def _lacks_replicates(given: Declaration) -> bool:
    unsplit = given.data is None and given.confound is None
    return unsplit and given.blocks is not None and whole_number("blocks", given.blocks) > 1


def _effects_and_cells(given: Declaration) -> tuple[list[Effect], Selection]:
    formula = parse_one_sided(given.effects, None, "effects")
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


def _require_supported(given: Declaration, selection: Selection) -> None:
    if given.whole_plots is not None and given.whole_plot_factors is None:
        raise FacrerandError("whole_plots= needs whole_plot_factors=, the factors that are set once for a whole plot.")
    if given.whole_plot_factors is not None and given.whole_plots is None and not given.by_count:
        raise FacrerandError("whole_plot_factors= needs whole_plots=, the column that names each unit's whole plot.")
    split, screening = "a split plot", "a Plackett-Burman design"
    used = {
        "sizes=": given.sizes is not None,
        "confound=": given.confound is not None,
        "center_points=": bool(given.center_points),
        split: given.whole_plot_factors is not None,
        screening: not selection.regular,
    }
    for first, others in (
        ("sizes=", ("confound=", "center_points=", split, screening)),
        ("confound=", (split, screening)),
        ("center_points=", (split,)),
        (screening, (split,)),
    ):
        for second in others:
            if used[first] and used[second]:
                raise FacrerandError(f"Combining {first} with {second} is not supported. Leave out one of them.")


def _given_units(given: Declaration, cells: Cells) -> tuple[pd.DataFrame, Units]:
    if isinstance(given.clusters, list | tuple):
        raise FacrerandError(
            "A design's clusters are named by one column. Add one with "
            f"data.assign(cluster=data.groupby({list(given.clusters)!r}).ngroup()), and pass clusters='cluster'."
        )
    text = [given.id, *block_columns(given.blocks), given.clusters, *block_columns(given.whole_plots, "whole_plots")]
    data = as_frame(given.data, text, names_in(given.balance, *balances_of(given.tiers)))
    require_free_names(cells, data)
    return data, Units.read(data, given.id, given.blocks, given.clusters, given.whole_plots)


def require_free_names(cells: Cells, data: pd.DataFrame) -> None:
    taken = [name for name in cells.names if name in data.columns]
    if taken:
        raise FacrerandError(
            f"The factor {quoted(taken)} is already a column of the data, and assigning would overwrite it. "
            "Rename the factor or drop the column; for an assignment made earlier, drop it and use design.adopt()."
        )


def _counted_units(given: Declaration, selection: Selection, on_plots: Sequence[str]) -> tuple[pd.DataFrame, Units]:
    if given.id not in (None, RUN) or given.clusters is not None:
        raise FacrerandError("id= and clusters= name columns of a table. Give that table as data=, or leave them out.")
    cells, replicate, blocks = selection.cells, int(selection.counts.sum()), given.blocks
    if given.data is None:
        replicates = len(given.confound) if isinstance(given.confound, list | tuple) else 1
        n_runs = replicate * max(replicates, 1) + given.center_points
    else:
        n_runs = whole_number("As a number of runs, data", given.data)
    replicates, spare = divmod(n_runs - given.center_points, replicate)
    if _needs_whole_replicates(given) and (spare or replicates < 1):
        centre = f" and {counted(given.center_points, 'centre point')}" * bool(given.center_points)
        raise Miscounted(
            f"data={n_runs} counts all the runs, and is not made of whole replicates of {replicate} runs{centre}. "
            "Change it."
        )
    if given.confound is not None and blocks is None:
        if is_automatic(given.confound, cells):
            raise FacrerandError(f"confound={given.confound!r} needs blocks=, the number of blocks.")
        blocks = replicates * read_confounding(given.confound, cells).blocks_in_replicate
    if _lacks_replicates(given):
        raise Miscounted(
            f"With no data there is one replicate, which cannot fill {blocks} blocks. Give the number of runs as data=."
        )
    plots = given.whole_plots
    if on_plots and plots is None:
        plots = replicates * len(whole_plots.split_cells(cells, on_plots))
    data = run_table(n_runs, blocks, plots)
    taken = [name for name in cells.names if name in data.columns]
    if taken:
        raise FacrerandError(f"The run sheet has its own column {quoted(taken)}. Give the factor another name.")
    block, plot = (name if name in data else None for name in (BLOCK, WHOLE_PLOT))
    return data, Units.read(data, RUN, block, None, plot)


def _shares(given: Declaration, selection: Selection, cells: Cells, units: Units) -> np.ndarray:
    if selection.regular and not given.center_points:
        return cell_shares(given.sizes, cells, len(units), units.noun)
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
