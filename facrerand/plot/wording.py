"""What the figures of results call the outcome and the effects, and the notes that say how to read their signs."""

from collections.abc import Collection

from ..errors import listing
from ..report.comparisons import comparison, comparison_note
from ..report.findings import Findings
from ..report.names import Names
from ..report.scales import outcome_on
from ..tables import numbers
from ..units.strata import SUBPLOTS, WITHIN
from .text import literal


def outcome_name(findings: Findings, names: Names) -> str:
    return literal(names.term(outcome_on(findings.model, findings.scale)))


def percent(findings: Findings) -> str:
    return numbers.confidence(findings.settings.alpha)


def verdict(findings: Findings, significant: bool) -> str:
    return verdict_at(findings.settings.alpha, findings.settings.alternative != "two-sided", significant)


def verdict_at(alpha: float, is_one_sided: bool, significant: bool) -> str:
    return f"{'one-sided ' * is_one_sided}p {'≤' if significant else '>'} {alpha:g}"


def named_effects(findings: Findings, names: Names) -> dict[str, str]:
    """Each effect's label, with the levels that it compares."""
    model, found = findings.model, {}
    for column in model.columns[: model.n_effects]:
        phrase = "corners vs centre" if column.centred_factors else comparison(model, column, names)
        is_plain = not phrase or (column.label in names and column.label not in model.study.cells.names)
        found[column.label] = names.term(column.label) + f" ({phrase})" * (not is_plain)
    return found


def outcome_notes(findings: Findings, names: Names) -> list[str]:
    outcome = findings.model.outcome
    if outcome.labels is None:
        return list(outcome.notes)
    return [f"The outcome is coded 0 = {names(outcome.labels[0])}, 1 = {names(outcome.labels[1])}.", *outcome.notes[1:]]


def sign_notes(findings: Findings, named: Collection[str], shown: Collection[str], names: Names) -> list[str]:
    """How the outcome is coded; and the comparisons, unless the `named` effects give all that the `shown` need."""
    model = findings.model
    given = {name for each in model.columns if each.label in named and comparison(model, each) for name in each.effect}
    needed = {name for each in model.columns if each.label in shown for name in each.effect}
    unsaid = any(model.study.cells.factor(name).levels != (-1, 1) for name in needed - given)
    return [*outcome_notes(findings, names), *(comparison_note(model, findings.scale, names) if unsaid else [])]


def stratum_notes(findings: Findings, names: Names) -> list[str]:
    return [
        f"Judged against the noise among {names.term(name)}: {listing(map(names.term, effects), 7)}."
        for name, _, effects in findings.by_stratum
        if name not in ("", SUBPLOTS, WITHIN) and len(findings.by_stratum) > 1
    ]


def curvature_notes(findings: Findings) -> list[str]:
    return ["Curvature is not a factorial effect, and is left out."] * bool(findings.model.study.cells.at_centre.any())
