"""The public face of a table for a journal: check the arguments, then hand over."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..arguments import decimal_places, number_in, one_of
from ..errors import FacrerandError
from ..formulas.from_r import explaining_arguments
from ..report.findings import Findings
from ..report.footnotes import Footnotes, footnotes_for_effects
from ..report.journal import OUTCOME, Column, Part, Style, journal_table
from ..report.names import Names
from ..report.other_tables import kind_of, other_table
from ..report.scales import in_own_units, measure, outcome_on
from ..report.studies import counts_analysed
from ..report.take_up import EFFECTS, OF_TAKE_UP, take_up_facts
from ..tables import numbers
from ..tables.summary import Summary
from .outcomes import Outcomes
from .results import FACTS, FOOTNOTES, HAS_ITS_SCALE, NAMES, TITLE, Results, findings_of

_TITLE = "Factorial effects"
_STARS = (0.05, 0.01, 0.001)
_NEEDED = {"estimate", "std_error", "p_value", "conf_low", "conf_high"}


@explaining_arguments
def compare(
    results: Results | pd.DataFrame | Sequence[Results | pd.DataFrame] | Mapping[str, Results | pd.DataFrame],
    *more: Results | pd.DataFrame,
    stars: bool | Sequence[float] = False,
    show: str | Sequence[str] = "se",
    labels: Mapping[str, str] | None = None,
    digits: int | Sequence[int] | None = None,
    keep: str | Sequence[str] | None = None,
    title: str = _TITLE,
    notes: str | Sequence[str] | None = None,
    scale: str | Sequence[str] | None = None,
) -> Summary:
    """A table for a paper: models side by side, or an ANOVA, means, bounds or variance components.

    Parameters
    ----------
    results
        One `Results` or table of contrasts, a list of them, or a mapping that names the columns. A table from
        `anova`, `means`, `bounds` or `variance_components` is set by itself, in the order given.
    stars
        Mark effects whose p-values are at most 0.05, 0.01 and 0.001, or your own levels, such as
        ``[0.1, 0.05, 0.01]``. Covariates never get stars.
    show
        What stands under each estimate: ``"se"``, ``"ci"``, ``"p"``, ``"p_adjusted"``, or a list of them.
    labels
        Names to print for variables, levels, outcomes or whole rows.
    digits
        Decimal places, for all columns or as a list. By default each column shows two or three digits of its errors.
    keep
        The rows to print, in order. A term's name keeps all its levels.
    notes
        Your own notes, in place of those that explain the table. An empty list gives none.
    scale
        As in `Results.tidy`. A list, such as ``["difference", "ratio"]``, gives each model a column on each scale.
    """
    named = _named([results, *more] if more else results)
    others = {name: each for name, each in named.items() if kind_of(each)}
    if others and scale is not None and len(others) == len(named):
        raise FacrerandError("That table has its scale already. Leave scale= out, or give it where the table is made.")
    models = {name: each for name, each in named.items() if name not in others}
    columns = _columns(
        models, _listed(scale) or [None], results if isinstance(results, Outcomes) and not more else None
    )
    levels = _listed(stars) if pd.api.types.is_list_like(stars) else _STARS * bool(stars)
    style = Style(
        stars=tuple(sorted((number_in("A level in stars", level, 0, 1) for level in levels), reverse=True)),
        show=tuple(dict.fromkeys(one_of("show", each, ("se", "ci", "p", "p_adjusted")) for each in _listed(show))),
        names=Names(labels),
        digits=None if digits is None else _digits(digits, len(columns) or 1),
        notes=None if notes is None else tuple(map(str, _listed(notes))),
        keep=None if keep is None else tuple(map(str, _listed(keep))),
        title=None if title in (None, _TITLE) else str(title),
    )
    usual_title, parts = _usual_title(models), []
    for name, each in named.items():
        if name in others:
            own_style = replace(style, keep=None) if columns else style
            part = other_table(each, _footnotes(each), each.attrs.get(FACTS, {}).get(OUTCOME, ""), own_style)
            parts.append(_titled(part, style.names(name)) if isinstance(results, Mapping) else part)
        elif name == next(iter(models)):  # The models stand side by side, in the place of the first.
            parts.append(_titled(journal_table(columns, style), usual_title if parts else ""))
    return _together(parts, style, usual_title)


def _titled(part: Part, title: str) -> Part:
    return part._replace(table=replace(part.table, title=title))


def _usual_title(models: Mapping[str, Any]) -> str:
    def title(table: pd.DataFrame) -> str:
        return table.attrs.get(TITLE, "Contrasts" if table.index.name == "contrast" else _TITLE)

    titles = {title(each) if isinstance(each, pd.DataFrame) else _TITLE for each in models.values()}
    return titles.pop() if len(titles) == 1 else _TITLE


def _together(parts: Sequence[Part], style: Style, usual_title: str) -> Summary:
    first, *others = (part.table for part in parts)
    title = style.title if style.title is not None else first.title or usual_title
    if style.title is None or not others:
        first = replace(first, title="")
    notes = dict.fromkeys(note for part in parts for note in part.notes if note) if style.notes is None else style.notes
    return Summary(title, [], [first, *others], list(notes), frame=parts[0].frame)


def _footnotes(table: pd.DataFrame) -> Footnotes:
    """A table that was pickled by release 0.2.0 has other notes, which are left out."""
    stored = table.attrs.get(FOOTNOTES, {})
    return Footnotes(**stored) if set(stored) <= set(Footnotes._fields) else Footnotes(level=stored.get("level", ""))


def _columns(named: Mapping[str, Any], scales: Sequence[str | None], together: Outcomes | None) -> dict[str, Column]:
    columns = {}
    for (name, each), scale in itertools.product(named.items(), scales):
        column = _column(each, scale)
        if together is not None:  # P-values are adjusted across the outcomes, as its own summary has them.
            column = replace(column, tables={**column.tables, "": together.tidy(scale).loc[name]})
        if len(scales) > 1:
            column = replace(column, facts={key: value for key, value in column.facts.items() if key != EFFECTS})
            what = measure(findings_of(each).model, findings_of(each, scale).scale) or "difference"
            name = what.capitalize() if len(named) == 1 else f"{name}: {what}"
        columns[name] = column
    if any(each.facts.get(EFFECTS) == OF_TAKE_UP for each in columns.values()):
        assigned = {EFFECTS: "Intention to treat"}
        return {name: replace(each, facts={**assigned, **each.facts}) for name, each in columns.items()}
    return columns


def _digits(given: Any, n_columns: int) -> tuple[int, ...]:
    digits = list(given) if pd.api.types.is_list_like(given) else [given] * n_columns
    if len(digits) != n_columns:
        raise FacrerandError(f"digits must be one number, or one for each of the {n_columns} columns; got {given!r}.")
    return tuple(map(decimal_places, digits))


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _named(results: Any) -> dict[str, Any]:
    if isinstance(results, Mapping):
        named = dict(results)
    else:
        given = results if isinstance(results, list | tuple) else [results]
        flat = [each for item in given for each in (item.values() if isinstance(item, Outcomes) else [item])]
        counter = itertools.count(1)  # Only what stands side by side is numbered.
        named = {f"table {place}" if kind_of(each) else f"({next(counter)})": each for place, each in enumerate(flat)}
    if not named or not all(
        isinstance(each, Results) or _is_tested_table(each) or kind_of(each) for each in named.values()
    ):
        raise FacrerandError(
            "compare takes a list of Results, or a mapping from names to Results, as fit() returns them. "
            "It also takes the tables from contrast(), moderators(), anova(), means(), bounds() and "
            "variance_components(), with all their columns."
        )
    return named


def _is_tested_table(table: Any) -> bool:
    return (
        isinstance(table, pd.DataFrame)
        and set(table.columns) >= _NEEDED
        and table.index.is_unique
        and table.index.nlevels == 1
    )


def _column(results: Results | pd.DataFrame, scale: str | None) -> Column:
    if isinstance(results, pd.DataFrame):
        if scale is not None:
            raise FacrerandError(HAS_ITS_SCALE)
        facts, names = (results.attrs.get(each, {}) for each in (FACTS, NAMES))
        return Column({"": results.rename(index=str)}, _footnotes(results), facts, names)
    findings = findings_of(results, scale)
    tables = {"": findings.effects, "Moderators": findings.moderators, "Covariates": findings.covariates}
    return Column(tables, footnotes_for_effects(findings), _facts(findings))


def _facts(findings: Findings) -> dict[str, str | float]:
    model = findings.model
    what, control = measure(model, findings.scale), model.control_mean
    stage = findings.first_stage
    return {
        OUTCOME: outcome_on(model, findings.scale),
        **({EFFECTS: what.capitalize()} if what else {}),
        **({} if control is None else {"Control mean": in_own_units(model, findings.scale, control)}),
        **take_up_facts(stage),
        **counts_analysed(model),
        **(
            {}
            if model.study.distribution or stage is not None
            else {"R-squared": numbers.number(findings.r_squared, 3)}
        ),
    }
