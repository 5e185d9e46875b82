"""What a release gave, later releases give. If one of these fails, mend the code and never the fixtures."""

import json
import re

import numpy as np
import pytest
import released_calls as calls
import released_calls_0_2 as second
from helpers import KINDS, design_of, with_outcome

import facrerand as fr
from facrerand import cli, demo

pytestmark = pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")
ANSWERS = json.loads((calls.SAVED / "answers.json").read_text())
SECOND = json.loads((second.SAVED / "answers.json").read_text())
each_release = pytest.mark.parametrize("answers", [ANSWERS, SECOND], ids=["0.1.0", "0.2.0"])

# How each of a test's columns moves when the test is made safer.
SAFER = {"p_value": max, "p_adjusted": max, "p_randomization": max, "conf_low": min, "conf_high": max}
# What docs/upgrading.md lists as corrected: for a call, a table and its row, or None for all of them.
WRONG_IN_THE_RELEASE = {
    # Their sums of squares weighted a covariate's groups by size. test_models.py has Type III.
    "A*region + B": ("anova", None),
    "y ~ A*factor(dose)": ("anova", None),
    # The residual pooled two strata, and the means took unequal whole plots for equal. test_strata.py has these.
    "y ~ C*D + Error(four)": ("anova", "Residual"),
    "y ~ C*A*B + x1 + (1|site/four)": ("means", None),
    # Rounding noise was counted as two more covariates. test_staged_designs.py counts them.
    "balanced_split": ("asymptotic", "A"),
    # Some cells have almost no events, so p-values and intervals were too small. test_outcomes.py has their coverage.
    "event ~ A*B": "too bold",
}


def assert_same(tables, saved, wrong=None):
    """Columns may be added at the end, and a stratum's residual as a row."""
    for name, expected in saved.items():
        now, then = by_row(tables[name]), by_row(expected)
        assert tables[name]["names"][: len(expected["names"])] == expected["names"], name
        assert [row for row, _ in now if row in expected["rows"] or "Residual (" not in row] == expected["rows"], name
        for (row, values), (_, released) in zip((each for each in now if each[0] in expected["rows"]), then):
            if "df_error" in tables[name]["names"]:
                # With clusters, p_f_test is now Hotelling's, which test_clusters.py has. The other columns stand.
                released = released[:4]
            if name in ("power", "sample_size") and not saved["criteria"]["rows"]:
                # With no criterion, r2 was ignored. It now means adjustment, and the `_complete` columns are without.
                values = values[len(released) // 2 : len(released)] * 2
            if wrong == "too bold" and name == "means":  # Their intervals are now Wilson's.
                released = released[:2]
            elif wrong == "too bold":
                columns = zip(expected["names"][-len(released) :], released, values)
                released = [SAFER[column](old, new) if column in SAFER else old for column, old, new in columns]
            if wrong not in ((name, None), (name, row)):
                assert values[: len(released)] == pytest.approx(released, rel=1e-8, abs=1e-10, nan_ok=True), (name, row)


def by_row(table):
    width = len(table["values"]) // max(len(table["rows"]), 1)
    return [(row, table["values"][place * width : (place + 1) * width]) for place, row in enumerate(table["rows"])]


@pytest.mark.parametrize("kind", KINDS)
def test_designs_and_their_assignments(kind):
    assert_same(calls.answers_of_design(kind), ANSWERS["designs"][kind])


@pytest.mark.parametrize("call, saved", list(zip(calls.RECORDED, ANSWERS["recorded"])))
def test_analyses_with_an_assignment(call, saved):
    assert_same(calls.answers_of(calls.fit_recorded(*call)), saved, WRONG_IN_THE_RELEASE.get(call[1]))


@pytest.mark.parametrize("call, saved", list(zip(calls.GIVEN, ANSWERS["given"])))
def test_analyses_of_given_data(call, saved):
    assert_same(calls.answers_of(calls.fit_given(*call)), saved, WRONG_IN_THE_RELEASE.get(call[0]))


@pytest.mark.parametrize("record, cells", list(zip(calls.RECORDS, ANSWERS["record_cells"])))
def test_records_open_whole(record, cells):
    kind, sampler = record
    loaded = fr.load(calls.record_path(kind, sampler))
    assert loaded.cells.tolist() == cells and loaded.seed == 7
    assert loaded.design.criteria().round(9).equals(design_of(kind).criteria().round(9))
    if sampler == "reference":
        assert loaded.design.assign(7).cells.tolist() == cells
        original = design_of(kind).assign(7)
        first, second = (
            fr.Analysis("y ~ A*B", with_outcome(original), each).fit(draws=19, seed=1) for each in (loaded, original)
        )
        assert np.allclose(first.tidy(), second.tidy())


@pytest.mark.parametrize("kind", second.DESIGNS)
def test_designs_of_the_second_release(kind):
    assert_same(second.answers_of_design(kind), SECOND["designs"][kind], WRONG_IN_THE_RELEASE.get(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_several_outcomes_and_the_limit_law_of_the_second_release(kind):
    assert_same(second.answers_of_first_design(kind), SECOND["first_designs"][kind])


@pytest.mark.parametrize("call, saved", list(zip(second.GIVEN, SECOND["given"])))
def test_analyses_of_the_second_release(call, saved):
    assert_same(second.answers_of_given(*call), saved, WRONG_IN_THE_RELEASE.get(call[0]))


@pytest.mark.parametrize("kind", second.DESIGNS)
def test_records_of_the_second_release_open_whole(kind, tmp_path, capsys):
    path = second.SAVED / f"{kind}.json"
    loaded = fr.load(path)
    assert_same(
        second.answers_of_assignment(loaded, second.DESIGNS[kind][0]),
        SECOND["designs"][kind],
        WRONG_IN_THE_RELEASE.get(kind),
    )
    assert cli.main(["verify", str(path)]) == 0 and "gives this assignment again" in capsys.readouterr().out
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@each_release
def test_every_released_call_still_binds(answers):
    current = calls.signatures()
    for name, released in answers["signatures"].items():
        now = {parameter: (kind, default) for parameter, kind, default in current[name]}
        positional = [parameter for parameter, kind, _ in released if kind != "KEYWORD_ONLY"]
        assert list(now)[: len(positional)] == positional, name
        for parameter, kind, default in released:
            assert now.pop(parameter)[0] == kind, (name, parameter)
            assert default is None or [parameter, kind, default] in current[name], (name, parameter)
        assert all(default is not None or kind == "VAR_POSITIONAL" for kind, default in now.values()), name


@pytest.mark.parametrize("release, answers", [(calls, ANSWERS), (second, SECOND)], ids=["0.1.0", "0.2.0"])
def test_every_released_flag_remains(release, answers):
    current = release.flags()
    assert all(set(released) <= set(current[command]) for command, released in answers["flags"].items())


def test_the_demo_prints_every_row_and_fact_that_it_did(monkeypatch):
    """Headings and notes may be reworded, and the facts may move. A record's checksum covers its release's number."""
    monkeypatch.setattr("facrerand.record.sealing.__version__", "0.2.0")
    printed = " ".join(calls.printed(demo.main).split())
    lines = [line for release in (calls, second) for line in (release.SAVED / "demo.txt").read_text().splitlines()]
    with_numbers = [" ".join(line.split()) for line in lines if re.search(r"\d", line) and not line.startswith("- ")]
    assert len(with_numbers) > 40 and [line for line in with_numbers if line not in printed] == []
