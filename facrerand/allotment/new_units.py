"""The table of a new wave: refuse what the study cannot take, and spell its values as the earlier waves do."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..columns.ids import id_texts
from ..columns.spellings import meant_by
from ..columns.values import PLAIN_NUMBER, as_variable, column, folded, label_key, plain, rows_named
from ..errors import FacrerandError, listing, quoted, warn
from ..files.reader import as_frame
from ..formulas.parse import parse_one_sided
from .assigned import Assigned
from .grouping import require_free_names
from .plan import Plan

_WHOLE_NUMBER = re.compile(r"[0-9]+\.0")
_UNCHANGED = "Nothing was drawn, and the study is as it was."


def new_table(assigned: Assigned, data: Any, **reading: Any) -> pd.DataFrame:
    plan, units = assigned.plan, assigned.plan.units
    labels = [name for name in (units.id_column, *units.group_columns) if name in _first_design(plan).data]
    table = as_frame(data, labels, plan.variables, **reading).copy()
    try:
        if not len(table):
            raise FacrerandError("The new wave has no rows. Give one for each unit.")
        columns = {name: column(table, name, "The new wave") for name in (*labels, *plan.variables)}
        if units.id_column is not None:
            _require_new_ids(assigned, columns[units.id_column])
        require_free_names(plan.cells, table)
        are_labels = {*labels, *_categories(plan)}
        for name, values in columns.items():
            table[name] = (_as_labels_of if name in are_labels else _as_values_of)(plan.data[name], values)
    except FacrerandError as error:
        raise FacrerandError(f"{error} {_UNCHANGED}") from None
    return table


def _first_design(plan: Plan) -> Plan:
    """Waves that are drawn apart may have been given a column of their numbers, which new units need not have."""
    return plan.drawn_apart[0].design if plan.waves and not plan.grows else plan


def _categories(plan: Plan) -> set[str]:
    formulas = (parse_one_sided(text, list(plan.data.columns), "balance") for text in plan.columns)
    return {name for formula in formulas for name in formula.spelling.marked_as_categories}


def _require_new_ids(assigned: Assigned, ids: pd.Series) -> None:
    plan, new = assigned.plan, set(map(_key, id_texts(ids)))
    taken = [(row, text) for row, text in enumerate(plan.units.ids or ()) if _key(text) in new]
    if taken:
        cells = assigned.row_cells
        enrolled = listing(f"{text!r} ({plan.cells.describe(cells[row])})" for row, text in taken)
        raise FacrerandError(f"Already enrolled, with their cells: {ids.name} {enrolled}. Give only new units.")


def _key(text: str) -> str:
    """Files respell whole numbers, so 007 and 7 are one label. But 1.10 is not 1.1."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    return label_key(text) if _WHOLE_NUMBER.fullmatch(text) else folded(text)


def _as_labels_of(earlier: pd.Series, values: pd.Series) -> pd.Series:
    """A file gives labels as text. One that the study has met keeps its spelling, and whole numbers stay numbers."""
    are_numbers, key = earlier.dtype.kind in "iuf", label_key if earlier.dtype.kind == "f" else _key
    labels = [] if earlier.is_unique and len(earlier) > 1_000 else earlier.dropna().unique()
    known = {key(str(each)): each for each in labels} | {str(each): each for each in labels}

    def respelt(value: Any) -> Any:
        if pd.isna(value):
            return value
        for spelling in (str(value), key(str(value))):
            if spelling in known:
                return known[spelling]
        is_whole = isinstance(value, str) and value.isascii() and value.isdigit() and str(int(value)) == value
        if are_numbers and is_whole:
            return int(value)
        return str(plain(value)) if pd.api.types.is_string_dtype(earlier) else value

    return pd.Series([respelt(each) for each in values], index=values.index, name=values.name)


def _as_values_of(earlier: pd.Series, values: pd.Series) -> pd.Series:
    """Numbers, dates or categories, as the earlier waves' are."""
    if earlier.isna().all() or as_variable(values, labels_allowed=True).isna().all():
        return values if earlier.isna().all() else pd.Series(np.nan, index=values.index)
    if earlier.dtype.kind in "mM":
        return _as_moments(earlier, values)
    before, now = (as_variable(each, labels_allowed=True) for each in (earlier, values))
    if before.dtype.kind == "f":
        if values.dtype.kind in "mM" or now.dtype.kind != "f":
            words = [each for each in values.dropna().unique() if not PLAIN_NUMBER.fullmatch(str(each))]
            raise _changed(values, "numbers", words or values.unique())
        return values if values.dtype.kind in "biuf" else now
    has_numbers = any(PLAIN_NUMBER.fullmatch(str(each)) for each in before.cat.categories)
    if now.dtype.kind == "f" and not has_numbers:
        raise _changed(values, f"categories ({quoted(before.cat.categories, 4)})", values.unique())
    return _as_labels_of(earlier, values)


def _as_moments(earlier: pd.Series, values: pd.Series) -> pd.Series:
    try:
        if values.dtype.kind in "biuf":
            raise ValueError
        moments = pd.to_timedelta(values) if earlier.dtype.kind == "m" else pd.to_datetime(values, format="ISO8601")
        return moments.astype(earlier.dtype)
    except (ValueError, TypeError):
        raise _changed(values, f"times such as {earlier.dropna().iloc[0]}", values.unique()) from None


def _changed(values: pd.Series, earlier: str, found: Any) -> FacrerandError:
    return FacrerandError(
        f"Column {values.name!r} held {earlier} in the earlier waves, and the new one has {quoted(found, 3)}. Write it "
        "as before, or leave it empty."
    )


def warn_of_gaps(plan: Plan, table: pd.DataFrame) -> None:
    """A design that refuses gaps cannot be declared anew once it is under way."""
    for name in plan.variables if plan.missing == "raise" else ():
        gaps = as_variable(table[name], labels_allowed=True).isna()
        if gaps.any():
            warn(
                f"The new wave has no {name!r} in {rows_named(table.index, gaps)}. It was assigned all the same, with "
                "the gaps balanced as missing='indicator' does."
            )


def warn_of_slips(plan: Plan, table: pd.DataFrame) -> None:
    for name in dict.fromkeys([*plan.units.group_columns, *plan.variables]):
        known = [each for each in plan.data[name].unique() if isinstance(each, str)]
        for label in (each for each in table[name].unique() if isinstance(each, str) and each not in known):
            if meant := meant_by(label, known):
                warn(
                    f"In column {name!r}, {label!r} is new, and was taken to differ from {meant!r}. The wave stands, "
                    "and the test stays valid. If they are the same, spell it as before in later waves."
                )


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One under the other. Categories stay categories, and the rows keep their labels if those are distinct."""
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    if any(table.columns.has_duplicates for table in tables):
        raise FacrerandError("A wave's table has two columns of one name. Rename or drop one.")
    # An empty column has no type of its own to impose.
    data = pd.concat([table.dropna(axis=1, how="all") for table in tables]).reindex(columns=names)
    for name, kind in tables[0].dtypes.items():
        if isinstance(kind, pd.CategoricalDtype) and data[name].dtype != kind:
            categories = list(dict.fromkeys([*kind.categories, *data[name].dropna().unique()]))
            data[name] = pd.Categorical(data[name].astype(object), categories, ordered=kind.ordered)
    return data if data.index.is_unique else data.reset_index(drop=True)
