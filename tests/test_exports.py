"""Files as survey, laboratory and statistics programs export them. No unit may be lost or invented."""

import bz2
import gzip
import lzma
import re
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from helpers import warnings_of
from hypothesis import given, settings
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

import facrerand as fr
from facrerand.columns.scales import labelled_scale
from facrerand.files.reader import as_frame

RANDOM = np.random.RandomState(0)
UNITS = pd.DataFrame(
    {
        "id": 101 + np.arange(16),
        "A": [-1, -1, 1, 1] * 4,
        "x": RANDOM.normal(50, 5, 16).round(1),
        "y": RANDOM.normal(20, 3, 16).round(2),
    }
)
NAMED = UNITS.assign(id=[f"S{number}" for number in UNITS["id"]])
HEADER, _, BODY = UNITS.to_csv(index=False, lineterminator="\n").partition("\n")
HEADER += "\n"
NAMED_CSV = NAMED.to_csv(index=False, lineterminator="\n")
MEANS = f"{UNITS['x'].mean():.1f},{UNITS['y'].mean():.2f}\n"
SUMS = f"{UNITS['x'].sum():.1f},{UNITS['y'].sum():.2f}\n"
IMPORT_IDS = ",".join(f'"{{""ImportId"":""{name}""}}"' for name in UNITS) + "\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, name="data.csv", **options):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return fr.read_table(name, **options)


def advised(warning):
    """The arguments of each call to read_table that the warning offers."""
    return [eval(f"dict({arguments})") for arguments in re.findall(r"read_table\(path, (.*?)\) \(--", warning)]


def as_r_writes(separator):
    rows = [f'"{number}",{row}' for number, row in enumerate(BODY.splitlines(), 1)]
    return "\n".join(['"id","A","x","y"', *rows]).replace(",", separator)


WITH_ADDED_ROWS = {
    "Qualtrics": HEADER + 'Your code,A,"Age,\nin years?",Rating\n' + IMPORT_IDS + BODY,
    "Qualtrics without its third row": HEADER + "ID,A,How old are you?,Rating\n" + BODY,
    "units": HEADER + ",,kg,mg/L\n" + BODY,
    "units in brackets": HEADER + "[-],[-],[°C],(%)\n" + BODY,
    "one unit": HEADER + ",,,kg\n" + BODY,
    "comments among the rows": HEADER + BODY.replace("105,", "# second day\n105,") + "# end,,,\n",
    "a title as wide as the table": "Trial,seven,spring,final\n\n" + HEADER + BODY,
}
EXPORTS = {
    "one comment as wide as the table": "# units: mg, ml, s, kg\n" + HEADER + BODY,
    "a spaced comment as wide as the table": "# my trial data\n" + (HEADER + BODY).replace(",", " "),
    "a title with no gap": "Trial\n" + (HEADER + BODY).replace(",", ";"),
    "comments as wide as the table": "# trial 7, spring\n# units: mg, ml, s, kg\n" + HEADER + BODY,
    "comments with other delimiters": "# a; b; c\n" * 40 + HEADER + BODY,
    "aligned with spaces": UNITS.to_string(index=False),
    "spaces and tabs": HEADER.replace(",", " ") + BODY.replace(",", "\t ", 5).replace(",", "  "),
    "spaces and decimal commas": (HEADER + BODY).replace(",", " ").replace(".", ","),
    "NumPy's header": ("# " + HEADER + BODY).replace(",", " "),
    **{f"write.table with {mark!r}": as_r_writes(mark) for mark in " \t,"},
    "write.table without quotes": as_r_writes("\t").replace('"', ""),
    "gzip": gzip.compress((HEADER + BODY).encode()),
    "bzip2": bz2.compress((HEADER + BODY).encode()),
    "xz": lzma.compress((HEADER + BODY).encode()),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_read_as_the_clean_file(name):
    pd.testing.assert_frame_equal(read(EXPORTS[name]), UNITS)


@pytest.mark.parametrize("name", WITH_ADDED_ROWS)
def test_a_row_that_is_left_out_is_named_and_can_be_confirmed(name):
    table, (warning,) = warnings_of(lambda: read(WITH_ADDED_ROWS[name]))
    confirming, keeping = advised(warning)
    assert warning.startswith("Left out row") and keeping == {"guess": False}
    pd.testing.assert_frame_equal(table, UNITS)
    pd.testing.assert_frame_equal(fr.read_table("data.csv", **confirming), UNITS)


@pytest.mark.parametrize("comment, table", [("# Trial\n", "site\nHull\nYork\n"), ("# Trial,7,a,b\n", HEADER + BODY)])
def test_a_comment_that_fits_the_table_is_its_header_with_a_warning(comment, table):
    doubted, warned = warnings_of(lambda: read(comment + table))
    assert len(doubted) == table.count("\n") and "Row 1 of data.csv may be a comment" in warned[0]
    assert fr.read_table("data.csv", **advised(warned[0])[0]).equals(read(table))


def test_without_guessing_every_row_under_the_first_is_a_unit():
    assert read(WITH_ADDED_ROWS["units"], guess=False)["y"].tolist()[:2] == ["mg/L", "24.48"]
    assert len(read(WITH_ADDED_ROWS["Qualtrics"], guess=False)) == 18


def test_qualtrics_rows_are_not_randomized_when_every_column_is_text():
    top = 'ResponseId,gender\nResponse ID,Your gender?\n"{""ImportId"":""_recordId""}","{""ImportId"":""QID2""}"\n'
    for rows in (top, top.rpartition('"{""ImportId"":""_r')[0]):
        Path("data.csv").write_text(rows + "".join(f"R_{number},{'MF'[number % 2]}\n" for number in range(16)))
        with pytest.warns(fr.FacrerandWarning, match="Left out rows? 2"):
            assert len(fr.Design("~ A", None, "data.csv", id="ResponseId").assign(1).cells) == 16


def test_design_expert_has_roles_above_its_names_and_units_below():
    top = ",Factor 1,Factor 2,Response 1\nRun,A:Temp,B:Time,y\n,deg C,min,%\n"
    table, warned = warnings_of(lambda: read((top + BODY).replace(",", "\t")))
    assert table.equals(UNITS.set_axis(["Run", "A:Temp", "B:Time", "y"], axis=1))
    assert len(warned) == 2 and fr.read_table("data.csv", **advised(warned[1])[0]).equals(table)


def test_row_names_that_say_something_are_kept():
    table = read('"dose" "note"\n"Mazda RX4" 1 "5\\" pipe"\n"Fiat 128" NA "a  b"\n', "cars.txt")
    assert table.fillna(0).to_dict("list") == {
        "Unnamed: 0": ["Mazda RX4", "Fiat 128"],
        "dose": [1, 0],
        "note": ['5" pipe', "a  b"],
    }
    assert read('"y"\n"1" 2.5\n"2" 3.5\n', "one.txt").to_dict("list") == {"y": [2.5, 3.5]}


@pytest.mark.parametrize(
    "content, expected",
    [
        *(
            (HEADER + BODY + f"{label},,{MEANS}", UNITS)
            for label in ("Mean", "MOYENNE:", "Média", "平均", "Meðaltal", "")
        ),
        *((NAMED_CSV + f"{label},0,{SUMS}", NAMED) for label in ("Sum", "Итого", "Alls", "")),
        (NAMED_CSV + f"Meðaltal,0,{MEANS}", NAMED),
        (NAMED_CSV + "Mittelwert,1,47,19\n", NAMED),
        (HEADER + BODY + f"\nMean,,{MEANS}SD,,4.1,2.9\nN,,16,16\n", UNITS),
        ("id,size\na,1\nb,2\nTotal,3\n", pd.DataFrame({"id": ["a", "b"], "size": [1, 2]})),
        (HEADER + BODY.replace("105,", "# second day,,,\n105,"), UNITS),
        (HEADER + BODY + "Source: the ministry,,,\n", UNITS),
        (HEADER + BODY.replace("105,", "Subtotal,,200,80\n105,"), UNITS),
        (HEADER + BODY.replace("105,", "Subtotal,,200,80\n105,").replace("109,", "Subtotal,,210,82\n109,"), UNITS),
        (HEADER + BODY.replace("109,", HEADER + "109,"), UNITS),
        (HEADER + "Pupil code,Arm,Age at entry,Final mark\n" + BODY, UNITS),
        *((HEADER + row + BODY, UNITS) for row in (",,,bushels\n", ",,-,-\n", "---,---,---,---\n")),
    ],
)
@pytest.mark.parametrize("title", ["", "Trial 7\n\n"])
def test_a_doubtful_row_is_kept_and_both_answers_work(title, content, expected):
    table, (warning,) = warnings_of(lambda: read(title + content))
    assert re.match(r"Row \d+ of data.csv may be", warning) and len(table) == len(
        content.split("\n")[1:-1]
    ) - content.count("\n\n")
    leaving_out, keeping = advised(warning)
    pd.testing.assert_frame_equal(fr.read_table("data.csv", **leaving_out), expected)
    pd.testing.assert_frame_equal(fr.read_table("data.csv", **keeping), table)


@pytest.mark.parametrize(
    "content",
    [
        "name,age\nAnn,31\nBob,45\nEve,28\nMax,45\n",
        "sector,firms\nRetail,31\nFarming,45\nMining,28\nMedia,12\n",
        "rating,y\nGood,1.5\nPoor,2.5\nGood,3.1\nPoor,1.2\nAverage,2.9\n",
        "temp,time\n150,30\n170,30\n150,50\n170,50\n160,40\n",
        "dose,y\nplacebo,NA\n10,2.5\n20,3.1\n30,3.3\n",
        "grade,size\nK,NA\n1,25\n2,31\n3,33\n",
        "country,1999,2000\nChad,745,2666\nPeru,37737,80488\n",
        "subject,1,2,3\nAnn,2,3,1\nBob,1,2,2\n",
        "id,0.5,1\n1,2.5,3\n2,1,2\n",
        "0,1,2\n0.5,1.5,2.5\n0.2,1.1,3.5\n",
        "treatment,site\ntreatment,Leeds\ncontrol,York\ntreatment,Hull\n",
        "#,arm\n#1,low\n#2,high\n",
        "# of pupils,size\n12,3\n14,5\n",
        "full name\nAnn Lee\nBob Ray\n",
        "School name\nSchool 1\nSchool 2\nSchool 3\n",
        "id,start time\n1,2024-01-01 10:00\n2,2024-01-02 11:00\n",
    ],
)
def test_units_and_headers_that_only_look_odd_are_kept(content):
    table = read(content)
    assert list(table.columns) == content.splitlines()[0].split(",") and len(table) == content.count("\n") - 1


@pytest.mark.parametrize(
    "table",
    [
        UNITS,
        NAMED,
        UNITS[["id", "x"]],
        UNITS[["y"]],
        NAMED[["id"]].assign(town=list("abcdefghijklmnop")),
        pd.DataFrame({"name": ["Ann", "Bob", "Eve"], "age": [23, 31, 27], "height": [170, 182, 165]}),
    ],
)
@pytest.mark.parametrize("name", ["data.csv", "data.dat", "data.xlsx"])
def test_a_file_with_no_header_asks_for_names(table, name):
    if name.endswith("xlsx"):
        table.to_excel(name, header=False, index=False, startcol=1)
    else:
        table.to_csv(name, header=False, index=False, sep="," if name.endswith("csv") else "\t")
    with pytest.warns(fr.FacrerandWarning, match="no header.*names="):
        fr.read_table(name)
    pd.testing.assert_frame_equal(fr.read_table(name, names=table.columns), table)


def test_names_do_not_turn_a_header_into_a_unit():
    with pytest.warns(fr.FacrerandWarning, match="Row 1.*skiprows=1"):
        read(HEADER + BODY, names=list("pqrs"))
    assert read(HEADER + BODY, names=list("pqrs"), skiprows=1).equals(UNITS.set_axis(list("pqrs"), axis=1))
    with pytest.warns(fr.FacrerandWarning, match="Left out row 1"):
        assert read(HEADER + BODY, names=list(UNITS)).equals(UNITS)


@pytest.mark.parametrize("skiprows", [2, [0, 1], range(2), np.arange(2), lambda place: place < 2])
def test_skipped_lines_may_hold_anything(skiprows):
    assert read('x,"an open quote; a; b\n1,2,3,4,5,6\n' + HEADER + BODY, skiprows=skiprows).equals(UNITS)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"skiprows": -1}, "skiprows must be"),
        ({"skiprows": "2"}, "skiprows must be"),
        ({"skiprows": 99}, "is empty"),
        ({"guess": "no"}, "guess must be True or False"),
        ({"names": "id"}, "names must be"),
        ({"names": ["a", "b"]}, "2 names.*4 columns"),
        ({"na_values": {"Y": 99}}, "Did you mean 'y'"),
        ({"na_values": [None]}, "na_values must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fr.FacrerandError, match=message):
        read(HEADER + BODY, **options)


def test_na_values_for_all_columns_or_for_one():
    content = "a;b\n-99;refused\n1,5;-99,0\n2;3\n"
    assert read(content, na_values=[-99, "refused"]).fillna(0).to_dict("list") == {"a": [0, 1.5, 2], "b": [0, 0, 3]}
    assert read(content, na_values={"b": "refused"}).fillna(0).to_dict("list") == {"a": [-99, 1.5, 2], "b": [0, -99, 3]}


@pytest.mark.parametrize("mark", ["*", ".", ".a", ".Z", "._", "#NULL!", '","', "Na"])
def test_the_marks_of_statistics_programs_are_missing_among_numbers(mark):
    assert read(f"id,y\n1,2.5\n2,{mark}\n3,4\n")["y"].fillna(0).tolist() == [2.5, 0, 4]


def test_words_that_resemble_missing_marks_are_levels():
    table = read("salt,aid,star,only\nNa,None,*,Na\nK,Cash,**,Na\nNA,Null,*,Na\n").fillna("?")
    assert table.to_numpy().T.tolist() == [["Na", "K", "?"], ["None", "Cash", "Null"], ["*", "**", "*"], ["Na"] * 3]


@pytest.mark.parametrize("text", ['5" , steel', 'say "no" \nthen go', " padded ", "a" * 140_000], ids=range(4))
def test_quoted_text_is_never_altered(text):
    assert read('id,t\n1,"' + text.replace('"', '""') + '"  \n2,b\n')["t"].tolist() == [text, "b"]


def test_a_zip_file_holds_one_table():
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("export/data.csv", HEADER + BODY)
        archive.writestr("__MACOSX/export/._data.csv", "\0")
    assert fr.read_table("data.zip").equals(UNITS)
    with zipfile.ZipFile("data.zip", "a") as archive:
        archive.writestr("codebook.txt", "")
    with pytest.raises(fr.FacrerandError, match="2 files.*codebook"):
        fr.read_table("data.zip")
    with pytest.raises(fr.FacrerandError, match="Cannot read"):
        read(EXPORTS["gzip"][:-20])


def rewrite(name, part, old, new):
    with zipfile.ZipFile(name) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    parts[part], count = re.subn(old, new, parts[part])
    assert count == 1
    with zipfile.ZipFile(name, "w") as archive:
        for each, content in parts.items():
            archive.writestr(each, content)


def write_ods(table, name):
    """Older pandas writes invalid OpenDocument files."""
    book, sheet = OpenDocumentSpreadsheet(), Table(name="data")
    for cells in [list(table), *table.astype(object).to_numpy().tolist()]:
        row = TableRow(parent=sheet)
        for cell in cells:
            if isinstance(cell, str):
                P(text=cell, parent=TableCell(valuetype="string", parent=row))
            else:
                TableCell(parent=row, **({} if pd.isna(cell) else {"valuetype": "float", "value": cell}))
    book.spreadsheet.addElement(sheet)
    book.save(name)


def workbook_with(cell, suffix):
    """A workbook whose cell B3 holds an error, or a formula that was never calculated."""
    name = "data" + suffix
    pd.DataFrame({"id": [1, 2, 3], "y": [1.5, cell, 4]}).to_excel("data.xlsx", index=False, engine="openpyxl")
    if suffix == ".ods":
        write_ods(pd.DataFrame({"id": [1, 2, 3], "y": [1.5, "HERE", 4]}), name)
        stored = (
            f' office:value-type="string" office:string-value=""><text:p>{cell}</text:p>' if cell[0] == "#" else ">"
        )
        new = f'<table:table-cell table:formula="of:=1/0"{stored}'.encode()
        rewrite(name, "content.xml", rb"<table:table-cell [^>]*><text:p>HERE</text:p>", new)
    elif suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for row, cells in enumerate([("id", "y"), (1, 1.5), (2,), (3, 4)]):
            for column, value in enumerate(cells):
                sheet.write(row, column, value)
        sheet.row(2).set_cell_error(1, cell.replace("#N/A", "#N/A!"))
        book.save(name)
    return name


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_error_cells_are_not_attrition(suffix):
    name = workbook_with("#DIV/0!", suffix)
    with pytest.raises(fr.FacrerandError, match="Cell B3.*column 'y'.*#DIV/0!"):
        fr.read_table(name)
    assert as_frame(name, ["id"])["y"].tolist() == [1.5, "#DIV/0!", 4]
    assert fr.read_table(name, na_values=["#DIV/0!"])["y"].fillna(0).tolist() == [1.5, 0, 4]
    for missing in ("#N/A", "#NULL!"):
        assert fr.read_table(workbook_with(missing, suffix))["y"].fillna(0).tolist() == [1.5, 0, 4]


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_formula_needs_a_stored_value(suffix):
    with pytest.raises(fr.FacrerandError, match="Cell B3.*no stored value"):
        fr.read_table(workbook_with("=1+1", suffix))


@pytest.mark.parametrize(
    "stored, value", [(b'<c r="B3"><f>1+1</f><v>2</v>', 2), (b'<c r="B3" t="str"><f>""</f><v></v>', 0)]
)
def test_a_calculated_formula_is_read(stored, value):
    rewrite(workbook_with("=1+1", ".xlsx"), "xl/worksheets/sheet1.xml", rb'<c r="B3"><f>1\+1</f><v ?(/>|></v>)', stored)
    assert fr.read_table("data.xlsx")["y"].fillna(0).tolist() == [1.5, value, 4]


def test_a_zero_that_stands_in_for_a_formula_is_no_value():
    """As XlsxWriter stores them."""
    rewrite(workbook_with("=1+1", ".xlsx"), "xl/worksheets/sheet1.xml", rb"<v ?(/>|></v>)", b"<v>0</v>")
    with pytest.raises(fr.FacrerandError, match="Cell B3.*no stored value"):
        fr.read_table("data.xlsx")


def test_workbooks_in_threads_leave_the_warning_filters_alone():
    book = openpyxl.Workbook()
    for row in [list(UNITS), *UNITS.to_numpy().tolist() * 10]:
        book.active.append(row)
    book.save("data.xlsx")
    rewrite("data.xlsx", "xl/styles.xml", rb"<cellStyles.*</cellStyles>", b"")  # openpyxl warns of this.
    warnings.simplefilter("error", UserWarning)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert {len(table) for table in pool.map(fr.read_table, ["data.xlsx"] * 12)} == {160}
    assert warnings.filters == before


def labelled(suffix, table, labels):
    if suffix == ".dta":
        table.to_stata("data.dta", write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, "data.sav", variable_value_labels=labels)
    return "data" + suffix


SCALE = {1: "awful", 2: "bad", 4: "good", 5: "great"}


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_each_column_is_labelled_on_its_own(suffix):
    codes = pd.DataFrame({"twice": [1, 2, 1, 2], "arm": [1, 0, 1, 0], "ends": [1, 3, 4, 7], "scale": [5, 1, 4, 2]})
    labels = {"twice": {1: "same", 2: "same"}, "arm": {0: "waiting", 1: "coached"}, "ends": {1: "no", 7: "very"}}
    table = fr.read_table(labelled(suffix, codes, {**labels, "scale": SCALE}))
    assert table[["twice", "ends"]].to_dict("list") == codes[["twice", "ends"]].to_dict("list")
    assert list(table["arm"].cat.categories) == ["waiting", "coached"]
    assert table["scale"].tolist() == ["great", "awful", "good", "bad"]
    assert labelled_scale(table, "ends") is None and labelled_scale(codes, "scale") is None


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_a_scale_keeps_its_codes(suffix):
    name = labelled(suffix, pd.DataFrame({"A": [0, 1, 0, 1, 0], "y": [5, 1, 4, 2, np.nan]}), {"y": SCALE})
    table = fr.read_table(name)
    assert labelled_scale(table, "y").labels == SCALE
    assert labelled_scale(as_frame(name, used=["Y"]), "Y").codes.fillna(0).tolist() == [5, 1, 4, 2, 0]
    kept = table[table["A"] == 1].assign(more=1).rename(columns={"y": "mood"})
    assert labelled_scale(kept, "mood").codes.to_dict() == {1: 1, 3: 2}
    assert labelled_scale(table.assign(y=list("abcde")), "y") is None


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
@pytest.mark.parametrize("code, label", [(99, "Refused"), (-888, "vet ikke"), (9, "ei osaa sanoa")])
def test_a_labelled_code_among_numbers_gets_a_warning(suffix, code, label):
    name = labelled(suffix, pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, code, 3, 5]}), {"y": {code: label}})
    with pytest.warns(fr.FacrerandWarning, match=rf"{code} \('{label}'\) in 'y'.*na_values={{'y': \[{code}\]}}"):
        fr.read_table(name)
    for marks in ({"y": [code]}, label):
        assert fr.read_table(name, na_values=marks)["y"].fillna(0).tolist() == [2, 0, 3, 5]
    assert as_frame(name, used=["x"])["y"].tolist() == [2, code, 3, 5]


def test_a_non_answer_in_a_scale_gets_a_warning_when_it_is_averaged():
    name = labelled(".dta", pd.DataFrame({"y": [5, 1, 9, 2]}), {"y": {**SCALE, 9: "Don't know"}})
    table = fr.read_table(name)
    with pytest.warns(fr.FacrerandWarning, match="9 .*know"):
        labelled_scale(table, "y")
    assert labelled_scale(fr.read_table(name, na_values={"y": 9}), "y").codes.mean() == pytest.approx(8 / 3)


def test_a_portable_spss_file():
    pyreadstat.write_por(UNITS.rename(columns=str.upper), "data.por")
    pd.testing.assert_frame_equal(fr.read_table("data.por").set_axis(UNITS.columns, axis=1), UNITS)
    with pytest.raises(fr.FacrerandError, match="states its own columns"):
        fr.read_table("data.por", skiprows=1)


def regions(common, rare):
    return pd.DataFrame({"region": [rare] + [common] * 11 + ["Elsewhere"] * 12})


@pytest.mark.parametrize("common, rare", [*(("North", each) for each in ("North.", "Nroth", "Norh")), ("Köln", "Koln")])
def test_a_near_spelling_gets_a_warning(common, rare):
    table = regions(common, rare)
    for call in (lambda: read(table.to_csv(index=False)), lambda: fr.Design("~ A", None, table, blocks="region")):
        with pytest.warns(fr.FacrerandWarning, match=f"'{rare}' .1 row. may be '{common}'"):
            call()
    declared = fr.read_table("data.csv", text=["region"]).astype("category")
    assert as_frame(declared, used=["region"])["region"].nunique() == 3


@pytest.mark.parametrize(
    "common, rare",
    [("Group A", "Group B"), ("Site 1", "Site 11"), ("A", "A+"), ("Iran", "Iraq"), ("typical", "atypical")]
    + [("Type II", "Type III"), ("1.5 mg", "15 mg"), ("Male", "Female"), ("North", "north ")],
)
def test_labels_that_differ_by_design_get_none(common, rare):
    assert len(read(regions(common, rare).to_csv(index=False))) == 24


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        pa.Table.from_pandas,
        lambda table: pa.Table.from_pandas(table.set_index("id")),
        pa.RecordBatch.from_pandas,
    ],
)
def test_polars_and_arrow_tables_go_where_a_dataframe_goes(convert):
    units = NAMED.drop(columns="A").assign(day=pd.date_range("2024-03-01", periods=16, freq="5D", tz="Europe/Paris"))
    first, second = (fr.Design("~ A", "~ x + day", each, id="id", tiers=0.5) for each in (units, convert(units)))
    assignment = first.assign(1)
    assert np.array_equal(second.assign(1).cells, assignment.cells)
    frame = assignment.to_frame()
    assert np.array_equal(first.adopt(convert(frame)).cells, assignment.cells)
    effects = fr.Analysis("y ~ A", convert(frame)).fit(draws=19, seed=1, sampler="reference").effects
    assert effects["A"] == pytest.approx(frame.groupby("A")["y"].mean().diff().iloc[1])


def test_only_a_declared_order_of_levels_is_taken_from_polars_and_arrow():
    arms = ["b", "a", "b"]
    for table in (
        pl.DataFrame({"A": arms}, {"A": pl.Categorical}),
        pa.table({"A": pa.array(arms).dictionary_encode()}),
    ):
        assert as_frame(table)["A"].tolist() == arms and as_frame(table)["A"].dtype != "category"
    assert list(as_frame(pl.DataFrame({"A": arms}, {"A": pl.Enum(["b", "a"])}))["A"].cat.categories) == ["b", "a"]


def write_xls(table, name):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(table), *table.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell)
    book.save(name)


WRITERS = {
    **dict.fromkeys(("csv", "csv.gz", "csv.bz2", "csv.xz", "zip"), lambda table, name: table.to_csv(name, index=False)),
    "tsv": lambda table, name: table.to_csv(name, index=False, sep="\t"),
    "txt": lambda table, name: table.to_csv(name, index=False, sep=" ", na_rep="NA", quoting=2),
    "xlsx": lambda table, name: table.to_excel(name, index=False),
    "ods": write_ods,
    "xls": write_xls,
    "dta": lambda table, name: table.to_stata(name, write_index=False, version=118),
    "parquet": lambda table, name: table.to_parquet(name),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, name: pyreadstat.write_sav(table, name, compress=True),
    "xpt": pyreadstat.write_xport,
}
WORDS = st.text("bcdé ,;|'\"#", max_size=6).map(lambda text: f"w{' '.join(text.split())}w")


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # From to_csv, under NumPy 1.24.0.
@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=8)
@given(words=st.lists(WORDS, min_size=2, max_size=12), seed=st.integers(0, 2**31))
def test_a_random_table_reads_back_from_every_format(tmp_path_factory, suffix, words, seed):
    random, rows = np.random.RandomState(seed), len(words)
    table = pd.DataFrame(
        {
            "id": [f"{number:04d}" for number in random.choice(999, rows, replace=False)],
            "word": words,
            "whole": random.randint(-(10**6), 10**6, rows),
            "real": random.normal(size=rows) * 10.0 ** random.randint(-8, 8),
            "gaps": np.where(random.random_sample(rows) < 0.3, np.nan, random.random_sample(rows)),
        }
    )
    path = str(tmp_path_factory.mktemp("formats") / f"table.{suffix}")
    WRITERS[suffix](table, path)
    pd.testing.assert_frame_equal(fr.read_table(path), table, check_dtype=False, rtol=1e-13, atol=0)


@pytest.mark.parametrize("prefix", ["", "S"])
def test_a_closing_remark_in_two_cells_is_no_unit(prefix, tmp_path):
    rows = [f"{prefix}{number},{number % 2},{number * 1.5},{number**2}" for number in range(101, 117)]
    (tmp_path / "t.csv").write_text("\n".join(["id,A,x,y", *rows, "", "Exported on request,2024-01-01,,"]))
    with pytest.warns(fr.FacrerandWarning, match="may be a note"):
        fr.read_table(tmp_path / "t.csv")
