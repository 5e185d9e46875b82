"""What the figures of results call the outcome and the effects, and the notes that say how to read their signs."""

from collections.abc import Collection

from ..errors import listing
from ..report.comparisons import comparison, comparison_note
from ..report.findings import Findings
from ..report.scales import outcome_on
from ..units.strata import SUBPLOTS, WITHIN
from .text import literal


def outcome_name(findings: Findings) -> str:
    return literal(outcome_on(findings.model, findings.scale))


def percent(findings: Findings) -> str:
    return f"{100 * (1 - findings.settings.alpha):g}%"


def verdict(findings: Findings, significant: bool) -> str:
    sides = "" if findings.settings.alternative == "two-sided" else "one-sided "
    return f"{sides}p {'≤' if significant else '>'} {findings.settings.alpha:g}"


def named_effects(findings: Findings) -> dict[str, str]:
    """Each effect's label, with the levels that it compares."""
    model, names = findings.model, {}
    for column in model.columns[: model.n_effects]:
        phrase = "corners vs centre" if column.centred_factors else comparison(model, column)
        names[column.label] = f"{column.label} ({phrase})" if phrase else column.label
    return names


def sign_notes(findings: Findings, named: Collection[str], shown: Collection[str]) -> list[str]:
    """How the outcome is coded; and the comparisons, unless the `named` effects give all that the `shown` need."""
    model = findings.model
    given = {name for each in model.columns if each.label in named and comparison(model, each) for name in each.effect}
    needed = {name for each in model.columns if each.label in shown for name in each.effect}
    unsaid = any(model.study.cells.factor(name).levels != (-1, 1) for name in needed - given)
    return [*model.outcome.notes, *(comparison_note(model, findings.scale) if unsaid else [])]


def stratum_notes(findings: Findings) -> list[str]:
    return [
        f"Judged against the noise among {name}: {listing(effects, 7)}."
        for name, _, effects in findings.by_stratum
        if name not in ("", SUBPLOTS, WITHIN) and len(findings.by_stratum) > 1
    ]


def curvature_notes(findings: Findings) -> list[str]:
    return ["Curvature is not a factorial effect, and is left out."] * bool(findings.model.study.cells.at_centre.any())
