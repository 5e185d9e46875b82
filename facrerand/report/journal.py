"""Models and contrasts side by side, as a journal prints them: a column each, and two or more rows an estimate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import FacrerandError, suggestion
from ..tables import numbers
from ..tables.summary import Table
from .footnotes import ESTIMATES, INTERACTION, Footnotes
from .names import Names
from .prose import sentence_list

OUTCOME = "Outcome"
_SECTIONS = ("", "Moderators", "Covariates")
_SHOWN = {
    "se": "standard errors{errors} are in parentheses",
    "ci": "{level}intervals are in brackets",
    "p": "p-values are in braces",
    "p_adjusted": "adj. marks p-values adjusted for multiplicity",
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
    names: Names
    digits: tuple[int, ...] | None
    notes: tuple[str, ...] | None
    keep: tuple[str, ...] | None
    title: str | None


class Part(NamedTuple):
    """A printed table. Its `frame` is for programs, which find rows and columns by their names."""

    table: Table
    notes: list[str]
    frame: pd.DataFrame


def journal_table(columns: Mapping[str, Column], style: Style) -> Part:
    labels, names = {section: _labels(columns, section) for section in _SECTIONS}, style.names
    require_known([label for own in labels.values() for label in own], style)
    decimals = style.digits or [numbers.decimals_for_error(each.tables[""]["std_error"]) for each in columns.values()]
    plain = {label: name for column in columns.values() for label, name in column.names.items() if label not in names}
    rows: list[list[str]] = []
    sections, keys = {}, {}
    for section, in_section in labels.items():
        shown = kept(in_section, style.keep)
        if shown and rows:
            sections[len(rows)] = section
        for label in shown:
            cells = [
                _entries(column.tables.get(section), label, own, style)
                for column, own in zip(columns.values(), decimals)
            ]
            lines = [list(line) for line in zip(*cells) if any(line)] or [[""] * len(cells)]
            name = names.in_text(plain[label]) if label in plain else names.term(label)
            keys[name] = name if label in plain else names.term(label, ("[", "]"))
            rows += [["" if number else name, *line] for number, line in enumerate(lines)]
    sections[len(rows)] = ""
    headings = [names(name) for name in columns]
    for name in dict.fromkeys(name for column in columns.values() for name in column.facts):
        entries = [_fact(name, each.facts.get(name, ""), own, style) for each, own in zip(columns.values(), decimals)]
        if entries != headings:  # Columns that are named by their outcomes need no row to say so.
            rows.append([names(names.in_text(name)), *entries])
    frame = pd.DataFrame([row[1:] for row in rows], index=[row[0] for row in rows], columns=headings, dtype=object)
    printed = frame.set_axis(["Estimate"], axis=1) if headings == ["(1)"] else frame
    notes = _notes(dict(zip(headings, columns.values())), style)
    return Part(
        Table("", printed, sections=sections, named_columns=True), notes, frame.rename(index=keys).rename_axis("term")
    )


def _fact(name: str, value: str | float, decimals: int | None, style: Style) -> str:
    if isinstance(value, str):
        return style.names.term(value) if name == OUTCOME else value
    if style.digits is None and decimals is not None and 0 < abs(value) < 10.0 ** (2 - decimals):
        decimals = numbers.decimals_for_error([value])  # A small risk beside its ratios would print as zero.
    return numbers.number(value, decimals)


def _labels(columns: Mapping[str, Column], section: str) -> list[str]:
    tables = (column.tables[section] for column in columns.values() if section in column.tables)
    return list(dict.fromkeys(str(label) for table in tables for label in table.index))


def _term(label: str) -> str:
    return re.sub(r"\[[^\]]*\]", "", label)


def kept(labels: list[str], keep: Sequence[str] | None) -> list[str]:
    """In the order asked for. A term's name keeps all its rows."""
    if keep is None:
        return labels
    return list(dict.fromkeys(label for name in keep for label in labels if name in (label, _term(label))))


def require_known(labels: list[str], style: Style) -> None:
    for name in style.keep or ():
        if not kept(labels, [name]):
            raise FacrerandError(f"keep has {name!r}, which is no row of the table. {suggestion(name, labels)}")


def _entries(table: pd.DataFrame | None, label: str, decimals: int | None, style: Style) -> list[str]:
    if table is None or label not in table.index or np.isnan(table.at[label, "estimate"]):
        return [""] * (1 + len(style.show) + ("se" not in style.show))
    row, tested = table.loc[label], "p_value" in table
    if style.digits is None and decimals is not None and 0 < row["std_error"] < 3 * 10.0**-decimals:
        decimals = numbers.decimals_for_error([row["std_error"]])  # A covariate in large units would print as zeros.
    lines = {"se": f"({numbers.number(row['std_error'], decimals)})" * pd.notna(row["std_error"])}
    stars = ""
    if tested:
        stars = stars_for(row["p_value"], style)
        low, high = (numbers.number(row[end], decimals) for end in ("conf_low", "conf_high"))
        plain, adjusted = (numbers.p_value(row.get(name, np.nan), 3) for name in ("p_value", "p_adjusted"))
        lines |= {"ci": f"[{low}, {high}]", "p": f"{{{plain}}}", "p_adjusted": f"adj. {adjusted}"}
    # What has no test has no interval or p-value either, so its standard error always stands.
    fallback = ["" if tested else lines["se"]] * ("se" not in style.show)
    return [numbers.number(row["estimate"], decimals) + stars, *(lines.get(each, "") for each in style.show), *fallback]


def stars_for(p_value: float, style: Style) -> str:
    return "*" * sum(p_value <= level for level in style.stars)


def key_to_stars(style: Style) -> str:
    return ", ".join(f"{'*' * count} p ≤ {level:g}" for count, level in enumerate(style.stars, 1))


def sentence(clauses: Sequence[str], names: Names) -> str:
    text = "; ".join(clauses)
    return names.in_text(f"{text[:1].upper()}{text[1:]}.") if text else ""


def _notes(columns: Mapping[str, Column], style: Style) -> list[str]:
    """Three sentences: what the estimates are, what stands under them, and which test is behind them."""
    own = {name: column.footnotes for name, column in columns.items()}
    untested = any(len(table) for column in columns.values() for section, table in column.tables.items() if section)
    errors, level = (
        _by_column({name: getattr(each, part) for name, each in own.items()}) for part in ("errors", "level")
    )
    shown = dict.fromkeys([*style.show, *["se"] * (untested and style.keep is None)])
    layout = [_SHOWN[each].format(errors=f" ({errors})" * bool(errors), level=f"{level} ".lstrip()) for each in shown]
    test, parts = _by_column({name: each.test for name, each in own.items()}), []
    parts += ["intervals"] * ("ci" in shown) + ["p-values"] * bool(style.stars or {"p", "p_adjusted"} & set(shown))
    tests = [f"{' and '.join(parts)} are from {test}"] * bool(parts and test) + [key_to_stars(style)] * bool(
        style.stars
    )
    meaning = _where_they_hold({name: each.meaning for name, each in own.items()})
    return [sentence(each, style.names) for each in (meaning, layout, tests) if each]


def _where_they_hold(clauses: Mapping[str, Sequence[str]]) -> list[str]:
    """Each clause once, with the names of its columns unless it holds for all."""
    owners: dict[str, list[str]] = {}
    places = sorted(((place, name) for name, own in clauses.items() for place in range(len(own))), key=itemgetter(0))
    every = dict.fromkeys(clauses[name][place] for place, name in places)
    for place, name in places:
        text = clauses[name][place]
        for lead in filter(text.startswith, (ESTIMATES, INTERACTION)):
            text = lead + " or ".join(each.removeprefix(lead) for each in every if each.startswith(lead))
        owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(clauses) else f"in {sentence_list(names)}, {text}" for text, names in owners.items()
    ]


def _by_column(phrases: Mapping[str, str]) -> str:
    owners: dict[str, list[str]] = {}
    for name, phrase in phrases.items():
        owners.setdefault(phrase, []).append(name)
    if len(owners) == 1:
        return next(iter(owners))
    # Tests that differ only in their checks share the words that they begin with.
    first, *others = {phrase.partition(", or ")[0] for phrase in owners}
    if not others:
        endings = {phrase.partition(", or ")[2]: names for phrase, names in owners.items()}
        return first + "".join(f", or in {sentence_list(names)} from {end}" for end, names in endings.items() if end)
    return "; ".join(f"{phrase} in {sentence_list(names)}" for phrase, names in owners.items() if phrase)
