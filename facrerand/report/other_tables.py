"""The tables that have columns of their own, made ready to print: ANOVA, means, bounds and variance components.

Each is known by its columns, so it may have been filtered or reordered since it was made.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from ..tables import numbers
from ..tables.summary import Table
from ..units.strata import WITHIN
from .footnotes import Footnotes
from .journal import Part, Style, kept, key_to_stars, require_known, sentence, stars_for


class Printed(NamedTuple):
    title: str
    columns: dict[str, list[str]]
    notes: list[str]


def _texts(values: pd.Series, decimals: int | None) -> list[str]:
    return [numbers.number(value, decimals) for value in values]


def _intervals(table: pd.DataFrame, notes: Footnotes, decimals: int | None) -> dict[str, list[str]]:
    ends = zip(_texts(table["conf_low"], decimals), _texts(table["conf_high"], decimals))
    return {f"{notes.level} interval".strip().capitalize(): [f"[{low}, {high}]" * bool(low) for low, high in ends]}


def _anova(table: pd.DataFrame, notes: Footnotes, style: Style) -> Printed:
    sizes = {"sum_sq": "Sum of squares", "mean_sq": "Mean square", "deviance": "Deviance"}
    errors = table[table["F"].isna()].get("mean_sq", table["F"][:0])
    # Three digits of the smallest error's mean square are enough to work out each F.
    decimals = numbers.decimals_for_error([errors[errors > 0].min() / 4] if len(errors) else table.get("mean_sq", [1]))
    columns = {"df": _texts(table["df"], 0)}
    if "df_error" in table:
        columns["Error df"] = _texts(table["df_error"], int((table["df_error"] % 1 > 0).any()))
    for name in (name for name in sizes if name in table):
        columns[sizes[name]] = _texts(table[name], style.digits[0] if style.digits else decimals)
    columns["F"] = _texts(table.get("F_scaled", table["F"]).fillna(table["F"]), 2)
    columns["p (F)"] = [numbers.p_value(each, 3) for each in table["p_f_test"]]
    ours = "p (rand.)" if "randomization" in notes.test or not notes.test else "p (robust)"
    columns[ours] = [numbers.p_value(each, 3) + stars_for(each, style) for each in table["p_randomization"]]
    columns = {name: texts for name, texts in columns.items() if any(texts)}
    source = f"the column {ours} is from {notes.test or 'the default test'}"
    tests = list(filter(None, [source, key_to_stars(style)])) * (ours in columns)
    return Printed("Analysis of variance", columns, [sentence(each, style.names) for each in (notes.meaning, tests)])


def _means(table: pd.DataFrame, notes: Footnotes, style: Style) -> Printed:
    decimals = style.digits[0] if style.digits else numbers.decimals_for_error(table["std_error"])
    columns = {"Mean": _texts(table["estimate"], decimals), "Std. error": _texts(table["std_error"], decimals)}
    columns |= {**_intervals(table, notes, decimals), "n": [f"{each:,.0f}" for each in table["n"]]}
    return Printed("Adjusted means", columns, [sentence(notes.meaning, style.names)])


def _bounds(table: pd.DataFrame, notes: Footnotes, style: Style) -> Printed:
    errors = (table["conf_high"] - table["upper"]) / 2
    decimals = style.digits[0] if style.digits else numbers.decimals_for_error(errors)
    columns = {"Lower bound": _texts(table["lower"], decimals), "Upper bound": _texts(table["upper"], decimals)}
    note = (
        "Lee's bounds are for the units that would respond in every arm, and assume that treatment moves everyone's "
        "response the same way. The intervals are for the effects (Imbens and Manski)."
    )
    return Printed("Bounds on the effects", columns | _intervals(table, notes, decimals), [note])


def _components(table: pd.DataFrame, notes: Footnotes, style: Style) -> Printed:
    columns = {}
    for name, heading in (("variance", "Variance"), ("std_dev", "Std. deviation")):
        decimals = style.digits[0] if style.digits else numbers.decimals_for_error(table[name] / 4)
        columns[heading] = _texts(table[name], decimals)
    note = "Variances are estimated by the method of moments."
    note += " A negative estimate is shown as 0." * bool((table["variance"] == 0).any())
    return Printed("Variance components", columns | {"Share (%)": _texts(100 * table["share"], 0)}, [note])


_Kind = Callable[[pd.DataFrame, Footnotes, Style], Printed]
_KINDS: dict[_Kind, set[str]] = {
    _anova: {"df", "F", "p_f_test", "p_randomization"},
    _means: {"estimate", "std_error", "conf_low", "conf_high", "n"},
    _bounds: {"lower", "upper", "conf_low", "conf_high"},
    _components: {"variance", "std_dev", "share"},
}


def kind_of(table: object) -> _Kind | None:
    present = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    return next((kind for kind, needed in _KINDS.items() if needed <= present), None)


def other_table(table: pd.DataFrame, notes: Footnotes, outcome: str, style: Style) -> Part:
    kind, names = kind_of(table), style.names
    assert kind is not None
    if style.keep is not None:
        labels = [str(each) for each in table.index.get_level_values(-1)]
        require_known(labels, style)
        shown = kept(labels, style.keep)
        table = table.iloc[[row for row, label in enumerate(labels) if label in shown]]
    if "stratum" in table:  # The rows' own stratum may have no name, and stands last.
        table = table.sort_values("stratum", key=lambda names: names == "", kind="stable").replace(
            {"stratum": {"": WITHIN}}
        )
    printed = kind(table, notes, style)
    title = printed.title + f": {names.term(outcome)}" * bool(outcome)
    if kind is _means:
        first, *others = table.index.names
        levels = {names(name): list(map(names, table.index.get_level_values(name))) for name in table.index.names}
        index = pd.Index(levels.pop(names(first)), name=names(first))
        frame = pd.DataFrame({**levels, **printed.columns}, index=index)
        words = tuple(range(1, len(others) + 1))
        return Part(Table(title, frame, named_columns=True, word_columns=words), printed.notes, frame)
    groups = _groups(table, style)
    sections = {row: group for row, group in enumerate(groups) if not row or group != groups[row - 1]}
    terms = [str(each) for each in table.index.get_level_values(-1)]
    if "stratum" in table:
        terms = [term.removesuffix(f" ({stratum})") for term, stratum in zip(terms, table["stratum"])]
    frame = pd.DataFrame(printed.columns, index=pd.Index(map(names.term, terms), name=_CORNERS[kind]))
    printed_table = Table(title, frame, sections=sections if any(groups) else {}, named_columns=True)
    # A CSV file has no headings between its rows.
    return Part(printed_table, printed.notes, frame.assign(Group=groups) if any(groups) else frame)


_CORNERS: dict[_Kind, str] = {_anova: "Source", _bounds: "Effect", _components: "Source"}


def _groups(table: pd.DataFrame, style: Style) -> Sequence[str]:
    """The heading that each row stands under: its stratum, or the levels that were held fixed."""
    names = style.names
    if "stratum" in table:
        return [f"Stratum: {names.term(each)}" for each in table["stratum"]]
    held = table.index.names[:-1]
    keys = table.index if held else [()] * len(table)
    return [", ".join(f"{names(name)}: {names(level)}" for name, level in zip(held, key)) for key in keys]
