"""Effects of what was received: against R, against a plain test of the adjusted outcome, and as R users write them."""

import numpy as np
import pandas as pd
import pytest
from helpers import pasted, real, simulated_units, text_of, warnings_of

import facrerand as fr
from facrerand.cli import main
from facrerand.inference import refitting

BOTH = {"inperson_rand": "inperson", "phone_rand": "phone"}
quiet = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")


def fit(formula, data, assignment=None, *, fitting=None, **options):
    return fr.Analysis(formula, data, assignment, **options).fit(**{"draws": 199, "seed": 1, **(fitting or {})})


def refusal(call):
    with pytest.raises(fr.FacrerandError) as caught:
        call()
    return str(caught.value)


def trial(n=240, compliers=1.5, **options):
    units = simulated_units(n).assign(village=np.arange(n) // 5)
    assignment = fr.Design("~ A*B", data=units, id="id", **options).assign(1)
    data = assignment.to_frame()
    keen = data["x3"] + data["x1"]
    data["took_a"], data["took_b"] = 1 * (keen + compliers * data["A"] > 0), 1 * (data["x4"] + 2 * data["B"] > 0)
    return data.eval("y = took_a - took_b / 2 + x3 + x1 + noise").assign(w=np.exp(data["x4"] / 2)), assignment


def answers(name, **where):
    table = real(f"modern/answers_{name}.csv")
    return table[(table[list(where)] == pd.Series(where)).all(axis=1)]


@quiet
@pytest.mark.parametrize(
    ("data", "model", "formula", "options"),
    [
        ("newhaven", "simple", "turnout_98 ~ 1 | inperson ~ inperson_rand", {}),
        ("newhaven", "one", "turnout_98 ~ phone_rand | inperson ~ inperson_rand", {}),
        ("newhaven", "additive", "turnout_98 ~ inperson_rand + phone_rand", {"received": BOTH}),
        (
            "newhaven",
            "adjusted",
            "turnout_98 ~ inperson + phone + turnout_96 | phone_rand + inperson_rand + turnout_96",
            {"factors": list(BOTH)},
        ),
        ("alo_star", "arms", "GPA_year1 ~ 1 | ssp_p + sfp_p + sfsp_p ~ ssp + sfp + sfsp", {}),
        (
            "insurance",
            "clustered",
            "spending ~ enrolled + high | offered + high",
            {"factors": ["offered", "high"], "clusters": "village"},
        ),
    ],
)
def test_estimates_errors_and_first_stages_are_estimatrs(data, model, formula, options):
    table = real("alo_star.csv" if data == "alo_star" else f"modern/{data}.csv")
    results = fit(formula, table, fitting={"method": "asymptotic"}, **options)
    stages = answers("iv_first_stage", data=data, model=model).set_index("instrument")
    expected = answers("iv", data=data, model=model).query("se_type != 'HC0'").set_index("term")
    expected = expected.rename(index=dict(zip(stages["treatment"], stages.index))).drop("(Intercept)")
    found = pd.concat([results.tidy(), results.covariates]).loc[expected.index, ["estimate", "std_error"]]
    np.testing.assert_allclose(found, expected[["estimate", "std_error"]], rtol=1e-7)
    np.testing.assert_allclose(results.first_stage.loc[stages.index, "F"], stages["F_own"], rtol=1e-7)
    np.testing.assert_allclose(np.sqrt(np.diag(results.cov_params())), results.bse)


def test_an_interaction_is_rs_after_changing_the_coding():
    results = fit("turnout_98 ~ inperson_rand*phone_rand", real("modern/newhaven.csv"), received=BOTH)
    expected = answers("iv", model="full", se_type="HC2").set_index("term")[["estimate", "std_error"]].to_numpy()
    found = [
        results.contrast("inperson_rand", by="phone_rand").iloc[0, :2],
        results.contrast("phone_rand", by="inperson_rand").iloc[0, :2],
        2 * results.tidy().iloc[2, :2],
    ]
    np.testing.assert_allclose(found, expected[1:], rtol=1e-7)


@pytest.mark.parametrize("factor", BOTH)
def test_intervals_are_anderson_and_rubins(factor):
    analysis = fr.Analysis(
        "turnout_98 ~ inperson_rand + phone_rand", real("modern/newhaven.csv"), received={factor: BOTH[factor]}
    )
    expected = answers("iv_anderson_rubin", treatment=BOTH[factor], se_type="HC2")[["conf_low", "conf_high", "p_zero"]]
    columns = ["conf_low", "conf_high", "p_value"]
    np.testing.assert_allclose(analysis.fit(method="asymptotic").tidy().loc[[factor], columns], expected, atol=6e-4)
    np.testing.assert_allclose(analysis.fit(seed=1).tidy().loc[[factor], columns], expected, atol=0.015)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize(
    ("design", "options", "terms"),
    [
        ({}, {}, "A"),
        ({"balance": "~ x1", "tiers": 0.1, "blocks": "block"}, {}, "A + x2"),
        ({"clusters": "village"}, {}, "A + x2"),
        ({}, {"weights": "w"}, "A"),
    ],
)
def test_each_value_is_tested_as_the_adjusted_outcome_is(design, options, terms, alternative):
    data, assignment = trial(compliers=0.7, **design)
    options = {**options, "fitting": {"alternative": alternative}}
    results = fit(f"y ~ {terms}", data, assignment, received={"A": "took_a"}, **options)

    def plainly(value):
        adjusted = data.assign(y=data["y"] - value * data["took_a"])
        return fit(f"y ~ {terms}", adjusted, assignment, **options).tidy().loc["A"]

    for value in (0, 1.7):
        found = results.contrast("A", value=value).iloc[0]
        assert found[["statistic", "p_value"]].tolist() == pytest.approx(
            plainly(value)[["statistic", "p_value"]].tolist()
        )
    for end, outwards in zip(results.conf_int().iloc[0], (-1e-6, 1e-6)):
        if np.isfinite(end):
            assert plainly(end + outwards)["p_value"] <= 0.05 < plainly(end - outwards)["p_value"]


def test_every_effect_is_textbook_two_stage_least_squares():
    data, assignment = trial(blocks="block")
    data["x"] = data["x1"] - np.average(data["x1"], weights=data["w"])
    results = fit("y ~ A*B + A*x", data, assignment, received={"A": "took_a", "B": "took_b"}, weights="w")

    def columns(a, b):
        matrix = np.column_stack([a, b, a * b, a * data["x"], data["x"], pd.get_dummies(data["block"])]).astype(float)
        return matrix * np.sqrt(data[["w"]].to_numpy())

    z, d, y = (
        columns(data["A"], data["B"]),
        columns(2 * data["took_a"] - 1, 2 * data["took_b"] - 1),
        data["y"] * np.sqrt(data["w"]),
    )
    influence = np.linalg.solve(z.T @ d, z.T)
    residuals = (y - d @ influence @ y).to_numpy() / np.sqrt(1 - np.diag(z @ np.linalg.pinv(z)))
    expected = 2 * np.column_stack([influence @ y, np.linalg.norm(influence * residuals, axis=1)])[:4]
    np.testing.assert_allclose(pd.concat([results.tidy(), results.moderators()]).iloc[:, :2], expected)
    np.testing.assert_allclose(results.resid, (y - d @ influence @ y) / np.sqrt(data["w"]), atol=1e-9)


@pytest.mark.parametrize("terms", ["A*B", "A*B + x1"])
def test_all_the_refits_agree(terms, monkeypatch):
    data, assignment = trial()
    tables = []
    for is_compiled, by_table in ((False, np.inf), (False, None), (True, None)):
        with monkeypatch.context() as patch:
            patch.setattr(refitting.compiled, "pays", lambda *_, pays=is_compiled, **__: pays)
            if by_table:
                patch.setattr(refitting, "_table_nanoseconds", lambda *_: np.inf)
            tables.append(fit(f"y ~ {terms}", data, assignment, received={"A": "took_a", "B": "took_b"}).tidy())
    np.testing.assert_allclose(tables[1:], [tables[0]] * 2, rtol=1e-6)


def test_with_full_compliance_nothing_changes():
    data, assignment = trial()
    data = data.assign(took_a=np.where(data["A"] > 0, "yes", "no"), took_b=data["B"])
    taken = fit("y ~ A*B + x1", data, assignment, received={"A": "took_a", "B": "took_b"})
    np.testing.assert_allclose(taken.tidy(), fit("y ~ A*B + x1", data, assignment).tidy(), rtol=1e-6)


def test_a_factor_with_many_levels_and_a_table_of_counts():
    counts = pd.DataFrame({"arm": list("ppqqqqrrrr"), "got": list("ppppqqpprr"), "y": [0, 1] * 5})
    counts["n"] = [60, 40, 30, 10, 20, 40, 15, 5, 40, 40]
    options = {"received": {"arm": "got"}, "levels": {"arm": list("pqr")}, "fitting": {"draws": 1999}}
    counted = fit("y ~ arm", counts, freq_weights="n", **options).tidy()
    listed = fit("y ~ arm", counts.loc[counts.index.repeat(counts["n"])], **options).tidy()
    assert counted["estimate"].tolist() == pytest.approx([0.1 / 0.6, 0.05 / 0.8])
    np.testing.assert_allclose(counted.iloc[:, :3], listed.iloc[:, :3])
    np.testing.assert_allclose(counted.iloc[:, 3:], listed.iloc[:, 3:], atol=0.05)


@pytest.mark.parametrize("method", ["randomization", "asymptotic"])
def test_when_few_comply_the_interval_is_unbounded_and_agrees_with_the_test(method):
    data, assignment = trial(compliers=0.02)
    for shift, is_rejected in ((0, False), (1, True)):
        shifted = data.assign(y=data["y"] + shift * data["A"])
        results, found = warnings_of(
            lambda table=shifted: fit("y ~ A", table, assignment, received={"A": "took_a"}, fitting={"method": method})
        )
        row = results.tidy().iloc[0]
        assert "too little to bound A" in found[0] and np.isinf(row["conf_high"] - row["conf_low"])
        assert (row["p_value"] <= 0.05) == is_rejected == (not row["conf_low"] <= 0 <= row["conf_high"])


def test_a_bar_is_an_instrument_only_where_that_is_known():
    data, assignment = trial()
    expected = fit("y ~ A*B + x1", data, assignment, received={"A": "took_a", "B": "took_b"}).tidy()
    for formula in ("y ~ took_a*took_b + x1 | B*A + x1", "y ~ x1 | took_b*took_a ~ A*B"):
        assert fit(formula, data.drop(columns=["A", "B"]), assignment).tidy().equals(expected)
    _, (warning, *_) = warnings_of(lambda: fit("y ~ took_a | A", data))
    assert (
        fit("y ~ took_a | A", data, **pasted(warning)[0])
        .tidy()
        .equals(fit("y ~ A", data, received={"A": "took_a"}).tidy())
    )
    assert "as an instrument" not in "".join(warnings_of(lambda: fit("y ~ took_a | A", data, factors=["took_a"]))[1])
    assert fit("y ~ A | block", data).df_resid == 236
    controlled = fit("y ~ region + B | 0 | (took_a + took_a:B ~ A + A:B)", data)
    assert controlled.tidy().equals(fit("y ~ region + A*B", data, factors="A", received={"A": "took_a"}).tidy())
    blocked = fit("y ~ x1 | block | took_a ~ A", data).tidy()
    assert blocked.equals(fit("y ~ A + x1", data, blocks="block", received={"A": "took_a"}).tidy())


def test_take_up_as_a_covariate_is_not_silent():
    data, assignment = trial()
    _, (warning,) = warnings_of(lambda: fit("y ~ A*B + took_a", data, assignment))
    assert pasted(warning) == [{"received": {"A": "took_a"}}]


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        ("y ~ A", {"received": {"took_a": "A"}}, "keys are the assigned factors"),
        ("y ~ A", {"received": "took_a"}, "as in {'offered': 'took'}"),
        ("y ~ A", {"received": {"A": "took"}}, "no column 'took'"),
        ("y ~ A", {"received": {"A": "region"}}, "as 0 and 1"),
        ("y ~ A", {"received": {"A": "gaps"}}, "Fill in what those units received"),
        ("y ~ A", {"received": {"A": "nobody"}}, "made no difference"),
        ("y ~ A*B", {"received": {"A": "only_a", "B": "only_b"}}, "take the interaction out"),
        ("y ~ A + took_a", {"received": {"A": "took_a"}}, "take it out of the formula"),
        ("took_b ~ A", {"received": {"A": "took_a"}, "family": "binomial"}, "leave family= out"),
        ("y ~ 1 | took_a ~ A + B", {}, "one instrument each"),
        ("y ~ took_a*took_b | A + B", {}, "the same terms"),
        ("y ~ took_a + x1 | A", {}, "one instrument each"),
        ("y ~ A", {"received": {"A": "took_a"}, "fitting": {"null": "sharp"}}, "effects of the assignment"),
    ],
)
def test_what_cannot_be_instrumented(formula, options, said):
    data, assignment = trial()
    data = data.assign(gaps=data["took_a"].mask(data.index == 3), nobody=0)
    data = data.assign(only_a=data["took_a"] * (1 - data["took_b"]), only_b=data["took_b"] * (1 - data["took_a"]))
    assert said in refusal(lambda: fit(formula, data, assignment, **options))


def test_what_a_fit_of_take_up_gives_and_refuses(tmp_path, capsys):
    data, assignment = trial()
    results = fit("y ~ A*B", data, assignment, received={"A": "took_a"})
    share = data.query("A == 1 and B == 1")["took_a"].mean()
    assert all(each in text_of(results) for each in ("Take-up by arm", f"{share:.3f}", "First stage", "compliers"))
    assert "Imbens and Rosenbaum" in results.methods_text()
    table = fr.compare([fit("y ~ A*B", data, assignment), results]).to_frame()
    assert table.loc["Effects"].tolist() == ["Intention to treat", "Take-up (2SLS)"]
    arms = fr.compare([fit("y ~ A + B", data, assignment).contrast("A:B"), results.contrast("A:B")])
    assert arms.to_frame().loc["Effects"].tolist() == ["Intention to treat", "Take-up (2SLS)"]
    assert "in (1), the model omits some interactions" in text_of(
        arms
    ) and "those for A are effects of take-up" in text_of(arms)
    coded = data.assign(took_a=data["took_a"].mask(data.index < 3, -99))
    assert "holds -99" in warnings_of(lambda: fit("y ~ A", coded, assignment, received={"A": "took_a"}))[1][0]
    calls = [results.anova, lambda: results.means("A"), lambda: results.tidy("ratio"), lambda: results.predict(data)]
    calls += [lambda: results.ols, lambda: fr.plot.residuals(results), lambda: results.contrast("A", kind="best")]
    assert all("without received=" in refusal(call) for call in calls)
    data.to_csv(tmp_path / "data.csv", index=False)
    assert not main(
        ["analyze", str(tmp_path / "data.csv"), "--formula", "y ~ A*B", "--received", "A=took_a", "--draws", "99"]
    )
    assert f"{results.effects['A']:.3f}" in capsys.readouterr().out


@pytest.mark.parametrize("container", [np.array, pd.Index, pd.Series, tuple])
def test_factors_may_come_in_any_container(container):
    data = pd.DataFrame({"A": [0, 1] * 8, "B": [0, 0, 1, 1] * 4, "y": np.random.default_rng(0).normal(size=16)})
    as_list, found = (fr.Analysis("y ~ A*B", data, factors=kind(["A", "B"])) for kind in (list, container))
    pd.testing.assert_frame_equal(found.fit(seed=1).tidy(), as_list.fit(seed=1).tidy())
