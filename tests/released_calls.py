"""Calls that ran on release 0.1.0 and were right. All their data are simulated.

`test_release.py` replays them against the answers in `fixtures/release_0.1.0`. Those were saved by running this
file with that release (commit 8c8c00f) on the path, and are never saved again.
"""

import contextlib
import inspect
import io
import json
import re
import warnings

import numpy as np
import pandas as pd
from helpers import FIXTURES, KINDS, design_of, simulated_units, with_outcome

import facrerand as fr
from facrerand import cli, demo

SAVED = FIXTURES / "release_0.1.0"
ADJUSTED = " + x1 + log(x3 + 9) + region"
# Each is (kind of design, right side of the formula, options of fit).
RECORDED = [
    *((kind, KINDS[kind][1].strip("~ "), {}) for kind in KINDS),
    *((kind, "A*B" + ADJUSTED, {}) for kind in ("equal", "unequal", "blocks", "blocks and clusters", "three levels")),
    *((kind, "A*B*(x1 + x2)", {}) for kind in ("leftovers", "unequal in blocks", "clusters", "three levels")),
    ("equal", "A + B + A:C + A:B:C", {"se": "classical"}),
    ("equal", "A*region + B", {"alternative": "greater"}),
    ("small blocks", "B + A + poly(x1, 2)", {"null": "sharp", "alpha": 0.1}),
]
# Each is (formula, rows of `given_data`, options of Analysis, options of fit).
GIVEN = [
    ("y ~ A*B*C", 48, {}, {}),
    ("y ~ A*B*C", 45, {}, {"se": "classical"}),
    ("y ~ A*B*C*D", 16, {}, {}),
    ("y ~ A + B + C + D + A:C + A:D", 16, {}, {}),
    ("y ~ B + A:C + B:C:D", 48, {}, {}),
    ("y ~ A + B + AB", 48, {}, {}),
    ("y ~ drug*site + x1", 47, {}, {}),
    ("y ~ drug*site", 47, {"levels": {"site": ["west", "north", "south"]}}, {}),
    ("y ~ drug*dose", 48, {"factors": ["drug", "dose"]}, {}),
    ("y ~ A*B + dose", 48, {}, {}),
    ("y ~ A*B + factor(dose)", 48, {}, {}),
    ("y ~ A*factor(dose)", 43, {}, {}),
    ("y ~ A*female", 48, {}, {}),
    ("y ~ A*(female + x1)", 48, {"factors": "A"}, {}),
    ("y ~ A*B + site", 48, {}, {}),
    ("y ~ A*B", 46, {"blocks": "site"}, {}),
    ("y ~ C*D + x1", 48, {"clusters": "four"}, {}),
    ("event ~ A*B", 48, {}, {}),
    ("gappy ~ A*B + x1", 48, {}, {}),
    ("log(y + 20) ~ A*B", 48, {}, {}),
    ("y ~ A", 11, {}, {"null": "sharp"}),
    ("y ~ A*B", 8, {}, {"null": "sharp"}),
    ("y ~ A + B + x1", 8, {}, {"null": "sharp", "alternative": "less"}),
    ("y ~ A*B", 8, {"blocks": "four"}, {"null": "sharp", "se": "classical"}),
    ("y ~ A*B*C", 8, {}, {"null": "sharp", "draws": 50_000}),
]
RECORDS = [(kind, "reference") for kind in KINDS] + [("blocks", "fast"), ("equal", "fast"), ("equal", "walk")]


def given_data():
    run = np.arange(48)
    data = simulated_units(48).assign(**{name: run // 2**power % 2 for power, name in enumerate("ABCD")})
    data["AB"], data["four"], data["female"] = data["A"] ^ data["B"], run // 4, (run // 2 % 5 == 0).astype(int)
    data["drug"] = np.where(data["A"], "drug", "placebo")
    data["site"], data["dose"] = np.array(["west", "north", "south"])[run // 16], np.array([1, 2, 4])[run // 2 % 3]
    data["y"] = data.eval("noise + x1 + 2 * A - B + A * C + dose / 2")
    return data.assign(event=np.where(data["y"] > 1, "yes", "no"), gappy=data["y"].where(run % 11 > 0))


def fit_recorded(kind, right_side, options):
    assignment = design_of(kind).assign(seed=7)
    analysis = fr.Analysis(f"y ~ {right_side}", with_outcome(assignment), assignment)
    return analysis.fit(**{"draws": 39, "seed": 1, **options})


def fit_given(formula, rows, arguments, options):
    return fr.Analysis(formula, given_data().head(rows), **arguments).fit(**{"draws": 39, "seed": 1, **options})


def table_of(frame, values=None):
    kept = frame if values is None else frame[values]
    names = [frame.index.name, *frame.columns]
    return {"names": names, "rows": list(map(str, frame.index)), "values": kept.to_numpy(float).ravel().tolist()}


def answers_of(results):
    estimates = ["estimate", "std_error", "statistic"]
    exact = "enumerated" in str(results.summary()) and results.seed == 1
    errors = results.ols.bse if results.ols.df_resid else 0.0
    return {
        "tidy": table_of(results.tidy(), estimates),
        "covariates": table_of(results.covariates, estimates),
        "anova": table_of(results.anova(), ["df", "sum_sq", "F"]),
        "conf_int": table_of(results.conf_int(), []),
        "null_distribution": table_of(results.null_distribution.head(0)),
        "ols": table_of(pd.DataFrame({"params": results.ols.params, "bse": errors})),
        "enumerated": table_of(results.tidy(), ["p_value", "p_adjusted"] if exact else []),
    }


def answers_of_design(kind):
    design = design_of(kind)
    assignment = design.assign(seed=7)
    return {
        "cells": table_of(pd.DataFrame({"cell": assignment.cells}).T.rename(columns=str)),
        "criteria": table_of(design.criteria(), ["tier", "df", "threshold", "variance_reduction"]),
        "balance": table_of(assignment.balance()),
        "distances": table_of(assignment.distances(), ["distance"]),
        "contrasts": table_of(design.contrasts()),
        "power": table_of(design.power(0.5, 1, 0.4)),
        "sample_size": table_of(design.sample_size(0.5, 1, 0.4)),
    }


def record_path(kind, sampler):
    return SAVED / f"{kind.replace(' ', '_')}_{sampler}.json"


def signatures():
    """For each public callable, the names, kinds and defaults of its parameters. A property has none."""
    found = {}
    owners = {"fr": fr, "fr.plot": fr.plot, "fr.datasets": fr.datasets}
    owners |= {f"fr.{name}": getattr(fr, name) for name in ("Design", "Assignment", "Analysis", "Results")}
    for prefix, owner in owners.items():
        for name in getattr(owner, "__all__", [name for name in vars(owner) if not name.startswith("_")]):
            member = getattr(owner, name)
            made_by_users = callable(member) and name not in ("Results", "Assignment") and "Facrerand" not in name
            parameters = inspect.signature(member).parameters.values() if made_by_users else ()
            found[f"{prefix}.{name}"] = [
                [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
                for each in parameters
            ]
    return found


def printed(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        function(*arguments)
    return output.getvalue()


def flags():
    commands = ("assign", "analyze", "verify")
    return {name: sorted(set(re.findall(r"--[a-z]+", printed(cli.main, [name, "--help"])))) for name in commands}


def save():
    warnings.simplefilter("ignore", fr.FacrerandWarning)
    answers = {
        "designs": {kind: answers_of_design(kind) for kind in KINDS},
        "recorded": [answers_of(fit_recorded(*call)) for call in RECORDED],
        "given": [answers_of(fit_given(*call)) for call in GIVEN],
        "signatures": signatures(),
        "flags": flags(),
        "record_cells": [design_of(kind).assign(7, sampler=sampler).cells.tolist() for kind, sampler in RECORDS],
    }
    (SAVED / "answers.json").write_text(json.dumps(answers) + "\n")
    (SAVED / "demo.txt").write_text(printed(demo.main))
    for kind, sampler in RECORDS:
        design_of(kind).assign(7, sampler=sampler).save(record_path(kind, sampler))


if __name__ == "__main__":
    save()
