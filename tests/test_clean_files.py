"""A clean table comes back whole, however awkward its names and values are. So does one with merged cells."""

import itertools
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from helpers import warnings_of
from hypothesis import given, settings
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

import facrerand as fr
from facrerand import cli

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}
NAMES = ["Ann", "Bob", "Cy", "Di", "Ed", "Flo", "Gus", "Hal"]
SIGNS = pd.DataFrame(list(itertools.product("-+", repeat=3)) * 2, columns=list("ABC"))
AWKWARD = {
    "a column called #": {"#": range(1, 9), "teacher": NAMES, "room": ["Gym", *range(101, 108)]},
    "a limit of detection": {"# sample": range(1, 9), "A": ["a", "b"] * 4, "conc": ["<0.5", *np.arange(7) + 0.5]},
    "all words under #": {"# id": NAMES, "group": ["x", "y"] * 4},
    "one column under #": {"# of pupils": [12, 14, 9]},
    "ids like comments": {"id": [f"# A{number}" for number in range(8)], "y": [1.2, 3.1, 0.9, None, 2.2, 4, 1.7, 2.8]},
    "names once as levels": {"treatment": ["Treatment", "Control", "Control"], "site": ["Site", "Home", "Lab"]},
    "names as levels": {"tutor": ["no", "tutor"] * 2, "bonus": ["no", "bonus", "bonus", "no"], "ok": list("ynyn")},
    "a run of minus signs": SIGNS.assign(y=[np.nan, *np.arange(15) ** 2]),
    "surnames first": {"name": ["Lee, Ann", "Ray, Bob", "Fox, Cy", "Poe, Di", "Orr, Ed"]},
    "lists": {"choices": ["none", "bus;tram", "bus;car", "car"]},
    "an unnamed column": {"x": [1, 2, 3], "": [4, 6, 5]},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_text(table):
    return (
        table.astype(object).where(table.notna(), "").astype(str).replace(r"\.0$", "", regex=True).to_numpy().tolist()
    )


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_come_back_whole_with_no_warning(name, suffix):
    table = pd.DataFrame(AWKWARD[name])
    WRITERS[suffix](table, f"data.{suffix}")
    back = fr.read_table(f"data.{suffix}")
    assert list(back) == [title or "Unnamed: 1" for title in table] and as_text(back) == as_text(table)


def test_a_labelled_centre_point_is_kept_and_the_doubt_can_be_silenced(capsys):
    Path("data.csv").write_text(
        "run,time,temp,y\n1,30,150,36.1\n2,40,150,41.2\n3,30,160,39.1\n4,40,160,44\nCP,35,155,40.1\n"
    )
    table, (warning,) = warnings_of(lambda: fr.read_table("data.csv"))
    assert len(table) == 5 and "guess=False" in warning and fr.read_table("data.csv", guess=False).equals(table)
    assert cli.main(["analyze", "data.csv", "--formula", "y ~ time + temp", "--no-guess"]) == 0
    printed = capsys.readouterr()
    assert "5 units" in printed.out and "data.csv" not in printed.err


@pytest.mark.parametrize(
    "lines",
    [
        ["full school name", "Oak Hill Primary", "Elm Park Academy", "Ash Grove Primary", "Yew Lane Academy"],
        ["address", "12 Oak Street", "14 Elm Road", "3 Mill Lane"],
        ["home address", "12 Oak Street", "14 Elm Road", "3 Mill Lane"],
        ["full home address", "12 Oak Street", "14 Elm Road", "3 Old Mill Lane", "9 Yew Way"],
        ["size", "3 x 4", "5 x 6", "2 x 9"],
        ["remark", "fine, thanks", "late, sorry", "no, never", "yes, twice"],
    ],
)
def test_a_text_file_of_phrases_is_one_column(lines):
    Path("data.txt").write_text("\n".join(lines))
    assert fr.read_table("data.txt").to_dict("list") == {lines[0]: lines[1:]}


def test_a_spaced_table_of_words_is_known_by_its_levels_or_by_the_names_that_are_asked_for():
    Path("levels.txt").write_text("id arm site\nS1 drug York\nS2 none York\nS3 none Hull\nS4 drug Hull\n")
    assert fr.read_table("levels.txt").shape == (4, 3)
    Path("words.txt").write_text("name pet town\n" + "".join(f"{name} x{name} y{name}\n" for name in NAMES))
    assert list(fr.Design("~ A", data="words.txt", id="name").assign(1).to_frame()) == ["name", "pet", "town", "A"]
    assert fr.read_table("words.txt", names=["name", "pet", "town"], skiprows=1).shape == (8, 3)


ODD_NAMES = ["#", "# id", "#2", "# of pupils", "id", "y", "tutor", "site", "Total", "Mean", "2020", "1", "0.5", "NA"]
ODD_NAMES += ["-", "kg", "Factor 1", "A:Temp", "a, b", 'say "so"', "x y z", "Note:", "平均", "two\tparts"]
ODD_WORDS = [
    "-",
    "+",
    "--",
    "<0.5",
    "Gym",
    "# A3",
    "#",
    "# see note",
    "Total",
    "Mean",
    "CP",
    "tutor",
    "Site",
    "id",
    "no",
]
ODD_WORDS += ["Source: us", "a, b", "x y z", 'a "b"', "two\nlines", "K", "Why?", "2024-01-31", "S01", "Factor 2", "A:B"]
NUMBERS = st.integers(-3, 2030) | st.sampled_from([0.5, 1.25, 40.1])


@st.composite
def awkward_tables(draw):
    """Columns of words, of numbers, or of numbers with a word at one end. No row is all blank."""
    count = draw(st.integers(1, 9))
    words = st.sampled_from(ODD_WORDS)

    def column():
        values = draw(st.lists(draw(st.sampled_from([words, NUMBERS])) | st.none(), min_size=count, max_size=count))
        for end in draw(st.sets(st.sampled_from([0, -1]))):
            values[end] = draw(words)
        return values

    names = draw(st.lists(st.sampled_from(ODD_NAMES), min_size=1, max_size=5, unique=True))
    table = pd.DataFrame({name: column() for name in names}, dtype=object)
    table.iloc[table.isna().all(axis=1).to_numpy(), -1] = "no"
    return table


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=150)
@given(table=awkward_tables())
def test_any_table_that_pandas_writes_comes_back_with_all_its_rows_and_names(tmp_path_factory, suffix, table):
    path = tmp_path_factory.getbasetemp() / f"awkward.{suffix}"
    WRITERS[suffix](table, path)
    names = [" ".join(name.split()) for name in table]
    back, _ = warnings_of(lambda: fr.read_table(path))
    assert (list(back), len(back)) == (names, len(table))
    assert as_text(fr.read_table(path, guess=False, text=names)) == as_text(table)


def write_merged(rows, ranges, path):
    """`ranges` are (first row, last row, first column, last column), from 0. Covered cells are left empty."""
    covered = {
        cell
        for top, bottom, left, right in ranges
        for cell in itertools.product(range(top, bottom + 1), range(left, right + 1))
        if cell != (top, left)
    }
    if path.endswith("xlsx"):
        book = openpyxl.Workbook()
        book.create_sheet("empty", 0).merge_cells("B2:B9")
        for row in rows:
            book["Sheet"].append(row)
        for top, bottom, left, right in ranges:
            book["Sheet"].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    elif path.endswith("xls"):
        book = xlwt.Workbook()
        sheet = book.add_sheet("data", cell_overwrite_ok=True)
        for row, column in itertools.product(range(len(rows)), range(len(rows[0]))):
            sheet.write(row, column, rows[row][column])
        for top, bottom, left, right in ranges:
            sheet.write_merge(top, bottom, left, right, rows[top][left])
    else:
        book, sheet = OpenDocumentSpreadsheet(), Table(name="data")
        heights = {(top, left): bottom - top + 1 for top, bottom, left, _ in ranges}
        for number, cells in enumerate(rows):
            row = TableRow(parent=sheet)
            for column, value in enumerate(cells):
                if (number, column) in covered or value is None:
                    CoveredTableCell(parent=row)
                else:
                    height = heights.get((number, column), 1)
                    P(text=str(value), parent=TableCell(valuetype="string", numberrowsspanned=height, parent=row))
        book.spreadsheet.addElement(sheet)
    book.save(path)


@pytest.mark.parametrize("path", ["runs.xlsx", "runs.xls", "runs.ods"])
def test_a_merged_cell_holds_for_all_its_rows(path):
    table = pd.DataFrame({"heat": np.repeat(["low", "high"], 4), "humidity": [1, 1, 2, 2, 4, 4, 3, 3]})
    table["y"] = [3.5, 1.5, 4.5, np.nan, 8.5, 2.5, 6.5, 5.5]
    body = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    rows = [["A title over all columns", None, None], list(table), [None] * 3, *body, [None] * 3]
    title, tall_header = (0, 0, 0, 2), [(1, 2, each, each) for each in range(3)]
    groups = [(3, 6, 0, 0), (7, 11, 0, 0), (3, 4, 1, 1), (5, 6, 1, 1), (7, 8, 1, 1), (9, 11, 1, 1)]
    tall_last_unit = (10, 11, 2, 2)
    write_merged(rows, [title, *tall_header, *groups, tall_last_unit], path)
    pd.testing.assert_frame_equal(fr.read_table(path), table)
    assert fr.read_table(path, skiprows=[3])["heat"].tolist() == table["heat"].tolist()[1:]


def test_a_header_of_two_rows_with_a_merged_title_is_doubted():
    rows = [["y", "Factors", None], [None, "heat", "fan"], *([n / 7, "ab"[n % 2], "cd"[n // 4]] for n in range(8))]
    write_merged(rows, [(0, 1, 0, 0), (0, 0, 1, 2)], "runs.xlsx")
    with pytest.warns(fr.FacrerandWarning, match="Row 2 .* part of the header"):
        assert len(fr.read_table("runs.xlsx")) == 9


def test_each_groups_own_mean_is_doubted():
    rows = [[arm, rep, 1.5 + rep] if rep < 4 else [arm, "Mean", 3.5] for arm in ("ctl", "drug") for rep in range(1, 5)]
    pd.DataFrame(rows, columns=["A", "rep", "y"]).to_csv("runs.csv", index=False)
    with pytest.warns(fr.FacrerandWarning, match=r"a summary \('Mean'\).*skiprows=\[4, 8\]"):
        assert len(fr.read_table("runs.csv")) == 8
    assert fr.read_table("runs.csv", skiprows=[4, 8])["rep"].tolist() == [1, 2, 3] * 2


@pytest.mark.parametrize(
    "usual, other",
    [
        ("Drug A", "Ｄｒｕｇ\u3000Ａ"),
        ("ガス", "ｶﾞｽ"),
        ("café", "cafe\u0301"),
        ("5 mg", "5 ㎎"),
        ("Type II", "Type Ⅱ"),
        (2, "２"),
    ],
)
def test_labels_that_differ_in_unicode_width_or_form_are_one_level(usual, other):
    table = pd.DataFrame({"A": [usual] * 6 + [1] * 6, "y": [5, 6, 7, 5, 6, 7, 1, 2, 3, 1, 2, 3]})
    mixed = table.assign(A=[other, other, *table["A"][2:]])
    for levels in (None, {"A": [1, usual]}):
        effects = fr.Analysis("y ~ A", mixed, factors=["A"], levels=levels).fit(draws=39, seed=1).effects
        assert effects.to_dict() == {"A": pytest.approx(4)}


def test_a_raised_digit_is_another_label():
    table = pd.DataFrame({"A": ["x2", "x²", "x₂"] * 4, "y": np.sin(range(12))})
    assert len(fr.Analysis("y ~ A", table).fit(draws=39, seed=1).effects) == 2
