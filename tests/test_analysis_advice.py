"""Advice is code: each message's offer is pasted here, and the answer checked against a plain calculation."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import pasted, real, text_of, warnings_of
from scipy import stats
from statsmodels.duration.survfunc import survdiff

import facrerand as fr
from facrerand import cli

QUICK = {"draws": 199, "seed": 1, "n_jobs": 1}


def fit(formula, data, *assignment, **options):
    return fr.Analysis(formula, data, *assignment, **options).fit(**QUICK)


def warning_of(*arguments, **options):
    (warning,) = warnings_of(lambda: fit(*arguments, **options))[1]
    return warning


def error_of(*arguments, **options):
    with pytest.raises(fr.FacrerandError) as error:
        fit(*arguments, **options)
    return str(error.value)


def offered_formula(message):
    return re.search(r"formula is '(.*?)'\.", message)[1]


def layout(seed=0, **levels):
    data = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return data.assign(y=0.3 * np.random.default_rng(seed).normal(size=len(data)))


def with_noise_of(data, *columns):
    groups = data.groupby(list(columns)).ngroup()
    return data.assign(y=data["y"] + np.random.default_rng(len(columns)).normal(size=len(data))[groups])


SIGNS = (-1, 1)
READINGS = with_noise_of(layout(A=SIGNS, B=SIGNS, C=SIGNS, reading=range(5)), "A", "B", "C")


@pytest.mark.parametrize("name, numbers", [("run", range(1, 9)), ("Versuch", [3, 8, 1, 5, 2, 7, 6, 4])])
@pytest.mark.parametrize("formula", ["y ~ A*B*C", "y ~ A + B + C"])
def test_repeated_readings_are_tested_as_their_runs_means(formula, name, numbers):
    data = READINGS.assign(**{name: np.repeat(numbers, 5)})
    results, means = fit(formula, data, **pasted(warning_of(formula, data))[0]), fit(formula, data.groupby(name).mean())
    pd.testing.assert_frame_equal(results.tidy().iloc[:, :3], means.tidy().iloc[:, :3])
    assert results.pvalues.to_numpy() == pytest.approx(means.pvalues.to_numpy(), abs=0.12)
    assert results.anova()["F"].dropna().to_numpy() == pytest.approx(means.anova()["F"].dropna().to_numpy())
    assert "40 units in 8 clusters" in text_of(results) and results.methods_text() and fr.compare(results)


PEOPLE = with_noise_of(layout(arm=["control", "drug"], id=range(1, 11), visit=["v1", "v2", "v3", "v4"]), "arm", "id")


def test_ids_that_start_again_in_each_arm():
    people = PEOPLE.groupby(["arm", "id"])["y"].mean()
    welch = stats.ttest_ind(people["drug"], people["control"], equal_var=False).statistic
    for formula in ("y ~ arm + Error(id)", "y ~ arm + (1|id)", "y ~ arm | id"):
        restarting, confirming = pasted(warning_of(formula, PEOPLE))
        assert fit("y ~ arm", PEOPLE, **restarting).tvalues["arm"] == pytest.approx(welch)
        assert "within 10 blocks" in text_of(fit(formula, PEOPLE, **confirming))
    paired = stats.ttest_rel(people["drug"], people["control"]).statistic
    repeated = re.search(r"write (Error.*)\.", warning_of("y ~ arm + Error(id)", PEOPLE))[1]
    assert fit(f"y ~ arm + {repeated}", PEOPLE).tvalues["arm"] == pytest.approx(paired)
    assert fit("y ~ arm", PEOPLE, clusters="id").tvalues["arm"] == pytest.approx(paired)


@pytest.mark.parametrize("groups", ["Error(id)", "Error(id/visit)"])
def test_ids_that_start_again_beside_a_factor_within_people(groups):
    results = fit("y ~ arm*visit", PEOPLE, **pasted(warning_of(f"y ~ arm*visit + {groups}", PEOPLE))[0])
    right = fit("y ~ arm*visit + Error(person)", PEOPLE.assign(person=np.arange(80) // 4))
    pd.testing.assert_frame_equal(results.tidy(), right.tidy())


def test_true_blocks_raise_no_doubt_even_if_their_effects_differ():
    data = with_noise_of(PEOPLE, "id")
    data = data.assign(y=data["y"] + 3 * data["id"])
    assert fit("y ~ arm + Error(site)", data.rename(columns={"id": "site"})).nobs == 80
    # People are another matter: they stand for other people.
    repeated = re.search(r"write (Error.*)\.", warning_of("y ~ arm + Error(id)", data))[1]
    own = data.pivot_table("y", "id", "arm")
    assert fit(f"y ~ arm + {repeated}", data).tvalues["arm"] == pytest.approx(
        stats.ttest_rel(own["drug"], own["control"])[0]
    )


def test_a_cross_over_adjusts_for_its_period_whichever_way_the_user_turns():
    data = with_noise_of(layout(id=range(28), period=[1, 2]), "id")
    data["sequence"] = np.where(data["id"] < 18, "AB", "BA")
    data["trt"] = np.where((data["sequence"] == "AB") == (data["period"] == 1), "A", "B")
    data["y"] += 1.5 * data["period"]
    right = smf.ols("y ~ trt + period + C(id)", data).fit().params["trt[T.B]"]
    formula = "y ~ sequence + period + trt + (1|id)"
    for arguments in pasted(warning_of(formula, data)):
        assert fit(formula, data, **arguments).effects["trt"] == pytest.approx(right)
    assert fit(formula, data, factors=["sequence", "trt"], blocks="period").effects["trt"] == pytest.approx(right)
    in_blocks = warnings_of(lambda: fit("y ~ sequence + trt + period", data, factors=["sequence", "trt"], blocks="id"))
    assert in_blocks[0].effects["trt"] == pytest.approx(right)
    renamed, formula = data.rename(columns={"period": "turn"}), formula.replace("period", "turn")
    offer = re.search(r"write (factor\(\w+\))", error_of(formula, renamed, factors=["sequence", "trt"]))[1]
    assert fit(formula.replace("turn", offer), renamed, factors=["sequence", "trt"]).effects["trt"] == pytest.approx(
        right
    )


ITEMS = with_noise_of(layout(s=range(16), item=list("abcdefghijkl")), "item")
ITEM_NUMBERS = pd.factorize(ITEMS["item"])[0]


def test_people_crossed_with_items():
    data = ITEMS.assign(A=(ITEMS["s"] + ITEM_NUMBERS) % 2)
    message = error_of("y ~ A", data, blocks=["s", "item"])
    naive = smf.ols("y ~ A + C(s) + item", data).fit(cov_type="HC2")
    for results in (fit(offered_formula(message), data, **pasted(message)[0]), fit("y ~ A + (1|s) + (1|item)", data)):
        assert (results.effects["A"], results.bse["A"]) == pytest.approx((naive.params["A"], naive.bse["A"]))


def test_a_factor_that_goes_with_the_item_is_tested_among_items():
    data = ITEMS.assign(A=ITEM_NUMBERS % 2)
    means = data.groupby(["A", "item"])["y"].mean()
    right = stats.ttest_ind(means[1], means[0], equal_var=False).statistic
    assert fit("y ~ A + (1|s) + (1|item)", data).tvalues["A"] == pytest.approx(right)
    by_people, by_items = re.findall(r"'(y ~ .*?)'", error_of("y ~ A + (A|s) + (1|item)", data))
    own = data.pivot_table("y", "s", "A")
    assert fit(by_people, data).tvalues["A"] == pytest.approx(stats.ttest_rel(own[1], own[0]).statistic)
    assert fit(by_items, data).tvalues["A"] == pytest.approx(right)


def test_groups_named_by_two_columns():
    data = layout(site=range(8), rep=range(3), A=[0, 1, 0, 1]).eval("G = (site + rep) % 2").eval("both = 3*site + rep")
    assert fit("y ~ G", data, clusters=["site", "rep"]).tidy().equals(fit("y ~ G", data, clusters="both").tidy())
    assert fit("y ~ A | site^rep", data).tidy().equals(fit("y ~ A", data, blocks="both").tidy())
    plots = data.assign(G=data["rep"] % 2)
    nested = fit("y ~ G", plots, **pasted(error_of("y ~ G", plots, blocks="site", clusters="rep"))[-1])
    assert nested.tidy().equals(fit("y ~ G", plots, blocks="site", clusters="both").tidy())
    with pytest.raises(fr.FacrerandError, match="one column") as error:
        fr.Design("~ Z", data=data, clusters=["site", "rep"])
    combined = eval(re.search(r"with (data\.assign.*\)), and", str(error.value))[1])
    frame = fr.Design("~ Z", data=combined, **pasted(str(error.value))[0]).assign(1).to_frame()
    assert frame.groupby("both")["Z"].mean().value_counts().to_dict() == {-1: 12, 1: 12}


def test_a_few_mixed_clusters_are_a_slip_and_get_no_other_role():
    data = layout(g=range(8), seat=range(4)).eval("A = g % 2")
    data.loc[5, "A"] = 0
    message = error_of("y ~ A", data, clusters="g")
    assert "row '5'" in message and not pasted(message)


def test_rs_functions_for_times_and_strata():
    random, data = np.random.default_rng(0), layout(site=range(4), A=[0, 1] * 25)
    event, end = random.exponential(1 + 0.4 * data["A"]), random.uniform(0.2, 3, 200)
    data = data.assign(time=np.minimum(event, end), status=1 * (event < end), count=random.poisson(2 * end), years=end)
    call = re.search(r"call (test\(.*\))\. That", error_of("Surv(time, status) ~ A", data))[1]
    test = eval(
        f"analysis.{call[:-1]}, draws=499, seed=1)", {"analysis": fr.Analysis("time ~ A", data), "survdiff": survdiff}
    )
    assert test.p_value == pytest.approx(survdiff(data["time"], data["status"], data["A"])[1], abs=0.04)
    assert pasted(error_of("time ~ A + strata(site)", data)) == [{"blocks": "site"}]
    assert pasted(error_of("time ~ A + cluster(site)", data)) == [{"clusters": "site"}]
    (advice,) = pasted(error_of("count ~ A + offset(log(years))", data))
    totals = data.groupby("A")[["count", "years"]].sum()
    rates = totals["count"] / totals["years"]
    assert fit("count ~ A + offset(log(years))", data, **advice).effects["A"] == pytest.approx(
        np.log(rates[1] / rates[0])
    )


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ A | C ~ B | reading", "names an instrument"),
        ("y ~ A ~ B", "more than one ~"),
        ("y ~ A + Error(reading ~ B)", "more than one ~"),
        ("y ~ A | reading | B", "Groups are named by columns"),
        ("y ~ A | reading[B]", "Groups are named by columns"),
        ("y ~ A + (1|I(reading > 2))", "Groups are named by columns"),
        ("y ~ (A + B)^0", "1 or more"),
        ("y ~ A*Error(reading)", "term of its own"),
    ],
)
def test_no_part_of_a_formula_is_ignored(formula, message):
    assert message in error_of(formula, READINGS)


def test_groups_that_the_design_did_not_use_are_not_passed_over():
    assignment = fr.Design("~ A*B", data=32, blocks=4).assign(seed=1)
    data = assignment.to_frame().assign(y=np.sin(range(32)))
    assert "block:A as groups" in warning_of("y ~ A*B + Error(block/A)", data, assignment)
    assert fit("y ~ A*B + Error(block/run)", data, assignment).tidy().equals(fit("y ~ A*B", data, assignment).tidy())


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: fr.Analysis("y ~ A", READINGS, subset="B > 0"), "Analysis has no argument subset=.*data.query"),
        (lambda: fr.Analysis("y ~ A", READINGS, **{"na.action": "na.omit"}), "dropna"),
        (lambda: fr.Analysis("y ~ A", READINGS, random="~ 1|g"), r"\(1\|site\)"),
        (lambda: fr.Analysis("y ~ A", READINGS, se_type="HC2"), "in fit, with se="),
        (lambda: fr.Analysis("y ~ A", READINGS, cluster="g"), "Write clusters="),
        (lambda: fr.Analysis("y ~ A", READINGS, factor=["A"]), "Did you mean 'factors'"),
        (lambda: fr.Analysis("y ~ A", READINGS, sims=99), "Give draws= to fit"),
        (lambda: fr.Analysis("y ~ A", READINGS).fit(se_type="HC2"), "fit has no argument se_type=.*se='HC2'"),
        (lambda: fr.Analysis("y ~ A", READINGS).fit(clusters="g"), "Give clusters= to Analysis"),
        (lambda: fit("y ~ A", READINGS).anova(type=2), "always Type III"),
        (lambda: fit("y ~ A", READINGS).predict(newdata=READINGS), "Write data="),
        (lambda: fit("y ~ A", READINGS).contrast("A", adjust="tukey"), "p_adjusted"),
        (lambda: fr.Design("~ A*B", nruns=4), "Write runs="),
        (lambda: fr.read_table("data.csv", header=True), "names="),
    ],
)
def test_a_keyword_that_we_lack_says_what_to_write(call, message):
    with pytest.raises(fr.FacrerandError, match=message) as error:
        call()
    assert isinstance(error.value, TypeError)


def test_folding_over_several_factors(tmp_path, capsys):
    names = list("ABCDEFG")
    first = fr.Design("~ " + "+".join(names), runs=8).assign(seed=1)
    both = first.fold_over(["B", "A"], seed=2)
    mirrored = first.to_frame()[names] * [-1, -1, 1, 1, 1, 1, 1]
    assert sorted(both.to_frame()[names][8:].to_numpy().tolist()) == sorted(mirrored.to_numpy().tolist())
    assert "with A and B reversed" in both.methods_text()
    assert first.fold_over(["A"], seed=2).checksum == first.fold_over("A", seed=2).checksum
    first.save(tmp_path / "first.json")
    files = ["--out", str(tmp_path / "both.csv"), "--record", str(tmp_path / "both.json")]
    assert cli.main(["fold", str(tmp_path / "first.json"), "--factor", "A,B", "--seed", "2", *files]) == 0
    repeated = ["--factor", "A", "--factor", "B", "--seed", "2", "--overwrite"]
    assert cli.main(["fold", str(tmp_path / "first.json"), *repeated, *files]) == 0
    assert cli.main(["verify", files[-1]]) == 0 and fr.load(files[-1]).checksum == both.checksum


def test_a_fold_over_by_hand_where_it_is_refused():
    design = {"effects": "~ A+B+C+D+E+F+G", "data": 16, "blocks": 2, "runs": 8}
    first = fr.Design(**design).assign(1)
    with pytest.raises(fr.FacrerandError, match="swapped in levels="):
        first.fold_over()
    second = fr.Design(**design, levels=dict.fromkeys("ABCDEFG", (1, -1))).assign(2)
    runs = pd.concat([first.to_frame(), second.to_frame()])[list("ABCDEFG")]
    assert not any(runs[list(three)].prod(axis=1).sum() for three in itertools.combinations("ABCDEFG", 3))


def test_confounding_is_offered_only_where_it_works():
    (warning,) = warnings_of(lambda: fr.Design("~ A*B*C", data=16, blocks=4))[1]
    assert len(fr.Design("~ A*B*C", data=16, blocks=4, **pasted(warning)[0]).power(1, 1)) == 6
    assert not pasted(warnings_of(lambda: fr.Design("~ A*B*C", data=12, blocks=3))[1][0])


def test_the_offers_for_a_slope_for_margins_and_for_a_stratum_without_error():
    data = layout(dose=[1, 2, 8], A=["p", "q"], B=["r", "s"], copy=range(3))
    results = fit("y ~ dose", data, factors=["dose"])
    (warning,) = warnings_of(lambda: results.contrast("dose", kind="poly"))[1]
    slope = results.contrast("dose", **pasted(warning)[-1])["estimate"].iloc[0]
    assert slope == pytest.approx(np.polyfit(data["dose"], data["y"], 1)[0])
    naive = smf.ols("y ~ A + A:B", data).fit().fittedvalues
    for offer in re.search(r"Write (\S+) for.*, or (\S+) for", warning_of("y ~ A + A:B", data)).groups():
        assert fit(f"y ~ {offer}", data).fittedvalues.to_numpy() == pytest.approx(naive.to_numpy())
    (arguments,) = pasted(error_of("y ~ A*B", data.assign(plot=data["A"]), whole_plots="plot"))
    within, (lost,) = warnings_of(lambda: fit("y ~ A*B", data.assign(plot=data["A"]), **arguments))
    assert within.effects.equals(within.effects[["B", "A:B"]]) and "confounded with blocks: A" in lost
    assert within.effects.to_numpy() == pytest.approx(fit("y ~ A*B", data).effects.to_numpy()[1:])


def test_the_offer_for_blocks_that_a_covariate_names():
    npk = real("npk.csv").eval("half = (N + P + K) % 2")
    message = error_of("yield ~ N + P + K + half", npk, factors=["N", "P", "K"])
    results = fit("yield ~ N + P + K", npk, **pasted(message)[0])
    assert results.effects["N"] == pytest.approx(5.616667) and "within 2 blocks" in text_of(results)


def test_units_written_as_a_nested_factor():
    data = with_noise_of(layout(mouse=[f"m{number}" for number in range(8)], slide=range(4)), "mouse")
    data["group"] = np.where(data["mouse"] < "m4", "control", "drug")
    means = data.groupby(["group", "mouse"])["y"].mean()
    results = fit("y ~ group", data, **pasted(warning_of("y ~ group/mouse", data))[0])
    assert results.tvalues["group"] == pytest.approx(stats.ttest_ind(means["drug"], means["control"]).statistic)


def test_one_measurement_copied_to_several_rows():
    data = layout(A=SIGNS, B=SIGNS, copy=range(3))
    assert "keep one row of each" in warning_of("y ~ A*B", data.loc[data.index.repeat(2)].reset_index(drop=True))
    assert fit("y ~ A*B", data.assign(y=np.tile([1, 1, 2, 2, 3, 3], 2))).nobs == 12


@pytest.mark.parametrize(
    "formula", ["Surv(t, s == 2) ~ A", "Surv(t, s) ~ age + A", "Surv(t) ~ A", "Surv(t, event=s) ~ A"]
)
def test_columns_are_not_guessed_for_the_log_rank_test(formula):
    assert "d['time'], d['event'], d['arm']" in error_of(formula, READINGS)


def test_an_offset_that_is_no_exposure_is_subtracted():
    data = READINGS.assign(before=np.sin(range(40)))
    change = (data["y"] - data["before"]).groupby(data["A"]).mean()
    assert fit("y ~ A + offset(before)", data).effects["A"] == pytest.approx(change[1] - change[-1])


def test_a_polynomial_is_the_margin_of_its_line():
    data = layout(t=[80, 85, 90], p=[1, 2, 3], copy=range(2))
    naive = smf.ols("y ~ t*p + I(t**2) + I(p**2)", data).fit().fittedvalues
    results = fit("y ~ poly(t, 2) + poly(p, 2) + t:p", data, factors=["t", "p"])
    assert results.fittedvalues.to_numpy() == pytest.approx(naive.to_numpy())


def test_flags_that_are_repeated_add_up(tmp_path, capsys):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    flags = ["--formula", "y ~ arm", "--clusters", "arm", "--clusters", "id", "--draws", "39"]
    assert cli.main(["analyze", str(tmp_path / "people.csv"), *flags]) == 0
    assert "20 clusters" in capsys.readouterr().out
