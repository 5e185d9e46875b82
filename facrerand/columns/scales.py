"""Value labels, the words that Stata and SPSS attach to a column's codes.

A column whose every value has a label becomes categories, and its codes travel in the table's `attrs`, so
that a scale can still be an outcome. Any other column keeps its numbers. Surveys hide "Refused" behind
codes such as 99, which would pass for measurements, so those get a warning.
"""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import listing, warn
from .values import column, folded, plain

ValueLabels = Mapping[Any, str]

_ATTRIBUTE = "facrerand_value_labels"
_NO_ANSWER = re.compile(
    r"refus|\bmissing\b|(do ?n.?t|do not|does ?n.?t) know|unknown|no (answer|response)|non.?response|declin.* to|"
    r"not (applicable|asked|answered|stated|reported|ascertained|available)|inapplicable|prefer not|skipped|"
    r"^(dk|na|n/a|iap|dk/na)$|wei(ß|ss) nicht|keine angabe|verweigert|ne sait pas|no sabe|no contesta|não sabe",
    re.IGNORECASE,
)
_CONVENTIONAL_CODE = re.compile(r"-?(9*[6-9]|8{2,}|7{2,}|6{2,})")


@dataclass(frozen=True, eq=False)
class Scale:
    """`codes` has a float for each row of the table. `labels` has those that occur, by rising code."""

    codes: pd.Series
    labels: dict[float, str]


def is_in_code_order(table: pd.DataFrame, name: str) -> bool:
    """Whether the column's categories were put in order by a file's codes, which no one chose for their signs."""
    codes = json.loads(table.attrs.get(_ATTRIBUTE, "{}")).get(name)
    if codes is None or name not in table or not isinstance(table[name].dtype, pd.CategoricalDtype):
        return False
    return list(table[name].cat.categories) == sorted(codes, key=codes.get)


def labelled_scale(table: pd.DataFrame, name: str) -> Scale | None:
    """The codes behind a column of value labels, or None if the column did not come with any.

    Warns if one of the codes seems to stand for no answer, since the caller is about to average them.
    """
    values = column(table, name, "formula")
    scales = json.loads(table.attrs.get(_ATTRIBUTE, "{}"))
    if not scales or values.dtype.kind != "O":
        return None
    present = set(values.dropna().unique())
    # A column that was renamed is known by its labels, if they leave no doubt.
    candidates = [scales[name]] if name in scales else scales.values()
    found = {tuple(sorted((each[label], label) for label in present)) for each in candidates if present <= set(each)}
    if len(found) != 1 or not present:
        return None
    labels = dict(found.pop())
    _warn_of_codes({name: _non_answers(labels, set(labels))})
    codes = values.astype(object).map({label: code for code, label in labels.items()})
    return Scale(codes.astype(float), labels)


def with_labels(table: pd.DataFrame, labels: Mapping[str, ValueLabels], unchecked: Collection[str]) -> pd.DataFrame:
    """The table with each column labelled on its own. Doubtful codes in `unchecked` columns get a warning."""
    categories, scales, doubtful = {}, {}, {}
    for name, given in labels.items():
        values = table[name]
        if values.dtype.kind not in "iufO":
            continue
        present = sorted(plain(value) for value in values.dropna().unique() if value != "")
        own = {code: given[code] for code in present if given.get(code, "").strip()}
        numeric = values.dtype.kind != "O"
        if own and len({folded(label) for label in own.values()}) == len(present):
            categories[name] = pd.Categorical(values.map(own), categories=list(own.values()))
            if numeric:
                scales[name] = {label: code for code, label in own.items()}
        elif numeric and name in unchecked:
            doubtful[name] = _non_answers({plain(code): label for code, label in given.items()}, set(present))
    _warn_of_codes(doubtful)
    table = table.assign(**categories) if categories else table
    if scales:
        # As text, since pandas copies `attrs` at every step and writes them into Parquet files.
        table.attrs[_ATTRIBUTE] = json.dumps(scales)
    return table


def _non_answers(labels: Mapping[float, str], present: set[float]) -> dict[float, str]:
    """The codes that say so, or lie apart from the rest. The labelled ends of a scale do neither."""
    worded = {code for code, label in labels.items() if code in present and _NO_ANSWER.search(label.strip())}
    ordinary = present.difference(labels) or {
        code for code in present - worded if code >= 0 and not (code > 6 and _CONVENTIONAL_CODE.fullmatch(str(code)))
    }
    if not ordinary:
        return {code: labels[code] for code in sorted(worded)}
    low, high = min(ordinary), max(ordinary)
    # A scale may run on in labelled steps past its unlabelled middle.
    while high + 1 in present:
        high += 1
    while low - 1 in present and (low != 0 or -high in present):
        low -= 1

    # Or only its ends are labelled, and no one chose the steps next to the top.
    anchored = any(code <= low and code in (0, 1) for code in labels)
    top = min((code for code in labels if code > high), default=high)
    if anchored and not present <= set(labels) and (top <= 10 or top == 100):
        high = top

    def apart(code: float) -> bool:
        gap = max(low - code, code - high)
        conventional = _CONVENTIONAL_CODE.fullmatch(str(code)) and gap > 1
        negative = code < 0 <= low and -code not in present
        return gap > 0 and code != 0 and bool(conventional or negative or gap > max(high - low, 5))

    return {code: label for code, label in labels.items() if code in worded or (code in present and apart(code))}


def _warn_of_codes(doubtful: Mapping[str, Mapping[float, str]]) -> None:
    marks = {name: list(codes) for name, codes in doubtful.items() if codes}
    if not marks:
        return
    found = (f"{code} ({label!r}) in {name!r}" for name in marks for code, label in doubtful[name].items())
    name, codes = next(iter(marks.items()))
    warn(
        f"Labelled codes are counted as ordinary numbers: {listing(found)}. If they mean missing, read the file with "
        f"read_table(path, na_values={marks!r}), or --na-values {name}={','.join(map(str, codes))}."
    )
