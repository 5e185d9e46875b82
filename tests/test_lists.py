"""Allocation lists: permuted blocks of random sizes, ratios, and slots that were never used."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, text_of, warnings_of
from scipy import stats

import facrerand as fr
from facrerand.cli import main

ARMS = {"arm": ("placebo", "drug")}


def outcomes(assignment, count):
    return assignment.to_frame().head(count).assign(y=np.random.default_rng(0).normal(size=count))


@pytest.mark.parametrize("sizes", [[1, 2], "1:2", {"placebo": 1, "drug": 2}, [1 / 3, 2 / 3]])
def test_every_whole_block_holds_the_ratio(sizes):
    sheet = fr.Design("~ arm", data=1000, levels=ARMS, sizes=sizes, block_sizes=(3, 6, 9)).assign(1).to_frame()
    table = pd.crosstab(sheet["block"], sheet["arm"])[:-1]
    assert (
        len(sheet) == 1000 and sheet["block"].is_monotonic_increasing and (table["drug"] == 2 * table["placebo"]).all()
    )
    counts = table["placebo"].value_counts()
    assert set(counts.index) == {1, 2, 3} and stats.chisquare(counts).pvalue > 0.001


def test_a_ratio_needs_no_list_and_wrong_counts_are_no_ratio():
    assert np.bincount(fr.Design("~ arm", data=60, blocks=10, sizes=[1, 2]).assign(1).cells).tolist() == [20, 40]
    for sizes in ([20, 39], [10, 20]):
        with pytest.raises(fr.FacrerandError, match="lowest terms"):
            fr.Design("~ arm", data=60, sizes=sizes)


def test_each_stratum_has_a_list_and_each_seed_its_own_blocks():
    design = fr.Design("~ A*B", data=120, blocks=3, block_sizes=(4, 8))
    first, second = (design.assign(seed).to_frame() for seed in (1, 2))
    assert (first.groupby("block")["stratum"].nunique() == 1).all() and not first["block"].equals(second["block"])
    assert (first.value_counts(["stratum", "A", "B"]) == 10).all()
    drawn = design.sample(40, seed=1)
    assert 0 < np.mean([len(set(cells[:4])) == 4 for cells in drawn]) < 1


def test_a_list_is_saved_verified_and_frozen(tmp_path):
    flags = "assign 50 --effects arm --levels arm=placebo,drug --sizes 1:2 --block-sizes 3,6 --seed 5"
    assert not main([*flags.split(), "--out", str(tmp_path / "list.csv"), "--record", str(tmp_path / "list.json")])
    for record in (tmp_path / "list.json", FIXTURES / "study_v3_list.json"):
        assert not main(["verify", str(record), str(tmp_path / "list.csv")])
        assert fr.load(record).to_frame()["block"].equals(pd.read_csv(tmp_path / "list.csv")["block"])


@pytest.mark.parametrize("options", [{"blocks": 25}, {"block_sizes": (2, 4, 6)}])
def test_slots_at_the_end_are_not_missing_outcomes(options):
    assignment = fr.Design("~ arm", data=100, levels=ARMS, **options).assign(1)
    enrolled = outcomes(assignment, 70)
    results = fr.Analysis("y ~ arm", enrolled[["run", "y"]], assignment).fit(draws=199, seed=1)
    text = results.methods_text()
    assert "assigned 70 units" in text and "missing" not in text + text_of(results) and "30 at the end" in text
    enrolled.loc[[3, 69], "y"] = np.nan
    _, (warning,) = warnings_of(lambda: fr.Analysis("y ~ arm", enrolled.drop(10), assignment).fit(draws=99, seed=1))
    assert "missing for 3 of 70 units" in warning


def test_a_sheet_may_keep_its_unused_slots_as_blank_rows():
    assignment = fr.Design("~ arm", data=100, levels=ARMS, block_sizes=(2, 4), blocks=2).assign(1)
    sheet = outcomes(assignment, 100)
    used = sheet.index % 50 < 35
    blank, short = (
        fr.Analysis("y ~ arm", each, assignment).fit(draws=199, seed=1)
        for each in (sheet.assign(y=sheet["y"].where(used)), sheet[used])
    )
    assert blank.tidy().equals(short.tidy()) and blank.methods_text() == short.methods_text()


def test_a_second_list_follows_a_first_that_ran_out():
    lists = [fr.Design("~ arm", data=40, levels=ARMS, block_sizes=(2, 4)).assign(seed) for seed in (1, 2)]
    sheet = pd.concat([outcomes(each, 40) for each in lists], ignore_index=True)
    sheet.loc[55:, "y"] = np.nan
    assert "assigned 55 units" in fr.Analysis("y ~ arm", sheet, lists).fit(draws=99, seed=1).methods_text()
    with pytest.raises(fr.FacrerandError, match="leave unused slots blank"):
        fr.Analysis("y ~ arm", sheet[:55], lists)


def test_the_manuals_way_to_a_baseline_table():
    patients = outcomes(fr.Design("~ arm", data=40, levels=ARMS, block_sizes=4).assign(1), 27)
    design = fr.Design("~ arm", data=patients.drop(columns="arm"), levels=ARMS, sizes=patients["arm"].value_counts())
    means = design.adopt(patients).table("~ y").to_frame().loc["y", "mean"]
    np.testing.assert_allclose(means[:2], patients.groupby("arm", observed=True)["y"].mean())


def test_the_test_shuffles_within_the_blocks_and_so_gains_under_drift():
    assignment = fr.Design("~ A", data=24, block_sizes=(2, 4)).assign(3)
    data = outcomes(assignment, 24).eval("y = y / 2 + run / 3 + 0.3 * A")
    ours = fr.Analysis("y ~ A", data, assignment).fit(draws=3999, seed=1, null="sharp")
    blocked = fr.Analysis("y ~ A", data, blocks="block").fit(draws=3999, seed=1, null="sharp")
    assert ours.pvalues["A"] == pytest.approx(blocked.pvalues["A"], abs=0.02)
    by_default = fr.Analysis("y ~ A", data, assignment).fit(seed=1)
    assert by_default.pvalues["A"] < 0.5 * fr.Analysis("y ~ A", data).fit(seed=1).pvalues["A"]


def test_a_logit_has_no_terms_for_permuted_blocks():
    assignment = fr.Design("~ A*B", data=200, block_sizes=(4, 8)).assign(1)
    data = outcomes(assignment, 200).eval("y = y + 0.3 * A > 0.3")
    fits = (fr.Analysis("y ~ A*B", data, each, family="binomial").fit(draws=99, seed=1) for each in (assignment, None))
    np.testing.assert_allclose(*(each.effects for each in fits))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"data": 40, "block_sizes": (4, 6)}, r"block_sizes=\(4, 8, 12\)"),
        ({"data": 40, "block_sizes": []}, "multiple of 4"),
        ({"data": 40, "block_sizes": 4.5}, "whole number"),
        ({"data": pd.DataFrame({"x": range(40)}), "block_sizes": 4}, "extend"),
        ({"data": 44, "block_sizes": 4, "center_points": 4}, "not supported"),
        ({"data": 40, "blocks": [4, 8]}, "block_sizes="),
        ({"data": 40, "block_size": 4}, "block_sizes"),
    ],
)
def test_what_cannot_be_a_list(options, said):
    with pytest.raises(fr.FacrerandError, match=said):
        fr.Design("~ A*B", **options)
