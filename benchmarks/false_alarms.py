"""How often chance alone raises a warning, in ordinary studies of simulated data.

Every study is well run and rightly analysed, so each warning is a false alarm. Its table also has columns that the
formula leaves out, and is read from a CSV file.

    python benchmarks/false_alarms.py [runs]
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import facrerand as fr


class Study(NamedTuple):
    """`assigned` is "coins", or the groups that are split evenly. `unit` is what is assigned, if not each row."""

    formula: str
    n: int
    assigned: str
    options: dict = {}
    unit: str | None = None


STUDIES = {
    "2², 16 runs": Study("y ~ A*B", 16, "all"),
    "2³, 24 runs, a rating as covariate": Study("y ~ A*B*C + rating", 24, "all"),
    "Two arms of 10, three covariates": Study("y ~ A + x + rating + children", 20, "all"),
    "2², 40 units, three covariates": Study("y ~ A*B + x + rating + children", 40, "all"),
    "2², 120 units, Lin's model": Study("y ~ A*B*(age + rating)", 120, "all"),
    "2² by coin flips, 60 units": Study("y ~ A*B + age", 60, "coins"),
    "2³ by coin flips, 200 units": Study("y ~ A*B*C + rating + children", 200, "coins"),
    "2² by coin flips in 10 sites": Study("y ~ A*B", 200, "coins", {"blocks": "site"}),
    "2³ by coin flips in 10 sites": Study("y ~ A*B*C", 200, "coins", {"blocks": "site"}),
    "2² by coin flips in 50 towns of 8": Study("y ~ A*B + (1|town)", 400, "coins"),
    "2² within 10 sites": Study("y ~ A*B + x + Error(site)", 160, "site"),
    "Two arms within 12 towns": Study("y ~ A + (1|town)", 96, "town"),
    "2² of 24 towns": Study("y ~ A*B + rating", 192, "all", {"clusters": "town"}, "town"),
    "2², a binary outcome, 120 units": Study("event ~ A*B + age", 120, "all"),
    "2², a logit within 10 sites": Study("event ~ A*B + x", 400, "site", {"family": "binomial", "blocks": "site"}),
    "2², counts, 80 units": Study("visits ~ A*B + x", 80, "all", {"family": "poisson"}),
    "2³ within 20 towns, one unit a cell": Study("y ~ A*B*C + Error(town)", 160, "town"),
}


def simulated(study: Study, random: np.random.Generator) -> pd.DataFrame:
    n = study.n
    table = pd.DataFrame(
        {
            "id": np.arange(n) + 1,
            "site": np.arange(n) * 10 // n,
            "town": np.arange(n) // 8,
            "x": random.normal(size=n).round(2),
            "age": random.integers(18, 66, n),
            "rating": random.integers(1, 6, n),
            "children": random.poisson(1.2, n),
            "smoker": random.choice(["no", "yes"], n),
            "nurse": random.choice(list("pqrs"), n),
        }
    )
    units = table.drop_duplicates(study.unit or "id")
    cells = pd.Series(random.integers(8, size=len(units)), units.index)
    if study.assigned != "coins":
        groups = units.assign(all=0)[study.assigned]
        cells = groups.groupby(groups).transform(lambda own: random.permutation(len(own)) % 8)
    cells = cells.reindex(table.index).ffill().astype(int)
    table = table.assign(A=cells % 2, B=cells // 2 % 2, C=cells // 4)
    shared = sum(random.normal(0, 0.5, n)[table[name]] for name in ("site", "town") if name in f"{study}")
    y = 0.4 * table["A"] + 0.5 * table["x"] + shared + random.normal(size=n)
    outcomes = {"y": y.round(2), "event": (y > 0.5) * 1, "visits": random.poisson(np.exp(y / 2 + 0.5))}
    name = study.formula.split()[0]
    return table.assign(**{name: outcomes[name]})


def alarms(study: Study, seed: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = Path(folder) / "study.csv"
        simulated(study, np.random.default_rng(seed)).to_csv(path, index=False)
        fr.Analysis(study.formula, path, **study.options).fit(draws=199, seed=seed, n_jobs=1)
    return [str(each.message) for each in caught if issubclass(each.category, fr.FacrerandWarning)]


def main(runs: int) -> None:
    print("| Study | Warns in | Commonest warning |\n| :-- | --: | :-- |")
    for name, study in STUDIES.items():
        found = Parallel(n_jobs=-1)(delayed(alarms)(study, seed) for seed in range(runs))
        commonest = Counter(text[:70] for own in found for text in own).most_common(1)
        print(
            f"| {name} | {np.mean(list(map(bool, found))):.1%} | {commonest[0][0] if commonest else ''} |", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
