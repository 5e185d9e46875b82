"""Joining outcomes, and the awkward data that real studies have."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import simulated_units, text_of

import facrerand as fr


def fit(formula, data, assignment=None, **options):
    return fr.Analysis(formula, data, assignment, **options).fit(draws=199, seed=1)


def test_outcomes_join_by_id_in_any_order(study):
    assignment, data = study
    expected, shuffled = fit("y ~ A*B + x1", data, assignment), data.sample(frac=1, random_state=1)
    for outcomes in (
        shuffled,
        shuffled[["id", "y"]],
        shuffled.set_index("id"),
        shuffled.astype({"id": int}),
        shuffled.astype({"id": float}),
    ):
        results = fit("y ~ A*B + x1", outcomes, assignment)
        assert results.tidy().equals(expected.tidy())
        assert results.ols.model.endog.tolist() == outcomes["y"].tolist()


def test_the_summary_says_what_was_run(study):
    text = text_of(fit("y ~ A*B + x1", study[1], study[0]))
    for expected in (
        "2^2 factorial, 4 cells of 12 units",
        "low = -1, high = +1",
        "tier 1: A, B on x1 + x2",
        "seed 3",
        "199, seed 1",
    ):
        assert expected in text
    for expected in (
        "restricted to acceptable",
        "other effects' estimates removed",
        "Monte Carlo error",
        "Global test",
    ):
        assert expected in text


def test_without_an_assignment_the_summary_says_which_columns_are_factors(study):
    data = study[1].eval("female = x3 > 0")
    with pytest.warns(fr.FacrerandWarning, match="female: tested as if randomized"):
        assert "randomized factors: A, B, female." in text_of(fit("y ~ A*B + female + x1", data))
    named = fit("y ~ factor(A)*B + female + x1", data, factors=["A", "B"])
    assert named.effects.index.tolist() == ["A", "B", "A:B"] and "Covariates: female, x1" in text_of(named)


def test_seeds(study):
    analysis = fr.Analysis("y ~ A*B", study[1], study[0])
    unseeded = analysis.fit(draws=39)
    assert analysis.fit(draws=39, seed=unseeded.seed).null_distribution.equals(unseeded.null_distribution)
    assert (
        analysis.fit(draws=39, seed=np.random.default_rng(1)).seed
        == analysis.fit(draws=39, seed=np.random.default_rng(1)).seed
    )
    assert pickle.loads(pickle.dumps(unseeded)).tidy().equals(unseeded.tidy())


def test_transformed_outcomes(study):
    assignment, data = study
    expected = fit("y ~ A*B", data, assignment).tidy()
    for formula in ("log(positive) ~ A*B", "I(after - x1) ~ A*B"):
        pd.testing.assert_frame_equal(
            fit(formula, data.eval("positive = exp(y)\nafter = y + x1"), assignment).tidy(), expected
        )


@pytest.mark.parametrize("labels", [(0, 1), (False, True), ("No", "yes")])
def test_binary_outcomes_give_risk_differences(study, labels):
    assignment, data = study
    risks = (data["y"] > 0).groupby(data["A"]).mean()
    results = fit("event ~ A*B", data.assign(event=[labels[value > 0] for value in data["y"]]), assignment)
    assert results.effects["A"] == pytest.approx(risks[1] - risks[-1]) and "risk differences" in text_of(results)


def test_missing_outcomes_and_absent_rows_are_the_same_thing(study):
    assignment, data = study
    lost = data.index[assignment.cells == 0][:3]
    with pytest.warns(fr.FacrerandWarning, match="missing for 3 of 48"):
        blank, absent = (
            fit("y ~ A*B", each, assignment) for each in (data.assign(y=data["y"].drop(lost)), data.drop(lost))
        )
    assert blank.tidy().equals(absent.tidy()) and "A=-1, B=-1 12 9 3" in text_of(blank)


def test_aliased_covariates_are_dropped_and_named(study):
    assignment, data = study
    with pytest.warns(fr.FacrerandWarning, match="Covariates dropped.*: twice, constant"):
        results = fit(
            "y ~ A*B + x1 + twice + constant", data.eval("twice = 2 * x1 + 1").assign(constant=0.1), assignment
        )
    pd.testing.assert_frame_equal(results.tidy(), fit("y ~ A*B + x1", data, assignment).tidy())


def test_a_unit_with_its_own_dummy_has_no_say(study):
    data = study[1].assign(lone=np.arange(48) == 5)
    alone, without = fit("y ~ A*B + lone", data, factors=["A", "B"]), fit("y ~ A*B", data.drop(5))
    columns = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(alone.tidy()[columns], without.tidy()[columns])


def test_a_unit_alone_in_its_cell_borrows_the_pooled_variance(study):
    assignment, data = study
    data = data.drop(data.index[assignment.cells == 0][1:])
    with pytest.warns(fr.FacrerandWarning, match="leverage 1"):
        results = fit("y ~ A*B", data)
    cells = data.groupby(["A", "B"])["y"]
    pooled = (cells.var() * (cells.size() - 1)).sum() / (len(data) - 4)
    assert results.bse.to_numpy() == pytest.approx((cells.var().fillna(pooled) / cells.size()).sum() ** 0.5 / 2)
    assert np.isfinite(results.null_distribution).all().all() and np.isfinite(results.ols.bse).all()


def test_draws_that_empty_a_cell_are_counted_out():
    assignment = fr.Design("~ A*B", None, simulated_units(16)).assign(seed=1)
    data = assignment.to_frame()
    data["y"] = data["noise"].where(data.groupby(["A", "B"]).cumcount() < 2)
    with pytest.warns(fr.FacrerandWarning) as caught:
        results = fit("y ~ A*B", data, assignment)
    observed = assignment.design.sample(199, seed=1)[:, data["y"].notna()]
    unfitted = sum(len(set(draw)) < 4 for draw in observed)
    assert unfitted and len(results.null_distribution) == 199 - unfitted
    assert any(f"In {unfitted} of 199 draws an empty cell" in str(each.message) for each in caught)
    assert not results.tidy().isna().any().any()


def test_an_empty_cell_in_the_data_is_named(study):
    assignment, data = study
    with pytest.warns(fr.FacrerandWarning, match=r"assume that it is zero: A:B \(to A, B\)"):
        assert fit("y ~ A*B", data[assignment.cells > 0]).effects.index.tolist() == ["A", "B"]


def test_an_exact_fit_gives_p_values_and_a_warning(study):
    assignment, data = study
    with pytest.warns(fr.FacrerandWarning, match="standard error of A, B, A:B is zero"):
        results = fit("y ~ A*B", data.eval("y = 10.1 + 0.3 * A"), assignment)
    assert results.pvalues.tolist() == [1 / 200, 1, 1]
    assert results.tidy()["statistic"].tolist() == [np.inf, 0, 0]
    assert results.anova()["F"].iloc[:3].tolist() == [np.inf, 0, 0]


def test_a_precomputed_interaction_moves_with_its_cell_or_is_refused(study):
    assignment, data = study
    data = data.eval("AB = A * B\nboth = (A > 0) & (B > 0)")
    assert fit("y ~ A + B + AB", data).tidy().to_numpy() == pytest.approx(fit("y ~ A*B", data).tidy().to_numpy())
    for rows, name in ((data, "AB"), (data, "both"), (data.drop_duplicates(["A", "B"]), "AB")):
        with pytest.raises(fr.FacrerandError, match=f"'{name}' is a function of the factors"):
            fit(f"y ~ A + {name}", rows, assignment)


def test_too_few_assignments_give_unbounded_intervals():
    analysis = fr.Analysis("y ~ A", pd.DataFrame({"A": [0, 0, 0, 1, 1, 1], "y": [1, 2, 4, 11, 13, 17]}))
    with pytest.warns(fr.FacrerandWarning, match="too few distinct assignments.*unbounded"):
        results = analysis.fit(null="sharp")
    assert results.tidy().loc["A", ["p_value", "conf_low", "conf_high"]].tolist() == [0.1, -np.inf, np.inf]


def test_unequal_cells_are_noted_when_interactions_are_omitted(study):
    data = study[1].iloc[7:]
    assert "weighted by cell size" in text_of(fit("y ~ A + B", data))
    assert "weighted by cell size" not in text_of(fit("y ~ A*B", data))


def test_the_smallest_cells_get_a_caveat(study):
    two_each = study[1].groupby(["A", "B"]).head(2)
    results = fit("y ~ A*B", two_each)
    assert "Warning: Some cell means rest on fewer than 4 units" in text_of(results)
    assert "fewer than 4 units" in results.methods_text()
    assert "Warning" not in text_of(fit("y ~ A*B", study[1].groupby(["A", "B"]).head(4)))


def test_anova_equals_statsmodels_drop_one_tests(study):
    assignment, data = study
    results = fit("y ~ A*B + x1 + region", data, assignment)
    table, classical = results.anova(), results.ols.model.fit()
    assert table.loc[["A", "B", "A:B", "x1"], "p_f_test"].to_numpy() == pytest.approx(
        classical.pvalues[["A", "B", "A:B", "x1"]]
    )
    assert table.loc["region", "F"] == pytest.approx(classical.f_test(np.eye(7)[5:]).fvalue)
    assert table["p_randomization"].dropna().to_dict() == results.pvalues.to_dict()


def test_anova_does_not_ignore_clusters():
    assignment = fr.Design("~ A*B", None, simulated_units(160), clusters="cluster").assign(seed=1)
    results = fit("noise ~ A*B", assignment.to_frame(), assignment)
    assert results.anova()["F"].iloc[:3].to_numpy() == pytest.approx(results.tidy()["statistic"].to_numpy() ** 2)
    assert "CR2" in results.anova().attrs["f_test"]
