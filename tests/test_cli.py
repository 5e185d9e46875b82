import csv
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import FIXTURES, simulated_units
from hypothesis import given, settings
from hypothesis import strategies as st

import facrerand as fr
from facrerand.cli import main
from facrerand.columns.values import tidy_text
from facrerand.sampling import compiled, rejection, walk

ASSIGN = [
    "assign",
    "units.csv",
    "--effects",
    "~ A*B",
    "--balance",
    "~ x1 + x2",
    "--id",
    "id",
    "--tiers",
    "0.2,0.5",
    "--seed",
    "3",
]
OUTPUTS = ["--out", "sheet.csv", "--record", "study.json"]
ANALYZE = ["analyze", "study.json", "units.csv", "--formula", "noise ~ A*B + x1", "--seed", "1", "--draws", "99"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_units(48).to_csv("units.csv", index=False)


def test_the_command_gives_what_the_calls_give(small_design, capsys):
    assignment = small_design.assign(seed=3)
    results = fr.Analysis("noise ~ A*B + x1", simulated_units(48), assignment).fit(draws=99, seed=1)
    assert main(ASSIGN + OUTPUTS) == 0
    assert np.array_equal(fr.load("study.json").cells, assignment.cells)
    assert main(["verify", "study.json", "sheet.csv"]) == 0
    assert "Seed 3 gives this assignment again" in capsys.readouterr().out
    for form in ("text", "html", "latex", "markdown"):
        assert main([*ANALYZE, "--format", form]) == 0
        assert capsys.readouterr().out.strip() == getattr(results.summary(), f"as_{form}")().strip()
    assert main([*ANALYZE, "--out", "effects.csv"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("effects.csv", index_col="effect"), results.tidy())


@pytest.mark.parametrize("sheet", ["sheet.csv", "sheet.tsv", "sheet.xlsx"])
def test_text_stays_text_and_the_sheet_reads_back(sheet):
    units = simulated_units(48)
    units.loc[:4, "id"] = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "1e5"]
    units.assign(**{"=note": "=HYPERLINK(1)"}).to_csv("units.csv", index=False)
    assert main([*ASSIGN, "--out", sheet, "--record", "study.json", "--levels", "A=-,+", "--levels", "B==low,10%"]) == 0
    if sheet.endswith("xlsx"):
        assert "f" not in {cell.data_type for row in openpyxl.load_workbook(sheet).active for cell in row}
    else:
        with open(sheet, encoding="utf-8-sig", newline="") as file:
            cells = {cell for row in csv.reader(file, delimiter="," if "csv" in sheet else "\t") for cell in row}
        assert {"'=1+1", "'@SUM(A1)", "'+cmd", "'-2+3", "'=note", "'=low"} <= cells
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert main(["verify", "study.json", sheet]) == 0


@pytest.mark.parametrize(
    "arguments, message",
    [
        (ASSIGN + OUTPUTS, "sheet.csv already exists"),
        ([*ASSIGN, "--out", "units.csv", "--record", "new.json", "--overwrite"], "named twice"),
        ([*ASSIGN, "--out", "new.pdf", "--record", "new.json"], "must end in .csv"),
        ([*ASSIGN, "--out", "nowhere/new.csv", "--record", "new.json"], "folder does not exist"),
        ([*ANALYZE, "--formula", "nois ~ A"], "Did you mean 'noise'"),
        ([*ASSIGN, "--out", "new.csv", "--record", "new.xlsx"], "End its name in .json"),
        ([*ASSIGN, "--out", "new.csv", "--record", "new.json", "--columns", "regoin"], "Did you mean 'region'"),
        *(([*ANALYZE, "--out", name], "format that it names") for name in ("t.pdf", "t.RTF", "t.json")),
        ([*ANALYZE, "--out", "t.html", "--format", "latex"], "--format is latex, and t.html names html"),
        (["verify", "units.csv"], "not a saved study"),
        (["verify", "absent.json"], "Cannot read"),
    ],
)
def test_errors_are_one_line_and_change_no_file(arguments, message, capsys, tmp_path):
    main(ASSIGN + OUTPUTS)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(arguments) == 1
    error = capsys.readouterr().err
    assert error.startswith("facrerand: error: ") and message in error and error.count("\n") == 1
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_verify_notices_another_assignment(small_design, capsys):
    main(ASSIGN + OUTPUTS)
    other = small_design.assign(seed=4)
    other.to_frame().to_csv("other.csv", index=False)
    assert main(["verify", "study.json", "other.csv"]) == 1 and "differs from the record" in capsys.readouterr().err
    fr.Assignment(small_design, other.cells, 3, "reference").save("other.json")
    assert main(["verify", "other.json"]) == 1 and "does not give the assignment" in capsys.readouterr().err


def test_warnings_go_to_standard_error(capsys):
    main(ASSIGN + OUTPUTS)
    simulated_units(48).iloc[2:].to_csv("units.csv", index=False)
    capsys.readouterr()
    assert main([*ANALYZE, "--format", "csv"]) == 0
    output = capsys.readouterr()
    assert output.err.startswith("facrerand: warning: The outcome 'noise' is missing for 2")
    assert len(pd.read_csv(io.StringIO(output.out))) == 3


def test_usage_errors_in_a_real_process():
    done = subprocess.run([sys.executable, "-m", "facrerand", "assign"], capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "--effects" in done.stderr


def test_a_word_file_is_never_plain_text(tmp_path):
    main(ASSIGN + OUTPUTS)
    for name in ("t.docx", "t.xlsx"):
        assert main([*ANALYZE, "--out", name]) == 0 and (tmp_path / name).read_bytes()[:2] == b"PK"
    assert main([*ANALYZE, "--out", "u.docx", "--format", "text"]) != 0 and not (tmp_path / "u.docx").exists()


@pytest.mark.parametrize("options, columns", [(["--columns", "region,x3"], ["region", "x3"]), (["--columns", ""], [])])
def test_the_sheet_can_leave_covariates_out(options, columns):
    assert main(ASSIGN + OUTPUTS + options) == 0 and main(["verify", "study.json", "sheet.csv"]) == 0
    assert list(pd.read_csv("sheet.csv")) == ["id", *columns, "A", "B"]


def test_blocks_may_be_several_columns():
    assert main([*ASSIGN, *OUTPUTS, "--blocks", "block", "--blocks", "region"]) == 0
    design = fr.Design("~ A*B", "~ x1 + x2", simulated_units(48), id="id", tiers=(0.2, 0.5), blocks=["block", "region"])
    assert np.array_equal(fr.load("study.json").cells, design.assign(3).cells)
    assert main(["verify", "study.json", "sheet.csv"]) == 0


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # From to_csv, under NumPy 1.24.0.
def test_the_reading_options(small_design, tmp_path):
    units = simulated_units(48).assign(x3=[-99, *range(47)], x4=[7, 8] * 24)
    (tmp_path / "units.csv").write_text("exported, today\n" + units.to_csv(index=False, header=False))
    options = ["--skiprows", "1", "--names", ",".join(units), "--na-values", "-99", "--na-values", "x4=7"]
    assert main(ASSIGN + OUTPUTS + options) == 0
    assert np.array_equal(fr.load("study.json").cells, small_design.assign(3).cells)
    assert pd.read_csv("sheet.csv")[["x3", "x4"]].isna().sum().tolist() == [1, 24]


def distinct(values, **options):
    return st.lists(values, min_size=4, max_size=8, **(options or {"unique": True}))


AWKWARD = ["Total", "Mean", "NA", "#N/A", "#DIV/0!", "# note", "kg", "id", "A", "1e5", "007", "7", "=1", "'=1", "TRUE"]
TEXTS = st.sampled_from(AWKWARD) | st.text("=+-@'\",;|#\t\n .aAé019", min_size=1).filter(str.strip)
IDS = st.one_of(
    distinct(TEXTS, unique_by=tidy_text).map(pd.Series),
    distinct(st.integers(-(2**63), 2**63 - 1)).map(pd.Series),
    distinct(st.integers(0, 99)).map(lambda ids: 1234567890123456789 + pd.Series(ids)),
    distinct(st.floats(allow_nan=False)).map(pd.Series),
    distinct(st.floats(allow_nan=False, width=32)).map(lambda ids: pd.Series(ids, dtype="float32")),
    st.builds(
        lambda steps, unit, zone: pd.Series(pd.Timestamp("2024-01-01", tz=zone) + pd.to_timedelta(steps, unit)),
        distinct(st.integers(0, 400)),
        st.sampled_from(["D", "ms"]),
        st.sampled_from([None, "Europe/Paris"]),
    ),
)


@pytest.mark.filterwarnings("ignore::facrerand.FacrerandWarning")
@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@settings(max_examples=20)
@given(ids=IDS, levels=st.sampled_from(["A=-1,1", "A=off,on"]))
def test_random_ids_survive_assign_sheet_and_verify(tmp_path_factory, suffix, ids, levels):
    data, sheet, record = (str(tmp_path_factory.mktemp("ids") / name) for name in ("d.parquet", "s" + suffix, "r.json"))
    pd.DataFrame({"id": ids}).to_parquet(data)
    options = ["--effects", "~A", "--id", "id", "--levels", levels, "--seed", "1"]
    assert main(["assign", data, "--out", sheet, "--record", record, *options]) == 0
    assert main(["verify", record, sheet]) == 0
    assignment = fr.load(record)
    assert np.array_equal(assignment.design.adopt(sheet).cells, assignment.cells) and len(assignment.cells) == len(ids)


@pytest.mark.parametrize(
    "ids",
    [
        pd.date_range("2024-01-01", periods=16),
        pd.date_range("2024-01-01", periods=16, freq="500ms"),
        (100.1 + np.arange(16)).astype("float32"),
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_ids_that_another_program_respelt_still_join(ids, suffix):
    assignment = fr.Design("~ A", None, pd.DataFrame({"id": ids}), id="id").assign(1)
    frame = assignment.to_frame().iloc[::-1]
    (frame.to_csv if suffix == ".csv" else frame.to_excel)("sheet" + suffix, index=False)
    assert np.array_equal(assignment.design.adopt("sheet" + suffix).cells, assignment.cells)


def test_a_sheet_that_cannot_hold_an_id_is_not_written(tmp_path, capsys):
    simulated_units(48).replace("007", "bell\a").to_csv("units.csv", index=False)
    assert main([*ASSIGN, "--out", "sheet.xlsx", "--record", "study.json"]) == 1
    assert ".csv instead" in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["units.csv"]
    assert main(ASSIGN + OUTPUTS) == 0


@pytest.mark.parametrize("sampler", ["fast", "walk"])
@pytest.mark.parametrize("change", ["stream", "numba"])
def test_a_draw_that_cannot_be_redone_is_no_failed_check(sampler, change, monkeypatch, capsys):
    if change == "stream":
        for module in (rejection, walk):
            monkeypatch.setattr(module, "streams", lambda seed: (np.random.PCG64(98), np.random.PCG64(99)))
    else:
        monkeypatch.setattr(compiled, "obstacle", lambda: "numba cannot be loaded")
    assert main(["verify", str(FIXTURES / "release_0.1.0" / f"equal_{sampler}.json")]) == 0
    output = capsys.readouterr()
    assert "cannot be redone" in output.out and "intact and acceptable" in output.out and not output.err


@pytest.mark.parametrize(
    "flags, options",
    [
        ("12", {"data": 12}),
        ("--runs 12", {"runs": 12}),
        ("--resolution 3", {"resolution": 3}),
        ("16 --blocks 4 --confound ABC --confound AB", {"data": 16, "confound": ["A:B:C", "A:B"]}),
        ("--center-points 3 --levels A=0.5,2", {"center_points": 3, "levels": {"A": (0.5, 2)}}),
        ("16 --whole-plots 4 --whole-plot-factors A", {"data": 16, "whole_plot_factors": "A"}),
    ],
)
def test_assigning_a_number_of_runs(flags, options):
    assert main(["assign", "--effects", "~ A+B+C", *flags.split(), "--seed", "1", *OUTPUTS]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("sheet.csv"), fr.Design("~ A+B+C", **options).assign(1).to_frame())
    assert main(["verify", "study.json", "sheet.csv"]) == 0


def test_folding_over():
    assert main(["assign", "--effects", "~ A+B+C", "--runs", "4", "--seed", "1", *OUTPUTS]) == 0
    assert main(["fold", "study.json", "--factor", "B", "--seed", "2", "--out", "all.csv", "--record", "all.json"]) == 0
    expected = fr.Design("~ A+B+C", runs=4).assign(1).fold_over("B", seed=2)
    pd.testing.assert_frame_equal(pd.read_csv("all.csv"), expected.to_frame())
    assert main(["verify", "all.json", "all.csv"]) == 0


def test_analysing_a_study_that_has_no_record():
    data = fr.Design("~ A*B", data=32, blocks=2, whole_plot_factors="A").assign(1).to_frame()
    data["y"] = simulated_units(32)["noise"]
    data.to_csv("given.csv", index=False)
    flags = (
        "--factors A,B --levels A=1,-1 --blocks block --whole-plots whole_plot --draws 99 --seed 1 --out effects.csv"
    )
    assert main(["analyze", "given.csv", "--formula", "y ~ A*B", *flags.split()]) == 0
    analysis = fr.Analysis("y ~ A*B", data, levels={"A": (1, -1)}, blocks="block", whole_plots="whole_plot")
    expected = analysis.fit(draws=99, seed=1).tidy()
    pd.testing.assert_frame_equal(pd.read_csv("effects.csv", index_col="effect"), expected)


def test_released_spellings_of_the_command(capsys):
    assert main([*ASSIGN, "--out", "sheet.csv", "--re=study.json"]) == 0
    assert main(["analyze", "study.json", "--formula", "noise ~ A", "units.csv", "--method", "asymptotic"]) == 0
    assert main(["analyze", "study.json", "--formula", "noise ~ A"]) == 1
    assert "Give the table of outcomes" in capsys.readouterr().err


def test_planning(capsys):
    assert main(["plan", "16", "--effects", "~ A*B", "--effect-size", "1.5", "--sd", "1"]) == 0
    design, printed = fr.Design("~ A*B", data=16), capsys.readouterr().out
    row = [*design.power(1.5, 1).loc["A:B"][:3], design.sample_size(1.5, 1).loc["A:B", "n"]]
    assert str(design.summary()) in printed
    assert list(map(float, printed.split()[-4:])) == pytest.approx(row, abs=5e-3)
