"""Planning with clusters and covariates, and cells that are left empty on purpose."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, simulated_units, text_of, warnings_of
from scipy import stats

import facrerand as fr
from facrerand.cli import main

SWITCHES = {"cash": ["no", "yes"], "training": ["no", "yes"]}


def schools(sizes):
    return fr.Design("~ A", data=pd.DataFrame({"school": np.arange(len(sizes)).repeat(sizes)}), clusters="school")


def test_power_with_an_icc_is_the_t_test_of_cluster_means():
    design, sd = schools([20] * 30), np.sqrt(0.1 + 0.9 / 20)
    expected = stats.nct.sf(stats.t.ppf(0.975, 28), 28, 0.3 / (sd * np.sqrt(4 / 30)))
    assert design.power(0.3, sd=1, icc=0.1)["power"].item() == pytest.approx(expected, abs=1e-4)
    needed = design.sample_size(0.3, sd=1, icc=0.1)
    assert needed["n"].item() == 54 and needed["n_rows"].item() == 20 * needed["n"].item()
    assert "clusters" in str(needed)
    of_means, (warning,) = warnings_of(lambda: design.power(0.3, sd=sd))
    assert "means of school" in warning and of_means["power"].item() == pytest.approx(expected, abs=1e-4)
    assert design.power(0.3, sd=sd, icc=1).equals(of_means)
    by_risk = design.power(0.1, risk=0.45, icc=0.1)
    assert by_risk["power"].item() == pytest.approx(design.power(0.1, sd=0.5, icc=0.1)["power"].item())
    with pytest.raises(fr.FacrerandError, match="clusters="):
        fr.Design("~ A", data=40).power(1, 1, icc=0.1)


def test_unequal_clusters_have_the_variance_of_the_rows_mean():
    sizes = np.tile([2, 5, 10, 20, 60], 8)
    design = schools(sizes)
    is_treated = design.sample(4000, seed=1)[:, np.cumsum(sizes) - 1] == 1
    of_totals = sizes * (1 + (sizes - 1) * 0.2)
    variance = sum((arm @ of_totals) / (arm @ sizes) ** 2 for arm in (is_treated, ~is_treated)).mean()
    assert design.power(0.3, sd=1, icc=0.2)["std_error"].item() == pytest.approx(np.sqrt(variance), rel=0.01)


def test_with_no_criterion_r2_is_adjustment_in_the_model():
    design = fr.Design("~ A*B", data=200)
    columns = ["std_error", "power", "detectable"]
    np.testing.assert_allclose(design.power(0.3, 1, r2=0.64)[columns], design.power(0.3, 0.6)[columns], rtol=1e-4)
    assert design.sample_size(0.3, 1, r2=0.64)["n"].equals(design.sample_size(0.3, 0.6)["n"])
    assert design.power(0.3, 1, r2=0.64)["power_complete"].tolist() == design.power(0.3, 1)["power"].tolist()


def three_arms(sizes=(30, 30, 30, 0)):
    return fr.Design("~ cash + training", "~ x1 + x2", simulated_units(90), id="id", levels=SWITCHES, sizes=sizes)


@pytest.mark.parametrize(
    "sizes", ["1:1:1:0", [1 / 3, 1 / 3, 1 / 3, 0], {("no", "no"): 30, ("no", "yes"): 30, ("yes", "no"): 30}]
)
def test_an_empty_cell_however_it_is_written(sizes):
    assert three_arms(sizes).assign(1).cells.tolist() == fr.load(FIXTURES / "study_v3_empty.json").cells.tolist()
    assert not main(["verify", str(FIXTURES / "study_v3_empty.json")])


def test_an_empty_cell_is_balanced_planned_and_analysed_as_two_arms_against_a_control():
    design = three_arms()
    assignment = design.assign(1)
    data = assignment.to_frame().eval("y = x1 + noise + (cash == 'yes')")
    means = data.groupby(["cash", "training"], observed=True)[["x1", "x2", "y"]].mean().to_numpy()
    gaps = means[[2, 1]] - means[0]
    precision = np.linalg.inv(data[["x1", "x2"]].cov() * 2 / 30)
    np.testing.assert_allclose(assignment.distances()["distance"], (gaps[:, :2] @ precision * gaps[:, :2]).sum(axis=1))
    assert design.power(1, 1)["std_error"].tolist() == pytest.approx([np.sqrt(2 / 30)] * 2)
    assert (design.sample_size(0.5, 1)["n"] == 3 * 63).all() and (design.simulate(200, seed=1) > 0.9).all(axis=None)
    results = fr.Analysis("y ~ cash + training", data, assignment).fit(draws=199, seed=1)
    np.testing.assert_allclose(results.effects, gaps[:, 2])
    assert "No unit is given (cash=yes, training=yes)" in text_of(results)
    assert "By design, no unit" in assignment.methods_text() and len(assignment.table().to_frame().columns) == 4
    grown = assignment.extend(simulated_units(120)[90:], seed=1)
    assert np.bincount(grown.cells).tolist() == [40] * 3
    assert any("from the model alone" in row for row in fr.compare(results.contrast("cash:training")).to_frame().index)


def test_what_an_empty_cell_takes_away():
    design, (warning,) = warnings_of(lambda: fr.Design("~ A*B", data=90, sizes=[30, 30, 30, 0]))
    assert "A:B cannot be estimated" in warning and list(design.power(1, 1).index) == ["A", "B"]
    three_levels = fr.Design("~ A + B", data=50, levels={"B": list("pqr")}, sizes=[10, 10, 10, 10, 10, 0])
    assert len(three_levels.cells) == 5 and "5 cells" in str(three_levels.summary())
    for sizes, said in (([45, 45, 0, 0], "no unit A = 1"), ({(-1, -1): 30, (1, -1): 30}, "which may be 0")):
        with pytest.raises(fr.FacrerandError, match=said):
            fr.Design("~ A + B", data=90, sizes=sizes)


def test_each_arm_against_the_control_with_plain_names():
    data = fr.Design("~ cash*training", data=100, levels=SWITCHES, sizes=[40, 20, 25, 15]).assign(1).to_frame()
    data["y"] = simulated_units(100)["noise"] + 5
    arms = fr.Analysis("y ~ cash*training", data).fit(draws=199, seed=1).contrast("cash:training")
    table = fr.compare(arms, labels={"cash": "Cash", "training": "Training"}, digits=2).to_frame()["(1)"]
    means = data.groupby(["cash", "training"], observed=True)["y"].mean().to_numpy()
    expected = [f"{each:.2f}" for each in (*(means[1:] - means[0]), means[0])]
    assert table[["Training only", "Cash only", "Cash and training", "Control mean"]].tolist() == expected
    assert table[["Units: control", "Units: training only", "Units: cash only"]].tolist() == ["40", "20", "25"]
