"""Whole fits of large studies and of slow corners, as ratios within one run.

All data are simulated but the stroke trial's. "Balanced" means six covariates at the default tiers.
"""

import json
import warnings
from functools import partial

import numpy as np
import real_data
from studies import PAPER, Study
from timing import CORES, DRAWS, comparison, comparisons_header, in_new_process, verdict

import facrerand as fr

MILLION = """
import json, tempfile
from resources import peak_gigabytes
from studies import Study
from timing import seconds
import facrerand as fr
Study("A*B*C", 20_000, 6, True).fit()  # So that nothing waits for the compiler.
found, made = {{}}, []
found["assign"] = seconds(lambda: made.append(Study("A*B*C", 1_000_000, 6, True, n_outcomes=1)))
with tempfile.TemporaryDirectory() as folder:
    {}
print(json.dumps({{**found, "peak": peak_gigabytes()}}))
"""
ROUND_TRIP = """found["save"] = seconds(lambda: made[0].assignment.save(folder + "/study.json")); made.clear()
    found["load"] = seconds(lambda: fr.load(folder + "/study.json"))"""


def a_million() -> None:
    study = Study("A*B*C", 1_000_000, 6, True, n_outcomes=1)
    for name, target, joined_by in (("2^3, balanced", 10, ""), ("with the covariates in the model", 20, "+")):
        fits = partial(study.fit, joined_by), partial(study.by_statsmodels, joined_by)
        comparison(f"1,000,000 units, {name}, over statsmodels with HC2", target, *fits, 3)


def corners() -> None:
    blocked, small = Study("A*B*C", 40_000, 6, True, block_size=1000), Study("A*B*C", 4000, 6, True)
    name = "40,000 units in 40 blocks over 4,000 in none, both balanced"
    comparison(name, 3, partial(blocked.fit, ""), partial(small.fit, ""), 3)
    clustered = Study("A*B*C", 20_000, 4, True, groups=25, clusters="group")
    name = "800 clusters of 25, balanced: four covariates in the model, over none"
    comparison(name, 3, clustered.fit, partial(clustered.fit, ""), 3)
    in_blocks = Study("A*B*C", 1920, 6, True, block_size=160)
    split = Study("A*B*C", 1920, 6, True, block_size=160, groups=20, whole_plots={"group": ["A"]})
    name = "A balanced split plot of 96 plots of 20, over the same units in their 12 blocks"
    comparison(name, 3, partial(split.fit, ""), partial(in_blocks.fit, ""), 3)
    wide = Study("A*B", 20_000, 100, False)
    comparison("20,000 units with 100 covariate columns, over the plain loop", 5, wide.fit, wide.plain_loop, 3)
    if real_data.FOLDER.exists():
        comparison("The stroke trial in its 466 hospitals, over the plain loop", 5, *stroke_trial(), 3)


def stroke_trial():
    trial = real_data.read("ist_stroke_trial.csv").replace({"RXHEP": {"H": "M"}})
    cells, y = trial.groupby(["RXASP", "RXHEP"]).ngroup().to_numpy(), trial["ID14"].to_numpy(float)

    def fit() -> None:
        analysis = fr.Analysis("ID14 ~ RXASP*RXHEP + AGE + RSBP", trial, blocks="HOSPNUM")
        analysis.fit(draws=DRAWS, seed=1, n_jobs=CORES).tidy()

    def plain_loop() -> None:
        random = np.random.default_rng(1)
        for _ in range(DRAWS):
            np.bincount(random.permutation(cells), y)

    return fit, plain_loop


def later_tables() -> None:
    studies = {"the paper's design": Study(PAPER, 1376, 9, True), "n = 100,000": Study("A*B*C", 100_000, 6, True)}
    for name, study in studies.items():
        analysis = partial(fr.Analysis, f"{study.formula()} + A:x0", study.data, study.assignment)

        def fit(analysis=analysis) -> fr.Results:
            return analysis().fit(draws=DRAWS, seed=1, n_jobs=CORES)

        results = fit()
        comparison(f"A contrast over the fit, {name}", 0.3, partial(results.contrast, "A", by="B"), fit, 3)
        comparison(f"Moderators over the fit, {name}", 0.3, results.moderators, fit, 3)


def a_millions_resources() -> None:
    print("\n| 1,000,000 units, 2^3, balanced | Seconds | Peak memory, GB | Target |\n| :-- | --: | --: | :-- |")
    jobs = {
        "Designed and assigned": ("assign", "pass", None),
        "Then fitted": ("fit", 'found["fit"] = seconds(lambda: made[0].fit(""))', 2),
        "Or fitted with the covariates": ("fit", 'found["fit"] = seconds(made[0].fit)', 2),
        "Or saved, and loaded": ("save load", ROUND_TRIP, None),
    }
    for name, (timed, code, target) in jobs.items():
        found = json.loads(in_new_process(MILLION.format(code)))
        times = " and ".join(f"{found[each]:.1f}" for each in timed.split())
        print(f"| {name} | {times} | {found['peak']:.2f} | {verdict(found['peak'], target, False)} |", flush=True)


def large_studies() -> None:
    warnings.simplefilter("ignore", fr.FacrerandWarning)
    comparisons_header()
    corners()
    later_tables()
    a_million()
    a_millions_resources()
