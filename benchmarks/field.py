"""Field studies: coverage with partial take-up, bounds under selective dropout, and power with clusters.

All data are simulated.

    python benchmarks/field.py [take_up | bounds | clusters] [runs] [pattern in a study's name]
"""

import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import facrerand as fr

DRAWS, N, CLUSTERS = 199, 400, 40


class TakeUp(NamedTuple):
    """The share that complies, and that takes the treatment whatever it is assigned."""

    compliers: float
    always: float = 0.0
    factors: str = "A"
    terms: str = "A*B"
    rerandomized: bool = False
    clustered: bool = False


TAKE_UP = {
    "5% comply, one-sided": TakeUp(0.05),
    "5% comply, two-sided": TakeUp(0.05, 0.2),
    "The same, main effects only": TakeUp(0.05, 0.2, terms="A + B"),
    "30% comply, two-sided": TakeUp(0.3, 0.2),
    "90% comply, one-sided": TakeUp(0.9),
    "Both factors, 5% comply, two-sided": TakeUp(0.05, 0.2, "AB"),
    "Both factors, 40% comply, one-sided": TakeUp(0.4, 0, "AB"),
    "Rerandomized, 5% comply, two-sided": TakeUp(0.05, 0.2, rerandomized=True),
    "Rerandomized, 50% comply, one-sided": TakeUp(0.5, rerandomized=True),
    "40 clusters, 10% comply, one-sided": TakeUp(0.1, clustered=True),
    "40 clusters, rerandomized, 50% comply, two-sided": TakeUp(0.5, 0.2, rerandomized=True, clustered=True),
}


def design_of(rerandomized: bool, clustered: bool) -> fr.Design:
    random = np.random.default_rng(0)
    village = np.sort(np.append(np.arange(CLUSTERS).repeat(4), random.integers(CLUSTERS, size=N - 4 * CLUSTERS)))
    units = pd.DataFrame(
        {"village": village, "x": random.normal(size=CLUSTERS)[village] if clustered else random.normal(size=N)}
    )
    options = {"balance": "~ x", "tiers": (0.05, 0.25)} if rerandomized else {}
    return fr.Design("~ A*B", data=units, clusters="village" if clustered else None, **options)


def noise(frame: pd.DataFrame, clustered: bool, random: np.random.Generator) -> np.ndarray:
    shared = 0.2 * clustered
    return np.sqrt(shared) * random.normal(size=CLUSTERS)[frame["village"]] + np.sqrt(1 - shared) * random.normal(
        size=len(frame)
    )


def take_up_run(study: TakeUp, design: fr.Design, seed: int) -> list[float]:
    """The keen take the treatment up, and would have done far better anyway. Its effect is the same for all."""
    random, assignment = np.random.default_rng([seed, 1]), design.assign(seed)
    frame = assignment.to_frame()
    keen, signs = 0.6 * frame["x"] + 0.8 * noise(frame, study.clustered, random), {}
    for name in "AB":
        own = special.ndtr(0.8 * keen + 0.6 * random.normal(size=N))
        frame[f"took_{name}"] = 1 * (own > 1 - study.always - study.compliers * (frame[name] > 0))
        frame[f"keenest_{name}"] = own > 1 - (study.always or study.compliers)
        signs[name] = 2 * frame[f"took_{name}"] - 1 if name in study.factors else frame[name]
    truth = np.array([1.0, -0.5, 0.5 * ("*" in study.terms)])
    frame["y"] = np.column_stack([signs["A"], signs["B"], signs["A"] * signs["B"]]) @ truth / 2
    frame["y"] += 4 * frame["keenest_A"] + 0.5 * keen + 0.5 * noise(frame, study.clustered, random)
    try:
        analysis = fr.Analysis(
            f"y ~ {study.terms}", frame, assignment, received={name: f"took_{name}" for name in study.factors}
        )
        table = analysis.fit(draws=DRAWS, seed=seed, n_jobs=1).tidy()
    except fr.FacrerandError:  # The assignment happened to move nobody.
        return [np.nan] * 5
    truth, low, high = truth[: len(table)], table["conf_low"], table["conf_high"]
    covered = [*((low <= truth) & (truth <= high)), 1][:3]
    by_wald = abs(table.loc["A", "estimate"] - truth[0]) <= 1.96 * table.loc["A", "std_error"]
    return [*covered, np.isinf(high["A"] - low["A"]), by_wald]


def rates(run: Callable[..., list[float]], runs: int, *arguments: Any) -> np.ndarray:
    def quietly(seed: int) -> list[float]:
        warnings.simplefilter("ignore")
        return run(*arguments, seed)

    return np.array(Parallel(n_jobs=-1)(map(delayed(quietly), range(runs))), dtype=float)


def take_up(runs: int, only: str) -> None:
    print("| Study | Coverage: A | B | A:B | A unbounded | Wald covers A | Refused |\n| :-- |" + " --: |" * 6)
    for name, study in TAKE_UP.items():
        if re.search(only, name):
            found = rates(take_up_run, runs, study, design_of(study.rerandomized, study.clustered))
            a, b, both, unbounded, wald = np.nanmean(found, axis=0)
            both = f"{both:.3f}" * ("*" in study.terms)
            figures = f"{a:.3f} | {b:.3f} | {both} | {unbounded:.0%} | {wald:.3f} | {np.isnan(found[:, 0]).mean():.0%}"
            print(f"| {name} | {figures} |", flush=True)


# The share that leaves the arms with A high, the share that leaves any arm, and whether there are clusters.
DROPOUT = {
    "The worst third leave one arm": (1 / 3, 0, False),
    "The worst 10% leave one arm, and 20% leave at random": (0.1, 0.2, False),
    "20% leave at random": (0, 0.2, False),
    "40 clusters, the worst 20% leave one arm": (0.2, 0.05, True),
}


def bounds_run(selective: float, at_random: float, clustered: bool, design: fr.Design, seed: int) -> list[float]:
    """Those who would always respond have an effect of 0.3, which lies at the very end of the bounds."""
    random, assignment = np.random.default_rng([seed, 2]), design.assign(seed)
    frame = assignment.to_frame()
    own = noise(frame, clustered, random)
    leaves = ((special.ndtr(own) < selective) & (frame["A"] > 0)) | (random.random(N) < at_random)
    results = fr.Analysis("y ~ A*B", frame.assign(y=(own + 0.15 * frame["A"]).mask(leaves)), assignment).fit(
        method="asymptotic"
    )
    return [
        table.loc["A", "conf_low"] <= 0.3 <= table.loc["A", "conf_high"] for table in (results.bounds(), results.tidy())
    ]


def bounds(runs: int, only: str) -> None:
    print("| Dropout | `bounds()` covers | `tidy()` covers |\n| :-- | --: | --: |")
    for name, study in DROPOUT.items():
        if re.search(only, name):
            ours, usual = rates(bounds_run, runs, *study, design_of(False, study[2])).mean(axis=0)
            print(f"| {name} | {ours:.3f} | {usual:.3f} |", flush=True)


# The clusters' number, mean size and coefficient of variation, and the intraclass correlation.
PLANS = {
    "30 clusters of 20": (30, 20, 0, 0.1),
    "16 clusters of about 20": (16, 20, 0.5, 0.05),
    "32 very unequal clusters": (32, 20, 0.9, 0.2),
    "24 unequal clusters": (24, 15, 0.7, 0.3),
    "80 unequal clusters": (80, 10, 0.7, 0.1),
}


def power_run(design: fr.Design, icc: float, effect: float, seed: int) -> list[float]:
    random, assignment = np.random.default_rng([seed, 3]), design.assign(seed)
    frame = assignment.to_frame()
    shared = random.normal(size=len(frame))[frame["school"]]
    y = np.sqrt(icc) * shared + np.sqrt(1 - icc) * random.normal(size=len(frame)) + effect / 2 * frame["A"]
    return [
        fr.Analysis("y ~ A*B", frame.assign(y=y), assignment).fit(draws=2 * DRAWS + 1, seed=seed, n_jobs=1).pvalues["A"]
        <= 0.05
    ]


def clusters(runs: int, only: str) -> None:
    print("| Design | ICC | `power(icc=)` | Simulated |\n| :-- | --: | --: | --: |")
    for name, (count, size, spread, icc) in PLANS.items():
        if re.search(only, name):
            shape = 1 / max(spread, 1e-3) ** 2
            sizes = np.rint(special.gammaincinv(shape, (np.arange(count) + 0.5) / count) * size / shape).clip(2)
            design = fr.Design(
                "~ A*B", data=pd.DataFrame({"school": np.arange(count).repeat(sizes.astype(int))}), clusters="school"
            )
            effect = design.power(0, sd=1, icc=icc, power=0.7).loc["A", "detectable"]
            print(f"| {name} | {icc} | 0.70 | {rates(power_run, runs, design, icc, effect).mean():.3f} |", flush=True)


if __name__ == "__main__":
    parts = {"take_up": take_up, "bounds": bounds, "clusters": clusters}
    for part in sys.argv[1:2] or parts:
        parts[part](int(sys.argv[2]) if len(sys.argv) > 2 else 1500, sys.argv[3] if len(sys.argv) > 3 else "")
