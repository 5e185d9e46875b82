"""Studies that are enrolled in waves: their balance, how well the next cell can be guessed, and size and power.

All data are simulated. The baselines are written out here, so that they share no code with the package.

    python benchmarks/waves.py [balance | guessing | validation [runs] [pattern in a study's name]]
"""

import itertools
import re
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import facrerand as fr

N, COVARIATES, DRAWS, ALPHA = 240, ["x1", "x2", "x3", "x4"], 199, 0.05
BALANCE = "~ " + " + ".join(COVARIATES)
FORMULAS = {1: "~ A", 2: "~ A*B", 4: "~ (A + B + C + D)^2"}
# Minimization gives a unit one of its best cells with this chance.
BIASED_COIN = 0.8


def people(seed: int, n: int = N) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 4)), columns=COVARIATES).assign(id=range(n))


def enrolled(table: pd.DataFrame, waves: list[int], formula: str = "~ A*B", **options) -> fr.Assignment:
    ends = np.cumsum(waves)
    study = fr.Design(formula, BALANCE, table[: ends[0]], id="id", **options).assign(seed=0)
    for start, end in itertools.pairwise(ends):
        study = study.extend(table[start:end], seed=0)
    return study


def minimized(x: np.ndarray, n_cells: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Pocock and Simon's minimization, on each covariate's thirds, with the variance of the counts as the imbalance.

    Returns `count` studies' cells, and for each unit the chance of its likeliest cell.
    """
    random, thirds = np.random.default_rng(seed), np.digitize(x, special.ndtri([1 / 3, 2 / 3]))
    counts, studies = np.zeros((x.shape[1], 3, count, n_cells)), np.arange(count)
    cells, likeliest = np.empty((count, len(x)), dtype=int), np.empty((count, len(x)))
    for unit, own in enumerate(thirds):
        alike = counts[range(len(own)), own].sum(axis=0)
        is_best = alike == alike.min(axis=1, keepdims=True)
        n_best = is_best.sum(axis=1, keepdims=True)
        chances = np.where(is_best, BIASED_COIN / n_best, (1 - BIASED_COIN) / np.maximum(n_cells - n_best, 1))
        chances /= chances.sum(axis=1, keepdims=True)
        cells[:, unit] = (chances.cumsum(axis=1)[:, :-1] < random.random((count, 1))).sum(axis=1)
        likeliest[:, unit] = chances.max(axis=1)
        for column, third in enumerate(own):
            counts[column, third, studies, cells[:, unit]] += 1
    return cells, likeliest


def variance_left(x: np.ndarray, cells: np.ndarray, signs: np.ndarray) -> float:
    """Of the covariates' differences in means, over that under complete randomization. `signs` is cells by effects."""
    high = (signs[cells] > 0).transpose(2, 0, 1)
    differences = high @ x / high.sum(axis=2, keepdims=True) - ~high @ x / (~high).sum(axis=2, keepdims=True)
    return float(((differences**2).mean(axis=1) / (4 * x.var(axis=0, ddof=1) / len(x))).mean())


def balance() -> None:
    print("| Rule | 2²: main effects | interaction | 2⁴: main effects | two-factor interactions |")
    print("| :-- | --: | --: | --: | --: |")
    for name, size in (
        ("Waves of 80", 80),
        ("Waves of 24", 24),
        ("One by one", 1),
        ("All at once", N),
        ("Minimization", 0),
    ):
        found = []
        for n_factors, seed in itertools.product((2, 4), range(4)):
            table, mains = people(seed), np.array(list(itertools.product([-1, 1], repeat=n_factors)))
            x, pairs = table[COVARIATES].to_numpy(), np.array([a * b for a, b in itertools.combinations(mains.T, 2)]).T
            if size:
                cells = enrolled(table, [size] * (N // size), FORMULAS[n_factors]).design.sample(500, seed)
            else:
                cells = minimized(x, len(mains), 500, seed)[0]
            found.append([variance_left(x, cells, signs) for signs in (mains, pairs)])
        print(
            f"| {name} | "
            + " | ".join(f"{each:.3f}" for each in np.reshape(found, (2, 4, 2)).mean(axis=1).ravel())
            + " |"
        )


def likeliest_by_extend(n_factors: int, seed: int) -> np.ndarray:
    """For each unit, the chance of its likeliest cell. A copy of the study so far is grown by it 2,000 times."""
    plan = enrolled(people(seed, 120), [1] * 120, FORMULAS[n_factors]).design._plan
    tally, bits, chances = plan.growth.tally(), np.random.PCG64(seed), []
    for arrival in plan.growth.arrivals(plan.enrolment.by_wave):
        copies = type(tally)(tally.cell_of_slot, 1, 4, 2000)
        copies.counts[:], copies.totals[:] = tally.counts, tally.totals
        chances.append(np.bincount(copies.assign(arrival, bits)[0]).max() / 2000)
        tally.assign(arrival, bits)
    return np.array(chances)


def likeliest_in_blocks(n_cells: int, size: int) -> np.ndarray:
    random, chances = np.random.default_rng(0), []
    for _ in range(2000):
        block = random.permutation(np.arange(size) % n_cells)
        chances += [np.bincount(block[place:]).max() / (size - place) for place in range(size)]
    return np.array(chances)


def guessing() -> None:
    """The guesser knows the rule, every earlier cell, and all the covariates, the next unit's too."""
    rules = {
        "`extend`, one by one": lambda k: np.concatenate([likeliest_by_extend(k, seed) for seed in range(8)]),
        "Permuted blocks, each cell once": lambda k: likeliest_in_blocks(2**k, 2**k),
        "Permuted blocks, each cell twice": lambda k: likeliest_in_blocks(2**k, 2 * 2**k),
        "Minimization": lambda k: minimized(people(0, 120)[COVARIATES].to_numpy(), 2**k, 500, 0)[1],
        "A coin": lambda k: np.array([0.5**k]),
    }
    print("| Rule | Two arms: right | certain | 2²: right | certain | 2⁴: right | certain |\n| :-- |" + " --: |" * 6)
    for name, rule in rules.items():
        print(
            f"| {name} | "
            + " | ".join(f"{each.mean():.0%} | {(each == 1).mean():.0%}" for each in map(rule, FORMULAS))
            + " |"
        )


class Study(NamedTuple):
    """Covariates explain about half the variance. `trend` is the outcome's rise, and `drift` the covariates'."""

    sizes: list[int]
    trend: float = 0
    drift: float = 0
    dropout: float = 0
    is_binary: bool = False
    sites: bool = False
    ratio: tuple[int, ...] = (1, 1, 1, 1)
    model: str = "A*B"


UNEVEN = [30, 1, 1, 7, 55, 2, 18, 1, 40, 3, 3, 79]
STUDIES = {
    "Waves of 24": Study([24] * 10),
    "Waves of 24, a time trend": Study([24] * 10, trend=4),
    "One by one, a time trend": Study([1] * N, trend=4),
    "One by one, a drifting intake": Study([1] * N, drift=2),
    "Uneven waves, trend and drift": Study(UNEVEN, 4, 2),
    "The same, 20% drop out": Study(UNEVEN, 4, 2, dropout=0.2),
    "The same at six sites": Study(UNEVEN, 4, 2, dropout=0.2, sites=True),
    "48 units one by one, trend and drift": Study([1] * 48, 4, 2),
    "Uneven waves, trend, a logit": Study(UNEVEN, 2, is_binary=True),
    "Uneven waves, trend, shares 2:1:1:1": Study(UNEVEN, 4, ratio=(2, 1, 1, 1)),
    "The same shares, covariates and time in the model": Study(
        UNEVEN, 4, ratio=(2, 1, 1, 1), model=f"A*B + {' + '.join(COVARIATES)} + time"
    ),
}


def one_run(study: Study, table: pd.DataFrame, assignment: fr.Assignment, seed: int, kinds: str) -> list[bool]:
    """Whether A and A:B are rejected where only B has an effect, and whether A is found once it has one."""
    warnings.simplefilter("ignore")
    random, n, frame = np.random.default_rng([seed, 1]), len(table), assignment.to_frame()
    time = np.linspace(-0.5, 0.5, n)
    # Neither the trend nor the covariates' part is a straight line, and dropout grows with time and the outcome.
    y = table[COVARIATES].sum(axis=1) / 2 + 0.3 * table["x1"] ** 2 + study.trend * (time + np.sin(20 * time) / 8)
    y = y.to_numpy() + random.normal(size=n) + frame["B"].to_numpy()
    is_lost = random.random(n) < study.dropout * 2 * special.expit(2 * time + 0.2 * (y - frame["B"] - y.mean()))
    outcomes = {"size": y, "power": y + (4 if study.is_binary else 2.8) / np.sqrt(n) * frame["A"].to_numpy()}
    outcomes = {
        name: np.where(is_lost, np.nan, (each > 0) * 1 if study.is_binary else each) for name, each in outcomes.items()
    }
    family = "binomial" if study.is_binary else None
    frame = frame.assign(time=time, **{name: table[name].to_numpy() for name in COVARIATES}, **outcomes)
    analysis = fr.Analysis(f"{kinds} ~ {study.model}", frame, assignment, family=family)
    rejected = analysis.fit(draws=DRAWS, seed=seed, n_jobs=1).tidy()["p_value"] <= ALPHA
    return (
        [rejected["A"]]
        if kinds == "power"
        else [rejected["size", "A"], rejected["size", "A:B"], rejected["power", "A"]]
    )


def runs_of(study: Study, seeds: range) -> tuple[list[list[bool]], list[list[bool]]]:
    """On one intake of people: in waves, and for every third seed in permuted blocks."""
    n, full = sum(study.sizes), sum(study.ratio)
    table = people(seeds[0], n).assign(site=np.random.default_rng(0).integers(6, size=n))
    table[COVARIATES] += study.drift * np.linspace(-0.5, 0.5, n)[:, None] * [1, 1, 0, 0]
    options = {"blocks": "site"} if study.sites else {}
    options |= {"sizes": list(study.ratio)} if full > 4 else {}
    design = enrolled(table, study.sizes, tiers=(0.05, 0.25), **options).design
    assignments = (
        fr.Assignment(design, cells, None, None) for cells in design.sample(len(seeds), seeds[0] + 10**6, n_jobs=1)
    )
    ours = [one_run(study, table, each, seed, "size + power") for each, seed in zip(assignments, seeds)]
    listed = fr.Design("~ A*B", data=n, block_sizes=(full, 2 * full), sizes=list(study.ratio))
    return ours, [one_run(study, table, listed.assign(seed), seed, "power") for seed in seeds[::3]]


def validation(runs: str = "2000", only: str = "") -> None:
    print("| Study | Size: A | A:B | Power | Power in permuted blocks |\n| :-- | --: | --: | --: | --: |")
    for name, study in STUDIES.items():
        if re.search(only, name):
            batches = (range(start, start + int(runs) // 4) for start in range(0, int(runs), int(runs) // 4))
            found = Parallel(n_jobs=-1)(delayed(runs_of)(study, seeds) for seeds in batches)
            ours, theirs = (np.vstack(each).mean(axis=0) for each in zip(*found))
            print(f"| {name} | {ours[0]:.3f} | {ours[1]:.3f} | {ours[2]:.2f} | {theirs[0]:.2f} |", flush=True)


if __name__ == "__main__":
    parts = {"balance": balance, "guessing": guessing, "validation": validation}
    for part in sys.argv[1:2] or parts:
        parts[part](*sys.argv[2:])
