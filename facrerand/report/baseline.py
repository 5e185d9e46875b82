"""The baseline table of a paper: each arm's size, and its covariates' means and standard deviations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..allotment.plan import Plan
from ..arguments import decimal_places, printed_names
from ..columns.values import as_variable
from ..errors import FacrerandError
from ..formulas.parse import parse_one_sided
from ..tables import numbers
from ..tables.summary import Summary, Table
from ..treatments.cells import Cells
from .waves import MOST_WAVES_LISTED, wave_sizes

_LARGEST_DIFFERENCE = "Largest std. difference"
_MOST_ARMS = 64


def baseline_table(
    plan: Plan, unit_cells: np.ndarray, covariates: str | None, labels: Mapping[str, str] | None, digits: int | None
) -> Summary:
    names, digits = printed_names(labels), None if digits is None else decimal_places(digits)
    cells, row_cells = plan.cells, unit_cells[plan.units.of_row]
    if len(cells) > _MOST_ARMS:
        # balance() shows only what the design balances.
        fix = "Use balance() instead." if plan.tiers and covariates is None else "Summarize to_frame() by factor."
        raise FacrerandError(f"A column for each of {len(cells):,} arms would be unreadable. {fix}")
    arms = [_arm(cells, cell, names) for cell in range(len(cells))]
    counts = {"Units": np.bincount(row_cells, minlength=len(arms))}
    if plan.units.cluster_column is not None:
        counts["Clusters"] = np.bincount(unit_cells, minlength=len(arms))
    if plan.is_replayed and 1 < len(plan.waves) <= MOST_WAVES_LISTED:
        by_wave = np.split(row_cells, np.cumsum([wave.n_rows for wave in plan.waves])[:-1])
        counts |= {f"Units in wave {n}": np.bincount(own, minlength=len(arms)) for n, own in enumerate(by_wave, 1)}
    rows = [[name, *(f"{count:,}" for count in each), ""] for name, each in counts.items()]
    exact = {(name, "n"): [*each, np.nan] for name, each in counts.items()}
    for name, (values, is_share) in _variables(plan, covariates, names).items():
        by_arm = values.groupby(row_cells)
        means, sds = (each.reindex(range(len(arms))) for each in (by_arm.mean(), by_arm.std()))
        difference = (means.max() - means.min()) / values.std() if values.std() else 0.0
        decimals = _decimals(values.std()) if digits is None else digits
        rows.append([name, *(numbers.number(mean, decimals) for mean in means), numbers.number(difference, 2)])
        exact[name, "mean"] = [*means, difference]
        if not is_share:
            rows.append(["", *("" if np.isnan(sd) else f"({numbers.number(sd, decimals)})" for sd in sds), ""])
            exact[name, "sd"] = [*sds, np.nan]
    columns = [*arms, _LARGEST_DIFFERENCE]
    shown = pd.DataFrame([row[1:] for row in rows], index=[row[0] for row in rows], columns=columns)
    notes = [
        "Means, with standard deviations in parentheses, and proportions for categories. The standardized difference "
        "is the largest gap between two arms' means, over the standard deviation of all units."
    ]
    order = f"An arm is named by its levels of {', '.join(names.get(name, name) for name in cells.names)}."
    if plan.is_replayed:
        order += f" Enrolment was in {wave_sizes(plan)}."
    has_covariates = len(rows) > len(counts)
    frame = pd.DataFrame(exact, index=columns).T.rename_axis(["variable", "statistic"])
    table = Table("", shown if has_covariates else shown[arms], sections={len(counts): ""}, named_columns=True)
    return Summary("Baseline characteristics by arm", [], [table], [order, *notes * has_covariates], frame=frame)


def _arm(cells: Cells, cell: int, names: Mapping[str, str]) -> str:
    """Levels with names speak for themselves, and keep the headings short, unless factors share them."""
    every = [level for factor in cells.factors for level in factor.levels]
    shared = len(set(every)) < len(every)
    levels = [(factor, str(factor.settings[code])) for factor, code in zip(cells.factors, cells.codes[cell])]
    return ", ".join(
        f"{names.get(factor.name, factor.name)}=" * (shared or factor.is_numeric) + names.get(level, level)
        for factor, level in levels
    )


def _decimals(sd: float) -> int | None:
    """Three digits of the standard deviation."""
    if not sd > 0:
        return 2
    decimals = 2 - int(np.floor(np.log10(sd)))
    return None if decimals > 8 else max(decimals, 0)


def _variables(plan: Plan, covariates: str | None, names: Mapping[str, str]) -> dict[str, tuple[pd.Series, bool]]:
    """Each variable as it was measured, with nothing transformed or filled in, and whether it is a 0/1 share."""
    formulas = [covariates] if covariates is not None else list(plan.columns)
    spellings = [parse_one_sided(text, list(plan.data.columns), "covariates").spelling for text in formulas]
    marked = {name for spelling in spellings for name in spelling.marked_as_categories}
    found: dict[str, tuple[pd.Series, bool]] = {}
    for name in dict.fromkeys(name for spelling in spellings for name in spelling.variables):
        values = as_variable(plan.data[name], labels_allowed=name in marked).reset_index(drop=True)
        shown = names.get(name, name)
        if values.dtype.kind == "f" and name not in marked:
            unit = " (days after the first)" * (plan.data[name].dtype.kind in "mM")
            found[shown + unit] = values, set(values.dropna()) <= {0, 1}
        else:
            for level in values.dropna().sort_values().unique():
                label = f"{level:g}" if isinstance(level, float) else level
                found[f"{shown}: {names.get(str(label), label)}"] = (
                    (values == level).astype(float).where(values.notna()),
                    True,
                )
        if values.isna().any():
            found[f"{shown}: missing"] = values.isna().astype(float), True
    return found
