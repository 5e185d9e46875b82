"""Tests that shuffle bundles, beside tests that shuffle the units, on the same simulated studies.

Each study is a 2 x 2 of about 20,000 units, whose three effects are each about two standard errors. Size is how often
an interval misses the truth. Each assignment serves ten outcomes.

    python benchmarks/bundles.py [runs] [pattern of the studies' names]
"""

import re
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import facrerand as fr

N, DRAWS, OUTCOMES, ALPHA = 20_003, 199, 10, 0.05
COVARIATES = ["x1", "x2", "x3"]


def nothing(frame: pd.DataFrame) -> float:
    return 0.0


def varying_by_site(frame: pd.DataFrame) -> pd.Series:
    departures = np.sin(frame["site"]) / 2
    return (departures - departures.mean()) * frame["A"]


class Study(NamedTuple):
    """`effect` is in units of one over the root of N. `extra` adds to the outcome, and to no effect that is judged.

    With a `risk` the outcome is binary. `design` is None for coin flips.
    """

    effect: float = 3.6
    model: str = "A*B"
    design: dict | None = {}
    extra: Callable = nothing
    skewed: bool = False
    noisy: bool = False
    risk: float = 0
    null: str = "effect"
    judged: tuple[str, ...] = ("A", "B", "A:B")


STUDIES = {
    "Normal outcomes": Study(),
    "Skewed outcomes": Study(skewed=True),
    "Cells 70/10/10/10%, a small one noisy": Study(9, design={"sizes": [0.7, 0.1, 0.1, 0.1]}, noisy=True),
    "40 uneven sites": Study(design={"blocks": "site"}),
    "The same, A's effect varies by site": Study(design={"blocks": "site"}, extra=varying_by_site),
    "Coin flips in 40 sites, covariates in the model": Study(3, "A*B + x1 + x2 + x3", None),
    "A large interaction left out": Study(model="A + B", extra=lambda t: t["A"] * t["B"] / 2, judged=("A", "B")),
    "Sharp null, a large other effect": Study(extra=lambda t: t["B"] / 2, null="sharp", judged=("A", "A:B")),
    "A subgroup's effects differ": Study(model="A*B*group", extra=lambda t: t["A"] * (t["group"] - 0.5)),
    "200 events": Study(0.4, risk=0.01),
    "20 events": Study(0.08, risk=0.001, judged=("A",)),
    "20 events, no effect": Study(0, risk=0.001),
}


def outcome(study: Study, frame: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    contrasts = {"A": frame["A"], "B": frame["B"], "A:B": frame["A"] * frame["B"]}
    shift = study.effect / np.sqrt(N) / 2 * sum(contrasts[name] for name in study.judged)
    if study.risk:
        return (random.random(N) < study.risk + shift) * 1
    slopes, noise = random.normal(size=3), random.normal(size=N)
    if study.skewed:
        noise = np.exp(1.5 * noise) / 9
    if study.noisy:
        noise *= 1 + 2 * ((frame["A"] == 1) & (frame["B"] == 1))
    explained = frame[COVARIATES] @ slopes / np.linalg.norm(slopes)
    return shift + study.extra(frame) + 0.6**0.5 * explained + 0.4**0.5 * noise


def runs_of(study: Study, seeds: range) -> np.ndarray:
    """By assignment, way of shuffling, and miss or rejection: the rate."""
    warnings.simplefilter("ignore")
    random = np.random.default_rng(0)
    units = pd.DataFrame(random.normal(size=(N, 3)), columns=COVARIATES)
    units = units.assign(site=random.choice(40, N, p=np.arange(10, 50) / 1180), group=np.arange(N) % 2)
    if study.design is not None:
        design = fr.Design("A*B", " + ".join(COVARIATES), units, tiers=(0.1, 0.5), **study.design)
    rates = []
    for seed in seeds:
        random = np.random.default_rng([seed, 1])
        if study.design is None:
            frame, given = units.assign(A=random.choice([-1, 1], N), B=random.choice([-1, 1], N)), {"blocks": "site"}
        else:
            given = {"assignment": design.assign(seed=seed)}
            frame = given["assignment"].to_frame()
        outcomes = {f"y{number}": outcome(study, frame, random) for number in range(OUTCOMES)}
        analysis = fr.Analysis(f"{' + '.join(outcomes)} ~ {study.model}", frame.assign(**outcomes), **given)
        truth, found = study.effect / np.sqrt(N), []
        for sampler in ("auto", "reference" if study.design is None else "fast"):
            fits = analysis.fit(draws=DRAWS, seed=seed, null=study.null, sampler=sampler, n_jobs=1)
            table = pd.concat([each.tidy().loc[list(study.judged)] for each in fits.values()])
            is_missed = (table["conf_low"] > truth) | (table["conf_high"] < truth)
            found.append([is_missed.mean(), (table["p_value"] <= ALPHA).mean()])
        rates.append(found)
    return np.array(rates)


def main(runs: str = "1500", only: str = "") -> None:
    print("| Study | Size: bundles | units | Power: bundles | units | Power lost |\n| :-- |" + " --: |" * 5)
    for name, study in STUDIES.items():
        if re.search(only, name):
            halves = (range(start, int(runs) // OUTCOMES, 2) for start in (0, 1))
            rates = np.concatenate(Parallel(n_jobs=2)(delayed(runs_of)(study, seeds) for seeds in halves))
            (sizes, powers), lost = rates.mean(axis=0).T, rates[:, 1, 1] - rates[:, 0, 1]
            cells = [f"{each:.3f}" for each in (*sizes, *powers)]
            cells.append(f"{lost.mean():.3f} ± {lost.std() / np.sqrt(len(lost)):.3f}")
            print(f"| {name} | {' | '.join(cells if study.effect else [*cells[:2], '', '', ''])} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
