import numpy as np
import pandas as pd
import pytest
from helpers import real_path
from hypothesis import given
from hypothesis import strategies as st

import facrerand as fr
from facrerand.files import sheets

CLEAN = "id,town,size,share,score\n001,Besançon,1250,12.5,\n002,Köln,980,7.25,-3.5\n010,Åre,1234567,0.5,4\n"
SEMICOLONS = CLEAN.replace(",", ";")
EXPECTED = pd.DataFrame(
    {
        "id": ["001", "002", "010"],
        "town": ["Besançon", "Köln", "Åre"],
        "size": [1250, 980, 1234567],
        "share": [12.5, 7.25, 0.5],
        "score": [np.nan, -3.5, 4],
    }
)


def read(tmp_path, content, **options):
    (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return fr.read_table(tmp_path / "data.csv", **options)


VARIANTS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands": CLEAN.replace("1250", '"1,250"').replace("1234567", '"1,234,567"'),
    "thousands with points": SEMICOLONS.replace(".", ",").replace("1250", "1.250").replace("1234567", "1.234.567"),
    "thousands with spaces": CLEAN.replace("1250", "1\u00a0250").replace("1234567", "1 234 567"),
    "percent signs": CLEAN.replace("12.5", "12.5%").replace("7.25", "7.25 %").replace("0.5", "0.5%"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "title": "Schools, spring 2024\n\n" + CLEAN,
    "padded title": "Schools,,,,\nExported,today,,,\n" + CLEAN,
    "padding": CLEAN.replace(",", " , "),
    "spaces for missing": CLEAN.replace("12.5,", "12.5, "),
    "words for missing": CLEAN.replace("12.5,", "12.5,n/a"),
    "empty last column": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(tmp_path, name):
    pd.testing.assert_frame_equal(read(tmp_path, VARIANTS[name]), EXPECTED)


def test_code_pages(tmp_path):
    with pytest.warns(fr.FacrerandWarning, match="cp1252.*'Besançon'"):
        pd.testing.assert_frame_equal(read(tmp_path, CLEAN.encode("cp1252")), EXPECTED)
    assert read(tmp_path, "town,n\nКиїв,1\n".encode("cp1251"), encoding="cp1251")["town"][0] == "Київ"


@pytest.mark.parametrize("suffix", [".xlsx", ".dta", ".parquet"])
def test_other_formats(tmp_path, suffix):
    path = tmp_path / f"data{suffix}"
    if suffix == ".xlsx":
        EXPECTED.to_excel(path, index=False, startrow=2, startcol=1)
    elif suffix == ".dta":
        EXPECTED.to_stata(path, write_index=False, version=118)
    else:
        EXPECTED.set_index("id").to_parquet(path)
    pd.testing.assert_frame_equal(fr.read_table(path), EXPECTED, check_dtype=False)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(fr.FacrerandError, match="Cannot read"):
        fr.read_table(path)


def test_a_workbook_with_several_sheets_asks_which(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as writer:
        EXPECTED.head(1).to_excel(writer, sheet_name="old", index=False)
        EXPECTED.to_excel(writer, sheet_name="new", index=False)
    with pytest.raises(fr.FacrerandError, match="several sheets: 'old', 'new'"):
        fr.read_table(tmp_path / "data.xlsx")
    pd.testing.assert_frame_equal(fr.read_table(tmp_path / "data.xlsx", sheet="new"), EXPECTED)


@pytest.mark.parametrize(
    "content, message",
    [
        ("id;size\na;1.250\nb;980\n", "'size'.*'1.250' is ambiguous"),
        ("id;size\na;1,250\nb;980\n", "'size'.*'1,250' is ambiguous"),
        ("id,size\na,1\nb,1,250\nc,2\n", "Row 3.*3 fields and the header has 2"),
        ("id,x,y\na,1,2\nb,1\nc,2,3\n", "Row 3.*2 fields"),
        ('id,size\n"a,1\nb,2\n', "quotation mark"),
        ("id,size,size\na,1,2\n", "more than one column called 'size'"),
        ("town,n\nKöln,1\nÅre,2\n".encode() + b"Pa\xffris,3\n", "Line 4.*not valid utf-8"),
        ("id,size\n", "no rows"),
        ("\n \n", "is empty"),
        (bytes(range(256)) * 4, "not a text table"),
    ],
)
def test_doubtful_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(fr.FacrerandError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_can_be_given(tmp_path):
    assert [read(tmp_path, "id;size\na;1.250\n", decimal=mark)["size"][0] for mark in ".,"] == [1.25, 1250]


def test_what_is_not_clearly_a_number_stays_text(tmp_path):
    table = read(
        tmp_path, "id,code,weight,dose\n1e3,12345678901234567,12 kg,none\nNA,12345678901234568,11,low\n", text=["id"]
    )
    assert table.to_numpy().tolist() == [
        ["1e3", "12345678901234567", "12 kg", "none"],
        ["NA", "12345678901234568", "11", "low"],
    ]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "y\n1,5\n2,25\n3\n")["y"].tolist() == [1.5, 2.25, 3]


@given(
    st.lists(st.text("=+-@'\",;\t\n aé1", min_size=1).map(str.strip).filter(bool), min_size=1, max_size=5),
    st.sampled_from([".csv", ".tsv"]),
)
def test_sheets_read_back(tmp_path_factory, texts, suffix):
    table = pd.DataFrame({"number": np.arange(len(texts)) / 7, "=text": texts})
    path = tmp_path_factory.mktemp("sheets") / f"sheet{suffix}"
    path.write_bytes(sheets.sheet_bytes(table, path))
    assert fr.read_table(path, text=["=text"]).to_dict("list") == table.to_dict("list")


def test_a_path_finds_its_columns_in_any_letter_case(tmp_path, study):
    assignment, data = study
    data.rename(columns=str.upper).to_csv(tmp_path / "outcomes.csv", index=False)
    data.drop(columns=["A", "B"]).rename(columns=str.upper).to_csv(tmp_path / "units.csv", index=False)
    design = fr.Design("~ A*B", "~ x1 + x2", tmp_path / "units.csv", id="id", tiers=(0.2, 0.5))
    assert np.array_equal(design.assign(seed=3).cells, assignment.cells)
    first, second = (
        fr.Analysis("y ~ A*B + x3", each, assignment).fit(draws=39, seed=1)
        for each in (data, tmp_path / "outcomes.csv")
    )
    assert first.tidy().equals(second.tidy())


def test_a_real_export():
    path = real_path("nyc_demographics_2006_2012_semicolon_bom.csv")
    table, expected = fr.read_table(path), pd.read_csv(path, sep=";", skipinitialspace=True, na_values=["n/a"])
    assert table.shape == (10_075, 38)
    assert table.select_dtypes(exclude="number").columns.tolist() == ["DBN", "Name"]
    np.testing.assert_array_equal(table.iloc[:, 2:].to_numpy(float), expected.iloc[:, 2:].to_numpy(float))


def test_a_real_stata_file():
    table, expected = fr.read_table(real_path("STAR_public_use.dta")), pd.read_csv(real_path("alo_star.csv"))
    assert len(table) == 1656
    assert table["GPA_year1"].to_numpy() == pytest.approx(expected["GPA_year1"].to_numpy(), abs=1e-5, nan_ok=True)
