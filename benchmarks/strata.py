"""The default test's size and power in each structure of units, beside the F test that R's aov gives.

All data are simulated. Every kind of group has noise of its own, and every effect is zero on average. Where effects
vary, each person or site has effects of its own, far larger for one contrast than for the others, so that sphericity
fails. For power, one effect is added to the same data.

    python benchmarks/strata.py [runs] [part of a structure's name]
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import facrerand as fr

DRAWS, ALPHA, MISSING = 199, 0.05, 0.1
POWER_RUNS, TARGET = 400, 0.06


class Structure(NamedTuple):
    """`noise` names the groups that share some. Effects of the `varying` terms differ between groups of `person`."""

    units: dict[str, int]
    levels: dict[str, int]
    design: dict
    formula: str
    noise: list[tuple[str, ...]]
    person: str | None = None
    varying: tuple[str, ...] = ()
    effect: float = 0.8
    options: dict = {}
    thinned: bool = False


def strips(*outer: str) -> dict:
    return {(*outer, "row"): ["A"], (*outer, "col"): ["B"]}


STRUCTURES = {
    "Within 16 people, 2 × 3, two trials": Structure(
        {"id": 16, "row": 2, "col": 3, "trial": 2},
        {"A": 2, "B": 3},
        {"blocks": "id", "whole_plots": strips("id")},
        "y ~ A*B + Error(id/(A*B))",
        [("id",), ("id", "row"), ("id", "col"), ("id", "row", "col")],
        "id",
        ("A", "B", "A:B"),
    ),
    "Two groups of 12, five visits": Structure(
        {"id": 24, "visit": 5},
        {"A": 2, "B": 5},
        {"whole_plots": {"id": ["A"], ("id", "visit"): ["B"]}},
        "y ~ A*B + Error(id/B)",
        [("id",)],
        "id",
        ("B",),
    ),
    "Strip plot, 3 × 4 in five blocks": Structure(
        {"block": 5, "row": 3, "col": 4},
        {"A": 3, "B": 4},
        {"blocks": "block", "whole_plots": strips("block")},
        "y ~ A*B + Error(block/(A*B))",
        [("block",), ("block", "row"), ("block", "col")],
        "block",
        ("A", "B", "A:B"),
        2.0,
    ),
    "Split-split plot, 2 × 3 × 2 in six blocks": Structure(
        {"block": 6, "plot": 2, "sub": 3, "run": 2},
        {"A": 2, "B": 3, "C": 2},
        {"blocks": "block", "whole_plots": {"plot": ["A"], ("plot", "sub"): ["B"]}},
        "y ~ A*B*C + Error(block/A/B)",
        [("block",), ("block", "plot"), ("block", "plot", "sub")],
        "whole_plot",
        ("B", "C", "B:C"),
        1.2,
    ),
    "The same at ten sites, clustered by site": Structure(
        {"block": 10, "plot": 2, "sub": 3, "run": 2},
        {"A": 2, "B": 3, "C": 2},
        {"blocks": "block", "whole_plots": {"plot": ["A"], ("plot", "sub"): ["B"]}},
        "y ~ A*B*C + Error(block/A/B)",
        [("block",), ("block", "plot"), ("block", "plot", "sub")],
        "block",
        ("A", "B", "C", "A:B"),
        1.2,
        {"clusters": "block"},
    ),
    "20 unequal schools, their rooms and pupils": Structure(
        {"school": 20, "room": 4, "pupil": 4},
        {"A": 2, "B": 2, "C": 2},
        {"whole_plots": {"school": ["A"], ("school", "room"): ["B"]}},
        "y ~ A*B*C + Error(school/room)",
        [("school",), ("school", "room")],
        effect=0.6,
        thinned=True,
    ),
    "Clusters within 16 whole plots": Structure(
        {"school": 16, "room": 4, "pupil": 4},
        {"A": 2, "B": 2},
        {"whole_plots": {"school": ["A"]}, "clusters": "class"},
        "y ~ A*B + Error(school/class)",
        [("school",), ("school", "room")],
        effect=0.6,
        thinned=True,
    ),
    "Cross-over, 18 people in three periods": Structure(
        {"id": 18, "period": 3},
        {"B": 3},
        {"crossed_blocks": ["id", "period"]},
        "y ~ B + Error(id + period)",
        [("id",), ("period",)],
        "id",
        ("B",),
    ),
    "2 × 3 within 12 sites, clustered by site": Structure(
        {"site": 12, "patient": 18},
        {"A": 2, "B": 3},
        {"blocks": "site"},
        "y ~ A*B",
        [("site",)],
        "site",
        ("A", "B", "A:B"),
        options={"clusters": "site"},
        thinned=True,
    ),
}
# Whether effects vary, whether rows are missing, and whether the design is rerandomized.
CONDITIONS = {
    "constant effects": (False, False, False),
    "effects vary, 10% missing": (True, True, False),
    "the same, rerandomized": (True, True, True),
}


def design_of(name: str, rerandomized: bool) -> fr.Design:
    structure, random = STRUCTURES[name], np.random.default_rng(0)
    units = pd.DataFrame(itertools.product(*map(range, structure.units.values())), columns=list(structure.units))
    if structure.thinned:
        units = units[(random.random(len(units)) < 0.75) | (units.iloc[:, -1] < 2)].reset_index(drop=True)
    if "room" in units:
        units["class"] = units.groupby(["school", "room"]).ngroup()
    if "plot" in units:
        units["whole_plot"] = units.groupby(["block", "plot"]).ngroup()
    units["x"] = shared(units, structure.noise, random) + random.normal(size=len(units))
    levels = {factor: [f"{factor.lower()}{n}" for n in range(count)] for factor, count in structure.levels.items()}
    balance = {"balance": "~ x", "tiers": (0.2, 0.5)} if rerandomized else {}
    return fr.Design("~ " + "*".join(levels), data=units, levels=levels, **balance, **structure.design)


def shared(units: pd.DataFrame, groupings: list[tuple[str, ...]], random: np.random.Generator) -> np.ndarray:
    return sum(0.7 * random.normal(size=len(units))[units.groupby(list(each)).ngroup()] for each in groupings)


def line(frame: pd.DataFrame, term: str) -> np.ndarray:
    """From -1 at the first level to 1 at the last. For an interaction, the product."""
    codes = (frame[factor].cat.codes.to_numpy() for factor in term.split(":"))
    return np.prod([2 * each / each.max() - 1 for each in codes], axis=0)


def one_run(name: str, condition: str, design: fr.Design, seed: int) -> pd.DataFrame:
    structure, (varies, is_missing, rerandomized) = STRUCTURES[name], CONDITIONS[condition]
    warnings.simplefilter("ignore", fr.FacrerandWarning)
    random, assignment = np.random.default_rng([seed, 1]), design.assign(seed)
    frame = assignment.to_frame()
    y = 0.7 * frame["x"] + shared(frame, structure.noise, random) + random.normal(size=len(frame))
    for term in structure.varying if varies else ():
        y += 2 * random.normal(size=len(frame))[frame[structure.person]] * line(frame, term)
    y = y.mask(random.random(len(frame)) < MISSING * is_missing)

    def fit(outcome: pd.Series, tested: Callable) -> pd.DataFrame:
        given = [assignment] if rerandomized else []
        options = structure.options if rerandomized else {"factors": list(structure.levels), **structure.options}
        analysis = fr.Analysis(structure.formula, frame.assign(y=outcome), *given, **options)
        return tested(analysis.fit(draws=DRAWS, seed=seed, n_jobs=1))

    def every_test(results: fr.Results) -> pd.DataFrame:
        terms = results.anova().dropna(subset="p_randomization")[["p_randomization", "p_f_test"]]
        return pd.concat({"term": terms, "effect": results.pvalues.to_frame("p_randomization")})

    tables = {"size": fit(y, every_test)}
    if seed < POWER_RUNS and (not varies or rerandomized):
        tables["power"] = fit(y + structure.effect / 2 * line(frame, "B"), every_test).loc[[("term", "B")]]
    return pd.concat(tables)


def rates_of(name: str, condition: str, runs: int) -> tuple[pd.DataFrame, int]:
    """The worst of many rates often passes the target by chance. If it does, the runs are trebled."""
    design, tables = design_of(name, CONDITIONS[condition][2]), []
    for seeds in (range(runs), range(runs, 3 * runs)):
        tables += Parallel(n_jobs=-1)(delayed(one_run)(name, condition, design, seed) for seed in seeds)
        rates = (pd.concat(tables) <= ALPHA).groupby(level=[0, 1, 2]).mean()
        if rates.loc["size", "p_randomization"].max() <= TARGET:
            break
    return rates, len(tables)


def main(runs: int, only: str) -> None:
    print("| Structure | Condition | Runs | Worst term | Worst effect | Worst F | Power for B | F's power |")
    print("| :-- | :-- | --: | --: | --: | --: | --: | --: |")
    for name, condition in itertools.product((each for each in STRUCTURES if only in each), CONDITIONS):
        rates, count = rates_of(name, condition, runs)
        terms, effects = rates.loc["size", "term"], rates.loc["size", "effect"]
        sizes = [terms["p_randomization"].max(), effects["p_randomization"].max(), terms["p_f_test"].max()]
        powers = [f"{each:.2f}" for each in rates.loc["power", "term", "B"]] if "power" in rates.index else ["", ""]
        cells = [name, condition, f"{count:,}", *(f"{each:.3f}" for each in sizes), *powers]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 800, sys.argv[2] if len(sys.argv) > 2 else "")
