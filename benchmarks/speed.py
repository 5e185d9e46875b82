"""Speed and memory, as ratios within one run. Prints the tables of benchmarks/performance.md.

    python benchmarks/speed.py [studies] [pyfixest] [draws] [costs] [families] [waves] [large] [resources]

With no argument, it runs all the parts. Without the real school files, simulated schools stand in.
"""

import itertools
import platform
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import real_data
import waves
from baseline import Baseline
from large import large_studies
from resources import resources
from studies import beside_pyfixest, whole_fits
from timing import CORES, DRAWS, comparison, comparisons_header, in_new_process, paired, seconds, verdict

import facrerand as fr
from facrerand.sampling.fast import fast_sampler

EFFECTS = "(A + B + C + D + E)^2"
COVARIATES = real_data.NYC_COVARIATES


def schools(count: int) -> pd.DataFrame:
    if real_data.FOLDER.exists():
        table = real_data.read("nyc_schools_1376_standin.csv" if count % 1376 == 0 else "nyc_schools_2008_09.csv")
    else:
        table = fr.datasets.schools().iloc[:, 1:10].set_axis(COVARIATES, axis=1)
        table["borough"], table["district"] = np.arange(1376) % 5, np.arange(1376) % 32
    # Gaps are filled here, so that every case balances the same nine columns.
    table = table.fillna(table[COVARIATES].mean()).iloc[np.arange(count) % len(table)].reset_index(drop=True)
    return table.assign(y=np.random.default_rng(0).normal(size=count))


def design_for(table: pd.DataFrame, effects: str = EFFECTS, **options) -> fr.Design:
    return fr.Design(effects, " + ".join(COVARIATES), table, **options)


def acceptance(design: fr.Design) -> float:
    """Both sides pass the same share of candidates, and the baseline tries too few to measure it well."""
    sampler, bits = fast_sampler(design._plan.problem), np.random.PCG64(0)
    out = np.empty((100, len(design._plan.data)), dtype=np.int16)
    found, tried = np.sum([sampler.search(sampler.table(bits), bits, out, 10**7) for _ in range(30)], axis=0)
    return found / tried


def against_baseline(name: str, target: float | None, table: pd.DataFrame, effects: str = EFFECTS, **options) -> None:
    design, candidates = design_for(table, effects, **options), 40_960
    criteria, blocks = design.criteria(), table[options["blocks"]].to_numpy() if "blocks" in options else None
    arrays = table[COVARIATES].to_numpy(float), design.contrasts()[criteria["effect"]].to_numpy()
    baseline = Baseline(design.assign(seed=1).cells, *arrays, criteria["threshold"].to_numpy(), blocks)
    batch = min((32, 128, 512), key=lambda size: seconds(lambda: baseline.run(10_240, size, seed=0)))
    slow, fast, ratio = paired(
        lambda: baseline.run(candidates, batch, seed=1), lambda: design.sample(DRAWS, seed=1, n_jobs=CORES)
    )
    accepted = candidates * acceptance(design)
    ratio *= DRAWS / accepted
    print(
        f"| {name} | {accepted / slow:,.0f} | {DRAWS / fast:,.0f} | {ratio:.1f} | {verdict(ratio, target, True)} |",
        flush=True,
    )


def fit(table: pd.DataFrame, assignment: fr.Assignment) -> fr.Results:
    return whole_fit(f"y ~ {EFFECTS} + {' + '.join(COVARIATES)}", table, assignment)


def costs() -> None:
    table, large = schools(1376), schools(13_760)
    usual, strict, tenfold = design_for(table), design_for(table, tiers=(1e-8, 1e-4)), design_for(large)
    assignment, large_assignment = usual.assign(seed=1), tenfold.assign(seed=1)

    def sample(design: fr.Design) -> np.ndarray:
        return design.sample(DRAWS, seed=1, n_jobs=CORES)

    comparisons_header()
    comparison("A full fit, over its draws alone", 2, lambda: fit(table, assignment), lambda: sample(usual))
    comparison(
        "Assignment and fit at acceptance 1e-12, over the same at 1e-3",
        5,
        lambda: fit(table, strict.assign(seed=1)),
        lambda: fit(table, usual.assign(seed=1)),
    )
    comparison("Draws for 13,760 units, over 1,376", 13, lambda: sample(tenfold), lambda: sample(usual), 3)
    comparison(
        "A fit for 13,760 units, over 1,376",
        13,
        lambda: fit(large, large_assignment),
        lambda: fit(table, assignment),
        3,
    )


def families() -> None:
    random = np.random.default_rng(0)
    comparisons_header()
    for name, count, effects, covariates in (
        ("2^2, n = 200", 200, "A*B", []),
        ("2^3, n = 1,376, nine covariates", 1376, "A*B*C", COVARIATES),
        ("2^2, n = 13,760", 13_760, "A*B", []),
    ):
        table = schools(count).assign(y=random.binomial(1, 0.2, count))
        formula, assignment = f"y ~ {' + '.join([effects, *covariates])}", fr.Design(effects, data=table).assign(seed=1)
        fits = (partial(whole_fit, formula, table, assignment, family=each) for each in ("binomial", None))
        comparison(f"A logit over the linear model: {name}", 3, *fits)
    table, assignment = table[:1376], design_for(table[:1376]).assign(seed=1)
    fits = (partial(whole_fit, f"y ~ {EFFECTS}", table, assignment, family=each) for each in ("binomial", None))
    comparison("The same: the paper's example, rerandomized", 3, *fits)
    visitors = pd.DataFrame(itertools.product([0, 1], repeat=4), columns=["A", "B", "C", "y"])
    tables = (visitors.assign(n=np.tile([49, 1], 8) * total // 400) for total in (10**8, 10**4))
    fits = (partial(whole_fit, "y ~ A*B*C", each, family="binomial", freq_weights="n") for each in tables)
    comparison("100 million visitors in 16 rows, over 10,000", None, *fits)


def in_waves() -> None:
    comparisons_header()
    table = waves.people(0, 5001).assign(y=np.random.default_rng(1).normal(size=5001))
    with tempfile.TemporaryDirectory() as folder:
        for name, sizes in (("a study of 5,000", [5000]), ("5,000, the last 1,000 singly", [4000] + [1] * 1000)):
            path = f"{folder}/{len(sizes)}.json"
            waves.enrolled(table, sizes).save(path)
            add = partial(fr.load(path).extend, table[5000:], seed=1)
            comparison(f"Adding a unit to {name}, over loading and saving it", 1, add, partial(load_and_save, path))
    studies = (waves.enrolled(table, sizes) for sizes in ([1] * 1000, [1000]))
    fits = (partial(fit_as_saved, "y ~ A*B", table[:1000], each) for each in studies)
    comparison("A fit for 1,000 single arrivals, over the same study at once", 5, *fits)


def load_and_save(path: str) -> None:
    fr.load(path).save(path, overwrite=True)


def fit_as_saved(formula: str, table: pd.DataFrame, study: fr.Assignment) -> fr.Results:
    """A design keeps what it has worked out, so each round starts from the record."""
    with tempfile.TemporaryDirectory() as folder:
        study.save(f"{folder}/study.json")
        return whole_fit(formula, table, fr.load(f"{folder}/study.json"))


def whole_fit(*arguments, **options) -> fr.Results:
    return fr.Analysis(*arguments, **options).fit(draws=DRAWS, seed=1, n_jobs=CORES)


def without_avx512() -> None:
    """The paper's example in a process where numba, NumPy and OpenBLAS all keep to AVX2."""
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    if not features.get("avx512f"):
        return
    wide = ("avx512", "avx10", "evex512")
    dispatched = np.show_config("dicts")["SIMD Extensions"]["found"]
    environment = {
        "NUMBA_CPU_FEATURES": ",".join("-+"[on and not name.startswith(wide)] + name for name, on in features.items()),
        "NPY_DISABLE_CPU_FEATURES": " ".join(name for name in dispatched if name.startswith(("AVX512", "X86_V4"))),
        "OPENBLAS_CORETYPE": "Haswell",
    }
    code = """from speed import *; against_baseline("The paper's example without AVX-512", None, schools(1376))"""
    with tempfile.TemporaryDirectory() as cache:
        print(in_new_process(code, NUMBA_CACHE_DIR=cache, **environment), end="", flush=True)


def draws() -> None:
    print("\n| Design | Baseline, draws/s | facrerand, draws/s | Ratio | Target |\n| :-- | --: | --: | --: | :-- |")
    against_baseline("The paper's example, n = 1,376", 50, schools(1376))
    without_avx512()
    against_baseline("n = 1,441 (1 leftover unit)", 20, schools(1441))
    against_baseline("n = 1,424 (16 leftover units)", None, schools(1424))
    against_baseline("5 blocks (boroughs)", 25, schools(1376), blocks="borough")
    against_baseline("32 blocks (districts)", 25, schools(1376), blocks="district")
    against_baseline("Unequal 2^2, in shares 5/2/2/1", 25, schools(1376), "A*B", sizes=[0.5, 0.2, 0.2, 0.1])
    against_baseline("Unequal 2^5, cells of 58 and 28", 25, schools(1376), sizes=[58, 28, 28, 58] * 8)


PARTS = {
    "studies": whole_fits,
    "pyfixest": beside_pyfixest,
    "draws": draws,
    "costs": costs,
    "families": families,
    "waves": in_waves,
    "large": large_studies,
    "resources": resources,
}


def main() -> None:
    source = "real" if real_data.FOLDER.exists() else "simulated"
    print(f"{CORES} cores, Python {platform.python_version()}, NumPy {np.__version__}, {source} schools")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
