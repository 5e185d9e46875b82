"""Size, coverage, familywise error and power, by simulation. Prints the tables of benchmarks/validation.md.

    python benchmarks/validation.py [--runs 2000] [--only TEXT] [--figure docs/validation.png]

A run takes an acceptable assignment, reveals the outcomes, and analyses them as a user would. Finished rows are
kept in benchmarks/.validation under a digest of the code, so an interrupted study resumes where it stopped, and
rows from different code are never mixed.
"""

import argparse
import hashlib
import itertools
import json
import re
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import validation_report
from course_designs import CourseDesign
from populations import Scenario
from scenarios import SECTIONS
from scipy import special

import facrerand as fr
from facrerand.design.design import plan_of

ALPHA = 0.05
HERE = Path(__file__).parent
MEASURING_FILES = ("populations.py", "course_designs.py", "validation.py")


def true_values(
    scenario: Scenario, design: fr.Design, outcomes: np.ndarray, effects: pd.Series
) -> np.ndarray | pd.Series:
    """From the population's own cell means, in the order of the table that is judged."""
    means = np.nanmean(outcomes, axis=0)
    if scenario.table == "simple":
        by_level = means.reshape(design.cells["A"].nunique(), -1)
        return (by_level[:, 1:] - by_level[:, :1]).ravel()
    if scenario.table == "pairwise":
        return np.array([later - earlier for earlier, later in itertools.combinations(means, 2)])
    if scenario.table == "control":
        return means[1:] - means[0]
    if scenario.table == "subgroups":
        groups = design.assign(seed=0).to_frame()["group"].to_numpy()
        return pd.DataFrame(outcomes).groupby(groups).mean().to_numpy() @ design.cells["B"].to_numpy() / 2
    return effects


def beside_the_default(results: fr.Results) -> dict[str, np.ndarray]:
    """P-values from the draws alone, and from the classical t test, which ignores clusters and the criterion."""
    test, df = results._tested.tests[0], results.df_resid
    fit, count = test.fit, len(test.p_values)
    errors = np.sqrt(fit.unscaled.diagonal()[:count] * (fit.residual_ss / df if df else np.nan))
    found = {
        "ols_p": 2 * special.stdtr(df, -np.abs(fit.coefficients[:count] / errors)),
        "ols_length": 4 * special.stdtrit(df, 1 - ALPHA / 2) * errors * fit.rows.y_scale,
    }
    if test.reference is not None:
        found["draws_p"] = test.reference.counter.p_values(*test.oriented("two-sided"))
    return found


def judged_table(scenario: Scenario, results: fr.Results, truth: np.ndarray | pd.Series) -> pd.DataFrame:
    if scenario.n_outcomes > 1:
        table = results.tidy().droplevel("outcome")
        return table.assign(truth=truth[table.index].to_numpy())
    if scenario.table in ("simple", "subgroups"):
        return results.contrast("B", by="A" if scenario.table == "simple" else "group").assign(truth=truth)
    if scenario.table in ("pairwise", "control"):
        return results.contrast("A:B", kind=scenario.table).assign(truth=truth)
    table = results.tidy()
    added = {"truth": truth[table.index].to_numpy(), **beside_the_default(results)}
    table = pd.DataFrame(np.column_stack([table, *added.values()]), table.index, [*table, *added])
    if scenario.table == "effects":
        return table
    terms = results.anova().drop("Residual")
    sizes = truth.abs().groupby(lambda label: re.sub(r"\[.*?\]", "", label)).sum()
    tests = pd.DataFrame({"p_value": terms["p_randomization"], "ols_p": terms["p_f_test"], "truth": sizes})
    return pd.concat([tests.loc[terms.index], table[["conf_low", "conf_high", "truth"]]])


def some_runs(scenario: Scenario, runs: np.ndarray, design: fr.Design, outcomes: np.ndarray, truth) -> pd.DataFrame:
    warnings.simplefilter("ignore", fr.FacrerandWarning)
    options = {"draws": scenario.draws, "null": scenario.null, "sampler": scenario.sampler or "auto", **scenario.fit}
    # More outcomes share the first one's effects, and part of its noise.
    extra = np.random.default_rng(0).normal(size=(2, len(outcomes))) * 0.7
    tables = {}
    # One call draws all these runs' assignments. Its seed is none of the tests'.
    drawn = design.sample(len(runs), seed=10**6 + int(runs[0]), sampler=scenario.sampler or "auto", n_jobs=1)
    for run, cells in zip(runs.tolist(), drawn[:, plan_of(design).units.first_rows]):
        assignment = fr.Assignment(design, cells, None, None)
        y = outcomes[np.arange(len(outcomes)), assignment.cells]
        if scenario.spreads:
            spreads = np.broadcast_to(scenario.spreads, outcomes.shape[1])[assignment.cells]
            random = np.random.default_rng([1, run])
            errors = random.normal(size=len(y))
            if scenario.skewed:
                errors = np.where(assignment.cells > 0, random.exponential(size=len(y)) - 1, errors)
            y = y + spreads * errors
        data = pd.DataFrame({"y": y, "y2": y + extra[0], "y3": y + extra[1]})
        if scenario.table == "subgroups":
            data["group"] = assignment.to_frame()["group"]
        results = fr.Analysis(scenario.model, data, assignment).fit(seed=run, n_jobs=1, **options)
        tables[run] = judged_table(scenario, results, truth)
    return pd.concat(tables, names=["run", "row"])


def all_runs(scenario: Scenario | CourseDesign, runs: int, jobs: int) -> pd.DataFrame:
    parts = np.array_split(np.arange(runs), 2)
    if isinstance(scenario, CourseDesign):
        return pd.concat(joblib.Parallel(jobs)(joblib.delayed(scenario.runs)(part) for part in parts))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fr.FacrerandWarning)
        design, outcomes, effects = scenario.build()
    study = design, outcomes, true_values(scenario, design, outcomes, effects)
    return pd.concat(joblib.Parallel(jobs)(joblib.delayed(some_runs)(scenario, part, *study) for part in parts))


def measure(scenario: Scenario | CourseDesign, runs: int, jobs: int) -> dict[str, float]:
    table = all_runs(scenario, runs, jobs)
    table = table.reindex(columns=[*dict.fromkeys([*table, "draws_p", "ols_p", "ols_length", "p_adjusted"])])
    is_null, rows = table["truth"].abs() < 1e-9, table.index.get_level_values("row")
    nulls, first = table[is_null], table[rows == rows[0]]
    target = table[~is_null & (rows == rows[~is_null][0])] if not is_null.all() else table[:0]
    bounded = table.dropna(subset="conf_low")

    def rate(p_values: pd.Series) -> float:
        return (p_values.dropna() <= ALPHA).mean()

    found = {
        "size": rate(nulls["p_value"]),
        "worst_size": nulls["p_value"].groupby("row").agg(rate).max(),
        "coverage": bounded.eval("conf_low - 1e-12 <= truth <= conf_high + 1e-12").mean(),
        "familywise": rate(nulls["p_adjusted"].groupby("run").min()),
        "power": rate(target["p_value"]),
        "length": ((first["conf_high"] - first["conf_low"]) / first["ols_length"]).dropna().median(),
        "draws_size": rate(nulls["draws_p"]),
        "draws_power": rate(target["draws_p"]),
        "ols_size": rate(nulls["ols_p"]),
        "ols_power": rate(target["ols_p"]),
    }
    if isinstance(scenario, Scenario) and scenario.fit.get("se") == "design":
        by_row = table.groupby("row")
        ratios = by_row["std_error"].mean() / by_row["estimate"].std()
        found |= {"least_ratio": ratios.min(), "most_ratio": ratios.max()}
    return found


def code_digest() -> str:
    sources = [*sorted(Path(fr.__file__).parent.rglob("*.py")), *(HERE / name for name in MEASURING_FILES)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the rows whose section or name matches this pattern")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--figure", help="where to save the figure")
    options = parser.parse_args()
    folder = HERE / ".validation" / code_digest()
    folder.mkdir(parents=True, exist_ok=True)
    sections = {}
    for section, scenarios in SECTIONS.items():
        for scenario in (each for each in scenarios if re.search(options.only, f"{section}: {each.name}")):
            saved = folder / hashlib.sha256(f"{scenario!r} {options.runs}".encode()).hexdigest()[:16]
            if not saved.exists():
                print(f"Running {scenario.name}", file=sys.stderr, flush=True)
                try:
                    saved.write_text(json.dumps(measure(scenario, options.runs, options.jobs)))
                except FileNotFoundError as error:
                    print(f"Skipped, as {error.filename} is absent", file=sys.stderr)
                    continue
            sections.setdefault(section, []).append((scenario, json.loads(saved.read_text())))
    print(validation_report.tables(sections))
    if options.figure:
        validation_report.figure(sections).savefig(options.figure, dpi=110)


if __name__ == "__main__":
    main()
