"""Models and contrasts side by side, as a journal prints them: a column each, and two or more rows an estimate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import FacrerandError, listing, suggestion
from ..tables import numbers
from ..tables.summary import Summary, Table
from .footnotes import Footnotes, for_each_model

_SECTIONS = ("", "Moderators", "Covariates")
# Such as "A[new] - A[old] | B[on]".
_CONTRAST = re.compile(
    r"(?P<factor>[^\[\]]+)\[(?P<later>[^\[\]]*)\] [-/] (?P=factor)\[(?P<earlier>[^\[\]]*)\](?: \| (?P<at>.+))?"
)
_AT = re.compile(r"(?:^|[:,] ?)([^\[\]]+)\[([^\[\]]*)\]")
_SHOWN = {
    "se": "standard errors in parentheses",
    "ci": "{level} intervals in square brackets",
    "p": "p-values in braces",
    "p_adjusted": "p-values adjusted for multiplicity, marked adj.",
}


@dataclass(frozen=True, eq=False)
class Column:
    """`tables` are its estimates by section. Only the first has tests. `facts` go in the rows at the foot.

    `names` are plainer ones for some rows.
    """

    tables: Mapping[str, pd.DataFrame]
    footnotes: Footnotes
    facts: Mapping[str, str | float] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Style:
    """`stars` are the p-values that earn one, two and more stars. `digits` has an entry for each column."""

    stars: tuple[float, ...]
    show: tuple[str, ...]
    labels: Mapping[str, str]
    digits: tuple[int, ...] | None
    notes: tuple[str, ...] | None
    keep: tuple[str, ...] | None
    title: str


def journal_table(columns: Mapping[str, Column], style: Style) -> Summary:
    labels = {section: _labels(columns, section) for section in _SECTIONS}
    _require_known(labels, style)
    decimals = style.digits or _decimals(columns)
    rows: list[list[str]] = []
    plain = {label: name for column in columns.values() for label, name in column.names.items()}
    sections, printed = (
        {},
        {label: _with_labels(name, style.labels) for label, name in plain.items()} | {**style.labels},
    )
    for section, in_section in labels.items():
        kept = _kept(in_section, style.keep)
        if kept and rows:
            sections[len(rows)] = section
        for label in kept:
            cells = [
                _entries(column.tables.get(section), label, own, style)
                for column, own in zip(columns.values(), decimals)
            ]
            lines = [list(line) for line in zip(*cells) if any(line)] or [[""] * len(cells)]
            rows += [
                ["" if number else _renamed(label, printed if label in plain else style.labels), *line]
                for number, line in enumerate(lines)
            ]
    facts = list(dict.fromkeys(name for column in columns.values() for name in column.facts))
    sections[len(rows)] = ""
    names = [style.labels.get(str(name), str(name)) for name in columns]
    for name in facts:
        values = (column.facts.get(name, "") for column in columns.values())
        entries = [
            style.labels.get(each, each) if isinstance(each, str) else numbers.number(each, own)
            for each, own in zip(values, decimals)
        ]
        if entries != names:  # Columns that are named by their outcomes need no row to say so.
            rows.append([_with_labels(name, style.labels), *entries])
    frame = pd.DataFrame([row[1:] for row in rows], index=[row[0] for row in rows], columns=names, dtype=object)
    table = Table("", frame, sections=sections, named_columns=True)
    notes = _notes(dict(zip(names, columns.values())), style) if style.notes is None else style.notes
    return Summary(style.title, [], [table], notes, frame=frame.rename_axis("term"))


def _decimals(columns: Mapping[str, Column]) -> list[int | None]:
    """One number for the whole table, unless its outcomes are on very different scales."""
    errors = [column.tables[""]["std_error"].dropna() for column in columns.values()]
    needed = [numbers.decimals_for(each) for each in errors]
    known = [each for each in needed if each is not None]
    return [max(known)] * len(needed) if known == needed and np.ptp(known) <= 1 else list(needed)


def _labels(columns: Mapping[str, Column], section: str) -> list[str]:
    tables = (column.tables[section] for column in columns.values() if section in column.tables)
    return list(dict.fromkeys(str(label) for table in tables for label in table.index))


def _term(label: str) -> str:
    return re.sub(r"\[[^\]]*\]", "", label)


def _kept(labels: list[str], keep: Sequence[str] | None) -> list[str]:
    """In the order asked for. A term's name keeps all its rows."""
    if keep is None:
        return labels
    return list(dict.fromkeys(label for name in keep for label in labels if name in (label, _term(label))))


def _require_known(labels: Mapping[str, list[str]], style: Style) -> None:
    every = [label for own in labels.values() for label in own]
    for name in style.keep or ():
        if not _kept(every, [name]):
            raise FacrerandError(f"keep has {name!r}, which is no row of the table. {suggestion(name, every)}")


def _renamed(label: str, names: Mapping[str, str]) -> str:
    """A whole label, or else each variable and level in it."""
    if label in names:
        return names[label]
    if found := _CONTRAST.fullmatch(label):
        factor, later, earlier = (names.get(found[part], found[part]) for part in ("factor", "later", "earlier"))
        at = [f"{names.get(name, name)}: {names.get(level, level)}" for name, level in _AT.findall(found["at"] or "")]
        return f"{factor}: {later} vs {earlier}" + f" ({'; '.join(at)})" * bool(at)
    if not names:
        return label
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # Interactions are marked first, since a new name may hold a colon of its own.
    crossed = re.sub(r":(?![^\[]*\])", " × ", label)
    return re.sub(rf"(?<![\w.])(?:{pattern})(?![\w.])", lambda match: names[match[0]], crossed)


def _entries(table: pd.DataFrame | None, label: str, decimals: int | None, style: Style) -> list[str]:
    if table is None or label not in table.index or np.isnan(table.at[label, "estimate"]):
        return [""] * (1 + len(style.show) + ("se" not in style.show))
    row, tested = table.loc[label], "p_value" in table
    if style.digits is None and decimals is not None and 0 < row["std_error"] < 10.0**-decimals:
        decimals = numbers.decimals_for([row["std_error"]])  # A covariate in large units would print as zeros.
    lines = {"se": f"({numbers.number(row['std_error'], decimals)})" * pd.notna(row["std_error"])}
    stars = ""
    if tested:
        stars = "*" * sum(row["p_value"] <= level for level in style.stars)
        low, high = (numbers.number(row[end], decimals) for end in ("conf_low", "conf_high"))
        plain, adjusted = (_p_value(row.get(name, np.nan)) for name in ("p_value", "p_adjusted"))
        lines |= {"ci": f"[{low}, {high}]", "p": f"{{{plain}}}", "p_adjusted": f"adj. {adjusted}"}
    # What has no test has no interval or p-value either, so its standard error always stands.
    fallback = ["" if tested else lines["se"]] * ("se" not in style.show)
    return [numbers.number(row["estimate"], decimals) + stars, *(lines.get(each, "") for each in style.show), *fallback]


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else numbers.number(value, 3)


def _notes(columns: Mapping[str, Column], style: Style) -> list[str]:
    own = {name: column.footnotes for name, column in columns.items()}
    levels = dict.fromkeys(each.level for each in own.values())
    untested = any(len(table) for column in columns.values() for section, table in column.tables.items() if section)
    shown = dict.fromkeys([*style.show, *["se"] * (untested and style.keep is None)])
    layout = listing(_SHOWN[each].format(level=" or ".join(levels)).strip() for each in shown).removesuffix(".")
    notes = for_each_model(
        {name: [_with_labels(text, style.labels) for text in each.meaning] for name, each in own.items()}
    )
    notes += [f"Below each estimate: {layout}."] if layout else []
    notes += for_each_model({name: list(each.errors) for name, each in own.items()}) if "se" in shown else []
    if style.stars or set(style.show) - {"se"}:
        notes += for_each_model({name: list(each.test) for name, each in own.items()})
    if style.stars:
        marks = ", ".join(f"{'*' * count} p ≤ {level:g}" for count, level in enumerate(style.stars, 1))
        notes.append(f"Stars mark that test's p-values, not adjusted for multiplicity: {marks}.")
    return notes + for_each_model({name: [f"Warning: {text}" for text in each.cautions] for name, each in own.items()})


def _with_labels(text: str, names: Mapping[str, str]) -> str:
    """A note's variables and levels stand between the marks that `Footnotes` puts round them."""
    return re.sub("\x02(.*?)\x03", lambda match: names.get(match[1], match[1]), text)
