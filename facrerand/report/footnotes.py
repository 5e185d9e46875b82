"""What a reader of a published table must be told: what the numbers mean, and which test is behind them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from ..inference.distributions import BINOMIAL, ODDS_RATIO, Scale
from ..inference.tested import Tested
from ..model.model import Model
from .cautions import small_cell_caveat
from .comparisons import comparisons, curve_notes, renameable
from .findings import Findings
from .scales import interaction_note, is_ratio, measure, scale_notes, weight_notes
from .take_up import received_notes
from .which_test import which_test

_ERRORS = {
    "HC2": "heteroskedasticity-robust (HC2)",
    "CR2": "cluster-robust (CR2)",
    "classical": "classical",
    "Lenth": "Lenth's pseudo standard errors",
}
BEST_NOTE = "Intervals are joint (Hsu's), and each p-value tests whether that level could be the best."


class Footnotes(NamedTuple):
    """Sentences, by when they are needed. They are plain values, so that a table of contrasts can carry them."""

    meaning: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()
    test: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    level: str = ""


def footnotes_for_effects(findings: Findings) -> Footnotes:
    model = findings.model
    phrases, cells = comparisons(model, findings.scale, renameable), model.study.cells
    kind, usual = ("ratios", "high over low") if is_ratio(findings.scale) else ("differences", "high minus low")
    of = "odds" if findings.scale is ODDS_RATIO else "fitted means"
    if findings.scale is None and model.study.distribution is not None:
        of = "log odds" if model.study.distribution is BINOMIAL else "log rates"
    meaning = [
        f"Main effects are {kind} of {of} ({'; '.join(phrases) or usual})"
        + ", averaged over the other factors' levels" * (len(cells.factors) > 1)
        + "."
    ]
    plain = [column for column in model.columns[: model.n_effects] if not column.is_curve]
    meaning = meaning * bool(plain) + curve_notes(model, renameable)
    if any(len(column.effect) > 1 and not column.part.by_level for column in plain):
        meaning.append(interaction_note(findings.scale))
    meaning += [
        *scale_notes(model, findings.scale),
        *model.outcome.notes,
        *received_notes(model, renameable),
        *weight_notes(model),
    ]
    if model.control_mean is not None:
        control = ", ".join(f"{renameable(each.name)} at {renameable(each.levels[0])}" for each in cells.factors[:3])
        meaning.append(
            f"The control mean {'is geometric, and ' * ('geometric' in measure(model, findings.scale))}has "
            f"{control if len(cells.factors) <= 3 else 'every factor at its first level'}."
        )
    cautions = without_advice(findings.cautions) + small_cell_caveat(model, findings.tested)
    return footnotes_for(
        model, findings.tested, findings.effects.index, findings.credits_design, findings.scale
    )._replace(meaning=tuple(meaning), cautions=tuple(cautions))


def footnotes_for(
    model: Model, tested: Tested, labels: pd.Index, credits_design: bool, scale: Scale | None
) -> Footnotes:
    """For any tested table, whose rows have these `labels`."""
    kinds = " and ".join(dict.fromkeys(_ERRORS[test.fit.kind] for test in tested.tests))
    credit = any(test.law_takes_credit or (test.law.n_slopes and not test.by_law.all()) for test in tested.tests)
    errors = f"Standard errors are {kinds}" + ", less the variance that rerandomization removed" * (
        credit and credits_design
    )
    errors += ", each from its own stratum" * (len(model.strata) > 1)
    settings = tested.tests[0].settings
    names = dict.fromkeys(which_test(test, labels[rows]) for test, rows in zip(tested.tests, tested.rows))
    sides = "two-sided" if settings.alternative == "two-sided" else f"one-sided ({settings.alternative})"
    draws = ""
    if tested.usable is not None and any(test.by_draws.any() for test in tested.tests):
        sharp = all(test.settings.null == "sharp" for test in tested.tests)
        draws = f" It rests on {tested.usable.sum():,} assignments{', under the sharp null' * sharp}."
    test = f"The test is a {sides} {'; or a '.join(names)}.{draws}"
    if credit and not credits_design:
        errors += ". They take no credit for the balance and the test does, so a small t can be significant"
    null = tested.tests[0].reading.null
    meaning = [
        *scale_notes(model, scale) * bool(measure(model, scale)),
        *received_notes(model, renameable),
        *[f"Each is tested against {null:g}."] * (null != is_ratio(scale)),
    ]
    return Footnotes(
        meaning=tuple(meaning), errors=(f"{errors}.",), test=(test,), level=f"{100 * (1 - settings.alpha):g}%"
    )


def without_advice(cautions: Sequence[str]) -> list[str]:
    """A warning's first sentence says what is the matter. The rest tells its author what to type."""
    return [re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)[0] for text in cautions]


def for_each_model(texts: Mapping[str, list[str]]) -> list[str]:
    """Each text once, with the names of its models unless it holds for all."""
    owners: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            owners.setdefault(text, []).append(str(name))
    return [text if len(names) == len(texts) else f"{', '.join(names)}: {text}" for text, names in owners.items()]
