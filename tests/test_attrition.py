"""Missing outcomes and covariates: who is missing, Lee's bounds, and filled gaps."""

import numpy as np
import pandas as pd
import pytest
from helpers import real, simulated_units, text_of, warnings_of
from scipy import stats

import facrerand as fr
from facrerand.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*is missing for")


def fit(formula, data, assignment=None, **options):
    return fr.Analysis(formula, data, assignment, **options).fit(draws=199, seed=1)


def with_dropout(n=240, seed=0, **options):
    units = simulated_units(n, seed).assign(village=np.arange(n) // 5)
    assignment = fr.Design("~ A*B", data=units, id="id", **options).assign(1)
    data = assignment.to_frame().eval("y = x1 + noise + A / 2")
    return data.assign(y=data["y"].mask((data["x3"] > 1.2) | ((data["A"] > 0) & (data["y"] < -0.5)))), assignment


def star():
    data = real("alo_star.csv")
    data = data.assign(support=data["ssp"] + data["sfsp"], incentive=data["sfp"] + data["sfsp"])
    return data.assign(
        arm=np.array(["control", "support", "incentive", "both"])[data["support"] + 2 * data["incentive"]]
    )


def test_bounds_and_shares_missing_are_rs():
    for row in real("modern/answers_attrition_bounds.csv").itertuples():
        data = star() if row.data == "alo_star" else real("modern/btheb.csv").rename(columns={"treatment": "arm"})
        arms = row.contrast.split(" vs ")[::-1]
        results = fit(f"{row.outcome} ~ arm", data[data["arm"].isin(arms)], levels={"arm": arms})
        assert results.bounds().iloc[0, :2].tolist() == pytest.approx([row.lee_low, row.lee_high], rel=1e-7)
        assert results.attrition().iloc[0, :2].tolist() == pytest.approx([row.missing_diff, row.missing_se], rel=1e-7)


def test_a_factorials_attrition_is_rs():
    expected = real("modern/answers_attrition_tests.csv").query("test == 't'").set_index("term")
    found = fr.Analysis("GPA_year1 ~ support*incentive", star()).fit(seed=1).attrition()
    np.testing.assert_allclose(found.iloc[:, :3], expected[["estimate", "std_error", "statistic"]], rtol=1e-7)
    np.testing.assert_allclose(found["p_value"], expected["p_value"], atol=0.03)


@pytest.mark.parametrize("options", [{}, {"clusters": "village"}, {"balance": "~ x3", "tiers": 0.1, "blocks": "block"}])
@pytest.mark.parametrize("outcome", ["is.na(y)", "np.isnan(y)", "I(1 - !is.na(y))"])
def test_attrition_is_the_fit_of_being_missing(outcome, options):
    data, assignment = with_dropout(**options)
    expected = fit(f"{outcome} ~ A*B", data, assignment).tidy()
    assert fit("y ~ A*B + x1", data.dropna(), assignment).attrition().equals(expected)


def test_the_warning_is_specific_only_when_treatment_moves_who_is_missing():
    data, assignment = with_dropout()
    _, (uneven,) = warnings_of(lambda: fit("y ~ A*B", data, assignment))
    _, (even,) = warnings_of(lambda: fit("noise ~ A*B", data[data["x3"] < 1], assignment))
    assert "A changes the share" in uneven and "bounds()" in uneven
    assert "bounds()" not in even and "attrition()" in even
    with pytest.raises(fr.FacrerandError, match="No unit lacks"):
        fit("noise ~ A*B", data, assignment).bounds()


def plain_bounds(data):
    """Each row is cut into 600 parts, so that nearly any share of a cell is a whole number of them."""
    cells = [cell["y"] for _, cell in data.groupby(["A", "B"])]
    rate = min(cell.notna().mean() for cell in cells)
    ordered = [(np.sort(cell.dropna()).repeat(600), round(600 * rate * len(cell))) for cell in cells]
    least, most = np.array([[y[:count].mean(), y[-count:].mean()] for y, count in ordered]).T
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
    return np.column_stack([(signs * np.where(signs * side > 0, least, most)).sum(axis=1) / 2 for side in (1, -1)])


@pytest.mark.parametrize("clusters", [None, "village"])
def test_every_effects_bounds_and_their_errors(clusters):
    data, assignment = with_dropout(800, clusters=clusters)
    # One cell has plainly the lowest rate. Where two tie, the errors are on the safe side of the bootstrap's.
    data["y"] = (data["y"] + 2 * np.sin(data["village"])).mask((data["A"] + data["B"] == 2) & (data["x4"] > 0.5))
    found = fit("y ~ A*B", data, assignment).bounds()
    np.testing.assert_allclose(found.iloc[:, :2], plain_bounds(data), atol=1e-3)
    random, groups = np.random.default_rng(0), list(data.groupby(clusters or "id").indices.values())
    resampled = [
        np.concatenate([groups[each] for each in random.integers(len(groups), size=len(groups))]) for _ in range(150)
    ]
    errors = np.std([plain_bounds(data[["A", "B", "y"]].iloc[rows]) for rows in resampled], axis=0)
    margins = np.abs(found.iloc[:, 2:].to_numpy() - found.iloc[:, :2].to_numpy())
    np.testing.assert_allclose(margins, stats.norm.ppf(0.95) * errors, rtol=0.2)


def test_bounds_weight_blocks_and_counts_as_their_units():
    data = pd.DataFrame({"site": np.repeat([0, 1], 200), "A": np.repeat([0, 1, 0, 1], [160, 40, 40, 160])})
    data["y"] = (10 * data["site"] + data["A"] + data.index % 2).mask(data.index % 20 >= 18)
    with pytest.warns(fr.FacrerandWarning):
        assert fit("y ~ A", data, blocks="site").bounds().iloc[0, :2].tolist() == pytest.approx([1, 1])
    data.loc[data.index[-10:], "y"] = np.nan
    counts = data.value_counts(["A", "y"], dropna=False).rename("n").reset_index()
    np.testing.assert_allclose(fit("y ~ A", counts, freq_weights="n").bounds(), fit("y ~ A", data).bounds())


def test_gaps_in_covariates_are_filled_and_marked():
    data, assignment = with_dropout()
    data = data.assign(x1=data["x1"].mask(data["x4"] > 1), x2=data["x2"].mask(data["x4"] > 1))
    data = data.assign(region=data["region"].mask(data["x4"] < -1))
    with pytest.raises(fr.FacrerandError, match="missing='indicator'"):
        fit("y ~ A*B + x1", data, assignment)
    results = fit("y ~ A*(B + x1) + x2 + region", data, assignment, missing="indicator")
    means = data.dropna(subset="y")[["x1", "x2"]].mean()
    by_hand = data.assign(gap=data["x1"].isna() * 1.0).fillna({**means, "region": "zero"})
    expected = fit("y ~ A*(B + x1) + x2 + region + gap", by_hand, assignment)
    np.testing.assert_allclose(results.tidy(), expected.tidy(), rtol=1e-7)
    np.testing.assert_allclose(results.predict(data), expected.predict(by_hand))
    assert "were filled in" in text_of(results) and "were filled in" in results.methods_text()


def test_the_command_prints_attrition_and_bounds(tmp_path, capsys):
    data, _ = with_dropout()
    data.assign(x1=data["x1"].mask(data.index < 9)).to_csv(tmp_path / "data.csv", index=False)
    flags = ["--formula", "y ~ A*B + x1", "--missing", "indicator", "--attrition", "--bounds", "--draws", "99"]
    assert not main(["analyze", str(tmp_path / "data.csv"), *flags])
    assert f"{plain_bounds(data)[0, 0]:.2f}" in capsys.readouterr().out.partition("Lee's bounds")[2]
