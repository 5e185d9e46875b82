"""What the reader of a published table must be told, in a few words. The methods paragraph has the rest."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..inference.default_test import Test
from ..inference.distributions import BINOMIAL, Scale
from ..inference.tested import Tested
from ..model.model import Model
from ..model.transformations import transformation_of
from ..tables import numbers
from .arms import arm_name, has_control
from .comparisons import comparisons
from .findings import Findings
from .names import LOWER, renameable
from .prose import sentence_list
from .scales import is_ratio, measure, plural_of
from .which_test import sides_of

_ERRORS = {"HC2": "robust, HC2", "CR2": "cluster-robust, CR2", "classical": "classical", "Lenth": "Lenth's"}
_MOST_FACTORS_NAMED = 4
# Where columns differ in how one of these goes on, a table says it once with all the endings.
ESTIMATES, INTERACTION = "estimates are ", "an interaction is "
BEST_TEST = "one-sided tests of whether each could be the best, with Hsu's joint intervals"


class Footnotes(NamedTuple):
    """Plain values, so that a table can carry them. `meaning` has the clauses of one sentence.

    `errors` names the kind of standard error, and `test` follows "p-values are from".
    """

    meaning: tuple[str, ...] = ()
    errors: str = ""
    test: str = ""
    level: str = ""


def footnotes_for_effects(findings: Findings) -> Footnotes:
    model, scale = findings.model, findings.scale
    factors, effects = model.study.cells.factors, model.columns[: model.n_effects]
    notes = footnotes_for(model, findings.tested, findings.credits_design, scale)
    what, *more = notes.meaning
    plain = [column for column in effects if not column.is_curve]
    clauses = [what]
    if plain:
        averaged = ", averaged over the other factors" * (len(factors) > 1)
        clauses.append(f"main effects are {_which_levels(model)}{averaged}")
    if any(len(column.effect) > 1 and not column.part.by_level for column in plain):
        clauses.append(INTERACTION + ("a ratio of ratios" if is_ratio(scale) else "half a difference of differences"))
    if codings := model.curves.codings.values():
        ranges = sentence_list([f"{renameable(each.name)} from {each.low:g} to {each.high:g}" for each in codings])
        clauses.append(f"numbers are coded -1 to +1 ({ranges}), and their effects are twice the coefficients")
    if model.control_mean is not None and not has_control(factors):
        first = arm_name(factors, [0] * len(factors), LOWER)
        clauses.append(f"the control is {first if len(factors) <= _MOST_FACTORS_NAMED else 'every first level'}")
    if lost := list(dict.fromkeys(each.term for each in model.dropped if each.is_effect)):
        terms = [" × ".join(map(renameable, each.split(":"))) for each in lost]
        clauses.append(f"{sentence_list(terms) if len(lost) <= 3 else 'some terms'} could not be estimated")
    return notes._replace(meaning=(*clauses, *more))


def _which_levels(model: Model) -> str:
    """Said once if all the factors have the same two levels."""
    factors = model.study.cells.factors
    phrases = [phrase.replace(" minus ", " vs ") for phrase in comparisons(model, None, renameable)]
    levels = {phrase.partition(": ")[2] for phrase in phrases}
    if len(phrases) == len(factors) and len(levels) == 1 and all(levels):
        return levels.pop()
    by_name = [re.sub("^([^:]*): (.*)", r"\2 for \1", phrase) for phrase in phrases]
    return sentence_list([*by_name, *["high vs low"] * any(each.levels == (-1, 1) for each in factors)] or ["as named"])


def footnotes_for(model: Model, tested: Tested, credits_design: bool, scale: Scale | None) -> Footnotes:
    """For any tested table."""
    errors = " or ".join(dict.fromkeys(_ERRORS[test.fit.kind] for test in tested.tests))
    errors += ", by stratum" * (len(model.strata) > 1)
    if any(test.law_takes_credit or (test.law.n_slopes and not test.by_law.all()) for test in tested.tests):
        errors += f", {'allowing for' if credits_design else 'ignoring'} the gain from rerandomization"
    null, settings = tested.tests[0].reading.null, tested.tests[0].settings
    clauses = [ESTIMATES + _what(model, scale), *model_clauses(model)]
    clauses += [f"each is tested against {null:g}"] * (null != is_ratio(scale))
    test = f"{sides_of(settings.alternative)} {_tests(tested)}"
    return Footnotes(tuple(clauses), errors, test, numbers.confidence(settings.alpha))


def footnotes_for_anova(model: Model, tested: Tested, table: pd.DataFrame) -> Footnotes:
    """Its tests are always two-sided, and a term with several contrasts is always checked without draws too."""
    heading = str(table.columns.name)
    kinds = {"HTZ": "F is Hotelling's, with cluster-robust errors", "HC2": "F is Wald's, with robust errors"}
    kinds |= {"robust Wald": kinds["HC2"], "Lenth": "F rests on Lenth's pseudo standard error"}
    f_test = next((text for key, text in kinds.items() if key in heading), "the F test assumes equal variances")
    f_test += " and sphericity" * ("assumes" in f_test and model.study.units.people is not None)
    sums = [f"{'deviances' if 'deviance' in table else 'sums of squares'} are Type III"] * ("Type III" in heading)
    if any(each.is_moderator and set(each.part.covariates) & set(model.categorical) for each in model.columns):
        sums += ["main effects weight the subgroups equally"] * bool(sums)
    test = _tests(tested, are_joint=bool((table["df"][table["p_randomization"].notna()] > 1).any()))
    return Footnotes((*sums, f_test), test=test)


def footnotes_for_means(model: Model, tested: Tested, by: Sequence[object], turned_back: bool) -> Footnotes:
    others = set(model.study.cells.names) - set(by)
    clauses = ["the other factors' levels are weighted equally"] * bool(others)
    if {each.name for each in model.pieces.values()} - set(by):
        is_linear = model.study.distribution is None
        whose = "each subgroup's own units" if set(by) - set(model.study.cells.names) else "the units"
        clauses.append(
            "covariates are at their overall means" if is_linear else f"predictions are averaged over {whose}"
        )
    if turned_back and (transformation := transformation_of(model)):
        clauses.append("means are geometric" if transformation.log_of_base else "means are transformed back")
    return footnotes_for(model, tested, False, None)._replace(meaning=(*clauses, *model_clauses(model)))


def _what(model: Model, scale: Scale | None) -> str:
    what = measure(model, scale)
    if not what:
        return f"differences in {'proportions' if model.is_binary else 'means'}"
    plural = plural_of(what)
    if model.study.distribution is None:
        return plural
    is_adjusted = len(model.study.cells.factors) > 1 or bool(model.pieces) or model.n_blocks > 1
    return (
        "marginal " + plural
        if scale
        else "conditional " * (is_adjusted and model.study.distribution is BINOMIAL) + plural
    )


def model_clauses(model: Model) -> list[str]:
    study, clauses = model.study, []
    if study.received:
        taken = sentence_list(list(map(renameable, study.received)))
        clauses.append(f"those for {taken} are effects of take-up among compliers, by two-stage least squares")
        if any(len(set(each.effect) & set(study.received)) > 1 for each in model.columns):
            clauses.append("main effects include half the interaction, and so mix groups of compliers")
    if (labels := model.outcome.labels) is not None:
        clauses.append(f"the outcome is 1 for {renameable(labels[1])} and 0 for {renameable(labels[0])}")
    if model.outcome.per is not None:
        clauses.append(f"rates are per unit of {renameable(model.outcome.per)}")
    return clauses + ["sampling weights are used"] * (study.weights is not None)


def _tests(tested: Tested, are_joint: bool = False) -> str:
    drawn = [test for test in tested.tests if test.by_draws.any()]
    guarded = [test for test in tested.tests if test.by_law.any() or test.family.rare is not None]
    if are_joint and not guarded:
        guarded = [test for test in drawn if test.settings.null != "sharp" and test.law.welch.sees_cells]
    others = _without_draws(guarded, are_joint)
    if not drawn or tested.usable is None:
        return others
    balanced = " that meet the balance criterion" * drawn[0].law.problem.balance.restricts
    if not drawn[0].law.problem.balance.has_limit_law:
        balanced = " that replay the enrolment"
    sharp = " of the sharp null" * all(test.settings.null == "sharp" for test in tested.tests)
    text = f"randomization tests{sharp} on {tested.usable.sum():,} assignments{balanced}"
    if len(drawn) < len(tested.tests):
        return f"{text}, or {others} in some strata"
    return text + f", or {others} if their p is larger" * bool(guarded)


def _without_draws(tests: Sequence[Test], are_joint: bool) -> str:
    def kind(test: Test) -> str:
        if test.family.scored or test.family.rare is not None:
            return "score"
        if test.fit.regression.shortfalls:
            return "Anderson-Rubin"
        is_plain = test.fit.kind in ("classical", "Lenth") or test.fit.regression.mixed
        return "Welch-type " * (not is_plain) + ("F" if are_joint else "t")

    return f"{' or '.join(dict.fromkeys(map(kind, tests)))} tests"
