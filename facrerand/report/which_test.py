"""Which test ran, in plain words."""

import math
from collections.abc import Mapping

import pandas as pd

from ..errors import listing
from ..inference.default_test import Test
from ..inference.tested import Tested
from ..sampling.waves import InWaves
from ..tables import numbers
from ..tables.grid import Facts
from ..units.strata import WHOLE_PLOTS
from .findings import Findings

_LONGEST_LIST = 40
_F_TESTS = {
    "classical": "classical F, {:g} denominator degrees of freedom",
    "Lenth": "F with Lenth's PSE, {:g} denominator degrees of freedom",
    "HC2": "Wald F with HC2, {:g} denominator degrees of freedom",
    "HTZ": "Wald F with CR2; p_f_test is Hotelling's (HTZ), from F_scaled on df and df_error degrees of freedom",
}
_NULLS = {
    "effect": "each effect is zero, with the other effects' estimates removed (approximate)",
    "sharp": "sharp: nothing has any effect on any unit (exact)",
}


def sides_of(alternative: str) -> str:
    return "two-sided" if alternative == "two-sided" else f"one-sided ({alternative})"


def _which_test(test: Test, effects: pd.Index) -> str:
    if test.fit.regression.shortfalls:
        return f"{_main_test(test, effects)}, on the outcome less the hypothesised effect of take-up (Anderson-Rubin)"
    if test.family.rare is None:
        return _main_test(test, effects)
    return f"{_main_test(test, effects)}; with few events, a score test where that gives a larger p-value"


def _main_test(test: Test, effects: pd.Index) -> str:
    statistic = "the robust score statistic" if test.family.scored else "t"
    if test.fit.regression.mixed:
        kind = "score" if test.family.scored else "t"
        return f"{kind} test on Satterthwaite's degrees of freedom, from the spread among clusters (with no draws)"
    restricts = test.law.problem.balance.restricts
    name = "t test" if test.fit.kind in ("classical", "Lenth") else "Welch's t test"
    name = "score test on Welch's degrees of freedom" if test.family.scored else name
    name += " on each group's own contrasts" * test.fit.regression.repeats_people
    law = name + " allowing for rerandomization" * test.law_takes_credit
    free = "within the design's groups" if test.fit.regression.blocks.any() else "unrestricted"
    how = "restricted to acceptable assignments" if restricts else free
    if not test.law.problem.balance.has_limit_law:
        how = "replaying the waves" if isinstance(test.law.problem, InWaves) or restricts else "within permuted blocks"
    draws = f"randomization test of {statistic}, {how}"
    if test.reference is None:
        return f"{law} (asymptotic, with no draws)"
    if not test.by_draws.all():
        assumes = " which assumes normal errors," * (not test.family.scored)
        return f"{law},{assumes} as {test.fit.df} residual df are too few to shuffle"
    if not test.by_law.any():
        return draws
    names = listing(effects[test.by_law])
    some = names if len(names) <= _LONGEST_LIST else f"{test.by_law.sum()} of the {len(effects)} estimates"
    return f"{draws}; but {law} where that gives a larger p-value" + f" (checked for {some})" * (not test.by_law.all())


def test_facts(findings: Findings) -> Facts:
    tests, settings = findings.tested.tests, findings.settings
    sides = sides_of(settings.alternative)
    accounts = {name: f"{sides} {_which_test(test, effects)}" for name, test, effects in findings.by_stratum}
    lines = [f"{name}: {text}" for name, text in accounts.items()]
    if len(set(accounts.values())) == 1:
        lines = [*accounts.values()][:1]
    facts = [("" if number else "Test", line) for number, line in enumerate(lines)]
    reference, count = tests[0].reference, findings.n_draws
    if reference is None or settings.drawing is None:
        return facts
    nulls = (
        _NULLS[test.settings.null] if test.by_draws.any() else "each effect is zero"
        for _, test, _ in findings.by_stratum
    )
    facts.append(("Null", "; ".join(dict.fromkeys(nulls))))
    if reference.counter.enumerated:
        facts.append(("Draws", f"all {count:,} assignments enumerated, so there is no Monte Carlo error"))
    else:
        at_alpha, at_half = (math.sqrt(p * (1 - p) / count) for p in (settings.alpha, 0.5))
        facts.append(("Draws", f"{count:,}, seed {settings.drawing.seed}, {reference.sampler} sampler"))
        if reference.n_bundles:
            bundles = f"units shuffled in {reference.n_bundles:,} random bundles, for speed"
            facts.append(("", f"{bundles} (to shuffle them singly, name a sampler in fit)"))
        facts.append(
            ("", f"Monte Carlo error of a p-value: {at_alpha:.2g} at {settings.alpha:g}, at most {at_half:.2g}")
        )
    if findings.model.study.received:
        return facts
    is_in_table = not findings.credits_design and all(test.law is test.family.linear for test in tests)
    largest = findings.effects["statistic"].abs().max() if is_in_table else findings.tested.largest_statistic
    usual = f" ({findings.error_kind if findings.credits_design else 'linear model'})" * (not is_in_table)
    text = f"largest |t| {largest:.2f}{usual}, p-value {numbers.p_value(findings.tested.p_global)}"
    return [*facts, ("Global test", f"exact test of no effect of anything: {text}")]


def anova_heading(methods: Mapping[tuple[str, str], float], effects: Tested) -> tuple[str, str]:
    """A short heading, and a full account of F. `methods` has the denominator's df for each stratum and kind of F."""
    used = {method for _, method in methods}
    heading = (
        "Type III"
        + ", HC2 Wald F" * ("HC2" in used)
        + ", CR2 Wald F (HTZ)" * ("HTZ" in used)
        + ", F on Lenth's PSE" * ("Lenth" in used)
    )
    shuffled = [test.by_draws.any() for test in effects.tests]
    if effects.usable is None:
        heading += ", no draws"
    elif not all(shuffled):
        some = " whole plots" if (WHOLE_PLOTS, "classical") in methods else " in some strata"
        heading += ", too few df to shuffle" + some * any(shuffled)
    accounts = [
        _F_TESTS[method].format(df) + f" for {stratum}" * bool(stratum) for (stratum, method), df in methods.items()
    ]
    return heading, "; ".join(accounts)


def adjustment_note(findings: Findings) -> str:
    tests = findings.tested.tests
    by_draws, by_law = any(test.by_draws.any() for test in tests), any(test.by_law.any() for test in tests)
    method = (
        "Westfall-Young, or Holm where that is larger"
        if by_draws and by_law
        else "Holm"
        if by_law
        else "Westfall-Young"
    )
    intervals = "hold the values that the test does not reject"
    if findings.model.study.received:
        intervals = "hold the values around the estimate that the test does not reject"
    if findings.error_kind == "Lenth" and findings.n_draws:
        intervals = "are Lenth's t with its randomization critical value"
    return f"The adjusted p allows for testing every effect ({method}). The intervals {intervals}."
