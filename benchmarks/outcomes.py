"""Size, coverage and power for binary, count and weighted outcomes, on every scale, beside the z test of R's glm.

All data are simulated. Each study is a 2 x 2 in which A has no effect, so A and A:B are true nulls on every scale, and
B may have a large one. The truth is computed from the units' own risks or rates. For power, A is then given an effect.

    python benchmarks/outcomes.py [runs] [pattern in a study's name]
"""

import re
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, special

import facrerand as fr

DRAWS, ALPHA, POWER_RUNS = 199, 0.05, 400
SIGNS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
FORWARD = {"difference": lambda means: means, "ratio": np.log, "odds_ratio": special.logit}


class Study(NamedTuple):
    """`b`, `slope` and `a` act on the link's scale. Counts are overdispersed by a gamma with variance `spread`."""

    sizes: tuple[int, ...]
    mean: float
    a: float
    family: str = "binomial"
    b: float = 0.5
    slope: float = 0.0
    spread: float = 0.0
    terms: str = "A*B"
    rerandomized: bool = False
    groups: str = ""
    weighted: bool = False


def equal(n: int) -> tuple[int, ...]:
    return (n // 4,) * 4


LOPSIDED = (36, 8, 8, 8)
STUDIES = {
    "Risk 30%, n = 48": Study(equal(48), 0.3, 1.6),
    "Risk 30%, n = 48, rerandomized": Study(equal(48), 0.3, 1.8, slope=1.5, rerandomized=True),
    "Risk 30%, n = 48, a covariate in the model": Study(equal(48), 0.3, 1.8, slope=1.5, terms="A*B + x"),
    "Risk 30%, n = 200, rerandomized": Study(equal(200), 0.3, 1.0, slope=1.5, rerandomized=True),
    "Risk 40%, n = 96, B's odds ratio 55": Study(equal(96), 0.4, 1.8, b=4),
    "Risk 20%, cells 36/8/8/8": Study(LOPSIDED, 0.2, 2.0),
    "Risk 1%, n = 200": Study(equal(200), 0.01, 3.5),
    "Risk 1%, n = 1,200, main effects only": Study(equal(1200), 0.01, 1.6, terms="A + B"),
    "Risk 1%, cells 900/200/200/200": Study((900, 200, 200, 200), 0.01, 1.6),
    "Risk 30%, 40 clusters of eight": Study(equal(40), 0.3, 1.0, slope=0.8, groups="clusters"),
    "Risk 30%, eight blocks of 24": Study(equal(192), 0.3, 0.9, slope=0.8, groups="blocks"),
    "Risk 30%, n = 200, sampling weights": Study(equal(200), 0.3, 1.2, slope=0.8, weighted=True),
    "Overdispersed counts, n = 48": Study(equal(48), 3, 0.9, "poisson", spread=1),
    "Overdispersed counts, n = 200, rerandomized": Study(
        equal(200), 3, 0.45, "poisson", 0.5, 0.6, 0.5, rerandomized=True
    ),
    "The same, B's rate ratio 20": Study(equal(200), 5, 0.5, "poisson", 3, 0.6, 0.5, rerandomized=True),
    "Overdispersed counts, cells 36/8/8/8": Study(LOPSIDED, 3, 0.9, "poisson", spread=0.5),
    "Rare counts over unequal exposures, n = 96": Study(
        equal(96), 0.15, 1.6, "poisson", spread=0.5, terms="A*B + offset(log(t))"
    ),
}


def design_of(study: Study) -> fr.Design:
    random, n = np.random.default_rng(0), sum(study.sizes)
    units = pd.DataFrame({"x": random.normal(size=n), "group": range(n)})
    if study.groups == "clusters":
        units = units.loc[units.index.repeat(8)].reset_index(drop=True)
    if study.groups == "blocks":
        units = units.assign(group=units.index // 24).assign(x=lambda table: table["x"].to_numpy()[table["group"]])
    units["t"] = random.gamma(2, 0.5, len(units)) if "offset" in study.terms else 1.0
    units["w"] = random.lognormal(0, 0.7, len(units)) if study.weighted else 1.0
    options = {"balance": "~ x", "tiers": (0.05, 0.25)} if study.rerandomized else {}
    options |= {study.groups: "group"} if study.groups else {"sizes": list(study.sizes)}
    return fr.Design("~ A*B", data=units, **options)


def means_of(study: Study, frame: pd.DataFrame, a: float) -> np.ndarray:
    """Each unit's risk or rate in each cell."""
    inverse = special.expit if study.family == "binomial" else np.exp
    eta = study.slope * frame[["x"]].to_numpy() + study.b / 2 * SIGNS[1]
    level = optimize.brentq(lambda level: inverse(level + eta).mean() - study.mean, -20, 20)
    return inverse(level + eta + a / 2 * SIGNS[0])


def truth(study: Study, frame: pd.DataFrame, means: np.ndarray, scale: str | None) -> np.ndarray:
    cells = np.average(means, axis=0, weights=frame["w"])
    if scale is None:
        link = FORWARD["odds_ratio" if study.family == "binomial" else "ratio"]
        is_conditional = "x" in study.terms or study.groups == "blocks"
        return SIGNS @ (link(means[0]) if is_conditional else link(cells)) / 2
    forward = FORWARD[scale]
    main = [forward(cells[signs > 0].mean()) - forward(cells[signs < 0].mean()) for signs in SIGNS[:2]]
    interaction = SIGNS[2] @ forward(cells)
    return np.array([*main, interaction / 2]) if scale == "difference" else np.exp([*main, interaction])


def one_run(study: Study, design: fr.Design, seed: int) -> dict[tuple[str, str], list[bool]]:
    warnings.simplefilter("ignore")
    random, assignment = np.random.default_rng([seed, 1]), design.assign(seed)
    frame, found = assignment.to_frame(), {}

    def fit(a: float, *families: str | None) -> tuple[np.ndarray, list[fr.Results]]:
        means = means_of(study, frame, a)
        own = means[np.arange(len(frame)), assignment.cells]
        if study.family == "binomial":
            y = random.random(len(own)) < own
        else:
            y = random.poisson(own * frame["t"] * random.gamma(1 / study.spread, study.spread, len(own)))
        data, weights = frame.assign(y=y * 1), "w" if study.weighted else None
        analyses = (
            fr.Analysis(f"y ~ {study.terms}", data, assignment, family=each, weights=weights) for each in families
        )
        return means, [each.fit(draws=DRAWS, seed=seed, n_jobs=1) for each in analyses]

    def judge(name: str, table: pd.DataFrame, values: np.ndarray) -> None:
        values = values[: len(table)]
        found["size", name] = list(table["p_value"].drop("B") <= ALPHA)
        found["coverage", name] = list((table["conf_low"] <= values + 1e-9) & (values - 1e-9 <= table["conf_high"]))

    is_binary = study.family == "binomial"
    means, (results, *linear) = fit(0, study.family, *[None] * is_binary)
    for scale in (None, "difference", "ratio", *["odds_ratio"] * is_binary):
        judge(scale or "link", results.tidy(scale), truth(study, frame, means, scale))
    for each in linear:
        judge("no family", each.tidy(), truth(study, frame, means, "difference"))
    found["size", "glm"] = list(results.glm.pvalues[results.effects.index.drop("B")] <= ALPHA)
    if seed < POWER_RUNS:
        _, (results,) = fit(study.a, study.family)
        p_values = results.pvalues, results.tidy("difference")["p_value"], results.glm.pvalues
        found |= {("power", name): [each["A"] <= ALPHA] for name, each in zip(("link", "difference", "glm"), p_values)}
    return found


def main(runs: int, only: str) -> None:
    scales = ["link", "difference", "ratio", "odds_ratio", "no family"]
    print(
        "| Study | Link | Difference | Ratio | Odds ratio | No family | glm's size | Power: link | difference | glm |"
    )
    print("| :-- |" + " --: |" * 9)
    for name, study in STUDIES.items():
        if not re.search(only, name):
            continue
        design = design_of(study)
        found = Parallel(n_jobs=-1)(delayed(one_run)(study, design, seed) for seed in range(runs))
        rates = {key: np.mean([run[key] for run in found if key in run], axis=0) for key in found[0]}
        cells = [
            f"{rates['size', each].max():.3f}, {rates['coverage', each].min():.3f}" if ("size", each) in rates else ""
            for each in scales
        ]
        cells += [
            f"{rates['size', 'glm'].max():.3f}",
            *(f"{rates['power', each][0]:.2f}" for each in ("link", "difference", "glm")),
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1500, sys.argv[2] if len(sys.argv) > 2 else "")
