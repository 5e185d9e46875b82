"""Binary, count, weighted and logged outcomes on real data, against R's glm, sandwich, estimatr and emmeans."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import real

import facrerand as fr

pytestmark = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")
BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
SIGNUPS, WEB = "cbind(signup, visitors - signup)", {"factors": list("ABCD"), **BINOMIAL}
PLOTS = {"blocks": "block", **POISSON}
HEPARIN = {"factors": ["RXASP", "RXHEP"], "levels": {"RXHEP": ["N", "L", "M"]}, **BINOMIAL}
GLMS = {
    ("isis2", "full", "person"): ("died ~ aspirin*streptokinase", {"freq_weights": "n", **BINOMIAL}),
    ("isis2", "additive", "person"): ("died ~ aspirin + streptokinase", {"freq_weights": "n", **BINOMIAL}),
    ("web", "two_way", "row"): (f"{SIGNUPS} ~ (A+B+C+D)^2", {"clusters": "page", **WEB}),
    ("web", "two_way", "person"): (f"{SIGNUPS} ~ (A+B+C+D)^2", WEB),
    ("web", "full", "person"): (f"{SIGNUPS} ~ A*B*C*D", WEB),
    ("webworms", "blocks", "row"): ("y ~ spray*lead", PLOTS),
    ("webworms", "blocks", "plot"): ("y ~ spray*lead + offset(log(k))", PLOTS),
    ("cgd", "offset", "person"): ("infections ~ treat + offset(log(days))", POISSON),
    ("cgd", "offset_age", "person"): ("infections ~ treat + age + offset(log(days))", POISSON),
    ("ist_stroke_trial", "adjusted", "person"): ("ID14 ~ RXASP*RXHEP + AGE + RSBP + RCONSC", HEPARIN),
}


def fit(formula, data, se="HC2", **options):
    return fr.Analysis(formula, data, **options).fit(method="asymptotic", se=se)


def answers(name, **where):
    table = real(f"modern/answers_{name}.csv")
    chosen = table[(table[list(where)] == pd.Series(where)).all(axis=1)] if where else table
    assert len(chosen)
    return chosen


@functools.cache
def glm(key):
    name, _, unit = key
    data = real(f"{'modern/' * (name != 'ist_stroke_trial')}{name}.csv")
    if name == "web":
        data["page"] = range(len(data))
    if name == "ist_stroke_trial":
        data["RXHEP"] = data["RXHEP"].replace("H", "M")
    if unit == "plot":
        data = data.groupby(["block", "spray", "lead"], as_index=False).agg(y=("y", "sum"), k=("y", "size"))
    return fit(GLMS[key][0], data, **GLMS[key][1])


def of_glm(name, key):
    return answers(name, **dict(zip(["data", "model", "unit"], key)))


@pytest.mark.parametrize("key", GLMS, ids="-".join)
def test_coefficients_and_hc2_errors(key):
    """R's sum coding makes each coefficient a contrast of the cells' linear predictors."""
    results, expected = glm(key), of_glm("glm_coefficients", key).set_index("term")
    cells, checked = results._model.study.cells, 0
    for term, row in expected.iterrows():
        names = [part if part in cells.names else part[:-1] for part in term.split(":")]
        if set(names) <= set(cells.names):
            weights = np.ones(1)
            for name, part in zip(names, term.split(":")):
                count = len(cells.factor(name).levels)
                weights = np.kron(weights, np.eye(count)[1 if part == name else int(part[-1]) - 1] - 1 / count)
            found = results.contrast(names, kind={term: weights}).iloc[0]
        elif term in results.covariates.index:
            found = results.covariates.loc[term]
        else:
            continue
        assert found[["estimate", "std_error"]].tolist() == pytest.approx(
            [row.estimate, row.se_HC2], rel=2e-6, abs=1e-9
        )
        checked += 1
    assert checked >= len(results.effects)


@pytest.mark.parametrize("key", GLMS, ids="-".join)
def test_marginal_means_differences_and_ratios(key):
    results = glm(key)
    for row in of_glm("glm_marginal", key).itertuples():
        if row.measure == "mean":
            found = results.means(row.term).rename(index=str).loc[row.level]
        elif ":" in row.term and row.term not in results.effects:
            # An additive logit forces this on the risks. It is no finding, so it gets no error or test.
            assert results.means(row.term)["estimate"] @ [0.5, -0.5, -0.5, 0.5] == pytest.approx(row.estimate)
            continue
        else:
            label = row.term if row.term in results.effects else f"{row.term}[{row.level.split()[0]}]"
            found = results.tidy(scale=row.measure).loc[label]
        on_logs = found["estimate"] if row.measure.endswith("ratio") else 1
        assert [found["estimate"], found["std_error"] / on_logs] == pytest.approx([row.estimate, row.se_HC2], rel=2e-6)


@pytest.mark.parametrize("key", GLMS, ids="-".join)
def test_deviances_and_statsmodels(key):
    results, expected = glm(key), of_glm("glm_tests", key[:2]).set_index("term")
    table = results.anova()
    terms = table.index.intersection(expected.index)
    assert len(terms) == len(table) - 1
    assert table.loc[terms, "deviance"].tolist() == pytest.approx(expected.loc[terms, "LR"].tolist(), abs=1e-5)
    assert (2 * results.glm.params[results.effects.index]).tolist() == pytest.approx(results.effects.tolist(), abs=1e-7)


def test_a_saturated_model_has_raos_statistic():
    key = ("isis2", "full", "person")
    expected = of_glm("glm_tests", key[:2]).set_index("term")["score"]
    assert (glm(key).tvalues ** 2).tolist() == pytest.approx(expected[glm(key).effects.index].tolist(), rel=5e-4)


@pytest.mark.parametrize(("model", "formula"), [("weighted", "standard"), ("weighted_lin", "standard*web")])
def test_sampling_weights(model, formula):
    data = real("modern/wording.csv").eval("standard = wording == 'standard'").eval("web = mode == 'web'")
    data["web"] *= 1.0
    results = fit(f"support ~ {formula}", data, factors=["standard"], weights="weight")
    expected = answers("weights", model=model, se_type="HC2").set_index("term")[["estimate", "std_error"]]
    found = pd.concat([results.tidy(), results.covariates])[["estimate", "std_error"]]
    if model == "weighted_lin":  # There, the covariate's own slope is that under the revised wording.
        found = pd.concat([found[:1], results.moderators()[["estimate", "std_error"]]])
    np.testing.assert_allclose(found, expected.loc[found.index], rtol=1e-7)
    assert 2 * results.ols.bse["standard"] == pytest.approx(results.bse["standard"])


def test_a_weighted_conjoint():
    data, expected = real("modern/taxes.csv"), answers("conjoint_amce", data="taxes", model="weighted")
    results = fit(f"chosen ~ {' + '.join(expected['attribute'].unique())}", data, clusters="id", weights="weight")
    table = results.tidy().loc[expected["attribute"] + "[" + expected["level"] + "]"]
    np.testing.assert_allclose(table["estimate"], expected["estimate"], atol=1e-8)
    np.testing.assert_allclose(
        table["std_error"], expected["se_CR2"], rtol=4e-3
    )  # estimatr's CR2 has another working model.


LOGS = {
    ("pigs", "additive"): ("modern/pigs.csv", "log(conc) ~ source + percent", {"source": ["fish", "soy", "skim"]}),
    ("pigs", "full"): ("modern/pigs.csv", "log(conc) ~ source*percent", {"source": ["fish", "soy", "skim"]}),
    ("warpbreaks", "full"): ("warpbreaks.csv", "log(breaks) ~ wool*tension", {"tension": ["L", "M", "H"]}),
}


def logged(name):
    for (data, model, se), rows in answers(name).groupby(["data", "model", "se_type"]):
        path, formula, levels = LOGS[data, model]
        factors = formula.split("~")[1].replace("*", " ").replace("+", " ").split()
        yield fit(formula, real(path), se, levels=levels, factors=factors), rows


def test_geometric_means():
    for results, rows in logged("log_means"):
        for term, expected in rows.groupby("term"):
            found = results.means(term, scale="response")
            found = found.set_axis([":".join(map(str, np.atleast_1d(each))) for each in found.index])
            columns = ["geometric_mean", "std_error", "conf_low", "conf_high"]
            np.testing.assert_allclose(found.loc[expected["level"]].iloc[:, :4], expected[columns], rtol=1e-7)


def test_ratios_of_geometric_means():
    for results, rows in logged("log_ratios"):
        for (factor, at), expected in rows.fillna({"at": ""}).groupby(["factor", "at"]):
            by, _, level = at.partition("=")
            table = results.contrast(factor, by or None, "pairwise", scale="ratio")
            for row in expected.itertuples():
                label = " / ".join(f"{factor}[{each.removeprefix(factor)}]" for each in row.contrast.split(" / "))
                found = table.loc[label + f" | {by}[{level}]" * bool(by)]
                assert found.tolist()[:3] == pytest.approx([row.ratio, row.std_error, row.t], rel=1e-7)
                if row.se_type == "classical":
                    assert found[["p_value", "conf_low", "conf_high"]].tolist() == pytest.approx(
                        [row.p_value, row.conf_low, row.conf_high], rel=1e-6
                    )


def test_simple_f_tests():
    for results, rows in logged("log_simple_F"):
        for row in rows[rows["se_type"] == "classical"].itertuples():
            by, level = row.at.split("=")
            found = results.anova(by=by).rename(index=str).loc[level, row.factor]
            assert found[["df", "df_error", "F", "p_f_test"]].tolist() == pytest.approx(
                [row.df1, row.df2, row.F, row.p_value]
            )
