import itertools
import os

import numpy as np
import pytest
from helpers import NYC, PAPER_EFFECTS, ROOT, design_of, run_python, simulated_units
from oracles import all_assignments, assert_uniform, paper_distances, signs
from scipy import stats

import facrerand as fr
from facrerand.sampling.enumeration import acceptable_set
from facrerand.sampling.fast import fast_sampler
from facrerand.sampling.kernels import split_plan, splitting, words

pytestmark = pytest.mark.filterwarnings("ignore:Only about")


def even_assignments(n, n_cells, blocks):
    """Every assignment whose counts differ by at most one, overall and in each block."""
    cells = np.array(list(itertools.product(range(n_cells), repeat=n)))
    members = cells[:, :, None] == np.arange(n_cells)
    groups = [np.ones(n, dtype=bool), *(np.array(blocks) == block for block in set(blocks))]
    return cells[np.all([np.ptp(members[:, group].sum(axis=1), axis=1) <= 1 for group in groups], axis=0)]


UNEVEN = [0, 0, 0, 1, 1, 1, 1, 1]
SMALL = {
    "equal": ("~ A*B", {}, lambda: all_assignments([2, 2, 2, 2])),
    "leftovers": ("~ A*B", {}, lambda: even_assignments(6, 4, [0] * 6)),
    "unequal": ("~ A*B", {"sizes": [4, 2, 1, 1]}, lambda: all_assignments([4, 2, 1, 1])),
    "blocks": ("~ A*B", {"blocks": "block"}, lambda: even_assignments(8, 4, UNEVEN)),
    "clusters": ("~ A*B", {"clusters": "id"}, lambda: all_assignments([2, 2, 2, 2])),
    "blocks and clusters": ("~ A*B", {"blocks": "block", "clusters": "id"}, lambda: even_assignments(8, 4, UNEVEN)),
    "fraction": ("~ A+B+C", {"generators": "C = A:B"}, lambda: all_assignments([2, 2, 2, 2])),
    "three levels": ("~ A", {"levels": {"A": (1, 2, 3)}}, lambda: even_assignments(7, 3, [0] * 7)),
}


def small_case(kind):
    effects, options, enumerate_base = SMALL[kind]
    base = enumerate_base()
    units = simulated_units(base.shape[1]).assign(block=UNEVEN[: base.shape[1]])
    copies = np.arange(len(units)) % 3 + 1 if "clusters" in options else 1
    design = fr.Design(effects, "~ x1 + x2", units.loc[units.index.repeat(copies)], tiers=0.15, **options)
    # test_criterion.py checks these distances against the enumerated covariance.
    acceptable = base[
        (design._plan.problem.balance.distances(base) <= design.criteria()["threshold"].to_numpy()).all(axis=1)
    ]
    assert 0.05 < len(acceptable) / len(base) < 0.3
    return design, acceptable.repeat(copies, axis=1)


@pytest.mark.parametrize("sampler", ["reference", "fast", "walk"])
@pytest.mark.parametrize("kind", SMALL)
def test_uniform_on_an_enumerated_set(kind, sampler):
    design, acceptable = small_case(kind)
    assert_uniform(design.sample(20 * len(acceptable), seed=1, sampler=sampler, n_jobs=1), acceptable)


@pytest.mark.parametrize("kind", ["equal", "leftovers", "blocks"])
def test_enumeration_conditions_on_the_realized_sizes(kind):
    design, acceptable = small_case(kind)
    problem = design._plan.problem.given_sizes_of(acceptable[0])
    expected = [cells for cells in acceptable if np.array_equal(problem.layout.table_of(cells), problem.layout.table)]
    assert sorted(acceptable_set(problem, 5000).tolist()) == sorted(np.array(expected).tolist())


@pytest.mark.parametrize(
    "kind, effects, by_coins",
    [
        *((kind, None, False) for kind in ("equal", "leftovers", "fraction", "unequal", "three levels", "blocks")),
        ("blocks", None, True),
        ("equal", "A", False),
        ("leftovers", "B", False),
        ("blocks", "A:B", True),
    ],
)
def test_the_mask_kernel_is_uniform_too(kind, effects, by_coins, monkeypatch):
    """It is kept for larger studies, so let it into ones that can be enumerated."""
    for name in ("_FEWEST_UNITS", "_FEWEST_OTHERWISE", "_LEAST_GAIN"):
        monkeypatch.setattr(split_plan, name, 0)
    monkeypatch.setattr(split_plan, "_EVEN", 0 if kind == "unequal" else np.inf)
    monkeypatch.setattr(words, "_FEWEST_SMALL", 1 if by_coins else 99)
    design, acceptable = small_case(kind)
    if effects:
        base = SMALL[kind][2]()
        units = simulated_units(base.shape[1]).assign(block=UNEVEN[: base.shape[1]])
        design = fr.Design("~ A*B", "~ x1", units, tiers=[fr.Tier(effects, threshold=0.1)], **SMALL[kind][1])
        acceptable = base[design._plan.problem.balance.accepts(base)]
    assert isinstance(fast_sampler(design._plan.problem).kernel, splitting.Splitter)
    assert_uniform(design.sample(30 * len(acceptable), seed=1, sampler="fast"), acceptable)


@pytest.mark.parametrize(
    "n, width, sizes", [(640, 3, None), (642, 11, None), (701, 20, None), (300, 20, [0.4, 0.3, 0.2, 0.1])]
)
def test_screens_lose_no_acceptable_assignment(n, width, sizes):
    """A kernel's stream depends on its screen, so compare pass rates and the distances next to the threshold."""
    names = [f"z{number}" for number in range(width)]
    units = simulated_units(n)
    units[names] = np.random.default_rng(n).standard_t(3, size=(n, width))
    design = fr.Design("~ A*B", "~ " + " + ".join(names), units, tiers=0.3, sizes=sizes, thresholds="chi2")
    balance = design._plan.problem.balance
    fast, reference = (balance.distances(design.sample(15_000, seed=1, sampler=name)) for name in ("fast", "reference"))
    assert (fast <= balance.thresholds).all() and (fast.max(axis=0) > 0.9995 * balance.thresholds).all()
    assert all(stats.ks_2samp(one, other).pvalue > 1e-3 for one, other in zip(fast.T, reference.T))


def test_the_walk_matches_rejection_on_real_schools(nyc, nyc_design):
    walk, fast = (nyc_design.sample(2000, seed=3, sampler=name) for name in ("walk", "fast"))
    covariates = nyc[NYC].to_numpy(float)
    for effect in [*nyc_design.criteria()["effect"], "A:B:C"]:
        first, second = (paper_distances(each, covariates, signs(nyc_design.cells, effect)) for each in (walk, fast))
        assert stats.ks_2samp(first, second).pvalue > 0.01 / 16
    # The criterion acts most on the outlying schools, so compare those pairs.
    outlying = np.argsort((np.linalg.qr(covariates - covariates.mean(axis=0))[0] ** 2).sum(axis=1))[-100:]
    for labels in (np.arange(32), *(signs(nyc_design.cells, factor) for factor in "ABCDE")):
        rates = [
            (labels[each[:, outlying, None]] == labels[each[:, None, outlying]]).mean(axis=0) for each in (walk, fast)
        ]
        chance = 1 / len(set(labels))
        scores = (rates[0] - rates[1])[np.triu_indices(100, 1)] / np.sqrt(2 * chance * (1 - chance) / 2000)
        assert np.abs(scores).max() < 5 and scores.std() == pytest.approx(1, abs=0.05)


def test_auto_walks_only_when_rejection_is_too_slow(nyc, nyc_design):
    strict = fr.Design(PAPER_EFFECTS, "~ " + " + ".join(NYC), nyc, id="DBN", tiers=(1e-8, 1e-4))
    for design, assigned, tested in ((nyc_design, "reference", "fast"), (strict, "walk", "walk")):
        assignment = design.assign(seed=1)
        summary = str(fr.Analysis("district ~ A + B", nyc, assignment).fit(draws=99, seed=2).summary())
        assert f"seed 1, {assigned} sampler" in summary and f"seed 2, {tested} sampler" in summary
    draws = strict.sample(40, seed=1)
    for effect, threshold in strict.criteria()[["effect", "threshold"]].to_numpy():
        assert paper_distances(draws, nyc[NYC].to_numpy(float), signs(strict.cells, effect)).max() <= threshold


def test_assigning_warns_when_the_test_could_not_run():
    design = fr.Design("~ A*B", "~ x1 + x2", simulated_units(64), tiers=(1e-5, 0.01))
    with pytest.warns(fr.FacrerandWarning, match="too strict for its randomization test"):
        assignment = design.assign(seed=1)
    with pytest.raises(fr.FacrerandError, match="does not mix.*sampler='fast', at roughly"):
        fr.Analysis("noise ~ A*B", assignment.to_frame(), assignment).fit(seed=1)


def test_a_walk_that_cannot_mix_refuses():
    design = fr.Design("~ A", "~ x1 + x2 + x3 + x4", simulated_units(200), tiers=[fr.Tier("A", threshold=0.002)])
    with pytest.raises(fr.FacrerandError, match="does not mix.*Loosen"):
        design.sample(2, seed=1, sampler="walk")


@pytest.mark.parametrize("sampler", ["reference", "fast", "walk"])
def test_seeds_decide_draws_and_workers_do_not(sampler):
    design = design_of("blocks")
    first = design.sample(700, seed=1, sampler=sampler, n_jobs=1)
    assert first.dtype == np.int8 and len(np.unique(first, axis=0)) == 700
    assert np.array_equal(first, design.sample(700, seed=1, sampler=sampler, n_jobs=3))
    assert not np.array_equal(first[0], design.sample(1, seed=2, sampler=sampler)[0])


def test_a_processor_without_special_instructions_gives_the_same_draws(tmp_path):
    code = "from helpers import design_of; print(design_of('equal').sample(20, seed=1).tolist())"
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert isinstance(fast_sampler(design_of("equal")._plan.problem).kernel, splitting.Splitter)
    assert run_python(code, env=environment, cwd=ROOT / "tests").strip() == str(
        design_of("equal").sample(20, seed=1).tolist()
    )
