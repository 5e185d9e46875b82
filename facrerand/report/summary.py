"""The results' summary: what was run, the tables, and how to read them."""

import numpy as np
import pandas as pd

from .. import limits
from ..errors import listing
from ..inference.distributions import BINOMIAL
from ..model.model import Model
from ..model.roles import written_categories
from ..tables import numbers
from ..tables.grid import Facts
from ..tables.summary import Summary, Table
from ..treatments.aliases import Aliases
from ..treatments.irregular import largest_partial_alias
from .cautions import small_cell_caveat
from .comparisons import comparison_note
from .describe import empty_cell_note
from .findings import Findings
from .scales import interaction_note, is_ratio, measure, scale_notes, weight_notes
from .studies import study_facts, study_notes
from .take_up import received_notes, take_up_tables
from .which_test import adjustment_note, test_facts

_ERRORS = {
    "HC2": "HC2",
    "CR2": "CR2 (cluster-robust)",
    "classical": "classical",
    "Lenth": "Lenth's pseudo standard error, as no residual degrees of freedom are left",
}
_MOST_ALIASES_SHOWN = 4
# Errors that credit the design are shown when one is under this share of the usual error.
_MUCH_SMALLER = 0.9


def summarize(findings: Findings) -> Summary:
    model = findings.model
    tables = [Table("", effects_as_text(findings.effects, findings.settings.alpha))]
    if (
        findings.design_errors is not None
        and (findings.design_errors < _MUCH_SMALLER * findings.effects["std_error"]).any()
    ):
        tables.append(Table('Errors that allow for rerandomization, as se="design" gives them', _beside(findings)))
    tables += take_up_tables(findings)
    aliases = _aliases(model)
    if len(aliases):
        tables.append(Table("Aliases: each estimate includes these effects", aliases))
    if len(findings.moderators):
        title = "Moderators: how an effect changes between subgroups, or per unit; moderators() tests them"
        tables.append(Table(title, _own_decimals(findings.moderators)))
    if len(findings.covariates):
        tables.append(Table("Covariates (centred; not randomized, so no p-values)", _own_decimals(findings.covariates)))
    if model.n_missing and not model.outcome.trials_are_units and len(model.study.cells) <= limits.CELLS:
        tables.append(Table("Outcomes by cell", _counts(model)))
    facts = [*_study_facts(model), *_model_facts(findings), *test_facts(findings)]
    notes = [
        *comparison_note(model, findings.scale),
        *reading_notes(findings),
        *model.outcome.notes,
        *study_notes(model.study),
        *(f"Warning: {text}" for text in findings.cautions + small_cell_caveat(model, findings.tested)),
    ]
    return Summary(title_of(findings), facts, tables, notes, facts_last=True, frame=findings.effects)


def title_of(findings: Findings) -> str:
    what = measure(findings.model, findings.scale) or "of take-up" * bool(findings.model.study.received)
    return f"Factorial effects{f' ({what})' * bool(what)}: {findings.model.study.text}"


def effects_as_text(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    decimals = numbers.decimals_for(table["std_error"])
    shown = {name: [numbers.number(value, decimals) for value in values] for name, values in table.items()}
    shown["statistic"] = [numbers.number(value, 2) for value in table["statistic"]]
    shown |= {name: [numbers.p_value(value) for value in table[name]] for name in ("p_value", "p_adjusted")}
    ends = {"conf_low": "Lower", "conf_high": "Upper"}
    return pd.DataFrame(shown, index=table.index).rename(
        columns={name: f"{end} {numbers.confidence(alpha)}" for name, end in ends.items()}
    )


def _beside(findings: Findings) -> pd.DataFrame:
    table, errors = findings.effects, findings.design_errors
    decimals, usual = numbers.decimals_for(table["std_error"]), findings.error_kind
    columns = {
        f"{usual} error": [numbers.number(value, decimals) for value in table["std_error"]],
        "Design error": [numbers.number(value, decimals) for value in np.asarray(errors)],
        "Design t": [numbers.number(value, 2) for value in table["estimate"] / errors],
    }
    return pd.DataFrame(columns, index=table.index)


def _own_decimals(table: pd.DataFrame) -> pd.DataFrame:
    """Each covariate has its own units, and so its own decimals."""
    rows = [
        [
            *(numbers.number(value, numbers.decimals_for([error])) for value in (estimate, error)),
            numbers.number(ratio, 2),
        ]
        for estimate, error, ratio in table.to_numpy()
    ]
    return pd.DataFrame(rows, index=table.index, columns=table.columns)


def _aliases(model: Model) -> pd.DataFrame:
    if len(model.study.cells) > limits.CELLS:
        return pd.DataFrame()
    aliases = Aliases(model.study.cells)
    plain = [
        column
        for column in model.columns[: model.n_effects]
        if column.effect and not (column.part.by_level or column.is_curve)
    ]
    chains = {":".join(column.effect): aliases.of(column.effect) for column in plain}
    shown = {term: listing(chain, _MOST_ALIASES_SHOWN) for term, chain in chains.items() if chain}
    return pd.Series(shown, dtype=object).rename_axis("effect").to_frame("aliases")


def _counts(model: Model) -> pd.DataFrame:
    study = model.study
    assigned = np.bincount(study.unit_cells[study.units.of_row], model.units_in_rows, len(study.cells)).astype(int)
    observed = np.bincount(model.row_cells, model.weighting.counts, len(study.cells)).astype(int)
    index = pd.Index(map(study.cells.describe, range(len(study.cells))), name="cell")
    return pd.DataFrame({"assigned": assigned, "observed": observed, "missing": assigned - observed}, index=index)


def _study_facts(model: Model) -> Facts:
    """The design describes every factor by its levels, and this model may take some as numbers."""
    as_numbers = {
        model.study.cells.factor(name).describe(): each.describe() for name, each in model.curves.codings.items()
    }
    return [(name, as_numbers.get(text, text)) for name, text in study_facts(model)]


def _model_facts(findings: Findings) -> Facts:
    model = findings.model
    size, distribution = f"{model.n_outcomes:,} outcomes, {model.df_resid:,} residual df", model.study.distribution
    if distribution is not None:
        size = f"{'logit' if distribution is BINOMIAL else 'Poisson'}, {size}"
    elif model.study.received:
        size = f"two-stage least squares, {size}"
    elif not np.isnan(findings.r_squared):
        size += f", R-squared {findings.r_squared:.3f}"
    covariates = dict.fromkeys(model.pieces[code].name for column in model.columns for code in column.part.covariates)
    facts = [
        ("Model", size + ", with block terms" * (model.n_blocks > 1)),
        ("Covariates", listing(covariates, 20) or "none"),
    ]
    lenth = []
    for number, (name, test, effects) in enumerate(findings.by_stratum):
        errors, prefix = _ERRORS[test.fit.kind], f"{name}: " * bool(name)
        if test.fit.regression.repeats_people and model.study.units.people is not None:
            errors = f"CR2, clustered by {model.study.units.people.name}"
        if findings.credits_design:
            errors += ", allowing for rerandomization" if test.law.n_slopes else "; rerandomization does not lower them"
        errors += (f", on {test.fit.df} residual df" * (test.fit.kind != "Lenth") + f", for {listing(effects)}") * bool(
            name
        )
        facts.append(("" if number else "Std. errors", prefix + errors))
        if test.fit.kind == "Lenth":
            lenth.append(
                prefix + ", ".join(f"{key.upper()} {value:.4g}" for key, value in findings.lenth.loc[name].items())
            )
    return facts + [("" if number else "Lenth", text) for number, text in enumerate(lenth)]


def reading_notes(findings: Findings) -> list[str]:
    model, cells = findings.model, findings.model.study.cells
    plain = [column for column in model.columns[: model.n_effects] if not column.is_curve]
    crossed = any(len(column.effect) > 1 and not column.part.by_level for column in plain)
    against = "over" if is_ratio(findings.scale) else "minus"
    main = f"A main effect is high {against} low, or a level {against} the first."
    notes = [main + f" {interaction_note(findings.scale)}" * crossed] * bool(plain)
    if findings.scale is not None or model.study.distribution is not None:
        notes += scale_notes(model, findings.scale)
    if findings.scale is None and model.study.distribution is not None:
        others = (
            "'difference', 'ratio' or 'odds_ratio'"
            if model.study.distribution is BINOMIAL
            else "'difference' or 'ratio'"
        )
        notes[-1] += " With two levels, that is twice the coefficient." * any(
            len(each.levels) == 2 for each in cells.factors
        )
        notes[-1] += f" For marginal effects, give summary() scale={others}."
    notes += [*received_notes(model), *weight_notes(model)]
    notes.append(adjustment_note(findings))
    if model.study.unadjusted and not all(test.law_takes_credit for test in findings.tested.tests if test.law.n_slopes):
        notes.append(
            "With these waves the p-values cannot allow for the gain from balance, and are on "
            f"the safe side. To win that precision back, add {listing(model.study.unadjusted)} to the formula."
        )
    elif model.study.unadjusted and not findings.credits_design:
        notes.append(
            "The test allows for rerandomization and the standard errors do not, so p can be smaller than t suggests."
        )
    if model.study.received:
        notes.append("t is the test's, which takes the hypothesis as true. It is not the estimate over its error.")
    elif model.joint_effects:
        notes.append(f"anova() has one test for all the rows of {listing(model.joint_effects)}.")
    coded = [
        name for name, each in written_categories(model.study.formula).items() if each.coded and name in cells.names
    ]
    if coded:
        notes.append(f"A coding does not change the fit. For trends, use contrast({coded[0]!r}, kind='poly').")
    if any(column.is_moderator and set(column.part.covariates) & set(model.categorical) for column in model.columns):
        notes.append("Effects average over subgroups by their sizes. anova() weights the subgroups equally.")
    effects = list(dict.fromkeys(column.effect for column in plain if column.effect))
    if model.study.assigned is not None and model.study.assigned.plan.empty_cells:
        notes.append(empty_cell_note(model.study.assigned.plan))
    elif share := largest_partial_alias(cells, effects):
        notes.append(
            f"Effects are partly aliased: an estimate includes up to {share:.2g} of each two-factor interaction that "
            "the model omits."
        )
    if model.is_binary and not measure(model, findings.scale):
        notes.append("The outcome is binary, so effects are risk differences.")
    if cells.at_centre.any():
        notes.append("Effects come from the corner runs. The curvature is their mean less that of the centre points.")
    if any(model.columns[number].by_cell is None for stratum in model.strata[1:] for number in stratum.columns):
        notes.append("A covariate that varies within groups has its slope within them. Larger groups use that slope.")
    if model.study.units.people is not None and "CR2" in findings.error_kind:
        notes.append(
            f"Errors within {model.study.units.people.name} come from each one's own contrasts, so they do not assume "
            "sphericity. anova()'s p_f_test does."
        )
    if (
        np.ptp(np.bincount(model.row_cells, model.weighting.counts, len(cells))[~cells.at_centre])
        and model.n_effects < len(cells) - 1
        and not model.curves.codings
        and not model.study.received
        and len(model.strata) == 1
        and model.study.distribution is None
    ):
        notes.append("Cells are unequal and the model omits interactions, so effects are weighted by cell size.")
    return notes
