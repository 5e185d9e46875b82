"""Large studies: bundles, refits from sums, draws stage by stage, and draws that are kept."""

import itertools
import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import simulated_units
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_uniform
from scipy import stats

import facrerand as fr
from facrerand.inference import drawing, refit_in_groups
from facrerand.sampling import bundling
from facrerand.sampling.draws import draw_many
from facrerand.sampling.enumeration import acceptable_set
from facrerand.sampling.problem import Layout, Problem


def problem_of(assignment):
    return assignment.design._plan.problem.given_sizes_of(assignment.cells)


def drawn_from(problem, count, sampler, observed=None):
    return np.vstack(list(draw_many(problem, count, 1, sampler, 1, observed=observed)[0]))


def fit(formula, data, *assignment, draws=199, sampler="auto", null="effect", **options):
    return fr.Analysis(formula, data, *assignment, **options).fit(draws=draws, seed=1, sampler=sampler, null=null)


def widths(table):
    return (table["conf_high"] - table["conf_low"]).to_numpy()


@pytest.fixture
def in_fives(monkeypatch):
    """Bundles for a study of any size."""
    monkeypatch.setattr(drawing, "bundle_sizes", lambda problem: np.full(len(problem.layout.block_sizes), 5))


@pytest.fixture(scope="module")
def large():
    units = simulated_units(12_003).assign(site=lambda table: np.arange(len(table)) % 7)
    assignment = fr.Design("~ A*B", "~ x1 + x2", units, blocks="site", tiers=(0.1, 0.5)).assign(seed=1)
    return assignment, assignment.to_frame().eval("y = x1 + noise + 0.02 * A")


def test_the_arrangements_are_all_the_acceptable_assignments_that_could_have_made_these_bundles():
    assignment = fr.Design("~ A", "~ x1 + x2", simulated_units(14), tiers=0.5).assign(seed=1)
    problem = problem_of(assignment)
    bundles = bundling.bundled(problem, assignment.cells, np.array([2]), 1)
    lengths = np.bincount(bundles.of_unit)
    assert sorted(lengths) == [1, 1, 2, 2, 2, 2, 2, 2]
    expected = set()
    for cells in acceptable_set(problem, 10_000):
        by_bundle = np.bincount(bundles.of_unit, cells) / lengths
        if np.isin(by_bundle, (0, 1)).all() and sorted(lengths[by_bundle == 1]) == [1, 2, 2, 2]:
            expected.add(tuple(cells))
    assert tuple(assignment.cells) in expected and 5 < len(expected) < 40
    assert set(map(tuple, acceptable_set(bundles.problem, 10_000)[:, bundles.of_unit])) == expected


def test_every_way_to_bundle_is_equally_likely():
    cells = np.array([0, 1, 0, 1, 0, 1, 0, 0])
    problem = Problem.unrestricted(Layout(np.zeros(8, dtype=int), np.ones(2, dtype=int))).given_sizes_of(cells)
    found = (bundling.bundled(problem, cells, np.array([2]), seed).of_unit for seed in range(900))
    counts = Counter(tuple(pd.factorize(each)[0]) for each in found)
    assert len(counts) == 15 * 3
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


@pytest.mark.parametrize("formula", ["y ~ A", "y ~ A + x3"])
def test_under_the_sharp_null_every_p_value_is_exact(formula, monkeypatch):
    """Each arrangement in turn is the observed one. Two that mirror each other tie, so the ranks come in pairs."""
    units = simulated_units(26).eval("y = noise + x1")
    design = fr.Design("~ A", "~ x1", units, tiers=0.35)
    first = design.assign(seed=1)
    bundles = bundling.bundled(problem_of(first), first.cells, np.array([3]), 1)
    arrangements, found = acceptable_set(bundles.problem, 10_000), []
    for cells in arrangements:
        monkeypatch.setattr(drawing.Drawing, "bundles", lambda *_, cells=cells: replace(bundles, cells=cells))
        data = units.assign(A=2 * cells[bundles.of_unit] - 1)
        results = fit(formula, data, design.adopt(data), null="sharp")
        found.append([results.pvalues["A"], results.p_global])
    count = len(arrangements)
    assert count > 20
    assert np.sort(found, axis=0).T * count == pytest.approx(np.tile(np.arange(2, count + 1, 2).repeat(2), (2, 1)))


@given(st.lists(st.lists(st.integers(0, 4000), min_size=3, max_size=3).filter(sum), min_size=1, max_size=6))
def test_bundles_keep_to_one_block_and_cell_and_any_draw_keeps_the_counts(counts):
    table = np.array(counts) + [3400, 3400, 3400] * (np.arange(len(counts)) == 0)[:, None]
    blocks, cells = np.divmod(np.arange(table.size).repeat(table.ravel()), 3)
    problem = Problem.unrestricted(Layout(blocks, np.ones(3, dtype=int))).given_sizes_of(cells)
    sizes = bundling.bundle_sizes(problem)
    if sizes is not None:
        bundles = bundling.bundled(problem, cells, sizes, 0)
        assert np.array_equal(bundles.cells[bundles.of_unit], cells)
        assert 2048 <= len(bundles.cells) <= len(cells) / 2
        for each in drawn_from(bundles.problem, 2, "reference"):
            assert np.array_equal(problem.layout.table_of(each[bundles.of_unit]), table)


@pytest.mark.parametrize("options", [{}, {"blocks": "block"}, {"sizes": [0.4, 0.25, 0.25, 0.1]}], ids=str)
@pytest.mark.parametrize("sampler", ["fast", "walk"])
def test_compiled_samplers_draw_bundles_from_the_units_own_acceptable_set(sampler, options):
    assignment = fr.Design("~ A*B", "~ x1 + x2", simulated_units(3003), tiers=(0.1, 0.5), **options).assign(seed=1)
    problem = problem_of(assignment)
    bundles = bundling.bundled(problem, assignment.cells, np.full(len(problem.layout.block_sizes), 7), 1)
    found, expected = (
        problem.balance.distances(drawn_from(bundles.problem, 500, each, bundles.cells)[:, bundles.of_unit])
        for each in (sampler, "reference")
    )
    assert (found <= problem.balance.thresholds * (1 + 1e-8)).all()
    assert min(stats.ks_2samp(ours, theirs).pvalue for ours, theirs in zip(found.T, expected.T)) > 0.001


MODELS = {
    "plain": ("y ~ A*B", {}),
    "covariates": ("y ~ A*B + x1 + region", {}),
    "blocks": ("y ~ A*B + x1", {"blocks": "block"}),
    "moderator": ("y ~ A*B + A*x1 + x2", {"blocks": "block"}),
    "Lin": ("y ~ A*B*(x1 + x2 + x3 + x4)", {}),
    "weights": ("y ~ A*B + x1", {"weights": "w"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_draws_estimates_are_those_of_statsmodels_on_the_units(name, in_fives):
    formula, options = MODELS[name]
    data = fr.Design("~ A*B", data=simulated_units(803), blocks="block").assign(seed=1).to_frame()
    data = data.eval("y = noise + x1").assign(w=1 + np.arange(803) % 3 * ("weights" in options))
    data = data.assign(y=data["y"].where(np.arange(803) % 40 > 0))
    covariates = ["x1", "x2", "x3", "x4"]
    with pytest.warns(fr.FacrerandWarning, match="missing"):
        results = fit(formula, data, factors=["A", "B"], null="sharp", draws=39, **options)
    (test,), kept = results._tested.tests, results._fitted.settings.drawing._kept
    a, b = test.reference.draws.shape[:, :2].swapaxes(0, 1)
    estimates = (a + b * test.estimates.values) * test.estimates.to_user
    data[covariates] -= data.dropna()[covariates].mean()
    for cells, found in zip(np.vstack(kept.draws[0])[:3, kept.bundles.of_unit], estimates):
        levels = 2 * results._model.study.cells.codes[cells] - 1
        redrawn = data.assign(A=levels[:, 0], B=levels[:, 1]).dropna()
        naive = smf.wls(formula + " + C(block)" * ("blocks" in options), redrawn, weights=redrawn["w"]).fit()
        assert found == pytest.approx(2 * naive.params[["A", "B", "A:B"]].to_numpy(), abs=1e-10)


def test_bundles_are_the_default_and_say_so_and_change_no_estimate(large):
    assignment, data = large
    bundled, singly = (fit("y ~ A*B", data, assignment, sampler=each, draws=1999) for each in ("auto", "fast"))
    for results, expected in ((bundled, True), (singly, False)):
        assert ("bundles" in str(results.summary())) == ("bundles" in results.methods_text()) == expected
    columns = ["estimate", "std_error", "statistic"]
    pd.testing.assert_frame_equal(bundled.tidy()[columns], singly.tidy()[columns])
    assert bundled.pvalues.to_numpy() == pytest.approx(singly.pvalues.to_numpy(), abs=0.05)
    assert widths(bundled.tidy()) == pytest.approx(widths(singly.tidy()), rel=0.07)
    beyond = (bundled.null_distribution.abs() >= bundled.tvalues.abs()).sum()
    assert bundled.pvalues.to_numpy() == pytest.approx((beyond.to_numpy() + 1) / 2000)


@pytest.mark.parametrize(
    ("formula", "extra", "null"),
    [
        ("y ~ A + B", "A * B", "effect"),
        ("y ~ A*B", "A * (site - 3) / 2", "effect"),
        ("y ~ A*B", "B / 2", "sharp"),
        ("y ~ A*B*(x3 + x4)", "A * (site - 3) / 2", "effect"),
        ("y ~ A*B + A*x3", "B * x3 + A * B * (site - 3) / 2", "effect"),
    ],
)
def test_what_a_bundles_units_share_neither_widens_nor_narrows_intervals(large, formula, extra, null):
    assignment, data = large
    data = data.eval(f"y = y + {extra}")
    fits = [fit(formula, data, assignment, sampler=each, null=null, draws=999) for each in ("auto", "fast")]
    tables = (pd.concat([each.tidy().loc[["A"]], *([each.moderators()] if "x3" in formula else [])]) for each in fits)
    bundled, singly = map(widths, tables)
    assert bundled == pytest.approx(singly, rel=0.1)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("event ~ A*B + x1", {"family": "binomial"}),
        ("y ~ A*B", {"received": {"A": "took"}}),
        ("y ~ three*B + x1", {"factors": ["three", "B"]}),
    ],
    ids=["logit", "take-up", "three levels"],
)
def test_other_models_agree_with_the_test_on_units(large, formula, options):
    data = large[1].assign(three=np.random.default_rng(0).choice(list("pqr"), 12_003))
    data = data.assign(event=(data["y"] > 1.5) * 1, took=data["A"].where(data["x4"] > 0, -1))
    bundled, singly = (fit(formula, data, sampler=each, draws=1999, **options) for each in ("auto", "reference"))
    assert "bundles" in str(bundled.summary())
    assert widths(bundled.tidy()) == pytest.approx(widths(singly.tidy()), rel=0.08)
    assert bundled.pvalues.to_numpy() == pytest.approx(singly.pvalues.to_numpy(), abs=0.05)
    if "three" in formula:
        found, expected = (each.anova()["p_randomization"].dropna().to_numpy() for each in (bundled, singly))
        assert found == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("sizes", "block_size"), [([4999, 5000], 9999), ([10_000, 10_000], 8), ([19_900, 100], 20_000)]
)
def test_small_studies_blocks_and_cells_are_not_bundled(sizes, block_size):
    cells = np.random.default_rng(0).permutation(np.repeat([0, 1], sizes))
    layout = Layout(np.arange(len(cells)) // block_size, np.array(sizes)).given_sizes_of(cells)
    assert bundling.bundle_sizes(Problem.unrestricted(layout)) is None


def test_more_than_a_million_rows_are_tested_in_bundles():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"A": random.integers(2, size=1_100_000), "y": random.normal(size=1_100_000)})
    analysis = fr.Analysis("y ~ A", data)
    with pytest.raises(fr.FacrerandError, match="Too many units to shuffle singly.*sampler='auto'"):
        analysis.fit(sampler="reference")
    welch = stats.ttest_ind(*(own for _, own in data.groupby("A")["y"]), equal_var=False)
    assert analysis.fit(seed=1).pvalues["A"] == pytest.approx(welch.pvalue, abs=0.04)


def test_later_tables_use_the_kept_draws_and_a_pickle_makes_the_same_again(large, monkeypatch):
    results = fit("y ~ A*B + A*x1", large[1], large[0])
    expected = pickle.loads(pickle.dumps(results)).contrast("A", by="B")
    monkeypatch.setattr(drawing, "draw_many", None)
    pd.testing.assert_frame_equal(results.contrast("A", by="B"), expected, check_exact=True)
    assert results.contrast("A")["p_value"].item() == results.pvalues["A"]


def test_draws_past_the_memory_limit_are_made_again(study, monkeypatch):
    kept = fit("y ~ A*B", study[1], study[0])
    monkeypatch.setattr(drawing, "_MOST_BYTES_KEPT", 199 * 48 - 1)
    results = fit("y ~ A*B", study[1], study[0])
    assert results._fitted.settings.drawing._kept.draws is None
    pd.testing.assert_frame_equal(results.contrast("A", by="B"), kept.contrast("A", by="B"), check_exact=True)


@pytest.mark.parametrize("formula", ["y ~ A*B + x1 + x2", "y ~ A*x1 + B + x2"])
@pytest.mark.parametrize("blocks", [None, "block"])
def test_many_clusters_are_refitted_from_their_sums_with_nearly_the_same_result(formula, blocks, monkeypatch):
    units = simulated_units(1200)
    assignment = fr.Design("~ A*B", data=units, clusters="cluster", blocks=blocks).assign(seed=1)
    data = assignment.to_frame().eval("y = noise + x1 + cluster % 2")
    summed = fit(formula, data, assignment, draws=99)
    monkeypatch.setattr(refit_in_groups, "_MANY_CLUSTERS", np.inf)
    by_cr2 = fit(formula, data, assignment, draws=99)
    assert 0 < np.abs(summed.null_distribution - by_cr2.null_distribution).max(axis=None) < 0.05
    assert widths(summed.tidy()) == pytest.approx(widths(by_cr2.tidy()), rel=0.015)


@pytest.mark.parametrize("whole_plots", [{"plot": ["A"]}, {"plot": ["A"], "strip": ["B"]}], ids=["split", "strip"])
@pytest.mark.filterwarnings("ignore:The groups of plot and strip cross")
def test_stage_by_stage_draws_are_uniform_on_the_acceptable_set(whole_plots):
    rows = np.arange(12 if len(whole_plots) == 1 else 36)
    units = simulated_units(len(rows)).assign(plot=rows % 6, strip=rows // 6)
    assignment = fr.Design("~ A*B", "~ x1", units, whole_plots=whole_plots, tiers=(0.4, 0.5)).assign(seed=1)
    problem = problem_of(assignment)
    acceptable = acceptable_set(problem, 10_000)
    parts, sampler = draw_many(problem, 20 * len(acceptable), 1, "auto", 1)
    assert sampler == "fast"
    assert_uniform(np.vstack(list(parts)), acceptable)


def test_too_many_covariates_are_refused_before_any_is_evaluated(monkeypatch):
    names = ["".join(letters) for letters in itertools.islice(itertools.product("jkpqvwxz", repeat=4), 3001)]
    monkeypatch.setattr("facrerand.allotment.plan.balance_columns", None)
    with pytest.raises(fr.FacrerandError, match="Too many covariates to balance: 3,001"):
        fr.Design("~ A", "+".join(names), pd.DataFrame(np.zeros((8, 3001)), columns=names))
