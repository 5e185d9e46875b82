"""Outcomes that count events: out of so many trials, or over so much exposure."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import one_of
from ..columns.values import rows_named
from ..errors import FacrerandError
from ..formulas.evaluate import outcome_column, read_variables
from ..formulas.parse import call_in
from ..inference.distributions import BINOMIAL, DISTRIBUTIONS, POISSON, Distribution
from .names import TRIAL_WORDS, named_like
from .outcome import Outcome, read_outcome
from .study import Study

_LINKS = {"binomial": "logit", "poisson": "log", "gaussian": "identity"}
# Errors are robust, so the dispersion that these would estimate is allowed for already.
_SAME_FIT = {"quasibinomial": "binomial", "quasipoisson": "poisson", "logit": "binomial"}
_WHOLE = 1e-6


def distribution_named(family: Any) -> Distribution | None:
    """From a name, or from one of statsmodels' families. None is the linear model."""
    if family is None:
        return None
    name, link = family, None
    if hasattr(family, "links"):
        family = family() if isinstance(family, type) else family
        name, link = type(family).__name__, type(family.link).__name__.lower()
    if isinstance(name, str) and "neg" in name.lower():
        raise FacrerandError("For counts, pass family='poisson'. Its errors and tests allow for overdispersion.")
    name = one_of("family", _SAME_FIT.get(name, name) if isinstance(name, str) else name, list(_LINKS))
    if link not in (None, _LINKS[name]):
        raise FacrerandError(
            f"The {name} family is fitted with the {_LINKS[name]} link only. Pass family={name!r}, and give scale= to "
            "tidy() for differences or ratios."
        )
    return DISTRIBUTIONS.get(name)


def outcome_in_family(study: Study, code: str) -> Outcome:
    """The outcome as the study's family takes it: a share of the trials, a rate, or any number less its offset."""
    function, arguments = call_in(code)
    outcome = _from_two_columns(study, code, arguments) if function == "cbind" else read_outcome(study, code)
    if study.distribution is BINOMIAL and outcome.trials is None:
        outcome = _as_risks(study, outcome)
    if study.distribution is POISSON:
        _refuse(outcome.values < 0, f"The outcome {outcome.name!r} is negative", "Counts start at 0. Correct it.")
        if (outcome.values % 1 > 0).any():
            is_weighted_rate = study.weights is not None and _is_whole(outcome.values * study.weights).all()
            caution = (
                f"The outcome {outcome.name!r} is not whole numbers. If it is a rate, give the count, and add "
                "offset(log(exposure)) to the formula, so that rows with more exposure count for more."
            )
            outcome = replace(outcome, cautions=outcome.cautions + (caution,) * (not is_weighted_rate), is_whole=False)
    return _with_offset(study, outcome) if study.formula.offsets else outcome


def _refuse(where: pd.Series, fault: str, fix: str) -> None:
    if where.any():
        raise FacrerandError(f"{fault} in {rows_named(where.index, where)}. {fix}")


def _from_two_columns(study: Study, code: str, arguments: list[str]) -> Outcome:
    name = study.formula.spelling.restore(code)
    if study.distribution is not BINOMIAL or len(arguments) != 2:
        raise FacrerandError(
            f"If {name} counts events and non-events, give it those two columns and pass family='binomial'. If it "
            "lists several outcomes, write them as y1 + y2."
        )
    events, others = (outcome_column(study.formula, each, study.data) for each in arguments)
    for values, fix in ((events, "Correct it."), (others, "There cannot be more events than trials. Correct it.")):
        if values.dtype.kind != "f":
            raise FacrerandError(f"In {name}, {values.name!r} holds text or categories. Give it counts.")
        _refuse(values < 0, f"In {name}, {values.name!r} is negative", fix)
        _refuse(~_is_whole(values), f"In {name}, {values.name!r} is not a whole number", "Give it counts.")
    trials = (events + others).round()
    if not trials.gt(0).any():
        raise FacrerandError(f"The outcome {name} has no trials in any row. Fill it in.")
    outcome = _of_trials(study, Outcome(str(events.name), events.round() / trials.where(trials > 0)), trials)
    return replace(outcome, cautions=(*outcome.cautions, *_doubts_about_columns(name, events, others)))


def _doubts_about_columns(name: str, events: pd.Series, others: pd.Series) -> list[str]:
    if events.max() <= 1 and others.max() <= 1 and (events + others).nunique() > 1:
        return [
            f"{name} is read as events and non-events, and rows with neither are left out. For two outcomes, write "
            f"{events.name} + {others.name}."
        ]
    # A column of trials is often the same in every row. One of non-events is then not.
    is_constant = others.nunique() == 1 < events.nunique()
    if (events > others).any() or not (is_constant or named_like(str(others.name), TRIAL_WORDS)):
        return []
    return [
        f"In {name}, the second column is {'the same in every row' if is_constant else 'named like a total'}. It must "
        f"count the non-events. If it counts the trials, write cbind({events.name}, {others.name} - {events.name})."
    ]


def _is_whole(values: pd.Series) -> pd.Series:
    return values.isna() | ((values - values.round()).abs() < _WHOLE * values.abs().clip(lower=1))


def _as_risks(study: Study, outcome: Outcome) -> Outcome:
    values, name = outcome.values, outcome.name
    fix = "For events out of several trials, write cbind(events, trials - events)."
    _refuse((values < 0) | (values > 1), f"The outcome {name!r} lies outside 0 to 1", f"Code it as 0 and 1. {fix}")
    is_share = (values > 0) & (values < 1)
    # R's glm takes shares with their numbers of trials as the weights.
    for trials in (study.weights, study.counts):
        if is_share.any() and trials is not None and _is_whole(trials).all() and _is_whole(values * trials).all():
            return _of_trials(study, outcome, trials)
    _refuse(is_share, f"The outcome {name!r} is a share, with no number of trials,", fix)
    return outcome


def _of_trials(study: Study, outcome: Outcome, trials: pd.Series) -> Outcome:
    """Several rows in a cell show how far such rows differ. A lone row cannot, so its trials must be the units."""
    cells = study.unit_cells[study.units.of_row][outcome.values.notna()]
    has_units = study.units.cluster_column or study.mixed_clusters or study.problem.balance.restricts
    are_units = np.bincount(cells).max() == 1 and not has_units
    note = "Each row of events and trials belongs to one randomized unit, so the errors allow for such units to differ."
    if are_units:
        note = "Each cell has one row, so each of its trials is taken to be a unit that was randomized by itself."
    cautions = outcome.cautions
    if are_units and study.assigned is not None:
        cautions += (
            "The assignment dealt whole rows, yet with one row in a cell the test takes the trials for the units. If "
            "a row's trials share some noise, as one batch's would, the p-values are too small. To test the rows "
            "themselves, put their shares on the left and leave family= out.",
        )
    return replace(
        outcome, trials=trials, trials_are_units=bool(are_units), notes=(*outcome.notes, note), cautions=cautions
    )


def _with_offset(study: Study, outcome: Outcome) -> Outcome:
    known, offset = outcome.values.notna().to_numpy(), outcome.values * np.nan
    offset[known] = offset_in(study, study.data[known]).to_numpy()
    written = " + ".join(map(study.formula.spelling.restore, study.formula.offsets))
    function, arguments = call_in(study.formula.offsets[0])
    is_logged = function == "log" and len(study.formula.offsets) == 1
    if study.distribution is None:
        if function == "log" and not outcome.name.removeprefix("np.").startswith("log("):
            raise FacrerandError(f"offset({written}) is for counts over an exposure, so pass family='poisson'.")
        return replace(outcome, name=f"{outcome.name} - {written}", values=outcome.values - offset)
    if study.distribution is BINOMIAL:
        return replace(outcome, offset=offset)
    if offset.abs().max() > 100 or (not function and offset.min() > 0 and np.ptp(offset.dropna()) > 20):
        raise FacrerandError(f"An offset is a logarithm, and {written} is far too large. Write offset(log({written})).")
    per = study.formula.spelling.restore(arguments[0]) if is_logged else f"exp({written})"
    exposure, note = np.exp(offset), f"Means are rates: {outcome.name} per unit of {per}."
    return replace(outcome, values=outcome.values / exposure, exposure=exposure, per=per, notes=(*outcome.notes, note))


def offset_in(study: Study, data: pd.DataFrame) -> pd.Series:
    """The sum of the formula's offsets, in rows that must all have one."""
    formula, total = study.formula, pd.Series(0.0, index=data.index)
    for code in formula.offsets:
        if set(formula.spelling.variables_in(code)) & set(study.cells.names):
            raise FacrerandError("An offset must not use a factor. To test a margin, use contrast(..., value=).")
        for name, values in read_variables(formula, [code], data).items():
            _refuse(values.isna(), f"The offset's column {name!r} is missing", "Fill it in, or drop those rows.")
            if call_in(code)[0] == "log" and values.dtype.kind == "f" and len(formula.spelling.variables_in(code)) == 1:
                fix = "A row that was never at risk says nothing, so drop it or correct it."
                _refuse(values <= 0, f"The exposure {name!r} is zero or less", fix)
        values = outcome_column(formula, code, data)
        if values.dtype.kind != "f":
            raise FacrerandError(f"The offset {values.name!r} holds text or categories. Give it numbers.")
        total += values.to_numpy()
    return total
