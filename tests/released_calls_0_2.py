"""Calls that ran on release 0.2.0 and were right. All their data are simulated.

`test_release.py` replays them against the answers in `fixtures/release_0.2.0`. Those were saved by running this
file with that release (commit 6526c2d) on the path, and are never saved again.
"""

import json
import re
import warnings

import numpy as np
import pandas as pd
from helpers import FIXTURES, KINDS, design_of, simulated_units, with_outcome
from released_calls import given_data, printed, signatures, table_of

import facrerand as fr
from facrerand import cli, demo

SAVED = FIXTURES / "release_0.2.0"
SEVEN = "~ A+B+C+D+E+F+G"
BALANCED = {"balance": "~ x1 + x2", "id": "id", "tiers": (0.2, 0.5)}
SPLIT = {"whole_plot_factors": ["A"]}
# Each is (effects, rows of `units` or None, options of Design).
DESIGNS = {
    "runs": ("~ A*B", None, {"data": 12, "levels": {"A": ("off", "on"), "B": (150, 200)}}),
    "fraction": (SEVEN, None, {"runs": 16}),
    "resolution": ("~ A+B+C+D+E+F + A:B + C:D", None, {"resolution": 3}),
    "plackett_burman": ("~ A+B+C+D + A:B", None, {"runs": 12}),
    "confounded": ("~ (A+B+C+D)^2", None, {"data": 32, "blocks": 4, "confound": "auto"}),
    "partial": ("~ A*B*C", None, {"data": 32, "blocks": 8, "confound": "partial"}),
    "centre": ("~ A*B", None, {"data": 11, "center_points": 3, "levels": {"A": (0.1, 0.2), "B": (80, 90)}}),
    "centre_in_blocks": ("~ (A+B+C)^2", None, {"confound": "A:B:C", "center_points": 4}),
    "split": ("~ A*B", None, {"data": 24, "whole_plots": 6, **SPLIT}),
    "split_in_blocks": ("~ A*B", None, {"data": 48, "blocks": 3, "whole_plots": 12, **SPLIT}),
    "folded": (SEVEN, None, {"runs": 8}),
    "folded_on_one": (SEVEN, None, {"runs": 8}),
    "folded_plackett_burman": ("~ A+B+C+D+E", None, {"runs": 12, "center_points": 2}),
    "balanced_split": ("~ A*B*C", 96, {**BALANCED, "blocks": "half", "whole_plots": "four", **SPLIT}),
    "balanced_confounded": ("~ (A+B+C)^2", 96, {**BALANCED, "blocks": "four", "confound": "A:B:C"}),
    "balanced_centre": ("~ A*B", 44, {**BALANCED, "center_points": 4}),
    "balanced_plackett_burman": ("~ A+B+C+D+E", 48, {**BALANCED, "runs": 12}),
    "balanced_folded": ("~ A+B+C", 32, {**BALANCED, "runs": 4}),
    "two_block_columns": ("~ A*B", 96, {**BALANCED, "blocks": ["half", "region"]}),
}
# Each is (formula, rows of `more_given_data`, options of Analysis, options of fit).
GIVEN = [
    ("y ~ A*B + Error(site)", 48, {}, {}),
    ("y ~ A*B + (1|site)", 45, {}, {}),
    ("y ~ A*B + x1 | site", 48, {}, {"se": "classical"}),
    ("y ~ C*D + Error(four)", 48, {}, {}),
    ("y ~ C*A + Error(site/C)", 48, {}, {}),
    ("y ~ C*A*B + x1 + (1|site/four)", 45, {}, {}),
    ("y ~ C*A", 48, {"whole_plots": "four"}, {}),
    ("y ~ C + x1", 47, {"clusters": "four", "blocks": "site"}, {}),
    ("y ~ A*B", 48, {"blocks": ["site", "C"]}, {}),
    ("y ~ A + factor(dose)", 48, {"blocks": "site", "factors": ["A"]}, {}),
    ("y ~ drug*dose", 47, {"factors": ["drug", "dose"]}, {}),
    ("y ~ drug + dose + I(dose^2)", 48, {}, {}),
    ("y ~ drug*poly(dose, 2)", 48, {"factors": ["drug"]}, {}),
    ("y ~ factor(dose)*A", 48, {"factors": ["dose", "A"]}, {"null": "sharp"}),
    ("y ~ dose", 48, {}, {}),
    ("y ~ drug/B", 48, {}, {}),
    ("y ~ relevel(site, 'west')*A", 48, {}, {}),
    ("y ~ A*site + B*x1", 48, {"factors": ["A", "B"]}, {}),
    ("y ~ heat*time", 44, {}, {}),
    ("y ~ A*B*C*D", 16, {}, {}),
    ("y ~ wide*B", 48, {}, {}),
    ("event ~ A*B", 48, {"levels": {"event": ["yes", "no"]}}, {}),
    ("1/(y + 20) ~ A*B", 48, {}, {"method": "asymptotic"}),
    ("gappy ~ A*B + x1", 48, {}, {"alternative": "less", "alpha": 0.1}),
]


def units(count):
    return simulated_units(count).assign(four=np.arange(count) // 4, half=np.arange(count) // 48)


def more_given_data():
    data = given_data()
    at_centre = data.index >= 40
    return data.assign(
        heat=np.where(at_centre, 175, 150 + 50 * data["A"]),
        time=np.where(at_centre, 30, 20 + 20 * data["B"]),
        wide=np.where(data["A"], "\uff21\u7fa4", "\u5bfe\u7167"),
    )


def assigned(kind):
    effects, count, options = DESIGNS[kind]
    assignment = fr.Design(effects, **{"data": count and units(count), **options}).assign(seed=7)
    if "folded" not in kind:
        return assignment
    return assignment.fold_over("D" if kind == "folded_on_one" else None, data=count and units(64)[32:], seed=8)


def _unless_refused(call):
    try:
        return call()
    except fr.FacrerandError:
        return None


def answers_of(results, with_draws):
    """Every table of a fit. Draws are promised only where the reference sampler makes them."""
    first = re.split(r"[\[:]", results.effects.index[0])[0]
    tables = {
        "tidy": results.tidy(),
        "anova": results.anova(),
        "covariates": results.covariates,
        "cov_params": results.cov_params(),
        "means": _unless_refused(lambda: results.means(first)),
        "pairs": _unless_refused(lambda: results.contrast(first, kind="pairwise")),
        "moderators": _unless_refused(results.moderators),
        "fitted": results.fittedvalues.to_frame().head(6),
    }
    from_draws = [] if with_draws else ["p_value", "p_adjusted", "conf_low", "conf_high", "p_randomization"]
    return {
        name: table_of(table, [each for each in table.select_dtypes("number") if each not in from_draws])
        for name, table in tables.items()
        if table is not None
    }


def answers_of_assignment(assignment, effects):
    design, frame = assignment.design, assignment.to_frame()
    frame["y"] = simulated_units(len(frame))["noise"] + 0.4 * assignment.cells + frame.get("x1", 0)
    analysis, balanced = fr.Analysis(f"y {effects}", frame, assignment), len(design.criteria()) > 0
    noise = {"whole_plot_sd": 0.7} if "split plot" in str(design.summary()) else {}
    return {
        "cells": table_of(pd.DataFrame({"cell": assignment.cells})),
        "criteria": table_of(design.criteria(), ["tier", "df", "threshold", "variance_reduction"]),
        "distances": table_of(assignment.distances(), ["distance"]),
        "aliases": table_of(design.aliases().set_index("aliases", append=True)),
        "power": table_of(design.power(1.5, 1, 0.4, **noise)),
        "asymptotic": table_of(analysis.fit(method="asymptotic", se="design").tidy()),
        **answers_of(analysis.fit(draws=39, seed=1, n_jobs=1), with_draws=not balanced),
    }


def answers_of_design(kind):
    return answers_of_assignment(assigned(kind), DESIGNS[kind][0])


def answers_of_first_design(kind):
    """What 0.2.0 added for the designs that 0.1.0 had."""
    assignment = design_of(kind).assign(seed=7)
    analysis = fr.Analysis(f"y + x3 {KINDS[kind][1]}", with_outcome(assignment), assignment)
    return {"outcomes": table_of(analysis.fit(method="asymptotic", se="design").tidy())}


def answers_of_given(formula, rows, arguments, options):
    analysis = fr.Analysis(formula, more_given_data().head(rows), **arguments)
    return answers_of(analysis.fit(**{"draws": 39, "seed": 1, "n_jobs": 1, **options}), with_draws=True)


def flags():
    commands = ("plan", "assign", "fold", "analyze", "verify")
    found = {name: re.findall(r"(?m)^  (--[-a-z0-9]+)", printed(cli.main, [name, "--help"])) for name in commands}
    return {name: sorted(own) for name, own in found.items()}


def save():
    warnings.simplefilter("ignore", fr.FacrerandWarning)
    SAVED.mkdir()
    answers = {
        "designs": {kind: answers_of_design(kind) for kind in DESIGNS},
        "first_designs": {kind: answers_of_first_design(kind) for kind in KINDS},
        "given": [answers_of_given(*call) for call in GIVEN],
        "signatures": signatures(),
        "flags": flags(),
    }
    (SAVED / "answers.json").write_text(json.dumps(answers) + "\n")
    (SAVED / "demo.txt").write_text(printed(demo.main))
    for kind in DESIGNS:
        assigned(kind).save(SAVED / f"{kind}.json")


if __name__ == "__main__":
    save()
