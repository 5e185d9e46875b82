"""Binary and count outcomes on every scale: against other score tests, brute force, and awkward data."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import design_of, pasted, text_of, warnings_of
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import special, stats
from statsmodels.stats import proportion

import facrerand as fr

SCALES = [None, "difference", "ratio", "odds_ratio"]
quiet = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")


def fit(formula, data, assignment=None, *, fitting=None, **options):
    return fr.Analysis(formula, data, assignment, **options).fit(**{"draws": 399, "seed": 1, **(fitting or {})})


def cells(events, sizes):
    """A row for each unit of two arms or a 2 x 2, with B changing fastest."""
    places = np.repeat(np.arange(len(sizes)), sizes)
    y = np.concatenate([np.arange(size) < count for count, size in zip(events, sizes)]) * 1
    return pd.DataFrame({"A": places // (len(sizes) // 2), "B": places % 2, "y": y})


def simulated(n=240, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"A": np.arange(n) % 2, "B": np.array(list("pqr"))[np.arange(n) // 2 % 3]})
    data = data.assign(x=random.normal(size=n), site=np.arange(n) * 4 // n, years=random.uniform(0.5, 3, n))
    eta = data.eval("0.7*A + 0.8*x + 0.3*site - 1") + 0.5 * (data["B"] == "r")
    falls = random.negative_binomial(2, 2 / (2 + np.exp(eta) * data["years"]))
    return data.assign(y=random.binomial(1, special.expit(eta)), falls=falls, z=random.binomial(1, 0.4, n))


def error_of(call):
    with pytest.raises(fr.FacrerandError) as caught:
        call()
    return str(caught.value)


@pytest.mark.parametrize("family", [None, "binomial"])
@pytest.mark.parametrize(("scale", "compare"), [("ratio", "ratio"), ("odds_ratio", "odds-ratio")])
def test_two_arms_have_miettinen_and_nurminens_interval(family, scale, compare):
    results = fit("y ~ A", cells([50, 80], [500, 500]), family=family, fitting={"method": "asymptotic"})
    found = results.tidy(scale).iloc[0]
    expected = proportion.confint_proportions_2indep(80, 500, 50, 500, method="score", compare=compare)
    assert [found["conf_low"], found["conf_high"]] == pytest.approx(expected, rel=2e-3)
    assert found["estimate"] == pytest.approx(1.6 if scale == "ratio" else 1.6 * 450 / 420)


@pytest.mark.parametrize("value", [-0.05, 0.02, 0.15])
def test_a_margin_in_risk_has_the_score_statistic_of_the_constrained_fit(value):
    results = fit("y ~ A", cells([30, 80], [400, 600]), family="binomial")
    low = np.linspace(max(0, -value) + 1e-6, 0.5, 200_001)
    low = low[(stats.binom.logpmf(30, 400, low) + stats.binom.logpmf(80, 600, low + value)).argmax()]
    expected = (80 / 600 - 30 / 400 - value) / np.sqrt(low * (1 - low) / 400 + (low + value) * (1 - low - value) / 600)
    assert results.contrast("A", scale="difference", value=value)["statistic"].item() == pytest.approx(
        expected, rel=2e-3
    )


@quiet
@pytest.mark.parametrize("events", [(0, 7), (1, 5), (2, 6), (3, 3), (0, 4)])
def test_two_small_arms_are_never_bolder_than_fishers_exact_test(events):
    exact = stats.fisher_exact([events, [7 - events[0], 7 - events[1]]])[1]
    results = fit("y ~ A", cells(events, [7, 7]), family="binomial")
    assert all(exact - 1e-9 <= results.tidy(scale)["p_value"].item() < exact + 0.005 for scale in SCALES)


def test_the_draws_are_those_of_the_residuals_under_the_null():
    data = cells([2, 5], [6, 8]).assign(y=[0, 3, 1, 0, 2, 7, 4, 9, 2, 6, 5, 12, 3, 8])
    y, estimates, variances = data["y"].to_numpy(), [], []
    for treated in map(list, itertools.combinations(range(14), 8)):
        one, other = y[treated], np.delete(y, treated)
        estimates.append(one.mean() - other.mean())
        variances.append(one.var(ddof=1) / 8 + other.var(ddof=1) / 6)
    found = fit("y ~ A", data, family="poisson").null_distribution["A"]
    np.testing.assert_allclose(np.sort(found), np.sort(estimates) / np.sqrt(np.mean(variances)), atol=1e-7)


@pytest.mark.parametrize("terms", ["A*B + x", "A*B*x", "A + B"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_marginal_means_and_errors_against_statsmodels_and_a_numerical_gradient(terms, family):
    data, name = simulated(), "y" if family == "binomial" else "falls"
    offset = np.log(data["years"])
    results = fit(f"{name} ~ {terms} + offset(log(years))", data, blocks="site", family=family)
    kind = getattr(sm.families, family.capitalize())()
    naive = smf.glm(f"{name} ~ {terms} + C(site)", data, family=kind, offset=offset).fit(tol=1e-13)
    matrix, bread = naive.model.exog, naive.normalized_cov_params.to_numpy()
    room = 1 - naive.get_hat_matrix_diag(observed=False)
    scores = matrix * (naive.resid_response / np.sqrt(room)).to_numpy()[:, None] @ bread
    stacked = {(a, b): pd.concat([data, data.assign(A=a, B=b)]) for a, b in itertools.product([0, 1], "pqr")}
    grids = {key: smf.ols(f"{name} ~ {terms} + C(site)", rows).exog[240:] for key, rows in stacked.items()}

    def log_ratios(beta):
        shift = offset.to_numpy() * (family == "binomial")
        means = pd.Series({key: kind.link.inverse(rows @ beta + shift).mean() for key, rows in grids.items()})
        by_a, by_b = (np.log(means.groupby(level=level).mean().to_numpy()) for level in (0, 1))
        return np.array([by_a[1] - by_a[0], *(by_b[1:] - by_b[0])])

    beta = naive.params.to_numpy()
    gradient = np.array(
        [(log_ratios(beta + step) - log_ratios(beta - step)) / 2e-6 for step in 1e-6 * np.eye(len(beta))]
    )
    table = results.tidy("ratio")[:3]
    np.testing.assert_allclose(np.log(table["estimate"]), log_ratios(beta), atol=1e-8)
    np.testing.assert_allclose(
        table["std_error"] / table["estimate"], np.linalg.norm(scores @ gradient, axis=0), rtol=1e-6
    )
    np.testing.assert_allclose(results.fittedvalues, naive.fittedvalues, rtol=1e-7)
    np.testing.assert_allclose(results.predict(data[::40]), naive.fittedvalues[::40], rtol=1e-7)
    np.testing.assert_allclose(results.resid, naive.resid_response, atol=1e-6)
    everywhere = [naive.predict(data[:1].assign(site=site), offset=offset[:1]).item() for site in range(4)]
    assert results.predict(data[:1].drop(columns="site")).item() == pytest.approx(np.mean(everywhere))


def assert_coherent(table, null, alpha=0.05):
    assert table["p_value"].between(0, 1).all() and (table["p_adjusted"] >= table["p_value"] - 1e-12).all()
    assert (((table["conf_low"] > null) | (table["conf_high"] < null)) == (table["p_value"] <= alpha)).all()
    known = table.dropna(subset="estimate")
    assert (known["conf_low"] <= known["estimate"] + 1e-9).all() and (
        known["estimate"] <= known["conf_high"] + 1e-9
    ).all()


@quiet
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 0.1, 0.5, 1]), st.integers(3, 30)), min_size=4, max_size=4),
    st.sampled_from(["A*B", "A + B", "A*B + x"]),
    st.sampled_from(["binomial", "poisson"]),
)
def test_any_events_give_coherent_tables_and_no_huge_estimate(by_cell, terms, family):
    data = cells([round(risk * size) for risk, size in by_cell], [size for _, size in by_cell])
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    if family == "poisson":
        data["y"] *= 1 + data.index % 3
    results = fit(f"y ~ {terms}", data, family=family, fitting={"draws": 99})
    for scale in SCALES[: 3 + (family == "binomial")]:
        assert_coherent(results.tidy(scale), scale in ("ratio", "odds_ratio"))
    assert not results.effects.abs().between(12, 1e300).any()
    assert np.isfinite(results.tidy("difference")[["estimate", "conf_low", "conf_high"]]).all(axis=None)
    means = results.means("A:B")
    assert (means["conf_low"] >= 0).all() and (means["conf_high"] > means["conf_low"]).all()
    assert results.anova()["p_randomization"][:-1].notna().any() and "nan" not in text_of(results)


def test_a_cell_with_no_events_has_an_infinite_estimate_and_a_bounded_end():
    results, (warning,) = warnings_of(lambda: fit("y ~ A", cells([20, 0], [100, 100]), family="binomial"))
    row, ratio = results.tidy().iloc[0], warnings_of(lambda: results.tidy("ratio"))[0].iloc[0]
    assert row["estimate"] == row["conf_low"] == -np.inf and np.isnan(row["std_error"]) and row["p_value"] < 0.01
    assert ratio["estimate"] == ratio["conf_low"] == 0 and 0.18 < ratio["conf_high"] < 0.22  # Koopman's is 0.185.
    assert results.tidy(**pasted(warning)[0])["estimate"].item() == pytest.approx(-0.2)


@quiet
def test_separation_by_a_covariate_spares_the_effects():
    data = simulated().assign(never=lambda table: (table.index % 7 == 0) * 1.0).eval("y = y * (1 - never)")
    results = fit("y ~ A + never", data, family="binomial", factors=["A"])
    without = fit("y ~ A", data.query("never == 0"), family="binomial")
    assert results.covariates["estimate"].item() == -np.inf
    np.testing.assert_allclose(results.tidy().iloc[:, :2], without.tidy().iloc[:, :2], rtol=1e-6)


@quiet
def test_rare_events_with_no_family_are_covered():
    chances, covered = [], []
    for events in itertools.product(range(6), range(7)):
        low, high = fit("y ~ A", cells(events, [150, 50]), fitting={"draws": 99}).conf_int().iloc[0]
        chances.append(stats.binom.pmf(events, [150, 50], [0.01, 0.03]).prod())
        covered.append(low <= 0.02 <= high)
    assert np.dot(chances, covered) > 0.95


def test_no_events_at_all_still_bound_the_effect():
    results, (warning,) = warnings_of(lambda: fit("y ~ A", cells([0, 0], [100, 100])))
    assert results.conf_int().iloc[0].tolist() == pytest.approx([-0.037, 0.037], abs=0.001) and "no unit had" in warning


@pytest.mark.parametrize("family", [None, "binomial"])
def test_a_rare_risk_has_wilsons_interval(family):
    means = warnings_of(lambda: fit("y ~ A", cells([3, 0], [400, 300]), family=family))[0].means("A")
    expected = proportion.proportion_confint([3, 0], [400, 300], method="wilson")
    np.testing.assert_allclose(means[["conf_low", "conf_high"]].T, expected, rtol=0.01, atol=1e-12)


def test_a_linear_models_risks_stay_within_their_range():
    means, (warning,) = warnings_of(lambda: fit("y ~ A + B", cells([0, 1, 1, 19], [20] * 4)).means("A:B"))
    assert means.iloc[:, [0, 2, 3]].stack().between(0, 1).all() and pasted(warning) == [{"family": "binomial"}]


@pytest.mark.parametrize("kind", ["equal", "blocks and clusters", "three levels", "unequal"])
def test_a_rerandomized_logit_is_coherent_and_the_main_effects_have_one_p_value(kind):
    assignment = design_of(kind).assign(seed=1)
    data = assignment.to_frame().eval("y = x1 + noise > 0").eval("z = x2 > noise")
    results = warnings_of(lambda: fit("y + z ~ A*B", data, assignment, family="binomial"))[0]
    tables = [warnings_of(lambda: results.tidy(scale))[0] for scale in SCALES]  # noqa: B023
    for scale, table in zip(SCALES, tables):
        assert_coherent(table, scale in ("ratio", "odds_ratio"))
    for table in tables[2:]:
        np.testing.assert_allclose(table.xs("A", level=1)["p_value"], tables[1].xs("A", level=1)["p_value"], atol=1e-6)
    assert results["y"].p_global == warnings_of(lambda: fit("y ~ A*B", data, assignment))[0].p_global


def test_balance_shortens_a_logits_intervals():
    assignment = design_of("unequal").assign(seed=1)
    data = assignment.to_frame().eval("y = x1 + x2 + noise / 3 > 0")
    with_credit, without = (fit("y ~ A*B", data, each, family="binomial").conf_int() for each in (assignment, None))
    assert (with_credit.diff(axis=1)["conf_high"] < 0.85 * without.diff(axis=1)["conf_high"])[:2].all()


def test_small_blocks_warn_and_the_advice_has_no_bias():
    random, n = np.random.default_rng(0), 4000
    data = pd.DataFrame({"pair": np.arange(n) // 2, "A": np.arange(n) % 2})
    data["y"] = random.binomial(1, special.expit(data["A"] - 0.5))
    asymptotic = {"fitting": {"method": "asymptotic"}, "blocks": "pair"}
    results, (warning,) = warnings_of(lambda: fit("y ~ A", data, family="binomial", **asymptotic))
    assert results.effects["A"] == pytest.approx(2, abs=0.3) and "100%" in warning
    assert np.log(fit("y ~ A", data, **asymptotic).tidy(**pasted(warning)[0])["estimate"].item()) == pytest.approx(
        1, abs=0.15
    )


def test_several_strata_get_advice_that_works():
    data = simulated().assign(plot=np.arange(240) // 6).eval("A = plot % 2")
    message = error_of(lambda: fit("y ~ A*B + Error(plot)", data, family="binomial"))
    results = fit("y ~ A*B", data, family="binomial", clusters=pasted(message)[-1]["clusters"])
    means = data.groupby(["A", "plot"])["y"].mean()
    assert results.tidy("difference")["std_error"]["A"] == pytest.approx(np.hypot(*means.groupby("A").sem()), rel=0.01)
    assert fit("y ~ A*B + Error(plot)", data).tidy("ratio")["estimate"]["A"] == pytest.approx(
        means[1].mean() / means[0].mean()
    )


def test_sites_that_are_blocks_and_clusters_count_in_a_mean():
    data = simulated().assign(site=np.arange(240) // 24)
    results = fit("falls ~ A", data, family="poisson", blocks="site", clusters="site")
    by_site = data.pivot_table("falls", "site", "A")
    assert results.means("A")["std_error"].tolist() == pytest.approx(by_site.sem().tolist(), rel=0.1)


def test_the_summary_says_which_scale_and_which_units():
    table = pd.DataFrame({"A": [0, 0, 1, 1], "B": [0, 1, 0, 1], "s": [100, 110, 200, 190], "n": 1000})
    results = fit("cbind(s, n - s) ~ A*B", table, family="binomial")
    assert "(log odds ratio)" in text_of(results) and "each of its trials" in text_of(results) and results.nobs == 4000
    assert "(risk ratio)" in text_of(results.summary("ratio")) and "4,000 units" in results.methods_text("ratio")
    assert results.tidy("difference").loc["A", ["estimate", "conf_low", "conf_high"]].tolist() == pytest.approx(
        [0.09, 0.068, 0.112], abs=0.001
    )
    assert results.fittedvalues.tolist() == pytest.approx([0.1, 0.11, 0.2, 0.19])
    assert fit("I(s/n) ~ A*B", table, family="binomial", weights="n").tidy().equals(results.tidy())
    dishes = fit("cbind(s, n - s) ~ A", table.assign(s=[3, 5, 9, 12], n=30), family="binomial")
    assert "belongs to one randomized unit" in text_of(dishes) and dishes.nobs == 4
    assert "conditional on the covariates" in text_of(fit("y ~ A + x", simulated(), family="binomial"))


def test_absolute_and_relative_effects_side_by_side_and_as_a_forest_plot():
    results = fit("y ~ A*B", simulated(), family="binomial")
    table = fr.compare(results, scale=["difference", "ratio"], digits=3).to_frame()
    assert list(table) == ["Risk difference", "Risk ratio"]
    assert table.loc["A"].tolist() == [f"{results.tidy(each)['estimate']['A']:.3f}" for each in ("difference", "ratio")]
    ax = fr.plot.effects(results, scale="ratio")
    points = np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() == "o"])
    assert ax.get_xscale() == "log" and sorted(points) == pytest.approx(sorted(results.tidy("ratio")["estimate"]))
    for draw in (fr.plot.main_effects, fr.plot.residuals, fr.plot.half_normal, fr.plot.null_distribution):
        assert draw(results).has_data()
    pyplot.close("all")


BAD = [
    ("falls ~ A", {"family": "binomial"}, "'falls' lies outside 0 to 1 in rows"),
    ("I(y / 2) ~ A", {"family": "binomial"}, "is a share, with no number of trials"),
    ("x ~ A", {"family": "poisson"}, "'x' is negative in rows"),
    ("cbind(falls, 3 - falls + 0*y) ~ A", {"family": "binomial"}, "more events than trials"),
    ("cbind(years, falls) ~ A", {"family": "binomial"}, "'years' is not a whole number"),
    ("cbind(y, z) ~ A", {}, "family='binomial'"),
    ("falls ~ A + offset(log(site))", {"family": "poisson"}, "The exposure 'site' is zero or less in rows"),
    ("falls ~ A + offset(gap)", {"family": "poisson"}, "'gap' is missing in row 3"),
    ("falls ~ A + offset(days)", {"family": "poisson"}, "Write offset(log(days))"),
    ("falls ~ A*offset(x)", {"family": "poisson"}, "a term of its own"),
    ("falls ~ A + offset(A)", {"family": "poisson"}, "value="),
    ("y ~ A", {"family": "gamma"}, "family must be one of"),
    ("y ~ A", {"family": "negbin"}, "family='poisson'"),
    ("y ~ A", {"family": sm.families.Binomial(sm.families.links.Probit())}, "logit link only"),
    ("y ~ A", {"family": "binomial", "fitting": {"null": "sharp"}}, "p_global"),
    ("y ~ A", {"family": "binomial", "fitting": {"se": "classical"}}, "results.glm"),
    ("y ~ A", {"weights": "x"}, "'x' are negative"),
    ("y ~ A", {"weights": "gap"}, "'gap' are missing (row 3)"),
    ("y ~ A", {"weights": "B"}, "holds text"),
    ("y ~ A", {"weights": "wieght"}, "no column 'wieght'"),
    ("y ~ A", {"freq_weights": "years"}, "not whole numbers"),
    ("y ~ A", {"fitting": {"null": -0.4}}, "value=-0.4"),
]


@pytest.mark.parametrize(("formula", "options", "words"), BAD)
def test_bad_input_is_named(formula, options, words):
    data = simulated().assign(gap=lambda table: table["years"].mask(table.index == 3)).eval("days = 365 * years")
    assert words in error_of(lambda: fit(formula, data, **options))


def test_families_may_be_spelt_as_in_r_or_statsmodels():
    spellings = ("Poisson", "quasipoisson", sm.families.Poisson(), sm.families.Poisson)
    tables = [fit("falls ~ A", simulated(), family=each).tidy() for each in spellings]
    assert all(table.equals(tables[0]) for table in tables)


def test_the_units_of_exposure_change_no_ratio():
    data = simulated().eval("seconds = years * 3e7")
    one, other = (fit(f"falls ~ A*B + offset(log({name}))", data, family="poisson") for name in ("years", "seconds"))
    for scale in (None, "ratio"):
        np.testing.assert_allclose(one.tidy(scale), other.tidy(scale), rtol=1e-5)


def test_power_for_a_risk_is_near_rs_power_prop_test():
    design = fr.Design("~ A*B", data=400)
    # power.prop.test(n = 200, p1 = 0.4, p2 = 0.28), and with power = 0.8.
    table = design.power(-0.12, risk=0.4)
    assert table["power"].tolist() == pytest.approx([0.7185] * 3, abs=0.003)
    assert design.sample_size(-0.12, risk=0.4)["n"].tolist() == pytest.approx([2 * 243.4] * 3, abs=6)
    for sign in (-1, 1):
        size = sign * design.power(sign * 0.1, risk=0.4)["detectable"]["A"]
        assert design.power(size, risk=0.4)["power"]["A"] == pytest.approx(0.8, abs=1e-4)
    assert "risk ratio" in error_of(lambda: design.power(1.5, risk=0.4))
    assert "either sd=" in error_of(lambda: design.power(0.1, 1, risk=0.4))
    assert "icc=" in error_of(lambda: design_of("clusters").power(0.1, risk=0.4))


ISIS = pd.DataFrame({"A": [0, 1] * 2, "B": [0, 0, 1, 1], "k": [568, 461, 448, 343], "n": [4300, 4295, 4300, 4292]})


def test_a_factor_left_out_of_a_table_of_trials_is_not_silent():
    _, (warning, *_) = warnings_of(lambda: fit("cbind(k, n - k) ~ A", ISIS, family="binomial"))
    added_up = eval(warning[warning.index("data.groupby") : -1], {"data": ISIS})
    found = fit("cbind(k, n - k) ~ A", added_up, family="binomial").tidy("difference")
    risks = np.array([1016 / 8600, 804 / 8587])
    assert found.loc["A", "std_error"] == pytest.approx(np.sqrt(risks @ ((1 - risks) / [8600, 8587])), rel=1e-3)


def test_trials_as_units_beside_an_assignment_of_rows():
    assignment = fr.Design("~ A*B*C", data=8).assign(1)
    data = assignment.to_frame().assign(k=[3, 9, 14, 20, 7, 11, 30, 25], n=200 + np.arange(8))
    results, (warning,) = warnings_of(lambda: fit("cbind(k, n - k) ~ A*B*C", data, assignment, family="binomial"))
    assert "dealt whole rows" in warning
    assert "cbind(k, n - k) ~ A*B*C" in results.methods_text()
    assert "the design could have made" not in results.methods_text()
    assert fit("I(k / n) ~ A*B*C", data, assignment).nobs == 8


def test_totals_of_events_and_exposure():
    table = ISIS.assign(k=[60, 45, 40, 21], years=[1000, 1010, 990, 1005])
    assert "cbind(events, days - events)" in error_of(
        lambda: fit("k ~ A*B + offset(log(years))", table, family="poisson")
    )
    _, found = warnings_of(lambda: fit("k ~ A + B + offset(log(years))", table, family="poisson"))
    assert "rest on 4 values" in found[0]
    advised = fit("cbind(k, days - k) ~ A*B", table.assign(days=table["years"] * 365), family="binomial").tidy("ratio")
    poisson = {
        "estimate": np.log(21 / 1005 * 60 / 1000 / (45 / 1010 * 40 / 990)),
        "error": np.sqrt((1 / table["k"]).sum()),
    }
    row = advised.loc["A:B"]
    assert [np.log(row["estimate"]), row["std_error"] / row["estimate"]] == pytest.approx(
        [poisson["estimate"], poisson["error"]], rel=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "data", "said"),
    [
        ("cbind(k, n) ~ A*B", ISIS, "write cbind(k, n - k)"),
        ("cbind(k, n - k) ~ A + B", ISIS.assign(k=[np.nan, 461, 448, 343]), "missing for 1 of 4 rows"),
        ("cbind(y, z) ~ A", simulated(), "write y + z"),
    ],
)
def test_slips_in_cbind(formula, data, said):
    assert any(said in each for each in warnings_of(lambda: fit(formula, data, family="binomial"))[1])


def test_a_margin_with_a_family_needs_its_scale():
    results = fit("y ~ A", cells([50, 80], [500, 500]), family="binomial")
    assert "scale='difference'" in error_of(lambda: results.contrast("A", value=0.05))
    on_link = results.contrast("A", value=np.log(1.2), scale="link")
    assert on_link["statistic"].item() == pytest.approx(
        results.contrast("A", value=1.2, scale="odds_ratio")["statistic"].item(), rel=1e-5
    )


def test_a_rate_weighted_by_its_exposure_is_the_offset_model():
    data = simulated().eval("rate = falls / years")
    weighted = fit("rate ~ A*B", data, family="poisson", weights="years")
    np.testing.assert_allclose(
        weighted.effects, fit("falls ~ A*B + offset(log(years))", data, family="poisson").effects
    )


@pytest.mark.parametrize("outcome", ["I(log(years))", "log(years, 2)", "log(years, base=10)", "np.log2(years)"])
def test_every_spelling_of_a_logarithm_has_the_same_ratios(outcome):
    data = simulated()
    plain, spelt = (fit(f"{each} ~ A*B", data) for each in ("log(years)", outcome))
    np.testing.assert_allclose(spelt.tidy("ratio"), plain.tidy("ratio"), rtol=1e-6)
    np.testing.assert_allclose(spelt.means("A", "response"), plain.means("A", "response"))
    control = np.exp(np.log(data.query("A == 0 and B == 'p'")["years"]).mean())
    table = fr.compare(spelt, scale="ratio", digits=3).to_frame()
    assert table.loc[["Outcome", "Control mean"], "(1)"].tolist() == ["years", f"{control:.3f}"]


@pytest.mark.parametrize(("outcome", "shift"), [("log(falls + 1)", 1), ("log(0.5+falls)", 0.5), ("log1p(falls)", 1)])
def test_a_shifted_logarithm_is_turned_back_to_the_outcome_itself(outcome, shift):
    data = simulated()
    expected = np.exp(np.log(data["falls"] + shift).groupby(data["A"]).mean()) - shift
    np.testing.assert_allclose(fit(f"{outcome} ~ A", data).means("A", "response")["estimate"], expected)


@pytest.mark.parametrize("outcome", ["log(falls + 1)", "I(100 * log(years + 3))", "I(log(years + 9) - log(years))"])
def test_no_ratio_of_means_of_logarithms(outcome):
    assert "plain log()" in error_of(lambda: fit(f"{outcome} ~ A", simulated()).tidy("ratio"))


def test_planning_by_risk_with_unequal_cells_is_said_to_be_rough():
    design = fr.Design("~ A", data=500, sizes=[400, 100])
    assert "rough" in warnings_of(lambda: design.power(0.1, risk=0.1))[1][0]
