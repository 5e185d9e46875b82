"""The baseline table of a paper: each arm's size, and its covariates' means and standard deviations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..allotment.adoption import design_rows
from ..allotment.plan import Plan
from ..arguments import decimal_places
from ..columns.values import as_variable
from ..errors import FacrerandError
from ..formulas.parse import parse_one_sided
from ..inference.balance_test import balance_test
from ..tables import numbers
from ..tables.summary import Summary, Table
from ..treatments.cells import Cells
from .arms import arm_name, is_a_switch
from .names import Names
from .waves import MOST_WAVES_LISTED, wave_sizes

_LARGEST_DIFFERENCE = "Largest std. difference"
_JOINT = "Joint test"
_MOST_ARMS, _MOST_IN_A_NAME = 64, 3
_SPREAD_OF_A_SHARE = 0.5
_MEANS = (
    "Entries are means (standard deviations) or proportions. The standardized difference is the largest gap between "
    "two arms, in standard deviations."
)


class _Variable(NamedTuple):
    """The first of two categories `is_implied` by the second, and is not printed."""

    values: pd.Series
    is_share: bool
    is_implied: bool = False


def baseline_table(
    plan: Plan,
    unit_cells: np.ndarray,
    covariates: str | None,
    data: pd.DataFrame | None,
    labels: Mapping[str, str] | None,
    digits: int | None,
    test: bool,
) -> Summary:
    names, digits = Names(labels), None if digits is None else decimal_places(digits)
    cells, row_cells = plan.cells, unit_cells[plan.units.of_row]
    table_of_units = plan.data if data is None else _with_columns_of(data, plan)
    if len(cells) > _MOST_ARMS:
        # balance() shows only what the design balances.
        fix = "Use balance() instead." if plan.tiers and covariates is None else "Summarize to_frame() by factor."
        raise FacrerandError(f"A column for each of {len(cells):,} arms would be unreadable. {fix}")
    arms = [_arm(cells, cell, names) for cell in range(len(cells))]
    variables = _variables(table_of_units, list(plan.columns) if covariates is None else [covariates], names)
    counts = _counts(plan, unit_cells)
    rows = [[name, *(f"{count:,}" for count in each), ""] for name, each in counts.items()]
    exact = {(name, "n"): [*each, np.nan] for name, each in counts.items()}
    for name, (values, is_share, is_implied) in variables.items():
        by_arm = values.groupby(row_cells)
        means, sds = (each.reindex(range(len(arms))) for each in (by_arm.mean(), by_arm.std()))
        difference = (means.max() - means.min()) / values.std() if values.std() else 0.0
        decimals = (
            numbers.decimals_for_error([_SPREAD_OF_A_SHARE if is_share else values.std()]) if digits is None else digits
        )
        if not is_implied:
            rows.append([name, *(numbers.number(mean, decimals) for mean in means), numbers.number(difference, 2)])
        exact[name, "mean"] = [*means, difference]
        if not is_share:
            rows.append(["", *("" if np.isnan(sd) else f"({numbers.number(sd, decimals)})" for sd in sds), ""])
            exact[name, "sd"] = [*sds, np.nan]
    frame = pd.DataFrame(exact, index=[*arms, _LARGEST_DIFFERENCE]).T.rename_axis(["variable", "statistic"])
    has_gaps = any(each.values.isna().any() for each in variables.values())
    notes = [_MEANS + " Units that lack a value are left out of its entries." * has_gaps] * bool(variables)
    if all(map(is_a_switch, cells.factors)) and 1 < len(cells.factors) <= _MOST_IN_A_NAME and not cells.at_centre.any():
        arms = [names.in_text(arm_name(cells.factors, codes)) for codes in cells.codes]
    else:
        notes.insert(0, f"An arm is named by its levels of {', '.join(map(names, cells.names))}.")
    notes += [f"Enrolment was in {wave_sizes(plan)}."] * plan.is_replayed
    shown = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], [*arms, _LARGEST_DIFFERENCE])
    sections = {len(counts): ""}
    if test:
        p_values, note = _balance_test(plan, unit_cells, variables)
        sections[len(shown)] = ""
        shown.loc[_JOINT], frame.loc[(_JOINT, "mean"), :] = "", np.nan
        # The rows of counts come first, and one may share its name with a variable.
        shown["p"] = [""] * len(counts) + [
            numbers.p_value(p_values.get(name, np.nan), 3) for name in shown.index[len(counts) :]
        ]
        frame["p"] = [p_values[name] if statistic == "mean" else np.nan for name, statistic in frame.index]
        notes.append(note)
    table = Table("", shown if variables else shown[arms], sections=sections, named_columns=True)
    return Summary("Baseline characteristics by arm", [], [table], notes, frame=frame)


def _with_columns_of(data: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Units that `data` lacks have gaps in its columns."""
    own = plan.data.reset_index(drop=True)
    return own.join(data.set_axis(design_rows(plan, data)).drop(columns=own.columns, errors="ignore"))


def _counts(plan: Plan, unit_cells: np.ndarray) -> dict[str, np.ndarray]:
    row_cells, n_arms = unit_cells[plan.units.of_row], len(plan.cells)
    counts = {"Units": np.bincount(row_cells, minlength=n_arms)}
    if plan.units.cluster_column is not None:
        counts["Clusters"] = np.bincount(unit_cells, minlength=n_arms)
    if plan.is_replayed and 1 < len(plan.waves) <= MOST_WAVES_LISTED:
        by_wave = np.split(row_cells, np.cumsum([wave.n_rows for wave in plan.waves])[:-1])
        counts |= {f"Units in wave {n}": np.bincount(own, minlength=n_arms) for n, own in enumerate(by_wave, 1)}
    return counts


def _balance_test(
    plan: Plan, unit_cells: np.ndarray, variables: Mapping[str, _Variable]
) -> tuple[dict[str, float], str]:
    if not variables:
        raise FacrerandError(
            "This design balances no covariates, so name those to test, as in table('~ age', test=True)."
        )
    values = np.column_stack([each.values for each in variables.values()])
    p_values, n_draws = balance_test(values, plan.units.of_row, plan.problem, unit_cells)
    possible = "meet the balance criterion" if plan.tiers and not plan.grows else "the design could have made"
    note = f"P-values are from randomization tests of equal means, on {n_draws:,} assignments that {possible}."
    note += " Those are all well balanced, so even a tiny gap can have a small p-value." * bool(plan.tiers)
    return dict(zip([*variables, _JOINT], p_values)), note


def _arm(cells: Cells, cell: int, names: Names) -> str:
    """Levels with names speak for themselves, and keep the headings short, unless factors share them."""
    every = [level for factor in cells.factors for level in factor.levels]
    shared = len(set(every)) < len(every)
    levels = [(factor, str(factor.settings[code])) for factor, code in zip(cells.factors, cells.codes[cell])]
    return ", ".join(
        f"{names(factor.name)}=" * (shared or factor.is_numeric) + names(level) for factor, level in levels
    )


def _variables(data: pd.DataFrame, formulas: list[str], names: Names) -> dict[str, _Variable]:
    """Each variable as it was measured, with nothing transformed or filled in."""
    try:
        spellings = [parse_one_sided(text, list(data.columns), "covariates").spelling for text in formulas]
    except FacrerandError as error:
        raise FacrerandError(f"{error} For columns that the design lacks, pass their table as data=.") from None
    marked = {name for spelling in spellings for name in spelling.marked_as_categories}
    found: dict[str, _Variable] = {}
    for name in dict.fromkeys(name for spelling in spellings for name in spelling.variables):
        values = as_variable(data[name], labels_allowed=name in marked).reset_index(drop=True)
        shown = names(name)
        if values.dtype.kind == "f" and name not in marked:
            unit = " (days after the first)" * (data[name].dtype.kind in "mM")
            found[shown + unit] = _Variable(values, set(values.dropna()) <= {0, 1})
        else:
            levels = values.dropna().sort_values().unique()
            for number, level in enumerate(levels):
                label = f"{level:g}" if isinstance(level, float) else level
                shares = (values == level).astype(float).where(values.notna())
                found[f"{shown}: {names(label)}"] = _Variable(shares, True, len(levels) == 2 and not number)
        if values.isna().any():
            found[f"{shown}: missing"] = _Variable(values.isna().astype(float), True)
    return found
