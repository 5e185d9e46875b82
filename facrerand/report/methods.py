"""The methods paragraph of a fit. Every clause is read off the design and the tests that ran."""

from collections.abc import Collection, Sequence

import pandas as pd

from ..errors import counted
from ..inference.default_test import Test
from ..inference.distributions import BINOMIAL, POISSON
from ..sampling.waves import InWaves
from ..tables import numbers
from ..units.strata import SUBPLOTS, WHOLE_PLOTS
from .cautions import small_cell_caveat
from .comparisons import curve_notes
from .findings import Findings
from .names import Labels, renameable, renameable_term
from .prose import Prose, sentence_list, subjects_of, term_list
from .scales import interaction_note, is_ratio, scale_notes, weight_notes
from .studies import study_prose
from .take_up import received_notes
from .which_test import sides_of

# These stand in a stratum's sentences, until it is known which other strata share them.
_WHERE, _WHICH = "\x07where", "\x07which"
_MOST_NAMED = 6
_ERRORS = {
    "HC2": ("heteroskedasticity-robust (HC2; {})", "MacKinnon"),
    "CR2": ("cluster-robust (CR2; {})", "Bell"),
    "Lenth": ("pseudo standard errors ({}), as no residual degrees of freedom were left", "Lenth"),
}


def methods_paragraph(by_outcome: Sequence[Findings], labels: Labels) -> str:
    prose = study_prose(by_outcome[0].model)
    for findings in by_outcome:
        _model(prose, findings)
    described = [_inference(prose, findings) for findings in by_outcome]
    # Outcomes that were treated alike are described once.
    alike = all(each == described[0] for each in described)
    for findings, sentences in zip(by_outcome, described[:1] if alike else described):
        prose.sentences += [f"For {renameable_term(findings.model.outcome.name)}:"] * (not alike) + sentences
    if any(test.groups and test.fit.regression.repeats_people for each in by_outcome for test in each.tested.tests):
        prose.add(f"Tests of terms with several contrasts do not assume sphericity ({prose.cite('Greenhouse')}).")
    _adjustment(prose, by_outcome)
    prose.sentences += dict.fromkeys(text for each in by_outcome for text in small_cell_caveat(each.model, each.tested))
    return prose.finished("The analysis", labels)


def _inference(paragraph: Prose, findings: Findings) -> list[str]:
    """The sentences on one outcome's errors and tests. Their sources are added to the paragraph's."""

    # A sentence that holds for several strata is said once.
    holds_for: dict[str, list[tuple[str, pd.Index]]] = {}
    for name, test, effects in findings.by_stratum:
        prose = Prose(cited=paragraph.cited)
        _errors(prose, findings, test)
        _test(prose, test, findings.n_draws)
        if test.family.rare is not None:
            prose.add(
                f"As {term_list(effects[test.family.rare[0]])} rested on few events, a score test "
                f"({prose.cite('Miettinen')}) was also made, and the larger p-value is reported."
            )
        for sentence in prose.sentences:
            holds_for.setdefault(sentence, []).append((name, effects[test.by_law] if _WHICH in sentence else effects))
    found = []
    for sentence, strata in holds_for.items():
        labels = [label for _, effects in strata for label in effects]
        which, is_general = _terms(findings, labels), len(labels) == len(findings.effects)
        if _WHERE in sentence and len(strata) == 1 and strata[0][0] in (WHOLE_PLOTS, SUBPLOTS):
            which = f"effects on {strata[0][0]}"
        sentence = sentence.replace(_WHERE, "" if is_general else f" for {which}")
        found.append(sentence.replace(_WHICH, "each effect" if is_general else which))
    return found


def _terms(findings: Findings, effects: Collection[str]) -> str:
    """A term's name stands for its effects, if all of them are among these."""
    columns = findings.model.columns[: findings.model.n_effects]
    partly = {each.term for each in columns if each.label not in effects}
    names = dict.fromkeys(each.label if each.term in partly else each.term for each in columns if each.label in effects)
    return term_list(names) if len(names) <= _MOST_NAMED else f"{len(effects)} of the {len(columns)} effects"


def _model(prose: Prose, findings: Findings) -> None:
    model = findings.model
    covariates = list(dict.fromkeys(model.pieces[code].name for each in model.columns for code in each.part.covariates))
    extras = [
        *["block terms"] * (model.n_blocks > 1),
        *["a term for curvature"] * bool(model.study.cells.at_centre.any()),
    ]
    if covariates:
        crossed = any(each.by_cell is not None and not each.is_effect for each in model.columns)
        extras.append(f"centred covariates ({term_list(covariates)}{', crossed with factors' * crossed})")
    outcome = model.study.formula.spelling.restore(model.code)
    formula = f"{outcome} ~ {model.study.text.partition('~')[2].strip()}".replace("`", "")
    by_stratum = ", each in its own stratum" * (len(model.strata) > 1)
    linear = f"{'two-stage ' * bool(model.study.received)}least squares"
    method = {BINOMIAL: "logistic regression", POISSON: "Poisson regression", None: linear}
    prose.add(
        f"Effects on {renameable_term(model.outcome.name)} were estimated by {method[model.study.distribution]} "
        f"from the model {renameable_term(formula)}{by_stratum}"
        + f", with {sentence_list(extras)}" * bool(extras)
        + "."
    )
    if model.n_missing:
        prose.add(f"The outcome was missing for {model.missing_of_all}, which were left out of the model.")
    if model.study.units.cluster_column and (gone := len(model.study.units) - len(set(model.units))):
        prose.add(f"That left {counted(gone, 'cluster')} with no outcome.")
    prose.sentences += [
        *curve_notes(model, renameable),
        *model.outcome.notes,
        *received_notes(model, renameable),
        *weight_notes(model),
    ]
    if model.study.received:
        prose.add(
            f"The tests are of Anderson and Rubin's kind, and stay valid however few comply ({prose.cite('Imbens')})."
        )
    if model.study.fills:
        prose.add(f"Missing values of {term_list(model.study.fills)} were filled in, and marked by a term.")
    lost = [column.label for column in model.dropped if column.is_effect]
    if lost:
        prose.add(f"The design could not estimate {term_list(lost)}.")
    prose.sentences += scale_notes(model, findings.scale)
    if is_ratio(findings.scale) and any(len(each.effect) > 1 for each in model.columns):
        prose.add(interaction_note(findings.scale))


def _errors(prose: Prose, findings: Findings, test: Test) -> None:
    wording, source = _ERRORS.get(test.fit.kind, ("classical", None))
    study = findings.model.study
    clusters = study.units.people if test.fit.regression.repeats_people else study.mixed_clusters
    kind = (
        "subjects"
        if clusters is subjects_of(study.units)
        else f"groups of {renameable_term(clusters and clusters.name)}"
    )
    credit = "" if clusters is None else f", with the {len(clusters):,} {kind} as clusters"
    if findings.credits_design and test.law.n_slopes:
        credit += f", less the variance that rerandomization removed ({prose.cite('Li')})"
    prose.add(f"Standard errors{_WHERE} are {wording.format(source and prose.cite(source))}{credit}.")


def _test(prose: Prose, test: Test, n_draws: int) -> None:
    settings, reference = test.settings, test.reference
    sides = sides_of(settings.alternative).capitalize()
    lead, kind = f"{sides} p-values{_WHERE} come from", "score" if test.family.scored else "t"
    if test.fit.regression.mixed:
        prose.add(f"{lead} {kind} tests on Satterthwaite's degrees of freedom ({prose.cite('Bell')}).")
        return
    if reference is None or settings.drawing is None:
        prose.add(f"{lead} a large-sample approximation, {_law(prose, test)}.")
        return
    if not test.by_draws.any():
        prose.add(f"{lead} {_law(prose, test)}, as {test.fit.df} residual degrees of freedom are too few to randomize.")
        return
    possible = "met the balance criterion" if test.law.problem.balance.restricts else "the design could have made"
    if isinstance(test.law.problem, InWaves):
        possible = "replayed each wave by its own rule"
    if test.fit.regression.is_counted:
        possible = "keep each cell's number of units"
    draws = f"all {n_draws:,} assignments that {possible}"
    if not reference.counter.enumerated:
        draws = f"{n_draws:,} random assignments that {possible} (seed {settings.drawing.seed})"
    null = (
        "under the sharp null of no effect" if settings.null == "sharp" else "with the other effects' estimates removed"
    )
    prose.add(f"{lead} a randomization test of each {kind} statistic, {null}, on {draws}.")
    if reference.n_bundles:
        prose.add(
            f"For this the {test.law.problem.layout.n_units:,} randomized units were split at random into "
            f"{reference.n_bundles:,} bundles, each from one treatment combination"
            f"{' and block' * (test.fit.regression.n_blocks > 1)}, and bundles of equal size were permuted."
        )
    if test.by_law.any():
        prose.add(f"For {_WHICH}, the larger of that p-value and the one from {_law(prose, test)} is reported.")


def _law(prose: Prose, test: Test) -> str:
    name = f"a Welch-type t test ({prose.cite('Welch')})" if test.fit.kind in ("HC2", "CR2") else "a t test"
    if test.family.scored:
        name = f"a robust score test ({prose.cite('Miettinen')}) on Welch's degrees of freedom"
    if not test.law_takes_credit:
        return name
    has_law = test.law.problem.balance.has_limit_law
    return f"{name} that allows for the " + (
        f"rerandomization ({prose.cite('Li')})" if has_law else "balance of those draws"
    )


def _adjustment(prose: Prose, by_outcome: Sequence[Findings]) -> None:
    findings, tests = by_outcome[0], [test for each in by_outcome for test in each.tested.tests]
    count = sum(len(each.effects) for each in by_outcome)
    intervals = "invert these tests"
    if findings.error_kind == "Lenth" and findings.n_draws:
        intervals = "use the test's critical value"
    prose.add(f"The {numbers.confidence(findings.settings.alpha)} confidence intervals {intervals}.")
    if count > 1:
        used = {
            "Westfall": any(each.by_draws.any() for each in tests),
            "Holm": any(each.by_law.any() for each in tests),
        }
        sources = "; ".join(prose.cite(source) for source, is_used in used.items() if is_used)
        prose.add(f"Adjusted p-values control the familywise error rate over the {count} effects ({sources}).")
