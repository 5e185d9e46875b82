"""What `analyze` prints: the summary, and the further tables that were asked for."""

import argparse
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..analysis.groups_only import GroupsOnly
from ..analysis.outcomes import Outcomes
from ..analysis.results import Results, findings_of
from ..errors import FacrerandError
from ..model.transformations import transformation_of
from ..tables import numbers
from ..tables.summary import Summary, Table, with_tables


def report_of(results: Any, options: argparse.Namespace, alone: bool) -> Summary:
    """With `alone`, the report's frame is the one table that the user wants."""
    for flag, needs in (("kind", "contrast"), ("value", "contrast"), ("by", "anova" if options.anova else "contrast")):
        if getattr(options, flag) is not None and not getattr(options, needs):
            raise FacrerandError(f"--{flag} is for a table of contrasts. Name its factor with --contrast.")
    if isinstance(results, GroupsOnly):
        if options.scale or options.means or options.contrast or options.attrition or options.bounds:
            raise FacrerandError(
                "A model with no factor has no scales, means, contrasts or bounds. Leave those flags out."
            )
        return results.summary()
    by_outcome = dict(results) if isinstance(results, Outcomes) else {"": results}
    further = {
        title + f", for {name}" * bool(name): table
        for name, each in by_outcome.items()
        for title, table in _further(each, options)
    }
    if alone and len(further) > 1:
        raise FacrerandError("A CSV file holds one table. Ask for one at a time, or use another --format.")
    if alone and further:
        return Summary("", [], [], [], frame=next(iter(further.values())))
    return with_tables(
        results.summary(_of_effects(options)), [Table(title, _as_text(each)) for title, each in further.items()]
    )


def _of_effects(options: argparse.Namespace) -> str | None:
    return None if options.scale == "response" else options.scale


def _further(results: Results, options: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    if options.anova:
        table = results.anova(options.by)
        on_link = ", on the link's scale" * (findings_of(results).model.study.distribution is not None)
        yield f"Analysis of variance{on_link} ({table.columns.name})", table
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


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    labels = [", ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in table.index]
    shown = table.set_axis(pd.Index(labels, name=", ".join(map(str, table.index.names))))
    return shown.assign(**{name: shown[name].map(numbers.p_value) for name in shown if name.startswith("p_")})
