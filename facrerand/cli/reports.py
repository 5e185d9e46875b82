"""What `analyze` prints: the summary or a table for a paper, and the further tables that were asked for."""

import argparse
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

import pandas as pd

from ..analysis.comparison import compare
from ..analysis.groups_only import GroupsOnly
from ..analysis.outcomes import Outcomes
from ..analysis.results import Results, findings_of
from ..errors import FacrerandError
from ..model.transformations import transformation_of
from ..tables.summary import Summary, with_tables


def report_of(results: Any, options: argparse.Namespace, alone: bool) -> Summary:
    """With `alone`, the report's frame is the one table that the user wants."""
    _require_what_flags_need(results, options)
    if isinstance(results, GroupsOnly) and not options.table:
        return results.summary()
    by_outcome = dict(results) if isinstance(results, Outcomes) else {"": results}
    further = {
        title + f", for {name}" * bool(name): table
        for name, each in by_outcome.items()
        for title, table in _further(each, options)
    }
    if alone and len(further) > 1:
        raise FacrerandError("A CSV file holds one table. Ask for one at a time, or use another --format.")
    if options.table:
        return _for_a_paper(results, further, options)
    if alone and further:
        return Summary("", [], [], [], frame=next(iter(further.values())))
    report = results.summary(_of_effects(options))
    for title, table in further.items():
        report = with_tables(report, compare(table, show=["se", "ci", "p", "p_adjusted"], title=title))
    return report


def _for_a_paper(results: Any, further: dict[str, pd.DataFrame], options: argparse.Namespace) -> Summary:
    """The tables that were asked for, or else that of the effects."""
    as_printed = partial(compare, labels=dict(options.label), stars=options.stars, show=options.show or "se")
    if further:
        return reduce(with_tables, map(as_printed, further.values()))
    if isinstance(results, GroupsOnly):
        return as_printed(results.variance_components())
    return as_printed(results, scale=_of_effects(options))


def _require_what_flags_need(results: Any, options: argparse.Namespace) -> None:
    for flag, needs in (("kind", "contrast"), ("value", "contrast"), ("by", "anova" if options.anova else "contrast")):
        if getattr(options, flag) is not None and not getattr(options, needs):
            raise FacrerandError(f"--{flag} is for a table of contrasts. Name its factor with --contrast.")
    for flag in ("label", "stars", "show"):
        if getattr(options, flag) and not options.table:
            raise FacrerandError(f"--{flag} is for a table for a paper. Add --table.")
    needs_a_factor = options.scale or options.means or options.contrast or options.attrition or options.bounds
    if isinstance(results, GroupsOnly) and (needs_a_factor or options.by):
        raise FacrerandError("A model with no factor has no scales, means, contrasts or bounds. Leave those flags out.")


def _of_effects(options: argparse.Namespace) -> str | None:
    return None if options.scale == "response" else options.scale


def _further(results: Results, options: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    if options.anova:
        has_link = isinstance(results, Results) and findings_of(results).model.study.distribution is not None
        table = results.anova(options.by) if options.by else results.anova()
        yield "Analysis of variance" + ", on the link's scale" * has_link, table
    if options.variance_components:
        yield "Variance components", results.variance_components()
    if options.attrition:
        yield "Effects on the share with no outcome", results.attrition()
    if options.bounds:
        yield "Lee's bounds", results.bounds()
    for by in options.means:
        # Ratios of a logged outcome are of its geometric means, so those are the ones to show beside them.
        turns_back = options.scale in ("ratio", "response") and transformation_of(findings_of(results).model)
        title = f"Adjusted means by {by}" + ", transformed back" * bool(turns_back)
        yield title, results.means(by, "response" if turns_back or options.scale == "response" else None)
    for of in options.contrast:
        against = "" if options.value is None else f", tested against {options.value:g}"
        table = results.contrast(
            of, options.by, options.kind or "control", scale=_of_effects(options), value=options.value
        )
        yield f"Contrasts of {of}{against}", table
